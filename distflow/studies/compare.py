"""One network in several modes, compared with sync mode."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import attrs

from distflow.protocol.checks import Stage
from distflow.protocol.stepped import CONTROL
from distflow.running.job import Job
from distflow.running.result import Result
from distflow.running.runner import prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import DIFFERS, FAILED_CHECK, Judged, Verdict, gravest
from distflow.studies.limits import COMPARED_SEEDS, at_most
from distflow.support.display import Displayed
from distflow.support.errors import whole_number
from distflow.support.json_lines import jsonable
from distflow.synchronizers import SYNCHRONIZERS

SEEDS = 3


@attrs.frozen(repr=False)
class Comparison(Displayed, Judged):
    """The first result is sync mode's. `differences` is empty if all the others agree with it."""

    results: tuple[Result, ...]
    differences: tuple[str, ...]

    @property
    def complete(self) -> bool:
        return all(result.complete for result in self.results)

    @property
    def verdict(self) -> Verdict:
        differing = [Verdict(FAILED_CHECK, DIFFERS, line) for line in self.differences]
        return gravest([*(result.as_evidence for result in self.results), *differing])


def compare(
    spec: RunSpec,
    modes: Sequence[str],
    synchronizers: Sequence[str] | None,
    seeds: int,
    execute: Callable[[Job], Result],
) -> Comparison:
    seeds = at_most(COMPARED_SEEDS, "seeds", whole_number("seeds", seeds, 1))
    settings = with_fixed_coins(spec.settings)
    if synchronizers is None:
        synchronizers = [*SYNCHRONIZERS, settings.synchronizer]
    variants = []
    for mode in dict.fromkeys(["sync", *modes]):
        variants += (
            [reference_for(settings, mode)]
            if mode != "async"
            else [
                settings.updated(mode=mode, synchronizer=name, seed=settings.seed + offset)
                for name in (dict.fromkeys(synchronizers) if settings.has_rounds else ["alpha"])
                for offset in range(seeds)
            ]
        )
    results: list[Result] = []
    for variant in variants:
        results.append(execute(prepare(spec.under(variant))))
        if results[-1].stopped == "interrupted":
            break
    differences = [
        f"{variant_name(other.settings)}, seed {other.settings.seed}: {what} differs from sync mode"
        for other in results[1:]
        # A limit on rounds cuts a mode without rounds at another point.
        if other.stopped != "interrupted"
        if other.settings.passes_messages or (other.complete and results[0].complete)
        for what in differences_between(results[0], other)
    ]
    return Comparison(tuple(results), tuple(differences))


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


def variant_name(settings: Settings) -> str:
    return str(settings.in_effect()["synchronizer"] or settings.mode)
