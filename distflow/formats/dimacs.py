"""The DIMACS formats: maximum flow, minimum-cost flow, shortest paths and plain graphs."""

from collections import Counter
from collections.abc import Iterator

import attrs

from distflow.formats.edges import (
    EdgeCollector,
    finish_numbered,
    name_for_value,
    parse_count,
    parse_vertex,
    parse_vertex_count,
)
from distflow.formats.quantities import (
    looks_numeric,
)
from distflow.formats.read_options import ReadOptions
from distflow.formats.text import Text, cut_off, expected
from distflow.graph.network import Network
from distflow.support.amounts import Amount, format_amount, parse_amount
from distflow.support.errors import InputError, quoted


def read_dimacs(text: Text, options: ReadOptions) -> Network:
    edges = EdgeCollector(options)
    problem: _Problem | None = None
    # Not `feed`, whose two calls for each line tell on files of a million arcs.
    for edges.place, line in text.lines():
        fields = line.split()
        if not fields or fields[0][0] in "cC":
            continue
        try:
            if problem is None:
                problem = _problem_of(fields, edges)
            else:
                problem.take(fields[0].lower(), fields)
        except InputError as error:
            raise InputError(f"line {edges.place}: {error}") from None
    if problem is None:
        raise InputError("there is no 'p max VERTICES ARCS' line")
    if problem.arcs < problem.declared_arcs:
        declared, found = problem.declared_arcs, problem.arcs
        raise cut_off(text, f"the 'p' line declares {declared} arcs but only {found} follow")
    return problem.finish()


class _Problem:
    """The lines after the 'p' line. Each kind of problem gives them its own meaning."""

    arc_letter = "a"
    #: How many times over a file may list its arcs.
    most_listings = 1

    def __init__(self, vertices: int, declared_arcs: int, edges: EdgeCollector) -> None:
        self.vertices, self.declared_arcs, self.arcs = vertices, declared_arcs, 0
        self.options, self.edges = edges.options, edges
        self.undirected = self.options.directed is False
        self.terminals: dict[str, int] = {}

    def take(self, letter: str, fields: list[str]) -> None:
        if letter == self.arc_letter:
            self.arcs += 1
            if self.arcs > self.most_listings * self.declared_arcs:
                raise self.too_many_arcs()
            self.take_arc(fields)
        elif letter == "n":
            self.take_vertex(fields)
        elif letter == "p":
            raise InputError("a second 'p' line")
        else:
            letters = f"c, p, n or {self.arc_letter}"
            raise InputError(f"a DIMACS line starts with {letters}, not {quoted(fields[0])}")

    def take_arc(self, fields: list[str]) -> None:
        raise NotImplementedError

    def take_vertex(self, fields: list[str]) -> None:
        if len(fields) != 3 or fields[2].lower() not in ("s", "t"):
            raise expected("'n ID s' or 'n ID t'", fields)
        role, vertex = fields[2].lower(), parse_vertex(fields[1], self.vertices)
        if self.terminals.setdefault(role, vertex) != vertex:
            raise InputError(f"a second {'source' if role == 's' else 'sink'}")

    def finish(self) -> Network:
        network = finish_numbered(self.edges, "dimacs", self.vertices)
        return attrs.evolve(network, source=self.terminals.get("s"), sink=self.terminals.get("t"))

    def too_many_arcs(self) -> InputError:
        return InputError(f"more arcs than the {self.declared_arcs} that the 'p' line declares")

    def ends(self, fields: list[str]) -> tuple[int, int]:
        return parse_vertex(fields[1], self.vertices), parse_vertex(fields[2], self.vertices)


class _MaxFlow(_Problem):
    def take_arc(self, fields: list[str]) -> None:
        if len(fields) != 4:
            raise expected("'a TAIL HEAD CAPACITY'", fields)
        tail, head = parse_vertex(fields[1], self.vertices), parse_vertex(fields[2], self.vertices)
        if self.options.weight or self.options.capacity or self.options.unit_capacities:
            number = {name_for_value(self.options): fields[3]}
            self.edges.add_with(tail, head, number, self.undirected)
        else:
            # The shorter way tells on files of a million arcs.
            self.edges.builder.add(tail, head, parse_amount(fields[3]), self.undirected)


class _ShortestPaths(_Problem):
    def take_arc(self, fields: list[str]) -> None:
        if len(fields) != 4 or not looks_numeric(fields[3]):
            raise expected("'a TAIL HEAD LENGTH'", fields)
        # The specification calls the number both a length and a weight.
        name = "weight" if "weight" in (self.options.capacity, self.options.weight) else "length"
        self.edges.add_with(*self.ends(fields), {name: fields[3]}, self.undirected)

    def take_vertex(self, fields: list[str]) -> None:
        # The first generators name the source as 'n ID'.
        super().take_vertex([*fields, "s"] if len(fields) == 2 else fields)


class _MinimumCost(_Problem):
    def __init__(self, vertices: int, declared_arcs: int, edges: EdgeCollector) -> None:
        super().__init__(vertices, declared_arcs, edges)
        self._suppliers: set[int] = set()
        self._consumers: set[int] = set()
        self._bounded_below = 0

    def take_arc(self, fields: list[str]) -> None:
        if len(fields) != 6 or not looks_numeric(fields[5]):
            raise expected("'a TAIL HEAD LOWER UPPER COST'", fields)
        lower, upper, cost = fields[3:]
        self._bounded_below += parse_amount(lower.removeprefix("-"), "the lower bound") != 0
        attributes = {"lower": lower, "capacity": upper, "cost": cost}
        self.edges.add_with(*self.ends(fields), attributes, self.undirected)

    def take_vertex(self, fields: list[str]) -> None:
        if len(fields) != 3:
            raise expected("'n ID SUPPLY'", fields)
        vertex, supply = parse_vertex(fields[1], self.vertices), fields[2]
        if parse_amount(supply.removeprefix("-"), "the supply"):
            (self._consumers if supply.startswith("-") else self._suppliers).add(vertex)

    def finish(self) -> Network:
        notes = self.edges.notes
        if self.options.weight is None:
            notes.append("Only the maximum flow is sought, so costs and supplies are ignored.")
        if self._bounded_below:
            notes.append(
                f"{self._bounded_below:,} of {self.arcs:,} arcs have a lower bound, "
                "which is ignored."
            )
        if len(self._suppliers) == len(self._consumers) == 1:
            self.terminals = {"s": min(self._suppliers), "t": min(self._consumers)}
        return super().finish()


class _Graph(_Problem):
    arc_letter = "e"
    # Many colouring benchmarks list each edge from both ends, and count either lines or edges.
    most_listings = 2

    def __init__(self, vertices: int, declared_arcs: int, edges: EdgeCollector) -> None:
        super().__init__(vertices, declared_arcs, edges)
        self.undirected = self.edges.is_undirected(False, otherwise_directed=False)
        #: The ends, and the capacity with the weight.
        self._listed: list[tuple[int, int, tuple[Amount | None, Amount | None]]] = []

    def take(self, letter: str, fields: list[str]) -> None:
        # These give the geometry and the parameters from which the graph was generated.
        if letter not in ("d", "v", "x"):
            super().take(letter, fields)

    def take_arc(self, fields: list[str]) -> None:
        if len(fields) not in (3, 4):
            raise expected("'e VERTEX VERTEX'", fields)
        number = {"weight": fields[3]} if fields[3:] else {}
        self._listed.append((*self.ends(fields), self.edges.amounts_among(number)))

    def take_vertex(self, fields: list[str]) -> None:
        if len(fields) != 3:
            raise expected("'n ID VALUE'", fields)
        parse_vertex(fields[1], self.vertices)

    def finish(self) -> Network:
        kept = self._listed
        times = Counter(edge for edge in kept if edge[0] != edge[1])
        mirrored = [times[v, u, amounts] == count for (u, v, amounts), count in times.items()]
        if mirrored and all(mirrored):
            first_tail: dict[tuple[int, int], int] = {}
            kept = [
                (u, v, amounts)
                for u, v, amounts in kept
                if first_tail.setdefault((min(u, v), max(u, v)), u) == u
            ]
            self.edges.notes.append("Each edge is listed from both ends, and was read once.")
        elif any(mirrored):
            self.edges.warnings.append("Some edges are listed from both ends, and count twice.")
        if self.declared_arcs not in (self.arcs, len(kept)):
            raise self.too_many_arcs()
        # The last line read is not these edges' own.
        self.edges.place = None
        for tail, head, (capacity, weight) in kept:
            self.edges.add(tail, head, capacity, self.undirected, weight)
        return super().finish()


_PROBLEMS: dict[str, type[_Problem]] = {
    "max": _MaxFlow,
    "min": _MinimumCost,
    "sp": _ShortestPaths,
    "edge": _Graph,
    "edges": _Graph,
    "col": _Graph,
}


def _problem_of(fields: list[str], edges: EdgeCollector) -> _Problem:
    if (letter := fields[0].lower()) in ("a", "n", "e"):
        raise InputError(f"expected 'p max VERTICES ARCS' before any '{letter}' line")
    if letter != "p":
        raise InputError(f"a DIMACS line starts with c, p, n or a, not {quoted(fields[0])}")
    if len(fields) != 4 or fields[1].lower() not in _PROBLEMS:
        raise expected("'p max VERTICES ARCS', or min, sp or edge in place of max", fields)
    vertices, arcs = parse_vertex_count(fields[2]), parse_count(fields[3], "the number of arcs")
    return _PROBLEMS[fields[1].lower()](vertices, arcs, edges)


def dimacs_lines(network: Network) -> Iterator[str]:
    yield f"c {network.origin.name}\n"
    yield f"p max {len(network.names)} {len(network.tails)}\n"
    for terminal, letter in [(network.source, "s"), (network.sink, "t")]:
        if terminal is not None:
            yield f"n {terminal + 1} {letter}\n"
    for tail, head, capacity in zip(network.tails, network.heads, network.capacities, strict=True):
        yield f"a {tail + 1} {head + 1} {format_amount(capacity or 0)}\n"
