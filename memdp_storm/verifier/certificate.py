"""Proving bounds around a floating-point solution of a chain. A solver's own bounds take no account of rounding."""

import sys
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.numbers import Numbers
from memdp_storm.storm.chains import total_by_elimination, total_by_iteration
from memdp_storm.support.ragged import Flags, Floats, owners

LARGEST_ERROR = 4e-8  # times max(1, value), so that bounds are less than 1e-7 of that apart
UNDERFLOW = 1e-200  # more than all that is lost where floats get too small
_NARROW = 1_000  # states that are found and not yet expanded, up to which elimination causes little fill-in
_KRYLOV_ROUNDS = 60  # enough where runs take some dozens of steps, and cheaper than handing the chain to Storm

Intervals: TypeAlias = list[tuple[Fraction, Fraction]]


def total_by_krylov(chain: Mdp, reward: Numbers, ends: Flags, initial: int, precision: float) -> Intervals | None:
    """`total_certified` by BiCGSTAB, which gives up unless it converges quickly.

    It is tried before Storm because that nearly halves the time to verify a discounted controller of 7,000 nodes.
    """
    goes_on = (~ends).astype(float)
    entries = chain.floats * goes_on[owners(chain.first_branch)], chain.target, chain.first_branch
    matrix = csr_array(entries, (chain.states,) * 2)
    system = LinearOperator(matrix.shape, lambda values: values - matrix @ values, dtype=float)
    with np.errstate(all="ignore"):
        steps, failure = bicgstab(system, goes_on, rtol=0, atol=0.1, maxiter=_KRYLOV_ROUNDS)
        if failure:
            return None
        earned, residual = goes_on * _floats(reward), precision / 10 / steps.max(initial=1)
        total, _ = bicgstab(
            system, earned, steps * earned.mean(), rtol=1e-15, atol=residual, maxiter=3 * _KRYLOV_ROUNDS
        )
        return _certified(chain, reward, ends, initial, precision, total, steps)


def total_certified(
    chain: Mdp, reward: Numbers, ends: Flags, initial: int, precision: float = LARGEST_ERROR
) -> Intervals | None:
    """Bounds on the expected reward until `ends` from the first `initial` states; None if they would be wide."""
    if _is_narrow(chain):  # as the random walk of a race is; iteration would crawl along it
        total, steps = total_by_elimination(chain, reward, ends)
    else:
        total, steps = total_by_iteration(chain, reward, ends, precision / 10)
    return _certified(chain, reward, ends, initial, precision, total, steps)


def _certified(
    chain: Mdp, reward: Numbers, ends: Flags, initial: int, precision: float, total: Floats, steps: Floats
) -> Intervals | None:
    """Bounds from guesses x of the `total` reward and t of the expected `steps`, by state.

    If one step changes the expectation of x plus the reward by at most r, and lowers that of t >= 0 by at least d > 0,
    then a run takes at most t/d steps, and x is off by at most r·t/d.
    """
    total, steps = np.where(ends, 0, total), np.where(ends, 0, steps)
    if not (np.isfinite(total).all() and np.isfinite(steps).all() and (steps >= 0).all()):
        return None
    change, rounding = _drift(chain, total, _floats(reward))
    residual = (abs(change) + rounding)[~ends].max(initial=0)
    change, rounding = _drift(chain, steps, np.zeros(chain.states))
    if (descent := (-change - rounding)[~ends].min(initial=1)) <= 0:
        return None
    middles, errors = total[:initial], 1.01 * residual * steps[:initial] / descent
    if not (errors <= precision * np.maximum(1, middles)).all():
        return None
    pairs = zip(map(Fraction, middles.tolist()), map(Fraction, errors.tolist()), strict=True)
    return [(max(middle - error, Fraction(0)), middle + error) for middle, error in pairs]


def _floats(reward: Numbers) -> Floats:
    return np.array(reward.distinct, float)[reward.position]


def _is_narrow(chain: Mdp) -> bool:
    """Whether the frontier stays small, if the states are numbered breadth first. The last state may be a sink."""
    inner = chain.target < chain.states - 1
    return bool((chain.target - owners(chain.first_branch))[inner].max(initial=0) <= _NARROW)


def _drift(chain: Mdp, values: Floats, reward: Floats) -> tuple[Floats, Floats]:
    """By state, the reward plus the expected change of `values` in one step, and a bound on its rounding error."""
    terms = chain.floats * (values[chain.target] - values[owners(chain.first_branch)])
    change, size = (reward + np.add.reduceat(each, chain.first_branch[:-1]) for each in (terms, abs(terms)))
    return change, (np.diff(chain.first_branch) + 4) * sys.float_info.epsilon * size + UNDERFLOW
