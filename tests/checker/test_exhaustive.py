"""The search of all orders."""

import json
import re
import textwrap
from pathlib import Path

import pytest
from helpers import AlphaWithoutAcks

import distflow

PAIR, TRIANGLE = [(1, 2)], [(1, 2), (2, 3), (1, 3)]


def star(leaves):
    return [(0, leaf) for leaf in range(1, leaves + 1)]


def search(network, protocol, **options):
    return distflow.explore(network, protocol=protocol, exhaustive=True, **options)


def write(body, base="EventProtocol"):
    code = textwrap.indent(textwrap.dedent(body).strip(), "    ")
    Path("mine.py").write_text(f"import distflow\nclass Mine(distflow.{base}):\n{code}\n")


def refuted(cli, flags, arcs=PAIR, replay_status=1):
    """The failure, and what its replay on trio prints, with a page."""
    Path("net.txt").write_text("from,to\n" + "".join(f"{u},{v}\n" for u, v in arcs))
    network = "" if "example:" in flags or "--family" in flags else "net.txt"
    outcome = cli(f"explore {network} {flags} --exhaustive --json")
    printed = json.loads(outcome.stdout)
    assert (outcome.exit_code, printed["complete"]) == (1, False)
    command = printed["failure"]["replay"].removeprefix("distflow ")
    again = cli(command + " --html page.html" * command.startswith("run"))
    assert again.exit_code == replay_status, again.output
    assert Path("page.html").exists() or command.startswith("compare")
    return printed["failure"], again.output


class Hub(distflow.EventProtocol):
    def on_start(self):
        self._order = []
        self.halt()
        if not self.vertex.is_root:
            self.send(0, "hello")

    def on_hello(self, port):
        self._order.append(port)

    def output(self):
        return self._order


@pytest.mark.slow
def test_a_hub_with_six_leaves_has_720_outcomes_though_its_record_is_private():
    found = search(star(6), Hub)
    assert (found.ok, found.outcomes, found.least_messages, found.most_messages) == (
        True,
        720,
        6,
        6,
    )


@pytest.mark.slow
def test_a_fault_in_one_order_of_seven_is_found_and_replays(cli):
    write(
        """
        def on_start(self):
            self.order = []
            self.halt()
            self.vertex.is_root or self.send(0, "hello", self.vertex.id)
        def on_hello(self, port, leaf):
            self.order.append(leaf)
            assert self.order != [4, 1, 7, 3, 6, 2, 5], "the bad order"
        """
    )
    failure, replayed = refuted(cli, "--protocol mine.py:Mine", star(7))
    assert failure["steps"] == [f"0 gets hello({v}) from {v}" for v in (4, 1, 7, 3, 6, 2, 5)]
    assert "the bad order" in replayed


@pytest.mark.slow
@pytest.mark.parametrize("synchronizer", ["alpha", "beta", "gamma"])
def test_goldberg_has_one_outcome_under_every_order(synchronizer):
    found = search("example:two-routes", "goldberg", synchronizer=synchronizer)
    messages = distflow.run("example:two-routes", synchronizer=synchronizer).messages["total"]
    assert (found.ok, found.outcomes, found.answers[0]["value"]) == (True, 1, 3)
    assert found.least_messages == found.most_messages == messages


def test_alpha_without_acks_is_refuted(cli):
    Path("hasty.py").write_text(
        "from distflow.synchronizers.built_in import Alpha\n"
        "class Hasty(Alpha):\n acknowledges = False"
    )
    failure, replayed = refuted(cli, "example:two-routes --synchronizer hasty.py:Hasty")
    assert failure["kind"] == "synchronizer"
    assert "after that round was consumed" in replayed
    assert search("example:two-routes", "goldberg", synchronizer=AlphaWithoutAcks).failure


def test_the_asynchronous_algorithm_needs_its_fifth_rule(cli):
    Path("latest.py").write_text(
        "from distflow.maxflow.protocols.goldberg_tarjan_async import GoldbergTarjanAsync\n"
        "class Latest(GoldbergTarjanAsync):\n"
        "    def hear(self, port, label):\n"
        "        self.neighbour_labels[port] = label\n"
    )
    arcs = [("s", "a", 2), ("a", "b", 2), ("b", "t", 1)]
    ends = {"source": "s", "sink": "t"}
    found = search(arcs, "latest.py:Latest", **ends)
    assert "'b' has label 4, but a residual arc to 'a' with label 2" in found.failure.message
    assert found.steps[-2] == "a gets label(1) from b"
    with pytest.raises(distflow.SimulationError, match="'b' has label 4"):
        distflow.run(
            arcs, protocol="latest.py:Latest", schedule=found.failure.settings.schedule, **ends
        )
    mended = search(arcs, "goldberg-tarjan-async", max_states=3 * found.states, **ends)
    assert (mended.failure, mended.stopped) == (None, "max-states")
    assert search([("s", "a", 2), ("a", "t", 1)], "goldberg-tarjan-async", **ends).ok


@pytest.mark.slow
def test_floodset_needs_a_round_more_than_there_are_crashes(cli):
    assert distflow.explore("example:floodset", exhaustive=True, crashes=2).ok
    failure, replayed = refuted(cli, "example:floodset --crashes 2 --param f=1")
    assert failure["steps"] == [
        "1 crashes in round 1, and its last messages reach only 2",
        "2 crashes in round 2, and its last messages reach only 3",
    ]
    assert "different decisions" in replayed


def test_a_check_is_tried_on_every_count_that_reaches_an_end(cli):
    write(
        """
        def on_start(self):
            self.halt()
            self.last = None
            self.vertex.is_root and [self.send(0, "word", word) for word in "ab"]
        def on_word(self, port, word):
            if word == "a" and self.last == "b":
                self.record("swaps")
            self.last = None if self.last else word
        @classmethod
        def checks(cls, run):
            yield distflow.Check.equal("swaps", len(run.stages), 0)
        """
    )
    failure, replayed = refuted(cli, "--protocol mine.py:Mine")
    assert failure["steps"] == ["2 gets word('b') from 1", "2 gets word('a') from 1"]
    assert "FAILED: swaps" in replayed


ASKS = """
    def on_start(self):
        self.answers = 0
        self.vertex.is_root and self.on_again(None) or self.vertex.is_root or self.halt()
    def on_again(self, port):
        self.send(0, "question")
    def on_question(self, port):
        self.send(port, "answer")
    def on_answer(self, port):
        self.answers += 1
        self.halt()
    @classmethod
    def invariant(cls, now):
        return "two answers" if 0 not in now.crashed and now.states[0].answers > 1 else None
"""


@pytest.mark.parametrize(
    ("budget", "steps", "message", "status"),
    [
        ("--losses 1", ["question from 1 to 2 is lost"], "a fault blocks the run", 3),
        ("--crashes 1", ["2 crashes before it starts"], "waits for '2', which crashed", 3),
        ("--duplicates 1", 3, "two answers", 1),
    ],
)
def test_each_budget_finds_what_needs_it(cli, budget, steps, message, status):
    write(ASKS)
    assert search(PAIR, "mine.py:Mine").ok
    failure, replayed = refuted(cli, f"--protocol mine.py:Mine {budget}", replay_status=status)
    assert steps in (failure["steps"], len(failure["steps"]))
    assert message in replayed


def test_a_timer_races_a_message_and_cannot_overtake_a_shorter_one(cli):
    write(
        """
        def on_start(self):
            self.seen = ""
            self.halt()
            if self.vertex.is_root:
                self.send(0, "see", "m")
            else:
                self.set_timer(5, "see", "a")
                self.set_timer(7, "see", "b")
        def on_see(self, port, what):
            self.seen += what
            assert self.seen != self.params["bad"]
        def output(self):
            return self.seen
        defaults = {"bad": "none"}
        """
    )
    found = search(PAIR, "mine.py:Mine", unbounded_delays=True)
    assert {answer["outputs"]["2"] for answer in found.answers} == {"mab", "amb", "abm"}
    failure, replayed = refuted(cli, "--protocol mine.py:Mine --param bad=abm --unbounded-delays")
    assert failure["steps"][0] == "2's timer see('a') goes off"
    assert "AssertionError" in replayed


def test_a_cycle_is_a_failure_only_if_every_message_is_delivered(cli):
    body = """
        def on_start(self):
            self.halt()
            self.stopped = False
            self.vertex.is_root and (self.send(0, "ball"), self.send(0, "stop"))
        def on_ball(self, port):
            self.stopped or self.send(port, "ball")
        def on_stop(self, port):
            self.stopped = STOPS
    """
    write(body.replace("STOPS", "True"))
    found = search(PAIR, "mine.py:Mine")
    assert (found.ok, found.least_messages, found.most_messages) == (True, 2, None)
    write(body.replace("STOPS", "False"))
    failure, replayed = refuted(cli, "--protocol mine.py:Mine", replay_status=3)
    assert sorted(failure["cycle"]) == ["1 gets ball from 2", "2 gets ball from 1"]
    assert "limit on rounds" in replayed


def test_a_timer_that_is_set_again_and_again_makes_no_new_states():
    class Polls(distflow.EventProtocol):
        def on_start(self):
            self.send(0, "done")
            self.on_poll(None)

        def on_poll(self, port):
            self.timer = self.set_timer(1, "poll")

        def on_done(self, port):
            self.cancel_timer(self.timer)
            self.halt()

    found = search(PAIR, Polls)
    assert (found.ok, found.states, found.most_messages) == (True, 6, 2)


def test_a_deadlock_in_one_order_is_found(cli):
    write(
        """
        def on_start(self):
            self.last = 0
            self.vertex.is_root and (self.halt(), self.send(0, "n", 1), self.send(0, "n", 2))
        def on_n(self, port, number):
            self.halted = number == 2
        """
    )
    failure, replayed = refuted(cli, "--protocol mine.py:Mine")
    assert (failure["kind"], "deadlock" in replayed) == ("deadlock", True)
    assert search(PAIR, "mine.py:Mine", links="fifo").ok


def test_in_lock_step_each_loss_and_duplicate_is_tried(cli):
    write(
        """
        def on_start(self):
            self.heard = 0
        def on_round(self):
            self.send_all("x") if self.round < 3 else self.halt()
        def on_x(self, port):
            self.heard += self.round
            assert self.heard != self.params["bad"]
        def output(self):
            return self.heard
        defaults = {"bad": 0}
        """,
        "RoundProtocol",
    )
    found = search(PAIR, "mine.py:Mine", mode="sync", losses=1, duplicates=1)
    assert {answer["outputs"]["1"] for answer in found.answers} == {2, 3, 4, 5, 6, 7, 8}
    Path("s.toml").write_text('[network]\narcs = [[1, 2]]\n[run]\nmode = "sync"')
    budgets = "--exhaustive --losses 1 --duplicates 1"
    outcome = cli(f"explore s.toml --protocol mine.py:Mine --param bad=6 {budgets}")
    assert "x of round 1 from 2 to 1 is lost" in outcome.stdout
    flagged = cli(f"explore --family path --n 2 --mode sync --protocol mine.py:Mine {budgets}")
    assert "every run in lock-step" in flagged.stdout
    assert "AssertionError" in cli(re.search("Replay: distflow (.*)", outcome.stdout)[1]).stderr


@pytest.mark.parametrize("limit", ["--max-states 100", "--max-memory 1"])
def test_a_search_that_is_cut_off_says_so(cli, limit):
    line = f"explore example:two-routes --exhaustive {limit}"
    outcome, printed = cli(line), json.loads(cli(f"{line} --json").stdout)
    assert (outcome.exit_code, outcome.stdout[:10]) == (3, "INCOMPLETE")
    assert (printed["complete"], printed["least_messages"]) == (False, None)


def test_the_report_says_what_was_covered_and_what_was_fixed(cli):
    lines = cli("explore example:two-routes --protocol echo --exhaustive --seed 4").stdout
    for text in ("is complete", "on reordering links, with no faults", "coin seed 4", "6 messages"):
        assert text in lines


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--max-states 9", "only with exhaustive"),
        ("--exhaustive --runs 3", "for sampling"),
        ("--exhaustive --loss 0.1", "budgets losses"),
        ("--mode sync", "mode goes only with exhaustive"),
        ("--exhaustive --mode sync", "sync mode has only one run"),
        ("--exhaustive --resend", "link layer"),
        ("--exhaustive --crashes -1", "at least 0"),
    ],
)
def test_misuse(cli, flags, message):
    outcome = cli(f"explore example:two-routes {flags}")
    assert (outcome.exit_code, message in outcome.stderr) == (2, True)


def test_a_vertex_that_hoards_for_a_moment_in_one_order_is_found(cli):
    write(
        """
        def on_start(self):
            self.halt()
            self.heard, self.table = 0, []
            self.vertex.is_root or self.send(0, "hello")
        def on_hello(self, port):
            self.heard += 1
            self.table = [0] * 1000 * ((self.heard, port) == (3, 0))
        @classmethod
        def word_limit(cls, degree):
            return 50
        """
    )
    failure, replayed = refuted(cli, "--protocol mine.py:Mine", star(4))
    assert (failure["kind"], len(failure["steps"])) == ("words of a vertex", 3)
    assert "words of a vertex" in replayed


@pytest.mark.parametrize(
    "verdict",
    [
        """def checks(cls, run):
            yield distflow.Check.equal("the fault", 0 in run.crashed and run.outputs[1], False)""",
        """def invariant(cls, now):
            return "the fault" if 1 in now.crashed and vars(now.states[1]).get("got") else None""",
    ],
    ids=["check", "invariant"],
)
def test_a_failure_whose_last_step_is_a_crash_replays(cli, verdict):
    write(
        f"""
        def on_start(self):
            self.halt()
            self.got = False
            self.vertex.is_root and self.set_timer(0.01, "go")
        def on_go(self, port):
            self.send(0, "news")
            self.set_timer(0.01, "idle")
            self.set_timer(0.02, "idle")
        def on_idle(self, port):
            pass
        def on_news(self, port):
            self.got = True
        def output(self):
            return self.got
        @classmethod
        {verdict}
        """
    )
    failure, replayed = refuted(cli, "--protocol mine.py:Mine --crashes 1")
    assert failure["steps"][-1].endswith("crashes")
    assert "the fault" in replayed
