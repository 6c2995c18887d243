"""What a sweep is to cross, gathered from a scenario and from options, and checked.

The single runs of a sweep. A case holds all that a worker needs, so workers read no files.

The x and y that a sweep was asked for, or that suit it, checked before anything runs.
"""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any

import attrs

from distflow._version import __version__
from distflow.formats.text import Text, read_text
from distflow.graph.families import true_size
from distflow.graph.network import Network
from distflow.graph.survey import largest_component, sample_pairs, shuffled
from distflow.protocol.base import handlers_of
from distflow.running.choices import ProtocolChoice, choose_protocol
from distflow.running.result import OVERHEAD_KINDS
from distflow.running.runner import prepare
from distflow.running.scenario import is_scenario, parse_scenario, resolve
from distflow.running.settings import Settings
from distflow.running.sources import build_network
from distflow.running.spec import RunSpec
from distflow.studies.limits import SWEEP_RUNS, at_most
from distflow.studies.sweeps.axes import (
    NETWORK,
    RUN,
    SWEPT,
    Axis,
    answers_to,
    as_cell,
    describe,
    identity_of,
    listed,
    merge,
    own_options,
    variants_of,
    varied_cells,
)
from distflow.studies.sweeps.networks import Subject, Subjects, subjects_of
from distflow.studies.view import COMMON, SEEDS, SERIES, SIZES, View, as_number
from distflow.support.errors import InputError, located, quoted, unknown, whole_number
from distflow.support.options import in_words, of_kind
from distflow.usercode.identity import UserCode, combined, identify
from distflow.usercode.loading import OwnCode


@attrs.frozen
class Design:
    subjects: Subjects
    variants: tuple[Settings, ...]
    #: The varied keys, but for those that a sweep always crosses.
    axes: tuple[Axis, ...]
    seeds: tuple[int, ...]
    pairs: int
    shuffles: int
    baseline: str | None
    notes: tuple[str, ...]
    #: Of each protocol, synchronizer and adversary that is not built in, by name.
    code: Mapping[str, UserCode]
    #: These three decide no count, so they are not among the `parameters`.
    time_limit: float | None
    x: object
    y: object

    @property
    def runs(self) -> int:
        samples = (self.pairs or 1) * (self.shuffles or 1)
        return len(self.subjects.all) * samples * len(self.variants) * len(self.seeds)

    def code_of(self, settings: Settings) -> UserCode | None:
        return combined([self.code[name] for name in _own_code(settings)])

    def hashes(self) -> dict[str, str]:
        """Of each network that is not generated, and of all code that is not built in."""
        return {**self.subjects.hashes, **{name: code.sha256 for name, code in self.code.items()}}

    def parameters(self) -> dict[str, Any]:
        """All that decides the table, as JSON."""
        # The variants hold the values of all other varied keys.
        vary = [
            [axis.column, *(map(as_cell, axis.values) if axis.scope == NETWORK else ())]
            for axis in self.axes
        ]
        return {
            "family": list(self.subjects.families),
            "n": list(self.subjects.sizes),
            "network": {key: str(value) for key, value in self.subjects.options.items()},
            "vary": vary,
            "variants": [identity_of(settings) for settings in self.variants],
            "seeds": list(self.seeds),
            "pairs": self.pairs,
            "shuffles": self.shuffles,
        }

    def completed(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """Stored `parameters`, with the default of each option that was added after them."""
        stored = {"vary": [], **stored}
        variants = stored.get("variants")
        if not isinstance(variants, list) or len(variants) != len(self.variants):
            return stored
        filled = [
            identity_of(_with_defaults(settings, SWEPT.keys() - variant.keys())) | variant
            if isinstance(variant, dict)
            else variant
            for settings, variant in zip(self.variants, variants, strict=True)
        ]
        return {**stored, "variants": filled}


def _with_defaults(settings: Settings, keys: Iterable[str]) -> Settings:
    return attrs.evolve(settings, **{key: SWEPT[key].default for key in keys})


def design_sweep(networks: Iterable[Any], options: Mapping[str, Any]) -> Design:
    """`networks` are graphs, and network files or one scenario. `options` override the scenario."""
    networks, files = list(networks), options.get("files")
    paths = [os.fspath(each) for each in networks if isinstance(each, str | os.PathLike)]
    graphs = [each for each in networks if not isinstance(each, str | os.PathLike)]
    texts: dict[str, Text] = {}
    if len(paths) == 1:
        with located(paths[0]):
            path = resolve(paths[0])
            # Kept, since standard input cannot be read again.
            text = texts[paths[0]] = read_text(path)
            if is_scenario(path, text):
                files = None if files is None else [os.path.abspath(f) for f in listed(files)]
                return _design(parse_scenario(text), path, {**options, "files": files}, graphs, {})
    files = [*paths, *listed(() if files is None else files)]
    return _design({}, Path("flags"), {**options, "files": files}, graphs, texts)


def _design(
    tables: Mapping[str, Any],
    path: Path,
    options: Mapping[str, Any],
    graphs: Sequence[Any],
    texts: Mapping[str, Text],
) -> Design:
    request = merge(tables, path.parent, options)
    sweep, subjects = request.sweep, subjects_of(request, path, graphs, texts)
    variants = variants_of(request.base, sweep, request.axes)
    _refuse_idle((*request.axes, *request.folded), variants)
    own = {name: each for settings in variants for name, each in _own_code(settings).items()}
    design = Design(
        subjects,
        variants,
        request.axes,
        _seeds(sweep.get("seeds", 1), request.base.seed),
        whole_number("pairs", sweep.get("pairs", 0), 0),
        whole_number("shuffles", sweep.get("shuffles", 0), 0),
        _baseline(sweep.get("baseline"), sweep["protocol"]),
        tuple(dict.fromkeys(_notes(subjects, tables))),
        {name: identify(each) for name, each in own.items()},
        _time_limit(sweep.get("time_limit")),
        sweep.get("x"),
        sweep.get("y"),
    )
    at_most(SWEEP_RUNS, "runs in a sweep", design.runs)
    return design


def _own_code(settings: Settings) -> dict[str, ProtocolChoice | OwnCode]:
    """The user's code that a run calls, by its name in the manifest."""
    protocol = settings.protocol
    return ({} if protocol.is_built_in else {protocol.name: protocol}) | {
        f"the {key} {code}": code
        for key, code in own_options(settings).items()
        if settings.value_in_effect(key) is not None
    }


def _refuse_idle(axes: Sequence[Axis], variants: Sequence[Settings]) -> None:
    for axis in (axis for axis in axes if axis.scope == RUN):
        if all(varied_cells(settings, [axis])[axis.column] is None for settings in variants):
            raise InputError(f"{axis.name} is varied, but applies to none of this sweep's runs")


def _notes(subjects: Subjects, tables: Mapping[str, Any]) -> Iterator[str]:
    for subject in subjects.all:
        if isinstance(subject.origin, Network):
            yield from (f"{subject.name}: {note}" for note in subject.origin.origin.notes)
    if "expect" in tables and "sweep" not in tables:
        yield "[expect] is not checked by a sweep."


def _baseline(wanted: object, protocols: list[ProtocolChoice]) -> str | None:
    """With several protocols the first is the baseline, unless another is named."""
    names = [protocol.name for protocol in dict.fromkeys(protocols)]
    if len(set(names)) < len(names):
        raise InputError("two protocols have the same name")
    name = getattr(wanted, "__name__", wanted)
    if wanted is not None and len(names) < 2:
        raise InputError("a baseline needs another protocol to compare with it")
    if wanted is not None and name not in names:
        name = choose_protocol(wanted).name if isinstance(wanted, type) else name
        if name not in names:
            raise unknown("baseline", str(name), names)
    return str(name or names[0]) if len(names) > 1 else None


def _seeds(seeds: Any, first: int) -> tuple[int, ...]:
    if not isinstance(seeds, Iterable) or isinstance(seeds, str):
        count = at_most(SWEEP_RUNS, "seeds in a sweep", whole_number("seeds", seeds, 1))
        return tuple(range(first, first + count))
    if not (chosen := [whole_number("a seed", seed, 0) for seed in listed(seeds)]):
        raise InputError("seeds is an empty list")
    return tuple(dict.fromkeys(chosen))


def _time_limit(seconds: Any) -> float | None:
    if seconds is None:
        return None
    is_number = isinstance(seconds, Real | Decimal) and not isinstance(seconds, bool)
    if not is_number or seconds != seconds or seconds <= 0:
        raise InputError(f"time_limit must be a number of seconds above 0, not {quoted(seconds)}")
    return float(min(seconds, sys.float_info.max))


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
        recipe = network.origin.recipe and network.origin.recipe.over(
            **changes, shuffle=self.shuffle
        )
        if self.shuffle is not None:
            network = shuffled(network, self.shuffle)
        return network.with_origin(name=self.name, recipe=recipe)


def cases_of(design: Design) -> list[Case]:
    cases: list[Case] = []
    variants = [(v, design.code_of(v), varied_cells(v, design.axes)) for v in design.variants]
    for subject in design.subjects.all:
        origin = subject.origin
        numbered: list[Any] = list(enumerate(_terminal_pairs(subject, design.pairs), 1))
        for (pair, terminals), shuffle, (settings, code, cells), seed in product(
            numbered or [(None, None)],
            range(1, design.shuffles + 1) or [None],
            variants,
            design.seeds,
        ):
            seeded = origin if isinstance(origin, Network) else {"seed": seed, **origin}
            run, varied = settings.updated(seed=seed), {**subject.varied, **cells}
            place = len(cases) + 1, subject.name, seeded, run, pair, terminals, shuffle
            cases.append(Case(*place, code=code, varied=varied))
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
            prepare(RunSpec(smallest.network(), smallest.settings))
        except InputError:
            # A vertex that only a family's smaller members lack costs only their rows.
            prepare(RunSpec(largest.network(), largest.settings))


def _terminal_pairs(subject: Subject, count: int) -> list[tuple[int, int]]:
    origin = subject.origin
    if not isinstance(origin, Network):
        with located(f"{subject.name} with n = {origin['n']}"):
            return sample_pairs(true_size(subject.name, origin["n"]), count) if count else []
    members = largest_component(origin) if count else []
    with located(subject.name):
        places = sample_pairs(len(members), count)
    return [(members[source], members[sink]) for source, sink in places]


def choose_view(design: Design) -> View:
    subjects, values = design.subjects, _values_by_column(design)
    has_one_size = len(subjects.sizes) <= 1 and len(subjects.hashes) <= 1
    if design.x is not None:
        x = _x(of_kind("x", design.x, str), design.axes, values)
    else:
        x = _default_x(values) if has_one_size else "n"
    reshaping = [axis.column for axis in design.axes if axis.scope == NETWORK]
    along = reshaping if has_one_size and x in ("links", "height") else []
    return View(tuple(axis.column for axis in design.axes), x, _y(design), tuple(along))


def _values_by_column(design: Design) -> dict[str, set[Any]]:
    """Of each varied key, and of each crossed key that has several."""
    rows = [dict(subject.varied) for subject in design.subjects.all]
    for settings in design.variants:
        cells = {SWEPT[key].column or key: cell for key, cell in describe(settings).items()}
        rows.append({c: cells[c] for c in SERIES} | varied_cells(settings, design.axes))
    columns = (*SERIES, *(axis.column for axis in design.axes))
    values = {column: {row.get(column) for row in rows} - {None} for column in columns}
    return {c: found for c, found in values.items() if len(found) > 1 or c not in SERIES}


def _default_x(values: Mapping[str, set[Any]]) -> str:
    several = [column for column in values if len(values[column]) > 1]
    numeric = [c for c in several if c not in SEEDS and None not in map(as_number, values[c])]
    if len(numeric) == 1:
        return numeric[0]
    return several[0] if len(several) == 1 and several[0] not in SERIES else "n"


def _x(name: str, varied: Sequence[Axis], values: Mapping[str, set[Any]]) -> str:
    crossed = [Axis(RUN, key) for key, option in SWEPT.items() if option.crossed]
    axes = [axis for axis in (*crossed, *varied) if axis.column in values]
    found = [axis for axis in axes if name == axis.column or answers_to(axis, name)]
    if len(found) > 1:
        meanings = in_words([f"{axis.scope}.{axis.key}" for axis in found])
        raise InputError(f"x = {quoted(name)} is ambiguous; write {meanings}")
    if found:
        return found[0].column
    if name in (*SIZES, "m"):
        return "links" if name == "m" else name
    choices = in_words([*SIZES, *(axis.name for axis in axes)])
    raise InputError(f"x must be a size or a key that is varied, not {quoted(name)}: {choices}")


def _y(design: Design) -> tuple[str, ...]:
    names = [of_kind("y", name, str) for name in listed(() if design.y is None else design.y)]
    choices = dict.fromkeys(settings.protocol for settings in design.variants)
    # A user's protocol may record what it does not declare.
    if all(choice.is_built_in for choice in choices):
        protocols = [choice.load() for choice in choices]
        kinds = [*(kind for each in protocols for kind in handlers_of(each)), *OVERHEAD_KINDS]
        known = [*COMMON, *(name for each in protocols for name in each.counters), *kinds]
        for name in names:
            if name not in known and name.removesuffix("_messages") not in kinds:
                if name.startswith("stage") and name[5:6].isdigit():
                    continue
                raise unknown("metric", name, known)
    return tuple(dict.fromkeys(names))
