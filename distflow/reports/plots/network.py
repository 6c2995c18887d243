"""A still picture of a flow: at the end with its cut, or after a chosen pulse."""

import math
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from distflow.graph.topology import Array
from distflow.maxflow.certificate import positive_flows
from distflow.maxflow.network import FlowNetwork
from distflow.reports.layout import lay_out
from distflow.reports.plots import style
from distflow.reports.steps import Pulse, label_text
from distflow.reports.text import number
from distflow.running.job import Job
from distflow.running.result import Result
from distflow.support.amounts import Amount, unscale
from distflow.support.files import printable

_MOST_LABELLED_LINKS, _LONGEST_NUMBER = 45, 20
_IDLE, _FLOW, _CUT, _SOURCE_SIDE = "#b5b5b5", style.COLOURS[2], style.COLOURS[1], "#d9d9d9"
#: What hides the lines behind a text.
_PAPER: dict[str, Any] = {"facecolor": "white", "edgecolor": "none"}


@attrs.frozen
class Scene:
    title: str
    #: By ordered pair of vertices; positive flows only.
    flows: Mapping[tuple[int, int], Amount]
    source_side: frozenset[int]
    source_side_means: str
    captions: Mapping[int, str] = attrs.field(factory=dict)


def final_scene(job: Job, result: Result) -> Scene:
    assert result.flow is not None
    assert result.cut is not None
    places = {job.network.node(index): at for at, index in enumerate(job.topology.members.tolist())}
    flows = positive_flows(
        (places[arc.tail], places[arc.head], arc.flow) for arc in result.flow if arc.flow
    )
    source_side = frozenset(places.values()) - {places[vertex] for vertex in result.cut.sink_side}
    title = f"a maximum flow of {_short(result.value or 0)}"
    title += "; no links lead to the source" * job.has_nothing_to_run
    return Scene(title, flows, source_side, "source side")


def pulse_scene(job: Job, stage: int, count: int, pulse: Pulse) -> Scene:
    topology, problem = job.topology, _problem(job)
    left = [amount for vertex in range(topology.n) for amount in pulse.residuals[vertex]]
    ports = zip(
        topology.owners.tolist(),
        topology.neighbours.tolist(),
        problem.capacities.tolist(),
        left,
        strict=True,
    )
    flows = {
        (u, v): unscale(full - rest, problem.scale) for u, v, full, rest in ports if full > rest
    }
    captions = {
        vertex: f"label {label_text(label)}"
        + f", excess {number(pulse.excesses[vertex])}"
        * bool(pulse.excesses[vertex] and vertex != problem.source)
        for vertex, label in pulse.labels.items()
    }
    infinite = frozenset(vertex for vertex, label in pulse.labels.items() if label == math.inf)
    when = f"after pulse {count}" if count else "after the labelling"
    return Scene(f"stage {stage}, {when}", flows, infinite, "label ∞", captions)


@attrs.frozen
class _Arc:
    ends: Array
    flow: Amount
    capacity: Amount
    in_cut: bool
    two_way: bool

    @property
    def colour(self) -> str:
        return _CUT if self.in_cut else _FLOW if self.flow else _IDLE

    def at(self, share: float) -> Array:
        tail, head = self.ends
        point: Array = tail + share * (head - tail)
        return point


def draw_network(path: Path | None, job: Job, scene: Scene) -> Figure:
    title = job.spec.title or Path(job.network.origin.name).name
    topology, capacities = job.topology, _capacities(job)
    source = _problem(job).source
    points = lay_out(topology.n, capacities, source, topology.root)
    diameter = min(30.0, 190 / math.sqrt(topology.n))
    width = min(15.0, 6 + math.sqrt(topology.n))
    # Those with flow come last, and so lie on top.
    arcs = sorted(_arcs(capacities, points, scene), key=lambda arc: bool(arc.flow))
    with style.figure([path] if path else [], width, 0.6 * width) as made:
        axes = made.subplots()
        axes.set(xlim=(-0.08, 1.08), ylim=(1.12, -0.08), title=printable(f"{title}: {scene.title}"))
        axes.set_axis_off()
        _draw_arcs(axes, arcs, diameter)
        if topology.links <= _MOST_LABELLED_LINKS:
            _label_arcs(axes, arcs)
        elif len(scene.flows) <= _MOST_LABELLED_LINKS:
            _label_arcs(axes, [arc for arc in arcs if arc.in_cut])
        _draw_vertices(axes, job, scene, points, diameter)
        key = {
            "no flow": Line2D([], [], color=_IDLE, linewidth=1),
            "flow / capacity": Line2D([], [], color=_FLOW, linewidth=2),
            "full, across the cut": Line2D(
                [], [], color=_CUT, linewidth=2.5, linestyle=(0, (3, 1))
            ),
            scene.source_side_means: Line2D(
                [], [], marker="o", linestyle="", markersize=10, color=_SOURCE_SIDE, mec="black"
            ),
        }
        made.legend(list(key.values()), list(key), loc="outside lower center", ncols=4)
    return made


def _capacities(job: Job) -> dict[tuple[int, int], Amount]:
    """By ordered pair of vertices, with an infinite capacity as infinite."""
    problem, topology = _problem(job), job.topology
    columns = topology.owners, topology.neighbours, problem.capacities, problem.infinite_slots()
    return {
        (tail, head): math.inf if is_infinite else unscale(capacity, problem.scale)
        for tail, head, capacity, is_infinite in zip(*(c.tolist() for c in columns), strict=True)
        if capacity
    }


def _arcs(
    capacities: Mapping[tuple[int, int], Amount], points: Array, scene: Scene
) -> Iterator[_Arc]:
    """Of two opposite arcs, the one to show is the one with flow, or else the first."""
    for (tail, head), capacity in capacities.items():
        flow, two_way = scene.flows.get((tail, head), 0), (head, tail) in capacities
        if flow or not ((head, tail) in scene.flows or (two_way and head < tail)):
            crosses = tail in scene.source_side and head not in scene.source_side
            ends = points[[tail, head]]
            yield _Arc(ends, flow, capacity, crosses and flow == capacity, two_way and not flow)


def _draw_arcs(axes: Axes, arcs: Sequence[_Arc], diameter: float) -> None:
    largest = max((arc.flow for arc in arcs), default=0) or 1
    lines = LineCollection(
        [arc.ends for arc in arcs],
        colors=[arc.colour for arc in arcs],
        linewidths=[1 + 1.6 * float(arc.flow / largest) + 0.6 * arc.in_cut for arc in arcs],
        linestyles=[(0, (3, 1)) if arc.in_cut else "-" for arc in arcs],
    )
    axes.add_collection(lines, autolim=False)
    if one_way := [arc for arc in arcs if not arc.two_way]:
        ways = np.array([arc.at(1) - arc.at(0) for arc in one_way])
        ways /= np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-9)
        # Not at the very end, where a vertex or its caption could cover it.
        tips = np.array([arc.at(0.74) for arc in one_way])
        inches = 0.3 * diameter / 72
        size: dict[str, Any] = {
            "units": "inches",
            "width": inches / 5,
            "scale_units": "inches",
            "scale": 1 / inches,
        }
        head: dict[str, Any] = {
            "headwidth": 4.5,
            "headlength": 5,
            "headaxislength": 5,
            "pivot": "tip",
        }
        colours = [arc.colour for arc in one_way]
        axes.quiver(*tips.T, *ways.T, color=colours, angles="xy", zorder=2, **size, **head)


def _label_arcs(axes: Axes, arcs: Sequence[_Arc]) -> None:
    taken: list[Array] = []
    for arc in arcs:
        # Where two arcs cross, their numbers would lie on top of each other.
        spots = [arc.at(share) for share in (0.43, 0.56, 0.3)]
        free = (spot for spot in spots if all(math.dist(spot, other) > 0.04 for other in taken))
        taken.append(next(free, spots[0]))
        text = f"{_short(arc.flow)} / {_short(arc.capacity)}"
        colour = "black" if arc.flow else "#666666"
        _write(axes, text, taken[-1], size=9, color=colour, bbox=_PAPER | {"pad": 1}, zorder=3)


def _write(axes: Axes, text: str, point: Array, **look: Any) -> None:
    """Write text centred on a point and over the vertices, unless `look` says otherwise."""
    look = {"ha": "center", "va": "center", "zorder": 5, **look}
    axes.annotate(text, tuple(point), **look)


def _draw_vertices(axes: Axes, job: Job, scene: Scene, points: Array, diameter: float) -> None:
    topology, size = job.topology, min(11.0, 0.45 * diameter)
    roles = {_problem(job).source: "source", topology.root: "sink"}
    for is_terminal, marker, edge in [(False, "o", 0.9), (True, "s", 1.8)]:
        chosen = [vertex for vertex in range(topology.n) if (vertex in roles) == is_terminal]
        fills = [_SOURCE_SIDE if vertex in scene.source_side else "white" for vertex in chosen]
        look: dict[str, Any] = {"marker": marker, "edgecolors": "black", "linewidths": edge}
        axes.scatter(points[chosen, 0], points[chosen, 1], s=diameter**2, c=fills, zorder=4, **look)
    for vertex, point in enumerate(points):
        name = printable(job.network.labels.get(topology.members[vertex], job.names[vertex]))
        if inside := len(name) <= 4:
            _write(axes, name, point, size=size, in_layout=False)
        below = [name[:30] * (not inside), roles.get(vertex), scene.captions.get(vertex)]
        if caption := "\n".join(filter(None, below)):
            lowered = {"xytext": (0, -diameter / 2 - 3), "textcoords": "offset points", "va": "top"}
            paper = _PAPER | {"pad": 0.5, "alpha": 0.85}
            _write(axes, caption, point, size=0.8 * size, bbox=paper, **lowered)


def _short(amount: Amount) -> str:
    for power, suffix in [(12, "T"), (9, "G"), (6, "M")]:
        if amount != math.inf and amount >= 10**power and amount % 10 ** (power - 3) == 0:
            return number(unscale(int(amount), 10**power)) + suffix
    text = "∞" if amount == math.inf else number(amount)
    return (
        text if len(text) <= _LONGEST_NUMBER else f"≈{Decimal(int(amount * 10**9)).scaleb(-9):.3e}"
    )


def _problem(job: Job) -> FlowNetwork:
    assert isinstance(job.problem, FlowNetwork)
    return job.problem
