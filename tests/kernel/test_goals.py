"""`choose`, `goal` and `until` in timed runs, on every engine that takes them."""

import pytest

import distflow

PATH = [(0, 1), (1, 2), (2, 3)]
TIMINGS = [{"mode": "sync"}, {"synchronizer": "alpha"}, {"synchronizer": "gamma"}]
ENGINES = ["trio", "direct"]


class Gossip(distflow.RoundProtocol):
    def on_start(self):
        self.knows = self.vertex.is_root

    def on_news(self, port):
        self.knows = True

    def on_round(self):
        if self.knows:
            self.send_all("news")

    def output(self):
        return self.knows


class GossipWithAGoal(Gossip):
    @classmethod
    def goal(cls, now):
        return all(state.knows for state in now.states)


class Flood(distflow.EventProtocol):
    knows = False

    def on_start(self):
        if self.vertex.is_root:
            self.on_news(None)

    def on_news(self, port):
        self.knows = True
        self.send_all("news")

    def output(self):
        return self.knows


class TwoKnow:
    def goal(self, now):
        return sum(state.knows for state in now.states) >= 2


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("timing", TIMINGS, ids=str)
def test_a_round_protocol_is_counted_up_to_its_goal_or_its_horizon(engine, timing):
    result = distflow.run(PATH, protocol=GossipWithAGoal, engine=engine, **timing)
    assert (result.ok, result.ended_by, result.rounds, result.payload) == (True, "goal", 4, 15)
    result = distflow.run(PATH, protocol=Gossip, until=2, engine=engine, **timing)
    assert (result.ok, result.ended_by, result.rounds, result.payload) == (True, "until", 2, 4)
    assert [*result.outputs.values()] == [True, True, False, False]
    result = distflow.run(PATH, protocol=GossipWithAGoal, until=3, engine=engine, **timing)
    assert (result.complete, result.verdict.kind) == (True, "goal reached")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("delay", ["constant", "uniform"])
def test_without_rounds_the_run_ends_with_the_very_step_that_reaches_the_goal(engine, delay):
    star = [(0, 1), (0, 2), (0, 3)]
    result = distflow.run(star, protocol=Flood, checks=TwoKnow, engine=engine, delay=delay)
    assert (result.ok, sum(result.outputs.values()), result.messages["total"]) == (True, 2, 4)


def test_until_is_a_time_without_rounds_and_a_lower_limit_still_cuts_the_run_off():
    result = distflow.run(PATH, protocol=Flood, until=2, mode="sync")
    assert (result.ok, result.time, sum(result.outputs.values())) == (True, 2, 3)
    assert not distflow.run(PATH, protocol=Flood, until=5, max_rounds=2).complete


def test_a_protocol_cannot_end_a_run_that_a_class_of_checks_judges():
    class Dodger(Gossip):
        @classmethod
        def goal(cls, now):
            return True

    class NobodyLearns:
        def invariant(self, now):
            return "it spread" if now.states[3].knows else None

    with pytest.raises(distflow.SimulationError, match="it spread"):
        distflow.run(PATH, protocol=Dodger, checks=NobodyLearns)


def test_a_classs_own_goal_and_choose_keep_their_meaning():
    class Picker:
        def choose(self, options):
            return max(options)

    class Own(distflow.RoundProtocol, Picker):
        @classmethod
        def goal(cls, number):
            return number >= 3

        def on_round(self):
            self.picked = self.choose([1, 9, 5])
            if self.goal(self.round):
                self.halt()

        def output(self):
            return self.picked

    result = distflow.run(PATH, protocol=Own)
    assert (result.rounds, result.ended_by, {*result.outputs.values()}) == (3, None, {9})


def test_a_goal_that_is_no_class_method_is_refused():
    class Slip(Gossip):
        def goal(self, now):
            return True

    with pytest.raises(distflow.InputError, match="@classmethod"):
        distflow.run(PATH, protocol=Slip)


class Chooser(distflow.EventProtocol):
    def on_start(self):
        self.halt()
        self.picked = self.choose(range(1000))

    def output(self):
        return self.picked, self.random.randrange(1000)


def test_a_choice_follows_the_coin_seed_and_leaves_the_coins_alone():
    class NoChoice(Chooser):
        def choose(self, options):
            return 0

    def outputs(protocol, **options):
        return [*distflow.run(PATH, protocol=protocol, **options).outputs.values()]

    first = outputs(Chooser, coin_seed=1, seed=5)
    assert first == outputs(Chooser, coin_seed=1, engine="direct") != outputs(Chooser, coin_seed=2)
    assert [drawn for _, drawn in first] == [drawn for _, drawn in outputs(NoChoice, coin_seed=1)]
    assert outputs(Chooser, schedule=["0 choose 0 7"])[0][0] == 7


class Storing(Flood):
    def on_news(self, port):
        self.vertex.stable["news"] = True


class Telling(Flood):
    def on_news(self, port):
        self.send(distflow.CLIENT, "news")


class Choosing(Flood):
    def on_news(self, port):
        self.knows = self.choose((False, True))


@pytest.mark.parametrize("protocol", [Choosing, GossipWithAGoal, Storing, Telling])
def test_the_compiled_engine_declines_what_it_does_not_know(protocol):
    with pytest.raises(distflow.InputError):
        distflow.run(PATH, protocol=protocol, engine="compiled")


def test_a_search_with_a_depth_says_what_it_covered():
    class Watched(Flood):
        @classmethod
        def invariant(cls, now):
            return "it got there" if now.states[3].knows else None

    shallow, deep = (
        distflow.explore(PATH, protocol=Watched, exhaustive=True, max_depth=depth)
        for depth in (2, 3)
    )
    assert (shallow.ok, shallow.counts, len(deep.steps)) == (True, {}, 3)
    assert "for its first 2 steps" in shallow.verdict.covered
    unjudged = distflow.explore(PATH, protocol=Flood, exhaustive=True, max_depth=3)
    sampled = distflow.explore(PATH, protocol=Flood, runs=3, max_depth=3)
    assert (unjudged.verdict.outcome, sampled.verdict.outcome) == ("undecided", "undecided")


def test_a_goal_must_give_a_truth_value():
    class WithoutAll(Gossip):
        @classmethod
        def goal(cls, now):
            return [state.knows for state in now.states]

    with pytest.raises(distflow.InputError, match="True or False"):
        distflow.explore(PATH, protocol=WithoutAll, exhaustive=True)
