"""Measure distflow beside its peers: python benchmarks/run.py [CONTEST ...] [--repeats N]

Every measurement has a process of its own, and contenders take turns, so that a busy machine slows
all alike. The exit status is 1 if a target is missed.
"""

import argparse
import multiprocessing
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import attrs
import contenders
import everyday_protocols
import own_compiled
from own_protocols import AlphaStyleRounds, LastPortFirst, PortByPort, RollCall, Unread, Watchdogs
from rich.console import Console

import distflow
from distflow.graph.families import true_size
from distflow.reports.text import table


@attrs.frozen
class Sample:
    product: int
    cpu_seconds: float
    megabytes: float

    @property
    def rate(self):
        return self.product / self.cpu_seconds


def peak_megabytes():
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    if sys.platform == "linux":
        # Its `ru_maxrss` starts at the size of the parent process.
        status = Path("/proc/self/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(prepare):
    work = prepare()
    began = time.process_time()
    product = work()
    return Sample(product, time.process_time() - began, peak_megabytes())


def in_own_process(prepare):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, prepare).result()


class Bench:
    def __init__(self, repeats):
        self.repeats, self.missed = repeats, 0
        self.out = Console(markup=False, highlight=False, width=110)

    def race(self, title, entrants, product="messages", repeats=None):
        """Print and return each entrant's median sample."""
        samples = {name: [] for name in entrants}
        for _ in range(repeats or self.repeats):
            for name, prepare in entrants.items():
                samples[name].append(in_own_process(prepare))
        medians = {
            name: sorted(runs, key=lambda run: run.cpu_seconds)[len(runs) // 2]
            for name, runs in samples.items()
        }
        rows = [[title, product, "CPU s", "messages / CPU s", "peak MB"]]
        for name, run in medians.items():
            rate = f"{run.rate:,.0f}" if product == "messages" else ""
            cells = f"{run.product:,}", f"{run.cpu_seconds:.3f}", rate, f"{run.megabytes:.0f}"
            rows.append([name, *cells])
        self.out.print("", table(rows))
        return list(medians.values())

    def target(self, what, measured, at_least=None, at_most=None):
        met = measured >= at_least if at_most is None else measured <= at_most
        goal = f"at least {at_least}" if at_most is None else f"at most {at_most}"
        self.out.print(f"{what}: {measured:,.2f} (target {goal}) {'met' if met else 'MISSED'}")
        self.missed += not met


def trio(bench):
    peer, ours = bench.race(
        "grid, n = 402, alpha",
        {
            "SimPy, a process and a Store": partial(contenders.simpy, 400, 300, with_stores=True),
            "distflow, trio engine": partial(contenders.ours, "grid", 400),
        },
    )
    # A higher target could be met only by giving up trio's real channels.
    bench.target("trio engine / SimPy", ours.rate / peer.rate, at_least=1.3)


def direct(bench):
    for title, options, factor in [
        ("a Goldberg variant, alpha", {"protocol": LastPortFirst}, 10),
        ("a Goldberg variant, sync", {"protocol": LastPortFirst, "mode": "sync"}, 4),
        ("an event protocol", {"protocol": AlphaStyleRounds}, 5),
    ]:
        ours = partial(contenders.ours, "grid", 400, invariants=False, **options)
        tasks, loop = bench.race(
            f"grid, n = 402, {title}",
            {engine: partial(ours, engine=engine) for engine in ("trio", "direct")},
        )
        assert tasks.product == loop.product
        bench.target("direct / trio", loop.rate / tasks.rate, at_least=factor)


#: Each protocol, with a family and a size at which it runs for some seconds.
EVERYDAY = [
    (everyday_protocols.Colouring, "random", 30_000),
    (everyday_protocols.Median, "grid", 1000),
    (everyday_protocols.AllPairs, "grid", 400),
    (everyday_protocols.Gap, "grid", 250),
    (everyday_protocols.BellmanFord, "grid", 2500),
    (everyday_protocols.DistanceVector, "grid", 250),
    (everyday_protocols.HirschbergSinclair, "ring", 20_000),
    (everyday_protocols.RicartAgrawala, "complete", 400),
]


def everyday(bench):
    """The same classes on the direct engine, which counts and checks, and on a bare SimPy host."""
    ratios = []
    for protocol, family, n in EVERYDAY:
        has_rounds = issubclass(protocol, distflow.RoundProtocol)
        options = {"protocol": protocol, "mode": "sync" if has_rounds else "async"}
        peer, ours = bench.race(
            f"{protocol.__name__}, {family}, n = {true_size(family, n):,}",
            {
                "SimPy": partial(contenders.on_simpy, family, n, protocol),
                "direct": partial(contenders.ours, family, n, engine="direct", **options),
            },
        )
        # Without rounds the counts depend on the delays, which the two draw differently.
        assert peer.product == ours.product or not has_rounds
        ratios.append(ours.rate / peer.rate)
        bench.out.print(f"direct / SimPy: {ratios[-1]:.2f}")
    bench.target("direct / SimPy, geometric mean", statistics.geometric_mean(ratios), at_least=1)


def invariants(bench):
    ours = partial(contenders.ours, "grid", 400, protocol=LastPortFirst, engine="direct")
    off, on = bench.race(
        "grid, n = 402, a Goldberg variant, direct",
        {"without its invariant": partial(ours, invariants=False), "with it": ours},
    )
    bench.target("time with it / without", on.cpu_seconds / off.cpu_seconds, at_most=1.5)


def million(bench):
    options = {"protocol": "bfs", "synchronizer": "gamma", "engine": "direct"}
    (run,) = bench.race(
        "grid, n = 1,000,002",
        {"bfs under gamma, direct": partial(contenders.ours, "grid", 1_000_002, **options)},
        repeats=1,
    )
    bench.target("peak MB", run.megabytes, at_most=4000)


def compiled(bench):
    ours = partial(contenders.ours, "grid", 2500, engine="compiled")
    peer, alpha, sync = bench.race(
        "grid, n = 2,502",
        {
            "SimPy, bare callbacks": partial(contenders.simpy, 2500, 60, with_stores=False),
            "distflow, compiled alpha": ours,
            "distflow, compiled sync": partial(ours, mode="sync"),
        },
    )
    bench.target("compiled alpha / SimPy", alpha.rate / peer.rate, at_least=100)
    bench.target("compiled sync / SimPy", sync.rate / peer.rate, at_least=100)


def sequential(bench):
    for family, n, factor in [("rmf-wide", 4000, 3), ("complete", 256, 10)]:
        peer, ours, for_scale = bench.race(
            f"{family}, n = {true_size(family, n):,}",
            {
                "networkx preflow_push": partial(contenders.networkx_preflow_push, family, n),
                "distflow, sequential": partial(
                    contenders.ours, family, n, "value", mode="sequential"
                ),
                "OR-Tools": partial(contenders.or_tools, family, n),
            },
            product="flow",
        )
        assert peer.product == ours.product == for_scale.product
        bench.target("speed against networkx", peer.cpu_seconds / ours.cpu_seconds, at_least=factor)
    bench.out.print("OR-Tools is for scale. Its heuristics skip the work that distflow counts.")


def quiet(bench):
    ours = partial(contenders.ours, "ak", 16414, "pulses", engine="compiled")
    kernel, sync = bench.race(
        "ak, n = 16,414",
        {
            "sequential": partial(ours, mode="sequential"),
            "compiled sync": partial(ours, mode="sync"),
        },
        product="stage 1 pulses",
    )
    assert kernel.product == sync.product == 16_842_820
    bench.target("sync time / sequential time", sync.cpu_seconds / kernel.cpu_seconds, at_most=3)


def large(bench):
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/grid.max"
        arcs = in_own_process(partial(contenders.write_grid, path, 251_003)).product
        ours = partial(contenders.ours_from_file, path, max_rounds=3000)
        runs = bench.race(
            f"{arcs:,} arcs, read and run for 3,000 rounds",
            {"compiled sync": partial(ours, mode="sync"), "compiled alpha": ours},
            repeats=1,
        )
    bench.target("peak MB", max(run.megabytes for run in runs), at_most=1000)


def memory(bench):
    for engine, n, rounds in [("trio", 49, 200), ("direct", 161, 2000)]:
        ours = partial(contenders.ours, "shuttle", n, engine=engine)
        short, long = bench.race(
            f"shuttle, n = {n}, {engine} engine",
            {f"{most:,} rounds": partial(ours, max_rounds=most) for most in (rounds, 10 * rounds)},
            repeats=1,
        )
        bench.target("peak memory, long / short", long.megabytes / short.megabytes, at_most=1.05)


def exhaustive(bench):
    path = [("s", "a", 2), ("a", "b", 2), ("b", "t", 1), ("s", "b", 1)]
    search = partial(contenders.all_orders, path, "goldberg-tarjan-async", source="s", sink="t")
    small, large = bench.race(
        "goldberg-tarjan-async on four vertices, all orders",
        {f"the first {most:,}": partial(search, max_states=most) for most in (1000, 1_000_000)},
        product="states",
        repeats=1,
    )
    each = (large.megabytes - small.megabytes) * 1e6 / (large.product - small.product)
    bench.out.print(f"A state takes {each:.0f} bytes.")
    bench.target("states / CPU s", large.rate, at_least=30_000)
    bench.target("peak MB for a million states", large.megabytes, at_most=1000)


def hubs(bench):
    """Ten times the degree should cost about as much for each message, or each byte of a trace."""
    gamma = {"protocol": "bfs", "synchronizer": "gamma", "count_setup": True}
    for title, degree, options in [
        ("cancelled timers", 1000, {"protocol": Watchdogs}),
        ("resending", 1000, {"protocol": "echo", "resend": True}),
        ("gamma's set-up, one cluster", 300, gamma),
        ("gamma's set-up, a cluster for each vertex", 300, gamma | {"gamma_k": 10**6}),
        ("a trace of a per-port list", 200, {"protocol": RollCall, "trace": True}),
    ]:
        ours = partial(contenders.at_a_hub, **options)
        small, large = bench.race(
            f"a star, {title}",
            {f"degree {each:,}": partial(ours, each) for each in (degree, 10 * degree)},
            product="bytes" if "trace" in options else "messages",
        )
        bench.target("cost of each, large / small", small.rate / large.rate, at_most=2)


def receive(bench):
    """A message should cost `receive` as much, however many others wait."""
    by_port = partial(contenders.at_a_hub, protocol=PortByPort)
    unread = partial(contenders.at_a_hub, 1, protocol=Unread, max_rounds=10**6)
    for title, entrants in {
        "port by port": {f"degree {n:,}": partial(by_port, n) for n in (2000, 20_000)},
        "past unread messages": {
            f"{n:,} rounds": partial(unread, params={"rounds": n}) for n in (2000, 20_000)
        },
    }.items():
        small, large = bench.race(f"receiving {title}", entrants)
        bench.target("cost of each, large / small", small.rate / large.rate, at_most=2)


def page(bench):
    plain, with_page = bench.race(
        "grid, n = 198, alpha",
        {
            "the run alone": partial(contenders.ours, "grid", 200),
            "with a replay page": partial(contenders.with_a_page, "grid", 200),
        },
    )
    bench.target("with a page / alone", with_page.cpu_seconds / plain.cpu_seconds, at_most=3)


def startup(bench):
    def seconds(*arguments):
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began

    bare = statistics.median(seconds("-c", "pass") for _ in range(7))
    ours = statistics.median(seconds("-m", "distflow", "--help") for _ in range(7))
    bench.out.print(f"\nPython alone starts in {bare:.3f} s; distflow --help is {ours / bare:.1f}x")
    bench.target("distflow --help, seconds", ours, at_most=0.3)


CONTESTS = {
    contest.__name__: contest
    for contest in (
        trio,
        direct,
        everyday,
        invariants,
        million,
        compiled,
        own_compiled.ns3,
        own_compiled.variant,
        own_compiled.claims,
        own_compiled.luby,
        sequential,
        quiet,
        large,
        memory,
        hubs,
        receive,
        page,
        exhaustive,
        startup,
    )
}


def main(contests, description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("contests", nargs="*", metavar="CONTEST", help=", ".join(contests))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.contests) - set(contests):
        parser.error(f"no contest is named {', '.join(sorted(unknown))}")
    bench = Bench(arguments.repeats)
    bench.out.print(f"Python {platform.python_version()} on {platform.platform()}")
    for name in arguments.contests or contests:
        contests[name](bench)
    sys.exit(1 if bench.missed else 0)


if __name__ == "__main__":
    main(CONTESTS, __doc__)
