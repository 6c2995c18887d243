"""A comparison as a table with one column for each mode or synchronizer."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path

from rich.console import Console

from distflow.reports import text
from distflow.reports.latex import latex_table
from distflow.reports.summary import print_heading
from distflow.reports.text import counted, number, print_notes, print_table
from distflow.running.result import METRICS, Result
from distflow.studies.bounds import timing_of
from distflow.studies.compare import Comparison
from distflow.studies.view import grouped_by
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
                where = f"{timing_of(result.settings)}, seed {result.settings.seed}"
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


def _columns(results: Sequence[Result]) -> dict[str, list[Result]]:
    """Group runs by their synchronizer or mode."""
    return grouped_by(results, lambda result: timing_of(result.settings))


def _how(comparison: Comparison) -> str:
    settings = comparison.results[0].settings
    seeds = counted(max(map(len, _columns(comparison.results).values())), "seed")
    return f"{settings.protocol}; delay {settings.delay}, {seeds}; {settings.engine} engine"


def _cells(comparison: Comparison, cells_of: Callable[[list[Exact]], list[str]]) -> list[list[str]]:
    """`cells_of` is given a column's least and most, or nothing where it has no such count."""
    results, columns = comparison.results, _columns(comparison.results)
    has_faults = any(result.faults for result in results)
    counts = [[_counts(run, results[0], has_faults) for run in runs] for runs in columns.values()]
    rows = [["", *columns]]
    for name in counts[0][0]:
        known = [[x for run in runs if (x := run[name]) is not None] for runs in counts]
        if any(known):
            spans = ([min(values), max(values)] if values else [] for values in known)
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
    others = _columns([result for result in results[1:] if not result.only_timed])
    agreed = f"Sync mode agrees with {' and '.join(others)}. " if others else ""
    names = ", ".join(_columns(timed))
    return (
        f"The {timed[0].settings.engine} engine runs the protocol in lock-step and only times it "
        f"under {names}, so answer and payload cannot differ there; --engine trio tests that. "
        f"{agreed}{checks}"
    )


def _counts(result: Result, sync: Result, has_faults: bool) -> dict[str, Exact | None]:
    """Return a run's value for each row of the table. The run in sync mode decides the rows."""
    counts = {sync.certificate.value_name: result.value}
    for metric in METRICS:
        if metric.compared and (has_faults or not metric.needs_faults):
            value, parts = metric.of(result), metric.parts(result)
            counts[metric.title] = round(value, 1) if isinstance(value, Fraction) else value
            counts |= {f"  {name}": parts.get(name) for name in metric.parts(sync)}
    counts["time / sync's"] = _ratio(result.time, sync.time)
    counts["messages / sync's"] = _ratio(result.messages["total"], sync.messages["total"])
    return counts


def _ratio(measured: Exact | None, base: Exact | None) -> Exact | None:
    """Divide two counts to two decimal places, if both were measured."""
    return round(Fraction(measured, base), 2) if measured is not None and base else None


def _spread(span: list[Exact]) -> list[str]:
    return [" to ".join(dict.fromkeys(map(number, span))) or "-"]
