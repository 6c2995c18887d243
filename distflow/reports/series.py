"""Short names for the curves of a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

from distflow.analysis.fits import SERIES

_GREEK = {"alpha": "α", "beta": "β", "gamma": "γ"}


def series_key(row: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(row[column] for column in SERIES)


def series_names(
    rows: Sequence[Mapping[str, Any]], greek: bool = False
) -> dict[tuple[Any, ...], str]:
    """Name each curve by its synchronizer or mode, and by whatever else varies."""
    varies = {column: len({row[column] for row in rows} - {None}) > 1 for column in SERIES}
    names = {}
    for row in rows:
        timing = row["synchronizer"] or row["mode"]
        parts = [row["protocol"]] * varies["protocol"]
        parts.append(_GREEK.get(timing, timing) if greek else timing)
        if varies["gamma_k"] and row["gamma_k"]:
            parts.append(f"k = {row['gamma_k']}")
        if varies["delay"] and row["delay"]:
            parts.append(row["delay"])
        names[series_key(row)] = ", ".join(parts)
    return names
