"""The tables of `--steps`: the pulses of Goldberg's protocol, or any other protocol's actions."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import attrs
from rich.console import Console

from distflow.kernel.observer import Observer
from distflow.kernel.packets import PAYLOAD, Packet
from distflow.maxflow.protocols.goldberg import Goldberg
from distflow.protocol.base import Protocol
from distflow.reports.text import markdown_table, table
from distflow.running.job import Job
from distflow.running.result import Result
from distflow.running.traces import OVERHEAD, Sink, TraceEvent, in_units
from distflow.support.amounts import Exact, format_amount, unscale
from distflow.support.errors import InputError
from distflow.support.json_lines import dumps, jsonable

MOST_CELLS, _MOST_COLUMNS = 1_000_000, 10
#: The events that follow from a vertex's own code, and so are no actions of the environment.
_OWN_DOINGS = ("state", "send", "send-self", "set-timer")
_IRREGULAR = (
    "pulses can be shown only for Step(self.push_round, self.label_round, counter='pulses'); "
    "try --html"
)


@attrs.define
class Pulse:
    """The pushes of one pulse, and each vertex's state after it. A labelling has no pushes."""

    labels: dict[int, float] = attrs.Factory(dict)
    excesses: dict[int, Exact] = attrs.Factory(dict)
    residuals: dict[int, list[int]] = attrs.Factory(dict)
    pushes: list[tuple[int, int, Exact]] = attrs.Factory(list)


#: A pulse's stage, its number, and whether it is the labelling that follows that pulse.
_Key = tuple[int, int, bool]


def has_pulses(job: Job) -> bool:
    return issubclass(job.protocol, Goldberg)


class PulseLog(Observer):
    """Collects the pulses of a run of Goldberg's protocol, or `only` one stage and pulse."""

    def __init__(self, job: Job, only: tuple[int, int] | None = None) -> None:
        if not has_pulses(job) or job.problem.scale is None:
            raise InputError(f"{job.settings.protocol} has no pulses to show; try --html")
        self._only, self._scale, self._n = only, job.problem.scale, job.topology.n
        self._pulses: defaultdict[_Key, Pulse] = defaultdict(Pulse)
        self._saw_a_pulse = self._is_irregular = False
        #: Each vertex's stage, cycle, action, excess and residuals after its last round.
        self._latest: dict[int, tuple[int, int, str | None, int, list[int]]] = {}

    def stepped(self, time: int, vertex: int, round_number: int, protocol: Protocol) -> None:
        assert isinstance(protocol, Goldberg)
        stage, cycle, action = protocol.stage, protocol.cycle, protocol.action
        before = self._latest.get(vertex)
        now = self._latest[vertex] = stage, cycle, action, protocol.excess, list(protocol.residual)
        # In a regular pulse, a label round comes after a push round and at no other time.
        follows_a_push = before is not None and before[2] == "push_round"
        if action == ("push_round" if follows_a_push else "label_round"):
            self._is_irregular = True
        if action == "label_round":
            self._keep((stage, cycle, False), vertex, protocol.label, *now[3:])
        elif action == "push_round" and before is not None and before[2] != "label_round":
            self._keep((stage, cycle - 1, True), vertex, protocol.label, *before[3:])

    def sent(self, time: int, sender: int, receiver: int, arrival: int, packet: Packet) -> None:
        stage, cycle, *_ = self._latest[sender]
        role, _, _, kind, _, values = packet
        if role == PAYLOAD and kind == "push" and self._only in (None, (stage, cycle)):
            amount = unscale(values[0], self._scale)
            self._pulses[stage, cycle, False].pushes.append((sender, receiver, amount))

    def window_closed(self) -> None:
        _check_size(len(self._pulses) * self._n)

    def pulses(self, result: Result) -> dict[_Key, Pulse]:
        """Return the pulses that all vertices finished, but not the idle ones that end a stage."""
        counted = {number: stage.pulses or 0 for number, stage in enumerate(result.stages, 1)}
        uncounted = counted and (0 in counted.values() or not self._saw_a_pulse)
        if self._is_irregular or (result.complete and uncounted):
            raise InputError(_IRREGULAR)
        return {
            key: attrs.evolve(pulse, pushes=sorted(pulse.pushes))
            for key, pulse in sorted(self._pulses.items())
            if len(pulse.labels) == self._n and key[1] <= counted.get(key[0], 0)
        }

    def _keep(self, key: _Key, vertex: int, label: float, excess: int, residual: list[int]) -> None:
        self._saw_a_pulse = True
        if self._only in (None, key[:2]):
            pulse = self._pulses[key]
            pulse.labels[vertex], pulse.residuals[vertex] = label, residual
            pulse.excesses[vertex] = unscale(excess, self._scale)


class ActionLog(Sink):
    """Lists what the environment does in a run, and what the vertices tell their clients."""

    def __init__(self, job: Job) -> None:
        self._names, self._rows = job.names, [["time", "vertex", "action", "what"]]

    def add(self, events: Sequence[TraceEvent], omitted: int = 0) -> None:
        for event in events:
            message, keys = event.message, event.details or {}
            if event.type in _OWN_DOINGS or (message and message.kind in OVERHEAD):
                continue
            what = keys.get("outcome", "")
            if message:
                sender = self._names[message.sender]
                what = f"{call_text(message.kind, message.values)} from {sender}"
            elif "kind" in keys:
                what = call_text(keys["kind"], keys["values"])
                what += f" to {keys['to']}" if "to" in keys else ""
            time = format_amount(in_units(event.time))
            self._rows.append([time, self._names[event.vertex], event.type, what])
        _check_size(len(self._rows) * len(self._rows[0]))

    def print(self, out: Console, markdown: bool) -> None:
        _print_table(
            "Each row is one action at a vertex, in order of time.", self._rows, out, markdown
        )


def call_text(kind: str, values: Sequence[object]) -> str:
    """Write a message, a request or an indication as a call, such as `write(7)`."""
    return f"{kind}({dumps(jsonable(values))[1:-1]})"


def _check_size(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(f"the table would pass {MOST_CELLS:,} cells; give --max-rounds")


def print_steps(job: Job, pulses: Mapping[_Key, Pulse], out: Console, markdown: bool) -> None:
    wide = job.topology.n <= _MOST_COLUMNS
    key = "Each vertex shows its label, and in brackets any excess, after the pulse"
    key += "." if wide else ", if either changed."
    _print_table(key, _rows(job, pulses, wide), out, markdown)


def _print_table(key: str, rows: list[list[str]], out: Console, markdown: bool) -> None:
    """Print a sentence that explains a table, and then the table, whose first row is its header."""
    if markdown:
        print(f"{key}\n\n{markdown_table(rows, len(rows[0]))}", end="")
        return
    out.print(f"\n{key}", table(rows, len(rows[0])))


def _rows(job: Job, pulses: Mapping[_Key, Pulse], wide: bool) -> list[list[str]]:
    names, source = job.names, job.topology.position(job.network.source or 0)
    rows = [["stage", "pulse", "pushes", *(names if wide else ["vertices"])]]
    earlier = [""] * len(names)
    for (stage, number, is_labelling), pulse in pulses.items():
        cells = [
            # The source's excess is unlimited, so its figure would mean nothing.
            label_text(pulse.labels[vertex])
            + f" ({format_amount(pulse.excesses[vertex])})"
            * bool(pulse.excesses[vertex] and vertex != source)
            for vertex in range(len(names))
        ]
        changed = [
            f"{name}: {cell}"
            for name, cell, old in zip(names, cells, earlier, strict=True)
            if cell != old
        ]
        pushes = ", ".join(
            f"{names[u]}→{names[v]} {format_amount(amount)}" for u, v, amount in pulse.pushes
        )
        when = [str(stage), "labelling" if is_labelling else str(number)]
        rows.append([*when, pushes or "-", *(cells if wide else [", ".join(changed) or "-"])])
        earlier = cells
    return rows


def label_text(label: float) -> str:
    return "∞" if label == math.inf else str(label)
