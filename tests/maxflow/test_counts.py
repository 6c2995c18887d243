"""The reference counts and the awkward cases."""

from fractions import Fraction

import pytest
from helpers import CASES, COUNTS, assert_valid_flow, counted_network, public_network, record

import distflow

WAYS = [{"mode": mode} for mode in ("sync", "async", "sequential", "pram")] + [
    {"engine": "compiled"}
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("entry", "options"),
    [
        pytest.param(entry, options, id="-".join([entry["name"], *options.values()]))
        for entry in COUNTS
        for options in WAYS
        if entry is not COUNTS[-1] or options != {"mode": "async"}
    ],
)
def test_counts_match_exactly(entry, options):
    network = public_network(entry["file"]) if "file" in entry else counted_network(entry["name"])
    if entry is COUNTS[-1] and options == {"mode": "sync"}:
        # Its nine million messages take three times as long on trio, which runs all the others.
        options = options | {"engine": "direct"}
    result = distflow.run(network, **options)
    printed = record(result.to_json())
    assert result.ok
    for key in ("network", "value", "stages"):
        assert printed[key] == entry[key]
    if "sink_side" in entry:
        assert printed["cut"]["sink_side"] == entry["sink_side"]


@pytest.mark.parametrize("options", WAYS, ids=str)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["kind"][:40])
def test_cases_that_break_other_solvers(case, options):
    network = distflow.load(case["arcs"], **{k: case[k] for k in ("source", "sink", "directed")})
    if case["expect"].startswith("error: "):
        with pytest.raises(distflow.InputError, match=case["expect"].removeprefix("error: ")):
            distflow.run(network, **options)
        return
    result = distflow.run(network, **options)
    assert result.ok
    assert result.value == Fraction(case["expect"])
    assert set(result.cut.sink_side) == set(case["sink_side"])
    assert_valid_flow(network, result)
