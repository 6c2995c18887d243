import compileall
import functools
import gc
import os
import shlex
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer.main
import typer.testing
from hypothesis import HealthCheck, settings

import distflow
from distflow.cli.main import app
from distflow.reports import progress

# A shell's background job ignores Ctrl-C, and so would every process that a test starts.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Or else each process that a test starts spins up a thread for every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Building the parser takes longer than most commands do.
typer.testing._get_command = functools.cache(typer.main.get_command)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes over about a second, or needs a browser")
    if not hasattr(config, "workerinput"):
        # Where Python writes no bytecode, each process that a test starts would compile it anew.
        compileall.compile_dir(Path(distflow.__file__).parent, quiet=2)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "browser" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Spare the garbage collector from walking all the imported modules again and again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def stopped_clock(monkeypatch):
    """Progress and advice appear as time passes, and no test may depend on how fast it runs."""
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: 0.0))


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command line in an empty folder. An error that escapes fails the test."""
    monkeypatch.chdir(tmp_path)

    def invoke(line, *more, stdin=None):
        arguments = [*shlex.split(line), *map(str, more)]
        return typer.testing.CliRunner().invoke(app, arguments, input=stdin, catch_exceptions=False)

    return invoke
