"""Reads a claim's exact mean, probability or extremes off a search of every run.

The search knows the protocol's counts, and not the claim's formulas. So the claim's count must be
one of those counts, scaled and shifted, and each of its limits becomes a limit on that one.
"""

import math
from collections.abc import Mapping
from typing import Any

from distflow.checker.ranges import Within
from distflow.checker.verification import Verification
from distflow.kernel.packets import reported_as
from distflow.protocol.base import Protocol, handlers_of
from distflow.studies.claims.tables import Claim
from distflow.studies.formulas import NoValueError, Number

#: A mean that is no simple fraction has nine digits, and equals a limit that is this near to it.
_NINE_DIGITS = 5e-9
#: The values for a claim's formulas, and for each limit the value that comes nearest with it.
Figures = tuple[Mapping[str, Any], list[tuple[Number, Number]]]


class ExactQuestion:
    """What a claim asks of a search on one network, whose sizes and parameters are `variables`."""

    def __init__(self, claim: Claim, protocol: type[Protocol], variables: Mapping[str, Any]):
        self._claim, self._variables = claim, variables
        self._name = name = claim.linear_in or ""
        is_a_kind = name in map(reported_as, handlers_of(protocol))
        self._searched_name = f"{name}_messages" if is_a_kind else name

    def _values_at(self, amount: Number) -> dict[str, Any]:
        """Return the values for a claim's formulas, if the search's count were `amount`."""
        return {**self._variables, self._name: amount}

    def _thresholds(self) -> list[tuple[Number, bool]]:
        """Turn each limit into one on the search's count, and say whether that is an upper one."""
        count = self._claim.count
        assert count is not None
        shift = count.of(self._values_at(0))
        if not (scale := count.of(self._values_at(1)) - shift):
            raise NoValueError(f"{count} does not depend on {self._name}")
        return [
            ((formula.of(self._variables) - shift) / scale, is_upper == (scale > 0))
            for formula, is_upper in self._claim.limits
        ]

    def event(self) -> Within | str | None:
        """Return the event whose probability is claimed, if there is one."""
        if not (self._claim.probability and self._claim.count):
            return self._claim.table.get("check")
        thresholds = self._thresholds()
        low = max((each for each, is_upper in thresholds if not is_upper), default=-math.inf)
        high = min((each for each, is_upper in thresholds if is_upper), default=math.inf)
        return Within(self._searched_name, float(low), float(high))

    def figures(self, found: Verification) -> Figures:
        """Return a complete search's figure for each limit of the claim, beside that limit.

        Raise `NoValueError` if the search lacks a figure that the claim needs.
        """
        claim = self._claim
        if claim.is_statistical and found.coins_fixed:
            raise NoValueError(
                "the search fixed the coins, as it does with coin_seed or under a synchronizer"
            )
        if claim.probability:
            least = _known("the least probability", found.least_probability, found)
            limit = claim.probability.of(self._variables)
            return self._values_at(0), [(limit if _are_equal(least, limit) else least, limit)]
        assert claim.count is not None
        sides = ("least_mean", "greatest_mean") if claim.is_statistical else ("least", "most")
        nearest, amounts = [], []
        for (formula, _), (threshold, is_upper) in zip(
            claim.limits, self._thresholds(), strict=True
        ):
            amount = getattr(found.counts.get(self._searched_name), sides[is_upper], None)
            what = f"the {sides[is_upper].replace('_', ' ')} of {self._name}"
            amounts.append(amount := _known(what, amount, found))
            limit, value = formula.of(self._variables), claim.count.of(self._values_at(amount))
            nearest.append((limit if _are_equal(amount, threshold) else value, limit))
        return self._values_at(amounts[0]), nearest


def _known(what: str, figure: Number | None, found: Verification) -> Number:
    """Return a search's figure, or raise `NoValueError` if it is unknown or has no limit."""
    if figure is None:
        cause = found.cause or (found.bound and f"it covers only runs{found.bound}")
        raise NoValueError(f"the search does not give {what}{f'; {cause}' if cause else ''}")
    if math.isinf(figure):
        raise NoValueError(f"{what} has no limit")
    return figure


def _are_equal(figure: Number, limit: Number) -> bool:
    """Say whether a figure that is known only to nine digits equals a limit to that accuracy."""
    return isinstance(figure, float) and math.isclose(figure, limit, rel_tol=_NINE_DIGITS)
