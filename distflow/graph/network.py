"""A network as its file gave it: every vertex and arc in input order, and the vertices' names."""

import re
import unicodedata
from array import array
from collections.abc import Container, Hashable, Mapping, Sequence
from contextlib import suppress
from itertools import chain, compress
from typing import Any, overload

import attrs

from distflow.support.amounts import Amount
from distflow.support.errors import InputError, quoted, unknown

_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_ODD_SPACE = re.compile("[\u00a0\u2007\u202f]")
#: What a vertex may be looked up by.
_WAYS = ("id", "label")


def as_seen(name: str) -> str:
    """The name without the differences that no reader can see."""
    if name.isascii():
        return name
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _INVISIBLE.sub("", name)))


class NumberedNames(Sequence[str]):
    """The names "1" to "n", made on demand, so a header's claim allocates nothing."""

    def __init__(self, count: int, first: int = 1) -> None:
        self._numbers = range(first, first + count)

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[str]: ...
    def __getitem__(self, index: int | slice) -> str | Sequence[str]:
        if isinstance(index, slice):
            return [str(number) for number in self._numbers[index]]
        return str(self._numbers[index])

    def index(self, value: str, start: int = 0, stop: int | None = None) -> int:
        if str(int(value)) != value:
            raise ValueError(value)
        return self._numbers.index(int(value))


def with_label(name: str, label: str | None) -> str:
    return f"{name} ({label})" if label and label != name else name


@attrs.frozen
class Recipe:
    """What builds a network again: a file or a scenario, if any, and `[network]` keys over it."""

    file: str | None
    options: Mapping[str, Any]
    #: A scenario's whole `[network]` table.
    table: Mapping[str, Any] | None = None

    def over(self, **options: Any) -> "Recipe":
        given = {key: value for key, value in options.items() if value is not None}
        return attrs.evolve(self, options={**self.options, **given})


@attrs.frozen
class Origin:
    """Where a network came from, and what its reader assumed."""

    name: str = "network"
    format: str | None = None
    capacity_attribute: str | None = None
    weight_attribute: str | None = None
    input_attribute: str | None = None
    attributes: tuple[str, ...] = ()
    numeric_attributes: tuple[str, ...] = ()
    defaulted_capacities: int = 0
    #: Where in the file the first edge without a capacity is, such as "line 7".
    first_missing: str | None = None
    notes: tuple[str, ...] = ()
    #: None for a network that only Python can give.
    recipe: Recipe | None = None


@attrs.frozen(eq=False, repr=False)
class Network:
    """Vertices are indices into `names`. Arcs are columns, so that a million stay small."""

    names: Sequence[str]
    tails: Sequence[int]
    heads: Sequence[int]
    capacities: Sequence[Amount | None]
    undirected: bytes
    source: int | None = None
    sink: int | None = None
    labels: Mapping[int, str] = attrs.field(factory=dict)
    #: Vertices where flow may start or end, but which it may not pass through.
    zones: frozenset[int] = frozenset()
    origin: Origin = Origin()
    #: A Python caller's own vertex objects, which results give back in place of names.
    nodes: Sequence[Hashable] | None = None
    #: One for each arc, if they were asked for. Otherwise the capacities serve as weights.
    weights: Sequence[Amount] | None = None
    #: By vertex, where they were given.
    inputs: Mapping[int, Any] = attrs.field(factory=dict)
    uids: Mapping[int, int] = attrs.field(factory=dict)
    #: Each vertex's index before any shuffle. None if there was none.
    places: Sequence[int] | None = None
    #: Where the file draws each vertex, if it says: to the east and to the north.
    coordinates: Mapping[int, tuple[float, float]] = attrs.field(factory=dict)

    def __repr__(self) -> str:
        return f"<Network {self.origin.name!r}: {len(self.names)} vertices, {len(self.tails)} arcs>"

    @property
    def closed_zones(self) -> frozenset[int]:
        """The zones other than the terminals: no arc at one of these carries flow."""
        return self.zones - {self.source, self.sink}

    def missing_capacity_message(self) -> str | None:
        """How many edges lack a capacity and what to do about it, if any does."""
        missing, origin = sum(each is None for each in self.capacities), self.origin
        if not missing:
            return None
        found, numeric = origin.capacity_attribute, origin.numeric_attributes
        attribute = f" (attribute {quoted(found)})" if found else ""
        first = f" The first is at {origin.first_missing}." if origin.first_missing else ""
        return (
            f"{missing} of {len(self.capacities)} edges have no capacity{attribute}. "
            f"Numeric attributes: {', '.join(map(quoted, numeric)) or 'none'}.{first} "
            + ("Name one with --capacity ATTR, or fill" if origin.attributes else "Fill")
            + " the gaps with --default-capacity X (0, a number or inf)"
        )

    def node(self, index: int) -> Hashable:
        return self.names[index] if self.nodes is None else self.nodes[index]

    def find(self, vertex: Hashable, role: str = "vertex") -> int:
        """The index of the vertex with this id, or else with this label if it is unique."""
        return self._look_up({role: vertex}, prefer_ids=True)[role]

    def reference(self, index: int) -> str:
        """What to give `--source` or `--sink` for this vertex, even if it is another's label."""
        name = self.names[index]
        is_contested = any(other != index for other in self._bearers("label", name))
        if is_contested and not any(self._bearers(way, f"id:{name}") for way in _WAYS):
            return f"id:{name}"
        return name

    def with_terminals(self, source: Hashable = None, sink: Hashable = None) -> "Network":
        """A copy with the given terminals in place of its own. Both are looked up the same way."""
        given = {"source": source, "sink": sink}
        wanted = {role: vertex for role, vertex in given.items() if vertex is not None}
        found = {"source": self.source, "sink": self.sink} | self._look_up(wanted)
        return attrs.evolve(self, source=found["source"], sink=found["sink"])

    def _look_up(self, given: Mapping[str, Hashable], prefer_ids: bool = False) -> dict[str, int]:
        """Find each role's vertex: all by id if that fits, or else all by label, or else mixed.

        Names that fit both ways, with different results, are refused unless ids are preferred.
        """
        found, bare, nodes = {}, {}, self.nodes or ()
        for role, vertex in given.items():
            name = self.names[nodes.index(vertex)] if vertex in nodes else str(vertex)
            way, colon, rest = name.partition(":")
            fits = {each: self._bearers(each, name) for each in _WAYS}
            # A vertex may really be called "id:7".
            if colon and way in _WAYS and not any(fits.values()):
                found[role] = self._only(self._bearers(way, rest), role, rest, way)
            else:
                bare[role] = name, fits
        shared = [way for way in _WAYS if all(len(fits[way]) == 1 for _, fits in bare.values())]
        fits_both = not prefer_ids and all(all(fits.values()) for _, fits in bare.values())
        for role, (name, fits) in bare.items():
            way = shared[0] if shared else "id" if fits["id"] else "label"
            found[role] = self._only(fits[way], role, name)
            if fits_both and fits["id"] != fits["label"]:
                by_id, by_label = fits["id"][0], max(fits["label"], key=fits["id"][0].__ne__)
                raise InputError(
                    f"the {role} {quoted(name)} is both an id and another vertex's label; "
                    f"--{role} id:{name} is vertex {self._shown(by_id)}, and "
                    f"--{role} label:{name} is vertex {self._shown(by_label)}"
                )
        return found

    def _bearers(self, way: str, name: str) -> list[int]:
        if way == "id":
            with suppress(ValueError):
                return [self.names.index(name)]
            if isinstance(self.names, NumberedNames):
                return []
        # What is typed and what was saved may spell an accent or a space differently.
        seen, known = as_seen(name), enumerate(self.names) if way == "id" else self.labels.items()
        return sorted(index for index, other in known if as_seen(other) == seen)

    def _only(self, bearers: list[int], role: str, name: str, way: str | None = None) -> int:
        if len(bearers) > 1:
            ids = ", ".join(quoted(self.names[index]) for index in bearers)
            raise InputError(f"the {role} {quoted(name)} is the label of {ids}; give one id")
        if bearers:
            return bearers[0]
        if way == "label":
            raise unknown(f"{role} label", name, self.labels.values())
        if isinstance(self.names, NumberedNames):
            span = f"{self.names[0]} to {self.names[-1]}"
            raise InputError(f"unknown {role} {quoted(name)}; the ids are {span}")
        raise unknown(role, name, chain(() if way else self.labels.values(), self.names))

    def _shown(self, index: int) -> str:
        return with_label(self.names[index], self.labels.get(index))

    def with_origin(self, **changes: object) -> "Network":
        return attrs.evolve(self, origin=attrs.evolve(self.origin, **changes))  # type: ignore[arg-type]

    def noting(self, *notes: str) -> "Network":
        return self.with_origin(notes=(*self.origin.notes, *notes))

    def renumbered(self, order: Sequence[int], merged: Mapping[int, int] = {}) -> "Network":
        """A copy with these vertices in this order. Each key of `merged` becomes its value."""
        place = {old: new for new, old in enumerate(order)}
        place |= {old: place[kept] for old, kept in merged.items()}
        return attrs.evolve(
            self,
            names=tuple(self.names[old] for old in order),
            nodes=self.nodes and tuple(self.nodes[old] for old in order),
            tails=array("q", (place[tail] for tail in self.tails)),
            heads=array("q", (place[head] for head in self.heads)),
            source=None if self.source is None else place[self.source],
            sink=None if self.sink is None else place[self.sink],
            labels={place[old]: label for old, label in self.labels.items()},
            zones=frozenset(place[zone] for zone in self.zones),
            inputs={place[old]: value for old, value in self.inputs.items()},
            coordinates={place[old]: point for old, point in self.coordinates.items()},
            uids={place[old]: uid for old, uid in self.uids.items()},
        )

    def without_arcs(self, dropped: Container[int]) -> "Network":
        kept = [arc not in dropped for arc in range(len(self.tails))]
        return attrs.evolve(
            self,
            tails=array("q", compress(self.tails, kept)),
            heads=array("q", compress(self.heads, kept)),
            capacities=tuple(compress(self.capacities, kept)),
            undirected=bytes(compress(self.undirected, kept)),
            weights=self.weights and tuple(compress(self.weights, kept)),
        )


class NetworkBuilder:
    """Collects vertices and arcs. A vertex's index is its first appearance."""

    def __init__(self) -> None:
        self.indices: dict[str, int] = {}
        self.labels: dict[int, str] = {}
        self.tails = array("q")
        self.heads = array("q")
        self.capacities: list[Amount | None] = []
        self.undirected = bytearray()
        self.weights: list[Amount] = []
        self.inputs: dict[int, Any] = {}
        self.coordinates: dict[int, tuple[float, float]] = {}

    def declare(self, name: str, label: str | None = None) -> None:
        if name in self.indices:
            raise InputError(f"the vertex {quoted(name)} is declared twice")
        index = self.vertex(name)
        if label is not None:
            self.labels[index] = label

    def vertex(self, name: str) -> int:
        return self.indices.setdefault(name, len(self.indices))

    def declared(self, name: str) -> int:
        """The index of a vertex that must have been declared."""
        if name in self.indices:
            return self.indices[name]
        for spelling in (unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)):
            if spelling in self.indices:
                return self.indices[spelling]
        raise unknown("vertex", name, self.indices)

    def add(self, tail: int, head: int, capacity: Amount | None, undirected: bool = False) -> None:
        self.tails.append(tail)
        self.heads.append(head)
        self.capacities.append(capacity)
        self.undirected.append(undirected)

    def build(
        self,
        origin: Origin,
        names: Sequence[str] | None = None,
        source: int | None = None,
        sink: int | None = None,
    ) -> Network:
        return Network(
            names=tuple(self.indices) if names is None else names,
            tails=self.tails[:],
            heads=self.heads[:],
            capacities=tuple(self.capacities),
            undirected=bytes(self.undirected),
            source=source,
            sink=sink,
            labels=self.labels,
            origin=origin,
            weights=tuple(self.weights) or None,
            inputs=self.inputs,
            coordinates=self.coordinates,
        )
