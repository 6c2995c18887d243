"""Inputs that a family's vertices draw from the seed."""

import shlex
from pathlib import Path

import pytest
from helpers import record

import distflow
from distflow.running.scenario import read_spec


def inputs(draw, **options):
    network = distflow.load(None, family="ring", n=40, draw_inputs=draw, **options)
    return [network.inputs[vertex] for vertex in range(40)]


@pytest.mark.parametrize(
    ("draw", "values"),
    [
        ("bits", {0, 1}),
        ("distinct", {*range(40)}),
        ("yes, no,2.5", {"yes", "no", 2.5}),
        ([3, -1], {3, -1}),
    ],
)
def test_inputs_follow_the_networks_seed(draw, values):
    assert {*inputs(draw)} == values
    assert inputs(draw) != inputs(draw, seed=1) == inputs(draw, seed=2, network_seed=1)


def test_a_given_input_wins_and_the_arcs_stay_the_same():
    assert inputs("bits", inputs={1: 7}) == [7, *inputs("bits")[1:]]
    plain, drawn = (
        distflow.load(None, family="random", n=9, draw_inputs=d) for d in (None, "bits")
    )
    assert (plain.tails, plain.capacities) == (drawn.tails, drawn.capacities)


@pytest.mark.parametrize("draw", ["bit", "0,,1", []])
def test_a_slip_is_refused(draw):
    with pytest.raises(distflow.InputError, match="draw_inputs"):
        inputs(draw)


def test_a_replay_draws_the_same_inputs(cli):
    options = {"family": "complete", "n": 4, "protocol": "floodset", "seed": 3}
    options["draw_inputs"] = [*range(100)]
    command = shlex.split(read_spec(None, options).command())[2:]
    assert (
        record(cli("run --json", *command).stdout)["outputs"]
        == distflow.run(None, **options).outputs
    )


def test_floodset_can_be_swept_and_claimed(cli):
    options = {"family": "complete", "n": 5, "protocol": "floodset", "engine": "trio", "workers": 1}
    rows = distflow.sweep(**options, vary={"draw_inputs": ["distinct", [5, 6]]})
    assert [(row["draw_inputs"], row["status"]) for row in rows] == [
        ("distinct", "ok"),
        ("5,6", "ok"),
    ]
    claim = 'text = "Agreement"\nfamily = "complete"\nn = 4\nprotocol = "floodset"'
    Path("c.toml").write_text(f"[[claim]]\n{claim}\ndraw_inputs = [0, 1]\nseeds = 2\n")
    assert cli("claims c.toml --workers 1 --engine trio").exit_code == 0
