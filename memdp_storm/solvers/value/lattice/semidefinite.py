"""The semidefinite programme of one backup: minimise tr(W Q) subject to Q ⪰ M_a for every action a.

It is the programme of quantum state discrimination. For two actions its solution is M_0 + (M_1 − M_0)₊, taken in the
coordinates in which W is the identity (Helstrom, 1969). Adding the actions one by one in this way gives a feasible Q
for the price of an eigendecomposition each, so thousands of programmes are solved side by side in a second.

The arrays are stacks of symmetric matrices. `first` has the offsets of each programme's actions.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from memdp_storm.support.ragged import Floats, Ints, owners

_ROUNDING = 2.0**-50  # times n² ‖A‖, it exceeds the error of forming, factorising or diagonalising an n × n matrix A


class Solution(NamedTuple):
    primal: Floats  # by programme: Q
    dual: Floats  # by action: positive semidefinite matrices that sum to W, the part of W that each action serves


def least_upper_bound(first: Ints, matrices: Floats, moment: Floats) -> Solution:
    """A nearly optimal solution for each positive definite W in `moment`. Rounding may leave it infeasible."""
    owner, counts, factor = owners(first), np.diff(first), np.linalg.cholesky(moment)
    whitened = factor.mT[owner] @ matrices @ factor[owner]
    order = np.lexsort((-np.einsum("nii->n", whitened), owner))  # the best action first: it needs the least added
    bound, projections = whitened[order[first[:-1]]], []
    for rank in range(1, counts.max()):
        some = np.flatnonzero(counts > rank)
        actions = order[first[some] + rank]
        excess, basis = np.linalg.eigh(whitened[actions] - bound[some])
        basis *= (excess > 0)[:, None]
        bound[some] += (basis * excess[:, None]) @ basis.mT
        projections.append((some, actions, basis))
    dual, rest = np.empty_like(matrices), factor.copy()
    for some, actions, basis in reversed(projections):
        taken = rest[some] @ basis
        dual[actions] = taken @ taken.mT
        rest[some] -= taken @ basis.mT
    dual[order[first[:-1]]] = rest @ rest.mT
    inverse = np.linalg.inv(factor)
    return Solution(inverse.mT @ bound @ inverse, dual)


def certified(first: Ints, matrices: Floats, guess: Floats, scale: Floats) -> Floats:
    """Each guess with enough added to its diagonal that it is ⪰ all its programme's matrices, in exact arithmetic.

    `scale` bounds, for each programme, the norms of the terms that its matrices were summed from. Nothing is assumed
    of the guesses.
    """
    identity, guess = np.eye(guess.shape[1]), np.where(np.isfinite(guess), guess, 0)
    bound = (guess + guess.mT) / 2
    margin = _ROUNDING * len(identity) ** 2 * (scale + np.linalg.norm(bound, axis=(1, 2)))
    lift = 100 * margin  # covers the usual error of a solution, so that the quick test below passes
    slack = (bound + lift[:, None, None] * identity)[owners(first)] - matrices
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(slack)
        return bound + (lift + margin)[:, None, None] * identity
    missing = np.maximum.reduceat(-np.linalg.eigvalsh(slack)[:, 0], first[:-1]).clip(0)
    return bound + (lift + missing + 2 * margin)[:, None, None] * identity
