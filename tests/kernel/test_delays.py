import statistics

import numpy as np
import pytest
from helpers import counted_network, run_with

import distflow
from distflow.graph.families import generate
from distflow.kernel.delay_models import DELAY_MODELS, TICKS_PER_UNIT, parse_delay
from distflow.kernel.delays import KEY_SHIFT, delays_for, event_key, event_keys
from distflow.maxflow.problem import FlowProblem


@pytest.mark.parametrize("name", DELAY_MODELS)
def test_every_delay_is_above_zero_and_at_most_one(name):
    table = parse_delay(name).table()
    assert 0 < min(table) <= max(table) <= TICKS_PER_UNIT


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        ("constant:0.3", 0.3),
        ("uniform", 0.55),
        ("exponential:0.5", 0.5 * (1 - np.exp(-2))),
        ("pareto:0.25,2", 2 * 0.25 - 0.25**2),
    ],
)
def test_tables_have_the_mean_of_their_cut_off_distribution(model, mean):
    assert statistics.fmean(parse_delay(model).table()) / TICKS_PER_UNIT == pytest.approx(
        mean, 1e-3
    )


def test_the_hash_is_even_and_uncorrelated_across_links_and_rounds():
    topology = FlowProblem.of(generate("grid", 100)).topology
    links = delays_for(parse_delay("uniform"), 0, topology, []).link_keys
    events = event_keys(0, "label", np.arange(1, 1001, dtype=np.uint64))
    assert events[6] == event_key(0, "label", 7)
    draws = (links[:, None] * events >> KEY_SHIFT).astype(float)
    counts = np.bincount((draws // 256).astype(int).ravel())
    assert counts == pytest.approx(draws.size / 16, rel=0.03)
    for one, other in [(draws[1:], draws[:-1]), (draws[:, 1:], draws[:, :-1])]:
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.01


def test_published_times_stay_as_they_are():
    result = distflow.run("example:two-routes")
    assert (result.rounds, result.time * TICKS_PER_UNIT) == (28, 44_604_139)


def test_a_seed_changes_the_time_and_no_count():
    one, other = (run_with(counted_network("late-push"), seed=seed) for seed in (1, 2))
    assert one.time != other.time
    assert one.messages == other.messages


def test_a_per_link_speed_is_the_same_both_ways():
    topology = FlowProblem.of(generate("grid", 18)).topology
    keys = delays_for(parse_delay("per-link"), 3, topology, []).link_keys
    assert (keys == keys[topology.opposite]).all()
    assert len(set(keys)) == topology.links


def test_a_named_slow_link_is_ten_times_slower_even_with_hyphens_in_names():
    arc = {"network": [("a-1", "b-2", 1)], "source": "a-1", "sink": "b-2"}
    slow = distflow.run(**arc, delay="slow:b-2-a-1")
    assert slow.time == 10 * distflow.run(**arc, delay="constant:0.1").time


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("paretto", "did you mean 'pareto'"),
        ("uniform:0,1", "low must be above 0"),
        ("uniform:0.5,2", "at most 1"),
        ("uniform:0.9,0.2", "low must not exceed high"),
        ("constant:1,1", "too many parameters"),
        ("constant:nan", "not a number"),
        ("constant:1/3", "six decimal places"),
        ("slow:1-7", "'1-7' is not a link"),
    ],
)
def test_bad_delay_models(model, message):
    with pytest.raises(distflow.InputError, match=message):
        run_with(counted_network("late-push"), delay=model)


@pytest.mark.parametrize("count", [1, 3])
def test_starve_slows_so_many_directed_links_and_the_seed_picks_them(count):
    topology, picked = FlowProblem.of(generate("grid", 18)).topology, set()
    for seed in range(5):
        delays = delays_for(parse_delay(f"starve:{count}"), seed, topology, [])
        times = np.array(delays.table)[delays.link_keys >> np.uint64(KEY_SHIFT)] / TICKS_PER_UNIT
        assert ((times >= 0.5).sum(), (times > 0.001).sum()) == (count, count)
        picked.add(int(times.argmax()))
    assert len(picked) > 1


def test_starve_gives_one_time_on_every_engine():
    network, engines = counted_network("late-push"), ("trio", "direct", "compiled")
    assert len({run_with(network, delay="starve:2", engine=each).time for each in engines}) == 1


@pytest.mark.parametrize("count", ["0", "1.5", "inf"])
def test_starve_takes_a_whole_number_of_links(count):
    with pytest.raises(distflow.InputError, match="links must be a whole number"):
        parse_delay(f"starve:{count}")
