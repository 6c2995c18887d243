"""What a search for the worst case found: in words, as JSON, and as a scenario that replays it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs

from distflow.reports.text import counted, number, size_of
from distflow.running.result import settings_record
from distflow.running.runner import execute, prepare
from distflow.running.scenario import read_spec
from distflow.running.spec import RunSpec
from distflow.studies.rows import engine_for
from distflow.studies.worst.search import WorstCase
from distflow.studies.worst.space import count_in, is_as_in_lock_step
from distflow.support.errors import DistflowError
from distflow.support.json_lines import dumps, jsonable

_FORMAT = 1


def worst_lines(found: WorstCase) -> list[str]:
    """Return the report of a search, with the command that replays its run if one was written."""
    return [*_findings(found), *([f"Replay: {found.replay}"] if found.replay else [])]


def _findings(found: WorstCase) -> Iterator[str]:
    size, timing = size_of(found.network), found.settings.in_effect()
    how = [found.settings.protocol.name, timing["synchronizer"] or timing["mode"], timing["delay"]]
    run = f"{size}; {', '.join(filter(None, how))}"
    if found.failure:
        yield f"A run fails after {counted(found.runs, 'run')} of the search ({run}):"
        yield from (f"  {line}" for line in found.failure.reason.split("\n"))
        return
    if found.interrupted:
        yield f"CUT SHORT after {found.runs:,} of {found.budget:,} runs. This is the best so far."
    yield f"{headline(found)} ({run})"
    if found.bound is None:
        unknown = f"Bound: none is known for the {found.maximize} of {found.settings.protocol}."
        yield f"{unknown} This run's own checks are:" if found.checks else unknown
    else:
        yield f"Bound: {number(found.bound)}, by the protocol's limits for this network."
    for check in found.checks:
        yield f"  {check.name}: {number(check.measured)} {check.relation} {number(check.limit)}"
    yield _standing(found)


def headline(found: WorstCase) -> str:
    """Return the count in words, such as "Most pulses found: 179"."""
    name = found.maximize.removeprefix("most_")
    what = "Longest time" if name == "time" else f"Most {name}"
    return f"{what}{'' if found.exact else ' found'}: {number(found.count)}"


def _standing(found: WorstCase) -> str:
    settings = found.settings
    if found.leaves_choices:
        return (
            f"This is only a lower bound on the worst case, since coin seed {settings.coin_seed} "
            "fixed the adversary's choices. `explore --exhaustive --most COUNT` tries them all."
        )
    if not found.exact:
        runs = f"{counted(found.runs, 'run')} over {' and '.join(found.varied)}"
        best = f"the best of {runs}, with seed {found.seed}"
        return f"This is only a lower bound on the worst case: {best}."
    if settings.mode != "async":
        return f"Nothing was searched: {settings.mode} mode has only one schedule."
    if is_as_in_lock_step(settings) and (
        found.maximize != "time" or settings.delay == "constant:1"
    ):
        return (
            "Nothing was searched, and this is exact: under a synchronizer the payload does not "
            "depend on the schedule, and constant:1 gives the worst time. Any coins are fixed by "
            f"coin seed {settings.coin_seed}."
        )
    return "Nothing was searched: your adversary picks every delay."


def worst_json(found: WorstCase) -> str:
    failure, network = found.failure, found.network
    record: dict[str, Any] = {
        "format": _FORMAT,
        "maximize": found.maximize,
        "count": found.count,
        "bound": jsonable(found.bound),
        "exact": found.exact,
        "interrupted": found.interrupted,
        "runs": found.runs,
        "budget": found.budget,
        "seed": found.seed,
        "network": {"vertices": len(network.names), "arcs": len(network.tails)},
        "settings": settings_record(found.settings),
        "checks": [jsonable(attrs.asdict(check)) for check in found.checks],
        "failure": failure and {"kind": failure.kind, "message": failure.reason},
        "replay": found.replay,
    }
    return dumps(record)


def write_worst(found: WorstCase, path: Path) -> WorstCase:
    """Write the run as a scenario, check that it gives the count, and add its replay command."""
    if found.failure:
        return attrs.evolve(found, replay=found.failure.saved_to(path).saved)
    title = f"{headline(found)} (search cut short)" if found.interrupted else headline(found)
    spec = RunSpec(found.network, found.settings, expected=_expected(found))
    replay = spec.write(path, title, "\n".join(_findings(found)))
    # A class or a function that was given as an object has no file for a scenario to name.
    if replay and all(code.path for code in found.settings.own_code().values()):
        options = {"engine": engine_for(found.maximize), "allow_code": True}
        result = execute(prepare(read_spec(path, options)))
        if not result.ok or count_in(result, found.maximize) != found.count:
            raise DistflowError(f"{path}: the scenario does not give the count that was found")
    return attrs.evolve(found, replay=replay)


def _expected(found: WorstCase) -> dict[str, Any]:
    """Return an `[expect]` table for the count, or for the rounds if it has no key for that."""
    result = found.result
    assert result is not None
    if found.maximize == "pulses":
        return {"pulses": [stage.pulses for stage in result.stages]}
    if found.maximize == "messages":
        return {"messages": {"total": found.count}}
    if (kind := found.maximize.removesuffix("_messages")) in result.payload_by_kind:
        return {"messages": {kind: result.messages[kind]}}
    return {"rounds": result.rounds} if result.rounds else {}
