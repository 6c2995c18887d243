"""A comparison as a table with one column for each mode or synchronizer."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path

from rich.console import Console

from distflow.reports import text
from distflow.reports.latex import latex_table
from distflow.reports.summary import print_heading
from distflow.reports.text import counted, number, print_notes, print_table
from distflow.running.result import METRICS, Metric, Reader, Result
from distflow.studies.compare import Comparison, variant_name
from distflow.support.amounts import Exact, format_amount
from distflow.support.files import printable, write_csv, writing

TABLE_EXTENSIONS = (".md", ".csv", ".tex")


def print_comparison(comparison: Comparison, out: Console) -> None:
    print_heading(comparison.results[0], out, _how(comparison))
    print_table(_cells(comparison, _spread), 1, out)
    print_notes((note for result in comparison.results for note in result.notes), out)
    for difference in comparison.differences:
        out.print(f"DIFFERENT: {difference}", style="bold red")
    for result in comparison.results:
        for check in result.checks:
            if not check.holds:
                where = f"{variant_name(result.settings)}, seed {result.settings.seed}"
                out.print(printable(f"FAILED: {where}: {check.name}"), style="bold red")
    if not comparison.complete:
        out.print("INCOMPLETE: a run was stopped, so these counts are partial.", style="yellow")
    elif comparison.ok:
        out.print(_verdict(comparison.results), style="bold green")
    elif not comparison.verdict.fails:
        out.print(printable(f"UNDECIDED: {comparison.verdict.reason}."), style="yellow")


def write_table(comparison: Comparison, path: Path) -> None:
    """For a program, CSV has each range as two columns. A table that does not hold says so."""
    extension, verdict = path.suffix.lower(), comparison.verdict
    if extension == ".csv":
        (_, *names), *rows = _cells(
            comparison, lambda span: [*map(format_amount, span)] or [""] * 2
        )
        header = ["count", *(f"{name} {end}" for name in names for end in ("least", "most"))]
    else:
        header, *rows = _cells(comparison, _spread)
    rows = [header, *([name.strip(), *cells] for name, *cells in rows)]
    if not verdict.holds:
        rows.append(["verdict", *[verdict.outcome] * (len(header) - 1)])
    caption = f"{comparison.results[0].network.name}: {_how(comparison)}"
    with writing(path) as stream:
        if extension == ".csv":
            write_csv(stream, ([cell or None for cell in row] for row in rows))
        elif extension == ".md":
            stream.write(text.markdown_table(rows, 1))
        else:
            stream.write(latex_table(rows, "l" + "r" * (len(header) - 1), caption))


def _how(comparison: Comparison) -> str:
    settings = comparison.results[0].settings
    runs = Counter(variant_name(result.settings) for result in comparison.results)
    seeds = counted(max(runs.values()), "seed")
    return f"{settings.protocol}; delay {settings.delay}, {seeds}; {settings.engine} engine"


def _cells(comparison: Comparison, cells_of: Callable[[list[Exact]], list[str]]) -> list[list[str]]:
    """`cells_of` is given a column's least and most, or nothing where it has no such count."""
    results, columns = comparison.results, defaultdict(list)
    for result in results:
        columns[variant_name(result.settings)].append(result)
    rows = [["", *columns]]
    for name, read in _rows(results[0], any(result.faults for result in results)):
        known = [[x for x in map(read, column) if x is not None] for column in columns.values()]
        if any(known):
            spans = ([min(counts), max(counts)] if counts else [] for counts in known)
            rows.append([name, *(cell for span in spans for cell in cells_of(span))])
    return rows


def _verdict(results: Sequence[Result]) -> str:
    has_checks = any(result.checks for result in results)
    checks = "All checks hold." if has_checks else "There were no checks."
    settings, runs = results[0].settings, counted(len(results), "run")
    if len(results) == 1:
        return f"There was one run, so nothing was compared. {checks}"
    if not settings.has_rounds:
        if results[0].value is None:
            why = "an event-driven protocol's may depend on the schedule"
            return f"Outputs were not compared, because {why}. {checks}"
        return f"The {results[0].certificate.value_name} is identical in all {runs}. {checks}"
    if not (timed := [result for result in results if result.only_timed]):
        return f"Answer and payload are identical in all {runs}. {checks}"
    others = {variant_name(each.settings): None for each in results[1:] if not each.only_timed}
    agreed = f"Sync mode agrees with {' and '.join(others)}. " if others else ""
    names = ", ".join({variant_name(each.settings): None for each in timed})
    return (
        f"The {timed[0].settings.engine} engine runs the protocol in lock-step and only times it "
        f"under {names}, so answer and payload cannot differ there; --engine trio tests that. "
        f"{agreed}{checks}"
    )


def _rows(reference: Result, has_faults: bool) -> Iterator[tuple[str, Reader]]:
    def rounded(metric: Metric) -> Reader:
        def read(result: Result) -> Exact | None:
            value = metric.of(result)
            return round(value, 1) if isinstance(value, Fraction) else value

        return read

    def part(metric: Metric, name: str) -> Reader:
        return lambda result: metric.parts(result).get(name)

    def over_syncs(read: Reader) -> Reader:
        def ratio(result: Result) -> Exact | None:
            measured, base = read(result), read(reference)
            return round(Fraction(measured, base), 2) if measured is not None and base else None

        return ratio

    yield reference.certificate.value_name, lambda result: result.value
    for metric in METRICS:
        if metric.compared and (has_faults or not metric.needs_faults):
            yield metric.title, rounded(metric)
            yield from ((f"  {name}", part(metric, name)) for name in metric.parts(reference))
    yield "time / sync's", over_syncs(lambda result: result.time)
    yield "messages / sync's", over_syncs(lambda result: result.messages["total"])


def _spread(span: list[Exact]) -> list[str]:
    return [" to ".join(dict.fromkeys(map(number, span))) or "-"]
