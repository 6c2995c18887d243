"""Two benchmark collections' own formats: TNTP's road networks and SNDlib's data networks."""

import re

import attrs

from distflow.formats.edges import DEFAULT_ATTRIBUTE, EdgeCollector
from distflow.formats.quantities import parse_count
from distflow.formats.text import Text, cut_off
from distflow.graph.network import Network
from distflow.support.amounts import parse_amount
from distflow.support.errors import InputError, quoted

_TAG = re.compile(r"<([^<>]*+)>([^~]*+)")
_USUAL_COLUMNS = "capacity length free_flow_time b power speed toll link_type"
_COUNTS = ("NUMBER OF NODES", "NUMBER OF LINKS", "FIRST THRU NODE")


def read_tntp(text: Text, edges: EdgeCollector) -> Network:
    builder, counts, columns = edges.builder, dict[str, int](), list[str]()
    comment, in_metadata, rows_are_closed = "", True, False
    for line in map(str.strip, edges.each(text.lines())):
        if line.startswith("~"):
            comment = line[1:]
        elif line and in_metadata:
            if (tag := _TAG.match(line)) is None:
                raise InputError(f"expected '<TAG> value' or <END OF METADATA>, not {quoted(line)}")
            name = " ".join(tag[1].upper().split())
            in_metadata = name != "END OF METADATA"
            if name in _COUNTS:
                counts[name] = parse_count(tag[2].strip(), f"<{name}>")
        elif line.strip("; \t"):
            fields, is_closed = _tntp_row(line.partition("~")[0], len(columns) + 2)
            if not columns:
                columns, rows_are_closed = _tntp_columns(comment, len(fields) - 2), is_closed
            if rows_are_closed and not is_closed:
                raise InputError("the row does not end with ';' as others do; it may be cut off")
            if len(fields) != len(columns) + 2:
                raise InputError(f"{len(fields)} fields, but the first row has {len(columns) + 2}")
            tail, head = (builder.vertex(str(parse_count(f.strip(), "a node"))) for f in fields[:2])
            edges.add(tail, head, dict(zip(columns, fields[2:], strict=True)), directed=True)
    rows, declared = len(builder.tails), counts.get("NUMBER OF LINKS", 0)
    if in_metadata:
        raise InputError("there is no <END OF METADATA>; the file may be cut off")
    if rows < declared:
        raise InputError(f"{declared} links are declared but {rows} follow; it may be cut off")
    # A row too many may be one that was pasted twice.
    edges.listing.is_rows = rows > declared > 0
    for name, found in [("NUMBER OF LINKS", rows), ("NUMBER OF NODES", len(builder.indices))]:
        if counts.get(name, found) != found:
            edges.notes.append(f"<{name}> is {counts[name]}, but the rows have {found}.")
    first_through = counts.get("FIRST THRU NODE", 0)
    zones = frozenset(at for name, at in builder.indices.items() if int(name) < first_through)
    if zones:
        edges.notes.append(f"{len(zones)} vertices are zones, which flow may not pass through.")
    return attrs.evolve(edges.finish("tntp"), zones=zones)


def _tntp_row(line: str, width: int) -> tuple[list[str], bool]:
    """A row's fields, and whether a semicolon closes it."""
    row, semicolon, rest = map(str.strip, line.partition(";"))
    # Between tabs a cell may be empty, and the later ones must not slide into its place.
    fields = row.split("\t") if "\t\t" in row and row.count("\t") == width - 1 else row.split()
    if len(fields) < 3 or rest.strip("; \t"):
        raise InputError(f"expected 'TAIL HEAD CAPACITY ... ;', not {quoted(line)}")
    return fields, bool(semicolon)


def _tntp_columns(comment: str, count: int) -> list[str]:
    """The columns after the ends: as the comment above names them, or else the usual ones."""
    header, usual = comment.replace(";", " "), _USUAL_COLUMNS.split()
    for names in (header.split("\t"), header.split()):
        names = [name.strip() for name in names if name.strip()][2:]
        names = ["capacity" if name.lower().startswith("capacity") else name for name in names]
        if len(set(names)) == len(names) == count and "capacity" in names:
            return names
    return [*usual, *map(str, range(len(usual) + 3, count + 3))][:count]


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


def read_sndlib(text: Text, edges: EdgeCollector) -> Network:
    sections, depth = list[str](), 0
    for line in edges.each(text.lines()):
        if not (line := line.partition("#")[0].strip()):
            continue
        if line.startswith("?"):
            if (kind := re.search(r"type: *+(\w++)", line)) and kind[1].lower() != "network":
                raise InputError(f"this SNDlib file is of type {quoted(kind[1])}, not a network")
        elif not depth:
            if (opening := _SECTION.fullmatch(line)) is None:
                raise InputError(f"expected a section such as 'NODES (', not {quoted(line)}")
            if opening[1].upper() == "LINKS" and "LINKS" in sections:
                raise InputError("a second LINKS section; keep one network in a file")
            sections.append(opening[1].upper())
            depth = 0 if opening[2] else 1
        elif sections[-1] not in ("NODES", "LINKS") or line == ")":
            if (depth := depth + line.count("(") - line.count(")")) < 0:
                raise InputError("a ')' closes nothing")
        elif sections[-1] == "LINKS":
            _add_link(line, edges)
        elif node := _NODE.fullmatch(line):
            edges.builder.declare(node[1])
        else:
            raise InputError(f"expected 'ID ( LONGITUDE LATITUDE )', not {quoted(line)}")
    if depth:
        raise cut_off(text, f"the section {quoted(sections[-1])} is left open")
    if "LINKS" not in sections:
        raise cut_off(text, "there is no LINKS section")
    return edges.finish("sndlib")


def _add_link(line: str, edges: EdgeCollector) -> None:
    if (link := _LINK.fullmatch(line)) is None or len(link[4].split()) % 2:
        raise InputError(f"expected {_LINK_FORM}, not {quoted(line)}")
    installed, *costs = link[3].split()
    attributes = dict(zip(_COSTS, costs, strict=True))
    # Most instances are design problems, in which 0 means that nothing is built yet.
    if parse_amount(installed):
        attributes[_INSTALLED if edges.is_capacity(_INSTALLED) else DEFAULT_ATTRIBUTE] = installed
    if edges.options.weight in (_INSTALLED, DEFAULT_ATTRIBUTE):
        attributes[edges.options.weight] = installed
    if modules := link[4].split()[::2]:
        # A module that is no number is a fault only if the modules are asked for.
        is_wanted = edges.is_amount(_MODULE)
        attributes[_MODULE] = max(modules, key=parse_amount) if is_wanted else modules[0]
    tail, head = map(edges.builder.declared, link.group(1, 2))
    edges.add(tail, head, attributes, directed=False, edge_id=line.partition("(")[0].strip())
