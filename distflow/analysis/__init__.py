"""Checks on what a run answered and on what it cost."""
