"""What a file's other columns and attributes state about the flow, in any format.

An attribute gets a role from its name. A direction and a reverse capacity are read. Whatever the
flow would break is refused, unless the user waives it with --ignore.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from distflow.formats.quantities import BITS_PER_SECOND, looks_like_quantity, means_missing
from distflow.formats.read_options import ReadOptions, ambiguous, ignore_flag
from distflow.support.errors import quoted

MIXED_TIMES = "this is present only at certain times, but the flow would use everything at once"
#: By role, the names that have it, in lower case and without punctuation. The first match counts.
_ROLES = {
    "one-way": r"(is)?(directed|oneway|unidirectional)|isdirect",
    "two-way": r"(is)?(undirected|bidi(rectional|rected|r)?|(two|both)ways?|duplex|reversible)",
    "direction": r"dir|richtung|sens|sentido|.*(directed|direction|(one|two|both)way|duplex).*",
    "lower bound": r"(cap|capacity|flow)?(low(er)?|lb|min(imum)?)(bound|limit|cap|capacity|flow)*",
    "time": r"year|season|month|period|date|datetime|timestamp|scenario|valid(from|to|until)",
    "unit": r"(cap|capacity)?(units?|uom)|einheit|unité|unidad",
    "open": r"(is)?(active|enabled|inservice|open|available)|status",
    "closed": r"(is)?(closed|disabled|outofservice)",
    "id": r"(edge|link|arc|pipe|line|road|cable|circuit)?(id|key|no|name)?",
}
_YES = {"true", "1", "yes", "y", "t", "x", "ja", "oui", "si", "sí", "wahr", "vrai"}
_NO = {"false", "0", "no", "n", "f", "nein", "non", "falsch", "faux"}
_OFF = {"closed", "off", "down", "inactive", "disabled", "outofservice"}
_ONE_WAY = {"directed", "oneway", "unidirectional", "forward", "->"}
_TWO_WAY = {"undirected", "twoway", "bidirectional", "both", "bothways", "mutual", "<->"}
#: A value that shows its column to be about direction, whatever the column is called.
_ABOUT_DIRECTION = re.compile(
    r"(un)?(directed|gerichtet)|(one|two)way|bothways|(bi|uni)directional|(non?)?dirig(é|id.)e?"
)
_BACKWARD = {"rev", "reverse", "reversed", "back", "backward", "bwd", "return", "opposite"}
_BACKWARD |= {"ba", "21", "ji", "vu"}
_FORWARD = {"fwd", "forward", "ab", "12", "ij", "uv"}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+")
_REMARK = re.compile(r"[(\[].*", re.DOTALL)


class Stated(NamedTuple):
    """What one edge's attributes say, beside its capacity and its weight."""

    directed: bool | None = None
    #: The capacity from head to tail, as it is written.
    reverse: object = None
    #: The values that tell the edge from a parallel one.
    identity: tuple[str, ...] = ()


class Statements:
    """Reads the attributes of one file's edges, whose capacity is in the attribute `capacity`."""

    def __init__(self, options: ReadOptions, capacity: str) -> None:
        self._options, self._capacity = options, _words(capacity) - _FORWARD
        self._roles: dict[str, str | None] = {}
        self._first_values: dict[str, object] = {}

    def role(self, name: str, value: object = None) -> str | None:
        """The role that the attribute's name gives it, or else that this value of it shows."""
        if name not in self._roles:
            words, squeezed = _words(name), _squeezed(_REMARK.sub("", name))
            roles = (role for role, names in _ROLES.items() if re.fullmatch(names, squeezed))
            if words & _BACKWARD and words - _BACKWARD - {"direction"} == self._capacity:
                self.assign(name, "reverse")
            elif words ^ self._capacity in ({"unit"}, {"units"}):
                self.assign(name, "unit")
            else:
                self.assign(name, next(roles, None) if squeezed else None)
        if self._roles[name] is None and isinstance(value, str) and value[:1].isalpha():
            first = self._first_values.setdefault(name, value)
            if value.strip() in BITS_PER_SECOND:
                self.assign(name, "unit")
            elif _ABOUT_DIRECTION.fullmatch(_squeezed(value)):
                self.assign(name, "direction")
                self._is_directed(name, "direction", first)
        return self._roles[name]

    def assign(self, name: str, role: str | None) -> None:
        if self._options.ignores(name):
            # Whoever waives the years means their rows to be added.
            role = "id" if role == "time" else "ignored"
        self._roles[name] = role

    def is_read(self, name: str) -> bool:
        return self._roles.get(name) in ("one-way", "two-way", "direction", "reverse")

    def about_edge(self, attributes: Mapping[str, Any]) -> Stated:
        ways, reverse, identity = [], None, []
        for name, value in attributes.items():
            role = self.role(name, value)
            if role in ("one-way", "two-way", "direction"):
                ways.append(self._is_directed(name, role, value))
            elif role is None or means_missing(value):
                continue
            elif role == "reverse":
                reverse = value
            elif role == "id":
                identity.append(str(value).strip())
            else:
                self._check(name, role, value)
        directed = min((way for way in ways if way is not None), default=None)
        return Stated(directed, reverse, tuple(identity))

    def about_vertex(self, attributes: Mapping[Any, Any]) -> None:
        for name, value in attributes.items():
            words = _words(name) - {"node", "vertex"}
            is_capacity = words in ({"capacity"}, self._capacity) and words != {"label"}
            is_limit = is_capacity and looks_like_quantity(value) and "inf" not in _squeezed(value)
            if is_limit and name != self._options.input:
                cause = f"a vertex has the capacity {quoted(value)} (attribute {quoted(name)})"
                self._options.waive("vertex-capacity", f"{cause}, which the flow may exceed")

    def _is_directed(self, name: str, role: str, value: object) -> bool | None:
        word = _squeezed(value)
        if word in _ONE_WAY or word in _TWO_WAY:
            return word in _ONE_WAY
        if role != "direction" and (word in _YES or word in _NO):
            return (word in _YES) == (role == "one-way")
        # Where only the one-way edges are marked, a blank may mean both ways.
        if (means_missing(value) and role != "one-way") or self._options.directed is not None:
            return None
        raise ambiguous(
            f"{quoted(name)} may give each edge's direction, but {quoted(value)} is no word for "
            "one, such as directed or undirected",
            "--directed makes such edges one-way",
            "--undirected makes every edge two-way",
            f"{ignore_flag(name)} leaves it unused",
        )

    def _check(self, name: str, role: str, value: object) -> None:
        word, said = _squeezed(value), f"{quoted(name)} is {quoted(value)}"
        if role == "lower bound" and looks_like_quantity(value) and re.search("[1-9]", word):
            self._options.waive(name, f"{said}, a lower bound that the flow may break")
        elif word in {"open": _NO | _OFF, "closed": _YES}.get(role, ()):
            self._options.waive(name, f"{said}, but the flow may use this edge")
        elif role == "time" or (role == "unit" and not self._options.unit_capacities):
            first = self._first_values.setdefault(name, value)
            if str(first).strip() != str(value).strip():
                cause = f"{said} here but {quoted(first)} above, so the flow would mix {role}s"
                self._options.waive(name, cause)


def _squeezed(value: object) -> str:
    """A name or a value in lower case, without spaces, hyphens between words, or a last .0."""
    return re.sub(r"[\s_?]|(?<=[a-z])[-.]|\.0+$", "", str(value)[:60].lower())


@lru_cache(256)
def _words(name: str) -> frozenset[str]:
    """The words of a name such as revCap or reverse_capacity, less any unit in brackets."""
    text = _REMARK.sub("", name[:80])
    words = map(str.lower, _WORD.findall(text) or [text])
    return frozenset("capacity" if word == "cap" else word for word in words)
