"""The outer loop: pick prior weights, tighten both bounds there, and mix the alpha vectors anew.

This is column generation. A linear programme mixes the controller's nodes at the initial state so as to be best by
the criterion, which gives the lower bound. Its dual is the prior under which those nodes do worst. A method then
either finds a better node for that prior or proves that there is none, and V at any prior gives an upper bound.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from memdp_storm.model.problem import LOSE
from memdp_storm.solvers.bellman import rounding
from memdp_storm.solvers.qualitative.solver import QualitativeSolver
from memdp_storm.solvers.value.bounds import LazyStrategy, StartBounds, precision
from memdp_storm.solvers.value.criteria import BestAverage, PriorAverage, WorstCase
from memdp_storm.solvers.value.lower_bound import LowerBound
from memdp_storm.solvers.value.macro_actions import MacroActions
from memdp_storm.solvers.value.master_problem import MasterProblem
from memdp_storm.solvers.value.policies import MemorylessPolicies
from memdp_storm.solvers.value.portfolio import Portfolio
from memdp_storm.solvers.value.scaled_problem import ScaledProblem
from memdp_storm.solvers.value.synthesis import ControllerStrategy
from memdp_storm.solvers.value.workspace import Workspace
from memdp_storm.support.bit_sets import EnvironmentSet, from_flags, to_flags
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, allow_more
from memdp_storm.support.ragged import Flags, Floats

_STALLED_ROUNDS = 200  # rounds without any gain, after which rounding errors are to blame
_LEAST_TOLERANCE = 1e-13  # a few hundred times the spacing of floats near 1
_SECOND_PHASE = 1_200_000  # units of work that the second phase gets even after a short first one: over a second


class Progress(NamedTuple):
    """What the rounds so far have found, in the problem's own units."""

    by_origin: dict[int, StartBounds]  # for the starts that are no sinks
    strategy: LazyStrategy
    average_gap: float | None = None


class ValueSearch:
    """Maximises the least of `payoff - baseline` or, if there is a `prior`, the average payoff."""

    def __init__(
        self,
        solver: QualitativeSolver,
        scaled: ScaledProblem,
        finite_policy: Flags | None,
        baseline: Floats,
        prior: Floats | None,
        epsilon: float,
        budget: Budget,
    ) -> None:
        if scaled.if_known.size > 4 * budget.limits.states:
            raise LimitError("there are too many states and environments", notes=allow_more("--max-states"))
        self._baseline, self._prior, self._epsilon, self._unit = baseline / scaled.unit, prior, epsilon, scaled.unit
        least_gap = epsilon / scaled.unit
        tolerance = max(least_gap / 1000, _LEAST_TOLERANCE)
        policies = MemorylessPolicies(scaled, finite_policy, tolerance, budget)
        # Each statistical test shrinks the support, so all those of one run cost less than ε / 8.
        penalty = least_gap / (8 * scaled.environments)
        macro_actions = MacroActions(solver, policies, penalty)
        lower_bound = LowerBound(macro_actions, policies, budget)
        self._workspace = Workspace(macro_actions, lower_bound, scaled.if_known, prior, least_gap, tolerance, budget)
        self._masters = [MasterProblem(start, self._workspace) for start in scaled.problem.starts if start.state > LOSE]
        self._open = [master for master in self._masters if len(master.inside)]  # those with a finite value
        for master in self._open:
            self._aim_at_value(master)
        self._open = [master for master in self._open if master.witness.any()]  # a start without weight adds nothing
        self._adapt_epsilon(*self._value_bounds())
        self._workspace.tolerance = max(tolerance, self._workspace.epsilon / 1000)
        self._methods = Portfolio(self._workspace)

    def rounds(self) -> Iterator[Progress]:
        """Ever tighter bounds, until rounding errors stop them."""
        idle, size, least_width = 0, 0, math.inf
        yield self._progress()
        while self._open and idle < _STALLED_ROUNDS:
            lower, upper = self._value_bounds()
            self._adapt_epsilon(lower, upper)
            if self._prior is None:
                self._methods.round(self._worst(), upper - lower)
            else:
                self._methods.round(self._widest(), 0)
            yield self._progress()
            idle += 1
            if self._methods.size > size or upper - lower < least_width - self._workspace.tolerance:
                idle, size, least_width = 0, self._methods.size, upper - lower

    def rounds_for_average(self, least: float) -> Iterator[Progress]:
        """The second phase: ever better means among the strategies whose worst case is at least `least`.

        It ends when the mean is within ε of the best, or before it has done as much work as the first phase.
        """
        if not self._open:
            return
        workspace, methods, first_phase = self._workspace, self._methods, self._progress().by_origin
        last_work, limit = 0, methods.work + max(methods.work, _SECOND_PHASE)
        achieved, had_tests = self._worst().lower, None
        while True:
            if had_tests != workspace.macro_actions.has_tests:
                had_tests = workspace.macro_actions.has_tests
                self._aim_at_average(achieved, least / self._unit)
            mean, gap = self._mean_and_gap()
            latest = self._progress()
            by_origin = {key: first_phase[key]._replace(achieved=new.achieved) for key, new in latest.by_origin.items()}
            yield Progress(by_origin, latest.strategy, gap * self._unit)
            self._adapt_epsilon(mean, mean + gap)
            master, before = self._widest(), methods.work
            if master.upper - master.lower <= workspace.epsilon or before + 2 * last_work > limit:
                return
            self._methods.round(master, 0)
            last_work = max(last_work, methods.work - before)

    @property
    def hardest(self) -> EnvironmentSet:
        """The environments that keep the best mixture from being better."""
        return from_flags(self._worst().dual > 1e-9)

    def _aim_at_value(self, master: MasterProblem) -> None:
        if self._prior is None:
            hardest = master.inside[(master.if_known - self._baseline)[master.inside].argmin()]
            master.aim_at(WorstCase(master.inside, self._baseline), np.eye(1, len(self._baseline), hardest)[0])
        else:
            prior = self._prior * to_flags(master.start.environments, len(self._prior))
            master.aim_at(PriorAverage(prior), prior)

    def _aim_at_average(self, achieved: float, least: float) -> None:
        """Require the worst case `achieved` less a slack, but at least `least`.

        Without the slack, rounding and the penalties of tests would exclude strategies that are equally good.
        """
        macro_actions, tolerance = self._workspace.macro_actions, self._workspace.tolerance
        slack = 10 * tolerance + macro_actions.has_tests * macro_actions.environments * macro_actions.penalty
        bound = min(max(least, achieved - slack), achieved - rounding(2) * max(1, abs(achieved)))
        for master in self._open:
            criterion = BestAverage(
                master.inside, self._baseline + bound, master.if_known, min(tolerance, achieved - bound)
            )
            master.aim_at(criterion, master.witness)

    def _worst(self) -> MasterProblem:
        return min(self._open, key=lambda master: master.lower)

    def _widest(self) -> MasterProblem:
        return max(self._open, key=lambda master: master.upper - master.lower)

    def _value_bounds(self) -> tuple[float, float]:
        """The worst start counts, but under a prior their shares add up."""
        lowers, uppers = (
            [master.lower for master in self._open] or [0.0],
            [master.upper for master in self._open] or [0.0],
        )
        return (min(lowers), min(uppers)) if self._prior is None else (sum(lowers), sum(uppers))

    def _adapt_epsilon(self, lower: float, upper: float) -> None:
        self._workspace.epsilon = precision(self._epsilon, lower * self._unit, upper * self._unit) / self._unit

    def _mean_and_gap(self) -> tuple[float, float]:
        """The mean of the finite payoffs, each from its worst start, and how much larger it may be.

        The sum of the payoffs is at most that of `if_known`. Over the environments of one start it is also at most
        that start's upper bound, so starts that share no environment are picked greedily to replace those terms.
        """
        achieved, most = np.full((2, len(self._baseline)), math.inf)
        for master in self._open:
            achieved[master.inside] = np.minimum(achieved, master.achieved)[master.inside]
            most[master.inside] = np.minimum(most, master.if_known)[master.inside]
        is_left, total = np.isfinite(achieved), 0.0
        count, mean = int(is_left.sum()), float(achieved[is_left].mean())
        for master in sorted(
            self._open, key=lambda master: master.upper * len(master.inside) - most[master.inside].sum()
        ):
            if is_left[master.inside].all() and master.upper < most[master.inside].mean():
                is_left[master.inside], total = False, total + master.upper * len(master.inside)
        return mean, max(0.0, float(total + most[is_left].sum()) / count - mean)

    def _progress(self) -> Progress:
        mixtures = {master.start.state: master.mixture for master in self._masters}
        strategy = ControllerStrategy(mixtures, self._workspace.lower_bound.policies, self._workspace.tolerance)
        by_origin = {master.start.origin: self._bounds_of(master) for master in self._masters}
        return Progress(by_origin, LazyStrategy(strategy.synthesise, strategy.understatement))

    def _bounds_of(self, master: MasterProblem) -> StartBounds:
        upper = master.upper
        if self._prior is not None:
            if self._prior[master.unbounded].any():
                upper = math.inf
            elif not len(master.inside):
                upper = 0.0
        return StartBounds(master.achieved * self._unit, upper * self._unit, master.witness)
