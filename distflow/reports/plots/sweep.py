"""A sweep's figures: growth, counts over their bounds, messages by kind, and paired ratios."""

import re
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from statistics import fmean

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from distflow.reports.curves import Curves, name_curves
from distflow.reports.plots import style
from distflow.reports.plots.growth import Curve, Panel, draw_panels
from distflow.running.result import OVERHEAD_KINDS
from distflow.studies.fits import CONFIDENCE, Fit, Ratio, order_of, unbiased
from distflow.studies.sweeps.driver import Sweep
from distflow.studies.view import USUAL, Column, Item, Quantity, Row, View, grouped, grouped_by
from distflow.support.files import printable

GROUP_FIGURES = ("growth", "bounds", "kinds")
_GROWING = ("time", "payload", "messages", "operations", "steps")
_TITLES = {
    "time": "Time",
    "payload": "Payload messages",
    "overhead": "Overhead messages",
    "messages": "All messages",
    "operations": "Sequential operations",
    "steps": "PRAM steps",
    "words_per_port": "Words per port",
}
# Steps of the golden ratio spread dots evenly, and the same way every time.
_SPREAD = 0.618
_HOLLOW_DOTS = {"color": style.COLOURS[2], "fillstyle": "none", "markersize": 4}


def draw_sweep(sweep: Sweep, folder: Path) -> None:
    """Write every figure of every family into the folder."""
    for group, kind in product(groups_in(sweep, sweep.view), GROUP_FIGURES):
        draw_group(kind, group, sweep, folder)


def groups_in(rows: Sequence[Row], view: View) -> dict[str, list[Row]]:
    """Return the runs that can be drawn, by family. All other networks make one group."""
    return grouped_by(unbiased(rows, view), lambda row: row["family"] or "networks")


def draw_group(kind: str, group: str, sweep: Sweep, folder: Path | None) -> Figure | None:
    """Draw one of `GROUP_FIGURES` for a group. Return None if its runs give no such figure."""
    view, rows = sweep.view, groups_in(sweep, sweep.view)[group]
    name = f"by-{view.x}" if kind == "growth" and view.x != "n" else kind
    paths = style.in_all_formats(folder, re.sub(r"[^\w-]", "_", f"{group}-{name}"))
    columns = view.curve_columns(sweep) if kind == "growth" else view.settings
    curves = name_curves(sweep, columns, greek=True)
    if kind == "kinds":
        return _draw_kinds(rows, curves, group, paths)
    if kind == "growth":
        fits = [fit for fit in sweep.fits if fit.family == group]
        quantities = view.quantities(rows, _GROWING)
        panels = [_growth(rows, curves, quantity, fits, view) for quantity in quantities]
        panels = panels if view.y else _without_repeats(panels, lambda c: (c.name, c.points))
        return draw_panels(panels, _title(rows, view), paths, view)
    if view.x != "n" or len({row["n"] for row in rows}) < 2:
        return None
    panels = [_over_its_bound(rows, curves, name) for name in (*_GROWING, "words_per_port")]
    title = f"Each count over the order of its bound, on {group}: flat means tight"
    return draw_panels(_without_repeats(panels, lambda c: (c.name, c.points)), title, paths)


def _without_repeats(
    panels: Sequence[tuple[str, list[Item]]], shown: Callable[[Item], object]
) -> list[tuple[str, list[Item]]]:
    """Leave out a panel that shows what an earlier one does, as all messages do in sync mode."""
    contents = [[*map(shown, items)] for _, items in panels]
    return [panel for at, panel in enumerate(panels) if contents[at] not in contents[:at]]


def _title(rows: Sequence[Row], view: View) -> str:
    """Return the title of a figure of growth."""
    group, sizes = rows[0]["family"] or "the given networks", {row["n"] for row in rows}
    if view.is_usual and len(sizes) > 1:
        return f"Growth on {group}"
    protocols, networks = ({row[column] for row in rows} for column in ("protocol", "network"))
    what = protocols.pop() if len(protocols) == 1 else "Protocols"
    size = f", n = {sizes.pop():,}" if len(sizes) == 1 else ""
    return f"{what} on {networks.pop() if len(networks) == 1 else group}{size}"


def _growth(
    rows: Sequence[Row], curves: Curves, quantity: Quantity, fits: Sequence[Fit], view: View
) -> Panel:
    """Return the panel of one count, in which each curve has its fit and its proved bounds."""
    own, drawn = {curves.key(fit.series): fit for fit in fits if fit.quantity == quantity.name}, []
    for name, place, runs in curves.split(rows):
        if points := view.points(runs, quantity.column):
            bounds = view.points(runs, f"{quantity.column}_bound") if view.x == "n" else {}
            fit = own.get(curves.key(runs[0]))
            # Points with no fitted line are joined, unless they are of unrelated networks.
            is_joined = not view.is_by_size or (fit is not None and fit.exponent is None)
            drawn.append(Curve(name, place, points, bounds, fit, is_joined))
    return _TITLES.get(quantity.name) or quantity.title[:1].upper() + quantity.title[1:], drawn


def _over_its_bound(rows: Sequence[Row], curves: Curves, count: str) -> Panel:
    """Return the panel of one count, divided by the order of its bound where that is known."""
    drawn = []
    for name, place, runs in curves.split(rows):
        if (order := order_of(count, runs[0])) and USUAL.points(runs, count):
            shares = [
                {**row, "share": row[count] / order.of(row["n"], row["links"], row["height"])}
                for row in runs
                if row["links"]
            ]
            if means := {n: [fmean(each)] for n, each in USUAL.points(shares, "share").items()}:
                drawn.append(Curve(f"{name} / {order.as_divisor}", place, means))
    return _TITLES[count], drawn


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
    totals = [fmean(row["messages"] for row in runs) for runs in curves.values()]
    with style.figure(paths, 9, 1.9 + 0.45 * len(curves)) as made:
        axes, lefts = made.subplots(), [0.0] * len(curves)
        for place, kind in enumerate(kinds):
            shares = [
                fmean(row[f"{kind}_messages"] or 0 for row in runs) / total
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
    """Draw each instance's ratio to the baseline, and their mean, in a panel for each count."""
    in_order = sorted(ratios, key=lambda ratio: [*_TITLES, ratio.quantity].index(ratio.quantity))
    by_count = grouped_by(in_order, lambda ratio: ratio.quantity)
    if not (panels := _without_repeats([*by_count.items()], lambda ratio: ratio.ratios)):
        return None
    rows = list(dict.fromkeys((ratio.protocol, ratio.timing_text) for ratio in ratios))
    paths, xlabel = style.in_all_formats(folder, "ratios"), f"ratio to {ratios[0].baseline}"
    with style.figure(paths, 2.2 + 3 * len(panels), 1.9 + 0.5 * len(rows)) as made:
        all_axes = made.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
        for axes, (count, own) in zip(all_axes, panels, strict=True):
            for ratio in own:
                row = rows.index((ratio.protocol, ratio.timing_text))
                heights = [row + 0.5 * (at * _SPREAD % 1 - 0.5) for at in range(len(ratio.ratios))]
                (dots,) = axes.plot(ratio.ratios, heights, "o", **_HOLLOW_DOTS)
                ends = [ratio.low or ratio.mean, ratio.high or ratio.mean]
                axes.plot(ends, [row, row], color="black", linewidth=2)
                (mean,) = axes.plot(ratio.mean, row, "D-", color="black", markersize=5, linewidth=2)
            axes.axvline(1, color="#555555", linestyle="--", linewidth=1)
            title = printable(_TITLES.get(count, count))
            axes.set(xscale="log", title=title, xlabel=printable(xlabel))
            axes.grid(True, axis="x")
        low, high = axes.get_xlim()
        axes.set_xlim(min(low, 0.45), max(high, 2.2))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        labels = [printable(f"{name}, {timing}") for name, timing in rows]
        axes.set_yticks(range(len(rows)), labels)
        axes.set_ylim(len(rows) - 0.5, -0.5)
        legend = ["one instance", f"geometric mean and its {CONFIDENCE:.0%} interval"]
        made.legend([dots, mean], legend, loc="outside lower center", ncols=2)
    return made
