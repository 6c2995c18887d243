"""A time limit on importing a user's file, which may loop before any of its runs begins."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial

from distflow.pool.processes import ProcessPool
from distflow.pool.tasks import Lost
from distflow.support.errors import InputError
from distflow.usercode.loading import before_import, module_of

#: A file also imports libraries, which may take longer than the limit on a small run.
_SPARE_SECONDS = 10


@contextmanager
def imports_within(seconds: float | None) -> Iterator[None]:
    """Refuse any user's file that the block loads if importing it takes too long.

    Each file is first imported in a worker process, which can be killed. With None there is no
    limit.
    """

    def try_in_a_worker(path: str, code: str) -> None:
        limit = (seconds or 0) + _SPARE_SECONDS
        with closing(ProcessPool(1)) as pool:
            ((_, outcome),) = pool.map(
                partial(_import, path), [code], lambda _: (), lambda _: limit
            )
        # Any error of the file's own is reported when it is loaded here.
        if isinstance(outcome, Lost) and outcome.error is None:
            raise InputError(f"importing it did not end: {outcome.reason}")

    token = before_import.set(try_in_a_worker if seconds else before_import.get())
    try:
        yield
    finally:
        before_import.reset(token)


def _import(path: str, code: str) -> None:
    module_of(path, code)
