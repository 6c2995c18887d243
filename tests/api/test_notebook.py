"""The shipped notebook, errors and progress, all in one real kernel."""

import re

import nbformat
import pytest
from helpers import ROOT
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

TOUR = ROOT / "notebooks" / "tour.ipynb"
# One process, and one claim of the paper, save time. `.ci/run` tests them all.
SET_UP = """
import logging

from distflow.api import functions as _api
from distflow.reports import progress as _progress
from distflow.pool.tasks import Pool as _Pool
from distflow.studies import batch as _batch

_batch.open_pool = lambda *_: _Pool()
_read_claims = _api.read_claims
_api.read_claims = lambda file, options, _: _read_claims(file, options, ["pulses"])
_progress._QUIET_SECONDS = float("inf")
# On a slow machine it would say that it is building its cache of fonts.
logging.getLogger("matplotlib.font_manager").setLevel("ERROR")
"""
FAULTY = """
class Faulty(distflow.RoundProtocol):
    def on_start(self):
        self.send_all("word")

    def on_word(self, port):
        raise KeyError("mine")
"""
ERRORS = {
    "run": "distflow.run(graph, protocol=Faulty)",
    "run_async": "await distflow.run_async(graph, protocol=Faulty)",
    "compare": "distflow.compare(graph, protocol=Faulty)",
}
PAIR = "distflow.generate('path', 2)"
PROGRESS = {
    f"distflow.run({PAIR})": r"round \d+, \d+ messages",
    f"distflow.compare({PAIR}, seeds=1)": r"gamma, seed 0: round \d+",
    f"distflow.explore({PAIR}, runs=2)": "2 of 3 runs",
    f"distflow.explore({PAIR}, exhaustive=True, max_states=2000)": r"[\d,]+ states",
    "distflow.sweep(family='path', n=[3, 4], seeds=1)": "2 of 2 runs",
    "distflow.worst(n=3, maximize='pulses', runs=8, workers=1)": r"\d of 8 runs",
}
AT_ONCE = "_progress._QUIET_SECONDS = _progress._INTERVAL = 0"


class Client(NotebookClient):
    """Also keeps what a cell showed only for a while."""

    def process_message(self, message, cell, index):
        text = message["content"].get("data", {}).get("text/plain")
        if text and message["msg_type"] != "execute_result":
            cell.metadata.setdefault("shown", []).append(text)
        return super().process_message(message, cell, index)


def shipped():
    return nbformat.read(TOUR, as_version=4)


def executed(folder):
    notebook = shipped()
    first, *last = map(nbformat.v4.new_code_cell, [SET_UP, FAULTY, *ERRORS.values(), AT_ONCE])
    notebook.cells = [first, *notebook.cells, *last, *map(nbformat.v4.new_code_cell, PROGRESS)]
    manager = AsyncKernelManager(ip="127.0.0.1", connection_file=str(folder / "kernel.json"))
    client = Client(notebook, manager, allow_errors=True, startup_timeout=240, iopub_timeout=240)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IPYTHONDIR", str(folder))
        return client.execute(cwd=str(folder), cleanup_kc=True)


def test_the_notebook_is_shipped_without_outputs():
    notebook = shipped()
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


# One test, since each worker of a parallel run would start a fixture's kernel again.
@pytest.mark.slow
@pytest.mark.versions
def test_in_a_kernel(tmp_path):
    cells = {cell.source: cell for cell in executed(tmp_path).cells if cell.cell_type == "code"}
    check_the_tour([cells[cell.source] for cell in shipped().cells if cell.cell_type == "code"])
    for source in ERRORS.values():
        check_one_ordinary_error(cells[source])
    for source, pattern in PROGRESS.items():
        assert re.search(pattern, "\n".join(cells[source].metadata.get("shown", []))), source
        line, answer = cells[source].outputs
        assert not any(line.data.values())
        is_a_search = source.startswith(("distflow.explore", "distflow.worst"))
        assert ("<table" in answer.data["text/html"]) != is_a_search


def check_the_tour(cells):
    for cell in cells:
        assert {each.output_type for each in cell.outputs} <= {"display_data", "execute_result"}, (
            cell.outputs
        )
    run, flow, compared, growth, curves, slopes, claims, explored, paired, ratios = (
        cell.outputs[-1].data for cell in cells
    )
    assert "shown" not in cells[0].metadata
    assert all("image/png" in figure for figure in (flow, curves, ratios))
    for data, words in [
        (run, "23 from s to t"),
        (compared, "identical in all 7 runs"),
        (growth, "All checks hold in 12 runs"),
        (claims, "at most 2n² pulses a stage"),
        (explored, "No failure in sync mode and 5 schedules"),
        (paired, "WidestFirst"),
    ]:
        assert ("<table" in data["text/html"]) == (data is not explored)
        assert words in data["text/html"]
    assert "last slope" in growth["text/plain"]
    # The verdict that the notebook's text draws from these slopes.
    messages, time = (map(float, line.split()[1:]) for line in slopes["text/plain"].split("\n")[1:])
    assert [slope > 3.15 for slope in messages] == [True, False, False]
    assert [slope > 2.37 for slope in time] == [False, True, False]


def check_one_ordinary_error(cell):
    assert [output.output_type for output in cell.outputs] == ["error"]
    (error,) = cell.outputs
    text = re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(error.traceback))
    assert error.ename == "SimulationError"
    assert re.search(r'-> \d+ +raise KeyError\("mine"\)', text)
    assert not re.search("ExceptionGroup|nursery|simulation.py", text)
