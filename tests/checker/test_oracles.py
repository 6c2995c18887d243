"""The search and `linearizable` against naive oracles. benchmarks/search.py tries more seeds."""

import itertools
import random
from collections import Counter

import pytest
from oracles.trials import trial

import distflow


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
    return rng.choice([("write", (one,), None), ("read", (), one), ("swap_if", (one, other), other > 0)])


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
