"""Drives the compiled loops in short calls, between which a run can be timed and interrupted."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distflow.engines.compiled import layout as at
from distflow.engines.compiled import stepped
from distflow.engines.compiled.layout import InexactError
from distflow.engines.compiled.machine import WORK_A_CALL, Machine
from distflow.engines.compiled.program import Program
from distflow.engines.compiled.sources import OutsideSubsetError
from distflow.engines.timing import Sent, Synchrony, Timing
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.delays import Delays
from distflow.kernel.monitor import Monitor
from distflow.kernel.system import Setup
from distflow.kernel.tally import Tally
from distflow.protocol.base import RoundProtocol
from distflow.support.errors import quoted
from distflow.usercode.blame import describe_fault, site_of

_NEVER = 1 << 62


class _Run:
    def __init__(self, program: Program, setup: Setup) -> None:
        self.tally, self._program, self._setup = Tally(), program, setup
        for vertex in setup.protocols if program.is_stepped else ():
            for field in stepped.FIELDS:
                setattr(vertex, field, None)
        self._machine = Machine(program, setup)
        self._machine.keep_records_of_python()
        self._machine[at.HALTS] = self._halts()
        # Importing it compiles it, which the machine has announced.
        from distflow.engines.compiled import loops

        self._loops = loops

    def still_active(self) -> str:
        """Who keeps the run from ending, as the direct engine says it."""
        rows = self._machine.state.rows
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

    def _halts(self) -> int:
        return int((self._machine.state.rows[:, at.HALTED] == at.TRUE).sum())

    def _make_room(self) -> None:
        machine = self._machine
        machine[at.WORK] = 0
        if machine[at.HEAP] > machine[at.HEAP_FULL]:
            machine.state.write()
            machine.state.read()


class EventRun(_Run):
    def run(self, delays: Delays, fifo: bool, monitor: Monitor) -> None:
        machine, tally, limit = self._machine, self.tally, self._setup.last_round
        machine.set_delays(delays, fifo)
        machine[at.TOO_LATE] = min(limit * TICKS_PER_UNIT + 1, _NEVER) if limit else _NEVER
        self._loops.start(machine.address)
        while self._loops.run_events(machine.address, WORK_A_CALL) != at.OVER:
            if not monitor.keep_going(0, machine[at.PAYLOAD]):
                tally.stopped = "interrupted"
                break
            self._make_room()
        if machine[at.CUT_OFF]:
            tally.stopped = tally.stopped or "max-rounds"
        if not tally.stopped and machine[at.HALTS] < machine[at.N]:
            raise InexactError("a vertex never halted")
        machine.count_into(tally)
        tally.ticks = int(machine.state.rows[:, at.LAST_EVENT].max())
        tally.loads = machine.slots[:, at.ORDINALS :].sum(axis=1)
        machine.state.write()

    def _when(self, vertex: int) -> str:
        return f"time {int(self._machine.state.rows[vertex, at.LAST_EVENT]) / TICKS_PER_UNIT}"


class RoundRun(_Run):
    def run(self, synchrony: Synchrony | None, monitor: Monitor) -> None:
        machine, tally = self._machine, self.tally
        timing = None if synchrony is None else Timing(synchrony)
        last, has_begun = min(self._setup.last_round or _NEVER, _NEVER), True
        self._prepare(timing is not None)
        self._loops.start(machine.address)
        while True:
            pause = min(last, timing.rounds + timing.batch) if timing else last
            outcome = self._loops.run_rounds(machine.address, WORK_A_CALL, pause, has_begun)
            now, has_begun = machine[at.STEP], outcome == at.NEW_STEP
            if has_begun:
                self._begin_step(now)
                continue
            messages = machine[at.PAYLOAD]
            if synchrony is not None:
                messages = 2 * messages + synchrony.plan.signals_per_round * now
            if outcome != at.OVER and (now == last or not monitor.keep_going(now, messages)):
                tally.stopped = "max-rounds" if now == last else "interrupted"
            is_last = outcome == at.OVER or bool(tally.stopped)
            if timing is not None:
                # The run's last round is not synchronized.
                timing.synchronize(now - is_last - timing.rounds, self._take_log())
            if is_last:
                break
            self._make_room()
        machine.release_queue()
        machine.count_into(tally)
        tally.rounds, tally.ticks = now, now * TICKS_PER_UNIT
        tally.loads = machine.slots[:, at.LOAD].copy()
        if timing is not None:
            timing.complete(tally)
            tally.drift = timing.drift
        machine.state.write()
        vertices: Sequence[Any] = self._setup.protocols
        for vertex in vertices:
            vertex.round = now

    def _when(self, vertex: int) -> str:
        return f"round {self.tally.rounds}"

    def _prepare(self, is_timed: bool) -> None:
        machine, program = self._machine, self._program
        machine.make_queue(2)
        machine[at.HAS_ROUNDS] = machine[at.NOW] = 1
        machine[at.NEXT_STEP] = program.columns["_next_step"] if program.is_stepped else 0
        machine.hold(at.AWAKE, machine[at.ROWS] + machine[at.ROW_BYTES] * np.arange(machine[at.N]))
        machine[at.AWAKE_COUNT] = 0 if program.only_reacts else machine[at.N]
        if is_timed:
            assert issubclass(program.protocol, RoundProtocol)
            machine[at.HALT_TOGETHER] = program.protocol.halts_together
            log = machine.zeros(at.LOG, 2 * machine[at.MOST_IN_FLIGHT] + WORK_A_CALL, at.LOG_ROW)
            machine[at.LOG_END] = machine[at.LOG] + log.nbytes

    def _take_log(self) -> Sent:
        table = self._machine.take_rows(at.LOG)
        rounds, low, high, kinds, ordinals = table.T
        # Neighbouring rows mostly have the same keys, which then need hashing only once.
        is_new = np.ones(len(table), bool)
        is_new[1:] = (np.diff(rounds) | np.diff(kinds) | np.diff(ordinals)) != 0
        bounds = np.append(np.flatnonzero(is_new), len(table))
        begins = bounds[:-1]
        return Sent(
            low=low.copy(),
            high=high.copy(),
            begins=begins,
            ends=bounds[1:],
            rounds=rounds[begins],
            kind_numbers=kinds[begins],
            ordinals=ordinals[begins],
            kinds=self._program.kinds,
        )

    def _begin_step(self, now: int) -> None:
        machine, rows = self._machine, self._machine.state.rows
        stages, halted = rows[:, at.STAGE].copy(), rows[:, at.HALTED].copy()
        machine.state.write()
        try:
            for vertex in self._setup.protocols:
                stepped.begin_step(vertex, now, self._program.action_names)
        except (KeyboardInterrupt, OutsideSubsetError):
            raise
        except BaseException as error:
            raise InexactError("steps() sent a message or raised an error") from error
        machine.keep_records_of_python()
        machine.state.read()
        if ((rows[:, at.STAGE] != stages) & (rows[:, at.SENT_IN] == now)).any():
            raise InexactError("a stage changed after a send")
        if any(
            vertex.halted and vertex._step is not None  # type: ignore[attr-defined]  # noqa: SLF001
            for vertex, was in zip(self._setup.protocols, halted, strict=True)
            if was == at.FALSE
        ):
            raise InexactError("steps() halted a vertex and went on")
        machine[at.HALTS] = self._halts()
