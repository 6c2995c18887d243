"""A flow and its cut, in files for other tools."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import IO
from xml.sax.saxutils import escape, quoteattr

from distflow.formats.xml_graphs import TERMINAL_KEYS
from distflow.graph.network import Network, NumberedNames
from distflow.maxflow.protocols.flow import FlowProtocol
from distflow.running.result import Result
from distflow.support.amounts import Amount, Exact, format_amount
from distflow.support.errors import InputError
from distflow.support.files import printable, spell_out, write_csv, writing

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class _Answer:
    def __init__(self, network: Network, result: Result) -> None:
        if result.flow is None or result.cut is None or result.value is None:
            raise InputError("the run has no flow to write")
        self.network, self.value, self._flow = network, result.value, result.flow
        self._cut_arcs = set(result.cut.arcs)
        self.sink_side = {result.name_of(vertex) for vertex in result.cut.sink_side}

    def arcs(self) -> Iterator[tuple[int, int, Amount, Exact, bool, bool]]:
        """Tail, head, capacity, flow, whether it is in the cut, and whether it is directed."""
        network = self.network
        closed = network.closed_zones
        for place, arc in enumerate(self._flow):
            ends = network.tails[place], network.heads[place]
            yield (
                *ends,
                # Other formats have no zones, and would open a way round the cut.
                0 if closed.intersection(ends) else arc.capacity,
                arc.flow,
                place in self._cut_arcs,
                not network.undirected[place],
            )


def _truth(value: bool) -> str:
    return "true" if value else "false"


def _write_csv(stream: IO[str], answer: _Answer) -> None:
    names = answer.network.names
    rows = (
        (names[tail], names[head], *map(format_amount, (capacity, flow)), *map(_truth, marks))
        for tail, head, capacity, flow, *marks in answer.arcs()
    )
    write_csv(stream, chain([("from", "to", "capacity", "flow", "in_cut", "directed")], rows))


def _write_graphml(stream: IO[str], answer: _Answer) -> None:
    network = answer.network
    names = [spell_out(name, _NOT_IN_XML) for name in network.names]
    if len(set(names)) < len(names):
        raise InputError("two vertices differ only in characters that XML cannot hold")
    number = _xml_type([answer.value, *(amount for arc in answer.arcs() for amount in arc[2:4])])
    keys = [
        ("graph", "flow_value", number),
        *(("graph", key, "string") for key in TERMINAL_KEYS.values()),
    ]
    keys += [("node", "label", "string"), ("node", "sink_side", "boolean")]
    keys += [("edge", "capacity", number), ("edge", "flow", number), ("edge", "in_cut", "boolean")]

    def data(**values: str | None) -> str:
        texts = {
            key: spell_out(text, _NOT_IN_XML) for key, text in values.items() if text is not None
        }
        return "".join(
            f'<data key="{key}">{escape(text, {chr(13): "&#13;"})}</data>'
            for key, text in texts.items()
        )

    def amount(value: Amount) -> str:
        return "INF" if value == math.inf else format_amount(value)

    directed_by_default = not all(network.undirected)
    stream.write('<?xml version="1.0" encoding="UTF-8"?>\n')
    stream.write('<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
    for owner, key, kind in keys:
        stream.write(f'  <key id="{key}" for="{owner}" attr.name="{key}" attr.type="{kind}"/>\n')
    stream.write(f'  <graph edgedefault="{"" if directed_by_default else "un"}directed">\n')
    terminals = {key: names[getattr(network, role)] for role, key in TERMINAL_KEYS.items()}
    stream.write(f"    {data(flow_value=amount(answer.value), **terminals)}\n")
    for index, name in enumerate(names):
        side = _truth(network.names[index] in answer.sink_side)
        content = data(label=network.labels.get(index), sink_side=side)
        stream.write(f"    <node id={quoteattr(name)}>{content}</node>\n")
    for tail, head, capacity, flow, in_cut, directed in answer.arcs():
        ends = f"source={quoteattr(names[tail])} target={quoteattr(names[head])}"
        ends += ' directed="false"' * (directed_by_default and not directed)
        content = data(capacity=amount(capacity), flow=amount(flow), in_cut=_truth(in_cut))
        stream.write(f"    <edge {ends}>{content}</edge>\n")
    stream.write("  </graph>\n</graphml>\n")


def _xml_type(amounts: Sequence[Amount]) -> str:
    if all(isinstance(amount, int) and abs(amount) < 2**63 for amount in amounts):
        return "long"
    return "string" if any("/" in format_amount(amount) for amount in amounts) else "double"


def _write_dimacs_solution(stream: IO[str], answer: _Answer) -> None:
    names = answer.network.names
    stream.write("c A maximum flow. 'c cut' lines give the arcs of a minimum cut.\n")
    if not isinstance(names, NumberedNames) or names[0] != "1":
        stream.writelines(f"c vertex {at} {printable(name)}\n" for at, name in enumerate(names, 1))
    stream.write(f"s {format_amount(answer.value)}\n")
    for tail, head, _, flow, in_cut, _ in answer.arcs():
        ends = f"{tail + 1} {head + 1}" if flow >= 0 else f"{head + 1} {tail + 1}"
        stream.write(f"f {ends} {format_amount(max(flow, -flow))}\n" + f"c cut {ends}\n" * in_cut)


_WRITERS = {".csv": _write_csv, ".graphml": _write_graphml, ".sol": _write_dimacs_solution}
FLOW_EXTENSIONS = tuple(_WRITERS)


def finds_a_flow(protocol: type) -> bool:
    return issubclass(protocol, FlowProtocol)


def write_flow(path: Path, network: Network, result: Result) -> None:
    with writing(path) as stream:
        _WRITERS[path.suffix.lower()](stream, _Answer(network, result))
