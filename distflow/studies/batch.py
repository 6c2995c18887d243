"""The batch runner, which makes the runs of sweeps and claims.

It makes each distinct run once, in worker processes or on a cluster. With a journal it keeps each
run as it ends, and skips those that an earlier command has kept.
"""

import os
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from operator import attrgetter, methodcaller
from typing import Any

import attrs

from distflow.graph.network import Network
from distflow.pool.cluster import ClusterPool
from distflow.pool.processes import ProcessPool, cores
from distflow.pool.tasks import Lost, Pool, Shared
from distflow.running.verdict import ERROR, OK
from distflow.studies.journal import Journal, Record
from distflow.studies.rows import SweepRun, error_row, measured_row
from distflow.support.errors import InputError, quoted, whole_number
from distflow.usercode.identity import UserCode, combined, identify

_MOST_NAMED = 20
#: The cells that every version of distflow fills in alike. Others may have been corrected.
_OF_ANY_VERSION = ("instance", "exact_value", "rounds", "time", "messages")


@attrs.frozen
class Task:
    """One run that a worker is to make. Its record is the run's row."""

    #: Two tasks with one key give one record, so only the first is performed.
    key: Hashable
    run: SweepRun
    #: In seconds.
    time_limit: float | None

    def perform(self) -> Record:
        """Make the run, and return its record."""
        return measured_row(self.run)

    def lost(self, reason: str) -> Record:
        """Return the record of a run whose process died, or was killed at the time limit."""
        return error_row(self.run, reason)


class CodeOfRuns:
    """Finds and hashes the user's code that runs call, once for each piece of it."""

    def __init__(self) -> None:
        self._found: dict[Hashable, tuple[UserCode, object]] = {}

    def named(self, run: SweepRun, even_if_unused: bool = False) -> dict[str, UserCode]:
        """Return each piece of the user's code that a run calls, by its name in a manifest."""
        own = run.own_code(even_if_unused)
        return {name: self._identified(choice) for name, choice in own.items()}

    def shared_by(self, run: SweepRun) -> Iterator[Shared]:
        """Yield the code and the network of a run, which a worker needs to be sent only once."""
        if own := run.own_code(even_if_unused=True):
            code = combined([*map(self._identified, own.values())])
            yield Shared(" with ".join(own), tuple(own.values()), code)
        if isinstance(run.base.source, Network):
            yield Shared(run.name, (run.base.source,))

    def _identified(self, choice: Any) -> UserCode:
        """Return the hash and the modules of one piece of the user's code."""
        # Holding the choice keeps its object's address from being used again.
        if (key := (str(choice), choice.path, id(choice.given))) not in self._found:
            self._found[key] = identify(choice), choice
        return self._found[key][0]


def open_pool(workers: int | None, scheduler: str | os.PathLike[str] | None) -> Pool:
    """Connect to the cluster, or else make a pool of so many processes, by default one a core."""
    return ClusterPool(os.fspath(scheduler)) if scheduler else ProcessPool(workers or cores())


@attrs.define(slots=False)
class Batch:
    """Makes the runs of one command, in local processes or on a cluster. Use it only once."""

    #: It is called with the number of runs that are done, and the number known so far.
    progress: Callable[[int, int], None]
    workers: int | None
    #: The address or the scheduler file of a Dask cluster.
    scheduler: str | os.PathLike[str] | None
    #: By key, the record of each task that is done.
    records: dict[Hashable, Record] = attrs.field(init=False, factory=dict)
    code: CodeOfRuns = attrs.field(init=False, factory=CodeOfRuns)
    _opened: ExitStack = attrs.field(init=False, factory=ExitStack)

    def __attrs_post_init__(self) -> None:
        """Check the number of workers and the scheduler's address."""
        if self.workers is not None:
            self.workers = whole_number("workers", self.workers, 1)
        if not isinstance(self.scheduler, str | os.PathLike | None):
            raise InputError("scheduler must be an address, or a path to a scheduler file")

    def run(
        self,
        tasks: Sequence[Task],
        journal: Journal | None,
        on_done: Callable[[Task], Iterable[Task]] = lambda _: (),
    ) -> None:
        """Perform the tasks in order, and put their records into `records`.

        `on_done` is called once for each key, as soon as it has a record, and may add more tasks.
        """
        stored = journal.records if journal else {}
        # An error may have been the machine's, so a run that one cut short gets another try.
        kept = {key: row for key, row in stored.items() if row["status"] != ERROR or "n" in row}
        # A run that failed or was interrupted may never end, and must not hold up the others again.
        suspects = {*map(str, stored), *(journal.interrupted_runs() if journal else ())}
        to_do: list[Task] = []
        seen: set[Hashable] = set()

        def add(new: Iterable[Task]) -> None:
            waiting = deque(sorted(new, key=lambda task: str(task.key) in suspects))
            while waiting:
                if (task := waiting.popleft()).key in seen:
                    continue
                seen.add(task.key)
                if task.key in kept:
                    self.records[task.key] = kept[task.key]
                    waiting += on_done(task)
                else:
                    to_do.append(task)
            self.progress(len(self.records), len(seen))

        for task in tasks:
            # The code is read now, so that an edit during the batch changes none of its runs.
            self.code.named(task.run, even_if_unused=True)
        with self._opened:
            if journal:
                self._refuse_stale([task for task in tasks if task.key in kept], journal)
            add(tasks)
            pool = self._pool if to_do else Pool()
            try:
                for task, record in self._performed(to_do):
                    if isinstance(record, Lost):
                        record = task.lost(record.reason)
                    self.records[task.key] = record
                    if journal:
                        journal.append(record)
                    add(on_done(task))
            except KeyboardInterrupt as interrupt:
                running = [to_do[at] for at in sorted(pool.in_progress())]
                for task in running[:_MOST_NAMED]:
                    interrupt.add_note(f"In progress: {task.run}")
                if len(running) > _MOST_NAMED:
                    interrupt.add_note(f"In progress: {len(running) - _MOST_NAMED} more")
                if journal:
                    journal.note_interrupted(task.key for task in running)
                raise

    @cached_property
    def _pool(self) -> Pool:
        """The processes or the cluster that make the runs, opened when they are first needed."""
        return self._opened.enter_context(closing(open_pool(self.workers, self.scheduler)))

    def _performed(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Record | Lost]]:
        """Yield each task as it ends, with its record. No pool is opened if there is no task."""
        if tasks:
            sharing, limits = lambda task: self.code.shared_by(task.run), attrgetter("time_limit")
            for index, record in self._pool.map(methodcaller("perform"), tasks, sharing, limits):
                yield tasks[index], record

    def _refuse_stale(self, finished: Sequence[Task], journal: Journal) -> None:
        """Repeat the smallest stored run of each piece of the user's code, and refuse any change.

        The code's hash does not cover what it reads, such as a data file or a library.
        """
        smallest: dict[tuple[str, ...], Task] = {}
        for task in sorted(finished, key=lambda task: task.run.size):
            if journal.records[task.key]["status"] == OK and (own := (*task.run.own_code(),)):
                smallest.setdefault(own, task)
        for task, now in self._performed([*smallest.values()]):
            before = journal.records[task.key]
            if not isinstance(now, Lost) and (cell := _changed_cell(before, now)):
                raise InputError(
                    f"{journal.path.parent}: {task.run} was repeated, and its {cell} is now "
                    f"{quoted(now.get(cell))}, not {quoted(before[cell])}. Something that your "
                    "code reads, such as a data file, has changed; choose a new folder"
                )


def _changed_cell(before: Record, now: Record) -> str | None:
    """Return the first column in which a repeated run differs from its stored record, if any."""
    # The engine that `auto` picks may depend on the machine, and decides what is measured.
    is_alike = all(before.get(cell) == now[cell] for cell in ("version", "engine"))
    shared = (cell for cell in before if cell != "run" and not isinstance(before[cell], dict))
    cells = (cell for cell in shared if is_alike or cell in _OF_ANY_VERSION)
    return next((cell for cell in cells if repr(before[cell]) != repr(now.get(cell))), None)
