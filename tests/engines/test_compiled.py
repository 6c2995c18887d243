"""The compiled engine against the direct one.

A process compiles each protocol anew, so each has one test, and the cases are inside it.
"""

import itertools
import math
from typing import ClassVar

import compiled_protocols as own
import pytest
from helpers import TIMINGS, networks, numbered, record, run_with
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow
from distflow.graph.families import generate
from distflow.kernel.delay_models import DELAY_MODELS
from distflow.kernel.observer import Monitor
from distflow.running import auto
from distflow.running.runner import prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec

PAIR = numbered(2, [(1, 2, 1)])
LIMITS = st.none() | st.integers(1, 40)
LINKS = st.fixed_dictionaries(
    {
        "mode": st.sampled_from(["async", "async", "sync"]),
        "links": st.sampled_from(["fifo", "reordering"]),
        "delay": st.sampled_from(DELAY_MODELS),
        "seed": st.integers(0, 2**64),
    }
)
RINGS = st.integers(3, 12).map(lambda n: generate("directed-ring", n))


def outcome(network, protocol, **options):
    """The engine that ran, and all that both engines measure."""
    try:
        result = run_with(network, protocol, **options)
    except distflow.SimulationError as error:
        return "direct", error.description
    shown = record(result.to_json())
    for key in ("words", "words_per_port", "notes", "replay"):
        shown.pop(key, None)
    shown["checks"] = [check for check in shown["checks"] if check["name"] != "words of a vertex"]
    return shown.pop("engine"), (shown, repr(result.outputs), result.still_active)


def engine_that_agrees(network, protocol, **options):
    engine, compiled = outcome(network, protocol, engine="compiled", **options)
    assert compiled == outcome(network, protocol, engine="direct", **options)[1]
    return engine


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "inputs", "timings"),
    [
        ("bfs", networks(), TIMINGS),
        ("luby", networks(), TIMINGS),
        (own.LastPortFirst, networks(), TIMINGS),
        ("goldberg-global", networks(), TIMINGS),
        ("goldberg-tarjan", networks(), TIMINGS),
        ("dinic", networks(), TIMINGS),
        ("shiloach-vishkin", networks(), TIMINGS),
        ("edmonds-karp", networks(), TIMINGS),
        (own.BellmanFord, networks(), TIMINGS),
        ("echo", networks(), LINKS),
        ("chang-roberts", RINGS, LINKS),
        ("goldberg-tarjan-async", networks(), LINKS),
        (own.Chatter, networks(), LINKS),
    ],
    ids=lambda value: value if isinstance(value, str) else getattr(value, "__name__", ""),
)
def test_every_count_time_and_output_is_the_direct_engines(protocol, inputs, timings, monkeypatch):
    @settings(max_examples=40, deadline=None)
    @given(inputs, timings, LIMITS)
    def agrees(network, options, limit):
        assert engine_that_agrees(network, protocol, max_rounds=limit, **options) == "compiled"

    agrees()
    if protocol is own.LastPortFirst:
        a_variant_says_what_it_left_out()
        a_gathered_set_survives_the_collection_of_garbage(monkeypatch)


def a_variant_says_what_it_left_out():
    network = generate("grid", 11)
    result = run_with(network, own.LastPortFirst, engine="compiled")
    assert result.words is None
    assert "does not measure words" in result.notes[-2]
    assert "does not check the protocol's invariant" in result.notes[-1]
    huge = run_with(numbered(2, [(1, 2, 2**53 + 1)]), own.LastPortFirst, engine="compiled")
    assert (huge.value, huge.settings.engine) == (2**53 + 1, "direct")
    assert "repeated on the direct engine" in huge.notes[-1]


def a_gathered_set_survives_the_collection_of_garbage(monkeypatch):
    monkeypatch.setattr("distflow.engines.compiled.state._GARBAGE", -(10**6))
    network = generate("grid", 38)
    assert engine_that_agrees(network, own.LastPortFirst, mode="sync") == "compiled"
    assert run_with(network, own.LastPortFirst, engine="compiled").stages[0].counters["lifted"]


@pytest.mark.slow
def test_operators_give_pythons_answer_or_pythons_error(monkeypatch):
    def engine(operation, *operands):
        monkeypatch.setattr(own.Calculator, "operands", operands)
        return engine_that_agrees(
            PAIR, own.Calculator, mode="sync", params={"operation": operation}
        )

    values = [0, -3, 2, True, None, -0.0, 2.5, math.inf, 2**50 - 1]
    for operation in range(16):
        # Each value is met on either side, and the partners change with the operation.
        pairs = list(itertools.product(values, repeat=2))[operation % 4 :: 4]
        engines = {engine(operation, *pair) for pair in [(2, 1), *pairs]}
        assert "compiled" in engines
    for provocation in [
        (0, 2**50 - 1, 1),  # A sum that outgrows its word.
        (1, 2**40, 2**40),  # A product that would wrap around.
        (5, 2**53 + 1, 2.0**53),  # A whole number that a float cannot hold.
        (0, math.inf, math.inf),  # NaN.
        (3, 1, 0),
        (11, 0, 0),  # A local that was never set.
        (12, 3, 0),  # An index out of range.
        (12, 0, -4),
        (13, 1, 0),  # A bad port.
        (13, -1, 0),
        (13, False, 0),
    ]:
        assert engine(*provocation) == "direct"
    assert engine(12, -1, -3) == engine(6, True, 1) == "compiled"
    monkeypatch.setattr(own.Calculator, "operands", (3, 0))
    with pytest.raises(distflow.SimulationError, match=r"(?s)vertex '1'.*items\[a\] = items\[b\]"):
        run_with(PAIR, own.Calculator, engine="compiled", params={"operation": 12})


def test_garbage_is_collected_and_a_long_run_can_be_interrupted():
    class Impatient(Monitor):
        def keep_going(self, rounds, messages):
            return False

    # Its lists would fill the memory that a run has for them several times over.
    result = run_with(PAIR, own.Spinner, engine="compiled", mode="sync", params={"rounds": 400})
    assert (result.settings.engine, result.outputs["1"]) == ("compiled", [400 * 401 // 2])
    result = run_with(PAIR, own.Spinner, monitor=Impatient(), engine="compiled", mode="sync")
    assert result.stopped == "interrupted"


@pytest.mark.parametrize(
    ("protocol", "construct", "line"),
    [
        (own.WithDequeFromInit, "`self.seen` holds a deque", "len(self.seen)"),
        (own.WithSharedList, "a list that vertices share", "self.seen.append(1)"),
        (own.WithTimer, "`self.set_timer(1, 'ring')`", 'self.set_timer(1, "ring")'),
        (own.WithRecursion, "recursion", "return self.on_start()"),
    ],
)
def test_a_refusal_names_the_construct_and_its_line(protocol, construct, line):
    with pytest.raises(distflow.InputError) as caught:
        run_with(PAIR, protocol, engine="compiled")
    cause, place, advice = str(caught.value).split("\n")
    assert construct in cause
    assert "compiled_protocols.py, line" in place
    assert line in place
    assert "--engine direct" in advice


def test_all_blockers_are_listed_before_anything_is_compiled(capsys):
    with pytest.raises(distflow.InputError) as caught:
        run_with(PAIR, own.WithManyBlockers, engine="compiled")
    *lines, _ = str(caught.value).split("\n")
    expected = [
        ("holds a deque", "len(self.seen)"),
        ("a lambda that uses a local", "gather=lambda: most"),
        ("`try:`", "try:"),
        ("`f'{self.size}'`", "self.name ="),
        ("`print(self.hidden())`", "print("),
        ("`lambda: 0`", "popleft"),
        ("`self.seen.popleft()`", "popleft"),
    ]
    for cause, place, (construct, line) in zip(lines[::2], lines[1::2], expected, strict=True):
        assert construct in cause
        assert line in place
    assert "Compiling" not in capsys.readouterr().err


@pytest.mark.slow
def test_containers_give_pythons_answer_or_are_left_to_python():
    def engine(case):
        return engine_that_agrees(PAIR, own.Containers, mode="sync", params={"case": case})

    assert engine(0) == "compiled"
    # A quadratic sort would pass the limit on a handler's work.
    assert engine(-1) == "compiled"
    # A set's order, a dictionary that grows in a loop, an endless comparison and three bad keys.
    assert {engine(case) for case in range(1, 7)} == {"direct"}


@pytest.mark.versions
def test_an_edited_class_never_runs_stale_code(tmp_path, capsys):
    text = """import distflow
ANSWER = 1
class Edited(distflow.EventProtocol):
    def on_start(self):
        self.answer = ANSWER + 10
        self.halt()
    def output(self):
        return self.answer
"""

    def loaded(source):
        (path := tmp_path / "edited.py").write_text(source)
        exec(compile(source, str(path), "exec"), names := {"__name__": "edited"})
        return names

    def answer(names):
        result = run_with(PAIR, names["Edited"], engine="compiled")
        return result.outputs["1"], capsys.readouterr().err.count("Compiling Edited")

    first = loaded(text)
    assert [answer(first), answer(first)] == [(11, 1), (11, 0)]
    first["ANSWER"] = 2
    assert answer(first) == (12, 1)
    assert answer(loaded(text.replace("+ 10", "+ 200"))) == (201, 1)
    with pytest.raises(distflow.InputError, match="has changed since it was loaded"):
        answer(first)


def test_auto_starts_compiled_only_with_built_in_protocols_on_large_inputs():
    def chosen(protocol, n, **options):
        run = Settings().updated(protocol=protocol, engine="auto", **options)
        return prepare(RunSpec(generate("grid", n), run)).settings.engine

    assert chosen("goldberg-global", 2502) == "compiled"
    assert chosen("goldberg-global", 102) == "direct"
    assert chosen("goldberg-global", 2502, loss=0.1) == "direct"
    assert chosen(own.LastPortFirst, 2502) == chosen("dinic", 2502) == "direct"


class Counter(distflow.RoundProtocol):
    defaults: ClassVar = {"rounds": 100, "step": 1}
    total = 0

    def on_round(self):
        self.total += self.params["step"]
        self.send_all("tick")
        if self.round == self.params["rounds"]:
            self.halt()

    def on_tick(self, port):
        pass

    def output(self):
        return self.total


class OutsideTheSubset(Counter):
    def on_tick(self, port):
        self.heard = f"{port}"


class WithAnInvariant(Counter):
    @classmethod
    def invariant(cls, now):
        return None


class WithAWordLimit(Counter):
    @classmethod
    def word_limit(cls, degree):
        return 100


class WithoutAWordLimit(WithAWordLimit):
    @classmethod
    def word_limit(cls, degree):
        return None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "params", "engine"),
    [
        (Counter, {}, "compiled"),
        (Counter, {"rounds": 10}, "direct"),
        (Counter, {"step": 2**45}, "direct"),
        (OutsideTheSubset, {}, "direct"),
        (WithAnInvariant, {}, "direct"),
        (WithAWordLimit, {}, "direct"),
        (WithoutAWordLimit, {}, "compiled"),
    ],
)
def test_auto_compiles_a_long_run_of_a_class_that_fits(protocol, params, engine, monkeypatch):
    monkeypatch.setattr(auto, "WORK_BEFORE_COMPILING", 200)
    _, direct = outcome(PAIR, protocol, engine="direct", params=params)
    assert outcome(PAIR, protocol, engine="auto", params=params) == (engine, direct)


def test_a_network_so_large_that_its_state_is_prefetched_gives_the_same_counts():
    assert engine_that_agrees(generate("random", 10_100, degree=2), "echo") == "compiled"


class Sorter(distflow.EventProtocol):
    def on_start(self):
        self.halt()
        self.lists = []
        for length in range(40):
            keys = [self.random.randrange(8) for _ in range(length)]
            self.lists.append(sorted(range(length), key=lambda place: keys[place]))
            self.lists.append(sorted(sorted(keys) + keys))
            # These keys are made on the heap, and kept.
            self.lists.append([sorted(keys, key=lambda key: self.kept([-key])), sorted(keys), keys])
            self.lists.append(sorted(self.ports, key=lambda port: -port))
            # A loop gives its list's memory back, but not what it has made meanwhile.
            for key in sorted(keys, key=lambda key: -key / 2):
                if key == length:
                    self.lists.append([-key, -(key / 2), -(key > 0)])
            self.lists.append([key for key in sorted(keys) for _ in sorted(self.ports)])

    def kept(self, key):
        self.lists.append(key)
        return key

    def output(self):
        return self.lists


@pytest.mark.slow
def test_sorting_is_pythons_at_every_length_and_keeps_the_order_of_ties():
    assert engine_that_agrees(generate("star", 4), Sorter) == "compiled"
