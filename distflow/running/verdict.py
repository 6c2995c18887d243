"""The verdict of a run, a search or a claim, from which `ok` and the exit status follow."""

from collections.abc import Iterable
from pathlib import Path
from typing import Self

import attrs

from distflow.graph.network import Network
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.support.errors import InputError, SimulationError, is_undecided

HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"
OK, UNPROVED, AT_LIMIT, BLOCKED = "ok", "unproved", "at-limit", "blocked"
FAILED_CHECK, ERROR, INTERRUPTED = "failed-check", "error", "interrupted"
#: Each status with its outcome, from the least grave to the gravest.
_OUTCOMES = {
    OK: HOLDS,
    UNPROVED: UNDECIDED,
    AT_LIMIT: UNDECIDED,
    BLOCKED: UNDECIDED,
    FAILED_CHECK: FAILS,
    ERROR: FAILS,
    INTERRUPTED: UNDECIDED,
}
#: The kinds of a run that passed its protocol's own limit, and of one that disagrees with another.
ENDLESS, DIFFERS = "endless", "differs from sync mode"


@attrs.frozen(repr=False)
class Verdict:
    """Whether something holds, fails or is undecided, with the reason and the run that shows it."""

    status: str = OK
    #: What sort of thing went wrong, such as a check's name. It stays while a failure is shrunk.
    kind: str = ""
    reason: str = ""
    #: The run that shows it.
    spec: RunSpec | None = attrs.field(default=None, eq=False)
    #: What was tried.
    covered: str = attrs.field(default="", kw_only=True)
    #: The events that lead to it, where a search chose them.
    steps: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    #: The command that runs its scenario, if one was written.
    saved: str | None = attrs.field(default=None, kw_only=True)

    @classmethod
    def of_error(cls, error: SimulationError, spec: RunSpec | None = None) -> Self:
        """Return the verdict of a run that raised an error.

        An error in a check says nothing about the protocol, so that one is raised as an InputError.
        """
        if error.broken_method:
            raise InputError(str(error)) from error
        status = AT_LIMIT if is_undecided(error) else ERROR
        return cls(status, error.kind, error.description, spec)

    @property
    def outcome(self) -> str:
        """One of "holds", "fails" and "undecided"."""
        return _OUTCOMES[self.status]

    @property
    def holds(self) -> bool:
        return self.outcome == HOLDS

    @property
    def fails(self) -> bool:
        return self.outcome == FAILS

    @property
    def replay(self) -> str | None:
        """The command that repeats the run, from its saved scenario if there is one."""
        return self.saved or (self.spec.command() if self.spec else None)

    @property
    def message(self) -> str:
        """The same text as `reason`."""
        return self.reason

    @property
    def network(self) -> Network:
        """The network of the run that shows it."""
        assert self.spec is not None
        return self.spec.network

    @property
    def settings(self) -> Settings:
        """The settings of the run that shows it."""
        assert self.spec is not None
        return self.spec.settings

    def if_it_must_end(self) -> Self:
        """Turn a run that is blocked, or passed its protocol's own `round_limit`, into a failure.

        A run that reached the caller's limit, or one of distflow's own, stays undecided.
        """
        cannot_end = self.status in (AT_LIMIT, BLOCKED) and self.kind in (BLOCKED, ENDLESS)
        return attrs.evolve(self, status=ERROR) if cannot_end else self

    def saved_to(self, path: Path) -> Self:
        """Write the run as a scenario, and return a verdict whose `replay` names that file."""
        assert self.spec is not None
        command = ["run"]
        if self.kind == DIFFERS:
            command = ["compare", "--synchronizer", self.settings.synchronizer, "--seeds", "1"]
        line = self.spec.write(path, f"A failure: {self.kind}", self.reason, *command)
        return attrs.evolve(self, saved=line)

    def __repr__(self) -> str:
        lines = [f"{self.outcome}: {self.reason}" if self.reason else self.outcome]
        lines += (f"{place:4}. {step}" for place, step in enumerate(self.steps, 1))
        if self.covered:
            lines.append(f"Covered: {self.covered}")
        if not self.holds and self.replay:
            lines.append(f"Replay: {self.replay}")
        return "\n".join(lines)


def gravest(verdicts: Iterable[Verdict]) -> Verdict:
    """Return the first verdict with the most serious status. With no verdicts, it holds."""
    return max(verdicts, key=lambda verdict: [*_OUTCOMES].index(verdict.status), default=Verdict())


class Judged:
    """The base of results that have a `verdict`. It gives them `ok` and a readable `repr`."""

    __slots__ = ()

    @property
    def verdict(self) -> Verdict:
        """Whether the result holds, fails or is undecided. Each subclass defines it."""
        raise NotImplementedError

    @property
    def ok(self) -> bool:
        """Whether the verdict holds, and so neither fails nor is undecided."""
        return self.verdict.holds

    def __repr__(self) -> str:
        """Put any bad verdict first, since a failed `assert found.ok` shows this text."""
        return self._outline() if self.ok else f"{self.verdict}\n{self._outline()}"

    def _outline(self) -> str:
        """Show the record's fields, as attrs would."""
        kind: type = type(self)
        if not attrs.has(kind):
            return super().__repr__()
        shown = (f"{f.name}={getattr(self, f.name)!r}" for f in attrs.fields(kind) if f.repr)
        return f"{kind.__name__}({', '.join(shown)})"
