"""What every reader hands its vertices and edges to, so that all formats follow the same rules."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, TypeAlias, TypeVar

import attrs

from distflow.formats.ambiguities import Listing
from distflow.formats.quantities import (
    Quantities,
    decimal_mark,
    is_blank,
    looks_like_quantity,
    means_missing,
)
from distflow.formats.read_options import ReadOptions, ambiguous
from distflow.formats.statements import TWO_WAY_HINT, Stated, Statements
from distflow.formats.text import Text
from distflow.formats.vertex_values import immutable
from distflow.graph.network import Network, NetworkBuilder, NumberedNames, Origin
from distflow.support.amounts import Amount, parse_amount, to_weight
from distflow.support.errors import InputError, quoted, unknown

DEFAULT_ATTRIBUTE = "capacity"
_PAIRS = (("longitude", "latitude"), ("lon", "lat"), ("x", "y"))
_NO_WAY_BACK = re.compile(r"\s*[-\u2013\u2014]")
_SLASHED = re.compile(r"\s*([0-9.]{1,400}) ?/ ?([0-9.]{1,400})\s*")
_MOST_NAMED = 12
Item = TypeVar("Item")
Reader: TypeAlias = Callable[[Text, "EdgeCollector"], Network]


def read_with(reader: Reader, text: Text, options: ReadOptions) -> Network:
    """Run a reader, and put the place that it had reached in front of any error."""
    edges = EdgeCollector(options)
    try:
        return reader(text, edges).noting(*text.notes)
    except InputError as error:
        if edges.place is None:
            raise
        raise type(error)(f"{edges.where}: {error}") from None


class EdgeCollector:
    """Builds a network from edges with attributes. Only a file's are searched for statements."""

    def __init__(self, options: ReadOptions, is_file: bool = True) -> None:
        self.options, self.builder, self.listing = options, NetworkBuilder(), Listing()
        self.notes: list[str] = []
        #: The line, or other place, of the part of the file in hand.
        self.place: int | str | None = None
        #: How the format reads an edge whose direction nothing states.
        self.directed_by_custom = True
        #: What in the file speaks against that custom, and where.
        self.direction_doubt: str | None = None
        self.capacities = Quantities("capacity", parse_amount)
        self.weights = Quantities("weight", to_weight)
        #: The attribute that holds the capacities, once it is known.
        self.found: str | None = None
        self._is_file, self._assumed_direction = is_file, False
        self.take_amounts_from(options.capacity, options.weight)
        #: Each attribute seen, and whether all its values were numbers.
        self._attributes: dict[str, bool] = {}
        self._vertex_attributes: dict[str, None] = {}
        self._defaulted = 0
        self._first_missing: str | None = None
        self._first_missing_word: str | None = None
        self._first_without_weight: str | None = None

    @property
    def where(self) -> str | None:
        return f"line {self.place}" if isinstance(self.place, int) else self.place

    def each(self, placed: Iterable[tuple[int | str, Item]]) -> Iterator[Item]:
        """Yield the items, such as lines, keeping `place` at the one in hand."""
        for self.place, item in placed:
            yield item
            self.place = None

    def take_amounts_from(self, capacity: str | None, weight: str | None) -> None:
        """Name the attributes exactly. Without a name, "capacity" may be in any case."""
        self._capacity, self._weight = capacity, weight
        self.statements = Statements(self.options, capacity or DEFAULT_ATTRIBUTE)

    def take_decimal_mark_from(self, cells: Iterable[tuple[int, str]], delimiter: str) -> None:
        """Read all amounts with the decimal mark that these numbered cells show."""
        mark = decimal_mark(cells, delimiter, self.options.decimal)
        self.capacities.mark = self.weights.mark = mark

    def presume(self, *readings: str) -> None:
        """Choose these readings of what is ambiguous, unless the user has chosen others."""
        self.options = attrs.evolve(self.options, assume=(*self.options.assume, *readings))

    def is_capacity(self, name: str) -> bool:
        if self.options.unit_capacities:
            return False
        if self._capacity is None:
            return name.strip().lower() == DEFAULT_ATTRIBUTE
        return name == self._capacity

    def is_amount(self, name: str) -> bool:
        return self.is_capacity(name) or name == self._weight

    def matters(self, name: str, value: object) -> bool:
        return self.is_amount(name) or self.statements.role(name, value) is not None

    def notice(self, attributes: Mapping[str, Any]) -> None:
        for name, value in attributes.items():
            if self._attributes.get(name, True) and not means_missing(value):
                self._attributes[name] = looks_like_quantity(value)

    def notice_remark(self, line: int, remark: str) -> None:
        """Take a comment, a title or a heading, which may hint that the edges go both ways."""
        if self.direction_doubt is None and (hint := TWO_WAY_HINT.search(remark)):
            self.direction_doubt = f"line {line}: {quoted(hint[0])} hints at two-way edges"

    def describe_vertex(
        self,
        vertex: int,
        attributes: Mapping[Any, Any],
        typed: Callable[[Any], Any] = lambda value: value,
    ) -> None:
        """Take a vertex's position and input. `typed` gives the value that a text stands for."""
        if self._is_file:
            self.statements.about_vertex(attributes)
        if point := _coordinates_among(attributes):
            self.builder.coordinates[vertex] = point
        for name, value in attributes.items() if self.options.input else ():
            self._vertex_attributes[str(name)] = None
            if str(name) == self.options.input:
                self.builder.inputs[vertex] = immutable(typed(value))

    def add(
        self,
        tail: int,
        head: int,
        attributes: Mapping[str, Any],
        directed: bool | None = None,
        edge_id: str | None = None,
    ) -> None:
        """Add an edge. `directed` and `edge_id` are what the format's own syntax says of it."""
        self.notice(attributes)
        others = {name: value for name, value in attributes.items() if not self.is_amount(name)}
        stated = self.statements.about_edge(others) if self._is_file and others else Stated()
        weight = self.weight_in(attributes.get(self._weight)) if self._weight is not None else None
        capacity = self._capacity_among(attributes, weight)
        directed = directed if stated.directed is None else stated.directed
        identity = (edge_id, *stated.identity) if edge_id else stated.identity
        if stated.reverse is None:
            self.append(tail, head, capacity, weight, directed, identity)
            return
        # These two go without the id, which would hide a link that is listed from both ends.
        self.append(tail, head, capacity, weight, directed=True)
        # pgRouting writes -1 where there is no way back.
        if not _NO_WAY_BACK.match(str(stated.reverse)) and (
            back := self.capacity_in(stated.reverse)
        ):
            self.append(head, tail, back, weight, directed=True)

    def _capacity_among(
        self, attributes: Mapping[str, Any], weight: Amount | None
    ) -> Amount | None:
        names = [name for name in attributes if self.is_capacity(name)]
        if len(names) > 1:
            raise InputError(f"both {names[0]!r} and {names[1]!r} are set; choose with --capacity")
        if not names or is_blank(value := attributes[names[0]]):
            return None
        self.found = names[0]
        return as_capacity(weight) if self.found == self._weight else self.capacity_in(value)

    def weight_in(self, value: object) -> Amount | None:
        return None if means_missing(value) else self.weights.read(value)

    def capacity_in(self, value: object) -> Amount | None:
        """None if a file's value says that there is none. A NaN from Python is an error."""
        if self._is_file and isinstance(value, str) and (parts := _SLASHED.fullmatch(value)):
            # Nobody writes a ratio as 2/4, and a drawing's labels are seldom ratios.
            is_reduced = "." not in value and math.gcd(int(parts[1]), int(parts[2])) == 1
            is_odd = not is_reduced or re.search("(?i)label|flow */", self.found or "")
            cause = f"{quoted(value)} may be a flow and a capacity, or a ratio" if is_odd else None
            value = parts[2] if self.options.assumes("flow/capacity", cause) else value
        if not self._is_file or not means_missing(value):
            return self.capacities.read(value)
        if self._first_missing_word is None and not is_blank(value):
            self._first_missing_word = f"{self.where}: capacity {quoted(value)} is not a number"
        return None

    def append(
        self,
        tail: int,
        head: int,
        capacity: Amount | None,
        weight: Amount | None,
        directed: bool | None,
        identity: tuple[str, ...] = (),
    ) -> None:
        """Add an edge whose amounts have been read."""
        if weight is not None:
            self.builder.weights.append(weight)
        elif self.options.weight and self._first_without_weight is None:
            self._first_without_weight = self.where or f"arc {len(self.builder.tails) + 1}"
        if self.options.unit_capacities:
            capacity = 1
        elif capacity is None and self.options.default_capacity is not None:
            capacity = self.options.default_capacity
            self._defaulted += 1
        elif capacity is None and self._first_missing is None:
            self._first_missing = self.where
        self.builder.add(tail, head, capacity, self.is_undirected(directed))
        self.listing.places.append(self.place)
        self.listing.identities.append(identity)

    def is_undirected(self, file_says_directed: bool | None) -> bool:
        """Settle an edge's direction from the options, the file and the format's custom."""
        wanted = self.options.directed
        if wanted and file_says_directed is False:
            raise InputError("the file says that its edges are undirected, so drop --directed")
        if wanted is None and file_says_directed is None:
            self._assumed_direction = True
            return not self.directed_by_custom
        return not (file_says_directed if wanted is None else wanted)

    def finish(self, format_name: str, numbered: int = 0) -> Network:
        """Build the network. In a format with `numbered` vertices, their names are 1 to that."""
        self.place = None
        if not self.builder.indices and not numbered:
            raise InputError("there are no vertices")
        # Where the edges differ in direction, the file has said which is which.
        if self.direction_doubt and self._assumed_direction and len({*self.builder.undirected}) < 2:
            flags = "--undirected makes every edge two-way", "--directed one-way"
            raise ambiguous(self.direction_doubt, *flags)
        numeric = tuple(name for name, is_numeric in self._attributes.items() if is_numeric)
        self._refuse_unknown_attributes(numeric)
        origin = Origin(
            format=format_name,
            capacity_attribute=self.found,
            weight_attribute=self.options.weight,
            input_attribute=self.options.input,
            attributes=tuple(self._attributes),
            numeric_attributes=numeric,
            defaulted_capacities=self._defaulted,
            first_missing=self._first_missing,
            notes=tuple(self._all_notes()),
        )
        network = self.builder.build(origin, NumberedNames(numbered) if numbered else None)
        if self._first_missing_word and self.options.default_capacity is None:
            raise InputError(f"{self._first_missing_word}, so {network.missing_capacity_message()}")
        if not self._is_file or not self.listing.places:
            return network
        if "in_cut" in self._attributes:
            # --flow-out wrote this file, from a network whose ambiguities were settled.
            self.presume("distinct-names", "no-totals", "parallel")
        network = network if numbered else self.listing.with_names_settled(network, self.options)
        self.listing.may_hold_versions |= not all(map(self.is_amount, self._attributes))
        return self.listing.with_edges_settled(network, self.options)

    def _refuse_unknown_attributes(self, numeric: tuple[str, ...]) -> None:
        options, total = self.options, len(self.builder.tails)
        if options.capacity and not self.found and total and not options.unit_capacities:
            # One set of flags should serve a collection in which some files lack the attribute,
            # but a default must not cover up a misspelling.
            near = get_close_matches(options.capacity.lower(), [name.lower() for name in numeric])
            if near or not self._defaulted:
                raise unknown("capacity attribute", options.capacity, numeric or self._attributes)
            self.notes.append(f"No edge has the attribute {quoted(options.capacity)}.")
        if options.weight and self._first_without_weight:
            if not self.builder.weights and self._weight not in self._attributes:
                raise unknown("weight attribute", options.weight, numeric or self._attributes)
            raise InputError(
                f"{self._first_without_weight}: the edge has no weight (attribute "
                f"{quoted(options.weight)}); {total - len(self.builder.weights):,} of {total:,} "
                "edges lack one"
            )
        if options.input and not self.builder.inputs:
            raise unknown("vertex attribute", options.input, self._vertex_attributes)

    def _all_notes(self) -> Iterator[str]:
        if self._assumed_direction:
            assumed, other = ("directed", "undirected")[:: 1 if self.directed_by_custom else -1]
            yield f"Edges were read as {assumed}; --{other} changes that."
        yield from self.notes
        if self._defaulted:
            total = len(self.builder.tails)
            yield f"{self._defaulted:,} of {total:,} edges took the default capacity."
        if self.options.unit_capacities:
            yield "Every edge has capacity 1, and any other capacity was ignored."
        yield from self.capacities.notes() + self.weights.notes()
        names = [name for name in self._attributes if name.strip() and not self.is_amount(name)]
        if read := [name for name in names if self.statements.is_read(name)]:
            yield f"Each edge's direction or way back was read from {', '.join(map(quoted, read))}."
        if unused := [name for name in names if not self.statements.is_read(name)]:
            more = f" and {len(unused) - _MOST_NAMED:,} more" if unused[_MOST_NAMED:] else ""
            listed = ", ".join(map(quoted, unused[:_MOST_NAMED]))
            yield f"These columns or attributes were not used: {listed}{more}."


def _coordinates_among(attributes: Mapping[Any, Any]) -> tuple[float, float] | None:
    named = {str(name).lower(): value for name, value in attributes.items()}
    pairs = ((named[x], named[y]) for x, y in _PAIRS if x in named and y in named)
    pair: Any = next(pairs, named.get("pos", ()))
    try:
        x, y = map(float, pair.split(",") if isinstance(pair, str) else pair)
    except (TypeError, ValueError, OverflowError):
        return None
    return (x, y) if math.isfinite(x) and math.isfinite(y) else None


def as_capacity(weight: Amount | None) -> Amount | None:
    """Where one number is both, a negative weight leaves its edge without a capacity."""
    return None if weight is None or weight < 0 else weight
