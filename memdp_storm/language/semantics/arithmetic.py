"""What operators and functions do to values: exactly, unless the result is irrational or very long.

Division by zero gives the floats `inf`, `-inf` and `nan`, which behave as they do in PRISM. No other float occurs.
"""

import math
import operator
import warnings
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from memdp_storm.language.semantics.rounded_numbers import (
    Rational,
    Rounded,
    binary_logarithm,
    error_of,
    logarithm,
    magnitude,
    propagated,
    root,
    rounded,
    rounded_power,
    size_in_bits,
)
from memdp_storm.support.errors import MemdpWarning

Real: TypeAlias = Rational | float

LARGEST_BITS = 100_000  # of an exact numerator or denominator, and of the magnitude of any number
_LARGEST_ROUNDED_BITS = 4_000  # the same after rounding, where more bits would only cost time

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<=>": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
RING_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {"+": operator.add, "-": operator.sub, "*": operator.mul}
ROUNDINGS: dict[str, Callable[[Fraction], int]] = {
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda number: math.floor(number + Fraction(1, 2)),
}
FUNCTIONS = {"min": None, "max": None, "floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2}  # arities

_ON_FLOATS = {**RING_OPERATIONS, "/": operator.truediv, "^": operator.pow}


class UndefinedError(Exception):
    """An operation has no value. The arguments are a message and its notes."""


def infix(symbol: str, left: Real, right: Real) -> Real:
    """Any infix operator but the lazy ones: `&`, `|` and `=>`."""
    if symbol in COMPARISONS:
        return _compare(symbol, left, right)
    if isinstance(left, float) or isinstance(right, float):
        return _with_infinity(symbol, left, right)
    if symbol == "^":
        return _power(left, right)
    if symbol == "/" and _compare("=", right, 0):
        return _with_infinity(symbol, left, 0)
    result = propagated(Fraction if symbol == "/" else RING_OPERATIONS[symbol], left, right)
    if symbol in "+-":  # the complement of the longest or smallest number must stay exact
        return _shortened(result, 2 * LARGEST_BITS)
    return _shortened(result, _longest(result))


def apply(name: str, arguments: Sequence[Any]) -> Real:
    """A function or a prefix operator."""
    match name:
        case "!":
            return not arguments[0]
        case "-":
            return infix("-", 0, arguments[0])
        case "min" | "max":
            return reduce(lambda left, right: _extremum(min if name == "min" else max, left, right), arguments)
        case "pow":
            return infix("^", *arguments)
        case "mod":
            return _modulo(*arguments)
        case "log":
            return _logarithm(*arguments)
    return _whole(ROUNDINGS[name], arguments[0])


def _compare(symbol: str, left: Real, right: Real) -> bool:
    """Numbers that are closer than their errors count as equal."""
    error = error_of(left) + error_of(right)
    if error and not isinstance(left, float) and not isinstance(right, float) and -error <= left - right <= error:
        if (left, error_of(left)) != (right, error_of(right)):
            _warn_of_tie()
        return COMPARISONS[symbol](0, 0)
    return COMPARISONS[symbol](left, right)


def _whole(rounding: Callable[[Fraction], int], number: Real) -> Real:
    if isinstance(number, float):
        return number
    if (error := error_of(number)) and rounding(Fraction(number - error)) != rounding(Fraction(number + error)):
        _warn_of_tie()
        return rounding(Fraction(round(2 * number), 2))
    return rounding(Fraction(number))


def _warn_of_tie() -> None:
    warnings.warn("numbers that agree in all digits that rounding has kept count as equal", MemdpWarning, stacklevel=1)


def _extremum(pick: Callable[[Any, Any], Any], left: Real, right: Real) -> Real:
    if isinstance(left, float) or isinstance(right, float):
        return math.nan if math.isnan(_stand_in(left)) or math.isnan(_stand_in(right)) else pick(left, right)
    return propagated(pick, left, right)


def _with_infinity(symbol: str, left: Real, right: Real) -> Real:
    """An operation whose result, by IEEE 754, is infinite, no number, 0 or 1."""
    with np.errstate(all="ignore"):
        result = float(_ON_FLOATS[symbol](np.float64(_stand_in(left)), np.float64(_stand_in(right))))
    return Fraction(result) if math.isfinite(result) else result


def _stand_in(number: Real) -> float:
    """A float that meets infinity as the number does: it has its sign, its side of 1, and its parity."""
    if isinstance(number, float) or number in (-1, 0, 1):
        return float(number)
    return (0.5 if -1 < number < 1 else 3.0 if number % 2 == 1 else 2.0) * (1 if number > 0 else -1)


def _longest(number: Rational) -> int:
    return _LARGEST_ROUNDED_BITS if isinstance(number, Rounded) else LARGEST_BITS


def _shortened(number: Rational, bits: int) -> Rational:
    if size_in_bits(number) <= min(bits, LARGEST_BITS):
        return number
    _check_magnitude(magnitude(number))
    return number if isinstance(number, int) or size_in_bits(number) <= bits else rounded(number)


def _check_magnitude(bits: Rational) -> None:
    if not -LARGEST_BITS <= bits <= LARGEST_BITS:
        message = f"this number is too long to compute: it is beyond 2^{'-' * (bits < 0)}{LARGEST_BITS:,}"
        raise UndefinedError(message)


def _power(base: Rational, exponent: Rational) -> Real:
    if isinstance(base, int) and isinstance(exponent, int):
        if exponent < 0:
            raise UndefinedError("an integer has no negative power", "write the base as a double, as in pow(2.0, -1)")
        _check_magnitude(max(base.bit_length() - 1, 0) * exponent)
        return base**exponent
    if _compare("=", base, 0):
        return _with_infinity("^", 0, exponent)
    bits = _longest(base)
    return propagated(lambda each, times: _rational_power(Fraction(each), Fraction(times), bits), base, exponent)


def _rational_power(base: Fraction, exponent: Fraction, longest: int) -> Rational:
    """For a base other than 0. A rational result is exact if it has at most about `longest` bits."""
    if base < 0 and exponent.denominator != 1:
        raise UndefinedError("a negative number has no fractional power")
    sign = -1 if base < 0 and exponent.numerator % 2 else 1
    if (size_in_bits(base) - 1) * abs(exponent) > longest:
        _check_magnitude(binary_logarithm(abs(base)) * exponent)
    elif unit := root(abs(base), exponent.denominator):
        return sign * unit**exponent.numerator
    size = rounded_power(abs(base), exponent)
    return size if sign > 0 else propagated(operator.sub, 0, size)


def _modulo(number: Real, modulus: Real) -> Real:
    if isinstance(number, float) or isinstance(modulus, float):
        return math.nan
    if modulus <= 0:
        raise UndefinedError("mod by zero" if modulus == 0 else "mod by a negative number")
    return number % modulus


def _logarithm(number: Real, base: Real) -> Real:
    if not (_compare(">=", number, 0) and _compare(">", base, 0) and _compare("!=", base, 1)):
        raise UndefinedError("this logarithm is undefined", "log(x, b) needs x >= 0, b > 0 and b != 1")
    if isinstance(number, float) or isinstance(base, float) or _compare("=", number, 0):
        with np.errstate(all="ignore"):
            return _with_infinity("/", *(float(np.log(_stand_in(each))) for each in (number, base)))
    return propagated(logarithm, number, base)
