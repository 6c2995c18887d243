"""Watching, through a run, the state that a user's code shares among the vertices."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import isfunction

from distflow.kernel.nodes import measured_after
from distflow.kernel.observer import Monitor
from distflow.running.job import Job
from distflow.usercode.shared_state import SharedState


def shared_state_of(job: Job, **data: object) -> SharedState:
    own = {key: choice.load() for key, choice in job.settings.own_code().items()}
    classes = [own.pop(key) for key in ("protocol", "synchronizer") if key in own]
    # An adversary may keep state of its own, so only its code is followed.
    code = {key: each if isfunction(each) else type(each) for key, each in own.items()}
    return SharedState(classes, code | data)


class UnrepeatableWarning(UserWarning):
    """A user's code depends on something that is no part of its run."""


@contextmanager
def watching_shared_state(job: Job, monitor: Monitor) -> Iterator[Monitor]:
    """A class attribute that changes is an error. Anything else is a warning, at the run's end."""
    if not job.settings.own_code():
        yield monitor
        return
    shared = shared_state_of(job)
    try:
        yield _Watch(shared, monitor, job.settings.measures_every_step)
        shared.check_class_attributes()
    finally:
        # A failure that cannot be repeated needs the warning most.
        for cause in shared.causes_of_change():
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
