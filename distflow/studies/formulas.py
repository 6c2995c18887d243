"""A claim's formulas. They are read as arithmetic, never run, and exact where they can be."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import islice, product
from typing import Any

from distflow.support.amounts import with_commas
from distflow.support.errors import InputError, quoted, unknown

Number = Fraction | float
_LONGEST, _MOST_BITS, _MOST_TERMS = 500, 4096, 64
#: A logarithm or a root that is this near to a whole number is that number, but for rounding.
_ROUNDING = 1e-14


class NoValueError(ArithmeticError):
    """A formula has no value for one run, as where it divides by 0."""


def shown(number: Number) -> str:
    """Write a number in full if it is a short decimal or fraction, and otherwise to nine digits."""
    if isinstance(number, float) or (10**6 % number.denominator and number.denominator > 1000):
        return f"{float(number):,.9g}"
    return with_commas(number)


def _power(base: Number, exponent: Number) -> Any:
    """Raise a number to a power, exactly if that is whole. Raise `OverflowError` if it is huge."""
    parts = Fraction(base).as_integer_ratio()
    if max(math.log2(abs(part) or 1) for part in parts) * math.fabs(exponent) > _MOST_BITS:
        raise OverflowError
    return base**exponent if exponent == int(exponent) else math.pow(base, exponent)


def _root(value: Number) -> Number:
    """Return a square root, as an exact fraction if there is one."""
    root = Fraction(*map(math.isqrt, Fraction(value).as_integer_ratio()))
    return root if root * root == value else math.sqrt(value)


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_OF_ONE = {
    "log": math.log,
    "log2": math.log2,
    "sqrt": _root,
    "ceil": math.ceil,
    "floor": math.floor,
}
_FUNCTIONS: dict[str, Any] = {**_OF_ONE, "min": min, "max": max}


def _terms(node: ast.expr) -> list[ast.expr]:
    """Multiply a formula's tree out into the terms of its sums and maxima.

    A constant that is subtracted is dropped.
    """
    match node:
        case ast.BinOp(left, ast.Add(), right):
            return _terms(left) + _terms(right)
        case ast.BinOp(left, ast.Sub(), ast.Constant()):
            return _terms(left)
        case ast.Call(ast.Name("max"), parts):
            return [term for part in parts for term in _terms(part)]
        case ast.BinOp(left, ast.Mult() as times, right):
            pairs = islice(product(_terms(left), _terms(right)), _MOST_TERMS)
            return [ast.BinOp(one, times, other) for one, other in pairs]
    return [node]


def _degree(node: ast.AST, name: str) -> int:
    """Return 0 if a formula lacks this name, 1 if it is linear in it, and otherwise more."""
    degrees = [_degree(part, name) for part in ast.iter_child_nodes(node)]
    match node:
        case ast.Name():
            return int(node.id == name)
        case ast.UnaryOp() | ast.BinOp(op=ast.Add() | ast.Sub()):
            return max(degrees)
        case ast.BinOp(op=ast.Mult()):
            return sum(degrees)
        case ast.BinOp(op=ast.Div()) if not degrees[-1]:
            return degrees[0]
    return 2 * any(degrees)


class Formula:
    """An arithmetic formula of a claim, in a run's counts and variables."""

    def __init__(self, written: object) -> None:
        self.text = str(written).strip()
        if len(self.text) > _LONGEST:
            raise InputError(f"a formula may have at most {_LONGEST} characters")
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError, MemoryError):
            raise self._refusal() from None
        self.names = self._names_in(self._tree)

    def __str__(self) -> str:
        """Write the formula for a report, with · for a product and small powers raised."""
        text = ast.unparse(self._tree).replace(" * ", "·")
        return re.sub(r" \*\* ([234])(?![\d.]| \*\*)", lambda power: "²³⁴"[int(power[1]) - 2], text)

    def of(self, values: Mapping[str, Any]) -> Number:
        """Work out the formula's value, given the value of each name in it."""
        try:
            return self._value(self._tree, values)
        except OverflowError:
            raise InputError(f"{quoted(self.text)} is too large to work with") from None
        except (ZeroDivisionError, ValueError):
            raise NoValueError(f"{self.text} has no value") from None

    def is_linear_in(self, name: str) -> bool:
        return _degree(self._tree, name) == 1

    def terms(self) -> list["Formula"]:
        """Multiply the formula out, and return the terms of its sums and maxima."""
        texts = map(ast.unparse, _terms(self._tree))
        return [Formula(text) for text in texts if len(text) <= _LONGEST]

    def _refusal(self) -> InputError:
        """Make the error for a formula that is not arithmetic."""
        return InputError(
            f"{quoted(self.text)} is not arithmetic; write it as in 2 * n**2 * log(n) + m"
        )

    def _names_in(self, node: ast.expr) -> list[str]:
        """Check that a part of the formula is allowed arithmetic, and list the names in it."""
        match node:
            case ast.Constant(value) if type(value) in (int, float) and value != math.inf:
                return []
            case ast.Name(name):
                return [name]
        _, parts = self._operation(node)
        return [name for part in parts for name in self._names_in(part)]

    def _operation(self, node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
        """Return the function that a part of the formula applies, and its arguments."""
        match node:
            case ast.BinOp(left, operation, right) if type(operation) in _OPERATORS:
                return _OPERATORS[type(operation)], [left, right]
            case ast.UnaryOp(operation, operand) if type(operation) in _OPERATORS:
                return _OPERATORS[type(operation)], [operand]
            case ast.Call(ast.Name(name), parts, []):
                if name not in _FUNCTIONS:
                    raise unknown("function", name, _FUNCTIONS)
                if not parts or (len(parts) == 1) != (name in _OF_ONE):
                    wanted = "one number" if name in _OF_ONE else "two numbers or more"
                    raise InputError(f"{name} takes {wanted}")
                return _FUNCTIONS[name], parts
        raise self._refusal()

    def _value(self, node: ast.expr, values: Mapping[str, Any]) -> Number:
        """Work out a part of the formula, as an exact fraction where it can be."""
        if isinstance(node, ast.Constant):
            return Fraction(str(node.value))
        if isinstance(node, ast.Name):
            if (value := values.get(node.id)) is None:
                raise NoValueError(f"{node.id} was not measured")
            return Fraction(str(value) if isinstance(value, float) else value)
        function, parts = self._operation(node)
        value = function(*(self._value(part, values) for part in parts))
        if not isinstance(value, float):
            return Fraction(value)
        whole = round(value)
        return Fraction(whole) if math.isclose(whole, value, rel_tol=_ROUNDING) else value
