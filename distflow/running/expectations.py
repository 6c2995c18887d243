"""The `[expect]` table: what a scenario says its run must give."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import attrs

from distflow.formats.vertex_values import immutable
from distflow.protocol.checks import Check
from distflow.running.result import OVERHEAD_KINDS, Result
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.tables import Schema, check_table, vertex_name
from distflow.support.amounts import Amount, parse_amount
from distflow.support.errors import InputError, located, unknown, whole_number
from distflow.support.json_lines import dumps, jsonable
from distflow.support.options import in_words

_SCHEMA: Schema = {
    "value": (int, Decimal, str),
    "sink_side": (list,),
    "pulses": (list,),
    "rounds": (int,),
    "messages": (dict,),
    "outputs": (dict,),
}


def parse_expectations(table: Mapping[str, Any]) -> dict[str, Any]:
    """Check an `[expect]` table, and return it with each value in the form that is compared."""
    check_table(table, _SCHEMA)
    expected = dict(table)
    if "value" in table:
        expected["value"] = parse_amount(table["value"], "value")
    if "sink_side" in table:
        expected["sink_side"] = sorted({vertex_name(name) for name in table["sink_side"]})
    for count in table.get("pulses", ()):
        whole_number("each stage's pulses", count, 0)
    for kind, count in table.get("messages", {}).items():
        whole_number(f"messages.{kind}", count, 0)
    if "outputs" in table:
        expected["outputs"] = {name: _as_json(each) for name, each in table["outputs"].items()}
    return expected


def _as_json(output: object) -> str:
    """Write an output as JSON, in which a list equals a tuple, and a decimal an equal fraction."""
    return dumps(jsonable(immutable(output, "an output")))


def with_expectations(spec: RunSpec, result: Result) -> Result:
    """Add a check to the result for each expectation, and a note for any that cannot be checked."""
    expected, notes = dict(spec.expected), spec.notes
    if spec.written_for and _has_other_overhead(result.settings, spec.written_for):
        counts = expected.get("messages", {})
        kept = {k: v for k, v in counts.items() if k not in (*OVERHEAD_KINDS, "total")}
        if kept != counts:
            own = "the scenario's own mode and synchronizer"
            notes += (f"Expected overhead and totals are checked only under {own}.",)
        expected["messages"] = kept
    with located(f"{result.network.name}: [expect]"):
        counted = list(_counts(expected, result)) if result.complete and expected else []
    checks = [
        Check.equal(f"expected {n}", got, wanted) for n, got, wanted in counted if got is not None
    ]
    if unmeasured := [name for name, got, _ in counted if got is None]:
        notes += (f"This run does not count {in_words(unmeasured)}, which [expect] names.",)
    return attrs.evolve(result, checks=(*result.checks, *checks), remarks=result.remarks + notes)


def _has_other_overhead(settings: Settings, written: Settings) -> bool:
    """Say whether the mode or the synchronizer differs from the one that the scenario names."""
    # Which of these are in effect depends on the protocol, so both are judged for the same one.
    ran, meant = settings.in_effect(), attrs.evolve(written, protocol=settings.protocol).in_effect()
    return any(ran[key] != meant[key] for key in ("mode", "synchronizer", "gamma_k"))


def _counts(
    expected: Mapping[str, Any], result: Result
) -> Iterator[tuple[str, Amount | str | None, Amount | str]]:
    """Yield each expectation's name, the measured value or None, and the expected value."""
    if result.cut is None and ("value" in expected or "sink_side" in expected):
        raise InputError("value and sink_side need a max-flow protocol")
    if "value" in expected:
        yield "value", result.value, expected["value"]
    if "sink_side" in expected and result.cut is not None:
        yield (
            "sink side",
            str(sorted(map(result.name_of, result.cut.sink_side))),
            str(expected["sink_side"]),
        )
    if "pulses" in expected:
        yield "pulses", str([stage.pulses for stage in result.stages]), str(expected["pulses"])
    if "rounds" in expected:
        yield "rounds", result.rounds, expected["rounds"]
    for kind, count in expected.get("messages", {}).items():
        if kind not in result.messages:
            raise unknown("kind of message", kind, result.messages)
        yield f"{kind} messages", result.messages[kind], count
    outputs = {result.name_of(vertex): each for vertex, each in (result.outputs or {}).items()}
    for name, wanted in expected.get("outputs", {}).items():
        if outputs and name not in outputs:
            raise unknown("vertex of this run", name, outputs)
        yield f"output of {name}", dumps(jsonable(outputs.get(name))), wanted
