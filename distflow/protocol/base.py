"""The interface between an algorithm and the simulator.

A protocol object is one vertex. A message of kind "token" arrives as a call to its method
`on_token(port, *values)`, and `send` fills an outbox that the simulator empties afterwards.
"""

import copy
import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from enum import Enum
from functools import cache, lru_cache
from operator import index
from types import CodeType, SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias, TypeVar, cast

from distflow.protocol import coroutines
from distflow.protocol.chance import Coins
from distflow.protocol.checks import Check, FinishedRun, Overview, Snapshot
from distflow.protocol.history import HistoryEntry
from distflow.protocol.vertex import CLIENT, SELF, Vertex, chance_of, coins_of, index_of
from distflow.support.amounts import Exact
from distflow.support.errors import InputError, SimulationError, quoted

#: A stage, a counter's name, an amount, and whether to keep the greatest amount, not the sum.
Record: TypeAlias = tuple[int, str, int, bool]

#: Given the live vertices after a round, it says True only if the invariant is sure to hold.
Precheck: TypeAlias = Callable[[Sequence[Any]], bool]

_Option = TypeVar("_Option")
_BEFORE_ITS_START = "; note that a vertex in now.crashed may never have started"
_NOT_HANDLERS = ("on_start", "on_round")
_SCALARS = (int, float, str, type(None))
_PLAIN = frozenset({*_SCALARS, bool})
# Vertices of one degree share their range of ports.
_ports = cache(range)


class Timer:
    """What a protocol keeps to cancel a timer.

    It shows nothing of its number, not even by its place in a set. So a search may merge two
    states that differ only in how their timers are numbered.
    """

    __slots__ = ("_number",)

    def __init__(self, number: int) -> None:
        self._number = number

    def __hash__(self) -> int:
        return 0

    def __deepcopy__(self, memo: object) -> "Timer":
        return self

    def __repr__(self) -> str:
        return "<timer>"


def number_of(timer: object) -> int:
    if not isinstance(timer, Timer):
        raise SimulationError(f"{quoted(timer)} is not a timer that set_timer gave")
    return timer._number


class Effects:
    """Where a vertex's sends, signals, records and timers go.

    This class serves until the vertex starts, and refuses all but records. Its node then gives it
    a subclass.
    """

    __slots__ = ("records", "sends", "to_self")
    #: Known only to the effects that a synchronizer is given.
    vertex: Vertex

    def __init__(self) -> None:
        #: What the current step has sent and recorded.
        self.sends: list[Any] = []
        self.records: list[Record] = []
        #: What a round protocol has sent to itself, until the next round.
        self.to_self: Any = ()

    def send(self, ports: Sequence[int], kind: str, values: tuple[Any, ...]) -> None:
        raise SimulationError("a vertex cannot send before on_start")

    def send_to_self(self, kind: str, values: tuple[Any, ...], in_round: int | None) -> None:
        self.send((), kind, values)

    def indicate(self, entry: HistoryEntry, in_round: int | None) -> None:
        self.send((), entry.kind, entry.values)

    def set_timer(self, delay: object, kind: str, values: tuple[Any, ...]) -> object:
        raise SimulationError("a vertex cannot set a timer before on_start")

    def cancel_timer(self, timer: object) -> None:
        pass

    def signal(self, ports: Sequence[int], name: str, round_number: int, values: Any) -> None:
        raise SimulationError("only a synchronizer can signal")

    def set_synchronizer_timer(self, delay: object) -> None:
        raise SimulationError("this vertex has no synchronizer")

    def time_at(self, protocol: "Protocol") -> Exact:
        return 0


#: Vertices share it until they start or record something, and so it stays empty.
_NO_EFFECTS = Effects()


class _OwnCoins:
    """Gives a vertex its generator when it first asks.

    Unlike `cached_property`, it does not make Python build a dictionary for each vertex.
    """

    def __get__(self, protocol: "Protocol | None", owner: type) -> Coins:
        if protocol is None:
            return cast(Coins, self)
        coins = coins_of(protocol.vertex)
        object.__setattr__(protocol, "random", coins)
        return coins


def choose(self: "Protocol", options: Iterable[_Option]) -> _Option:
    """Let the adversary pick an option. A timed run draws it, and a search takes each in turn."""
    if not isinstance(options, Iterable):
        raise SimulationError(f"choose takes a list of options, not {quoted(options)}")
    listed = options if isinstance(options, Sequence) else [*options]
    if not listed:
        raise SimulationError("choose needs at least one option")
    return listed[chance_of(self.vertex).choose(listed) if len(listed) > 1 else 0]


class _UnlessMixedIn:
    """Gives `choose`, unless a class that comes after `Protocol` among the bases has its own."""

    def __get__(self, protocol: "Protocol | None", owner: type) -> Any:
        later = super(Protocol, owner if protocol is None else protocol)
        return getattr(later, "choose", choose.__get__(protocol, owner))


class Protocol:
    """What every protocol can do, with or without rounds."""

    #: Messages and recorded counts are tallied under the sender's stage. 0 is none.
    stage = 0
    #: Counters that a stage reports even when they are zero.
    counters: ClassVar[tuple[str, ...]] = ()
    #: The parameters that `--param` may set.
    defaults: ClassVar[dict[str, Any]] = {}
    #: What each vertex is told. "n" and "neighbour_uids" cannot be read unless they are here.
    initial_knowledge: ClassVar[tuple[str, ...]] = ()
    #: The lists in its state that have an entry for each port. The replay page tabulates them.
    per_port: ClassVar[tuple[str, ...]] = ()
    #: Whether a vertex counts as halted once nothing is in flight or pending, as a server does.
    ends_when_quiet = False
    _not_state: ClassVar[tuple[str, ...]] = (
        *("vertex", "ports", "round", "halts_together", "ends_when_quiet"),
    )
    _has_rounds: ClassVar[bool] = False
    #: Whether the class has its own `send`, through which `send_all` must go.
    _layers_send: ClassVar[bool] = False
    #: This vertex's own generator. It takes no words until it is used.
    random = _OwnCoins()

    if TYPE_CHECKING:
        receive, sleep, next_round = coroutines.receive, coroutines.sleep, coroutines.next_round
        choose = choose
    else:
        choose = _UnlessMixedIn()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Only where it must, since a stored sweep knows a class by a digest of its members.
        if _layers_send(cls) != cls._layers_send:
            cls._layers_send = not cls._layers_send
        if coroutines.has_run(cls):
            coroutines.equip(cls, RoundProtocol.on_round)

    def __init__(self, vertex: Vertex) -> None:
        self.vertex = vertex
        self.ports: range = _ports(vertex.degree)
        self.halted = False
        self._node_effects = _NO_EFFECTS

    @property
    def params(self) -> Mapping[str, Any]:
        return self.vertex.params

    def on_start(self) -> None:
        """Called once, before anything else."""

    def send(self, port: int, kind: str, *values: Any) -> None:
        """Send a message of some kind over a port, which may be SELF or CLIENT."""
        if type(port) is int and port in self.ports:
            self._node_effects.send((port,), kind, values)
        elif port is SELF or port is CLIENT:
            in_round = self.round if isinstance(self, RoundProtocol) else None
            if port is SELF:
                self._node_effects.send_to_self(kind, values, in_round)
            else:
                entry = HistoryEntry(index_of(self.vertex), kind, values)
                self._node_effects.indicate(entry, in_round)
        else:
            raise SimulationError(
                f"there is no port {port!r}; this vertex has 0 to {len(self.ports) - 1}"
            )

    def send_all(self, kind: str, *values: Any) -> None:
        """Send the same message over every port."""
        ports = self.ports
        if self._layers_send:
            for port in ports:
                self.send(port, kind, *values)
        elif not ports or (type(ports) is range and ports.step == 1):
            self._node_effects.send(ports, kind, values)
        else:
            # A protocol may narrow its `ports`, and engines take a send's to be consecutive.
            for port in ports:
                self._node_effects.send((port,), kind, values)

    def halt(self) -> None:
        """Declare this vertex done. Messages that still come reach their handlers."""
        self.halted = True

    def record(self, name: str, amount: int = 1) -> None:
        """Add a whole number to a counter of the report. No vertex can read it back."""
        add_record(self, (self.stage, name, index(amount), False))

    def record_max(self, name: str, amount: int) -> None:
        """Raise a counter of the report to at least `amount`."""
        add_record(self, (self.stage, name, index(amount), True))

    def output(self) -> Any:
        """This vertex's part of the answer. By default, what `run` returned."""
        routine = coroutines.routine_of(self)
        return None if routine is None else routine.result

    def state(self) -> dict[str, Any]:
        """A copy of what invariants and traces see. By default, the public variables."""
        protocol: type = type(self)
        values = _class_defaults(protocol) | vars(self)
        for name in self._not_state:
            values.pop(name, None)
        if routine := coroutines.routine_of(self):
            for name, value in routine.variables(self).items():
                if name not in values or _is_built_in_attribute(self, name):
                    values[name] = value
        return {
            name: value if type(value) in _PLAIN else copied(value, self)
            for name in _public(tuple(values))
            if type(value := values[name]) in _PLAIN or not isinstance(value, Coins)
        }

    @classmethod
    def invariant(cls, now: Snapshot) -> str | None:
        """Say what is wrong with the whole network's state, or raise. None means all is well."""
        return None

    @classmethod
    def _invariant_precheck(cls, topology: Any) -> Precheck | None:
        """A quicker test, if there is one. It may read nothing that changes in an idle round."""
        return None

    @classmethod
    def check_params(cls, params: dict[str, Any]) -> str | None:
        """Say what is wrong with the parameters, if anything."""
        return None

    @classmethod
    def objection_to(cls, network: Overview) -> str | None:
        """Say why this network does not suit the protocol, if it does not."""
        return None

    @classmethod
    def round_limit(cls, n: int, links: int) -> int | None:
        """Return the rounds, or without rounds the time, within which every run ends.

        A run that passes a protocol's own limit fails. One that passes this default is undecided.
        """
        return 10 * n * n + 1000

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        """Compare a finished run's answer and counts with what the protocol promises."""
        return ()

    @classmethod
    def message_bits(cls, n: int, total_capacity: int) -> Mapping[str, int]:
        """Fixed sizes for the values of some kinds. Other kinds are measured one by one."""
        return {}

    @classmethod
    def word_limit(cls, degree: int) -> int | None:
        """The most words that a vertex and its synchronizer may hold."""
        return None


def _owner_of(protocol: type, method: str) -> type:
    """Return the class whose definition of a method a protocol uses: itself, or a base."""
    return next(each for each in protocol.__mro__ if method in vars(each))


def _layers_send(protocol: type[Protocol]) -> bool:
    """Say whether a class overrides `send`, and leaves it to `send_all` to call that.

    It does not if it overrides both, or if its `send` is a helper that itself uses `send_all`.
    """
    owner = _owner_of(protocol, "send")
    if owner is Protocol or "send_all" in vars(owner):
        return False
    try:
        inspect.signature(protocol.send).bind("self", "port", "kind")
        return "send_all" not in inspect.unwrap(protocol.send).__code__.co_names
    except (AttributeError, TypeError, ValueError):
        return False


class RoundProtocol(Protocol):
    """A synchronous algorithm. It runs in lock-step, or under any synchronizer.

    In each round a vertex's handlers get what was sent to it in the round before, in port
    order, and then `on_round` runs unless the vertex has halted.
    """

    #: A promise that all vertices halt in one round, and send nothing in it.
    halts_together: ClassVar[bool] = False
    #: The current round, from 1.
    round = 0
    _has_rounds = True

    def on_round(self) -> None:
        pass

    def _idle_until(self) -> float:
        """Unless a message comes, `on_round` does nothing before this round, which may be inf."""
        return self.round + 1


class _Clock:
    """Gives `now`. Unlike a property, it yields to a protocol's own attribute of that name."""

    def __get__(self, protocol: Protocol | None, owner: type) -> Any:
        return self if protocol is None else protocol._node_effects.time_at(protocol)


class EventProtocol(Protocol):
    """An asynchronous algorithm. It reacts to each message as it comes, with no synchronizer.

    The run ends when no message is in flight, and by then every vertex must have halted.
    """

    #: "fifo" or "reordering", unless `--links` says otherwise.
    links: ClassVar[str] = "reordering"
    _not_state = ("vertex", "ports", "links", "ends_when_quiet")
    #: The time of the event that is being handled.
    now = _Clock()

    def set_timer(self, delay: float, kind: str, *values: Any) -> object:
        """Have `on_KIND(None, *values)` called after `delay`. `cancel_timer` takes the result."""
        return self._node_effects.set_timer(delay, kind, values)

    def cancel_timer(self, timer: object) -> None:
        """Cancel a timer, unless it has gone off, was cancelled or is None."""
        if timer is not None:
            self._node_effects.cancel_timer(timer)


def state_of(protocol: Protocol) -> dict[str, Any]:
    """Call a vertex's `state()`, even if it has hidden that behind a variable of the same name."""
    method = type(protocol).state
    if method is Protocol.state or not callable(method):
        return Protocol.state(protocol)
    # The vertex goes on before its state is read.
    return {name: copied(value, protocol) for name, value in method(protocol).items()}


class VertexView(SimpleNamespace):
    """A vertex's state as an invariant reads it, with an attribute for each variable."""

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_ambiguous", ()):
            raise SimulationError(
                f"{name!r} is both self.{name} and a variable of run, and the two differ; "
                "rename one of them"
            )
        raise AttributeError(f"a vertex's state has no attribute {name!r}{_BEFORE_ITS_START}")


def view_of(protocol: Protocol) -> VertexView:
    """Copy a vertex's state for an invariant. Reading a name with two meanings is an error."""
    state = state_of(protocol)
    routine = coroutines.routine_of(protocol)
    if routine is not None and type(protocol).state is Protocol.state:
        for name, value in routine.variables_of_run().items():
            if name in state and _differs_from_attribute(protocol, name, value):
                del state[name]
                state["_ambiguous"] = (*state.get("_ambiguous", ()), name)
    return VertexView(**state)


def _differs_from_attribute(protocol: Protocol, name: str, value: object) -> bool:
    if name in protocol._not_state or _is_built_in_attribute(protocol, name):
        return False
    protocol_class: type = type(protocol)
    attribute = vars(protocol).get(name, _class_defaults(protocol_class).get(name, value))
    try:
        return attribute is not value and bool(attribute != value)
    except ValueError:
        # Such as two arrays.
        return True


def _is_built_in_attribute(protocol: Protocol, name: str) -> bool:
    """Say whether a name in a vertex's state is distflow's, and was not set by the user."""
    if name != "stage":
        return name == "halted"
    return name not in vars(protocol) and not overrides(type(protocol), name)


def next_busy_round(protocol: RoundProtocol) -> float:
    """The first round in which a vertex may act if no neighbour sends to it, or else inf."""
    if protocol._node_effects.to_self:
        return protocol.round + 1
    # It may have assigned itself `on_round`.
    if protocol.halted or getattr(protocol.on_round, "__func__", None) is RoundProtocol.on_round:
        return math.inf
    return type(protocol)._idle_until(protocol)


def has_own_round(protocol: Protocol) -> bool:
    return isinstance(protocol, RoundProtocol) and next_busy_round(protocol) < math.inf


def is_done(protocol: Protocol) -> bool:
    """Whether the run may end as far as this vertex goes, once no message or timer is pending."""
    if protocol.halted:
        return not protocol._node_effects.to_self
    return protocol.ends_when_quiet is True and not has_own_round(protocol)


def may_end_when_quiet(protocol: type[Protocol]) -> bool:
    """Say whether a class sets `ends_when_quiet`, or has code that may set it for some vertices."""
    return protocol.ends_when_quiet is True or any(
        "ends_when_quiet" in method.__code__.co_names for method in coroutines.methods_of(protocol)
    )


def is_written_by_a_user(protocol: type, method: str) -> bool:
    """Say whether a protocol's method is a user's own, and not inherited from one of distflow's."""
    return not _owner_of(protocol, method).__module__.startswith("distflow.")


def definer_of(protocol: type, method: str) -> str:
    """Name a method by the class that defines it, as in "Goldberg.word_limit"."""
    return f"{_owner_of(protocol, method).__name__}.{method}"


def overrides(protocol: type, method: str) -> bool:
    """Say whether a protocol has its own version of a method, in place of `Protocol`'s default."""
    return inspect.getattr_static(protocol, method) is not vars(Protocol)[method]


def sets_own_word_limit(protocol: type[Protocol], degrees: Iterable[int]) -> bool:
    """Say whether a user's own `word_limit`, not a built-in one, limits any of these degrees."""
    if not is_written_by_a_user(protocol, "word_limit"):
        return False
    try:
        return any(protocol.word_limit(int(degree)) is not None for degree in {*degrees})
    except (Exception, SystemExit, GeneratorExit):
        # The check of the words will report it, with its line.
        return True


def definitions_in(kind: type) -> Iterator[tuple[str, CodeType]]:
    """Yield the name and code of each method of a class and its bases, class methods too."""
    for owner in kind.__mro__:
        for name, member in vars(owner).items():
            function = member.__func__ if isinstance(member, classmethod | staticmethod) else member
            if inspect.isfunction(function):
                yield name, function.__code__


def has_goal(judge: type) -> bool:
    """Say whether a protocol or a class of checks has a method `goal` that ends a run.

    A `goal` that the class's other methods use is its own affair.
    """
    codes = [code for name, code in definitions_in(judge) if name != "goal"]
    # The list grows as it is walked.
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
    goal = getattr(judge, "goal", None)
    if not inspect.isroutine(goal) or any("goal" in code.co_names for code in codes):
        return False
    names = [*inspect.signature(goal).parameters]
    if not inspect.isfunction(inspect.getattr_static(judge, "goal")):
        return len(names) == 1
    if issubclass(judge, Protocol) and names[1:] == ["now"]:
        raise InputError(f"{judge.__name__}.goal sees all vertices, so it needs @classmethod")
    return len(names) == 2 and not issubclass(judge, Protocol)


def is_initialized(protocol: Protocol) -> bool:
    return hasattr(protocol, "_node_effects")


def add_record(protocol: Protocol, record: Record) -> None:
    if protocol._node_effects is _NO_EFFECTS:
        protocol._node_effects = Effects()
    protocol._node_effects.records.append(record)


def connect(protocol: Protocol, effects: Effects) -> None:
    """Put a protocol into a run."""
    effects.records += protocol._node_effects.records
    protocol._node_effects = effects


@lru_cache(maxsize=256)
def _public(names: tuple[str, ...]) -> list[str]:
    """Pick the public names. A watched run asks about the same ones after every step."""
    return [name for name in names if name[:1] != "_"]


@lru_cache(maxsize=64)
def _class_defaults(protocol: type) -> dict[str, Any]:
    """Return the scalars such as `seen = False` in a class's body, by name."""
    members = {name: getattr(protocol, name) for name in dir(protocol) if not name.isupper()}
    return {name: value for name, value in members.items() if isinstance(value, (*_SCALARS, Enum))}


def copied(value: Any, owner: object = None) -> Any:
    """Copy a value deeply, but not the vertex `owner` that it may refer to."""
    if isinstance(value, _SCALARS) or callable(value):
        return value
    if type(value) is list and _PLAIN.issuperset(map(type, value)):
        return list(value)
    try:
        return copy.deepcopy(value, {id(owner): owner})
    except (TypeError, copy.Error, RecursionError):
        # Such as a generator. Being watched must not break a protocol.
        return value


def handlers_of(protocol: type[Protocol]) -> dict[str, Any]:
    """Return each kind of message that a protocol takes, with its handler."""
    own = {
        name.removeprefix("on_"): getattr(protocol, name)
        for name in dir(protocol)
        if name.startswith("on_") and name not in _NOT_HANDLERS
        if callable(getattr(protocol, name))
    }
    if not coroutines.has_run(protocol):
        return own
    named = {kind: coroutines.handler_for(kind) for kind in coroutines.kinds_named_in(protocol)}
    return coroutines.AllKinds(sorted((named | own).items()))
