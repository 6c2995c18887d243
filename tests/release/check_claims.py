"""Runs `claims` into the given folder, and compares it with release 665ac0d's and the manual's.

It takes about two minutes.
"""

import json
import sys
from pathlib import Path

from commands import DATA
from comparing import ABSENT, correct_bounds, differences, json_lines, table, text_of
from program import described

import distflow

ROOT = Path(__file__).parents[2]
#: The keys of a row whose values were changed on purpose since.
CORRECTED = {
    # It counted the rival's runs too, and few of the message-passing class. It now has its own.
    "flow": ["family"],
    # The order is the same, with a term in n² that scenarios/paper.toml explains.
    "gamma-time": ["bound", "bounds", "bound_slope"],
}
#: The table's words, which give today's slope; the version; and a run's place among the others.
FREE = ["measured", "version", "run"]
#: What tells a released run from any other.
RUN = ["family", "n", "network_seed", "seed", "protocol", "mode", "synchronizer", "measure_state"]


def by_name(findings):
    return {finding["name"]: finding for finding in findings}


def by_settings(runs):
    return {" ".join(run[key] for key in RUN): run for run in runs}


def changes_since_the_release(found, folder):
    answer = json.loads(text_of(DATA / "claims-object.json.gz"))
    findings = by_name(answer.pop("[]"))
    old = {
        "answer": {"ok": answer["ok"], "protocol": answer["protocol"], "has a sweep": True},
        "findings": findings,
        "json": by_name(json_lines(DATA / "claims.jsonl.gz")),
        "runs": by_settings(table(DATA / "runs.csv.gz")),
    }
    for run in old["runs"].values():
        correct_bounds(run)
    has_a_sweep = isinstance(found.runs, distflow.Sweep)
    new = {
        "answer": {"ok": found.ok, "protocol": found.protocol, "has a sweep": has_a_sweep},
        "findings": {each.name: described(each, findings.get(each.name, {})) for each in found},
        "json": by_name(json_lines(folder / "claims.jsonl")),
        "runs": by_settings(table(folder / "runs.csv")),
    }
    for place, (released, now) in differences(old, new, FREE).items():
        # A claim's text may gain the number that the paper gives it.
        is_numbered = place.endswith("/claim") and now.lower().endswith(released.lower())
        name, _, key = place.split("/", 2)[2].partition("/")
        is_corrected = key.partition("/")[0] in CORRECTED.get(name, ())
        if not (is_numbered or is_corrected or _are_one_number(released, now)):
            yield f"{place}: was {released}, is {now}"


def _are_one_number(*values):
    """The last digits of a slope or a bound depend on the machine's logarithm."""
    try:
        released, now = map(float, values)
    except (TypeError, ValueError):
        return False
    return abs(released - now) <= (0 if released.is_integer() else 1e-12 * abs(released))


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
    found = distflow.claims(out=folder)
    problems = [*changes_since_the_release(found, folder), *errors_in_the_manual(folder)]
    return "\n".join(problems) or 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
