"""Trials of the search against the naive oracles. Each takes a seed, and says how it came out."""

import math
import random
import statistics
from fractions import Fraction
from functools import cache
from unittest.mock import patch

import distflow
from distflow.checker import driver
from distflow.checker.ranges import Within
from distflow.running.runner import attempt, prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import ERROR, Verdict
from oracles.graphs import AllRuns, TooLargeError
from oracles.plans import Behaviour, random_plan
from oracles.runs import End, LockStepRun, Run, timed_run

_MOST_NODES, _GRIDS = 5000, (4, 6, 12)
_DELAYS = ("uniform:0.01,1", "bimodal:0.5,0.5", "constant", "bimodal", "starve:1")


class DiffersError(AssertionError):
    pass


class Hosted(Behaviour):
    SELF, CLIENT, timer = distflow.SELF, distflow.CLIENT, None
    counters = ("sum", "peak", "mixed")

    def on_start(self):
        self.begin()

    def draw(self, how):
        coins = self.random
        match how:
            case "getrandbits":
                return coins.getrandbits(1)
            case "randrange":
                return coins.randrange(3)
            case "random":
                return int(coins.random() > 0.25)
            case "thresholds":
                return 2 if (real := coins.random()) >= 0.5 else int(not real < 0.25)
            case "choices":
                return coins.choices([0, 1], [1, 2])[0]
        coins.shuffle(both := [0, 1])
        return both[0]


class InRounds(Hosted, distflow.RoundProtocol):
    def on_round(self):
        self.tick_when_due()


class Sleeping(Hosted, distflow.RoundProtocol):
    async def run(self):
        while rounds := self.tick():
            await self.sleep(rounds)


class ByEvents(Hosted, distflow.EventProtocol):
    pass


class WithGoal:
    @classmethod
    def goal(cls, now):
        others = now.crashed | now.byzantine
        honest = [state for at, state in enumerate(now.states) if at not in others]
        return cls.PLAN.is_goal(honest, now.crashed)


@cache
def _network(edges):
    return distflow.load([*edges])


def spec_of(plan):
    base = ByEvents if not plan.has("rounds") else Sleeping if plan.has("run") else InRounds
    protocol = type("Planned", (*[WithGoal] * plan.has("goal"), base), {"PLAN": plan})
    options = {"protocol": protocol, "byzantine": [*map(str, plan.byzantine)]}
    if plan.byzantine or "liars" in dict(plan.budgets):
        options["twin_input"] = 1
    if plan.has("rounds"):
        options["mode"] = "sync"
        if plan.has("shown round"):
            options["max_rounds"] = 100
    else:
        options["links"] = "fifo" if plan.fifo else "reordering"
        options["requests"] = [[[str(at), "request"] for at in each] for each in plan.requests]
    return RunSpec(_network(plan.edges), Settings().updated(**options), given=frozenset(options))


def verify(spec, **options):
    """Search without the timed runs that back a search up, so that it stands by itself."""
    with patch.object(driver, "confirmed", lambda found, *_: found):
        return driver.verify(spec, **options)


def _expect(what, found, expected):
    if found != expected:
        raise DiffersError(f"{what}: found {found}, expected {expected}")


def _expect_mean(what, found, expected):
    """A fraction must be the very one, and any other number is good to nine digits."""
    is_exact = isinstance(found, Fraction) and not isinstance(expected, float)
    if found is None or is_exact or not math.isclose(found, expected, rel_tol=1e-8, abs_tol=1e-9):
        _expect(what, found, expected)


def _frozen(value):
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _end(plan, outputs, history):
    by_vertex = {int(name): _frozen(output) for name, output in (outputs or {}).items()}
    entries = tuple((int(vertex), *_frozen(rest)) for vertex, *rest in history or ())
    return End(tuple(map(by_vertex.get, range(len(plan.table)))), entries)


def _end_of(plan, result):
    return _end(plan, result.outputs, result.history)


def _count(result, name):
    if name in ("messages", "rounds"):
        return result.messages["total"] if name == "messages" else result.rounds
    return sum(stage.counters.get(name, 0) for stage in result.stages)


def _run(spec, **options):
    return attempt(prepare(spec.updated(**options)))


def _ordinary_run(plan, spec, rng):
    """Make a timed run with delays, coins and faults that the search should have covered."""
    budgets, names = dict(plan.budgets), [str(at) for at in range(len(plan.table))]
    liars = [*map(str, plan.byzantine)]
    rng.shuffle(honest := [name for name in names if name not in liars])
    liars += [honest.pop() for _ in range(budgets.get("liars", 0)) if rng.random() < 0.7]
    options = {"seed": rng.randrange(10**6), "coin_seed": rng.randrange(10**6), "crash": []}
    if plan.has("rounds"):
        time, pause = rng.randint(1, 3), rng.randint(1, 2)
    else:
        time, pause = rng.randrange(7) / 4, rng.randint(1, 4) / 4
        options["delay"] = rng.choice(_DELAYS)
    for kind, back in [("crashes", ""), ("recoveries", f"..{time + pause}")]:
        if budgets.get(kind) and honest and rng.random() < 0.8:
            # Of one step's messages, a FIFO link skips none.
            parts = ["", ":#1", ":#1,#2"] + [":#2"] * (not plan.fifo)
            options["crash"].append(f"{honest.pop()}@{time}{back}{rng.choice(parts)}")
    result, verdict = _run(spec, engine="direct", byzantine=liars, **options)
    _expect(f"the verdict of a timed run with {options}", verdict.reason, "")
    return result, options


def _expect_replays(plan, failure, end=None):
    for engine in ("trio", "direct"):
        result, verdict = _run(failure.spec, engine=engine)
        if end:
            _expect(f"the end of {failure.steps}", result and _end_of(plan, result), end)
        elif failure.kind == "endless cycle":
            _expect("a cycle's replay", result and result.stopped, "max-rounds")
        else:
            _expect(f"the replay of {failure.steps}", verdict.kind, failure.kind)


def _expect_to_reach(plan, spec, end):
    """Forbid one end. The search must find a run to it, which both engines then follow."""

    def demand(result):
        return Verdict(ERROR, "forbidden") if _end_of(plan, result) == end else Verdict()

    found = verify(spec, demand=demand, **dict(plan.budgets))
    if found.stopped != "unbounded-counts":
        _expect(f"the search for {end}", found.verdict.kind, "forbidden")
        _expect_replays(plan, found.failure, end)


def _names_of_counts(plan):
    names = ["messages", *["rounds"] * plan.has("rounds"), *["mixed"] * plan.has("mixed")]
    return names + ["sum", "peak"] * plan.has("counts")


def _expect_most(found, name):
    if (spec := found.counts[name].spec) is not None:
        result, verdict = _run(spec, engine="direct")
        reached = verdict.reason or _count(result, name)
        _expect(f"the run with the most {name}", reached, found.counts[name].most)


def _ends_of(plan, found):
    return {_end(plan, each.get("outputs"), each.get("history")) for each in found.answers}


def _expect_ends(found, expected):
    for what, ends in [("misses", expected - found), ("invents", found - expected)]:
        if ends:
            shortest = min(map(repr, ends), key=len)
            raise DiffersError(f"the search {what} {len(ends)} ends, such as {shortest}")


def against_all_runs(plan, rng, timed_runs=4):
    """Compare the verdict, the ends, the counts and one probability, and replay some runs."""
    naive = AllRuns(plan, LockStepRun if plan.has("rounds") else Run, _MOST_NODES)
    spec, names = spec_of(plan), _names_of_counts(plan)
    event = Within(rng.choice(names), low := rng.randrange(4), low + rng.randrange(4))
    options = {"max_states": 4 * _MOST_NODES, "reduce": rng.random() < 0.3}
    found = verify(spec, event=event, **options, **dict(plan.budgets))
    if failures := naive.failures or {"endless cycle"} & {
        "endless cycle" * naive.has_a_fair_trap()
    }:
        _expect(f"{found.verdict} among {failures}", found.verdict.kind in failures, True)
        _expect_replays(plan, found.failure)
        return "fails alike"
    _expect("the verdict", found.verdict.reason, "")
    _expect_ends(_ends_of(plan, found), naive.ends)
    ranges = {name: naive.range_of(name) for name in names}
    for name, (least, most, *means) in ranges.items():
        count = found.counts[name]
        _expect(f"the range of {name}", (count.least, count.most), (least, most))
        _expect_mean(f"the least mean of {name}", count.least_mean, means[0])
        _expect_mean(f"the greatest mean of {name}", count.greatest_mean, means[1])
        _expect_most(found, name)
    chance = naive.least_probability(event.count, event.low, event.high)
    _expect_mean(f"the probability of {event}", found.least_probability, chance)
    _expect_timed_runs(plan, spec, naive.ends, ranges, rng, timed_runs)
    _expect_to_reach(plan, spec, rng.choice(sorted(naive.ends, key=repr)))
    is_iterated = any(isinstance(x, float) and x < math.inf for r in ranges.values() for x in r[2:])
    return "agrees to nine digits" if is_iterated else "agrees"


def _expect_timed_runs(plan, spec, ends, ranges, rng, count):
    results = []
    for _ in range(count):
        result, options = _ordinary_run(plan, spec, rng)
        _expect(f"a timed run with {options}", {_end_of(plan, result)} - ends, set())
        results.append(result)
    for name, (least, most, *means) in ranges.items():
        values = [_count(result, name) for result in results]
        _expect(f"timed runs' {name}", [x for x in values if not least <= x <= most], [])
        if count >= 100:
            mean = statistics.mean(values)
            error = 5 * statistics.stdev(values) / math.sqrt(count) + 15 / count
            is_between = means[0] - error <= mean <= means[1] + error
            _expect(f"a mean {name} of {mean} within {means}", is_between, True)


def against_many_timed_runs(plan, rng):
    return against_all_runs(plan, rng, timed_runs=150)


def against_a_grid(plan, rng):
    """The search must have all that a grid of delays has, and a fine enough grid the rest."""
    naive, spec = AllRuns(plan, timed_run(_GRIDS[0]), _MOST_NODES), spec_of(plan)
    found = verify(spec, **dict(plan.budgets))
    if found.failure:
        _expect_replays(plan, found.failure)
        return "fails alike"
    if found.cause:
        raise TooLargeError
    _expect("the failures", naive.failures, set())
    ends, names = _ends_of(plan, found), _names_of_counts(plan)
    ranges = {name: (found.counts[name].least, found.counts[name].most) for name in names}
    _expect_timed_runs(plan, spec, ends, ranges, rng, 4)
    for grid in _GRIDS:
        naive = naive if grid == _GRIDS[0] else AllRuns(plan, timed_run(grid), 12 * _MOST_NODES)
        _expect_ends(ends & naive.ends, naive.ends)
        expected = {name: naive.range_of(name, with_means=False) for name in names}
        if (naive.ends, expected) == (ends, ranges):
            break
    _expect_ends(ends, naive.ends)
    _expect("the counts", ranges, expected)
    for name in names:
        _expect_most(found, name)
    _expect_to_reach(plan, spec, rng.choice(sorted(ends, key=repr)))
    return "agrees"


def _budgets(*kinds):
    """Each text names the faults that one plan may have."""
    return tuple(
        tuple((kind, text.split().count(kind)) for kind in dict.fromkeys(text.split()))
        for text in kinds
    )


_EXTRAS = ("self", "wide", "faulty", "indications")
_CRASH = _budgets("", "", "crashes")
#: By name: a trial, the features that its plans always have, those that some have, and budgets.
FAMILIES = {
    "coins": (against_all_runs, ("draws", "counts"), ("mixed", "goal", *_EXTRAS), _CRASH),
    "retries": (against_all_runs, ("draws", "counts", "cycles"), ("self",), _CRASH),
    "rounds": (
        against_all_runs,
        ("rounds", "draws", "counts", "goal"),
        ("mixed", "run", "naps", "shown round", *_EXTRAS),
        _CRASH,
    ),
    "endless rounds": (
        against_all_runs,
        ("rounds", "draws", "counts", "goal", "cycles"),
        ("run", "naps", "self"),
        _CRASH,
    ),
    "faults in rounds": (
        against_all_runs,
        ("rounds", "stable", "counts"),
        ("goal", "run", "naps", *_EXTRAS),
        _budgets("crashes", "recoveries", "liars"),
    ),
    "links in rounds": (
        against_all_runs,
        ("rounds", "counts"),
        ("draws", "goal", "run", "naps", *_EXTRAS),
        _budgets("losses", "duplicates", "losses duplicates", "duplicates duplicates"),
    ),
    "all faults in endless rounds": (
        against_all_runs,
        ("rounds", "draws", "goal", "cycles", "stable"),
        ("run", "self"),
        _budgets("recoveries", "liars", "losses"),
    ),
    "sampled means": (against_many_timed_runs, ("draws", "counts"), ("cycles", "self"), _CRASH),
    "restarts": (
        against_all_runs,
        ("stable",),
        ("counts", "first draws", *_EXTRAS),
        _budgets("recoveries", "recoveries", "recoveries recoveries", "recoveries crashes"),
    ),
    "twins": (
        against_all_runs,
        ("counts",),
        ("twins", "first draws", "clients", *_EXTRAS),
        _budgets("liars", "liars", "crashes", ""),
    ),
    "clients": (
        against_all_runs,
        ("clients",),
        ("stable", "goal", *_EXTRAS),
        _budgets("", "crashes", "crashes", "recoveries", "losses", "duplicates"),
    ),
    "orders": (
        against_all_runs,
        ("order", "calm", "deep"),
        ("dict", "discards", "peeks", "shows", "wide", "self"),
        _budgets(""),
    ),
    "timers": (against_a_grid, ("timers",), ("counts", *_EXTRAS), _budgets("")),
    "ties": (against_a_grid, ("timers", "ties", "indications"), ("self", "wide"), _budgets("")),
    "timers and clients": (
        against_a_grid,
        ("timers", "clients"),
        ("self", "ties", "first draws", "goal"),
        _budgets(""),
    ),
    "timers and faults": (
        against_a_grid,
        ("timers", "stable"),
        ("self", "faulty"),
        _budgets("crashes", "recoveries", "liars"),
    ),
}


def trial(family, seed):
    """Return "too large", "fails alike" or that it agrees. Raise `DiffersError` otherwise."""
    compare, *features = FAMILIES[family]
    try:
        return compare(random_plan(seed, *features), random.Random(seed))
    except TooLargeError:
        return "too large"
