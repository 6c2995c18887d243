"""The row that a claim gets in the table of verdicts."""

import attrs

from distflow.running.verdict import Verdict

TIGHT, NOT_MEASURED = "holds and is tight", "not measured"
#: The kinds of a verdict on an order, and of a failure that still awaits sizes that double.
GROWTH, UNCONFIRMED = "the claimed order", "an unconfirmed failure"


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
        return self.judgement.fails
