"""The value of each environment when it is known: Storm's, with a proof that rounding has not spoilt it."""

import math
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.numbers import Numbers
from memdp_storm.model.parts import intern
from memdp_storm.solvers.bellman import from_above, from_below, soonest
from memdp_storm.solvers.scale import round_down
from memdp_storm.solvers.single_environment.almost_sure import AlmostSureRegions
from memdp_storm.solvers.single_environment.graph_analysis import analyse_probability, analyse_reward
from memdp_storm.solvers.single_environment.quotient import ONE, SINKS, Quotient
from memdp_storm.storm.analysis import estimate_values, exact_optimal_values
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, Ints, best_of_rows, owners

Fractions: TypeAlias = NDArray[np.object_]

_TIE = 1e-3  # of the tolerance: choices whose values are closer than this count as equally good


class EnvironmentValues:
    """Bounds for each pair of the unfolding, and a policy that achieves the lower ones.

    They are at most `tolerance * max(1, |value|)` apart. An infinite value is both bounds.
    """

    def __init__(self, regions: AlmostSureRegions, tolerance: float, budget: Budget) -> None:
        budget.report("computing the value of each environment alone")
        self.regions, unfolding = regions, regions.unfolding
        payoff = regions.problem.rewards
        reward = payoff.table.lookup(unfolding.choice, unfolding.environment[unfolding.mdp.source]) if payoff else None
        self._analysis = analyse_reward(regions, reward, budget) if reward else analyse_probability(regions)
        self.lower: Floats = self._analysis.value
        self.upper: Floats = self._analysis.value
        self._exact: list[Fraction] | None = None
        if np.isnan(self._analysis.value).any():
            self._quotient = Quotient(unfolding.mdp, self._analysis, reward, budget)
            if not self._approximate(tolerance, budget):
                self._solve_exactly(budget)

    def exactly(self, pair: int, budget: Budget) -> Fraction | float:
        """The value, which is a float only if it is infinite."""
        if math.isnan(value := float(self._analysis.value[pair])):
            return (self._exact or self._solve_exactly(budget))[self._quotient.image[pair]]
        return value if math.isinf(value) else Fraction(value)

    @cached_property
    def policy(self) -> Ints:
        """A choice of the unfolding for each pair. Of equally good ones it prefers those that end the run sooner."""
        if not np.isnan(self._analysis.value).any():
            return self._analysis.policy
        return self._quotient.lifted(self._rows)

    def table(self, values: Floats) -> Floats:
        """Values of pairs, in the shape (states, environments); 0 where there is no pair."""
        unfolding, problem = self.regions.unfolding, self.regions.problem
        table = np.zeros((len(problem.priority), len(problem.model.environments)))
        table[unfolding.state, unfolding.environment] = values
        return table

    def _approximate(self, tolerance: float, budget: Budget) -> bool:
        """Find bounds in floating point, and say whether they are close enough."""
        quotient, equations = self._quotient, self._quotient.equations
        floor, ceiling = 0.0, 1.0
        if quotient.reward:
            signs = {number > 0 for number in quotient.reward.occurring if number}
            floor, ceiling = -math.inf if False in signs else 0.0, math.inf if True in signs else 0.0
        estimate = None
        if floor == 0 or ceiling == 0:  # Storm's floating-point methods assume that rewards have one sign
            estimate = estimate_values(quotient.mdp, self._goal(), quotient.reward, budget)[SINKS:]
        sound = np.full(quotient.mdp.states - SINKS, ceiling)
        upper = from_above(equations, sound, tolerance / 8, budget, hint=estimate, floor=floor)
        if not np.isfinite(upper).all():
            return False
        unknown, rows = owners(equations.first_row), equations.rows(upper)
        greedy = best_of_rows(equations.first_row, rows)
        ties = rows >= (rows[greedy] - _TIE * tolerance * np.maximum(1, np.abs(upper)))[unknown]
        quickest = soonest(equations, ties, budget)
        for policy in [quickest] if np.array_equal(quickest, greedy) else [quickest, greedy]:
            self._rows = quotient.proper(policy)
            chain, constant = equations.matrix[self._rows], equations.constant[self._rows]
            lower = from_below(chain, constant, equations.error, tolerance / 8, budget, floor=floor)
            if (upper - lower <= tolerance * np.maximum(1, np.maximum(lower, -upper))).all():
                self._keep(lower, upper)
                return True
        return False

    def _solve_exactly(self, budget: Budget) -> list[Fraction]:
        mdp, reward = self._quotient.mdp, self._quotient.reward
        exact = _exact_values(mdp, self._goal(), reward, budget)
        by_choice = _expected(mdp, exact) + (np.array(reward.distinct, object)[reward.position] if reward else 0)
        optimal = np.flatnonzero(by_choice == exact[mdp.source])
        self._rows = optimal[np.searchsorted(mdp.source[optimal], np.arange(SINKS, mdp.states))] - SINKS
        self.__dict__.pop("policy", None)
        self._keep(*(np.array([sign * round_down(sign * value) for value in exact[SINKS:]]) for sign in (1, -1)))
        self._exact = exact.tolist()
        return self._exact

    def _goal(self) -> Flags:
        """Where a probability is won, or a sum of rewards ends."""
        state = np.arange(self._quotient.mdp.states)
        return state < SINKS if self._quotient.reward else state == ONE

    def _keep(self, lower: Floats, upper: Floats) -> None:
        """Take over the bounds of the quotient's states that are not sinks."""
        undecided, unknown = self._quotient.undecided, self._quotient.image - SINKS
        self.lower, self.upper = self._analysis.value.copy(), self._analysis.value.copy()
        self.lower[undecided], self.upper[undecided] = lower[unknown[undecided]], upper[unknown[undecided]]


def _exact_values(mdp: Mdp, goal: Flags, reward: Numbers | None, budget: Budget) -> Fractions:
    """Storm's exact values. It gets rewards of both signs only after a potential has made them all positive.

    Then every policy reaches `goal`, within T expected steps at the most. Adding c (T(q) - E T(q')) ≥ c to the reward
    of each choice from q to q' adds c T(q) to the value of every policy.
    """
    if not reward or (least := min(reward.occurring)) >= 0 or max(reward.occurring) <= 0:
        return np.array(exact_optimal_values(mdp, goal, reward, budget), object)
    steps = _exact_values(mdp, goal, Numbers(np.zeros_like(reward.position), (Fraction(1),)), budget)
    raised = np.array(reward.distinct, object)[reward.position] - least * (steps[mdp.source] - _expected(mdp, steps))
    return _exact_values(mdp, goal, Numbers(*intern(raised.tolist())), budget) + least * steps


def _expected(mdp: Mdp, values: Fractions) -> Fractions:
    """For each choice, the expected value of its successor."""
    return np.add.reduceat(np.array(mdp.numbers, object)[mdp.probability] * values[mdp.target], mdp.first_branch[:-1])
