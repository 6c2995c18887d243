"""Claims 1 to 9 of Goldberg's paper, and its remark on the cut, each as a class for `--checks`.

They read the states of the vertices of `distflow.Goldberg` or a variant, and nothing that those
count or say of themselves. The paper argues for stage 1 and says that stage 2 is alike, so each
claim about labels is checked in both. In stage 2 the root is the source, and the sink is left out.
"""

from math import inf
from typing import NamedTuple

import networkx as nx

import distflow


class Moment(NamedTuple):
    """The whole network at a time when no push is in flight."""

    stage: int
    root: int
    labels: list
    excess: list
    #: By the two ends of each direction of each link.
    residual: dict


class Pulses:
    """Follows a run. A claim overrides one of the next two methods, and yields what is wrong."""

    def after_pulse(self, before, after):
        return ()

    def after_stage(self, last):
        return ()

    def __init__(self):
        self.previous = self.before = None
        self.pulses = 0

    def invariant(self, now):
        if self.previous is None:
            self.names, self.n, self.sink = now.names, now.n, now.root
            # Only the source starts with excess.
            self.source = max(range(now.n), key=lambda vertex: now.states[vertex].excess)
        previous, self.previous = self.previous, now
        state, was = now.states[now.root], (previous or now).states[now.root]
        problems = []
        if was.stage and (state.halted or state.stage != was.stage):
            problems += self.after_stage(moment_of(previous))
            self.before = None
        if state.action == "label_round":
            before, self.before = self.before, moment_of(now)
            # Quiet pulses repeat until all have heard of them.
            if before not in (None, self.before):
                problems += self.after_pulse(before, self.before)
            self.pulses += 1
        elif was.action == "search_round" != state.action and self.before is None:
            self.before = moment_of(previous)
        return next(iter(problems), None)

    def checks(self, run):
        if not self.pulses and type(self).after_pulse is not Pulses.after_pulse:
            raise NotImplementedError("no pulse was seen, as no round's action is label_round")
        return ()

    def distances(self, moment):
        """From each vertex to the stage's root, along residual arcs."""
        graph = residual_graph(moment)
        if moment.stage == 2:
            graph.remove_node(self.sink)
        found = nx.shortest_path_length(graph, target=moment.root)
        return [found.get(vertex, inf) for vertex in range(self.n)]


def moment_of(now):
    return Moment(
        now.states[now.root].stage,
        [state.is_stage_root for state in now.states].index(True),
        [state.label for state in now.states],
        [state.excess for state in now.states],
        {
            (vertex, neighbour): left
            for vertex, state in enumerate(now.states)
            for neighbour, left in zip(now.neighbours(vertex), state.residual, strict=True)
        },
    )


def residual_graph(moment):
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(moment.labels)))
    graph.add_weighted_edges_from(
        ((*arc, left) for arc, left in moment.residual.items() if left > 0), "capacity"
    )
    return graph


def across_the_cut(moment):
    """The residual capacities from the vertices with infinite labels to the others."""
    labels = moment.labels
    return {
        (v, w): left for (v, w), left in moment.residual.items() if labels[v] == inf > labels[w]
    }


class Claim1(Pulses):
    """Labels never fall."""

    def after_pulse(self, before, after):
        for name, old, new in zip(self.names, before.labels, after.labels, strict=True):
            if new < old:
                yield f"the label of {name!r} falls from {old} to {new}"


class Claim2(Pulses):
    """If no label changes in n pulses, the stage ends: the last of them is quiet."""

    unchanged = 0

    def after_pulse(self, before, after):
        self.unchanged = self.unchanged + 1 if before.labels == after.labels else 0
        if self.unchanged >= self.n:
            yield f"flow still moves after {self.unchanged} pulses in which no label changed"

    def after_stage(self, last):
        self.unchanged = 0
        return ()


class Claim3(Pulses):
    """The labels change by at most (n-1)² in all, where infinity counts as n."""

    change = 0

    def after_pulse(self, before, after):
        for old, new in zip(before.labels, after.labels, strict=True):
            self.change += abs((self.n if new == inf else new) - (self.n if old == inf else old))
        if self.change > (self.n - 1) ** 2:
            yield f"the labels have changed by {self.change} in stage {after.stage}"

    def after_stage(self, last):
        self.change = 0
        return ()


class Claim4(Pulses):
    """No label is above its vertex's distance to the root."""

    def after_pulse(self, before, after):
        return self.after_stage(before)

    def after_stage(self, last):
        for name, label, distance in zip(
            self.names, last.labels, self.distances(last), strict=True
        ):
            if label > distance:
                yield f"{name!r} has the label {label} at a distance of {distance}"


class Claim5(Pulses):
    """A stage ends with every label equal to that distance."""

    def after_stage(self, last):
        for name, label, distance in zip(
            self.names, last.labels, self.distances(last), strict=True
        ):
            if label != distance:
                yield f"{name!r} ends with the label {label} at a distance of {distance}"


class Claim6(Pulses):
    """Stage 1 ends with no residual arc from an infinite label to a finite one."""

    def after_stage(self, last):
        for (tail, head), left in across_the_cut(last).items():
            if left and last.stage == 1:
                yield f"stage 1 leaves {left} from {self.names[tail]!r} to {self.names[head]!r}"


class Claim7(Pulses):
    """Stage 2 changes the residual capacity of none of those arcs."""

    def after_stage(self, last):
        self.cut = across_the_cut(last)
        return ()

    def after_pulse(self, before, after):
        for (tail, head), left in self.cut.items() if after.stage == 2 else ():
            if after.residual[tail, head] != left:
                yield f"stage 2 changes the flow from {self.names[tail]!r} to {self.names[head]!r}"


class Claim8(Pulses):
    """No set of vertices without the source has more excess than residual capacity out of it.

    That holds of all such sets just when all the excess can flow back to the source at once, so
    one minimum cut, which networkx finds, stands for them all.
    """

    def after_pulse(self, before, after):
        graph = residual_graph(after)
        held = {v: excess for v, excess in enumerate(after.excess) if v != self.source}
        graph.add_weighted_edges_from(
            (("excess", v, max(e, 0)) for v, e in held.items()), "capacity"
        )
        _, (side, _) = nx.minimum_cut(graph, "excess", self.source, flow_func=nx.flow.edmonds_karp)
        inside = sorted(side - {"excess"})
        way_out = sum(
            left for (v, w), left in after.residual.items() if v in side and w not in side
        )
        if (excess := sum(held[vertex] for vertex in inside)) > way_out:
            names = [self.names[vertex] for vertex in inside]
            yield f"{names} hold an excess of {excess}, with residual capacity {way_out} out"


class Claim9(Pulses):
    """Stage 2 ends with no excess but at the source and the sink."""

    def after_stage(self, last):
        for vertex, excess in enumerate(last.excess):
            if excess and last.stage == 2 and vertex not in (self.source, self.sink):
                yield f"stage 2 leaves {self.names[vertex]!r} an excess of {excess}"


class CutAfterStage1(Pulses):
    """The finite labels of stage 1 mark just those that reach the sink once the flow is maximum."""

    def after_stage(self, last):
        if last.stage == 1:
            self.finite = {vertex for vertex, label in enumerate(last.labels) if label < inf}
        if self.previous.states[self.sink].halted:
            sink_side = {self.sink, *nx.ancestors(residual_graph(last), self.sink)}
            for vertex in sorted(sink_side ^ self.finite):
                yield f"stage 1 puts {self.names[vertex]!r} on the wrong side of the cut"


class AllClaims:
    """One check for each class above, under its name. A failure does not end the run."""

    def __init__(self):
        self.claims = {claim.__name__: claim() for claim in Pulses.__subclasses__()}
        self.problems = {}

    def invariant(self, now):
        for name, claim in self.claims.items():
            if name not in self.problems and (problem := claim.invariant(now)):
                self.problems[name] = f"broken after round {now.round} ({problem})"

    def checks(self, run):
        for name, claim in self.claims.items():
            yield from claim.checks(run)
            yield distflow.Check.equal(name, self.problems.get(name, "kept"), "kept")
