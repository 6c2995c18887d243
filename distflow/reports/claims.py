"""The verdicts on the paper's claims: on the terminal, as JSON, and as tables for a paper."""

from pathlib import Path

import attrs
from rich.console import Console
from rich.text import Text

from distflow.reports.sweep import write_table
from distflow.reports.text import latex_table, markdown_table, table
from distflow.studies.claims.driver import Claims
from distflow.studies.claims.verdicts import FAILS, TOLERANCE, Finding
from distflow.support.files import printable, writing
from distflow.support.json_lines import dumps

CLAIMS_FORMAT = 1
_HEADER = ("claim", "section", "family", "measured", "verdict")
_LATEX_COLUMNS = r"p{0.2\linewidth}lp{0.13\linewidth}p{0.25\linewidth}p{0.13\linewidth}"
_METHOD = (
    "A slope is taken between the two largest sizes on log-log axes. A bound is tight, up to a "
    f"constant factor, if the count's slope is within {TOLERANCE} of its own, and fails above "
    "that. Under a synchronizer every delay is 1, the worst case, and the set-up is counted"
)
_MOST_FAILURES = 5


def _cells(finding: Finding) -> list[str]:
    family = finding.family + (f", n up to {finding.sizes[-1]:,}" if finding.sizes else "")
    return [finding.claim, finding.section, family, finding.measured, finding.verdict]


def json_lines(claims: Claims) -> str:
    common = {"format": CLAIMS_FORMAT, "protocol": claims.protocol}
    return "".join(dumps(common | attrs.asdict(finding)) + "\n" for finding in claims)


def print_claims(claims: Claims, out: Console) -> None:
    made = table(*_HEADER, text_columns=len(_HEADER))
    for finding in claims:
        *cells, verdict = _cells(finding)
        foreseen = "yellow" if verdict == FAILS else ""
        made.add_row(*cells, Text(verdict, "bold red" if finding.is_broken else foreseen))
    out.print(
        printable(f"The claims of Goldberg's paper, tested on {claims.protocol}"), style="bold"
    )
    out.print("", made, "", f"{_METHOD}.", sep="\n")
    for row in claims.runs.failures[:_MOST_FAILURES]:
        line = f"{row['network']}, n = {row['wanted_n']}: {row['status']}: {row['problem']}"
        out.print("\n".join(map(printable, line.split("\n"))), style="red", soft_wrap=True)
    if any(finding.verdict == FAILS and not finding.promised for finding in claims):
        out.print("The paper names no synchronizer. α and β are each known to miss one bound.")
    if claims.ok:
        out.print("No claim fails unless theory says that it must.", style="bold green")
    else:
        broken = "; ".join(finding.claim for finding in claims if finding.is_broken)
        out.print(f"FAILED: {broken}.", style="bold red")


def write_claims(claims: Claims, folder: Path) -> None:
    from distflow.reports.plots.claims import draw_claims

    rows = [list(_HEADER), *map(_cells, claims)]
    for name, text in {
        "claims.md": f"{markdown_table(rows, len(_HEADER))}\n{_METHOD}.\n",
        "claims.tex": latex_table(rows, _LATEX_COLUMNS, _METHOD),
        "claims.jsonl": json_lines(claims),
    }.items():
        with writing(folder / name) as stream:
            stream.write(text)
    write_table(folder / "runs.csv", claims.runs)
    draw_claims(claims, folder)
