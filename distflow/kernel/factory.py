"""The factory that makes a run's nodes, and makes one again when its vertex restarts."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import attrs

from distflow.kernel.clients import Clients
from distflow.kernel.effects import Rules
from distflow.kernel.liars import EventLiar, RoundLiar
from distflow.kernel.nodes import EventNode, Node, RoundNode, ServingNode
from distflow.protocol.base import Protocol, RoundProtocol, is_initialized
from distflow.protocol.vertex import Vertex, index_of, life_of, told_anew
from distflow.support.errors import SimulationError


@attrs.frozen
class NodeFactory:
    """Makes each vertex's protocol object and node, honest or lying."""

    protocol: type[Protocol]
    vertices: Sequence[Vertex]
    rules: Rules
    clients: Clients | None = None
    #: The vertices that lie in every run.
    byzantine: frozenset[int] = frozenset()
    #: The class that a liar runs. Without one it is twins, and the second may have its own input.
    liar: type[Protocol] | None = None
    twin_input: Any = None

    def protocol_for(self, vertex: Vertex, lies: bool = False) -> Protocol:
        """Make the protocol object of one vertex."""
        if not (lies or index_of(vertex) in self.byzantine):
            return _instance(self.protocol, vertex)
        copies = [_instance(self.liar or self.protocol, told_anew(vertex))]
        if self.liar is None:
            other = {} if self.twin_input is None else {"input": self.twin_input}
            twin = told_anew(vertex, life=~life_of(vertex), stable={}, **other)
            copies.append(_instance(self.protocol, twin))
        liar = RoundLiar if issubclass(self.protocol, RoundProtocol) else EventLiar
        return liar(vertex, copies)

    def node_for(self, protocol: Protocol) -> Node:
        """Put a protocol object into a node that has no synchronizer."""
        if isinstance(protocol, RoundProtocol):
            return RoundNode(protocol, self.rules)
        return (ServingNode if self.clients else EventNode)(protocol, self.rules)

    def restarted(self, crashed: Node) -> Node:
        """Make the node that takes the place of one that has crashed. It has yet to start."""
        vertex = crashed.protocol.vertex
        stable = {}
        for key, value in vertex.stable.items():
            try:
                stable[key] = deepcopy(value)
            except Exception as error:
                raise SimulationError(
                    f"stable[{key!r}] holds a {type(value).__name__} that cannot be copied "
                    f"({error}); keep only plain data there"
                ) from None
        anew = told_anew(vertex, life=life_of(vertex) + 1, stable=stable)
        if stable:
            # So that it counts among the words, whether or not the new object reads it.
            _ = anew.stable
        node = self.node_for(self.protocol_for(anew))
        node.most_words = crashed.most_words
        node.effects.go_on_from(crashed.effects)
        return node


def _instance(protocol: type[Protocol], vertex: Vertex) -> Protocol:
    """Make a protocol's object for a vertex, and check that it called the base's `__init__`."""
    made = protocol(vertex)
    if not is_initialized(made):
        raise TypeError("__init__ must call super().__init__(vertex)")
    return made
