"""The warning for a "yes" that the gap problem allows, but that says little."""

import math
import warnings
from fractions import Fraction

from memdp_storm.api.reports.result import Result
from memdp_storm.solvers.dispatch import SMALLEST_EPSILON
from memdp_storm.support.errors import MemdpWarning, option

_SMALL = Fraction(1, 10)  # a slack is harmless up to this share of the threshold's distance from 0 or 1
_TELLING = Fraction(1, 100)  # at this share of that distance, a "yes" is as good as exact


def warn_of_slack(result: Result, threshold: Fraction | None) -> None:
    """Warn if the answer is yes only by an epsilon that is not small beside the threshold's distance from 0 or 1."""
    if not result.within_epsilon or threshold is None or result.lower is None or result.upper is None:
        return
    distance = abs(threshold) if result.is_reward else min(threshold, 1 - threshold)
    room = min(distance, Fraction(1))  # above 1, epsilon is relative
    if result.epsilon <= float(_SMALL * room) or result.upper - result.lower < _TELLING * distance:
        return
    if _TELLING * room >= Fraction(str(SMALLEST_EPSILON)):
        telling = 10.0 ** math.floor(math.log10(_TELLING * room))
        remedy = f"To tell, use {option('--epsilon', telling)}"
    elif result.epsilon > SMALLEST_EPSILON:
        remedy = f"Try {option('--epsilon', SMALLEST_EPSILON)}, which is the smallest and may not be enough to tell"
    else:
        remedy = "No smaller epsilon is possible"
    end = 0 if result.is_reward or 2 * threshold <= 1 else 1
    warnings.warn(
        f"{result.property} may be false: its yes rests on the slack of epsilon, {result.epsilon:g}, which is not "
        f"small beside the threshold's distance from {end}. {remedy}",
        MemdpWarning,
        stacklevel=2,
    )
