"""A trace's records, packed for the replay page."""

import json
from collections import Counter, deque
from collections.abc import Iterable
from fractions import Fraction
from sys import intern
from typing import Any, NamedTuple

from distflow.graph.network import with_label
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.reports.layout import lay_out, lay_out_as_given
from distflow.running.traces import Record
from distflow.support.amounts import Amount, format_amount
from distflow.support.errors import InputError

#: An event is three times its place in its columns, plus one of these.
_SEND, _DELIVER, _STATE = range(3)


#: The kinds of message that a synchronizer or the link layer adds.
OVERHEAD = frozenset({"ack", "sync", "link receipt"})


class Event(NamedTuple):
    type: str
    time: int
    #: Where it happens: at a message's sender, or at its receiver.
    vertex: int
    round: int = 0
    #: A message's or a timer's values, or a step's changes as JSON.
    text: str = "{}"
    kind: str = ""
    id: int = -1
    to: int = -1
    arrives: int = 0


class _Table(dict[str, int]):
    """Numbers each distinct text, since most repeat many times."""

    def __missing__(self, text: str) -> int:
        number = self[text] = len(self)
        return number


class Columns:
    def __init__(self, events: Iterable[Event], kinds: Iterable[str]) -> None:
        #: Each message's place in the columns, by its id in the trace.
        self.places: dict[int, int] = {}
        self._order: list[int] = []
        self._messages: dict[str, list[int]] = {
            name: [] for name in ("sent", "arrives", "from", "to", "round", "kind", "text")
        }
        self._states: dict[str, list[int]] = {
            name: [] for name in ("time", "vertex", "round", "changes")
        }
        #: Places among the messages, and among the states.
        self._lost: list[int] = []
        self._crashes: list[int] = []
        self._timers: dict[int, int] = {}
        self._kinds = _Table({kind: number for number, kind in enumerate(kinds)})
        self._texts, self._changes = _Table(), _Table()
        for event in events:
            self._add(event)

    def packed(self) -> dict[str, Any]:
        return {
            "order": self._order,
            "messages": self._messages,
            "states": self._states,
            "lost": self._lost,
            "crashes": self._crashes,
            "timers": self._timers,
            "kinds": list(self._kinds),
            "texts": list(self._texts),
            "changes": [json.loads(text) for text in self._changes],
        }

    def _add(self, event: Event) -> None:
        if event.type in ("deliver", "lose"):
            if event.id in self.places:
                self._order.append(3 * self.places[event.id] + _DELIVER)
                self._lost += [self.places[event.id]] * (event.type == "lose")
            return
        if event.type == "send":
            place = self.places[event.id] = len(self.places)
            columns, code = self._messages, 3 * place + _SEND
            row = [event.time, event.arrives, event.vertex, event.to, event.round]
            row += [self._kinds[event.kind], self._texts[event.text]]
        else:
            # To the page, crashes and timers are steps that change nothing.
            place = len(self._states["time"])
            if event.type == "crash":
                self._crashes.append(place)
            elif event.type == "timer":
                self._timers[place] = self._texts[f"{event.kind}({event.text})"]
            columns, code = self._states, 3 * place + _STATE
            changes = self._changes[event.text if event.type == "state" else "{}"]
            row = [event.time, event.vertex, event.round, changes]
        self._order.append(code)
        for column, value in zip(columns.values(), row, strict=True):
            column.append(value)


class Window:
    """It keeps the end of a run, which is where the answer or the fault is."""

    def __init__(self, size: int) -> None:
        self._size = size
        self.events: deque[Event] = deque()
        self.lacks_overhead = False
        #: The time of the last event that was dropped from the front.
        self.dropped_until: int | None = None
        #: By kind, the messages that came and went before the window.
        self.earlier: Counter[str] = Counter()
        self._states: dict[int, dict[str, Any]] = {}
        #: What still matters of the dropped events: last steps, crashes, and messages in flight.
        self._lasting: dict[tuple[str, int], Event] = {}

    def add(self, event: Event) -> None:
        if self.lacks_overhead and _is_overhead(event):
            return
        self.events.append(event)
        if len(self.events) > self._size and not self.lacks_overhead and not self._is_sliding:
            payload = deque(each for each in self.events if not _is_overhead(each))
            self.lacks_overhead, self.events = len(payload) < len(self.events), payload
        if len(self.events) > self._size:
            self._drop_first()

    def close(self) -> list[Event]:
        """Begin at a whole moment, and return the events that set the scene for it."""
        while self.events and self.events[0].time == self.dropped_until != self.events[-1].time:
            self._drop_first()
        scene = [
            event._replace(text=json.dumps(self._states[key])) if sort == "state" else event
            for (sort, key), event in self._lasting.items()
        ]
        return sorted(scene, key=lambda event: event.time)

    @property
    def _is_sliding(self) -> bool:
        return self.dropped_until is not None

    def _drop_first(self) -> None:
        event = self.events.popleft()
        self.dropped_until = event.time
        if event.type == "send":
            self._lasting["send", event.id] = event
        elif event.type in ("deliver", "lose"):
            if sent := self._lasting.pop(("send", event.id), None):
                self.earlier[sent.kind] += 1
        elif event.type != "timer":
            self._lasting[event.type, event.vertex] = event
            if event.type == "state":
                self._states.setdefault(event.vertex, {}).update(json.loads(event.text))


def _is_overhead(event: Event) -> bool:
    return event.type != "timer" and event.kind in OVERHEAD


MOST_EVENTS, MOST_VERTICES = 1_000_000, 1000
_SETTINGS = ("protocol", "mode", "synchronizer", "gamma_k", "links", "delay", "seed")
#: An earlier trace lacks these.
_NEWER_SETTINGS = ("loss", "duplicate", "crash", "down", "resend", "coin_seed", "ids", "weight")
_LARGEST_SAFE_INTEGER = 2**53 - 1


class PageData:
    """Call it with each record in turn."""

    def __init__(self) -> None:
        self.ended = False
        self.events = self._sends = 0
        self._head: dict[str, Any] = {}
        self._places: dict[str, int] = {}
        self._coordinates: list[list[float] | None] = []
        self._window = Window(MOST_EVENTS)
        self._fault: dict[str, Any] | None = None

    def __call__(self, record: Record) -> None:
        if self.ended:
            raise ValueError("a record after the end")
        if not self._head:
            self._begin(record)
        elif record["type"] == "end":
            self._end(record)
        else:
            self.events += 1
            if len(self._places) <= MOST_VERTICES:
                self._window.add(self._event(record))

    def packed(self) -> dict[str, Any]:
        if len(self._places) > MOST_VERTICES:
            raise InputError(
                f"a page holds up to {MOST_VERTICES:,} vertices, but this run has "
                f"{len(self._places):,}, so none was written. Try --steps or --draw"
            )
        window, fault = self._window, self._fault
        scene, events = window.close(), self._until_the_fault()
        columns = Columns([*scene, *events], window.earlier)
        start = events[0].time if scene and events else window.dropped_until or 0
        return {
            **self._head,
            **columns.packed(),
            "points": self._points(),
            "cutOff": not self.ended,
            "fault": fault and fault | {"message": columns.places.get(fault["message"])},
            "window": {
                "first": len(scene),
                "start": start,
                "lacksOverhead": window.lacks_overhead,
                "earlier": list(window.earlier.values()),
                "events": self.events,
            },
        }

    def _until_the_fault(self) -> list[Event]:
        """An engine may go a little past a fault before it stops, and how far is its own affair."""
        fault, events = self._fault, list(self._window.events)
        if fault is None or fault["time"] is None:
            return events
        # In a round, all vertices step at once. Otherwise the lower vertex goes first.
        last = fault["vertices"][0] if fault["vertices"] and not fault["round"] else MOST_VERTICES
        return [event for event in events if (event.time, event.vertex) <= (fault["time"], last)]

    def _points(self) -> Any:
        vertices = self._head["vertices"]
        points = lay_out_as_given(self._coordinates, [each["neighbours"] for each in vertices])
        if points is None:
            links = [(at, other) for at, v in enumerate(vertices) for other in v["neighbours"]]
            ends = (
                next((at for at, v in enumerate(vertices) if role in v["roles"]), None)
                for role in ("source", "sink")
            )
            points = lay_out(len(vertices), links, *ends)
        return points.round(4).tolist()

    def _begin(self, header: Record) -> None:
        vertices = header["vertices"]
        places = self._places = {vertex["id"]: at for at, vertex in enumerate(vertices)}
        if not places:
            raise ValueError("no vertices")
        for point in (vertex.get("coordinates") for vertex in vertices):
            self._coordinates.append([float(point[0]), float(point[1])] if point else None)
        self._head = {
            "title": str(header["title"]),
            "settings": _for_script(
                {key: header[key] for key in _SETTINGS}
                | {key: _if_set(header.get(key)) for key in _NEWER_SETTINGS}
            ),
            "scale": _for_script(header["scale"]),
            "ticksPerUnit": TICKS_PER_UNIT,
            "perPort": list(header.get("per_port", ())),
            "vertices": [
                {
                    "id": str(vertex["id"]),
                    "name": name,
                    "roles": list(vertex["roles"]),
                    "neighbours": [places[other] for other in vertex["neighbours"]],
                    "capacity": _for_script(vertex["capacity_out"]),
                    "infinite": list(vertex["infinite_out"]),
                    **{key: _for_script(vertex.get(key)) for key in ("uid", "input", "weights")},
                }
                for vertex, name in zip(vertices, _names(vertices), strict=True)
            ],
            "treeLinks": [[places[u], places[v]] for u, v in header["tree_links"]],
            "preferredLinks": [[places[u], places[v]] for u, v in header["preferred_links"]],
            "result": None,
            "error": None,
        }

    def _event(self, record: Record) -> Event:
        places, sort, time = self._places, intern(record["type"]), _ticks(record["time"])
        if sort in ("deliver", "lose"):
            if not 0 <= record["id"] < self._sends:
                raise ValueError("a delivery of nothing that was sent")
            kind = intern(record["kind"])
            return Event(sort, time, places[record["to"]], kind=kind, id=record["id"])
        if sort == "send":
            if record["id"] != self._sends:
                raise ValueError("an earlier send is missing")
            self._sends += 1
            return Event(
                sort,
                time,
                places[record["from"]],
                record["round"] or 0,
                intern(record["about"] or _listed(record["values"])),
                intern(record["kind"]),
                record["id"],
                places[record["to"]],
                _ticks(record["arrives"]),
            )
        if sort == "state":
            changes = intern(json.dumps(_for_script(dict(record["changes"]))))
            return Event(sort, time, places[record["vertex"]], record["round"] or 0, changes)
        if sort == "timer":
            values = _listed(record["values"])
            return Event(sort, time, places[record["vertex"]], text=values, kind=record["kind"])
        if sort == "crash":
            return Event(sort, time, places[record["vertex"]])
        raise ValueError(f"an event of type {sort!r}")

    def _end(self, end: Record) -> None:
        result, fault = end["result"], end.get("fault")
        self.ended, self._head["error"] = True, end["error"]
        if result is not None:
            cut = result["cut"]
            self._head["result"] = _for_script(
                {key: result[key] for key in ("stopped", "value", "checks", "notes")}
            ) | {
                "sinkSide": cut and [self._places[name] for name in cut["sink_side"]],
                "pulses": [stage["pulses"] for stage in result["stages"]],
            }
            if result["stopped"] == "blocked":
                waiting = [wait["vertex"] for wait in result["faults"]["waiting"]]
                fault = {"kind": "blocked", "vertices": list(dict.fromkeys(waiting))}
        if fault or end["error"]:
            # An earlier trace has only the error's text.
            fault = fault or {}
            self._fault = {
                "kind": fault.get("kind"),
                "vertices": [self._places[name] for name in fault.get("vertices", ())],
                "time": None if fault.get("time") is None else _ticks(fault["time"]),
                "round": fault.get("round"),
                "state": _for_script(fault.get("state")),
                "message": fault.get("message"),
            }


def _names(vertices: list[Record]) -> list[str]:
    """A vertex goes by its label, with its id too where the label alone could mean another."""
    pairs = [(str(vertex["id"]), vertex["label"]) for vertex in vertices]
    uses = Counter(label or name for name, label in pairs)
    return [
        label if label and uses[label] == 1 else with_label(name, label) for name, label in pairs
    ]


def _listed(values: list[Any]) -> str:
    return ", ".join(map(_as_text, _for_script(values)))


def _if_set(setting: object) -> object:
    """A trace's decimals are read as text."""
    return None if setting in (None, 0, "0.0", []) else setting


def _ticks(time: Amount | str) -> int:
    return round(float(time) * TICKS_PER_UNIT)


def _as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _for_script(value: Any) -> Any:
    """Numbers that JavaScript would round become text."""
    if isinstance(value, dict):
        return {key: _for_script(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_script(item) for item in value]
    if isinstance(value, Fraction | float) or (
        isinstance(value, int) and abs(value) > _LARGEST_SAFE_INTEGER
    ):
        return format_amount(value)
    return value
