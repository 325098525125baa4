"""What is measured on an induced chain: the probability of an objective, an expected reward, and a run's length."""

import math
from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np

from memdp_storm.graph.reachability import steps_to
from memdp_storm.model.numbers import Numbers, NumberTable
from memdp_storm.model.objective import ExpectedReward, holds
from memdp_storm.model.transforms.payoffs import step_rewards
from memdp_storm.strategy.claim import Enclosure
from memdp_storm.support.bit_sets import EnvironmentSets
from memdp_storm.support.errors import UnsupportedError
from memdp_storm.support.ragged import Flags, Ints, owners
from memdp_storm.verifier.chain_solver import ChainSolver, ChainValues, bottom_states, is_positive, reaches
from memdp_storm.verifier.closed_loop import ClosedLoop
from memdp_storm.verifier.induced_chain import InducedChain, sums_by_state

_LENGTH_ERROR = 1e-5  # relative; a length is shown with four digits


class Measure(ABC):
    """A number for each run. Runs are followed for `steps` steps, or up to the states of `goal`."""

    goal: EnvironmentSets | None = None  # by state of the closed loop
    steps: int | None = None

    def __init__(self, loop: ClosedLoop) -> None:
        self.loop = loop

    @abstractmethod
    def expectation(self, induced: InducedChain, solver: ChainSolver, initial: int) -> ChainValues:
        """The expected value from each of the first `initial` states of the chain."""

    def length(self, induced: InducedChain, solver: ChainSolver, initial: int) -> ChainValues | None:
        """The expected number of steps until the objective is decided, or the model's state can't be left."""
        chain, is_over = induced.chain, ~induced.holds(self.loop.leaving) | self._has_arrived(induced)
        counted = Numbers((~is_over).astype(np.int64), (Fraction(0), Fraction(1)))
        if self.steps is not None:
            return solver.within(chain, counted, self.steps, Fraction(1), initial)
        endless = reaches(chain, ~reaches(chain, is_over), is_over)
        solution = solver.roughly_until(chain, counted, is_over | endless, initial, _LENGTH_ERROR)
        return solution and _overridden(solution, endless, math.inf)

    def _has_arrived(self, induced: InducedChain) -> Flags:
        return np.zeros(induced.chain.states, bool) if self.goal is None else induced.holds(self.goal)


class ParityProbability(Measure):
    """The probability that the least priority seen infinitely often is even."""

    def __init__(self, loop: ClosedLoop, priority: Ints) -> None:
        super().__init__(loop)
        self.priority = priority

    def expectation(self, induced: InducedChain, solver: ChainSolver, initial: int) -> ChainValues:
        chain = induced.chain
        winning, losing = bottom_states(chain, self.priority[induced.state])
        if not winning.any() or not losing.any():
            return ChainValues.exact([Fraction(int(winning.any()))] * initial)
        won = ~reaches(chain, losing)
        source = owners(chain.first_branch)
        wins = won[chain.target] & ~won[source]
        reward = sums_by_state(source[wins], Numbers(chain.probability[wins], chain.numbers), chain.states)
        bounds, method = _overridden(solver.until(chain, reward, won, initial), won, Fraction(1))
        return ChainValues([(lower, min(upper, Fraction(1))) for lower, upper in bounds], method)


class RewardExpectation(Measure):
    """An expected reward, on a closed loop over the model itself. Infinite values are decided on the chain's graph."""

    def __init__(self, loop: ClosedLoop, objective: ExpectedReward, forfeit: float) -> None:
        """`forfeit` is the worth of the rest of a run that is lost by a disabled action: 0 or ±∞."""
        super().__init__(loop)
        model, self.objective, self.forfeit = loop.model, objective, forfeit
        self.steps = objective.steps
        if objective.discount == 0 and not objective.instantaneous:
            self.steps = 1 if objective.steps is None else min(objective.steps, 1)
        if objective.goal is not None:
            self.goal = np.append(holds(objective.goal, model.labels, model.transitions.present), 0)
        name = objective.structure
        self.table: NumberTable = model.rewards[name].state if objective.instantaneous else step_rewards(model, name)

    def expectation(self, induced: InducedChain, solver: ChainSolver, initial: int) -> ChainValues:
        chain, objective, is_lost = induced.chain, self.objective, induced.state == self.loop.lost
        reward = induced.state_rewards(self.table) if objective.instantaneous else induced.choice_rewards(self.table)

        def signed(sign: int) -> ChainValues:
            part = Numbers(reward.position, tuple(max(sign * number, Fraction(0)) for number in reward.distinct))
            if not any(part.distinct):
                return ChainValues.exact([Fraction(0)] * initial)
            if self.steps is None:
                return solver.discounted(chain, part, objective.discount, initial)
            return solver.within(
                chain, part, self.steps, objective.discount, initial, only_last=objective.instantaneous
            )

        if self.steps is None and objective.discount == 1:
            solution = self._undiscounted(induced, reward, is_lost, solver, initial)
        else:
            solution = _difference(signed(1), signed(-1))
        if not self.forfeit or not is_lost.any():
            return solution
        distance = steps_to(owners(chain.first_branch), chain.target, is_lost)
        forfeits = np.isfinite(distance) if self.steps is None else distance <= self.steps
        return _overridden(solution, forfeits, self.forfeit)

    def _undiscounted(
        self, induced: InducedChain, reward: Numbers, is_lost: Flags, solver: ChainSolver, initial: int
    ) -> ChainValues:
        """The sum is infinite if a run may miss the goal; without a goal, if it may earn for ever."""
        chain, ends = induced.chain, self._has_arrived(induced) | is_lost
        if (least := min(reward.distinct)) < 0:
            state = self.loop.model.describe(int(induced.state[reward.position == reward.distinct.index(least)][0]))
            notes = [f'in state {state}, the strategy earns {float(least):g} of "{self.objective.structure}"']
            raise UnsupportedError("negative rewards need a step bound or a discount", notes=notes)
        bottom, _ = bottom_states(chain, np.zeros(chain.states, np.int64))
        infinite = reaches(chain, bottom & (is_positive(reward) if self.goal is None else ~ends))
        return _overridden(solver.until(chain, reward, ends | infinite, initial), infinite, math.inf)


def _overridden(solution: ChainValues, where: Flags, value: Fraction | float) -> ChainValues:
    """The solution with an exact `value` in some states."""
    bounds: list[Enclosure] = [(value, value) if where[state] else each for state, each in enumerate(solution.bounds)]
    return ChainValues(bounds, "exact" if where[: len(bounds)].all() else solution.method)


def _difference(gains: ChainValues, losses: ChainValues) -> ChainValues:
    bounds = [(gain[0] - loss[1], gain[1] - loss[0]) for gain, loss in zip(gains.bounds, losses.bounds, strict=True)]
    return ChainValues(bounds, losses.method if gains.method == "exact" else gains.method)
