"""The calls and the sweep that were recorded from release 979ea36."""

import operator
from functools import partial

import networkx as nx

import distflow

ARCS = [("s", "a", 3), ("a", "b", 2.5), ("a", "t", 1), ("b", "t", 2), ("s", "t", 1)]
ENDS = {"source": "s", "sink": "t"}


class Flood(distflow.RoundProtocol):
    defaults = dict(start=0)  # noqa: C408, RUF012
    counters = ("reached",)
    hops = None

    def __init__(self, vertex):
        super().__init__(vertex)
        self.record("built")

    def on_start(self):
        if self.vertex.is_root:
            self.on_token(None, self.params["start"])

    def on_token(self, port, hops):
        if self.hops is None:
            self.hops = hops
            self.send_all("token", hops + 1)
            self.record("reached")
            self.record_max("round", self.round)
            self.halt()

    def output(self):
        return self.hops

    @classmethod
    def checks(cls, run):
        yield distflow.Check.at_most("tokens", run.messages["token"], 2 * run.links)
        yield distflow.Check.equal("root's degree", len(run.neighbours(run.root)), 2)

    @classmethod
    def invariant(cls, now):
        return None if len(now.states) == now.n == len(now.names) else "a vertex is missing"


class Chatter(distflow.EventProtocol):
    links = "fifo"

    def on_start(self):
        self.heard = []
        self.send_all("word", 3, "x")
        # What a step sends is counted in the stage in which that step ends.
        self.stage = 1
        self.halt()

    def on_word(self, port, left, text):
        self.heard.append(port)
        if left:
            self.send(port, "word", left - 1, text)

    def output(self):
        return self.heard


class Census(distflow.SteppedProtocol):
    def steps(self):
        self.greatest, self.told = self.vertex.id, None
        gossip = yield distflow.Step(self.gossip, limit=9, counter="cycles")
        ends = yield distflow.Convergecast(self.vertex.degree, operator.add)
        root = yield distflow.Broadcast(self.vertex.id)
        self.answer = gossip.cycles, gossip.fell_silent, ends.total, root.total
        self.answer += self.n, self.tree.height, self.tree.parent, self.greatest

    def gossip(self):
        if self.told != self.greatest:
            self.told = self.greatest
            self.send_all("rumour", self.greatest)

    def on_rumour(self, port, greatest):
        self.greatest = max(self.greatest, greatest)

    def output(self):
        return self.answer


class Backwards(distflow.Goldberg):
    def push_round(self):
        for port in reversed(self.ports):
            downhill = self.neighbour_labels[port] < self.label < float("inf")
            if self.excess and not self.is_stage_root and self.residual[port] and downhill:
                self.push(port)


class Idle(distflow.FlowProtocol, distflow.RoundProtocol):
    def on_start(self):
        self.halt()

    def output(self):
        vertex = self.vertex
        return vertex.capacity_out, vertex.capacity_in, vertex.is_source, vertex.is_sink


def run(own, **options):
    return distflow.run(ARCS, **ENDS, **options)


def paired_sweep(own):
    protocols = ["goldberg", "goldberg-global"]
    rows = distflow.sweep(family="path", n=[3, 5, 9], mode="sync", protocol=protocols, workers=1)
    fits = [fit for fit in rows.fits if fit.quantity == "time"]
    return {"fits": fits, "ratios": rows.ratios, "messages": [row["messages"] for row in rows]}


#: Each takes the user's module.
CALLS = {
    "run": partial(run, synchronizer="gamma", gamma_k=3, delay="pareto", seed=2),
    "params": partial(run, protocol=Flood, params={"start": 5}),
    **{
        f"{protocol.__name__}, {mode}": partial(run, protocol=protocol, mode=mode)
        for protocol in (Flood, Chatter, Census, Backwards, Idle)
        for mode in ("sync", "async")
    },
    "generate": lambda own: distflow.run(distflow.generate("random", 9, seed=1, degree=3)),
    "compare": lambda own: distflow.compare(
        ARCS, seeds=1, modes=["async", "pram"], synchronizers=["beta"], **ENDS
    ),
    "sweep": paired_sweep,
    "flow_func": lambda own: nx.node_connectivity(
        nx.petersen_graph(), flow_func=distflow.flow_func
    ),
}
#: Each takes the user's module, and gives the networks and the options of a stored sweep.
SWEEPS = {
    "sweep": lambda own: (
        [],
        {"family": "path", "n": [4, 6, 8], "mode": ["sync", "async"], "seeds": 2}
        | {"protocol": ["goldberg", "own.py:Own"], "synchronizer": "gamma"},
    )
}
