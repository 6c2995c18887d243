"""A user's program for release 665ac0d: each exported name, and what the answers hold."""

import enum
import importlib
import inspect
import os
import sys
from collections.abc import Iterable, Mapping, Set
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import networkx as nx
import trio
from commands import TINY, UNREDUCED
from comparing import without_paths

import distflow

ARCS = [("s", "a", 3), ("a", "t", 2.5), ("s", "t", Fraction(1, 3))]
ENDS = {"source": "s", "sink": "t"}
#: These hold objects of the implementation. A setting is known by its text, the rest not at all.
AS_TEXT = ("protocol", "synchronizer", "delay", "crash", "down", "schedule")
OPAQUE = ("view", "scheduling")
#: The flags that `Network.origin` carried for the command line's own use.
INTERNAL = ("arguments",)


def described(value, like=None, name=None):
    """`value` as JSON. Of an object it reads the attributes in `like`, or else all public ones."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, enum.Enum):
        return described(value.value)
    if isinstance(value, int):
        return value
    if isinstance(value, str):
        return without_paths(value)
    if isinstance(value, float):
        return f"{value + 0:z.6f}"
    if isinstance(value, Fraction | Decimal):
        return repr(value)
    if name in OPAQUE:
        return "present"
    if isinstance(value, Mapping):
        like = like if isinstance(like, dict) else {}
        return {str(key): described(each, like.get(str(key))) for key, each in value.items()}
    if isinstance(value, Set):
        return sorted(map(repr, value))
    if isinstance(value, Iterable) and not hasattr(value, "ok"):
        return _each(value, like, name)
    if name in AS_TEXT:
        return without_paths(str(value))
    if callable(value):
        return "callable"
    return _attributes(value, like)


def _each(values, like, name=None):
    likes = dict(enumerate(like)) if isinstance(like, list) else {}
    return [described(each, likes.get(index), name) for index, each in enumerate(values)]


def _attributes(value, like):
    if not isinstance(like, dict):
        own = {*dir(value)} - {*dir(list), *dir(Exception), *INTERNAL} | {"count"} & {*dir(value)}
        like = dict.fromkeys(sorted(name for name in own if not name.startswith("_")))
    seen = {
        name: described(getattr(value, name), like[name], name)
        for name in like
        if hasattr(value, name)
    }
    return seen | {"[]": _each(value, like.get("[]"))} if isinstance(value, list) else seen


@contextmanager
def own_module():
    """The user's file in the current folder, as an imported module."""
    sys.path.insert(0, os.getcwd())
    try:
        yield importlib.import_module("own")
    finally:
        sys.path.pop(0)
        sys.modules.pop("own", None)


def error_of(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except distflow.DistflowError as error:
        kinds = distflow.InputError, distflow.SimulationError, ValueError
        return error, [isinstance(error, kind) for kind in kinds], repr(error.__cause__)


def interface():
    """The parameters of each exported function, and the public members of each class."""
    found = {}
    for name in distflow.__all__:
        exported = getattr(distflow, name)
        if inspect.isfunction(exported):
            found[name] = {
                key: [parameter.kind.name, repr(parameter.default)]
                for key, parameter in inspect.signature(exported).parameters.items()
                if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            }
        elif isinstance(exported, type):
            members = {*dir(exported)} - {*dir(list), *dir(Exception)}
            found[name] = {key: True for key in sorted(members) if not key.startswith("_")}
    return found


def _replay(own):
    page = distflow.replay(TINY, protocol=own.Backoff)
    page.save("page.html")
    return Path("page.html").read_text("utf-8") == page.html


def _flow_func(own):
    residual = distflow.flow_func(nx.DiGraph([(1, 2, {"capacity": 2}), (2, 3)]), 1, 3)
    return [*residual.edges(data=True)], residual.graph["flow_value"], residual.graph["distflow"]


#: Each takes the user's module.
CALLS = {
    "interface": lambda own: interface(),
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
    "exhaustive": lambda own: distflow.explore(TINY, protocol="echo", exhaustive=True, **UNREDUCED),
    "exhaustive, failing": lambda own: distflow.explore(
        TINY, protocol="echo", exhaustive=True, losses=1, **UNREDUCED
    ),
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
    "files": lambda own: (
        ["votes.gml", "scenarios/networks/matching.max"],
        {"protocol": "own.py:Flood", "synchronizer": ["beta", "own.py:Counting"]}
        | {"delay": "own.py:slow_pushes", "vary": {"start": [0, 1]}},
    ),
    "class": lambda own: (
        [],
        {"family": "path", "n": [3, 5, 9], "protocol": [own.Flood, "bfs"]}
        | {"synchronizer": own.Counting, "delay": own.slow_pushes},
    ),
    "graphs": lambda own: (
        [nx.DiGraph([(u, v, {"capacity": c}) for u, v, c in ARCS]), ARCS[:2], distflow.load(TINY)],
        {"engine": "direct", "mode": "sync", "protocol": ["goldberg", "dinic"], **ENDS},
    ),
}


def sweep(name, own, **more):
    networks, options = SWEEPS[name](own)
    return distflow.sweep(*networks, out=f"sweep-{name}", workers=1, plots=False, **options, **more)
