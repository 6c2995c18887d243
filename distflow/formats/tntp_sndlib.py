"""Two benchmark collections' own formats: TNTP's road networks and SNDlib's data networks."""

import re

import attrs

from distflow.formats.edges import DEFAULT_ATTRIBUTE, EdgeCollector, parse_count
from distflow.formats.read_options import ReadOptions
from distflow.formats.text import Text, cut_off
from distflow.graph.network import Network
from distflow.support.amounts import parse_amount
from distflow.support.errors import InputError, quoted

_TAG = re.compile(r"<([^<>]*+)>([^~]*+)")
_USUAL_COLUMNS = (
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "speed",
    "toll",
    "link_type",
)
_COUNTS = ("NUMBER OF NODES", "NUMBER OF LINKS", "FIRST THRU NODE")


def read_tntp(text: Text, options: ReadOptions) -> Network:
    edges = EdgeCollector(options)
    reader = _Tntp(edges)
    edges.feed(text, reader.take)
    return reader.finish()


class _Tntp:
    def __init__(self, edges: EdgeCollector) -> None:
        self._edges, self._in_metadata = edges, True
        self._undirected = edges.is_undirected(True, otherwise_directed=True)
        self._counts: dict[str, int] = {}
        self._comment = ""
        self._columns: list[str] = []
        self._rows_are_closed = False

    def take(self, line: str) -> None:
        line = line.strip()
        if line.startswith("~"):
            self._comment = line[1:]
        elif line and self._in_metadata:
            self._tag(line)
        elif line.strip("; \t"):
            self._row(line.partition("~")[0])

    def _tag(self, line: str) -> None:
        tag = _TAG.match(line)
        if tag is None:
            raise InputError(f"expected '<TAG> value' or <END OF METADATA>, not {quoted(line)}")
        name = " ".join(tag[1].upper().split())
        self._in_metadata = name != "END OF METADATA"
        if name in _COUNTS:
            self._counts[name] = parse_count(tag[2].strip(), f"<{name}>")

    def _row(self, line: str) -> None:
        row, semicolon, rest = line.partition(";")
        # Between tabs a cell may be empty, and the later ones must not slide into its place.
        gapped = "\t\t" in row.strip() and len(row.strip().split("\t")) == len(self._columns) + 2
        fields = row.strip().split("\t") if gapped else row.split()
        if len(fields) < 3 or rest.strip("; \t"):
            raise InputError(f"expected 'TAIL HEAD CAPACITY ... ;', not {quoted(line)}")
        if not self._columns:
            self._columns, self._rows_are_closed = self._names(len(fields) - 2), bool(semicolon)
        if self._rows_are_closed and not semicolon:
            raise InputError("the row does not end with ';' as the others do; it may be cut off")
        if len(fields) != len(self._columns) + 2:
            raise InputError(
                f"{len(fields)} fields, but the first row has {len(self._columns) + 2}"
            )
        edges = self._edges
        tail, head = (
            edges.builder.vertex(str(parse_count(f.strip(), "a node"))) for f in fields[:2]
        )
        attributes = dict(zip(self._columns, fields[2:], strict=True))
        edges.add_with(tail, head, attributes, self._undirected)

    def _names(self, count: int) -> list[str]:
        """The columns after the ends: as the comment above names them, or else the usual ones."""
        header = self._comment.replace(";", " ")
        for names in (header.split("\t"), header.split()):
            names = [name.strip() for name in names if name.strip()][2:]
            names = ["capacity" if name.lower().startswith("capacity") else name for name in names]
            if len(set(names)) == len(names) == count and "capacity" in names:
                return names
        return [*_USUAL_COLUMNS, *map(str, range(len(_USUAL_COLUMNS) + 3, count + 3))][:count]

    def finish(self) -> Network:
        edges, builder = self._edges, self._edges.builder
        rows, declared = len(builder.tails), self._counts.get("NUMBER OF LINKS", 0)
        if self._in_metadata:
            raise InputError("there is no <END OF METADATA>; the file may be cut off")
        if rows < declared:
            raise InputError(f"{declared} links are declared but {rows} follow; it may be cut off")
        for tag, found in [("NUMBER OF LINKS", rows), ("NUMBER OF NODES", len(builder.indices))]:
            if self._counts.get(tag, found) != found:
                edges.notes.append(f"<{tag}> is {self._counts[tag]}, but the rows have {found}.")
        first_through = self._counts.get("FIRST THRU NODE", 0)
        zones = frozenset(i for name, i in builder.indices.items() if int(name) < first_through)
        if zones:
            edges.notes.append(f"{len(zones)} vertices are zones, which flow may not pass through.")
        return attrs.evolve(edges.finish("tntp"), zones=zones)


_NAME = r"[^\s()]++"
_SECTION = re.compile(r"([A-Za-z_]++)\s*+\(\s*+(\))?")
_NODE = re.compile(rf"({_NAME})(?:\s*+\([^()]*+\))?")
_LINK = re.compile(
    rf"{_NAME}\s*+\(\s*+({_NAME})\s++({_NAME})\s*+\)((?:\s*+{_NAME}){{4}})\s*+\(([^()]*+)\)"
)
_LINK_FORM = "'ID ( SOURCE TARGET ) CAPACITY COST ROUTING_COST SETUP_COST ( MODULES )'"
_INSTALLED = "pre_installed_capacity"
_MODULE = "largest_module"
_COSTS = ("pre_installed_capacity_cost", "routing_cost", "setup_cost")


def read_sndlib(text: Text, options: ReadOptions) -> Network:
    reader = _Sndlib(EdgeCollector(options))
    reader.edges.feed(text, reader.take)
    if reader.depth:
        raise cut_off(text, f"the section {quoted(reader.section)} is left open")
    if not reader.has_links:
        raise cut_off(text, "there is no LINKS section")
    return reader.edges.finish("sndlib")


class _Sndlib:
    def __init__(self, edges: EdgeCollector) -> None:
        self.edges, self._undirected = edges, edges.is_undirected(False, otherwise_directed=False)
        self.section, self.depth, self.has_links = "", 0, False
        self._capacity = _INSTALLED if edges.is_capacity(_INSTALLED) else DEFAULT_ATTRIBUTE

    def take(self, line: str) -> None:
        line = line.partition("#")[0].strip()
        if line.startswith("?"):
            if (kind := re.search(r"type: *+(\w++)", line)) and kind[1].lower() != "network":
                raise InputError(f"this SNDlib file is of type {quoted(kind[1])}, not a network")
        elif not line:
            return
        elif not self.depth:
            self._open(line)
        elif self.section not in ("NODES", "LINKS") or line == ")":
            self.depth += line.count("(") - line.count(")")
            if self.depth < 0:
                raise InputError("a ')' closes nothing")
        elif self.section == "LINKS":
            self._take_link(line)
        elif node := _NODE.fullmatch(line):
            self.edges.builder.declare(node[1])
        else:
            raise InputError(f"expected 'ID ( LONGITUDE LATITUDE )', not {quoted(line)}")

    def _open(self, line: str) -> None:
        opening = _SECTION.fullmatch(line)
        if opening is None:
            raise InputError(f"expected an SNDlib section such as 'NODES (', not {quoted(line)}")
        self.section, self.depth = opening[1].upper(), 0 if opening[2] else 1
        if self.section == "LINKS":
            if self.has_links:
                raise InputError("a second LINKS section; keep one network in a file")
            self.has_links = True

    def _take_link(self, line: str) -> None:
        link, edges = _LINK.fullmatch(line), self.edges
        if link is None or len(link[4].split()) % 2:
            raise InputError(f"expected {_LINK_FORM}, not {quoted(line)}")
        installed, *costs = link[3].split()
        attributes = dict(zip(_COSTS, costs, strict=True))
        # Most instances are design problems, in which 0 means that nothing is built yet.
        if parse_amount(installed):
            attributes[self._capacity] = installed
        if edges.options.weight in (_INSTALLED, DEFAULT_ATTRIBUTE):
            attributes[edges.options.weight] = installed
        if modules := link[4].split()[::2]:
            # A module that is no number is a fault only if the modules are asked for.
            is_wanted = edges.matters(_MODULE)
            attributes[_MODULE] = max(modules, key=parse_amount) if is_wanted else modules[0]
        tail, head = map(edges.builder.declared, link.group(1, 2))
        edges.add_with(tail, head, attributes, self._undirected)
