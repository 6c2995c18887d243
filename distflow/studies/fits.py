"""A sweep's statistics: growth exponents, and ratios to a baseline.

An exponent is a least-squares slope on a log-log scale, within a family. Each size, or other value
of x, is one point: the arithmetic mean of its runs, which estimates the expected cost. Its interval
covers the points' scatter about the line, and each point's own scatter over its seeds.

A ratio compares two protocols on the same networks, terminals and seeds. An *instance* is one
network with its order and terminals. Its seeds are averaged first: whatever they change, they are
repeats, and say nothing of another network. Only a lone instance, whose seeds change what the
protocols send, has an interval over its seeds.
"""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from distflow.protocol.problem import Order
from distflow.running.catalogue import BUILT_IN
from distflow.running.result import METRICS
from distflow.studies.bounds import bounds_of
from distflow.studies.growth import growth_of, scatter_of
from distflow.studies.intervals import students_factor
from distflow.studies.view import (
    SEEDS,
    SERIES,
    SIZES,
    USUAL,
    Points,
    Quantity,
    Row,
    View,
    grouped,
    grouped_by,
    timing_name,
    varying,
)

_FITTED = tuple(metric.name for metric in METRICS if metric.fitted)
CONFIDENCE = 0.95
_FEWEST_SIZES, _LEAST_SPAN = 3, 2
#: Against a varied key, most of the others would only repeat these.
_FITTED_BY_KEY = ("time", "payload", "messages", "operations", "steps")
_FAULTS = ("loss", "duplicate", "crash", "down", "resend")
_PAIRED = tuple(metric.name for metric in METRICS if metric.paired)
_SAME_SETTING = (
    *("network", "wanted_n", "pair", "shuffle", "seed"),
    *(column for column in SERIES if column not in ("protocol", "synchronizer", "gamma_k")),
)
#: Where these differ between seeds, chance has changed more than the timing.
_CHANCE = ("payload", "lost", "duplicated")
#: A ratio that changes by a smaller share over all sizes has no trend worth a mention.
_LEAST_TREND = 0.02


class _Pair(NamedTuple):
    """A protocol's run, and the baseline's on the same network with the same seed."""

    row: Row
    base: Row


@attrs.frozen
class Fit:
    """A power law `quantity` ≈ `factor` · `x`^`exponent`, or the `problem` that prevents one."""

    family: str
    series: Mapping[str, Any]
    quantity: str
    sizes: int
    theory: int | None = None
    bound: str | None = None
    exponent: float | None = None
    low: float | None = None
    high: float | None = None
    factor: float | None = None
    problem: str | None = None
    #: The slope between the two largest sizes, on which lower-order terms pull the least.
    last_slope: float | None = None
    #: A column of the table. `sizes` counts its values.
    x: str = "n"
    #: The last slopes, extrapolated to where a term in 1/x has gone. It needs four sizes.
    limiting_slope: float | None = None
    limiting_uncertainty: float | None = None


def unbiased(rows: Sequence[Row], view: View = USUAL, to_fit: bool = False) -> list[Row]:
    """Return the runs that passed, less the points of a curve at which only the luckier ones did.

    Against size, a file's runs that passed are still shown, though they are not fitted.
    """
    kept: list[Row] = []
    point = ("family", "wanted_n", *view.settings, "network")
    for (family, *_), runs in grouped(rows, *point).items():
        passed = [row for row in runs if row["status"] == "ok"]
        if (not family and view.is_by_size and not to_fit) or len(passed) == len(runs):
            kept += passed
    return kept


def fitted_quantities(rows: Sequence[Row], view: View) -> list[Quantity]:
    """Return the counts to fit: those that the view names, or else the usual ones for its x."""
    return view.quantities(rows, _FITTED if view.is_by_size else _FITTED_BY_KEY)


def fit_all(rows: Sequence[Row], view: View = USUAL) -> Iterator[Fit]:
    """Fit a power law to each count of each curve of a sweep."""
    columns, quantities = view.curve_columns(rows), fitted_quantities(rows, view)
    passed = unbiased(rows, view, to_fit=True)
    for (family, *values), runs in grouped(passed, "family", *columns).items():
        series = dict(zip(columns, values, strict=True))
        # Files and graphs are taken to be a family only if they have several sizes.
        fewest = 1 if family or not view.is_by_size else _FEWEST_SIZES
        for quantity in quantities:
            points = view.points(runs, quantity.column)
            if len(points) >= fewest and list(points) != [None]:
                order = order_of(quantity.column, runs[0]) if view.x == "n" else None
                blank = Fit(family or "networks", series, quantity.name, len(points), x=view.x)
                if order:
                    blank = attrs.evolve(blank, theory=order.exponent, bound=order.text)
                yield _fitted(blank, points)


def order_of(quantity: str, row: Row) -> Order | None:
    """Return the order of growth that is proved for a row's protocol, if that is built in."""
    entry = BUILT_IN.get(row["protocol"])
    if entry is None or any(row.get(column) not in (None, 0, "none") for column in _FAULTS):
        return None
    return bounds_of(entry.load(), row["synchronizer"] or row["mode"]).orders.get(quantity)


def last_slope(points: Mapping[float, Sequence[float]]) -> float | None:
    """Return the log-log slope of the mean between the two largest values of x."""
    if len(points) < 2:
        return None
    smaller, larger = sorted(points)[-2:]
    rise = statistics.fmean(points[larger]) / statistics.fmean(points[smaller])
    return math.log(rise) / math.log(larger / smaller)


def _why_no_power(x: str, points: Points) -> str | None:
    """Say why no power law can be fitted to these points, if none can."""
    if x in SEEDS or any(type(value) not in (int, float) for value in points):
        return f"{x} is not a quantity"
    if min(points) <= 0:
        return f"{x} is not always above 0"
    return "it is not always above 0" if min(map(sum, points.values())) <= 0 else None


def _fitted(blank: Fit, points: Points) -> Fit:
    """Fill in a fit with the power law that suits these points, or with why there is none."""
    if problem := _why_no_power(blank.x, points):
        return attrs.evolve(blank, problem=problem)
    blank = attrs.evolve(blank, last_slope=last_slope(points))
    if blank.x in SIZES and (limit := growth_of(points)):
        blank = attrs.evolve(
            blank, limiting_slope=limit.slope, limiting_uncertainty=limit.uncertainty
        )
    what = "sizes" if blank.x == "n" else "values"
    if len(points) < _FEWEST_SIZES:
        return attrs.evolve(blank, problem=f"too few {what} to tell (needs {_FEWEST_SIZES})")
    if max(points) < _LEAST_SPAN * min(points):
        return attrs.evolve(blank, problem=f"{what} too close to tell (needs {_LEAST_SPAN}x)")
    sizes = [math.log(n) for n in points]
    logs = [math.log(statistics.fmean(values)) for values in points.values()]
    slope, intercept, margin = _regression(sizes, logs)
    # The means can lie on a line by chance, or because every size has the same seeds.
    middle, spread = statistics.fmean(sizes), len(sizes) * statistics.pvariance(sizes)
    weights = {n: (math.log(n) - middle) / spread for n in points}
    margin = math.hypot(margin, scatter_of(points, weights, CONFIDENCE))
    return attrs.evolve(
        blank, exponent=slope, low=slope - margin, high=slope + margin, factor=math.exp(intercept)
    )


def _regression(xs: Sequence[float], ys: Sequence[float]) -> tuple[float, float, float]:
    """Fit a line, and return its slope, its intercept and the slope's margin of error."""
    slope, intercept = statistics.linear_regression(xs, ys)
    misses = sum((y - slope * x - intercept) ** 2 for x, y in zip(xs, ys, strict=True))
    freedom = len(xs) - 2
    error = math.sqrt(misses / freedom / (len(xs) * statistics.pvariance(xs)))
    return slope, intercept, students_factor(freedom, 1 - CONFIDENCE) * error


@attrs.frozen
class Ratio:
    """A protocol's count over the baseline's. A win is an instance with a ratio below 1."""

    protocol: str
    baseline: str
    timing: str
    quantity: str
    #: One for each instance.
    ratios: tuple[float, ...]
    mean: float
    low: float | None
    high: float | None
    #: Whether `timing` names the baseline's synchronizer, since this protocol needs none.
    is_unsynchronized: bool = False
    #: Whether the interval is over the seeds of a lone instance, and holds for that one only.
    is_over_seeds: bool = False
    #: Where the instances are of several families or sizes, the same ratio for each of those.
    by_size: tuple["Ratio", ...] = ()
    #: For one of `by_size`: its family, or "networks", and its mean number of vertices.
    family: str | None = None
    n: int | None = None

    @property
    def timing_text(self) -> str:
        """The synchronizer or mode under which the two were compared, as a report words it."""
        return f"no synchronizer, against {self.timing}" if self.is_unsynchronized else self.timing

    @property
    def trends(self) -> dict[str, str]:
        """By family, "rises" or "falls", where the interval of its slope against n excludes 0."""
        found = {}
        for family, parts in grouped_by(self.by_size, lambda part: part.family).items():
            sizes = [math.log(part.n or 1) for part in parts for _ in part.ratios]
            logs = [math.log(ratio) for part in parts for ratio in part.ratios]
            if len(sizes) > 2 and (span := max(sizes) - min(sizes)):
                slope, _, margin = _regression(sizes, logs)
                if abs(slope) > max(margin, _LEAST_TREND / span):
                    found[family] = "rises" if slope > 0 else "falls"
        return found

    @property
    def wins(self) -> int:
        """The number of instances on which the protocol's count is below the baseline's."""
        return sum(ratio < 1 for ratio in self.ratios)

    @property
    def losses(self) -> int:
        """The number of instances on which the protocol's count is above the baseline's."""
        return sum(ratio > 1 for ratio in self.ratios)


def _pairs(rows: Sequence[Row], baseline: str, varied: Sequence[str]) -> Iterator[_Pair]:
    """Pair each row of another protocol with the baseline's row for the same network and seed."""
    # A protocol without a synchronizer, or without a varied parameter, pairs with every value.
    optional = ("synchronizer", "gamma_k", *varied)
    shared = [column for column in varied if all(row[column] is not None for row in rows)]
    for runs in grouped(rows, *_SAME_SETTING, *shared).values():
        for base in (row for row in runs if row["protocol"] == baseline):
            for row in (row for row in runs if row["protocol"] != baseline):
                if all(row[c] == base[c] or None in (row[c], base[c]) for c in optional):
                    yield _Pair(row, base)


def disagreements(rows: Sequence[Row], baseline: str, varied: Sequence[str] = ()) -> Iterator[str]:
    """Describe each run whose flow has another value than the baseline's on the same network."""
    for row, base in _pairs(rows, baseline, varied):
        values = row.get("exact_value"), base.get("exact_value")
        if None not in values and values[0] != values[1]:
            yield f"run {row['run']} found a flow of {values[0]}, and run {base['run']} {values[1]}"


def ratios(rows: Sequence[Row], baseline: str, view: View = USUAL) -> Iterator[Ratio]:
    """Compare each protocol with the baseline, on the usual counts and on those of the view."""
    varies, varied = varying(rows, view.settings), view.varied
    chosen = [*USUAL.quantities(rows, _PAIRED), *view.quantities(rows, ())]
    found: dict[tuple[str, str], dict[str, list[_Pair]]] = {}
    for row, base in _pairs(rows, baseline, varied):
        setting = {**base, **{column: cell for column, cell in row.items() if cell is not None}}
        by_instance = found.setdefault((row["protocol"], timing_name(setting, varies)), {})
        instance = row.get("instance") or base.get("instance", "")
        by_instance.setdefault(instance, []).append(_Pair(row, base))
    for (_, timing), by_instance in found.items():
        # The seeds that a fault spared would flatter a protocol, so an instance counts only whole.
        whole = [
            pairs
            for pairs in by_instance.values()
            if all(row["status"] == "ok" for pair in pairs for row in pair)
        ]
        for quantity in {each.name: each for each in chosen}.values():
            if pooled := _ratio(whole, timing, quantity):
                parts = tuple(_by_size(whole, timing, quantity))
                yield attrs.evolve(pooled, by_size=parts) if len(parts) > 1 else pooled


def _by_size(instances: Sequence[list[_Pair]], timing: str, quantity: Quantity) -> Iterator[Ratio]:
    """Yield the ratio to the baseline for each family and size among these instances."""
    for family, members in grouped_by(instances, lambda each: each[0].base.get("family")).items():
        sizes = grouped_by(members, lambda each: each[0].base["wanted_n"] or each[0].base.get("n"))
        for _, alike in sorted(sizes.items()):
            if ratio := _ratio(alike, timing, quantity):
                n = statistics.fmean(pairs[0].base.get("n", 0) for pairs in alike)
                yield attrs.evolve(ratio, family=family or "networks", n=round(n))


def _ratio(instances: Sequence[Sequence[_Pair]], timing: str, quantity: Quantity) -> Ratio | None:
    """Return the geometric mean of a count's ratios to the baseline, with its interval.

    Pairs in which either count is missing or not above 0 are left out. None if none is left.
    """
    column = quantity.column
    usable = [
        kept
        for pairs in instances
        if (kept := [pair for pair in pairs if all((row.get(column) or 0) > 0 for row in pair)])
    ]
    if not usable:
        return None
    logs = [[math.log(row[column] / base[column]) for row, base in pairs] for pairs in usable]
    means, (row, base) = list(map(statistics.fmean, logs)), usable[0][0]
    outcomes = {tuple(run.get(c) for run in pair for c in _CHANCE) for pair in usable[0]}
    is_over_seeds = len(usable) == 1 and len(outcomes) > 1
    centre, samples = statistics.fmean(means), logs[0] if is_over_seeds else means
    low = high = None
    if len(samples) > 1:
        error = statistics.stdev(samples) / math.sqrt(len(samples))
        margin = students_factor(len(samples) - 1, 1 - CONFIDENCE) * error
        low, high = math.exp(centre - margin), math.exp(centre + margin)
    return Ratio(
        row["protocol"],
        base["protocol"],
        timing,
        quantity.name,
        tuple(map(math.exp, means)),
        math.exp(centre),
        low,
        high,
        is_unsynchronized=bool(base["synchronizer"] and not row["synchronizer"]),
        is_over_seeds=is_over_seeds,
    )
