"""The observer that turns a run into the records of a trace, in an order that no engine affects."""

import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path, PurePath
from typing import Any, TypeAlias

import numpy as np

from distflow._version import __version__
from distflow.graph.topology import Array
from distflow.kernel.delay_models import NEVER
from distflow.kernel.liars import Liar
from distflow.kernel.observer import Observer
from distflow.kernel.packets import (
    NO_PORT,
    PAYLOAD,
    Event,
    Packet,
    Send,
    kind_and_subject,
    reported_as,
)
from distflow.protocol.base import Protocol, is_done, state_of
from distflow.protocol.drawing import drawing_of
from distflow.protocol.history import HistoryEntry
from distflow.protocol.vertex import Vertex, uses_stable
from distflow.running.job import Job
from distflow.running.result import Result, result_record, settings_record
from distflow.running.traces import (
    OVERHEAD,
    TRACE_FORMAT,
    Record,
    Sink,
    TraceEvent,
    Transmission,
    in_units,
    trace_writer,
)
from distflow.running.verdict import AT_LIMIT, ERROR, INTERRUPTED, Verdict
from distflow.support.errors import SimulationError, is_undecided
from distflow.support.json_lines import jsonable
from distflow.usercode.blame import site_of

_ABSENT = object()
_ROLES = ("source", "sink", "root")
_SCALARS = frozenset({int, float, str, bool, type(None)})
#: An event as the engine reported it: its time, vertex and type; a message's other end, packet and
#: arrival; and any further keys. It is a plain tuple, since a run may have millions.
_Call: TypeAlias = tuple[int, int, str, int, Packet | None, int, Record | None]


def _place(call: _Call) -> tuple[Any, ...]:
    """Return an event's sort key.

    At one time and vertex, a restart comes first, then arrivals, then steps, and last a crash.
    """
    time, vertex, type_, other, packet, _, _ = call
    if packet is not None and type_ != "send":
        return time, vertex, 0, other, packet[:5]
    return time, vertex, -1 if type_ == "restart" else 2 if type_ == "crash" else 1


def _is_overhead(call: _Call) -> bool:
    """Say whether an event is about an ack, a synchronizer's signal or a link's receipt."""
    _, _, _, _, packet, _, _ = call
    return packet is not None and kind_and_subject(packet)[0] in OVERHEAD


class Recorder(Observer):
    """Gives a run's events to the sinks, one window of time after another.

    For a file it keeps only one window's events, the messages in flight, and each vertex's state.
    A page leaves out the overhead of a run with over `most_events`, which is most of that run. So
    for a page alone, events are held as they came until it is known which are worth converting.
    """

    def __init__(self, job: Job, sinks: Sequence[Sink]) -> None:
        limits = [sink.most_events for sink in sinks]
        self._most_held = None if None in limits or job.plan is None else limits[0]
        self._names, self._sinks = job.names, sinks
        #: Each vertex's last state, as it gave it, in JSON form, and as it is drawn.
        self._states: list[Record] = [{} for _ in job.names]
        self._written: list[Record] = [{} for _ in job.names]
        self._drawn: list[Record] = [{} for _ in job.names]
        self._held: list[_Call] = []
        self._events = 0
        #: By arrival and identity. The acks of two copies can share both, hence the lists.
        self._in_flight: dict[tuple[Any, ...], list[Transmission]] = {}
        self._ids = count()
        self._topology, self._drawing = job.topology, drawing_of(job.protocol)
        #: Without rounds: what set off the current step, and each send that has yet to get out.
        self._cause: Record = {}
        self._causes: dict[tuple[int, int, str, int], Record] = {}
        #: The types and details of what has happened in a step that has yet to be reported.
        self._within_step: list[tuple[str, Record]] = []
        self._has_rounds = job.settings.has_rounds
        self._ordinals = Counter[tuple[int, int, str]]()
        #: Who keeps a run from ending: the vertices that have not halted, or else the last to send.
        self._awake, self._last_send = set(range(len(job.names))), (0, 0)
        #: The vertex whose step failed, and the key and the id of the message that it was given.
        self._failing: Protocol | None = None
        self._failing_arrival: object = None
        self._failing_message: int | None = None
        header = _header(job)
        for sink in sinks:
            sink.begin(header)

    def sent(self, time: int, sender: int, receiver: int, arrival: int, packet: Packet) -> None:
        """Record that a message was sent, with the event that caused it if that is known."""
        extras = None
        if packet[0] == PAYLOAD:
            _, _, _, kind, ordinal, _ = packet
            extras = self._causes.pop((sender, receiver, kind, ordinal), None)
            self._last_send = max(self._last_send, (time, -sender))
        self._held.append((time, sender, "send", receiver, packet, arrival, extras))

    def stands_for(self, original: Packet, is_receipt: bool) -> None:
        """Mark the send that was just recorded as a copy of a message, or a receipt for it."""
        (kind, _), (_, _, _, _, ordinal, _) = kind_and_subject(original), original
        extras = {"ordinal": ordinal, "original": kind, "is_receipt": is_receipt}
        self._held[-1] = *self._held[-1][:-1], extras

    def handled(self, event: Event, sends: list[Send]) -> None:
        """Note the event that a vertex is handling, as the cause of its sends and its new state."""
        _, vertex, port, (_, _, _, kind, ordinal, _) = event
        self._cause = {"cause": [None if port == NO_PORT else port, reported_as(kind), ordinal]}
        neighbours = self._topology.neighbours_of(vertex)
        for ports, kind, _, _ in sends:
            for key in ((vertex, neighbours[port], kind) for port in ports):
                self._causes[*key, self._ordinals[key]] = self._cause
                self._ordinals[key] += 1

    def delivered(self, time: int, sender: int, receiver: int, packet: Packet) -> None:
        """Record that a message has reached its receiver."""
        self._held.append((time, receiver, "deliver", sender, packet, time, None))

    def lost(self, time: int, sender: int, receiver: int, packet: Packet) -> None:
        """Record that a message was lost, at the time when it would have arrived."""
        self._held.append((time, receiver, "lose", sender, packet, time, None))

    def crashed(self, time: int, vertex: int, protocol: Protocol) -> None:
        """Record that a vertex has crashed."""
        self._awake.discard(vertex)
        self._add("crash", time, vertex, {})

    def stepped(self, time: int, vertex: int, round_number: int, protocol: Protocol) -> None:
        """Record what has changed in a vertex's state, and how the vertex is now drawn."""
        if is_done(protocol):
            self._awake.discard(vertex)
        else:
            self._awake.add(vertex)
        if self._within_step:
            self._add_those_within_step(time, vertex, round_number)
        state = _shown_state(protocol)
        changes = _changes(self._states[vertex], state, self._written[vertex])
        self._states[vertex] = state
        if changes or round_number:
            details = {"round": round_number or None, "changes": changes} | self._cause
            read = self._drawing.attributes if self._drawn[vertex] else None
            may_differ = changes and (read is None or not read.isdisjoint(changes))
            if may_differ and (drawn := self._draw(state, protocol)) != self._drawn[vertex]:
                details["drawn"] = self._drawn[vertex] = drawn
            self._add("state", time, vertex, details)

    def restarted(self, time: int, vertex: int, protocol: Protocol) -> None:
        """Record that a vertex has restarted, and forget its earlier state."""
        self._states[vertex], self._written[vertex], self._drawn[vertex] = {}, {}, {}
        self._add("restart", time, vertex, {})

    def unsent(self, time: int, sender: int, receiver: int, packet: Packet) -> None:
        """Record a message that a crash kept from getting out."""
        _, _, _, kind, ordinal, _ = packet
        cause = self._causes.pop((sender, receiver, kind, ordinal), {})
        details = {"to": self._names[receiver], **_details(packet), **cause}
        self._add("unsent", time, sender, details | {"kind": kind_and_subject(packet)[0]})

    def sent_to_self(self, time: int, vertex: int, packet: Packet) -> None:
        """Record that a vertex has sent itself a message."""
        if self._has_rounds:
            self._add("send-self", time, vertex, _details(packet))
        else:
            self._within_step.append(("send-self", _details(packet)))

    def delivered_to_self(self, time: int, vertex: int, packet: Packet) -> None:
        """Record that a vertex has received a message from itself."""
        self._add("deliver-self", time, vertex, _details(packet))

    def timer_set(self, time: int, vertex: int, packet: Packet) -> None:
        """Record that a vertex has set a timer, unless it is a synchronizer's."""
        # With rounds, a timer is the synchronizer's, and belongs to no step.
        if not self._has_rounds:
            self._within_step.append(("set-timer", _details(packet)))

    def timer_went_off(self, time: int, vertex: int, packet: Packet) -> None:
        self._add("timer", time, vertex, _details(packet))

    def decided(self, time: int, vertex: int, action: str, outcome: str) -> None:
        """Keep the outcome of a draw or a choice, to be recorded with its step."""
        self._within_step.append((action, {"outcome": outcome}))

    def history_grew(self, time: int, vertex: int, entry: HistoryEntry) -> None:
        """Keep a request or an indication, to be recorded with its step."""
        type_ = "request" if entry.is_request else "indication"
        # A request comes before the step that it sets off, unless it had to wait for an answer.
        is_first = entry.is_request and "indication" not in dict(self._within_step)
        details = {"kind": entry.kind, "values": jsonable(entry.values)}
        self._within_step.insert(0 if is_first else len(self._within_step), (type_, details))

    def _add_those_within_step(self, time: int, vertex: int, round_number: int) -> None:
        """Record the draws, choices, timers and history that were kept for the current step."""
        for type_, details in self._within_step:
            self._add(type_, time, vertex, details | {"round": round_number or None} | self._cause)
        self._within_step.clear()

    def failed(self, event: Event, protocol: Protocol) -> None:
        """Note the vertex and the message of a step that raised an error, for the trace's end."""
        time, vertex, port, packet = event
        sender = None if port == NO_PORT else self._topology.neighbours_of(vertex)[port]
        if not self._has_rounds:
            self.handled(event, [])
        self._add_those_within_step(time, vertex, getattr(protocol, "round", 0))
        self._failing, self._failing_arrival = protocol, (time, sender, vertex, packet[:5])

    def window_closed(self) -> None:
        """Give the held events to the sinks, unless a page may yet leave out their overhead."""
        if self._most_held is None or self._events + len(self._held) > self._most_held:
            self.flush()

    def flush(self) -> None:
        """Give the sinks all the events that are held."""
        held, self._held = self._held, []
        self._events += len(held)
        omitted = len(held)
        if self._most_held is not None and self._events > self._most_held:
            held = [call for call in held if not _is_overhead(call)]
        omitted -= len(held)
        # The sort is stable, so a vertex's own steps and sends stay as they came.
        events = [self._event(call) for call in sorted(held, key=_place)]
        for sink in self._sinks:
            sink.add(events, omitted)

    def _event(self, call: _Call) -> TraceEvent:
        """Convert a held event for the sinks, and match each arrival with its send."""
        time, vertex, type_, other, packet, arrival, keys = call
        if packet is None:
            return TraceEvent(type_, time, vertex, None, keys)
        if type_ == "send":
            _, round_number, _, _, ordinal, values = packet
            ordinal = keys.pop("ordinal", ordinal) if keys else ordinal
            facts = *kind_and_subject(packet), round_number or None, arrival, ordinal
            message = Transmission(
                next(self._ids), vertex, other, *facts, values and jsonable(values), keys
            )
            self._in_flight.setdefault((arrival, vertex, other, packet[:5]), []).append(message)
            return TraceEvent(type_, time, vertex, message)
        key = time, other, vertex, packet[:5]
        message, *copies = self._in_flight.pop(key)
        if copies:
            self._in_flight[key] = copies
        if key == self._failing_arrival:
            self._failing_message = message.id
        return TraceEvent(type_, time, vertex, message)

    def finish(self, result: Result) -> None:
        """End the trace with the run's result."""
        end: Record = {"result": result_record(result), "error": None, "remarks": result.remarks}
        if result.stopped == "max-rounds":
            active = sorted(self._awake) or [-self._last_send[1]]
            end["active"] = [self._names[vertex] for vertex in active]
        self._end(result.verdict, end)

    def fail(self, status: str, error: SimulationError, cause: BaseException | None) -> None:
        """End the trace with an error. `cause` is what the protocol's own code raised."""
        fault: Record = {
            "kind": error.kind,
            "vertices": [self._names[vertex] for vertex in error.vertices],
            "named": [self._names[vertex] for vertex in error.named],
            "time": None if error.time is None else in_units(error.time),
            "round": error.round,
            "state": None,
            "message": None,
        }
        # An invariant can fail in the same window as a step, and is then the one that is told.
        if (protocol := self._failing) is not None and error.kind != "invariant":
            fault["message"] = self._failing_message
            # The error may be in `state` itself, and must not be hidden by a second one.
            with suppress(Exception, SystemExit):
                fault |= _failing_function(protocol, cause)
                state = _shown_state(protocol)
                fault["drawn"] = self._draw(state, protocol)
                # A local variable of `run` must not pass for the failing function's of that name.
                shared = [name for name in state if name in fault["variables"]]
                state |= {k: fault["variables"][k] for k in shared if not hasattr(protocol, k)}
                fault["state"] = jsonable(state)
        verdict = Verdict(status, error.kind, error.description)
        self._end(verdict, {"result": None, "error": str(error), "fault": fault})

    def _end(self, verdict: Verdict, end: Record) -> None:
        """Give each sink the trace's last record, with the verdict."""
        fields = {key: getattr(verdict, key) for key in ("status", "kind", "reason")}
        for sink in self._sinks:
            sink.end({"type": "end", **end, "verdict": fields})

    def _add(self, type_: str, time: int, vertex: int, details: Record) -> None:
        """Hold an event that happens at one vertex, and is not a message's send or arrival."""
        self._held.append((time, vertex, type_, vertex, None, time, details))

    def _draw(self, state: dict[str, Any], protocol: Protocol) -> Any:
        """Return how the protocol draws a vertex in this state, or the error that this raises."""
        try:
            return jsonable(self._drawing.of(state, protocol.vertex))
        except Exception as error:
            # Being watched must not break a protocol, so the page reports it.
            return {"error": f"{type(error).__name__}: {error}"}


def _shown_state(protocol: Protocol) -> Record:
    """Return a vertex's state, with the stable storage that it or each of its twins has used."""
    state = state_of(protocol)
    copies = protocol.copies.values() if isinstance(protocol, Liar) else [protocol]
    for copy, shown in zip(copies, (state, state.get("twin", {})), strict=False):
        if uses_stable(copy.vertex):
            shown["vertex.stable"] = copy.vertex.stable
    return state


def _details(packet: Packet) -> Record:
    """Describe a packet that crosses no link. `number` matches a timer's setting with its end."""
    _, round_, number, kind, _, values = packet
    return {"kind": kind, "values": jsonable(values), "round": round_ or None, "number": number}


def _failing_function(protocol: Protocol, error: BaseException | None) -> Record:
    """Return the name and the local variables of the protocol's function that raised an error."""
    file, _ = site_of(type(protocol), error) or (None, None)
    function, variables = None, dict[str, Any]()
    for frame, _ in traceback.walk_tb(error.__traceback__ if error else None):
        if frame.f_code.co_filename == file:
            # A lambda or a comprehension counts as a part of the function that holds it.
            if not frame.f_code.co_name.startswith("<"):
                function, variables = frame.f_code.co_name, {}
            variables |= frame.f_locals
    given = id(protocol), id(protocol.vertex)
    own = {k: v for k, v in variables.items() if k.isidentifier() and id(v) not in given}
    return {"function": function, "variables": jsonable(own)}


def _changes(before: Record, state: Record, written: Record) -> Record:
    """Return what has changed in a vertex's state, and update its JSON form, which is `written`."""
    changes = {}
    for name, value in state.items():
        old = before.get(name, _ABSENT)
        # Most values are simple and unchanged, and converting them all would take most of a run.
        if type(value) in _SCALARS:
            if value is old:
                continue
        elif (
            type(value) is type(old) is list
            and _SCALARS.issuperset(map(type, value + old))
            and value == old
        ):
            continue
        if (converted := jsonable(value)) != written.get(name, _ABSENT):
            changes[name] = written[name] = converted
    if len(written) > len(state):
        for name in [name for name in written if name not in state]:
            del written[name]
            changes[name] = None
    return changes


def _header(job: Job) -> Record:
    """Build a trace's first record, which describes the network and the settings."""
    topology, network, names, plan = job.topology, job.network, job.names, job.plan
    infinite, knows = job.problem.infinite_slots(), job.settings.knows

    def ends(slots: Any) -> list[list[str]]:
        return [[names[topology.owners[slot]], names[topology.neighbours[slot]]] for slot in slots]

    return {
        "type": "header",
        "format": TRACE_FORMAT,
        "version": __version__,
        "title": job.spec.title or PurePath(network.origin.name).name,
        **settings_record(job.settings),
        "weight": network.origin.weight_attribute,
        "input": network.origin.input_attribute,
        "told": list(job.protocol.initial_knowledge if knows is None else knows),
        "per_port": _per_port(job.protocol),
        **wording_of(job.protocol),
        "scale": job.problem.scale,
        "vertices": [_vertex_record(job, vertex, infinite) for vertex in job.vertices()],
        "outages": [
            [*ends([slot])[0], in_units(start), None if end >= NEVER else in_units(end)]
            for slot, spans in (job.faults.outages.items() if job.faults else ())
            for start, end in spans
        ],
        "tree_links": ends(plan.upward) if plan else [],
        "preferred_links": ends(s for s in plan.across if s < topology.opposite[s]) if plan else [],
    }


def wording_of(protocol: type[Protocol]) -> Record:
    """Return the parts of a protocol's drawing that say how a page words its states."""
    drawing = drawing_of(protocol)
    text = drawing.text if isinstance(drawing.text, str) else None
    keys = "amounts", "words", "output_is_ports"
    return {"text": text, **{key: jsonable(getattr(drawing, key)) for key in keys}}


def _per_port(protocol: type[Protocol]) -> list[str]:
    """Return the names of the protocol's lists that have an entry for each port.

    A class adds to the names of its bases, unless its own `per_port` is something else.
    """
    declared = (vars(owner).get("per_port") for owner in reversed(protocol.__mro__))
    return [str(name) for names in declared if isinstance(names, tuple | list) for name in names]


def _vertex_record(job: Job, vertex: Vertex, infinite_slots: Array) -> Record:
    """Describe a vertex and its ports, for the header."""
    topology, local, at = job.topology, job.local_inputs, vertex.id
    return {
        "id": job.names[at],
        "label": job.network.labels.get(int(topology.members[at])),
        "coordinates": job.network.coordinates.get(int(topology.members[at])),
        "roles": [role for role in _ROLES if getattr(vertex, f"is_{role}")],
        "neighbours": [job.names[other] for other in topology.neighbours_of(at)],
        "capacity_out": list(vertex.capacity_out),
        # The vertex sees a large number there, which must not be shown as the capacity.
        "infinite_out": np.flatnonzero(infinite_slots[topology.slots_of(at)]).tolist(),
        "uid": local.uids[at],
        "input": jsonable(local.inputs[at]),
        "outgoing": list(local.outgoing(at)),
        "weights": None if local.obstacle_to_weights else jsonable(local.weights(at)),
        "weights_out": None if local.obstacle_to_weights else jsonable(local.weights_out(at)),
    }


def run_recorded(
    job: Job,
    trace: Path | None,
    page: Sink | None,
    run: Callable[[Recorder | None], Result],
) -> Result:
    """Call `run` with a recorder, if one is needed, and end the record with its result or fault."""
    with ExitStack() as stack:
        sinks = [] if page is None else [page]
        if trace is not None:
            sinks.append(stack.enter_context(trace_writer(trace)))
        if not sinks:
            return run(None)
        recorder = Recorder(job, sinks)
        try:
            try:
                result = run(recorder)
            finally:
                recorder.flush()
        except SimulationError as error:
            recorder.fail(AT_LIMIT if is_undecided(error) else ERROR, error, error.__cause__)
            raise
        except KeyboardInterrupt as interrupt:
            # Outside a step it may have struck the recorder itself, so that trace stays cut off.
            if place := getattr(interrupt, "place", None):
                recorder.fail(INTERRUPTED, place, interrupt)
            raise
        recorder.finish(result)
        return result
