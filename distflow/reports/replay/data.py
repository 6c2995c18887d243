"""A trace's records, packed for the replay page."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.reports.layout import lay_out, lay_out_as_given
from distflow.running.catalogue import BUILT_IN
from distflow.running.recorder import wording_of
from distflow.running.traces import (
    OVERHEAD,
    VERTEX_EVENTS,
    Record,
    Sink,
    TraceEvent,
    Transmission,
    ticks_of,
)
from distflow.support.amounts import format_amount
from distflow.support.errors import InputError

#: An event is three times its place in its columns, plus one of these.
_SEND, _DELIVER, _STATE = range(3)

#: How many distinct steps are remembered, so that a step which repeats one can share its dict.
_MOST_SHARED = 1 << 14


class _Table(dict[str, int]):
    """Gives each distinct value a number, so that the page holds a repeated value only once."""

    def __init__(self, values: Iterable[object] = ()) -> None:
        self.distinct: list[Any] = []
        for value in values:
            self.number(value)

    def number(self, value: object) -> int:
        # Its repr tells 1 from True, and takes a fraction of the time of its JSON.
        number = self.setdefault(repr(value), len(self))
        if number == len(self.distinct):
            self.distinct.append(value)
        return number


def _in_columns(
    events: Iterable[TraceEvent], earlier_kinds: Iterable[str], failing: int | None
) -> dict[str, Any]:
    """Pack events as columns of integers, which take far less room in a page than records do.

    `messages` has a row for each send, `states` has one for every event that has no message, and
    `order` lists all events. `failing` is the id of the message whose step failed.
    """
    kinds, texts = _Table(earlier_kinds), _Table()
    order, lost, messages, states = [], [], list[tuple[Any, ...]](), list[tuple[Any, ...]]()
    places: dict[Transmission, int] = {}
    types = list(VERTEX_EVENTS)

    rows: dict[int, tuple[int, int, int]] = {}

    def row_of(details: Record) -> tuple[int, int, int]:
        # Rounds and causes have columns of their own, since with them few texts would repeat.
        rest = dict(details)
        round_number, cause = rest.pop("round", None) or 0, rest.pop("cause", None)
        return round_number, texts.number(rest), texts.number(cause)

    for event in events:
        if (message := event.message) is None:
            order.append(3 * len(states) + _STATE)
            if (shared := id(event.details)) not in rows:
                rows[shared] = row_of(event.details or {})
            states.append((event.time, event.vertex, *rows[shared], types.index(event.type)))
        elif event.type == "send":
            places[message] = len(messages)
            order.append(3 * len(messages) + _SEND)
            details = {"round": message.round, "about": message.about, "values": message.values}
            more = message.receiver, message.arrives, kinds.number(message.kind), message.ordinal
            messages.append(
                (event.time, event.vertex, *row_of(details | (message.extras or {})), *more)
            )
        elif message in places:
            order.append(3 * places[message] + _DELIVER)
            if event.type == "lose":
                lost.append(places[message])
    return {
        "order": order,
        "messages": _columns("sent from round text cause to arrives kind ordinal", messages),
        "states": _columns("time vertex round text cause type", states),
        "lost": lost,
        "failingMessage": next((at for each, at in places.items() if each.id == failing), None),
        "kinds": kinds.distinct,
        "types": types,
        "texts": _for_script(texts.distinct),
    }


def _columns(names: str, rows: list[tuple[int, ...]]) -> dict[str, list[int]]:
    return {name: [row[at] for row in rows] for at, name in enumerate(names.split())}


def _without_overhead(events: Iterable[TraceEvent]) -> list[TraceEvent]:
    return [each for each in events if not (each.message and each.message.kind in OVERHEAD)]


class Window:
    """Keeps at most `size` events of a run. It drops the overhead first, and then the beginning.

    The end is kept because the answer or the fault is there.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self.events: deque[TraceEvent] = deque()
        self.lacks_overhead = False
        #: The time of the last event that was dropped from the front.
        self.dropped_until: int | None = None
        #: By kind, the messages that came and went before the window.
        self.earlier: Counter[str] = Counter()
        #: What still matters of the dropped events: last steps, crashes, open requests, and
        #: messages in flight.
        self._lasting: dict[object, TraceEvent] = {}

    def add(self, events: Iterable[TraceEvent]) -> None:
        self.events += _without_overhead(events) if self.lacks_overhead else events
        if len(self.events) > self._size and not self.lacks_overhead and self.dropped_until is None:
            payload = deque(_without_overhead(self.events))
            self.lacks_overhead, self.events = len(payload) < len(self.events), payload
        while len(self.events) > self._size:
            self._drop_first()

    def close(self) -> list[TraceEvent]:
        """Drop the rest of a partly dropped moment, and return the dropped events that matter."""
        while self.events and self.events[0].time == self.dropped_until != self.events[-1].time:
            self._drop_first()
        return sorted(self._lasting.values(), key=lambda event: event.time)

    def _drop_first(self) -> None:
        event = self.events.popleft()
        self.dropped_until = event.time
        if event.type == "send":
            self._lasting[event.message] = event
        elif event.message:
            self.earlier[event.message.kind] += self._lasting.pop(event.message, None) is not None
        elif event.type == "restart":
            for type_ in ("state", "crash", "request"):
                self._lasting.pop((type_, event.vertex), None)
        elif event.type == "indication" and event.details and event.details["kind"] == "done":
            self._lasting.pop(("request", event.vertex), None)
        elif event.type in ("state", "crash", "request"):
            before = self._lasting.get((event.type, event.vertex))
            if event.type == "state" and before and before.details and event.details:
                changes = before.details["changes"] | event.details["changes"]
                event.details = before.details | event.details | {"changes": changes}
            self._lasting[event.type, event.vertex] = event


MOST_EVENTS, MOST_VERTICES = 1_000_000, 1000
_SETTINGS = (
    *("protocol", "mode", "synchronizer", "links", "delay", "seed", "coin_seed", "ids", "weight"),
    *("loss", "duplicate", "crash", "down", "resend", "params", "byzantine"),
)
_LISTS_OF_A_VERTEX = ("roles", "capacity_out", "infinite_out")
_RESULT = ("stopped", "value", "cut", "outputs", "faults", "checks", "notes")
_LARGEST_SAFE_INTEGER = 2**53 - 1


def check_size(vertices: int) -> None:
    """Refuse a network that is too large for a page."""
    if vertices > MOST_VERTICES:
        raise InputError(
            f"a page holds up to {MOST_VERTICES:,} vertices, but this network has {vertices:,}. "
            "Try --trace, --steps or --draw"
        )


class PageData(Sink):
    """Collects a trace for a page."""

    def __init__(self) -> None:
        self.events, self.most_events = 0, MOST_EVENTS
        self._header: Record = {}
        self._end: Record | None = None
        self._places: dict[str, int] = {}
        self._window = Window(MOST_EVENTS)
        self._steps: dict[str, Record] = {}

    @property
    def ended(self) -> bool:
        return self._end is not None

    def add(self, events: Sequence[TraceEvent], omitted: int = 0) -> None:
        self.events += len(events) + omitted
        self._window.lacks_overhead |= omitted > 0
        if len(self._steps) > _MOST_SHARED:
            self._steps.clear()
        for event in events:
            if event.details:
                event.details = self._steps.setdefault(repr(event.details), event.details)
        self._window.add(events)

    def packed(self) -> dict[str, Any]:
        """Return all that the page's script reads, in a form that JSON can hold."""
        window = self._window
        fault = (self._end and self._end["fault"]) or {}
        scene, events = window.close(), self._until(fault)
        start = events[0].time if scene and events else window.dropped_until or 0
        return {
            **self._header,
            **_in_columns([*scene, *events], window.earlier, fault.get("message")),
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

    def _until(self, fault: Record) -> list[TraceEvent]:
        """Return the events up to any fault. Engines differ in how far they go beyond it."""
        events = list(self._window.events)
        if fault.get("time") is None:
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

    def begin(self, header: Record) -> None:
        vertices = header["vertices"]
        places = self._places = {vertex["id"]: at for at, vertex in enumerate(vertices)}
        check_size(len(places))
        if "words" not in header and header["protocol"] in BUILT_IN:
            header = header | wording_of(BUILT_IN[header["protocol"]].load())
        self._header = {
            "title": str(header["title"]),
            "settings": _for_script({key: _if_set(header.get(key)) for key in _SETTINGS}),
            "scale": _for_script(header["scale"]),
            "ticksPerUnit": TICKS_PER_UNIT,
            **{key: list(header.get(key, ())) for key in ("per_port", "told", "amounts")},
            **{key: header.get(key) for key in ("text", "output_is_ports")},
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
            "outages": [
                [places[u], places[v], ticks_of(start), end and ticks_of(end)]
                for u, v, start, end in header.get("outages", ())
            ],
            "treeLinks": [[places[u], places[v]] for u, v in header["tree_links"]],
            "preferredLinks": [[places[u], places[v]] for u, v in header["preferred_links"]],
        }

    def end(self, ending: Record) -> None:
        result, fault = ending["result"], ending.get("fault")
        if result is not None:
            stages = [stage["pulses"] for stage in result["stages"]]
            result = {key: result.get(key) for key in _RESULT} | {"pulses": stages}
        if fault is not None:
            time = None if fault["time"] is None else ticks_of(fault["time"])
            fault = fault | {"time": time, "vertices": [self._places[v] for v in fault["vertices"]]}
        self._end = _for_script(ending | {"result": result, "fault": fault})


def _if_set(setting: object) -> object:
    """Return None for a setting that is off. A file's decimal 0.0 has been read as text."""
    return None if setting in (None, 0, "0.0", []) else setting


def _for_script(value: Any) -> Any:
    """Copy a value, with text in place of each number that JavaScript would round."""
    if isinstance(value, dict):
        return {key: _for_script(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_script(item) for item in value]
    if isinstance(value, Fraction | float) or (
        isinstance(value, int) and abs(value) > _LARGEST_SAFE_INTEGER
    ):
        return format_amount(value)
    return value
