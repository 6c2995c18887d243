"""Runs `claims` into the given folder, and compares it with release 665ac0d's. About a minute."""

import json
import sys
from pathlib import Path

from commands import DATA
from comparing import differences, json_lines, table, text_of
from program import described

import distflow

#: Wrong results that were corrected since, each with its reason, as
#: {place: (the released value, the right one)}.
CORRECTED = {}


def by_name(findings):
    return {finding["name"]: finding for finding in findings}


def main(folder):
    found = distflow.claims(out=folder)
    answer = json.loads(text_of(DATA / "claims-object.json.gz"))
    findings = by_name(answer.pop("[]"))
    old = {
        "answer": {"ok": answer["ok"], "protocol": answer["protocol"], "has a sweep": True},
        "findings": findings,
        "json": by_name(json_lines(DATA / "claims.jsonl.gz")),
        "runs": table(DATA / "runs.csv.gz"),
    }
    has_a_sweep = isinstance(found.runs, distflow.Sweep)
    new = {
        "answer": {"ok": found.ok, "protocol": found.protocol, "has a sweep": has_a_sweep},
        "findings": {each.name: described(each, findings.get(each.name)) for each in found},
        "json": by_name(json_lines(folder / "claims.jsonl")),
        "runs": table(folder / "runs.csv")[: len(old["runs"])],
    }
    changes = differences(old, new, free=["version"])
    changes = {
        place: change
        for place, change in changes.items()
        if change != CORRECTED.get(place) and not _is_rounding(*change)
    }
    for place, (released, now) in changes.items():
        print(f"{place}: was {released}, is {now}")
    return bool(changes)


def _is_rounding(*values):
    """The last digits of a slope or a bound depend on the machine's logarithm."""
    try:
        released, now = map(float, values)
    except (TypeError, ValueError):
        return False
    return not released.is_integer() and abs(released - now) < 1e-12 * abs(released)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
