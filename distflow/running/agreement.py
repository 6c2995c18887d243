"""Whether an asynchronous run agrees with the same protocol's run in sync mode."""

from collections.abc import Iterator
from contextlib import suppress

import attrs

from distflow.protocol.checks import Stage
from distflow.protocol.stepped import CONTROL
from distflow.running.result import Result
from distflow.running.settings import Settings
from distflow.running.verdict import DIFFERS, FAILED_CHECK, Verdict
from distflow.support.json_lines import jsonable


def with_fixed_coins(settings: Settings) -> Settings:
    """Other seeds then change only the delays and the faults."""
    return settings.updated(coin_seed=settings.value_in_effect("coin_seed"))


def reference_for(settings: Settings, mode: str = "sync") -> Settings:
    """What an asynchronous run must agree with: for a link layer, that is a run without faults."""
    return settings.without_hidden_faults().updated(mode=mode, schedule=())


def agreement(reference: Result, other: Result) -> Verdict:
    if differing := list(differences_between(reference, other)):
        return Verdict(FAILED_CHECK, DIFFERS, f"{', '.join(differing)}: {DIFFERS}", other.spec)
    return Verdict(spec=other.spec)


def differences_between(reference: Result, other: Result) -> Iterator[str]:
    names = ["stopped", *{**reference.certificate.findings, **other.certificate.findings}]
    names += ["outputs", "stages", "rounds", "payload_by_kind"]
    if not other.settings.has_rounds:
        # Without rounds the schedule may change everything but the answer's value.
        names = ["value"] if reference.complete and other.complete else []
    elif not other.settings.passes_messages:
        names[-2:] = []
        stages = [
            Stage(stage.messages, {k: v for k, v in stage.counters.items() if k != CONTROL})
            for stage in reference.stages
        ]
        reference = attrs.evolve(reference, stages=tuple(stages))
    for name in names:
        if not _equal(getattr(reference, name, None), getattr(other, name, None)):
            yield name.replace("_", " ")


def _equal(one: object, other: object) -> bool:
    """Outputs may be arrays, or objects that are equal only to themselves."""
    with suppress(ValueError):
        if one == other:
            return True
    return isinstance(one, dict) and bool(jsonable(one) == jsonable(other))
