"""Probabilities and rewards as one kind of payoff, in units in which the payoffs that matter are about 1."""

import math

import numpy as np

from memdp_storm.graph.reachability import reaching
from memdp_storm.model.problem import LOSE, Problem
from memdp_storm.solvers.bellman import Matrix, from_below
from memdp_storm.solvers.single_environment.values import EnvironmentValues
from memdp_storm.support.bit_sets import EnvironmentSets, gather
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, owners


def payoff_range(problem: Problem) -> tuple[float, float]:
    """What every strategy's expected payoff lies between, in every environment and from every state but LOSE."""
    if (payoff := problem.rewards) is None:
        return 0.0, 1.0
    objective, transitions = payoff.objective, problem.transitions
    steps = math.inf if objective.steps is None else 1 if objective.instantaneous else objective.steps
    if objective.discount < 1:
        steps = min(steps, float(1 / (1 - objective.discount)))
    least, most = (
        float(reward * steps * (1 + 2**-48)) if reward else 0.0  # rounded outwards
        for reward in (payoff.table.floats.min(initial=0), payoff.table.floats.max(initial=0))
    )
    source = transitions.source[owners(transitions.edges.first)]
    may_lose = ((transitions.edges.target == LOSE) & (source != LOSE)).any() or must_end(problem)
    return -math.inf if may_lose else least, math.inf if payoff.missing_goal_pays else most


def must_end(problem: Problem) -> bool:
    """Whether a run that never reaches WIN is worth -∞, as it is for `Rmin [F goal]`."""
    payoff = problem.rewards
    return payoff is not None and payoff.negated and payoff.objective.goal is not None and not payoff.is_transient


class ScaledProblem:
    """A problem with its single-environment values. All payoffs here are multiples of `unit`, a power of two.

    An environment is *relevant* in a state if it can be there and its own value is finite. It then stays relevant.
    Tables have shape (states, environments), and are 0 where the environment is not relevant.

    No strategy gets less than `floor`. Where that is -∞, the problem must have only the choices that keep a finite
    payoff possible in all relevant environments.
    """

    def __init__(self, known: EnvironmentValues, floor: float) -> None:
        self.known, self.problem, unfolding = known, known.regions.problem, known.regions.unfolding
        self.environments, states = len(self.problem.model.environments), self.problem.transitions.states
        self.is_finite: Flags = np.isfinite(known.upper)  # by pair of the unfolding
        self.relevant: EnvironmentSets = gather(
            unfolding.state[self.is_finite], unfolding.environment[self.is_finite], states
        )
        self.is_relevant: Flags = known.table(self.is_finite.astype(float)) > 0
        upper, lower = (known.table(np.where(self.is_finite, each, 0)) for each in (known.upper, known.lower))
        self.unit = self._unit(upper, floor)
        self.floor = floor / self.unit
        self.if_known: Floats = upper / self.unit  # at least what the environment allows if it is known
        self.own_payoff: Floats = lower / self.unit  # at most what its own policy gets there
        self.earning: EnvironmentSets = np.zeros(len(self.problem.transitions.action), object)  # by choice
        if payoff := self.problem.rewards:
            np.bitwise_or.at(self.earning, owners(payoff.table.first_entry), payoff.table.users)

    def reward(self, choice: int) -> Floats:
        """With shape (environments,)."""
        payoff = self.problem.rewards
        return payoff.table.row(choice, self.environments) / self.unit if payoff else np.zeros(self.environments)

    def rounding(self, error: float) -> float:
        """The rounding allowance, relative to max(1, |sum|), for a sum whose terms may cancel.

        A reward and a value are each at most one unit, so the positive terms add up to at most 2. The absolute values
        of all terms then add up to at most |sum| + 4, which is less than 8 times that maximum.
        """
        return error if self.floor == 0 else 8 * error

    def chain_payoff(self, matrix: Matrix, constant: Floats, error: float, tolerance: float, budget: Budget) -> Floats:
        """A lower bound on the payoff of a Markov chain that earns `constant`, which may be -∞, at each step."""
        error = self.rounding(error)
        if self.floor > -math.inf:
            return from_below(matrix, constant, error, tolerance, budget, floor=self.floor)
        is_lost = np.isinf(constant) | (is_closed(matrix, error) & must_end(self.problem))
        is_lost = reaching(owners(matrix.indptr), matrix.indices, is_lost)
        payoff, kept = np.full(len(constant), -math.inf), np.flatnonzero(~is_lost)
        payoff[kept] = from_below(matrix[kept][:, kept], constant[kept], error, tolerance, budget, floor=-math.inf)
        return payoff

    def _unit(self, if_known: Floats, floor: float) -> float:
        """Large losses need no large unit, since rounding allowances grow with them. Large gains do."""
        at_starts = if_known[[start.state for start in self.problem.starts]]
        largest = max(1.0, float(if_known.max()), float(-at_starts.min()))
        if floor < 0:
            largest = max(largest, payoff_range(self.problem)[1])
        return 2.0 ** math.ceil(math.log2(largest))


def is_closed(matrix: Matrix, error: float) -> Flags:
    """The states of a Markov chain from which no row is reached that sums to clearly less than 1."""
    return ~reaching(owners(matrix.indptr), matrix.indices, matrix.sum(1) < 1 - error)
