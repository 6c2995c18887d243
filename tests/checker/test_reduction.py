"""The reduced search keeps all that the full one finds, and `compare --exhaustive` rests on it."""

import json
import re
from collections import Counter
from pathlib import Path

import pytest
from racing_protocols import (
    WITHOUT,
    Rally,
    racing,
    racing_protocol,
    searches_for,
    serving,
    trials,
    without,
)

import distflow
from distflow.checker import race
from distflow.checker.reduction import Reduction
from distflow.checker.search import Limits
from distflow.running.runner import attempt, prepare
from distflow.studies import equivalence
from distflow.synchronizers.built_in import Alpha

PAIR, PATH, STAR = [(0, 1)], [(0, 1), (1, 2)], [(0, 1), (0, 2)]


def search(network, protocol, **options):
    return distflow.explore(network, protocol=protocol, exhaustive=True, **options)


@pytest.fixture
def alone(monkeypatch):
    """The full search gets no turn while the reduced one goes on."""
    monkeypatch.setattr(race, "_decides_within", lambda search, work: False)


@pytest.mark.slow
def test_the_two_searches_agree_on_random_protocols():
    found = [trial for seed in range(60) for trial in trials(seed)]
    outcomes = Counter(trial.outcome for trial in found)
    assert (outcomes["DIFFERS"], outcomes["agrees"] > 30, outcomes["fails alike"] > 10) == (0, 1, 1)
    agreed = [trial for trial in found if trial.outcome == "agrees"]
    assert 2 * sum(t.reduced_states for t in agreed) < sum(t.full_states for t in agreed)


@pytest.mark.slow
def test_they_agree_with_clients_indications_first_draws_and_twins():
    outcomes = Counter(trial.outcome for seed in range(20) for trial in trials(seed, make=serving))
    assert (outcomes["DIFFERS"], outcomes["agrees"] >= 15) == (0, True)


#: Between them, these protocols need every rule.
TELLING_SEEDS = {racing: (0, 33, 37, 120, 142, 167, 332), serving: (6, 7, 9)}


@pytest.mark.slow
def test_they_differ_if_any_one_rule_is_taken_out():
    rules = [*WITHOUT]
    for make, seed in [(make, seed) for make, seeds in TELLING_SEEDS.items() for seed in seeds]:
        whole, *found = trials(seed, [Reduction, *map(without, rules)], make)
        assert whole.outcome != "DIFFERS"
        rules = [
            rule for rule, trial in zip(rules, found, strict=True) if trial.outcome != "DIFFERS"
        ]
    assert rules == []


@pytest.mark.parametrize("synchronizer", ["alpha", "beta", "gamma"])
def test_a_synchronizer_leaves_one_order_that_matters(alone, synchronizer):
    """The causes and the complete sets serve only this, so no comparison of ends can miss them."""
    found = search([(0, 1), (1, 2), (0, 2), (2, 3)], "bfs", synchronizer=synchronizer)
    assert (found.ok, found.reduced, found.states) == (True, True, found.most_messages + 4 + 1)
    assert found.vertex_states < 20 * found.states


@pytest.mark.parametrize("n", [8, 16])
def test_chang_roberts_on_fifo_links_takes_a_state_for_each_message(n):
    ring = distflow.generate("directed-ring", n)
    found = search(ring, "chang-roberts", links="fifo", ids="descending")
    assert (found.ok, found.reduced, found.states) == (True, True, n * (n + 3) // 2 + n + 1)


class Ticks(distflow.EventProtocol):
    def on_start(self):
        self.halt()
        self.heard = 0
        self.set_timer(1, "ring")

    def on_ring(self, port):
        self.send_all("tick")

    def on_tick(self, port):
        self.heard += 1


def test_timers_are_reduced_too():
    found = search(distflow.generate("ring", 10), Ticks)
    assert (found.ok, found.reduced, found.states) == (True, True, 10 + 10 + 20 + 1)


class Watched(Ticks):
    @classmethod
    def invariant(cls, now):
        heard = [state.heard for state in now.states]
        return "the far end is ahead" if heard == [0, 0, 1] else None


class TwoWays(Ticks):
    def on_tick(self, port):
        (self.record if self.vertex.is_root else self.record_max)("ticks", 1)

    @classmethod
    def checks(cls, run):
        yield distflow.Check.equal("ticks", run.stages[0].counters["ticks"], 1)


class TwoWaysRound(TwoWays):
    @classmethod
    def checks(cls, run):
        yield distflow.Check.equal("ticks", run.stages[0].counters["ticks"], 2)


@pytest.mark.parametrize(
    ("network", "protocol", "options", "why", "holds"),
    [
        (PATH, Watched, {}, "--no-invariants", False),
        (PAIR, Ticks, {"losses": 1}, "without them", True),
        (PAIR, Ticks, {"max_in_flight": 5}, "--max-in-flight", True),
        (PAIR, Ticks, {"reduce": False}, "--no-reduce", True),
    ],
)
def test_the_full_search_runs_where_it_must_and_says_why(network, protocol, options, why, holds):
    found = search(network, protocol, unbounded_delays=True, **options)
    assert (found.reduced, why in found.why_not_reduced, found.ok) == (False, True, holds)


def test_without_its_invariant_a_protocol_is_reduced():
    assert search(PATH, Watched, invariants=False).reduced


def test_a_counter_that_depends_on_the_order_of_two_vertices_fails_either_check(alone):
    found = [search(PAIR, protocol) for protocol in (TwoWays, TwoWaysRound)]
    assert [each.verdict.kind for each in found] == ["ticks", "ticks"]
    assert any("both record and record_max" in (each.why_not_reduced or "") for each in found)


def test_a_rounds_invariant_is_checked_though_no_state_of_the_pass_shows_that_round():
    class Counting(distflow.RoundProtocol):
        def on_round(self):
            self.round < 6 or self.halt()

        @classmethod
        def invariant(cls, now):
            return "round 3" if now.round == 3 else None

    # These searches have no run in sync mode, which would show it first.
    reduction = searches_for(distflow.generate("path", 8), protocol=Counting, max_rounds=6).reduced(
        Limits(3000, 10**9)
    )
    first_ready = reduction._choose
    reduction._choose = lambda nodes, ready: first_ready(nodes, ready[::-1])
    list(reduction.turns())
    assert (reduction.search.violation, "invariant" in reduction.obstacle) == (None, True)


@pytest.mark.parametrize("too_early", [lambda self: 1 / 0, lambda self: self.now])
def test_an_error_that_no_run_meets_is_no_failure(alone, too_early):
    class Relay(distflow.EventProtocol):
        """Either hello may cause the thanks, so neither is in its past."""

        def on_start(self):
            self.halt()
            self.heard = 0
            if self.vertex.id in (1, 2):
                self.send(0, "hello")

        def on_hello(self, port):
            self.heard += 1
            if self.vertex.id == 0:
                self.send(2, "note", port)

        def on_note(self, port, source):
            self.heard += 1
            if self.heard == 1:
                self.send(0, "thanks")

        def on_thanks(self, port):
            self.heard or too_early(self)

    found = search([*STAR, (0, 3)], Relay)
    assert (found.ok, found.reduced) == (True, True)


def test_a_search_that_does_not_pay_gives_way_in_about_twice_the_work(monkeypatch):
    made = []
    monkeypatch.setattr(race, "_HEAD_START", 0)
    original = race.race

    def watched(make_reduction, make_full, *others):
        made.extend([make_reduction(), make_full()])
        return original(lambda: made[0], lambda: made[1], *others)

    monkeypatch.setattr("distflow.checker.driver.race", watched)
    found = search(PAIR, Rally)
    reduced, full = (each.model.local.work for each in made)
    assert (found.ok, found.why_not_reduced) == (True, "the full search ended first")
    assert (found.most_messages, reduced < full + 2 * race._TURN) == (None, True)


@pytest.mark.parametrize("limit", [{"max_states": 150}, {"max_memory": 1}], ids=str)
def test_the_limits_hold_for_both_searches(limit):
    found = search("example:two-routes", "goldberg", **limit)
    (flag,) = (key.replace("_", "-") for key in limit)
    assert (found.verdict.outcome, found.stopped, found.least_messages) == ("undecided", flag, None)
    assert f"the reduced search stopped at --{flag}" in found.why_not_reduced


BROKEN = """from distflow.synchronizers.built_in import Alpha, Gamma
class NoAcks(Alpha):
    acknowledges = False
class NoReportUp(Gamma):
    def _hear(self, round_number):
        self.not_yet_heard[round_number & 1] -= 1
        if self.not_yet_heard[round_number & 1]:
            return False
        self.not_yet_heard[round_number & 1] = self._all_to_hear()
        return not self.role.parent and self.go()
    def _all_to_hear(self):
        return 1 + len(self.role.peers)
"""


@pytest.mark.parametrize("broken", ["NoAcks", "NoReportUp"])
def test_a_broken_synchronizer_is_refuted_on_eight_vertices(cli, alone, broken):
    Path("broken.py").write_text(BROKEN)
    flags = f"--family ring --n 8 --synchronizer broken.py:{broken}"
    outcome = cli(f"compare {flags} --exhaustive")
    assert (outcome.exit_code, outcome.stdout[:12]) == (1, "FAILED under")
    assert ("shortest" in outcome.stdout, "A run that shows it" in outcome.stdout) == (False, True)
    replayed = cli(re.search("Replay: distflow (.*)", outcome.stdout)[1])
    assert (replayed.exit_code, "the synchronizer is broken" in replayed.stderr) == (1, True)


def test_a_failure_keeps_only_the_steps_that_it_needs(alone):
    class Early(Ticks):
        def on_tick(self, port):
            self.heard += 1
            assert (self.vertex.id, self.heard, port) != (5, 1, 1)

    found = search(distflow.generate("ring", 10), Early, unbounded_delays=True)
    assert (found.reduced, len(found.steps)) == (True, 2)
    assert "does not show" not in found.failure.message


def test_the_shortened_runs_of_random_protocols_replay(alone):
    kinds = set()
    for seed in range(30):
        links = "fifo" if seed % 2 else "reordering"
        found = search(
            STAR, racing_protocol(seed), links=links, max_states=300, unbounded_delays=True
        )
        if found.failure and found.reduced:
            assert attempt(prepare(found.failure.spec))[1].kind == found.failure.kind, seed
            kinds.add(found.failure.kind)
    assert kinds >= {"ValueError", "words of a vertex"}


def test_compare_gives_a_verdict_for_each_synchronizer(cli):
    line = "compare --family path --n 3 --protocol bfs --exhaustive"
    outcome = cli(line)
    assert outcome.exit_code == 0
    assert "equal sync mode's in every schedule under alpha, beta, gamma." in outcome.stdout
    cut_off = cli(f"{line} --max-states 5 --synchronizer beta")
    assert (cut_off.exit_code, "equal" in cut_off.stdout) == (3, False)
    printed = cli(f"{line} --synchronizer beta,timeout:1 --json --no-reduce")
    records = [json.loads(each) for each in printed.stdout.splitlines()]
    assert [(each["complete"], each["reduced"]) for each in records] == [(1, 0), (1, 0)]
    unbounded = cli(f"{line} --synchronizer timeout:1 --unbounded-delays")
    assert "the synchronizer is broken" in unbounded.stdout
    assert (unbounded.exit_code, Path("failure.toml").exists()) == (1, True)


def test_compare_takes_a_synchronizer_from_python():
    class Mine(Alpha):
        pass

    found = distflow.compare(PATH, protocol="bfs", exhaustive=True, synchronizers=[Mine, "beta"])
    assert (found.ok, found.complete, len(found.searches)) == (True, True, 2)
    assert "every schedule" in found._repr_html_()


def test_an_interrupted_comparison_says_what_it_had_decided(cli, monkeypatch):
    def until_beta(spec, progress, verify=equivalence.verify):
        if spec.settings.synchronizer == "beta":
            raise KeyboardInterrupt
        return verify(spec, progress)

    monkeypatch.setattr(equivalence, "verify", until_beta)
    outcome = cli("compare --family path --n 2 --protocol bfs --exhaustive")
    assert (outcome.exit_code, outcome.stdout) == (130, "")
    assert "alpha: holds\nbeta: undecided" in outcome.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--no-reduce", "only with exhaustive"),
        ("--exhaustive --seeds 2", "no seeds or modes"),
        ("--exhaustive --mode pram", "no seeds or modes"),
        ("--exhaustive --table t.md", "does not go with"),
        ("--exhaustive --delay slow", "choose the schedule themselves"),
        ("--exhaustive --protocol echo", "has no rounds"),
    ],
)
def test_misuse(cli, flags, message):
    outcome = cli(f"compare example:two-routes {flags}")
    assert (outcome.exit_code, message in outcome.stderr) == (2, True)
