"""Synchronizers: state machines that run a round-based protocol over links with delays."""

from distflow.synchronizers.alpha import Alpha
from distflow.synchronizers.base import Synchronizer
from distflow.synchronizers.beta import Beta
from distflow.synchronizers.gamma import Gamma

SYNCHRONIZERS: dict[str, type[Synchronizer]] = {"alpha": Alpha, "beta": Beta, "gamma": Gamma}
