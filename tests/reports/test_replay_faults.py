"""What the replay page tells someone who is hunting a fault, or reading its numbers."""

import json
import re
from collections import Counter

import networkx as nx
import pytest
from acting import page_of_a_failure, page_of_a_subroutine
from browsing import (
    at_every_width,
    choose,
    chosen,
    drawn,
    event_line,
    marked,
    position,
    press,
    rows,
    seek,
    traced,
)
from helpers import public_network

import distflow
from distflow.reports.replay import data

BLUE, PURPLE, RED = "#0072b2", "#7b3294", "#c1121f"


class Fragile(distflow.Goldberg):
    def on_push(self, port, amount):
        super().on_push(port, amount)
        assert not self.vertex.is_sink


def test_a_failed_run_opens_at_the_fault_and_leads_back_to_its_cause(show):
    page = show(page_of_a_failure("example:textbook", protocol=Fragile, synchronizer="gamma"))
    assert (event_line(page), chosen(page), marked(page)) == ("t fails in round 29", "t", ["t"])
    # The first of two pushes has been taken, which no whole round ever shows.
    assert {("round", "29"), ("excess", "5")} <= set(map(tuple, rows(page, "#state")))
    causes = page.locator("#causes button")
    assert causes.all_text_contents() == ["t gets push(5) from c", "t gets push(4) from d"]
    for found in at_every_width(page):
        assert {"+5", "5/11", "t (sink)"} <= set(found["texts"])
        assert page.locator("#event").bounding_box()["width"] > 300
    last_drawn = {colour: at for at, colour in enumerate(found["lines"])}
    assert last_drawn[PURPLE] > last_drawn[BLUE]
    assert "halo: its leader" in page.text_content("#key")

    page.click("#messages tr:has-text('t gets push(4) from d') button:text-is('cause')")
    assert (event_line(page), chosen(page), marked(page)) == ("d sends push(4) to t", "d", [])
    page.click("#messages button:text-is('d gets push(7) from b')")
    assert event_line(page) == "d gets push(7) from b"
    causes.click()
    assert (event_line(page), chosen(page)) == ("b sends push(7) to d", "b")
    listed = rows(page, "#messages")
    page.click("#earlier")
    assert rows(page, "#messages")[6:] == listed[:2]
    page.click("#to-fault")
    assert (chosen(page), marked(page)) == ("t", ["t"])


def test_an_error_names_its_vertex_as_the_map_does(show, tmp_path):
    nodes = 'node [ id 7 label "HU" ] node [ id 8 label "SK" ]'
    (tmp_path / "g.gml").write_text(f"graph [ {nodes} edge [ source 7 target 8 capacity 1 ] ]")
    page = show(page_of_a_failure(tmp_path / "g.gml", protocol=Fragile, source="HU", sink="SK"))
    warning = page.text_content("#warning")
    assert warning.startswith("The run failed: SK fails in round")
    assert warning.endswith("On the map, '8' is SK.")
    page = show(distflow.replay(tmp_path / "g.gml", source="HU", sink="SK", crash=["7@1"]).html)
    assert "SK waits for HU, which crashed." in page.text_content("#warning")
    assert "'7'" not in page.text_content("header")


def test_a_deadlock_marks_all_who_wait(show):
    class Stuck(distflow.EventProtocol):
        def on_start(self):
            if self.vertex.degree == 2:
                self.halt()

    page = show(page_of_a_failure([("a", "b"), ("b", "c")], protocol=Stuck))
    assert event_line(page) == "deadlock: a and 1 more wait for ever"
    assert (chosen(page), marked(page)) == ("a", ["a", "c"])


def test_a_failed_invariant_shows_the_round_that_it_saw_though_vertices_ran_on(show, tmp_path):
    class Counts(distflow.RoundProtocol):
        def on_round(self):
            self.count = self.round
            if self.round == 20:
                self.halt()

        @classmethod
        def invariant(cls, now):
            return "'3' has counted too far" if now.states[3].count == 9 else None

    with pytest.raises(distflow.SimulationError):
        distflow.run(nx.path_graph(12), protocol=Counts, trace=tmp_path / "t")
    page = show(distflow.replay(trace=tmp_path / "t").html)
    assert (event_line(page), marked(page)) == ("the invariant fails after round 9", ["3"])
    values = page.locator(".vertex .value")
    assert (chosen(page), set(values.all_text_contents())) == ("3", {"9"})
    page.keyboard.press("ArrowLeft")
    assert "10" in values.all_text_contents()

    *lines, end = (tmp_path / "t").read_text().splitlines()
    released = {
        key: value for key, value in json.loads(end).items() if key in ("type", "result", "error")
    }
    (tmp_path / "t").write_text("\n".join([*lines, json.dumps(released), ""]))
    assert event_line(show(distflow.replay(trace=tmp_path / "t").html)) == "the run fails"


def test_a_run_blocked_by_a_loss_opens_at_who_waits_and_for_what(show):
    page = show(distflow.replay("example:textbook", loss=0.02, seed=2).html)
    assert (event_line(page), marked(page)) == ("blocked: d waits for ever", ["d"])
    assert all("0/7" in found["texts"] for found in at_every_width(page))
    page.click("#causes button")
    assert event_line(page) == "sync(safe) from t never reaches d"


def test_stepping_skips_what_is_hidden_and_idle_pulses_are_called_so(show, tmp_path):
    html, events = traced(tmp_path, "example:textbook", mode="sync")
    page = show(html)
    for box in ('[data-kind="control"] input', '[data-kind="bfs"] input', "#steps"):
        page.uncheck(box)
    stops = [at for at, event in enumerate(events, 1) if event.get("kind") in ("push", "label")]
    for key, stop in (("ArrowRight", 0), ("ArrowRight", 1), ("ArrowRight", 2), ("ArrowLeft", 1)):
        page.keyboard.press(key)
        assert position(page) == stops[stop]
    page.focus("#event-on")
    page.keyboard.press(" ")
    assert (position(page), page.text_content("#play")) == (stops[2], "Play")

    for cycle, said in ((6, "pulse 6"), (7, "idle after pulse 6")):
        seek(
            page,
            next(
                e["time"]
                for e in events
                if e.get("changes", {}).get("cycle") == cycle
                and e["time"] > events[stops[0]]["time"]
            ),
        )
        assert page.text_content("#clock").endswith(f"stage 1 · {said}")


def test_amounts_are_whole_and_in_the_inputs_units(show):
    arcs = [("s", "a", "0.3"), ("a", "t", "1/3"), ("s", "t", "12344.7")]
    page = show(distflow.replay(arcs, source="s", sink="t", mode="sync").html)
    page.keyboard.press("End")
    assert all("+12,345" in found["texts"] for found in at_every_width(page))
    assert ["excess", "12345"] in rows(page, "#state")
    choose(page, "a")
    header, *ports = (row[1:5] for row in rows(page, "#ports"))
    assert header == ["to", "capacity", "residual", "flow out"]
    assert ports == [["s", "0", "0.3", "−0.3"], ["t", "1/3", "1/30", "0.3"]]
    for kind in ("control", "bfs", "label"):
        page.uncheck(f'[data-kind="{kind}"] input')
    page.click("#messages button:has-text('a sends push')")
    assert event_line(page) == "a sends push(0.3) to t"


def test_only_declared_lists_are_shown_by_port_beside_what_a_vertex_was_given(show):
    class Lists(distflow.RoundProtocol):
        per_port = ("asked",)

        def on_start(self):
            self.asked, self.best_two = [True, False], [7, 8]
            self.halt()

    ring = nx.cycle_graph(3)
    nx.set_edge_attributes(ring, {(0, 1): 5, (1, 2): 6, (0, 2): 2.5}, "length")
    nx.set_node_attributes(ring, {0: "red", 1: "green", 2: "blue"}, "colour")
    page = show(distflow.replay(ring, protocol=Lists, weight="length", input="colour").html)
    choose(page, "2")
    assert ["best_two", "[7, 8]"] in rows(page, "#state")
    assert rows(page, "#given") == [["uid", "2"], ["input", "blue"]]
    assert rows(page, "#ports") == [
        ["port", "to", "asked", "weight"],
        ["0", "0", "true", "2.5"],
        ["1", "1", "false", "6"],
    ]


def test_geants_bottleneck_can_be_read(show):
    options = {"source": "14", "sink": "39", "capacity": "LinkSpeedRaw", "default_capacity": 10**9}
    page = show(
        distflow.replay(public_network("zoo_Geant2012.graphml"), mode="sync", **options).html
    )
    page.keyboard.press("End")
    assert rows(page, "#bottleneck")[1:] == [
        ["BG → GR", "10G"],
        ["HU → SK", "1G"],
        ["SL → AT", "1G"],
    ]
    choose(page, "IS")
    for found in at_every_width(page):
        assert Counter(["10G/10G", "1G/1G", "1G/1G", "+12G"]) <= Counter(found["texts"])
    choose(page, "DE")
    assert all("DE" in found["texts"] for found in at_every_width(page))
    assert ["AT", "10G", "20G", "−10G"] in [row[1:5] for row in rows(page, "#ports")]
    north, south, west, east = (
        page.locator(f'.vertex[title="{name}"]').bounding_box() for name in ("NO", "MT", "PT", "RU")
    )
    assert north["y"] < east["y"] < west["y"] < south["y"]
    assert west["x"] < north["x"] < east["x"]


@pytest.mark.parametrize(("room", "has_the_start"), [(1000, True), (150, False)])
def test_a_long_run_keeps_its_payload_or_its_end(show, tmp_path, monkeypatch, room, has_the_start):
    def reading(page):
        payload = page.locator("#kinds label:not([data-kind=ack], [data-kind=sync])")
        counts = sorted(payload.all_text_contents())
        return counts, rows(page, "#state"), rows(page, "#ports"), drawn(page)["texts"]

    html, events = traced(tmp_path, "example:textbook")
    late = float(events[-1]["time"]) - 5.0005
    seek(page := show(html), late)
    whole = reading(page)
    monkeypatch.setattr(data, "MOST_EVENTS", room)
    page = show(distflow.replay(trace=tmp_path / "trace").html)
    warning = page.inner_text("#warning")
    assert f"{len(events):,} events" in warning
    assert "leaves out all acks" in warning
    assert ("everything before time" not in warning) == has_the_start
    assert page.text_content("#clock").startswith("time 0.00") == has_the_start
    seek(page, late)
    assert reading(page) == whole
    page.keyboard.press("End")
    payload = sum(event.get("kind") not in ("ack", "sync") for event in events)
    assert position(page) == min(payload, room)
    press(page, "Home")
    for step in press(page, "ArrowDown", 2):
        assert re.search(r"· after round \d+", step["clock"])
        assert all(step["values"])


class Pings(distflow.EventProtocol):
    """The middle of a path passes each ping back, with one more."""

    def on_start(self):
        if self.vertex.degree == 1:
            self.send(0, "ping", 10 * self.vertex.id)
            self.halt()

    def on_ping(self, port, number):
        self.send(port, "ping", number + 1)


PATH = [("a", "b"), ("b", "c")]


def test_a_run_at_its_limit_opens_there_and_each_send_has_its_own_cause(show):
    for faults in ({}, {"crash": ["a@9"]}):
        page = show(distflow.replay(PATH, protocol=Pings, mode="sync", max_rounds=1, **faults).html)
        assert event_line(page) == "the run reaches its limit, and b is still active"
        assert marked(page) == ["b"]
        causes = {step["event"]: step["causes"] for step in press(page, "ArrowLeft", 4)}
        assert causes["b sends ping(1) to a"] == ["b gets ping(0) from a"]
        assert causes["b sends ping(21) to c"] == ["b gets ping(20) from c"]


def test_an_endless_cycle_among_halted_vertices_marks_the_last_to_send(show):
    page = show(distflow.replay([("a", "b")], protocol=Pings, max_rounds=2).html)
    (active,) = marked(page)
    assert page.text_content("#causes").startswith(f"{active} sends ping")


def test_a_failed_check_opens_at_the_answer(show):
    page = show(distflow.replay("example:floodset", params={"f": 1}).html)
    assert event_line(page) == "the check “different decisions” fails"
    assert page.locator(".vertex .value").all_text_contents()[2:] == ["0", "1"]
    assert page.text_content("aside > :first-child .fails") == "different decisions2 ≤\xa01FAILS"
    # Two crashes, each a dotted line, and seven messages that are dashed and stop short.
    crosses = [colour for colour, dashes in drawn(page)["chart"] if colour == RED and not dashes]
    lost = [colour for colour, dashes in drawn(page)["chart"] if dashes]
    assert (lost.count(RED), lost.count(BLUE), len(crosses)) == (2, 7, 2 * (2 + 7))


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_ctrl_c_in_a_stuck_handler_opens_at_that_handler(show, tmp_path, engine):
    class Stuck(Pings):
        def on_ping(self, port, number):
            self.stuck_on = number
            if number == 20:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        distflow.run(PATH, protocol=Stuck, engine=engine, trace=tmp_path / "t")
    page = show(distflow.replay(trace=tmp_path / "t").html)
    assert (event_line(page), marked(page)) == ("the run is interrupted in a step of b", ["b"])
    assert ["stuck_on", "20"] in rows(page, "#state")
    assert page.text_content("#causes") == "b gets ping(20) from c"


def test_an_error_in_output_names_its_vertex(show):
    class Mute(distflow.EventProtocol):
        def on_start(self):
            self.halt()

        def output(self):
            return 1 / (2 - self.vertex.degree)

    page = show(page_of_a_failure(PATH, protocol=Mute))
    assert (event_line(page), marked(page)) == ("b fails", ["b"])
    assert "vertex 'b', while reading the vertices' answers" in page.text_content("#warning")


def test_an_error_shows_the_variables_of_the_function_that_failed(show):
    page = show(page_of_a_subroutine())
    (title, _), *variables = rows(page, "#variables")
    assert title == "in average, which failed"
    assert dict(variables).items() >= {"port": "0", "got": "[0]", "count": "0"}.items()
    state = dict(rows(page, "#state"))
    assert (state["port"], state["rounds"]) == ("0", "3")
    press(page, "ArrowLeft")
    assert not page.is_visible("#variables")


def test_a_blocked_counterexample_blames_the_vertex_that_its_page_marks(show):
    found = distflow.explore([("s", "t")], protocol="echo", exhaustive=True, losses=1)
    (waiting,) = marked(show(distflow.replay(found.failure.spec).html))
    assert f"Vertex '{waiting}' waits" in found.failure.reason


def test_a_copy_says_what_it_is_of_and_leads_to_its_original(show, tmp_path):
    faults = {"down": ["a>b@0..1", "b>a@0..3.5"], "duplicate": 0.5, "resend": True}
    html, events = traced(tmp_path, [("a", "b")], protocol="bfs", delay="constant", **faults)
    page = show(html)
    press(page, "Home")
    causes = {step["event"]: step["causes"] for step in press(page, "ArrowRight", len(events))}
    assert causes["b sends a resent copy of ack(distance) to a"] == ["b sends ack(distance) to a"]
    assert causes["a sends a resent copy of distance(0) to b"] == ["a sends distance(0) to b"]
    (read,) = causes["b runs round 2"]
    assert re.fullmatch(r"b gets a (resent|duplicate) copy of distance\(0\) from a", read)
    assert "b gets a resent copy of distance(0) from a, and has it already" in causes
    press(page, "Home")
    choose(page, "b")
    assert read in page.locator("#messages button").all_text_contents()
