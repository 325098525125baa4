"""Irrational and very long numbers, as nearby fractions with a bound on their error.

Only the operation that leaves the short rationals rounds, and what is computed from its result is exact again.
So equal expressions get equal values, and `p` and `1-p` add up to exactly 1.
"""

import math
from collections.abc import Callable
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from fractions import Fraction
from typing import TypeAlias

Rational: TypeAlias = int | Fraction

_BITS = 200  # the significant bits that rounding keeps: about 60 decimal digits
_NEGLIGIBLE = Fraction(1, 2**_BITS)
_CONTEXT = Context(prec=80, Emin=MIN_EMIN, Emax=MAX_EMAX)  # a few operations in it err far less than rounding does
_ERROR_BITS = 32  # of an error bound, which need not be tight
_SIMPLE = 2**32  # no number comes within its error of a fraction with such a denominator by chance


class Rounded(Fraction):
    """A fraction that stands for a number at most `error` away."""

    error = Fraction(0)


def error_of(number: object) -> Fraction | int:
    return number.error if isinstance(number, Rounded) else 0


def rounded(number: Rational) -> Rounded:
    """The number with its leading bits alone. Near 1 those of the distance count, so that the complement is right."""
    origin = 1 if 1 < 2 * number < 3 else 0
    offset = _leading(number - origin, _BITS)
    return _with_error(origin + offset, error_of(number) + 2 * abs(offset) * _NEGLIGIBLE)


def propagated(operation: Callable[[Rational, Rational], Rational], left: Rational, right: Rational) -> Rational:
    """The result of an operation that is monotone in each operand, with the error that theirs cause."""
    if not isinstance(left, Rounded) and not isinstance(right, Rounded):
        return operation(left, right)
    value = operation(Fraction(left), Fraction(right))
    corners = [operation(first, second) for first in _ends(left) for second in _ends(right)]
    if not (error := max(abs(Fraction(corner - value)) + error_of(corner) for corner in corners)):
        return value
    simple = Fraction(value).limit_denominator(_SIMPLE)  # as the product of two equal roots is
    if abs(simple - value) <= error < Fraction(1, _SIMPLE**4):
        return _with_error(simple, error + abs(simple - value))
    return _with_error(value, error)


def root(number: Fraction, degree: int) -> Fraction | None:
    """The root of a positive number, if it is rational."""
    numerator, denominator = (_whole_root(part, degree) for part in number.as_integer_ratio())
    return Fraction(numerator, denominator) if numerator and denominator else None


def rounded_power(base: Fraction, exponent: Fraction) -> Rounded:
    """For a positive base."""
    logarithm = _CONTEXT.multiply(_natural_logarithm(base), _decimal(exponent))
    if abs(logarithm) < _NEGLIGIBLE:  # here exp(x) is 1 + x, to within the rounding of x
        return rounded(1 + Fraction(logarithm))
    return rounded(Fraction(Context(2 * _CONTEXT.prec, Emin=MIN_EMIN, Emax=MAX_EMAX).exp(logarithm)))


def logarithm(number: Rational, base: Rational) -> Fraction:
    """For a positive number, and a positive base other than 1. It is exact if it is rational."""
    close = Fraction(_CONTEXT.divide(_natural_logarithm(number), _natural_logarithm(base)))
    guess = close.limit_denominator(size_in_bits(base))  # a rational result has no larger denominator
    if (size_in_bits(base) - 1) * abs(guess) <= size_in_bits(number):
        unit = root(Fraction(base), guess.denominator)
        if unit and unit**guess.numerator == number:
            return guess
    return _with_error(_leading(close, _BITS), 2 * abs(close) * _NEGLIGIBLE)


def binary_logarithm(number: Rational) -> Fraction:
    """Roughly, for a positive number."""
    return Fraction(_natural_logarithm(number)) / Fraction(math.log(2))


def size_in_bits(number: Rational) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())


def magnitude(number: Rational) -> int:
    """The binary logarithm of the absolute value, to within 1."""
    return number.numerator.bit_length() - number.denominator.bit_length()


def _with_error(value: Rational, error: Rational) -> Rounded:
    result = Rounded(value)
    result.error = _leading(error * (1 + Fraction(4, 2**_ERROR_BITS)), _ERROR_BITS)
    return result


def _ends(number: Rational) -> tuple[Fraction, ...]:
    return (number - number.error, number + number.error) if isinstance(number, Rounded) else (Fraction(number),)


def _leading(number: Rational, bits: int) -> Fraction:
    """The nearest number with about so many significant bits."""
    unit = Fraction(2) ** (magnitude(number) - bits)
    return round(number / unit) * unit


def _whole_root(number: int, degree: int) -> int | None:
    """The whole root of a positive number, if it has one, by Newton's method."""
    if number == 1 or degree == 1:
        return number
    if degree >= number.bit_length():
        return None
    guess = 1 << math.ceil(number.bit_length() / degree)
    while (lower := ((degree - 1) * guess + number // guess ** (degree - 1)) // degree) < guess:
        guess = lower
    return guess if guess**degree == number else None


def _natural_logarithm(number: Rational) -> Decimal:
    if abs(Fraction(number) - 1) < _NEGLIGIBLE:  # here ln(1 + x) is x - x²/2, to within the rounding of x
        return _decimal((number - 1) - Fraction((number - 1) ** 2, 2))
    return _CONTEXT.ln(Context(prec=2 * _CONTEXT.prec).divide(number.numerator, number.denominator))


def _decimal(number: Rational) -> Decimal:
    return _CONTEXT.divide(number.numerator, number.denominator)
