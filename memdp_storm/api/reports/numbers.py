"""Probabilities as short decimals, rounded so that a bound stays one."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

_DECIMALS = 6


def interval(lower: float, upper: float, precision: float) -> str:
    """The bounds, rounded outwards by far less than `precision`."""
    decimals = max(_DECIMALS, 2 - math.floor(math.log10(precision)))
    low, high = _rounded(lower, decimals, ROUND_FLOOR), _rounded(upper, decimals, ROUND_CEILING)
    return low if low == high else f"[{low}, {high}]"


def at_least(probability: float) -> str:
    return _rounded(probability, _DECIMALS, ROUND_FLOOR)


def at_most(probability: float) -> str:
    return _rounded(probability, _DECIMALS, ROUND_CEILING)


def about(probability: float) -> str:
    """The nearest short decimal, which is 0 or 1 only if the probability is."""
    shown = _rounded(probability, _DECIMALS, ROUND_HALF_EVEN)
    if shown in ("0", "1") and probability not in (0, 1):
        return f"{probability:.2g}" if shown == "0" else f"1 - {1 - probability:.2g}"
    return shown


def _rounded(number: float, decimals: int, rounding: str) -> str:
    """A float counts as its shortest decimal, as in JSON."""
    rounded = Decimal(repr(float(number) + 0.0)).quantize(Decimal(f"1e-{decimals}"), rounding, Context(prec=30))
    return f"{rounded:f}".rstrip("0").rstrip(".")
