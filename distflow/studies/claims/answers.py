"""The paper's claims about its answer: that it is right, and that the cut comes first."""

from collections.abc import Sequence
from math import inf

from distflow.graph.families import generate
from distflow.kernel.observer import Observer
from distflow.maxflow.protocols.goldberg import Goldberg
from distflow.protocol.base import Protocol
from distflow.running.runner import execute, prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import OK
from distflow.studies.claims.verdicts import FAILS, HOLDS, Finding
from distflow.studies.view import Row
from distflow.support.errors import SimulationError

_CUT_FAMILY, _CUT_SIZES, _CUT_SEEDS = "grid", (11, 18, 27, 38), range(3)


def maximum_flow(rows: Sequence[Row]) -> Finding:
    passed = sum(row["status"] == OK for row in rows)
    return Finding(
        name="flow",
        claim="It finds a maximum flow",
        section="4",
        family="all below",
        measured=f"{passed} of {len(rows)} runs prove their flow and pass their checks",
        verdict=HOLDS if passed == len(rows) else FAILS,
    )


class _LabelsAfterStage1(Observer):
    def __init__(self) -> None:
        self.labels: dict[int, float] = {}

    def stepped(self, time: int, vertex: int, round_number: int, protocol: Protocol) -> None:
        if isinstance(protocol, Goldberg) and protocol.stage == 1:
            self.labels[vertex] = protocol.label


def cut_after_stage_1(settings: Settings) -> Finding:
    """The labels that stage 1 leaves must give the cut that the whole run proves to be least."""
    settings = settings.updated(mode="sync", engine="direct")
    networks = [generate(_CUT_FAMILY, n, seed) for n in _CUT_SIZES for seed in _CUT_SEEDS]
    known = 0
    for network in networks:
        job, watch = prepare(RunSpec(network, settings)), _LabelsAfterStage1()
        try:
            result = execute(job, observer=watch)
        except SimulationError:
            continue
        if result.has_sound_flow and result.cut is not None:
            finite = {job.names[vertex] for vertex, label in watch.labels.items() if label < inf}
            known += finite == {*result.cut.sink_side}
    return Finding(
        name="cut",
        claim="The cut is known after stage 1",
        section="3",
        family=_CUT_FAMILY,
        measured=f"its labels give the minimum cut in {known} of {len(networks)} runs",
        verdict=HOLDS if known == len(networks) else FAILS,
        sizes=_CUT_SIZES,
    )
