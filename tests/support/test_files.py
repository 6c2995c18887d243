import csv
import errno
import io
import stat
import sys
from itertools import product
from pathlib import Path

import pytest

from distflow.pool.tasks import Pool
from distflow.studies import batch
from distflow.support.files import free_name, unguarded, write_csv, writing


def test_no_two_names_are_written_or_read_back_alike_and_plain_ones_stay():
    parts = ["", "'", "\\", " ", "r", "\x1b", "\r", "\ud800", "x1b", "x0d", "ud800"]
    names = sorted({"".join(chosen) for chosen in product(parts, repeat=4)})
    stream = io.StringIO()
    write_csv(stream, [[*names, "C:\\routes\\x"]])
    ((*cells, path),) = csv.reader(io.StringIO(stream.getvalue()))
    assert all(cell.isprintable() for cell in cells)
    assert len(set(map(unguarded, cells))) == len(names)
    assert path == "C:\\routes\\x"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes and long paths")
@pytest.mark.versions
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_an_output_keeps_its_mode_and_may_have_the_longest_name(cli, mode):
    path = Path("x" * 251 + ".csv")
    path.touch()
    path.chmod(mode)
    assert cli("run example:two-routes --flow-out", path).exit_code == 0
    assert (stat.S_IMODE(path.stat().st_mode), path.read_text()[:4]) == (mode, "from")
    outcome = cli("run example:two-routes --flow-out", f"x{path}")
    assert (outcome.exit_code, outcome.stdout) == (2, "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("flag", "name"),
    [("--flow-out", "flow.csv"), ("--trace", "trace.jsonl"), ("--trace", "trace.jsonl.gz")],
)
def test_a_full_disk_names_the_output(cli, flag, name):
    Path(name).symlink_to("/dev/full")
    outcome = cli("run example:textbook", flag, name)
    assert (outcome.exit_code, outcome.stderr) == (2, f"error: {name}: No space left on device\n")


def no_space(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_disk_names_the_file_and_not_its_scratch_copy(tmp_path):
    with pytest.raises(OSError, match=r"on device: .*out\.csv"), writing(tmp_path / "out.csv"):
        no_space()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["trace.jsonl", "trace.jsonl.gz"])
def test_an_earlier_trace_is_replaced_by_a_failed_run_but_not_on_a_full_disk(
    cli, monkeypatch, name
):
    Path(name).write_bytes(b"earlier")
    with monkeypatch.context() as full:
        full.setattr("distflow.running.traces._Writer.end", no_space)
        outcome = cli("run example:two-routes --trace", name)
    assert (outcome.exit_code, outcome.stderr) == (2, f"error: {name}: No space left on device\n")
    assert [path.read_bytes() for path in Path().iterdir()] == [b"earlier"]
    assert cli("run example:two-routes --max-message-bits 9 --trace", name).exit_code == 1
    outcome = cli("replay --html page.html", name)
    assert (outcome.exit_code, outcome.stderr) == (0, "")


def test_a_full_disk_names_the_example_that_was_being_copied(cli, monkeypatch):
    monkeypatch.setattr(Path, "write_bytes", no_space)
    assert cli("examples --copy-to here").stderr.startswith("error: here")


BROKEN = """
import distflow
class P(distflow.RoundProtocol):
    async def run(self):
        open("failure.toml", "a").write("")
        open("worst.toml", "a").write("")
        raise ValueError("on purpose")
"""
ON_A_PATH = "--family path --n 2 --protocol p.py:P"
SEARCHES = [f"explore {ON_A_PATH}", f"worst {ON_A_PATH} --maximize time"]


@pytest.mark.parametrize("command", SEARCHES)
def test_a_free_name_is_chosen_only_when_the_file_is_written(cli, command):
    """The protocol stands for a second command, which takes the name during the search."""
    Path("p.py").write_text(BROKEN)
    assert "-2.toml" in cli(command).stdout
    assert Path("failure.toml").read_text() == Path("worst.toml").read_text() == ""


def test_a_free_name_is_given_only_once(tmp_path):
    assert [free_name(tmp_path / "a.toml").name for _ in range(2)] == ["a.toml", "a-2.toml"]


@pytest.mark.parametrize(
    ("command", "status", "verdict"),
    [
        *((command, 1, "on purpose") for command in SEARCHES),
        (f"explore {ON_A_PATH} --exhaustive", 1, "on purpose"),
        ("claims c.toml --protocol p.py:P", 1, "on purpose"),
        ("claims c.toml --out out", 2, "holds"),
        ("sweep --family path --n 3 --out out", 2, "All checks hold"),
        ("worst --family path --n 3 --maximize time", 2, "Longest time"),
    ],
)
def test_a_full_disk_costs_no_verdict(cli, monkeypatch, command, status, verdict):
    Path("p.py").write_text(BROKEN.replace("open(", "# open("))
    Path("c.toml").write_text('[[claim]]\nfamily = "path"\nn = 2')
    replace = Path.replace
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    monkeypatch.setattr(
        Path,
        "replace",
        lambda old, new: (replace if "manifest" in new.name else no_space)(old, new),
    )
    outcome = cli(command)
    assert (outcome.exit_code, verdict in outcome.stdout) == (status, True)
    assert "No space left on device" in outcome.stderr
    assert [path.name for path in Path().glob("*.toml")] == ["c.toml"]
