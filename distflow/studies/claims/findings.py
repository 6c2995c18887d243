"""The row that a claim gets in the table of verdicts, and the evidence that it is made from."""

import attrs

from distflow.running.verdict import FAILS, HOLDS, UNDECIDED, UNPROVED, Verdict
from distflow.studies.claims.runs import Outcome, Values
from distflow.studies.formulas import Number
from distflow.studies.rows import SweepRun

TIGHT, NOT_MEASURED = "holds and is tight", "not measured"
#: The kinds of a verdict on an order, and of a failure that still awaits sizes that double.
GROWTH, UNCONFIRMED = "the claimed order", "an unconfirmed failure"


@attrs.frozen
class Trial:
    """One run or search, and what it says of a claim."""

    run: SweepRun
    outcome: Outcome
    verdict: Verdict
    #: What the claim's formulas may use. It is empty unless each of them has a value.
    values: Values = attrs.field(factory=dict)

    @property
    def size(self) -> tuple[int, int]:
        """The number of vertices and of links."""
        return self.outcome.row.get("n") or self.run.size, self.outcome.row.get("links") or 0


@attrs.frozen
class ValueAndLimit:
    """A count, a mean or a probability beside its upper or lower limit."""

    #: The limit's formula.
    bound: str
    is_upper: bool
    value: Number
    limit: Number
    #: The confidence interval of a value that was sampled.
    interval: tuple[float, float] | None = None
    #: The value of n, or of the claim's own variable, and all that tells this case from the others.
    x: float = 0
    case: str = ""

    @property
    def verdict(self) -> str:
        """Whether the value, or all its interval, keeps the limit: holds, fails or undecided."""
        excesses = [*map(self._excess, self.interval or [self.value])]
        return HOLDS if max(excesses) <= 0 else FAILS if min(excesses) > 0 else UNDECIDED

    @property
    def gravity(self) -> tuple[int, Number]:
        """A key that sorts by the verdict, and then by how near the value is to its limit."""
        nearness = self._excess(self.value) / (max(self.limit, -self.limit) or 1)
        return (HOLDS, UNDECIDED, FAILS).index(self.verdict), nearness

    def _excess(self, value: Number) -> Number:
        """Return how far a value lies beyond the limit, which is negative if it is within."""
        return value - self.limit if self.is_upper else self.limit - value


@attrs.frozen(kw_only=True)
class Finding:
    """One claim's row."""

    name: str
    claim: str
    section: str
    family: str
    measured: str
    #: "holds", "holds and is tight", "fails", "undecided" or "not measured".
    verdict: str
    #: False for a miss that theory foresees, where the weaker bound in `measured` holds.
    promised: bool = True
    count: str | None = None
    bound: str | None = None
    #: The variable whose values `sizes` lists: n, or a varied key.
    x: str = "n"
    sizes: tuple[float, ...] = ()
    #: At each size: the count, and the value of its bound without any constant factor.
    counts: tuple[float, ...] = ()
    bounds: tuple[float, ...] = ()
    #: Between the two largest sizes.
    slope: float | None = None
    bound_slope: float | None = None
    #: Of the count divided by the bound.
    limiting_slope: float | None = None
    uncertainty: float | None = None
    #: For each limit, at each value of x, the case that comes nearest to it.
    limits: tuple[ValueAndLimit, ...] = ()
    file: str = ""
    covered: str = ""
    engine: str = ""
    note: str | None = None
    #: What it comes to. A foreseen miss, and a row that does not apply, hold.
    judgement: Verdict = attrs.Factory(Verdict)

    @property
    def in_words(self) -> str:
        """The verdict as a table gives it."""
        if not self.promised:
            return f"exceeds it, but {self.note}" if self.note else "exceeds it, as foreseen"
        return "holds, tight in order" if self.verdict == TIGHT else self.verdict

    @property
    def is_broken(self) -> bool:
        """Whether the claim fails, other than by a miss that it foresaw."""
        return self.judgement.fails

    def judged(self, measured: str, judgement: Verdict) -> "Finding":
        """Return this row with what was measured, and with the verdict on that."""
        return attrs.evolve(self, measured=measured, verdict=judgement.outcome, judgement=judgement)

    def undecided(self, reason: str, kind: str = "") -> "Finding":
        """Return this row as undecided, for the given reason."""
        return self.judged(reason, Verdict(UNPROVED, kind))
