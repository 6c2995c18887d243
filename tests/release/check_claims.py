"""Runs `claims` into the given folder, and compares it with release 665ac0d's and the manual's.

It takes about two minutes.
"""

import sys
from pathlib import Path

from comparing import ABSENT, differences, json_lines, table, text_of, unexplained_differences
from recording import folder_of

import distflow

ROOT = Path(__file__).parents[2]
#: What tells a released run from any other.
RUN = ["family", "n", "network_seed", "seed", "protocol", "mode", "synchronizer", "measure_state"]


def summary(rows, runs):
    """Return each claim's verdict, and the counts of each run."""
    return {
        "verdicts": {row["name"]: row["verdict"] for row in json_lines(rows)},
        "runs": {" ".join(run[key] for key in RUN): run | {"run": None} for run in table(runs)},
    }


def changes_since_the_release(folder):
    released = folder_of("665ac0d")
    old = summary(released / "claims.jsonl.gz", released / "runs.csv.gz")
    new = summary(folder / "claims.jsonl", folder / "runs.csv")
    for place, (was, now) in unexplained_differences("665ac0d the paper", old, new).items():
        yield f"{place}: was {was}, is {now}"


def rows_in(page):
    """By claim, each row of the page's table of verdicts, by column."""
    for block in text_of(page).split("\n\n"):
        if block.startswith("| claim |") and "| verdict |" in block:
            header, _, *rows = (line[2:-2].split(" | ") for line in block.splitlines())
            return {row[0]: dict(zip(header, row, strict=True)) for row in rows}
    sys.exit(f"{page} has no table of verdicts")


def errors_in_the_manual(folder):
    """docs/paper.md has the whole table, and the README some of its rows and columns."""
    made = rows_in(folder / "claims.md")
    whole, short = rows_in(ROOT / "docs/paper.md"), rows_in(ROOT / "README.md")
    for name, rows in {"docs/paper.md": whole, "README.md": short}.items():
        for place, (shown, measured) in differences(rows, made).items():
            yield f"{name}{place}: shows {shown}, but the command gives {measured}"
    for place, (_, shown) in differences(made, whole).items():
        if shown is ABSENT:
            yield f"docs/paper.md lacks {place}"


def main(folder):
    distflow.claims(out=folder)
    problems = [*changes_since_the_release(folder), *errors_in_the_manual(folder)]
    return "\n".join(problems) or 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
