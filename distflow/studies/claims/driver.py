"""Runs every claim's trials, as the runs of one sweep."""

from collections.abc import Callable, Sequence

from distflow.maxflow.protocols.goldberg import Goldberg
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.studies.claims.answers import cut_after_stage_1, maximum_flow
from distflow.studies.claims.catalogue import CLAIMS, Claim, Trial
from distflow.studies.claims.verdicts import Finding, judge
from distflow.studies.sweeps.driver import Sweep, run_sweep
from distflow.studies.sweeps.plan import plan_of_specs
from distflow.support.display import Displayed
from distflow.support.errors import InputError


class Claims(Displayed, list[Finding]):
    """A list with one finding for each claim of the paper."""

    protocol = "goldberg"
    #: Every run behind the findings, as the rows of a sweep.
    runs: Sweep

    @property
    def ok(self) -> bool:
        """Whether all that is promised holds. α's and β's foreseen misses do not count."""
        return not any(finding.is_broken for finding in self)


def settle_claims(
    protocol: object,
    doublings: int,
    workers: int | None,
    progress: Callable[[int, int], None],
    claims: Sequence[Claim] = CLAIMS,
) -> Claims:
    """`doublings` says how many times the default sizes are doubled."""
    settings = Settings().updated(protocol=protocol, engine="auto", invariants=False)
    if not issubclass(settings.protocol.load(), Goldberg):
        raise InputError(
            f"the claims are about Goldberg's algorithm, which {settings.protocol} is not"
        )
    is_variant = settings.protocol.load() is not Goldberg
    specs: list[RunSpec] = []
    places: dict[Trial, slice] = {}
    for trial in dict.fromkeys(trial for claim in claims for trial in claim.trials):
        first, run = len(specs), settings.updated(**trial.options)
        for n in trial.sizes(is_variant, doublings):
            specs.append(RunSpec({"family": trial.family, "n": n, "seed": 0}, run))
        places[trial] = slice(first, len(specs))
    rows = run_sweep(plan_of_specs(specs), progress, workers)
    runs = {trial: rows[place] for trial, place in places.items()}
    found = Claims([maximum_flow(rows), cut_after_stage_1(settings)])
    found += (judge(claim, runs) for claim in claims)
    found.protocol, found.runs = settings.protocol.name, rows
    return found
