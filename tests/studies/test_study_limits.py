import itertools
from pathlib import Path

import pytest

import distflow
from distflow.running.spec import RunSpec
from distflow.studies.explore import explore

BILLION = 10**9


@pytest.mark.parametrize(
    "flags",
    [
        f"--seeds {BILLION}",
        f"--shuffles {BILLION}",
        f"--pairs {BILLION}",
        f"--seeds {10**30}",
        "--seeds 1000 --shuffles 1000 --pairs 1000",
    ],
)
def test_too_large_a_sweep_is_refused_at_once(cli, flags):
    outcome = cli(f"sweep --family path --n 100000 --out out {flags}")
    assert (outcome.exit_code, Path("out").exists()) == (2, False)
    assert "the limit is 1,000,000" in outcome.stderr


@pytest.mark.parametrize("axis", [{"seeds": range(BILLION)}, {"n": itertools.count(3)}])
def test_too_long_a_list_is_refused(axis):
    with pytest.raises(distflow.InputError, match="the limit is 1,000,000"):
        distflow.sweep(**{"family": "path", "n": 3} | axis)


def test_compare_refuses_too_many_seeds(cli):
    outcome = cli(f"compare example:two-routes --seeds {BILLION}")
    assert outcome.exit_code == 2
    assert "the limit is 10,000 seeds" in outcome.stderr


@pytest.mark.parametrize("runs", [BILLION, 10**30])
def test_explore_makes_its_schedules_as_it_goes(runs):
    def stop_at_the_third(done, total):
        if done == 3:
            raise InterruptedError(total)

    with pytest.raises(InterruptedError, match=str(runs + 1)):
        explore(RunSpec(distflow.generate("path", 3)), runs, stop_at_the_third, shrinks=True)
