"""What `distflow run` makes besides its report: traces, pages, pictures, tables and flow files."""

import re
from contextlib import ExitStack
from pathlib import Path

import attrs

from distflow.api.functions import run_job
from distflow.cli import status
from distflow.reports.flow_files import FLOW_EXTENSIONS, finds_a_flow, write_flow
from distflow.reports.replay.data import PageData
from distflow.reports.replay.page import build_page
from distflow.reports.steps import ActionLog, PulseLog, has_pulses, print_steps
from distflow.reports.summary import print_paths, print_summary
from distflow.reports.text import console
from distflow.running.job import Job
from distflow.running.recorder import Recorder
from distflow.running.result import Result
from distflow.running.runner import prepare
from distflow.running.spec import RunSpec
from distflow.support.errors import InputError, SimulationError, quoted
from distflow.support.files import check_destination
from distflow.support.limits import MOST_DRAWN_VERTICES

_EXTENSIONS = {
    "flow_out": FLOW_EXTENSIONS,
    "trace": (),
    "html": (),
    "draw": (".png", ".svg", ".pdf"),
}


@attrs.frozen(kw_only=True)
class Outputs:
    json: bool
    verbose: bool
    paths: bool
    steps: bool
    markdown: bool
    flow_out: Path | None
    trace: Path | None
    html: Path | None
    draw: Path | None
    pulse: str | None

    @property
    def files(self) -> dict[str, Path]:
        return {name: path for name in _EXTENSIONS if (path := getattr(self, name))}

    def run(self, spec: RunSpec) -> Result:
        """Run the scenario, print its report, and write what was asked for."""
        self._refuse_misuse(spec)
        chosen = self._chosen_pulse()
        watched = bool(self.trace or self.html or self.steps or chosen)
        job = prepare(spec, watched)
        if self.draw and job.topology.n > MOST_DRAWN_VERTICES:
            raise InputError(f"--draw takes up to {MOST_DRAWN_VERTICES:,} vertices; try --flow-out")
        wants_pulses = chosen or (self.steps and has_pulses(job))
        log = PulseLog(job, None if self.steps else chosen) if wants_pulses else None
        actions = ActionLog(job) if self.steps and not wants_pulses else None
        observer = Recorder(job, [actions]) if actions else log
        page = PageData() if self.html else None
        try:
            result = run_job(job, trace=self.trace, page=page, observer=observer)
        except (SimulationError, KeyboardInterrupt):
            # The run up to a fault is just what its author wants to see.
            if actions:
                actions.print(console(), self.markdown)
            try:
                self._write_page(page)
            except InputError as error:
                status.complain(error)
            raise
        # One output that is refused must not cost the others.
        with ExitStack() as last_first:
            last_first.callback(self._write_page, page)
            last_first.callback(self._write_flow_and_picture, job, result, log, chosen)
            self._print(job, result, actions or log)
        return result

    def _refuse_misuse(self, spec: RunSpec) -> None:
        if self.markdown and self.paths:
            raise InputError("--markdown prints the table alone, so it cannot go with --paths")
        if self.steps and self.json:
            raise InputError("--steps prints a table, so it cannot go with --json; try --trace")
        if (self.pulse and not self.draw) or (self.markdown and not self.steps):
            raise InputError("--pulse goes with --draw, and --markdown with --steps")
        protocol = spec.settings.protocol
        if (self.flow_out or self.draw or self.paths) and not finds_a_flow(protocol.load()):
            raise InputError(f"{protocol} finds no flow, which --flow-out, --paths and --draw need")
        if len({path.resolve() for path in self.files.values()}) < len(self.files):
            raise InputError("two outputs have the same file")
        for name, path in self.files.items():
            check_destination(path, _EXTENSIONS[name], spec.files)

    def _chosen_pulse(self) -> tuple[int, int] | None:
        if self.pulse is None:
            return None
        if not (match := re.fullmatch(r"(?:([0-9]{1,9}):)?([0-9]{1,18})", self.pulse)):
            raise InputError(f"--pulse takes PULSE or STAGE:PULSE, not {quoted(self.pulse)}")
        return int(match[1] or 1), int(match[2])

    def _print(self, job: Job, result: Result, log: PulseLog | ActionLog | None) -> None:
        out = console()
        if self.json:
            print(result.to_json(paths=self.paths), flush=True)
        elif not self.markdown:
            print_summary(result, out, self.verbose)
        if self.steps and log is not None:
            if isinstance(log, PulseLog):
                print_steps(job, log.pulses(result), out, self.markdown)
            else:
                log.print(out, self.markdown)
            for note in result.notes if self.markdown else ():
                status.tell(f"Note: {note}")
            if self.markdown and not result.ok:
                print(f"\n**The run {'failed a check' if result.complete else 'is incomplete'}.**")
        if self.paths and not self.json:
            print_paths(result, out)

    def _write_flow_and_picture(
        self, job: Job, result: Result, log: PulseLog | None, chosen: tuple[int, int] | None
    ) -> None:
        if not result.has_sound_flow:
            for path in filter(None, [self.flow_out, None if chosen else self.draw]):
                status.tell(f"There is no verified flow, so {path} was not written.")
        elif self.flow_out:
            write_flow(self.flow_out, job.network, result)
        if self.draw is None or not (chosen or result.has_sound_flow):
            return
        from distflow.reports.plots.network import draw_network, final_scene, pulse_scene

        if chosen and log is not None:
            found = [pulse for key, pulse in log.pulses(result).items() if key[:2] == chosen]
            if not found and not result.complete:
                status.tell(f"The run stopped before that pulse, so {self.draw} was not written.")
                return
            if not found:
                counts = ", ".join(str(stage.pulses) for stage in result.stages) or "none"
                raise InputError(f"there is no pulse {self.pulse}; the stages have {counts}")
            scene = pulse_scene(job, *chosen, found[0])
        else:
            scene = final_scene(job, result)
        draw_network(self.draw, job, scene)

    def _write_page(self, page: PageData | None) -> None:
        if self.html is not None and page is not None:
            build_page(page).save(self.html)
