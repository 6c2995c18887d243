"""The distributions of delays, by name. Each becomes a table of quantiles in ticks.

Tables are worked out in decimal arithmetic, which gives the same digits on every machine.
"""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

import attrs

from distflow.support.amounts import format_amount, parse_amount, unscale
from distflow.support.errors import InputError, located, unknown

TICKS_PER_UNIT = 1_000_000
#: A time, in ticks, that no run reaches.
NEVER = 1 << 200
QUANTILE_BITS = 12
QUANTILES = 1 << QUANTILE_BITS
SLOW, STARVE = "slow", "starve"

_ARITHMETIC = decimal.Context(prec=16, traps=[])


@attrs.frozen
class _Distribution:
    """A distribution of delays, given by its quantile function and its parameters' defaults."""

    defaults: dict[str, str]
    quantile: Callable[..., Decimal]
    #: Whether a link keeps one delay for the whole run. Only `starve` tells its directions apart.
    per_link: bool = False


def _uniform(share: Decimal, low: Decimal, high: Decimal) -> Decimal:
    """Return the quantile at `share` of the uniform distribution from `low` to `high`."""
    return low + (high - low) * share


def _by_priority(share: Decimal, _links: Decimal, fast: Decimal) -> Decimal:
    """Give a quantile of the delay model `starve`.

    The upper half is for starved links. The lower half spans a factor of 100, up to `fast`.
    """
    return share if share > 0.5 else fast * ((2 * share - 1) * Decimal(100).ln()).exp()


_DISTRIBUTIONS = {
    "constant": _Distribution({"delay": "1"}, lambda _, delay: delay),
    "uniform": _Distribution({"low": "0.1", "high": "1"}, _uniform),
    "exponential": _Distribution({"mean": "0.25"}, lambda share, mean: -mean * (1 - share).ln()),
    "pareto": _Distribution(
        {"low": "0.1", "shape": "1.5"},
        lambda share, low, shape: low * (-(1 - share).ln() / shape).exp(),
    ),
    "per-link": _Distribution({"low": "0.1", "high": "1"}, _uniform, per_link=True),
    "bimodal": _Distribution(
        {"fast": "0.01", "share": "0.5"},
        lambda share, fast, slow: Decimal(1) if share >= 1 - slow else fast,
    ),
    SLOW: _Distribution({}, lambda share: Decimal("0.1" if share < 0.5 else 1), per_link=True),
    STARVE: _Distribution({"links": "1", "fast": "0.001"}, _by_priority, per_link=True),
}
DELAY_MODELS = tuple(_DISTRIBUTIONS)
# Seven, so that cycling them beside three synchronizers meets every combination.
ADVERSARIAL_DELAYS = (
    "bimodal",
    "uniform:0.01,1",
    "per-link:0.01,1",
    "bimodal:0.01,0.1",
    "pareto:0.01,0.5",
    "slow",
    "constant",
)
# Four, for the same reason. Most faults need only one late message.
STARVING_DELAYS = ("starve:1", "starve:2", "starve:1", "starve:3")


@attrs.frozen
class DelayModel:
    """A distribution of delays with its parameters, as `--delay` names it."""

    name: str
    #: Numbers; or for `slow`, the names of the slow links.
    arguments: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.name}:{','.join(self.arguments)}" if self.arguments else self.name

    @property
    def per_link(self) -> bool:
        """Whether each link keeps one delay for the whole run."""
        return _DISTRIBUTIONS[self.name].per_link

    @property
    def depends_on_the_seed(self) -> bool:
        table = self.table()
        return self.name != SLOW and table[0] != table[-1]

    def table(self) -> tuple[int, ...]:
        """Return the distribution's evenly spaced quantiles, in ticks."""
        return _table(self.name, () if self.name == SLOW else self.arguments)


def in_ticks(span: object) -> int | None:
    """Round a span of time to whole ticks, at least one. None unless it is finite and above 0."""
    if isinstance(span, bool) or not isinstance(span, Real | Decimal) or span != span:
        return None
    exact: Any = span
    return max(1, round(exact * TICKS_PER_UNIT)) if 0 < exact < math.inf else None


def parse_time(text: str) -> int:
    """Read a time as it is written, and return it in ticks."""
    time = parse_amount(text, "the time")
    if isinstance(time, float):
        return NEVER
    if time * TICKS_PER_UNIT % 1:
        raise InputError(f"a time has at most six decimal places, not {text}")
    return int(time * TICKS_PER_UNIT)


def format_time(ticks: int) -> str:
    """Write a number of ticks as a time in units, as `parse_time` reads it."""
    return format_amount(unscale(ticks, TICKS_PER_UNIT))


def parse_delay(text: str) -> DelayModel:
    """Read `name` or `name:a,b`. Parameters that are left out take their defaults."""
    name, _, rest = (part.strip() for part in text.partition(":"))
    if name not in _DISTRIBUTIONS:
        raise unknown("delay model", name, DELAY_MODELS)
    given = [part.strip() for part in rest.split(",")] if rest else []
    if name == SLOW:
        return DelayModel(name, tuple(given))
    defaults = _DISTRIBUTIONS[name].defaults
    with located(f"delay model {name}"):
        if len(given) > len(defaults):
            raise InputError(f"too many parameters; the form is {name}:{','.join(defaults)}")
        values = defaults | dict(zip(defaults, given, strict=False))
        values = {key: _parameter(key, value) for key, value in values.items()}
        if "high" in values and Decimal(values["low"]) > Decimal(values["high"]):
            raise InputError("low must not exceed high")
    return DelayModel(name, tuple(values.values()))


def _parameter(name: str, text: str) -> str:
    """Check one parameter of a delay model, and return it in its normal form."""
    value = parse_amount(text, name)
    if name == "links":
        if not 1 <= value < math.inf or value % 1:
            raise InputError(f"links must be a whole number of at least 1, not {text}")
        return format_amount(value)
    largest = 100 if name == "shape" else 1
    if not 0 < value <= largest:
        raise InputError(f"{name} must be above 0 and at most {largest}, not {text}")
    if (value * TICKS_PER_UNIT) % 1:
        raise InputError(f"{name} must have at most six decimal places, not {text}")
    return format_amount(value)


@lru_cache(maxsize=32)
def _table(name: str, arguments: tuple[str, ...]) -> tuple[int, ...]:
    """Work out a delay model's table of quantiles, in ticks."""
    quantile = _DISTRIBUTIONS[name].quantile
    parameters = [Decimal(argument) for argument in arguments]
    with decimal.localcontext(_ARITHMETIC):
        shares = (Decimal(2 * step + 1) / (2 * QUANTILES) for step in range(QUANTILES))
        delays = (min(quantile(share, *parameters), Decimal(1)) for share in shares)
        return tuple(max(1, round(delay * TICKS_PER_UNIT)) for delay in delays)
