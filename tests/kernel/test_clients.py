"""Requests, indications and the history, in timed runs and in searches."""

import pytest
from course_protocols import ABD, ONE_WRITE_TWO_READS, Atomic, NoWriteBack

import distflow
from distflow import CLIENT
from distflow.running.runner import attempt, prepare

PAIR = [("a", "b")]
TRIANGLE = distflow.generate("complete", 3)
REGISTER = {"requests": ONE_WRITE_TWO_READS, "checks": Atomic}


class Relay(distflow.EventProtocol):
    """It answers a request once its neighbour has echoed it."""

    ends_when_quiet = True

    def on_echo(self, port, value):
        self.send(0, "there", value)

    def on_there(self, port, value):
        self.send(port, "back", value)

    def on_back(self, port, value):
        self.send(CLIENT, "done", value)


def history(result):
    return [(vertex, kind, *values) for vertex, kind, values, _ in result.history]


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_a_client_waits_for_each_answer_and_a_vertex_serves_one_request_at_a_time(engine):
    requests = [[["a", "echo", 1], ["b", "echo", [3]]], [["a", "echo", 2]]]
    result = distflow.run(PAIR, protocol=Relay, requests=requests, mode="sync", engine=engine)
    assert history(result) == [
        *[("a", "echo", 1), ("a", "done", 1), ("a", "echo", 2)],
        *[("b", "echo", (3,)), ("a", "done", 2), ("b", "done", (3,))],
    ]
    assert (result.ok, result.messages["total"], result.time) == (True, 6, 6)


def test_a_request_can_be_awaited():
    class Server(distflow.EventProtocol):
        ends_when_quiet = True

        async def run(self):
            while request := await self.receive(port=CLIENT):
                self.send(CLIENT, "done", request.kind)

    result = distflow.run(PAIR, protocol=Server, requests=[[["b", "any"]]])
    assert history(result) == [("b", "any"), ("b", "done", "any")]


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_a_crash_lets_the_client_go_on_and_only_a_live_vertex_must_answer(engine):
    requests = [[["a", "echo", 1], ["a", "echo", 2], ["b", "echo", 3]]]
    options = {"requests": requests, "crash": ["a@1.5"], "mode": "sync", "engine": engine}
    result = distflow.run(PAIR, protocol=Relay, **options)
    assert history(result) == [("a", "echo", 1), ("b", "echo", 3)]
    (check,) = result.checks
    assert (check.name, check.measured, check.holds) == ("unanswered requests", 1, False)


@pytest.mark.parametrize(
    ("requests", "message"),
    [
        ([[["c", "echo", 1]]], "request 1 of client 1: unknown vertex"),
        ([[], [["a", "echo", 1], ["a", "ecco"]]], "request 2 of client 2: nobody handles 'ecco'"),
        ([["a", "echo", 1]], "a client is a list of requests"),
        (["a echo 1"], "a client is a list of requests"),
        ([[["a", "echo", {}]]], "cannot be a dict"),
    ],
)
def test_bad_requests(requests, message):
    with pytest.raises(distflow.InputError, match=message):
        distflow.run(PAIR, protocol=Relay, requests=requests)


@pytest.mark.parametrize(
    ("answers", "message"),
    [([(), ()], "has none open"), ([(1, 2)], "at most one value"), ([([],)], "may be mutable")],
)
def test_bad_answers(answers, message):
    class Wrong(Relay):
        def on_echo(self, port, value):
            for values in answers:
                self.send(CLIENT, "done", *values)

    with pytest.raises(distflow.SimulationError, match=message):
        distflow.run(PAIR, protocol=Wrong, requests=[[["a", "echo", 1]]])


@pytest.mark.parametrize("timing", [{"mode": "sync"}, {}, {"engine": "direct"}], ids=str)
def test_a_round_protocols_history_is_in_order_of_round_and_vertex(timing):
    class Announcer(distflow.RoundProtocol):
        def on_round(self):
            self.send(CLIENT, "in", self.round)
            self.halted = self.round == 3

        @classmethod
        def invariant(cls, now):
            assert len(now.history) == now.n * now.round

    result = distflow.run([(0, 1), (1, 2), (2, 3)], protocol=Announcer, **timing)
    assert history(result) == [(vertex, "in", at) for at in (1, 2, 3) for vertex in range(4)]


def test_a_read_without_write_back_is_refuted_with_the_operation_that_does_not_fit():
    found = distflow.explore(TRIANGLE, protocol=NoWriteBack, exhaustive=True, **REGISTER)
    assert "read at 3 gives 0  <- no order explains this one" in found.failure.reason
    assert attempt(prepare(found.failure.spec))[1].kind == "linearizable"


@pytest.mark.slow
def test_sampling_alone_refutes_it():
    found = distflow.explore(TRIANGLE, protocol=NoWriteBack, runs=3000, **REGISTER)
    assert (found.failure.kind, bool(found.failure.steps)) == ("linearizable", True)


def test_the_register_holds_in_a_search_that_is_reduced():
    requests = [[["1", "write", 7]], [["2", "read"]]]
    found = distflow.explore(
        TRIANGLE, protocol=ABD, exhaustive=True, requests=requests, checks=Atomic
    )
    results = {answer["history"][-1][2][0] for answer in found.answers}
    assert (found.ok, found.reduced, results) == (True, True, {None, 0, 7})
