"""A sweep is resumed only with the code that began it, and only from its own rows."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import attrs
import pytest
from helpers import ROOT

import distflow
from distflow.pool.tasks import Pool
from distflow.running.choices import choose_protocol
from distflow.studies import batch
from distflow.studies.sweeps import driver
from distflow.usercode.identity import identify

pytestmark = pytest.mark.versions

TINY = {"family": "path", "n": 4, "mode": "sync", "plots": False, "workers": 1}
RELEASED = {"family": "path", "n": [4, 6, 8], "mode": ["sync", "async"], "seeds": 2}
RELEASED |= {"protocol": ["goldberg", "own.py:Own"], "synchronizer": "gamma", "plots": False}
JOURNAL, MANIFEST = Path("out/runs.jsonl"), Path("out/manifest.json")
# Each number from 101 on is reached in another way.
NOTEBOOK = """
import collections, contextlib, dataclasses, enum, functools, math, re
import attrs, numpy, distflow
CONSTANT, WORDS, PATTERN = 101, {"a", "b", "c", ("d", 102)}, re.compile("103")
TABLE = {"key": [numpy.array([104])]}
Pair = collections.namedtuple("Pair", "a b", defaults=[105])
class Colour(enum.Enum):
    RED = 106
@dataclasses.dataclass(frozen=True)
class Data:
    size: int = 107
@attrs.frozen
class Record:
    size: int = 108
RECORDS = {Record(109), Data(), Colour.RED, Pair}
def helper(x=110, *, y=111):
    return helper(x - 1) if x in {"p", "q", "r"} else 112
@functools.cache
def cached():
    return 113
@contextlib.contextmanager
def decorated():
    yield 114
@functools.singledispatch
def dispatched(x):
    pass
dispatched.register(int, lambda x: 115)
def make(k):
    return lambda: k
closure, bound = make(116), functools.partial(max, 117)
class Base(distflow.RoundProtocol):
    LIMIT = 118
    def on_start(self):
        return 119
    @property
    def size(self):
        return 120
    @classmethod
    def round_limit(cls, n, links):
        return 121
class P(Base):
    def on_round(self):
        super().on_round()
        return [(CONSTANT, WORDS, PATTERN, TABLE, RECORDS, math.pi, 122) for _ in self.ports]
    def output(self):
        return helper(), cached(), decorated(), dispatched(1), closure(), bound()
"""
SENDER = """
import distflow
{head}
class P(distflow.RoundProtocol):
    def on_round(self):
        {late}
        if self.round <= {times}:
            for port in self.ports:
                self.send(port, "hi")
        else:
            self.halt()
    def on_hi(self, port):
        pass
"""


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    for name in [name for name in sys.modules if name.startswith("mine")]:
        del sys.modules[name]


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())


def sender(times, head="", late=""):
    return SENDER.format(times=times, head=head, late=late)


def defined(text, **space):
    exec(text, space)
    return space["P"]


def identity(protocol):
    return identify(choose_protocol(protocol))


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    importlib.invalidate_caches()


def payload(protocol, **options):
    (row,) = distflow.sweep(protocol=protocol, **TINY | options)
    assert row["status"] == "ok", row["problem"]
    return row["payload"]


def stored():
    return {path: path.read_bytes() for path in Path("out").glob("[!.]*")}


@pytest.mark.parametrize("space", [{}, {"__name__": "__main__"}])
def test_every_edit_to_what_a_class_reaches_changes_its_identity(space):
    first = identity(defined(NOTEBOOK, **space))
    assert not first.warnings
    assert identity(defined(f"\n# Moved.\nUNUSED = 1\n{NOTEBOOK}", **space)) == first
    for number in range(101, 123):
        edited = defined(NOTEBOOK.replace(str(number), "999"), **space)
        assert identity(edited).sha256 != first.sha256, number


def test_the_identity_is_the_same_in_another_process_with_another_hash_seed():
    script = f"""{NOTEBOOK}
from distflow.running.choices import choose_protocol
from distflow.usercode.identity import identify
print(identify(choose_protocol(P)).sha256)"""
    seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}, text=True
    )
    assert printed.strip() == identity(defined(NOTEBOOK, __name__="__main__")).sha256


@pytest.mark.parametrize("as_class", [False, True])
@pytest.mark.parametrize("where", ["head", "late"])
@pytest.mark.parametrize(
    "statement", ["import mine.a", "from mine import a", "from mine.a import K"]
)
def test_the_modules_that_a_protocol_imports_are_part_of_it(as_class, where, statement):
    write("mine/a.py", "from .b import K")
    write("mine/b.py", "K = 1")
    write("mine_p.py", sender(1, **{where: statement}))
    protocol = importlib.import_module("mine_p").P if as_class else "mine_p.py:P"
    first = identity(protocol)
    assert identity(protocol) == first
    assert not first.warnings
    write("mine/b.py", "K = 2")
    assert identity(protocol).sha256 != first.sha256


@pytest.mark.slow
def test_workers_run_an_edited_class_and_its_old_folder_is_refused():
    first, edited = defined(sender(1)), defined(sender(5))
    distflow.run(distflow.generate("path", 4), protocol=first)
    assert payload(first, out="out") == payload(defined(sender(1)), out="out") == 6
    assert payload(first, out="out") == 6
    with pytest.raises(distflow.InputError, match="P has changed since this sweep began"):
        payload(edited, out="out")
    assert payload(edited, out="new") == 30


def test_workers_run_the_code_that_was_hashed():
    write("mine_k.py", "K = 1")
    write("mine_p.py", sender("mine_k.K", head="import mine_k"))
    in_memory = importlib.import_module("mine_p").P
    sys.modules["mine_k"].K = 2
    write("mine_k.py", "K = 5")

    def edit_again(done, total):
        write("mine_k.py", "K = 7")

    rows = distflow.sweep(protocol=[in_memory, "mine_p.py:P"], progress=edit_again, **TINY)
    assert [row["payload"] for row in rows] == [12, 30]


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize(
    ("head", "times", "cause"),
    [
        ("", "eval('1')", "it uses eval"),
        ("import importlib", "bool(importlib.import_module('math'))", "it uses import_module"),
        ("import threading; LOCK = threading.Lock()", "bool(LOCK)", "cannot be read"),
    ],
)
def test_code_that_cannot_be_followed_is_not_resumed_in_silence(head, times, cause):
    options = {"protocol": defined(sender(times, head)), "out": "out", **TINY}
    assert not distflow.sweep(**options).notes
    with pytest.warns(driver.UnverifiedResumeWarning, match=cause):
        (note,) = distflow.sweep(**options).notes
    assert cause in note


@pytest.fixture
def released(in_process):
    shutil.copytree(ROOT / "tests/release/data_979ea36/sweep", "out")
    shutil.copy(ROOT / "tests/release/data_979ea36/own.py", "own.py")


def as_format_1(protocol):
    manifest = json.loads(MANIFEST.read_text())
    old = {key: manifest[key] for key in ("version", "runs", "parameters")}
    choice = choose_protocol(protocol)
    MANIFEST.write_text(json.dumps(old | {"format": 1, "inputs": {choice.name: choice.sha256}}))
    row = json.loads(JOURNAL.read_text())
    del row["sweep"], row["checksum"]
    JOURNAL.write_text(json.dumps(row) + "\n")


@pytest.mark.usefixtures("released")
def test_a_released_folder_is_migrated_and_opens_again():
    # The release left this cell out for a protocol that has no such messages.
    JOURNAL.write_text(JOURNAL.read_text().replace('"push_and_label": 41, ', ""))
    rows = distflow.sweep(out="out", **RELEASED)
    assert json.loads(MANIFEST.read_text())["format"] == 2
    assert len(rows.notes) == 2
    assert any(note.startswith("Invariants are checked in the runs of own") for note in rows.notes)
    assert any(f"0.1.0, {distflow.__version__}" in note for note in rows.notes)
    before = stored()
    assert distflow.sweep(out="out", **RELEASED) == rows
    assert stored() == before


@pytest.mark.usefixtures("in_process")
def test_an_old_hash_that_misses_a_neighbour_is_said_to(cli):
    write("mine_k.py", "K = 1")
    write("p.py", sender("K", head="from mine_k import K"))
    line = "sweep --family path --n 4 --protocol p.py:P --out out --no-plots"
    cli(line)
    as_format_1("p.py:P")
    for _ in range(2):
        assert "hashed only its own text" in " ".join(cli(line).stdout.split())
    write("mine_k.py", "K = 2")
    assert "p.py:P has changed" in cli(line).stderr


@pytest.mark.usefixtures("in_process")
def test_an_old_folder_without_a_hash_is_refused():
    protocol = defined(sender(1))
    payload(protocol, out="out")
    as_format_1(protocol)
    with pytest.raises(distflow.InputError, match="kept no hash of P"):
        payload(protocol, out="out")


def assert_line_1_is_refused(line, message, options):
    JOURNAL.write_text("\n".join([line, *JOURNAL.read_text().splitlines()[1:], '{"torn']))
    before = stored()
    with pytest.raises(distflow.InputError, match=rf"runs\.jsonl: line 1: .*{message}"):
        distflow.sweep(out="out", **options)
    assert stored() == before


@pytest.mark.usefixtures("released")
def test_a_damaged_or_foreign_row_is_named_and_nothing_is_lost():
    row = json.loads(JOURNAL.read_text().splitlines()[0])
    for line in ("", "[]", "3", "null", "{", "[" * 100_000):
        assert_line_1_is_refused(line, "not a JSON object", RELEASED)
    for column in ("run", "status", "seed", "version", "n", "payload"):
        line = json.dumps({key: cell for key, cell in row.items() if key != column})
        assert_line_1_is_refused(line, f"it has no {column}", RELEASED)
    wrong = {
        "run": [0, 25, "17", 17.0, True, [], None],
        "status": ["fine", [], None],
        "payload": ["180", -1, 10**400, float("nan"), {}],
        "n": [None, 1.5],
        "version": [1],
        "seed": [1, False],
        "protocol": ["bfs"],
    }
    for column, cells in wrong.items():
        for cell in cells:
            assert_line_1_is_refused(json.dumps(row | {column: cell}), f"its {column} ", RELEASED)
    assert_line_1_is_refused(json.dumps(row | {"run": 1}), "not run 1 of this sweep", RELEASED)
    assert_line_1_is_refused(json.dumps(row | {"instance": "0"}), "another network", RELEASED)


@pytest.mark.usefixtures("in_process")
def test_a_row_with_the_same_parameters_must_still_be_this_sweeps_and_unchanged():
    options = {"protocol": defined(sender(1)), **TINY}
    distflow.sweep(out="out", **options)
    payload(defined(sender(5)), out="other")
    row, foreign = json.loads(JOURNAL.read_text()), Path("other/runs.jsonl").read_text().strip()
    assert_line_1_is_refused(foreign, "this sweep's id", options)
    assert_line_1_is_refused(json.dumps(row | {"sweep": None}), "this sweep's id", options)
    assert_line_1_is_refused(json.dumps(row | {"payload": 7}), "checksum", options)


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize(
    "options",
    [
        {"mode": ["async", "sync", "sequential", "pram"], "pairs": 2, "shuffles": 1},
        {"protocol": ["echo", "bfs"], "synchronizer": "gamma", "count_setup": True},
        {"max_rounds": 2, "engine": "direct"},
        {"sink": "9"},
    ],
)
def test_every_kind_of_row_is_read_back(options):
    options = {"family": "path", "n": 4, "out": "out", "plots": False} | options
    assert distflow.sweep(**options) == distflow.sweep(**options)


@pytest.mark.versions
def test_an_attrs_class_that_is_made_later_does_not_change_an_identity():
    protocol = defined(NOTEBOOK)
    first = identity(protocol)
    attrs.make_class("Later", ["size"])
    assert identity(protocol) == first
