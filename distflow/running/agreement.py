"""Whether an asynchronous run agrees with the same protocol's run in sync mode."""

from collections.abc import Iterator
from contextlib import suppress

import attrs

from distflow.protocol.checks import Stage
from distflow.protocol.stepped import CONTROL
from distflow.running.result import Result
from distflow.running.settings import Settings
from distflow.running.verdict import DIFFERS, FAILED_CHECK, Verdict
from distflow.usercode.values import text_of_value


def with_fixed_coins(settings: Settings) -> Settings:
    """Fix the coin seed, so that other seeds change only the delays and the faults."""
    return settings.updated(coin_seed=settings.value_in_effect("coin_seed"))


def reference_for(settings: Settings, mode: str = "sync") -> Settings:
    """Return the settings of the run that an asynchronous one must agree with.

    With a link layer, that is a run without faults.
    """
    return settings.without_hidden_faults().updated(mode=mode, schedule=())


def agreement(reference: Result, other: Result) -> Verdict:
    """Give a verdict that fails if a run differs from its reference in sync mode."""
    if differing := list(differences_between(reference, other)):
        return Verdict(FAILED_CHECK, DIFFERS, f"{', '.join(differing)}: {DIFFERS}", other.spec)
    return Verdict(spec=other.spec)


def differences_between(reference: Result, other: Result) -> Iterator[str]:
    """Name each part of a result that differs from the reference, and may not."""
    names = ["stopped", *{**reference.certificate.findings, **other.certificate.findings}]
    names += ["outputs", "history", "stages", "rounds", "payload_by_kind"]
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
    """Compare two parts of results by value. Outputs may be arrays, or have no equality."""
    with suppress(ValueError):
        if one == other:
            return True
    return isinstance(one, dict) and text_of_value(one) == text_of_value(other)
