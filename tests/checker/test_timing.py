"""A search fails and counts only the runs that the model's delays allow."""

import pytest

import distflow
from distflow.reports.searches import lines_of
from distflow.running.runner import attempt, prepare

PAIR = [(0, 1)]


class Ping(distflow.EventProtocol):
    ends_when_quiet = True
    defaults = {"patience": 100.0}  # noqa: RUF012

    async def run(self):
        if self.vertex.is_root:
            self.send(0, "ping")
            assert await self.receive("pong", timeout=self.params["patience"])

    def on_ping(self, port):
        self.send(port, "pong")


class Resend(Ping):
    async def run(self):
        while self.vertex.is_root:
            self.send(0, "ping")
            if await self.receive("pong", timeout=self.params["patience"]):
                return


def search(protocol, patience, **options):
    params = {"patience": patience}
    return distflow.explore(PAIR, protocol=protocol, params=params, exhaustive=True, **options)


@pytest.mark.parametrize("patience", [100, 2])
def test_a_timeout_cannot_beat_a_reply_that_is_due_by_then(patience):
    assert search(Ping, patience).ok
    assert search(Ping, patience, unbounded_delays=True).verdict.fails


@pytest.mark.parametrize("patience", [1.999999, 0.5])
def test_a_shorter_one_can_and_its_replay_keeps_the_timers_delay(patience):
    spec = search(Ping, patience).failure.spec
    assert f"{patience} timer 0 1" in spec.settings.schedule
    assert attempt(prepare(spec))[1].kind == "AssertionError"


@pytest.mark.parametrize(("patience", "most"), [(3, 2), (1.5, 4), (0.75, 6)])
def test_counts_are_those_of_timed_runs(patience, most):
    found = search(Resend, patience, max_states=2000)
    assert (found.ok, found.least_messages, found.most_messages) == (True, 2, most)
    assert attempt(prepare(found.counts["messages"].spec))[0].messages["total"] == most


def test_a_failure_that_needs_a_late_message_is_undecided_if_the_timed_search_stops():
    class Busy(Ping):
        def on_start(self):
            for word in range(6):
                self.send(0, "chat", word)

        def on_chat(self, port, word):
            pass

    found = search(Busy, 100, max_states=100)
    assert (found.verdict.outcome, "--unbounded-delays" in found.verdict.reason) == ("undecided", 1)
    assert found.steps == ("0's timer wake-up goes off",)


def test_sampled_walks_keep_to_the_delays_too():
    assert distflow.explore(PAIR, protocol=Ping, duplicates=1, runs=20).ok
    assert distflow.explore(PAIR, protocol=Ping, unbounded_delays=True, runs=20).failure


@pytest.mark.parametrize(("order", "outcome"), [("ab", "fails"), ("ba", "holds")])
def test_requests_can_fall_between_two_timers_of_one_time_in_the_order_of_clients(order, outcome):
    class Rings(distflow.EventProtocol):
        ends_when_quiet = True

        def on_start(self):
            self.set_timer(1, "ring")

        def on_ring(self, port):
            self.send(distflow.CLIENT, "xy"[self.vertex.id])

        def on_a(self, port):
            self.send(distflow.CLIENT, "done")

        on_b = on_a

        @classmethod
        def checks(cls, run):
            kinds = "".join(entry.kind for entry in run.history if entry.kind != "done")
            yield distflow.Check.equal("between", kinds == f"x{order}y", False)

    requests = [[["0", "a"]], [["0", "b"]]]
    found = distflow.explore(PAIR, protocol=Rings, requests=requests, exhaustive=True)
    assert found.verdict.outcome == outcome
    assert found.ok or attempt(prepare(found.failure.spec))[1].kind == "between"


@pytest.mark.parametrize(("limit", "outcome"), [(1, "fails"), (2, "holds")])
def test_a_protocols_own_limit_on_time_is_tested_by_the_timed_runs(limit, outcome):
    class Hurried(Ping):
        @classmethod
        def round_limit(cls, n, links):
            return limit

    found = search(Hurried, 100)
    assert found.verdict.outcome == outcome
    assert found.ok or attempt(prepare(found.failure.spec))[1].kind == "endless"
    report = " ".join(lines_of(found))
    assert ("Not searched" in report, "It needs no delivery" in report) == (found.ok, False)
