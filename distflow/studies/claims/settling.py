"""Makes the runs that claims need, in one batch, and judges each claim as soon as it can.

A claim's runs are not all known at the start, since its verdict so far decides on the next. So a
stored run is known by a hash of all that decides it, and is not found if any of that changes.
"""

import hashlib
import secrets
import statistics
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path

import attrs

from distflow._version import __version__
from distflow.graph.network import Network
from distflow.studies.batch import Batch, CodeOfRuns, Task
from distflow.studies.claims.findings import Finding
from distflow.studies.claims.runs import ClaimTask, Outcome
from distflow.studies.claims.tables import Claim
from distflow.studies.claims.verdicts import Claims, judge, next_runs
from distflow.studies.journal import Journal, locked
from distflow.studies.rows import SweepRun
from distflow.studies.sweeps.driver import Sweep
from distflow.studies.sweeps.migrations import holds_released_claims
from distflow.support.errors import InputError
from distflow.support.files import make_folder
from distflow.usercode.identity import digest_of

_JOURNAL, _JOURNAL_ID = "claims-runs.jsonl", "claims, format 1"
#: The other files that `claims` writes into its folder, but for failures, which take free names.
_REPORTS = (
    "runs.csv",
    *(f"claims.{suffix}" for suffix in ("md", "tex", "jsonl")),
    *(f"{stem}.{suffix}" for stem in ("claims", "each-claim") for suffix in ("png", "svg", "pdf")),
)


@contextmanager
def open_folder(path: Path) -> Iterator[Journal]:
    """Lock a folder for `claims`, and yield its journal, which marks the reports there as ours.

    Raise InputError if a report would replace a file that `claims` did not write.
    """
    is_ours = (make_folder(path) / _JOURNAL).exists() or holds_released_claims(path)
    if taken := [name for name in _REPORTS if not is_ours and (path / name).exists()]:
        raise InputError(f"{path / taken[0]}: claims would replace this file; choose a new folder")
    with locked(path):
        (path / _JOURNAL).touch()
        yield Journal(path / _JOURNAL, _JOURNAL_ID, itemgetter("key"))


def settle_claims(
    claims: Sequence[Claim],
    batch: Batch,
    journal: Journal | None,
    large: bool,
    announce: Callable[[Finding], None],
) -> Claims:
    """Run and judge the claims, in order, and give `announce` each row as soon as it is final."""
    task_for = _Tasks(batch.code).task_for
    findings = {claim: judge(claim, []) for claim in claims}
    #: For each run of a claim so far: its task, and then the rival's if there is one.
    asked: dict[Claim, list[list[Task]]] = {claim: [] for claim in claims}
    missing: dict[Claim, set[Hashable]] = {}

    def outcome_of(task: Task) -> Outcome:
        return Outcome.of_record(batch.records[task.key])

    def go_on(claim: Claim) -> list[Task]:
        """Judge a claim whose runs are all done, and return any further tasks that it needs."""
        made = [(tasks[0].run, *map(outcome_of, tasks)) for tasks in asked[claim]]
        findings[claim] = judge(claim, made)
        runs = next_runs(claim, findings[claim], [tasks[0].run for tasks in asked[claim]], large)
        if not runs:
            announce(findings[claim])
            return []
        with_rivals = ([run, claim.rivals_run(run)] if claim.rival else [run] for run in runs)
        asked[claim] += (new := [[task_for(claim, run) for run in each] for each in with_rivals])
        to_do = [task for tasks in new for task in tasks if task.key not in batch.records]
        missing[claim] = {task.key for task in to_do}
        # Long runs start first, so that the last core to finish is not far behind.
        return sorted(to_do, key=lambda task: -task.run.size) or go_on(claim)

    def on_done(task: Task) -> Iterator[Task]:
        for claim in [claim for claim, keys in missing.items() if task.key in keys]:
            missing[claim].remove(task.key)
            if not missing[claim]:
                yield from go_on(claim)

    batch.run([task for claim in claims for task in go_on(claim)], journal, on_done)
    found = Claims(findings.values())
    names = (asked[claim][0][0].run.base.settings.protocol.name for claim in claims if asked[claim])
    found.protocol = statistics.mode([*names] or ["none"])
    distinct = {task.key: task for each in asked.values() for tasks in each for task in tasks}
    rows = (outcome_of(task).row for task in distinct.values())
    found.runs = Sweep.of([{**row, "run": number} for number, row in enumerate(rows, 1)])
    return found


class _Tasks:
    """Makes tasks whose keys are equal, in any process, if their outcomes must be."""

    def __init__(self, code: CodeOfRuns) -> None:
        self._code, self._nonce = code, secrets.token_hex()
        #: By address, the hash of each network. The claims hold the networks.
        self._networks: dict[int, str] = {}

    def task_for(self, claim: Claim, run: SweepRun) -> Task:
        """Return the task that makes this run, or searches its schedules, for this claim."""
        source: object = run.base.source
        if isinstance(source, Network):
            if id(source) not in self._networks:
                self._networks[id(source)] = digest_of(source.with_origin(recipe=None))
            source = self._networks[id(source)]
        # A hash that may miss a change must not find the runs of an earlier command.
        code = [
            (self._nonce, id(each)) if each.warnings else each.sha256
            for each in self._code.named(run, even_if_unused=True).values()
        ]
        needs_diameter, is_searched = "diameter" in claim.names, claim.search is not None
        place = run.name, source, run.varied, run.terminals, run.shuffle
        question = needs_diameter, is_searched and claim.table
        identity = repr((__version__, place, run.base.settings, code, question))
        key = hashlib.sha256(identity.encode(errors="backslashreplace")).hexdigest()[:32]
        # A worker needs a claim's question, but none of its other runs.
        searched = attrs.evolve(claim, batches=()) if is_searched else None
        return ClaimTask(key, run, claim.time_limit, needs_diameter, searched)
