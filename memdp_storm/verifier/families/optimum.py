"""Proving a bound on the most that the adversary gains.

In a `FiniteForm`, a vector u is an upper bound if no choice's reward plus the expectation of u exceeds u. Policy
iteration with a small bonus at each step guesses one. Only the check is trusted, and it allows for rounding.
The solvers have the like, which the verifier may not use; its other certificates are for chains, and not for MDPs.
"""

import sys
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import splu

from memdp_storm.model.family.reward_mdp import RewardMdp, finite_form
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats, best_of_rows, offsets_of
from memdp_storm.verifier.certificate import UNDERFLOW

_BONUSES = (4, 400, 40_000)  # times the rounding error of a step, tried in turn
_SWEEPS = 200  # of value iteration, before each linear system; they alone solve an MDP without cycles
_IMPROVEMENTS = 100  # of policy iteration: a guard against cycling on rounding errors
_LEAK = 1e-10  # gives a finite and very poor value to a policy that never ends


def most_gained(whole: RewardMdp, hint: Floats, budget: Budget) -> Floats:
    """By state, an upper bound on the largest expected total reward. `hint` is a finite guess."""
    form = finite_form(whole, budget)
    mdp, values = form.mdp, form.reduced(hint)
    if not mdp.states:
        return form.expanded(values)
    bellman = _Bellman(mdp, budget)
    for bonus in _BONUSES:
        values = bellman.guess(values, bonus)
        if (bellman.rows(values, 1) <= values[mdp.source]).all():
            return form.expanded(np.minimum(values, mdp.payoffs.ceiling))
    return form.expanded(np.full(mdp.states, mdp.payoffs.ceiling))


class _Bellman:
    def __init__(self, mdp: RewardMdp, budget: Budget) -> None:
        self._first, self._matrix = offsets_of(mdp.source, mdp.states), mdp.outcomes.matrix(mdp.states)
        self._reward, self._budget = mdp.outcomes.reward, budget
        self._unit_error = (np.diff(mdp.outcomes.first_branch).max() + 8) * sys.float_info.epsilon

    def error(self, values: Floats) -> float:
        """More than the rounding error of any row, with that of its probabilities and its reward."""
        return float(self._unit_error * (np.abs(self._reward).max() + np.abs(values).max()) + UNDERFLOW)

    def rows(self, values: Floats, bonus: float) -> Floats:
        return self._matrix @ values + (self._reward + bonus * self.error(values))

    def guess(self, values: Floats, bonus: float) -> Floats:
        """About the values if each step earned `bonus` times the rounding error."""
        for _ in range(_IMPROVEMENTS):
            for _ in range(_SWEEPS):
                self._budget.check()
                rows = self.rows(values, bonus)
                before, values = values, np.maximum.reduceat(rows, self._first[:-1])
                if np.abs(values - before).max() <= bonus * self.error(values) / 2:
                    return values
            policy = best_of_rows(self._first, rows)
            values = self._solved(self._matrix[policy], self._reward[policy] + bonus * self.error(values))
        return values

    def _solved(self, matrix: Any, reward: Floats) -> Floats:
        with suppress(RuntimeError):  # the matrix is singular
            values = total_of(matrix, reward)
            if np.abs(values).max() * _LEAK < np.abs(reward).max():
                return values
        return total_of(matrix * (1 - _LEAK), reward)


def total_of(matrix: Any, reward: Floats) -> Floats:
    """The solution of x = matrix @ x + reward, without an error bound."""
    return splu((eye_array(len(reward)) - matrix).tocsc(), diag_pivot_thresh=0).solve(reward)
