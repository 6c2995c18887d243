"""What a vertex reads from `self.vertex`, and what that survives."""

import json
from fractions import Fraction
from pathlib import Path

import pytest
from helpers import record

import distflow
from distflow.pool.tasks import Pool
from distflow.studies import batch
from distflow.studies.rows import fingerprint

pytestmark = pytest.mark.usefixtures("cli")
ARCS = [("a", "b", 5), ("a", "b", 3), ("b", "a", -0.5), ("c", "b", 0), ("c", "c", -9)]
PICKY = """
import distflow

class Picky(distflow.RoundProtocol):
    def on_start(self):
        vertex = self.vertex
        assert not (vertex.input and vertex.uid and min(vertex.weights, default=0) < 0)
        self.halt()
"""


def reader(*names, declares=()):
    class Reader(distflow.RoundProtocol):
        initial_knowledge = declares

        def on_start(self):
            for name in names:
                getattr(self.vertex, name)
            self.halt()

        def output(self):
            return tuple(getattr(self.vertex, name) for name in names)

    return Reader


def uids(**options):
    result = distflow.run("example:textbook", protocol=reader("uid"), mode="sync", **options)
    return {name: uid for name, (uid,) in result.outputs.items()}


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_weights_and_directions_by_port(engine):
    protocol = reader("weights", "weights_out", "weights_in", "outgoing", "incoming")
    outputs = distflow.run(ARCS, weight="weight", protocol=protocol, engine=engine).outputs
    half = Fraction(-1, 2)
    assert outputs["a"] == ((half,), (3,), (half,), (0,), (0,))
    assert outputs["b"] == ((half, 0), (half, None), (3, 0), (0,), (0, 1))


def test_an_undirected_edge_is_outgoing_and_incoming():
    protocol = reader("outgoing", "incoming", "weights_out")
    outputs = distflow.run([("a", "b", 2)], undirected=True, protocol=protocol).outputs
    assert outputs["a"] == outputs["b"] == ((0,), (0,), (2,))


def test_a_link_of_weight_zero_is_never_lost_in_silence():
    arcs = [("a", "b", 1), ("b", "c", 0)]
    assert distflow.run(arcs, protocol="bfs").network.links == 1
    with pytest.raises(distflow.DistflowError, match=r"'b' to 'c' has weight 0.*--weight capacity"):
        distflow.run(arcs, protocol=reader("weights"))
    for options in [
        {"protocol": reader("weights"), "weight": "capacity"},
        {"protocol": reader("weights", declares=("weights",))},
    ]:
        assert distflow.run(arcs, **options).outputs["b"] == ((1, 0),)


def test_a_missing_weight_is_not_guessed():
    with pytest.raises(distflow.DistflowError, match=r"no weight.*Numeric attributes: 'weight'"):
        distflow.run([("a", "b", {"weight": 2})], protocol=reader("weights"))


def test_an_input_counts_among_the_words_only_once_it_is_read():
    def words(*names):
        return distflow.run(ARCS, weight="weight", protocol=reader(*names), mode="sync").words["b"]

    assert (words("uid"), words("uid", "incoming")) == (words() + 1, words() + 3)


def test_only_the_index_follows_a_shuffle():
    assert uids() == uids(ids="ascending") != uids(shuffle=1)
    assert [*uids(ids="descending").values()] == [*uids().values()][::-1]
    for ids in ("ascending", "descending", "random"):
        assert uids(ids=ids, shuffle=1) == uids(ids=ids)


def test_random_uids_follow_the_coin_seed_and_stay_fixed_in_a_study():
    assert uids(ids="random", seed=1) == uids(ids="random", coin_seed=1) != uids(ids="random")
    options = {"protocol": reader("uid"), "ids": "random"}
    assert distflow.compare("example:textbook", seeds=2, **options).ok
    assert distflow.explore("example:textbook", runs=3, **options).ok


@pytest.mark.parametrize(("name", "told"), [("n", 3), ("neighbour_uids", (2, 0))])
def test_knowledge_beyond_a_vertex_must_be_declared(name, told):
    options = {"weight": "weight", "ids": "descending"}
    result = distflow.run(ARCS, protocol=reader(name, declares=(name,)), **options)
    assert (result.outputs["b"], record(result.to_json())["told"]) == ((told,), [name])
    with pytest.raises(distflow.SimulationError, match=rf'initial_knowledge = \("{name}",\)'):
        distflow.run(ARCS, protocol=reader(name), **options)


@pytest.mark.parametrize(("declares", "message"), [("n", "tuple"), (("uids",), "mean 'uid'")])
def test_a_bad_declaration(declares, message):
    with pytest.raises(distflow.InputError, match=message):
        distflow.run("example:textbook", protocol=reader(declares=declares))


def test_an_invariant_and_a_trace_see_the_inputs():
    class Watched(reader()):
        @classmethod
        def invariant(cls, now):
            return f"{now.uids} {now.inputs} {now.weights(2)}"

    options = {"weight": "weight", "inputs": {"b": "x"}, "uids": {"a": 9, "b": 4, "c": 6}}
    with pytest.raises(distflow.SimulationError, match=r"\(9, 4, 6\) \(None, 'x', None\) \(0,\)"):
        distflow.run(ARCS, protocol=Watched, trace="t.jsonl", **options)
    header = json.loads(Path("t.jsonl").read_text().splitlines()[0])
    assert (header["ids"], header["weight"]) == ("given", "weight")
    assert [header["vertices"][1][key] for key in ("uid", "input", "weights")] == [
        4,
        "x",
        [-0.5, 0],
    ]


def test_a_sweep_keeps_inputs_and_tells_instances_apart(monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    options = {"family": "complete", "n": 2, "protocol": "floodset", "mode": "sync", "shuffles": 1}
    rows = [distflow.sweep(inputs={1: 0, 2: other}, **options)[0] for other in (0, 1)]
    assert [row["status"] for row in rows] == ["ok", "ok"]
    assert rows[0]["instance"] != rows[1]["instance"]
    one, other = (distflow.load([("a", "b", weight)], weight="weight") for weight in (1, 2))
    assert fingerprint(one) != fingerprint(other)


@pytest.mark.parametrize("value", ["'7'", "Fraction(1,3)"])
@pytest.mark.parametrize("capacity", ["", ",9"])
def test_a_failure_replays_and_shrinks_with_its_inputs(cli, value, capacity):
    Path("picky.py").write_text(PICKY)
    rows = [f"{row}{capacity}" for row in ("a,b,5", "b,c,-2.5", "c,d,0", "d,e,7", "e,a,1")]
    Path("a.csv").write_text("\n".join(["from,to,cost" + ",capacity" * bool(capacity), *rows]))
    flags = "a.csv --protocol picky.py:Picky --weight cost --ids descending --shuffle 2"
    flags += f' --inputs "b={value}"'
    fault = cli(f"run {flags}").stderr
    assert cli(fault.partition("Replay: distflow ")[2]).stderr == fault
    assert cli(f"explore {flags} --runs 1").exit_code == 1
    assert "vertex 'b'" in cli("run failure.toml --allow-code").stderr
    shrunk = distflow.load("failure.toml")
    assert (len(shrunk.names), shrunk.weights) == (3, (Fraction(-5, 2), 1, 1))
    assert [*shrunk.inputs.values()] in (["7"], [Fraction(1, 3)])


class Introduces(distflow.RoundProtocol):
    def on_round(self):
        self.send(distflow.CLIENT, "here", self.vertex.uid)
        self.halt()

    def output(self):
        return self.vertex.id, self.vertex.is_root

    @classmethod
    def checks(cls, run):
        speakers = {entry.vertex: entry.values[0] for entry in run.history}
        yield distflow.Check.equal("history", speakers == dict(enumerate(run.uids)), True)


@pytest.mark.parametrize(
    ("knows", "outputs"),
    [
        (["uid"], [(None, False), (None, False)]),
        (["uid", "id"], [(0, False), (1, False)]),
        (["uid", "root"], [(None, True), (None, False)]),
    ],
)
def test_a_vertex_has_its_id_and_a_root_only_if_it_knows_them(knows, outputs):
    options = {"protocol": Introduces, "knows": knows, "ids": "sparse"}
    result = distflow.run([("a", "b")], trace="trace.jsonl", **options)
    assert result.ok
    assert [*result.outputs.values()] == outputs
    assert distflow.explore([("a", "b")], exhaustive=True, **options).ok


def test_a_flow_protocol_always_knows_its_terminals():
    assert distflow.run([("s", "t", 2)], source="s", sink="t", knows="nothing").value == 2
