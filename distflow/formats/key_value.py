"""Formats of keys and values: GML, node-link JSON, and networkx's edge lists with dicts.

networkx's GML reader refuses parallel edges and repeated labels, and rounds to floats.
"""

import ast
import html
import json
import re
import warnings
from collections.abc import Iterator
from typing import Any, TypeAlias

from distflow.formats.edges import EdgeCollector
from distflow.formats.rows import endpoint_columns, stated_direction
from distflow.formats.text import Text, check_depth
from distflow.formats.vertex_values import value_in
from distflow.graph.network import Network
from distflow.support.errors import InputError, quoted

#: Key, value and line. A value is text, or a list of entries.
Entry: TypeAlias = tuple[str, "str | list[Entry]", int]

_TOKEN = re.compile(r'#[^\n]*+|"[^"]*+"?|[\[\]]|[^\s\[\]"]++')
_KEY = re.compile(r"[^\W\d]\w*")
# Whole references only: left to itself, html.unescape would change "AT&notable" too.
_REFERENCE = re.compile(r"&(?:#[0-9]{1,7}|#x[0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,30});")


class _Bare(str):
    """A value that had no quotes, such as a number. It keeps every digit as it was written."""

    __slots__ = ()


def _typed(value: object) -> object:
    if isinstance(value, list):
        return tuple(map(_typed, value))
    return value_in(value) if isinstance(value, _Bare) else value


def read_gml(text: Text, edges: EdgeCollector) -> Network:
    graphs = [value for key, value, _ in _parse(text.content) if key == "graph"]
    if len(graphs) != 1 or isinstance(graphs[0], str):
        raise InputError(f"expected one 'graph [ ... ]', but there are {len(graphs)}")
    entries, builder, edges.directed_by_custom = graphs[0], edges.builder, False
    directed = _direction(entries)
    for node in edges.each(_records(entries, "node")):
        fields = _fields(node, edges)
        edges.describe_vertex(len(builder.indices), fields, _typed)
        label = fields.get("label", fields.get("name"))
        builder.declare(_take(fields, "id"), None if label is None else str(label))
    for edge in edges.each(_records(entries, "edge")):
        fields = _fields(edge, edges)
        tail, head = (builder.declared(_take(fields, end)) for end in ("source", "target"))
        edges.add(tail, head, fields, directed)
    return edges.finish("gml")


def _direction(entries: list[Entry]) -> bool | None:
    """What a graph says of its own direction."""
    values = [value for key, value, _ in entries if key.lower() == "directed"]
    if values not in ([], ["0"], ["1"]):
        raise InputError("directed must be 0 or 1, and be given once")
    return values[0] == "1" if values else None


def _records(entries: list[Entry], wanted: str) -> Iterator[tuple[int, list[Entry]]]:
    for key, value, line in entries:
        if key.lower() == wanted:
            if isinstance(value, str):
                raise InputError(f"line {line}: expected '{wanted} [ ... ]'")
            yield line, value


def _fields(entries: list[Entry], edges: EdgeCollector) -> dict[str, str]:
    fields: dict[str, str] = {}
    for key, value, _ in entries:
        if key in ("node", "edge"):
            raise InputError(f"this holds another {key}; a ']' may be missing")
        matters = key in ("id", "source", "target", edges.options.input) or edges.is_amount(key)
        if matters and (key in fields or not isinstance(value, str)):
            raise InputError(f"{key} must have one plain value")
        if isinstance(value, str):
            fields.setdefault(key, value)
    return fields


def _take(fields: dict[str, str], key: str) -> str:
    if key not in fields:
        raise InputError(f"there is no {key}")
    return str(fields.pop(key))


def _parse(content: str) -> list[Entry]:
    open_lists: list[list[Entry]] = [[]]
    key, line, position = None, 1, 0
    for match in _TOKEN.finditer(content):
        token = match[0]
        line, position = line + content.count("\n", position, match.start()), match.start()
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None:
            if not _KEY.fullmatch(token):
                raise InputError(f"line {line}: expected a GML key, not {quoted(token)}")
            key = token
        elif token == "[":
            check_depth(len(open_lists), f"line {line}: lists")
            inner: list[Entry] = []
            open_lists[-1].append((key, inner, line))
            open_lists.append(inner)
            key = None
        else:
            open_lists[-1].append((key, _value(token, key, line), line))
            key = None
    if key is not None or len(open_lists) > 1:
        raise InputError(f"line {line}: a list or a key is left open; the file may be cut off")
    return open_lists[0]


def _value(token: str, key: str, line: int) -> str:
    if token == "]":
        raise InputError(f"line {line}: {quoted(key)} has no value")
    if token[0] != '"':
        return _Bare(token)
    if len(token) == 1 or token[-1] != '"':
        raise InputError(f"line {line}: a string is left open; the file may be cut off")
    return _REFERENCE.sub(lambda reference: html.unescape(reference[0]), token[1:-1])


_Objects: TypeAlias = list[dict[str, Any]]
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]')


def read_node_link(text: Text, edges: EdgeCollector) -> Network:
    parsed = _parse_json(text.content)
    # A bare list of edges is read as a table is: its arcs are directed, and name the vertices.
    is_list = edges.directed_by_custom = isinstance(parsed, list)
    document = {"nodes": [], "edges": parsed} if is_list else parsed
    keys = [key for key in ("edges", "links") if isinstance(document, dict) and key in document]
    if len(keys) != 1 or "nodes" not in document:
        raise InputError("expected a JSON object with 'nodes', and one of 'edges' and 'links'")
    directed = _direction_of_document(document)
    links, nodes = _objects(document, keys[0]), _objects(document, "nodes")
    end_keys = _end_keys(links[0] if links else {})
    if not is_list and end_keys[0].lower().startswith("from"):
        edges.direction_doubt = f"{keys[0]}[0]: {quoted(end_keys[0])} hints at one-way edges"
    ids = _declare_nodes(nodes, _go_by_name(links, end_keys, nodes, edges), edges)
    index_of = edges.builder.vertex if is_list else edges.builder.declared
    edges.listing.is_rows = document.get("multigraph") is not True
    for edge in edges.each((f"{keys[0]}[{at}]", link) for at, link in enumerate(links)):
        ends = (_name(edge, end) for end in end_keys)
        tail, head = (index_of(ids.get(end, end)) for end in ends)
        del edge[end_keys[0]], edge[end_keys[1]]
        edges.add(tail, head, _flattened(edge), directed)
    return edges.finish("node-link-json")


def _direction_of_document(document: dict[str, Any]) -> bool | None:
    """What the document, or else an object in it such as `graph`, says of its direction."""
    for holder in (document, *(each for each in document.values() if isinstance(each, dict))):
        for key, value in holder.items():
            if re.fullmatch("(?i)(is_?)?directed", key):
                if not isinstance(value, bool | None):
                    raise InputError(f"{key} must be true or false, not {quoted(value)}")
                return value
            if value == "directed" and re.search("(?i)type|default", key):
                return True
    return None


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """Libraries for drawing keep a user's own attributes one level down."""
    for key in ("data", "attributes", "properties"):
        if isinstance(record.get(key), dict):
            record = record.pop(key) | record
    return record


def _end_keys(edge: dict[str, Any]) -> list[str]:
    """The keys of an edge's ends, which may have any of the names that a table's columns may."""
    keys = list(edge)
    tails, heads = endpoint_columns(keys)
    is_clear = len(tails) == len(heads) == 1
    return [keys[at] for at in tails + heads] if is_clear else ["source", "target"]


def _declare_nodes(nodes: _Objects, by_name: bool, edges: EdgeCollector) -> dict[str, str]:
    """Declare the vertices. If the links go by name, return the id for each name."""
    has_ids = any("id" in node for node in nodes)
    id_key = "id" if has_ids else "name" if by_name else None
    ids: dict[str, str] = {}
    for place, node in enumerate(edges.each((f"nodes[{at}]", n) for at, n in enumerate(nodes))):
        label = node.get("label", node.get("name"))
        name = _name(node, id_key) if id_key else str(place)
        edges.builder.declare(name, str(label) if isinstance(label, str) else None)
        edges.describe_vertex(place, _flattened(node), _typed)
        if by_name and ids.setdefault(_name(node, "name"), name) != name:
            raise InputError(f"links go by name, but two nodes are named {quoted(node['name'])}")
    return ids


def _go_by_name(links: _Objects, keys: list[str], nodes: _Objects, edges: EdgeCollector) -> bool:
    """Whether links go by `name`, and not by id or, as in D3's older files, by place."""
    try:
        names = [_name(node, "name") for node in nodes]
        ends = {_name(link, end) for link in links for end in keys}
    except InputError:
        return False
    if any("id" in node for node in nodes):
        return ends <= {*names} and not ends <= {str(node.get("id")) for node in nodes}
    places = {str(place): name for place, name in enumerate(names)}
    if not ends <= places.keys():
        # Whichever fits better, so that an error names the link that is at fault.
        return len(ends - {*names}) < len(ends - places.keys())
    if not ends <= {*names} or all(places[end] == end for end in ends):
        return False
    cause = "the links fit both the nodes' names and their places in the list"
    return edges.options.assumes("by-name", cause)


def _parse_json(content: str) -> Any:
    depth = 0
    for match in _STRING_OR_BRACKET.finditer(content):
        depth += (match[0] in "[{") - (match[0] in "]}")
        check_depth(depth, "lists or objects")
    numbers: dict[str, Any] = dict.fromkeys(["parse_int", "parse_float", "parse_constant"], _Bare)
    try:
        return json.loads(content, object_pairs_hook=_unique, **numbers)
    except json.JSONDecodeError as error:
        at_end = error.pos >= len(content.rstrip()) or error.msg.startswith("Unterminated")
        there = "the file may be cut off" if at_end else f"found {content[error.pos :][:12]!r}"
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}; {there}") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise InputError(f"an object has the key {quoted(key)} twice")
        members[key] = value
    return members


def _objects(document: dict[str, Any], key: str) -> _Objects:
    found = document[key]
    if not isinstance(found, list) or not all(isinstance(each, dict) for each in found):
        raise InputError(f"{key} must be a list of objects")
    return found


def _name(record: dict[str, Any], key: str) -> str:
    value = record.get(key)
    # networkx writes a tuple, such as a grid's node, as a list.
    if isinstance(value, list) and all(isinstance(part, str) for part in value):
        return f"({', '.join(value)})"
    if not isinstance(value, str):
        raise InputError(f"{key} must be a string or a number, not {quoted(value)}")
    return str(value)


_END_NAMES = (
    r"([^\s,;]++)[ \t]++([^\s,;]++)[ \t]++",
    # A grid's nodes are tuples, which hold the delimiter.
    r"(\([^()\n]*+\))[ \t,;|:]++(\([^()\n]*+\))[ \t,;|:]++",
    *(rf"([^{mark}\n{{]++)[{mark}]([^{mark}\n{{]++)[{mark}] *+" for mark in "\t,;|:"),
)
EDGE_LINE = rf"(?:{'|'.join(_END_NAMES)})(\{{.*\}})[ \t]*+$"
_EDGE = re.compile(EDGE_LINE)
#: Types whose `repr` is the type's name around a number.
_WRAPPER = re.compile(r"u?int\d*|float\d*|(?:long)?double|u?longlong|str_|Decimal|Fraction")


def read_networkx_edge_list(text: Text, edges: EdgeCollector) -> Network:
    directed, edges.listing.is_rows = stated_direction(text, edges), True
    # Python's parser warns of odd literals on standard error.
    with warnings.catch_warnings(action="ignore"):
        for line in edges.each(text.lines()):
            if not line.strip() or line.startswith("# "):
                continue
            match = _EDGE.match(line)
            parts = [part.strip() for part in match.groups() if part] if match else [""]
            if not all(parts) or (attributes := _attributes(parts[-1])) is None:
                raise InputError(f"expected two names and a dict of plain values: {quoted(line)}")
            tail, head = map(edges.builder.vertex, parts[:2])
            edges.add(tail, head, attributes, directed)
    return edges.finish("networkx-edge-list")


def _attributes(written: str) -> dict[str, object] | None:
    """A dict's items, from its syntax alone: nothing is evaluated."""
    try:
        tree, source = ast.parse(written, mode="eval").body, written.encode()
        if not isinstance(tree, ast.Dict):
            return None
        pairs = [(key, value) for key, value in zip(tree.keys, tree.values, strict=True) if key]
        items = {str(_plain(key, source)): _plain(value, source) for key, value in pairs}
    except (ValueError, SyntaxError, MemoryError, RecursionError):
        return None
    return items if len(pairs) == len(tree.keys) else None


def _plain(node: ast.expr, source: bytes) -> object:
    """A constant's value. A float keeps its digits, and anything else stays the text that it is."""
    if isinstance(node, ast.Constant) and not isinstance(node.value, float):
        return node.value
    if isinstance(node, ast.Call) and not node.keywords:
        called = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
        if _WRAPPER.fullmatch(called) and len(node.args) == 1:
            return _plain(node.args[0], source)
        if called == "Fraction":
            return "/".join(str(_plain(part, source)) for part in node.args)
    written = source[node.col_offset : node.end_col_offset].decode()
    return written.replace("_", "") if isinstance(node, ast.Constant) else written
