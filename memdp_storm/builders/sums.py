"""Distributions as users write them: what becomes of probabilities that don't add up to 1."""

import warnings
from collections.abc import Sequence
from fractions import Fraction

from memdp_storm.language.semantics.values import show_value
from memdp_storm.support.errors import InputError, MemdpWarning, Place

TOLERANCE = Fraction(1, 100_000)  # a sum this near to 1 is rescaled; PRISM accepts it too
ROUNDING = 1e-12  # a sum this near to 1 comes of floating point, and deserves no warning

# PRISM and DRN have no initial distribution, so we export it as the state rewards of a structure with this name.
INITIAL_PROBABILITY = "initial_probability"


def wrong_sum(choice: str, total: Fraction) -> str:
    return f"the probabilities of {choice} add up to {show_value(total)}, not 1"


def rescaling(place: Place, choice: str, total: Fraction) -> str:
    return f"{place}: {wrong_sum(choice, total)}; they are rescaled, as are all others that come as near"


def initial_distribution(weights: Sequence[Fraction], place: Place) -> tuple[Fraction, ...]:
    """The weights, rescaled to sum to 1 if they nearly do."""
    if (least := min(weights, default=0)) < 0:
        raise InputError(f"an initial probability is negative: {show_value(least)}", place)
    if abs((total := sum(weights, Fraction(0))) - 1) > TOLERANCE:
        raise InputError(wrong_sum("the initial states", total), place)
    if abs(total - 1) > ROUNDING:
        warnings.warn(rescaling(place, "the initial states", total), MemdpWarning, stacklevel=2)
    return tuple(weight / total for weight in weights)
