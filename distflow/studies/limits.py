"""Limits on the size of a study. A study keeps every run in memory, so a huge one is refused."""

from distflow.support.errors import InputError, quoted

SWEEP_RUNS = 1_000_000
CLAIM_RUNS = 100_000
COMPARED_SEEDS = 10_000


def at_most(limit: int, what: str, count: int) -> int:
    """Return `count`, or raise InputError if it exceeds the limit."""
    if count > limit:
        raise InputError(f"the limit is {limit:,} {what}, and this asks for {quoted(count)}")
    return count
