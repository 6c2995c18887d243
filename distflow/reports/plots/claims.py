"""The claims' figures: the paper's headline, and each claim's counts beside its formulas."""

import math
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill

from matplotlib.figure import SubFigure

from distflow.reports.plots import style
from distflow.reports.plots.growth import Curve, draw_panels
from distflow.studies.claims.findings import Finding, ValueAndLimit
from distflow.studies.claims.tables import PAPER

_TIMINGS = {"sync": "sync", "alpha": "α", "beta": "β", "gamma": "γ"}
_COLUMNS, _MOST_TICKS = 4, 6
#: Values that span a greater factor get a logarithmic axis.
_LOGARITHMIC_SPAN = 20


def draw_claims(findings: Sequence[Finding], folder: Path) -> None:
    _draw_headline({f.name: f for f in findings if f.file == PAPER and f.counts}, folder)
    if measured := [finding for finding in findings if finding.counts or finding.limits]:
        _draw_each(measured, folder)


def _draw_headline(findings: dict[str, Finding], folder: Path) -> None:
    """Draw the paper's bounds on time, messages and memory, as far as they were measured."""
    time, messages, memory = [], [], []
    for place, (timing, label) in enumerate(_TIMINGS.items()):
        if found := findings.get(f"{timing}-time"):
            # The same divisor for all, so that the curves' heights compare too.
            counts = zip(found.sizes, found.counts, strict=True)
            time.append(Curve(label, place, {n: [c / (n**2 * math.log2(n))] for n, c in counts}))
        if found := findings.get(f"{timing}-messages"):
            triples = zip(found.sizes, found.counts, found.bounds, strict=True)
            messages.append(Curve(label, place, {n: [c / bound] for n, c, bound in triples}))
    if found := findings.get("rival-memory"):
        rivals = {"Goldberg": found.counts, "Shiloach-Vishkin": found.bounds}
        for place, (label, words) in enumerate(rivals.items(), len(_TIMINGS)):
            points = {n: [each] for n, each in zip(found.sizes, words, strict=True)}
            memory.append(Curve(label, place, points))
    panels = [
        ("Time / (n² log n), on kite", time),
        ("Messages / n³, on kite", messages),
        ("Words in the largest vertex, on trickle", memory),
    ]
    title = "A flat curve is a tight bound, and a rising one breaks it"
    draw_panels(panels, title, style.in_all_formats(folder, "claims"))


def _draw_each(findings: Sequence[Finding], folder: Path) -> None:
    rows, columns = math.ceil(len(findings) / _COLUMNS), min(len(findings), _COLUMNS)
    paths = style.in_all_formats(folder, "each-claim")
    with style.figure(paths, 4 * columns, 5.5 * rows) as made:
        panels = made.subfigures(rows, columns, squeeze=False).flat
        for panel, finding in zip(panels, findings, strict=False):
            _draw_one(panel, finding)


def _draw_one(panel: SubFigure, finding: Finding) -> None:
    """Draw a claim's values beside its formulas, and below that their ratios."""
    curves: dict[str, list[ValueAndLimit]] = {}
    if finding.counts:
        # An order has no constant factor, so it gets the one that meets the first count.
        factor = finding.counts[0] / finding.bounds[0] or 1
        curves[f"{finding.bound}, times {factor:.3g}"] = [
            ValueAndLimit("", True, count, factor * bound, x=x)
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
