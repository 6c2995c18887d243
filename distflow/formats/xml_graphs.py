"""GraphML and GEXF.

networkx's readers lose the edges' order and orientation, refuse mixed directions and round to
floats.
"""

from typing import Any, NoReturn
from xml.parsers import expat

import attrs

from distflow.formats.edges import EdgeCollector
from distflow.formats.read_options import ReadOptions
from distflow.formats.text import Text, cut_off
from distflow.formats.vertex_values import value_of_type
from distflow.graph.network import Network
from distflow.support import limits
from distflow.support.amounts import Amount
from distflow.support.errors import InputError, located, quoted


def guarded_parser(namespace_separator: str | None = None) -> expat.XMLParserType:
    parser = expat.ParserCreate(namespace_separator=namespace_separator)
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse_declaration
    return parser


def refuse_declaration(*_: object) -> NoReturn:
    raise InputError("XML that declares entities or attributes is refused")


#: The graph attributes in which distflow's own files keep their terminals.
TERMINAL_KEYS = {"source": "flow_source", "sink": "flow_sink"}
_DRAWN = {"NodeLabel": "node", "EdgeLabel": "edge"}
_TRUTH = {
    "true": True,
    "1": True,
    "directed": True,
    "false": False,
    "0": False,
    "undirected": False,
}


@attrs.define
class _Element:
    tag: str
    attributes: dict[str, str]
    line: int
    namespace: str
    #: The <data> or <default> in which this is another vocabulary's markup, and not GraphML.
    holder: "_Element | None" = None
    data: dict[str, str] = attrs.Factory(dict)
    text: list[str] = attrs.Factory(list)
    foreign_text: list[str] = attrs.Factory(list)
    #: The labels that yEd draws on a node or an edge.
    drawn: list[str] = attrs.Factory(list)

    def required(self, name: str) -> str:
        if name not in self.attributes:
            raise InputError(f"<{self.tag}> has no {name}")
        return self.attributes[name]

    def truth(self, name: str) -> bool | None:
        value = self.attributes.get(name)
        if value is not None and value.strip().lower() not in _TRUTH:
            raise InputError(f"{name} cannot be {quoted(value)}")
        return None if value is None else _TRUTH[value.strip().lower()]


def read_graphml(text: Text, options: ReadOptions) -> Network:
    parser = guarded_parser(namespace_separator=" ")
    reader = _GraphML(parser, EdgeCollector(options))
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler, parser.buffer_text = reader.characters, True
    parser.SkippedEntityHandler = refuse_declaration
    try:
        parser.Parse(text.content, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        hint = "; the file may be cut off" * (cause.startswith(("no element", "unclosed")))
        raise InputError(f"line {error.lineno}: not valid XML: {cause}{hint}") from None
    except InputError as error:
        raise InputError(f"line {parser.CurrentLineNumber}: {error}") from None
    return reader.finish()


class _GraphML:
    def __init__(self, parser: Any, edges: EdgeCollector) -> None:
        self._parser, self._edges = parser, edges
        self._open: list[_Element] = []
        self._key_names: dict[str, str] = {}
        self._edge_defaults: dict[str, str] = {}
        self._input_default: dict[str, str] = {}
        self._input_type: str | None = None
        self._graph: _Element | None = None
        #: Line, ends, capacity, weight and direction. An edge may come before its nodes.
        self._pending: list[tuple[int, str, str, Any, Any, bool | None]] = []

    def start(self, name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        element = _Element(tag, attributes, self._parser.CurrentLineNumber, namespace)
        if len(self._open) == limits.NESTING:
            raise InputError(f"elements are nested more than {limits.NESTING} deep")
        if not self._open and element.tag != "graphml":
            raise InputError(f"this XML is not GraphML; it begins with {quoted(element.tag)}")
        if self._open:
            parent = self._open[-1]
            is_foreign = self._within("data", "default") and namespace != parent.namespace
            element.holder = parent if is_foreign else parent.holder
        if element.holder is None:
            self._begin(element)
        self._open.append(element)

    def _begin(self, element: _Element) -> None:
        if element.tag == "hyperedge":
            raise InputError("a hyperedge has no meaning in a flow network")
        if element.tag == "graph" and len(self._open) == 1:
            if self._graph is not None:
                raise InputError("a second graph; keep one in a file")
            self._graph = element
        elif element.tag == "node" and self._within("graph"):
            self._edges.builder.declare(element.required("id"))

    def characters(self, text: str) -> None:
        if self._within("data", "default") or self._open[-1].holder or self._open[-1].tag in _DRAWN:
            self._open[-1].text.append(text)

    def end(self, name: str) -> None:
        element = self._open.pop()
        value, builder = "".join(element.text), self._edges.builder
        if not value.strip() and element.foreign_text:
            value = " ".join(element.foreign_text)
        if element.tag in _DRAWN and value.strip():
            # yEd keeps the visible text deep in its drawing data.
            owners = [each for each in self._open if each.tag == _DRAWN[element.tag]]
            for owner in owners[-1:]:
                owner.drawn.append(value.strip())
        elif element.holder is not None:
            if value.strip() and "yworks.com" not in element.namespace:
                element.holder.foreign_text.append(value.strip())
        elif element.tag == "key":
            self._end_key(element)
        elif element.tag == "default" and self._within("key"):
            self._open[-1].data["default"] = value
        elif element.tag == "data" and self._within("graph", "node", "edge"):
            attribute = self._key_names.get(key := element.required("key"), key)
            if self._open[-1].data.setdefault(attribute, value) != value:
                raise InputError(f"{quoted(attribute)} is given twice")
        elif element.tag == "node" and self._within("graph"):
            if label := next(
                filter(None, [*map(element.data.get, ("label", "name")), *element.drawn]), None
            ):
                builder.labels[builder.declared(element.required("id"))] = label
            self._edges.take_input(
                builder.declared(element.required("id")),
                self._input_default | element.data,
                lambda text: value_of_type(text, self._input_type),
            )
        elif element.tag == "edge":
            self._end_edge(element)

    def _within(self, *tags: str) -> bool:
        return bool(self._open) and self._open[-1].tag in tags and not self._open[-1].holder

    def _end_key(self, key: _Element) -> None:
        identifier = key.required("id")
        if identifier in self._key_names or self._pending:
            raise InputError(f"the key {quoted(identifier)} is repeated, or comes after an edge")
        name = self._key_names[identifier] = key.attributes.get("attr.name", identifier)
        if "default" in key.data and key.attributes.get("for", "all") in ("edge", "all"):
            self._edges.notice({name: key.data["default"]})
            if self._edges.matters(name):
                self._edge_defaults[name] = key.data["default"]
        if name == self._edges.options.input and key.attributes.get("for") in ("node", "all", None):
            self._input_type = key.attributes.get("attr.type")
            self._input_default = {name: key.data["default"]} if "default" in key.data else {}

    def _end_edge(self, edge: _Element) -> None:
        if not self._within("graph"):
            raise InputError("an edge outside any graph")
        directed, self._edges.place = edge.truth("directed"), edge.line
        if edge.drawn and not edge.data.get("label", "").strip():
            edge.data["label"] = "; ".join(edge.drawn)
        attributes = self._edge_defaults | edge.data
        self._pending.append(
            (
                edge.line,
                edge.required("source"),
                edge.required("target"),
                self._edges.capacity_among(attributes),
                self._edges.weight_among(attributes),
                self._open[-1].truth("edgedefault") if directed is None else directed,
            )
        )

    def finish(self) -> Network:
        edges, builder = self._edges, self._edges.builder
        if self._graph is None:
            raise InputError("there is no <graph>")
        for line, tail, head, capacity, weight, directed in self._pending:
            edges.place = line
            with located(f"line {line}"):
                undirected = edges.is_undirected(directed, otherwise_directed=False)
                ends = builder.declared(tail), builder.declared(head)
                edges.add(*ends, capacity, undirected, weight)
        network, data = edges.finish("graphml"), self._graph.data
        source, sink = (
            network.find(data[key], role) if key in data else None
            for role, key in TERMINAL_KEYS.items()
        )
        return attrs.evolve(network, source=source, sink=sink)


#: Gephi once wrote "mixed" as the default, which leaves each edge to say.
_IS_DIRECTED = {"directed": True, "undirected": False, "mutual": False, "mixed": None}
_STRUCTURE = ("id", "source", "target", "type")
_TIMES = frozenset({"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"})


@attrs.define
class _Edge:
    line: int
    tail: str
    head: str
    directed: bool | None
    capacity: Amount | None = None
    weight: Amount | None = None


def read_gexf(text: Text, options: ReadOptions) -> Network:
    reader = _Gexf(EdgeCollector(options))
    for is_final, part in [(False, text.content), (True, "")]:
        try:
            reader.parser.Parse(part, is_final)
        except InputError as error:
            raise InputError(f"line {reader.parser.CurrentLineNumber}: {error}") from None
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}"
            if is_final:
                raise cut_off(text, cause) from None
            raise InputError(f"line {error.lineno}: {cause}") from None
    return reader.finish()


class _Gexf:
    def __init__(self, edges: EdgeCollector) -> None:
        parser = self.parser = guarded_parser(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        parser.SkippedEntityHandler = refuse_declaration
        self._edges = edges
        self._namespace = ""
        #: The tags of the open elements. One of another namespace is "".
        self._open: list[str] = []
        self._has_graph = self._has_times = self._declares_for_edges = False
        self._directed: bool | None = None
        self._titles: dict[str, str] = {}
        self._title, self._default_text = "", list[str]()
        self._defaults: dict[str, str] = {}
        self._vertex_titles: dict[str, str] = {}
        self._input_type: str | None = None
        self._input_default: dict[str, str] = {}
        #: The nodes that are open, with their attributes.
        self._nodes: list[tuple[int, dict[str, str]]] = []
        #: The attributes of the edge that is open, and those of them that attvalues gave.
        self._inline: dict[str, str] = {}
        self._values: dict[str, str] = {}
        # An edge may come before its nodes.
        self._pending: list[_Edge] = []

    def finish(self) -> Network:
        edges = self._edges
        if not self._has_graph:
            raise InputError("there is no <graph>")
        for edge in self._pending:
            with located(f"line {edge.line}"):
                edges.place = edge.line
                tail, head = map(edges.builder.declared, (edge.tail, edge.head))
                undirected = edges.is_undirected(edge.directed, False)
                edges.add(tail, head, edge.capacity, undirected, edge.weight)
        if self._has_times:
            edges.warnings.append("Times are ignored, so every vertex and edge is present.")
        return edges.finish("gexf")

    def _start(self, name: str, given: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        if not self._open:
            self._namespace = namespace
            if tag != "gexf":
                raise InputError(f"this XML is not GEXF; it begins with {quoted(tag)}")
        if len(self._open) == limits.NESTING:
            raise InputError(f"elements are nested more than {limits.NESTING} deep")
        is_ours = namespace in (self._namespace, "") and self._open[-1:] != [""]
        self._open.append(tag if is_ours else "")
        if is_ours:
            self._has_times |= not _TIMES.isdisjoint(given)
            try:
                self._start_own(tag, given)
            except KeyError as missing:
                raise InputError(f"<{tag}> has no {missing.args[0]}") from None

    def _start_own(self, tag: str, given: dict[str, str]) -> None:
        if tag == "graph":
            if self._has_graph:
                raise InputError("a second graph; keep one in a file")
            self._has_graph, self._directed = True, _direction(given, "defaultedgetype", None)
        elif tag == "attributes":
            self._declares_for_edges = given.get("class", "").lower() == "edge"
        elif tag == "attribute" and self._declares_for_edges:
            if self._pending:
                raise InputError("an attribute of edges is declared after an edge")
            self._title = given.get("title", given["id"])
            if self._titles.setdefault(given["id"], self._title) != self._title:
                raise InputError(f"the attribute {quoted(given['id'])} is declared twice")
        elif tag == "attribute" and self._edges.options.input:
            self._title = self._vertex_titles[given["id"]] = given.get("title", given["id"])
            if self._title == self._edges.options.input:
                self._input_type = given.get("type")
        elif tag == "node":
            self._nodes.append((len(self._edges.builder.indices), self._input_default | given))
            self._edges.builder.declare(given["id"], given.get("label") or None)
        elif tag == "edge":
            if self._open.count("edge") > 1:
                raise InputError("an edge inside an edge")
            line = self.parser.CurrentLineNumber
            directed = _direction(given, "type", self._directed)
            self._pending.append(_Edge(line, given["source"], given["target"], directed))
            self._inline = {key: value for key, value in given.items() if key not in _STRUCTURE}
            self._values = {}
        elif tag == "attvalue" and "edge" in self._open:
            key = _key_of(given)
            title, value = self._titles.get(key, key), given["value"]
            if self._values.setdefault(title, value) != value and self._edges.matters(title):
                raise InputError(f"the edge has more than one value of {quoted(title)}")
        elif tag == "attvalue" and self._nodes and self._edges.options.input:
            key, (_, attributes) = _key_of(given), self._nodes[-1]
            attributes[self._vertex_titles.get(key, key)] = given["value"]

    def _characters(self, text: str) -> None:
        if self._open[-2:] == ["attribute", "default"]:
            self._default_text.append(text)

    def _end(self, name: str) -> None:
        tag = self._open.pop()
        if tag == "edge":
            self._edges.place = self._pending[-1].line
            attributes = self._defaults | self._inline | self._values
            self._pending[-1].capacity = self._edges.capacity_among(attributes)
            self._pending[-1].weight = self._edges.weight_among(attributes)
        elif tag == "node":
            vertex, attributes = self._nodes.pop()
            self._edges.take_input(
                vertex, attributes, lambda text: value_of_type(text, self._input_type)
            )
        elif tag == "default" and self._default_text:
            default, self._default_text = {self._title: "".join(self._default_text)}, []
            if self._declares_for_edges:
                self._edges.notice(default)
                self._defaults |= default if self._edges.matters(self._title) else {}
            elif self._title == self._edges.options.input:
                self._input_default = default


def _key_of(attvalue: dict[str, str]) -> str:
    # GEXF 1.0 has id where later versions have for.
    return attvalue["id"] if "id" in attvalue and "for" not in attvalue else attvalue["for"]


def _direction(given: dict[str, str], key: str, otherwise: bool | None) -> bool | None:
    if key not in given:
        return otherwise
    if (word := given[key].strip().lower()) not in _IS_DIRECTED:
        raise InputError(f"{key} cannot be {quoted(given[key])}")
    return _IS_DIRECTED[word]
