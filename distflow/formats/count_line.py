"""The numbers of vertices and edges, and any terminals, with which an edge list may begin."""

from array import array
from collections.abc import Iterable

import attrs

from distflow.formats.quantities import is_whole, parse_vertex_count
from distflow.formats.rows import Row, table_width, width_of
from distflow.graph.network import Network, NumberedNames
from distflow.support import limits
from distflow.support.errors import InputError, located


@attrs.frozen
class CountLine:
    line: int
    #: None where the only count is that of the edges.
    vertices: int | None
    #: The lowest id, 0 or 1, or None where the vertices have names.
    first_id: int | None
    terminals: tuple[int, ...]
    could_be_edge: bool

    def applied_to(self, network: Network) -> Network:
        """The network with all its n vertices in order, and any terminals that the line names."""
        first = self.first_id
        if self.vertices is None or first is None:
            return network
        index = [int(name) - first for name in network.names]
        source, sink = [end - first for end in self.terminals] or (None, None)
        return attrs.evolve(
            network,
            names=NumberedNames(self.vertices, first),
            tails=array("q", (index[tail] for tail in network.tails)),
            heads=array("q", (index[head] for head in network.heads)),
            source=source,
            sink=sink,
        )


def without_counts(rows: list[Row]) -> list[Row]:
    """The rows after one or two at the top that are a single cell of whole numbers."""
    skipped = 0
    while skipped < min(2, len(rows) - 1):
        if width_of(rows[skipped].cells) > 1 or not _numbers(rows[skipped]):
            break
        skipped += 1
    return rows[skipped:]


def find_count_line(
    sample: list[Row], rows: Iterable[Row], ends: tuple[int, int], prefer_edge: bool
) -> CountLine | None:
    """The counts at the top of `sample`, if all the `rows` below them bear them out."""
    top = sample[:2] if [len(_numbers(row)) for row in sample[:2]] == [1, 1] else sample[:1]
    numbers, below = [number for row in top for number in _numbers(row)], sample[len(top) :]
    if len(numbers) not in (1, 2, 4) or not below:
        return None
    line, width = top[-1].line, table_width(sample)
    could_be_edge = all(1 < width_of(row.cells) <= width <= len(row.cells) for row in sample)
    if (could_be_edge and prefer_edge) or any(width_of(row.cells) < 2 for row in below):
        return None
    names, edges = set[str](), 0
    for row in rows:
        if row.line > line:
            edges += 1
            names.update(row.cells[at].strip() for at in ends if at < len(row.cells))
            # A large list whose first edge is no count is not read to its end for nothing.
            if could_be_edge and edges > numbers[1]:
                return None
    vertices, terminals = numbers[0], tuple(numbers[2:])
    if len(numbers) == 2 and not could_be_edge and numbers[0] == edges != numbers[1]:
        vertices = numbers[1]
    elif len(numbers) > 1 and numbers[1] != edges:
        if could_be_edge:
            return None
        raise InputError(
            f"line {line}: as counts, this declares {numbers[1]} edges, but {edges} follow; the "
            "file may be cut off, or in no known format"
        )
    names.update(map(str, terminals))
    first = 0 if "0" in names else 1
    if all(is_whole(name) and str(int(name)) == name for name in names):
        if max(map(int, names), default=0) < first + vertices <= first + limits.DECLARED_VERTICES:
            return CountLine(line, vertices, first, terminals, could_be_edge)
    elif len(names) <= vertices and not could_be_edge and not terminals:
        return CountLine(line, vertices, None, (), False)
    if could_be_edge:
        return None
    if numbers == [edges]:
        return CountLine(line, None, None, (), False)
    with located(f"line {line}"):
        parse_vertex_count(str(vertices))
    raise InputError(
        f"line {line}: as counts, this declares {vertices} vertices, but the ids that follow do "
        "not fit that; the file may be in no known format"
    )


def _numbers(row: Row) -> list[int]:
    """The row's whole numbers, if that is all it holds. Spaces may part them in any table."""
    words = [word for cell in row.cells[: width_of(row.cells)] for word in cell.split() or [""]]
    return [*map(int, words)] if all(map(is_whole, words)) else []
