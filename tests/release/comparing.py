"""What it means for a later version to keep what a release printed or stored."""

import csv
import gzip
import json
import re
from pathlib import Path

from distflow.maxflow.protocols.goldberg_bounds import worst_case

#: Sentences for people, which may be reworded but must not vanish.
PROSE = ("notes", "message", "description", "problem", "still_active", "warnings")
ABSENT = "(absent)"


def differences(old, new, free=(), place=""):
    """By place, each old value that is not kept. New keys, checks and protocols are welcome."""
    found = {}
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            now = new.get(key, ABSENT)
            if now is not ABSENT and (key in free or (key in PROSE and (now or not value))):
                continue
            if key in ("checks", "json") and isinstance(now, list) and _are_named(value):
                names = {each["name"] for each in value}
                now = [each for each in now if each["name"] in names]
            found |= differences(value, now, free, f"{place}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            found |= differences(*pair, free, f"{place}/{index}")
    elif new != old or type(new) is not type(old):
        found[place] = old, new
    return found


def _are_named(items):
    return isinstance(items, list) and all("name" in each for each in items)


def correct_bounds(row):
    """A released sweep's bounds also paid for synchronizing the last round, which no run does."""
    if row["time_bound"] and row["synchronizer"]:
        rounds, _ = worst_case(*(int(row[size]) for size in ("n", "links", "height")))
        signals = int(row["sync_messages"]) // (int(row["rounds"]) - 1)
        row["time_bound"] = str(int(row["time_bound"]) // rounds * (rounds - 1))
        row["messages_bound"] = str(int(row["messages_bound"]) - signals)


def without_paths(text):
    """An error quotes a line of code, with a path that depends on the machine."""
    return re.sub(r"\n  .*, line \d+: .*", "", text)


def exact(text):
    return json.loads(text, parse_float=str)


def text_of(path):
    content = Path(path).read_bytes()
    return (gzip.decompress(content) if str(path).endswith(".gz") else content).decode()


def json_lines(path):
    return [*map(exact, text_of(path).splitlines())]


def table(path):
    return list(csv.DictReader(text_of(path).splitlines()))
