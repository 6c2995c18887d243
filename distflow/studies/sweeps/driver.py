"""Runs a sweep's plan, and holds the resulting table."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distflow.running.verdict import FAILED_CHECK, OK, Judged, Verdict, gravest
from distflow.studies.batch import Batch, Task
from distflow.studies.fits import Fit, Ratio, disagreements, fit_all, ratios
from distflow.studies.rows import ON_DEMAND, add_size
from distflow.studies.sweeps.folder import open_folder
from distflow.studies.sweeps.plan import SweepPlan, refuse_bad_input
from distflow.studies.view import USUAL, View, refuse_unmeasured
from distflow.support.display import Displayed, views
from distflow.support.errors import InputError
from distflow.support.files import warning_if_unwritten

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class UnverifiedResumeWarning(UserWarning):
    """A sweep kept its stored runs, but could not tell whether their code has changed."""


class Sweep(Displayed, Judged, list[dict[str, Any]]):
    """A list with one flat record for each run, as `pandas.DataFrame` takes it."""

    #: With several protocols, the one that the others are compared with.
    baseline: str | None = None
    #: What the readers assumed, and what was left unchecked.
    notes: tuple[str, ...] = ()
    #: What is varied, and what is fitted against what.
    view: View = USUAL

    @classmethod
    def of(cls, rows: Sequence[dict[str, Any]]) -> "Sweep":
        """Make a sweep from rows, and fill in None wherever a row lacks a column."""
        columns = dict.fromkeys(c for row in sorted(rows, key=len, reverse=True) for c in row)
        return cls(columns | row for row in rows)

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The rows whose status is not "ok"."""
        return [row for row in self if row["status"] != OK]

    @property
    def verdict(self) -> Verdict:
        """The worst verdict of any run. It also fails if paired runs find different flow values."""
        verdicts = [
            Verdict(row["status"], reason=f"run {row.get('run')}: {row.get('problem')}")
            for row in self.failures
        ]
        return gravest(verdicts + [Verdict(FAILED_CHECK, reason=why) for why in self.disagreements])

    @property
    def disagreements(self) -> list[str]:
        """A sentence for each pair of runs on one instance whose flows have different values."""
        return list(disagreements(self, self.baseline, self.view.varied)) if self.baseline else []

    @property
    def ratios(self) -> list[Ratio]:
        """The other protocols' counts divided by the baseline's, on the same instances."""
        return list(ratios(self, self.baseline, self.view)) if self.baseline else []

    @property
    def fits(self) -> list[Fit]:
        """The growth exponent of each quantity on each curve."""
        return list(fit_all(self, self.view))

    def to_pandas(self) -> "DataFrame":
        """Return a data frame with one row for each run. Its `status` column says which passed."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas needs pandas: pip install pandas") from error
        return pandas.DataFrame(self)

    def plot(self, kind: str = "growth", *, family: str | None = None) -> "Figure":
        """Draw "growth", "bounds", "kinds" or "ratios" for one family, or the first."""
        return views().plot_sweep(self, kind, family)


def run_sweep(
    plan: SweepPlan, batch: Batch, out: Path | None, report: Callable[[Path, Sweep], None]
) -> Sweep:
    """Make the runs that the folder `out` does not hold yet, and return the whole table.

    `report` writes the results into that folder, and is called while the folder is still locked.
    """
    refuse_bad_input(plan.runs)
    with nullcontext((None, ())) if out is None else open_folder(out, plan, batch.code) as opened:
        journal, unverified = opened
        for sentence in unverified:
            warnings.warn(sentence, UnverifiedResumeWarning, stacklevel=3)
        # Long runs start first, so that the last core to finish is not far behind.
        longest_first = sorted(plan.runs, key=lambda run: -run.size)
        batch.run([Task(run.number, run, plan.time_limit) for run in longest_first], journal)
        # A stored row lacks the column of any option that was added after it.
        rows = [run.parameters() | batch.records[run.number] for run in plan.runs]
        if plan.view.x in ON_DEMAND:
            add_size(plan.view.x, plan.runs, rows)
        sweep = Sweep.of(rows)
        sweep.baseline, sweep.view = plan.baseline, plan.view
        sweep.notes = (*plan.notes, *unverified, *_notes_on(sweep))
        if out is not None:
            with warning_if_unwritten():
                report(out, sweep)
    try:
        refuse_unmeasured(plan.view, sweep)
    except InputError as error:
        if out is not None:
            raise InputError(f"{error} (the runs are kept in {out})") from None
        # With no folder to keep the runs, raising the error would lose them.
        warnings.warn(str(error), stacklevel=3)
    return sweep


def _notes_on(rows: Sweep) -> Iterator[str]:
    """Yield notes on rows that could mislead: those of several versions, or with a flow of 0."""
    if len(versions := sorted({str(row["version"]) for row in rows})) > 1:
        yield f"These runs were made by several versions: {', '.join(versions)}."
    flows = {row["instance"]: row["exact_value"] for row in rows if row["status"] == OK}
    if empty := list(flows.values()).count("0"):
        yield (
            f"In {empty:,} of the {len(flows):,} instances no path leads from the source to the "
            "sink, so the flow is 0. Those runs are counted like the others."
        )
