"""Synchronizers: state machines that run a round-based protocol over links with delays."""

from distflow.synchronizers.base import Synchronizer
from distflow.synchronizers.built_in import Alpha, Beta, Gamma

SYNCHRONIZERS: dict[str, type[Synchronizer]] = {"alpha": Alpha, "beta": Beta, "gamma": Gamma}
