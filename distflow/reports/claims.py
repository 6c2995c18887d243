"""The verdicts on claims: on the terminal, as JSON, as tables for a paper, and as replays."""

import os
import re
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import attrs
from rich.console import Console
from rich.text import Text

from distflow.reports.latex import latex_table
from distflow.reports.progress import is_a_command
from distflow.reports.sweep import write_table
from distflow.reports.text import counted, markdown_table, table
from distflow.running.settings import RUN_OPTIONS
from distflow.running.spec import as_flags, relative_to
from distflow.running.verdict import FAILS, UNDECIDED
from distflow.studies.claims.findings import Finding
from distflow.studies.claims.runs import LIMIT
from distflow.studies.claims.tables import LIMITS, PAPER, Claim
from distflow.studies.claims.verdicts import Claims
from distflow.support.files import free_name, make_folder, printable, warning_if_unwritten, writing
from distflow.support.json_lines import dumps

CLAIMS_FORMAT = 1
#: Each column's share of a line in LaTeX.
_COLUMNS = {"claim": 20, "section": 11, "covered": 19, "engine": 13, "measured": 22, "verdict": 14}
_STYLES = {FAILS: "bold red", UNDECIDED: "bold yellow"}
_OF_THE_PAPER = (
    "The protocol goldberg is the paper's Figure 1 with distflow's repairs. Reading the paper's "
    "synchronizer as Awerbuch's γ is our choice, and Shiloach-Vishkin is our implementation."
)
_OF_ORDERS = (
    "A slope is that of the count divided by the bound, on log-log axes, extrapolated past terms "
    "in 1/n. A factor of log n would add about 1/ln n to it, and a claim fails above half of that. "
    "It cannot hold while that ratio keeps rising by as much at each doubling of n."
)
_OF_SAMPLES = (
    "A range in brackets is a confidence interval. That of a mean assumes that runs which are too "
    "rare to be in the sample cost about as much as those that are."
)


def announcer(claims: Sequence[Claim]) -> Callable[[Finding], None]:
    """Return a function that shows a verdict on standard error, if a command gives several."""
    places = count(1)

    def announce(finding: Finding) -> None:
        if is_a_command.get() and len(claims) > 1:
            verdict = f"{finding.claim}: {finding.in_words} ({finding.measured})"
            print(f"[{next(places)}/{len(claims)}] {printable(verdict)}", file=sys.stderr)

    return announce


def add_replays(
    found: Claims,
    claims: Sequence[Claim],
    options: Mapping[str, Any],
    folder: str | os.PathLike[str] | None,
) -> None:
    """Give each row that does not hold a command that shows it, and save any failing case."""
    flags = {
        getattr(RUN_OPTIONS.get(key), "flag", None) or key: getattr(value, "__name__", value)
        for key, value in options.items()
        if value is not False or key in RUN_OPTIONS
    }
    for place, (finding, claim) in enumerate(zip(found, claims, strict=True)):
        verdict, command = finding.judgement, None
        if verdict.fails and verdict.spec and folder is not None:
            name = re.sub(r"\W+", "-", claim.name)[:60]
            with warning_if_unwritten():
                path = free_name(make_folder(Path(folder)) / f"failure-{name}.toml")
                command = _saved(finding, claim, path)
        if not verdict.holds:
            words = ["distflow", "claims", claim.file, "--only", claim.name, *as_flags(flags)]
            verdict = attrs.evolve(verdict, saved=command or shlex.join(words))
            found[place] = attrs.evolve(finding, judgement=verdict)


def _saved(finding: Finding, claim: Claim, path: Path) -> str | None:
    verdict = finding.judgement
    if verdict.kind != LIMIT or verdict.spec is None:
        return verdict.saved_to(path).saved
    # The run itself passes, so its scenario must state the limit too.
    kept = ("text", "count", *LIMITS)
    stated, flags = {key: str(claim.table[key]) for key in kept if key in claim.table}, []
    if rival := claim.rival:
        stated["against"] = rival.name
        if rival.path:
            stated["against"] = f"{relative_to(path, rival.path)}:{rival.name_in_file}"
            flags = ["--allow-code"]
    title = f"A failure: {finding.claim}"
    return verdict.spec.write(path, title, verdict.reason, "claims", *flags, claim=[stated])


def _rows(claims: Claims) -> list[list[str]]:
    """The header first. A column that no claim fills is left out."""
    header = [
        name for name in _COLUMNS if name != "section" or any(each.section for each in claims)
    ]
    fields = [name if name != "verdict" else "in_words" for name in header]
    return [header, *([getattr(finding, name) for name in fields] for finding in claims)]


def json_lines(claims: Claims) -> str:
    lines = []
    for finding in claims:
        record = attrs.asdict(finding, recurse=False)
        verdict = record.pop("judgement")
        record |= {"limits": [*map(attrs.asdict, finding.limits)], "reason": None, "replay": None}
        if not verdict.holds:
            record |= {"reason": verdict.reason, "replay": verdict.replay}
        lines.append(dumps({"format": CLAIMS_FORMAT, "protocol": claims.protocol, **record}) + "\n")
    return "".join(lines)


def print_claims(claims: Claims, out: Console) -> None:
    outcomes = [finding.judgement.outcome for finding in claims]
    others = [f"{outcomes.count(FAILS)} failed", f"{outcomes.count(UNDECIDED)} undecided"]
    summary = "none fails or is undecided" if claims.ok else ", ".join(others)
    heading = f"{counted(len(claims), 'claim')}, tested on {claims.protocol}: {summary}."
    out.print(printable(heading), style=_STYLES.get(claims.verdict.outcome, "bold green"))
    for verdict in (finding.judgement for finding in claims if not finding.judgement.holds):
        out.print(
            "", "\n".join(map(printable, repr(verdict).split("\n"))), sep="\n", soft_wrap=True
        )
    header, *rows = _rows(claims)
    styled: list[list[str | Text]] = [
        [*cells, Text(printable(last), _STYLES.get(outcome, ""))]
        for outcome, (*cells, last) in zip(outcomes, rows, strict=True)
    ]
    out.print("", table([header, *styled], len(header)), sep="\n")
    if method := _method(claims):
        out.print(f"\n{method}")


def _method(claims: Claims) -> str:
    """Explain what these rows concern, and the kinds of figure that they give."""
    is_of_the_paper = any(finding.file == PAPER for finding in claims)
    has_slopes = any(finding.limiting_slope is not None for finding in claims)
    has_samples = any(each.interval for finding in claims for each in finding.limits)
    return " ".join(
        [_OF_THE_PAPER] * is_of_the_paper + [_OF_ORDERS] * has_slopes + [_OF_SAMPLES] * has_samples
    )


def write_claims(claims: Claims, folder: Path) -> None:
    from distflow.reports.plots.claims import draw_claims

    rows = _rows(claims)
    # The gaps between the columns come out of their shares, so that the table fits the line.
    column = r"p{{\dimexpr{:.3f}\linewidth-2\tabcolsep}}"
    total = sum(_COLUMNS[name] for name in rows[0])
    widths = "".join(column.format(_COLUMNS[name] / total - 0.001) for name in rows[0])
    latex = latex_table(rows, widths, f"Verdicts. {_method(claims)}".rstrip(". "))
    for name, text in {
        "claims.md": f"{markdown_table(rows, len(rows[0]))}\n{_method(claims)}\n",
        "claims.tex": f"{{\\par\\footnotesize\n{latex}\\par}}\n",
        "claims.jsonl": json_lines(claims),
    }.items():
        with writing(folder / name) as stream:
            stream.write(text)
    write_table(folder / "runs.csv", claims.runs)
    draw_claims(claims, folder)
