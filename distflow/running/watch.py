"""Watching, through a run, the state that a user's code shares among the vertices."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import isclass, isfunction
from typing import Any

from distflow.kernel.nodes import measured_after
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


@contextmanager
def watching_shared_state(job: Job, monitor: Monitor, causes: list[str]) -> Iterator[Monitor]:
    """A class attribute that changes is an error. Anything else is a warning, and in `causes`."""
    if not job.settings.own_code():
        yield monitor
        return
    shared = shared_state_of(job)
    try:
        yield _Watch(shared, monitor, job.settings.measures_every_step)
        shared.check_class_attributes()
    finally:
        # A failure that cannot be repeated needs the warning most.
        causes += shared.causes_of_change()
        for cause in causes:
            text = f"another run may give another result, because the code {cause}"
            warnings.warn(text, UnrepeatableWarning, stacklevel=1)


class _Watch(Monitor):
    """It looks at the classes now and then, as the engine reports to the monitor that it wraps."""

    def __init__(self, shared: SharedState, monitor: Monitor, every_step: bool) -> None:
        self._shared, self._monitor, self._every_step = shared, monitor, every_step
        self._calls, self._look_at = 0, 1

    def keep_going(self, rounds: int, messages: int) -> bool:
        self._calls += 1
        if self._every_step or self._calls == self._look_at:
            self._look_at = measured_after(self._calls)
            self._shared.check_class_attributes()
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
        self._shared.check_all()
        if self._walk.of(self._added) != self._at_first or self._walk.unreadable:
            raise InputError(
                f"the invariant of {type(self._added).__name__} keeps state, but a search of all "
                "orders does not meet states in the order of a run. Let it read only `now`, or "
                "sample the schedules instead"
            )
