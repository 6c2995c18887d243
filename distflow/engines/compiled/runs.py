"""One compiled run: its machine code, its memory, and what is read from that into a tally.

The loops run in short calls, between which a run can be timed and interrupted.
"""

import sys
from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from distflow.engines.compiled import layout as at
from distflow.engines.compiled import stepped
from distflow.engines.compiled.layout import InexactError
from distflow.engines.compiled.methods import text_of
from distflow.engines.compiled.program import Program
from distflow.engines.compiled.state import State
from distflow.engines.jit import Backend, interrupts_between_passes
from distflow.engines.timing import Sent, Synchrony, Timing, with_overhead
from distflow.graph.topology import Array
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.delays import Delays, tag_of
from distflow.kernel.observer import Monitor
from distflow.kernel.packets import PAYLOAD
from distflow.kernel.simulation import Setup
from distflow.kernel.tally import Tally
from distflow.protocol.base import Effects, Protocol, RoundProtocol
from distflow.protocol.vertex import index_of
from distflow.support.amounts import Exact, unscale
from distflow.support.errors import quoted
from distflow.support.hashing import mix
from distflow.usercode.blame import describe_fault, site_of

_NEVER = 1 << 62
_MESSAGES_A_CHUNK, _MOST_WIDE_WINDOWS = 64, 1024
#: In turns of a loop: a few hundredths of a second, and what one call may take at the worst.
_WORK_A_CALL, _MOST_WORK = 2_000_000, 200_000_000
#: One handler gets far less, so that an endless loop gives way to Ctrl-C within a second.
_MOST_A_HANDLER = 10_000_000
#: The registers with the addresses of functions, and the names of those.
_BY_ADDRESS = {
    at.EQUAL: "are_equal", at.LESS: "is_less", at.COMBINE: "combined", at.GET: "get",
    at.PUT: "put", at.KEYS: "keys_of", at.HASH: "hash_of", at.BITS: "bits_of_gathered",
    at.HANDLE: "address_of_handle",
}  # fmt: skip
_compiled: dict[str, dict[str, Any]] = {}


def _link(text: str, name: str) -> dict[str, Any]:
    """The names that a program's text defines and uses. A process compiles it once."""
    if not Backend().compiled:
        raise InexactError("Numba is missing or switched off")
    if text not in _compiled:
        if sys.stderr is not None:
            print(f"Compiling {name}, which takes some seconds.", file=sys.stderr, flush=True)
        try:
            with interrupts_between_passes():
                _compiled[text] = _compile(text)
        except Exception as error:
            # As when a version of Numba lacks one of the internals that `native` uses.
            raise InexactError("Numba could not compile the protocol") from error
    return _compiled[text]


def _compile(text: str) -> dict[str, Any]:
    # Importing these compiles them, or loads them from Numba's cache.
    from distflow.engines.compiled import containers, loops, native, values

    names = vars(native) | vars(values) | vars(loops) | {"inf": inf, "__name__": __name__}
    names["post"] = native.address_of(loops.post)
    for name, member in vars(containers).items():
        if getattr(member, "__module__", None) == containers.__name__:
            names[name] = native.address_of(member)
    # Once Ctrl-C has left the `exec` of a string, Python ends by that signal, caught or not.
    exec(compile(text, "<compiled protocol>", "exec"), names)
    return names


class Machine:
    """A compiled protocol with its memory. Indexing it reads or writes a register."""

    def __init__(self, program: Program, setup: Setup) -> None:
        self.tally, self._program, self._setup = Tally(), program, setup
        topology, kinds = setup.topology, program.kinds
        try:
            text = text_of(program)
            self._state = State(program, setup.protocols)
            rows = self._state.rows
            rows[:, at.FIRST_SLOT], rows[:, at.DEGREE] = topology.offsets[:-1], topology.degrees
            self._state.read()
        except RecursionError:
            raise InexactError("the protocol's code or state is nested too deeply") from None
        finally:
            program.refuse_if_blocked()
        self._names = _link(text, program.protocol.__name__)
        self._registers, self._arrays = self._state.registers, dict[int, Array]()
        self._address: int = self._registers.ctypes.data
        self._hold(at.ROWS, rows)[:, at.LAST_SENT] = -1
        for register, name in _BY_ADDRESS.items():
            self[register] = self._names[name]
        self._slots = self._zeros(at.SLOTS, 2 * topology.links, at.ORDINALS + len(kinds))
        self._slots[:, at.FAR_END] = topology.neighbours << 32 | topology.far_ports
        self[at.N], self[at.KINDS], self[at.STEP] = topology.n, len(kinds), 1
        self[at.ROW_BYTES], self[at.SLOT_BYTES] = rows.strides[0], at.WORD * self._slots.shape[1]
        self[at.MOST_WORK] = _MOST_WORK + 100 * len(self._slots)
        self[at.MOST_A_HANDLER] = _MOST_A_HANDLER + 100 * int(topology.degrees.max())
        self[at.MOST_IN_FLIGHT] = min(setup.most_in_flight, 2_000_000 + 4 * len(self._slots))
        most_bits = at.MOST_BITS if program.is_stepped else 64 * program.most_values + 1
        self._sizes = self._zeros(at.SIZES, most_bits, at.STAGES, len(kinds))
        self._records = self._zeros(at.RECORDS, at.STAGES, at.NAMES, at.RECORD)
        rooms = [setup.rules.sizes.get(kind, (-1, False))[0] for kind in kinds]
        self._hold(at.ROOMS, np.array(rooms, np.int64))
        self._take_over_from_python()

    def __getitem__(self, register: int) -> int:
        return int(self._registers[register])

    def __setitem__(self, register: int, word: int) -> None:
        self._registers[register] = word

    def _hold(self, register: int, array: Array) -> Array:
        self._arrays[register] = array
        self[register] = array.ctypes.data
        return array

    def _zeros(self, register: int, *shape: int) -> Array:
        return self._hold(register, np.zeros(shape, np.int64))

    def _make_queue(self, windows: int) -> None:
        """`windows` is the most that can hold messages at once."""
        ring, most, n = 1 << windows.bit_length(), self[at.MOST_IN_FLIGHT], self[at.N]
        message = at.VALUES + self._program.most_values
        each = _MESSAGES_A_CHUNK if ring <= _MOST_WIDE_WINDOWS else 1
        self[at.RING_MASK], self[at.MESSAGE_BYTES] = ring - 1, at.WORD * message
        self[at.CHUNK_BYTES] = at.WORD * (1 + each * message)
        pool = self._zeros(at.POOL, most // each + min(ring, most) + 1, 1 + each * message)
        self[at.POOL_END] = self[at.POOL] + pool.nbytes
        self._zeros(at.RING, ring, at.WINDOW)
        self._zeros(at.SORTED, most, message)
        for register, size in ((at.ORDER, ring), (at.LINE, most), (at.COUNTS, n), (at.TOUCHED, n)):
            self._zeros(register, size + 1)

    def _take_over_from_python(self) -> None:
        """Count the vertices that `__init__` or `steps()` has halted, and what it has recorded."""
        self[at.HALTS] = (self._state.rows[:, at.HALTED] == at.TRUE).sum()
        for vertex in self._setup.protocols:
            if not (records := vertex._node_effects.records):  # noqa: SLF001
                continue
            for stage, name, amount, keeps_greatest in records:
                number = self._program.codec.encode(name) - at.TEXTS if type(name) is str else -1
                is_staged = type(stage) is int and 0 <= stage < at.STAGES
                if not (is_staged and 0 <= number < at.NAMES and abs(amount) < 1 << 32):
                    raise InexactError("a recorded count is out of range")
                cell = self._records[stage, number, 2 * keeps_greatest :]
                cell[0], cell[1] = 1, max(cell[1], amount) if keeps_greatest else cell[1] + amount
            records.clear()

    def _count(self) -> None:
        tally, kinds, fixed = self.tally, self._program.kinds, self._setup.rules.fixed_bits
        for bits, stage, number in np.argwhere(self._sizes[: self[at.LONGEST] + 1]).tolist():
            kind = kinds[number]
            tally.sent[stage, kind, fixed.get(kind, bits)] += int(self._sizes[bits, stage, number])
        tally.by_role[PAYLOAD] = self[at.PAYLOAD]
        for stage, name in np.argwhere(self._records.any(axis=2)).tolist():
            is_summed, total, is_raised, greatest = self._records[stage, name].tolist()
            if is_summed and is_raised:
                raise InexactError("one count is both added to and raised, so order matters")
            tally.counters[stage, self._program.codec.texts[name]] = total + greatest

    def still_active(self) -> str:
        """Who keeps the run from ending, as the direct engine says it."""
        rows = self._state.rows
        vertex = int(np.lexsort((-rows[:, at.LAST_SENT], rows[:, at.HALTED]))[0])
        number = int(rows[vertex, at.LAST_SITE])
        sent_at = self._program.sites[number - 1] if number else None
        return describe_fault(
            f"vertex {quoted(self._setup.names[vertex])}, {self._when(vertex)}",
            "it still sends" if rows[vertex, at.HALTED] == at.TRUE else "it has not halted",
            site_of(self._program.protocol, None, sent_at),
        )

    def _when(self, vertex: int) -> str:
        raise NotImplementedError

    def _hand_back(self) -> None:
        self._state.write()

    def _make_room(self) -> None:
        self[at.WORK] = 0
        may_move = self[at.CONTAINER_SENT_IN] != self[at.STEP]
        if self[at.HEAP] > self[at.HEAP_FULL] and may_move:
            self._hand_back()
            self._state.read()


class _AfterTheRun(Effects):
    """It gives `self.now` in `output()`. All vertices share it, to save time and memory."""

    __slots__ = ("_ticks",)

    def __init__(self, ticks: Array) -> None:
        super().__init__()
        self._ticks = ticks

    def time_at(self, protocol: Protocol) -> Exact:
        return unscale(int(self._ticks[index_of(protocol.vertex)]), TICKS_PER_UNIT)


class EventRun(Machine):
    """A compiled run of a protocol without rounds."""

    def run(self, delays: Delays, fifo: bool, monitor: Monitor) -> None:
        tally, limit = self.tally, self._setup.last_round
        self._set_delays(delays, fifo)
        self[at.TOO_LATE] = min(limit * TICKS_PER_UNIT + 1, _NEVER) if limit else _NEVER
        self._names["start"](self._address)
        while self._names["run_events"](self._address, _WORK_A_CALL) != at.OVER:
            if not monitor.keep_going(0, self[at.PAYLOAD]):
                tally.stopped = "interrupted"
                break
            self._make_room()
        if self[at.CUT_OFF]:
            tally.stopped = tally.stopped or "max-rounds"
        if not tally.stopped and self[at.HALTS] < self[at.N]:
            raise InexactError("a vertex never halted")
        self._count()
        tally.ticks = int(self._state.rows[:, at.LAST_EVENT].max())
        tally.loads = self._slots[:, at.ORDINALS :].sum(axis=1)
        self._hand_back()
        after = _AfterTheRun(self._state.rows[:, at.LAST_EVENT].copy())
        for vertex in self._setup.protocols:
            vertex._node_effects = after  # noqa: SLF001

    def _set_delays(self, delays: Delays, fifo: bool) -> None:
        table = self._hold(at.DELAYS, np.array(delays.table, np.int64))
        tags = [mix(tag_of(PAYLOAD, kind)) for kind in self._program.kinds]
        self._hold(at.KIND_TAGS, np.array(tags, np.uint64))
        self._slots[:, at.LINK_KEY] = delays.link_keys.view(np.int64)
        self[at.WIDTH], self[at.PER_LINK], self[at.IS_FIFO] = table.min(), delays.per_link, fifo
        self._make_queue(int(table.max() // table.min()) + 2)

    def _when(self, vertex: int) -> str:
        return f"time {int(self._state.rows[vertex, at.LAST_EVENT]) / TICKS_PER_UNIT}"


class RoundRun(Machine):
    """A compiled run in lock-step, which is timed as it goes if it has a synchronizer."""

    def run(self, synchrony: Synchrony | None, monitor: Monitor) -> None:
        tally = self.tally
        timing = None if synchrony is None else Timing(synchrony)
        last, has_begun = min(self._setup.last_round or _NEVER, _NEVER), True
        self._prepare(timing is not None)
        self._names["start"](self._address)
        while True:
            pause = min(last, timing.rounds + timing.batch) if timing else last
            outcome = self._names["run_rounds"](self._address, _WORK_A_CALL, pause, has_begun)
            now, has_begun = self[at.STEP], outcome == at.NEW_STEP
            if has_begun:
                self._begin_step(now)
                continue
            messages = with_overhead(self[at.PAYLOAD], now, synchrony)
            if outcome != at.OVER and (now == last or not monitor.keep_going(now, messages)):
                tally.stopped = "max-rounds" if now == last else "interrupted"
            is_last = outcome == at.OVER or bool(tally.stopped)
            if timing is not None:
                # The run's last round is not synchronized.
                timing.synchronize(now - is_last - timing.rounds, self._take_log())
            if is_last:
                break
            self._make_room()
        # The results need the memory of the queue.
        for register in (at.POOL, at.SORTED, at.LINE, at.LOG):
            self._arrays.pop(register, None)
        self._count()
        tally.rounds, tally.ticks = now, now * TICKS_PER_UNIT
        tally.loads = self._slots[:, at.LOAD].copy()
        if timing is not None:
            timing.complete(tally)
            tally.drift = timing.drift
        self._hand_back()

    def _hand_back(self) -> None:
        vertices: Sequence[Any] = self._setup.protocols
        now = self[at.STEP]
        for vertex in vertices:
            vertex.round = now
        super()._hand_back()

    def _when(self, vertex: int) -> str:
        return f"round {self.tally.rounds}"

    def _prepare(self, is_timed: bool) -> None:
        program = self._program
        self._make_queue(2)
        self[at.HAS_ROUNDS] = self[at.NOW] = 1
        self[at.NEXT_STEP] = program.columns["_next_step"] if program.is_stepped else 0
        self._hold(at.AWAKE, self[at.ROWS] + self[at.ROW_BYTES] * np.arange(self[at.N]))
        only_reacts = program.member("on_round") is RoundProtocol.on_round
        self[at.AWAKE_COUNT] = 0 if only_reacts else self[at.N]
        if is_timed:
            assert issubclass(program.protocol, RoundProtocol)
            self[at.HALT_TOGETHER] = program.protocol.halts_together
            log = self._zeros(at.LOG, 2 * self[at.MOST_IN_FLIGHT] + _WORK_A_CALL, at.LOG_ROW)
            self[at.LOG_END] = self[at.LOG] + log.nbytes

    def _take_log(self) -> Sent:
        """Read what has been logged, and let the log start again."""
        log = self._arrays[at.LOG]
        filled = (self[at.LOG] - log.ctypes.data) // log.strides[0]
        return Sent.of_log(self._hold(at.LOG, log)[:filled], self._program.kinds)

    def _begin_step(self, now: int) -> None:
        rows = self._state.rows
        stages = rows[:, at.STAGE].copy()
        self._hand_back()
        for vertex, flat in zip(self._setup.protocols, self._state.steps, strict=True):
            stepped.begin_step(vertex, flat, self._program.recognizers)
        self._state.read()
        self._take_over_from_python()
        if ((rows[:, at.STAGE] != stages) & (rows[:, at.SENT_IN] == now)).any():
            raise InexactError("a stage changed after a send")
