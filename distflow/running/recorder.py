"""The observer that turns a run into the records of a trace, in an order that no engine affects."""

from bisect import insort
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from distflow._version import __version__
from distflow.kernel.delay_models import TICKS_PER_UNIT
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
from distflow.running.job import Job
from distflow.running.result import Result, result_record, settings_record
from distflow.running.traces import TRACE_FORMAT, Record, Sink, trace_writer
from distflow.running.verdict import ERROR, INTERRUPTED, Verdict
from distflow.support.amounts import unscale
from distflow.support.errors import SimulationError
from distflow.support.json_lines import jsonable

_ABSENT = object()


class Recorder(Observer):
    """It holds one window's events, the messages in flight, and each vertex's last state."""

    def __init__(self, job: Job, sinks: Sequence[Sink]) -> None:
        self._names, self._sinks = job.names, sinks
        self._states: list[dict[str, Any]] = [{} for _ in job.names]
        self._window: list[tuple[tuple[Any, ...], tuple[Any, ...] | None, Record]] = []
        #: By identity, arrivals and ids in order. The acks of two copies share an identity.
        self._in_flight: dict[tuple[Any, ...] | None, list[tuple[Any, int]]] = {}
        self._ids = count()
        self._topology, self._drawing = job.topology, drawing_of(job.protocol)
        self._drawn: list[Record] = [{} for _ in job.names]
        #: Without rounds: what set off the current step, and each send that has yet to get out.
        self._cause: Record = {}
        self._causes: dict[tuple[int, int, str, int], Record] = {}
        self._ordinals = Counter[tuple[int, int, str]]()
        #: Who keeps a run from ending: the vertices that have not halted, or else the last to send.
        self._awake, self._last_send = set(range(len(job.names))), (0, 0)
        #: The failing vertex's state, and the message that it was given.
        self._failure: Record = {"state": None, "message": None}
        self._emit(_header(job))

    def sent(self, time: int, sender: int, receiver: int, arrival: int, packet: Packet) -> None:
        record = self._message("send", time, sender, receiver, packet)
        record |= {"arrives": unscale(arrival, TICKS_PER_UNIT), "values": jsonable(packet[5])}
        record["ordinal"] = packet[4]
        if packet[0] == PAYLOAD:
            record |= self._causes.pop((sender, receiver, *packet[3:5]), {})
            self._last_send = max(self._last_send, (time, -sender))
        self._window.append(((time, sender, 1), (sender, receiver, packet[:5]), record))

    def stands_for(self, original: Packet, is_receipt: bool) -> None:
        (kind, _), (_, _, record) = kind_and_subject(original), self._window[-1]
        record |= {"ordinal": original[4], "original": kind, "is_receipt": is_receipt}

    def handled(self, event: Event, sends: list[Send]) -> None:
        _, vertex, port, (_, _, _, kind, ordinal, _) = event
        self._cause = {"cause": [None if port == NO_PORT else port, reported_as(kind), ordinal]}
        neighbours = self._topology.neighbours_of(vertex)
        for ports, kind, _, _ in sends:
            for key in ((vertex, neighbours[port], kind) for port in ports):
                self._causes[*key, self._ordinals[key]] = self._cause
                self._ordinals[key] += 1

    def delivered(self, time: int, sender: int, receiver: int, packet: Packet) -> None:
        self._end_of_a_message("deliver", time, sender, receiver, packet)

    def lost(self, time: int, sender: int, receiver: int, packet: Packet) -> None:
        self._end_of_a_message("lose", time, sender, receiver, packet)

    def crashed(self, time: int, vertex: int, protocol: Protocol) -> None:
        self._awake.discard(vertex)
        self._window.append(((time, vertex, 2), None, self._at_vertex("crash", time, vertex)))

    def stepped(self, time: int, vertex: int, round_number: int, protocol: Protocol) -> None:
        if is_done(protocol):
            self._awake.discard(vertex)
        else:
            self._awake.add(vertex)
        values = state_of(protocol)
        before, state = self._states[vertex], jsonable(values)
        changes = {
            name: value for name, value in state.items() if before.get(name, _ABSENT) != value
        }
        changes |= {name: None for name in before if name not in state}
        self._states[vertex] = state
        if changes or round_number:
            record = self._at_vertex("state", time, vertex)
            record |= {"round": round_number or None, "changes": changes} | self._cause
            if changes and (drawn := self._draw(values, protocol)) != self._drawn[vertex]:
                record["drawn"] = self._drawn[vertex] = drawn
            self._window.append(((time, vertex, 1), None, record))

    def timer_went_off(self, time: int, vertex: int, packet: Packet) -> None:
        _, _, _, kind, _, values = packet
        record = self._at_vertex("timer", time, vertex) | {"kind": kind, "values": jsonable(values)}
        self._window.append(((time, vertex, 1), None, record))

    def _draw(self, state: dict[str, Any], protocol: Protocol) -> Any:
        try:
            return jsonable(self._drawing.of(state, protocol.vertex))
        except Exception as error:
            # Being watched must not break a protocol, so the page reports it.
            return {"error": f"{type(error).__name__}: {error}"}

    def failed(self, event: Event, protocol: Protocol) -> None:
        _, vertex, port, packet = event
        sender = None if port == NO_PORT else self._topology.neighbours_of(vertex)[port]
        if in_flight := self._in_flight.get((sender, vertex, packet[:5])):
            _, self._failure["message"] = in_flight[0]
        # The error may be in `state` itself, and must not be hidden by a second one.
        with suppress(Exception, SystemExit):
            self._failure["state"] = jsonable(state_of(protocol))

    def window_closed(self) -> None:
        window, self._window = self._window, []
        # The sort is stable, so a vertex's own steps and sends stay as they came.
        for _, identity, record in sorted(window, key=lambda event: event[0]):
            if record["type"] == "send":
                record["id"] = next(self._ids)
                insort(self._in_flight.setdefault(identity, []), (record["arrives"], record["id"]))
            elif identity is not None:
                _, record["id"] = self._in_flight[identity].pop(0)
                if not self._in_flight[identity]:
                    del self._in_flight[identity]
            self._emit(record)

    def finish(self, result: Result) -> None:
        end: Record = {"result": result_record(result), "error": None, "remarks": result.remarks}
        if result.stopped == "max-rounds":
            active = sorted(self._awake) or [-self._last_send[1]]
            end["active"] = [self._names[vertex] for vertex in active]
        self._end(result.verdict, end)

    def fail(self, status: str, error: SimulationError) -> None:
        fault: Record = {
            "kind": error.kind,
            "vertices": [self._names[vertex] for vertex in error.vertices],
            "named": [self._names[vertex] for vertex in error.named],
            "time": None if error.time is None else unscale(error.time, TICKS_PER_UNIT),
            "round": error.round,
        }
        # An invariant can fail in the same window as a step, and is then the one that is told.
        fault |= dict.fromkeys(self._failure) if error.kind == "invariant" else self._failure
        verdict = Verdict(status, error.kind, error.description)
        self._end(verdict, {"result": None, "error": str(error), "fault": fault})

    def _end(self, verdict: Verdict, end: Record) -> None:
        fields = {key: getattr(verdict, key) for key in ("status", "kind", "reason")}
        self._emit({"type": "end", **end, "verdict": fields})

    def _end_of_a_message(
        self, event: str, time: int, sender: int, receiver: int, packet: Packet
    ) -> None:
        record = self._message(event, time, sender, receiver, packet)
        identity = sender, receiver, packet[:5]
        self._window.append(((time, receiver, 0, identity), identity, record))

    def _at_vertex(self, event: str, time: int, vertex: int) -> Record:
        return {"type": event, "time": unscale(time, TICKS_PER_UNIT), "vertex": self._names[vertex]}

    def _message(self, event: str, time: int, sender: int, receiver: int, packet: Packet) -> Record:
        (kind, about), (_, round_number, *_) = kind_and_subject(packet), packet
        return {
            "type": event,
            "time": unscale(time, TICKS_PER_UNIT),
            "id": None,
            "from": self._names[sender],
            "to": self._names[receiver],
            "kind": kind,
            "about": about,
            "round": round_number or None,
        }

    def _emit(self, record: Record) -> None:
        for sink in self._sinks:
            sink(record)


def _header(job: Job) -> Record:
    topology, network, names, plan = job.topology, job.network, job.names, job.plan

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
        "told": list(job.protocol.initial_knowledge),
        "per_port": _per_port(job.protocol),
        **wording_of(job.protocol),
        "scale": job.problem.scale,
        "vertices": [
            {
                "id": names[vertex.id],
                "label": network.labels.get(int(topology.members[vertex.id])),
                "coordinates": network.coordinates.get(int(topology.members[vertex.id])),
                "roles": [
                    role for role in ("source", "sink", "root") if getattr(vertex, f"is_{role}")
                ],
                "neighbours": [names[other] for other in topology.neighbours_of(vertex.id)],
                "capacity_out": list(vertex.capacity_out),
                "infinite_out": infinite,
                **_local_inputs(job, vertex.id),
            }
            for vertex, infinite in zip(job.vertices(), _infinite_ports(job), strict=True)
        ],
        "tree_links": ends(plan.upward) if plan else [],
        "preferred_links": ends(plan.across[plan.across < topology.opposite[plan.across]])
        if plan
        else [],
    }


def wording_of(protocol: type[Protocol]) -> Record:
    drawing = drawing_of(protocol)
    text = drawing.text if isinstance(drawing.text, str) else None
    return {"text": text, "amounts": jsonable(drawing.amounts), "words": jsonable(drawing.words)}


def _per_port(protocol: type[Protocol]) -> list[str]:
    """A class adds to those of its bases. One that uses the name for something else adds none."""
    declared = (vars(owner).get("per_port") for owner in reversed(protocol.__mro__))
    return [str(name) for names in declared if isinstance(names, tuple | list) for name in names]


def _local_inputs(job: Job, vertex: int) -> Record:
    local = job.local_inputs
    return {
        "uid": local.uids[vertex],
        "input": jsonable(local.inputs[vertex]),
        "outgoing": list(local.outgoing(vertex)),
        "weights": None if local.obstacle_to_weights else jsonable(local.weights(vertex)),
        "weights_out": None if local.obstacle_to_weights else jsonable(local.weights_out(vertex)),
    }


def _infinite_ports(job: Job) -> list[list[int]]:
    """A vertex sees a large number there, which a reader should not take for the capacity."""
    topology = job.topology
    marked = job.problem.infinite_slots()
    return [np.flatnonzero(marked[topology.slots_of(v)]).tolist() for v in range(topology.n)]


def run_recorded(
    job: Job,
    trace: Path | None,
    page: Sink | None,
    run: Callable[[Recorder | None], Result],
) -> Result:
    """Call `run` with a recorder, if one is needed, and end the record with its result or fault."""
    with ExitStack() as stack:
        sinks: list[Callable[..., None]] = [] if page is None else [page]
        if trace is not None:
            sinks.append(stack.enter_context(trace_writer(trace)))
        if not sinks:
            return run(None)
        recorder = Recorder(job, sinks)
        try:
            result = run(recorder)
        except SimulationError as error:
            recorder.fail(ERROR, error)
            raise
        except KeyboardInterrupt as interrupt:
            # Outside a step it may have struck the recorder itself, so that trace stays cut off.
            if place := getattr(interrupt, "place", None):
                recorder.window_closed()
                recorder.fail(INTERRUPTED, place)
            raise
        recorder.finish(result)
        return result
