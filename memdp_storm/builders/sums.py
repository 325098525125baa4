"""What becomes of probabilities that don't add up to 1."""

from fractions import Fraction

from memdp_storm.language.semantics.values import show_value
from memdp_storm.support.errors import Place

TOLERANCE = Fraction(1, 100_000)  # a sum this near to 1 is rescaled; PRISM accepts it too
ROUNDING = 1e-12  # a sum this near to 1 comes of floating point, and deserves no warning


def wrong_sum(choice: str, total: Fraction) -> str:
    return f"the probabilities of {choice} add up to {show_value(total)}, not 1"


def rescaling(place: Place, choice: str, total: Fraction) -> str:
    return f"{place}: {wrong_sum(choice, total)}; they are rescaled, as are all others that come as near"
