"""The summary of one run that the terminal and a notebook show."""

from collections.abc import Hashable, Iterable, Iterator
from itertools import islice
from textwrap import shorten

from rich.console import Console
from rich.text import Text

from distflow.graph.network import with_label
from distflow.protocol.drawing import drawing_of
from distflow.protocol.history import DONE, HistoryEntry, Operation, operations_in
from distflow.reports.steps import call_text
from distflow.reports.text import NOT_MEASURED, counted, number, print_facts, print_notes, table
from distflow.running.job import Job
from distflow.running.result import METRICS, Result
from distflow.running.runner import prepare
from distflow.running.settings import Settings
from distflow.running.spec import as_flags
from distflow.studies.bounds import bounds_of, timing_of
from distflow.support.amounts import Exact
from distflow.support.files import printable
from distflow.support.json_lines import dumps, jsonable

_MOST_LISTED = 10


def print_summary(result: Result, out: Console, verbose: bool = True) -> None:
    """Print the verdict, the answer and the counts. `verbose` adds the stages and the checks."""
    _print_verdict(result, out)
    print_heading(result, out, _how(result))
    facts = [*_outputs(result), *result.certificate.lines(lambda vertex: _shown(result, vertex))]
    facts += [*_history(result), *_costs(result), *_faults(result), *_other_metrics(result)]
    print_facts([*facts, *_details(result)] if verbose else facts, out)
    if verbose:
        if (promised := guarantee(result.settings)) and result.network.links:
            out.print(f"\n{promised}")
        for rows in ([*_stage_rows(result)], [*_check_rows(result)]):
            if len(rows) > 1:
                out.print()
                out.print(table(rows))
    if result.remarks:
        out.print()
        print_notes(result.remarks, out)


def print_paths(result: Result, out: Console) -> None:
    if paths := result.paths():
        width = max(len(number(path.flow)) for path in paths)
        out.print(f"\nThe flow as {counted(len(paths), 'path')}:", style="bold")
        for path in paths:
            route = printable(" -> ".join(_shown(result, vertex) for vertex in path.vertices))
            out.print(f"{number(path.flow):>{width}}  {route}", soft_wrap=True)


def print_heading(result: Result, out: Console, how: str) -> None:
    network = result.network
    title = f"{result.title} ({network.name})" if result.title else network.name
    out.print(printable(title), style="bold", soft_wrap=True)
    size = f"{counted(network.vertices, 'vertex', 'vertices')}, {counted(network.links, 'link')}"
    out.print(printable(f"{size}; {how}"), soft_wrap=True)
    out.print()


def _shown(result: Result, vertex: Hashable) -> str:
    return with_label(result.name_of(vertex), result.network.labels.get(vertex))


def _how(result: Result) -> str:
    """Describe the protocol, the timing, the faults and the engine of a run in one line."""
    settings, timing = result.settings, result.settings.in_effect()
    params = "".join(f" {key}={value}" for key, value in settings.params.items())
    parts = [f"{settings.mode} mode"]
    if timing["synchronizer"]:
        parts.append(
            timing["synchronizer"] + f" (k = {settings.gamma_k})" * bool(timing["gamma_k"])
        )
    if timing["delay"]:
        parts += [f"{timing['links']} links"] * bool(timing["links"])
        parts += [f"delay {settings.delay}", f"seed {settings.seed}"]
    elif settings.schedule:
        parts.append(f"a written schedule of {counted(len(settings.schedule), 'step')}")
    elif settings.has_faults:
        parts.append(f"seed {settings.seed}")
    parts += [counted(len(settings.requests), "client")] * bool(settings.requests)
    faults = ("loss", "duplicate", "crash", "down", "resend", "byzantine", "until")
    if flags := as_flags({key: value for key in faults if (value := getattr(settings, key))}):
        parts.append(" ".join(flags).replace(" --", ", ").removeprefix("--"))
    return f"{settings.protocol}{params}; {', '.join(parts)}; {settings.engine} engine"


def _outputs(result: Result) -> Iterator[tuple[str, str]]:
    """List the first outputs. Where they are ports, name the neighbours and list their links."""
    if not (outputs := result.outputs):
        return
    if drawing_of(result.settings.protocol.load()).output_is_ports:
        job, given = prepare(result.spec), map(jsonable, outputs.values())
        ports = [x if isinstance(x, list) else [] if x is None else [x] for x in given]
        degrees = job.topology.degrees
        # A faulty protocol's outputs are shown as they are.
        if all(type(p) is int and 0 <= p < degrees[v] for v, own in enumerate(ports) for p in own):
            yield from _chosen_links(job, [_shown(result, vertex) for vertex in outputs], ports)
            return
    texts = (f"{_shown(result, v)}: {shorten(dumps(jsonable(x)), 40)}" for v, x in outputs.items())
    yield "Outputs", _first_few(texts)


def _chosen_links(job: Job, names: list[str], ports: list[list[int]]) -> Iterator[tuple[str, str]]:
    """List each vertex's chosen neighbours, the links to them, and any weight that these have."""
    import networkx as nx

    is_weighted = "weights" in job.protocol.initial_knowledge
    graph, outputs = nx.empty_graph(len(names)), []
    for v, own in enumerate(ports):
        others = job.topology.neighbours_of(v)
        weights = job.local_inputs.weights(v) if is_weighted else [None] * len(others)
        graph.add_weighted_edges_from((v, others[port], weights[port]) for port in own)
        outputs.append(f"{names[v]}: [{_first_few(names[others[port]] for port in own)}]")
    yield "Outputs", _first_few(outputs)
    links = graph.edges(data="weight")
    texts = (f"{names[u]} - {names[v]}" + f" ({number(w)})" * is_weighted for u, v, w in links)
    yield "Tree" if nx.is_tree(graph) else "Links", _first_few(texts) or "none"
    if is_weighted:
        yield "Weight", number(sum(weight for _, _, weight in links))


def _history(result: Result) -> Iterator[tuple[str, str]]:
    """List the first requests with their answers, and the first of the other indications."""

    def call(entry: HistoryEntry | Operation) -> str:
        return f"{_shown(result, entry.vertex)}: {call_text(entry.kind, entry.values)}"

    def answer(each: Operation) -> str:
        given = "" if each.result is None else f" = {dumps(jsonable(each.result))}"
        return " unanswered" if each.ended is None else given

    if operations := operations_in(result.history):
        yield "Requests", _first_few(call(each) + answer(each) for each in operations)
    if told := [each for each in result.history if not each.is_request and each.kind != DONE]:
        yield "Indications", _first_few(map(call, told))


def _first_few(texts: Iterable[str]) -> str:
    first = list(islice(texts, _MOST_LISTED + 1))
    return ", ".join(first[:_MOST_LISTED] + ["..."] * (len(first) > _MOST_LISTED))


def _costs(result: Result) -> Iterator[tuple[str, str]]:
    total = result.messages["total"]

    def with_ratio(metric: str, count: Exact, more: str = "") -> str:
        return number(count) + more + ratio_to_bound(result, metric, count)

    if result.pulses is not None:
        yield "Pulses", " + ".join(number(stage.pulses or 0) for stage in result.stages)
    if result.time is not None:
        rounds = "" if result.rounds is None else f" in {counted(result.rounds, 'round')}"
        yield "Time", with_ratio("time", result.time, rounds)
    if result.operations is not None:
        yield "Operations", with_ratio("operations", result.operations)
    if (pram := result.pram) is not None:
        most = f", at most {pram.most_steps_a_pulse} in a pulse"
        yield "Steps", with_ratio("steps", pram.steps, most)
        yield "Work", f"{pram.work:,} on {pram.processors:,} processors"
    if total is not None:
        yield "Messages", with_ratio("messages", total)
        # Without rounds, a kind that was never sent may be only a timer's.
        kinds = result.payload_by_kind.items()
        sent = [f"{kind} {count:,}" for kind, count in kinds if count or result.settings.has_rounds]
        yield "  payload", number(result.payload) + f" ({', '.join(sent)})" * bool(sent)
        overhead = ", ".join(f"{kind} {number(n)}" for kind, n in result.overhead_by_kind.items())
        yield "  overhead", f"{number(result.overhead)} ({overhead})"


def _details(result: Result) -> Iterator[tuple[str, str]]:
    if result.told:
        order = f" (ids {result.settings.ids})" if "uid" in " ".join(result.told) else ""
        yield "Told", ", ".join(result.told) + order
    if not result.messages["total"]:
        return
    if result.bits is not None:
        yield (
            "Bits",
            f"{result.bits.total:,} in all, {result.bits.largest:,} in the largest message",
        )
    if (link := result.busiest_link) is not None:
        ends = " - ".join(_shown(result, end) for end in link.ends)
        yield "Busiest link", f"{ends}, {link.messages:,} messages"
    yield "State", _state(result)
    if (sync := result.synchronization) is not None:
        drift = NOT_MEASURED if sync.drift is None else f"up to {counted(sync.drift, 'round')}"
        clusters = f"{counted(sync.clusters, 'cluster')} of height up to {sync.height}"
        shape = {
            "beta": f"a tree of height {sync.height}; ",
            "gamma": f"{clusters}, {counted(sync.preferred_links, 'preferred link')}; ",
        }
        yield "Synchronizer", f"{shape.get(result.settings.synchronizer, '')}drift {drift}"


def _faults(result: Result) -> Iterator[tuple[str, str]]:
    if (faults := result.faults) is None:
        return
    parts = [f"{faults.lost:,} lost", f"{faults.duplicated:,} duplicated"]
    if faults.crashed:
        parts += [f"{faults.to_crashed:,} sent to a crashed vertex", f"{faults.unsent:,} unsent"]
        yield "Crashed", ", ".join(faults.crashed)
    yield "Faults", ", ".join(parts + [counted(faults.restarts, "restart")] * bool(faults.restarts))
    if result.settings.resend:
        cost = f"{faults.resent:,} resent, {counted(faults.receipts, 'receipt')}"
        yield "Link layer", f"{faults.resent + faults.receipts:,} more messages ({cost})"


def _state(result: Result) -> str:
    if not result.words:
        return NOT_MEASURED
    words = f"{max(result.words.values()):,} words in the largest vertex"
    return f"{words}, {'at every step' if result.settings.measures_every_step else 'sampled'}"


def _other_metrics(result: Result) -> Iterator[tuple[str, str]]:
    for metric in METRICS:
        if metric.in_summary and (value := metric.of(result)) is not None:
            yield metric.title[0].upper() + metric.title[1:], number(value)


def _stage_rows(result: Result) -> Iterator[list[str]]:
    """Yield a header, and then a row for each count that the stages have."""
    yield ["", *(f"stage {place}" for place in range(1, len(result.stages) + 1))]
    figures = [
        {name.replace("_", " "): count for name, count in stage.counters.items()}
        | {f"{kind} messages": count for kind, count in stage.messages.items()}
        for stage in result.stages
    ]
    for each in figures:
        if "control" in each:
            each["control messages"] = each.pop("control")
    for name in figures[0] if figures else ():
        yield [name, *(number(each[name]) for each in figures)]


def _check_rows(result: Result) -> Iterator[list[str | Text]]:
    """Yield a header, and then a row for each check."""
    yield ["check", "measured", "", "limit", "ratio", ""]
    for check in result.checks:
        ratio = "" if check.relation != "<=" or check.ratio is None else f"{check.ratio:.3f}"
        mark = Text("ok", "green") if check.holds else Text("FAILS", "bold red")
        yield [check.name, number(check.measured), check.relation, number(check.limit), ratio, mark]


def _print_verdict(result: Result, out: Console) -> None:
    verdict, count = result.verdict, len(result.checks)
    if verdict.holds:
        sentences = {0: "There was nothing to check.", 1: "The one check holds."}
        out.print(sentences.get(count, f"All {count} checks hold."), style="bold green")
        return
    if result.stopped:
        warning = "INCOMPLETE: these counts are partial, and there is no answer and no check."
        out.print(warning, style="bold yellow")
    elif not verdict.fails:
        out.print("UNDECIDED: the run does not keep to the model.", style="bold yellow")
    else:
        failed = ", ".join(check.name for check in result.checks if not check.holds)
        out.print(printable(f"FAILED: {failed}."), style="bold red")
    for line in f"Reason: {verdict.reason}".split("\n"):
        out.print(printable(line), soft_wrap=True)
    if verdict.replay:
        out.print(printable(f"Replay: {verdict.replay}"), soft_wrap=True)
    out.print()


_FOR_A_ROUND = {
    "alpha": "α takes at most 3 units of time and 2m sync messages a round for m links",
    "beta": "β takes at most 2h + 2 units of time and 2(n − 1) sync messages a round for a tree of "
    "height h",
    "gamma": "γ takes O(log n) time and O(n) sync messages a round for a fixed k",
}


def guarantee(settings: Settings) -> str | None:
    """Return a sentence on the bounds that theory gives for a run with these settings, if any."""
    timing = timing_of(settings)
    if _voids_bounds(settings):
        return None
    if timing.startswith("timeout:"):
        return "A timeout sends no messages. It is right only if no delay is longer than it."
    if statement := bounds_of(settings.protocol.load(), timing).statement:
        return statement
    if timing in _FOR_A_ROUND:
        return f"{_FOR_A_ROUND[timing]}, and one ack for each payload message."
    return None


def ratio_to_bound(result: Result, metric: str, count: Exact) -> str:
    """Return a clause such as "; time/n² = 0.4", if the protocol has an order for this metric."""
    network, settings = result.network, result.settings
    order = bounds_of(settings.protocol.load(), timing_of(settings)).compared_with.get(metric)
    if order is None or not network.links or _voids_bounds(settings):
        return ""
    ratio = count / order.of(network.vertices, network.links, network.height)
    return f"; {metric}/{order.as_divisor} = {float(ratio):.3g}"


def _voids_bounds(settings: Settings) -> bool:
    """Say whether a run has faults that break the bounds. Even a resent message takes longer."""
    return bool(settings.exposes_faults or settings.loss or settings.down)
