"""Judges a claim about an order of growth."""

import statistics
from collections.abc import Iterable, Mapping, Sequence

import attrs

from distflow.running.verdict import FAILED_CHECK, UNDECIDED, UNPROVED, Verdict, gravest
from distflow.studies.claims.findings import GROWTH, TIGHT, Finding
from distflow.studies.claims.formulas import Formula
from distflow.studies.claims.runs import Values
from distflow.studies.claims.tables import RIVAL, Claim
from distflow.studies.fits import last_slope
from distflow.studies.growth import LimitingSlope, limiting_slope
from distflow.studies.sweeps.rows import SweepRun


def judge_order(
    blank: Finding, claim: Claim, order: Formula, measured: Sequence[tuple[SweepRun, Values]]
) -> Finding:
    """Each family under each setting is a curve, and the one that does worst gives the row."""
    curves: dict[object, dict[int, list[Values]]] = {}
    for run, values in measured:
        family = run.name if run.name in claim.families else None
        curve = family, repr(attrs.evolve(run.base.settings, seed=0)), repr(run.varied)
        curves.setdefault(curve, {}).setdefault(run.size, []).append(values)
    found = [_along_a_curve(blank, claim, order, curve) for curve in curves.values()]
    worst = gravest(each.judgement for each in found)
    as_bad = [each for each in found if each.judgement.status == worst.status]
    return max(as_bad, key=lambda each: each.limiting_slope or 0)


def _along_a_curve(
    blank: Finding, claim: Claim, order: Formula, curve: Mapping[int, Sequence[Values]]
) -> Finding:
    assert claim.count is not None
    counts, bounds, ratios = {}, {}, {}
    for runs in curve.values():
        n = round(statistics.fmean(values["n"] for values in runs))
        pairs = [(float(claim.count.of(values)), float(order.of(values))) for values in runs]
        if not (pairs := [pair for pair in pairs if pair[1] > 0]):
            continue
        if claim.is_enumerated:
            pairs = [max(pairs, key=lambda pair: pair[0] / pair[1])]
        counts[n], bounds[n] = (statistics.fmean(column) for column in zip(*pairs, strict=True))
        ratios[float(n)] = [count / bound for count, bound in pairs]
    bound = f"{claim.rival}'s" if order.text == RIVAL else str(order)
    found = attrs.evolve(
        blank,
        bound=claim.table.get("bound_name", bound),
        sizes=tuple(counts),
        counts=_plain(counts.values()),
        bounds=_plain(bounds.values()),
    )
    if (limiting := limiting_slope(ratios)) is None:
        reason = "too few sizes have a count and a bound above 0"
        return attrs.evolve(found, measured=reason, verdict=UNDECIDED, judgement=Verdict(UNPROVED))
    last = [*counts][-2:]
    slope, bound_slope = (last_slope({n: [each[n]] for n in last}) for each in (counts, bounds))
    measured = f"count/bound has slope {limiting.slope:z.2f} ± {limiting.uncertainty:.2f}"
    judgement = _keeps_its_order(claim, limiting)
    is_tight = judgement.holds and limiting.falls is False
    return attrs.evolve(
        found,
        measured=measured if judgement.outcome != UNDECIDED else f"{measured}; {limiting.advice()}",
        verdict=TIGHT if is_tight else judgement.outcome,
        judgement=judgement,
        slope=slope,
        bound_slope=bound_slope,
        limiting_slope=limiting.slope,
        uncertainty=limiting.uncertainty,
    )


def _plain(numbers: Iterable[float]) -> tuple[float, ...]:
    return tuple(int(number) if number.is_integer() else number for number in numbers)


def _keeps_its_order(claim: Claim, limiting: LimitingSlope) -> Verdict:
    answers = [(limiting.grows, False)]
    if claim.table.get("strictly") or claim.table.get("tight"):
        answers.append((limiting.falls, bool(claim.table.get("strictly"))))
    if any(found is not None and found != wanted for found, wanted in answers):
        return Verdict(FAILED_CHECK, GROWTH)
    return Verdict(UNPROVED, GROWTH) if any(found is None for found, _ in answers) else Verdict()
