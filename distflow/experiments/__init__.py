"""Scenarios, and the runner that turns them into results."""
