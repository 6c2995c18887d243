"""The paper's claims about growth, each with the runs that test it."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs

from distflow.maxflow.guarantees import CONSTANT, N2, N2_H, N2_LOG_N, N2_M, N3
from distflow.maxflow.protocols.goldberg_bounds import pulse_limit
from distflow.protocol.problem import Order
from distflow.studies.view import Row

_SIZES_A_TRIAL = 4
#: Each family's sizes, which double. A kite's binary tree must be complete.
_SIZE: dict[str, Callable[[int], int]] = {
    "shuttle": lambda step: 2**step + 1,
    "kite": lambda step: 2**step - 3,
    "trickle": lambda step: 3 * 2 ** (step - 1) + 4,
}


@attrs.frozen(eq=False)
class Trial:
    """Runs on one family, up to about 2^`last_step` vertices."""

    name: str
    family: str
    options: Mapping[str, Any]
    last_step: int
    #: A variant runs as Python, and so on smaller networks. None if no variant can run.
    last_step_of_a_variant: int | None

    def sizes(self, is_variant: bool, doublings: int) -> list[int]:
        last = self.last_step_of_a_variant if is_variant else self.last_step
        if last is None:
            return []
        steps = range(max(2, last + doublings + 1 - _SIZES_A_TRIAL), last + doublings + 1)
        return [*map(_SIZE[self.family], steps)]


def _under(synchronizer: str) -> Trial:
    # No start time falls when a delay grows, so delays of 1 are the worst case.
    options = {"synchronizer": synchronizer, "delay": "constant:1", "count_setup": True}
    return Trial(synchronizer, "kite", options, 9, 7)


_SYNC, _RIVAL = {"mode": "sync"}, {"protocol": "shiloach-vishkin"}
_EVERY_PEAK = _SYNC | {"measure_state": "every-round"}
SHUTTLE = Trial("pulses", "shuttle", _SYNC, 9, 6)
SYNC = Trial("sync", "kite", _SYNC, 9, 7)
ALPHA, BETA, GAMMA = map(_under, ("alpha", "beta", "gamma"))
MEMORY = Trial("memory", "trickle", _EVERY_PEAK, 7, 6)
RIVALS_MEMORY = Trial("rival's memory", "trickle", _EVERY_PEAK | _RIVAL, 7, 6)
BESIDE_THE_RIVAL = Trial("time", "shuttle", _SYNC, 7, 6)
RIVALS_TIME = Trial("rival's time", "shuttle", _SYNC | _RIVAL, 7, 6)
SEQUENTIAL = Trial("sequential", "shuttle", {"mode": "sequential"}, 9, None)
PRAM = Trial("pram", "shuttle", {"mode": "pram"}, 7, None)


@attrs.frozen
class Count:
    name: str
    read: Callable[[Row], float]


def _column(name: str, column: str | None = None) -> Count:
    return Count(name, lambda row: row[column or name])


def _most_pulses(row: Row) -> float:
    return max(row.get(f"stage{stage}_pulses") or 0 for stage in (1, 2))


TIME = Count("time", lambda row: row["time"] + (row["time_of_setup"] or 0))
MESSAGES = Count("messages", lambda row: row["messages"] + (row["messages_of_setup"] or 0))
WORDS = _column("words", "most_words")


@attrs.frozen
class Claim:
    """That a count grows no faster than a bound, which is an order or a rival's count."""

    name: str
    text: str
    section: str
    trial: Trial
    count: Count
    bound: Order | Trial
    #: What must hold where the paper's bound is not expected to.
    instead: Order | None = attrs.field(default=None, kw_only=True)
    #: Whether the count must grow more slowly than the bound, and not merely no faster.
    is_strict: bool = attrs.field(default=False, kw_only=True)
    #: An exact limit for n vertices, which every run must keep.
    limit: Callable[[int], int] | None = attrs.field(default=None, kw_only=True)

    @property
    def trials(self) -> list[Trial]:
        return [self.trial, self.bound] if isinstance(self.bound, Trial) else [self.trial]


CLAIMS = (
    Claim(
        "pulses",
        "At most 2n² pulses a stage",
        "5.1",
        SHUTTLE,
        Count("pulses", _most_pulses),
        N2,
        limit=pulse_limit,
    ),
    Claim("sync-time", "O(n²) time in sync mode", "5.3", SYNC, TIME, N2),
    Claim("sync-messages", "O(n³) messages in sync mode", "5.3", SYNC, MESSAGES, N3),
    Claim("alpha-time", "O(n² log n) time under α", "5.3", ALPHA, TIME, N2_LOG_N),
    Claim("alpha-messages", "O(n³) messages under α", "5.3", ALPHA, MESSAGES, N3, instead=N2_M),
    Claim("beta-time", "O(n² log n) time under β", "5.3", BETA, TIME, N2_LOG_N, instead=N2_H),
    Claim("beta-messages", "O(n³) messages under β", "5.3", BETA, MESSAGES, N3),
    Claim("gamma-time", "O(n² log n) time under γ", "5.3", GAMMA, TIME, N2_LOG_N),
    Claim("gamma-messages", "O(n³) messages under γ", "5.3", GAMMA, MESSAGES, N3),
    Claim(
        "memory",
        "O(degree) words a vertex",
        "5.3",
        MEMORY,
        _column("words per port", "words_per_port"),
        CONSTANT,
    ),
    Claim(
        "rival-memory",
        "Less memory than Shiloach-Vishkin",
        "5.3",
        MEMORY,
        WORDS,
        RIVALS_MEMORY,
        is_strict=True,
    ),
    Claim(
        "rival-time",
        "The same order of time as Shiloach-Vishkin",
        "5.3",
        BESIDE_THE_RIVAL,
        TIME,
        RIVALS_TIME,
    ),
    Claim(
        "sequential", "O(n³) sequential operations", "5.2", SEQUENTIAL, _column("operations"), N3
    ),
    Claim("pram", "O(n² log n) PRAM steps", "5.4", PRAM, _column("steps"), N2_LOG_N),
)
