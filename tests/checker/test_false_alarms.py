"""Correct protocols in ordinary Python, which a search must not call nondeterministic."""

import dataclasses
from typing import NamedTuple

import attrs
import pytest

import distflow


class Named(NamedTuple):
    number: int


@dataclasses.dataclass(frozen=True)
class Frozen:
    number: int


@attrs.frozen
class Slotted:
    number: int


@pytest.mark.parametrize("wrap", [Named, Frozen, Slotted, lambda number: frozenset({number})])
@pytest.mark.parametrize("reduce", [True, False])
def test_a_value_that_is_sent_and_comes_back(wrap, reduce):
    class Ballots(distflow.EventProtocol):
        ends_when_quiet = True

        def on_start(self):
            self.own, self.back = wrap(self.vertex.id), []
            self.send_all("ballot", self.own)

        def on_ballot(self, port, ballot):
            self.send(port, "back", ballot)

        def on_back(self, port, ballot):
            self.back.append(ballot)

    path = distflow.generate("path", 3)
    assert distflow.explore(path, protocol=Ballots, exhaustive=True, reduce=reduce).ok


def test_variables_that_are_first_set_out_of_their_order_in_the_code():
    class Sum(distflow.EventProtocol):
        async def run(self):
            if not self.vertex.is_root:
                return self.send(0, "part", 1)
            total = 0
            for port in self.ports:
                if port:
                    late = total
                    total += late
                message = await self.receive("part")
                total += message.values[0]
            return total

    star = [(0, 1), (0, 2), (0, 3), (0, 4)]
    assert distflow.explore(star, protocol=Sum, exhaustive=True, reduce=False).ok


class Counts(distflow.EventProtocol):
    ends_when_quiet = True
    got = 0

    def on_start(self):
        self.send_all("word")

    def on_word(self, port):
        self.got += 1


@pytest.mark.parametrize("how", [{"exhaustive": True}, {"runs": 20}])
def test_an_invariant_that_breaks_in_one_schedule_is_reported_with_its_replay(how):
    class Typo(Counts):
        @classmethod
        def invariant(cls, now):
            return now.nope if now.states[0].got == 2 else None

    with pytest.raises(distflow.InputError, match=r"vertex '0', time .* itself has an error"):
        distflow.explore([(0, 1)], protocol=Typo, duplicates=1, **how)
