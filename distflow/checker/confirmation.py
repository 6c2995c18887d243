"""Timed runs that check a complete search, as a backstop for state that it could not see."""

from collections.abc import Collection, Iterator
from contextlib import closing
from math import inf
from typing import Any

import attrs

from distflow.checker.judge import answer_of
from distflow.checker.search import FAILURE, Search
from distflow.checker.searches import Searches
from distflow.checker.verification import HASH_SEED, Verification
from distflow.kernel.delay_models import ADVERSARIAL_DELAYS
from distflow.pool.processes import ProcessPool
from distflow.pool.tasks import Shared
from distflow.protocol.chance import DRAW
from distflow.running.runner import attempt, prepare
from distflow.running.spec import RunSpec
from distflow.running.verdict import AT_LIMIT, ENDLESS, ERROR, Verdict
from distflow.support.errors import DistflowError, quoted
from distflow.support.json_lines import dumps, jsonable
from distflow.usercode.identity import combined, identify
from distflow.usercode.values import text_of_value

MISSED = "missed by the search"
#: A set of two strings has the same order under all of these one time in sixteen.
_OTHER_HASH_SEEDS = (1, 2, 3, 4)
_FAULT_RATE = 0.1


def confirmed(found: Verification, searches: Searches, search: Search) -> Verification:
    """Return what a search found, unless timed runs fail or end outside it."""
    specs, local = [*_timed_runs(searches)], search.model.local
    unproved = attrs.evolve(found, counts={}, least_probability=None)
    for spec in specs:
        if failure := _missed(found, searches, search.judge.answers, spec):
            return attrs.evolve(unproved, stopped=FAILURE, failure=failure, is_of_a_timed_run=True)
    sent = (
        value for each in search.model.messages for value in each.packet[5] if value is not None
    )
    may_depend = local.shared.may_depend_on_hashes(local.fingerprinter, sent)
    if may_depend and searches.job.settings.own_code() and (cause := dependence_on_hashes(specs)):
        return attrs.evolve(unproved, stopped=HASH_SEED, cause=cause)
    return found


def _timed_runs(searches: Searches) -> Iterator[RunSpec]:
    """List some ordinary runs, with and without faults, that the search should have covered."""
    job, budgets = searches.job, searches.budgets
    # Under a synchronizer, the direct engine would time a run without delivering its messages.
    settings = job.settings.updated(engine="direct" if job.synchronizer is None else "trio")
    if job.protocol.word_limit(1) is not None:
        settings = settings.updated(measure_state="every-round")
    for seed, delay in enumerate(ADVERSARIAL_DELAYS):
        options: dict[str, Any] = {"seed": seed, "delay": delay}
        name = job.names[seed % len(job.names)]
        time = seed // 2 if searches.in_lock_step else seed / 8
        if DRAW in searches.branches_on and settings.ids not in ("random", "sparse"):
            options["coin_seed"] = (settings.coin_seed or 0) + seed
        if seed % 2:
            options["loss"] = _FAULT_RATE if budgets.losses else 0
            options["duplicate"] = _FAULT_RATE if budgets.duplicates else 0
        if seed > 2 and name not in settings.byzantine and (budgets.crashes or budgets.recoveries):
            options["crash"] = [f"{name}@{time}" + (f"..{time + 1}" if budgets.recoveries else "")]
        elif seed and budgets.liars:
            options["byzantine"] = [*settings.byzantine, name]
        yield job.spec.under(settings.updated(**options))


def _missed(
    found: Verification, searches: Searches, answers: Collection[str], spec: RunSpec
) -> Verdict | None:
    """Make a timed run, and return a failure if it shows a hole in a complete search."""
    result, verdict = attempt(prepare(spec))
    settings, budgets = spec.settings, found.budgets
    if settings.loss or settings.duplicate:
        faults = result.faults if result else None
        if not faults or faults.lost > budgets.losses or faults.duplicated > budgets.duplicates:
            return None
    # A search has no clock, so only timed runs can pass a protocol's own limit on time.
    is_too_slow = verdict.kind == ENDLESS
    if verdict.status == AT_LIMIT and not is_too_slow:
        return None
    if result and result.complete:
        checks = (each for each in result.checks if each.name != searches.standard.spared_check)
        verdict = attrs.evolve(result, checks=(*checks,)).verdict
    if is_too_slow or (verdict.fails and result and result.complete):
        return attrs.evolve(verdict.if_it_must_end(), reason=f"a timed run fails: {verdict.reason}")
    if result is None or not result.complete:
        what = f"fails: {verdict.reason}"
    elif found.bounded_to:
        return None
    elif text_of_value(answer := answer_of(result)) not in answers:
        what = f"gives an answer that it did not find: {quoted(dumps(jsonable(answer)))}"
    else:
        total, most = result.messages["total"] or 0, found.most_messages
        if (found.least_messages or 0) <= total <= (inf if most is None else most):
            return None
        what = f"takes {total:,} messages, which is outside the range that it found"
    cause = "The protocol may keep state where the search cannot see it."
    return Verdict(ERROR, MISSED, f"the search is complete, but a timed run {what}\n{cause}", spec)


def dependence_on_hashes(specs: list[RunSpec]) -> str | None:
    """Repeat some runs in processes with other hash seeds, and say so if they differ."""
    own: Collection[Any] = specs[0].settings.own_code().values()
    shared = [Shared("the protocol", (*own,), combined([*map(identify, own)]))]
    try:
        with closing(ProcessPool(len(_OTHER_HASH_SEEDS), hash_seeds=_OTHER_HASH_SEEDS)) as pool:
            others = [*pool.results(_outcomes, [specs] * len(_OTHER_HASH_SEEDS), lambda _: shared)]
    except DistflowError as error:
        return f"the protocol uses sets, and could not be tried under another hash seed: {error}"
    if others.count(_outcomes(specs)) == len(others):
        return None
    return (
        "the same run gives another result under another hash seed, so the protocol depends on the "
        "order of a set or on a hash; sort a set before you loop over it"
    )


def _outcomes(specs: list[RunSpec]) -> list[object]:
    """Make some runs, and return each one's answer and counts, or the kind of its error."""
    attempts = (attempt(prepare(spec)) for spec in specs)
    return [
        (text_of_value(answer_of(result)), result.messages, result.time) if result else verdict.kind
        for result, verdict in attempts
    ]
