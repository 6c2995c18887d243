"""Graphviz's DOT. pydot's time doubles with each level of subgraphs, so this is our own parser."""

import re
from collections.abc import Collection
from itertools import pairwise, product

import attrs

from distflow.formats.edges import EdgeCollector
from distflow.formats.text import Text, check_depth
from distflow.formats.vertex_values import value_in
from distflow.graph.network import Network
from distflow.support.errors import InputError, quoted

#: The kinds of token that are not their own text, as keywords and punctuation are.
NAME, END = "a name", "the end"

COMMENT_OR_SPACE = r"(?:\s++|(?://|\#)[^\n]*+|/\*(?:[^*]++|\*(?!/))*+\*/)*+"
_LETTER = r"A-Za-z_\x80-\U0010ffff"
# Graphviz would split 1e3 or 2a in two, with a warning. Here one is a number and one an error.
_TOKEN = re.compile(
    rf"""{COMMENT_OR_SPACE}(?:
        (?P<mark>->|--|[{{}}\[\];,=:+])
      | (?P<word>[{_LETTER}][{_LETTER}0-9]*+)
      | (?P<number>-?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?+(?![{_LETTER}.]))
      | (?P<string>"(?:[^"\\]++|\\.)*+")
      | (?P<other>[^\s]{{0,20}})
    )""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_ESCAPE = re.compile(r"\\.", re.DOTALL)
_ESCAPES = {'\\"': '"', "\\\n": ""}
_ANGLE = re.compile("[<>]")
_KEYWORDS = frozenset({"strict", "graph", "digraph", "subgraph", "node", "edge"})


class Tokens:
    """A cursor: `kind`, `value` and `line` describe the token that comes next."""

    def __init__(self, content: str) -> None:
        self._content, self._start, self._end = content, 0, 0
        self.kind, self.value, self.line = END, "", 1

    def advance(self) -> None:
        token = _TOKEN.match(self._content, self._end)
        assert token is not None
        assert token.lastgroup is not None
        group, value = token.lastgroup, token[token.lastgroup]
        if value:
            self.line += self._content.count("\n", self._start, token.start(group))
        self._start, self._end = token.span(group)
        self.kind, self.value = NAME, value
        if group == "mark" or (group == "word" and value.lower() in _KEYWORDS):
            self.kind = value.lower()
        elif group == "string":
            self.value = _ESCAPE.sub(lambda pair: _ESCAPES.get(pair[0], pair[0]), value[1:-1])
        elif group == "other":
            self._take_other(value)

    def accept(self, *kinds: str) -> bool:
        found = self.kind in kinds
        if found:
            self.advance()
        return found

    def expect(self, kind: str) -> None:
        if not self.accept(kind):
            raise self.unexpected(quoted(kind))

    def name(self) -> str:
        """Take a name, with any further strings that + joins to it."""
        parts = []
        while True:
            if self.kind != NAME:
                raise self.unexpected(NAME)
            parts.append(self.value)
            self.advance()
            if not self.accept("+"):
                return "".join(parts)

    def unexpected(self, wanted: str) -> InputError:
        if self.kind == END:
            return InputError(f"expected {wanted}, but nothing follows; the file may be cut off")
        return InputError(f"expected {wanted}, not {quoted(self.value)}")

    def _take_other(self, text: str) -> None:
        if not text:
            self.kind = END
            return
        if text.startswith("<"):
            depth = 0
            for angle in _ANGLE.finditer(self._content, self._start):
                depth += 1 if angle[0] == "<" else -1
                if not depth:
                    self.value = self._content[self._start + 1 : angle.start()]
                    self._end = angle.end()
                    return
        if text.startswith(("<", '"', "/*")):
            raise InputError("a string or a comment is left open; the file may be cut off")
        raise InputError(f"{quoted(text)} is not valid DOT outside double quotes")


#: `{a b} -> {c d}` multiplies, so edges are limited to this many plus one for each character.
SPARE_EDGES = 100_000

#: An edge drawn with no arrow goes both ways, and one drawn backwards is turned round.
_DIR_AS = {"none": "both", "back": "forward"}

#: Each attribute that bears on the flow, with its value and the line that gave it.
_Attributes = dict[str, tuple[str, int]]


@attrs.define
class _Scope:
    """The graph or a subgraph. A named subgraph may be opened again, and keeps what it had."""

    parent: "_Scope | None" = None
    depth: int = 0
    members: dict[int, None] = attrs.Factory(dict)
    subgraphs: dict[str, "_Scope"] = attrs.Factory(dict)
    #: What `node [...]` and `edge [...]` give to those that are new from here on.
    defaults: dict[str, _Attributes] = attrs.Factory(lambda: {"node": {}, "edge": {}})

    def in_force(self, kind: str) -> _Attributes:
        """Its own defaults for a node or an edge, over those that it inherits."""
        return (self.parent.in_force(kind) if self.parent else {}) | self.defaults[kind]


@attrs.define
class _Edge:
    tail: int
    head: int
    line: int
    attributes: _Attributes
    key: str | None


def _values(attributes: _Attributes) -> dict[str, str]:
    return {name: value for name, (value, _) in attributes.items()}


def read_dot(text: Text, edges: EdgeCollector) -> Network:
    tokens = Tokens(text.content)
    parser = _Parser(tokens, edges, SPARE_EDGES + len(text.content))
    try:
        parser.parse_graph()
    except InputError:
        edges.place = tokens.line
        raise
    return parser.finish()


class _Parser:
    def __init__(self, tokens: Tokens, edges: EdgeCollector, most_edges: int) -> None:
        self._tokens, self._edges = tokens, edges
        self._most_edges, self._stated_edges = most_edges, 0
        self._is_strict = self._is_digraph = False
        #: An edge that a later statement can name again is kept by its ends and any key.
        #: Any other is kept by its number.
        self._found: dict[object, _Edge] = {}

    def parse_graph(self) -> None:
        tokens = self._tokens
        tokens.advance()
        self._is_strict = tokens.accept("strict")
        self._is_digraph = tokens.accept("digraph")
        if not self._is_digraph and not tokens.accept("graph"):
            raise tokens.unexpected("a DOT file's 'digraph' or 'graph'")
        if tokens.kind == NAME:
            tokens.name()
        self._parse_body(_Scope())
        tokens.accept(";")
        if tokens.kind != END:
            raise InputError(f"{quoted(tokens.value)} follows the graph; keep one graph in a file")

    def finish(self) -> Network:
        edges = self._edges
        for edge in self._found.values():
            values = _values(edge.attributes)
            edges.place = max((line for _, line in edge.attributes.values()), default=edge.line)
            is_back = values.get("dir") == "back" and not edges.options.ignores("dir")
            ends = (edge.head, edge.tail) if is_back else (edge.tail, edge.head)
            if "dir" in values:
                values["dir"] = _DIR_AS.get(values["dir"], values["dir"])
            edges.add(*ends, values, self._is_digraph, edge.key)
        return edges.finish("dot")

    def _parse_body(self, scope: _Scope) -> None:
        self._tokens.expect("{")
        while not self._tokens.accept("}"):
            if not self._tokens.accept(";"):
                self._parse_statement(scope)

    def _parse_statement(self, scope: _Scope) -> None:
        tokens = self._tokens
        if (kind := tokens.kind) in ("graph", "node", "edge"):
            tokens.advance()
            if tokens.kind != "[":
                raise tokens.unexpected(f"'[' after the keyword {kind}")
            given = self._parse_attributes()
            if kind == "edge":
                scope.defaults[kind] |= self._bearing_on_flow(given)
            elif kind == "node":
                self._edges.statements.about_vertex(_values(given))
                if (name := self._edges.options.input) in given:
                    scope.defaults[kind] = {name: given[name]}
        elif kind in ("subgraph", "{"):
            self._parse_edges(scope, self._parse_subgraph(scope))
        elif kind != NAME:
            raise tokens.unexpected("a statement or '}'")
        else:
            name = tokens.name()
            if tokens.accept("="):
                tokens.name()
                return
            vertices = self._parse_vertices(scope, name)
            if tokens.kind in ("->", "--"):
                self._parse_edges(scope, vertices)
            else:
                self._describe(vertices, self._parse_attributes())

    def _describe(self, vertices: list[int], given: _Attributes) -> None:
        values = _values(given)
        if values.get("label", "") not in ("", r"\N"):
            self._edges.builder.labels.update(dict.fromkeys(vertices, values["label"]))
        self._edges.describe_vertex(vertices[0], values, value_in)
        if self._edges.options.input in values:
            inputs = self._edges.builder.inputs
            inputs.update(dict.fromkeys(vertices, inputs[vertices[0]]))

    def _parse_edges(self, scope: _Scope, first: Collection[int]) -> None:
        tokens, groups, line = self._tokens, [first], self._tokens.line
        while tokens.kind in ("->", "--"):
            kind, operator = ("digraph", "->") if self._is_digraph else ("graph", "--")
            if not tokens.accept(operator):
                raise InputError(f"edges in a {kind} are written with {operator}")
            if tokens.kind in ("subgraph", "{"):
                groups.append(self._parse_subgraph(scope))
            else:
                groups.append(self._parse_vertices(scope, tokens.name()))
        given = self._parse_attributes()
        key, _ = given.pop("key", (None, line))
        own = self._bearing_on_flow(given)
        for tails, heads in pairwise(groups):
            self._stated_edges += len(tails) * len(heads)
            if self._stated_edges > self._most_edges:
                raise InputError(
                    f"groups of vertices give more than {self._most_edges:,} edges, "
                    "the limit for a file of this size"
                )
            if tails and heads:
                for tail, head in product(tails, heads):
                    self._add(_Edge(tail, head, line, scope.in_force("edge") | own, key), own)

    def _add(self, edge: _Edge, own: _Attributes) -> None:
        """Add an edge, or its own attributes to an earlier edge that it restates.

        It restates one with the same ends, in a strict graph, or with the same ends and key.
        """
        ends = (edge.tail, edge.head) if self._is_digraph else frozenset((edge.tail, edge.head))
        identity: object = ends
        if not self._is_strict:
            identity = len(self._found) if edge.key is None else (ends, edge.key)
        first = self._found.setdefault(identity, edge)
        first.attributes |= own

    def _parse_subgraph(self, parent: _Scope) -> Collection[int]:
        check_depth(parent.depth + 2, "subgraphs")
        tokens, scope = self._tokens, _Scope(parent, parent.depth + 1)
        if tokens.accept("subgraph") and tokens.kind == NAME:
            scope = parent.subgraphs.setdefault(tokens.name(), scope)
        self._parse_body(scope)
        return scope.members

    def _parse_vertices(self, scope: _Scope, first: str) -> list[int]:
        tokens, vertices = self._tokens, [self._mention(scope, first)]
        while (mark := tokens.kind) in (":", ","):
            tokens.advance()
            name = tokens.name()
            # After a colon it is a port, which says only where on the vertex the edge is drawn.
            if mark == ",":
                vertices.append(self._mention(scope, name))
        return vertices

    def _mention(self, scope: _Scope, name: str) -> int:
        is_new = name not in self._edges.builder.indices
        vertex = self._edges.builder.vertex(name)
        if is_new and self._edges.options.input:
            self._describe([vertex], scope.in_force("node"))
        while scope.parent is not None and vertex not in scope.members:
            scope.members[vertex], scope = None, scope.parent
        return vertex

    def _parse_attributes(self) -> _Attributes:
        tokens, given = self._tokens, _Attributes()
        while tokens.accept("["):
            while not tokens.accept("]"):
                line, name = tokens.line, tokens.name()
                tokens.expect("=")
                given[name] = tokens.name(), line
                tokens.accept(",", ";")
        return given

    def _bearing_on_flow(self, given: _Attributes) -> _Attributes:
        """The few attributes that matter, since copying all to each edge would be quadratic."""
        self._edges.notice(values := _values(given))
        if self._is_digraph and values.get("arrowhead") == "none":
            self._edges.statements.assign("arrowhead", "direction")
        return {name: each for name, each in given.items() if self._edges.matters(name, each[0])}
