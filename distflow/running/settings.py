"""How to run: everything about a run but its network.

A field of `Settings` is the one declaration of a run option. Its flag, scenario key, keyword, sweep
axis and column, JSON key and place in a replay command all follow from it. `--help` imports this
module, so protocols and synchronizers are imported only when they are used.
"""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import attrs

from distflow.formats.read_options import READ_OPTIONS, NetworkOption
from distflow.formats.vertex_values import immutable, value_in
from distflow.graph.families import DEFAULT_DEGREE
from distflow.kernel.actions import parse_step
from distflow.kernel.clients import Client, checked_requests
from distflow.kernel.delay_models import DELAY_MODELS, NEVER, parse_delay
from distflow.kernel.fault_models import (
    checked_probability,
    checked_texts,
    parse_crash,
    parse_outage,
)
from distflow.kernel.packets import HEADER_BITS
from distflow.running.catalogue import BUILT_IN, PROBLEMS
from distflow.running.choices import (
    ProtocolChoice,
    choose_checks,
    choose_liar,
    choose_protocol,
    choose_synchronizer,
    load_synchronizer,
)
from distflow.support.errors import InputError, unknown
from distflow.support.options import Option, declared_in, of_kind, option_field, split
from distflow.usercode.loading import OwnCode, own_code

NOTHING = "nothing"
_DELAY_NAMES = "|".join(map(re.escape, DELAY_MODELS))


@attrs.frozen
class RunOption(Option):
    """The declaration of one run option."""

    #: Whether it bears on a run with these settings. Where it does not, it is reported as None.
    applies: "Callable[[Settings], bool] | None" = None
    #: The value in effect when none is given.
    fallback: "Callable[[Settings], Any] | None" = None
    #: If a sweep crosses it, what the help calls several of its values.
    crossed: str | None = None
    #: Matches the commas between those values.
    separator: str = ","
    #: How a value is shown in the name of a sweep's curve.
    legend: str = "{key} = {value}"
    #: Its column in a sweep's table, where that is not its key.
    column: str | None = None
    in_json: bool = True
    #: Whether a replay command gives it even at its default, which a scenario may have changed.
    always_replayed: bool = False


def _delay(model: Any) -> str:
    """Check the option `delay`, which is a delay model or an adversary function."""
    own = own_code(model)
    if own and not callable(own.load()):
        raise InputError(f"{own} must be a function from a message to its delay")
    return own or str(parse_delay(of_kind("delay", model, str)))


def _names(key: str, given: Any) -> tuple[str, ...]:
    """Check an option that takes one name or a list of them."""
    items = [given] if isinstance(given, str | int) else of_kind(key, given, list)
    return tuple(dict.fromkeys(map(str, items)))


def _knowledge(given: Any) -> tuple[str, ...]:
    """Check the option `knows`, which lists the local inputs that vertices may read."""
    from distflow.protocol.vertex import KNOWLEDGE

    names = [name for item in _names("knows", given) for name in split(item)]
    for name in names:
        if name not in (allowed := [*KNOWLEDGE, "id", "root", NOTHING]):
            raise unknown("name in knows", name, allowed)
    # An empty list would be left out of a command or a scenario, and so would allow everything.
    return (*names,) or (NOTHING,)


def _layout(settings: "Settings") -> str | None:
    """Return what the synchronizer signals over, such as "clusters". None without one."""
    return load_synchronizer(settings.synchronizer).layout if _is_synchronized(settings) else None


def _has_rounds(protocol: type) -> bool:
    from distflow.protocol.base import EventProtocol

    return not issubclass(protocol, EventProtocol)


def _is_synchronized(settings: "Settings") -> bool:
    """Say whether a run needs a synchronizer, as a round protocol in async mode does."""
    return settings.mode == "async" and settings.has_rounds


#: Declares a limit on a run. A result's JSON shows what the limit did, and not the limit itself.
_limit = partial(option_field, least=1, in_json=False)


@attrs.frozen(kw_only=True)
class Settings:
    """The options of a run. Make them with `Settings().updated(...)`, which checks each."""

    protocol: ProtocolChoice = option_field(
        "NAME",
        "The algorithm that each vertex runs: {choices}.",
        default=ProtocolChoice("goldberg"),
        choices=(*BUILT_IN, "path/to/file.py:Class"),
        check=choose_protocol,
        crossed="Protocols",
        always_replayed=True,
    )
    params: Mapping[str, Any] = option_field(
        "KEY=VALUE",
        "A parameter of the protocol. May be repeated.",
        default=attrs.Factory(dict),
        flag="param",
    )
    ids: str = option_field(
        "ORDER",
        "How the vertices get their unique ids: {choices}.",
        default="index",
        choices=("index", "ascending", "descending", "random", "sparse", "given"),
    )
    knows: tuple[str, ...] | None = option_field(
        "A,B",
        "All the local inputs that a vertex may read, whatever its class declares.",
        check=_knowledge,
        in_json=False,
    )
    requests: tuple[Client, ...] = option_field(
        "CLIENT",
        "One client's requests in JSON, each a vertex, a kind and any values, such as "
        '\'[["a", "write", 7], ["b", "read"]]\'. May be repeated.',
        default=(),
        check=checked_requests,
        in_json=False,
    )
    mode: str = option_field(
        "NAME",
        "The model of execution: {choices}. Default: {default}.",
        default="async",
        choices=("async", "sync", *(mode for modes in PROBLEMS.values() for mode in modes)),
        crossed="Modes",
        always_replayed=True,
    )
    synchronizer: str = option_field(
        "NAME",
        "The synchronizer for async mode: {choices}. Default: {default}.",
        default="alpha",
        choices=("alpha", "beta", "gamma", "timeout:T", "path/to/file.py:Class"),
        check=choose_synchronizer,
        applies=_is_synchronized,
        crossed="Synchronizers",
        always_replayed=True,
    )
    gamma_k: int = option_field(
        "K",
        "Growth factor of gamma's clusters. Default: {default}.",
        default=2,
        least=2,
        applies=lambda run: _layout(run) == "clusters",
        crossed="Values of gamma's k",
        legend="k = {value}",
    )
    count_setup: bool = option_field(
        None,
        "Also count the time and messages of building beta's or gamma's trees.",
        default=False,
        applies=_is_synchronized,
        in_json=False,
    )
    delay: str = option_field(
        "MODEL",
        "How long messages take: {choices}, with any parameters after a colon; or an "
        "adversary, path/to/file.py:function. Default: {default}.",
        default="uniform:0.1,1",
        choices=DELAY_MODELS,
        check=_delay,
        applies=lambda run: run.mode == "async" and not run.schedule,
        crossed="Delay models",
        # A model's own parameters have commas too. They are numbers, or links with a hyphen.
        separator=rf",\s*(?=(?:{_DELAY_NAMES}|[a-z]+|[^,]*\.py)(?:[:,]|$))",
        legend="{value}",
        always_replayed=True,
    )
    links: str | None = option_field(
        "KIND",
        "The links of an event-driven protocol: {choices}.",
        choices=("fifo", "reordering"),
        applies=lambda run: not run.has_rounds,
        fallback=lambda run: getattr(run.protocol.load(), "links", None),
        # The column "links" is the count of them.
        column="link_order",
    )
    loss: float = option_field(
        "P",
        "The probability that a link loses a message.",
        default=0.0,
        check=partial(checked_probability, "loss"),
    )
    duplicate: float = option_field(
        "P",
        "The probability that a link delivers a message twice.",
        default=0.0,
        check=partial(checked_probability, "duplicate"),
    )
    crash: tuple[str, ...] = option_field(
        "V@TIME",
        "Crash a vertex. V@TIME:A,#3 crashes it within its next step, from which only the "
        "messages to A and the third one sent get out. With V@TIME..BACK it restarts at BACK. "
        "In sync mode a time is a round. May be repeated.",
        default=(),
        check=partial(checked_texts, "crash", parse_crash),
    )
    down: tuple[str, ...] = option_field(
        "A-B@FROM..TO",
        "Take a link down for a while; 'A>B@FROM..TO' does so one way. May be repeated.",
        default=(),
        check=partial(checked_texts, "down", parse_outage),
    )
    byzantine: tuple[str, ...] = option_field(
        "V",
        "Make a vertex a liar: two honest twins, each of which talks with some neighbours. "
        "May be repeated.",
        default=(),
        check=partial(_names, "byzantine"),
    )
    twin_input: Any = option_field(
        "X",
        "The input of a liar's second twin. Default: the vertex's own.",
        check=lambda given: value_in(given) if isinstance(given, str) else immutable(given),
        in_json=False,
    )
    liar: OwnCode | None = option_field(
        "CLASS",
        "A class, path/to/file.py:Class, that liars run in place of twins; or none.",
        check=choose_liar,
        in_json=False,
    )
    resend: bool = option_field(
        None, "Resend until each message arrives, and count that cost separately.", default=False
    )
    schedule: tuple[str, ...] = option_field(
        "STEP",
        "One step of an explicit schedule, as `explore` and `worst` write in a scenario.",
        default=(),
        check=partial(checked_texts, "schedule", parse_step),
        in_json=False,
    )
    engine: str = option_field(
        "NAME",
        "What executes the run: {choices}. Use trio for small networks, direct for large "
        "ones, and compiled for the largest, if the protocol keeps to a subset of Python. "
        "Default: {default}, but auto in a sweep.",
        default="trio",
        choices=("trio", "direct", "compiled", "auto"),
    )
    until: int | None = _limit(
        "N", "End the run after round N, or without rounds at time N, and check it as complete."
    )
    max_rounds: int | None = _limit(
        "N",
        "Stop after N rounds, with partial counts. Default: the protocol's own limit, which "
        "is 10n^2 + 1000 unless it sets another.",
    )
    max_pending: int | None = _limit(
        "N",
        "Stop, undecided, once more than N messages are in flight, or one vertex has more than "
        "N timers pending. Default: 200,000 messages plus 1,000 a link, and 100,000 timers.",
    )
    max_message_bits: int | None = _limit(
        "N", "Fail on a single message of more than N bits, its header included.", least=HEADER_BITS
    )
    congest: int | None = _limit(
        "BITS",
        "Fail if a round protocol sends more than BITS, headers included, over one link in one "
        "direction in one round, as in the CONGEST model.",
        least=HEADER_BITS,
    )
    checks: OwnCode | None = option_field(
        "CLASS",
        "A class, path/to/file.py:Class, whose checks and invariant are added to the "
        "protocol's own; or none.",
        check=choose_checks,
        # The column "checks" is the count of them, and the JSON key lists them.
        column="checks_class",
        in_json=False,
    )
    invariants: bool | None = option_field(
        None,
        "Check invariants during the run. Default: on for your own protocols, and where "
        "--checks has one.",
        fallback=lambda run: run.adds("invariant") or None,
        in_json=False,
    )
    measure_state: str = option_field(
        "WHEN",
        "When to measure a vertex's memory: {choices}. The latter is slow but misses no peak, "
        "and is always used if your own class sets a word_limit.",
        default="sampled",
        choices=("sampled", "every-round"),
    )
    seed: int = option_field(
        "N", "Seed of the delays and faults. Default: {default}.", default=0, always_replayed=True
    )
    coin_seed: int | None = option_field(
        "N",
        "Seed of the vertices' coin flips. Default: the value of --seed.",
        fallback=lambda run: run.seed,
    )

    def updated(self, **changes: Any) -> "Settings":
        """Return a copy in which these options are checked and replaced."""
        return attrs.evolve(self, **checked_options(changes))

    def own_code(self) -> "dict[str, ProtocolChoice | OwnCode]":
        """Return, by key, the options whose values are a user's code."""
        values = attrs.asdict(self, recurse=False)
        own = {key: value for key, value in values.items() if isinstance(value, OwnCode)}
        return {**({} if self.protocol.is_built_in else {"protocol": self.protocol}), **own}

    def adds(self, method: str) -> bool:
        """Say whether there is a class of checks that has this method."""
        return self.checks is not None and hasattr(self.checks.load(), method)

    @property
    def conflict(self) -> str | None:
        """Why these options cannot go together, if they cannot."""
        if self.links is not None and self.has_rounds:
            return "links applies to event-driven protocols; under a synchronizer they reorder"
        if self.congest is not None and not self.has_rounds:
            return (
                f"congest limits the bits of a round, but {self.protocol} has no rounds; "
                "max_message_bits limits each message"
            )
        if self.requests and self.has_rounds:
            return f"requests are for event-driven protocols, but {self.protocol} has rounds"
        if self.has_restarts and (self.resend or _is_synchronized(self)):
            return (
                "a vertex that restarts would lose its link layer or its synchronizer; leave out "
                "resend, and run a round protocol in sync mode"
            )
        if self.liar and _has_rounds(self.liar.load()) != self.has_rounds:
            return f"the liar {self.liar} and {self.protocol} must both have rounds, or neither"
        if self.schedule and any([self.loss, self.duplicate, self.down, self.resend]):
            return "a written schedule says itself what is lost, so only crashes can go with it"
        if self.schedule and self.count_setup:
            return "a written schedule has no delays for the set-up, so it cannot be counted"
        if self.resend and self.loss == 1:
            return "with a loss of 1 no message arrives, however often it is resent"
        if self.resend and self.mode == "sync" and self.has_rounds:
            return "resending takes time, which a round in sync mode lacks; use async mode"
        return None

    @property
    def passes_messages(self) -> bool:
        """Whether the mode simulates a network, and not a sequential or a parallel machine."""
        return self.mode in ("async", "sync")

    @property
    def has_faults(self) -> bool:
        """Whether it asks for any fault, or for the link layer that hides them."""
        return any([self.loss, self.duplicate, self.crash, self.down, self.resend])

    @property
    def has_restarts(self) -> bool:
        """Whether any vertex that is to crash comes back."""
        return any(parse_crash(text).back_at < NEVER for text in self.crash)

    @property
    def goal_owner(self) -> type | None:
        """The class whose `goal` ends the run, if there is one.

        With a class of checks only its goal counts, or a protocol could end a run before it fails.
        """
        from distflow.protocol.base import has_goal

        judge: type = (self.checks or self.protocol).load()
        return judge if has_goal(judge) else None

    @property
    def exposes_faults(self) -> bool:
        """Whether a protocol may meet a fault."""
        return bool(self.crash) or (self.has_faults and not self.resend)

    def without_hidden_faults(self) -> "Settings":
        """Drop the link layer of a round protocol, and the faults that it would hide."""
        if self.resend and self.has_rounds:
            return self.updated(loss=0, duplicate=0, down=(), resend=False)
        return self

    @property
    def measures_every_step(self) -> bool:
        """Whether a vertex's memory is measured after every step, and not only sampled."""
        return self.measure_state == "every-round"

    @property
    def promises_to_end(self) -> bool:
        """Whether the limit on rounds is the protocol's own, so that passing it is a failure."""
        from distflow.protocol.base import overrides

        return self.max_rounds is None and overrides(self.protocol.load(), "round_limit")

    @property
    def has_rounds(self) -> bool:
        """Whether the protocol runs in rounds, and is not event-driven."""
        return _has_rounds(self.protocol.load())

    def value_in_effect(self, key: str) -> Any:
        """Return an option's value, or its fallback. None if this run ignores the option."""
        option, value = RUN_OPTIONS[key], getattr(self, key)
        if option.applies and not option.applies(self):
            return None
        if value is None and option.fallback:
            return option.checked(option.fallback(self))
        return value.name if isinstance(value, ProtocolChoice) else value

    def in_effect(self) -> dict[str, Any]:
        """Return the mode and each option that only some runs heed, or None if this does not."""
        keys = ["mode", *(key for key, option in RUN_OPTIONS.items() if option.applies)]
        return {key: self.value_in_effect(key) for key in keys}


RUN_OPTIONS = declared_in(Settings, RunOption)


def checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check some run options, and return them as `Settings` holds them."""
    if isinstance(by_vertex := options.get("byzantine"), Mapping):
        liar, *others = [*map(choose_liar, by_vertex.values())] or [None]
        if any(other != liar for other in others):
            raise InputError("all liars run one class, which can tell them apart by their inputs")
        options = {**options, "byzantine": [*by_vertex], "liar": liar}
    for key in options:
        if key not in RUN_OPTIONS:
            raise unknown("key", key, RUN_OPTIONS)
    return {key: RUN_OPTIONS[key].checked(value) for key, value in options.items()}


ORIGINS = ("arcs", "file", "family")
_of_a_family = partial(NetworkOption, origins=("family",))
_of_any = partial(NetworkOption, origins=ORIGINS)
_TERMINAL = "id or unique label; id:V or label:V says which."
_OWN = {
    "family": _of_a_family(
        str,
        "NAME",
        "Generate the network: see `distflow generate --help`, or give path/to/file.py:function.",
    ),
    "n": _of_a_family(int, "N", "About how many vertices to generate."),
    "shuffle": _of_any(int, "N", "Shuffle the vertices, as a sweep's Nth shuffle does."),
    "degree": _of_a_family(
        int, "D", f"Mean degree of the random family. Default: {DEFAULT_DEGREE}."
    ),
    "draw_inputs": _of_a_family(
        str,
        "VALUES",
        "Draw the inputs of a family's vertices from its seed: bits, distinct, or A,B,...",
        also=(list,),
        check=lambda given: given if isinstance(given, str) else ",".join(map(str, given)),
    ),
    "seed": _of_a_family(
        int, "N", "Seed of a family's network. Default: the run's seed.", flag="network_seed"
    ),
    "source": _of_any(str, "V", f"The source's {_TERMINAL}", also=(int,)),
    "sink": _of_any(str, "V", f"The sink's {_TERMINAL}", also=(int,)),
    "inputs": _of_any(dict, "V=X", "A vertex's input. May be repeated.", also=(list,)),
    "uids": _of_any(dict, "V=N", "A vertex's unique id. May be repeated.", also=(list,)),
}
NETWORK_OPTIONS = {key: attrs.evolve(option, key=key) for key, option in _OWN.items()}
NETWORK_OPTIONS |= {**READ_OPTIONS, "undirected": READ_OPTIONS["directed"]}
#: These two keys are one option, and each says the reverse of the other.
OPPOSITES = {"directed": "undirected", "undirected": "directed"}
