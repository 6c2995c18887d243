"""A sweep from start to finish."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distflow.running.verdict import ERROR, OK
from distflow.studies.fits import USUAL, Fit, Ratio, disagreements, fit_all, ratios
from distflow.studies.sweeps.cluster import on_dask
from distflow.studies.sweeps.folder import Folder, SweepFolder, claim_folder
from distflow.studies.sweeps.plan import Case, Design, cases_of, choose_view, refuse_bad_input
from distflow.studies.sweeps.rows import parameters_of
from distflow.studies.sweeps.workers import Rows, SweepInterrupt, on_this_machine
from distflow.studies.view import View, refuse_unmeasured
from distflow.support.display import Displayed, views
from distflow.support.errors import InputError, whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class UnverifiedResumeWarning(UserWarning):
    """Stored runs were kept although their protocol's code may have changed."""


class Sweep(Displayed, list[dict[str, Any]]):
    """A list with one flat record for each run, as `pandas.DataFrame` takes it."""

    #: With several protocols, the one that the others are held against.
    baseline: str | None = None
    #: What the readers assumed, and what was left unchecked.
    notes: tuple[str, ...] = ()
    #: What is varied, and what is fitted against what.
    view: View = USUAL

    @property
    def failures(self) -> list[dict[str, Any]]:
        return [row for row in self if row["status"] != OK]

    @property
    def ok(self) -> bool:
        return not self.failures and not self.disagreements

    @property
    def disagreements(self) -> list[str]:
        """Paired runs whose flows have different values."""
        return list(disagreements(self, self.baseline, self.view.varied)) if self.baseline else []

    @property
    def ratios(self) -> list[Ratio]:
        return list(ratios(self, self.baseline, self.view.varied)) if self.baseline else []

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


def _notes_on(rows: Sweep) -> Iterator[str]:
    if len(versions := sorted({row["version"] for row in rows})) > 1:
        yield f"These runs were made by several versions: {', '.join(versions)}."
    flows = {row["instance"]: row["exact_value"] for row in rows if row["status"] == OK}
    if empty := list(flows.values()).count("0"):
        yield (
            f"In {empty:,} of the {len(flows):,} instances no path leads from the source to the "
            "sink, so the flow is 0. Those runs are counted like the others."
        )


def run_sweep(
    design: Design,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None],
    report: Callable[[Folder, Sweep], None],
) -> Sweep:
    """Run what `out` does not hold yet. `report` is called while that folder is still locked."""
    view, cases = choose_view(design), cases_of(design)
    refuse_bad_input(cases)
    if workers is not None:
        whole_number("workers", workers, 1)
    with ExitStack() as stack:
        folder = None if out is None else stack.enter_context(claim_folder(out, design, cases))
        unverified = folder.unverified if folder else ()
        for sentence in unverified:
            warnings.warn(sentence, UnverifiedResumeWarning, stacklevel=3)
        result = run_cases(cases, folder, workers, scheduler, progress)
        result.baseline, result.notes = design.baseline, design.notes + unverified
        result.view = view
        result.notes += tuple(_notes_on(result))
        if folder:
            report(folder, result)
    try:
        refuse_unmeasured(view, result)
    except InputError as error:
        if out is not None:
            raise InputError(f"{error} (the runs are kept in {out})") from None
        # An error would lose the runs.
        warnings.warn(str(error), stacklevel=3)
    return result


def run_cases(
    cases: Sequence[Case],
    folder: SweepFolder | None,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None],
) -> Sweep:
    rows = dict(folder.stored_rows) if folder else {}
    # An error may have been the machine's, so those runs get another try.
    to_do = [case for case in cases if rows.get(case.number, {}).get("status", ERROR) == ERROR]
    progress(len(cases) - len(to_do), len(cases))
    # A run that failed or was interrupted may never end, and must not hold up the others again.
    # Of the rest, long runs start first, so that the last core to finish is not far behind.
    suspects = rows.keys() | (folder.interrupted_runs() if folder else ())
    to_do.sort(key=lambda case: (case.number in suspects, -case.size))
    finished = on_dask(to_do, scheduler) if scheduler and to_do else on_this_machine(to_do, workers)
    with _closing_on_interrupt(finished, folder):
        for done, row in enumerate(finished, len(cases) - len(to_do) + 1):
            rows[row["run"]] = row
            if folder:
                folder.journal.append(row)
            progress(done, len(cases))
    # A stored row lacks the column of any option that was added after it.
    return Sweep(_same_columns([parameters_of(case) | rows[case.number] for case in cases]))


@contextmanager
def _closing_on_interrupt(finished: Rows, folder: SweepFolder | None) -> Iterator[None]:
    try:
        with closing(finished):
            try:
                yield
            except KeyboardInterrupt as interrupt:
                # It may have come between two rows, and only their source knows what is under way.
                finished.throw(interrupt)
    except SweepInterrupt as interrupt:
        if folder:
            folder.note_interrupted(case.number for case in interrupt.cases)
        raise


def _same_columns(rows: Sequence[Mapping[str, Any]]) -> Iterable[dict[str, Any]]:
    widest_first = sorted(rows, key=len, reverse=True)
    columns = dict.fromkeys(column for row in widest_first for column in row)
    return ({column: row.get(column) for column in columns} for row in rows)
