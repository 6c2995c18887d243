"""Exact amounts of flow. The only float that an amount can be is infinity."""

import math
import numbers
import re
from decimal import Decimal
from fractions import Fraction
from typing import TypeAlias

from distflow.support import limits
from distflow.support.errors import InputError, quoted

Exact: TypeAlias = int | Fraction
Amount: TypeAlias = int | Fraction | float

_DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE](?P<exponent>[+-]?[0-9]+))?"
_DECIMAL_OR_RATIO = re.compile(rf"[+-]?(?:{_DECIMAL}|[0-9]+/0*[1-9][0-9]*)")
_INFINITY = {"inf", "+inf", "infinity", "+infinity", "∞"}
_TOO_LARGE = 10 ** (limits.NUMBER_DIGITS + limits.NUMBER_EXPONENT)


def parse_amount(value: object, what: str = "capacity", *, signed: bool = False) -> Amount:
    """Read an integer, a decimal, a ratio or `inf`, from text or any Python or NumPy number.

    A float means its shortest decimal. Only a `signed` amount may be negative.
    """
    # Nearly all amounts are short whole numbers, and a file may have millions.
    if isinstance(value, str) and value.isdigit() and value.isascii() and len(value) < 20:
        return int(value)
    amount = _of_text(value, what) if isinstance(value, str) else _of_number(value, what)
    if amount < 0 and not signed:
        advice = "; if it is a weight, name it with --weight" if what == "capacity" else ""
        raise InputError(f"{what} {str(value).strip()} is negative{advice}")
    return amount


def to_weight(value: object) -> Amount:
    value = value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value
    return parse_amount(value, "weight", signed=True)


def _of_text(text: str, what: str) -> Amount:
    text = text.strip()
    if len(text) > limits.NUMBER_DIGITS:
        raise InputError(f"{what} {quoted(text)} has more than {limits.NUMBER_DIGITS} digits")
    if text.lower() in _INFINITY:
        return math.inf
    if text.lower().removeprefix("-") in _INFINITY:
        raise InputError(f"{what} cannot be minus infinity")
    if (number := _DECIMAL_OR_RATIO.fullmatch(text)) is None:
        raise InputError(f"{what} {quoted(text)} is not a number")
    if abs(int(number["exponent"] or 0)) > limits.NUMBER_EXPONENT:
        raise InputError(f"{what} {text} has an exponent beyond {limits.NUMBER_EXPONENT}")
    numerator, slash, denominator = text.partition("/")
    exact = Fraction(int(numerator), int(denominator)) if slash else Fraction(Decimal(text))
    return simplest(exact)


def _of_number(value: object, what: str) -> Amount:
    if isinstance(value, bool) or not isinstance(value, Decimal | numbers.Real):
        raise InputError(f"{what} {quoted(value)} is not a number")
    if not isinstance(value, numbers.Rational):
        return _of_text(str(value), what)
    numerator, denominator = int(value.numerator), int(value.denominator)
    if max(abs(numerator), denominator) >= _TOO_LARGE:
        raise InputError(f"{what} has more than {limits.NUMBER_DIGITS} digits")
    return numerator if denominator == 1 else Fraction(numerator, denominator)


def simplest(value: Exact) -> Exact:
    return value.numerator if value.denominator == 1 else value


def unscale(scaled: int, scale: int) -> Exact:
    return scaled if scale == 1 else simplest(Fraction(scaled, scale))


def format_amount(amount: Amount) -> str:
    """Every digit of an amount, or a ratio where no decimal is exact."""
    if isinstance(amount, float):
        return repr(amount)
    if amount.denominator == 1:
        return str(amount.numerator)
    places = amount.denominator.bit_length()
    shifted, remainder = divmod(abs(amount.numerator) * 10**places, amount.denominator)
    if remainder:
        return f"{amount.numerator}/{amount.denominator}"
    # Through Decimal, because str() refuses an int of some thousands of digits.
    digits = str(Decimal(shifted)).rjust(places + 1, "0")
    return f"{'-' if amount < 0 else ''}{digits[:-places]}.{digits[-places:].rstrip('0')}"


def with_commas(value: Amount) -> str:
    whole, point, rest = format_amount(value).partition(".")
    return f"{int(whole):,}{point}{rest}" if whole.isdigit() else whole + point + rest
