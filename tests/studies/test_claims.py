"""`claims`, on networks small enough for a test. `.ci/run` runs it at its real sizes."""

import json
from pathlib import Path

import attrs
import pytest

import distflow
from distflow.api import functions as api
from distflow.pool.tasks import Pool
from distflow.studies.claims import catalogue
from distflow.studies.claims.catalogue import CLAIMS
from distflow.studies.claims.driver import settle_claims
from distflow.studies.claims.verdicts import judge
from distflow.studies.sweeps import driver

BY_NAME = {claim.name: claim for claim in CLAIMS}


@pytest.fixture(autouse=True)
def in_process_on_two_sizes(monkeypatch):
    monkeypatch.setattr(driver, "open_pool", lambda *_: Pool())
    monkeypatch.setattr(catalogue, "_SIZES_A_TRIAL", 2)


def verdicts(protocol, *names, doublings=-1):
    chosen = [BY_NAME[name] for name in names]
    found = settle_claims(protocol, doublings, None, lambda *_: None, chosen)
    return found.ok, {finding.name: finding.verdict for finding in found}


class Same(distflow.Goldberg):
    pass


class Wasteful(distflow.Goldberg):
    def push(self, port):
        super().push(port)
        self.send_all("news")

    def on_news(self, port):
        pass


class Hoarder(distflow.Goldberg):
    def labelling(self):
        self.table = [0] * (4 * self.n)
        return super().labelling()

    @classmethod
    def word_limit(cls, degree):
        return None


def test_a_variant_that_wastes_messages_fails_that_row_alone():
    rows = "sync-time", "sync-messages", "pram"
    ok, same = verdicts(Same, *rows)
    assert (ok, same["sync-messages"][:5], same["pram"]) == (True, "holds", "not measured")
    assert verdicts(Wasteful, *rows) == (False, same | {"sync-messages": "fails"})


def test_a_variant_that_hoards_state_fails_that_row_alone():
    ok, same = verdicts(Same, "memory", doublings=-2)
    assert (ok, same["memory"]) == (True, "holds and is tight")
    assert verdicts(Hoarder, "memory", doublings=-2) == (False, same | {"memory": "fails"})


def test_the_cut_is_not_known_after_stage_1_of_the_later_algorithm():
    assert verdicts("goldberg-tarjan", "pulses", doublings=-2)[1]["cut"] == "fails"


def test_a_variant_that_breaks_fails_every_row():
    class Broken(distflow.Goldberg):
        def push_round(self):
            raise RuntimeError

    assert verdicts(Broken, "pulses") == (False, dict.fromkeys(["flow", "cut", "pulses"], "fails"))


def made_up(claim, exponent, factor=1):
    rows = [
        {"status": "ok", "n": n, "links": n * n, "height": 1, "messages_of_setup": 0}
        | dict.fromkeys(["messages", "stage1_pulses", "most_words"], factor * n**exponent)
        for n in (100, 200)
    ]
    return judge(claim, dict.fromkeys(claim.trials, rows))


@pytest.mark.parametrize(
    ("name", "exponent", "factor", "verdict", "is_broken"),
    [
        ("sync-messages", 2.8, 1, "holds", False),
        ("sync-messages", 3.1, 1, "holds and is tight", False),
        ("sync-messages", 3.2, 1, "fails", True),
        ("alpha-messages", 4, 1, "fails", False),
        ("alpha-messages", 4.2, 1, "fails", True),
        ("pulses", 2, 2, "holds and is tight", False),
        ("pulses", 2, 3, "fails", True),
        ("rival-memory", 1, 1, "fails", True),
    ],
)
def test_the_rule_for_a_verdict(name, exponent, factor, verdict, is_broken):
    finding = made_up(BY_NAME[name], exponent, factor)
    assert (finding.verdict, finding.is_broken) == (verdict, is_broken)


def test_the_command_writes_its_rows_tables_and_figures(cli, monkeypatch):
    kept = [claim for claim in CLAIMS if claim.trial.family == "kite"]
    kept.append(BY_NAME["rival-memory"])
    kept[-1] = attrs.evolve(kept[-1], bound=attrs.evolve(kept[-1].bound, last_step=7))
    kept[-1] = attrs.evolve(kept[-1], trial=attrs.evolve(kept[-1].trial, last_step=7))
    monkeypatch.setattr(api, "settle_claims", lambda p, _, *rest: settle_claims(p, -2, *rest, kept))
    outcome = cli("claims --out out --json")
    rows = {row["name"]: row for row in map(json.loads, outcome.stdout.splitlines())}
    assert outcome.exit_code == 0
    assert [name for name, row in rows.items() if row["verdict"] == "fails"] == [
        "alpha-messages",
        "beta-time",
    ]
    options = {"synchronizer": "gamma", "delay": "constant:1", "count_setup": True}
    alone = distflow.run(distflow.generate("kite", 125), engine="compiled", **options)
    assert rows["gamma-time"]["counts"][-1] == alone.time + alone.setup.time > alone.time
    assert Path("out/claims.jsonl").read_text() == outcome.stdout
    assert "| O(n³) messages under α | 5.3 | kite" in Path("out/claims.md").read_text("utf-8")
    assert Path("out/claims.tex").read_text("utf-8").isascii()
    assert Path("out/claims.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("flags", "message"), [("--protocol bfs", "which bfs is not"), ("--out file", "not a folder")]
)
def test_bad_flags_are_refused_before_any_run(cli, flags, message):
    Path("file").touch()
    outcome = cli(f"claims {flags}")
    assert (outcome.exit_code, message in outcome.stderr) == (2, True)
