"""From runs to a verdict, by the slope between the two largest sizes on log-log axes."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import attrs

from distflow.protocol.problem import Order
from distflow.running.verdict import AT_LIMIT, ERROR
from distflow.studies.claims.catalogue import Claim, Trial
from distflow.studies.fits import last_slope
from distflow.studies.view import Row

TIGHT, HOLDS, FAILS, NOT_MEASURED = "holds and is tight", "holds", "fails", "not measured"
#: Slopes this close count as equal. A factor of log n adds 0.17 or more at the default sizes.
TOLERANCE = 0.15

Runs: TypeAlias = Mapping[Trial, Sequence[Row]]


@attrs.frozen(kw_only=True)
class Finding:
    """One claim's row."""

    name: str
    claim: str
    section: str
    family: str
    measured: str
    verdict: str
    #: False for a miss that theory foresees, where the weaker bound in `measured` holds.
    promised: bool = True
    count: str | None = None
    bound: str | None = None
    sizes: tuple[int, ...] = ()
    #: At each size: the count, and the value of its bound without any constant factor.
    counts: tuple[float, ...] = ()
    bounds: tuple[float, ...] = ()
    slope: float | None = None
    bound_slope: float | None = None

    @property
    def is_broken(self) -> bool:
        return self.promised and self.verdict == FAILS


def judge(claim: Claim, runs: Runs) -> Finding:
    blank = Finding(
        name=claim.name,
        claim=claim.text,
        section=claim.section,
        family=claim.trial.family,
        measured="only plain goldberg runs in this mode",
        verdict=NOT_MEASURED,
    )
    for row in (row for trial in claim.trials for row in runs[trial]):
        if row["status"] in (ERROR, AT_LIMIT):
            measured = f"the run with n = {row['wanted_n']} did not finish"
            return attrs.evolve(blank, measured=measured, verdict=FAILS)
    if not runs[claim.trial]:
        return blank
    found = _compared(blank, claim, claim.bound, runs)
    if claim.limit is not None:
        share = max(
            count / claim.limit(n) for n, count in zip(found.sizes, found.counts, strict=True)
        )
        return attrs.evolve(
            found,
            measured=f"{found.measured}; at most {share:.2f} of the limit",
            verdict=FAILS if share > 1 else found.verdict,
        )
    if claim.instead is not None and found.verdict == FAILS:
        weaker = _compared(blank, claim, claim.instead, runs).verdict
        measured = f"{found.measured}; {claim.instead} {weaker}"
        return attrs.evolve(found, measured=measured, promised=weaker == FAILS)
    return found


def _compared(blank: Finding, claim: Claim, bound: Order | Trial, runs: Runs) -> Finding:
    rows = runs[claim.trial]
    if isinstance(bound, Trial):
        name, bounds = "its", {row["n"]: claim.count.read(row) for row in runs[bound]}
    else:
        name = "the bound's"
        bounds = {row["n"]: bound.of(row["n"], row["links"], row["height"]) for row in rows}
    counts = {row["n"]: claim.count.read(row) for row in rows if row["n"] in bounds}
    if len(counts) < 2 or not all(counts.values()):
        return attrs.evolve(blank, measured=f"no {claim.count.name} were counted")
    slope, allowed = (
        last_slope({n: [values[n]] for n in counts}) or 0.0 for values in (counts, bounds)
    )
    if slope < allowed - TOLERANCE:
        verdict = HOLDS
    else:
        verdict = FAILS if claim.is_strict or slope > allowed + TOLERANCE else TIGHT
    return attrs.evolve(
        blank,
        measured=f"slope {slope:z.2f} against {name} {allowed:z.2f}",
        verdict=verdict,
        count=claim.count.name,
        bound=bound.as_divisor if isinstance(bound, Order) else "Shiloach-Vishkin's",
        sizes=tuple(counts),
        counts=tuple(counts.values()),
        bounds=tuple(bounds[n] for n in counts),
        slope=slope,
        bound_slope=allowed,
    )
