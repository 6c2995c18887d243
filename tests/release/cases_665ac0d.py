"""The calls and the sweeps that were recorded from release 665ac0d."""

from fractions import Fraction
from pathlib import Path

import networkx as nx
import trio

import distflow

ARCS = [("s", "a", 3), ("a", "t", 2.5), ("s", "t", Fraction(1, 3))]
ENDS = {"source": "s", "sink": "t"}
TINY = "scenarios/two-routes.toml"
#: The release had only the full search.
FULL_SEARCH = {"protocol": "echo", "exhaustive": True, "reduce": False}


def error_of(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except distflow.DistflowError as error:
        kinds = distflow.InputError, distflow.SimulationError, ValueError
        return error, [isinstance(error, kind) for kind in kinds], repr(error.__cause__)


def _replay(own):
    page = distflow.replay(TINY, protocol=own.Backoff)
    page.save("page.html")
    return Path("page.html").read_text("utf-8") == page.html


def _flow_func(own):
    residual = distflow.flow_func(nx.DiGraph([(1, 2, {"capacity": 2}), (2, 3)]), 1, 3)
    return [*residual.edges(data=True)], residual.graph["flow_value"], residual.graph["distflow"]


#: Each takes the user's module.
CALLS = {
    "load": lambda own: distflow.load(ARCS, inputs={"s": 1, "a": 0, "t": 1}, **ENDS),
    "load a file": lambda own: distflow.load("scenarios/networks/matching.max"),
    "generate": lambda own: distflow.generate("random", 6, seed=1, degree=3),
    "run": lambda own: distflow.run(ARCS, synchronizer="gamma", count_setup=True, **ENDS),
    "paths": lambda own: distflow.run(ARCS, mode="sequential", **ENDS).paths(),
    "pram": lambda own: distflow.run(ARCS, mode="pram", **ENDS),
    "blocked": lambda own: distflow.run(TINY, crash=["a@3"], down=["s-t@1..2"], loss=0.1),
    "cut off": lambda own: distflow.run(TINY, protocol="own.py:Flood", max_rounds=1),
    "objects": lambda own: distflow.run(
        nx.path_graph(3), protocol=own.Flood, synchronizer=own.Counting, delay=own.slow_pushes
    ),
    "run_async": lambda own: trio.run(distflow.run_async, TINY),
    "replay": _replay,
    "flow_func": _flow_func,
    "compare": lambda own: distflow.compare(TINY, seeds=1, synchronizers=["beta"]),
    "explore": lambda own: distflow.explore(TINY, runs=9, protocol="echo"),
    "explore, failing": lambda own: distflow.explore(TINY, runs=20, protocol=own.Hasty),
    "exhaustive": lambda own: distflow.explore(TINY, **FULL_SEARCH),
    "exhaustive, failing": lambda own: distflow.explore(TINY, losses=1, **FULL_SEARCH),
    "worst": lambda own: distflow.worst(n=3, maximize="pulses", runs=16, workers=1),
    "worst, failing": lambda own: distflow.worst(
        TINY, maximize="time", runs=32, workers=1, protocol=own.Hasty
    ),
    "errors": lambda own: [
        error_of(distflow.run, TINY, protocol=own.Broken),
        error_of(distflow.run, TINY, protocol="goldburg"),
        error_of(distflow.run, [("s", "t", float("inf"))], **ENDS),
        error_of(distflow.claims, protocol="dinic"),
    ],
}
#: Each takes the user's module, and gives the networks and the options of a stored sweep.
SWEEPS = {
    "sweep-files": lambda own: (
        ["votes.gml", "scenarios/networks/matching.max"],
        {"protocol": "own.py:Flood", "synchronizer": ["beta", "own.py:Counting"]}
        | {"delay": "own.py:slow_pushes", "vary": {"start": [0, 1]}},
    ),
    "sweep-class": lambda own: (
        [],
        {"family": "path", "n": [3, 5, 9], "protocol": [own.Flood, "bfs"]}
        | {"synchronizer": own.Counting, "delay": own.slow_pushes},
    ),
    "sweep-graphs": lambda own: (
        [nx.DiGraph([(u, v, {"capacity": c}) for u, v, c in ARCS]), ARCS[:2], distflow.load(TINY)],
        {"engine": "direct", "mode": "sync", "protocol": ["goldberg", "dinic"], **ENDS},
    ),
}
