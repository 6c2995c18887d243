"""What each count comes to over all the runs of a complete search."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cached_property
from math import inf
from typing import Any

import attrs
import numpy as np

from distflow.checker.counts import RECORDED, ROUNDS, Change, Key, added
from distflow.checker.decision_process import DecisionProcess
from distflow.checker.graph import Graph, Path, unfold
from distflow.checker.search import Search
from distflow.kernel.packets import PAYLOAD, reported_as
from distflow.protocol.stepped import BUSY_ROUNDS, OPEN_STEPS, TREE_MESSAGES
from distflow.running.spec import RunSpec
from distflow.support.errors import unknown

_SIMPLE_DENOMINATOR, _FRACTION_FITS = 1000, 1e-11
_OF_STEPS = BUSY_ROUNDS, OPEN_STEPS, TREE_MESSAGES
Mean = Fraction | float


@attrs.frozen
class CountRange:
    """A count over all runs. A value is inf if it has no limit, and None if it is not known."""

    least: int | float | None
    most: int | float | None
    #: Over the adversaries. Each is a fraction if a simple one fits, and else good to nine digits.
    least_mean: Mean | None = None
    greatest_mean: Mean | None = None
    #: A run that reaches the most.
    spec: RunSpec | None = attrs.field(default=None, eq=False, repr=False)


@attrs.frozen
class Within:
    """The event that a count ends up between two limits, both included."""

    count: str
    low: float = -inf
    high: float = inf


class Ranges:
    """Works out the counts of a complete search, by the names that a claim knows them by."""

    def __init__(self, search: Search, names: Iterable[str], means_are_exact: bool) -> None:
        """Prepare to work out the counts of a search. `names` are counts that may always be 0.

        Unless `means_are_exact`, the graph allows more adversaries than there are, so a mean or a
        probability is given only if they all agree on it.
        """
        self._search, self._model, self._means_are_exact = search, search.model, means_are_exact
        changes = self._model.counts.changes
        self.keys = _by_name({key for change in changes for key, _, _ in change}, names)
        self._change_of = np.array([move.change for move in self._model.moves] + [0])
        options = (move.option for move in self._model.moves)
        self._probabilities = np.array([each.probability for each in options], float)
        totals = {total for _, total in search.judge.passes}
        self._has_one_total = search.with_totals is not None and len(totals) == 1
        #: Each range by its changes, since several counts often have the same ones.
        self._known: dict[tuple[Change, ...], tuple[CountRange, Path]] = {}

    @cached_property
    def _process(self) -> DecisionProcess:
        """The search's graph as a Markov decision process."""
        return DecisionProcess(self._search.graph, self._probabilities)

    def of(self, name: str) -> tuple[CountRange, Path]:
        """Return a count's range, and a run that reaches its most."""
        changes = self._changes_in(name)
        if changes not in self._known:
            self._known[changes] = self._range_of(changes)
        return self._known[changes]

    def _changes_in(self, name: str) -> tuple[Change, ...]:
        """Return each of the search's changes, with only the parts that bear on one count."""
        if name not in self.keys:
            raise unknown("count of a search", name, self.keys)
        keys, changes = self.keys[name], self._model.counts.changes
        return tuple(tuple(part for part in change if part[0] in keys) for change in changes)

    def _range_of(self, changes: tuple[Change, ...]) -> tuple[CountRange, Path]:
        """Work out the range of a count from its changes, with a run that reaches the most."""
        if not any(changes) or self._has_one_total:
            path, total = self._search.graph.path_to(self._search.graph.ends[0]), dict[Key, int]()
            for move in path:
                added(total, changes[self._change_of[move]])
            count = sum(total.values())
            return CountRange(count, count, Fraction(count), Fraction(count)), path
        if not any(keeps_greatest for change in changes for _, _, keeps_greatest in change):
            process = self._process
            amounts = np.array([sum(part[1] for part in change) for change in changes], float)
            costs = amounts[self._change_of[process.moves]]
        elif found := self._with_totals(changes, inf):
            process, totals = found
            costs = np.where(process.moves < 0, totals[process.sources], 0)
        else:
            return CountRange(None, None), []
        (most, path), (negated, _) = process.greatest_cost(costs), process.greatest_cost(-costs)
        ends = [
            each and (each if abs(each) == inf else int(each))
            for each in (negated and -negated, most)
        ]
        means = [_simplified(each) for each in ends]
        if self._search.is_bounded:
            # The limit on messages in flight can leave out some outcomes of a draw.
            means = [None, None]
        elif process.has_draws and ends[0] != ends[1]:
            means = self._means(process, costs)
        return CountRange(*(each if each != 0 else 0 for each in ends), *means), path  # type: ignore[arg-type]

    def _means(self, process: DecisionProcess, costs: Any) -> list[Mean | None]:
        """Return the least and the greatest mean of some costs."""
        negated, greatest = process.greatest_mean(-costs), process.greatest_mean(costs)
        means = [_simplified(negated and -negated), _simplified(greatest)]
        is_known = self._means_are_exact or means[0] == means[1] or not process.has_draws
        return means if is_known else [None, None]

    def _with_totals(
        self, changes: tuple[Change, ...], cap: float
    ) -> tuple[DecisionProcess, Any] | None:
        """Unfold the graph by one count, and return it with that count in each state.

        A count that only rises is not followed above `cap`. None if there are too many states.
        """
        if any(amount < 0 for change in changes for _, amount, _ in change):
            cap = inf

        def add(total: tuple[tuple[Key, int], ...], move: int) -> tuple[tuple[Key, int], ...]:
            change = changes[self._model.moves[move].change]
            if not change or sum(amount for _, amount in total) > cap:
                return total
            return (*sorted(added(dict(total), change).items()),)

        product: Graph[tuple[int, Any]] = Graph((0, ()))
        if any(at > self._search.limits.states for at in unfold(self._search.graph, product, add)):
            return None
        totals = [sum(amount for _, amount in total) for _, total in product.states]
        return DecisionProcess(product, self._probabilities), np.array(totals, float)

    def least_probability(self, event: Within | str) -> Mean | None:
        """Return the least probability that a count is within limits, or that a check holds."""
        if self._search.is_bounded:
            return None
        if isinstance(event, str):
            process, holds = self._where_check_holds(event)
        else:
            cap = float(event.high if event.high < inf else event.low)
            if (found := self._with_totals(self._changes_in(event.count), cap)) is None:
                return None
            process, totals = found
            holds = lambda state: event.low <= totals[state] <= event.high  # noqa: E731
        costs, is_last = np.zeros(len(process.moves)), process.moves < 0
        costs[is_last] = [*map(holds, process.sources[is_last].tolist())]
        return self._means(process, costs)[0]

    def _where_check_holds(self, name: str) -> tuple[DecisionProcess, Callable[[int], bool]]:
        """Return the decision process, and a test of whether a check holds at one of its ends."""
        search, states = self._search, self._search.graph.states
        passes = search.judge.passes
        if all(each is None for each in passes.values()):
            raise unknown("check", name, ())
        if (product := search.with_totals) is None:
            by_state = {state: holds for (state, _), holds in passes.items()}
            return self._process, lambda at: bool(by_state[states[at]])
        process, pairs = DecisionProcess(product, self._probabilities), product.states
        return process, lambda at: bool(passes[states[pairs[at][0]], pairs[at][1]])


def _by_name(keys: set[Key], names: Iterable[str]) -> dict[str, set[Key]]:
    """Group what was counted under the name of each count that it is a part of."""
    messages = {key for key in keys if key.role >= PAYLOAD}
    payload = {key for key in messages if key.role == PAYLOAD}
    groups = {"messages": messages, "payload": payload, "overhead": messages - payload}
    if ROUNDS in keys:
        groups["rounds"] = {ROUNDS}
    others = defaultdict[str, set[Key]](set)
    recorded = {key for key in keys if key.role == RECORDED and key.name not in _OF_STEPS}
    stages = sorted({key.stage for key in payload | recorded} - {0})
    stages += [0] * (not stages or any(key.stage == 0 for key in recorded))
    for key in sorted(payload | recorded, key=repr):
        if key.role == PAYLOAD:
            others[f"{reported_as(key.name)}_messages"].add(key)
        elif key.stage in stages:
            prefix = f"stage{stages.index(key.stage) + 1}_" if len(stages) > 1 else ""
            others[f"{prefix}{key.name}"].add(key)
            if key.name == "pulses":
                others[key.name].add(key)
    for name in names:
        if len(stages) == 1 or name.endswith("_messages"):
            others.setdefault(name, set())
    return groups | {name: group for name, group in others.items() if name not in groups}


def _simplified(mean: float | None) -> Mean | None:
    """Return a simple fraction if one fits, and otherwise nine significant digits."""
    if mean is None or abs(mean) == inf:
        return mean
    fraction = Fraction(mean).limit_denominator(_SIMPLE_DENOMINATOR)
    return fraction if abs(fraction - mean) <= _FRACTION_FITS * abs(mean) else float(f"{mean:.9g}")
