"""Luby's maximal independent set, in phases of two rounds.

Each undecided vertex draws a number. One whose number is below all its undecided neighbours' joins
the set, and those neighbours stay out. On average a phase settles at least half of the open links.
"""

from collections.abc import Iterable

from distflow.protocol.base import RoundProtocol
from distflow.protocol.checks import Check, FinishedRun
from distflow.protocol.drawing import Drawing

#: Links outlast log₂ m phases and this many more with a probability of at most 2⁻³⁰.
_SPARE_PHASES = 30


class Luby(RoundProtocol):
    #: None while it is undecided.
    in_set: bool | None = None
    number = 0.0
    is_least = False
    _drawing = Drawing(text="number", role=lambda v: {True: "in", False: "out"}.get(v.in_set))

    def on_round(self) -> None:
        if self.round % 2:
            self.number, self.is_least = self.random.random(), True
            self.send_all("draw", self.number)
        elif self.is_least:
            self.in_set = True
            self.send_all("joined")
            self.halt()

    def on_draw(self, port: int, number: float) -> None:
        if number <= self.number:
            self.is_least = False

    def on_joined(self, port: int) -> None:
        if self.in_set is None:
            self.in_set = False
            self.halt()

    def output(self) -> bool | None:
        return self.in_set

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        chosen = run.outputs
        has_chosen_neighbour = [any(chosen[w] for w in run.neighbours(v)) for v in range(run.n)]
        live = [v for v in range(run.n) if v not in run.crashed]
        adjacent = sum(bool(chosen[v]) and has_chosen_neighbour[v] for v in live)
        uncovered = sum(not chosen[v] and not has_chosen_neighbour[v] for v in live)
        yield Check.equal("members beside a member", adjacent, 0)
        yield Check.equal("vertices that could still join", uncovered, 0)
        phases = run.links.bit_length() + _SPARE_PHASES + 1
        yield Check.at_most("rounds", run.rounds or 0, 2 * phases + 1)
