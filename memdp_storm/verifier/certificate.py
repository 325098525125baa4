"""Proving bounds around Storm's floating-point solution of a chain. Its own bounds take no account of rounding."""

import sys
from fractions import Fraction

import numpy as np

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.numbers import Numbers
from memdp_storm.storm.chains import total_by_elimination, total_by_iteration
from memdp_storm.support.ragged import Flags, Floats, owners

LARGEST_ERROR = 4e-8  # times max(1, value), so that bounds are less than 1e-7 of that apart
UNDERFLOW = 1e-200  # more than all that is lost where floats get too small
_NARROW = 1_000  # states that are found and not yet expanded, up to which elimination causes little fill-in


def total_certified(
    chain: Mdp, reward: Numbers, ends: Flags, initial: int, precision: float = LARGEST_ERROR
) -> list[tuple[Fraction, Fraction]] | None:
    """Bounds on the expected reward until `ends` from the first `initial` states; None if they would be wide.

    Storm's solution x has no guarantee, so it is checked. If one step changes the expectation of x plus the reward by
    at most r, and lowers that of some t >= 0 by at least d > 0, then a run takes at most t/d steps, and x is off by
    at most r·t/d.
    """
    if _is_narrow(chain):  # as the random walk of a race is; iteration would crawl along it
        total, steps = total_by_elimination(chain, reward, ends)
    else:
        total, steps = total_by_iteration(chain, reward, ends, precision / 10)
    total, steps = np.where(ends, 0, total), np.where(ends, 0, steps)
    if not (np.isfinite(total).all() and np.isfinite(steps).all() and (steps >= 0).all()):
        return None
    change, rounding = _drift(chain, total, np.array(reward.distinct, float)[reward.position])
    residual = (abs(change) + rounding)[~ends].max(initial=0)
    change, rounding = _drift(chain, steps, np.zeros(chain.states))
    if (descent := (-change - rounding)[~ends].min(initial=1)) <= 0:
        return None
    middles, errors = total[:initial], 1.01 * residual * steps[:initial] / descent
    if not (errors <= precision * np.maximum(1, middles)).all():
        return None
    pairs = zip(map(Fraction, middles.tolist()), map(Fraction, errors.tolist()), strict=True)
    return [(max(middle - error, Fraction(0)), middle + error) for middle, error in pairs]


def _is_narrow(chain: Mdp) -> bool:
    """Whether the frontier stays small, if the states are numbered breadth first. The last state may be a sink."""
    inner = chain.target < chain.states - 1
    return bool((chain.target - owners(chain.first_branch))[inner].max(initial=0) <= _NARROW)


def _drift(chain: Mdp, values: Floats, reward: Floats) -> tuple[Floats, Floats]:
    """By state, the reward plus the expected change of `values` in one step, and a bound on its rounding error."""
    terms = chain.floats * (values[chain.target] - values[owners(chain.first_branch)])
    change, size = (reward + np.add.reduceat(each, chain.first_branch[:-1]) for each in (terms, abs(terms)))
    return change, (np.diff(chain.first_branch) + 4) * sys.float_info.epsilon * size + UNDERFLOW
