"""What `run` prints, and the tables that `compare` writes."""

import csv
from pathlib import Path

import pytest
from acting import PAIR, SERVING
from rich.console import Console

import distflow
from distflow.reports.summary import print_summary


def test_a_run_fits_on_a_screen_and_verbose_gives_the_rest(cli):
    short, long = (cli(f"run example:textbook {flag}").stdout for flag in ("", "--verbose"))
    lines = [" ".join(line.split()) for line in short.splitlines()]
    assert (lines[0].endswith("checks hold."), len(lines) <= 20) == (True, True)
    assert "Bottleneck a -> c (5)\nb -> d (7)\nPulses 6 + 2" in "\n".join(lines)
    for detail in ("Busiest link", "stage 2", "time of one round"):
        assert (detail in short, detail in long) == (False, True)


def test_a_run_that_does_not_hold_begins_with_the_reason_and_the_replay(cli):
    failed = cli("run example:floodset --param f=1").stdout
    verdict, reason, replay, *_ = failed.splitlines()
    assert verdict == "FAILED: different decisions."
    assert reason.endswith("it is 2, and the limit is 1")
    assert cli(replay.removeprefix("Replay: distflow ")).stdout.startswith(f"{verdict}\n{reason}")
    assert "Note: Flags change the protocol" in failed

    blocked = cli("run example:textbook --loss 0.02 --seed 2").stdout
    assert [line.split()[0] for line in blocked.splitlines()[:4]] == [
        *("INCOMPLETE:", "Reason:", "Vertex", "Replay:")
    ]
    assert blocked.count("waits for") == 1


def facts(printed):
    rows = (line.split("  ", 1) for line in printed.splitlines() if "  " in line)
    return {name: text.strip() for name, text in rows}


def test_a_spanning_tree_is_printed_by_name_with_its_weight(cli):
    shown = facts(cli("run example:ghs").stdout)
    assert shown["Outputs"].startswith("a: [b], b: [a, c], ")
    assert shown["Tree"] == "a - b (1), b - c (2.5), c - f (4), d - e (0), e - f (-1)"
    assert shown["Weight"] == "6.5"


def test_the_summary_lists_requests_with_their_answers_and_indications(capsys):
    print_summary(distflow.run(PAIR, **SERVING), Console(width=200))
    printed = capsys.readouterr().out
    shown = facts(printed)
    assert shown["Requests"] == "a: write(7) = 7, b: read() = 7, a: read() unanswered"
    assert shown["Indications"] == "b: stored(7), a: stored(7), b: stored(7)"
    assert ("1 client, crash a@7.5..9" in printed, "1 restart" in shown["Faults"]) == (True, True)


PORTS = """import distflow
class Parent(distflow.EventProtocol):
    look = distflow.Drawing(output_is_ports=True)
    def on_start(self): self.halt()
    def output(self): return None if self.vertex.is_root else 0
class Stray(Parent):
    look = distflow.Drawing(output_is_ports=True)
    def output(self): return [0, self.vertex.degree]
class Count(Parent):
    def output(self): return 0
"""


@pytest.mark.parametrize(
    ("protocol", "outputs", "tree"),
    [
        ("Parent", "s: [], a: [s], t: [s]", "s - a, s - t"),
        ("Stray", "s: [0, 2], a: [0, 2], t: [0, 2]", None),
        ("Count", "s: 0, a: 0, t: 0", None),
    ],
)
def test_only_outputs_that_are_ports_are_shown_as_names(cli, protocol, outputs, tree):
    Path("p.py").write_text(PORTS)
    shown = facts(cli(f"run example:two-routes --protocol p.py:{protocol}").stdout)
    assert (shown["Outputs"], shown.get("Tree"), shown.get("Weight")) == (outputs, tree, None)


def test_a_comparison_is_written_in_three_formats(cli):
    line = "compare example:two-routes --synchronizer beta --seed 0 --seeds 2 --table"
    for name in ("t.csv", "t.md", "t.tex"):
        assert cli(f"{line} {name}").exit_code == 0
    times = sorted(
        float(distflow.run("example:two-routes", synchronizer="beta", seed=seed).time)
        for seed in (0, 1)
    )
    low, high = (f"{round(time, 1):g}" for time in times)
    rows = {
        name: cells for name, *cells in csv.reader(Path("t.csv").read_text("utf-8").splitlines())
    }
    assert (len(rows["count"]), rows["time"][2:], rows["clusters"][:2]) == (
        4,
        [low, high],
        ["", ""],
    )
    assert f"| {low} to {high} |\n" in Path("t.md").read_text("utf-8")
    assert f"& {low} to {high} \\\\\n" in Path("t.tex").read_text("utf-8")
    assert "verdict" not in rows

    assert cli(f"{line} t.md --max-rounds 3").exit_code == 3
    assert Path("t.md").read_text("utf-8").endswith("| verdict | undecided | undecided |\n")
    assert "must end with" in cli(f"{line} t.txt").stderr
