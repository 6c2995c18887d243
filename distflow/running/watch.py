"""Watching, through a run, the state that a user's code shares among the vertices."""

import warnings
from inspect import isclass, isfunction
from typing import Any, Self

from distflow.kernel.observer import InvariantWatch, Monitor
from distflow.running.job import Job
from distflow.support.errors import InputError
from distflow.usercode.shared_state import SharedState
from distflow.usercode.walk import Fingerprinter


def shared_state_of(job: Job, **data: object) -> SharedState:
    own = {key: choice.load() for key, choice in job.settings.own_code().items()}
    classes = [own.pop(key) for key in ("protocol", "synchronizer") if key in own]
    # An adversary may keep state of its own, so only its code is followed.
    code = {
        key: each if isfunction(each) or isclass(each) else type(each) for key, each in own.items()
    }
    return SharedState(classes, code | data)


class UnrepeatableWarning(UserWarning):
    """A user's code depends on something that is no part of its run."""


class SharedDataWatch(Monitor):
    """Look for writes to data outside the vertices, each time that an engine reports progress.

    Use it as a context manager round a run. A class attribute that changes raises
    `SimulationError`. Whatever else could make another run differ is issued as a warning.
    """

    def __init__(self, job: Job, monitor: Monitor) -> None:
        self._shared = shared_state_of(job) if job.settings.own_code() else None
        self._monitor = monitor
        #: What the user's code did that may give another result in another run.
        self.unrepeatable: tuple[str, ...] = ()
        #: A sentence on the shared data that the vertices wrote to, if they did.
        self.breach: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if self._shared is None:
            return
        self._shared.compare()
        # A failure that cannot be repeated needs the warning most.
        self.unrepeatable = (*self._shared.causes_of_variation(),)
        self.breach = self._shared.breach()
        for cause in self.unrepeatable:
            text = f"another run may give another result, because the code {cause}"
            warnings.warn(text, UnrepeatableWarning, stacklevel=1)
        if error is None:
            self._shared.refuse_changed_class_attributes()

    def keep_going(self, rounds: int, messages: int) -> bool:
        if self._shared is not None and self._shared.compare_quickly():
            self._shared.refuse_changed_class_attributes()
        return self._monitor.keep_going(rounds, messages)


class UnorderedWatch(InvariantWatch):
    """For a search, which meets states in the order of no one run, and each of them only once."""

    def __init__(self, job: Job, shared: SharedState) -> None:
        judges = job.judges()
        super().__init__(job.protocol, judges, job.local_inputs, job.names)
        self._shared, self._walk = shared, Fingerprinter()
        self._added = judges[0] if job.settings.adds("invariant") else None
        self._at_first = self._walk.of(self._added)

    def check(self, *arguments: Any) -> None:
        try:
            super().check(*arguments)
        finally:
            # Even a failure is not to be trusted if it rests on another run's states.
            if self._added is not None:
                self._refuse_state()

    def _refuse_state(self) -> None:
        if self._shared.compare_quickly():
            self._shared.check_all()
        if self._walk.of(self._added) != self._at_first or self._walk.unreadable:
            raise InputError(
                f"the invariant of {type(self._added).__name__} keeps state, but a search of all "
                "orders does not meet states in the order of a run. Let it read only `now`, or "
                "sample the schedules instead"
            )
