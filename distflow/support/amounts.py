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

_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE]([+-]?[0-9]+))?")
_RATIO = re.compile(r"([+-]?[0-9]+)/([0-9]+)")
_INFINITY = {"inf", "+inf", "infinity", "+infinity", "∞"}
_TOO_LARGE = 10 ** (limits.NUMBER_DIGITS + limits.NUMBER_EXPONENT)


def parse_amount(text: str, what: str = "capacity") -> Amount:
    """Read a non-negative integer, decimal, ratio or `inf`."""
    text = text.strip()
    if len(text) > limits.NUMBER_DIGITS:
        raise InputError(f"{what} {quoted(text)} has more than {limits.NUMBER_DIGITS} digits")
    if text.isascii() and text.isdigit():
        return int(text)
    if text.lower() in _INFINITY:
        return math.inf
    if decimal := _DECIMAL.fullmatch(text):
        if abs(int(decimal[1] or 0)) > limits.NUMBER_EXPONENT:
            raise InputError(f"{what} {text} has an exponent beyond {limits.NUMBER_EXPONENT}")
        value = Fraction(Decimal(text))
    elif (ratio := _RATIO.fullmatch(text)) and int(ratio[2]):
        value = Fraction(int(ratio[1]), int(ratio[2]))
    elif text.startswith("-") and text[1:].lower() in _INFINITY:
        raise InputError(f"{what} {text} is negative")
    else:
        raise InputError(f"{what} {quoted(text)} is not a number")
    if value < 0:
        raise _negative(what, text)
    return simplest(value)


def to_amount(value: object, what: str = "capacity") -> Amount:
    """Convert any Python or NumPy number. A float means its shortest decimal."""
    if isinstance(value, bool) or not isinstance(value, str | Decimal | numbers.Real):
        raise InputError(f"{what} {quoted(value)} is not a number")
    if not isinstance(value, numbers.Rational):
        return parse_amount(str(value), what)
    numerator, denominator = int(value.numerator), int(value.denominator)
    if max(abs(numerator), denominator) >= _TOO_LARGE:
        raise InputError(f"{what} has more than {limits.NUMBER_DIGITS} digits")
    if numerator < 0:
        raise _negative(what, quoted(value))
    return numerator if denominator == 1 else Fraction(numerator, denominator)


def to_weight(value: object) -> Amount:
    """As `to_amount`, but it may be negative."""
    if isinstance(value, numbers.Rational) and int(value.numerator) < 0:
        return -to_amount(Fraction(-int(value.numerator), int(value.denominator)), "weight")
    text = str(value).strip().replace("\N{MINUS SIGN}", "-")
    is_negative = text.startswith("-") and (_DECIMAL.fullmatch(text) or _RATIO.fullmatch(text))
    if not is_negative and text.lower() in ("-inf", "-infinity"):
        raise InputError("a weight cannot be minus infinity")
    return -parse_amount(text[1:], "weight") if is_negative else to_amount(value, "weight")


def _negative(what: str, shown: str) -> InputError:
    advice = "; if it is a weight, name it with --weight" if what == "capacity" else ""
    return InputError(f"{what} {shown} is negative{advice}")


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
