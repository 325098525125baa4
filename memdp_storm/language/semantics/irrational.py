"""Roots and logarithms: exact where they are rational, and otherwise enclosed tightly enough to round or compare."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from typing import TypeAlias

_CONTEXT = Context(prec=80)
_SLACK = Fraction(1, 10**60)  # relative; far above the error of a few operations in _CONTEXT


@dataclass(frozen=True)
class Enclosure:
    """A number that was computed from an irrational one, and lies between `low` and `high`."""

    low: Fraction
    high: Fraction


Real: TypeAlias = int | Fraction | Enclosure


def ends(number: Real) -> tuple[Fraction, ...]:
    return (number.low, number.high) if isinstance(number, Enclosure) else (Fraction(number),)


def enclose(operation: Callable[[Fraction, Fraction], Real], left: Real, right: Real) -> Real:
    """The result of an operation that is monotone in each operand."""
    corners = [end for first in ends(left) for second in ends(right) for end in ends(operation(first, second))]
    low, high = min(corners), max(corners)
    return low if low == high else Enclosure(low, high)


def root_power(base: Fraction, exponent: Fraction) -> Fraction | Enclosure:
    """`base` to the power of `exponent`, for a positive base."""
    numerator, denominator = (_root(part, exponent.denominator) for part in base.as_integer_ratio())
    if numerator and denominator:
        return Fraction(numerator, denominator) ** exponent.numerator
    return _around(_CONTEXT.exp(_CONTEXT.multiply(_natural_logarithm(base), _decimal(exponent))))


def logarithm(number: Fraction, base: Fraction) -> Fraction | Enclosure:
    """For a positive number, and a positive base other than 1."""
    close = _CONTEXT.divide(_natural_logarithm(number), _natural_logarithm(base))
    guess = Fraction(close).limit_denominator(size_in_bits(base))  # a rational result has no larger denominator
    if (size_in_bits(base) - 1) * abs(guess) <= size_in_bits(number) and root_power(base, guess) == number:
        return guess
    return _around(close)


def size_in_bits(number: int | Fraction) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())


def _root(number: int, degree: int) -> int | None:
    """The whole root of a positive number, if it has one, by Newton's method."""
    if number == 1 or degree >= number.bit_length():
        return 1 if number == 1 else None
    root = 1 << math.ceil(number.bit_length() / degree)
    while (lower := ((degree - 1) * root + number // root ** (degree - 1)) // degree) < root:
        root = lower
    return root if root**degree == number else None


def _natural_logarithm(number: Fraction) -> Decimal:
    if abs(number - 1) < _SLACK:  # here ln(1 + x) is x, to within the slack
        return _decimal((number - 1) - (number - 1) ** 2 / 2)
    return _CONTEXT.ln(Context(prec=2 * _CONTEXT.prec).divide(number.numerator, number.denominator))


def _decimal(number: Fraction) -> Decimal:
    return _CONTEXT.divide(number.numerator, number.denominator)


def _around(close: Decimal) -> Enclosure:
    middle = Fraction(close)
    return Enclosure(middle - abs(middle) * _SLACK, middle + abs(middle) * _SLACK)
