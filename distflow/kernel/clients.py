"""The clients of a run, each of which makes its requests one after another."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from distflow.formats.vertex_values import immutable
from distflow.kernel.packets import REQUEST, Packet
from distflow.support.errors import InputError, located, quoted, unknown
from distflow.support.options import of_kind

_FORM = 'a client is a list of requests, such as [["a", "write", 7], ["b", "read"]]'


class Client(tuple[tuple[Any, ...], ...]):
    """One client's requests as they are written: each is a vertex's name, a kind and any values."""

    def __str__(self) -> str:
        return json.dumps(self)


def checked_requests(value: Any) -> tuple[Client, ...]:
    """Validate the option `requests`, and return its clients. In a flag, each is JSON."""
    clients = []
    for client in [value] if isinstance(value, str) else of_kind("requests", value, list):
        try:
            requests = json.loads(client) if isinstance(client, str) else client
            requests = immutable(requests, "a value in requests")
        except json.JSONDecodeError:
            requests = None
        if not (isinstance(requests, tuple) and all(map(_is_a_request, requests))):
            raise InputError(f"requests: {_FORM}, not {quoted(client)}")
        clients.append(Client((str(vertex), *rest) for vertex, *rest in requests))
    return tuple(clients)


def _is_a_request(request: object) -> bool:
    """Say whether a value has the form of a request: a vertex, a kind and any values."""
    return isinstance(request, tuple) and len(request) > 1 and isinstance(request[1], str)


class Clients:
    """The requests of a run, each as its vertex and its packet."""

    def __init__(
        self, clients: Sequence[Client], names: Sequence[str], takes: Callable[[str], bool]
    ) -> None:
        """Check each request, and make its packet. Clients and requests count from 1.

        `takes` says whether the protocol handles a kind.
        """
        self._requests: dict[tuple[int, int], tuple[int, Packet]] = {}
        indices = {name: index for index, name in enumerate(names)}
        for client, requests in enumerate(clients, 1):
            for number, (name, kind, *values) in enumerate(requests, 1):
                with located(f"request {number} of client {client}"):
                    if name not in indices:
                        raise unknown("vertex of this run", name, indices)
                    if not takes(kind):
                        raise InputError(
                            f"nobody handles {quoted(kind)} requests; define on_{kind}(self, port)"
                        )
                packet = REQUEST, client, number, kind, number, (*values,)
                self._requests[client, number] = indices[name], packet

    def first_requests(self) -> list[tuple[int, Packet]]:
        """Return each client's first request, as its vertex and its packet."""
        return [request for (_, number), request in self._requests.items() if number == 1]

    def requests_after(self, ended: Sequence[Packet]) -> list[tuple[int, Packet]]:
        """Return the requests that clients may make once these have ended."""
        following = (self._requests.get((client, number + 1)) for _, client, number, *_ in ended)
        return [*filter(None, following)]
