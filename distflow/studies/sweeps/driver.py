"""A sweep from its plan to its table."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distflow.pool.cluster import ClusterPool
from distflow.pool.processes import ProcessPool, cores
from distflow.pool.tasks import Lost, Pool
from distflow.running.verdict import ERROR, FAILED_CHECK, OK, Judged, Verdict, gravest
from distflow.studies.fits import Fit, Ratio, disagreements, fit_all, ratios
from distflow.studies.sweeps.folder import Folder, locked_folder
from distflow.studies.sweeps.plan import SweepPlan, refuse_bad_input
from distflow.studies.sweeps.rows import ON_DEMAND, add_size, error_row, measured_row
from distflow.studies.view import USUAL, View, refuse_unmeasured
from distflow.support.display import Displayed, views
from distflow.support.errors import InputError, whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_NAMED = 20


class UnverifiedResumeWarning(UserWarning):
    """Stored runs were kept although their protocol's code may have changed."""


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
        """With the same columns in every row."""
        columns = dict.fromkeys(c for row in sorted(rows, key=len, reverse=True) for c in row)
        return cls(columns | row for row in rows)

    @property
    def failures(self) -> list[dict[str, Any]]:
        return [row for row in self if row["status"] != OK]

    @property
    def verdict(self) -> Verdict:
        """That of its gravest run. Paired runs that disagree are a failure too."""
        verdicts = [
            Verdict(row["status"], reason=f"run {row.get('run')}: {row.get('problem')}")
            for row in self.failures
        ]
        return gravest(verdicts + [Verdict(FAILED_CHECK, reason=why) for why in self.disagreements])

    @property
    def disagreements(self) -> list[str]:
        """Paired runs whose flows have different values."""
        return list(disagreements(self, self.baseline, self.view.varied)) if self.baseline else []

    @property
    def ratios(self) -> list[Ratio]:
        return list(ratios(self, self.baseline, self.view)) if self.baseline else []

    @property
    def fits(self) -> list[Fit]:
        return list(fit_all(self, self.view))

    def to_pandas(self) -> "DataFrame":
        """One row for each run. The `status` column tells which of them passed."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas needs pandas: pip install pandas") from error
        return pandas.DataFrame(self)

    def plot(self, kind: str = "growth", *, family: str | None = None) -> "Figure":
        """The figure "growth", "bounds", "kinds" or "ratios", by default of the first family."""
        return views().plot_sweep(self, kind, family)


def run_sweep(
    plan: SweepPlan,
    progress: Callable[[int, int], None],
    workers: int | None = None,
    scheduler: str | None = None,
    out: Path | None = None,
    report: Callable[[Path, Sweep], None] | None = None,
) -> Sweep:
    """Run what `out` does not hold yet. `report` is called while that folder is still locked."""
    refuse_bad_input(plan.runs)
    workers = None if workers is None else whole_number("workers", workers, 1)
    with nullcontext() if out is None else locked_folder(out, plan) as folder:
        unverified = folder.unverified if folder else ()
        for sentence in unverified:
            warnings.warn(sentence, UnverifiedResumeWarning, stacklevel=3)
        stored = _all_rows(plan, folder, workers, scheduler, progress)
        # A stored row lacks the column of any option that was added after it.
        rows = [run.parameters() | stored[run.number] for run in plan.runs]
        if plan.view.x in ON_DEMAND:
            add_size(plan.view.x, plan.runs, rows)
        sweep = Sweep.of(rows)
        sweep.baseline, sweep.view = plan.baseline, plan.view
        sweep.notes = (*plan.notes, *unverified, *_notes_on(sweep))
        if out is not None and report:
            report(out, sweep)
    try:
        refuse_unmeasured(plan.view, sweep)
    except InputError as error:
        if out is not None:
            raise InputError(f"{error} (the runs are kept in {out})") from None
        # An error would lose the runs.
        warnings.warn(str(error), stacklevel=3)
    return sweep


def open_pool(workers: int, scheduler: str | None, time_limit: float | None) -> Pool:
    return ClusterPool(scheduler, time_limit) if scheduler else ProcessPool(workers, time_limit)


def _all_rows(
    plan: SweepPlan,
    folder: Folder | None,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None],
) -> dict[int, dict[str, Any]]:
    rows, total = dict(folder.stored_rows) if folder else {}, len(plan.runs)
    # An error may have been the machine's, so those runs get another try.
    to_do = [run for run in plan.runs if rows.get(run.number, {}).get("status", ERROR) == ERROR]
    progress(total - len(to_do), total)
    if not to_do:
        return rows
    # A run that failed or was interrupted may never end, and must not hold up the others again.
    # Of the rest, long runs start first, so that the last core to finish is not far behind.
    suspects = rows.keys() | (folder.interrupted_runs() if folder else ())
    to_do.sort(key=lambda run: (run.number in suspects, -run.size))
    workers = min(workers or cores(), len(to_do))
    with closing(open_pool(workers, scheduler, plan.time_limit)) as pool:
        try:
            outcomes = pool.map(measured_row, to_do, plan.shared_by)
            for done, (index, outcome) in enumerate(outcomes, total - len(to_do) + 1):
                run = to_do[index]
                row = error_row(run, outcome.reason) if isinstance(outcome, Lost) else outcome
                rows[run.number] = row
                if folder:
                    folder.append(row)
                progress(done, total)
        except KeyboardInterrupt as interrupt:
            numbers = sorted(to_do[index].number for index in pool.in_progress())
            for number in numbers[:_MOST_NAMED]:
                interrupt.add_note(f"In progress: {plan.runs[number - 1]}")
            if len(numbers) > _MOST_NAMED:
                interrupt.add_note(f"In progress: {len(numbers) - _MOST_NAMED} more")
            if folder:
                folder.note_interrupted(numbers)
            raise
    return rows


def _notes_on(rows: Sweep) -> Iterator[str]:
    if len(versions := sorted({row["version"] for row in rows})) > 1:
        yield f"These runs were made by several versions: {', '.join(versions)}."
    flows = {row["instance"]: row["exact_value"] for row in rows if row["status"] == OK}
    if empty := list(flows.values()).count("0"):
        yield (
            f"In {empty:,} of the {len(flows):,} instances no path leads from the source to the "
            "sink, so the flow is 0. Those runs are counted like the others."
        )
