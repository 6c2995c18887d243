"""A sweep's figures: growth, counts over their bounds, messages by kind, and paired ratios."""

import statistics
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from distflow.reports.curves import Curves, name_curves, protocols_in, short_name
from distflow.reports.plots import style
from distflow.reports.plots.growth import PANELS, draw_growth, in_a_file_name, without_repeats
from distflow.running.result import OVERHEAD_KINDS
from distflow.studies.fits import CONFIDENCE, Fit, Ratio, order_of, unbiased
from distflow.studies.view import USUAL, Column, Row, View, grouped
from distflow.support.files import printable

GROUP_FIGURES = ("growth", "bounds", "kinds")
_BOUNDED_PANELS = PANELS | {"words_per_port": "Words per port"}
_RATIO_PANELS = {
    "time": "Time",
    "payload": "Payload messages",
    "overhead": "Overhead messages",
    "messages": "All messages",
}
# Steps of the golden ratio spread dots evenly, and the same way every time.
_SPREAD = 0.618


def draw_sweep(rows: Sequence[Row], fits: Sequence[Fit], folder: Path, view: View = USUAL) -> None:
    for group, kind in product(groups_in(rows, view), GROUP_FIGURES):
        draw_group(kind, group, rows, fits, view, folder)


def groups_in(rows: Sequence[Row], view: View) -> dict[str, list[Row]]:
    """The runs that can be drawn, by family. All other networks make one group."""
    families = grouped(unbiased(rows, view), "family")
    return {family or "networks": runs for (family,), runs in families.items()}


def draw_group(
    kind: str, group: str, rows: Sequence[Row], fits: Sequence[Fit], view: View, folder: Path | None
) -> Figure | None:
    """Returns None if the group's runs give no figure of that kind."""
    runs = groups_in(rows, view)[group]
    if kind == "growth":
        curves = name_curves(rows, view.curve_columns(rows), greek=True)
        return draw_growth(runs, [fit for fit in fits if fit.family == group], curves, view, folder)
    settings = name_curves(rows, view.settings, greek=True)
    paths = style.in_all_formats(folder, in_a_file_name(f"{group}-{kind}"))
    if kind == "kinds":
        return _draw_kinds(runs, settings, group, paths)
    return _draw_bounds(runs, settings, group, paths) if view.x == "n" else None


def _draw_bounds(
    rows: Sequence[Row], settings: Curves, group: str, paths: list[Path]
) -> Figure | None:
    names = settings.names
    curves: dict[str, list[tuple[str, int, dict[float, float]]]] = {}
    for (key, runs), quantity in product(grouped(rows, *settings.columns).items(), _BOUNDED_PANELS):
        order = order_of(quantity, runs[0])
        if order is not None and USUAL.points(runs, quantity):
            shares = [
                {**row, "share": row[quantity] / order.of(row["n"], row["links"], row["height"])}
                for row in runs
                if row["links"]
            ]
            points = {n: statistics.fmean(v) for n, v in USUAL.points(shares, "share").items()}
            curve = printable(f"{names[key]} / {order.as_divisor}"), list(names).index(key), points
            curves.setdefault(quantity, []).append(curve)
    curves = without_repeats(curves, list)
    if not curves or len({row["n"] for row in rows}) < 2:
        return None
    height = 4.2 + 0.2 * max(map(len, curves.values()))
    with style.figure(paths, max(7, 3.7 * len(curves)), height) as made:
        all_axes = made.subplots(1, len(curves), squeeze=False)[0]
        for axes, (quantity, drawn) in zip(all_axes, curves.items(), strict=True):
            for label, place, points in drawn:
                style.curve(axes, points, label, place)
            style.against_n(axes, _BOUNDED_PANELS[quantity], sorted({row["n"] for row in rows}))
            style.legend_below(axes)
        made.suptitle(f"Each count over the order of its bound, on {group}: flat means tight")
    return made


def _draw_kinds(
    rows: Sequence[Row], settings: Curves, group: str, paths: list[Path]
) -> Figure | None:
    """Each bar is the mean over a curve's runs: at the largest size, or over all files."""
    rows = [row for row in rows if row["messages"]]
    if not rows:
        return None
    title = f"Messages by kind on {group}"
    if rows[0]["family"]:
        wanted = max(row["wanted_n"] for row in rows)
        rows = [row for row in rows if row["wanted_n"] == wanted]
        title += f", n = {rows[0]['n']:,}"
    curves = grouped(rows, *settings.columns)
    counted = (Column.read(column) for column in rows[0] if any(row[column] for row in rows))
    kinds = sorted((c.kind for c in counted if c.kind), key=lambda kind: kind in OVERHEAD_KINDS)
    totals = [statistics.fmean(row["messages"] for row in runs) for runs in curves.values()]
    with style.figure(paths, 9, 1.9 + 0.45 * len(curves)) as made:
        axes, lefts = made.subplots(), [0.0] * len(curves)
        for place, kind in enumerate(kinds):
            shares = [
                statistics.fmean(row[f"{kind}_messages"] or 0 for row in runs) / total
                for runs, total in zip(curves.values(), totals, strict=True)
            ]
            overhead = {"ack": "#e8e8e8", "sync": "#a8a8a8"}.get(kind)
            bars = axes.barh(
                [printable(settings.names[key]) for key in curves],
                shares,
                height=0.65,
                left=lefts,
                color=overhead or style.COLOURS[1 + place % (len(style.COLOURS) - 1)],
                hatch="" if overhead else style.HATCHES[(1 + place) % len(style.HATCHES)],
                edgecolor="black",
                linewidth=0.5,
                label=f"{kind} (overhead)" if overhead else style.in_legend(kind),
            )
            lefts = [left + share for left, share in zip(lefts, shares, strict=True)]
        axes.bar_label(bars, [f"{total:,.0f}" for total in totals], padding=5)
        apart = " but the link layer's" if any(row.get("receipts") for row in rows) else ""
        xlabel = f"share of all messages{apart}; the arithmetic mean of the total is at the right"
        axes.set(xlim=(0, 1.001), xlabel=xlabel, title=title)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.invert_yaxis()
        made.legend(loc="outside lower center", ncols=min(len(kinds), 6))
    return made


def draw_ratios(ratios: Sequence[Ratio], folder: Path | None) -> Figure | None:
    by_count: dict[str, list[Ratio]] = {}
    for ratio in sorted(
        ratios, key=lambda ratio: [*_RATIO_PANELS, ratio.quantity].index(ratio.quantity)
    ):
        by_count.setdefault(ratio.quantity, []).append(ratio)
    panels = without_repeats(by_count, lambda own: [ratio.ratios for ratio in own])
    if not panels:
        return None
    rows, protocols = (
        list(dict.fromkeys((r.protocol, r.timing_text) for r in ratios)),
        protocols_in(ratios),
    )
    baseline = printable(short_name(ratios[0].baseline, protocols))
    with style.figure(
        style.in_all_formats(folder, "ratios"), 2.2 + 3 * len(panels), 1.9 + 0.5 * len(rows)
    ) as made:
        all_axes = made.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
        for axes, quantity in zip(all_axes, panels, strict=True):
            for ratio in panels[quantity]:
                row = rows.index((ratio.protocol, ratio.timing_text))
                heights = [row + 0.5 * (at * _SPREAD % 1 - 0.5) for at in range(len(ratio.ratios))]
                dots = axes.scatter(
                    ratio.ratios,
                    heights,
                    16,
                    facecolors="none",
                    edgecolors=style.COLOURS[2],
                    linewidths=0.8,
                )
                ends = [ratio.low or ratio.mean, ratio.high or ratio.mean]
                axes.plot(ends, [row, row], color="black", linewidth=2)
                (mean,) = axes.plot(ratio.mean, row, "D-", color="black", markersize=5, linewidth=2)
            axes.axvline(1, color="#555555", linestyle="--", linewidth=1)
            axes.set(
                xscale="log",
                title=printable(_RATIO_PANELS.get(quantity, quantity)),
                xlabel=f"ratio to {baseline}",
            )
            axes.grid(True, axis="x")
        low, high = axes.get_xlim()
        axes.set_xlim(min(low, 0.45), max(high, 2.2))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        labels = [printable(f"{short_name(name, protocols)}, {timing}") for name, timing in rows]
        axes.set_yticks(range(len(rows)), labels)
        axes.set_ylim(len(rows) - 0.5, -0.5)
        legend = ["one instance", f"geometric mean and its {CONFIDENCE:.0%} interval"]
        made.legend([dots, mean], legend, loc="outside lower center", ncols=2)
    return made
