"""The teacher's checks for the atomic register. They read only the history."""

from distflow import Check, linearizable


def register(held, kind, *values):
    """Give a plain register's next value, and its answer to a read or a write."""
    return (values[0], None) if kind == "write" else (held, held)


class Atomic:
    def checks(self, run):
        yield Check.equal("linearizable", linearizable(run.operations, 0, register), True)
