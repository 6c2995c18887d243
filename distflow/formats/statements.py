"""What a file's other columns and attributes state about the flow, in any format.

An attribute gets a role from its name. A direction and a reverse capacity are read. Whatever the
flow would break is refused, unless the user waives it with --ignore.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from distflow.formats.quantities import looks_like_quantity, means_missing
from distflow.formats.read_options import ReadOptions, ambiguous, ignore_flag
from distflow.support.errors import quoted

MIXED_TIMES = "this is present only at certain times, but the flow would use everything at once"
#: What a comment, a title or a remark may say of edges that go both ways.
TWO_WAY_HINT = re.compile(
    r"(?i)undirected|bi-?direc|duplex|(two|both|each)[ -](way|direction)|directed\W+(false|no)\b"
)
_EDGE = "(edge|link|arc|pipe|line|road|cable|circuit|branch|br)"
_CLOSED = "closed|blocked|disabled|inactive|outofservice|decommissioned|planned|underconstruction"
#: By role, the names that have it, in lower case and without punctuation. The first match counts.
_ROLES = {
    "one-way": r"(is)?(directed|(one|1-?)way|unidirectional)|isdirect|einbahn\w*|sensunique",
    "two-way": r"(is)?(undirected|bidi(r|rect\w+)?|(two|2-?|both)ways?|both|duplex|reversible"
    r"|symmetric(al)?|mutual)",
    "direction": r"dir|arrows|richtung|sens|sentido|.*(directed|direction|(one|two)way|duplex).*",
    "lower bound": r"(cap|capacity|flow)?(low(er)?|lb|min(imum)?)(bound|limit|cap|capacity|flow)*",
    "time": r"(fiscal|end)?(year|date)|season|quarter|month|week|day|hour|period|datetime|timestamp"
    r"|scenario|valid(from|to|until)|jahr|année|año",
    "unit": r"(cap|capacity)?(units?|uom)(ofmeasure)?|einheit|unité|unidad",
    "vertex capacity": r".*(node|vertex)cap(acity)?",
    "open": r"(is)?(active|enabled|inservice|open|available|operational)"
    rf"|{_EDGE}?(status|state)",
    "closed": rf"(is)?({_CLOSED}|failed)",
    "id": rf"{_EDGE}?(id|key|no|name)?",
}
_YES = {"true", "1", "yes", "y", "t", "x", "ja", "oui", "si", "sí", "wahr", "vrai"}
_NO = {"false", "0", "no", "n", "f", "nein", "non", "falsch", "faux"}
_OFF = {*_CLOSED.split("|"), "off", "offline", "down", "failed", "proposed", "retired", "invis"}
_ONE_WAY = {"directed", "oneway", "unidirectional", "forward", "->", "=>", "→"}
_TWO_WAY = {"undirected", "twoway", "bidirectional", "both", "bothways", "bothdirections", "mutual"}
_TWO_WAY |= {"<->", "<=>", "↔"}
#: By role, the values that show a column to have it, whatever the column is called.
_SHOWN = re.compile(
    r"(?P<direction>(un)?(directed|gerichtet)|oneway|unidirectional|forward|(non?)?dirig(é|id.)e?"
    r"|<->?|->|<=>|[←→↔]|.*(twoway|bothways|bothdirections|bidirectional).*)"
    rf"|(?P<open>{_CLOSED}|invis)|(?P<unit>[kmgt]?bps|(l|m3|m³|t|veh|[kmgt]?b(it)?)/\w+|[kmg]w)"
)
_BACKWARD = {"rev", "reverse", "reversed", "back", "backward", "bwd", "return", "opposite"}
_BACKWARD |= {"counter", "inverse", "ba", "21", "ji", "vu"}
_FORWARD = {"fwd", "forward", "ab", "12", "ij", "uv"}
#: A word or a number in a name such as revCap2.
WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+")
#: Brackets, unless they name a way.
_REMARK = re.compile(r"[(\[](?!rev|back|return|forward).*", re.DOTALL | re.IGNORECASE)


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
            self.assign(name, self._role_in(name))
        if self._roles[name] in (None, "id") and isinstance(value, str) and value.strip():
            first = self._first_values.setdefault(name, value)
            if not value[0].isdigit() and (shown := _SHOWN.fullmatch(_squeezed(value))):
                self.assign(name, shown.lastgroup)
                # The edges above were read without this column.
                if shown["direction"] and first != value:
                    self._refuse_direction(name, first)
        return self._roles[name]

    def _role_in(self, name: str) -> str | None:
        words, squeezed = _words(name), _squeezed(_REMARK.sub("", name))
        rest = words - _BACKWARD - {"direction"}
        if words & _BACKWARD and rest == self._capacity:
            return "reverse"
        is_backward = words & _BACKWARD or {"from", "to"} <= words
        if is_backward and (rest & self._capacity or words <= {"rev", "reverse", "backward"}):
            return "like reverse"
        if words ^ self._capacity in ({"unit"}, {"units"}):
            return "unit"
        if "min" in words and words ^ self._capacity <= {"min", "max"}:
            return "lower bound"
        roles = (role for role, names in _ROLES.items() if re.fullmatch(names, squeezed))
        return next(roles, None) if squeezed else None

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
            if name == self._options.input:
                continue
            if "capacity" in _words(name) or _words(name) == self._capacity != {"label"}:
                self._check(name, "vertex capacity", value)
            elif (role := self.role(name)) in ("open", "closed"):
                self._check(name, role, value)

    def _is_directed(self, name: str, role: str, value: object) -> bool | None:
        word = _squeezed(value)
        if word in _ONE_WAY or word in _TWO_WAY:
            return word in _ONE_WAY
        if role != "direction" and (word in _YES or word in _NO):
            return (word in _YES) == (role == "one-way")
        # Where only the one-way edges are marked, a blank may mean both ways.
        if role == "one-way" or not means_missing(value):
            self._refuse_direction(name, value)
        return None

    def _refuse_direction(self, name: str, value: object) -> None:
        if self._options.directed is not None:
            return
        raise ambiguous(
            f"{quoted(name)} may give each edge's direction, but {quoted(value)} is no word for "
            "one, such as directed or undirected",
            "--directed makes such edges one-way",
            "--undirected makes every edge two-way",
            f"{ignore_flag(name)} leaves it unused",
        )

    def _check(self, name: str, role: str, value: object) -> None:
        word, said = _squeezed(value), f"{quoted(name)} is {quoted(value)}"
        is_number = looks_like_quantity(value)
        if role == "lower bound" and is_number and re.search("[1-9]", word):
            self._options.waive(name, f"{said}, a lower bound that the flow may break")
        elif role == "vertex capacity" and is_number and "inf" not in word:
            cause = f"{said}, a capacity of a vertex that the flow may exceed"
            self._options.waive("vertex-capacity", cause)
        elif role == "like reverse":
            advice = "if so, name it as the capacity is named, with 'reverse' in front"
            self._options.waive(name, f"{said}, and may be the capacity of the way back; {advice}")
        elif word in {"open": _NO | _OFF, "closed": _YES}.get(role, ()):
            self._options.waive(name, f"{said}, but the flow may pass here")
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
    text = re.sub("(?i)capacity", " cap ", _REMARK.sub("", name[:80]))
    words = map(str.lower, WORD.findall(text) or [text])
    return frozenset("capacity" if word == "cap" else word for word in words)
