"""What PRISM's operators and functions do to values, exactly."""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

from memdp_storm.language.semantics.irrational import (
    Enclosure,
    Real,
    enclose,
    ends,
    logarithm,
    root_power,
    size_in_bits,
)

LARGEST_BITS = 100_000  # of a numerator or a denominator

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


class UndefinedError(Exception):
    """An operation has no value. The arguments are a message and its notes."""


def infix(symbol: str, left: Real, right: Real) -> Real:
    """Any infix operator but the lazy ones: `&`, `|` and `=>`."""
    if symbol in COMPARISONS:
        return _compare(symbol, left, right)
    if symbol == "^":
        return _power(left, right)
    if symbol == "/" and not _compare("!=", right, 0):
        raise UndefinedError("division by zero")
    return _bounded(_monotone(Fraction if symbol == "/" else RING_OPERATIONS[symbol], left, right))


def apply(name: str, arguments: Sequence[Any]) -> Real:
    """A function or a prefix operator."""
    match name:
        case "!":
            return not arguments[0]
        case "-":
            return infix("-", 0, arguments[0])
        case "min" | "max":
            return reduce(lambda left, right: _monotone(min if name == "min" else max, left, right), arguments)
        case "pow":
            return _power(*arguments)
        case "mod":
            return _modulo(*arguments)
        case "log":
            return _logarithm(*arguments)
    return _certain({ROUNDINGS[name](end) for end in ends(arguments[0])})


def _monotone(operation: Callable[[Any, Any], Real], left: Real, right: Real) -> Real:
    if isinstance(left, Enclosure) or isinstance(right, Enclosure):
        return enclose(operation, left, right)
    return operation(left, right)


def _compare(symbol: str, left: Real, right: Real) -> bool:
    if isinstance(left, Enclosure) or isinstance(right, Enclosure):
        left, right = _certain({(end > 0) - (end < 0) for end in ends(enclose(operator.sub, left, right))}), 0
    return COMPARISONS[symbol](left, right)


def _certain(candidates: set[int]) -> int:
    if len(candidates) > 1:
        raise UndefinedError("this depends on irrational numbers that are too close to tell apart")
    return candidates.pop()


def _bounded(number: Real) -> Real:
    _check_size(size_in_bits(number.high if isinstance(number, Enclosure) else number))
    return number


def _check_size(bits: int | Fraction) -> None:
    if bits > LARGEST_BITS:
        raise UndefinedError(f"this number is too long to compute exactly: it has over {LARGEST_BITS:,} binary digits")


def _power(base: Real, exponent: Real) -> Real:
    if isinstance(base, Enclosure) or isinstance(exponent, Enclosure):
        _compare("!=", base, 0)  # fails unless the sign is certain, and then the power is monotone
        return enclose(_power, base, exponent)
    if base == 0 and exponent < 0:
        raise UndefinedError("division by zero: 0 has no negative power")
    if base not in (-1, 0, 1):
        _check_size((size_in_bits(base) - 1) * abs(Fraction(exponent)))
    if isinstance(base, int) and isinstance(exponent, int):
        if exponent < 0:
            raise UndefinedError("an integer has no negative power", "write the base as a double, as in pow(2.0, -1)")
        return base**exponent
    if exponent.denominator == 1:
        return Fraction(base) ** exponent.numerator
    if base < 0:
        raise UndefinedError("a negative number has no fractional power")
    return root_power(Fraction(base), Fraction(exponent)) if base else Fraction(0)


def _modulo(number: int, modulus: int) -> int:
    if modulus <= 0:
        raise UndefinedError("mod by zero" if modulus == 0 else "mod by a negative number")
    return number % modulus


def _logarithm(number: Real, base: Real) -> Real:
    if not (_compare(">", number, 0) and _compare(">", base, 0) and _compare("!=", base, 1)):
        raise UndefinedError("this logarithm is undefined", "log(x, b) needs x > 0, b > 0 and b != 1")
    return enclose(logarithm, number, base)
