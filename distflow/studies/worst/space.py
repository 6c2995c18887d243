"""The space in which `worst` searches, and the small random moves that lead through it.

A search may vary a connected network of n vertices, the seed of a delay model, or the delay of each
message.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from fractions import Fraction
from random import Random
from typing import Literal, TypeAlias

import attrs
import networkx as nx

from distflow.graph.network import Network, NetworkBuilder, Origin
from distflow.kernel.actions import Action, Deliver, Request, Timeout
from distflow.kernel.delay_models import ADVERSARIAL_DELAYS, STARVING_DELAYS, TICKS_PER_UNIT
from distflow.kernel.delays import SeenMessage
from distflow.kernel.observer import Observer
from distflow.kernel.packets import REQUEST, Event, Packet, Send
from distflow.running.agreement import with_fixed_coins
from distflow.running.catalogue import problem_of
from distflow.running.result import Result
from distflow.running.runner import attempt, prepare, settled
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import Verdict
from distflow.studies.rows import engine_for, exact_counts
from distflow.studies.view import Column
from distflow.support.amounts import Exact
from distflow.support.errors import InputError, unknown
from distflow.synchronizers import SYNCHRONIZERS
from distflow.usercode.loading import OwnCode

_WORDS = ("most_words", "words_per_port")
_OF_SETUP = ("messages_of_setup", "time_of_setup")
#: These depend on the schedule even under a synchronizer, and no one schedule is known to be worst.
_OF_THE_SCHEDULE = ("drift", *_WORDS, *_OF_SETUP)
_NOT_COUNTS = ("engine", "source", "sink", "exact_value")
#: How schedules are varied: not at all, by the seed of a delay model, or message by message.
Scheduling: TypeAlias = Literal["fixed", "seeds", "messages"]
_IN_WORDS = {"seeds": "seeds of the delays and faults", "messages": "schedules"}
#: A sender and a receiver.
Link: TypeAlias = tuple[str, str]
#: A link, a kind of message, and its number among all messages on that link.
SentMessage: TypeAlias = tuple[Link, str, int]
_LEAST_TICKS = 100
#: Capacities by tail and head.
Arcs: TypeAlias = dict[tuple[int, int], int]
#: Capacities are log-uniform, since what matters is mostly which of two is far larger.
_CAPACITY_BITS = 16


@attrs.frozen
class NetworkSpace:
    """The connected networks of n vertices, each given by its arcs and their capacities."""

    n: int
    #: Whether arcs are directed, with the first vertex as the source and the last as the sink.
    for_flow: bool

    def random(self, random: Random) -> Arcs:
        """Return the arcs of a random spanning tree, and some more random arcs."""
        order = random.sample(range(self.n), self.n)
        tree = [(order[random.randrange(at)], order[at]) for at in range(1, self.n)]
        more = [self._pair(random) for _ in range(random.randrange(2 * self.n))]
        return {self._key(*ends): _capacity(random) for ends in tree + more}

    def near(self, arcs: Arcs, random: Random) -> Arcs:
        """Return a connected network that differs from this one by one random move."""
        moves = self._add, self._remove, self._rewire, self._resize, self._swap, self._splice
        while True:
            changed = dict(arcs)
            (move,) = random.choices(moves, (4, 3, 4, 4 if self.for_flow else 1, 1, 1))
            move(changed, random)
            if changed != arcs and self._is_connected(changed):
                return changed

    def build(self, arcs: Arcs) -> Network:
        """Build the `Network` that has these arcs, with vertices named from 1."""
        builder = NetworkBuilder()
        for (tail, head), capacity in sorted(arcs.items()):
            builder.add(tail, head, capacity, not self.for_flow)
        names = [str(vertex + 1) for vertex in range(self.n)]
        terminals = (0, self.n - 1) if self.for_flow else (None, None)
        return builder.build(Origin("the network found"), names, *terminals)

    def _add(self, arcs: Arcs, random: Random) -> None:
        """Add an arc with a random capacity between two random vertices."""
        arcs[self._key(*self._pair(random))] = _capacity(random)

    def _remove(self, arcs: Arcs, random: Random) -> None:
        """Remove a random arc."""
        del arcs[random.choice([*arcs])]

    def _rewire(self, arcs: Arcs, random: Random) -> None:
        """Move one end of an arc to another vertex, or reverse the arc."""
        tail, head = arc = random.choice([*arcs])
        other = random.randrange(self.n)
        one, another = random.choice([(tail, other), (other, head), (head, tail)])
        if one != another:
            arcs[self._key(one, another)] = arcs.pop(arc)

    def _resize(self, arcs: Arcs, random: Random) -> None:
        """Give one arc a nearby capacity, or a fresh random one."""
        arc = random.choice([*arcs])
        nearby = min(max(1, round(arcs[arc] * 2 ** random.uniform(-2, 2))), 2**_CAPACITY_BITS)
        arcs[arc] = random.choice([nearby, _capacity(random)])

    def _swap(self, arcs: Arcs, random: Random) -> None:
        """Exchange two vertices' indices. That reorders ports, and so can change the counts."""
        one, other = self._pair(random)
        places, before = {one: other, other: one}, dict(arcs)
        arcs.clear()
        for (tail, head), capacity in before.items():
            arcs[self._key(places.get(tail, tail), places.get(head, head))] = capacity

    def _splice(self, arcs: Arcs, random: Random) -> None:
        """Move a vertex into an arc. The other moves seldom lengthen a path without breaking it."""
        (tail, head), vertex = random.choice([*arcs]), random.randrange(self.n)
        if vertex not in (tail, head):
            capacity = arcs.pop((tail, head))
            for arc in [arc for arc in arcs if vertex in arc]:
                del arcs[arc]
            arcs[self._key(tail, vertex)] = arcs[self._key(vertex, head)] = capacity

    def _pair(self, random: Random) -> tuple[int, int]:
        """Pick two different vertices at random."""
        one, other = random.sample(range(self.n), 2)
        return one, other

    def _key(self, tail: int, head: int) -> tuple[int, int]:
        """Return an arc's key in `Arcs`. An undirected edge has its lesser end first."""
        return (tail, head) if self.for_flow or tail < head else (head, tail)

    def _is_connected(self, arcs: Arcs) -> bool:
        graph = nx.empty_graph(self.n)
        graph.add_edges_from(arcs)
        return bool(nx.is_connected(graph))


def _capacity(random: Random) -> int:
    """Draw a random capacity, whose logarithm is uniform."""
    return int(2 ** random.uniform(0, _CAPACITY_BITS))


@attrs.frozen
class DelayPlan:
    """A delay in ticks for every message, set by its number, its kind or its link, in that order.

    One changed delay can change all the messages after it. So a link has a delay that all its
    messages take, and single messages are exceptions to that.
    """

    #: By a group of messages, as `_groups_of` gives them.
    delays: dict[object, int] = attrs.field(factory=dict)

    def ticks(self, message: SentMessage) -> int:
        """Return the delay in ticks of the smallest of a message's groups that has one."""
        chosen = (self.delays[group] for group in _groups_of(message) if group in self.delays)
        return next(chosen, TICKS_PER_UNIT)

    def near(self, sent: Sequence[SentMessage], random: Random) -> "DelayPlan":
        """Change the delay of one of the groups of a message that was sent."""
        message = random.choice(sent)
        ticks = before = self.ticks(message)
        while ticks == before:
            ticks = _random_ticks(random)
        (group,) = random.choices(_groups_of(message), (10, 5, 4, 1))
        return DelayPlan(self.delays | {group: ticks})


def _groups_of(message: SentMessage) -> list[object]:
    """Return keys for this message alone, for its kind on its link, for its link, and for all."""
    link, kind, number = message
    return [(link, number), (link, kind), (link,), ()]


def _random_ticks(random: Random) -> int:
    """Draw a delay: the longest, a uniform one, or one whose logarithm is uniform."""
    spread = _LEAST_TICKS * (TICKS_PER_UNIT / _LEAST_TICKS) ** random.random()
    return random.choice([TICKS_PER_UNIT, random.randint(1, TICKS_PER_UNIT), round(spread)])


class PlanFollower:
    """An adversary that takes each delay from a plan, and lists the messages that it saw."""

    def __init__(self, plan: DelayPlan) -> None:
        self._plan, self._numbers = plan, Counter[Link]()
        self.sent: list[SentMessage] = []

    def __call__(self, message: SeenMessage) -> Fraction:
        """Return the plan's delay for a message, and add the message to `sent`."""
        link = message.sender, message.receiver
        self._numbers[link] += 1
        self.sent.append((link, message.kind, self._numbers[link]))
        return Fraction(self._plan.ticks(self.sent[-1]), TICKS_PER_UNIT)


class Transcript(Observer):
    """An observer that writes a run down as a schedule, which can be replayed without code."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._numbers = names, Counter[Link]()
        self._steps: list[tuple[int, Action]] = []

    def sent(self, time: int, sender: int, receiver: int, arrival: int, packet: Packet) -> None:
        """Add a step that delivers this message at its time of arrival."""
        link = self._names[sender], self._names[receiver]
        self._numbers[link] += 1
        self._steps.append((arrival, Deliver(*link, self._numbers[link])))

    def timer_went_off(self, time: int, vertex: int, packet: Packet) -> None:
        """Add a step that lets this timer go off."""
        _, _, number, _, _, _ = packet
        self._steps.append((time, Timeout(self._names[vertex], number)))

    def delivered_to_self(self, time: int, vertex: int, packet: Packet) -> None:
        """Add a step that delivers a vertex's message to itself."""
        name, (_, _, number, _, _, _) = self._names[vertex], packet
        self._steps.append((time, Deliver(name, name, number)))

    def handled(self, event: Event, sends: list[Send]) -> None:
        """Add a step for a client's request. Other events are reported elsewhere."""
        time, _, _, (role, client, number, _, _, _) = event
        if role == REQUEST:
            self._steps.append((time, Request(client, number)))

    def schedule(self) -> tuple[str, ...]:
        """Return the run's steps in order of time, as the option `schedule` takes them."""
        steps = sorted((time, action.as_step(time)) for time, action in self._steps)
        return tuple(text for _, text in steps)


@attrs.frozen
class Candidate:
    """One point of the search space, and what came of the run there once that has been made."""

    arcs: Arcs
    #: The seed and the delay model, if the search varies those.
    options: dict[str, object] = attrs.field(factory=dict)
    plan: DelayPlan = attrs.field(factory=DelayPlan)
    count: Exact = 0
    sent: tuple[SentMessage, ...] = ()
    #: The verdict of a failing run. Its spec is removed, since that holds a `PlanFollower`.
    failure: Verdict | None = None


@attrs.frozen
class Space:
    """All that a search needs to make, change and run candidates."""

    networks: NetworkSpace | Network
    settings: Settings
    goal: str
    scheduling: Scheduling
    #: The delay models that go with the seeds.
    delays: tuple[str, ...]
    #: Settings that give the same count as `settings` in the least time.
    quickest: Settings

    @property
    def varied(self) -> list[str]:
        """What a search varies, in words. If nothing, then one run gives the worst case."""
        networks = ["networks"] if isinstance(self.networks, NetworkSpace) else []
        return networks if self.scheduling == "fixed" else [*networks, _IN_WORDS[self.scheduling]]

    def start(self, random: Random) -> Candidate:
        """Return a random candidate with which to begin a chain."""
        arcs = self.networks.random(random) if isinstance(self.networks, NetworkSpace) else {}
        return self._reseeded(arcs, random) if self.scheduling == "seeds" else Candidate(arcs)

    def near(self, last: Candidate, random: Random) -> Candidate:
        """Return a candidate that differs from one that was run, in its network or its schedule."""
        if isinstance(self.networks, NetworkSpace) and (
            self.scheduling == "fixed" or random.random() < 0.6
        ):
            return Candidate(self.networks.near(last.arcs, random), last.options, last.plan)
        if self.scheduling == "seeds":
            return self._reseeded(last.arcs, random)
        plan = last.plan.near(last.sent, random) if last.sent else last.plan
        return Candidate(last.arcs, plan=plan)

    def attempt(self, candidate: Candidate) -> Candidate:
        """Run a candidate in the quickest way, and return it with its count or its failure."""
        follower = PlanFollower(candidate.plan)
        settings = self._timed(self.quickest, candidate, follower)
        result, verdict = attempt(prepare(RunSpec(self.network_of(candidate), settings)))
        if result is None or not verdict.holds:
            return attrs.evolve(candidate, failure=attrs.evolve(verdict, spec=None))
        return attrs.evolve(candidate, count=count_in(result, self.goal), sent=(*follower.sent,))

    def network_of(self, candidate: Candidate) -> Network:
        """Return the network that a candidate runs on: its own, or the search's fixed one."""
        networks = self.networks
        return networks.build(candidate.arcs) if isinstance(networks, NetworkSpace) else networks

    def written(self, candidate: Candidate) -> Settings:
        """Return settings that repeat a candidate's run, with its delays as a written schedule."""
        settings = self._timed(self.settings, candidate, PlanFollower(candidate.plan))
        if self.scheduling != "messages":
            return settings
        job = prepare(RunSpec(self.network_of(candidate), settings))
        transcript = Transcript(job.names)
        attempt(job, transcript)
        return attrs.evolve(self.settings, schedule=transcript.schedule())

    def _timed(self, settings: Settings, candidate: Candidate, follower: PlanFollower) -> Settings:
        """Return the settings with the candidate's delay plan or seed, whichever is varied."""
        if self.scheduling == "messages":
            return attrs.evolve(settings, delay=OwnCode.of(follower))
        return settings.updated(**candidate.options)

    def _reseeded(self, arcs: Arcs, random: Random) -> Candidate:
        """Return a candidate on this network with a random seed and delay model."""
        options = {"seed": random.getrandbits(31), "delay": random.choice(self.delays)}
        return Candidate(arcs, options)


def space_of(
    network_or_n: Network | int, settings: Settings, goal: str, fixed: Collection[str]
) -> Space:
    """Decide what a search for this count must vary.

    The delay model is left alone if "delay" is in `fixed`, or if it is the user's own adversary.
    """
    settings = with_fixed_coins(settings).updated(schedule=(), max_rounds=None)
    settings = settings.updated(engine=engine_for(goal), count_setup=goal in _OF_SETUP)
    if goal in _WORDS and settings.passes_messages:
        settings = settings.updated(measure_state="every-round")
    keeps_delay = "delay" in fixed or isinstance(settings.delay, OwnCode)
    scheduling = _scheduling(settings, goal, keeps_delay)
    if scheduling != "seeds" and not keeps_delay:
        settings = settings.updated(delay="constant:1")
    networks = (
        NetworkSpace(network_or_n, "terminals" in problem_of(settings.protocol.load()).needs)
        if isinstance(network_or_n, int)
        else network_or_n
    )
    delays = (settings.delay,) if keeps_delay else (*ADVERSARIAL_DELAYS, *STARVING_DELAYS)
    return Space(networks, settings, goal, scheduling, delays, _quickest(settings, goal))


def count_in(result: Result, goal: str) -> Exact:
    """Return the count of this name in a run, or raise InputError if the run has no such count."""
    counts = {
        name: count for name, count in exact_counts(result).items() if name not in _NOT_COUNTS
    }
    column, run = Column.read(goal), result.settings
    if goal not in counts and str(Column(column.name, 1)) in counts:
        if column.stage:
            # A stage that the run never had counted nothing.
            return 0
        raise InputError(
            f"{goal} is counted by stage; write stage1_{goal}, stage2_{goal} and so on"
        )
    if goal not in counts:
        error = unknown("count to maximize", goal, counts)
        raise InputError(f"{error} ({run.protocol} must list its own in `counters`)")
    if counts[goal] is None:
        raise InputError(f"{run.protocol} in {run.mode} mode does not count {goal}")
    count: Exact = counts[goal]
    return count


def is_as_in_lock_step(settings: Settings) -> bool:
    """Say whether a run must send what it sends in sync mode, whatever its schedule.

    That is so under α, β or γ without faults, where a shorter delay can never add to the time
    either.
    """
    synchronizer = settings.synchronizer
    is_known = synchronizer in SYNCHRONIZERS and not isinstance(synchronizer, OwnCode)
    return settings.has_rounds and is_known and not settings.has_faults


def _scheduling(settings: Settings, goal: str, keeps_delay: bool) -> Scheduling:
    """Decide how to vary schedules, which is not at all if they cannot change the count."""
    if settings.loss or settings.duplicate:
        return "seeds"
    if settings.mode != "async":
        return "seeds" if settings.crash and settings.has_rounds else "fixed"
    if isinstance(settings.delay, OwnCode):
        return "fixed"
    if is_as_in_lock_step(settings):
        return "seeds" if goal in _OF_THE_SCHEDULE or (goal == "time" and keeps_delay) else "fixed"
    # A written schedule cannot go with outages or the link layer.
    needs_a_model = settings.has_rounds or keeps_delay or settings.down or settings.resend
    return "seeds" if needs_a_model else "messages"


def _quickest(settings: Settings, goal: str) -> Settings:
    """Return the settings that give the same count in the least time.

    Only the count of pulses gains, since it is the same in every mode.
    """
    engine = settled(settings).engine
    if goal != "pulses" or not is_as_in_lock_step(settings) or not settings.passes_messages:
        return settings
    # A checks class may read the rounds.
    is_plain = engine == "compiled" and settings.checks is None
    return settings.updated(mode="sequential" if is_plain else "sync")
