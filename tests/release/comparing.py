"""What it means for a later version to keep what a release printed or stored.

Only documented behaviour is kept. Sentences may be reworded, a search may take another way to the
same verdict, and new keys, checks and protocols are welcome.
"""

import csv
import gzip
import json
from collections import Counter
from fnmatch import fnmatchcase
from pathlib import Path

from corrections import CORRECTED

#: Text for people, which may be reworded but must not vanish.
SENTENCES = {"cause", "claim", "covered", "description", "error", "message", "note", "notes"}
SENTENCES |= {"problem", "reason", "remarks", "replay", "still_active", "warnings"}
#: How much work a search did, and which of the two searches decided first.
EFFORT = {"states", "transitions", "vertex_states", "reduced", "why_not_reduced"}
#: Their last digits depend on the machine's logarithm.
ESTIMATES = {"bounds", "bound_slope", "limiting_slope", "slope", "uncertainty"}
ABSENT = "(absent)"


def unexplained_differences(place, old, new):
    """Return each released fact that has changed, unless `corrections.py` gives the reason."""
    patterns = [pattern for listed in CORRECTED.values() for pattern in listed]
    return {
        where: values
        for where, values in differences(facts(old), facts(new), place).items()
        if not any(fnmatchcase(where, pattern) for pattern in patterns)
        # The reduced search may now be the one that decides.
        and not (where.endswith("/fewest_steps") and values[1] is ABSENT)
    }


def differences(old, new, place=""):
    """Return, by place, each old value that is not kept, with the new one."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(key, value, new.get(key, ABSENT)) for key, value in old.items()]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = zip(range(len(old)), old, new, strict=True)
    else:
        return {} if new == old and type(new) is type(old) else {place: (old, new)}
    found = {}
    for key, *values in pairs:
        found |= differences(*values, f"{place}/{key}")
    return found


def facts(value):
    """Reduce recorded data to what the manual promises. Named records are keyed by their names."""
    if isinstance(value, list):
        if value and all(isinstance(each, dict) and each.get("name") for each in value):
            return facts(_by_name(value))
        return [*map(facts, value)]
    if not isinstance(value, dict):
        return value
    if "outcomes" in value:
        value = _of_a_search(value)
    kept = {}
    for key, each in value.items():
        is_sentence = key in SENTENCES or (key == "measured" and "verdict" in value)
        if is_sentence and _is_text(each):
            kept |= {key: "(text)"} if each else {}
        elif key in ESTIMATES and each:
            kept[key] = [*map(_rounded, each)] if isinstance(each, list) else _rounded(each)
        elif key == "words" and value.get("synchronizer") and value.get("engine") == "direct":
            # Under a name of their own, so that a correction covers no other run's words.
            kept["words under a synchronizer"] = each
        elif key != "version" and (each != [] or key != "checks"):
            kept[key] = facts(each)
    return kept


def _is_text(value):
    parts = value if isinstance(value, list) else [value or ""]
    return all(isinstance(each, str) for each in parts)


def _by_name(records):
    seen, named = Counter(), {}
    for record in records:
        name = record["name"]
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name} ({seen[name]})"] = record
    return named


def _of_a_search(search):
    """Only a complete search has met every outcome, and only a full one finds a shortest run."""
    unpromised = EFFORT if search.get("complete") else EFFORT | {"outcomes", "answers"}
    kept = {key: each for key, each in search.items() if key not in unpromised}
    if kept.get("answers"):
        kept["answers"] = sorted(kept["answers"], key=json.dumps)
    if failure := kept.get("failure"):
        kept["failure"] = failure | {"cycle": bool(failure.get("cycle"))}
        if steps := kept["failure"].pop("steps", None):
            kept["failure"] |= {"steps": "(text)"}
            kept["failure"] |= {} if search.get("reduced") else {"fewest_steps": len(steps)}
    return kept


def _rounded(number):
    return f"{float(number):z.6f}"


def exact(text):
    return json.loads(text, parse_float=str)


def text_of(path):
    content = Path(path).read_bytes()
    return (gzip.decompress(content) if str(path).endswith(".gz") else content).decode()


def json_lines(path):
    return [*map(exact, text_of(path).splitlines())]


def trace_in_format_1(path):
    """Return a trace's records without the types of event that format 2 has added."""
    added = {"set-timer", "send-self", "unsent", "draw", "choose"}
    header, *records = (each for each in json_lines(path) if each["type"] not in added)
    timers = (x | {"type": "timer"} if x["type"] == "deliver-self" else x for x in records)
    return [header | {"format": 1}, *timers]


def table(path):
    return list(csv.DictReader(text_of(path).splitlines()))
