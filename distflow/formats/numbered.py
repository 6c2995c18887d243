"""Matrix Market, METIS and Pajek, which declare n vertices and then name them 1 to n.

The readers of SciPy and networkx round to floats. SciPy's allocates what the header declares, and
networkx's gives all edges one direction.
"""

import re
from itertools import pairwise

import attrs

from distflow.formats.edges import EdgeCollector
from distflow.formats.quantities import looks_numeric, parse_count, parse_vertex, parse_vertex_count
from distflow.formats.statements import MIXED_TIMES
from distflow.formats.text import Text, cut_off, expected
from distflow.graph.network import Network
from distflow.support.amounts import Amount, to_weight
from distflow.support.errors import InputError, quoted

_BANNER = "'%%MatrixMarket matrix LAYOUT FIELD SYMMETRY'"
_CHOICES = {
    "layout": ("coordinate", "array"),
    "field": ("real", "double", "integer", "unsigned-integer", "pattern"),
    "symmetry": ("general", "symmetric"),
}


def read_matrix_market(text: Text, edges: EdgeCollector) -> Network:
    rows, words = filter(None, map(str.split, edges.each(text.lines()))), []
    for fields in rows:
        words = " ".join(fields).lower().lstrip("% ").split()
        if not fields[0].startswith("%") or words[:1] == ["matrixmarket"]:
            break
    is_array, is_pattern, is_symmetric = _banner(words)
    data = (fields for fields in rows if not fields[0].startswith("%"))
    if (counts := next(data, None)) is None:
        raise cut_off(text, "there is no line with the matrix's size")
    _require("ROWS COLUMNS" if is_array else "ROWS COLUMNS ENTRIES", counts)
    size, name, found = parse_vertex_count(counts[0]), edges.options.value_name, 0
    if parse_count(counts[1], "the number of columns") != size:
        raise InputError(f"a matrix of capacities must be square, not {size} by {counts[1]}")
    declared = size * (size + 1) // 2 if is_symmetric else size * size
    declared = declared if is_array else parse_count(counts[2], "the number of entries")
    # An array goes column by column, and a symmetric one leaves out its upper triangle.
    places = ((row, column) for column in range(size) for row in range(column * is_symmetric, size))
    for found, fields in enumerate(data, 1):
        if found > declared:
            raise InputError(f"more entries than the {declared} that are declared")
        _require(
            "VALUE" if is_array else "ROW COLUMN" if is_pattern else "ROW COLUMN VALUE", fields
        )
        row, column = next(places) if is_array else (parse_vertex(f, size) for f in fields[:2])
        # A zero is no arc even where --capacity names something else and a default applies.
        if not (is_array and _is_zero(fields[0])):
            edges.add(row, column, {} if is_pattern else {name: fields[-1]}, not is_symmetric)
    if found < declared:
        raise cut_off(text, f"{declared} entries are declared but only {found} follow")
    return edges.finish("matrix-market", size)


def _banner(words: list[str]) -> tuple[bool, bool, bool]:
    """Whether the first line declares an array, a pattern, and a symmetric matrix."""
    if len(words) != 5 or words[:2] != ["matrixmarket", "matrix"]:
        raise InputError(f"a Matrix Market file begins with {_BANNER}")
    for word, (what, choices) in zip(words[2:], _CHOICES.items(), strict=True):
        if word not in choices:
            raise InputError(
                f"the {what} of a matrix of capacities is {' or '.join(choices)}, "
                f"not {quoted(word)}"
            )
    if words[2:4] == ["array", "pattern"]:
        raise InputError("an array cannot be a pattern")
    return "array" in words, "pattern" in words, "symmetric" in words


def _is_zero(value: str) -> bool:
    return "0" in value and not value.lower().partition("e")[0].strip("+-.0")


def _require(form: str, fields: list[str]) -> None:
    if len(fields) != form.count(" ") + 1:
        raise expected(f"'{form}'", fields)


_FLAGS = re.compile(r"0*[01]{1,3}")


def read_metis(text: Text, edges: EdgeCollector) -> Network:
    rows = (line.split() for line in edges.each(text.lines()) if not line.lstrip().startswith("%"))
    if (counts := next(filter(None, rows), None)) is None:
        raise cut_off(text, "there is no line 'VERTICES EDGES'")
    vertices, declared, own_numbers, has_weights = _metis_counts(counts)
    options, listed, step = edges.options, 0, 1 + has_weights
    # For each later vertex, the neighbours and weights that its line must repeat.
    awaited: dict[int, list[tuple[int, Amount]]] = {}
    for vertex, fields in zip(range(vertices), rows, strict=False):
        if len(fields) < own_numbers or (len(fields) - own_numbers) % step:
            raise InputError(f"vertex {vertex + 1} lacks a weight; the file may be cut off")
        for field in fields[:own_numbers]:
            parse_count(field, "a vertex's size or weight")
        earlier, listed = [], vertex + 1
        for at in range(own_numbers, len(fields), step):
            neighbour, value = parse_vertex(fields[at], vertices), fields[at + has_weights]
            weight = to_weight(value) if has_weights else 1
            if neighbour == vertex:
                raise InputError(f"vertex {vertex + 1} lists itself, which METIS forbids")
            if neighbour < vertex:
                earlier.append((neighbour, weight))
                continue
            if len(edges.builder.tails) == declared:
                raise InputError(f"more edges than the {declared} that are declared")
            awaited.setdefault(neighbour, []).append((vertex, weight))
            values = {options.value_name: value} if has_weights else {}
            edges.add(vertex, neighbour, values, directed=False)
        if sorted(earlier) != sorted(wanted := awaited.pop(vertex, [])):
            other, _ = min(set(earlier) ^ set(wanted) or earlier)
            raise InputError(
                f"vertices {other + 1} and {vertex + 1} do not list each other alike; "
                "the file may be damaged or cut off"
            )
    if any(rows):
        raise InputError(f"more lines than the {vertices} vertices that are declared")
    found = len(edges.builder.tails)
    # Editors drop the empty lines of isolated vertices at the end, and nothing is lost by that.
    if listed < vertices and (awaited or found < declared):
        raise cut_off(text, f"{vertices} vertices are declared but only {listed} follow")
    if found < declared:
        raise InputError(f"{declared} edges are declared but only {found} are listed")
    if has_weights and not options.names_the_numbers:
        edges.notes.append("The edges' weights were read as their capacities.")
    return edges.finish("metis", vertices)


def _metis_counts(fields: list[str]) -> tuple[int, int, int, bool]:
    """Vertices, edges, how many numbers describe a vertex itself, and if edges have weights."""
    flags = fields[2] if len(fields) > 2 else "0"
    if not 2 <= len(fields) <= 4 or not _FLAGS.fullmatch(flags[:20]):
        raise expected("'VERTICES EDGES [FLAGS [WEIGHTS]]'", fields)
    vertices, edges = parse_vertex_count(fields[0]), parse_count(fields[1], "the number of edges")
    has_size, has_own_weights, has_weights = (flag == "1" for flag in flags.zfill(3)[-3:])
    own_weights = parse_count(fields[3], "the number of vertex weights") if fields[3:] else 0
    if own_weights and not has_own_weights:
        raise InputError(f"vertex weights are counted, but the flags {flags} declare none")
    return vertices, edges, has_size + (own_weights or has_own_weights), has_weights


_FIELD = re.compile(r'"([^"]*+)"|(\S++)')
_EDGE_SECTION = re.compile(r"^[ \t]*+\*(?:arcs|edges)", re.IGNORECASE | re.MULTILINE)
_CAPACITY_PARAMETER = re.compile(r"[ \t]capacity[ \t]", re.IGNORECASE)
#: What a project file holds besides its network.
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def read_pajek(text: Text, edges: EdgeCollector, value_name: str | None = None) -> Network:
    first, options = _EDGE_SECTION.search(text.content), edges.options
    value_name = value_name or options.value_name
    if first and value_name == "capacity" and _CAPACITY_PARAMETER.search(text.content, first.end()):
        value_name = "weight"
    reader, edges.directed_by_custom = _Pajek(edges, value_name), False
    for line in edges.each(text.lines()):
        reader.take(line)
    if not reader.has_edge_section:
        raise cut_off(text, "there is no *Arcs, *Edges or *Matrix")
    if shortfall := reader.shortfall():
        raise cut_off(text, shortfall)
    if edges.found == value_name and not options.capacity:
        # networkx writes the value 1 on every edge, even where it drops a capacity.
        if {*edges.builder.capacities} == {1} and not options.weight:
            return read_pajek(text, EdgeCollector(options), "weight")
        edges.notes.append("The edges' values were read as their capacities.")
    network = edges.finish("pajek", reader.vertices)
    if len(network.labels) < reader.vertices:
        return network
    # With its names spelt out, a network offers the nearest labels for a misspelt one.
    return attrs.evolve(network, names=tuple(network.names))


class _Pajek:
    def __init__(self, edges: EdgeCollector, value_name: str) -> None:
        self._edges, self._value_name = edges, value_name
        self._heading, self.vertices = "", 0
        #: In a two-mode network, how many of the vertices are of the first mode.
        self._first_mode = 0
        self._directed: bool | None = None
        self._rows = self._declared_rows = 0
        self.has_edge_section = False
        self._relations: set[str] = set()

    def take(self, line: str) -> None:
        heading = self._heading
        if (line := line.strip()).startswith("*"):
            self._take_heading(*line.lower().split())
        elif line and line[0] not in "%#" and heading not in _OTHER_OBJECTS:
            if re.search(r"\s\[[-\d*, ]++\]$", line):
                self._edges.options.waive("times", MIXED_TIMES)
            fields = [bare or in_quotes for in_quotes, bare in _FIELD.findall(line)]
            self._rows += 1
            if not self.vertices:
                raise expected("'*Vertices N'", fields)
            if heading.endswith("list"):
                tail, *heads = (parse_vertex(field, self.vertices) for field in fields)
                for head in heads:
                    self._edges.add(tail, head, {}, self._directed)
            else:
                takers = {"*vertices": self._take_vertex, "*matrix": self._take_matrix_row}
                takers.get(heading, self._take_edge)(fields)

    def shortfall(self) -> str | None:
        if self._rows >= self._declared_rows:
            return None
        return f"the section should have {self._declared_rows} lines but has {self._rows}"

    def _take_relation(self, relation: str) -> None:
        self._relations.add(relation.strip(":"))
        if len(self._relations) > 1:
            cause = "a second relation begins, which may hold another quantity or another time"
            self._edges.options.waive("relations", cause)

    def _take_heading(self, heading: str, *rest: str) -> None:
        if shortfall := self.shortfall():
            raise InputError(shortfall)
        self._rows = self._declared_rows = 0
        # Another object has a line *Vertices of its own.
        if heading == "*vertices" and self._heading in _OTHER_OBJECTS:
            return
        self._heading = heading
        if heading in ("*network", "*vertices") and self.vertices:
            raise InputError("a second network; keep one in a file")
        if heading == "*vertices":
            self.vertices = parse_vertex_count(rest[0] if rest else "")
            if rest[1:] and not rest[1].startswith("%"):
                self._first_mode = parse_vertex(rest[1], self.vertices) + 1
        elif heading in ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix"):
            self._start_edges(heading, rest)
        elif heading not in ("*network", *_OTHER_OBJECTS):
            raise InputError(f"{quoted(heading)} is no section of a Pajek network")

    def _start_edges(self, heading: str, rest: tuple[str, ...]) -> None:
        if not self.vertices:
            raise InputError(f"expected '*Vertices N' before {quoted(heading)}")
        self.has_edge_section, self._directed = True, not heading.startswith("*edges")
        if rest and rest[0].startswith(":"):
            self._take_relation("".join(rest[: 1 + (rest[0] == ":")]))
        if heading == "*matrix":
            self._declared_rows = self._first_mode or self.vertices
            self._directed = None if self._first_mode else True
        elif rest and rest[0].isdigit() and not heading.endswith("list"):
            self._declared_rows = parse_count(rest[0], "the number of edges")

    def _take_vertex(self, fields: list[str]) -> None:
        vertex, labels = parse_vertex(fields[0], self.vertices), self._edges.builder.labels
        if vertex in labels:
            raise InputError(f"the vertex {vertex + 1} is declared twice")
        if fields[1:]:
            labels[vertex] = fields[1]
        self._edges.statements.about_vertex(dict(pairwise(fields[2:])))

    def _take_edge(self, fields: list[str]) -> None:
        if fields[0].endswith(":"):
            self._take_relation(fields.pop(0))
        if len(fields) < 2:
            raise InputError("an edge needs two vertices; the file may be cut off")
        tail, head = (parse_vertex(field, self.vertices) for field in fields[:2])
        rest, values = fields[2:], {}
        # Parameters come in pairs after the value, and each one's name starts with a letter.
        if rest and (len(rest) % 2 or looks_numeric(rest[0])) and not rest[0].startswith("["):
            values[self._value_name] = rest.pop(0)
        if rest and looks_numeric(rest[0]):
            raise InputError(f"an edge has one value, but {quoted(rest[0])} is a second")
        parameters = dict(zip(rest[::2], rest[1::2], strict=False))
        self._edges.add(tail, head, parameters | values, self._directed)

    def _take_matrix_row(self, fields: list[str]) -> None:
        columns = self.vertices - self._first_mode
        if self._rows > self._declared_rows:
            raise InputError(f"the matrix has more than {self._declared_rows} rows")
        if len(fields) != columns:
            hint = "; the file may be cut off" if len(fields) < columns else ""
            raise InputError(f"a row of the matrix has {len(fields)} of {columns} values{hint}")
        for head, value in enumerate(fields, self._first_mode):
            if not _is_zero(value):
                self._edges.add(self._rows - 1, head, {self._value_name: value}, self._directed)
