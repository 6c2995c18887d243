"""Small files in the forms that people bring, each with its value and any warning."""

import json
from pathlib import Path

import pytest
from helpers import record
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow

ENTRIES = json.loads((Path(__file__).parents[1] / "data" / "inputs.json").read_text("utf-8"))


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry["name"])
def test_each_file_gives_its_value_and_its_warning(cli, entry):
    Path(entry["name"]).write_text(entry["text"], "utf-8")
    outcome = cli("run --json --mode sync", entry["name"], *entry["flags"])
    if advised := entry.get("advised"):
        assert outcome.exit_code == 2
        assert outcome.stderr.endswith(" ".join(advised[:2]) + "\n")
        outcome = cli("run --json --mode sync", entry["name"], *entry["flags"], *advised)
    assert (outcome.exit_code, str(record(outcome.stdout)["value"])) == (0, entry["value"])
    if "warning_names" in entry:
        assert outcome.stderr.startswith("warning: ")
        assert entry["warning_names"] in outcome.stderr
        assert entry["warning_names"] in " ".join(record(outcome.stdout)["notes"])
    elif entry["name"] != "count_line_unweighted.txt":
        # That one's first line could also be an edge.
        assert outcome.stderr == ""


EDIT = st.tuples(
    st.integers(0, 1999),
    st.integers(0, 4),
    st.sampled_from([*"\n\t \"'#%,;.-0129e(){}<>/", "", "NA", "inf", "\u00b2"]),
)


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry["name"])
@settings(max_examples=25)
@given(edits=st.lists(EDIT, min_size=1, max_size=3))
def test_mutated_files_end_in_a_network_or_a_message(read, entry, edits):
    text = entry["text"]
    for place, length, snippet in edits:
        at = place % len(text)
        text = text[:at] + snippet + text[at + length :]
    try:
        network = read(text, default_capacity=1)
    except distflow.InputError as error:
        message = str(error)
    else:
        message = "input: "
        assert all(0 <= end < len(network.names) for end in (*network.tails, *network.heads))
    assert "input: " in message
