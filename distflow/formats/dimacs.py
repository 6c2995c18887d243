"""The DIMACS formats: maximum flow, minimum-cost flow, shortest paths and plain graphs."""

from collections.abc import Iterator

import attrs

from distflow.formats.ambiguities import is_listed_twice
from distflow.formats.edges import EdgeCollector
from distflow.formats.quantities import looks_numeric, parse_count, parse_vertex, parse_vertex_count
from distflow.formats.text import Text, cut_off, expected
from distflow.graph.network import Network
from distflow.support.amounts import format_amount, parse_amount
from distflow.support.errors import InputError, quoted

#: By the problem that the 'p' line names, the form of an arc's line.
_ARC_LINES = {
    "max": "a TAIL HEAD CAPACITY",
    "min": "a TAIL HEAD LOWER UPPER COST",
    "sp": "a TAIL HEAD LENGTH",
    **dict.fromkeys(["edge", "edges", "col"], "e VERTEX VERTEX"),
}


def read_dimacs(text: Text, edges: EdgeCollector) -> Network:
    rows = map(str.split, edges.each(text.lines()))
    rows_in_use = (fields for fields in rows if fields and fields[0][0] not in "cC")
    problem, vertices, declared = _problem_line(next(rows_in_use, []))
    form, names, options = _ARC_LINES[problem], _names_of_numbers(problem, edges), edges.options
    is_graph, width = form[0] == "e", len(form.split())
    is_plain = problem == "max" and options.directed is not False and not options.names_the_numbers
    # Many colouring benchmarks list each edge from both ends, and count either lines or edges.
    arcs, most = 0, declared * (1 + is_graph)
    too_many = InputError(f"more arcs than the {declared} that the 'p' line declares")
    terminals: dict[str, set[int]] = {"s": set(), "t": set()}
    for fields in rows_in_use:
        if (letter := fields[0].lower()) == form[0]:
            if (arcs := arcs + 1) > most:
                raise too_many
            if not width <= len(fields) <= width + is_graph or (
                problem in ("min", "sp") and not all(map(looks_numeric, fields[3:]))
            ):
                raise expected(f"'{form}'", fields)
            tail, head = parse_vertex(fields[1], vertices), parse_vertex(fields[2], vertices)
            if is_plain:
                # The shorter way tells on files of a million arcs.
                edges.builder.add(tail, head, parse_amount(fields[3]))
            else:
                edges.add(tail, head, dict(zip(names, fields[3:], strict=False)), not is_graph)
        elif letter == "n":
            role = _role_of_vertex(problem, fields)
            terminals.setdefault(role, set()).add(parse_vertex(fields[1], vertices))
            if role and problem != "min" and len(terminals[role]) > 1:
                raise InputError(f"a second {'source' if role == 's' else 'sink'}")
        elif letter == "p":
            raise InputError("a second 'p' line")
        # A graph's d, v and x lines give the geometry and parameters that it was generated from.
        elif not is_graph or letter not in ("d", "v", "x"):
            raise _unknown_line(form[0], fields)
    if arcs < declared:
        raise cut_off(text, f"the 'p' line declares {declared} arcs but only {arcs} follow")
    if is_graph and is_listed_twice(edges.builder):
        edges.presume("one-link")
    if problem == "min" and options.weight is None:
        edges.notes.append("Only the maximum flow is sought, so costs and supplies are ignored.")
    network = edges.finish("dimacs", vertices)
    if declared not in (arcs, len(network.tails)):
        raise too_many
    if problem == "min" and not len(terminals["s"]) == len(terminals["t"]) == 1:
        return network
    source, sink = (min(terminals[role], default=None) for role in "st")
    return attrs.evolve(network, source=source, sink=sink)


def _problem_line(fields: list[str]) -> tuple[str, int, int]:
    """The problem, and the numbers of vertices and of arcs."""
    if not fields:
        raise InputError("there is no 'p max VERTICES ARCS' line")
    if (letter := fields[0].lower()) in ("a", "n", "e"):
        raise InputError(f"expected 'p max VERTICES ARCS' before any '{letter}' line")
    if letter != "p":
        raise _unknown_line("a", fields)
    if len(fields) != 4 or (problem := fields[1].lower()) not in _ARC_LINES:
        raise expected("'p max VERTICES ARCS', or min, sp or edge in place of max", fields)
    return problem, parse_vertex_count(fields[2]), parse_count(fields[3], "the number of arcs")


def _unknown_line(arc_letter: str, fields: list[str]) -> InputError:
    return InputError(f"a DIMACS line starts with c, p, n or {arc_letter}, not {quoted(fields[0])}")


def _names_of_numbers(problem: str, edges: EdgeCollector) -> list[str]:
    """The attributes that the numbers after an arc's ends stand for."""
    if problem == "max":
        return [edges.options.value_name]
    if problem == "min":
        return ["lower", "capacity", "cost"]
    # The specification of shortest paths calls the number both a length and a weight.
    asked = edges.options.capacity, edges.options.weight
    return ["length" if problem == "sp" and "weight" not in asked else "weight"]


def _role_of_vertex(problem: str, fields: list[str]) -> str:
    """What an 'n' line makes its vertex: "s" for a source or supply, "t" for a sink or demand."""
    # The first generators of shortest paths name the source as 'n ID'.
    value = "s" if problem == "sp" and len(fields) == 2 else " ".join(fields[2:]).lower()
    if problem in ("max", "sp"):
        if value not in ("s", "t"):
            raise expected("'n ID s' or 'n ID t'", fields)
        return value
    if len(fields) != 3:
        raise expected("'n ID VALUE'", fields)
    if problem == "min" and parse_amount(value.removeprefix("-"), "the supply"):
        return "t" if value.startswith("-") else "s"
    return ""


def dimacs_lines(network: Network) -> Iterator[str]:
    yield f"c {network.origin.name}\n"
    yield f"p max {len(network.names)} {len(network.tails)}\n"
    for terminal, letter in [(network.source, "s"), (network.sink, "t")]:
        if terminal is not None:
            yield f"n {terminal + 1} {letter}\n"
    for tail, head, capacity in zip(network.tails, network.heads, network.capacities, strict=True):
        yield f"a {tail + 1} {head + 1} {format_amount(capacity or 0)}\n"
