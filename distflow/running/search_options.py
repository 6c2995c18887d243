"""The options of the exhaustive search. Each declaration gives a flag and a keyword."""

from distflow.support.options import Option


def _count(text: str) -> Option:
    """Declare an option of `--exhaustive` that takes a whole number, with this help text."""
    return Option(int, "N", f"With --exhaustive: {text}")


#: Those that `compare` takes too. It searches without faults.
SEARCH_LIMITS = {
    "reduce": Option(
        bool, None, "With --exhaustive: skip orders that cannot matter. Default: wherever sound."
    ),
    "max_states": _count("stop after N states. Default: 2000000."),
    "max_memory": _count("stop at about N MB of memory. Default: 2000."),
    "unbounded_delays": Option(
        bool, None, "Let a message take any time, so that it can come after any timer."
    ),
}
#: Those that sampling takes too.
WALK_OPTIONS = {
    "losses": Option(int, "N", "Lose up to N messages in a run."),
    "duplicates": Option(int, "N", "Duplicate up to N messages in a run."),
    "crashes": Option(int, "N", "Crash up to N vertices in a run."),
    "recoveries": Option(int, "N", "Crash a vertex and restart it, up to N times in a run."),
    "liars": Option(int, "N", "Make any N vertices liars, or fewer."),
    "max_depth": Option(int, "N", "Follow only a run's first N steps, or in lock-step N rounds."),
    "unbounded_delays": SEARCH_LIMITS["unbounded_delays"],
}
SEARCH_OPTIONS = {
    **WALK_OPTIONS,
    "max_in_flight": _count("search only runs with up to N messages on a link."),
    **SEARCH_LIMITS,
}
