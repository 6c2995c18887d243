"""How a protocol says what the replay page shows of its vertices and messages."""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from functools import cached_property
from types import SimpleNamespace
from typing import Any, TypeAlias

import attrs

from distflow.protocol.base import copied
from distflow.protocol.vertex import Vertex

#: The name of an attribute, or a function of a copy of the state, which also has `vertex`.
_Part: TypeAlias = str | Callable[[Any], object] | None


@attrs.frozen(kw_only=True)
class Drawing:
    """What the replay page shows of a protocol's vertices and messages.

    Put one in a protocol's class, under any name. It adds to those of the class's bases.
    """

    #: What is written in the vertex.
    text: _Part = None
    #: A word beside its name. "leader", "in" and "out" also colour it.
    role: _Part = None
    #: The port, or the ports, whose links are marked.
    ports: _Part = None
    #: Whether `output()` gives a port, or several. They are then shown as the neighbours' names.
    output_is_ports: bool = False
    #: The attributes that hold amounts of flow, and the kinds whose first value is one.
    amounts: Sequence[str] = ()
    #: By kind, the words for each first value from 0. "{1}" stands for the next value, and so on.
    words: Mapping[str, Sequence[str]] = attrs.field(factory=dict)

    def of(self, state: Mapping[str, Any], vertex: Vertex) -> dict[str, object]:
        """Return the text, role and ports to draw for a vertex in this state."""
        drawn = {}
        for name, part in (("text", self.text), ("role", self.role), ("ports", self.ports)):
            if callable(part):
                copies = {key: copied(value) for key, value in state.items()}
                drawn[name] = part(SimpleNamespace(**copies | {"vertex": vertex}))
            elif part is not None:
                drawn[name] = state[part]
        return {name: x.name if isinstance(x, Enum) else x for name, x in drawn.items()}

    @cached_property
    def attributes(self) -> frozenset[str] | None:
        """The attributes that it reads, or None if it has a function, which may read any."""
        parts = [self.text, self.role, self.ports]
        return None if any(map(callable, parts)) else frozenset(str(part) for part in parts if part)


def drawing_of(protocol: type) -> Drawing:
    """Combine the drawings of a class and its bases. They are found by type, not by name."""
    whole = Drawing()
    for owner in reversed(protocol.__mro__):
        if "output" in vars(owner):
            # What a base class says of its own output does not hold for this one.
            whole = attrs.evolve(whole, output_is_ports=False)
        for member in reversed([*vars(owner).values()]):
            if isinstance(member, Drawing):
                whole = Drawing(
                    text=member.text or whole.text,
                    role=member.role or whole.role,
                    ports=member.ports or whole.ports,
                    output_is_ports=member.output_is_ports or whole.output_is_ports,
                    amounts=[*member.amounts, *whole.amounts],
                    words={**whole.words, **member.words},
                )
    return whole


def root_role(state: Any) -> str | None:
    """Give the root the role "root", and every other vertex none."""
    return "root" if state.vertex.is_root else None
