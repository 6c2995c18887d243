"""The paper's numbered claims hold, and a planted error breaks each. CI runs the whole table."""

import re
import shutil
from math import inf
from pathlib import Path

import pytest
from helpers import SCENARIOS, networks, run_with
from hypothesis import given

import distflow
from distflow.engines import jit
from distflow.maxflow import buckets
from distflow.maxflow.kernel import OPERATIONS
from distflow.pool.tasks import Pool
from distflow.studies import batch

CHECKS = f"{SCENARIOS}/checks/paper.py"


@given(networks())
def test_every_claim_holds(network):
    result = run_with(network, mode="sync", engine="direct", checks=f"{CHECKS}:AllClaims")
    assert result.ok
    # Theorem 1, Lemma 3 and Claim 10.
    n, links = result.network.vertices, result.network.links
    for stage in result.stages:
        assert stage.pulses <= 2 * n * n
        assert stage.counters["saturating_pushes"] <= n * links
        assert stage.counters["other_pushes"] <= n * stage.pulses
        assert stage.messages["label"] <= 2 * links * (n - 1)


def test_a_variant_whose_pulses_cannot_be_seen_is_not_judged():
    class Renamed(distflow.Goldberg):
        def label_round(self):
            super().label_round()

        label_round.__name__ = "other"

    with pytest.raises(distflow.SimulationError, match="no pulse was seen") as caught:
        run_with(distflow.generate("path", 3), Renamed, mode="sync", checks=f"{CHECKS}:Claim1")
    assert caught.value.broken_method == "checks"


#: The paper's scenario with fewer and smaller networks, and memory measured less often.
SMALLER = {
    "every_graph_up_to = 5": "every_graph_up_to = 3",
    "n = [6, 9, 12]\nseeds = 20": "n = 9\nseeds = 2",
    "n = [11, 18, 27, 38]\nseeds = 3": "n = 11\nseeds = 3",
    "n = [65, 129, 257, 513]": "n = [9, 17, 25, 37]",
    "\nn = [11, 19, 35, 67]": "\nn = [7, 11, 19, 35]",
    "{ n = [9, 17, 33, 65]": "{ n = [5, 9, 17, 33]",
    "{ n = [11, 19, 35, 67]": "{ n = [7, 11, 15, 28]",
}


@pytest.fixture
def rows(cli, monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    shutil.copytree(SCENARIOS / "checks", "checks")
    text = (SCENARIOS / "paper.toml").read_text("utf-8")
    for old, new in SMALLER.items():
        assert old in text
        text = text.replace(old, new)
    Path("paper.toml").write_text(re.sub(r"more_n = \[.*\]", "more_n = []", text), "utf-8")

    def named(protocol, *names):
        options = {"protocol": protocol, "measure_state": "sampled", "allow_code": True}
        found = distflow.claims("paper.toml", only=names, **options)
        return {finding.name: finding for finding in found}

    return named


class Unguarded(distflow.Goldberg):
    """Without the invariant and sizes of messages, which would end a run before a row's check."""

    @classmethod
    def message_bits(cls, n, total_capacity):
        return {}

    @classmethod
    def invariant(cls, now):
        return None


class Overshoots(Unguarded):
    has_erred = False

    def relabel(self, label):
        super().relabel(label if self.has_erred else label + 2)
        self.has_erred = True


class Drips(Unguarded):
    def push(self, port):
        kept, self.excess = self.excess - 1, 1
        super().push(port)
        self.excess = kept


class SplitsPushes(Drips):
    def push(self, port):
        while self.excess and self.residual[port]:
            super().push(port)


class CountsPastN(Unguarded):
    def label_round(self):
        if not self.is_stage_root and inf > self.label != (label := self.lowest_neighbour() + 1):
            self.relabel(label if label < self.top() else inf)

    def top(self):
        return self.n**2


class CountsForEver(CountsPastN):
    def top(self):
        return inf

    @classmethod
    def round_limit(cls, n, links):
        return 10 * n**2


class GivesUp(Unguarded):
    def relabel(self, label):
        super().relabel(inf)


class RelabelsOnlyWithExcess(Unguarded):
    def label_round(self):
        if self.excess:
            super().label_round()


class SinkJoinsStage2(Unguarded):
    def label_round(self):
        if self.stage == 2 and self.vertex.is_sink and self.cycle == 1:
            self.push(next(port for port in self.ports if self.residual[port]))
        super().label_round()


class ForgetsTheWayBack(Unguarded):
    def on_push(self, port, amount):
        self.excess += amount


class KeepsExcess(Unguarded):
    def push_round(self):
        if self.stage == 1:
            super().push_round()


class PushesOnFullArcs(CountsPastN):
    def push_round(self):
        for port in self.ports:
            if self.excess and not self.residual[port] and 0 < self.label < inf:
                self.push(port)
        super().push_round()


class Dawdles(Unguarded):
    def push_round(self):
        if self.vertex.is_source and self.n < 9 and self.cycle <= 2 * self.n**2 + 1:
            self.send(0, "push", 0)
        super().push_round()


class RepeatsPushes(Unguarded):
    def push(self, port):
        super().push(port)
        for _ in range(self.n):
            self.send(port, "push", 0)


class RepeatsLabels(Unguarded):
    def relabel(self, label):
        for _ in range(self.n):
            super().relabel(label)


class Chatty(distflow.Goldberg):
    def relabel(self, label):
        super().relabel(label)
        for _ in range(self.n.bit_length()):
            self.send_all("noise")

    def on_noise(self, port):
        pass


class Hoarder(distflow.Goldberg):
    def labelling(self):
        self.table = [0] * (self.n // 10)
        yield from super().labelling()


class Pairs(distflow.Goldberg):
    def labelling(self):
        self.table = [0] * self.vertex.degree**2
        yield from super().labelling()


PLANTED = {
    "cut": ("goldberg-tarjan", "on the wrong side of the cut"),
    "claim-1": (Overshoots, "falls from"),
    "claim-2": (Drips, "flow still moves"),
    "claim-3": (CountsPastN, "the labels have changed by"),
    "lemma-1": (CountsForEver, "limit"),
    "claim-4": (GivesUp, "has the label inf"),
    "claim-5": (RelabelsOnlyWithExcess, "ends with the label"),
    "claim-6": (GivesUp, "stage 1 leaves"),
    "claim-7": (SinkJoinsStage2, "stage 2 changes the flow"),
    "claim-8": (ForgetsTheWayBack, "hold an excess"),
    "claim-9": (KeepsExcess, "stage 2 leaves"),
    "flow": (GivesUp, "cut"),
    "pulses": (Dawdles, "at most 2·n² ="),
    "stage-2-pulses": (Dawdles, "at most 2·n² ="),
    "pushes": (RepeatsPushes, "slope"),
    "saturating-pushes": (PushesOnFullArcs, "at most n·m ="),
    "other-pushes": (SplitsPushes, "at most n ="),
    "claim-10": (RepeatsLabels, "at most 2·m·(n - 1) ="),
    "sync-messages": (Chatty, "slope"),
    "memory": (Hoarder, "slope"),
    "memory-at-high-degree": (Pairs, "slope"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_error_breaks_its_row(rows, name):
    protocol, reason = PLANTED[name]
    found = rows(protocol, name)[name]
    assert (found.verdict, found.is_broken) == ("fails", True), found.measured
    assert reason in found.measured


def test_a_port_that_searches_for_its_bucket_breaks_theorem_2(rows, monkeypatch):
    refile = buckets._refile

    def from_the_first_bucket(state, lists, vertex, slot):
        state.counts[OPERATIONS] += state.label[state.neighbours[slot]]
        refile(state, lists, vertex, slot)

    monkeypatch.setattr(jit, "_numba", lambda: None)
    assert rows("goldberg", "buckets")["buckets"].verdict[:5] == "holds"
    monkeypatch.setattr(buckets, "_refile", from_the_first_bucket)
    assert rows("goldberg", "buckets")["buckets"].verdict == "fails"


def test_an_error_breaks_only_the_rows_that_it_concerns(rows):
    found = rows(KeepsExcess, "claim-8", "claim-9", "pram")
    assert [each.verdict for each in found.values()] == ["holds", "fails", "not measured"]


def test_a_variant_that_raises_fails_every_row(rows):
    class Broken(distflow.Goldberg):
        def push_round(self):
            raise RuntimeError

    found = rows(Broken, "cut", "flow", "pulses")
    assert [each.verdict for each in found.values()] == ["fails"] * 3
