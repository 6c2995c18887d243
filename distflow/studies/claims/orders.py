"""Judges a claim about an order of growth.

A *curve* is the runs that differ only in one variable, which is n or a varied key, and in their
seeds. The order must hold along every curve, and the curve that does worst gives the claim's row.
"""

import math
import statistics
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import attrs

from distflow.running.runner import prepare
from distflow.running.spec import RunSpec
from distflow.running.verdict import FAILED_CHECK, HOLDS, UNDECIDED, UNPROVED, Verdict, gravest
from distflow.studies.claims.findings import GROWTH, TIGHT, UNCONFIRMED, Finding, Trial
from distflow.studies.claims.runs import Values
from distflow.studies.claims.tables import RIVAL, SIZES, Claim, point_of
from distflow.studies.fits import last_slope
from distflow.studies.formulas import Formula, NoValueError
from distflow.studies.growth import FEWEST_SIZES, Growth, are_enough, growth_of
from distflow.studies.rows import SweepRun
from distflow.studies.sweeps.derived import with_derived
from distflow.studies.view import as_number
from distflow.support.errors import DistflowError

#: A family's sizes are often a power of two plus a few vertices, which still counts as doubling.
_SPARE_VERTICES = range(-4, 5)


@attrs.frozen
class _Curve:
    """A claim's runs along one varied key, with all other keys fixed."""

    claim: Claim
    #: "n", or the column of a varied key.
    axis: str
    #: What each run measured, by the value that was asked for on that axis.
    runs: dict[float, list[Values]] = attrs.Factory(dict)

    @property
    def variable(self) -> str:
        """The name by which a formula refers to the key that varies along the curve."""
        return self.axis.removeprefix("param_")

    @property
    def stated(self) -> list[float]:
        """The values that the claim lists, without those that were added to confirm a failure."""
        return sorted(x for x in self.runs if self.axis != "n" or x in self.claim.sizes)

    def is_named_by(self, order: Formula) -> bool:
        """Say whether an order's formula uses the variable of this curve."""
        return not {*order.names}.isdisjoint(SIZES if self.axis == "n" else [self.variable])

    def place(self, x: float) -> float:
        """Return where x lies on the axis. A family may not have the very size that was wanted."""
        return round(statistics.fmean(run["n"] for run in self.runs[x])) if self.axis == "n" else x

    def pairs(self, x: float, order: Formula) -> list[tuple[float, float]]:
        """Return the count and the bound of each run at x, or only of the worst of all cases."""
        assert self.claim.count is not None
        pairs = [(float(self.claim.count.of(run)), float(order.of(run))) for run in self.runs[x]]
        pairs = [(count, bound) for count, bound in pairs if bound > 0]
        if pairs and self.claim.is_enumerated:
            return [max(pairs, key=lambda pair: pair[0] / pair[1])]
        return pairs

    def growth(self, order: Formula, among: Sequence[float]) -> Growth | None:
        """Measure how the count over its bound grows at these values of x. None if it cannot."""
        try:
            ratios = {self.place(x): [c / b for c, b in self.pairs(x, order)] for x in self.runs}
        except NoValueError:
            return None
        ratios = {place: each for place, each in ratios.items() if each}
        places = [self.place(x) for x in among if self.place(x) in ratios]
        return growth_of(ratios, places) if places else None


def judge_order(blank: Finding, claim: Claim, order: Formula, trials: Sequence[Trial]) -> Finding:
    """Fill in a row with the verdict on this order, along n and along every varied key."""
    main: list[Finding] = []
    others: list[Finding] = []
    for curve in _curves(claim, trials):
        if curve.axis == claim.axes[0]:
            main.append(_along(blank, curve, order))
        elif curve.is_named_by(order):
            others.append(_along(blank, curve, order))
        elif "x" not in claim.table:
            others += _dependence_left_out(blank, curve, order)
    worst = gravest(each.judgement for each in main + others)
    candidates = main if worst.holds else main + others
    found = max(
        (each for each in candidates if each.judgement.status == worst.status),
        key=lambda each: (each.judgement.kind == UNCONFIRMED, each.limiting_slope or 0),
    )
    if found.verdict == TIGHT and any(each.verdict != TIGHT for each in others):
        return attrs.evolve(found, verdict=HOLDS)
    return found


def _curves(claim: Claim, trials: Sequence[Trial]) -> Iterable[_Curve]:
    """Group a claim's runs into curves along each key that varies."""
    curves: dict[object, _Curve] = {}
    for trial in trials:
        run = trial.run
        point, family = point_of(run), run.name if run.name in claim.families else None
        for axis in claim.axes:
            # A size that only confirms a failure along n has no curves of its own.
            if (x := as_number(point.get(axis))) is None or (
                axis != "n" and run.size not in claim.sizes
            ):
                continue
            curve = curves.setdefault((family, repr(point | {axis: ...})), _Curve(claim, axis))
            curve.runs.setdefault(x, []).append(trial.values)
    return curves.values()


def _dependence_left_out(blank: Finding, curve: _Curve, order: Formula) -> Iterator[Finding]:
    """Yield an undecided row if the count may grow with a key that the order does not name.

    That does not refute the order, since the key may be meant as a constant, or be bounded by n.
    """
    growth = curve.growth(order, curve.stated)
    if growth and growth.grows is not False:
        reason = (
            f"count/bound {'grows' if growth.grows else 'may grow'} with {curve.variable}, which "
            f'the order leaves out; give x = "n" if {curve.variable} is meant as a constant'
        )
        yield blank.undecided(reason)


def _along(blank: Finding, curve: _Curve, order: Formula) -> Finding:
    """Fill in a row with the verdict along one curve.

    At small sizes, the lower terms of a sum can hide its order. But a count that keeps to one term
    keeps to the sum, so an order fails only if each of its terms does.
    """
    rows, growth = [_against(blank, curve, order)], curve.growth(order, curve.stated)
    if growth and growth.grows is not False:
        rows += (_against(blank, curve, t) for t in order.terms() if curve.growth(t, curve.stated))
    best = min(rows, key=lambda row: (not row.judgement.holds, row.judgement.fails))
    if best is rows[0]:
        return best
    return attrs.evolve(best, measured=f"against the term {best.bound}, {best.measured}")


def _against(blank: Finding, curve: _Curve, order: Formula) -> Finding:
    """Fill in a row with the verdict on one formula along one curve."""
    claim, variable = curve.claim, curve.variable
    counts, bounds = {}, {}
    for x in curve.stated:
        if pairs := curve.pairs(x, order):
            means = map(statistics.fmean, zip(*pairs, strict=True))
            counts[curve.place(x)], bounds[curve.place(x)] = means
    bound = f"{claim.rival}'s" if order.text == RIVAL else str(order)
    if order is claim.order:
        bound = claim.table.get("bound_name", bound)
    found = attrs.evolve(
        blank,
        bound=bound,
        x=variable,
        sizes=_plain(counts),
        counts=_plain(counts.values()),
        bounds=_plain(bounds.values()),
    )
    if (growth := curve.growth(order, curve.stated)) is None:
        needed = f"{FEWEST_SIZES} values of {variable}, well apart"
        return found.undecided(f"an order needs {needed}, with a count and a bound above 0")
    last = [*counts][-2:]
    slope, bound_slope = (last_slope({x: [each[x]] for x in last}) for each in (counts, bounds))
    found = attrs.evolve(
        found,
        slope=slope,
        bound_slope=bound_slope,
        limiting_slope=growth.slope,
        uncertainty=growth.uncertainty,
    )
    text, judgement = _in_words(growth, variable), _judgement(curve, growth)
    if judgement.outcome == UNDECIDED:
        return found.undecided(f"{text}; {growth.advice(variable)}", GROWTH)
    if judgement.fails and (doubt := _doubt_about_failure(curve, order)):
        return found.undecided(f"{text}, but {doubt[0]}", doubt[1])
    if judgement.holds and growth.long_rise.scatter:
        text += f"; a rise of under {growth.long_rise.scatter:.1%} a doubling would not show"
    verdict = TIGHT if judgement.holds and growth.falls is False else judgement.outcome
    return attrs.evolve(found, measured=text, verdict=verdict, judgement=judgement)


def _in_words(growth: Growth, variable: str) -> str:
    """Describe how the count over its bound grows, by its slope and any steady rise."""
    along = "" if variable == "n" else f" in {variable}"
    text = f"count/bound has slope {growth.slope:z.2f} ± {growth.uncertainty:.2f}{along}"
    if growth.rises_are_level:
        return f"{text}, and rises by as much at every doubling, as a logarithm does"
    return f"{text}, and is still rising" if growth.is_still_rising and not growth.grows else text


def _judgement(curve: _Curve, growth: Growth) -> Verdict:
    """Judge a curve's growth against the claim's order, and any `tight` or `strictly`."""
    table = curve.claim.table
    answers = [(growth.grows, False)]
    if table.get("tight"):
        answers.append((growth.falls, False))
    if table.get("strictly") and curve.axis == curve.claim.axes[0]:
        answers.append((growth.falls, True))
    if any(found is not None and found != wanted for found, wanted in answers):
        return Verdict(FAILED_CHECK, GROWTH)
    return Verdict(UNPROVED, GROWTH) if any(found is None for found, _ in answers) else Verdict()


def _doubt_about_failure(curve: _Curve, order: Formula) -> tuple[str, str] | None:
    """Return a reason not to trust a failure along this curve, and the kind of that doubt.

    A count that moves in steps can look like growth, unless the sizes keep in step with it.
    """
    doubling = _doubling_up_to(max(curve.stated), curve.runs)
    at = f"{curve.variable} = {', '.join(f'{x:,.10g}' for x in doubling)}"
    if not curve.runs.keys() >= {*doubling}:
        return f"a count that moves in steps could do that; test it at {at}", UNCONFIRMED
    confirming = curve.growth(order, doubling)
    if confirming is None or not _judgement(curve, confirming).fails:
        return f"{at} do not confirm a failure, so the count may move in steps", GROWTH
    return None


def _doubling_up_to(largest: float, tested: Collection[float]) -> list[float]:
    """Return an eighth, a quarter, a half and all of `largest`, or tested values that double so."""

    def doubling(spare: int) -> list[float]:
        return [math.ceil((largest - spare) / part) + spare for part in (8, 4, 2)] + [largest]

    ladders = map(doubling, sorted(_SPARE_VERTICES, key=abs))
    return next(
        (each for each in ladders if are_enough(each) and {*each} <= {*tested}), doubling(0)
    )


def confirming_runs(claim: Claim, made: Sequence[SweepRun]) -> list[SweepRun]:
    """Return the largest runs at the halved sizes that are missing, if their family has those."""
    sizes = {run.size for run in made}
    largest = max(sizes)
    runs = [
        attrs.evolve(run, base=RunSpec({**run.base.source, "n": n}, run.base.settings))
        for n in sorted({*_doubling_up_to(largest, sizes)} - sizes)
        for run in made
        if run.size == largest and isinstance(run.base.source, Mapping) and not run.terminals
    ]
    try:
        runs = [with_derived(run, claim.derived) for run in runs]
        for run in {(run.name, run.size): run for run in runs}.values():
            prepare(run.spec())
    except DistflowError:
        return []
    return runs


def _plain(numbers: Iterable[float]) -> tuple[float, ...]:
    """Return the numbers with each whole one as an integer."""
    return tuple(int(number) if number == int(number) else number for number in numbers)
