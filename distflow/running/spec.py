"""The command that runs a job again."""

import shlex
from collections.abc import Mapping
from itertools import permutations
from typing import Any

from distflow.formats.read_options import READ_OPTIONS
from distflow.formats.vertex_values import VERTEX_TABLES, as_pairs
from distflow.graph.network import Network
from distflow.running.settings import RUN_OPTIONS, Settings
from distflow.support.options import as_words, flag_for
from distflow.usercode.loading import OwnCode

_NEGATIONS = {
    one: other
    for key, option in READ_OPTIONS.items()
    if option.opposite
    for one, other in permutations((key, option.opposite))
}


def as_flags(options: Mapping[str, Any]) -> list[str]:
    flags = []
    for key, value in options.items():
        if isinstance(value, bool):
            flags.append(flag_for(key if value else _NEGATIONS.get(key, f"no_{key}")))
        elif isinstance(value, Mapping | tuple | list):
            flags += [part for word in as_words(value) for part in (flag_for(key), word)]
        elif value is not None:
            flags += [flag_for(key), str(value)]
    return flags


def network_arguments(name: str | None, options: Mapping[str, Any]) -> tuple[str, ...]:
    renamed = {"network_seed" if key == "seed" else key: value for key, value in options.items()}
    renamed |= {key: as_pairs(options[key]) for key in VERTEX_TABLES if key in options}
    return (*([] if name is None else [name]), *as_flags(renamed))


def replay_command(network: Network, settings: Settings) -> str:
    protocol = settings.protocol
    options = {
        option.key: getattr(settings, option.key)
        for option in sorted(RUN_OPTIONS.values(), key=lambda option: not option.always_replayed)
        if option.always_replayed or getattr(settings, option.key) != option.default
        if settings.value_in_effect(option.key) is not None
    }
    options["protocol"] = (
        f"{protocol.path}:{protocol.class_name}" if protocol.path else protocol.name
    )
    own = {key: value for key, value in options.items() if isinstance(value, OwnCode)}
    options |= {key: f"{code.path}:{code.name_in_file}" for key, code in own.items() if code.path}
    objects = [key for key, code in own.items() if not code.path]
    objects += ["protocol"] * (protocol.given is not None)
    if network.origin.arguments is None or objects:
        shown = {key: value if key in objects else repr(value) for key, value in options.items()}
        return f"distflow.run(network, {', '.join(f'{k}={v}' for k, v in shown.items())})"
    flags = as_flags({RUN_OPTIONS[key].flag or key: value for key, value in options.items()})
    return shlex.join(["distflow", "run", *network.origin.arguments, *flags])
