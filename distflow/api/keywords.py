"""The keywords of the Python API, with their types, for editors and type checkers.

The options themselves are declared in `running/settings.py`, `running/search_options.py` and
`formats/read_options.py`. A test keeps this file equal to those declarations.
"""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias, TypedDict

PathLike: TypeAlias = str | os.PathLike[str]
#: A built-in name, "file.py:NAME", or the class or function itself.
Code: TypeAlias = str | Callable[..., Any]


class _CommonKeywords(TypedDict, total=False):
    """Those that take one value in every function."""

    # The network
    source: Hashable
    sink: Hashable
    vertices: Iterable[Hashable]
    inputs: Mapping[Any, Any] | Sequence[str]
    uids: Mapping[Any, int] | Sequence[str]
    degree: int
    draw_inputs: str | Sequence[Any]
    network_seed: int
    # How to read it
    format: str
    encoding: str
    lines: str
    assume: Sequence[str]
    ignore: Sequence[str]
    capacity: str | int
    default_capacity: str | float | Fraction | Decimal
    unit_capacities: bool
    weight: str | int
    input: str
    directed: bool
    undirected: bool
    from_column: str | int
    to_column: str | int
    header: bool
    delimiter: str
    decimal: str
    sheet: str | int
    # The run
    allow_code: bool
    params: Mapping[str, Any]
    ids: str
    knows: Sequence[str] | None
    requests: Sequence[Sequence[Sequence[Any]]]
    count_setup: bool
    links: str | None
    loss: float
    duplicate: float
    crash: Sequence[str]
    down: Sequence[str]
    byzantine: Sequence[Hashable] | Mapping[Any, Code]
    twin_input: Any
    liar: Code | None
    resend: bool
    schedule: Sequence[str]
    engine: str
    until: int | None
    max_rounds: int | None
    max_pending: int | None
    max_message_bits: int | None
    congest: int | None
    checks: Code | None
    invariants: bool | None
    measure_state: str
    coin_seed: int | None


class RunKeywords(_CommonKeywords, total=False):
    family: Code
    n: int
    shuffle: int
    protocol: Code
    mode: str
    synchronizer: Code
    gamma_k: int
    delay: Code
    seed: int


class LimitKeywords(RunKeywords, total=False):
    reduce: bool | None
    max_states: int | None
    max_memory: int | None
    unbounded_delays: bool | None


class WalkKeywords(RunKeywords, total=False):
    losses: int | None
    duplicates: int | None
    crashes: int | None
    recoveries: int | None
    liars: int | None
    max_depth: int | None
    unbounded_delays: bool | None


class SearchKeywords(LimitKeywords, WalkKeywords, total=False):
    max_in_flight: int | None


class SweepKeywords(_CommonKeywords, total=False):
    family: Code | Iterable[Code]
    n: int | Iterable[int]
    protocol: Code | Iterable[Code]
    mode: Iterable[str]
    synchronizer: Code | Iterable[Code]
    gamma_k: int | Iterable[int]
    delay: Code | Iterable[Code]
    seeds: int | Iterable[int]
    files: PathLike | Iterable[PathLike]
    vary: Mapping[str, Any]
    derived: Mapping[str, str]
    pairs: int
    shuffles: int
    baseline: Code
    x: str
    y: Iterable[str]
    time_limit: float | None
