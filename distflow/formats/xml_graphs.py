"""GraphML and GEXF.

networkx's readers lose the edges' order and orientation, refuse mixed directions and round to
floats.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar, NoReturn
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
#: Gephi once wrote "mixed" as the default, which leaves each edge to say.
_DIRECTED = {"true": True, "1": True, "directed": True, "mixed": None}
_DIRECTED |= {"false": False, "0": False, "undirected": False, "mutual": False}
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
    #: If this is another vocabulary's markup, the format's own element that holds it.
    holder: "_Element | None" = None
    data: dict[str, str] = attrs.Factory(dict)
    text: list[str] = attrs.Factory(list)
    foreign_text: list[str] = attrs.Factory(list)
    #: The labels that yEd draws on a node or an edge.
    drawn: list[str] = attrs.Factory(list)

    @property
    def value(self) -> str:
        text = "".join(self.text)
        return text if text.strip() else " ".join(self.foreign_text) or text

    def required(self, name: str) -> str:
        if name not in self.attributes:
            raise InputError(f"<{self.tag}> has no {name}")
        return self.attributes[name]


class _XmlReader(ABC):
    """What the two formats share: a graph of nodes and edges, whose attributes are declared."""

    name: ClassVar[str]

    def __init__(self, edges: EdgeCollector) -> None:
        self._edges, edges.directed_by_custom = edges, False
        self._parser = guarded_parser(self._start, self._end, namespace_separator=" ")
        self._parser.CharacterDataHandler, self._parser.buffer_text = self._characters, True
        self._open: list[_Element] = []
        self._graph: _Element | None = None
        #: From the first edge that comes before its nodes, all wait here with their directions.
        self._pending: list[tuple[_Element, bool | None]] = []
        #: The attributes' names by their keys, and the defaults that matter by their names.
        self._names: dict[object, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._input_type: str | None = None

    def read(self, text: Text) -> Network:
        graph, network = self._parse(text), self._edges.finish(self.name.lower())
        source, sink = (
            network.find(graph.data[key], role) if key in graph.data else None
            for role, key in TERMINAL_KEYS.items()
        )
        return attrs.evolve(network, source=source, sink=sink)

    @abstractmethod
    def _is_foreign(self, namespace: str) -> bool: ...
    @abstractmethod
    def _take(self, element: _Element) -> None:
        """Take an element that has just been closed."""

    def _parse(self, text: Text) -> _Element:
        """Hand over the vertices and the edges, and return the <graph>."""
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
        if self._graph is None:
            raise InputError("there is no <graph>")
        for edge, directed in self._pending:
            self._add(edge, directed)
        return self._graph

    def _start(self, name: str, given: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition(" ")
        element = _Element(tag, given, self._parser.CurrentLineNumber, namespace)
        if not self._open and tag != self.name.lower():
            raise InputError(f"this XML is not {self.name}; it begins with {quoted(tag)}")
        if self._open and (self._open[-1].holder or self._is_foreign(namespace)):
            element.holder = self._open[-1].holder or self._open[-1]
        elif tag == "hyperedge":
            raise InputError("a hyperedge has no meaning in a flow network")
        elif tag == "graph" and len(self._open) == 1:
            if self._graph:
                raise InputError("a second graph; keep one in a file")
            self._graph = element
        elif tag in ("node", "edge") and (self._within("edge") or not self._innermost("graph")):
            raise InputError(f"<{tag}> is out of place")
        elif tag == "node":
            self._edges.builder.declare(element.required("id"))
        self._open.append(element)

    def _characters(self, text: str) -> None:
        if self._open[-1].holder or self._within("data", "default", *_DRAWN):
            self._open[-1].text.append(text)

    def _end(self, name: str) -> None:
        element = self._open.pop()
        if element.tag == "default" and self._within("key", "attribute"):
            self._open[-1].data["default"] = element.value
        else:
            self._edges.place = element.line
            self._take(element)
            self._edges.place = None

    def _within(self, *tags: str) -> bool:
        return bool(self._open) and self._open[-1].tag in tags and not self._open[-1].holder

    def _innermost(self, *tags: str) -> _Element | None:
        return next((each for each in reversed(self._open) if each.tag in tags), None)

    def _declare(self, key: object, name: str, kind: str | None, owner: str, of: _Element) -> None:
        """Take an attribute of the `owner`: node, edge or all. `of` may hold its default."""
        edges, default = self._edges, of.data.get("default")
        is_late = owner != "node" and bool(self._pending or edges.builder.tails)
        if self._names.setdefault(key, name) != name or is_late:
            raise InputError(f"the key of {quoted(name)} is repeated, or comes after an edge")
        if name == edges.options.input and owner in ("node", "all"):
            self._input_type = kind
            self._defaults["node"] = {} if default is None else {name: default}
        if default is not None and owner == "node":
            edges.statements.about_vertex({name: default})
        elif default is not None and owner in ("edge", "all"):
            edges.notice({name: default})
            self._defaults["edge"] |= {name: default} if edges.matters(name, default) else {}

    def _take_vertex(self, node: _Element, *labels: str | None) -> None:
        vertex = self._edges.builder.declared(node.attributes["id"])
        if label := next(filter(None, labels), None):
            self._edges.builder.labels[vertex] = label
        typed = partial(value_of_type, declared=self._input_type)
        self._edges.describe_vertex(vertex, self._defaults["node"] | node.data, typed)

    def _take_edge(self, edge: _Element, own_key: str, graph_key: str) -> None:
        """Take an edge, whose direction is under one key of its own or another of its graph's."""
        default = (self._innermost("graph") or edge).attributes.get(graph_key, "mixed")
        word = edge.attributes.pop(own_key, default).strip().lower()
        if word not in _DIRECTED:
            raise InputError(f"an edge's direction cannot be {quoted(word)}")
        directed, ends = _DIRECTED[word], {edge.required("source"), edge.required("target")}
        if self._pending or not ends <= self._edges.builder.indices.keys():
            self._pending.append((edge, directed))
        else:
            self._add(edge, directed)

    def _add(self, edge: _Element, directed: bool | None) -> None:
        """An edge's values are its data, or else its other XML attributes, or else defaults."""
        edges, inline = self._edges, edge.attributes
        edges.place, edge_id = edge.line, inline.pop("id", None)
        tail, head = (edges.builder.declared(inline.pop(end)) for end in ("source", "target"))
        edges.add(tail, head, self._defaults["edge"] | inline | edge.data, directed, edge_id)


class GraphML(_XmlReader):
    name = "GraphML"

    def _is_foreign(self, namespace: str) -> bool:
        return self._within("data", "default") and namespace != self._open[-1].namespace

    def _take(self, element: _Element) -> None:
        tag, given, value = element.tag, element.attributes, element.value
        if tag in _DRAWN and value.strip():
            # yEd keeps the visible text deep in its drawing data.
            if owner := self._innermost(_DRAWN[tag]):
                owner.drawn.append(value.strip())
        elif element.holder:
            if value.strip() and "yworks.com" not in element.namespace:
                element.holder.foreign_text.append(value.strip())
        elif tag == "key":
            name = given.get("attr.name", key := element.required("id"))
            self._declare(key, name, given.get("attr.type"), given.get("for", "all"), element)
        elif tag == "data" and self._within("graph", "node", "edge"):
            name = self._names.get(key := element.required("key"), key)
            if self._open[-1].data.setdefault(name, value) != value:
                raise InputError(f"{quoted(name)} is given twice")
        elif tag == "node":
            self._take_vertex(element, *map(element.data.get, ("label", "name")), *element.drawn)
        elif tag == "edge":
            if element.drawn and not element.data.get("label", "").strip():
                element.data["label"] = "; ".join(element.drawn)
            # Graph Online, an editor, once wrote isDirect.
            key = "directed" if "directed" in given else "isDirect"
            self._take_edge(element, key, "edgedefault")


class Gexf(_XmlReader):
    name = "GEXF"

    def _is_foreign(self, namespace: str) -> bool:
        return namespace not in (self._open[0].namespace, "")

    def _take(self, element: _Element) -> None:
        tag, given = "" if element.holder else element.tag, element.attributes
        if tag not in ("", "graph") and not _TIMES.isdisjoint(given):
            self._edges.options.waive("times", MIXED_TIMES)
        if tag == "attribute":
            of, key = self._open[-1].attributes.get("class", "node").lower(), element.required("id")
            self._declare((of, key), given.get("title", key), given.get("type"), of, element)
        elif tag == "attvalue" and (owner := self._innermost("node", "edge")):
            # GEXF 1.0 has id where later versions have for.
            key = element.required("id" if "id" in given and "for" not in given else "for")
            name, value = self._names.get((owner.tag, key), key), element.required("value")
            if owner.data.setdefault(name, value) != value and self._edges.is_amount(name):
                raise InputError(f"the {owner.tag} has more than one value of {quoted(name)}")
        elif tag == "node":
            element.data = given | element.data
            self._take_vertex(element, given.get("label"))
        elif tag == "edge":
            self._take_edge(element, "type", "defaultedgetype")
