"""The claims' figures: the paper's headline, and a small panel for every claim about growth."""

import math
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill

from distflow.reports.plots import style
from distflow.running.verdict import FAILS
from distflow.studies.claims.findings import Finding
from distflow.studies.claims.tables import PAPER

_TIMINGS = {"sync": "sync", "alpha": "α", "beta": "β", "gamma": "γ"}
_COLUMNS = 4


def draw_claims(findings: Sequence[Finding], folder: Path) -> None:
    measured = [finding for finding in findings if finding.counts]
    if of_the_paper := {each.name: each for each in measured if each.file == PAPER}:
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
    with style.figure(
        style.in_all_formats(folder, "each-claim"), 3.2 * columns, 3.1 * rows
    ) as made:
        for place, finding in enumerate(findings, 1):
            axes = made.add_subplot(rows, columns, place)
            style.curve(axes, _shares(finding), "", int(finding.verdict == FAILS))
            title = (
                f"{fill(finding.claim, 30, break_on_hyphens=False)}:\n{fill(finding.in_words, 30)}"
            )
            style.against_n(axes, title, list(finding.sizes))
            axes.set_ylabel("count / bound")
