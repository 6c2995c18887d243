"""What a vertex is told before a run: its ports, its coins, its weights, uid and input.

Little of it is worked out until a vertex asks.
"""

# ruff: noqa: SLF001

import hashlib
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from enum import IntEnum
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import attrs

from distflow.protocol.chance import Chance, Coins
from distflow.support.amounts import Amount
from distflow.support.errors import InputError, SimulationError, quoted

if TYPE_CHECKING:
    from distflow.graph.network import Network
    from distflow.graph.topology import Array, Topology


class _OwnPort(IntEnum):
    # These are read after all real ports, and are no index of a list that has an entry for each.
    CLIENT = sys.maxsize - 2
    SELF = sys.maxsize - 1

    def __repr__(self) -> str:
        return self.name


#: The port over which a vertex sends to itself.
SELF = _OwnPort.SELF
#: The port over which requests arrive, and over which a vertex sends indications.
CLIENT = _OwnPort.CLIENT


_Answer = TypeVar("_Answer")


class OwnInputs:
    """What one vertex may ask for. An answer counts among its words only once it has asked."""

    __slots__ = ("_sources", "asked", "index")

    def __init__(self, sources: Mapping[str, Callable[[int], Any]], index: int) -> None:
        self._sources = sources
        #: The vertex's id, even if the vertex itself is not told it.
        self.index = index
        self.asked: dict[str, Any] | None = None

    def look_up(self, name: str) -> Any:
        """Return an answer without counting it among the vertex's words."""
        return self._sources[name](self.index)


class _Asked(Generic[_Answer]):
    """An attribute of a vertex that comes from its own inputs."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, vertex: "Vertex | None", owner: type) -> _Answer:
        if vertex is None:
            return cast(_Answer, self)
        inputs = vertex._own_inputs
        asked = inputs.asked
        if asked is None:
            asked = inputs.asked = {}
        if self._name not in asked:
            asked[self._name] = inputs.look_up(self._name)
        answer: _Answer = asked[self._name]
        return answer


@attrs.frozen
class Vertex:
    """All that a vertex is told. Capacities are scaled integers, one for each port."""

    id: int
    degree: int
    is_root: bool = False
    is_source: bool = False
    is_sink: bool = False
    capacity_out: tuple[int, ...] = ()
    capacity_in: tuple[int, ...] = ()
    params: Mapping[str, Any] = attrs.field(factory=dict)
    _own_inputs: OwnInputs = attrs.field(eq=False, repr=False)

    coin_seed = _Asked[int]()
    uid = _Asked[int]()
    input = _Asked[Any]()
    #: What outlives a crash.
    stable = _Asked[dict[Any, Any]]()
    #: For each port the least weight on its link, whichever way the arcs point.
    weights = _Asked[tuple[Amount, ...]]()
    #: The same among the arcs that leave or enter, with None for a port that has none.
    weights_out = _Asked[tuple[Amount | None, ...]]()
    weights_in = _Asked[tuple[Amount | None, ...]]()
    #: The ports with an arc that leaves or enters. An undirected edge does both.
    outgoing = _Asked[tuple[int, ...]]()
    incoming = _Asked[tuple[int, ...]]()
    #: These two must be declared in the protocol's `initial_knowledge`.
    n = _Asked[int]()
    neighbour_uids = _Asked[tuple[int, ...]]()

    @_own_inputs.default
    def _no_inputs(self) -> OwnInputs:
        return OwnInputs({}, self.id)


def asked_by(vertex: Vertex) -> list[str]:
    """List the inputs that a vertex has read."""
    return sorted(vertex._own_inputs.asked or ())


def uses_stable(vertex: Vertex) -> bool:
    """Say whether a vertex has read its stable storage, which only then exists."""
    return "stable" in (vertex._own_inputs.asked or ())


def told_anew(vertex: Vertex, **answers: Any) -> Vertex:
    """Return the same vertex before it has read any input, with other values for some inputs."""
    replaced = {name: partial(_constant, answer) for name, answer in answers.items()}
    sources: dict[str, Callable[[int], Any]] = {**vertex._own_inputs._sources, **replaced}
    return attrs.evolve(vertex, own_inputs=OwnInputs(sources, index_of(vertex)))


def anonymous(vertex: Vertex, known: Collection[str]) -> Vertex:
    """Return the same vertex without its id, and as no root or terminal, unless these are known.

    Either would otherwise give an election its leader for free.
    """
    hidden: dict[str, Any] = {} if "id" in known else {"id": None}
    if "root" not in known:
        hidden |= dict.fromkeys(["is_root", "is_source", "is_sink"], False)
    return attrs.evolve(vertex, **hidden)


def index_of(vertex: Vertex) -> int:
    """Return a vertex's id, even if the vertex itself is not told it."""
    return vertex._own_inputs.index


def _constant(answer: Any, vertex: int) -> Any:
    return answer


def chance_of(vertex: Vertex) -> Chance:
    """Return what decides a vertex's draws and choices."""
    chance: Chance = vertex._own_inputs.look_up("chance")
    return chance


def life_of(vertex: Vertex) -> int:
    """Return how often a vertex has restarted. It is negative for a liar's second twin."""
    life: int = vertex._own_inputs.look_up("life")
    return life


def coins_of(vertex: Vertex) -> Coins:
    """Make a vertex's generator. Each of its lives has another."""
    return chance_of(vertex).coins(life_of(vertex))


#: What a protocol's `initial_knowledge` may name.
KNOWLEDGE = ("n", "neighbour_uids", "uid", "direction", "weights", "input")
#: For each input that tells of a vertex's arcs, the knowledge that it is a part of.
_KNOWLEDGE_OF_ARCS = dict.fromkeys(["weights", "weights_out", "weights_in"], "weights")
_KNOWLEDGE_OF_ARCS |= dict.fromkeys(["outgoing", "incoming"], "direction")


@attrs.frozen(eq=False)
class Component:
    """The part of a network that takes part in a run."""

    network: "Network"
    topology: "Topology"
    #: The input arcs that take part, and for each the slot from its tail to its head.
    arcs: "Array"
    arc_slots: "Array"


class LocalInputs:
    """The local inputs of all vertices, each worked out when it is first needed."""

    def __init__(
        self, problem: Component, ids: str, coin_seed: int, params: Mapping[str, Any]
    ) -> None:
        self.network, self.topology, self.params = problem.network, problem.topology, params
        self._problem, self.ids, self._coin_seed = problem, ids, coin_seed

    def sources(
        self,
        declared: Collection[str],
        known: Collection[str] | None,
        new_chance: Callable[[int], Chance],
    ) -> dict[str, Callable[[int], Any]]:
        """Return, by name, the function that gives each input of a vertex, for one run.

        `declared` is the protocol's `initial_knowledge`. If the run says what is `known`, that
        replaces it, and every other input is refused.
        """
        sources: dict[str, Callable[[int], Any]] = {
            "n": lambda _: self.topology.n,
            "neighbour_uids": self._neighbour_uids,
            "uid": lambda vertex: self.uids[vertex],
            "input": lambda vertex: self.inputs[vertex],
            # Random uids follow from it, so no run that limits knowledge gives it.
            "coin_seed": lambda _: self._coin_seed,
            **{name: getattr(self, name) for name in _KNOWLEDGE_OF_ARCS},
        }
        withheld = {"n", "neighbour_uids"} - {*declared}
        if known is not None:
            withheld = {name for name in sources if _KNOWLEDGE_OF_ARCS.get(name, name) not in known}
        sources |= {name: partial(_refuse, name, known) for name in withheld}
        return sources | {"chance": cache(new_chance), "life": lambda _: 0, "stable": lambda _: {}}

    @cached_property
    def names(self) -> list[str]:
        return [self.network.names[index] for index in self._members]

    @cached_property
    def inputs(self) -> tuple[Any, ...]:
        return tuple(map(self.network.inputs.get, self._members))

    @cached_property
    def uids(self) -> tuple[int, ...]:
        if self.ids == "index":
            return tuple(range(self.topology.n))
        if self.ids == "given":
            return self._given_uids()
        if self.ids in ("random", "sparse"):
            # By name, so that two vertices keep their order through a shuffle or a shrinking.
            texts = (ascii((self._coin_seed, name)).encode() for name in self.names)
            draws = [hashlib.blake2b(text, digest_size=16).digest() for text in texts]
            return _ranks(draws) if self.ids == "random" else _spread(draws)
        places, sign = self.network.places, 1 if self.ids == "ascending" else -1
        return _ranks([sign * (places[index] if places else index) for index in self._members])

    def outgoing(self, vertex: int) -> tuple[int, ...]:
        slots = self._slots(vertex)
        return tuple(port for port, slot in enumerate(slots) if slot in self._slots_with_arcs)

    def incoming(self, vertex: int) -> tuple[int, ...]:
        slots = self._far_slots(vertex)
        return tuple(port for port, slot in enumerate(slots) if slot in self._slots_with_arcs)

    def weights_out(self, vertex: int) -> tuple[Amount | None, ...]:
        return tuple(map(self._least_weights.get, self._slots(vertex)))

    def weights_in(self, vertex: int) -> tuple[Amount | None, ...]:
        return tuple(map(self._least_weights.get, self._far_slots(vertex)))

    def weights(self, vertex: int) -> tuple[Amount, ...]:
        both_ways = zip(self.weights_out(vertex), self.weights_in(vertex), strict=True)
        return tuple(min(weight for weight in pair if weight is not None) for pair in both_ways)

    def capacity_out(self, vertex: int) -> tuple[Amount, ...]:
        return tuple(self._capacities[slot] for slot in self._slots(vertex))

    def capacity_in(self, vertex: int) -> tuple[Amount, ...]:
        return tuple(self._capacities[slot] for slot in self._far_slots(vertex))

    @cached_property
    def _capacities(self) -> list[Any]:
        totals: list[Any] = [0] * (2 * self.topology.links)
        for slot, arc in self._arcs_by_slot():
            totals[slot] += self.network.capacities[arc] or 0
        return totals

    @cached_property
    def obstacle_to_weights(self) -> str | None:
        network, weights = self.network, self._arc_weights
        taking_part, members = set(self._problem.arcs.tolist()), set(self._members)
        for arc, (tail, head) in enumerate(zip(network.tails, network.heads, strict=True)):
            if weights[arc] is None and arc in taking_part:
                numeric = ", ".join(map(quoted, network.origin.numeric_attributes)) or "none"
                return (
                    f"the edge {self._shown(arc)} has no weight, since it has no capacity; name "
                    f"the weights' attribute with --weight ATTR. Numeric attributes: {numeric}"
                )
            is_lost = weights[arc] == network.capacities[arc] == 0 and arc not in taking_part
            if is_lost and tail != head and (tail in members or head in members):
                return (
                    f"the edge {self._shown(arc)} has weight 0, but was left out since its "
                    "capacity is 0; give --weight capacity, or declare initial_knowledge = "
                    '("weights",); for a flow protocol, remove it or give it a capacity'
                )
        # Only a flow problem gives the vertices capacities, which it adds up for each port.
        by_slot: dict[int, Amount | None] = {}
        for slot, arc in self._arcs_by_slot() if hasattr(self._problem, "capacities") else ():
            if by_slot.setdefault(slot, weights[arc]) != weights[arc]:
                return (
                    f"the edge {self._shown(arc)} is parallel to one of another weight, and a port "
                    "would show the sum of their capacities with the least weight; put a new "
                    "vertex in the middle of one of them"
                )
        return None

    @cached_property
    def _members(self) -> list[int]:
        members: list[int] = self.topology.members.tolist()
        return members

    @property
    def _arc_weights(self) -> Sequence[Amount | None]:
        return self.network.weights or self.network.capacities

    @cached_property
    def _slots_with_arcs(self) -> set[int]:
        return {slot for slot, _ in self._arcs_by_slot()}

    @cached_property
    def _least_weights(self) -> dict[int, Amount]:
        if self.obstacle_to_weights:
            raise InputError(self.obstacle_to_weights)
        least: dict[int, Amount] = {}
        for slot, arc in self._arcs_by_slot():
            if (weight := self._arc_weights[arc]) is not None:
                least[slot] = min(weight, least.get(slot, weight))
        return least

    def _arcs_by_slot(self) -> Iterator[tuple[int, int]]:
        """Each arc with the slot that it leaves by. An undirected edge comes twice."""
        arcs, slots = self._problem.arcs, self._problem.arc_slots
        columns = arcs.tolist(), slots.tolist(), self.topology.opposite[slots].tolist()
        for arc, slot, opposite in zip(*columns, strict=True):
            yield slot, arc
            if self.network.undirected[arc]:
                yield opposite, arc

    def _slots(self, vertex: int) -> range:
        return range(self.topology.offsets[vertex], self.topology.offsets[vertex + 1])

    def _far_slots(self, vertex: int) -> list[int]:
        slots: list[int] = self.topology.opposite[self.topology.slots_of(vertex)].tolist()
        return slots

    def _neighbour_uids(self, vertex: int) -> tuple[int, ...]:
        return tuple(self.uids[other] for other in self.topology.neighbours_of(vertex))

    def _given_uids(self) -> tuple[int, ...]:
        for index in self._members:
            if index not in self.network.uids:
                raise InputError(
                    f"the vertex {quoted(self.network.names[index])} has no uid; give each "
                    "vertex one with --uids V=N or in a scenario's [network.uids]"
                )
        return tuple(self.network.uids[index] for index in self._members)

    def _shown(self, arc: int) -> str:
        network = self.network
        tail, head = network.names[network.tails[arc]], network.names[network.heads[arc]]
        return f"from {quoted(tail)} to {quoted(head)}"


def _spread(draws: Sequence[bytes]) -> tuple[int, ...]:
    """Turn random bytes into distinct numbers of 31 bits, in the same order."""
    uids, uid = {}, 0
    for draw in sorted(draws):
        uids[draw] = uid = max(uid + 1, 2**30 + (int.from_bytes(draw[:4]) >> 2))
    return tuple(uids[draw] for draw in draws)


def _ranks(keys: Sequence[Any]) -> tuple[int, ...]:
    rank_of = {key: rank for rank, key in enumerate(sorted(keys))}
    return tuple(rank_of[key] for key in keys)


def _refuse(name: str, known: Collection[str] | None, vertex: int) -> None:
    if known is not None:
        told = ", ".join(known) or "nothing"
        raise SimulationError(f"a vertex may not read {name}; in this run it knows {told}")
    raise SimulationError(
        f"a vertex is told {name} only if its protocol declares it; "
        f'put initial_knowledge = ("{name}",) in the class'
    )
