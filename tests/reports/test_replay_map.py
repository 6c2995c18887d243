"""The replay page's map and controls, as someone uses them with a mouse."""

import math

import networkx as nx
import pytest
from browsing import centres, choose, chosen, drawn, marks, position, press, seek

import distflow

PUSH, CONTROL, YELLOW = "#0072b2", "#cc79a7", "rgb(240, 228, 66)"


def test_an_idle_link_has_the_capacity_that_crosses_the_cut_or_else_both(show):
    ring = distflow.generate("clique-ring", 36)
    texts = drawn(show(distflow.replay(ring, mode="sync", engine="direct").html))["texts"]
    assert ("0/18" in texts, "0/45" in texts) == (True, False)
    arcs = [("s", "a", 7), ("a", "s", 9), ("a", "t", 1)]
    page = show(distflow.replay(arcs, source="s", sink="t", mode="sync").html)
    assert {"0/7 to a, 0/9 to s", "0/1"} <= set(drawn(page)["texts"])


def test_no_message_hides_another_and_space_plays_after_any_click(show):
    page = show(distflow.replay("example:textbook").html)
    assert "after round 26" in press(page, "ArrowDown", 25)[-1]["clock"]
    pushes, controls = (
        [point for colour, *point in marks(page) if colour == wanted] for wanted in (PUSH, CONTROL)
    )
    assert len(controls) == 2
    assert all(15 < min(math.dist(one, push) for push in pushes) < 30 for one in controls)

    for control in ("#event-on", '.vertex[title="a"]', "#steps", "#verdict", "#time", "#vertex"):
        page.click(control)
        if control == "#vertex":
            page.keyboard.press("Enter")
        for label in ("Pause", "Play"):
            page.keyboard.press(" ")
            assert page.text_content("#play") == label, control
    assert not page.is_checked("#steps")
    before = position(page)
    page.click("#play")
    page.keyboard.press(" ")
    page.focus("#play")
    page.keyboard.press("Tab")
    page.keyboard.press(" ")
    assert (page.text_content("#play"), position(page) > before) == ("Play", True)


@pytest.mark.slow
def test_a_large_grid_lies_flat_marks_all_excess_and_can_be_zoomed(show):
    grid = distflow.generate("grid", 400)
    page = show(distflow.replay(grid, mode="sync", max_rounds=182, engine="direct").html)
    places = centres(page)
    for row in range(20):
        across = [places[str(2 + 20 * row + column)][0] for column in range(20)]
        assert across == sorted(across)

    excesses = """all => all.filter((v) => v.lastChild.textContent).map((v) =>
      [v.title, !v.lastChild.hidden, getComputedStyle(v).backgroundColor])"""
    found = page.locator(".vertex").evaluate_all(excesses)
    untagged = {name: colour for name, is_tagged, colour in found if not is_tagged}
    assert (len(found) > 40, set(untagged.values())) == (True, {YELLOW})

    name = next(iter(untagged))
    page.mouse.move(*places[name][:2])
    for _ in range(4):
        page.mouse.wheel(0, -100)
    page.wait_for_function("() => document.querySelector('.vertex').offsetHeight > 30")
    x, y, _ = centres(page)[name]
    assert math.dist((x, y), places[name][:2]) < 5
    assert page.is_visible(f'.vertex[title="{name}"] .excess')
    page.mouse.down()
    page.mouse.move(places[name][0] - 40, y, steps=2)
    page.mouse.up()
    assert centres(page)[name][0] == pytest.approx(x - 40, abs=1)
    assert chosen(page) != name
    choose(page, "402")
    assert "402 (sink)" in drawn(page)["texts"]
    for _ in range(3):
        page.click("#zoom-out")
    assert centres(page) == places


def traffic_labels(page):
    page.evaluate("() => { window.texts = [] }")
    spy = "function (text) { if (this.canvas.id === 'traffic') texts.push(text) }"
    page.evaluate(f"() => {{ CanvasRenderingContext2D.prototype.fillText = {spy} }}")
    press(page, "End")
    return page.evaluate("() => texts")


def test_the_heading_has_the_parameters_and_the_traffic_chart_counts_messages(show):
    page = show(distflow.replay("example:floodset", params={"f": 3}).html)
    assert "floodset f=3 · " in page.text_content("#summary")

    page = show(distflow.replay(nx.cycle_graph(3), protocol="echo").html)
    assert traffic_labels(page)[-2:] == ["2", "0"]
    assert page.text_content("#traffic-caption") == "Messages sent in each 0.05 units of time"


def test_the_charts_of_a_run_that_ends_as_it_starts_span_a_unit_of_time(show):
    class Done(distflow.RoundProtocol):
        def on_round(self):
            self.send_all("word")

        def on_word(self, port):
            pass

        @classmethod
        def goal(cls, now):
            return True

    page = show(distflow.replay(nx.cycle_graph(3), protocol=Done, mode="sync").html)
    assert traffic_labels(page)[-3:] == ["0.8", "6", "0"]


def test_a_link_is_shown_while_it_is_down(show):
    options = {"down": ["a-b@0..2", "c>b@1.."], "resend": True, "max_rounds": 5}
    page = show(distflow.replay([("a", "b"), ("b", "c")], protocol="echo", **options).html)
    for time, labels in ((0.5, ["down"]), (1.5, ["down", "down to b"]), (2.5, ["down to b"])):
        seek(page, time)
        found = drawn(page)
        assert [text for text in found["texts"] if text.startswith("down")] == labels
    press(page, "Home")
    events = [step["event"] for step in press(page, "ArrowRight", 6)]
    assert "wave() from a never reaches b, as the link was down" in events
