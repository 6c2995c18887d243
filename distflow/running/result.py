"""The record of one run, the metrics that are read off it, and its JSON.

None stands for what was not measured or does not apply. An entry of `METRICS` is the one
declaration of a metric. Its sweep column, its fit, its row in a comparison, its JSON key and its
line in the summary all follow from it.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs

from distflow.kernel.tally import EndReason, StopReason
from distflow.protocol.checks import Check, Stage, failure_of
from distflow.protocol.history import HistoryEntry
from distflow.protocol.problem import Certificate
from distflow.running.settings import RUN_OPTIONS, Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import (
    AT_LIMIT,
    BLOCKED,
    ENDLESS,
    FAILED_CHECK,
    INTERRUPTED,
    UNPROVED,
    Judged,
    Verdict,
)
from distflow.support.amounts import Exact
from distflow.support.display import Displayed, views
from distflow.support.errors import quoted
from distflow.support.json_lines import dumps, jsonable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from distflow.maxflow.certificate import ArcFlows, Cut, FlowPath

OVERHEAD_KINDS = ("ack", "sync")
RAISE_THE_LIMIT = "To let it go on, raise --max-rounds, or max_rounds in a scenario."
_MOST_WAITS_NAMED = 5


@attrs.frozen
class NetworkFacts:
    """The sizes and names of the network that a run was made on."""

    name: str
    #: Of the component that takes part.
    vertices: int
    links: int
    height: int
    source: Hashable
    sink: Hashable
    defaulted_capacities: int
    #: The text for each of a Python caller's own vertex objects.
    names: Mapping[Hashable, str] = attrs.field(factory=dict, repr=False)
    #: The labels that the file gave, by vertex.
    labels: Mapping[Hashable, str] = attrs.field(factory=dict, repr=False)


@attrs.frozen
class Bits:
    """The bits of a run's largest message and of all its messages, headers included."""

    largest: int
    total: int


@attrs.frozen
class BusiestLink:
    """The link that carried the most messages, in both directions together."""

    ends: tuple[str, str]
    messages: int


@attrs.frozen
class Synchronization:
    """The shape of a synchronizer's clusters, and the most rounds that vertices were apart."""

    clusters: int
    height: int
    preferred_links: int
    drift: int | None


@attrs.frozen
class PramCosts:
    """What a run cost on a parallel random-access machine."""

    steps: int
    processors: int
    #: The processors at work, summed over all steps.
    work: int
    most_steps_a_pulse: int


@attrs.frozen
class SetupCost:
    """What it took to build a synchronizer's trees. No other count includes it."""

    messages: int
    time: Exact


@attrs.frozen
class Wait:
    """A vertex that a fault has left waiting."""

    vertex: str
    #: None where no neighbour can be named.
    waits_for: str | None
    reason: str

    def __str__(self) -> str:
        if self.waits_for is None:
            return f"Vertex {quoted(self.vertex)} waits: {self.reason}."
        return f"Vertex {quoted(self.vertex)} waits for {quoted(self.waits_for)}, {self.reason}."


@attrs.frozen(kw_only=True)
class FaultCounts:
    """What faults did to a run. `Result.messages` counts no copy and no receipt."""

    lost: int
    lost_while_down: int
    duplicated: int
    to_crashed: int
    unsent: int
    resent: int
    receipts: int
    given_up: int
    restarts: int
    crashed: tuple[str, ...]
    waiting: tuple[Wait, ...]


@attrs.frozen(kw_only=True, repr=False)
class Result(Displayed, Judged):
    """The answer, the counts and the checks of one run."""

    spec: RunSpec = attrs.field(eq=False)
    settings: Settings
    network: NetworkFacts
    title: str | None = None
    #: The protocol's `initial_knowledge`.
    told: tuple[str, ...] = ()
    stopped: StopReason | None = None
    #: Why a complete run ended while its vertices could have gone on, if it did.
    ended_by: EndReason | None = None
    #: Every request and indication, in order.
    history: tuple[HistoryEntry, ...] = ()
    #: Whether the protocol ran in lock-step, and its synchronizer was timed with no message sent.
    only_timed: bool = False
    #: The problem's answer. Each of its findings is an attribute of the result too.
    certificate: Certificate = attrs.Factory(Certificate)
    #: Each vertex's `output()`, if the protocol has any.
    outputs: Mapping[Hashable, Any] | None = None
    stages: tuple[Stage, ...] = ()
    rounds: int | None = None
    time: Exact | None = None
    #: By kind, then "ack", "sync" and "total".
    messages: Mapping[str, int | None]
    bits: Bits | None = None
    busiest_link: BusiestLink | None = None
    #: The most words that each vertex was seen to hold.
    words: Mapping[str, int] | None = None
    synchronization: Synchronization | None = None
    setup: SetupCost | None = None
    faults: FaultCounts | None = None
    #: By name, the declared metrics that have no field of their own.
    measured: Mapping[str, Exact] = attrs.field(factory=dict)
    checks: tuple[Check, ...] = ()
    #: The notes that do not repeat the verdict.
    remarks: tuple[str, ...] = ()
    #: What its code does that may give another result another time.
    unrepeatable: tuple[str, ...] = ()
    #: Why the run is outside the model, if its vertices wrote to data that they share.
    breach: str | None = None
    #: For a run that reached its limit: what had not ended, and the command that runs it again.
    still_active: str | None = None
    replay: str | None = None

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name != "certificate" and name in self.certificate.findings:
                return self.certificate.findings[name]
            raise AttributeError(f"a Result has no attribute {name!r}")

    @property
    def value(self) -> Exact | None:
        """The value of the flow, or None if the run gave no flow."""
        return self.certificate.findings.get("value")

    @property
    def cut(self) -> "Cut | None":
        """The cut that certifies the flow, or None if the run gave no flow."""
        return self.certificate.findings.get("cut")

    @property
    def flow(self) -> "ArcFlows | None":
        """The flow on each arc, or None if the run gave no flow."""
        return self.certificate.findings.get("flow")

    @property
    def has_sound_flow(self) -> bool:
        """Whether there is a flow whose certificate holds, whatever became of the other checks."""
        return self.flow is not None and all(check.holds for check in self.certificate.checks)

    @property
    def complete(self) -> bool:
        """Whether the run came to its end, and was not cut off, blocked or interrupted."""
        return self.stopped is None

    @property
    def notes(self) -> tuple[str, ...]:
        """The lines of a report's notes: remarks, what was left unfinished, and any replay."""
        lines = [line for text in self._what_is_left() for line in text.split("\n")]
        if self.replay:
            lines.append(f"Replay: {self.replay}")
        return (*self.remarks, *map(str.strip, lines))

    @property
    def verdict(self) -> Verdict:
        """It holds if the run is complete, keeps to the model, and every check holds."""
        if self.stopped == "interrupted":
            return Verdict(INTERRUPTED, INTERRUPTED, "the run was interrupted", self.spec)
        if self.stopped:
            return self._why_unfinished()
        if failed := [check for check in self.checks if not check.holds]:
            reason = "\n".join(map(failure_of, failed))
            return Verdict(FAILED_CHECK, failed[0].name, reason, self.spec)
        if self.breach:
            return Verdict(UNPROVED, "shared state", self.breach, self.spec)
        return Verdict(spec=self.spec)

    @property
    def as_evidence(self) -> Verdict:
        """Its verdict as evidence about other runs, which is undecided if it cannot be repeated."""
        if self.ok and self.unrepeatable:
            reason = f"the run cannot be repeated, because the code {self.unrepeatable[0]}"
            return Verdict(UNPROVED, "unrepeatable", reason, self.spec)
        return self.verdict

    def _why_unfinished(self) -> Verdict:
        """Return the verdict on a run that was blocked, or that stopped at its limit."""
        status = BLOCKED if self.stopped == "blocked" else AT_LIMIT
        must_end = self.settings.promises_to_end
        if status == BLOCKED or (self.faults and self.faults.waiting and must_end):
            kind, cause = BLOCKED, "a fault blocks the run"
        else:
            kind = ENDLESS if must_end else "max-rounds"
            cause = "the run reached its limit on rounds"
        return Verdict(status, kind, "\n  ".join([cause, *self._what_is_left()]), self.spec)

    def _what_is_left(self) -> Iterator[str]:
        """List what keeps a run from holding: who waits, who is active, and any breach."""
        waits = self.faults.waiting if self.faults else ()
        yield from map(str, waits[:_MOST_WAITS_NAMED])
        if (more := len(waits) - _MOST_WAITS_NAMED) > 0:
            yield f"The JSON's faults.waiting lists {more:,} more."
        if self.still_active:
            yield f"The run had not ended: {self.still_active}"
        if self.stopped == "max-rounds" and self.settings.max_rounds is None:
            yield RAISE_THE_LIMIT
        if self.breach:
            yield f"The run is outside the model: {self.breach}."

    @property
    def pulses(self) -> int | None:
        """The pulses of all stages together, or None if the protocol counts none."""
        counts = [stage.pulses for stage in self.stages if stage.pulses is not None]
        return sum(counts) if counts else None

    @property
    def operations(self) -> Exact | None:
        """The elementary operations of a run on one machine, or None if they were not counted."""
        return self.measured.get("operations")

    @property
    def pram(self) -> PramCosts | None:
        """The run's costs on a parallel random-access machine, or None in any other mode."""
        costs: list[Any] = [self.measured.get(name) for name in attrs.fields_dict(PramCosts)]
        return None if None in costs else PramCosts(*costs)

    @property
    def payload_by_kind(self) -> dict[str, int]:
        """The number of the protocol's own messages of each kind."""
        return {
            kind: count
            for kind, count in self.messages.items()
            if kind not in (*OVERHEAD_KINDS, "total") and count is not None
        }

    @property
    def overhead_by_kind(self) -> dict[str, int | None]:
        """The number of acks, and of the synchronizer's other messages."""
        return {kind: self.messages[kind] for kind in OVERHEAD_KINDS}

    @property
    def payload(self) -> int | None:
        """The protocol's own messages, which are the same in sync and async mode."""
        return None if self.messages["total"] is None else sum(self.payload_by_kind.values())

    @property
    def overhead(self) -> int | None:
        """The acks and the synchronizer's messages."""
        total, payload = self.messages["total"], self.payload
        return None if total is None or payload is None else total - payload

    def name_of(self, vertex: Hashable) -> str:
        """Return the text by which reports show a vertex, which may be a caller's own object."""
        return self.network.names.get(vertex, str(vertex))

    def paths(self) -> "list[FlowPath] | None":
        """Split the flow into paths from source to sink, without its cycles."""
        of_a_flow: Any = self.certificate
        return of_a_flow.paths() if self.has_sound_flow else None

    def draw(self) -> "Figure":
        """Draw the flow and its cut, as `distflow run --draw` does."""
        return views().draw_result(self)

    def to_json(self, paths: bool = False) -> str:
        """Return the line that `distflow run --json` prints."""
        return dumps(result_record(self, paths))

    def _outline(self) -> str:
        """Return the one line that `repr` shows, with the value and the main counts."""
        shown: dict[str, Any] = {
            "value": self.value,
            "rounds": self.rounds,
            "messages": self.messages["total"],
            "complete": self.complete,
            "ok": self.ok,
        }
        return f"Result({', '.join(f'{key}={value}' for key, value in shown.items())})"


RESULT_FORMAT = 1
_OF_A_CHECK = ("name", "measured", "relation", "limit", "holds")
Reader = Callable[[Result], Exact | None]


@attrs.frozen
class Metric:
    """The declaration of one count that can be read off a result."""

    #: Its column in a sweep's table, and its JSON key.
    name: str
    title: str = attrs.Factory(lambda self: self.name.replace("_", " "), takes_self=True)
    #: Without a reader, it is the result's attribute of this name, or else in `Result.measured`.
    read: Reader | None = None
    #: Whether a sweep fits its growth with n.
    fitted: bool = attrs.field(default=False, kw_only=True)
    #: Whether a sweep of several protocols gives its ratio to the baseline's.
    paired: bool = attrs.field(default=False, kw_only=True)
    #: Whether `compare` gives it a row, and below that row the parts that it is the sum of.
    compared: bool = attrs.field(default=False, kw_only=True)
    parts: Callable[[Result], Mapping[str, int | None]] = attrs.field(
        default=lambda result: {}, kw_only=True
    )
    #: Whether `compare` leaves it out unless faults were asked for.
    needs_faults: bool = attrs.field(default=False, kw_only=True)
    #: Whether it gets a top-level JSON key, and a line of the summary, to itself.
    in_json: bool = attrs.field(default=True, kw_only=True)
    in_summary: bool = attrs.field(default=True, kw_only=True)

    def of(self, result: Result) -> Exact | None:
        """Read it off a result. None if the run did not measure it."""
        if self.read:
            return self.read(result)
        return getattr(result, self.name, result.measured.get(self.name))


def _within(group: str, name: str) -> Reader:
    """Make a metric's reader, which gives `result.<group>.<name>`, or None without that group."""
    return lambda result: getattr(getattr(result, group), name, None)


def _push_and_label(result: Result) -> int | None:
    """Return the number of push and label messages, or None unless the protocol has both."""
    counts = result.payload_by_kind
    return counts["push"] + counts["label"] if counts.keys() >= {"push", "label"} else None


# The JSON and the summary lay these out themselves, beside the facts that they belong with.
_laid_out = partial(Metric, in_json=False, in_summary=False)
# The summary words these itself, but each has a JSON key of its own.
_machine_cost = partial(Metric, in_summary=False)
# Both are in the JSON's `setup`. The column "setup_messages" is for a kind of message named setup.
_setup_cost = partial(Metric, in_json=False, fitted=True, compared=True)
_headline = partial(_laid_out, fitted=True, paired=True, compared=True)


def _of_faults(name: str) -> Metric:
    """Declare a metric that counts one kind of fault."""

    def read(result: Result) -> int | None:
        # Without faults nothing is lost, which a sweep over the loss must show as 0.
        return getattr(result.faults, name, 0) if result.settings.passes_messages else None

    return _laid_out(name, read=read, compared=True, needs_faults=True)


METRICS = (
    _laid_out("pulses", fitted=True, compared=True),
    _laid_out("rounds", compared=True),
    _headline("time"),
    _headline("payload", parts=lambda result: result.payload_by_kind),
    _headline("overhead", fitted=False, parts=lambda result: result.overhead_by_kind),
    _headline("messages", "all messages", lambda result: result.messages["total"]),
    Metric("rounds_without_detection"),
    Metric("messages_without_detection"),
    _setup_cost("messages_of_setup", "set-up messages", _within("setup", "messages")),
    _setup_cost("time_of_setup", "set-up time", _within("setup", "time")),
    _machine_cost("operations", fitted=True, compared=True),
    _machine_cost("steps", fitted=True, compared=True),
    _machine_cost("processors", compared=True),
    _machine_cost("work", fitted=True, compared=True),
    _machine_cost("most_steps_a_pulse"),
    Metric("words_per_processor", "words a processor"),
    _laid_out("push_and_label", "push + label", _push_and_label, fitted=True),
    _laid_out("sync_messages", read=lambda result: result.messages["sync"], fitted=True),
    _laid_out("bits", read=_within("bits", "total")),
    _laid_out("largest_message_bits", "bits in the largest message", _within("bits", "largest")),
    _laid_out("busiest_link_messages", "busiest link", _within("busiest_link", "messages")),
    _laid_out("most_words", read=lambda result: max((result.words or {}).values(), default=None)),
    _laid_out("words_per_port", fitted=True),
    _laid_out("clusters", read=_within("synchronization", "clusters"), compared=True),
    _laid_out("cluster_height", "height", _within("synchronization", "height"), compared=True),
    _laid_out("preferred_links", read=_within("synchronization", "preferred_links"), compared=True),
    *map(_of_faults, ["lost", "duplicated", "resent", "receipts"]),
    _laid_out("drift", "drift in rounds", _within("synchronization", "drift"), compared=True),
)


def settings_record(settings: Settings) -> dict[str, Any]:
    """Return the options in effect that a result's JSON and a trace's header show."""
    keys = (key for key, option in RUN_OPTIONS.items() if option.in_json)
    return {key: jsonable(settings.value_in_effect(key)) for key in keys}


def result_record(result: Result, with_paths: bool = False) -> dict[str, Any]:
    """Return a result as the object that `--json` prints."""
    name_of, given = result.name_of, result.spec.network
    record = {
        "format": RESULT_FORMAT,
        **_attributes(result, "complete", "stopped", "ended_by", "only_timed", "title"),
        **settings_record(result.settings),
        "input": {
            "name": given.origin.name,
            "vertices": len(given.names),
            "arcs": len(given.tails),
            "source": None if given.source is None else given.names[given.source],
            "sink": None if given.sink is None else given.names[given.sink],
            "defaulted_capacities": given.origin.defaulted_capacities,
            "weight": given.origin.weight_attribute,
            "input": given.origin.input_attribute,
        },
        "told": result.told,
        "network": _attributes(result.network, "vertices", "links"),
        "height": result.network.height,
        **dict.fromkeys(["value", "cut", "cut_arcs", "flow"]),
        **result.certificate.record(name_of),
        "outputs": result.outputs
        and {name_of(v): jsonable(output) for v, output in result.outputs.items()},
        "history": [
            entry._asdict() | {"vertex": name_of(entry.vertex), "values": jsonable(entry.values)}
            for entry in result.history
        ],
        "stages": [_attributes(stage, "pulses", "messages") for stage in result.stages],
        "stage_counters": [jsonable(stage.counters) for stage in result.stages],
        **_attributes(result, "rounds", "time", "messages", "bits", "busiest_link", "words"),
        **_attributes(result, "faults", "synchronization", "setup"),
        **{metric.name: metric.of(result) for metric in METRICS if metric.in_json},
        "checks": [
            {key: jsonable(getattr(check, key)) for key in _OF_A_CHECK} for check in result.checks
        ],
        "notes": result.notes,
    }
    if with_paths:
        paths = result.paths()
        record["paths"] = paths and [
            {"vertices": [*map(name_of, path.vertices)], "flow": path.flow} for path in paths
        ]
    return record


def _attributes(record: object, *names: str) -> dict[str, Any]:
    """Return these attributes by name. Any that is itself a record becomes a dictionary."""
    values = {name: getattr(record, name) for name in names}
    return {name: attrs.asdict(x) if attrs.has(type(x)) else x for name, x in values.items()}
