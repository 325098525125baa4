"""Probabilities and rewards as short decimals, rounded so that a bound stays one."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

_DECIMALS = 6
_WHOLE_DIGITS = 15  # a float has no more that are sure


def interval(lower: float, upper: float, precision: float) -> str:
    """The bounds, rounded outwards by far less than `precision`, which is relative above 1."""
    decimals = max(_DECIMALS, 2 - math.floor(math.log10(precision)))
    low, high = _rounded(lower, decimals, ROUND_FLOOR), _rounded(upper, decimals, ROUND_CEILING)
    return low if low == high else f"[{low}, {high}]"


def at_least(number: float) -> str:
    return _rounded(number, _DECIMALS, ROUND_FLOOR)


def at_most(number: float) -> str:
    return _rounded(number, _DECIMALS, ROUND_CEILING)


def roughly_at_most(number: float) -> str:
    """With at most two significant digits."""
    return at_most(float(Context(2, ROUND_CEILING).create_decimal(repr(float(number)))))


def about(number: float) -> str:
    """The nearest short decimal, which is 0 or 1 only if the number is."""
    shown = _rounded(number, _DECIMALS, ROUND_HALF_EVEN)
    if shown in ("0", "1") and number not in (0, 1):
        return f"{number:.2g}" if shown == "0" else f"1 {'-' if number < 1 else '+'} {abs(1 - number):.2g}"
    return shown


def _rounded(number: float, decimals: int, rounding: str) -> str:
    """A float counts as its shortest decimal, as in JSON. Each power of ten above 1 takes away a decimal."""
    if not math.isfinite(number):
        return str(number)
    exact = Decimal(repr(float(number)))
    if (magnitude := max(exact.adjusted(), 0)) >= _WHOLE_DIGITS:
        return f"{exact.normalize(Context(decimals + 1, rounding)):e}"
    rounded = exact.quantize(Decimal(f"1e-{max(decimals - magnitude, 0)}"), rounding, Context(prec=40))
    return f"{rounded.normalize(Context(prec=40)):f}" if rounded else "0"
