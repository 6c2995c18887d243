"""GraphML and GEXF.

networkx's readers lose the edges' order and orientation, refuse mixed directions and round to
floats.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import NoReturn
from xml.parsers import expat

import attrs

from distflow.formats.edges import EdgeCollector
from distflow.formats.statements import MIXED_TIMES
from distflow.formats.text import Text, check_depth
from distflow.formats.vertex_values import value_of_type
from distflow.graph.network import Network
from distflow.support.errors import InputError, quoted

#: The graph attributes in which distflow's own files keep their terminals.
TERMINAL_KEYS = {"source": "flow_source", "sink": "flow_sink"}
_DRAWN = {"NodeLabel": "node", "EdgeLabel": "edge"}
_DIRECTED = {"true": True, "1": True, "directed": True}
_DIRECTED |= {"false": False, "0": False, "undirected": False}
#: Gephi once wrote "mixed" as the default, which leaves each edge to say.
_GEXF_DIRECTED = {"directed": True, "undirected": False, "mutual": False, "mixed": None}
_TIMES = frozenset({"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"})


def guarded_parser(
    start: Callable[[str, dict[str, str]], None] = lambda name, attributes: None,
    end: Callable[[str], None] = lambda name: None,
    namespace_separator: str | None = None,
) -> expat.XMLParserType:
    """A parser that refuses deep nesting, and declarations, which can expand without limit."""
    depth = 0

    def enter(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        check_depth(depth, "elements")
        start(name, attributes)

    def leave(name: str) -> None:
        nonlocal depth
        depth -= 1
        end(name)

    def refuse(*_: object) -> NoReturn:
        raise InputError("XML that declares entities or attributes is refused")

    parser = expat.ParserCreate(namespace_separator=namespace_separator)
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.EntityDeclHandler = parser.AttlistDeclHandler = parser.SkippedEntityHandler = refuse
    return parser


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

    def direction(self, name: str, words: Mapping[str, bool | None]) -> bool | None:
        value = self.attributes.get(name)
        if value is not None and value.strip().lower() not in words:
            raise InputError(f"{name} cannot be {quoted(value)}")
        return None if value is None else words[value.strip().lower()]


class _XmlReader(ABC):
    def __init__(self, edges: EdgeCollector) -> None:
        self._edges, edges.directed_by_custom = edges, False
        self._parser = guarded_parser(self._start, self._end, namespace_separator=" ")
        self._parser.CharacterDataHandler, self._parser.buffer_text = self._characters, True
        self._open: list[_Element] = []
        #: From the first edge that comes before its nodes, all wait here with their directions.
        self._pending: list[tuple[_Element, bool | None]] = []
        self._edge_defaults: dict[str, str] = {}
        self._input_default: dict[str, str] = {}
        self._input_type: str | None = None
        self._has_graph = self._has_edges = False

    @abstractmethod
    def _start(self, name: str, given: dict[str, str]) -> None: ...
    @abstractmethod
    def _characters(self, text: str) -> None: ...
    @abstractmethod
    def _end(self, name: str) -> None: ...

    def _parse(self, text: Text) -> None:
        # The parser decodes the bytes as the file declares, unless the user knows better.
        whole = text.content if text.encoding else text.data
        # What is found wrong only at the very end is a file that was cut off.
        for is_final, part in [(False, whole), (True, whole[:0])]:
            try:
                self._parser.Parse(part, is_final)
            except InputError:
                self._edges.place = self._edges.place or self._parser.CurrentLineNumber
                raise
            except (LookupError, ValueError) as error:
                raise InputError(f"line 1: {error}; give --encoding") from None
            except expat.ExpatError as error:
                cause, line = expat.ErrorString(error.code), error.lineno
                if is_final:
                    cause, line = f"{cause}; the file may be cut off", line - (not error.offset)
                elif not text.data.isascii() and re.search("token|encoding", cause):
                    cause += "; if its encoding is at fault, name it, as in --encoding cp1252"
                raise InputError(f"line {max(line, 1)}: not valid XML: {cause}") from None
        if not self._has_graph:
            raise InputError("there is no <graph>")
        for edge, directed in self._pending:
            self._add(edge, directed)

    def _begin_graph(self) -> None:
        if self._has_graph:
            raise InputError("a second graph; keep one in a file")
        self._has_graph = True

    def _take_default(self, name: str, value: str, is_of_edges: bool) -> None:
        if not is_of_edges:
            self._edges.statements.about_vertex({name: value})
            return
        self._edges.notice({name: value})
        if self._edges.matters(name, value):
            self._edge_defaults[name] = value

    def _take_vertex(self, vertex: int, values: dict[str, str]) -> None:
        typed = partial(value_of_type, declared=self._input_type)
        self._edges.describe_vertex(vertex, self._input_default | values, typed)

    def _take_edge(self, edge: _Element, directed: bool | None) -> None:
        ends, self._has_edges = {edge.required("source"), edge.required("target")}, True
        if self._pending or not ends <= self._edges.builder.indices.keys():
            self._pending.append((edge, directed))
        else:
            self._add(edge, directed)

    def _add(self, edge: _Element, directed: bool | None) -> None:
        """An edge's values are its data, or else its other XML attributes, or else defaults."""
        edges, inline = self._edges, edge.attributes
        edges.place, edge_id = edge.line, inline.pop("id", None)
        tail, head = (edges.builder.declared(inline.pop(end)) for end in ("source", "target"))
        edges.add(tail, head, self._edge_defaults | inline | edge.data, directed, edge_id)
        edges.place = None


def read_graphml(text: Text, edges: EdgeCollector) -> Network:
    return _GraphML(edges).read(text)


class _GraphML(_XmlReader):
    def __init__(self, edges: EdgeCollector) -> None:
        super().__init__(edges)
        self._key_names: dict[str, str] = {}
        self._graph_data: dict[str, str] = {}

    def read(self, text: Text) -> Network:
        self._parse(text)
        network, data = self._edges.finish("graphml"), self._graph_data
        source, sink = (
            network.find(data[key], role) if key in data else None
            for role, key in TERMINAL_KEYS.items()
        )
        return attrs.evolve(network, source=source, sink=sink)

    def _start(self, name: str, given: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        element = _Element(tag, given, self._parser.CurrentLineNumber, namespace)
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
            self._begin_graph()
            self._graph_data = element.data
        elif element.tag == "node" and self._within("graph"):
            self._edges.builder.declare(element.required("id"))

    def _characters(self, text: str) -> None:
        if self._within("data", "default") or self._open[-1].holder or self._open[-1].tag in _DRAWN:
            self._open[-1].text.append(text)

    def _end(self, name: str) -> None:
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
            vertex = builder.declared(element.required("id"))
            labels = *map(element.data.get, ("label", "name")), *element.drawn
            if label := next(filter(None, labels), None):
                builder.labels[vertex] = label
            self._take_vertex(vertex, element.data)
        elif element.tag == "edge":
            self._end_edge(element)

    def _within(self, *tags: str) -> bool:
        return bool(self._open) and self._open[-1].tag in tags and not self._open[-1].holder

    def _end_key(self, key: _Element) -> None:
        identifier = key.required("id")
        if identifier in self._key_names or self._has_edges:
            raise InputError(f"the key {quoted(identifier)} is repeated, or comes after an edge")
        name = self._key_names[identifier] = key.attributes.get("attr.name", identifier)
        owner = key.attributes.get("for", "all")
        if "default" in key.data and owner in ("node", "edge", "all"):
            self._take_default(name, key.data["default"], is_of_edges=owner != "node")
        if name == self._edges.options.input and owner in ("node", "all"):
            self._input_type = key.attributes.get("attr.type")
            self._input_default = {name: key.data["default"]} if "default" in key.data else {}

    def _end_edge(self, edge: _Element) -> None:
        if not self._within("graph"):
            raise InputError("an edge outside any graph")
        # Graph Online, an editor, once wrote isDirect.
        key = "directed" if "directed" in edge.attributes else "isDirect"
        directed = edge.direction(key, _DIRECTED)
        if directed is None:
            directed = self._open[-1].direction("edgedefault", _DIRECTED)
        if edge.drawn and not edge.data.get("label", "").strip():
            edge.data["label"] = "; ".join(edge.drawn)
        edge.attributes.pop(key, None)
        self._take_edge(edge, directed)


def read_gexf(text: Text, edges: EdgeCollector) -> Network:
    return _Gexf(edges).read(text)


class _Gexf(_XmlReader):
    def __init__(self, edges: EdgeCollector) -> None:
        super().__init__(edges)
        self._declares_for_edges = False
        self._directed: bool | None = None
        #: The attributes' titles by their ids, and the title that was declared last.
        self._edge_titles: dict[str, str] = {}
        self._vertex_titles: dict[str, str] = {}
        self._title = ""

    def read(self, text: Text) -> Network:
        self._parse(text)
        return self._edges.finish("gexf")

    def _start(self, name: str, given: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        if not self._open and tag != "gexf":
            raise InputError(f"this XML is not GEXF; it begins with {quoted(tag)}")
        # An element of another namespace gets the tag "".
        if self._open and not (self._open[-1].tag and namespace in (self._open[0].namespace, "")):
            tag = ""
        element = _Element(tag, given, self._parser.CurrentLineNumber, namespace)
        if tag:
            if tag != "graph" and not _TIMES.isdisjoint(given):
                self._edges.options.waive("times", MIXED_TIMES)
            self._begin(element)
        self._open.append(element)

    def _begin(self, element: _Element) -> None:
        tag, given = element.tag, element.attributes
        if tag == "graph":
            self._begin_graph()
            self._directed = element.direction("defaultedgetype", _GEXF_DIRECTED)
        elif tag == "attributes":
            self._declares_for_edges = given.get("class", "").lower() == "edge"
        elif tag == "attribute":
            self._declare(element.required("id"), given)
        elif tag == "node":
            self._edges.builder.declare(element.required("id"), given.get("label") or None)
        elif tag == "edge" and self._innermost("edge"):
            raise InputError("an edge inside an edge")
        elif tag == "attvalue":
            self._take_value(element)

    def _declare(self, key: str, given: dict[str, str]) -> None:
        self._title = given.get("title", key)
        if not self._declares_for_edges:
            self._vertex_titles[key] = self._title
            if self._title == self._edges.options.input:
                self._input_type = given.get("type")
        elif self._has_edges:
            raise InputError("an attribute of edges is declared after an edge")
        elif self._edge_titles.setdefault(key, self._title) != self._title:
            raise InputError(f"the attribute {quoted(key)} is declared twice")

    def _take_value(self, attvalue: _Element) -> None:
        edge = self._innermost("edge")
        owner = edge or self._innermost("node")
        if owner is None:
            return
        # GEXF 1.0 has id where later versions have for.
        is_old = "id" in attvalue.attributes and "for" not in attvalue.attributes
        key, value = attvalue.required("id" if is_old else "for"), attvalue.required("value")
        title = (self._edge_titles if edge else self._vertex_titles).get(key, key)
        if edge is None:
            owner.data[title] = value
        elif edge.data.setdefault(title, value) != value and self._edges.is_amount(title):
            raise InputError(f"the edge has more than one value of {quoted(title)}")

    def _innermost(self, tag: str) -> _Element | None:
        return next((each for each in reversed(self._open) if each.tag == tag), None)

    def _characters(self, text: str) -> None:
        if [each.tag for each in self._open[-2:]] == ["attribute", "default"]:
            self._open[-1].text.append(text)

    def _end(self, name: str) -> None:
        element = self._open.pop()
        given = element.attributes
        if element.tag == "edge":
            own = element.direction("type", _GEXF_DIRECTED)
            self._take_edge(element, own if given.pop("type", None) else self._directed)
        elif element.tag == "node":
            self._take_vertex(self._edges.builder.declared(given["id"]), given | element.data)
        elif element.text:
            self._take_default(self._title, "".join(element.text), self._declares_for_edges)
            if not self._declares_for_edges and self._title == self._edges.options.input:
                self._input_default = {self._title: "".join(element.text)}
