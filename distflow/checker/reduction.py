"""Every order, without trying each one: a partial-order reduction that learns what commutes.

Events and nodes are as in `histories`. A step *fails* if it raises or passes the limit on words,
and in steps 3 and 4 also if it runs for too many lines, draws or chooses. A step is *visible* if it
adds to the history. Each beginning is treated by itself, as all that follows describes.

The method. These are repeated until step 4 changes nothing. What they note is never forgotten.

1. A pass searches the network. In each state it takes (a) one ready event that is not marked at
   its node; or else (b) the ready events of one vertex, if every message that is possible at its
   node has been sent and none of their steps is visible; or else (c) all ready events. What a
   vertex has received at an end is one of its *complete sets*.
2. A *cause* of a message is what its sender had received when it was seen to send it, in step 1
   or 3. Its *past* holds only messages that are in each of its causes, or in the past of a member.
3. Each vertex is searched alone. At a node, each due timer is *possible*. So is each message that
   is in turn, that lies in a complete set with all that the node has received, and whose past
   holds nothing that the vertex has yet to receive or send. One to itself must have been sent.
   New causes send us back to step 2.
4. Two events *commute* at a node if neither order fails, and both give the same node, counts and
   history. A possible event is *marked* at a node if its step is visible, if it does not commute
   there with another possible one, or if it is marked after another. Two messages for one place in
   a queue never meet in a run.

Why it is sound. Suppose that the last pass was complete and met no failure. Its states form a
finite graph G without cycles. We claim, for every state g of G and every real run r from g:

    No step of r fails, and r can be continued to an end that G reaches from g with the same counts.

Use induction on the length of r, and within that on the longest path from g in G. For the empty
run, follow G. Otherwise, take any path of G to g, and then r without its last step.

First, every event that is ready anywhere along this way is possible at its node. A timer is so by
definition. A message is in flight, and the run so far can be continued to an end of G, where it
has been received; so it lies in a complete set with the node's. Every earlier step was possible,
so step 3 took it and noted its causes. Hence each message's past was delivered before it was sent.

Second, r can be made to begin with a step that the pass took at g. Steps at different vertices
commute unless both are visible, since neither reads the other's state or takes away its event. In
case (c) there is nothing to show. In case (b), the first step of r at that vertex is possible at
its node, and so is ready at g, and it is not visible: move it to the front. If r has no step there,
put any of the vertex's in front. In case (a), the event e is unmarked, so it stays ready, unmarked
and not visible along r, and commutes with each step of r at its vertex, up to e itself or to the
end of r. Move e to the front, or put it there. A step that failed would still fail, since it is at
another vertex or would have marked e. What is left is either a shorter run, or the same run from a
later state of G, and the claim holds for it.

So no run fails, every run is finite, and G has every end, its history included, with every count
that can reach it.
Conversely each path of G is a real run, so a failure that a pass meets is real. One that step 3
meets need not be, and only leaves marks.

What it does not cover. States of the whole network are skipped, so the judge must vouch for them
from the local states alone. Counts must add up alike in any order, and that is checked. Faults and
a bound on the messages in flight make steps at different vertices depend on each other, so they
are not offered. If some run has no end then no pass can be the last, and the method never stops.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from itertools import combinations

from distflow.checker.counts import NOTHING
from distflow.checker.histories import Histories, LateDecisionError, NodeStep, members
from distflow.checker.judge import Judge
from distflow.checker.models import ProtocolError, State
from distflow.checker.search import Limits, Search
from distflow.support.errors import InputError, SimulationError

_EVERYTHING = -1
#: A vertex's nodes, in order of depth. Each has its possible events, and None where a step fails.
_Graph = dict[int, dict[int, NodeStep | None]]


class _StoppedError(Exception):
    """A pass has met a failure or a limit."""


class Reduction:
    """The reduced search. A vertex in one beginning is known by its first node."""

    def __init__(self, model: Histories, judge: Judge, limits: Limits) -> None:
        self.model, self._judge, self._limits = model, judge, limits
        #: The latest pass. Once `turns` has ended without an obstacle, it holds the result.
        self.search = Search(model, judge, limits)
        #: Why a complete pass does not stand for all runs.
        self.obstacle: str | None = None
        #: By first node, the sets of messages that the vertex has received at some end.
        self._complete_sets = defaultdict[int, set[int]](set)
        #: By message, those of its causes that hold no other.
        self._causes = defaultdict[int, list[int]](list)
        self._has_new_causes = False
        #: By first node: the vertex's graph, and the conditions that it was searched under.
        self._graphs: dict[int, _Graph] = {}
        self._conditions: dict[int, object] = {}
        #: By node, as sets of events. Only messages are kept as possible.
        self._marked: dict[int, int] = {}
        self._possible: dict[int, int] = {}
        self._failing: set[tuple[int, int]] = set()

    def turns(self) -> Iterator[None]:
        """Run the reduced search, yielding often so that the caller can share out time or stop."""
        model = self.model
        try:
            while True:
                yield from self._pass(self._choose)
                beginnings = [*map(model.nodes_of, model.beginnings.values())]
                for end in self.search.graph.ends:
                    for vertex, node in enumerate(model.nodes_of(self.search.graph.states[end])):
                        _, received, _, _, beginning = model.nodes[node]
                        self._complete_sets[beginnings[beginning][vertex]].add(received)
                last_pass = self.search
                if not (yield from self._learn()):
                    break
        except _StoppedError:
            return
        except LateDecisionError:
            self.obstacle = "a vertex draws or chooses after it has started"
            return
        self.search = last_pass
        self.obstacle = self._obstacle()

    def _obstacle(self) -> str | None:
        """Say why the last pass does not stand for all runs, if it does not."""
        model = self.model
        nodes = {node for graph in self._graphs.values() for node in graph}
        if not all(nodes.issuperset(model.nodes_of(state)) for state in self.search.graph.states):
            return "the same step failed once and passed once"
        local_states = sorted({model.nodes[node].local for node in nodes})
        settled = next(iter(model.beginnings.values()))
        return model.counts.dependence_on_order() or self._judge.doubt_about(local_states, settled)

    def _pass(self, choose: Callable[[State, list[int]], list[int]]) -> Iterator[None]:
        """Search the network, taking in each state only the events that `choose` picks."""
        self.model.choose = choose
        self.search = Search(self.model, self._judge, self._limits)
        yield from self.search.turns
        if self.search.stopped:
            raise _StoppedError

    def _choose(self, nodes: State, ready: list[int]) -> list[int]:
        """Pick which of a state's ready events a pass must try, as step 1 of the method says."""
        model, by_node = self.model, defaultdict(list)
        for event in ready:
            node = nodes[model.events[event].vertex]
            if not self._marked.get(node, 0) >> event & 1:
                chosen = [event]
                break
            by_node[node].append(event)
        else:
            sent, _ = model.traffic(nodes)
            closed = (
                own
                for node, own in by_node.items()
                if not self._possible[node] & ~sent
                if not any(model.step(node, event).entries for event in own)
            )
            chosen = min(closed, key=len, default=ready)
        for event in chosen:
            node = nodes[model.events[event].vertex]
            self._note_causes(node, model.step(node, event).node)
        return chosen

    def _learn(self) -> Generator[None, None, bool]:
        """Learn which events commute (steps 2 to 4), and say whether another pass is needed."""
        searched = set()
        self._has_new_causes = True
        while self._has_new_causes:
            self._has_new_causes = False
            pasts = yield from self._pasts()
            for first in self._complete_sets:
                if (yield from self._search_alone(first, pasts)):
                    searched.add(first)
        has_grown = False
        for first in sorted(searched):
            has_grown |= yield from self._mark(self._graphs[first])
        return has_grown

    def _note_causes(self, before: int, after: int) -> None:
        """Note a cause for each message that a step between two nodes sends."""
        _, received, sent, _, _ = self.model.nodes[after]
        for message in members(sent ^ self.model.nodes[before].sent):
            causes = self._causes[message]
            self.model.local.work += 1 + len(causes) // 4
            if all(cause & ~received for cause in causes):
                causes[:] = [*(cause for cause in causes if received & ~cause), received]
                self._has_new_causes = True

    def _pasts(self) -> Generator[None, None, dict[int, int]]:
        """Work out each message's past: the messages that must be delivered before it is sent.

        It shrinks each from everything. To intersect the causes first would lose those of α's acks.
        """
        model = self.model
        first, _ = model.traffic((*self._complete_sets,))
        pasts = dict.fromkeys(self._causes, _EVERYTHING) | dict.fromkeys(members(first), 0)
        has_shrunk = True
        while has_shrunk:
            has_shrunk = False
            for message, causes in self._causes.items():
                past = pasts[message]
                for cause in causes:
                    closed = 0
                    while rest := cause & ~closed:
                        last = rest.bit_length() - 1
                        closed |= pasts[last] | 1 << last
                        model.local.work += 1
                    past &= closed
                has_shrunk |= past != pasts[message]
                pasts[message] = past
                yield
        return pasts

    def _search_alone(self, first: int, pasts: dict[int, int]) -> Generator[None, None, bool]:
        """Search one vertex alone, over every event that may reach it (step 3 of the method).

        Return False, without searching, if nothing has changed since it was last done.
        """
        model, inputs = self.model, 0
        vertex = model.local[model.nodes[first].local].vertex
        for complete in self._complete_sets[first]:
            inputs |= complete
        needs = {message: pasts[message] & model.touching[vertex] for message in members(inputs)}
        model.local.work += len(needs)
        if self._conditions.get(first) == (conditions := (needs, len(self._complete_sets[first]))):
            return False
        self._conditions[first], later = conditions, _later(needs, inputs)
        before = self._graphs.get(first, {})
        graph = self._graphs[first] = {}
        came_by: dict[int, tuple[int, int]] = {}
        # The list grows as it is walked. Each node comes with the complete sets that it lies in.
        pending = [(first, [*self._complete_sets[first]])]
        for node, sets in pending:
            steps = graph[node] = before.get(node, {})
            for event in self._possible_at(node, sets, needs, later):
                if event not in steps:
                    failures = len(self._failing)
                    if step := steps.setdefault(event, self._try(node, event)):
                        self._note_causes(node, step.node)
                    # The 1st, 2nd, 4th, ... to fail, so that those that are not real cost little.
                    elif len(self._failing) > failures and len(self._failing).bit_count() == 1:
                        yield from self._steer_to(node, event, came_by)
            for event, step in steps.items():
                if step and step.node not in came_by:
                    came_by[step.node], received = (node, event), model.nodes[step.node].received
                    within = [each for each in sets if each & received == received]
                    pending.append((step.node, within))
            model.local.work += 4 + (len(steps) + 1) * (2 + len(sets) // 8)
            yield
        return True

    def _possible_at(
        self, node: int, sets: list[int], needs: dict[int, int], later: dict[int, int]
    ) -> list[int]:
        """List the events that are possible at a node, which lies in these complete sets."""
        _, received, sent, _, _ = self.model.nodes[node]
        own = self.model.own_messages
        possible, untried, missing = self.model.timers_at(node), 0, ~(received | sent & ~own)
        for complete in sets:
            untried |= complete
        untried &= missing & (sent | ~own)
        while untried:
            message = (untried & -untried).bit_length() - 1
            if not needs[message] & missing and self.model.is_in_turn(message, received):
                possible.append(message)
            untried &= ~later[message]
            self.model.local.work += 1
        return possible

    def _try(self, node: int, event: int) -> NodeStep | None:
        """Take a step that perhaps no run takes. Return None if it fails."""
        model = self.model
        local, subject = model.nodes[node].local, model.events[event].subject
        if subject < 0 and event not in model.timers_at(node):
            return None
        if (local, subject) in self._failing:
            return None
        model.local.is_speculating = True
        try:
            return model.step(node, event)
        except (ProtocolError, InputError, LateDecisionError) as error:
            # These two spoil every other step too, whether or not this one is real.
            model.local.shared.check_all()
            cause = error.__cause__
            if isinstance(cause, SimulationError) and cause.kind == "nondeterministic":
                raise cause from None
        finally:
            model.local.is_speculating = False
        self._failing.add((local, subject))
        return None

    def _steer_to(
        self, node: int, event: int, came_by: dict[int, tuple[int, int]]
    ) -> Iterator[None]:
        """Try one real run toward a step that fails. Passes might take long to come to it."""
        events, plan = self.model.events, {node: event}
        while node in came_by:
            node, plan[node] = came_by[node]
        vertex = events[event].vertex

        def choose(nodes: State, ready: list[int]) -> list[int]:
            if self.model.nodes[nodes[vertex]].beginning != events[event].beginning:
                return []
            if plan.get(nodes[vertex]) in ready:
                return [plan[nodes[vertex]]]
            return [other for other in ready if events[other].vertex != vertex][:1]

        yield from self._pass(choose)

    def _mark(self, graph: _Graph) -> Generator[None, None, bool]:
        """Mark the events whose order matters at one vertex (step 4), and say if any is new."""
        events, has_grown = self.model.events, False
        for node, steps in reversed(graph.items()):
            marked = possible = messages = 0
            for event, step in steps.items():
                possible |= 1 << event
                if events[event].subject >= 0:
                    messages |= 1 << event
                if step is not None:
                    marked |= self._marked[step.node] & ~(1 << event)
                    marked |= bool(step.entries) << event
            for one, other in combinations(steps, 2):
                both = 1 << one | 1 << other
                is_open = both & ~marked and events[one].queue != events[other].queue
                if is_open and not self._commute(one, steps[one], other, steps[other]):
                    marked |= both
            before = self._marked.get(node, 0), self._possible.get(node, 0)
            self._marked[node] = before[0] | marked & possible
            self._possible[node] = before[1] | messages
            has_grown |= before != (self._marked[node], self._possible[node])
            self.model.local.work += 3 + 2 * len(steps) ** 2
            yield
        return has_grown

    def _commute(self, a: int, after_a: NodeStep | None, b: int, after_b: NodeStep | None) -> bool:
        """Say whether two events commute at a node, given the step that each takes from there."""
        if after_a is None or after_b is None:
            return False
        after_ab, after_ba = self._try(after_a.node, b), self._try(after_b.node, a)
        if after_ab is None or after_ba is None or after_ab.node != after_ba.node:
            return False
        if after_a.entries + after_ab.entries != after_b.entries + after_ba.entries:
            return False
        add = self.model.counts.add
        one_way = add(add(NOTHING, after_a.change), after_ab.change)
        return one_way == add(add(NOTHING, after_b.change), after_ba.change)


def _later(needs: dict[int, int], inputs: int) -> dict[int, int]:
    """Map each message that a vertex may get to itself and to some that cannot come before it."""
    later = {message: 1 << message for message in needs}
    for message, need in needs.items():
        rest = need & inputs
        while rest:
            last = rest.bit_length() - 1
            later[last] |= later[message]
            rest &= ~(needs[last] | 1 << last)
    return later
