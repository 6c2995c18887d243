import asyncio
import functools
import re
import signal
import subprocess
import sys

import pytest
import trio

import distflow
from distflow.graph.families import generate
from distflow.maxflow.protocols.goldberg import Goldberg

ARCS = [("s", "a", 3), ("a", "t", 2), ("s", "t", 1)]


def test_the_exports_are_deliberate():
    assert {name for name in distflow.__all__ if getattr(distflow, name)} == {
        *(
            "__version__",
            "claims",
            "compare",
            "explore",
            "replay",
            "flow_func",
            "generate",
            "sweep",
            "load",
            "run",
            "run_async",
            "worst",
        ),
        *("Claims", "Comparison", "Equivalence", "Exploration", "Network", "Replay", "Result"),
        *("Sweep", "Verdict", "Verification", "WorstCase"),
        *("FinishedRun", "Overview", "Snapshot", "Stage"),
        *("RoundProtocol", "EventProtocol", "SteppedProtocol", "FlowProtocol", "Goldberg"),
        *("Step", "Broadcast", "Convergecast", "Check", "Synchronizer", "Drawing", "SELF"),
        *("CLIENT", "CountRange", "HistoryEntry", "Operation", "linearizable"),
        *("DistflowError", "InputError", "SimulationError"),
    }


def test_run_takes_a_list_of_arcs():
    result = distflow.run(ARCS, source="s", sink="t", mode="sync")
    assert (result.value, result.ok, result.cut.sink_side) == (3, True, ("t",))
    assert [arc.flow for arc in result.flow] == [2, 2, 1]


def test_a_family_stands_for_a_network():
    grid, member = {"family": "grid", "n": 6, "seed": 2}, generate("grid", 6, seed=2)
    assert distflow.run(**grid).flow == distflow.run(member).flow
    assert distflow.load(**grid).capacities == member.capacities
    assert distflow.compare(seeds=1, **grid).results[0].value == distflow.run(member).value
    assert distflow.explore(protocol="echo", runs=2, **grid).ok
    assert distflow.worst(maximize="pulses", workers=1, **grid).count == distflow.run(member).pulses
    assert distflow.replay(protocol="echo", **grid).html
    with pytest.raises(distflow.InputError, match="give a network, or family and n"):
        distflow.run(n=6)


def test_an_unknown_option_is_refused():
    with pytest.raises(distflow.InputError, match="did you mean 'seed'"):
        distflow.run(ARCS, source="s", sink="t", sed=1)


async def test_both_forms_work_inside_trio():
    awaited = await distflow.run_async("example:textbook")
    assert awaited.to_json() == distflow.run("example:textbook").to_json()


@pytest.mark.skipif(sys.platform == "win32", reason="asyncio has no signal handlers there")
@pytest.mark.filterwarnings("error")
def test_run_works_inside_a_notebooks_asyncio_loop():
    async def cell():
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, print)
        return distflow.run("example:textbook").value

    assert asyncio.run(cell()) == 12


@functools.cache
def digest(number):
    return number, number % 7


class Digests(distflow.RoundProtocol):
    def on_round(self):
        self.last = digest(self.random.randrange(10**9))
        self.halted = self.round == 100


@pytest.mark.slow
async def test_runs_at_once_can_share_a_cached_function():
    verdicts = []

    async def one_run(seed):
        options = {"protocol": Digests, "mode": "sync", "seed": seed}
        verdicts.append((await distflow.run_async(generate("ring", 50 * seed), **options)).verdict)

    async with trio.open_nursery() as nursery:
        for seed in range(1, 5):
            nursery.start_soon(one_run, seed)
    assert [each.outcome for each in verdicts] == ["holds"] * 4


async def test_run_async_can_be_cancelled():
    with trio.move_on_after(0.05) as scope:
        await distflow.run_async(generate("shuttle", 129))
    assert scope.cancelled_caught


def test_one_ctrl_c_stops_every_vertex_and_is_not_wrapped_in_a_group(monkeypatch):
    stuck = []

    def interrupt(self):
        stuck.append(self)
        raise KeyboardInterrupt

    monkeypatch.setattr(Goldberg, "push_round", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        distflow.run("example:textbook", mode="sync")
    assert len(stuck) == 1
    assert re.match(r"vertex '\w', round \d+", caught.value.__notes__[0])


def test_compare():
    comparison = distflow.compare(ARCS, source="s", sink="t", seeds=2, synchronizers=["alpha"])
    assert comparison.ok
    assert [result.settings.mode for result in comparison.results] == ["sync", "async", "async"]


def test_run_async_works_in_asyncio_and_says_so_outside_any_loop():
    assert asyncio.run(distflow.run_async("example:textbook")).value == 12
    with pytest.raises(distflow.DistflowError, match="inside trio or asyncio"):
        distflow.run_async("example:textbook").send(None)


CALLER = """
import asyncio, os, signal, sys, trio, distflow
class Endless(distflow.RoundProtocol):
    def on_round(self):
        if (self.round, self.vertex.id) == (3, 0):
            os.kill(os.getpid(), signal.SIGINT)
async def cell(engine):
    try:
        distflow.run("example:two-routes", protocol=Endless, max_rounds=10**15, engine=engine)
    except KeyboardInterrupt:
        print("stopped")
for engine in ("trio", "direct"):
    trio.run(cell, engine)
    asyncio.run(cell(engine))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_stops_a_run_inside_trio_or_asyncio():
    assert subprocess.check_output([sys.executable, "-c", CALLER], text=True) == "stopped\n" * 4


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (distflow.run, {}),
        (distflow.compare, {"seeds": 1}),
        (distflow.compare, {"exhaustive": True}),
        (distflow.explore, {"runs": 2}),
        (distflow.explore, {"exhaustive": True}),
        (distflow.sweep, {"workers": 1}),
    ],
)
def test_a_record_that_is_not_ok_shows_its_verdict_first(call, options):
    class Wrong(distflow.RoundProtocol):
        def on_round(self):
            self.halt()

        @classmethod
        def checks(cls, run):
            yield distflow.Check.at_most("rounds", 2, 1)

    found = call("example:two-routes", protocol=Wrong, **options)
    assert not found.ok
    assert repr(found).startswith(f"{found.verdict.outcome}: ")
