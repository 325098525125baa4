"""Exact values: reading them from text and from Python, and showing them."""

import math
import numbers
import re
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache

import numpy as np

from memdp_storm.language.syntax.tree import Type, Value, type_of
from memdp_storm.support.errors import InputError, Place

IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_]*+"
DECIMAL = r"(?:[0-9]++(?:\.(?!\.)[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"

ARTICLES = {Type.BOOL: "a Boolean", Type.INT: "an integer", Type.DOUBLE: "a double"}

_SIGNED = re.compile(rf"([-+]?{DECIMAL})(?:\s*/\s*({DECIMAL}))?")
_MOST_DIGITS = 30_000  # about as many as arithmetic keeps exact
_MOST_DECIMALS = 30  # a number that needs more is shown as a fraction


def parse_number(text: str, place: Place | None = None) -> int | Fraction:
    """The value of a text that matches DECIMAL, after an optional sign."""
    if (number := _number(text)) is None:
        raise InputError(f"this number has more than {_MOST_DIGITS:,} digits", place)
    return number


@lru_cache(maxsize=1024)
def _number(text: str) -> int | Fraction | None:
    if len(text) > _MOST_DIGITS or abs(Decimal(text.lower().partition("e")[2] or 0)) > _MOST_DIGITS:
        return None
    number = Decimal(text)  # unlike int, Decimal takes any number of digits
    return int(number) if text.lstrip("+-").isdigit() else Fraction(number)


def parse_value(text: str) -> Value | None:
    """The value of `true`, `-3`, `0.25` or `1/3`; None for any other text."""
    text = text.strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if not (match := _SIGNED.fullmatch(text)):
        return None
    if match[2] is None:
        return parse_number(match[1])
    return Fraction(parse_number(match[1]), divisor) if (divisor := parse_number(match[2])) else None


def exact_value(given: object, name: str) -> Value:
    """A value from Python. A float means its shortest decimal: 0.1 is one tenth."""
    if isinstance(given, bool | np.bool_):
        return bool(given)
    if isinstance(given, numbers.Integral):
        return int(given)
    if isinstance(given, Fraction):
        return given
    value = parse_value(str(given)) if isinstance(given, str | numbers.Real | Decimal) else None
    if value is None:
        raise InputError(f"the value of '{name}' must be a finite number, true or false, not {given!r:.60}")
    return value


def typed_value(given: object, wanted: Type, name: str, place: Place | None = None) -> Value:
    """A value from outside the model, as the type that `name` is declared with."""
    value = exact_value(given, name)
    if (type_of(value) is Type.BOOL) != (wanted is Type.BOOL) or (wanted is Type.INT and value.denominator != 1):
        raise InputError(f"'{name}' is {ARTICLES[wanted]}, so it can't be {show_value(value)}", place)
    return value if type_of(value) is wanted else int(value) if wanted is Type.INT else Fraction(value)


def is_whole_double(value: Value) -> bool:
    return isinstance(value, Fraction) and value.denominator == 1


def show_value(value: Value) -> str:
    """As `true`, `3`, `0.25` or `1/3`."""
    if isinstance(value, bool):
        return "true" if value else "false"
    numerator, denominator = value.numerator, value.denominator
    if denominator == 1:
        return str(Decimal(numerator))  # unlike str, Decimal takes any number of digits
    if 10**_MOST_DECIMALS % denominator:
        return f"{Decimal(numerator)}/{Decimal(denominator)}"
    digits = math.ceil(math.log10(abs(numerator))) + _MOST_DECIMALS + 1
    return f"{Context(prec=digits).divide(numerator, denominator):f}"
