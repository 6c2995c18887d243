"""Claims in scenario files, on networks small enough for a test."""

import json
import re
import shutil
from fractions import Fraction
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import ROOT, SCENARIOS

import distflow
from distflow.pool.tasks import Pool
from distflow.studies import batch
from distflow.studies.claims.tables import read_claims
from distflow.studies.formulas import Formula

RING = '[run]\nprotocol = "chang-roberts"\n[sweep]\nfamily = "directed-ring"\n'
DESCENDING = 'n = [8, 16, 32, 64]\nids = "descending"\ncount = "messages"\n'
MINE = """
import math
import distflow

class Counter(distflow.RoundProtocol):
    '''It records a count that grows as n to the `power`, times log n to the `logs`.'''

    initial_knowledge = ("n",)
    counters = ("cost",)
    defaults = {"power": 1, "logs": 0, "wrong": False, "k": 1}

    def on_round(self):
        n, params = self.vertex.n, self.params
        self.record_max("cost", round(100 * n ** params["power"] * math.log(n) ** params["logs"]))
        self.halt()

    def output(self):
        return self.params["wrong"]

    @classmethod
    def checks(cls, run):
        yield distflow.Check.equal("wrong answers", sum(run.outputs), 0)

class Race(distflow.EventProtocol):
    '''The root sends once more if its last neighbour answers first, as no timed run here shows.'''

    def on_start(self):
        self.heard = 0
        self.halt()
        if self.vertex.is_root:
            self.send_all("ask")

    def on_ask(self, port):
        self.send(port, "answer")

    def on_answer(self, port):
        self.heard += 1
        if self.heard == 1 and port == 1:
            self.send(port, "more")

    def on_more(self, port):
        pass

class Lease(distflow.EventProtocol):
    async def run(self):
        await self.sleep(2000)
        self.send_all("free")

class LocalMinimum(distflow.RoundProtocol):
    async def run(self):
        self.send_all("id", self.vertex.id)
        return all(message.values[0] > self.vertex.id for message in await self.next_round())

    @classmethod
    def checks(cls, run):
        yield distflow.Check.equal("leaders", sum(run.outputs), 1)
"""
COUNTER = '[run]\nprotocol = "mine.py:Counter"\nmode = "sync"\n[sweep]\nfamily = "star"\n'
GROWTH = 'n = [8, 16, 32, 64]\ncount = "cost"\n'


@pytest.fixture(autouse=True)
def in_process(cli, monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    Path("mine.py").write_text(MINE)


def write(head, *claims):
    Path("c.toml").write_text(head + "".join(f"[[claim]]\n{claim}\n" for claim in claims), "utf-8")


def finding(head, claim, **options):
    write(head, claim)
    (found,) = distflow.claims("c.toml", allow_code=True, **options)
    return found


def replay(cli, outcome):
    return cli(outcome.stdout.partition("Replay: distflow ")[2].partition("\n")[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["bellman-ford", "bfs", "chang-roberts", "echo", "floodset", "ghs", "luby"]
)
def test_a_textbook_protocols_published_bounds_hold(name):
    assert {each.verdict[:5] for each in distflow.claims(f"example:{name}")} == {"holds"}


def test_hirschberg_and_sinclair_send_n_log_n_messages():
    protocol = ROOT.parent / "shared/protocols/hs.py"
    if not protocol.exists():
        pytest.skip("the folder of protocols is absent")
    claim = 'family = "ring"\nn = [8, 16, 64, 256]\nids = "random"\nseeds = 4\ncount = "messages"\n'
    write("", claim + 'order = "n * log(n)"', claim + 'at_most = "8 * n * log2(n) + 5 * n"')
    assert distflow.claims("c.toml", protocol=f"{protocol}:HS").ok


@pytest.mark.parametrize(
    ("params", "bound", "verdict", "is_broken"),
    [
        ("power = 1", 'order = "n"', "holds and is tight", False),
        ("power = 1", 'order = "n * log(n)"', "holds", False),
        ("logs = 1", 'order = "n"', "fails", True),
        ("power = 1", 'order = "n**2"\ntight = true', "fails", True),
        ("power = 1", 'order = "n"\nstrictly = true', "fails", True),
        ("power = 1", 'order = "n**2"\nstrictly = true', "holds", False),
        ("power = 2", 'order = "n"\ninstead = "n * m"', "fails", False),
        ("power = 3", 'order = "n"\ninstead = "n * m"', "fails", True),
        ("power = 2", 'order = "n**2"\nat_most = "100 * n**power"', "holds and is tight", False),
        ("power = 2", 'order = "n**2"\nat_most = "99 * n**2"', "fails", True),
        ("power = 1", 'equals = "50 * (degree + 1) * diameter"', "holds", False),
        ("power = 1", 'equals = "100 * n + 1"', "fails", True),
        ("power = 1", 'order = "n + 6 * sqrt(n) - 1"', "holds and is tight", False),
        ("power = 1", 'order = "n**2 + n"\ntight = true', "fails", True),
        ("power = 2", 'order = "(n + 9) * max(1, log(n))"', "fails", True),
        ("power = 1", 'order = "n / (1 - 2 / log2(n))"', "undecided", False),
        ("power = 1", 'at_most = "1 / (n - 8) + n**3"', "undecided", False),
        ("wrong = true", 'order = "n"', "undecided", False),
        ("wrong = true", 'order = "1"', "fails", True),
    ],
)
def test_the_rule_for_a_verdict(params, bound, verdict, is_broken):
    found = finding(COUNTER, f"{GROWTH}params = {{ {params} }}\n{bound}")
    assert (found.verdict, found.is_broken) == (verdict, is_broken)


def test_exit_statuses_and_the_verdict_first(cli):
    write(
        COUNTER, f'{GROWTH}order = "n"', f'{GROWTH}at_most = "operations"', f'{GROWTH}order = "1"'
    )
    statuses = [cli(f"claims c.toml --allow-code --only {name}").exit_code for name in "123"]
    assert statuses == [0, 3, 1]
    outcome = cli("claims c.toml --allow-code --only 2")
    assert outcome.stdout.splitlines()[2].endswith("with n = 8, operations was not measured")
    assert replay(cli, outcome).exit_code == 3
    assert repr(distflow.claims("c.toml", allow_code=True)).startswith("fails: claim 3: ")


def test_an_undecided_claim_goes_on_to_larger_sizes_and_a_decided_one_does_not():
    claim = 'n = [4, 8, 16, 32]\nmore_n = [64, 128, 256, 512]\ncount = "cost"\n'
    assert finding(COUNTER, claim + 'order = "n"').sizes[-1] == 32
    assert finding(COUNTER, claim + 'order = "n"', large=True).sizes[-1] == 64
    later = finding(COUNTER, claim + 'order = "n / (1 - 3 / (n + 2))**3"')
    assert (later.verdict[:5], later.sizes[-1] > 32) == ("holds", True)


def test_a_constant_does_not_hide_the_bits_of_a_uid():
    claim = 'ids = "ascending"\nn = [16, 32, 64, 128]\n'
    largest = finding(RING, claim + 'count = "largest_message_bits"\norder = "1"')
    assert (largest.counts, largest.verdict) == ((12, 13, 14, 15), "fails")
    assert finding(RING, claim + 'count = "bits"\norder = "n"').verdict == "undecided"


def test_a_failure_is_confirmed_at_sizes_that_double():
    stepping = finding(COUNTER, 'n = [4, 14, 44, 130]\norder = "n"\ncount = "2**ceil(log2(n))"')
    assert (stepping.verdict, "do not confirm" in stepping.measured) == ("undecided", True)
    confirmed = finding(COUNTER, 'n = [4, 12, 40, 130]\norder = "n"\ncount = "cost * n"')
    assert (confirmed.verdict, confirmed.sizes) == ("fails", (4, 12, 40, 130))
    assert confirmed.covered.endswith(f" {4 + 4 + 3} runs")


def test_a_failure_that_cannot_be_confirmed_is_undecided():
    found = finding(COUNTER, 'family = "ring"\nn = [3, 4, 6, 12]\ncount = "n**3"\norder = "1"')
    assert (found.verdict, "n = 2, 3, 6, 12" in found.measured) == ("undecided", True)


@pytest.mark.parametrize(
    ("values", "claim", "verdict"),
    [
        ([1, 2, 4, 8], 'order = "k**3"\ntight = true', "fails"),
        ([1, 2, 4, 8], 'order = "1 / k"', "fails"),
        ([1, 2, 4, 8], 'order = "k"\ntight = true', "holds and is tight"),
        ([1, 2, 4, 8], 'order = "k**2"', "holds"),
        ([1, 2, 4, 8], 'order = "k + 3 * n"', "holds"),
        ([1, 2, 4, 8], 'order = "1"', "undecided"),
        ([1, 2, 4, 8], 'order = "1"\nx = "n"', "holds and is tight"),
        ([1, 2], 'order = "k"', "undecided"),
        ([1, 2], 'order = "1"', "holds and is tight"),
    ],
)
def test_an_order_is_judged_along_every_varied_key(values, claim, verdict):
    claim += f'\nn = [2, 4, 8, 16]\nvary = {{ k = {values} }}\ncount = "7 * k"'
    assert finding(COUNTER, claim).verdict == verdict


def test_one_size_will_do_for_an_order_in_a_varied_key():
    claim = 'n = 3\nvary = { k = [2, 4, 8, 16] }\nx = "k"\ncount = "k * log(k)"\norder = "k"'
    found = finding(COUNTER, claim)
    assert (found.verdict, found.x, found.sizes) == ("fails", "k", (2, 4, 8, 16))


def test_a_derived_parameter_follows_each_network_and_each_confirming_size():
    derived = 'derived = { k = "(n - 1) // 3", logs = "min(k, m) - k" }\ncount = "k + logs"\n'
    limit = 'family = "every-graph"\nn = [2, 3]\nequals = "(n - 1) // 3"'
    assert finding(COUNTER, derived + limit).verdict == "holds"
    assert finding(COUNTER, derived + 'n = [4, 10, 40, 97]\norder = "1"').verdict == "fails"


def test_a_sweep_takes_derived_parameters_and_resumes_only_with_the_same():
    options = {"protocol": "mine.py:Counter", "family": "ring", "n": [3, 9], "plots": False}
    rows = distflow.sweep(derived={"power": "h // 2"}, out="out", **options)
    assert [row["stage1_cost"] for row in rows] == [100, 100 * 9**2]
    assert "power=2" in rows[1]["params"]
    with pytest.raises(distflow.InputError, match="derived"):
        distflow.sweep(derived={"power": "h"}, out="out", **options)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('derived = { kk = "n" }', "unknown parameter 'kk'"),
        ('derived = { k = "k + 1" }', "unknown variable 'k'"),
        ('derived = { k = "n / 2" }', "for star with n = 3: .* k "),
        ('derived = { k = "1 / (n - 3)" }', "has no value"),
        ('derived = { k = "n" }\nvary = { k = [1, 2] }', "both derived and varied"),
    ],
)
def test_a_bad_derived_parameter_is_refused(keys, message):
    with pytest.raises(distflow.InputError, match=message):
        finding(COUNTER, f"n = 3\n{keys}")


def test_another_protocol_takes_the_keys_of_variant():
    claim = 'n = 4\ncount = "messages"\nat_most = "n**3"\nvariant = { n = 3 }'
    assert "n = 4," in finding(RING, claim, protocol="chang-roberts").covered
    assert "n = 3," in finding(RING, claim, protocol="echo").covered


@pytest.mark.parametrize(
    ("wrong", "check", "verdict"),
    [
        ("false", "answers", "holds"),
        ("true", "answers", "fails"),
        ("false", "asnwers", "undecided"),
    ],
)
def test_a_claim_may_be_about_one_check(wrong, check, verdict):
    claim = f'n = 4\nparams = {{ wrong = {wrong} }}\ncheck = "wrong {check}"'
    assert finding(COUNTER, claim).verdict == verdict


def test_a_broken_limit_gives_the_smallest_case_as_a_scenario(cli):
    write(RING, 'n = [5, 4, 3]\nids = "every"\ncount = "elect"\nat_most = "2 * n"')
    outcome = cli("claims c.toml")
    assert "with n = 4, elect is 9, but the claim says at most 2·n = 8" in outcome.stdout
    assert len(distflow.load("failure-1.toml").names) == 4
    again = replay(cli, outcome)
    assert (again.exit_code, "elect is 9" in again.stdout) == (1, True)


def test_a_limit_under_every_schedule_finds_the_worst_one_and_replays_it(cli):
    head = '[run]\nprotocol = "mine.py:Race"\ndelay = "constant"\n'
    claim = 'family = "ring"\nn = 3\ncount = "messages"\nat_most = 4\n'
    assert finding(head, claim).verdict == "holds"
    assert finding(head, claim.replace("4", "5") + "exhaustive = true").verdict == "holds"
    write(head, claim + "exhaustive = true")
    outcome = cli("claims c.toml --allow-code")
    assert (outcome.exit_code, "messages is 5" in replay(cli, outcome).stdout) == (1, True)
    assert re.search(r"\n   1\. .*ask.*\n   2\. ", outcome.stdout)
    assert "does not show" not in repr(distflow.claims("c.toml", allow_code=True))


@pytest.mark.parametrize("more", ["max_states = 5", 'count = "time"\nat_most = 99'])
def test_a_search_that_cannot_tell_is_undecided(more):
    assert finding(RING, f"n = 3\nexhaustive = true\n{more}").verdict == "undecided"


def test_a_run_at_the_callers_limit_is_undecided():
    assert finding(RING, f'{DESCENDING}order = "n**2"\nmax_rounds = 9').verdict == "undecided"


def test_a_run_at_a_default_limit_is_undecided_and_its_row_names_the_key():
    claim = 'protocol = "mine.py:Lease"\nn = 4\ncount = "messages"\nequals = "2 * m"\n'
    found = finding(RING, claim)
    assert (found.verdict, "raise max_rounds" in found.measured) == ("undecided", True)
    assert finding(RING, claim + "max_rounds = 3000").verdict == "holds"


def test_every_graph_has_each_root_and_for_a_flow_each_pair():
    claim = 'family = "every-graph"\nn = [3, 4]\nmode = "sync"'
    covered = finding('[run]\nprotocol = "echo"\n', claim).covered
    assert covered.endswith(f"capacities of 1, in every numbering, {4 * 3 + 38 * 4} runs")
    assert finding("", claim.replace("[3, 4]", "3")).covered.endswith(f" {4 * 6} runs")
    beside = finding(RING, 'protocol = "echo"\nn = 9\nevery_graph_up_to = 3')
    assert beside.covered.endswith(f"in every numbering, {1 + 2 + 4 * 3} runs")


def test_a_fault_in_one_numbering_of_a_graph_is_found():
    head = '[run]\nprotocol = "mine.py:LocalMinimum"\nmode = "sync"\n'
    found = finding(head, 'family = "every-graph"\nn = [2, 3]')
    network = found.judgement.network
    assert (found.verdict, [*network.tails], [*network.heads]) == ("fails", [0, 1], [2, 2])


def test_numberings_are_sampled_where_all_would_take_too_many_runs():
    write("", 'family = "every-graph"\nn = [4, 5]')
    (claim,) = read_claims("c.toml", {})
    assert claim.ranges[0].endswith("every numbering below n = 5 and then a sample")
    networks = [run.base.network for run in claim.batches[0]]
    assert len(networks) == 38 * 12 + 21 * 20
    assert len({(*each.tails, *each.heads) for each in networks}) > 38 + 10 * 21


def test_a_rival_bounds_the_order_or_each_run():
    head = '[run]\nprotocol = "echo"\nmode = "sync"\n'
    claim = 'family = "path"\nn = [8, 16, 32, 64]\nagainst = "bfs"\n'
    assert finding(head, claim + 'count = "payload"').verdict == "holds and is tight"
    assert finding(head, claim + 'count = "time"\nat_most = "rival"').verdict == "fails"
    assert finding(head, claim + 'count = "time"\nat_most = "2 * rival"').verdict == "holds"


def test_files_of_several_sizes_are_one_curve(cli):
    for n in (8, 16, 32, 64):
        Path(f"{n}.max").write_text(cli(f"generate path --n {n}").stdout)
    claim = 'files = ["8.max", "16.max", "32.max", "64.max"]\ncount = "messages"\norder = "m"'
    assert finding('[run]\nprotocol = "echo"\n', claim).verdict == "holds and is tight"


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ("n = 3\natmost = 1", "unknown key 'atmost'; did you mean 'at_most'"),
        ('n = 3\ncount = "mesages"\nat_most = 1', "unknown count or variable 'mesages'"),
        ('n = 3\ncount = "messages"\nat_most = "k * n"', "unknown count or variable 'k'"),
        ('n = 3\ncount = "messages"\nat_most = "n log n"', "is not arithmetic"),
        ('n = 3\ncount = "messages"\nat_most = "n^2"', "is not arithmetic"),
        ('n = 3\ncount = "messages"\nat_most = "().__class__"', "is not arithmetic"),
        ('n = 3\ncount = "messages"\nat_most = "open(n)"', "unknown function 'open'"),
        ('n = 3\ncount = "messages"\nat_most = "9**9**9"', "too large"),
        ('n = [8, 16, 32]\ncount = "messages"\norder = "n"', "needs 4 sizes"),
        ('n = 3\ncount = "messages"', "count needs a bound"),
        ('n = 3\norder = "n"', "order needs count"),
        ("n = 3\nvariant = { m = 4 }", "variant: unknown key 'm'"),
        ("n = 3\nevery_graph_up_to = 8", "from 2 to 7"),
        ("n = 3\ncrashes = 1", "crashes needs exhaustive"),
        ("n = 3\nexhaustive = true\nloss = 0.5", "leaves out loss; say how many"),
        ('n = 3\nexhaustive = true\nmode = "sync"\ncount = "messages"\nat_most = 9', '"async"'),
        ('n = 3\nengine = "compiled"', "invariant"),
        (f'{DESCENDING}order = "n"\ninstead = "n**2"\ntight = true', "instead cannot go with"),
        ('n = 12\nids = "every"', "the limit is 100,000 runs"),
        ('n = 8\nfamily = "every-graph"', "from 2 to 7"),
        ('n = 3\nprotocol = "mine.py:Race"', "give --allow-code"),
        ('n = 3\nchecks = "mine.py:Race"', "give --allow-code"),
        ('n = 3\ncount = "time"\nagainst = "mine.py:Race"', "give --allow-code"),
        ('n = 3\nprotocol = "mine.py:Race"\nallow_code = true', "unknown key 'allow_code'"),
    ],
)
def test_a_bad_claim_is_refused_before_any_run(cli, monkeypatch, claim, message):
    monkeypatch.setattr(batch, "open_pool", None)
    write(RING, "n = 3", claim)
    outcome = cli("claims c.toml")
    assert (outcome.exit_code, "c.toml: claim 2: " in outcome.stderr) == (2, True)
    assert message in outcome.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--protocol bfs", "which bfs is not"), ("example:ghs --out file", "not a folder")],
)
def test_bad_flags_are_refused_before_any_run(cli, flags, message):
    Path("file").touch()
    outcome = cli(f"claims {flags}")
    assert (outcome.exit_code, message in outcome.stderr) == (2, True)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1 * 3", Fraction(3, 10)),
        ("ceil(log(2**29) / log(2))", 29),
        ("sqrt(10**40) + 1", 10**20 + 1),
        ("max(n // 2, 7 % 4, -n)", 4),
    ],
)
def test_a_formula_is_exact_where_it_can_be(text, value):
    assert Formula(text).of({"n": 9}) == value


def test_the_command_writes_its_rows_tables_and_figures(cli):
    write(RING, f'text = "O(n²) messages"\n{DESCENDING}order = "n**2"')
    outcome = cli("claims c.toml --out out --json")
    row = json.loads(outcome.stdout)
    assert (outcome.exit_code, row["counts"][-1], row["engine"]) == (0, 64 * 67 // 2, "direct")
    assert Path("out/claims.jsonl").read_text() == outcome.stdout
    assert "| holds, tight in order |" in Path("out/claims.md").read_text("utf-8")
    assert Path("out/claims.tex").read_text("utf-8").isascii()
    assert Path("out/each-claim.pdf").read_bytes().startswith(b"%PDF")


def test_a_figure_draws_each_formula_and_fits_its_ratios(monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig",
        lambda made, path, **_: drawn.append(made) or path.touch(),
    )
    finding(COUNTER, f'{GROWTH}order = "n"\nat_least = "80 * n"', out="out")
    values, ratios = drawn[0].axes
    formulas = {line.get_label(): [*line.get_ydata()] for line in values.lines}
    assert formulas["n, times 100"] == [800, 1600, 3200, 6400]
    assert formulas["≥ 80·n"] == [640, 1280, 2560, 5120]
    low, high = ratios.get_ylim()
    assert 0.8 < low < 1 < 100 / 80 < high < 1.4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("submission", "lost"),
    [
        ("Right", []),
        ("Hasty", ["leader", "sparse", "limit"]),
        ("Wasteful", ["limit", "best-case"]),
    ],
)
def test_the_lab_gives_its_marks_as_junit_xml(pytester, submission, lost):
    shutil.copytree(SCENARIOS / "lab", ".", dirs_exist_ok=True)
    lab = Path("election.toml")
    smaller = lab.read_text().replace("[3, 4]", "[3]").replace("[3, 4, 5]", "[3, 4]")
    smaller = smaller.replace("[3, 5, 8, 20]", "[5]")
    lab.write_text(smaller.replace("[16, 32, 64, 128]", "[4, 8, 16, 32]"))
    flags = f"-p distflow.testing election.toml --allow-code --protocol submissions.py:{submission}"
    pytester.inline_run(*flags.split(), "--junitxml=marks.xml", "-p", "no:xdist")
    cases = {
        each.get("name").partition(":")[0]: each
        for each in ElementTree.parse("marks.xml").iter("testcase")
    }
    failures = {name: case.find("failure") for name, case in cases.items() if len(case)}
    assert ([*cases], [*failures]) == (["leader", "sparse", "limit", "best-case"], lost)
    assert all("\nReplay: distflow " in failure.text for failure in failures.values())
    assert submission != "Hasty" or "\n   1. " in failures["leader"].text


def test_an_expectation_is_a_test_too(pytester):
    scenario = (SCENARIOS / "two-routes.toml").read_text()
    Path("right.toml").write_text(scenario)
    Path("wrong.toml").write_text(scenario.replace("value = 3", "value = 4"))
    Path("other.toml").write_text("[tool]")
    pytester.inline_run("-p", "distflow.testing", "-p", "no:xdist").assertoutcome(
        passed=1, failed=1
    )


def test_a_row_says_which_links_sizes_and_protocol_it_covered():
    head = '[run]\nprotocol = "mine.py:Race"\nlinks = "fifo"\n'
    found = finding(head, 'family = "star"\nn = [3, 5]\nexhaustive = true')
    assert found.covered.startswith("star, n = 3 and 5, every schedule on fifo links, ")
    assert "coin" not in found.covered
    assert found.measured.endswith("but has no checks")
    write(RING, "n = 3", 'n = 3\nprotocol = "echo"')
    assert ["only echo" in each.covered for each in distflow.claims("c.toml", protocol="bfs")] == [
        False,
        True,
    ]
    with pytest.raises(distflow.InputError, match="none would test the one given"):
        finding(RING, 'n = 3\nprotocol = "echo"', protocol="bfs")


def test_a_family_that_ignores_its_seed_is_refused():
    lengths = "import itertools\nsizes = itertools.count(3)\n"
    Path("own.py").write_text(
        f"{lengths}def star(n, seed): return [(0, v) for v in range(1, next(sizes))]"
    )
    with pytest.raises(distflow.InputError, match="two networks for one n and one seed"):
        finding('[run]\nprotocol = "echo"\n', 'family = "own.py:star"\nn = 3')


def test_a_stage_that_no_run_had_is_undecided():
    claim = 'family = "path"\nn = 3\ncount = "stage{}_pulses"\nat_most = 99'
    assert [finding("", claim.format(stage)).verdict for stage in (2, 3)] == ["holds", "undecided"]


def test_a_claim_on_drift_gets_an_engine_that_measures_it():
    found = finding("", 'family = "path"\nn = 5\ncount = "drift"\nat_most = "n"')
    assert (found.verdict, found.engine) == ("holds", "direct")


@pytest.mark.parametrize(
    ("line", "verdict"), [("network_seed = 0", "holds and is tight"), ("", "fails")]
)
def test_the_seeds_that_measure_scatter_keep_to_a_fixed_network_seed(line, verdict):
    Path("own.py").write_text(
        "def star(n, seed): return [(0, v) for v in range(1, n)] + [(1, 2)] * bool(seed)"
    )
    claim = f'family = "own.py:star"\nn = [8, 16, 32, 64, 128]\n{line}\ncount = "messages"\n'
    claim += 'order = "n"\nat_most = "2 * (n - 1)"'
    assert finding('[run]\nprotocol = "echo"\n', claim).verdict == verdict
