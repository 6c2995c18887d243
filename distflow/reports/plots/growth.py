"""Draws curves against a size or a varied key, a panel for each count, on axes that suit them."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, Self, TypeAlias

import attrs
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from distflow.reports.curves import x_text, x_title
from distflow.reports.plots import style
from distflow.studies.fits import Fit
from distflow.studies.view import SEEDS, USUAL, Points, View, as_number
from distflow.support.files import printable

#: Values that span less than this factor are easier to read on a linear scale.
_SPAN_FOR_LOGARITHMS = 16
#: Over a logarithmic x, a linear y would make a count in proportion to x look convex.
_SPAN_OVER_LOGARITHMS = 6
_LETTERS_ACROSS = 36


@attrs.frozen
class Ruler:
    """The horizontal axis."""

    values: list[Any]
    is_numeric: bool
    is_logarithmic: bool

    @classmethod
    def over(cls, values: Sequence[Any], view: View) -> Self:
        distinct = list(dict.fromkeys(values))
        if (
            len(distinct) < 2
            or view.x in SEEDS
            or any(type(x) not in (int, float) for x in distinct)
        ):
            return cls(distinct, False, False)
        low, high = min(distinct), max(distinct)
        is_wide = view.is_by_size or high >= _SPAN_FOR_LOGARITHMS * low
        return cls(sorted(distinct), True, low > 0 and is_wide)

    def place(self, value: Any, aside: float) -> float:
        """Among names, each curve stands a little aside, so that their ranges do not overlap."""
        if self.is_numeric:
            return float(as_number(value))
        return self.values.index(value) + (0.4 if len(self.values) > 1 else 0.9) * aside

    def mark(self, axes: Axes) -> None:
        if not self.is_numeric:
            names = [printable(x_text(value)) for value in self.values]
            slant: dict[str, Any] = {"rotation": 20, "ha": "right", "rotation_mode": "anchor"}
            is_crowded = max(map(len, names), default=0) * len(names) > _LETTERS_ACROSS
            axes.set_xticks(range(len(names)), names, **(slant if is_crowded else {}))
            axes.set_xlim(-0.5, max(len(names), 1) - 0.5)
            return
        style.mark_values(axes, self.values, self.is_logarithmic)


def mark_counts(axes: Axes, counts: Sequence[float], ruler: Ruler) -> None:
    """The vertical axis. A linear one starts at 0, so that a small change looks small."""
    low, high = min(counts), max(counts)
    span = _SPAN_OVER_LOGARITHMS if ruler.is_logarithmic else _SPAN_FOR_LOGARITHMS
    if low > 0 and high >= span * low:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(min(1.08 * low, 0), max(1.08 * high, 0) or 1)
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=high >= 3))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.grid(True)


_PANELS_A_ROW = 5
#: How far a point may lie from a power law of a key, as a share of the points' whole rise.
_WORST_MISS = 0.15
#: A panel reaches at most this factor above its highest count, so that no bound squashes them.
_HEADROOM = 30
_KEY: dict[str, dict[str, Any]] = {
    "least-squares fit": {"linestyle": "-"},
    "power-law fit": {"linestyle": "--"},
    "worst-case bound": {"linestyle": ":"},
    "range over runs": {"marker": "|", "markersize": 10, "linestyle": ""},
}


@attrs.frozen
class Curve:
    """The values of one count, by x, with any bounds on them and the power law that fits them."""

    name: str
    #: Its place among the colours and markers.
    place: int
    points: Points
    bounds: Points = attrs.field(factory=dict)
    fit: Fit | None = None
    #: Whether a line joins its points, provided that x is a number.
    is_joined: bool = True


#: A title, and the curves below it.
Panel: TypeAlias = tuple[str, list[Curve]]


def draw_panels(
    panels: Sequence[Panel], title: str, paths: list[Path], view: View = USUAL
) -> Figure | None:
    """Draw each panel that has a curve, and return the figure. Without any, return None."""
    if not (panels := [(name, curves) for name, curves in panels if curves]):
        return None
    across, down = min(len(panels), _PANELS_A_ROW), math.ceil(len(panels) / _PANELS_A_ROW)
    width = max(7, (3.7 if view.is_usual else 4.4) * across)
    height = down * (4.2 + 0.2 * max(len(curves) for _, curves in panels))
    with style.figure(paths, width, height) as made:
        shown: set[str] = set()
        for place, (name, curves) in enumerate(panels, 1):
            axes = made.add_subplot(down, across, place)
            shown |= _draw_panel(axes, curves, view)
            axes.set(title=printable(name), xlabel=printable(x_title(view.x)))
        if key := [Line2D([], [], c="#555555", label=k, **_KEY[k]) for k in _KEY if k in shown]:
            made.legend(handles=key, loc="outside lower center", ncols=len(key))
        made.suptitle(printable(title))
    return made


def _draw_panel(axes: Axes, curves: Sequence[Curve], view: View) -> set[str]:
    """Returns the entries of the key that it needs."""
    ceiling = _HEADROOM * max(max(ys) for curve in curves for ys in curve.points.values())
    if is_too_high := any(max(ys) > ceiling > 0 for c in curves for ys in c.bounds.values()):
        curves = _with_lower_bounds(axes, curves)
    placed = [curve for curve in curves if list(curve.points) != [None]]
    ruler = Ruler.over([x for curve in placed for x in curve.points], view)
    shown: set[str] = set()
    for curve in curves:
        if curve in placed:
            aside = (placed.index(curve) + 0.5) / len(placed) - 0.5
            shown |= _draw_curve(axes, curve, ruler, aside, view)
        else:
            # Such as α beside γ's values of k.
            colour, level = style.look(curve.place)[0], fmean(curve.points[None])
            axes.axhline(level, color=colour, ls="-.", lw=1.2, label=style.in_legend(curve.name))
    if view.is_usual and ruler.is_numeric:
        style.against_n(axes, "", ruler.values)
    else:
        every = (points for curve in curves for points in (curve.points, curve.bounds))
        ruler.mark(axes)
        counts = [y for points in every for ys in points.values() for y in ys]
        mark_counts(axes, counts, ruler)
    if is_too_high:
        axes.set_ylim(top=min(ceiling, axes.get_ylim()[1]))
    style.legend_below(axes)
    return shown


def _with_lower_bounds(axes: Axes, curves: Sequence[Curve]) -> Sequence[Curve]:
    """Divide them by the greatest power of ten that keeps each at twice its counts, and say so."""
    gaps = [
        max(bounds) / most
        for curve in curves
        for x, bounds in curve.bounds.items()
        if (most := max(curve.points.get(x, [0]))) > 0
    ]
    if (divisor := 10 ** math.floor(math.log10(min(gaps, default=1) / 2))) <= 1:
        return curves
    axes.text(
        0.03, 0.98, f"dotted: bound / {divisor:,}", transform=axes.transAxes, va="top", size=9
    )
    return [
        attrs.evolve(curve, bounds={x: [max(ys) / divisor] for x, ys in curve.bounds.items()})
        for curve in curves
    ]


def _suits(fit: Fit, curve: Curve) -> bool:
    """A key often acts in steps, and a power law drawn through a step would only mislead."""
    logs = np.log([fmean(values) for values in curve.points.values()])
    misses = logs - np.log(fit.factor or 1) - np.log(list(curve.points)) * (fit.exponent or 0)
    return bool(np.abs(misses).max() < _WORST_MISS * np.ptp(logs))


def _draw_curve(axes: Axes, curve: Curve, ruler: Ruler, aside: float, view: View) -> set[str]:
    colour, marker = style.look(curve.place)
    name, fit, shown = curve.name, curve.fit, set()
    places = [ruler.place(x, aside) for x in curve.points]
    means = [fmean(values) for values in curve.points.values()]
    if fit and fit.exponent is not None and fit.factor and (view.is_by_size or _suits(fit, curve)):
        xs, line = np.geomspace(places[0], places[-1]), "-" if view.is_by_size else "--"
        axes.plot(xs, fit.factor * xs**fit.exponent, line, color=colour, linewidth=1.1)
        name += f": exponent {fit.exponent:z.2f}" + (f", bound {fit.bound}" if fit.bound else "")
        shown.add("least-squares fit" if view.is_by_size else "power-law fit")
    if curve.bounds:
        highest = [float(max(values)) for values in curve.bounds.values()]
        if len(highest) == 1:
            # A lone point would look like a measurement.
            (x,) = places
            reach = 0.05 * (x if ruler.is_numeric else 1)
            axes.plot([x - reach, x + reach], highest * 2, ":", color=colour, linewidth=1.6)
        else:
            ends: dict[str, Any] = {"marker": marker, "markersize": 3.5, "markevery": [0, -1]}
            axes.plot(list(curve.bounds), highest, ":", color=colour, linewidth=1.2, **ends)
        shown.add("worst-case bound")
    lows, highs = ([float(pick(ys)) for ys in curve.points.values()] for pick in (min, max))
    axes.vlines(places, lows, highs, color=colour, linewidth=1.2)
    line = "-" if curve.is_joined and ruler.is_numeric else ""
    style.curve(axes, dict(zip(places, means, strict=True)), name, curve.place, line)
    return shown | ({"range over runs"} if lows != highs else set())
