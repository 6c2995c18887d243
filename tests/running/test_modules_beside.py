"""A user's file imports the modules beside it, and never those of another folder."""

import shutil
import sys
from pathlib import Path

import pytest

import distflow

MINE = """
import distflow
import helper
import tools.numbers

class Mine(distflow.EventProtocol):
    def on_start(self):
        from late import count
        for _ in range(helper.COUNT * tools.numbers.ONE + count()):
            self.send_all("hello")
        self.halt()

    def on_hello(self, port):
        pass

class Checks:
    def checks(self, run):
        import helper
        yield distflow.Check.equal("the helper's count", helper.COUNT, 5)
"""
LATE = "def count():\n    import helper\n    return helper.COUNT\n"
PAIR = [("a", "b", 1)]


@pytest.fixture(autouse=True)
def _folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, count in [(Path("one"), 1), (Path("two"), 5)]:
        (folder / "tools").mkdir(parents=True)
        (folder / "mine.py").write_text(MINE)
        (folder / "helper.py").write_text(f"COUNT = {count}\n")
        (folder / "late.py").write_text(LATE)
        (folder / "tools/numbers.py").write_text("import helper\nONE = 1\n")
        (folder / "distflow.py").write_text("raise ImportError('a library keeps its name')\n")


def payload(folder, **options):
    result = distflow.run(PAIR, protocol=f"{folder}/mine.py:Mine", **options)
    assert result.ok
    return result.payload


def test_each_file_gets_its_own_folders_modules_even_within_one_run():
    assert [payload("one"), payload("two"), payload("one", checks="two/mine.py:Checks")] == [
        4,
        20,
        4,
    ]
    assert "helper" not in sys.modules


def test_an_edited_module_is_loaded_again():
    assert payload("one") == 4
    Path("one/helper.py").write_text("COUNT = 2\n")
    assert payload("one") == 8


def test_a_module_that_python_finds_anyway_is_not_loaded_twice(monkeypatch):
    monkeypatch.syspath_prepend("one")
    for name in ("helper", "late", "tools", "tools.numbers"):
        # So that each is removed after the test.
        monkeypatch.setitem(sys.modules, name, None)
        del sys.modules[name]
    __import__("helper").COUNT = 3
    assert (payload("one"), payload("two")) == (12, 20)


def test_an_error_in_such_a_module_names_it():
    Path("one/helper.py").write_text("COUNT = = 1\n")
    with pytest.raises(distflow.InputError, match=r"helper\.py, line 1"):
        payload("one")


@pytest.mark.slow
def test_a_sweep_sends_them_to_its_workers_and_resumes_only_while_they_are_unchanged(monkeypatch):
    def sweep():
        protocols = ["one/mine.py:Mine", "two/mine.py:Mine"]
        options = {"checks": "two/mine.py:Checks", "workers": 1, "plots": False, "out": "out"}
        rows = distflow.sweep(family="path", n=[2], protocol=protocols, **options)
        return [(row["status"], row["payload"]) for row in rows]

    assert sweep() == [("ok", 4), ("ok", 20)]
    moved = shutil.copytree(".", Path.cwd().with_name(f"{Path.cwd().name}-moved"))
    monkeypatch.chdir(moved)
    assert sweep() == [("ok", 4), ("ok", 20)]
    Path("one/late.py").write_text(LATE + "# edited\n")
    with pytest.raises(distflow.InputError, match="has changed"):
        sweep()
