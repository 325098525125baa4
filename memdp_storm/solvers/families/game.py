"""The game in which an adversary picks the outcome of each choice (Andriushchenko et al., ATVA 2024), in plain floats.

Nothing here is a proof. A small chance of stopping at each step gives every pair of policies one finite value, and
makes the player prefer the quicker of two equally good ways.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from memdp_storm.model.family.problem import FamilyProblem
from memdp_storm.solvers.bellman import Matrix, matrix_of
from memdp_storm.solvers.families.linear_systems import LinearSystems
from memdp_storm.support.ragged import Floats, Ints, best_of_rows, offsets_of, owners, spans

_SWEEPS = 12  # of value iteration, which cost about as much as one linear system
_IMPROVEMENTS = 60  # of policy iteration: a guard against cycling on rounding errors
_INFINITY = 1e6  # times the largest reward, in place of an infinite payoff


class Game(NamedTuple):
    """The player picks a choice, and gets the mean of its outcomes by `share`, or with weight `caution` the worst."""

    first_choice: Ints  # by state
    first_outcome: Ints  # by choice
    matrix: Matrix  # of shape (outcomes, states)
    reward: Floats  # by outcome
    leak: float  # the chance of stopping
    share: Floats  # by outcome
    systems: LinearSystems
    layers: Callable[[], list[Ints]]  # the problem's, which are found only when they are needed
    caution: float = 1.0

    @staticmethod
    def of(problem: FamilyProblem, leak: float, systems: LinearSystems) -> "Game":
        """For a trimmed problem. The outcomes of a choice have equal shares."""
        outcomes, infinity = problem.outcomes, stand_in_for_infinity(problem)
        matrix, endless = outcomes.matrix(problem.states), np.clip(problem.payoffs.endless, -infinity, infinity)
        reward = outcomes.reward.clip(-infinity, infinity) + leak * endless * ~outcomes.may_end
        share = 1 / np.diff(problem.first_outcome)[problem.choice]
        levels = problem.first_choice, problem.first_outcome
        return Game(*levels, matrix * (1 - leak), reward, leak, share, systems, lambda: problem.layers)

    def restricted(self, outcome: Ints) -> "Game":
        """The MDP with one given outcome for each choice."""
        only = np.arange(len(outcome) + 1), self.matrix[outcome], self.reward[outcome]
        return Game(self.first_choice, *only, self.leak, np.ones(len(outcome)), self.systems, self.layers)

    def of_outcomes(self, values: Floats) -> Floats:
        return self.reward + self.matrix @ values

    def of_choices(self, values: Floats) -> Floats:
        rows, first = self.of_outcomes(values), self.first_outcome[:-1]
        if len(rows) == len(first):
            return rows
        worst = np.minimum.reduceat(rows, first)
        if self.caution == 1:
            return worst
        return self.caution * worst + (1 - self.caution) * np.add.reduceat(self.share * rows, first)

    def solved(self, values: Floats) -> tuple[Ints, Floats]:
        """A choice for each state, and the values, by strategy iteration from a guess (Hoffman and Karp, 1966)."""
        values = self._by_induction(values)
        for _ in range(_IMPROVEMENTS):
            for _ in range(_SWEEPS):
                self.systems.budget.check()
                by_choice = self.of_choices(values)
                before, values = values, np.maximum.reduceat(by_choice, self.first_choice[:-1])
                if self._is_settled(before, values):
                    return best_of_rows(self.first_choice, by_choice), values
            policy = best_of_rows(self.first_choice, by_choice)
            values = self._against_best_reply(np.bincount(policy, minlength=len(by_choice)), values)
        return policy, values

    def chain(self, weight: Floats) -> tuple[Matrix, Floats]:
        """The matrix and the rewards if each outcome is taken with its `weight`."""
        taken, states = np.flatnonzero(weight), len(self.first_choice) - 1
        state = owners(self.first_outcome[self.first_choice])[taken]
        mixing = matrix_of(state, taken, weight[taken], states, len(weight))
        return mixing @ self.matrix, mixing @ self.reward

    def _by_induction(self, values: Floats) -> Floats:
        """A backup of each layer in turn, which solves an acyclic game at the cost of one sweep."""
        values = values.copy()
        for states in self.layers():
            self.systems.budget.check()
            state, choices = spans(self.first_choice, states)
            choice, rows = spans(self.first_outcome, choices)
            first, share = offsets_of(choice, len(choices)), self.share[rows]
            layer = self._replace(first_outcome=first, matrix=self.matrix[rows], reward=self.reward[rows], share=share)
            values[states] = np.maximum.reduceat(layer.of_choices(values), offsets_of(state, len(states))[:-1])
        return values

    def _against_best_reply(self, played: Ints, values: Floats) -> Floats:
        """The values of a policy, by the adversary's policy iteration. `played` is 1 for its choices, and else 0."""
        choice = owners(self.first_outcome)
        for _ in range(_IMPROVEMENTS):
            worst = np.bincount(best_of_rows(self.first_outcome, -self.of_outcomes(values)), minlength=len(choice))
            weight: Floats = np.where(played[choice], (1 - self.caution) * self.share + self.caution * worst, 0.0)
            [values] = self.systems.solved(*self.chain(weight))
            if self._is_settled(values, self.of_choices(values)[played > 0]):
                break
        return values

    def _is_settled(self, before: Floats, after: Floats) -> bool:
        """Whether the values change by much less than the leak takes from them."""
        noise = max(self.leak / 100, 1e-13) * np.maximum(np.abs(before), 1e-6 * np.abs(before).max())
        return bool((np.abs(after - before) <= noise).all())


def stand_in_for_infinity(problem: FamilyProblem) -> float:
    reward = problem.outcomes.reward
    return _INFINITY * float(np.abs(reward[np.isfinite(reward)]).max(initial=0) or 1)


def leak_for(problem: FamilyProblem, epsilon: float) -> float:
    """A chance of stopping that costs little of ε, even in runs of tens of thousands of steps."""
    is_bounded = math.isfinite(problem.payoffs.endless)
    return max(epsilon * (1e-5 if is_bounded else 1e-8), 1e-12)
