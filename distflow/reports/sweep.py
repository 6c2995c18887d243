"""A sweep's fits, ratios and failures: for the terminal, and as the files of its folder."""

import statistics
from collections.abc import Iterator, Sequence
from itertools import compress, pairwise
from pathlib import Path

import attrs
from rich.console import Console

from distflow.reports import text
from distflow.reports.curves import name_curves, short_name, x_text, x_title
from distflow.reports.latex import latex_table
from distflow.reports.text import counted, number, print_notes, print_table
from distflow.studies.fits import CONFIDENCE, Fit, Ratio, fitted_quantities, unbiased
from distflow.studies.sweeps.driver import Sweep
from distflow.studies.view import Row, View, grouped, grouped_by
from distflow.support.files import printable, write_csv, writing

_MOST_FAILURES = 20


def shown_ratios(sweep: Sweep) -> list[Ratio]:
    """Return the ratios of the counts that y names, or else all, with short names of protocols."""
    chosen = {quantity.name for quantity in sweep.view.quantities(sweep, ())}
    shown = [ratio for ratio in sweep.ratios if not chosen or ratio.quantity in chosen]
    names = {name for ratio in shown for name in (ratio.protocol, ratio.baseline)}
    short = {name: short_name(name, names) for name in names}
    return [attrs.evolve(r, protocol=short[r.protocol], baseline=short[r.baseline]) for r in shown]


def _ratio_tables(ratios: Sequence[Ratio]) -> dict[str, tuple[str, list[list[str]]]]:
    """By the stem of its files, each table's caption and rows."""
    to = f"Ratios to {ratios[0].baseline}"
    pooled = f"{to}: geometric means over instances; below 1 is a win"
    tables = {"ratios": (pooled, _pooled_rows(ratios))}
    if any(ratio.by_size for ratio in ratios):
        caption = f"{to} by size, with {CONFIDENCE:.0%} intervals where a size has several samples"
        tables["ratios-by-size"] = caption, _rows_by_size(ratios)
    return tables


def _without_repeated_names(rows: Sequence[Sequence[str]], columns: int) -> list[list[str]]:
    """Blank a row's first `columns` cells if the row above has the same ones."""
    return [
        [*([""] * columns if row[:columns] == above[:columns] else row[:columns]), *row[columns:]]
        for above, row in pairwise([(), *rows])
    ]


def _rows_by_size(ratios: Sequence[Ratio]) -> list[list[str]]:
    counts = [*dict.fromkeys(each.quantity for each in ratios)]
    cells: dict[tuple[str, ...], dict[str, str]] = {}
    for ratio in ratios:
        for part in ratio.by_size:
            key = ratio.protocol, part.timing_text, f"{part.family}", f"{part.n:,}"
            interval = "" if part.low is None else f" ({part.low:.3g} to {part.high:.3g})"
            cells.setdefault(key, {})[part.quantity] = f"{part.mean:.3g}{interval}"
    rows = [[*key, *(cells[key].get(count, "-") for count in counts)] for key in cells]
    return [["protocol", "timing", "family", "n", *counts], *_without_repeated_names(rows, 3)]


def _trends(ratios: Sequence[Ratio]) -> Iterator[str]:
    for ratio in ratios:
        for family, trend in ratio.trends.items():
            first, *_, last = (part for part in ratio.by_size if part.family == family)
            yield (
                f"On {family}, the ratio of {ratio.quantity} {trend} with n for "
                f"{ratio.protocol} ({ratio.timing_text}): "
                f"{first.mean:.3g} at n = {first.n:,}, and {last.mean:.3g} at n = {last.n:,}."
            )


def _pooled_rows(ratios: Sequence[Ratio]) -> list[list[str]]:
    interval = f"{CONFIDENCE:.0%} interval"
    rows = [["protocol", "timing", "count", "ratio", interval, "wins", "losses", "ties"]]
    for ratio in ratios:
        names = ratio.protocol, ratio.timing_text
        interval = "one instance" if ratio.low is None else f"{ratio.low:.3g} to {ratio.high:.3g}"
        if ratio.is_over_seeds:
            interval += " over seeds"
        tally = ratio.wins, ratio.losses, len(ratio.ratios) - ratio.wins - ratio.losses
        rows.append([*names, ratio.quantity, f"{ratio.mean:.3g}", interval, *map(str, tally)])
    return _without_repeated_names(rows, 2)


def print_sweep(sweep: Sweep, out: Console) -> None:
    view, ratios = sweep.view, shown_ratios(sweep)
    settings = name_curves(sweep, view.settings)
    if not view.is_by_size:
        _print_means(sweep, out)
    # A comparison of protocols at one or two sizes has no growth to speak of.
    is_brief = bool(ratios) or not view.is_by_size
    fits = [fit for fit in sweep.fits if not is_brief or fit.exponent is not None]
    _print_fits(sweep, fits, out)
    if view.is_by_size:
        _print_files([r for r in sweep if not r["family"] and r["status"] == "ok"], view, out)
    if any(fit.theory for fit in fits):
        out.print("The last slope is between the two largest sizes. Theory gives worst cases.")
    if any(fit.limiting_slope is not None for fit in fits):
        out.print("The limiting slope is where the last slopes are heading.")
    if view.is_by_size and any(fit.family == "networks" for fit in fits):
        out.print(
            "The given networks are fitted as one family, which holds only if they are alike."
        )
    shown = {*view.y, *(fit.quantity for fit in fits)}
    of_direct = (row for row in sweep if row.get("engine") == "direct" and row["synchronizer"])
    is_partial = any(row["version"] == "0.1.0" for row in of_direct)
    if is_partial and shown & {"most_words", "words_per_port"}:
        out.print("Words that version 0.1.0 stored leave out the synchronizer's; sweep again.")
    print_notes(sweep.notes, out)
    if ratios:
        for title, rows in _ratio_tables(ratios).values():
            print_table(rows, 3, out, title)
        for trend in _trends(ratios):
            out.print(printable(trend), soft_wrap=True)
    for disagreement in sweep.disagreements:
        out.print(printable(f"DIFFERENT: {disagreement}"), style="bold red")
    for row in sweep.failures[:_MOST_FAILURES]:
        size = f" n = {row['wanted_n']}" if row["family"] else ""
        where = f"{row['network']}{size}, {settings.name(row)}, seed {row['seed']}"
        line = f"run {row['run']} ({where}): {row['status']}: {row['problem']}"
        out.print("\n".join(map(printable, line.split("\n"))), style="red", soft_wrap=True)
    if sweep.ok:
        out.print(_passed(sweep), style="bold green")
    elif sweep.failures:
        verdict = f"{len(sweep.failures)} of {len(sweep)} runs did not pass; "
        verdict += "their points are left out of the fits and figures."
        out.print(verdict, style="bold red")


def _print_fits(sweep: Sweep, fits: Sequence[Fit], out: Console) -> None:
    view, passed = sweep.view, unbiased(sweep, sweep.view, to_fit=True)
    curves = name_curves(sweep, view.curve_columns(sweep))
    titles = {quantity.name: quantity.title for quantity in fitted_quantities(sweep, view)}
    header = ["", "", "exponent", f"{CONFIDENCE:.0%} interval", "last slope"]
    is_filled = [True] * len(header) + [any(fit.limiting_slope is not None for fit in fits)]
    is_filled += [any(fit.bound for fit in fits)] * 2
    against = "" if view.x == "n" else f", against {view.x}"
    for family, own in grouped_by(fits, lambda fit: fit.family).items():
        sizes = sorted({row["n"] for row in passed if (row["family"] or "networks") == family})
        rows = [[curves.name(fit.series), titles[fit.quantity], *_cells(fit)] for fit in own]
        rows = [[*header, "limiting slope", "theory", ""], *_without_repeated_names(rows, 1)]
        title = f"{family}, n = {', '.join(map(str, sizes))}{against}"
        print_table([[*compress(row, is_filled)] for row in rows], 2, out, title)


def _print_means(sweep: Sweep, out: Console) -> None:
    """Against a varied key a power law may not fit, or not exist, so the counts are shown too."""
    view, passed = sweep.view, unbiased(sweep, sweep.view)
    curves = name_curves(sweep, view.curve_columns(sweep))
    for (network,), rows in grouped(passed, "network").items():
        measured = [q for q in fitted_quantities(sweep, view) if view.points(rows, q.column)]
        table = [["", x_title(view.x), *(quantity.title for quantity in measured)]]
        for key, runs in grouped(rows, *curves.columns).items():
            columns = [view.points(runs, quantity.column) for quantity in measured]
            for place, x in enumerate(dict.fromkeys(x for points in columns for x in points)):
                means = (_mean(points[x]) if x in points else "-" for points in columns)
                labels = "" if place else curves.names[key], "-" if x is None else x_text(x)
                table.append([*labels, *means])
        print_table(table, 2, out, f"{network}, means over runs")


def _mean(values: Sequence[float]) -> str:
    mean = statistics.fmean(values)
    return f"{mean:,.0f}" if abs(mean) >= 100 else f"{mean:.3g}"


def _passed(rows: Sequence[Row]) -> str:
    counts = [row.get("checks") for row in rows]
    # A row that an earlier version stored does not say how many checks it had.
    if None in counts:
        return f"No check failed in {counted(len(rows), 'run')}."
    if not any(counts):
        return f"There was nothing to check in {counted(len(rows), 'run')}."
    unchecked = counts.count(0)
    rest = f"; {unchecked:,} more had nothing to check" if unchecked else ""
    return f"All checks hold in {counted(len(rows) - unchecked, 'run')}{rest}."


def _cells(fit: Fit) -> list[str]:
    """Return a fit's exponent, its interval, its last and limiting slopes, and the theory."""
    if fit.exponent is None:
        cells = ["-", fit.problem or ""]
    else:
        cells = [f"{fit.exponent:z.2f}", f"{fit.low:z.2f} to {fit.high:z.2f}"]
    cells.append("-" if fit.last_slope is None else f"{fit.last_slope:z.2f}")
    limit = fit.limiting_slope
    cells.append("-" if limit is None else f"{limit:z.2f} ± {fit.limiting_uncertainty:.2f}")
    return cells + ([str(fit.theory), f"O({fit.bound})"] if fit.bound else ["-", ""])


def _print_files(rows: Sequence[Row], view: View, out: Console) -> None:
    if not rows:
        return
    settings = name_curves(rows, view.settings)
    quantities = view.quantities(rows, ("time", "payload", "messages"))
    table = [["", "", "runs", *(each.title for each in quantities)]]
    for (network, *_), runs in grouped(rows, "network", *view.settings).items():
        ranges = []
        for column in (quantity.column for quantity in quantities):
            values = sorted({round(row[column]) for row in runs if row[column] is not None})
            ranges.append(" to ".join(map(number, sorted({*values[:1], *values[-1:]}))) or "-")
        table.append([network, settings.name(runs[0]), str(len(runs)), *ranges])
    print_table(table, 2, out)


def write_sweep_files(folder: Path, sweep: Sweep, plots: bool) -> None:
    write_table(folder / "results.csv", [row | _on_one_line(row["problem"]) for row in sweep])
    # The same runs may have been fitted against something else before.
    (folder / "fits.csv").unlink(missing_ok=True)
    write_table(folder / "fits.csv", [*map(_fit_record, sweep.fits)])
    if shown := shown_ratios(sweep):
        trends = "".join(f"\n{printable(trend)}\n" for trend in _trends(shown))
        for stem, (title, rows) in _ratio_tables(shown).items():
            with writing(folder / f"{stem}.md") as stream:
                stream.write(f"{printable(title)}.\n\n{text.markdown_table(rows, 3)}{trends}")
            with writing(folder / f"{stem}.tex") as stream:
                stream.write(latex_table(rows, "lll".ljust(len(rows[0]), "r"), title))
    ratios = sweep.ratios
    write_table(folder / "ratios.csv", [*map(_ratio_record, ratios)])
    parts = [part for ratio in ratios for part in ratio.by_size]
    records = [{"family": part.family, "n": part.n, **_ratio_record(part)} for part in parts]
    write_table(folder / "ratios-by-size.csv", records)
    if plots:
        from distflow.reports.plots.sweep import draw_ratios, draw_sweep

        draw_sweep(sweep, folder)
        draw_ratios(shown, folder)


def write_table(path: Path, rows: Sequence[Row]) -> None:
    """Write rows that all have the same keys, if there are any."""
    if rows:
        with writing(path) as stream:
            write_csv(stream, [list(rows[0]), *(list(row.values()) for row in rows)])


def _on_one_line(problem: str | None) -> dict[str, str | None]:
    """So that `grep` and `wc` see one line for each run."""
    return {"problem": problem and "; ".join(map(str.strip, problem.splitlines()))}


def _fit_record(fit: Fit) -> Row:
    record = {"family": fit.family, **fit.series} | attrs.asdict(fit)
    del record["series"]
    return record


def _ratio_record(ratio: Ratio) -> Row:
    names = "protocol baseline timing quantity mean low high wins losses"
    record = {name: getattr(ratio, name) for name in names.split()}
    return record | {"instances": len(ratio.ratios), "is_over_seeds": ratio.is_over_seeds}
