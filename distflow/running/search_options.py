"""The options of the exhaustive search. Each declaration gives a flag and a keyword."""

from distflow.support.options import Option


def _count(text: str) -> Option:
    return Option(int, "N", f"With --exhaustive: {text}")


#: Those that `compare` takes too. It searches without faults.
SEARCH_LIMITS = {
    "reduce": Option(
        bool, None, "With --exhaustive: skip orders that cannot matter. Default: wherever sound."
    ),
    "max_states": _count("stop after N states. Default: 2000000."),
    "max_memory": _count("stop at about N MB of memory. Default: 2000."),
}
SEARCH_OPTIONS = {
    "losses": _count("lose up to N messages."),
    "duplicates": _count("duplicate up to N messages."),
    "crashes": _count("crash up to N vertices."),
    "max_in_flight": _count("search only runs with up to N messages on a link."),
    **SEARCH_LIMITS,
}
