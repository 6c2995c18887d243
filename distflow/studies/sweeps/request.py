"""A scenario's tables and a caller's options, merged into one request. The caller's win."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import attrs

from distflow.running.choices import choose_protocol
from distflow.running.scenario import code_in_scenario
from distflow.running.settings import Settings
from distflow.running.sources import SCHEMA, overridden
from distflow.studies.sweeps.axes import NETWORK, PARAM, Axis, axis_named, entries
from distflow.studies.sweeps.lists import listed
from distflow.studies.sweeps.variants import SWEPT
from distflow.support.errors import InputError, located, unknown

_SWEEP_KEYS = (
    *("family", "n", "files", *SWEPT, "vary", "seeds", "pairs", "shuffles"),
    *("baseline", "x", "y", "time_limit", "allow_code"),
)
_PROTOCOL = ("protocol", "run.protocol")


@attrs.frozen
class Request:
    #: By the keys of `[sweep]`. Its protocols are chosen, and any file of a scenario is loaded.
    sweep: Mapping[str, Any]
    #: What `[run]` says.
    base: Settings
    network: Mapping[str, Any]
    #: Those keys of `network` that the caller gave.
    overrides: Mapping[str, Any]
    #: The varied keys that have no list of their own in `sweep`.
    axes: tuple[Axis, ...]
    #: The keys of `sweep` whose lists came from `vary`.
    folded: tuple[Axis, ...]


def merge(tables: Mapping[str, Any], folder: Path, options: Mapping[str, Any]) -> Request:
    """A file that `tables` name is relative to `folder`."""
    given, overrides = _split_options(options)
    written, run = dict(tables.get("sweep", {})), {"engine": "auto", **tables.get("run", {})}
    for key in (*written, *given):
        if key not in _SWEEP_KEYS:
            raise unknown("sweep key", key, _SWEEP_KEYS)
    written_vary, given_vary = (_take_vary(layer) for layer in (written, given))

    def trusted(key: str, value: object) -> Any:
        # Only code that the caller names is run without a word.
        return code_in_scenario(key, value, folder, bool(given.get("allow_code")))

    named = written.pop("protocol", run.pop("protocol", "goldberg"))
    protocols = (
        [choose_protocol(name) for name in listed(given["protocol"])]
        if "protocol" in given
        else [trusted("protocol", name) for name in listed(named)]
    )
    params = dict.fromkeys(key for protocol in protocols for key in protocol.load().defaults)
    callers = _axes(given_vary, params, given, overrides)
    with located("[sweep.vary]"):
        scenarios = _axes(written_vary, params, written, {})
    kept = [a for a in scenarios if a not in callers and not _is_set(a, given, overrides)]
    written |= {axis.key: axis.values for axis in kept if axis.is_always_crossed}
    given |= {axis.key: axis.values for axis in callers if axis.is_always_crossed}
    # What is overridden is never loaded, so its code does not run.
    for key in (key for key in written if key in SWEPT and SWEPT[key].crossed and key not in given):
        written[key] = [trusted(key, value) for value in listed(written[key])]
    sweep = written | given | {"protocol": protocols}
    with located("[run]"):
        heeded = {
            key: trusted(key, run[key]) for key in run if key not in sweep or key not in SWEPT
        }
        base = Settings().updated(**heeded)
    return Request(
        sweep,
        base,
        overridden(tables.get("network", {}), overrides),
        overrides,
        tuple(axis for axis in (*kept, *callers) if not axis.is_always_crossed),
        tuple(axis for axis in (*kept, *callers) if axis.is_always_crossed),
    )


def _split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those that stand for keys of `[sweep]`, and those that stand for keys of `[network]`."""
    given = {key: value for key, value in options.items() if value is not None}
    of_network = SCHEMA.keys() - {"family", "n", "seed", "shuffle"}
    overrides = {key: given.pop(key) for key in list(given) if key in of_network}
    if "network_seed" in given:
        overrides["seed"] = given.pop("network_seed")
    if "seed" in given:
        raise InputError("a sweep takes seeds, a count or a list, and not seed")
    return given, overrides


def _take_vary(layer: dict[str, Any]) -> dict[str, Any]:
    """Varied protocols stay in the layer, since their parameters give other keys a meaning."""
    vary = dict(entries(layer.pop("vary", {})))
    for name in (name for name in _PROTOCOL if name in vary):
        if "protocol" in layer:
            raise InputError("protocol is both set and varied")
        layer["protocol"] = axis_named(name, ()).taking(vary.pop(name)).values
    return vary


def _axes(
    vary: Mapping[str, Any],
    params: Collection[str],
    layer: Mapping[str, Any],
    network: Mapping[str, Any],
) -> list[Axis]:
    axes: list[Axis] = []
    for name, values in vary.items():
        axis = axis_named(name, params)
        if axis in axes:
            raise InputError(f"{axis.name} is varied twice")
        if _is_set(axis, layer, network):
            raise InputError(f"{axis.name} is both set and varied")
        axes.append(axis.taking(values))
    return axes


def _is_set(axis: Axis, layer: Mapping[str, Any], network: Mapping[str, Any]) -> bool:
    if axis.scope == PARAM:
        return isinstance(params := layer.get("params"), Mapping) and axis.key in params
    if axis.scope == NETWORK and not axis.is_always_crossed:
        return not overridden(network, {axis.key: None}).items() >= network.items()
    return axis.key in layer
