"""`distflow info`, for a person."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console

from distflow.graph.network import with_label
from distflow.reports.text import number, print_facts, print_notes
from distflow.support.files import printable


def print_info(found: Mapping[str, Any], out: Console) -> None:
    def span(least: str, greatest: str) -> str:
        return f"{number(found[least])} to {number(found[greatest])}"

    capacities = (
        [] if found["least_capacity"] is None else [span("least_capacity", "greatest_capacity")]
    )
    capacities += [f"from {found['capacity_attribute']!r}"] * bool(found["capacity_attribute"])
    for state in ("missing", "defaulted", "zero"):
        capacities += [f"{found[f'{state}_capacities']:,} {state}"] * bool(
            found[f"{state}_capacities"]
        )
    first = [with_label(name, label) for name, label in found["first_vertices"]]
    first += ["..."] * (found["vertices"] > len(first))
    attributes = [
        f"{name} (numeric)" if name in found["numeric_attributes"] else name
        for name in found["attributes"][:40]
    ]
    facts = {
        "Format": f"{found['file_format']}, {found['direction']}",
        "Vertices": f"{found['vertices']:,}: {', '.join(first)}",
        "Arcs": f"{found['arcs']:,}, which make {found['links']:,} links",
        "Merged parallel arcs": number(found["merged_parallel_arcs"]),
        "Dropped loops": number(found["dropped_loops"]),
        "Capacities": "; ".join(capacities) or "none",
        "Edge attributes": ", ".join(attributes) or "none",
        "Components": f"{found['components']:,}; the largest has {found['largest_component']:,} "
        f"vertices, and {found['isolated_vertices']:,} vertices are isolated",
        "Degrees": f"{span('least_degree', 'greatest_degree')}, mean {found['mean_degree']}",
        "Source": with_label(found["source"] or "not named", found["source_label"]),
        "Sink": with_label(found["sink"] or "not named", found["sink_label"]),
    }
    out.print(printable(found["name"]), style="bold", soft_wrap=True)
    print_facts(facts.items(), out)
    print_notes(found["notes"], out)
