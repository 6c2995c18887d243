"""The order of a set of strings is the same however a command or a test is started."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a process to be replaced")

SCRIPT = """
import os, runpy, sys, types, distflow.__main__
stub = runpy.run_path(os.path.join(os.path.dirname(__file__), "stub.py"))
sys.modules["distflow.cli.main"] = types.SimpleNamespace(main=stub["main"])
distflow.__main__.main()
"""
#: It takes the place of the commands, which would take far longer to import.
STUB = """
import sys
def main():
    print("hash", hash("red"), sys.flags.no_user_site)
"""


def printed(tmp_path, *options, stdin="", **variables):
    """What a script named distflow prints, as pip or pipx installs one."""
    script = tmp_path / "bin-distflow"
    script.write_text(SCRIPT)
    (tmp_path / "stub.py").write_text(STUB)
    unset = {key: value for key, value in os.environ.items() if key != "PYTHONHASHSEED"}
    command = [sys.executable, *options, script, "run"]
    return subprocess.check_output(command, env=unset | variables, input=stdin, text=True)


def test_the_seed_is_fixed_even_where_python_ignores_the_environment(tmp_path):
    usual, chosen = printed(tmp_path), printed(tmp_path, PYTHONHASHSEED="7")
    assert usual == printed(tmp_path, "-E", PYTHONHOME="/nowhere") != chosen
    assert printed(tmp_path, "-E", PYTHONHASHSEED="7") == chosen
    assert printed(tmp_path, "-I") == printed(tmp_path, "-sE") == printed(tmp_path, "-s")


def test_pdb_keeps_its_breakpoints_and_has_the_same_seed(tmp_path):
    # As in a user's protocol, the breakpoint is in a .py file. A newer pdb finds no other kind.
    stop = f"break {tmp_path / 'stub.py'}:4, 1 + 1 == 2"
    session = printed(tmp_path, "-m", "pdb", "-c", stop, "-c", "c", stdin="c\nq\n")
    assert '-> print("hash"' in session
    assert printed(tmp_path) in session
