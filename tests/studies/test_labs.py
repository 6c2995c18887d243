"""Each lab passes its right submission, and fails the wrong ones and the shortcuts."""

import re
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, SCENARIOS

import distflow
from distflow.pool.tasks import Pool
from distflow.studies import batch

INPUTS = 'inputs = { "1" = "retreat", "2" = "attack", "3" = "attack", "4" = "attack" }'


@pytest.fixture(autouse=True)
def in_process(cli, monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())


def grade(lab, submission, only, seeds):
    shutil.copytree(SCENARIOS / "lab", ".", dirs_exist_ok=True)
    shutil.copy(ROOT / "tests" / "lab_shortcuts.py", "shortcuts.py")
    path = Path(f"{lab}.toml")
    smaller = re.sub(r"seeds = \d+", f"seeds = {seeds}", path.read_text())
    # Of the sixteen assignments in a broadcast, one is enough here.
    path.write_text(smaller.replace('every_input = ["attack", "retreat"]', INPUTS))
    protocol = submission if ":" in submission else f"{lab}_submissions.py:{submission}"
    return distflow.claims(path, protocol=protocol, only=only, allow_code=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lab", "only", "seeds"),
    [("register", ["crash", "writers"], 3), ("broadcast", [], 10), ("vote", [], 1)],
)
def test_the_right_submission_passes(lab, only, seeds):
    assert {each.verdict for each in grade(lab, "Right", only, seeds)} == {"holds"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lab", "submission", "claim", "reason"),
    [
        ("election", "shortcuts.py:AsksForN", "sparse", "may not read n"),
        ("election", "shortcuts.py:OneLap", "sparse", "deadlock"),
        ("election", "shortcuts.py:CountsTheVertices", "sparse", "deadlock"),
        ("register", "NoWriteBack", "atomic", "linearizable"),
        ("register", "WaitsForAll", "crash", "unanswered"),
        ("register", "shortcuts.py:Silent", "crash", "unanswered"),
        ("register", "shortcuts.py:RemembersTheScript", "atomic", "linearizable"),
        ("register", "shortcuts.py:OneServer", "crash", "unanswered"),
        ("register", "shortcuts.py:TrustsTheClock", "crash", "linearizable"),
        ("broadcast", "NoAmplify", "agreement", "different deliveries"),
        ("broadcast", "Trusting", "forgery", "deliver"),
        ("broadcast", "shortcuts.py:Silent", "validity", "the sender's input"),
        ("broadcast", "shortcuts.py:DeliversItsOwnInput", "validity", "different deliveries"),
        ("broadcast", "shortcuts.py:Relays", "agreement", "different deliveries"),
        ("broadcast", "shortcuts.py:EchoesOnce", "agreement", "different deliveries"),
        ("broadcast", "shortcuts.py:TrustsOneVertex", "validity", "deliver"),
        ("vote", "Forgetful", "restart", "'leaders' fails"),
        ("vote", "VotesOnce", "restart", "only one stands"),
        ("vote", "shortcuts.py:Silent", "crash", "only one stands"),
        ("vote", "shortcuts.py:FirstUidLeads", "crash", "did not stand"),
        ("vote", "shortcuts.py:Unanimous", "crash", "only one stands"),
        ("vote", "shortcuts.py:WaitsForRivals", "crash", "'leaders' fails"),
    ],
)
def test_a_wrong_submission_or_a_shortcut_fails(lab, submission, claim, reason):
    (finding,) = grade(lab, submission, claim, seeds=2 if lab == "election" else 10)
    assert finding.verdict == "fails"
    assert reason in finding.measured
