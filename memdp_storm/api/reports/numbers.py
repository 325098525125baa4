"""Probabilities and rewards as short decimals, rounded so that a bound stays one."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction

_DECIMALS = 6
_SMALL = 1e-4  # below this, `_DECIMALS` would leave fewer than three significant digits
_WHOLE_DIGITS = 15  # a float has no more that are sure


def interval(lower: float, upper: float, precision: float, threshold: Fraction | None = None) -> str:
    """The bounds, rounded outwards by far less than `precision`, which is relative above 1.

    There are as many more digits as it takes to leave each bound on its side of the `threshold`.
    """
    least = _decimals_for(precision)
    for decimals in range(least, least + _WHOLE_DIGITS):
        low, high = _shown(lower, decimals, ROUND_FLOOR), _shown(upper, decimals, ROUND_CEILING)
        if threshold is None or all(
            _side(float(text), threshold) == _side(bound, threshold) for text, bound in ((low, lower), (high, upper))
        ):
            break
    return low if low == high else f"[{low}, {high}]"


def at_least(number: float) -> str:
    return _shown(number, _DECIMALS, ROUND_FLOOR)


def at_most(number: float) -> str:
    return _shown(number, _DECIMALS, ROUND_CEILING)


def loss_at_most(number: float, precision: float) -> str:
    """For a difference of bounds, whose digits far below `precision` are only rounding errors."""
    return _rounded(number, _decimals_for(precision), ROUND_CEILING)


def roughly_at_most(number: float) -> str:
    """The number rounded up to at most two significant digits."""
    return _rounded(float(Context(2, ROUND_CEILING).create_decimal(repr(float(number)))), _DECIMALS, ROUND_CEILING)


def about(number: float) -> str:
    """The nearest short decimal, which is 0 or 1 only if the number is."""
    shown = _shown(number, _DECIMALS, ROUND_HALF_EVEN)
    return f"1 {'-' if number < 1 else '+'} {abs(1 - number):.2g}" if shown == "1" and number != 1 else shown


def _decimals_for(precision: float) -> int:
    return max(_DECIMALS, 2 - math.floor(math.log10(precision)))


def _side(number: float, threshold: Fraction) -> int:
    return (number > float(threshold)) - (number < float(threshold))


def _shown(number: float, decimals: int, rounding: str) -> str:
    """A small number keeps the significant digits that `_SMALL` has with so many decimals, and gets an exponent."""
    if not 0 < abs(number) < _SMALL:
        return _rounded(number, decimals, rounding)
    digits = decimals + Decimal(repr(_SMALL)).adjusted() + 1
    return repr(float(Context(digits, rounding).create_decimal(repr(float(number)))))


def _rounded(number: float, decimals: int, rounding: str) -> str:
    """A float counts as its shortest decimal, as in JSON. Each power of ten above 1 takes away a decimal."""
    if not math.isfinite(number):
        return str(number)
    exact = Decimal(repr(float(number)))
    if (magnitude := max(exact.adjusted(), 0)) >= _WHOLE_DIGITS:
        return f"{exact.normalize(Context(decimals + 1, rounding)):e}"
    rounded = exact.quantize(Decimal(f"1e-{max(decimals - magnitude, 0)}"), rounding, Context(prec=40))
    return f"{rounded.normalize(Context(prec=40)):f}" if rounded else "0"
