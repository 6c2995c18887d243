from collections import Counter
from itertools import permutations

import pytest
from helpers import run_with

import distflow
from distflow.graph.families import generate
from distflow.protocol.chance import Coins


class Gambler(distflow.EventProtocol):
    def on_start(self):
        self.draws = []
        self.send_all("go")
        self.halt()

    def on_go(self, port):
        self.draws.append(self.random.randrange(10**9))

    def output(self):
        return self.draws


def draws(**options):
    return run_with(generate("ring", 4), Gambler, **options).outputs


def test_the_coin_seed_decides_the_draws_and_no_schedule_does():
    first = draws(seed=1)
    assert first == draws(seed=7, coin_seed=1, delay="pareto", engine="direct")
    assert first != draws(seed=2)
    assert len({draw for own in first.values() for draw in own}) == 8


def test_the_draws_are_splitmix64s_and_stay_as_they_are():
    coins = Coins(0, 0)
    assert coins.getrandbits(64) == 0x703A67F1E941AA3D
    # The reference generator's first output for the state 0.
    coins._key = coins._draws = 0
    assert coins.getrandbits(64) == 0xE220A8397B1DCDAF


def test_the_usual_methods_are_even():
    coins = Coins(1, 2)

    def shuffled():
        coins.shuffle(items := [0, 1, 2])
        return tuple(items)

    for draw, outcomes in [
        (shuffled, [*permutations(range(3))]),
        (lambda: tuple(coins.sample("abc", 2)), [*permutations("abc", 2)]),
        (lambda: coins.randrange(9, -2, -2), [9, 7, 5, 3, 1, -1]),
        (lambda: coins.randint(1, 6), [1, 2, 3, 4, 5, 6]),
        (lambda: coins.choice("abcdef"), "abcdef"),
        (lambda: coins.choices("abcdef")[0], "abcdef"),
        (lambda: int(coins.uniform(0, 6)), range(6)),
    ]:
        counts = Counter(draw() for _ in range(3000))
        assert counts == pytest.approx(dict.fromkeys(outcomes, 500), rel=0.15)
    assert sum(coins.gauss(5, 1) + coins.expovariate(1) for _ in range(999)) / 999 == pytest.approx(
        6, 0.05
    )
    assert 2**190 < coins.getrandbits(200) < 2**200


def test_coins_take_a_few_words_and_only_when_used():
    class Plain(distflow.RoundProtocol):
        def on_start(self):
            self.halt()

    class Tossing(Plain):
        def on_start(self):
            self.halted = self.random.random() < 1

    plain, tossing = (run_with(generate("path", 2), each).words["1"] for each in (Plain, Tossing))
    assert tossing - plain == 2


def test_a_sample_may_have_counts():
    assert sorted(Coins(0, 0).sample("ab", 3, counts=[1, 2])) == ["a", "b", "b"]
