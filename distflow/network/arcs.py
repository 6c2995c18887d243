"""Networks from lists of arcs, as a scenario or a Python caller writes them."""

from collections.abc import Callable, Iterable, Sequence

from distflow.amounts import to_amount
from distflow.errors import InputError, quoted
from distflow.network.model import Network, NetworkBuilder, Origin


def network_from_arcs(
    arcs: Iterable[object],
    name_of: Callable[[object], str],
    directed: bool = True,
    vertices: Iterable[object] | None = None,
) -> Network:
    """Read (tail, head, capacity) triples, or pairs where there are no capacities."""
    builder = NetworkBuilder(map(name_of, () if vertices is None else vertices))
    index_of = builder.vertex if vertices is None else builder.declared
    for number, arc in enumerate(arcs, 1):
        try:
            if isinstance(arc, str) or not isinstance(arc, Sequence) or len(arc) not in (2, 3):
                raise InputError(f"expected [tail, head, capacity], not {quoted(arc)}")
            capacity = to_amount(arc[2]) if len(arc) == 3 else None
            builder.add(
                index_of(name_of(arc[0])), index_of(name_of(arc[1])), capacity, not directed
            )
        except InputError as error:
            raise InputError(f"arc {number}: {error}") from None
    if not builder.indices:
        raise InputError("there are no arcs")
    return builder.build(Origin(format="arcs"))
