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
    UNDECIDED,
    UNPROVED,
    Judged,
    Verdict,
    gravest,
)
from distflow.studies.claims.cases import EVERY_GRAPH
from distflow.studies.claims.findings import GROWTH, NOT_MEASURED, UNCONFIRMED, Finding
from distflow.studies.claims.orders import confirming_runs, judge_order
from distflow.studies.claims.runs import Outcome, Values, within_limits
from distflow.studies.claims.tables import RIVAL, Claim
from distflow.studies.formulas import NoValueError
from distflow.studies.sweeps import driver
from distflow.studies.sweeps.rows import SweepRun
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
        if all(finding.verdict == NOT_MEASURED for finding in self):
            return Verdict(UNPROVED, reason="no claim could be measured")
        return gravest(finding.judgement for finding in self)

    def __repr__(self) -> str:
        """What a failed `assert found.ok` shows."""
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
    doubts, measured = [], []
    for run, *outcomes in sorted(made, key=lambda each: _size_of(each[0], each[1])):
        verdict, values = _judged(claim, *outcomes)
        if not verdict.holds:
            doubts.append((verdict, run, outcomes[0]))
        if values:
            measured.append((run, values))
    stage = max((Column.read(name).stage or 0 for name in claim.names), default=0)
    if measured and all(values["stages"] < stage for _, values in measured):
        run, outcome, *_ = made[0]
        doubts.append((Verdict(UNPROVED, reason=f"no run had a stage {stage}"), run, outcome))
    engines = dict.fromkeys(filter(None, (each[1].row.get("engine") for each in made)))
    found = attrs.evolve(
        blank,
        covered=_covered(claim, made),
        engine=", ".join(engines),
        count=table.get("count_name", str(claim.count)) if claim.count else None,
    )
    # Counts can refute an order even where their runs fail some other check.
    if not doubts or len(measured) == len(made):
        found = _holding(found, claim, made, measured)
    if failures := [doubt for doubt in doubts if doubt[0].fails]:
        found = _decided_by(found, *failures[0])
    elif doubts and not found.is_broken:
        found = _decided_by(found, *doubts[0])
    reason = f"{found.claim}: {found.judgement.reason or found.measured}"
    judgement = attrs.evolve(found.judgement, reason=reason, covered=found.covered)
    return attrs.evolve(found, judgement=judgement)


def _decided_by(found: Finding, verdict: Verdict, run: SweepRun, outcome: Outcome) -> Finding:
    spec = run.spec()
    spec = spec.under(attrs.evolve(spec.settings, **outcome.options))
    reason = f"with n = {_size_of(run, outcome)[0]:,}, {verdict.reason}"
    first = reason.partition("\n")[0]
    if verdict.status == AT_LIMIT and (key := verdict.kind.replace("-", "_")) in _RAISABLE:
        first += f"; raise {key} in the claim"
    return attrs.evolve(
        found,
        measured=first,
        verdict=verdict.outcome,
        promised=True,
        judgement=attrs.evolve(verdict, reason=reason, spec=spec),
    )


def _size_of(run: SweepRun, outcome: Outcome) -> tuple[int, int]:
    return outcome.row.get("n") or run.size, outcome.row.get("links") or 0


def _judged(
    claim: Claim, own: Outcome, rivals: Outcome | None = None
) -> tuple[Verdict, Values | None]:
    """What one run says of the claim, and its values if every formula has one."""
    if own.values is not None and (name := claim.table.get("check")):
        if name not in own.checks:
            return Verdict(UNPROVED, reason=str(unknown("check", name, own.checks))), None
        if failure := own.checks[name]:
            return Verdict(FAILED_CHECK, name, failure), None
        return Verdict() if own.verdict.fails else own.verdict, None
    if own.values is None or claim.count is None:
        return own.verdict, None
    if rivals and (rivals.values is None or not rivals.verdict.holds):
        return Verdict(UNPROVED, reason=f"the rival's run: {rivals.verdict.reason}"), None
    try:
        values = _with_idle_stages(claim, own.values)
        if rivals and rivals.values:
            values[RIVAL] = claim.count.of(_with_idle_stages(claim, rivals.values))
        for formula in filter(None, [claim.order, claim.instead]):
            formula.of(values)
        verdict = within_limits(claim, values)
    except NoValueError as error:
        return Verdict(UNPROVED, reason=str(error)), None
    if verdict.holds and not own.verdict.holds:
        # A wrong answer does not refute a count, but it is no evidence for one either.
        verdict = attrs.evolve(own.verdict, status=UNPROVED)
    return verdict, values


def _with_idle_stages(claim: Claim, values: Values) -> dict[str, Any]:
    """A stage that the run never had counted nothing."""
    idle = (name for name in claim.names if (Column.read(name).stage or 0) > values["stages"] > 0)
    return {**dict.fromkeys(idle, 0), **values}


def _covered(claim: Claim, made: Sequence[Any]) -> str:
    own = [each for each in made if each[0].name != EVERY_GRAPH] or made
    sizes = sorted({_size_of(run, outcome)[0] for run, outcome, *_ in own})
    span = f"{sizes[0]:,} to {sizes[-1]:,}"
    # "Every" must not seem to cover the sizes between.
    says_every, has_gaps = (
        claim.is_enumerated or claim.search is not None,
        len(sizes) <= sizes[-1] - sizes[0],
    )
    if len(sizes) == 1 or (says_every and has_gaps):
        span = " and ".join(f"{size:,}" for size in sizes)
    parts = [claim.family, f"n = {span}", *claim.ranges]
    if claim.search is None:
        return ", ".join([*parts, f"{len(made):,} run{'s' if len(made) > 1 else ''}"])
    timings = dict.fromkeys(filter(None, (outcome.timing for _, outcome in made)))
    parts.append(f"every schedule {' and '.join(timings)}".strip())
    parts.append("with the coins fixed by the seed")
    budgets = (key for key in claim.search if key not in ("max_states", "max_memory"))
    parts += [f"{key} = {claim.search[key]:,}" for key in budgets]
    return ", ".join([*parts, f"{sum(outcome.states for _, outcome in made):,} states"])


def _holding(
    blank: Finding, claim: Claim, made: Sequence[Any], measured: Sequence[tuple[SweepRun, Values]]
) -> Finding:
    """The row of a claim that no single run refutes."""
    found = attrs.evolve(blank, verdict="holds")
    if "check" in claim.table:
        sizes = tuple(sorted({_size_of(run, outcome)[0] for run, outcome in made}))
        return attrs.evolve(found, measured="its check holds in every run", sizes=sizes)
    if claim.count is None:
        has_checks = any(each[1].has_checks or each[1].checks for each in made)
        passes = "and passes its checks" if has_checks else "but has no checks"
        return attrs.evolve(found, measured=f"every run is complete, {passes}")
    texts = []
    if claim.order:
        found = judge_order(found, claim, claim.order, measured)
        texts.append(found.measured)
        if found.judgement.fails and claim.instead:
            weaker = judge_order(blank, claim, claim.instead, measured)
            texts.append(f"O({claim.instead}) {weaker.in_words}")
            promised = not weaker.judgement.holds
            found = attrs.evolve(found, promised=promised, judgement=weaker.judgement)
            if weaker.verdict == UNDECIDED:
                found = attrs.evolve(found, verdict=UNDECIDED)
    if claim.at_most:
        pairs = ((claim.count.of(values), claim.at_most.of(values)) for _, values in measured)
        share = max((count / limit for count, limit in pairs if limit > 0), default=0)
        texts.append(f"at most {float(share):.2f} of the limit")
    if claim.equals:
        texts.append("equal in every run")
    return attrs.evolve(found, measured="; ".join(texts))
