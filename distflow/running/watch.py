"""Watching, through a run, the state that a user's code shares among the vertices."""

import warnings
from inspect import isclass, isfunction
from typing import Self

from distflow.kernel.observer import Monitor
from distflow.running.job import Job
from distflow.usercode.shared_state import SharedState


def shared_state_of(job: Job, **data: object) -> SharedState:
    """Begin to watch all that a job's own code can reach, and any further `data`."""
    own = {key: choice.load() for key, choice in job.settings.own_code().items()}
    classes = [own.pop(key) for key in ("protocol", "synchronizer", "liar") if key in own]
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
        """Compare the shared data once more, and warn of whatever could make another run differ."""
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
        """Raise if a class attribute has changed, and then ask the monitor whether to go on."""
        if self._shared is not None and self._shared.compare_quickly():
            self._shared.refuse_changed_class_attributes()
        return self._monitor.keep_going(rounds, messages)
