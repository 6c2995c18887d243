"""A trace's records, packed for the replay page."""

import json
from collections import Counter, deque
from collections.abc import Iterable
from fractions import Fraction
from sys import intern
from typing import Any, NamedTuple

from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.reports.layout import lay_out, lay_out_as_given
from distflow.running.catalogue import BUILT_IN
from distflow.running.recorder import wording_of
from distflow.running.traces import Record
from distflow.support.amounts import Amount, format_amount
from distflow.support.errors import InputError

#: An event is three times its place in its columns, plus one of these.
_SEND, _DELIVER, _STATE = range(3)
_STEPS = ("state", "timer", "crash")

#: The kinds of message that a synchronizer or the link layer adds.
OVERHEAD = frozenset({"ack", "sync", "link receipt"})


class Event(NamedTuple):
    type: str
    time: int
    #: Where it happens: at a message's sender, or at its receiver.
    vertex: int
    round: int = 0
    #: As JSON: what a message or a timer holds, or a step's changes.
    text: str = "{}"
    kind: str = ""
    id: int = -1
    to: int = -1
    arrives: int = 0
    ordinal: int = 0
    #: As JSON, the port, kind and ordinal of the message whose handler it comes from.
    cause: str = "null"


class _Table(dict[str, int]):
    """Numbers each distinct text, since most repeat many times."""

    def __missing__(self, text: str) -> int:
        number = self[text] = len(self)
        return number


def _in_columns(events: Iterable[Event], earlier_kinds: Iterable[str]) -> dict[str, Any]:
    """Crashes and timers are among the states, as steps of another type."""
    kinds, texts = _Table({kind: at for at, kind in enumerate(earlier_kinds)}), _Table()
    order, lost, messages, states = [], [], list[tuple[int, ...]](), list[tuple[int, ...]]()
    places: dict[int, int] = {}
    for event in events:
        if event.type in ("deliver", "lose"):
            if event.id in places:
                order.append(3 * places[event.id] + _DELIVER)
                if event.type == "lose":
                    lost.append(places[event.id])
            continue
        row = event.time, event.vertex, event.round, texts[event.text], texts[event.cause]
        if event.type == "send":
            places[event.id] = len(messages)
            order.append(3 * len(messages) + _SEND)
            more = event.id, event.to, event.arrives, kinds[event.kind], event.ordinal
            messages.append(row + more)
        else:
            order.append(3 * len(states) + _STATE)
            states.append((*row, _STEPS.index(event.type)))
    return {
        "order": order,
        "messages": _columns("sent from round text cause id to arrives kind ordinal", messages),
        "states": _columns("time vertex round text cause type", states),
        "lost": lost,
        "kinds": list(kinds),
        "texts": [json.loads(text) for text in texts],
    }


def _columns(names: str, rows: list[tuple[int, ...]]) -> dict[str, list[int]]:
    return {name: [row[at] for row in rows] for at, name in enumerate(names.split())}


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
        if self.lacks_overhead and event.kind in OVERHEAD:
            return
        self.events.append(event)
        if len(self.events) > self._size and not self.lacks_overhead and not self._is_sliding:
            payload = deque(each for each in self.events if each.kind not in OVERHEAD)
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


MOST_EVENTS, MOST_VERTICES = 1_000_000, 1000
_SETTINGS = (
    *("protocol", "mode", "synchronizer", "links", "delay", "seed", "coin_seed", "ids", "weight"),
    *("loss", "duplicate", "crash", "down", "resend"),
)
_LISTS_OF_A_VERTEX = ("roles", "capacity_out", "infinite_out")
_RESULT = ("stopped", "value", "cut", "outputs", "faults", "checks", "notes")
_LARGEST_SAFE_INTEGER = 2**53 - 1


class PageData:
    """Call it with each record in turn."""

    def __init__(self) -> None:
        self.ended = False
        self.events = self._sends = 0
        self._header: Record = {}
        self._end: Record | None = None
        self._places: dict[str, int] = {}
        self._window = Window(MOST_EVENTS)

    def __call__(self, record: Record) -> None:
        if self.ended:
            raise ValueError("a record after the end")
        if not self._header:
            self._begin(record)
        elif record["type"] == "end":
            self.ended, self._end = True, _for_script(self._ending(record))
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
        window = self._window
        scene, events = window.close(), self._until_the_fault()
        start = events[0].time if scene and events else window.dropped_until or 0
        return {
            **self._header,
            **_in_columns([*scene, *events], window.earlier),
            "points": self._points(),
            "cutOff": not self.ended,
            "end": self._end,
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
        fault, events = self._end and self._end["fault"], list(self._window.events)
        if not fault or fault["time"] is None:
            return events
        # In a round, all vertices step at once. Otherwise the lower vertex goes first.
        last = fault["vertices"][0] if fault["vertices"] and not fault["round"] else MOST_VERTICES
        return [event for event in events if (event.time, event.vertex) <= (fault["time"], last)]

    def _points(self) -> Any:
        vertices = self._header["vertices"]
        points = lay_out_as_given(
            [each["coordinates"] for each in vertices], [each["neighbours"] for each in vertices]
        )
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
        if "words" not in header and header["protocol"] in BUILT_IN:
            header = header | wording_of(BUILT_IN[header["protocol"]].load())
        self._header = {
            "title": str(header["title"]),
            "settings": _for_script({key: _if_set(header.get(key)) for key in _SETTINGS}),
            "scale": _for_script(header["scale"]),
            "ticksPerUnit": TICKS_PER_UNIT,
            **{key: list(header.get(key, ())) for key in ("per_port", "told", "amounts")},
            "text": header.get("text"),
            "words": dict(header.get("words", {})),
            "vertices": [
                {
                    **_for_script(vertex),
                    **{key: _for_script(list(vertex[key])) for key in _LISTS_OF_A_VERTEX},
                    "neighbours": [places[other] for other in vertex["neighbours"]],
                    "coordinates": [float(x) for x in vertex.get("coordinates") or ()][:2] or None,
                }
                for vertex in vertices
            ],
            "treeLinks": [[places[u], places[v]] for u, v in header["tree_links"]],
            "preferredLinks": [[places[u], places[v]] for u, v in header["preferred_links"]],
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
            more = [record[key] for key in ("original", "is_receipt") if key in record]
            return Event(
                sort,
                time,
                places[record["from"]],
                record["round"] or 0,
                _as_json([record["about"], list(record["values"]), *more]),
                intern(record["kind"]),
                record["id"],
                places[record["to"]],
                _ticks(record["arrives"]),
                record.get("ordinal", 0),
                _as_json(record.get("cause")),
            )
        if sort not in _STEPS:
            raise ValueError(f"an event of type {sort!r}")
        event = Event(sort, time, places[record["vertex"]], record.get("round") or 0)
        if sort == "state":
            # No attribute has the empty name.
            changes = dict(record["changes"]) | ({"": record["drawn"]} if "drawn" in record else {})
            return event._replace(text=_as_json(changes), cause=_as_json(record.get("cause")))
        if sort == "timer":
            return event._replace(text=_as_json([record["kind"], list(record["values"])]))
        return event

    def _ending(self, end: Record) -> Record:
        result, fault = end["result"], end.get("fault")
        if result is not None:
            stages = [stage["pulses"] for stage in result["stages"]]
            result = {key: result.get(key) for key in _RESULT} | {"pulses": stages}
        if fault is not None:
            time = None if fault["time"] is None else _ticks(fault["time"])
            fault = fault | {"time": time, "vertices": [self._places[v] for v in fault["vertices"]]}
        return end | {"result": result, "fault": fault}


def _if_set(setting: object) -> object:
    """A trace's decimals are read as text."""
    return None if setting in (None, 0, "0.0", []) else setting


def _ticks(time: Amount | str) -> int:
    return round(float(time) * TICKS_PER_UNIT)


def _as_json(value: object) -> str:
    return "null" if value is None else intern(json.dumps(_for_script(value)))


def _for_script(value: Any) -> Any:
    """Numbers that JavaScript would round become text."""
    if isinstance(value, dict):
        return {key: _for_script(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_script(item) for item in value]
    if isinstance(value, Fraction | float) or (
        isinstance(value, int) and abs(value) > _LARGEST_SAFE_INTEGER
    ):
        return format_amount(value)
    return value
