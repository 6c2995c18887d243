"""The single runs of a sweep. A case holds all that a worker needs, so workers read no files."""

from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import attrs

from distflow._version import __version__
from distflow.graph.families import true_size
from distflow.graph.network import Network
from distflow.graph.sampling import largest_component, sample_pairs, shuffled
from distflow.running.job import prepare
from distflow.running.settings import Settings
from distflow.running.sources import build_network
from distflow.running.spec import as_flags
from distflow.studies.sweeps.design import Design
from distflow.studies.sweeps.identity import UserCode
from distflow.studies.sweeps.subjects import Subject
from distflow.studies.sweeps.variants import varied_cells
from distflow.support.errors import InputError, located


@attrs.frozen
class Case:
    #: The row in the table, from 1.
    number: int
    name: str
    #: A network that was read, or the `[network]` table of one to generate.
    origin: Network | Mapping[str, Any]
    settings: Settings
    pair: int | None
    terminals: tuple[int, int] | None
    shuffle: int | None
    version: str = __version__
    #: None if all its code is built in.
    code: UserCode | None = None
    #: In seconds.
    time_limit: float | None = None
    #: The cell of each varied key, by column.
    varied: Mapping[str, Any] = attrs.field(factory=dict)

    def __str__(self) -> str:
        size = {} if isinstance(self.origin, Network) else {"n": self.origin["n"]}
        options = {"protocol": self.settings.protocol, **self.settings.in_effect()}
        cells = size | {"pair": self.pair, "shuffle": self.shuffle} | options
        cells = {key: value or None for key, value in cells.items()} | dict(self.varied)
        shown = (f"{key} = {value}" for key, value in cells.items() if value is not None)
        return f"run {self.number} ({self.name}, {', '.join(shown)}, seed {self.settings.seed})"

    @property
    def size(self) -> int:
        """The number of vertices, or for a family the number wanted."""
        return len(self.origin.names) if isinstance(self.origin, Network) else int(self.origin["n"])

    def network(self) -> Network:
        origin = self.origin
        network = origin if isinstance(origin, Network) else build_network(origin, Path())
        if self.terminals is not None:
            network = attrs.evolve(network, source=self.terminals[0], sink=self.terminals[1])
        ends = {"source": network.source, "sink": network.sink}
        changes = {role: network.reference(at) for role, at in ends.items() if at is not None}
        arguments = (
            *(network.origin.arguments or ()),
            *as_flags(changes | {"shuffle": self.shuffle}),
        )
        if self.shuffle is not None:
            network = shuffled(network, self.shuffle)
        return network.with_origin(name=self.name, arguments=arguments)


def cases_of(design: Design) -> list[Case]:
    cases: list[Case] = []
    variants = [(v, design.code_of(v), varied_cells(v, design.axes)) for v in design.variants]
    for subject in design.subjects.all:
        origin = subject.origin
        numbered: list[Any] = list(enumerate(_pairs(subject, design.pairs), 1))
        for (pair, terminals), shuffle, (settings, code, cells), seed in product(
            numbered or [(None, None)],
            range(1, design.shuffles + 1) or [None],
            variants,
            design.seeds,
        ):
            seeded = origin if isinstance(origin, Network) else {"seed": seed, **origin}
            run, varied = settings.updated(seed=seed), {**subject.varied, **cells}
            place = len(cases) + 1, subject.name, seeded, run, pair, terminals, shuffle
            cases.append(Case(*place, code=code, time_limit=design.time_limit, varied=varied))
    return cases


def refuse_bad_input(cases: list[Case]) -> None:
    """Try a few cases, so that a missing flag is one error and not a row for each run."""
    alike: dict[tuple[Any, ...], list[Case]] = {}
    for case in cases:
        # A varied text may name a vertex. A number has been checked already.
        texts = tuple(cell for cell in case.varied.values() if isinstance(cell, str))
        if texts or isinstance(case.origin, Network):
            alike.setdefault((case.name, case.settings.protocol.name, texts), []).append(case)
    for group in alike.values():
        smallest, largest = (pick(group, key=lambda case: case.size) for pick in (min, max))
        try:
            prepare(smallest.network(), smallest.settings)
        except InputError:
            # A vertex that only a family's smaller members lack costs only their rows.
            prepare(largest.network(), largest.settings)


def _pairs(subject: Subject, count: int) -> list[tuple[int, int]]:
    origin = subject.origin
    if not isinstance(origin, Network):
        with located(f"{subject.name} with n = {origin['n']}"):
            return sample_pairs(true_size(subject.name, origin["n"]), count) if count else []
    members = largest_component(origin) if count else []
    with located(subject.name):
        places = sample_pairs(len(members), count)
    return [(members[source], members[sink]) for source, sink in places]
