"""The search and `linearizable` against naive oracles. benchmarks/search.py tries more seeds."""

import itertools
import operator
import random
from collections import Counter

import pytest
from oracles.trials import FAMILIES, DiffersError, trial

import distflow
from distflow.checker.local_states import LocalStates

PAIR = [(0, 1)]
#: Small protocols of each family. Most of the later seeds have shown a fault.
SEEDS = {
    "coins": (4, 5, 6, 8, 172),
    "retries": (0, 1, 2),
    "rounds": (0, 1, 2),
    "endless rounds": (0,),
    "faults in rounds": (0, 1, 2, 3),
    "links in rounds": (0, 3, 9),
    "all faults in endless rounds": (1,),
    "sampled means": (0,),
    "restarts": (2, 4, 5, 7),
    "twins": (0, 5, 8),
    "clients": (31, 39, 48),
    "orders": (0, 1, 16, 17),
    "timers": (0, 1, 16, 91),
    "ties": (5, 15, 18, 55, 76, 91),
    "timers and clients": (2, 3, 254),
    "timers and faults": (0, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_search_agrees_with_a_naive_one(family):
    outcomes = [trial(family, seed) for seed in SEEDS[family]]
    assert "too large" not in outcomes
    assert any(outcome.startswith("agrees") for outcome in outcomes)


def test_a_timeout_of_one_does_not_beat_a_message():
    class Patient(distflow.EventProtocol):
        def on_start(self):
            self.halt()
            self.send_all("here")
            self.timer = self.set_timer(1, "give_up")

        def on_here(self, port):
            self.cancel_timer(self.timer)

        def on_give_up(self, port):
            raise ValueError

    assert distflow.explore(PAIR, protocol=Patient, exhaustive=True).ok


def test_a_vertex_can_crash_within_the_last_step_of_a_run():
    class Decides(distflow.EventProtocol):
        def on_start(self):
            self.halt()
            self.vertex.is_root and self.send(0, "go")

        def on_go(self, port):
            self.send(distflow.CLIENT, "decide")

        @classmethod
        def checks(cls, run):
            yield distflow.Check.equal("lost", bool(run.history) and 1 in run.crashed, False)

    found = distflow.explore(PAIR, protocol=Decides, exhaustive=True, crashes=1)
    assert (found.verdict.kind, "does not show" in found.verdict.reason) == ("lost", False)


def test_a_vertex_is_still_down_if_the_goal_is_reached_just_before_it_restarts():
    class Rings(distflow.EventProtocol):
        def on_start(self):
            self.has_rung = False
            self.set_timer(1, "ring")

        def on_ring(self, port):
            self.has_rung = True

        def output(self):
            return self.has_rung

        @classmethod
        def goal(cls, now):
            return now.states[0].has_rung

    result = distflow.run(PAIR, protocol=Rings, crash=["1@0.5..1"])
    assert (result.ok, result.outputs, result.faults.restarts) == (True, {0: True, 1: None}, 0)


def test_a_liar_reads_a_message_to_itself_in_the_next_round():
    class Liar(distflow.RoundProtocol):
        def on_round(self):
            self.round == 5 and self.send(distflow.SELF, "own")

        def on_own(self, port):
            self.send(0, "read", self.round)

    class Listens(distflow.RoundProtocol):
        def on_read(self, port, when):
            self.when, self.halted = when, True

        def output(self):
            return self.when

    result = distflow.run(PAIR, protocol=Listens, liar=Liar, byzantine=["0"], mode="sync")
    assert result.outputs[1] == 6


ROUND_OF = operator.attrgetter("round")


@pytest.mark.parametrize(
    "clock",
    [
        lambda self: self.round,
        lambda self: vars(self)["round"],
        lambda self: ROUND_OF(self),
        lambda self, name="round": getattr(self, name),
        lambda self: int("{0.round}".format(self)),  # noqa: UP030, UP032
    ],
)
def test_the_round_is_part_of_a_state_however_the_code_reads_it(clock):
    class Waits(distflow.RoundProtocol):
        def on_round(self):
            self.coin = self.random.randrange(2)
            self.halted = clock(self) == 4

    found = distflow.explore(PAIR, protocol=Waits, exhaustive=True)
    assert (found.ok, found.counts["rounds"].most) == (True, 4)


def test_the_plans_that_look_at_an_order_would_notice_a_wrong_merge(monkeypatch):
    monkeypatch.setattr(LocalStates, "variants_agree", lambda *_: True)
    with pytest.raises(DiffersError):
        [trial("orders", seed) for seed in SEEDS["orders"]]


def register(state, kind, *values):
    if kind == "swap_if":
        return (values[1], True) if state == values[0] else (state, False)
    return (values[0], None) if kind == "write" else (state, state)


def queue(state, kind, *values):
    """It changes its state in place."""
    if kind == "put":
        return state, state.append(values[0])
    return state, state.pop(0) if state else None


def random_call(rng, apply):
    """A kind, its values, and a result that it might give."""
    one, other = rng.randrange(2), rng.randrange(3)
    if apply is queue:
        return rng.choice([("put", (one,), None), ("take", (), rng.choice([None, 0, 1]))])
    return rng.choice(
        [("write", (one,), None), ("read", (), one), ("swap_if", (one, other), other > 0)]
    )


def random_operations(rng, apply):
    count = rng.randint(1, 5)
    places = rng.sample(range(2 * count), 2 * count)
    if rng.random() < 0.5:
        # Then few of them overlap.
        places.sort(key=lambda place: place + 3 * rng.random())
    spans = [sorted(places[at : at + 2]) for at in range(0, 2 * count, 2)]
    operations = []
    for vertex, (began, ended) in enumerate(rng.sample(spans, count)):
        kind, values, result = random_call(rng, apply)
        if rng.random() < 0.25:
            result = ended = None
        operations.append(distflow.Operation(vertex, kind, values, result, began, ended))
    return operations


def explains(order, state, apply):
    for earlier, later in itertools.combinations(order, 2):
        if later.ended is not None and later.ended < earlier.began:
            return False
    for each in order:
        state, result = apply(state, each.kind, *each.values)
        if each.ended is not None and result != each.result:
            return False
    return True


def some_order_explains(operations, initial, apply):
    answered = {each for each in operations if each.ended is not None}
    return any(
        answered <= {*order} and explains(order, initial(), apply)
        for count in range(len(answered), len(operations) + 1)
        for order in itertools.permutations(operations, count)
    )


@pytest.mark.parametrize(("initial", "apply"), [(int, register), (list, queue)])
def test_linearizable_agrees_with_trying_every_order(initial, apply):
    seen = Counter()
    for seed in range(1500):
        operations = random_operations(random.Random(seed), apply)
        expected = some_order_explains(operations, initial, apply)
        assert distflow.linearizable(operations, initial(), apply) == expected, seed
        answered = [each for each in operations if each.ended is not None]
        seen[expected, some_order_explains(answered, initial, apply)] += 1
    # Some histories are explained only by a request that was never answered.
    assert min(seen[True, True], seen[True, False], seen[False, False]) > 30
