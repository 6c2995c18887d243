"""One case, run and flattened into a row of plain numbers and strings."""

import hashlib
import json
import math
import sys
from fractions import Fraction
from typing import Any

import numpy as np

from distflow.formats.vertex_values import as_pairs
from distflow.graph.network import Network
from distflow.running.result import METRICS, Result
from distflow.running.runner import execute, prepare
from distflow.running.settings import RUN_OPTIONS
from distflow.running.spec import RunSpec
from distflow.studies.bounds import proved_limits
from distflow.studies.sweeps.axes import describe
from distflow.studies.sweeps.plan import Case
from distflow.support.amounts import Exact, format_amount
from distflow.support.errors import DistflowError

STATUSES = OK, FAILED_CHECK, AT_LIMIT, BLOCKED, ERROR = (
    "ok",
    "failed-check",
    "at-limit",
    "blocked",
    "error",
)
_MOST_WAITS_NAMED = 3


def run_case(case: Case) -> dict[str, Any]:
    try:
        job = prepare(RunSpec(case.network(), case.settings))
        result = execute(job)
    except DistflowError as error:
        return error_row(case, str(error))
    except (Exception, SystemExit) as error:
        return error_row(case, f"{type(error).__name__}: {error}")
    row = (
        parameters_of(case)
        | _verdict(result)
        | {"instance": fingerprint(job.network)}
        | _counts(result)
        | {"checks": len(result.checks)}
        | {f"{count}_bound": math.ceil(limit) for count, limit in proved_limits(job).items()}
    )
    plain: dict[str, Any] = json.loads(json.dumps(row, default=float))
    return plain


def error_row(case: Case, problem: str) -> dict[str, Any]:
    return parameters_of(case) | {"status": ERROR, "problem": problem}


def parameters_of(case: Case) -> dict[str, Any]:
    table = {} if isinstance(case.origin, Network) else case.origin
    return {
        "run": case.number,
        "network": case.name,
        "family": table.get("family"),
        "wanted_n": table.get("n"),
        "network_seed": table.get("seed"),
        "degree": table.get("degree"),
        "pair": case.pair,
        "shuffle": case.shuffle,
        **{RUN_OPTIONS[k].column or k: value for k, value in describe(case.settings).items()},
        **case.varied,
        "seed": case.settings.seed,
        "version": case.version,
    }


def fingerprint(network: Network) -> str:
    """Equal for runs on the same arcs, order, terminals and inputs, whatever seed built them."""
    digest = hashlib.sha256(repr((network.source, network.sink, network.capacities)).encode())
    for column in (network.tails, network.heads):
        digest.update(np.asarray(column, "<i8").tobytes())
    # Only where there are any, so that stored sweeps keep their fingerprints.
    if network.weights or network.inputs or network.uids:
        tables = [as_pairs(dict(sorted(each.items()))) for each in (network.inputs, network.uids)]
        digest.update(repr((network.weights, tables)).encode())
    return digest.hexdigest()[:12]


def _verdict(result: Result) -> dict[str, Any]:
    if result.stopped == "blocked":
        waits = result.faults.waiting if result.faults else ()
        parts = [f"stopped at time {float(result.time or 0):g}."]
        parts += map(str, waits[:_MOST_WAITS_NAMED])
        if (more := len(waits) - _MOST_WAITS_NAMED) > 0:
            parts.append(f"Other waits: {more:,}.")
        return {"status": BLOCKED, "problem": " ".join(parts)}
    if not result.complete:
        parts = [f"stopped at time {float(result.time or 0):g}"]
        if result.still_active:
            parts += map(str.strip, f"The run had not ended: {result.still_active}".split("\n"))
            parts += [f"Replay: {result.replay}"] if result.replay else []
        return {"status": AT_LIMIT, "problem": "; ".join(parts)}
    failed = [check.name for check in result.checks if not check.holds]
    return {"status": FAILED_CHECK if failed else OK, "problem": "; ".join(failed) or None}


def _counts(result: Result) -> dict[str, Any]:
    network, value, messages = result.network, result.value, result.messages
    row: dict[str, Any] = {
        "engine": result.settings.engine,
        "source": network.source,
        "sink": network.sink,
        "n": network.vertices,
        "links": network.links,
        "height": network.height,
        "defaulted_capacities": network.defaulted_capacities,
        "value": None if value is None or value > sys.float_info.max else float(value),
        "exact_value": None if value is None else format_amount(value),
        **{metric.name: _cell(metric.of(result)) for metric in METRICS},
        # Whole or not, a time is a float in the table.
        "time": None if result.time is None else float(result.time),
        **{f"{kind}_messages": count for kind, count in messages.items() if kind != "total"},
    }
    for number, stage in enumerate(result.stages, 1):
        figures = {**stage.counters, **{f"{k}_messages": v for k, v in stage.messages.items()}}
        row |= {f"stage{number}_{name}": count for name, count in figures.items()}
    return row


def _cell(value: Exact | None) -> int | float | None:
    return float(value) if isinstance(value, Fraction) else value
