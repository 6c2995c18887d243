"""Synchronizers: state machines that run a round-based protocol over links with delays."""

from distflow.synchronizers.alpha import Alpha
from distflow.synchronizers.base import Synchronizer

SYNCHRONIZERS: dict[str, type[Synchronizer]] = {"alpha": Alpha}
