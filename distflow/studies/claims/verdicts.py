"""Gives each claim its verdict.

A claim fails if one run refutes it. It holds only if every run was complete, passed its checks and
kept to it, and if the sizes can tell where it is about growth. Otherwise it is undecided.
"""

from collections.abc import Sequence
from typing import Any

import attrs

from distflow.running.verdict import (
    AT_LIMIT,
    FAILED_CHECK,
    HOLDS,
    UNDECIDED,
    UNPROVED,
    Judged,
    Verdict,
    gravest,
)
from distflow.studies.claims.cases import EVERY_GRAPH
from distflow.studies.claims.findings import GROWTH, NOT_MEASURED, UNCONFIRMED, Finding, Trial
from distflow.studies.claims.limits import judge_limits
from distflow.studies.claims.orders import confirming_runs, judge_order
from distflow.studies.claims.runs import Outcome, Values, within_limits
from distflow.studies.claims.tables import RIVAL, Claim
from distflow.studies.formulas import Formula, NoValueError
from distflow.studies.rows import SweepRun
from distflow.studies.sweeps import driver
from distflow.studies.view import Column
from distflow.support.display import Displayed
from distflow.support.errors import unknown

#: The keys that raise a limit at which a run or a search may stop.
_RAISABLE = ("max_rounds", "max_states", "max_memory")


class Claims(Displayed, Judged, list[Finding]):
    """A list with one finding for each claim."""

    protocol = "goldberg"
    #: Every run behind the findings, as the rows of a sweep.
    runs: driver.Sweep

    @property
    def verdict(self) -> Verdict:
        """The gravest verdict of any claim, or undecided if none could be measured."""
        if all(finding.verdict == NOT_MEASURED for finding in self):
            return Verdict(UNPROVED, reason="no claim could be measured")
        return gravest(finding.judgement for finding in self)

    def __repr__(self) -> str:
        """List the verdicts that do not hold, since a failed `assert found.ok` shows this text."""
        others = (repr(each.judgement) for each in self if not each.judgement.holds)
        return "\n".join(dict.fromkeys([repr(self.verdict), *others]))


def next_runs(
    claim: Claim, finding: Finding, made: Sequence[SweepRun], large: bool = False
) -> Sequence[SweepRun]:
    """Return the runs that a claim needs next, given its row so far, or none if it is settled.

    An undecided order goes on to its next size. With `large`, every claim does so once.
    """
    sizes = {run.size for run in made}
    waiting = [batch for batch in claim.batches if batch and batch[0].size not in sizes]
    doubt = finding.judgement.kind if finding.judgement.outcome == UNDECIDED else None
    if waiting and (not made or (large and len(waiting) == len(claim.batches) - 1)):
        return waiting[0]
    if doubt == UNCONFIRMED and finding.x == "n" and (confirming := confirming_runs(claim, made)):
        return confirming
    return waiting[0] if waiting and doubt in (GROWTH, UNCONFIRMED) else ()


def judge(claim: Claim, made: Sequence[Any]) -> Finding:
    """Return a claim's row. Each of `made` is a run, its outcome, and any rival's outcome."""
    table = claim.table
    blank = Finding(
        name=claim.name,
        claim=table.get("text", f"claim {claim.name}"),
        section=table.get("section", ""),
        family=claim.family,
        measured="the protocol does not run in this mode",
        verdict=NOT_MEASURED,
        file=claim.file,
        note=table.get("note"),
    )
    if not made:
        return blank
    trials = [Trial(run, own, *_evidence(claim, own, *rivals)) for run, own, *rivals in made]
    trials.sort(key=lambda trial: trial.size)
    # Where a claim allows for bad luck, a run that misses it is one sample and no refutation.
    excused = FAILED_CHECK if claim.probability and claim.is_sampled else None
    doubts = [each for each in trials if not each.verdict.holds]
    doubts = [each for each in doubts if each.verdict.status != excused or not each.values]
    stages = [trial.values["stages"] for trial in trials if trial.values]
    stage = max((Column.read(name).stage or 0 for name in claim.names), default=0)
    if stages and max(stages) < stage:
        unmeasured = Verdict(UNPROVED, reason=f"no run had a stage {stage}")
        doubts.append(attrs.evolve(trials[0], verdict=unmeasured))
    engines = dict.fromkeys(filter(None, (trial.outcome.row.get("engine") for trial in trials)))
    found = attrs.evolve(
        blank,
        covered=_covered(claim, trials),
        engine=", ".join(engines),
        count=table.get("count_name", str(claim.count)) if claim.count else None,
    )
    # Counts can refute an order even where their runs fail some other check.
    if not doubts or (claim.count and all(trial.values for trial in trials)):
        found = _judged_together(found, claim, trials)
    if failures := [doubt for doubt in doubts if doubt.verdict.fails]:
        found = _decided_by(found, failures[0])
    elif doubts and not found.is_broken:
        found = _decided_by(found, doubts[0])
    reason = f"{found.claim}: {found.judgement.reason or found.measured}"
    judgement = attrs.evolve(found.judgement, reason=reason, covered=found.covered)
    return attrs.evolve(found, judgement=judgement)


def _decided_by(found: Finding, trial: Trial) -> Finding:
    """Give a row the verdict of one run, and keep that run for a replay."""
    spec, verdict = trial.run.spec(), trial.verdict
    spec = spec.under(attrs.evolve(spec.settings, **trial.outcome.options))
    reason = f"with n = {trial.size[0]:,}, {verdict.reason}"
    first = reason.partition("\n")[0]
    if verdict.status == AT_LIMIT and (key := verdict.kind.replace("-", "_")) in _RAISABLE:
        first += f"; raise {key} in the claim"
    judgement = attrs.evolve(verdict, reason=reason, spec=spec)
    return attrs.evolve(found, promised=True).judged(first, judgement)


def _evidence(claim: Claim, own: Outcome, rivals: Outcome | None = None) -> tuple[Verdict, Values]:
    """Work out what one run says of the claim, and the values of the claim's variables."""
    if own.values is None:
        # A search stops at a wrong answer, which does not refute a count or another check.
        is_wrong_answer = own.verdict.reason.startswith("the check ")
        if is_wrong_answer and claim.search is not None and claim.formulas:
            return attrs.evolve(own.verdict, status=UNPROVED), {}
        return own.verdict, {}
    if rivals and (rivals.values is None or not rivals.verdict.holds):
        return Verdict(UNPROVED, reason=f"the rival's run: {rivals.verdict.reason}"), {}
    try:
        values = _with_idle_stages(claim, own.values)
        if rivals and rivals.values and claim.count:
            values[RIVAL] = claim.count.of(_with_idle_stages(claim, rivals.values))
        for formula in claim.formulas:
            formula.of(values)
    except NoValueError as error:
        return Verdict(UNPROVED, reason=str(error)), {}
    return _verdict_on_a_run(claim, own, values), values


def _verdict_on_a_run(claim: Claim, own: Outcome, values: Values) -> Verdict:
    """Say whether one run keeps a claim's check or limits, refutes them, or shows nothing."""
    if claim.search is not None:
        return own.verdict
    if name := claim.table.get("check"):
        if name not in own.checks:
            return Verdict(UNPROVED, reason=str(unknown("check", name, own.checks)))
        if failure := own.checks[name]:
            return Verdict(FAILED_CHECK, name, failure)
        return Verdict() if own.verdict.fails else own.verdict
    if claim.count is None:
        return own.verdict
    if "statistic" not in claim.table and not (verdict := within_limits(claim, values)).holds:
        return verdict
    # A wrong answer does not refute a count, but it is no evidence for one either.
    return own.verdict if own.verdict.holds else attrs.evolve(own.verdict, status=UNPROVED)


def _with_idle_stages(claim: Claim, values: Values) -> dict[str, Any]:
    """Give the value 0 to any count of a stage that the run never had."""
    idle = (name for name in claim.names if (Column.read(name).stage or 0) > values["stages"] > 0)
    return {**dict.fromkeys(idle, 0), **values}


def _covered(claim: Claim, trials: Sequence[Trial]) -> str:
    """Say what the runs of a claim ranged over."""
    own = [trial for trial in trials if trial.run.name != EVERY_GRAPH] or trials
    sizes = sorted({trial.size[0] for trial in own})
    span = f"{sizes[0]:,} to {sizes[-1]:,}"
    # "Every" must not seem to cover the sizes between.
    says_every = claim.is_enumerated or claim.search is not None
    has_gaps = len(sizes) <= sizes[-1] - sizes[0]
    if len(sizes) == 1 or (says_every and has_gaps):
        span = " and ".join(f"{size:,}" for size in sizes)
    parts = [claim.family, f"n = {span}", *claim.ranges]
    if claim.search is None:
        return ", ".join([*parts, f"{len(trials):,} run{'s' if len(trials) > 1 else ''}"])
    parts += dict.fromkeys(phrase for trial in trials for phrase in trial.outcome.covered)
    bounds = (key for key in claim.search if key not in ("max_states", "max_memory", "reduce"))
    parts += [f"{key} = {str(claim.search[key]).lower()}" for key in bounds]
    return ", ".join([*parts, f"{sum(trial.outcome.states for trial in trials):,} states"])


def _judged_together(blank: Finding, claim: Claim, trials: Sequence[Trial]) -> Finding:
    """Fill in a row with what the runs show as a whole."""
    found = attrs.evolve(blank, verdict=HOLDS)
    parts = [_with_order(found, claim, claim.order, trials)] if claim.order else []
    if claim.limits or claim.probability:
        parts.append(judge_limits(found, claim, trials))
    if parts:
        decisive = max(parts, key=lambda part: (part.is_broken, not part.judgement.holds))
        return attrs.evolve(
            parts[0],
            measured="; ".join(part.measured for part in parts),
            limits=parts[-1].limits,
            verdict=decisive.verdict,
            promised=decisive.promised,
            judgement=decisive.judgement,
        )
    if "check" in claim.table:
        sizes = tuple(sorted({trial.size[0] for trial in trials}))
        return attrs.evolve(found, measured="its check holds in every run", sizes=sizes)
    has_checks = any(trial.outcome.has_checks or trial.outcome.checks for trial in trials)
    passes = "and passes its checks" if has_checks else "but has no checks"
    return attrs.evolve(found, measured=f"every run is complete, {passes}")


def _with_order(blank: Finding, claim: Claim, order: Formula, trials: Sequence[Trial]) -> Finding:
    """Judge the order, and if the count exceeds it, any weaker one that must hold instead."""
    found = judge_order(blank, claim, order, trials)
    if not (found.judgement.fails and claim.instead):
        return found
    weaker = judge_order(blank, claim, claim.instead, trials)
    return attrs.evolve(
        found,
        measured=f"{found.measured}; O({claim.instead}) {weaker.in_words}",
        verdict=UNDECIDED if weaker.verdict == UNDECIDED else found.verdict,
        promised=not weaker.judgement.holds,
        judgement=weaker.judgement,
    )
