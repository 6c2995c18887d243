"""The replay page, in a real browser."""

import json
import re
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest
from browsing import centres, drawn, marks, position, press, rows, seek, traced

import distflow

DATA = Path(__file__).parents[1] / "release" / "data_979ea36"
HOSTILE_NAME = "</script><img src=x onerror=alert(1)>"


def as_shown(value):
    return {"inf": "∞", "null": "none"}.get(text := json.dumps(value).strip('"'), text)


def assert_page_shows(page, events, vertex, last_round=float("inf")):
    past, states = events[: position(page)], {}
    for event in past:
        if event["type"] == "state" and event["round"] <= last_round:
            states.setdefault(event["vertex"], {}).update(event["changes"], round=event["round"])
    scalars = {k: as_shown(v) for k, v in states[vertex].items() if not isinstance(v, list)}
    assert dict(rows(page, "#state")) == scalars
    residuals = [int(row[3]) for row in rows(page, "#ports")[1:]]
    assert residuals == states[vertex]["residual"]
    labels = [as_shown(state["label"]) for state in states.values()]
    assert page.locator(".vertex .value").all_text_contents() == labels
    counts = "labels => labels.map(label => [label.dataset.kind, label.lastChild.textContent])"
    shown = page.locator("#kinds label").evaluate_all(counts)
    sent = Counter(event["kind"] for event in past if event["type"] == "send")
    assert Counter({kind: int(count.replace(",", "")) for kind, count in shown}) == sent


@pytest.mark.parametrize("options", [{}, {"mode": "sync"}, {"synchronizer": "gamma"}], ids=str)
def test_the_state_shown_after_stepping_and_seeking_is_the_traces(show, tmp_path, options):
    html, events = traced(tmp_path, "example:textbook", **options)
    page = show(html)
    page.click('.vertex[title="a"]')
    for share in (0.45, 0.9, 0.38):
        time = round(float(events[-1]["time"]) * share, 3)
        seek(page, time)
        before = sum(event["time"] <= time for event in events)
        assert position(page) == before
        assert_page_shows(page, events, "a")
        for key in ["ArrowRight"] * 5 + ["ArrowLeft"] * 2:
            page.keyboard.press(key)
        assert position(page) == before + 3
        assert_page_shows(page, events, "a")
    page.click("#round-on")
    stop = position(page)
    page.keyboard.press("ArrowDown")
    finished = Counter(e["round"] for e in events[: position(page)] if e["type"] == "state")
    assert_page_shows(page, events, "a", list(finished.values()).count(6))
    earlier = Counter(e["round"] for e in events[:stop] if e["type"] == "state")
    assert list(finished.values()).count(6) == list(earlier.values()).count(6) + 1
    page.click("#round-back")
    assert position(page) == stop
    page.keyboard.press("End")
    assert position(page) == len(events)
    assert_page_shows(page, events, "a")
    assert page.locator(".vertex.source-side .name").all_text_contents() == ["s (source)", "a", "b"]
    assert page.text_content("#verdict").endswith("checks hold")


def test_playing_filtering_and_the_height_layout(show):
    page = show(distflow.replay("example:textbook").html)
    page.keyboard.press("+")
    assert page.input_value("#speed") == "2"
    start = position(page)
    page.keyboard.press(" ")
    page.wait_for_function("() => document.getElementById('time').value > 500000")
    page.click("#play")
    assert (page.text_content("#play"), position(page) > start) == ("Play", True)

    seek(page, 43)
    pixels = "canvas => canvas.toDataURL()"
    with_all = page.locator("#network").evaluate(pixels)
    page.uncheck('[data-kind="sync"] input')
    assert page.locator("#network").evaluate(pixels) != with_all

    page.keyboard.press("l")
    heights = [page.locator(f'.vertex[title="{name}"]').bounding_box()["y"] for name in "sact"]
    assert heights == sorted(set(heights))


def test_a_hostile_name_is_shown_as_text(show):
    arcs = [("s", HOSTILE_NAME, 10**30), (HOSTILE_NAME, "<!-- script -->", 1)]
    page = show(distflow.replay(arcs, source="s", sink="<!-- script -->").html)
    page.locator(".vertex").nth(1).click()
    assert page.locator(".vertex .name").nth(1).inner_text() == HOSTILE_NAME
    assert page.locator("img").count() == 0
    page.locator(".vertex").nth(0).click()
    assert rows(page, "#ports")[1][1:4] == [HOSTILE_NAME, str(10**30), str(10**30)]


@pytest.mark.parametrize("protocol", ["echo", "bfs", "edmonds-karp"])
def test_other_protocols_inline_in_a_notebook(show, protocol):
    page = show(distflow.replay("example:textbook", protocol=protocol)._repr_html_())
    frame = page.frame_locator("iframe")
    frame.locator("#round-on").click()
    assert frame.locator(".vertex").count() == 6
    assert protocol in frame.locator("#summary").text_content()
    assert frame.locator("#state tr").count() > 2


@pytest.mark.parametrize("lines", [1, 40])
def test_a_cut_off_trace_says_so(show, tmp_path, lines):
    traced(tmp_path, "example:two-routes")
    kept = (tmp_path / "trace").read_text().splitlines(keepends=True)[: lines + 1]
    (tmp_path / "trace").write_text("".join(kept)[:-9])
    page = show(distflow.replay(trace=tmp_path / "trace").html)
    page.keyboard.press("End")
    assert position(page) == lines - 1
    assert "cut off" in page.inner_text("#warning")
    assert page.text_content("#verdict") == "No checks were made"


def test_a_small_flow_on_a_huge_capacity_is_drawn(show):
    html = distflow.replay([("s", "a", 2**63 - 1), ("a", "t", 5)], source="s", sink="t").html
    page = show(html)
    page.evaluate("() => { window.texts = [] }")
    page.evaluate("() => { CanvasRenderingContext2D.prototype.fillText = (t) => texts.push(t) }")
    page.keyboard.press("End")
    assert {"5/9.22e+18", "5/5"} <= set(page.evaluate("() => texts"))


def test_a_protocols_own_attributes_are_shown_without_being_misread(show):
    class Own(distflow.RoundProtocol):
        def on_start(self):
            self.distance, self.action, self.residual = 1_234_567, 1, "none"
            self.halt()

    page = show(distflow.replay([(1, 2)], protocol=Own).html)
    assert page.locator(".vertex .value").all_text_contents() == ["≈1.2M"] * 2
    assert ["distance", "1234567"] in rows(page, "#state")


def test_the_page_shows_losses_crashes_and_timers(show, tmp_path):
    options = {"loss": 0.2, "crash": ["a@1.5"], "synchronizer": "timeout:1", "protocol": "bfs"}
    html, events = traced(tmp_path, "example:textbook", seed=3, **options)
    page = show(html)
    assert "timeout:1 · delay uniform:0.1,1, seed 3 · loss 0.2 · crash a@1.5" in page.text_content(
        "#summary"
    )
    page.keyboard.press("Home")
    said = {"lose": "never reaches", "crash": "a crashes", "timer": "timer synchronizer() goes off"}
    has_crashed = False
    for event, shown in zip(events, press(page, "ArrowRight", len(events)), strict=True):
        has_crashed |= event["type"] == "crash"
        if event["type"] in said:
            assert said[event["type"]] in shown["event"]
            assert shown["crashed"] == has_crashed
    assert said.keys() <= {event["type"] for event in events}


GREEN = "#5fcf9f"


def test_a_spanning_tree_is_shown_with_its_weights_and_every_kind_has_its_own_look(show):
    page = show(distflow.replay("example:ghs").html)
    (end,), found = press(page, "End"), drawn(page)
    assert found["lines"].count(GREEN) == 5
    assert {"2.5", "-1", "7"} <= set(found["texts"])
    assert end["names"][:2] == ["a (uid 0)", "b (uid 1)"]
    looks = "all => all.map((glyph) => glyph.textContent + glyph.style.color)"
    assert len(set(page.locator("#kinds span").evaluate_all(looks))) == 8
    page.select_option("#shown", label="output")
    assert page.locator(".vertex .value").all_text_contents()[:2] == ["[b]", "[a, c]"]


def test_a_leader_an_independent_set_and_parents_are_shown(show):
    page = show(distflow.replay("example:chang-roberts").html)
    assert {"7", "6", "0"} <= set(drawn(page)["texts"]), "the first messages show their uids"
    (end,) = press(page, "End")
    assert (end["names"][0], set(end["values"])) == ("1 (uid 7, leader)", {"7"})
    assert not re.search("source|sink|root", "".join(end["names"]))

    outputs = distflow.run("example:luby").outputs
    (end,) = press(show(distflow.replay("example:luby").html), "End")
    assert end["names"] == [f"{v} ({'in' if joined else 'out'})" for v, joined in outputs.items()]

    arcs = [("r", "a", 5), ("a", "r", 3), ("r", "b", 1), ("b", "a", 1)]
    page = show(distflow.replay(arcs, protocol="bellman-ford").html)
    (end,), found = press(page, "End"), drawn(page)
    assert (end["values"], found["discs"].count(GREEN)) == (["0", "2", "1"], 2)
    assert "5 to a, 3 to r" in found["texts"]


def test_the_map_shows_what_the_run_lets_the_vertices_know(show):
    class Idle(distflow.EventProtocol):
        initial_knowledge = ("uid",)
        ends_when_quiet = True

    def arrows_and_first_name(**options):
        page = show(distflow.replay([(1, 2), (2, 3), (3, 1)], protocol=Idle, **options).html)
        return len(marks(page)), press(page, "End")[0]["names"][0]

    assert arrows_and_first_name() == (0, "1 (uid 0, root)")
    assert arrows_and_first_name(knows=["direction", "root"]) == (3, "1 (root)")


def test_a_protocol_without_a_drawing_shows_its_outputs_and_a_broken_drawing_says_so(show):
    class Doubles(distflow.EventProtocol):
        def on_start(self):
            self.ticked = True
            self.halt()

        def output(self):
            return 2 * self.vertex.degree

    class Misspelt(Doubles):
        look = distflow.Drawing(text="tikced")

    page = show(distflow.replay([(1, 2), (2, 3)], protocol=Doubles).html)
    assert press(page, "End")[0]["values"] == ["2", "4", "2"]
    page = show(distflow.replay([(1, 2)], protocol=Misspelt).html)
    assert "drawing has an error: KeyError: 'tikced'" in page.text_content("#notes")


def test_control_messages_are_in_words_also_in_a_released_trace(show):
    page = show(distflow.replay(trace=DATA / "trace-sync.jsonl.gz").html)
    events = {shown["event"] for shown in press(page, "ArrowRight", 70)}
    assert "t sends control(ready: 3 vertices, height 1) to s" in events
    assert "s sends control(wave: last active in cycle 0) to t" in events


def test_a_step_by_round_shows_every_pulse_that_the_table_lists(show, cli):
    table = cli("run example:slow-link --steps --markdown").stdout.splitlines()[4:]
    page, shown = show(distflow.replay("example:slow-link").html), {}
    for step in press(page, "ArrowDown", 36):
        if pulse := re.search(r"stage 1 · pulse (\d+)", step["clock"]):
            pairs = zip(step["values"], step["excesses"], strict=True)
            shown[pulse[1]] = [f"{v} ({excess[1:]})" if excess else v for v, excess in pairs]
    cells = [row.strip("| ").split(" | ") for row in table]
    listed = {row[1]: row[3:] for row in cells if row[0] == "1" and row[1] != "labelling"}
    assert len(listed) >= 3
    assert shown == listed


def test_lone_clusters_have_preferred_links_and_adjacent_ones_differ_in_colour(show):
    ring = distflow.generate("ring", 7)
    page = show(distflow.replay(ring, protocol="bfs", synchronizer="gamma", gamma_k=9).html)
    found = drawn(page)
    assert found["lines"].count("#7b3294") == 2 * 7
    halos = found["discs"][:7]
    assert all(halos[at] != halos[at - 1] for at in range(7))


def test_menus_themes_and_screens(show):
    page = show(distflow.replay("example:two-routes", mode="sync").html)
    page.focus("#vertex")
    page.keyboard.type("l+")
    assert (page.input_value("#layout"), page.input_value("#speed")) == ("map", "1")

    page.set_viewport_size({"width": 1024, "height": 768})
    style = "(part, name) => getComputedStyle(part)[name]"
    assert float(page.locator(".vertex .name").first.evaluate(style, "fontSize")[:-2]) >= 12

    page.emulate_media(color_scheme="dark")
    page.set_viewport_size({"width": 844, "height": 390})
    page.wait_for_function("() => document.getElementById('network').height > 280")
    assert page.locator("html").evaluate(style, "backgroundColor") == "rgb(20, 24, 29)"
    found = drawn(page)
    assert ("#14181d" in found["lines"], found["flaws"]) == (True, [])


def test_no_link_runs_through_a_vertex(show):
    graph = nx.Graph([("RO", "HU"), ("RO", "MD"), ("MD", "UA")])
    points = {"RO": (0, 0), "MD": (1, 1), "HU": (2, 2), "UA": (0, 2)}
    nx.set_node_attributes(graph, points, "pos")
    places = centres(show(distflow.replay(graph, protocol="echo").html))
    ro, md, hu = (complex(*places[name][:2]) for name in ("RO", "MD", "HU"))
    assert abs(((md - ro) / (hu - ro)).imag * (hu - ro)) > places["MD"][2]
