"""Which format a file is in, and reading it with that format's reader.

The evidence is weighed in this order: an opening that only one format has, a square of numbers
that can only be a matrix, a table's header, the first sign of a format near the top, the extension,
and whether the numbers add up as METIS. Whatever is left is a table.
"""

import re
from pathlib import PurePath

import attrs

from distflow.formats.advice import read_with_advice
from distflow.formats.dimacs import read_dimacs
from distflow.formats.dot import COMMENT_OR_SPACE as _GAP
from distflow.formats.dot import read_dot
from distflow.formats.edges import Reader, read_with
from distflow.formats.key_value import EDGE_LINE, read_gml, read_networkx_edge_list, read_node_link
from distflow.formats.matrix import is_matrix, read_matrix
from distflow.formats.numbered import read_matrix_market, read_metis, read_pajek
from distflow.formats.read_options import TABLE_ONLY, ReadOptions, ambiguous
from distflow.formats.table import has_known_header, read_table
from distflow.formats.text import CutOffError, Text
from distflow.formats.tntp_sndlib import read_sndlib, read_tntp
from distflow.formats.xml_graphs import Gexf, GraphML
from distflow.graph.network import Network
from distflow.support.errors import InputError, unknown

_EXTENSIONS = {
    **dict.fromkeys([".max", ".dmf", ".dmx", ".inp", ".dimacs"], "dimacs"),
    **{f".{name}": name for name in ("graphml", "gexf", "gml", "tntp", "json")},
    ".xml": "graphml",
}
#: Edge lists bear these too, so without the format's first line the user must say which it is.
_WEAK_EXTENSIONS = {".mtx": "matrix-market", ".dot": "dot", ".gv": "dot", ".paj": "pajek"}
_METIS_EXTENSIONS = (".graph", ".metis")

_DOT_NAME = r'(?:[\w.]++|"(?:[^"\\\n]++|\\.)*+")'
# These are matched at the very start, where they leave no doubt.
_OPENINGS = {
    "matrix-market": r"\s*+%++[ \t]*+MatrixMarket[ \t]++matrix",
    "dot": rf"{_GAP}(?:strict\b{_GAP})?(?:di)?graph\b{_GAP}(?:{_DOT_NAME}{_GAP})?\{{"
    rf"|{_GAP}(?:strict\s++)?digraph(?:\s++{_DOT_NAME})?\s*+\Z",
    "gexf": r"(?:\s++|<\?[^>]*+>|<!--(?:[^-]++|-(?!->))*+-->|<!DOCTYPE[^>]*+>)*+"
    r"<(?:\w++:)?gexf[\s>]|(?:\s++|<\?[^>]*+>)*+<!DOCTYPE\s++gexf",
    "graphml": r"\s*+<(?:\?xml|!|(?:\w+:)?graphml)",
    "pajek": r"(?:\s++|%.*+)*+\*vertices[ \t]++\d",
    "sndlib": r"\s*+\?SNDlib",
}
# A sign anywhere near the top counts, so a broken file is never taken for an edge list.
_SIGNS = {
    "networkx-edge-list": rf"\A(?:# .*+\n)*+{EDGE_LINE}",
    "graphml": r"<(?:node|edge) [^<>]*+>",
    "node-link-json": r'\A\s*+(?:\{|\[\s*+[\[{\]])|"(?:nodes|links|edges)"\s*+:',
    "tntp": r"^[ \t]*+(?:<(?:NUMBER OF|FIRST THRU|END OF META)|~)",
    "gml": r"^[ \t]*+(?:graph|node|edge)\s*+\[|\A\s*+Creator \"",
    "dimacs": r"^[ \t]*+(?:p[ \t]++[a-z]++[ \t]++\d++[ \t]++\d|n[ \t]++\d++[ \t]++[st][ \t]*+$"
    r"|a(?:[ \t]++\d++){2}[ \t]++\S++[ \t]*+$)|\A(?:c(?:[ \t].*+)?\n?|\n)++\Z"
    # With no 'p' line, an 'e' may be a vertex's name, unless every line starts so.
    r"|\A(?:c(?:[ \t].*+)?\n|\n)*+(?:e(?:[ \t]++\d++){2}[ \t]*+(?:\n++|\Z)){3,}+[e \t\d]*+\Z",
    "matrix-market": r"^%%?MatrixMarket",
    "dot": rf"^[ \t]*+(?:{_DOT_NAME}[ \t]*+-[->][ \t]*+{_DOT_NAME}[ \t]*+(?:\[\w++ ?=|;[ \t]*+$)"
    rf"|(?:strict[ \t]++)?(?:di|sub)graph[ \t]*+{_DOT_NAME}?[ \t]*+\{{)",
    "pajek": r"^[ \t]*+\*(?:vertices[ \t]++\d"
    r"|(?:(?:arcs|edges)(?:list)?|matrix)[ \t]*+(?::|\d*+$))",
    "sndlib": r"^[ \t]*+(?:\?SNDlib|(?:NODES|LINKS|DEMANDS)[ \t]*+\([ \t]*+$"
    r"|[^\s#]++ \( \S++ \S++ \)(?: [\d.]++){4} \()",
}
_METIS_COUNTS = re.compile(r"(?:\s++|%.*+)*+[0-9]++(?:[ \t]++[0-9]++){1,3}[ \t]*+$", re.MULTILINE)


def detect_format(text: Text, file_name: str, options: ReadOptions) -> str:
    if text.is_workbook:
        return "xlsx"
    if options.lines is not None:
        # Some signs count only on the first line.
        text = Text(text.data.lstrip(b"\n"))
    for name, pattern in _OPENINGS.items():
        if re.match(pattern, text.top, re.IGNORECASE):
            return name
    if is_matrix(text, options):
        return "matrix"
    if has_known_header(text):
        return "csv"
    found = [
        (sign.start(), name)
        for name, pattern in _SIGNS.items()
        if (sign := re.search(pattern, text.top, re.MULTILINE | re.IGNORECASE))
    ]
    if found:
        return min(found)[1]
    extension = PurePath(file_name.lower().removesuffix(".gz")).suffix
    if extension in _EXTENSIONS:
        return _EXTENSIONS[extension]
    if extension in _WEAK_EXTENSIONS:
        cause = f"line 1: this is not how a {extension} file begins"
        raise _table_or(_WEAK_EXTENSIONS[extension], cause)
    if _METIS_COUNTS.match(text.content):
        return _metis_or_table(text, is_named_metis=extension in _METIS_EXTENSIONS)
    return "csv"


def _metis_or_table(text: Text, is_named_metis: bool) -> str:
    """METIS has no sign of its own, but other numbers seldom list every edge from both ends."""
    try:
        read_with(read_metis, text, ReadOptions())
        fault = None
    except InputError as error:
        fault = error
    is_sound_so_far = fault is None or isinstance(fault, CutOffError)
    if not is_sound_so_far and not is_named_metis:
        return "csv"
    rows = (line.partition("#")[0].split() for _, line in text.lines())
    first_width, *later = (len(row) for row in rows if row and not row[0].startswith("%"))
    is_rectangular, may_have_count_line = {*later} <= {first_width}, {*later} in ({2}, {3})
    if is_sound_so_far and (is_named_metis or not is_rectangular):
        return "metis"
    if fault is None:
        raise _table_or("metis", "line 1: this may be the counts of a METIS graph, or an edge")
    if is_named_metis and (is_rectangular or may_have_count_line):
        raise _table_or("metis", f"this is not valid METIS ({fault})")
    return "metis" if is_named_metis else "csv"


def _table_or(other: str, cause: str) -> InputError:
    return ambiguous(cause, f"--format {other} reads the file as that", "--format csv as a table")


READERS: dict[str, Reader] = {
    "dimacs": read_dimacs,
    "graphml": lambda text, edges: GraphML(edges).read(text),
    "gml": read_gml,
    "node-link-json": read_node_link,
    "tntp": read_tntp,
    "csv": read_table,
    "matrix": read_matrix,
    "networkx-edge-list": read_networkx_edge_list,
    "matrix-market": read_matrix_market,
    "dot": read_dot,
    "pajek": read_pajek,
    "gexf": lambda text, edges: Gexf(edges).read(text),
    "metis": read_metis,
    "sndlib": read_sndlib,
}
_ALIASES = {
    **dict.fromkeys(["json", "node-link"], "node-link-json"),
    **dict.fromkeys(["tsv", "edgelist", "edge-list"], "csv"),
    "mtx": "matrix-market",
    "gv": "dot",
}
#: The formats that are rows of cells.
_GRIDS = ("csv", "matrix", "xlsx")
_WITH_VERTEX_ATTRIBUTES = ("graphml", "gml", "node-link-json", "gexf", "dot")


def read_network(text: Text, file_name: str, options: ReadOptions) -> Network:
    text = attrs.evolve(text, encoding=options.encoding)
    if options.lines is not None and not text.is_workbook:
        text = text.part(options.lines)
    chosen = options.format.lower() if options.format else detect_format(text, file_name, options)
    chosen = _ALIASES.get(chosen, chosen)
    if chosen not in (*READERS, "xlsx"):
        raise unknown("format", chosen, (*READERS, "xlsx"))
    for key in TABLE_ONLY:
        if chosen not in _GRIDS and getattr(options, key) is not None:
            raise InputError(f"{key} applies to tables, but this file was read as {chosen}")
    if options.input is not None and chosen not in _WITH_VERTEX_ATTRIBUTES:
        raise InputError(
            f"input names an attribute of vertices, but this file was read as {chosen}, which has "
            "none; give --inputs V=X, or a scenario's [network.inputs]"
        )
    if not text.is_workbook and options.sheet is not None:
        raise InputError(f"sheet applies to workbooks, but this file was read as {chosen}")
    if text.is_workbook and chosen in _GRIDS:
        from distflow.formats.workbook import read_workbook  # Late: openpyxl is slow to import.

        return read_workbook(text, options)
    if text.is_workbook or chosen == "xlsx":
        raise InputError(f"this is {'a workbook' if text.is_workbook else 'text'}, not {chosen}")
    read = read_with_advice if chosen in _GRIDS else read_with
    return read(READERS[chosen], text, options)
