"""Cases as bytes for another process, with their large shared parts apart.

The user's code travels too, so a worker runs what was hashed whatever its own disk holds.
"""

import importlib.abc
import importlib.util
import linecache
import pickle
import sys
import uuid
from collections.abc import Callable, Hashable, Mapping
from contextlib import ExitStack, suppress
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import attrs
import cloudpickle  # type: ignore[import-untyped]

from distflow.graph.network import Network
from distflow.running.choices import ProtocolChoice
from distflow.studies.sweeps.cases import Case
from distflow.studies.sweeps.identity import UserCode
from distflow.studies.sweeps.sources import Source
from distflow.studies.sweeps.variants import own_options
from distflow.support.errors import InputError


@attrs.frozen
class Parcel:
    #: The case without its code, and without a network that was read.
    case: bytes
    time_limit: float | None
    #: The names of its shared parts: the code, and then any network.
    parts: tuple[str, ...]


class Packer:
    def __init__(self) -> None:
        self.parts: dict[str, bytes] = {}
        self._names: dict[Hashable, str] = {}

    def pack(self, case: Case) -> Parcel:
        protocol, own, origin = case.settings.protocol, own_options(case.settings), case.origin
        choices: dict[str, Any] = {"protocol": protocol, **own}
        names = [self._name(tuple(choices.items()), lambda: _packed_code(choices, case.code))]
        blanks: dict[str, Any] = dict.fromkeys(own, "")
        settings = attrs.evolve(case.settings, protocol=ProtocolChoice(protocol.name), **blanks)
        bare = attrs.evolve(case, settings=settings, code=None)
        if isinstance(origin, Network):
            names.append(self._name(origin, lambda: pickle.dumps(origin)))
            bare = attrs.evolve(bare, origin={})
        return Parcel(cloudpickle.dumps(bare), case.time_limit, tuple(names))

    def _name(self, part: Hashable, packed: Callable[[], bytes]) -> str:
        if part not in self._names:
            data = packed()
            self._names[part] = name = uuid.uuid4().hex
            self.parts[name] = data
        return self._names[part]


def _packed_code(choices: Mapping[str, Any], code: UserCode | None) -> bytes:
    """`choices` are the options whose values are code."""
    sources = code.sources if code else {}
    if code and not code.doubts:
        # By value, a class is the one that `run` would use. Not every object can be sent so.
        with suppress(Exception), ExitStack() as stack:
            for name in (
                sources.keys() & sys.modules
            ) - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            return pickle.dumps((sources, cloudpickle.dumps(choices)))
    try:
        return pickle.dumps((sources, cloudpickle.dumps(choices)))
    except Exception as error:
        named = " with ".join(f"{key} {choice}" for key, choice in choices.items())
        raise InputError(f"{named} cannot be sent to a worker: {error}") from None


class Unpacker(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Makes cases of parcels. On `sys.meta_path`, it imports the user's modules from them."""

    def __init__(self) -> None:
        self._sources: dict[str, Source] = {}
        self._parts: Mapping[str, bytes] = {}

    def unpack(self, parcel: Parcel, new_parts: Mapping[str, bytes]) -> Case:
        """`new_parts` are those that the parcel before this one did not have."""
        at_hand = {**self._parts, **new_parts}
        self._parts = {name: at_hand[name] for name in parcel.parts}
        code, *network = self._parts.values()
        sources, choices = pickle.loads(code)
        self._sources |= sources
        case: Case = pickle.loads(parcel.case)
        return attrs.evolve(
            case,
            settings=attrs.evolve(case.settings, **pickle.loads(choices)),
            origin=pickle.loads(network[0]) if network else case.origin,
        )

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        source = self._sources.get(name)
        if source is None or not source.is_python:
            return None
        spec = ModuleSpec(name, self, origin=source.path)
        spec.has_location = source.path is not None
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources[module.__name__]
        if source.path is not None:
            text = importlib.util.decode_source(source.content)
            linecache.cache[source.path] = (len(text), None, text.splitlines(True), source.path)
            exec(compile(text, source.path, "exec"), vars(module))
