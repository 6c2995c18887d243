"""The contests of a user's own protocol on the compiled engine, with ns-3 as its peer."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import contenders
from own_protocols import AlphaStyleRounds, LastPortFirst

import distflow
from distflow.graph.families import generate
from distflow.maxflow.problem import FlowProblem

HERE = Path(__file__).parent


def compiled_run(n, protocol, **options):
    network = generate("grid", n, contenders.SEED)
    options |= {"protocol": protocol, "engine": "compiled"}
    distflow.run(generate("grid", 20), **options)

    def work():
        result = distflow.run(network, **options)
        assert result.ok
        assert result.settings.engine == "compiled"
        return result.messages["total"]

    return work


def ns3_rate(program, n, rounds):
    """The messages and the rate, by ns-3's own timer around `Simulator::Run`."""
    topology = FlowProblem.of(generate("grid", n, contenders.SEED)).topology
    lists = map(topology.neighbours_of, range(topology.n))
    lines = [f"{topology.n} {rounds}", *(" ".join(map(str, [len(each), *each])) for each in lists)]
    ran = subprocess.run(
        program, input="\n".join(lines), capture_output=True, text=True, check=True
    )
    messages, seconds = ran.stdout.split()
    return int(messages), int(messages) / float(seconds)


def ns3(bench):
    with tempfile.TemporaryDirectory() as folder:
        program = f"{folder}/rounds"
        build = ["g++", "-O2", "-std=c++17", HERE / "ns3_rounds.cc", "-o", program, "-lns3-core"]
        try:
            subprocess.run(build, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            bench.out.print("\nns-3 is left out: it needs g++ and Debian's libns3-dev.")
            return
        for n, rounds in [(2500, 500), (250_000, 20)]:
            work = partial(compiled_run, n, AlphaStyleRounds, params={"rounds": rounds})
            (ours,) = bench.race(f"grid, n = {n + 2:,}, {rounds} rounds", {"compiled": work})
            # Its timer leaves out the set-up, so a fifth of the rounds gives its rate.
            runs = sorted(ns3_rate(program, n, rounds // 5) for _ in range(bench.repeats))
            messages, rate = runs[len(runs) // 2]
            assert 5 * messages == ours.product
            bench.out.print(f"ns-3 delivers {rate:,.0f} messages a CPU second.")
            bench.target("an event protocol / ns-3", ours.rate / rate, at_least=1.5)


def variant(bench):
    title = "grid, n = 1,026, a Goldberg variant, alpha"
    on_trio = partial(contenders.ours, "grid", 1026, protocol=LastPortFirst, invariants=False)
    (tasks,) = bench.race(title, {"trio": on_trio}, repeats=1)
    (ours,) = bench.race(title, {"compiled": partial(compiled_run, 1026, LastPortFirst)})
    assert tasks.product == ours.product
    bench.target("compiled / trio", ours.rate / tasks.rate, at_least=200)
    protocols = f"goldberg,{HERE / 'own_protocols.py'}:LastPortFirst"
    with tempfile.TemporaryDirectory() as folder:
        flags = f"--family grid --n 1026 --seeds 30 --engine compiled --no-plots --out {folder}/out"
        seconds = _seconds_of("sweep", "--protocol", protocols, "--workers", "1", *flags.split())
    bench.target("30 seeds against goldberg, with compiling, CPU s", seconds, at_most=60)


def claims(bench):
    """The paper's table for a variant, which `auto` compiles, against that for Goldberg's own."""
    own = _seconds_of("claims", "--workers", "1")
    widest = f"{HERE / 'own_protocols.py'}:WidestFirst"
    other = _seconds_of("claims", "--workers", "1", "--protocol", widest)
    bench.out.print(f"\nThe paper's table takes {own:.0f} CPU s, and a variant's {other:.0f}.")
    bench.target("a variant's table / the paper's", other / own, at_most=2)


def luby(bench):
    work = partial(compiled_run, 1_000_002, "luby", synchronizer="gamma")
    (run,) = bench.race("grid, n = 1,000,002", {"luby under gamma, compiled": work}, repeats=1)
    bench.target("CPU seconds", run.cpu_seconds, at_most=60)
    bench.target("peak MB", run.megabytes, at_most=2000)


def _seconds_of(*arguments):
    began = os.times()
    subprocess.run([sys.executable, "-m", "distflow", *arguments], check=True, capture_output=True)
    ended = os.times()
    return ended.children_user + ended.children_system - began.children_user - began.children_system
