"""A sweep from start to finish."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distflow.graph.network import Network
from distflow.pool.cluster import ClusterPool
from distflow.pool.processes import ProcessPool, cores
from distflow.pool.tasks import Lost, Pool, Shared
from distflow.running.verdict import ERROR, OK
from distflow.studies.fits import USUAL, Fit, Ratio, disagreements, fit_all, ratios
from distflow.studies.sweeps.axes import own_options
from distflow.studies.sweeps.folder import Folder, SweepFolder, claim_folder
from distflow.studies.sweeps.plan import Case, Design, cases_of, choose_view, refuse_bad_input
from distflow.studies.sweeps.rows import error_row, parameters_of, run_case
from distflow.studies.view import View, refuse_unmeasured
from distflow.support.display import Displayed, views
from distflow.support.errors import InputError, whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


_MOST_NAMED = 20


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
        result = run_cases(cases, folder, workers, scheduler, progress, design.time_limit)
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
    time_limit: float | None = None,
) -> Sweep:
    rows = dict(folder.stored_rows) if folder else {}
    # An error may have been the machine's, so those runs get another try.
    to_do = [case for case in cases if rows.get(case.number, {}).get("status", ERROR) == ERROR]
    progress(len(cases) - len(to_do), len(cases))
    # A run that failed or was interrupted may never end, and must not hold up the others again.
    # Of the rest, long runs start first, so that the last core to finish is not far behind.
    suspects = rows.keys() | (folder.interrupted_runs() if folder else ())
    to_do.sort(key=lambda case: (case.number in suspects, -case.size))
    with closing(open_pool(workers, scheduler if to_do else None, time_limit)) as pool:
        try:
            outcomes = pool.map(run_case, to_do, _shared)
            for done, (index, outcome) in enumerate(outcomes, len(cases) - len(to_do) + 1):
                case = to_do[index]
                row = error_row(case, outcome.reason) if isinstance(outcome, Lost) else outcome
                rows[case.number] = row
                if folder:
                    folder.journal.append(row)
                progress(done, len(cases))
        except KeyboardInterrupt as interrupt:
            numbers = sorted(to_do[index].number for index in pool.in_progress())
            for number in numbers[:_MOST_NAMED]:
                interrupt.add_note(f"In progress: {cases[number - 1]}")
            if len(numbers) > _MOST_NAMED:
                interrupt.add_note(f"In progress: {len(numbers) - _MOST_NAMED} more")
            if folder:
                folder.note_interrupted(numbers)
            raise
    # A stored row lacks the column of any option that was added after it.
    return Sweep(_same_columns([parameters_of(case) | rows[case.number] for case in cases]))


def open_pool(workers: int | None, scheduler: str | None, time_limit: float | None) -> Pool:
    if scheduler:
        return ClusterPool(scheduler, time_limit)
    return ProcessPool(workers or cores(), time_limit)


def _shared(case: Case) -> Iterator[Shared]:
    if case.code:
        own = {"protocol": case.settings.protocol, **own_options(case.settings)}
        name = " with ".join(f"{key} {choice}" for key, choice in own.items())
        yield Shared(name, (*own.values(), case.code), case.code)
    if isinstance(case.origin, Network):
        yield Shared(case.name, (case.origin,))


def _same_columns(rows: Sequence[Mapping[str, Any]]) -> Iterable[dict[str, Any]]:
    widest_first = sorted(rows, key=len, reverse=True)
    columns = dict.fromkeys(column for row in widest_first for column in row)
    return ({column: row.get(column) for column in columns} for row in rows)
