"""What a sweep plots, fits and pairs, and against what."""

from pathlib import Path

import networkx as nx
import pytest

import distflow
from distflow.pool.tasks import Pool
from distflow.reports.notebook import as_text
from distflow.reports.plots import style
from distflow.studies import batch

LINE = "sweep --family path --n 4 --protocol bfs --out out"


@pytest.fixture(autouse=True)
def in_process(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(style, "FORMATS", ["svg"])
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())


class Power(distflow.RoundProtocol):
    defaults = {"base": 1}  # noqa: RUF012

    def on_start(self):
        self.record("cube", self.params["base"] ** 3)
        for _ in range(self.params["base"] ** 2):
            self.send_all("word")
        self.halt()

    def on_word(self, port):
        pass


class Gambler(Power):
    defaults = {}  # noqa: RUF012

    def on_start(self):
        for _ in range(1 + self.random.randrange(9)):
            self.send_all("word")
        self.halt()


def sweep(**options):
    return distflow.sweep(**{"family": "path", "n": 4, "protocol": Power} | options)


def exponents(rows):
    return {(fit.x, fit.quantity): fit.exponent for fit in rows.fits}


def test_a_lone_varied_number_is_x_and_y_may_be_a_kind_or_a_recorded_metric():
    found = exponents(sweep(vary={"base": [1, 2, 4]}, y=["word", "cube", "rounds"]))
    wanted = {("base", "word"): 2, ("base", "cube"): 3, ("base", "rounds"): 0}
    assert found == pytest.approx(wanted, abs=1e-9)


def test_against_n_each_varied_value_has_its_own_fit():
    fits = sweep(n=[4, 8, 16], vary={"base": [1, 2]}, y="cube").fits
    assert [(fit.x, fit.series["base"]) for fit in fits] == [("n", 1), ("n", 2)]
    assert [fit.factor for fit in fits] == pytest.approx([1, 8])


def test_links_may_be_x_and_a_varied_degree_moves_along_it():
    rows = sweep(family="random", n=16, vary={"degree": [2, 4, 8]}, x="links", y="word", seeds=2)
    assert exponents(rows) == pytest.approx({("links", "word"): 1})


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"vary": {"base": [0, 1, 2, 4]}}, "base is not always above 0"),
        ({"vary": {"coin_seed": [1, 2, 4]}}, "coin_seed is not a quantity"),
        ({"synchronizer": ["alpha", "beta", "gamma"], "x": "synchronizer"}, "not a quantity"),
        ({"n": [4, 8, 16], "y": "sync", "synchronizer": "timeout:1"}, "not always above 0"),
    ],
)
def test_zeros_and_names_get_no_power_law(options, why):
    (fit,) = sweep(**{"y": "cube"} | options).fits
    assert fit.exponent is None
    assert why in fit.problem


def test_the_diameter_or_the_greatest_degree_may_be_x_of_runs_that_are_stored(monkeypatch):
    options = {
        "family": ["path", "star"],
        "n": [3, 5, 9],
        "y": "word",
        "out": "out",
        "plots": False,
    }
    assert "network_diameter" not in sweep(**options)[0]
    repeated, measure = [], batch.measured_row
    monkeypatch.setattr(batch, "measured_row", lambda run: repeated.append(run) or measure(run))
    rows = sweep(**options, x="diameter")
    assert [run.size for run in repeated] == [3]
    assert [row["network_diameter"] for row in rows] == [2, 4, 8, 2, 2, 2]
    assert [fit.exponent for fit in rows.fits] == [pytest.approx(1), None]
    assert [row["greatest_degree"] for row in sweep(**options, x="degree")] == [2, 2, 2, 2, 4, 8]


def test_graphs_of_three_sizes_are_fitted_but_not_one_whose_run_failed():
    rows = distflow.sweep(*map(nx.cycle_graph, (3, 6, 12)), protocol=Power, y="word", seeds=2)
    assert [(fit.family, fit.exponent) for fit in rows.fits] == [("networks", pytest.approx(1))]
    rows[0]["status"] = "at-limit"
    assert not rows.fits


def test_a_folder_is_plotted_again_without_running(cli, monkeypatch):
    line = f"{LINE} --synchronizer alpha,gamma --gamma-k 2,3,4"
    assert "γ's k" in cli(f"{line} --y time").stdout
    assert "bfs on path, n = 4" in Path("out/path-by-gamma_k.svg").read_text("utf-8")
    monkeypatch.setattr(batch, "measured_row", lambda _: 1 / 0)
    assert cli(f"{line} --x synchronizer --y rounds,ack").exit_code == 0
    assert "Ack messages" in Path("out/path-by-synchronizer.svg").read_text("utf-8")
    assert ",rounds," in Path("out/fits.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--x loss", "a key that is varied"), ("--y round", "did you mean 'rounds'")],
)
def test_a_bad_x_or_y_is_refused_before_anything_is_written(cli, flags, message):
    outcome = cli(f"{LINE} {flags}")
    assert (outcome.exit_code, Path("out").exists()) == (2, False)
    assert message in outcome.stderr


def test_a_metric_that_was_never_recorded_costs_no_runs():
    with pytest.raises(distflow.InputError, match=r"did you mean 'cube'.*kept in out"):
        sweep(y="cubes", out="out", plots=False)
    assert Path("out/results.csv").exists()
    with pytest.warns(UserWarning, match="did you mean 'cube'"):
        assert sweep(y="cubes").ok


def test_theory_is_shown_only_against_n_and_without_faults():
    options = {"protocol": "goldberg", "n": [3, 4], "engine": "direct", "y": "time"}
    rows = sweep(**options, vary={"resend": [False, True]})
    assert [fit.bound for fit in rows.fits] == ["n²", None]
    assert [row["time_bound"] is None for row in rows] == [False, True] * 2
    assert [fit.bound for fit in sweep(**options, x="links").fits] == [None]


def payload_ratios(**options):
    rows = sweep(protocol=[Gambler, Power], **options)
    return [ratio for ratio in rows.ratios if ratio.quantity == "payload"]


def test_a_baseline_without_a_varied_parameter_pairs_with_each_value():
    one, two = payload_ratios(vary={"base": [1, 2]})
    assert (one.timing, two.timing) == ("alpha, base = 1", "alpha, base = 2")
    assert two.mean == pytest.approx(4 * one.mean)


def test_only_a_lone_instance_whose_seeds_matter_has_an_interval_over_them():
    (lone,) = payload_ratios(seeds=4)
    assert lone.is_over_seeds
    assert lone.low < lone.mean < lone.high
    assert payload_ratios(seeds=4, coin_seed=0)[0].low is None
    assert not payload_ratios(seeds=4, n=[3, 4])[0].is_over_seeds


class Busier(Power):
    def on_start(self):
        for _ in range(self.vertex.degree):
            self.send_all("word")
        self.record("cube", 2)
        self.halt()


def test_ratios_are_given_by_family_and_size_for_y_with_any_trend():
    options = {"family": ["complete", "ring"], "n": [3, 5, 9], "y": ["word", "cube"]}
    rows = sweep(protocol=[Power, Busier], mode="sync", out="out", plots=False, **options)
    words, cubes = rows.ratios[-2:]
    assert [(part.family, part.n, round(part.mean, 9)) for part in words.by_size] == [
        *[("complete", n, n - 1) for n in (3, 5, 9)],
        *[("ring", n, 2) for n in (3, 5, 9)],
    ]
    assert (words.trends, cubes.trends) == ({"complete": "rises"}, {})
    table = Path("out/ratios-by-size.md").read_text("utf-8")
    assert "| n | word | cube |" in table
    assert "On complete, the ratio of word rises with n for Busier (sync): 2 at n = 3," in table


def test_no_panel_repeats_another_and_no_bound_squashes_the_counts():
    rows = sweep(protocol=["goldberg", "goldberg-global"], n=[12, 24], mode="sync", engine="direct")
    for kind in ("growth", "bounds", "ratios"):
        assert "All messages" not in [axes.get_title() for axes in rows.plot(kind).axes]
    payload = rows.plot().axes[1]
    assert payload.get_ylim()[1] <= 30 * max(row["payload"] for row in rows)
    assert [text.get_text() for text in payload.texts] == ["dotted: bound / 10"]


def test_an_instance_with_a_blocked_seed_is_left_out_whole():
    rows = sweep(protocol=[Gambler, Power], n=[3, 4], seeds=2)
    rows[0]["status"] = "blocked"
    assert {len(ratio.ratios) for ratio in rows.ratios} == {1}


@pytest.mark.parametrize("count", ["most_words", "drift"])
def test_a_count_that_the_engine_does_not_measure_names_an_engine_that_does(count):
    with pytest.warns(UserWarning, match=f"did not measure {count}; give --engine trio"):
        distflow.sweep(family="path", n=4, y=count, seeds=1)
    assert distflow.sweep(family="path", n=4, y=count, engine="trio")[0][count]


def test_the_notes_name_pairs_without_a_flow():
    (note,) = distflow.sweep([("a", "b", 1), ("b", "c", 1)], pairs=6, seeds=1).notes
    assert note.startswith("In 3 of the 6 instances no path leads from the source to the sink")


def test_words_that_were_stored_without_the_synchronizers_are_marked():
    rows = distflow.sweep(family="path", n=4, protocol="bfs", y="most_words", engine="trio")
    assert "leave out the synchronizer's" not in as_text(rows)
    rows[0] |= {"version": "0.1.0", "engine": "direct"}
    assert "leave out the synchronizer's" in as_text(rows)
