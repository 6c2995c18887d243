"""Protocols: state machines with no I/O, one instance for each vertex."""
