"""What the readers share: each edge's capacity, weight and direction, and numbered vertices."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from difflib import get_close_matches
from itertools import compress
from typing import Any

import attrs

from distflow.formats.quantities import (
    Quantities,
    is_blank,
    is_whole,
    looks_like_quantity,
    means_missing,
)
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
# These two are searched for in a name or a value in lower case, with only its letters and digits.
_LIKE_DIRECTION = re.compile(r"direct(?:ed|ion)|isdirect|bidi|(?:one|two|both)way|duplex|^dir$")
_LIKE_REVERSE = re.compile(r"rev(?!enue)|back(?!up|bone)|bwd|return|opposite|^(?:ba|21|ji|vu)$")
_RATIO = re.compile(r"/[0-9]")
_MOST_NAMED = 12


class EdgeCollector:
    def __init__(self, options: ReadOptions) -> None:
        self.options, self.builder = options, NetworkBuilder()
        self.notes: list[str] = []
        self.warnings: list[str] = []
        #: A file's reader keeps this at the line, or other place, of the edge in hand.
        self.place: int | str | None = None
        self.capacities = Quantities("capacity", to_amount)
        self.weights = Quantities("weight", to_weight)
        #: The attributes that the reader itself made use of, such as one that gives the direction.
        self.used: set[str] = set()
        self._with_direction_words: set[str] = set()
        self._is_stated_undirected = False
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
        if self.options.unit_capacities:
            return False
        return (name if self.options.capacity else name.strip().lower()) == self._wanted

    def matters(self, name: str) -> bool:
        return self.is_capacity(name) or name == self.options.weight

    def amounts_among(self, attributes: Mapping[Any, Any]) -> tuple[Amount | None, Amount | None]:
        """The capacity and the weight."""
        self.notice(attributes)
        weight = None
        if self.options.weight is not None:
            values = (value for key, value in attributes.items() if str(key) == self.options.weight)
            weight = self.weight_in(next(values, None))
        names = [name for name in attributes if self.is_capacity(str(name))]
        if len(names) > 1:
            raise InputError(f"both {names[0]!r} and {names[1]!r} are set; choose with --capacity")
        if not names or is_blank(attributes[names[0]]):
            return None, weight
        self._found, value = str(names[0]), attributes[names[0]]
        self._has_ratio_label |= self._found == "label" and bool(_RATIO.search(str(value)))
        is_both = self._found == self.options.weight
        return as_capacity(weight) if is_both else self.capacity_in(value), weight

    def weight_in(self, value: object) -> Amount | None:
        return None if means_missing(value) else self.weights.read(value)

    def capacity_in(self, value: object) -> Amount | None:
        """None if a file's value says that there is none. A NaN from Python is an error."""
        if self.place is None or not means_missing(value):
            return self.capacities.read(value)
        if self._first_missing_word is None and not is_blank(value):
            self._first_missing_word = f"{self._place()}: capacity {quoted(value)} is not a number"
        return None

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
                is_numeric = self._attributes[str(name)] = looks_like_quantity(value)
                if not is_numeric and _LIKE_DIRECTION.match(_squeezed(value).removeprefix("un")):
                    self._with_direction_words.add(str(name))

    def is_undirected(self, file_says_directed: bool | None, otherwise_directed: bool) -> bool:
        """Settle the direction from the file, the options and the format's custom."""
        wanted = self.options.directed
        self._is_stated_undirected |= file_says_directed is False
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
        if self.options.unit_capacities:
            capacity = 1
        elif capacity is None and self.options.default_capacity is not None:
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
        if self.options.capacity and not found and total and not self.options.unit_capacities:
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
        if self.options.unit_capacities:
            self.notes.append("Every edge has capacity 1, and any other capacity was ignored.")
        self.notes += self.capacities.notes() + self.weights.notes()
        self._report_unused(found)
        self._warn_of_double_listing()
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

    def _report_unused(self, capacity: str | None) -> None:
        """What was ignored may be what the file's author meant to count."""
        unused = [
            name
            for name in self._attributes
            if name.strip() and name not in self.used and not self.matters(name)
        ]
        if unused:
            more = f" and {len(unused) - _MOST_NAMED:,} more" if unused[_MOST_NAMED:] else ""
            listed = ", ".join(map(quoted, unused[:_MOST_NAMED]))
            self.notes.append(f"These columns or attributes were not used: {listed}{more}.")
        for name in unused:
            word = _squeezed(name)
            rest, is_capacity = re.subn(f"cap(?:acity)?|{_squeezed(capacity) or 'cap'}", "", word)
            if _LIKE_DIRECTION.search(word) or name in self._with_direction_words:
                self.warnings.append(
                    f"{quoted(name)} looks like each edge's direction, but was not used. If an "
                    "edge goes both ways, write it as two arcs or mark it as undirected."
                )
            elif capacity and is_capacity and _LIKE_REVERSE.search(rest):
                self.warnings.append(
                    f"{quoted(name)} looks like the capacity of the way back, but was not used. "
                    "If it is, write each way as an arc of its own."
                )

    def _warn_of_double_listing(self) -> None:
        builder = self.builder

        def listed() -> Iterator[tuple[int, int]]:
            ends = compress(zip(builder.tails, builder.heads, strict=True), builder.undirected)
            return (pair for pair in ends if pair[0] != pair[1])

        # The first link alone clears most files, without a set of them all.
        first = next(listed(), None)
        if first is None or first[::-1] not in listed():
            return
        links = set(listed())
        if all((head, tail) in links for tail, head in links):
            advice = "" if self._is_stated_undirected else "; --directed reads each as one arc"
            self.warnings.append(
                f"Every undirected link is listed from both ends, and so counts twice{advice}."
            )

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


def _squeezed(text: object) -> str:
    return re.sub(r"[\W_]", "", str(text)[:60].lower())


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
