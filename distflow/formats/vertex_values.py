"""Vertices' inputs and uids, from an attribute's text, a table, or words of the form V=X."""

import ast
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from numbers import Integral
from typing import Any

import attrs

from distflow.graph.families import Dice
from distflow.graph.network import Network
from distflow.support import limits
from distflow.support.errors import InputError, located, quoted, unknown, whole_number
from distflow.support.options import split

#: The network options that give a value for each vertex.
VERTEX_TABLES = ("inputs", "uids")
_WHOLE = re.compile(rf"[+-]?[0-9]{{1,{limits.NUMBER_DIGITS}}}")
_REAL = re.compile(
    r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:e[+-]?[0-9]++)?|inf|infinity|nan)", re.IGNORECASE
)
_TRUTH = {"true": True, "false": False}
_LITERAL_OPENINGS = ("'", '"', "b'", 'b"', "(", "[", "Fraction(", "frozenset(", "None")


def immutable(value: Any, what: str = "an input", depth: int = 0) -> Any:
    """The value as a vertex may hold it and send it. A list becomes a tuple."""
    if depth > limits.NESTING:
        raise InputError(f"{what} is nested more than {limits.NESTING} deep")
    if getattr(value, "shape", None) == ():
        value = value.item()
    if value is None or isinstance(value, bool | Fraction | bytes):
        return value
    for accepted, kind in [(Integral, int), (float | Decimal, float), (str, str)]:
        if isinstance(value, accepted):
            return kind(value)
    if isinstance(value, tuple | list | frozenset):
        parts = (immutable(part, what, depth + 1) for part in value)
        return frozenset(parts) if isinstance(value, frozenset) else tuple(parts)
    raise InputError(
        f"{what} cannot be a {type(value).__name__}, which may be mutable; "
        "give a number, a string, a boolean, a tuple or a frozenset"
    )


def value_in(text: str) -> Any:
    """What text of no declared type stands for: a number, a boolean, or else itself."""
    word = text.strip()
    if _WHOLE.fullmatch(word):
        return int(word)
    return float(word) if _REAL.fullmatch(word) else _TRUTH.get(word.lower(), str(text))


def value_of_type(text: str, declared: str | None) -> Any:
    """As `value_in`, under the type that GraphML or GEXF declares."""
    if declared == "string":
        return text
    value = value_in(text) if text.strip() else None
    if declared in ("int", "integer", "long", "float", "double", "boolean"):
        if isinstance(value, str):
            raise InputError(f"the input {quoted(text)} is not of its declared type, {declared}")
        if declared == "boolean" and value is not None:
            return bool(value)
    return value


def with_vertex_values(network: Network, inputs: object, uids: object) -> Network:
    """Each table is a mapping from vertices, a list of V=X, or None."""
    if inputs is not None:
        with located("inputs"):
            network = attrs.evolve(network, inputs={**network.inputs, **_by_index(network, inputs)})
    if uids is not None:
        with located("uids"):
            network = attrs.evolve(network, uids=_distinct(network, _by_index(network, uids)))
    return network


def with_drawn_inputs(network: Network, draw: str, seed: int) -> Network:
    """Give each vertex an input from the seed: "bits", "distinct", or values between commas."""
    size, dice = len(network.names), Dice(f"inputs {seed}")
    if draw == "distinct":
        return attrs.evolve(network, inputs=dict(enumerate(dice.shuffled(size))))
    words = split("0,1" if draw == "bits" else draw)
    # A lone word is more likely a slip than one input for all.
    if "" in words or (len(words) == 1 and isinstance(value_in(draw), str)):
        raise unknown("draw_inputs", draw, ["bits", "distinct", "A,B,..."])
    inputs = (value_in(words[dice.between(0, len(words) - 1)]) for _ in range(size))
    return attrs.evolve(network, inputs=dict(enumerate(inputs)))


def as_pairs(table: Any) -> list[str]:
    """A table as words that give it back."""
    return [f"{vertex}={_written(immutable(value))}" for vertex, value in _entries(table)]


def _by_index(network: Network, table: object) -> dict[int, Any]:
    # `find` scans all the vertices, so it is kept for labels and for errors.
    known: dict[Hashable, int] = {name: index for index, name in enumerate(network.names)}
    known |= {node: index for index, node in enumerate(network.nodes or ())}
    values: dict[int, Any] = {}
    for vertex, value in _entries(table):
        index = known.get(vertex, known.get(str(vertex)))
        index = network.find(vertex) if index is None else index
        with located(f"vertex {quoted(vertex)}"):
            if index in values:
                raise InputError("it is given twice")
            values[index] = immutable(value)
    return values


def _distinct(network: Network, uids: Mapping[int, Any]) -> dict[int, int]:
    bearers: dict[int, int] = {}
    for index, given in uids.items():
        name = quoted(network.names[index])
        uid = whole_number(f"the uid of {name}", given, 0)
        if bearers.setdefault(uid, index) != index:
            raise InputError(f"{quoted(network.names[bearers[uid]])} and {name} both have {uid}")
    return {index: uid for uid, index in bearers.items()}


def _entries(table: object) -> Iterator[tuple[Any, Any]]:
    if isinstance(table, Mapping):
        yield from table.items()
        return
    for word in table if isinstance(table, list | tuple) else [table]:
        if not isinstance(word, str) or "=" not in word:
            raise InputError(f"expected a table by vertex, or VERTEX=VALUE, not {quoted(word)}")
        vertex, _, text = word.partition("=")
        yield vertex, _literal(text) if text.startswith(_LITERAL_OPENINGS) else value_in(text)


def _written(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, frozenset):
        return f"frozenset([{', '.join(sorted(map(_written, value)))}])"
    return repr(value)


def _literal(text: str) -> Any:
    """What `_written` wrote, from its syntax alone: nothing is evaluated."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _value_of(ast.parse(text, mode="eval").body)
    except (ValueError, TypeError, SyntaxError, ZeroDivisionError, MemoryError, RecursionError):
        if text[:1].isalpha():
            return text
        raise InputError(f"{quoted(text)} is not a string or a list of plain values") from None


def _value_of(node: ast.expr) -> Any:
    match node:
        case ast.List(parts) | ast.Tuple(parts):
            return tuple(map(_value_of, parts))
        case ast.Call(ast.Name("frozenset"), [members], []):
            return frozenset(_value_of(members))
        case ast.Call(ast.Name("Fraction"), [numerator, denominator], []):
            return Fraction(_value_of(numerator), _value_of(denominator))
        case ast.Name() | ast.UnaryOp(ast.USub(), ast.Name()):
            return value_in(ast.unparse(node))
    return ast.literal_eval(node)
