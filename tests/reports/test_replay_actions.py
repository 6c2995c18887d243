"""How the replay page shows what crosses no link: timers, clients, coins, crashes and liars."""

from acting import (
    PAIR,
    SERVING,
    AfterATimer,
    Gamble,
    Store,
    page_of_a_failure,
    page_of_twins,
)
from browsing import at_every_width, choose, drawn, event_line, press, rows, seek, traced

import distflow
from distflow.reports.replay import data


def story(page, length):
    """Return each event from the first on, with its causes."""
    press(page, "Home")
    return {step["event"]: step["causes"] for step in press(page, "ArrowRight", length)}


def test_causes_lead_from_an_error_through_a_timer_and_a_message_to_oneself(show):
    page = show(page_of_a_failure(PAIR, protocol=AfterATimer, delay="constant"))
    assert all({"FOLLOWER", "LEADER"} <= set(found["texts"]) for found in at_every_width(page))
    chain = []
    while page.locator("#causes button").count():
        page.click("#causes button")
        chain.append(event_line(page))
    assert chain == [
        "b's timer expire() goes off",
        "b sets the timer expire()",
        "b gets note() from itself",
        "b sends note() to itself",
        "b gets lease(long) from a",
        "a sends lease(long) to b",
    ]
    seek(page, 1.5)
    assert "↻ note()" in drawn(page)["texts"]
    assert page.locator("#kinds label").count() == 1, "a message to oneself is not counted"


def test_a_round_protocols_draws_choices_and_own_messages_are_events(show, tmp_path):
    html, events = traced(tmp_path, PAIR, protocol=Gamble, mode="sync")
    assert [event["type"] for event in events if event["vertex"] == "a"] == [
        *("choose", "draw", "state", "send-self", "deliver-self", "state")
    ]
    (coin,) = events[3]["values"]
    causes = story(show(html), len(events))
    side = events[2]["changes"]["side"]
    assert list(causes)[:2] == [f"a chooses '{side}'", f"a draws {coin} from 0 to 1"]
    assert causes["a runs round 2"] == [f"a gets toss({coin}) from itself"]
    assert causes[f"a gets toss({coin}) from itself"] == [f"a sends toss({coin}) to itself"]


def test_operations_are_bars_and_a_vertex_that_restarts_has_forgotten(show, tmp_path, monkeypatch):
    html, events = traced(tmp_path, PAIR, **SERVING)
    assert html == distflow.replay(PAIR, **SERVING).html
    causes = story(page := show(html), len(events))
    assert causes["a sends copy(7) to b"] == ["a gets the request read()"]
    assert causes["b indicates stored(7)"] == ["b gets copy(7) from a"]
    assert causes["a answers its request with 7"] == ["a gets copied() from b"]
    assert causes["a restarts"] == ["a crashes"]
    assert {"write(7) → 7", "read() → 7"} <= set(drawn(page)["chartTexts"])
    assert rows(page, "#history")[0][1] == "a gets the request write(7)"

    def looks_of_a(time):
        seek(page, time)
        is_serving = "▶ read()" in drawn(page)["texts"]
        written = dict(rows(page, "#state")).get("written")
        return is_serving, page.locator(".vertex.crashed").count(), written

    expected = {7.4: (True, 0, "7"), 8: (False, 1, "7"), 9: (False, 0, None)}
    assert {time: looks_of_a(time) for time in expected} == expected
    monkeypatch.setattr(data, "MOST_EVENTS", 1)
    page = show(distflow.replay(trace=tmp_path / "trace").html)
    assert looks_of_a(9) == expected[9]


class Diarist(distflow.EventProtocol):
    """Stores its input in its first life, and in any later life leaves the storage alone."""

    ends_when_quiet = True
    stable = "an attribute"

    def on_start(self):
        if self.now == 0:
            self.set_timer(1, "store")
            self.set_timer(2, "store")

    def on_store(self, port):
        self.vertex.stable.setdefault("log", []).append(self.vertex.input)


def test_stable_storage_is_shown_with_the_state_and_outlives_a_restart(show):
    page = show(distflow.replay(PAIR, protocol=Diarist, inputs={"a": 7}, crash="a@3..4").html)

    def stored(time):
        seek(page, time)
        state = dict(rows(page, "#state"))
        assert state["stable"] == "an attribute"
        return state.get("vertex.stable")

    expected = {0.5: None, 1.5: "{log: [7]}", 3.5: "{log: [7, 7]}", 4: "{log: [7, 7]}"}
    assert {time: stored(time) for time in expected} == expected


def test_each_twin_shows_its_own_stable_storage(show):
    twins = {"inputs": {"a": 4}, "byzantine": ["a"], "twin_input": 5}
    page = show(distflow.replay(PAIR, protocol=Diarist, **twins).html)
    seek(page, 1.5)
    assert ["vertex.stable", "{log: [4]}", "{log: [5]}"] in rows(page, "#state")


def test_a_step_that_fails_still_shows_what_it_stored(show):
    class Clumsy(Diarist):
        def on_store(self, port):
            super().on_store(port)
            raise ValueError

    page = show(page_of_a_failure(PAIR, protocol=Clumsy, inputs={"a": 7}))
    assert ["vertex.stable", "{log: [7]}"] in rows(page, "#state")


def test_a_step_that_fails_still_shows_its_request_and_its_draw(show):
    class Unlucky(Store):
        def on_read(self, port):
            return 1 / self.random.choice([0, 0])

    page = show(page_of_a_failure(PAIR, protocol=Unlucky, requests=[[["b", "read"]]]))
    assert page.text_content("#causes") == "b gets the request read()"
    assert press(page, "ArrowLeft")[0]["event"].startswith("b draws ")


def test_a_dict_in_a_state_is_readable_and_the_special_ports_have_their_names(show):
    class Keeper(distflow.EventProtocol):
        def on_start(self):
            self.heard = {"attack": {0, distflow.SELF}, distflow.CLIENT: {"at": None}}
            self.last, self.empty = distflow.SELF, {}
            self.halt()

    page = show(distflow.replay(PAIR, protocol=Keeper).html)
    press(page, "End")
    expected = {"heard": "{attack: [0, SELF], CLIENT: {at: none}}", "last": "SELF", "empty": "{}"}
    assert dict(rows(page, "#state")).items() >= expected.items()


def test_a_partial_crash_says_which_messages_got_out(show):
    page = show(distflow.replay("example:floodset").html)
    assert [row[1] for row in rows(page, "#messages")][:5] == [
        "1 fails to send values([0]) to 3, as it crashes",
        "1 fails to send values([0]) to 4, as it crashes",
        "1 sends values([0]) to 2",
        "1 crashes, having sent values to 2, but not values to 3, values to 4",
        "values([1]) from 2 never reaches 1, which has crashed",
    ]


def test_twins_are_shown_side_by_side_with_the_neighbours_that_each_talks_with(show):
    page = show(page_of_twins())
    assert page.locator(".vertex .value").all_text_contents() == ["4|5", "4", "4"]
    assert page.text_content(".vertex.liar .name").startswith("a (twins")
    assert ["told", "4", "5"] in rows(page, "#state")
    header, *ports = rows(page, "#ports")
    talks_with = [row[header.index("talks with")].replace("none", "no twin") for row in ports]
    assert [text for text in drawn(page)["texts"] if text in talks_with] == talks_with
    assert "twin 2 of a gets tell(5) from itself" in story(page, 24)
    choose(page, "b")
    assert ["told", "4"] in rows(page, "#state")
