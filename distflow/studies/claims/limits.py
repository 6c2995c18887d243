"""Judges a claim about limits: on every run, on the mean of a count, or on a probability.

Each comes down to comparisons of an interval with a limit. The interval is a single point for one
run and for the exact figures of a search, and a confidence interval for a sample of seeds. A claim
holds if every interval is within its limit, fails if one is wholly beyond, and is else undecided.
"""

import statistics
from collections.abc import Iterator, Sequence

import attrs

from distflow.graph.network import Network
from distflow.running.verdict import FAILED_CHECK, FAILS, HOLDS, UNDECIDED, Verdict
from distflow.studies.claims.cases import EVERY_GRAPH
from distflow.studies.claims.findings import Finding, Trial, ValueAndLimit
from distflow.studies.claims.tables import CONFIDENCE, Claim
from distflow.studies.formulas import shown
from distflow.studies.intervals import FEWEST_FOR_A_MEAN, mean_interval, probability_interval
from distflow.studies.limits import CLAIM_RUNS
from distflow.studies.view import as_number, grouped_by


def judge_limits(blank: Finding, claim: Claim, trials: Sequence[Trial]) -> Finding:
    """Fill in a row with the verdict on a claim's limits, and the cases that come nearest them."""
    cases = [*grouped_by(trials, _all_but_the_seed if claim.is_sampled else id).values()]
    if claim.is_sampled and not claim.probability and min(map(len, cases)) < FEWEST_FOR_A_MEAN:
        return blank.undecided(f"a sampled mean needs seeds = {FEWEST_FOR_A_MEAN} or more")
    # The cases share the risk, so that the confidence is that of the claim as a whole.
    risk, axis = (1 - CONFIDENCE) / len(cases), claim.axes[0]
    nearest: dict[tuple[float, str, bool], tuple[ValueAndLimit, Sequence[Trial]]] = {}
    for case in cases:
        x = case[0].size[0] if axis == "n" else as_number(case[0].outcome.row.get(axis)) or 0
        for each in _compared(claim, case, risk, len(case)):
            key = x, each.bound, each.is_upper
            if key not in nearest or each.gravity > nearest[key][0].gravity:
                nearest[key] = each, case
    limits = tuple(
        attrs.evolve(each, x=x, case=_case_of(claim, case[0]))
        for (x, *_), (each, case) in sorted(nearest.items())
    )
    count = "probability" if claim.probability else blank.count
    found = attrs.evolve(blank, count=count, x=axis.removeprefix("param_"), limits=limits)
    # Of cases that are equally near, the largest comes last.
    by_gravity = sorted(limits, key=lambda each: each.gravity)
    if (worst := by_gravity[-1]).verdict == HOLDS:
        texts = {each.bound: _in_words(claim, each) for each in by_gravity}
        return attrs.evolve(found, measured="; ".join(texts.values()))
    if worst.verdict == UNDECIDED:
        return found.undecided(f"{_in_words(claim, worst)}; {_advice(claim, cases, risk)}")
    text = _in_words(claim, next(each for each in limits if each.verdict == FAILS))
    return found.judged(text, Verdict(FAILED_CHECK))


def _all_but_the_seed(trial: Trial) -> str:
    """Return a key that is the same for runs that differ only in their seed."""
    run, source = trial.run, trial.run.base.source
    network = trial.outcome.row["instance"] if isinstance(source, Network) else run.size
    settings = attrs.evolve(run.base.settings, seed=0)
    return repr((run.name, network, run.pair, run.shuffle, run.varied, settings))


def _compared(
    claim: Claim, case: Sequence[Trial], risk: float, seeds: int
) -> Iterator[ValueAndLimit]:
    """Compare a run, a search or a sample with each limit, as if a sample had this many seeds."""
    targets = [(claim.probability, False)] if claim.probability else claim.limits
    for place, (formula, is_upper) in enumerate(targets):
        if claim.search is not None:
            value, limit = case[0].outcome.nearest[place]
            yield ValueAndLimit(str(formula), is_upper, value, limit)
            continue
        limits = [formula.of(trial.values) for trial in case]
        limit = sum(limits) / len(limits)
        if claim.count and not claim.probability:
            # A random family's limit varies with the seed too, which is no scatter of the count.
            pairs = zip(case, limits, strict=True)
            values = [claim.count.of(trial.values) - own + limit for trial, own in pairs]
        else:
            values = [float(trial.verdict.holds) for trial in case]
        estimate = probability_interval if claim.probability else mean_interval
        interval = estimate([*map(float, values)], risk, seeds) if claim.is_sampled else None
        value = statistics.fmean(values) if interval else values[0]
        yield ValueAndLimit(str(formula), is_upper, value, limit, interval)


def _advice(claim: Claim, samples: Sequence[Sequence[Trial]], risk: float) -> str:
    """Say how many seeds would decide a claim, if they gave the same means and scatter."""
    seeds = len(samples[0])
    while (seeds := 2 * seeds) * len(samples) <= CLAIM_RUNS:
        found = {each.verdict for case in samples for each in _compared(claim, case, risk, seeds)}
        if FAILS in found or UNDECIDED not in found:
            return f"about {seeds:,} seeds may settle it"
    return "it is too near for any sample, but exhaustive = true is exact"


def _in_words(claim: Claim, found: ValueAndLimit) -> str:
    """Describe how a value compares with its limit, and in which case."""
    value, limit = shown(found.value), shown(found.limit)
    side = "at most" if found.is_upper else "at least"
    is_equality = found.bound == str(claim.equals)
    if claim.is_statistical or found.verdict == FAILS:
        what = "probability" if claim.probability else "mean" if claim.is_statistical else "count"
        if found.interval:
            value = "{:,.5g} ({:,.5g} to {:,.5g})".format(float(found.value), *found.interval)
        elif claim.search is not None:
            what = f"{'greatest' if found.is_upper else 'least'} {what}"
        side = "exactly" if is_equality and not claim.probability else side
        return f"the {what} is {value}, and should be {side} {limit}, with {found.case}"
    if is_equality:
        return f"equal in every run, such as {value} with {found.case}"
    share = f"{side} {float(found.value / found.limit):.2f} of" if found.limit > 0 else "nearest to"
    return f"{share} the limit: {value} against {limit}, with {found.case}"


def _case_of(claim: Claim, trial: Trial) -> str:
    """Describe what tells a run, or its sample, from the claim's others."""
    run = trial.run
    cells = {key: trial.outcome.row.get(key) for key in ("n", *claim.varied, "pair", "shuffle")}
    if claim.is_sampled or run.name == EVERY_GRAPH:
        cells.pop("seed", None)
    parts = [] if run.name in (claim.family, EVERY_GRAPH) else [run.name]
    parts += (f"{key.removeprefix('param_')} = {v}" for key, v in cells.items() if v is not None)
    if run.name == EVERY_GRAPH or claim.is_enumerated:
        network = run.base.network
        if run.name == EVERY_GRAPH:
            ends = [network.names[v] for v in (network.source, network.sink) if v is not None]
            edges = zip(network.tails, network.heads, strict=True)
            pairs = (f"{network.names[one]}-{network.names[other]}" for one, other in edges)
            parts.append(f"edges {' '.join(pairs)} from {' to '.join(ends)}")
        given = {"uids": network.uids, "inputs": network.inputs}
        parts += (f"{key} {' '.join(map(str, v.values()))}" for key, v in given.items() if v)
    return ", ".join(parts)
