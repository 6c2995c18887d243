"""One run of a sweep or of a claim, and the row of numbers and strings that records it."""

import hashlib
import json
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from distflow._version import __version__
from distflow.formats.vertex_values import as_pairs
from distflow.graph.network import Network
from distflow.graph.survey import shuffled
from distflow.graph.topology import Topology
from distflow.running.job import Job
from distflow.running.result import METRICS, Result
from distflow.running.runner import execute, prepare
from distflow.running.settings import RUN_OPTIONS, Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import AT_LIMIT, ERROR
from distflow.studies.bounds import proved_limits
from distflow.studies.view import Column
from distflow.support.amounts import format_amount
from distflow.support.errors import DistflowError, is_undecided
from distflow.support.options import as_words
from distflow.usercode.loading import OwnCode

#: The run options that have a column and can be swept. A sweep takes `seeds` in place of `seed`.
SWEPT = {key: option for key, option in RUN_OPTIONS.items() if key != "seed"}
#: Sizes that are computed only when they are x, since that can be slow.
ON_DEMAND: dict[str, Callable[[Topology], int]] = {
    "network_diameter": lambda topology: topology.diameter,
    "greatest_degree": lambda topology: int(topology.degrees.max()),
}


@attrs.frozen
class SweepRun:
    """One run of a sweep. It holds all that a worker needs, the text of files included."""

    #: The number of its row, counted from 1.
    number: int
    name: str
    #: The spec before terminals and shuffling are applied, so that runs can share its network.
    base: RunSpec
    #: The cell of each varied key, by column.
    varied: Mapping[str, Any] = attrs.field(factory=dict)
    #: The number of the sampled pair, and its source and sink.
    pair: int | None = None
    terminals: tuple[int, int] | None = None
    shuffle: int | None = None

    def __str__(self) -> str:
        settings = self.base.settings
        cells = {"n": self._table.get("n"), "pair": self.pair, "shuffle": self.shuffle}
        cells |= {"protocol": settings.protocol, **settings.in_effect()}
        cells = {key: value or None for key, value in cells.items()} | dict(self.varied)
        shown = (f"{key} = {value}" for key, value in cells.items() if value is not None)
        return f"run {self.number} ({self.name}, {', '.join(shown)}, seed {settings.seed})"

    @property
    def _table(self) -> Mapping[str, Any]:
        """The `[network]` table of a family's member, which is empty for any other network."""
        return {} if isinstance(self.base.source, Network) else self.base.source

    @property
    def own_family(self) -> OwnCode | None:
        """The user's own function that builds the network, if there is one."""
        return family if isinstance(family := self._table.get("family"), OwnCode) else None

    def own_code(self, even_if_unused: bool = False) -> dict[str, Any]:
        """Return the user's code that this run calls, by its name in a manifest."""
        settings = self.base.settings
        own = {
            str(code) if key == "protocol" else f"the {key} {code}": code
            for key, code in settings.own_code().items()
            if even_if_unused or settings.value_in_effect(key) is not None
        }
        return own | ({f"the family {family}": family} if (family := self.own_family) else {})

    @property
    def size(self) -> int:
        """The number of vertices, or for a family the number that was asked for."""
        return self._table.get("n") or len(self.base.network.names)

    def spec(self) -> RunSpec:
        """Build the run's spec, with its terminals and its order of vertices.

        It builds from a copy of `base`, since `base` would otherwise cache the network and keep it
        alive.
        """
        network = attrs.evolve(self.base).network
        if self.terminals is not None:
            network = attrs.evolve(network, source=self.terminals[0], sink=self.terminals[1])
        ends = {"source": network.source, "sink": network.sink}
        named = {role: network.reference(at) for role, at in ends.items() if at is not None}
        if recipe := network.origin.recipe:
            recipe = recipe.over(**named, shuffle=self.shuffle)
        if self.shuffle is not None:
            network = shuffled(network, self.shuffle)
        return attrs.evolve(self.base, source=network.with_origin(name=self.name, recipe=recipe))

    def parameters(self) -> dict[str, Any]:
        """Return the cells of the run's row that are known before it runs."""
        table, settings = self._table, self.base.settings
        return {
            "run": self.number,
            "network": self.name,
            "family": self.name if table else None,
            "wanted_n": table.get("n"),
            "network_seed": table.get("seed"),
            "degree": table.get("degree"),
            "pair": self.pair,
            "shuffle": self.shuffle,
            **{SWEPT[key].column or key: cell for key, cell in describe(settings).items()},
            **self.varied,
            "seed": settings.seed,
            "version": __version__,
        }


def describe(settings: Settings) -> dict[str, Any]:
    """Return the options that are in effect, except the seed, each as a cell of the table."""
    return {key: option_cell(settings.value_in_effect(key)) for key in SWEPT}


def option_cell(value: Any) -> Any:
    """Return an option's value as one cell, in which a list or a table becomes text."""
    if isinstance(value, Mapping | tuple):
        return " ".join(as_words(value)) or None
    return str(value) if isinstance(value, OwnCode) else value


def measured_row(run: SweepRun) -> dict[str, Any]:
    """Make a run and return its row. An exception gives a row that reports it."""
    try:
        job = prepare(run.spec())
        result = execute(job)
    except DistflowError as error:
        return error_row(run, str(error), AT_LIMIT if is_undecided(error) else ERROR)
    except (Exception, SystemExit) as error:
        return error_row(run, f"{type(error).__name__}: {error}")
    return row_of(run, job, result)


def row_of(run: SweepRun, job: Job, result: Result) -> dict[str, Any]:
    """Return the row of a run that has a result."""
    verdict, replay = result.verdict, f"\n  Replay: {result.replay}" if result.replay else ""
    row = {
        **run.parameters(),
        "status": verdict.status,
        "problem": verdict.reason + replay or None,
        "instance": fingerprint(job.network),
        **counts_of(result),
        "checks": len(result.checks),
        **{f"{count}_bound": math.ceil(limit) for count, limit in proved_limits(job).items()},
    }
    # A table's cells are plain numbers, as they will be when read back from a journal.
    return dict(json.loads(json.dumps(row, default=float)))


def error_row(run: SweepRun, problem: str, status: str = ERROR) -> dict[str, Any]:
    """Return the row of a run that has no result, and so no counts."""
    return run.parameters() | {"status": status, "problem": problem}


def add_size(column: str, runs: Sequence[SweepRun], rows: Sequence[dict[str, Any]]) -> None:
    """Add a column of `ON_DEMAND` to the rows.

    Like n, such a size is that of the component which took part, and so can depend on the protocol.
    """
    sizes = {}
    for run, row in zip(runs, rows, strict=True):
        if "instance" in row:
            if (key := (row["instance"], row["protocol"])) not in sizes:
                sizes[key] = ON_DEMAND[column](prepare(run.spec()).topology)
            row[column] = sizes[key]


def fingerprint(network: Network) -> str:
    """Hash a network's arcs, their order, its terminals and its inputs, to identify an instance."""
    digest = hashlib.sha256(repr((network.source, network.sink, network.capacities)).encode())
    for column in (network.tails, network.heads):
        digest.update(np.asarray(column, "<i8").tobytes())
    # These are hashed only if present, so that stored sweeps keep their fingerprints.
    if network.weights or network.inputs or network.uids:
        tables = [as_pairs(dict(sorted(each.items()))) for each in (network.inputs, network.uids)]
        digest.update(repr((network.weights, tables)).encode())
    return digest.hexdigest()[:12]


def counts_of(result: Result) -> dict[str, Any]:
    """Return a result's cells in the table, by column."""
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
        **{metric.name: metric.of(result) for metric in METRICS},
        # Whole or not, a time is a float in the table.
        "time": None if result.time is None else float(result.time),
        **{f"{kind}_messages": count for kind, count in messages.items() if kind != "total"},
    }
    for number, stage in enumerate(result.stages, 1):
        counts = {**stage.counters, **{f"{k}_messages": v for k, v in stage.messages.items()}}
        row |= {str(Column(name, number)): count for name, count in counts.items()}
    return row


def engine_for(*counts: str) -> str:
    """Return "auto", unless that may choose an engine which does not measure one of these."""
    # Goldberg's array kernel keeps no drift.
    return "direct" if "drift" in counts else "auto"


def exact_counts(result: Result) -> dict[str, Any]:
    """Return a run's counts, unrounded, under every name that a claim or `worst` may use."""
    # A counter goes by its bare name only where no stage needs to be named.
    counters = result.stages[0].counters if len(result.stages) == 1 else {}
    unrounded = {"value": result.value, "time": result.time}
    own, usual = {**counters, **result.messages}, counts_of(result)
    # A protocol may use the name of a count that this mode lacks, such as the PRAM's steps.
    return own | {k: v for k, v in usual.items() if v is not None or k not in own} | unrounded
