"""Matrix Market, METIS and Pajek, which declare n vertices and then name them 1 to n.

The readers of SciPy and networkx round to floats. SciPy's allocates what the header declares, and
networkx's gives all edges one direction.
"""

import re
from collections.abc import Callable, Iterator

import attrs

from distflow.formats.edges import (
    EdgeCollector,
    finish_numbered,
    name_for_value,
    parse_count,
    parse_vertex,
    parse_vertex_count,
)
from distflow.formats.quantities import (
    looks_numeric,
)
from distflow.formats.read_options import ReadOptions
from distflow.formats.text import Text, cut_off, expected
from distflow.graph.network import Network
from distflow.support.amounts import Amount, parse_amount, to_weight
from distflow.support.errors import InputError, quoted

_BANNER = "'%%MatrixMarket matrix LAYOUT FIELD SYMMETRY'"
_CHOICES = {
    "layout": ("coordinate", "array"),
    "field": ("real", "double", "integer", "unsigned-integer", "pattern"),
    "symmetry": ("general", "symmetric"),
}


def read_matrix_market(text: Text, options: ReadOptions) -> Network:
    reader = _MatrixMarket(options)
    reader.edges.feed(text, reader.take)
    if not reader.size:
        raise cut_off(text, "there is no line with the matrix's size")
    if reader.entries < reader.declared:
        raise cut_off(
            text, f"{reader.declared} entries are declared but only {reader.entries} follow"
        )
    return finish_numbered(reader.edges, "matrix-market", reader.size)


class _MatrixMarket:
    def __init__(self, options: ReadOptions) -> None:
        self.edges, self._value_name = EdgeCollector(options), name_for_value(options)
        self.size = self.declared = self.entries = 0
        self._has_banner = self._is_array = self._is_pattern = False
        self._is_symmetric = self._undirected = False
        self._array_places: Iterator[tuple[int, int]] = iter(())
        self._symmetric_places: set[int] = set()

    def take(self, line: str) -> None:
        fields = line.split()
        if not fields:
            return
        if fields[0].startswith("%"):
            words = line.lower().lstrip("% \t").split()
            if not self._has_banner and words[:1] == ["matrixmarket"]:
                self._take_banner(words)
        elif not self._has_banner:
            raise InputError(f"a Matrix Market file begins with {_BANNER}")
        elif not self.size:
            self._take_size(fields)
        else:
            self._take_entry(fields)

    def _take_banner(self, words: list[str]) -> None:
        if len(words) != 5 or words[1] != "matrix":
            raise InputError(f"a Matrix Market file begins with {_BANNER}")
        for word, (what, choices) in zip(words[2:], _CHOICES.items(), strict=True):
            if word not in choices:
                raise InputError(
                    f"the {what} of a matrix of capacities is {' or '.join(choices)}, "
                    f"not {quoted(word)}"
                )
        layout, field, symmetry = words[2:]
        self._has_banner, self._is_array = True, layout == "array"
        self._is_pattern, self._is_symmetric = field == "pattern", symmetry == "symmetric"
        if self._is_array and self._is_pattern:
            raise InputError("an array cannot be a pattern")
        self._undirected = self.edges.is_undirected(not self._is_symmetric, True)

    def _take_size(self, fields: list[str]) -> None:
        _require("ROWS COLUMNS" if self._is_array else "ROWS COLUMNS ENTRIES", fields)
        size = self.size = parse_vertex_count(fields[0])
        if parse_count(fields[1], "the number of columns") != size:
            raise InputError(f"a matrix of capacities must be square, not {size} by {fields[1]}")
        if not self._is_array:
            self.declared = parse_count(fields[2], "the number of entries")
            return
        self.declared = size * (size + 1) // 2 if self._is_symmetric else size * size
        # An array goes column by column, and a symmetric one leaves out its upper triangle.
        self._array_places = (
            (row, column)
            for column in range(size)
            for row in range(column if self._is_symmetric else 0, size)
        )

    def _take_entry(self, fields: list[str]) -> None:
        if self.entries == self.declared:
            raise InputError(f"more entries than the {self.declared} that are declared")
        self.entries += 1
        if self._is_array:
            _require("VALUE", fields)
            row, column = next(self._array_places)
        else:
            _require("ROW COLUMN" if self._is_pattern else "ROW COLUMN VALUE", fields)
            row, column = parse_vertex(fields[0], self.size), parse_vertex(fields[1], self.size)
            if self._is_symmetric and row != column:
                self._refuse_mirror(row, column)
        values = {} if self._is_pattern else {self._value_name: fields[-1]}
        capacity, weight = self.edges.amounts_among(values)
        # A zero is no arc even where --capacity names something else and a default applies.
        if not (self._is_array and _is_zero(fields[0])):
            self.edges.add(row, column, capacity, self._undirected, weight)

    def _refuse_mirror(self, row: int, column: int) -> None:
        if column * self.size + row in self._symmetric_places:
            raise InputError(
                f"a symmetric matrix lists one triangle, but this has both ({row + 1}, "
                f"{column + 1}) and its mirror; write 'general' in the first line"
            )
        self._symmetric_places.add(row * self.size + column)


def _is_zero(value: str) -> bool:
    return "0" in value and not value.lower().partition("e")[0].strip("+-.0")


def _require(form: str, fields: list[str]) -> None:
    if len(fields) != form.count(" ") + 1:
        raise expected(f"'{form}'", fields)


_FLAGS = re.compile(r"0*[01]{1,3}")


def read_metis(text: Text, options: ReadOptions) -> Network:
    reader = _Metis(options)
    reader.edges.feed(text, reader.take)
    found = len(reader.edges.builder.tails)
    if not reader.vertices:
        raise cut_off(text, "there is no line 'VERTICES EDGES'")
    # Editors drop the empty lines of isolated vertices at the end, and nothing is lost by that.
    if reader.vertex < reader.vertices and (reader.awaited or found < reader.declared_edges):
        raise cut_off(
            text, f"{reader.vertices} vertices are declared but only {reader.vertex} follow"
        )
    if found < reader.declared_edges:
        raise InputError(f"{reader.declared_edges} edges are declared but only {found} are listed")
    if reader.has_weights and not (options.capacity or options.weight or options.unit_capacities):
        reader.edges.notes.append("The edges' weights were read as their capacities.")
    return finish_numbered(reader.edges, "metis", reader.vertices)


class _Metis:
    def __init__(self, options: ReadOptions) -> None:
        self.edges, self._value_name = EdgeCollector(options), name_for_value(options)
        self._undirected = self.edges.is_undirected(False, otherwise_directed=False)
        self.vertices = self.declared_edges = self.vertex = 0
        self.has_weights = False
        #: How many numbers at the start of a line describe the vertex itself.
        self._own_numbers = 0
        #: For each later vertex, the neighbours and weights that its line must repeat.
        self.awaited: dict[int, list[tuple[int, Amount]]] = {}

    def take(self, line: str) -> None:
        fields = line.split()
        if fields and fields[0].startswith("%"):
            return
        if self.vertex < self.vertices:
            self._take_neighbours(fields)
            self.vertex += 1
        elif fields and self.vertices:
            raise InputError(f"more lines than the {self.vertices} vertices that are declared")
        elif fields:
            self._take_counts(fields)

    def _take_counts(self, fields: list[str]) -> None:
        flags = fields[2] if len(fields) > 2 else "0"
        if not 2 <= len(fields) <= 4 or not _FLAGS.fullmatch(flags[:20]):
            raise expected("'VERTICES EDGES [FLAGS [WEIGHTS]]'", fields)
        self.vertices = parse_vertex_count(fields[0])
        self.declared_edges = parse_count(fields[1], "the number of edges")
        has_size, has_own_weights, self.has_weights = (f == "1" for f in flags.zfill(3)[-3:])
        own_weights = parse_count(fields[3], "the number of vertex weights") if fields[3:] else 0
        if own_weights and not has_own_weights:
            raise InputError(f"vertex weights are counted, but the flags {flags} declare none")
        self._own_numbers = has_size + (own_weights or has_own_weights)

    def _weight(self, field: str) -> Amount:
        return to_weight(field) if self.edges.options.weight else parse_amount(field, "the weight")

    def _take_neighbours(self, fields: list[str]) -> None:
        vertex, edges, step = self.vertex, self.edges, 1 + self.has_weights
        if len(fields) < self._own_numbers or (len(fields) - self._own_numbers) % step:
            raise InputError(f"vertex {vertex + 1} lacks a weight; the file may be cut off")
        for field in fields[: self._own_numbers]:
            parse_count(field, "a vertex's size or weight")
        earlier = []
        for at in range(self._own_numbers, len(fields), step):
            neighbour = parse_vertex(fields[at], self.vertices)
            weight = self._weight(fields[at + 1]) if self.has_weights else 1
            if neighbour == vertex:
                raise InputError(f"vertex {vertex + 1} lists itself, which METIS forbids")
            if neighbour < vertex:
                earlier.append((neighbour, weight))
                continue
            if len(edges.builder.tails) == self.declared_edges:
                raise InputError(f"more edges than the {self.declared_edges} that are declared")
            self.awaited.setdefault(neighbour, []).append((vertex, weight))
            values = {self._value_name: fields[at + 1]} if self.has_weights else {}
            edges.add_with(vertex, neighbour, values, self._undirected)
        awaited = self.awaited.pop(vertex, [])
        if sorted(earlier) != sorted(awaited):
            other, _ = min(set(earlier) ^ set(awaited) or earlier)
            raise InputError(
                f"vertices {other + 1} and {vertex + 1} do not list each other alike; "
                "the file may be damaged or cut off"
            )


_FIELD = re.compile(r'"([^"]*+)"|(\S++)')
_EDGE_SECTION = re.compile(r"^[ \t]*+\*(?:arcs|edges)", re.IGNORECASE | re.MULTILINE)
_CAPACITY_PARAMETER = re.compile(r"[ \t]capacity[ \t]", re.IGNORECASE)
#: What a project file holds besides its network.
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def read_pajek(text: Text, options: ReadOptions) -> Network:
    first = _EDGE_SECTION.search(text.content)
    names_capacities = first and _CAPACITY_PARAMETER.search(text.content, first.end())
    value_name = name_for_value(options)
    if names_capacities and value_name == "capacity":
        value_name = "weight"
    edges = EdgeCollector(options)
    reader = _Pajek(edges, value_name)
    edges.feed(text, reader.take)
    if not reader.has_edge_section:
        raise cut_off(text, "there is no *Arcs, *Edges or *Matrix")
    if shortfall := reader.shortfall():
        raise cut_off(text, shortfall)
    return reader.finish()


class _Pajek:
    def __init__(self, edges: EdgeCollector, value_name: str) -> None:
        self._edges, self._value_name = edges, value_name
        self._take_row: Callable[[list[str]], None] = self._refuse_row
        self._vertices = 0
        #: In a two-mode network, how many of the vertices are of the first mode.
        self._first_mode = 0
        self._directed: bool | None = None
        self._rows = self._declared_rows = 0
        self.has_edge_section = self._in_other_object = self._has_values = self._has_times = False
        self._relations: set[str] = set()

    def take(self, line: str) -> None:
        line = line.strip()
        if not line or line.startswith(("%", "#")):
            return
        if line.startswith("*"):
            self._take_heading(line.lower().split())
        elif not self._in_other_object:
            self._rows += 1
            self._take_row([bare or in_quotes for in_quotes, bare in _FIELD.findall(line)])

    def shortfall(self) -> str | None:
        if self._rows >= self._declared_rows:
            return None
        return f"the section should have {self._declared_rows} lines but has {self._rows}"

    def finish(self) -> Network:
        edges = self._edges
        if self._has_values and edges.is_capacity(self._value_name) and not edges.options.capacity:
            edges.notes.append("The edges' values were read as their capacities.")
            if all(capacity == 1 for capacity in edges.builder.capacities):
                edges.warnings.append(
                    "Every edge's value is 1, which networkx writes even where it drops a capacity."
                )
        if len(self._relations) > 1:
            edges.notes.append(f"The {len(self._relations)} relations were read as one network.")
        if self._has_times:
            edges.warnings.append("Times are ignored, so every edge is present.")
        network = finish_numbered(edges, "pajek", self._vertices)
        if len(network.labels) < self._vertices:
            return network
        # With its names spelt out, a network offers the nearest labels for a misspelt one.
        return attrs.evolve(network, names=tuple(network.names))

    def _take_heading(self, words: list[str]) -> None:
        if shortfall := self.shortfall():
            raise InputError(shortfall)
        heading, self._rows, self._declared_rows = words[0], 0, 0
        if heading in _OTHER_OBJECTS:
            self._in_other_object = True
        elif heading == "*vertices" and self._in_other_object:
            return
        elif heading in ("*network", "*vertices"):
            if self._vertices:
                raise InputError("a second network; keep one in a file")
            self._in_other_object = False
            if heading == "*vertices":
                self._start_vertices(words[1:])
        elif heading in ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix"):
            self._start_edges(heading, words[1:])
        else:
            raise InputError(f"{quoted(heading)} is no section of a Pajek network")

    def _start_vertices(self, counts: list[str]) -> None:
        self._vertices = parse_vertex_count(counts[0] if counts else "")
        if counts[1:] and not counts[1].startswith("%"):
            self._first_mode = parse_vertex(counts[1], self._vertices) + 1
        self._take_row = self._take_vertex

    def _start_edges(self, heading: str, rest: list[str]) -> None:
        if not self._vertices:
            raise InputError(f"expected '*Vertices N' before {quoted(heading)}")
        self.has_edge_section, self._in_other_object = True, False
        self._directed = not heading.startswith("*edges")
        if rest and rest[0].startswith(":"):
            self._relations.add("".join(rest[: 1 + (rest[0] == ":")]).strip(":"))
        if heading == "*matrix":
            self._take_row = self._take_matrix_row
            self._declared_rows = self._first_mode or self._vertices
            self._directed = None if self._first_mode else True
        elif heading.endswith("list"):
            self._take_row = self._take_neighbours
        else:
            self._take_row = self._take_edge
            if rest and rest[0].isdigit():
                self._declared_rows = parse_count(rest[0], "the number of edges")

    def _refuse_row(self, fields: list[str]) -> None:
        raise expected("'*Vertices N'", fields)

    def _take_vertex(self, fields: list[str]) -> None:
        vertex, labels = parse_vertex(fields[0], self._vertices), self._edges.builder.labels
        if vertex in labels:
            raise InputError(f"the vertex {vertex + 1} is declared twice")
        if fields[1:]:
            labels[vertex] = fields[1]

    def _take_edge(self, fields: list[str]) -> None:
        if fields[0].endswith(":"):
            self._relations.add(fields.pop(0).strip(":"))
        if len(fields) < 2:
            raise InputError("an edge needs two vertices; the file may be cut off")
        tail, head = (parse_vertex(field, self._vertices) for field in fields[:2])
        rest, values = fields[2:], {}
        if rest and rest[-1].endswith("]"):
            self._has_times = True
        # Parameters come in pairs after the value, and each one's name starts with a letter.
        if rest and (len(rest) % 2 or looks_numeric(rest[0])) and not rest[0].startswith("["):
            values[self._value_name], self._has_values = rest.pop(0), True
        if rest and looks_numeric(rest[0]):
            raise InputError(f"an edge has one value, but {quoted(rest[0])} is a second")
        self._add(tail, head, dict(zip(rest[::2], rest[1::2], strict=False)) | values)

    def _take_neighbours(self, fields: list[str]) -> None:
        tail, *heads = (parse_vertex(field, self._vertices) for field in fields)
        for head in heads:
            self._add(tail, head, {})

    def _take_matrix_row(self, fields: list[str]) -> None:
        columns = self._vertices - self._first_mode
        if self._rows > self._declared_rows:
            raise InputError(f"the matrix has more than {self._declared_rows} rows")
        if len(fields) != columns:
            hint = "; the file may be cut off" if len(fields) < columns else ""
            raise InputError(f"a row of the matrix has {len(fields)} of {columns} values{hint}")
        self._has_values = True
        for head, value in enumerate(fields, self._first_mode):
            if not _is_zero(value):
                self._add(self._rows - 1, head, {self._value_name: value})

    def _add(self, tail: int, head: int, attributes: dict[str, str]) -> None:
        undirected = self._edges.is_undirected(self._directed, otherwise_directed=False)
        self._edges.add_with(tail, head, attributes, undirected)
