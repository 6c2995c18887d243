"""Vertices that come back after a crash, and vertices that lie."""

import pytest
from course_protocols import AllOrNone, Bracha, Forgetful, NoAmplify, OneLeader, Vote

import distflow
from distflow import CLIENT
from distflow.running.runner import attempt, prepare

PAIR = [("a", "b")]
ENGINES = ["trio", "direct"]
TWO_STAND = {"family": "complete", "n": 3, "inputs": {"1": True, "2": True}, "checks": OneLeader}
LYING_ROOT = {"family": "complete", "inputs": {"1": 0}, "twin_input": 1, "checks": AllOrNone}


def replayed(found, engine):
    return attempt(prepare(found.failure.spec.updated(engine=engine)))[1].kind


class Lives(distflow.EventProtocol):
    """Vertex a sends a beat at each of the times 0 to 9, and b notes all that it meets."""

    ends_when_quiet = True

    def on_start(self):
        self.heard, stable = [], self.vertex.stable
        stable["starts"] = [*stable.get("starts", []), self.now]
        self.send(CLIENT, "drew", self.random.getrandbits(60))
        self.set_timer(8, "alarm")
        if self.vertex.is_root:
            self.on_beat(None)

    def on_beat(self, port):
        if port is not None:
            self.heard.append(self.now)
        elif self.now < 10:
            self.send(0, "beat")
            self.set_timer(1, "beat")

    def on_alarm(self, port):
        self.heard.append(f"alarm at {self.now}")

    def output(self):
        return self.vertex.stable["starts"], self.heard


@pytest.mark.parametrize("engine", ENGINES)
def test_a_vertex_comes_back_with_only_its_stable_storage_and_new_coins(engine):
    crashes = ["b@2..3", "b@4.5..7"]
    result = distflow.run(PAIR, protocol=Lives, mode="sync", crash=crashes, engine=engine)
    assert result.outputs["b"] == ([0, 3, 7], [8, 9, 10, "alarm at 15"])
    assert (result.ok, result.faults.restarts, result.faults.crashed) == (True, 2, ())
    assert len({entry.values for entry in result.history}) == 4


@pytest.mark.parametrize("engine", ENGINES)
def test_in_lock_step_it_misses_the_rounds_between(engine):
    class Counter(distflow.RoundProtocol):
        def on_round(self):
            self.vertex.stable.setdefault("rounds", []).append(self.round)
            self.halted = self.round >= 3

        def output(self):
            return self.vertex.stable["rounds"]

    result = distflow.run(PAIR, protocol=Counter, mode="sync", crash="b@2..6", engine=engine)
    assert (result.outputs, result.rounds) == ({"a": [1, 2, 3], "b": [1, 2, 6]}, 6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crash": "b@3..2"}, "later than it crashes"),
        ({"crash": ["b@1..5", "b@3"]}, "unless it has come back"),
        ({"crash": "b@1..5", "resend": True}, "link layer"),
        ({"crash": "b@1..5", "protocol": "bfs"}, "sync mode"),
        ({"byzantine": ["c"]}, "unknown byzantine vertex"),
        ({"byzantine": {"a": Lives, "b": Vote}}, "one class"),
        ({"byzantine": {"a": Lives}, "protocol": "bfs"}, "both have rounds"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(distflow.InputError, match=message):
        distflow.run(PAIR, **{"protocol": Lives} | options)


def test_what_cannot_be_copied_cannot_be_stable():
    class Hoarder(Lives):
        def on_start(self):
            self.vertex.stable["numbers"] = (number for number in range(3))

    with pytest.raises(distflow.SimulationError, match=r"'b'.*stable\['numbers'\] holds a gen"):
        distflow.run(PAIR, protocol=Hoarder, crash="b@1..2")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("how", [{"exhaustive": True}, {"runs": 2000}], ids=str)
def test_a_vote_that_is_forgotten_elects_two_leaders(engine, how):
    found = distflow.explore(protocol=Forgetful, recoveries=1, **TWO_STAND, **how)
    assert (found.failure.kind, replayed(found, engine)) == ("invariant", "invariant")


def test_one_that_is_stored_does_not():
    assert distflow.explore(protocol=Vote, recoveries=2, exhaustive=True, **TWO_STAND).ok


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "n"), [(Bracha, 3), (NoAmplify, 4)])
def test_twins_break_a_broadcast_that_is_too_small_or_too_weak(protocol, n):
    found = distflow.explore(protocol=protocol, n=n, byzantine=["1"], runs=500, **LYING_ROOT)
    assert {replayed(found, engine) for engine in ENGINES} == {"different deliveries"}


def test_messages_to_oneself_and_sets_of_senders_leave_one_order_that_matters():
    class Silent(Bracha):
        def send(self, port, *message):
            if port is not CLIENT:
                super().send(port, *message)

    found = distflow.explore(protocol=Silent, n=3, exhaustive=True, **LYING_ROOT)
    assert (found.ok, found.most_messages, found.reduced, found.states) == (True, 14, True, 25)


class Teller(distflow.EventProtocol):
    """The root tells all its input."""

    ends_when_quiet = True
    heard = None

    def on_start(self):
        if self.vertex.is_root:
            self.send_all("word", self.vertex.input)
            self.send(CLIENT, "told")

    def on_word(self, port, word):
        self.heard = word

    def output(self):
        return self.heard


STAR = {"network": [(0, 1), (0, 2)], "inputs": {0: "x"}, "protocol": Teller, "exhaustive": True}


def heard(found):
    return {(answer["outputs"]["1"], answer["outputs"]["2"]) for answer in found.answers if answer}


def test_each_neighbour_talks_with_one_twin_or_with_neither():
    found = distflow.explore(byzantine=[0], twin_input="y", **STAR)
    words = ["x", "y", None]
    assert heard(found) == {(a, b) for a in words for b in words} - {(None, None)}
    assert not any("history" in answer for answer in found.answers)
    assert heard(distflow.explore(liars=1, twin_input="y", **STAR)) == heard(found)


def test_a_liar_may_run_a_class_of_its_own_whose_errors_are_counted():
    class Liar(distflow.EventProtocol):
        def on_start(self):
            self.send(0, "word", self.choose("pq"))
            self.send(1, "no such kind")

    with pytest.warns(UserWarning, match="the liar: nobody handles"):
        found = distflow.explore(byzantine={0: Liar}, **STAR)
    assert (heard(found), found.counts["errors_of_liars"].least) == ({("p", None), ("q", None)}, 1)


def test_a_scenario_runs_a_liars_file_only_if_code_is_allowed(cli, tmp_path):
    code = "import distflow\nclass Quiet(distflow.EventProtocol):\n    open('ran', 'w').close()\n"
    (tmp_path / "liar.py").write_text(code)
    (tmp_path / "s.toml").write_text(
        'network = {family = "path", n = 2}\n'
        'run = {protocol = "echo", byzantine = {2 = "liar.py:Quiet"}}'
    )
    assert (cli("run s.toml").exit_code, cli("info s.toml").exit_code) == (2, 0)
    assert not (tmp_path / "ran").exists()
    assert "deadlock" in cli("run s.toml --allow-code").stderr


@pytest.mark.parametrize("timing", [{"mode": "sync"}, {}, {"engine": "direct"}], ids=str)
def test_a_round_protocol_ends_when_the_honest_vertices_have_halted(timing):
    class Chatter(distflow.RoundProtocol):
        def on_round(self):
            self.send_all("values", frozenset({-1}))

    result = distflow.run(
        family="complete",
        n=3,
        draw_inputs="bits",
        protocol="floodset",
        params={"f": 1},
        byzantine={"3": Chatter},
        **timing,
    )
    assert (result.ended_by, result.rounds) == ("honest vertices halted", 3)
    assert result.outputs == {"1": -1, "2": -1, "3": None}
