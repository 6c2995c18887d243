"""What a sample of schedules or a search of all orders found, in words and as JSON."""

from collections import defaultdict
from collections.abc import Iterator

from distflow.checker.driver import Verification
from distflow.checker.judge import MISSED
from distflow.reports.text import counted, size_of
from distflow.running.result import settings_record
from distflow.running.verdict import FAILS, HOLDS, UNDECIDED
from distflow.studies.equivalence import Equivalence
from distflow.studies.explore import Exploration
from distflow.support.json_lines import dumps


def exploration_lines(found: Exploration) -> Iterator[str]:
    if found.failure is None or found.shrunk is None:
        yield f"No failure in sync mode and {counted(found.runs - 1, 'schedule')}."
        if found.ran_out:
            yield "These options leave no other schedule."
        if found.orders:
            yield f"They gave {counted(found.orders, 'different order')} of delivery."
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


def lines_of(found: Verification, network: str | None = None) -> Iterator[str]:
    yield from _findings(found)
    yield f"Searched: {_varied(found)}."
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
        yield f"{counted(found.outcomes, 'outcome')} so far."
    else:
        yield f"No failure in any run{found.bound}. The search is complete, with {size}."
        most = "without limit" if found.most_messages is None else f"to {found.most_messages:,}"
        messages = f"{found.least_messages or 0:,} messages or more, up {most}"
        if found.least_messages == found.most_messages:
            messages = counted(found.least_messages or 0, "message")
        elif found.most_messages is not None:
            messages = f"{found.least_messages:,} {most} messages"
        yield f"{counted(found.outcomes, 'outcome')}. A run takes {messages}."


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
    return f"Fixed: {named}; {protocol}; coin seed {settings.coin_seed}."


def _replay(found: Verification) -> Iterator[str]:
    if found.failure and found.failure.saved:
        yield f"Replay: {found.failure.saved}"


def _schedule(found: Verification) -> Iterator[str]:
    if found.steps:
        run = "A run that shows it" if found.reduced else "A shortest run"
        yield f"{run}, in {counted(len(found.steps), 'step')}:"
    elif found.states and not found.cycle and found.verdict.kind != MISSED:
        yield "It needs no delivery in any special order, and no fault."
    yield from (f"{place:4}. {step}" for place, step in enumerate(found.steps, 1))
    if found.cycle:
        yield "The cycle, which then repeats:"
        yield from (f"{at:4}. {step}" for at, step in enumerate(found.cycle, len(found.steps) + 1))


def _varied(found: Verification) -> str:
    names = [("loss", "losses"), ("duplicate", "duplicates"), ("crash", "crashes")]
    faults = [counted(most, *name) for most, name in zip(found.budgets, names, strict=True) if most]
    within = f"with up to {', '.join(faults)}" if faults else "with no faults"
    if found.in_lock_step:
        return f"every run {found.timing} {within}"
    return f"every order of deliveries and timers {found.timing}, {within}"
