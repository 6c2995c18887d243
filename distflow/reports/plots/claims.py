"""The claims' figures: the paper's headline, and each claim's counts beside its formulas."""

import math
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill

from matplotlib.figure import SubFigure

from distflow.reports.plots import style
from distflow.studies.claims.findings import Comparison, Finding
from distflow.studies.claims.tables import PAPER

_TIMINGS = {"sync": "sync", "alpha": "α", "beta": "β", "gamma": "γ"}
_COLUMNS, _MOST_TICKS = 4, 6
#: Values that span a greater factor get a logarithmic axis.
_LOGARITHMIC_SPAN = 20


def draw_claims(findings: Sequence[Finding], folder: Path) -> None:
    measured = [finding for finding in findings if finding.counts or finding.limits]
    if of_the_paper := {each.name: each for each in measured if each.file == PAPER and each.counts}:
        _draw_headline(of_the_paper, folder)
    if measured:
        _draw_each(measured, folder)


def _shares(finding: Finding) -> dict[float, float]:
    columns = finding.sizes, finding.counts, finding.bounds
    return {n: count / bound for n, count, bound in zip(*columns, strict=True)}


def _draw_headline(findings: dict[str, Finding], folder: Path) -> None:
    with style.figure(style.in_all_formats(folder, "claims"), 11, 4.3) as made:
        time, messages, memory = made.subplots(1, 3)
        for place, (timing, label) in enumerate(_TIMINGS.items()):
            if found := findings.get(f"{timing}-time"):
                # The same divisor for all, so that the curves' heights compare too.
                counts = zip(found.sizes, found.counts, strict=True)
                shares = {n: count / (n**2 * math.log2(n)) for n, count in counts}
                style.curve(time, shares, label, place)
            if found := findings.get(f"{timing}-messages"):
                style.curve(messages, _shares(found), label, place)
        if found := findings.get("rival-memory"):
            for place, label, words in [
                (4, "Goldberg", found.counts),
                (5, "Shiloach-Vishkin", found.bounds),
            ]:
                style.curve(memory, dict(zip(found.sizes, words, strict=True)), label, place)
        for axes, title in [
            (time, "Time / (n² log n), on kite"),
            (messages, "Messages / n³, on kite"),
            (memory, "Words in the largest vertex, on trickle"),
        ]:
            if axes.lines:
                style.against_n(axes, title, list(axes.lines[0].get_xdata()))
                axes.legend(
                    loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=4, columnspacing=1
                )
        made.suptitle("A flat curve is a tight bound, and a rising one breaks it")


def _draw_each(findings: Sequence[Finding], folder: Path) -> None:
    rows, columns = math.ceil(len(findings) / _COLUMNS), min(len(findings), _COLUMNS)
    paths = style.in_all_formats(folder, "each-claim")
    with style.figure(paths, 4 * columns, 5.5 * rows) as made:
        panels = made.subfigures(rows, columns, squeeze=False).flat
        for panel, finding in zip(panels, findings, strict=False):
            _draw_one(panel, finding)


def _draw_one(panel: SubFigure, finding: Finding) -> None:
    """Draw a claim's values beside its formulas, and below that their ratios."""
    curves: dict[str, list[Comparison]] = {}
    if finding.counts:
        # An order has no constant factor, so it gets the one that meets the first count.
        factor = finding.counts[0] / finding.bounds[0] or 1
        curves[f"{finding.bound}, times {factor:.3g}"] = [
            Comparison("", True, count, factor * bound, x=x)
            for x, count, bound in zip(finding.sizes, finding.counts, finding.bounds, strict=True)
        ]
    for each in finding.limits:
        curves.setdefault(f"{'≤' if each.is_upper else '≥'} {each.bound}", []).append(each)
    values, ratios = panel.subplots(2, sharex=True, height_ratios=[3, 2])
    for place, (label, points) in enumerate(curves.items(), 1):
        colour, limits = style.look(place)[0], {each.x: float(each.limit) for each in points}
        values.plot([*limits], [*limits.values()], "_--", color=colour, label=fill(label, 40))
        style.curve(values, {each.x: float(each.value) for each in points}, "", place)
        shares = {each.x: float(each.value / each.limit) for each in points if each.limit}
        style.curve(ratios, shares, "", place)
        for each in points:
            if each.interval and each.limit:
                values.vlines(each.x, *each.interval, colour)
                ratios.vlines(each.x, *(end / limits[each.x] for end in each.interval), colour)
    ratios.axhline(1, color="grey", linestyle="--", linewidth=1)
    xs = sorted({each.x for points in curves.values() for each in points})
    ratios.set_xticks(xs[:: math.ceil(len(xs) / _MOST_TICKS)])
    if xs[0] > 0 and 0 < _LOGARITHMIC_SPAN * values.dataLim.ymin < values.dataLim.ymax:
        style.against_n(values, "", xs)
    ratios.set(xlabel=finding.x, ylabel="ratio to the formula")
    # A ratio that is level but for rounding must not fill the height with its noise.
    ratios.set_ylim(min(ratios.get_ylim()[0], 0.9), max(ratios.get_ylim()[1], 1.1))
    values.set(xlabel="", ylabel=fill(finding.count or "", 30))
    values.legend()
    panel.suptitle(fill(f"{finding.claim}: {finding.in_words}", 42), fontsize=11)
