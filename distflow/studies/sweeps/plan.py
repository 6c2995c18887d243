"""Plans a sweep: lists every run and chooses what to plot, so that bad input is found early."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any

import attrs

from distflow.formats.text import Text, read_text
from distflow.graph.families import true_size
from distflow.graph.network import Network
from distflow.graph.survey import largest_component, sample_pairs
from distflow.pool.imports import imports_within
from distflow.protocol.base import handlers_of
from distflow.running.choices import ProtocolChoice, choose_protocol
from distflow.running.job import checks_invariant
from distflow.running.layers import Tables
from distflow.running.result import OVERHEAD_KINDS
from distflow.running.runner import prepare
from distflow.running.scenario import is_scenario, parse_scenario, resolve
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.studies.formulas import Formula
from distflow.studies.limits import SWEEP_RUNS, at_most
from distflow.studies.rows import SWEPT, SweepRun, fingerprint
from distflow.studies.sweeps.axes import (
    NETWORK,
    RUN,
    Axis,
    Request,
    as_cell,
    identity_of,
    listed,
    merge,
    only_axis,
    variants_of,
    varied_cells,
)
from distflow.studies.sweeps.derived import read_derived, with_derived
from distflow.studies.sweeps.networks import SweepNetwork, networks_of
from distflow.studies.view import COMMON, SEEDS, SERIES, SIZES, Column, View, as_number, varying
from distflow.support.errors import InputError, located, quoted, unknown, whole_number
from distflow.support.options import in_words, of_kind
from distflow.usercode.loading import OwnCode

_SIZE_COLUMNS = {"m": "links", "diameter": "network_diameter", "degree": "greatest_degree"}


@attrs.frozen
class SweepPlan:
    """Every run of a sweep, with what its manifest and its report need."""

    runs: Sequence[SweepRun]
    #: The distinct settings of the runs, without their seeds.
    variants: Sequence[Settings]
    #: For a manifest: all that decides the table, and the hash of each network that was read.
    parameters: Mapping[str, Any]
    hashes: Mapping[str, str]
    view: View
    baseline: str | None
    notes: tuple[str, ...]
    #: In seconds, for each run.
    time_limit: float | None
    #: By parameter. `plan_of_tables` does not apply them, since a claim may change the networks.
    derived: Mapping[str, Formula]
    #: Whether a family's networks have a seed of their own, and so stay as the run's seed varies.
    has_network_seed: bool


def plan_sweep(networks: Iterable[Any], options: Mapping[str, Any]) -> SweepPlan:
    """Plan a sweep over graphs, network files or one scenario, which `options` override."""
    plan = _plan_of_networks(networks, options)
    return attrs.evolve(plan, runs=[with_derived(run, plan.derived) for run in plan.runs])


def _plan_of_networks(networks: Iterable[Any], options: Mapping[str, Any]) -> SweepPlan:
    """Plan the sweep of a scenario if the one file given is such, and else of the networks."""
    networks, files = list(networks), options.get("files")
    paths = [os.fspath(each) for each in networks if isinstance(each, str | os.PathLike)]
    graphs = [each for each in networks if not isinstance(each, str | os.PathLike)]
    texts: dict[str, Text] = {}
    if len(paths) == 1:
        with located(paths[0]):
            path = resolve(paths[0])
            # Kept, since standard input cannot be read again.
            text = texts[paths[0]] = read_text(path, options.get("encoding"))
            if is_scenario(path, text):
                files = None if files is None else [os.path.abspath(f) for f in listed(files)]
                options = {**options, "files": files}
                return plan_of_tables(parse_scenario(text), path, options, graphs, {})
    files = [*paths, *listed(() if files is None else files)]
    return plan_of_tables({}, Path("flags"), {**options, "files": files}, graphs, texts)


def plan_of_tables(
    tables: Mapping[str, Any],
    path: Path,
    options: Mapping[str, Any],
    graphs: Sequence[Any],
    texts: Mapping[str, Text],
) -> SweepPlan:
    """Plan the sweep of a parsed scenario, which is at `path`. `texts` holds files already read."""
    with imports_within(time_limit := time_limit_in(Tables.of(tables).sweep, options)):
        request = merge(Tables.of(tables), path.parent, options)
    sweep, axes = request.sweep, request.axes
    networks, parameters = networks_of(request, path, graphs, texts)
    variants = variants_of(request)
    seeds = _seeds(sweep.get("seeds", 1), request.base.seed)
    pairs, shuffles = (whole_number(key, sweep.get(key, 0), 0) for key in ("pairs", "shuffles"))
    baseline = _baseline(sweep.get("baseline"), sweep["protocol"])
    samples = (pairs or 1) * (shuffles or 1) * len(seeds)
    at_most(SWEEP_RUNS, "runs in a sweep", len(networks) * len(variants) * samples)
    hashes = {each.name: each.sha256 for each in networks if each.sha256}
    has_one_size = len(parameters["n"]) <= 1 and len(hashes) <= 1
    view = _view(request, networks, variants, has_one_size)
    parameters |= {
        # The variants hold the values of all other varied keys.
        "vary": [[a.column, *(map(as_cell, a.values) if a.scope == NETWORK else ())] for a in axes],
        "variants": [*map(identity_of, variants)],
        "seeds": seeds,
        "pairs": pairs,
        "shuffles": shuffles,
    }
    if derived := read_derived(request):
        parameters["derived"] = [[key, formula.text] for key, formula in derived.items()]
    runs: list[SweepRun] = []
    varied = [(settings, varied_cells(settings, axes)) for settings in variants]
    for network in networks:
        numbered: list[Any] = [*enumerate(_pairs(network, pairs), 1)] or [(None, None)]
        orders = range(1, shuffles + 1) or [None]
        for pair, shuffle, (settings, cells), seed in product(numbered, orders, varied, seeds):
            source = network.source
            seeded = source if isinstance(source, Network) else {"seed": seed, **source}
            spec, cells = RunSpec(seeded, settings.updated(seed=seed)), {**network.varied, **cells}
            runs.append(
                SweepRun(len(runs) + 1, network.name, spec, cells, pair[0], pair[1], shuffle)
            )
    notes = tuple(dict.fromkeys(_notes(networks, variants, tables)))
    is_seeded = any(isinstance(each.source, Mapping) and "seed" in each.source for each in networks)
    return SweepPlan(
        runs, variants, parameters, hashes, view, baseline, notes, time_limit, derived, is_seeded
    )


def refuse_bad_input(runs: Sequence[SweepRun]) -> None:
    """Prepare a few of the runs, so that a missing flag gives one error and not one in each row."""
    alike: dict[tuple[Any, ...], list[SweepRun]] = {}
    for run in runs:
        # A varied string may name a missing vertex. Varied numbers have been checked already.
        texts = tuple(cell for cell in run.varied.values() if isinstance(cell, str))
        if texts or run.own_family or isinstance(run.base.source, Network):
            alike.setdefault((run.name, run.base.settings.protocol.name, texts), []).append(run)
    for group in alike.values():
        try:
            job = prepare((run := min(group, key=lambda run: run.size)).spec())
        except InputError:
            # If only small members lack a named vertex, their rows fail and the others still run.
            job = prepare((run := max(group, key=lambda run: run.size)).spec())
        if run.own_family and fingerprint(job.network) != fingerprint(run.spec().network):
            raise InputError(f"the family {run.name} gives two networks for one n and one seed")


def _pairs(network: SweepNetwork, count: int) -> list[tuple[int, int]]:
    """Sample `count` pairs of a source and a sink, as indices of vertices."""
    if not count:
        return []
    if not isinstance(source := network.source, Network):
        if isinstance(source["family"], OwnCode):
            raise InputError(
                f"pairs cannot go with {network.name}, whose vertices may vary by seed"
            )
        with located(f"{network.name} with n = {source['n']}"):
            return sample_pairs(true_size(network.name, source["n"]), count)
    members = largest_component(source)
    with located(network.name):
        return [(members[one], members[other]) for one, other in sample_pairs(len(members), count)]


def _notes(
    networks: Sequence[SweepNetwork], variants: Sequence[Settings], tables: Mapping[str, Any]
) -> Iterator[str]:
    """Yield what the readers assumed, and what the sweep leaves unchecked or checks at a cost."""
    for network in networks:
        if isinstance(network.source, Network):
            yield from (f"{network.name}: {note}" for note in network.source.origin.notes)
    if "expect" in tables and "sweep" not in tables:
        yield "[expect] is not checked by a sweep."
    stepped = (each for each in variants if each.passes_messages and each.engine != "compiled")
    if watched := dict.fromkeys(each.protocol.name for each in stepped if checks_invariant(each)):
        yield (
            f"Invariants are checked in the runs of {', '.join(watched)}, which takes time; "
            "--no-invariants leaves that out."
        )


def _baseline(wanted: object, protocols: list[ProtocolChoice]) -> str | None:
    """Return the name of the protocol that the others are compared with, by default the first."""
    names = [protocol.name for protocol in dict.fromkeys(protocols)]
    if len(set(names)) < len(names):
        raise InputError("two protocols have the same name")
    if wanted is None:
        return names[0] if len(names) > 1 else None
    if len(names) < 2:
        raise InputError("a baseline needs another protocol to compare with it")
    name = getattr(wanted, "__name__", wanted)
    if name not in names and isinstance(wanted, type):
        name = choose_protocol(wanted).name
    if name not in names:
        raise unknown("baseline", str(name), names)
    return str(name)


def _seeds(seeds: Any, first: int) -> list[int]:
    """Return the seeds, which are given as a list, or as a number to count up from `first`."""
    if not isinstance(seeds, Iterable) or isinstance(seeds, str):
        count = at_most(SWEEP_RUNS, "seeds in a sweep", whole_number("seeds", seeds, 1))
        return list(range(first, first + count))
    if not (chosen := [whole_number("a seed", seed, 0) for seed in listed(seeds)]):
        raise InputError("seeds is an empty list")
    return list(dict.fromkeys(chosen))


def time_limit_in(*layers: Mapping[str, Any]) -> float | None:
    """Return the limit on a run, in seconds, from the last of these tables that sets one."""
    limits = (layer.get("time_limit") for layer in reversed(layers))
    seconds = next((limit for limit in limits if limit is not None), None)
    if seconds is None:
        return None
    is_number = isinstance(seconds, Real | Decimal) and not isinstance(seconds, bool)
    if not is_number or seconds != seconds or seconds <= 0:
        raise InputError(f"time_limit must be a number of seconds above 0, not {quoted(seconds)}")
    return float(min(seconds, sys.float_info.max))


def _view(
    request: Request,
    networks: Sequence[SweepNetwork],
    variants: Sequence[Settings],
    has_one_size: bool,
) -> View:
    """Choose x and y. Unless x is given, it is n, or the one varied key if there is one size."""
    crossed = [Axis(RUN, key) for key, option in SWEPT.items() if option.crossed]
    axes, x = [*crossed, *request.axes], request.sweep.get("x")
    rows = [*(each.varied for each in networks), *(varied_cells(each, axes) for each in variants)]
    several = varying(rows, (axis.column for axis in axes))
    numeric = [c for c in several if c not in SEEDS and None not in map(as_number, several[c])]
    # A lone key that is no number may be x too, unless it is one that usually separates curves.
    candidates = numeric or [c for c in several if len(several) == 1 and c not in SERIES]
    if x is not None:
        possible = [axis for axis in axes if axis.column in several or axis not in crossed]
        x = _x_column(of_kind("x", x, str), possible)
    else:
        x = candidates[0] if has_one_size and len(candidates) == 1 else "n"
    reshaping = tuple(axis.column for axis in axes if axis.scope == NETWORK)
    along = reshaping if has_one_size and x != "n" and x in SIZES else ()
    y = _y_names(request.sweep.get("y", ()), [*dict.fromkeys(each.protocol for each in variants)])
    return View(tuple(axis.column for axis in request.axes), x, y, along)


def _x_column(name: str, axes: Sequence[Axis]) -> str:
    """Return the column that a user's x names, which must be a size or a varied key."""
    if found := [axis for axis in axes if name == axis.column or axis.is_named(name)]:
        return only_axis(f"x = {quoted(name)}", found).column
    if (column := _SIZE_COLUMNS.get(name, name)) in SIZES:
        return column
    choices = in_words(
        ["n", "links", "height", "diameter", "degree", *(axis.name for axis in axes)]
    )
    raise InputError(f"x must be a size or a key that is varied, not {quoted(name)}: {choices}")


def _y_names(wanted: Any, choices: Sequence[ProtocolChoice]) -> tuple[str, ...]:
    """Return the names in y. For built-in protocols, refuse any that they cannot measure."""
    names = [of_kind("y", name, str) for name in listed(wanted)]
    # A user's protocol may record what it does not declare.
    if all(choice.is_built_in for choice in choices):
        protocols = [choice.load() for choice in choices]
        kinds = [*(kind for each in protocols for kind in handlers_of(each)), *OVERHEAD_KINDS]
        known = [*COMMON, *(name for each in protocols for name in each.counters), *kinds]
        for name in names:
            column = Column.read(name)
            if name not in known and not column.stage and column.kind not in kinds:
                raise unknown("metric", name, known)
    return tuple(dict.fromkeys(names))
