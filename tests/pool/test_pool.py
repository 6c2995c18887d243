"""Mapping a function over items in worker processes. The sweeps' tests cover Dask."""

import os
import threading
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

import distflow
from distflow.pool import processes
from distflow.pool.processes import ProcessPool
from distflow.pool.tasks import Lost, Shared


@pytest.fixture(scope="module")
def pool():
    with closing(ProcessPool(2)) as made:
        yield made


def unshared(item):
    return ()


def test_each_task_gets_a_fresh_copy_of_what_is_shared(pool):
    seen = []

    def note(number):
        seen.append(number)
        return seen

    shared = [Shared("the list", (seen,))]
    assert [*pool.results(note, range(5), lambda _: shared)] == [[0], [1], [2], [3], [4]]


def test_what_cannot_be_sent_is_named(pool):
    shared = [Shared("the lock", (threading.Lock(),))]
    with pytest.raises(distflow.InputError, match="the lock cannot be sent to a worker"):
        next(pool.map(str, [1], lambda _: shared))


def test_one_of_our_errors_reaches_the_caller_as_it_was_raised(pool):
    def refuse(item):
        raise distflow.InputError(f"not {item}")

    with pytest.raises(distflow.InputError, match=r"^not 7$"):
        next(pool.results(refuse, [7], unshared))


def test_only_the_task_that_kills_its_worker_twice_is_lost(pool, tmp_path):
    def deadly(name):
        tried = Path(tmp_path, name)
        if name == "always" or (name == "once" and not tried.exists()):
            tried.touch()
            os._exit(1)
        return name

    outcomes = dict(pool.map(deadly, ["never", "always", "once"], unshared))
    lost = Lost("its worker process died with exit status 1", died=True)
    assert outcomes == {0: "never", 1: lost, 2: "once"}


def test_on_windows_a_worker_waits_on_its_parent_and_then_exits(monkeypatch):
    events = []
    parent = SimpleNamespace(join=lambda: events.append("waited"))
    with monkeypatch.context() as patch:
        patch.setattr(processes.multiprocessing, "parent_process", lambda: parent)
        patch.setattr(processes, "sys", SimpleNamespace(platform="win32"))
        patch.setattr(processes, "os", SimpleNamespace(_exit=events.append))
        processes._exit_with_the_parent()
    assert events == ["waited", 1]
