"""What a sweep is to cross, gathered from a scenario and from options, and checked."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any

import attrs

from distflow.formats.readers.text import Text, read_text
from distflow.graph.network import Network
from distflow.running.choices import ProtocolChoice, choose_protocol
from distflow.running.own_code import OwnCode
from distflow.running.scenario import is_scenario, parse_scenario, resolve
from distflow.running.settings import Settings
from distflow.studies.limits import SWEEP_RUNS, at_most
from distflow.studies.sweeps.axes import NETWORK, RUN, Axis, as_cell
from distflow.studies.sweeps.identity import UserCode, combined, identify
from distflow.studies.sweeps.lists import listed
from distflow.studies.sweeps.request import merge
from distflow.studies.sweeps.subjects import Subjects, subjects_of
from distflow.studies.sweeps.variants import (
    SWEPT,
    identity_of,
    own_options,
    variants_of,
    varied_cells,
)
from distflow.support.errors import InputError, located, quoted, unknown, whole_number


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
