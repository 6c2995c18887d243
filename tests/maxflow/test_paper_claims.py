"""The paper's numbered claims hold, and a planted error breaks each."""

import pytest
from helpers import SCENARIOS, networks, run_with
from hypothesis import given

import distflow
from distflow.usercode.loading import own_code

NAMES = [*(f"Claim{number}" for number in range(1, 10)), "CutAfterStage1"]
CLASSES = {name: own_code(f"{SCENARIOS}/checks/paper.py:{name}").load() for name in NAMES}


class AllClaims:
    def __init__(self):
        self.claims = [each() for each in CLASSES.values()]

    def invariant(self, now):
        return next(filter(None, (claim.invariant(now) for claim in self.claims)), None)

    def checks(self, run):
        return [check for claim in self.claims for check in claim.checks(run)]


@given(networks())
def test_every_claim_holds(network):
    result = run_with(network, mode="sync", engine="direct", checks=AllClaims)
    assert result.ok
    # Theorem 1, Lemma 3 and Claim 10.
    n, links = result.network.vertices, result.network.links
    for stage in result.stages:
        assert stage.pulses <= 2 * n * n
        assert stage.counters["saturating_pushes"] <= n * links
        assert stage.counters["other_pushes"] <= n * stage.pulses
        assert stage.messages["label"] <= 2 * links * (n - 1)


def test_a_variant_whose_pulses_cannot_be_seen_is_not_judged():
    class Renamed(distflow.Goldberg):
        def label_round(self):
            super().label_round()

        label_round.__name__ = "other"

    with pytest.raises(distflow.SimulationError, match="no pulse was seen") as caught:
        run_with(distflow.generate("path", 3), Renamed, mode="sync", checks=CLASSES["Claim1"])
    assert caught.value.broken_method == "checks"
