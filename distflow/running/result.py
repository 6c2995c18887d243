"""The record of one run. None stands for what was not measured or does not apply."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from distflow.kernel.tally import StopReason
from distflow.maxflow.certificate import ArcFlow, Cut
from distflow.maxflow.paths import split_into_paths
from distflow.maxflow.pram import PramCosts
from distflow.protocol.checks import Check, Stage, failure_of
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import (
    AT_LIMIT,
    BLOCKED,
    ENDLESS,
    FAILED_CHECK,
    INTERRUPTED,
    Judged,
    Verdict,
)
from distflow.support.amounts import Exact
from distflow.support.display import Displayed, views
from distflow.support.errors import quoted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OVERHEAD_KINDS = ("ack", "sync")
_MOST_WAITS_NAMED = 3


@attrs.frozen
class FlowPath:
    vertices: tuple[Hashable, ...]
    flow: Exact


@attrs.frozen
class NetworkFacts:
    name: str
    #: Of the component that takes part.
    vertices: int
    links: int
    height: int
    input_vertices: int
    input_arcs: int
    source: Hashable
    sink: Hashable
    defaulted_capacities: int
    #: The text for each of a Python caller's own vertex objects.
    names: Mapping[Hashable, str] = attrs.field(factory=dict, repr=False)
    #: The labels that the file gave, by vertex.
    labels: Mapping[Hashable, str] = attrs.field(factory=dict, repr=False)
    weight_attribute: str | None = None
    input_attribute: str | None = None


@attrs.frozen
class Bits:
    largest: int
    total: int


@attrs.frozen
class BusiestLink:
    ends: tuple[str, str]
    messages: int


@attrs.frozen
class Synchronization:
    clusters: int
    height: int
    preferred_links: int
    drift: int | None


@attrs.frozen
class SetupCost:
    """What it took to build a synchronizer's trees. No other count includes it."""

    messages: int
    time: Exact


@attrs.frozen
class Wait:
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
    """`Result.messages` counts what the vertices sent, and so no copy and no receipt."""

    lost: int
    lost_while_down: int
    duplicated: int
    to_crashed: int
    unsent: int
    resent: int
    receipts: int
    given_up: int
    crashed: tuple[str, ...]
    waiting: tuple[Wait, ...]


@attrs.frozen(kw_only=True, repr=False)
class Result(Displayed, Judged):
    spec: RunSpec | None = attrs.field(default=None, eq=False)
    settings: Settings
    network: NetworkFacts
    title: str | None = None
    #: The protocol's `initial_knowledge`.
    told: tuple[str, ...] = ()
    stopped: StopReason | None = None
    value: Exact | None = None
    cut: Cut | None = None
    flow: Sequence[ArcFlow] | None = None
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
    notes: tuple[str, ...] = ()
    #: For a run that reached its limit: what had not ended, and the command that runs it again.
    still_active: str | None = None
    replay: str | None = None
    #: Whether the certificate holds, whatever became of the other checks.
    has_sound_flow: bool = False

    @property
    def complete(self) -> bool:
        return self.stopped is None

    @property
    def verdict(self) -> Verdict:
        """It holds if the run is complete and every check holds."""
        if self.stopped == "interrupted":
            return Verdict(INTERRUPTED, INTERRUPTED, "the run was interrupted", self.spec)
        if self.stopped:
            return self._why_unfinished()
        if failed := [check for check in self.checks if not check.holds]:
            reason = "\n".join(map(failure_of, failed))
            return Verdict(FAILED_CHECK, failed[0].name, reason, self.spec)
        return Verdict(spec=self.spec)

    def _why_unfinished(self) -> Verdict:
        status = BLOCKED if self.stopped == "blocked" else AT_LIMIT
        is_limited = self.settings.max_rounds is not None
        waits = [*map(str, self.faults.waiting if self.faults else ())]
        if status == BLOCKED or (waits and not is_limited):
            kind, lines = BLOCKED, ["a fault blocks the run", *waits[:_MOST_WAITS_NAMED]]
            if (more := len(waits) - _MOST_WAITS_NAMED) > 0:
                lines.append(f"Other waits: {more:,}.")
        else:
            kind = "max-rounds" if is_limited else ENDLESS
            lines = ["the run reached its limit on rounds"]
            if self.still_active:
                lines.append(f"The run had not ended: {self.still_active}")
        return Verdict(status, kind, "\n  ".join(lines), self.spec)

    @property
    def pulses(self) -> int | None:
        counts = [stage.pulses for stage in self.stages if stage.pulses is not None]
        return sum(counts) if counts else None

    @property
    def operations(self) -> Exact | None:
        return self.measured.get("operations")

    @property
    def pram(self) -> PramCosts | None:
        return PramCosts.among(self.measured)

    @property
    def payload_by_kind(self) -> dict[str, int]:
        return {
            kind: count
            for kind, count in self.messages.items()
            if kind not in (*OVERHEAD_KINDS, "total") and count is not None
        }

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
        return self.network.names.get(vertex, str(vertex))

    def paths(self) -> list[FlowPath] | None:
        """The flow as paths from source to sink, without its cycles."""
        if not self.has_sound_flow or self.flow is None:
            return None
        flows = ((arc.tail, arc.head, arc.flow) for arc in self.flow)
        ends = self.network.source, self.network.sink
        return [FlowPath(*path) for path in split_into_paths(flows, *ends)]

    def draw(self) -> "Figure":
        """The flow and its cut, as `distflow run --draw` draws them."""
        return views().draw_result(self)

    def to_json(self, paths: bool = False) -> str:
        """The line that `distflow run --json` prints."""
        from distflow.running.json_lines import dumps, result_record

        return dumps(result_record(self, paths))

    def __repr__(self) -> str:
        shown: dict[str, Any] = {
            "value": self.value,
            "rounds": self.rounds,
            "messages": self.messages["total"],
            "complete": self.complete,
            "ok": self.ok,
        }
        counts = f"Result({', '.join(f'{key}={value}' for key, value in shown.items())})"
        return counts if self.ok else f"{self.verdict}\n{counts}"
