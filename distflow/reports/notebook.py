"""The views behind `Displayed`, `Result.draw` and `Sweep.plot`.

A console turns what a report prints into HTML, so each report is written only once.
"""

from collections.abc import Callable, Iterable
from functools import partial
from html import escape
from io import StringIO
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.style import Style
from rich.table import Column, Table
from rich.text import Text

from distflow.checker.verification import Verification
from distflow.reports.claims import print_claims
from distflow.reports.comparison import print_comparison
from distflow.reports.searches import equivalence_lines, exploration_lines, lines_of
from distflow.reports.summary import print_summary
from distflow.reports.sweep import print_sweep, shown_ratios
from distflow.reports.worst import worst_lines
from distflow.running.result import Result
from distflow.running.runner import prepare
from distflow.running.verdict import Judged
from distflow.studies.claims.verdicts import Claims
from distflow.studies.compare import Comparison
from distflow.studies.equivalence import Equivalence
from distflow.studies.explore import Exploration
from distflow.studies.sweeps.driver import Sweep
from distflow.studies.worst.search import WorstCase
from distflow.support.errors import InputError, unknown
from distflow.support.files import printable
from distflow.support.limits import MOST_DRAWN_VERTICES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def as_html(record: object) -> str:
    out = HtmlConsole()
    _print(record, out)
    return out.html


def as_text(record: object) -> str:
    text = StringIO()
    plain: dict[str, Any] = {"markup": False, "emoji": False, "color_system": None}
    _print(record, Console(file=text, width=120, force_jupyter=False, **plain))
    return text.getvalue().rstrip()


def _print(record: object, out: Console) -> None:
    next(report for kind, report in _REPORTS.items() if isinstance(record, kind))(record, out)


def draw_result(result: Result) -> "Figure":
    from distflow.reports.plots.network import draw_network, final_scene

    if not result.complete:
        raise InputError("the run is incomplete, so there is no flow to draw")
    if not result.has_sound_flow:
        raise InputError("the run has no verified flow to draw; distflow.replay shows any run")
    if result.network.vertices > MOST_DRAWN_VERTICES:
        raise InputError(f"draw takes up to {MOST_DRAWN_VERTICES:,} vertices")
    job = prepare(result.spec)
    return draw_network(None, job, final_scene(job, result))


def plot_sweep(sweep: Sweep, kind: str, family: str | None) -> "Figure":
    from distflow.reports.plots.sweep import GROUP_FIGURES, draw_group, draw_ratios, groups_in

    if kind not in (kinds := (*GROUP_FIGURES, "ratios")):
        raise unknown("kind of plot", kind, kinds)
    if not (groups := groups_in(sweep, sweep.view)):
        raise InputError("too few runs of the sweep passed, so there is nothing to plot")
    if family is not None and kind == "ratios":
        raise InputError("ratios are taken over all networks, so family does not apply")
    if family is not None and family not in groups:
        raise unknown("family", family, list(groups))
    if kind == "ratios":
        made = draw_ratios(shown_ratios(sweep), None)
    else:
        made = draw_group(kind, family or next(iter(groups)), sweep, None)
    if made is None:
        needs = {"ratios": "two protocols", "bounds": "several sizes and a known bound"}
        raise InputError(f"a plot of {kind} needs a sweep with {needs.get(kind, 'counts to show')}")
    if failed := len(sweep.failures):
        warning = f"INCOMPLETE: {failed} of {len(sweep)} runs did not pass, and are left out"
        made.suptitle(f"{made.get_suptitle()}\n{warning}".strip(), parse_math=False)
    return made


def _print_lines(report: Callable[[Any], Iterable[str]], found: Judged, out: Console) -> None:
    """Print a search's report, whose first line is the verdict, in the verdict's colour."""
    colour = "red" if found.verdict.fails else "green" if found.ok else "yellow"
    first, *rest = map(printable, report(found))
    out.print(first, style=f"bold {colour}")
    if rest:
        # A search that fell short is marked on every line.
        out.print("\n".join(rest), style=colour if colour == "yellow" else None)


# Translucent, so that the theme's own text stays readable on light and dark pages.
_TINTS = {"red": "#e5393540", "yellow": "#f9a82550", "green": "#43a04730"}
# Jupyter would take the text between two dollar signs in a name for mathematics.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


class HtmlConsole(Console):
    def __init__(self) -> None:
        super().__init__(force_jupyter=False)
        self._blocks: list[str] = []

    def print(self, *objects: Any, style: str | Style | None = None, **layout: Any) -> None:
        for each in objects:
            if isinstance(each, Table):
                self._blocks.append(_table(each))
            elif str(each):
                self._blocks.append(_element("div", each, style, "margin:0.3em 0"))

    @property
    def html(self) -> str:
        return f'<div class="{_NO_MATHS}">{"".join(self._blocks)}</div>'


def _table(table: Table) -> str:
    def row(tag: str, cells: Iterable[object]) -> str:
        pairs = zip(cells, table.columns, strict=True)
        return f"<tr>{''.join(_cell(tag, cell, column) for cell, column in pairs)}</tr>"

    head = row("th", (column.header for column in table.columns)) if table.show_header else ""
    rows = zip(*(column.cells for column in table.columns), strict=True)
    body = "".join(row("td", cells) for cells in rows)
    return (
        '<table style="margin:0.6em 0;table-layout:auto">'
        f"<thead>{head}</thead><tbody>{body}</tbody></table>"
    )


def _cell(tag: str, content: object, column: Column) -> str:
    return _element(tag, content, column.style, f"text-align:{column.justify}")


def _element(tag: str, content: object, style: str | Style | None, css: str) -> str:
    """All text passes through here, and is escaped."""
    style = (content.style if isinstance(content, Text) else style) or ""
    look = Style.parse(style) if isinstance(style, str) else style
    rules = [css, "white-space:pre-wrap", *["font-weight:bold"] * bool(look.bold)]
    if look.color and look.color.name in _TINTS:
        rules.append(f"background:{_TINTS[look.color.name]}")
    return f'<{tag} style="{";".join(rules)}">{escape(str(content))}</{tag}>'


_REPORTS: dict[type, Callable[[Any, Console], None]] = {
    Result: print_summary,
    Comparison: print_comparison,
    Sweep: print_sweep,
    Claims: print_claims,
    Exploration: partial(_print_lines, exploration_lines),
    Verification: partial(_print_lines, lines_of),
    Equivalence: partial(_print_lines, equivalence_lines),
    WorstCase: partial(_print_lines, worst_lines),
}
