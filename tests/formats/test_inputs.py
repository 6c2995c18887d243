"""Small files in the forms that people bring, each with its value or else its possible readings."""

import json
from pathlib import Path

import pytest
from helpers import record
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow

ENTRIES = json.loads((Path(__file__).parents[1] / "data" / "inputs.json").read_text("utf-8"))


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry["name"])
def test_each_file_gives_its_value_or_names_a_flag_for_each_reading(cli, entry):
    Path(entry["name"]).write_text(entry["text"], entry.get("encoding", "utf-8"))
    line = ["run --json --mode sync", entry["name"], *entry["flags"]]
    readings = entry.get("readings") or {"": entry["value"]}
    if "readings" in entry:
        refusal = cli(*line)
        assert refusal.exit_code == 2
        for flags in readings:
            # The message can only suggest an encoding.
            assert " ".join(flags.replace("1250", "1252").split()[:2]) in refusal.stderr
    for flags, value in readings.items():
        outcome = cli(*line[:2] if "--source" in flags else line, *flags.split())
        assert (outcome.exit_code, outcome.stderr) == (0, "")
        assert str(record(outcome.stdout)["value"]) == value


EDIT = st.tuples(
    st.integers(0, 1999),
    st.integers(0, 4),
    st.sampled_from([*"\n\t \"'#%,;.-0129e(){}<>/", "", "NA", "inf", "\u00b2"]),
)


@pytest.mark.slow
@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry["name"])
@settings(max_examples=12)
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
