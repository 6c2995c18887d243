"""What a notebook shows of each record, without a kernel."""

import html
import re
import subprocess
import sys

import attrs
import pandas
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import distflow
from distflow.pool.tasks import Pool
from distflow.studies import batch

ODD = "<script>&$x^$"
ARCS = [(ODD, "a", 3), ("a", "t", 2), (ODD, "t", 1)]
ENDS = {"source": ODD, "sink": "t"}
GREEN, YELLOW, RED = "#43a047", "#f9a825", "#e53935"


class Rude(distflow.EventProtocol):
    def on_start(self):
        raise ValueError(ODD)


@pytest.fixture(autouse=True)
def in_process(monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())


def small_sweep(**options):
    return distflow.sweep(**{"family": "path", "n": [3, 6], "seeds": 1, "engine": "trio"} | options)


def words_in(record):
    return html.unescape(re.sub("<[^>]*>", " ", record._repr_html_())).split()


def texts_in(figure):
    assert isinstance(figure, Figure)
    return "\n".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize(("command", "flags"), [("run", "--verbose"), ("compare", "")])
def test_a_notebook_shows_the_terminals_words(cli, command, flags):
    printed = cli(f"{command} example:two-routes {flags}").stdout.replace("─", "")
    assert words_in(getattr(distflow, command)("example:two-routes")) == printed.split()


@pytest.mark.parametrize(
    "make",
    [
        lambda: distflow.run(ARCS, **ENDS),
        lambda: distflow.explore(ARCS, protocol=Rude, runs=1),
        lambda: distflow.explore(ARCS, protocol=Rude, exhaustive=True),
        lambda: distflow.worst(ARCS, protocol=Rude, maximize="time", runs=2, workers=1),
        lambda: distflow.sweep(ARCS, protocol=Rude, seeds=1),
    ],
    ids=["run", "explore", "exhaustive", "worst", "sweep"],
)
def test_names_are_escaped_and_failures_are_red(make):
    record = make()
    page = record._repr_html_()
    assert html.escape(ODD) in page
    assert "<script" not in page
    assert (GREEN in page, RED in page) == (record.ok, not record.ok)


def interrupted_search():
    found = distflow.worst(ARCS, maximize="time", runs=2, workers=1, **ENDS)
    return attrs.evolve(found, interrupted=True)


@pytest.mark.parametrize(
    ("make", "warning"),
    [
        (lambda: distflow.run(ARCS, max_rounds=2, **ENDS), "INCOMPLETE"),
        (lambda: distflow.compare(ARCS, max_rounds=2, seeds=1, **ENDS), "INCOMPLETE"),
        (lambda: distflow.explore(ARCS, max_rounds=2, runs=1, **ENDS), "INCOMPLETE"),
        (lambda: distflow.explore(ARCS, exhaustive=True, max_states=5, **ENDS), "INCOMPLETE"),
        (interrupted_search, "CUT SHORT"),
        (lambda: small_sweep(max_rounds=2), "2 of 2 runs did not pass"),
    ],
    ids=["run", "compare", "explore", "exhaustive", "worst", "sweep"],
)
def test_what_is_incomplete_says_so(make, warning):
    page = make()._repr_html_()
    assert re.search(f"({YELLOW}|{RED})[^<]*{warning}", page)
    assert GREEN not in page


@pytest.mark.parametrize("mode", ["async", "sequential", "pram"])
def test_a_result_draws_its_flow(mode):
    texts = texts_in(distflow.run(ARCS, mode=mode, **ENDS).draw())
    assert all(words in texts for words in (ODD, "2 / 3", "a maximum flow of 3"))


def test_only_a_verified_flow_is_drawn():
    result = distflow.run(ARCS, **ENDS)
    huge = attrs.evolve(result.network, vertices=2001)
    broken = attrs.evolve(result.certificate, checks=(distflow.Check.equal("a cut", 1, 2),))
    for unfit, message in [
        (distflow.run(ARCS, max_rounds=2, **ENDS), "incomplete"),
        (attrs.evolve(result, certificate=broken), "no verified flow"),
        (attrs.evolve(result, network=huge), "up to 2,000 vertices"),
    ]:
        with pytest.raises(distflow.InputError, match=message):
            unfit.draw()


def test_a_sweep_gives_a_frame_and_its_figures():
    runs = small_sweep(family=["path", "shuttle"])
    frame = runs.to_pandas()
    assert isinstance(frame, pandas.DataFrame)
    assert list(frame["messages"]) == [row["messages"] for row in runs]
    assert runs.plot().get_suptitle() == "Growth on path"
    assert "by kind on shuttle" in texts_in(runs.plot("kinds", family="shuttle"))
    for kind, family, message in [
        ("pie", None, "pie"),
        ("growth", "kite", "kite"),
        ("ratios", None, "two protocols"),
        ("ratios", "path", "does not apply"),
    ]:
        with pytest.raises(distflow.InputError, match=message):
            runs.plot(kind, family=family)


def test_a_plot_says_that_runs_are_missing():
    limit = small_sweep()[0]["rounds"] + 1
    assert "INCOMPLETE: 1 of 2 runs" in texts_in(small_sweep(max_rounds=limit).plot("kinds"))
    with pytest.raises(distflow.InputError, match="nothing to plot"):
        small_sweep(max_rounds=2).plot()


def test_a_script_prints_nothing_and_a_table_loads_nothing_heavy():
    code = (
        "import sys, distflow\n"
        "distflow.explore('example:two-routes', runs=1)._repr_html_()\n"
        "print(sorted({'IPython', 'matplotlib', 'pandas'} & {*sys.modules}))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("[]\n", "")
