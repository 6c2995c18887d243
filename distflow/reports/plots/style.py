"""One look for all figures. Colour is never the only cue, so they survive grey print."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, NullLocator

from distflow.support.files import replacing

FORMATS = ("png", "svg", "pdf")
# Okabe and Ito's palette, which the colour-blind can tell apart.
COLOURS = ("#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<")
HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "++", "oo", "--")

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e2e2e2",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "hatch.linewidth": 0.5,
    # Names come from files, and a dollar sign in one is not mathematics.
    "text.parse_math": False,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.hashsalt": "distflow",
}
#: Matplotlib refuses a much larger image.
_MOST_INCHES = 100
_MOST_TICKS = 8
_NO_DATE: dict[str, dict[str, Any]] = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


def look(place: int) -> tuple[str, str]:
    return COLOURS[place % len(COLOURS)], MARKERS[place % len(MARKERS)]


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain `Figure` only once pyplot has been used."""
        image = BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


@contextmanager
def figure(paths: list[Path], width: float, height: float) -> Iterator[Figure]:
    """A figure that is saved to each path when the block ends."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        made = _Figure(figsize=(width, min(height, _MOST_INCHES)), layout="constrained")
        yield made
        if not paths:
            # Ticks are made at the first drawing, and must get the style too.
            made.draw_without_rendering()
        for path in paths:
            with replacing(path) as scratch:
                suffix = path.suffix.lower()
                made.savefig(scratch, format=suffix[1:], dpi=150, metadata=_NO_DATE.get(suffix))


def in_all_formats(folder: Path | None, stem: str) -> list[Path]:
    return [folder / f"{stem}.{extension}" for extension in FORMATS] if folder else []


def power_of_ten(value: float, _: object = None) -> str:
    exponent = f"{value:e}".split("e")[1]
    return "10" + str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def in_legend(label: str) -> str:
    """Matplotlib leaves out a label that starts with an underscore."""
    return f" {label}" if label.startswith("_") else label


def legend_below(axes: Axes) -> None:
    # Slanted names reach further down than numbers do.
    is_slanted = any(label.get_rotation() for label in axes.get_xticklabels())
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.38 if is_slanted else -0.16))


def curve(
    axes: Axes, points: Mapping[float, float], label: str, place: int, line: str = "-"
) -> None:
    """Draw points in the look of the curve with this place, joined unless `line` is empty."""
    colour, marker = look(place)
    # Hollow and of different sizes, because curves often coincide.
    marks: dict[str, Any] = {"fillstyle": "none", "markersize": 4.5 + 1.3 * (place % 4), "lw": 1.2}
    axes.plot(
        [*points], [*points.values()], marker + line, c=colour, label=in_legend(label), **marks
    )


def mark_values(axes: Axes, values: Sequence[float], is_logarithmic: bool) -> None:
    """Put ticks on the x axis at these sorted values, but for any that would crowd another."""
    axes.set_xscale("log" if is_logarithmic else "linear")
    measure = math.log if is_logarithmic else float
    least_gap, ticks = (measure(values[-1]) - measure(values[0])) / _MOST_TICKS, [values[0]]
    for value in values[1:]:
        if measure(value) - measure(ticks[-1]) >= least_gap:
            ticks.append(value)
    axes.set_xticks(ticks, [f"{value:,.10g}" for value in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def against_n(axes: Axes, title: str, sizes: Sequence[float]) -> None:
    axes.set(yscale="log", xlabel="vertices, n", title=title)
    mark_values(axes, sizes, is_logarithmic=True)
    low, high = axes.get_ylim()
    axes.set_ylim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
    axes.yaxis.set_major_formatter(FuncFormatter(power_of_ten))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(True)
