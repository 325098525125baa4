"""Proving bounds around Storm's floating-point solution of a chain. Its own bounds take no account of rounding."""

import sys
from fractions import Fraction

import numpy as np

from memdp_storm.graph.mdp import Mdp
from memdp_storm.storm.chains import reach_by_elimination, reach_by_iteration
from memdp_storm.support.ragged import Flags, Floats, owners

_NARROW = 1_000  # states that are found and not yet expanded
_LARGEST_ERROR = 4e-8


def reach_certified(chain: Mdp, winning: Flags, losing: Flags, initial: int) -> list[tuple[Fraction, Fraction]] | None:
    """Bounds on reaching the `winning` bottom states from the first `initial` ones; None if they would be wide.

    Storm's solution x has no guarantee, so it is checked. If one step changes the expectation of x by at most r,
    and lowers that of some t >= 0 by at least d > 0, then a run takes at most t/d steps, and x is off by r·t/d.
    """
    bottom = winning | losing
    if _is_narrow(chain):  # as the random walk of a race is; iteration would crawl along it
        probability, steps = reach_by_elimination(chain, winning, bottom)
    else:
        probability, steps = reach_by_iteration(chain, winning, bottom, _LARGEST_ERROR / 10)
    probability, steps = np.where(bottom, winning, probability), np.where(bottom, 0, steps)
    if not (np.isfinite(probability).all() and np.isfinite(steps).all() and (steps >= 0).all()):
        return None
    change, rounding = _drift(chain, probability)
    residual = (abs(change) + rounding)[~bottom].max(initial=0)
    change, rounding = _drift(chain, steps)
    descent = (-change - rounding)[~bottom].min(initial=1)
    if descent <= 0 or (error := 1.01 * residual * steps[:initial].max() / descent) > _LARGEST_ERROR:
        return None
    middles, margin = map(Fraction, probability[:initial].tolist()), Fraction(error)
    return [(max(middle - margin, Fraction(0)), min(middle + margin, Fraction(1))) for middle in middles]


def _is_narrow(chain: Mdp) -> bool:
    """Whether the frontier stays small, if the states are numbered breadth first."""
    return bool((chain.target - owners(chain.first_branch)).max() <= _NARROW)


def _drift(chain: Mdp, values: Floats) -> tuple[Floats, Floats]:
    """By state, the expected change of `values` in one step, and a bound on the rounding error of that."""
    weights = np.array(chain.numbers, float)[chain.probability]
    terms = weights * (values[chain.target] - values[owners(chain.first_branch)])
    change, size = (np.add.reduceat(each, chain.first_branch[:-1]) for each in (terms, abs(terms)))
    return change, (np.diff(chain.first_branch) + 3) * sys.float_info.epsilon * size + 1e-200  # and underflow
