"""The pytest plugin on awkward folders. The claims' tests grade the shipped lab with it."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

from distflow.pool.tasks import Pool
from distflow.studies import batch

PLUGIN = ("-p", "distflow.testing", "-p", "no:xdist", "--junitxml=marks.xml")
CLAIM = '[[claim]]\nfamily = "path"\nn = 3\n'
HASHING = """
import distflow
class P(distflow.RoundProtocol):
    async def run(self):
        return str(hash("red"))
"""


def test_only_a_claim_that_holds_passes_and_no_file_stops_the_others(pytester, monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    Path("empty.toml").write_text("\n")
    Path("broken.toml").write_text("[[claim]]\nn = ")
    Path("lab.toml").write_text(f'{CLAIM}text = "Echo::run ends"\n{CLAIM}mode = "pram"')
    pytester.inline_run(*PLUGIN, "--protocol", "echo")
    cases = ElementTree.parse("marks.xml").iter("testcase")
    assert {each.get("name"): [part.tag for part in each] for each in cases} == {
        "expect": ["failure"],
        "1: Echo:run ends": [],
        "2": ["failure"],
    }


def test_an_expectation_has_the_hash_seed_of_a_command(pytester, monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    command = [sys.executable, "-c", "print(hash('red'), end='')"]
    fixed = subprocess.check_output(command, env={"PYTHONHASHSEED": "0"}, text=True)
    Path("p.py").write_text(HASHING)
    Path("s.toml").write_text(
        '[network]\narcs = [["a", "b"]]\n[run]\nprotocol = "p.py:P"\n'
        f'[expect]\noutputs = {{ a = "{fixed}" }}'
    )
    pytester.inline_run(*PLUGIN, "--allow-code").assertoutcome(passed=1)
