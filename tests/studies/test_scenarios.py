import gzip
from pathlib import Path

import pytest
from helpers import SCENARIOS, record

import distflow

NETWORK = '[network]\narcs = [["s", "a", 3], ["a", "t", 2]]\nsource = "s"\nsink = "t"\n'
DIMACS = "c\np max 3 2\nn 1 s\nn 3 t\na 1 2 3\na 2 3 2\n"


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_scenario_meets_its_expectations(cli, path):
    outcome = cli(f"run --json example:{path.stem}")
    assert outcome.exit_code == 0
    assert any(check["name"].startswith("expected") for check in record(outcome.stdout)["checks"])


@pytest.mark.slow
def test_copied_examples_run_as_a_folder_and_are_never_overwritten(cli):
    assert cli("examples --copy-to mine").exit_code == 0
    outcome = cli("run mine --json --mode sync")
    assert outcome.exit_code == 0
    assert len(outcome.stdout.splitlines()) == len(cli("examples").stdout.splitlines()) >= 8
    assert "already exists" in cli("examples --copy-to mine").stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (NETWORK + "[run]\nsynchroniser = 'alpha'", "[run]: unknown key 'synchroniser'; did you"),
        (NETWORK + "[expct]\nvalue = 1", "unknown key 'expct'; did you mean 'expect'"),
        (NETWORK + "[run]\nseed = true", "[run]: seed must be a whole number"),
        (NETWORK + "[run]\nmode = 'fast'", "unknown mode 'fast'"),
        (NETWORK + "[expect]\nmessages = {psh = 1}", "did you mean 'push'"),
        (NETWORK + "directed = 'no'", "directed must be true or false"),
        (NETWORK + "file = 'x'", "exactly one of"),
        (NETWORK + "vertices = ['s', 't']", "arc 1: unknown vertex 'a'"),
        ("format = 2\nnew = 1\n" + NETWORK, "format is 2"),
        (NETWORK.replace("3", "-3"), "[network]: arc 1: capacity -3 is negative"),
        (NETWORK.replace("2", "nan"), "arc 2: capacity 'NaN' is not a number"),
        (NETWORK.replace("2", "true"), "arc 2: capacity True is not a number"),
        (NETWORK.replace("2", "1e999999999"), "exponent"),
        (NETWORK.replace("2", "9" * 5000), "digits"),
        (NETWORK.replace(", 2", ""), "1 of 2 edges have no capacity"),
        (NETWORK.replace('"a", 3', '"a", 3, 4'), "arc 1: expected [tail, head, capacity]"),
        (NETWORK.replace("3", "inf").replace("2", "inf"), "unbounded: every arc of 's' -> 'a'"),
        (NETWORK.replace('sink = "t"', 'sink = "s"'), "source and sink must differ"),
        (NETWORK.replace('sink = "t"', 'sink = "T"'), "unknown sink 'T'; did you mean 't'"),
        (NETWORK.replace('sink = "t"', ""), "names no sink; give --sink"),
        (NETWORK[:30], "cut off"),
        (NETWORK.replace("sink = ", "sink =\u00a0"), "line 4, column 7); there is a no-break"),
        (NETWORK.replace('"t"\n', "\u201ct\u201d"), "left double quotation mark"),
        ('[network]\nfile = "C:\\data\\x.max"', "forward slashes"),
        ("```toml\n" + NETWORK, "the line is '```toml'"),
        ("[network]\nfile = 'gone.max'", "gone.max: no such file"),
        ("x = " + "[" * 5000, "nested too deeply"),
        ("title = 'only'", "no [network] table"),
        (" \n", "the file is empty"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_bad_scenario_gets_one_message_with_place_and_cause(cli, content, message):
    Path("bad.toml").write_text(content, "utf-8")
    outcome = cli("run bad.toml")
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert outcome.stderr.startswith("error: bad.toml: ")
    assert outcome.stderr.count("\n") == 1
    assert message in outcome.stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (DIMACS[:-8], "declares 2 arcs but only 1 follow; the file may be cut off"),
        (DIMACS[:-3], "line 6: expected 'a TAIL HEAD CAPACITY'"),
        (DIMACS + "a 1 3 1\n", "line 7: more arcs than"),
        (DIMACS.replace("a 1 2 3", "a 1 4 3"), "line 5: vertex 4 is outside"),
        (DIMACS.replace("a 1 2 3", "a 1 2 -3"), "line 5: capacity -3 is negative"),
        (DIMACS.replace("a 1 2 3", "a 1 2 nan"), "line 5: capacity 'nan' is not a number"),
        (DIMACS.replace("a 1 2 3", "a 1 2 1_0"), "line 5: capacity '1_0' is not a number"),
        (DIMACS.replace("p max", "p asn"), "line 2: expected 'p max"),
        (DIMACS.replace("p max", "p min"), "line 3: the supply 's' is not a number"),
        (DIMACS.replace("n 3 t", "n 3 s"), "line 4: a second source"),
        (DIMACS.replace("n 3 t", "n 1 t"), "source and sink must differ"),
        (DIMACS.replace("p max 3 2\n", ""), "line 2: expected 'p max"),
        (DIMACS.replace("max 3", "max 1000000000"), "the limit is 1 to 100,000,000"),
        (bytes(range(256)), "binary"),
        (gzip.compress(DIMACS.encode(), mtime=0)[:-9], "cut off"),
    ],
    ids=lambda value: repr(value[-25:]),
)
def test_a_bad_dimacs_file_gets_one_message_with_place_and_cause(cli, content, message):
    Path("bad.max").write_bytes(content if isinstance(content, bytes) else content.encode())
    outcome = cli("run bad.max")
    assert outcome.exit_code == 2
    assert outcome.stderr.startswith("error: bad.max: ")
    assert message in outcome.stderr


@pytest.mark.parametrize("content", [NETWORK, DIMACS], ids=["scenario", "dimacs"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.rstrip().encode(),
        lambda text: text.replace(" ", " \t").replace("\n", " \n\n").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_files_are_read_however_they_were_saved(cli, content, save):
    Path("input").write_bytes(content.encode())
    clean = cli("run input --json").stdout
    Path("input").write_bytes(save(content))
    assert cli("run input --json").stdout == clean
    assert record(clean)["value"] == 2


def test_a_failed_expectation_exits_1_and_shows_both_values(cli):
    Path("x.toml").write_text(NETWORK + "[expect]\nvalue = 2.5\npulses = [1, 1]")
    outcome = cli("run x.toml")
    assert outcome.exit_code == 1
    assert "FAILED: expected value, expected pulses" in outcome.stdout
    assert "2.5" in outcome.stdout


def test_flags_override_the_scenario_and_void_expectations_of_another_network(cli):
    printed = record(cli("run example:two-routes --json --mode sync --sink a").stdout)
    assert (printed["mode"], printed["value"]) == ("sync", 3)
    assert "[expect] was not checked" in printed["notes"][0]


def test_expected_overhead_binds_only_the_scenarios_own_synchronizer(cli):
    Path("x.toml").write_text(NETWORK + "[expect]\nmessages = {push = 3, sync = 1}")
    assert "FAILED: expected sync messages." in cli("run x.toml").stdout
    outcome = cli("run x.toml --synchronizer beta --verbose")
    assert outcome.exit_code == 0
    assert "expected push messages" in outcome.stdout
    assert "Expected overhead and totals are checked only" in outcome.stdout


def test_sync_mode_leaves_out_a_scenarios_link_layer_and_says_so(cli):
    result = distflow.run("example:bad-links", mode="sync")
    assert (result.ok, result.faults) == (True, None)
    assert any("without the scenario's link layer" in note for note in result.notes)
    assert "use async mode" in cli("run example:bad-links --mode sync --loss 0.1").stderr


def test_an_event_protocols_total_is_checked_and_what_it_cannot_count_is_named(cli):
    expected = "[expect]\nrounds = 3\nmessages = {total = 1}"
    Path("x.toml").write_text(f'{NETWORK}[run]\nprotocol = "echo"\n{expected}')
    outcome = cli("run x.toml")
    assert (outcome.exit_code, "FAILED: expected total messages." in outcome.stdout) == (1, True)
    assert "This run does not count rounds, which [expect] names." in outcome.stdout
