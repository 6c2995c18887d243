"""A new problem or built-in protocol needs its own code, and one line in the catalogue."""

import json

import pytest

import distflow
from distflow.protocol.problem import Certificate, Problem
from distflow.running import catalogue


class Painter(distflow.RoundProtocol):
    def colour(self):
        return self.vertex.id % 2

    def on_round(self):
        self.halt()


class OneColour(Painter):
    def colour(self):
        return 0


class Colouring(Problem):
    solved_by = Painter

    def answer_of(self, protocols):
        return [each.colour() for each in protocols]

    def certify(self, answer):
        ends = zip(self.topology.owners, self.topology.neighbours, strict=True)
        clashes = sum(answer[one] == answer[other] for one, other in ends) // 2
        check = distflow.Check.equal("links within a colour", clashes, 0)
        return Certificate({"value": len({*answer}), "colours": answer}, (check,))


@pytest.fixture(autouse=True)
def one_line(monkeypatch):
    monkeypatch.setattr(catalogue, "PROBLEMS", {f"{__name__}:Colouring": (), **catalogue.PROBLEMS})


def test_a_toy_problem_gives_the_result_its_fields_json_summary_and_verdict():
    path = distflow.generate("path", 4)
    result = distflow.run(path, protocol=Painter)
    assert (result.ok, result.value, result.colours, result.flow) == (True, 2, [0, 1, 0, 1], None)
    record = json.loads(result.to_json())
    assert (record["value"], record["colours"], record["cut"]) == (2, [0, 1, 0, 1], None)
    assert "Colours</td>" in result._repr_html_()
    wrong = distflow.run(path, protocol=OneColour).verdict
    assert (wrong.outcome, wrong.kind) == ("fails", "links within a colour")
    with pytest.raises(AttributeError, match="colours"):
        _ = distflow.run(path, protocol="bfs").colours


def test_every_study_takes_a_toy_problem():
    path = distflow.generate("path", 3)
    comparison = distflow.compare(path, protocol=Painter, seeds=1)
    assert comparison.ok
    assert "flow" not in comparison._repr_html_()
    assert distflow.explore(path, protocol=Painter, exhaustive=True).ok
    assert distflow.explore(path, protocol=OneColour).failure.kind == "links within a colour"
    assert distflow.worst(path, maximize="time", protocol=Painter).ok
    assert '"cutOff":false' in distflow.replay(path, protocol=Painter).html


def test_one_entry_makes_a_protocol_built_in(cli, monkeypatch):
    entry = catalogue.BuiltIn("textbook.echo:Echo", "The same wave")
    monkeypatch.setitem(catalogue.BUILT_IN, "wave", entry)
    assert "The same wave" in cli("protocols").stdout
    assert cli("run --family path --n 3 --protocol wave --engine auto").exit_code == 0


@pytest.mark.parametrize(
    ("engine", "synchronizer", "only_timed"),
    [("trio", "alpha", False), ("direct", "alpha", True), ("direct", "timeout:1", False)],
)
def test_compare_says_that_a_run_was_only_timed_if_it_was(cli, engine, synchronizer, only_timed):
    options = {"engine": engine, "synchronizer": synchronizer}
    result = distflow.run("example:two-routes", **options)
    assert result.only_timed is json.loads(result.to_json())["only_timed"] is only_timed
    printed = cli(f"compare example:two-routes --engine {engine} --synchronizer {synchronizer}")
    assert ("only times it" in printed.stdout) is only_timed
    assert ("Answer and payload are identical" in printed.stdout) is not only_timed
