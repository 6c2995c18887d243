"""Goldberg's max-flow algorithm as a message-passing system, with exact counts.

What this module exports is the public API. Names load on first use, to keep start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from distflow._version import __version__
from distflow.support.display import provide_views

if TYPE_CHECKING:
    from distflow.api.functions import (
        claims,
        compare,
        explore,
        generate,
        load,
        replay,
        run,
        run_async,
        sweep,
        worst,
    )
    from distflow.api.networkx_flow import flow_func
    from distflow.graph.network import Network
    from distflow.maxflow.protocols.flow import FlowProtocol
    from distflow.maxflow.protocols.goldberg import Goldberg
    from distflow.protocol.base import EventProtocol, RoundProtocol
    from distflow.protocol.checks import Check
    from distflow.protocol.drawing import Drawing
    from distflow.protocol.stepped import Broadcast, Convergecast, Step, SteppedProtocol
    from distflow.protocol.vertex import SELF
    from distflow.running.result import Result
    from distflow.studies.compare import Comparison
    from distflow.studies.sweeps.driver import Sweep
    from distflow.support.errors import DistflowError, InputError, SimulationError
    from distflow.synchronizers.base import Synchronizer

__all__ = [
    "SELF",
    "Broadcast",
    "Check",
    "Comparison",
    "Convergecast",
    "DistflowError",
    "Drawing",
    "EventProtocol",
    "FlowProtocol",
    "Goldberg",
    "InputError",
    "Network",
    "Result",
    "RoundProtocol",
    "SimulationError",
    "Step",
    "SteppedProtocol",
    "Sweep",
    "Synchronizer",
    "__version__",
    "claims",
    "compare",
    "explore",
    "flow_func",
    "generate",
    "load",
    "replay",
    "run",
    "run_async",
    "sweep",
    "worst",
]

_HOMES = {
    "synchronizers.base": ("Synchronizer",),
    "api.functions": (
        *("claims", "compare", "explore", "generate", "load", "replay"),
        *("run", "run_async", "sweep", "worst"),
    ),
    "support.errors": ("DistflowError", "InputError", "SimulationError"),
    "studies.compare": ("Comparison",),
    "studies.sweeps.driver": ("Sweep",),
    "graph.network": ("Network",),
    "api.networkx_flow": ("flow_func",),
    "protocol.base": ("EventProtocol", "RoundProtocol"),
    "protocol.drawing": ("Drawing",),
    "protocol.checks": ("Check",),
    "maxflow.protocols.flow": ("FlowProtocol",),
    "maxflow.protocols.goldberg": ("Goldberg",),
    "protocol.stepped": ("Broadcast", "Convergecast", "Step", "SteppedProtocol"),
    "protocol.vertex": ("SELF",),
    "running.result": ("Result",),
}

provide_views(lambda: import_module(f"{__name__}.reports.notebook"))

if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__
