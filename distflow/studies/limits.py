"""Limits on studies that keep every run in memory, past which they are refused at once."""

from distflow.support.errors import InputError, quoted

SWEEP_RUNS = 1_000_000
CLAIM_RUNS = 100_000
COMPARED_SEEDS = 10_000


def at_most(limit: int, what: str, count: int) -> int:
    if count > limit:
        raise InputError(f"the limit is {limit:,} {what}, and this asks for {quoted(count)}")
    return count
