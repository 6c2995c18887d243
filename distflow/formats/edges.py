"""What the readers share: each edge's capacity, weight and direction, and numbered vertices."""

import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from difflib import get_close_matches
from numbers import Real
from typing import Any

import attrs

from distflow.formats.read_options import ReadOptions
from distflow.formats.text import Text
from distflow.formats.vertex_values import immutable
from distflow.graph.network import Network, NetworkBuilder, NumberedNames, Origin
from distflow.support import limits
from distflow.support.amounts import Amount, to_amount, to_weight
from distflow.support.errors import InputError, quoted, unknown

_PAIRS = (("longitude", "latitude"), ("lon", "lat"), ("x", "y"))


def coordinates_among(attributes: Mapping[Any, Any]) -> tuple[float, float] | None:
    named = {str(name).lower(): value for name, value in attributes.items()}
    pairs = ((named[x], named[y]) for x, y in _PAIRS if x in named and y in named)
    pair: Any = next(pairs, named.get("pos", ()))
    try:
        x, y = map(float, pair.split(",") if isinstance(pair, str) else pair)
    except (TypeError, ValueError, OverflowError):
        return None
    return (x, y) if math.isfinite(x) and math.isfinite(y) else None


DEFAULT_ATTRIBUTE = "capacity"
_NUMBER = re.compile(r"\s*+[+-]?(?:[0-9.,]++(?:e[+-]?[0-9]++)?|inf|infinity)\s*+", re.IGNORECASE)
#: What R, igraph, pandas and databases write for a value that is not there.
_MISSING_WORDS = {"nan", "na", "<na>", "null"}


def means_missing(value: object) -> bool:
    return _is_blank(value) or (isinstance(value, str) and value.strip().lower() in _MISSING_WORDS)


def looks_numeric(value: object) -> bool:
    if isinstance(value, str):
        return bool(_NUMBER.fullmatch(value)) and value.strip(" +-.,") != ""
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


class EdgeCollector:
    def __init__(self, options: ReadOptions) -> None:
        self.options, self.builder = options, NetworkBuilder()
        self.notes: list[str] = []
        self.warnings: list[str] = []
        #: A file's reader keeps this at the line, or other place, of the edge in hand.
        self.place: int | str | None = None
        self._first_missing: str | None = None
        self._first_missing_word: str | None = None
        self._has_ratio_label = False
        #: Each attribute seen, and whether all its values were numbers.
        self._attributes: dict[str, bool] = {}
        self._wanted = options.capacity or DEFAULT_ATTRIBUTE
        self._found: str | None = None
        self._defaulted = 0
        self._assumption: str | None = None
        self._first_without_weight: str | None = None
        self._vertex_attributes: dict[str, None] = {}

    def is_capacity(self, name: str) -> bool:
        """A name that the user gives is exact. The usual one may be in any case."""
        return (name if self.options.capacity else name.strip().lower()) == self._wanted

    def matters(self, name: str) -> bool:
        return self.is_capacity(name) or name == self.options.weight

    def amounts_among(self, attributes: Mapping[Any, Any]) -> tuple[Amount | None, Amount | None]:
        return self.capacity_among(attributes), self.weight_among(attributes)

    def weight_among(self, attributes: Mapping[Any, Any]) -> Amount | None:
        if self.options.weight is None:
            return None
        values = (value for name, value in attributes.items() if str(name) == self.options.weight)
        value = next(values, None)
        return None if means_missing(value) else to_weight(value)

    def capacity_among(self, attributes: Mapping[Any, Any]) -> Amount | None:
        self.notice(attributes)
        names = [name for name in attributes if self.is_capacity(str(name))]
        if len(names) > 1:
            raise InputError(f"both {names[0]!r} and {names[1]!r} are set; choose with --capacity")
        if not names or _is_blank(attributes[names[0]]):
            return None
        self._found, value = str(names[0]), attributes[names[0]]
        self._has_ratio_label |= self._found == "label" and "/" in str(value)
        if self._found == self.options.weight:
            return as_capacity(self.weight_among(attributes))
        return None if self.lacks_capacity(value) else to_amount(value)

    def lacks_capacity(self, value: object) -> bool:
        """Whether a file's value says that there is none. A NaN from Python is only a fault."""
        if self.place is None or not means_missing(value):
            return False
        if self._first_missing_word is None and not _is_blank(value):
            self._first_missing_word = f"{self._place()}: capacity {quoted(value)} is not a number"
        return True

    def _place(self) -> str | None:
        return f"line {self.place}" if isinstance(self.place, int) else self.place

    def feed(self, text: Text, take: Callable[[str], None]) -> None:
        """Give each line to `take`, and put its number in front of any InputError."""
        # Not `located`, which would make a context manager for each of a million lines.
        try:
            for self.place, line in text.lines():
                take(line)
        except InputError as error:
            raise InputError(f"line {self.place}: {error}") from None

    def notice(self, attributes: Mapping[Any, Any]) -> None:
        for name, value in attributes.items():
            if self._attributes.get(str(name), True) and not means_missing(value):
                self._attributes[str(name)] = looks_numeric(value)

    def is_undirected(self, file_says_directed: bool | None, otherwise_directed: bool) -> bool:
        """Settle the direction from the file, the options and the format's custom."""
        wanted = self.options.directed
        if wanted and file_says_directed is False:
            raise InputError("the file says that its edges are undirected, so drop --directed")
        if wanted is None and file_says_directed is None:
            assumed, other = ("directed", "undirected")[:: 1 if otherwise_directed else -1]
            self._assumption = f"Edges were read as {assumed}; --{other} changes that."
            return not otherwise_directed
        return not (file_says_directed if wanted is None else wanted)

    def take_input(
        self,
        vertex: int,
        attributes: Mapping[Any, Any],
        typed: Callable[[Any], Any] = lambda value: value,
    ) -> None:
        """`typed` gives the value that the format's text stands for."""
        if point := coordinates_among(attributes):
            self.builder.coordinates[vertex] = point
        for name, value in attributes.items() if self.options.input else ():
            self._vertex_attributes[str(name)] = None
            if str(name) == self.options.input:
                self.builder.inputs[vertex] = immutable(typed(value))

    def add_with(
        self, tail: int, head: int, attributes: Mapping[Any, Any], undirected: bool
    ) -> None:
        capacity, weight = self.amounts_among(attributes)
        self.add(tail, head, capacity, undirected, weight)

    def add(
        self,
        tail: int,
        head: int,
        capacity: Amount | None,
        undirected: bool,
        weight: Amount | None,
    ) -> None:
        if weight is not None:
            self.builder.weights.append(weight)
        elif self.options.weight and self._first_without_weight is None:
            self._first_without_weight = self._place() or f"arc {len(self.builder.tails) + 1}"
        if capacity is None and self.options.default_capacity is not None:
            capacity = self.options.default_capacity
            self._defaulted += 1
        elif capacity is None and self._first_missing is None:
            self._first_missing = self._place()
        self.builder.add(tail, head, capacity, undirected)

    def finish(self, format_name: str, capacity_from: str | None = None) -> Network:
        if not self.builder.indices:
            raise InputError("there are no vertices")
        found, total = capacity_from or self._found, len(self.builder.tails)
        numeric = tuple(name for name, is_numeric in self._attributes.items() if is_numeric)
        if self.options.capacity and not found and total:
            # One set of flags should serve a collection in which some files lack the attribute,
            # but a default must not cover up a misspelling.
            near = get_close_matches(self._wanted.lower(), [name.lower() for name in numeric])
            if near or not self._defaulted:
                raise unknown("capacity attribute", self._wanted, numeric or self._attributes)
            self.notes.append(f"No edge has the attribute {quoted(self._wanted)}.")
        self._refuse_missing_weights(numeric)
        if self.options.input and not self.builder.inputs:
            raise unknown("vertex attribute", self.options.input, self._vertex_attributes)
        if self._defaulted:
            self.notes.append(f"{self._defaulted:,} of {total:,} edges took the default capacity.")
        if self._has_ratio_label:
            self.warnings.append("A label such as 3/5 was read as a ratio, not as flow/capacity.")
        origin = Origin(
            format=format_name,
            capacity_attribute=found,
            weight_attribute=self.options.weight,
            input_attribute=self.options.input,
            attributes=tuple(self._attributes),
            numeric_attributes=numeric,
            defaulted_capacities=self._defaulted,
            first_missing=self._first_missing,
            notes=tuple(filter(None, [self._assumption, *self.notes, *self.warnings])),
            warnings=tuple(self.warnings),
        )
        network = self.builder.build(origin)
        if self._first_missing_word and self.options.default_capacity is None:
            raise InputError(f"{self._first_missing_word}, so {network.missing_capacity_message()}")
        return network

    def _refuse_missing_weights(self, numeric: tuple[str, ...]) -> None:
        wanted, total = self.options.weight, len(self.builder.tails)
        if wanted is None or self._first_without_weight is None:
            return
        if not self.builder.weights and wanted not in self._attributes:
            raise unknown("weight attribute", wanted, numeric or self._attributes)
        raise InputError(
            f"{self._first_without_weight}: the edge has no weight (attribute {quoted(wanted)}); "
            f"{total - len(self.builder.weights):,} of {total:,} edges lack one"
        )


def as_capacity(weight: Amount | None) -> Amount | None:
    """Where one number is both, a negative weight leaves its edge without a capacity."""
    return None if weight is None or weight < 0 else weight


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def is_whole(field: str) -> bool:
    return field.isascii() and field.isdigit() and len(field) <= 18


def parse_count(field: str, what: str) -> int:
    if not is_whole(field):
        raise InputError(f"{what} must be a whole number of up to 18 digits, not {quoted(field)}")
    return int(field)


def parse_vertex_count(field: str) -> int:
    count = parse_count(field, "the number of vertices")
    if not 0 < count <= limits.DECLARED_VERTICES:
        raise InputError(
            f"{count:,} vertices are declared; the limit is 1 to {limits.DECLARED_VERTICES:,}"
        )
    return count


def parse_vertex(field: str, vertices: int) -> int:
    """The index of the vertex with this number."""
    number = parse_count(field, "a vertex id")
    if not 1 <= number <= vertices:
        raise InputError(f"vertex {number} is outside the declared 1 to {vertices}")
    return number - 1


def name_for_value(options: ReadOptions) -> str:
    """What to call the one unnamed number on an edge, so that a flag may pick it too."""
    # It is the third column to anyone who sees the file as a table.
    asked = options.capacity or options.weight
    return asked if asked in ("weight", "value", "3") else DEFAULT_ATTRIBUTE


def finish_numbered(edges: EdgeCollector, format_name: str, vertices: int) -> Network:
    # The collector wants to have met a vertex. One stands for all, which take no memory.
    edges.builder.vertex("1")
    return attrs.evolve(edges.finish(format_name), names=NumberedNames(vertices))
