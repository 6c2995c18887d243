"""What a sample of schedules or a search of all orders found, in words and as JSON."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from math import inf
from typing import Any

from distflow.checker.ranges import CountRange
from distflow.checker.verification import Verification
from distflow.reports.text import counted, size_of
from distflow.running.result import settings_record
from distflow.running.verdict import FAILS, HOLDS, UNDECIDED
from distflow.studies.equivalence import Equivalence
from distflow.studies.explore import Exploration
from distflow.support.json_lines import dumps, plain


def exploration_lines(found: Exploration) -> Iterator[str]:
    if found.failure is None or found.shrunk is None:
        if found.depth:
            yield f"No failure in {found.verdict.covered}."
        else:
            yield f"No failure in sync mode and {counted(found.runs - 1, 'schedule')}."
        if found.walks:
            yield f"{counted(found.walks, 'run')} went by random ranks in place of delays."
        if found.ran_out:
            yield "These options leave no other schedule."
        if found.orders:
            who = "The others" if found.walks else "They"
            yield f"{who} gave {counted(found.orders, 'different order')} of delivery."
        if found.doubt:
            yield from f"UNDECIDED: {found.doubt.reason}".split("\n")
        if found.cut_off:
            yield f"INCOMPLETE: {counted(found.cut_off, 'run')} stopped at a limit."
        return
    failures = {f"Run {found.runs} fails": found.failure}
    if found.shrunk is not found.failure:
        failures["Shrunk"] = found.shrunk
    for opening, failure in failures.items():
        size, timing = size_of(failure.network), failure.settings.in_effect()
        how = [timing["synchronizer"] or timing["mode"], timing["delay"]]
        if timing["delay"]:
            how.append(f"seed {failure.settings.seed}")
        yield f"{opening} ({size}; {', '.join(filter(None, how))}):"
        yield from (f"  {line}" for line in failure.message.split("\n"))
        yield from _numbered(failure.steps)
        if failure.saved:
            yield f"{'Replay' if failure is found.shrunk else 'Kept'}: {failure.saved}"


VERIFICATION_FORMAT = 1
_FIXED = ("protocol", "params", "mode", "synchronizer", "gamma_k", "links", "coin_seed", "ids")


def as_json(found: Verification, network: str) -> str:
    settings, failure = settings_record(found.settings), found.failure
    counts = "complete", "stopped", "states", "transitions", "outcomes"
    return dumps(
        {
            "format": VERIFICATION_FORMAT,
            "network": network,
            **{key: settings[key] for key in _FIXED if key in settings},
            "budgets": found.budgets._asdict(),
            **{key: getattr(found, key) for key in (*counts, "least_messages", "most_messages")},
            "reduced": found.reduced,
            "why_not_reduced": found.why_not_reduced,
            "vertex_states": found.vertex_states,
            "cause": found.cause,
            "bounded_to": found.bounded_to,
            "depth": found.depth,
            "every_coin": found.has_draws,
            "unbounded_delays": found.unbounded_delays,
            "counts": {name: _range_record(each) for name, each in found.counts.items()},
            "failure": failure
            and {
                "kind": failure.kind,
                "message": failure.message,
                "steps": found.steps,
                "cycle": found.cycle,
                "replay": failure.saved,
            },
        }
    )


def _range_record(count: CountRange) -> dict[str, Any]:
    """Give a count's range as JSON numbers, with "inf" for one that has no limit."""
    values = {key: getattr(count, key) for key in ("least", "most", "least_mean", "greatest_mean")}
    return {key: plain(float(x) if isinstance(x, Fraction) else x) for key, x in values.items()}


def lines_of(found: Verification, network: str | None = None) -> Iterator[str]:
    yield from _findings(found)
    yield f"Searched: {_varied(found)}."
    if found.complete and found.settings.promises_to_end and not found.settings.has_rounds:
        yield "Not searched: the protocol's limit on time, which only some timed runs have kept."
    yield from _reduction(found)
    yield _fixed(found, network)
    yield from _replay(found)


def equivalence_lines(found: Equivalence, network: str | None = None) -> Iterator[str]:
    """The verdict, and then each synchronizer's."""
    by_outcome = defaultdict(list)
    for name, search in found.searches.items():
        by_outcome[search.verdict.outcome].append(name)
    sentences = {
        FAILS: "FAILED under {}.",
        UNDECIDED: "UNDECIDED under {}.",
        HOLDS: "Answer and payload equal sync mode's in every schedule under {}.",
    }
    yield " ".join(
        sentence.format(", ".join(by_outcome[outcome]))
        for outcome, sentence in sentences.items()
        if outcome in by_outcome
    )
    for name, search in found.searches.items():
        yield f"{name}:"
        yield from (
            f"  {line}" for line in (*_findings(search), *_reduction(search), *_replay(search))
        )
    yield "Searched: every order of deliveries and timers, with no faults."
    yield _fixed(search, network)


def _findings(found: Verification) -> Iterator[str]:
    size = f"{counted(found.states, 'state')} and {counted(found.transitions, 'transition')}"
    if found.failure is not None:
        yield f"FAILED after {size}:" if found.states else "FAILED in sync mode, with no fault:"
        yield from (f"  {line}" for line in found.failure.message.split("\n"))
        yield from _schedule(found)
    elif found.stopped:
        reason, *causes = found.verdict.reason.split("\n")
        yield f"INCOMPLETE: {reason}. There is no failure in {size}."
        yield from (f"  {cause[0].upper()}{cause[1:].removesuffix('.')}." for cause in causes)
        yield from _numbered(found.steps)
        yield f"{counted(found.outcomes, 'outcome')} so far."
    else:
        yield f"No failure in any run{found.bound}. The search is complete, with {size}."
        yield f"{counted(found.outcomes, 'outcome')}.{_messages(found)}"
        yield from _counts(found)
        if found.cause:
            yield f"The {found.cause}."


def _messages(found: Verification) -> str:
    least, most = found.least_messages, found.most_messages
    if least is None:
        return ""
    if most is None:
        return f" A run takes {least:,} messages or more, up without limit."
    span = counted(least, "message") if least == most else f"{least:,} to {most:,} messages"
    return f" A run takes {span}."


def _counts(found: Verification) -> Iterator[str]:
    """List the other counts that are the same in every run, and tabulate those that vary."""
    counts = {
        name: each for name, each in found.counts.items() if (each.least, each.most) != (0, 0)
    }
    kinds = [name for name in counts if name.endswith("_messages")]
    for name in [*kinds * (len(kinds) == 1), *["payload"] * ("overhead" not in counts)]:
        counts.pop(name, None)
    fixed = [name for name, x in counts.items() if x.least == x.most and x.least is not None]
    if same := [f"{name} {counts[name].most:,}" for name in fixed if name != "messages"]:
        yield f"In every run: {', '.join(same)}."
    counts = {name: each for name, each in counts.items() if name not in fixed}
    if counts.keys() <= (set() if found.has_draws else {"messages"}):
        return
    columns = ["least", "most", *["least_mean", "greatest_mean"] * found.has_draws]
    rows = [["count", *(column.replace("_", " ") for column in columns)]]
    rows += ([name, *(_shown(getattr(x, key)) for key in columns)] for name, x in counts.items())
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        numbers = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        yield "  ".join(["", name.ljust(widths[0]), *numbers])


def _shown(value: Fraction | float | None) -> str:
    if value is None or abs(value) == inf:
        return "not known" if value is None else "no limit"
    if isinstance(value, float):
        return f"{value:,.9g}"
    return f"{value.numerator:,}" if value.denominator == 1 else f"{value} = {float(value):,.6g}"


def _reduction(found: Verification) -> Iterator[str]:
    if found.reduced and not found.failure:
        alone = counted(found.vertex_states or 0, "state")
        yield f"Reduced: it skips orders that cannot matter, as {alone} of single vertices show."
    elif found.why_not_reduced:
        yield f"Not reduced: {found.why_not_reduced}."


def _fixed(found: Verification, network: str | None) -> str:
    settings = found.settings
    params = "".join(f", {key}={value}" for key, value in settings.params.items())
    protocol = f"{settings.protocol}{params}"
    named = f"the network {network}" if network else "the network"
    coins = f"; coin seed {settings.coin_seed}"
    if found.has_draws:
        coins = f"; the uids of coin seed {settings.coin_seed}" * (
            settings.ids in ("random", "sparse")
        )
    return f"Fixed: {named}; {protocol}{coins}."


def _replay(found: Verification) -> Iterator[str]:
    if found.failure and found.failure.saved:
        yield f"Replay: {found.failure.saved}"


def _schedule(found: Verification) -> Iterator[str]:
    if found.steps:
        run = "A run that shows it" if found.reduced else "A shortest run"
        yield f"{run}, in {counted(len(found.steps), 'step')}:"
    elif found.states and not found.cycle and not found.is_of_a_timed_run:
        yield "It needs no delivery in any special order, and no fault."
    yield from _numbered(found.steps)
    if found.cycle:
        yield "The cycle, which then repeats:"
        yield from _numbered(found.cycle, len(found.steps) + 1)


def _numbered(steps: Sequence[str], first: int = 1) -> Iterator[str]:
    return (f"{place:4}. {step}" for place, step in enumerate(steps, first))


def _varied(found: Verification) -> str:
    """Say what a search covered."""
    names = [("loss", "losses"), ("duplicate", "duplicates"), ("crash", "crashes")]
    names += [("restart", "restarts"), ("liar", "liars")]
    faults = [counted(most, *name) for most, name in zip(found.budgets, names, strict=True) if most]
    settings = found.settings
    within = [f"up to {', '.join(faults)}"] if faults else []
    within += (f"the liar {name}" for name in settings.byzantine)
    covered = f"every order of deliveries and timers {found.timing},"
    if found.in_lock_step:
        covered = f"every run {found.timing}"
    covered += f" with {' and '.join(within) or 'no faults'}"
    if found.budgets.liars or settings.byzantine:
        twins = "a pair of twins, which do not tell every lie"
        covered += f"; a liar {f'runs {settings.liar}' if settings.liar else f'is {twins}'}"
    decisions = ["every draw"] * found.has_draws + ["every choice"] * found.has_choices
    covered += f"; {' and '.join(decisions)}" if decisions else ""
    return covered + "; messages of any delay" * found.unbounded_delays
