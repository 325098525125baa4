"""The value of a problem: first the cases that need no search, then the search."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from memdp_storm.model.problem import LOSE, Problem, Start
from memdp_storm.model.transforms.restriction import restricted
from memdp_storm.solvers.qualitative.plans import AssumeEnvironment
from memdp_storm.solvers.qualitative.solver import Mode, QualitativeSolver
from memdp_storm.solvers.single_environment.values import EnvironmentValues
from memdp_storm.solvers.value.bounds import LazyStrategy, StartBounds, ValueBounds, combined, rounded_sum
from memdp_storm.solvers.value.faces import Faces
from memdp_storm.solvers.value.knowledge_product import KnowledgeProduct
from memdp_storm.solvers.value.portfolio import FEW
from memdp_storm.solvers.value.scaled_problem import ScaledProblem, payoff_range
from memdp_storm.solvers.value.search import Progress, ValueSearch
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.strategy.synthesis.draft import Draft
from memdp_storm.support.bit_sets import EnvironmentSet, from_flags, to_flags
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import UnsupportedError
from memdp_storm.support.ragged import Floats, Ints

_OWN_SHARE = 1 / 100  # of ε, for each environment's own value


class ValueSolver:
    """Bounds on the best worst case, on the best average under `prior`, or on the negated least `regret`."""

    def __init__(
        self, problem: Problem, epsilon: float, prior: Floats | None, budget: Budget, *, regret: bool = False
    ) -> None:
        self._problem, self._epsilon, self._prior, self._regret, self._budget = problem, epsilon, prior, regret, budget
        self._count = len(problem.model.environments)
        self._search: ValueSearch | None = None
        self.solver = self._qualitative(problem)
        self.known = EnvironmentValues(self.solver.regions, _OWN_SHARE * epsilon, budget)
        if regret and (uncertainty := self._uncertainty()) > 2 * _OWN_SHARE * epsilon:
            # Their precision is relative to the values, which may be far larger than the regret.
            largest = max(uncertainty / epsilon, *np.abs(self._finite(self.if_known())))
            self.known = EnvironmentValues(self.solver.regions, _OWN_SHARE * epsilon / largest, budget)
        if regret and (hopeless := np.flatnonzero(self.if_known() == -math.inf)).size:
            name = problem.model.environments[hopeless[0]]
            raise UnsupportedError(f"the regret is undefined, since the cost is infinite in {name} even if it is known")
        self._baseline = self._finite(self.if_known()) * regret

    def if_known(self, values: Floats | None = None) -> Floats:
        """A close upper bound on what each environment allows if it is known, from its worst initial state."""
        least = np.full(self._count, math.inf)
        for start in self._problem.starts:
            environments, pairs = self.pairs(start)
            np.minimum.at(least, environments, (self.known.upper if values is None else values)[pairs])
        return least

    def pairs(self, start: Start) -> tuple[Ints, Ints]:
        """The environments of a start, and their pairs in the unfolding."""
        environments = np.flatnonzero(to_flags(start.environments, self._count))
        return environments, self.known.regions.pairs(start.state, environments)

    def start_reveals_environment(self) -> bool:
        """Whether the initial state gives the environment away."""
        return all(start.state <= LOSE or start.environments.bit_count() == 1 for start in self._problem.starts)

    def rounds(self, risk: float) -> Iterator[ValueBounds]:
        """Ever tighter bounds. If a probability can be made 1 in the limit, the strategy loses at most `risk`."""
        problem, full_information = self._problem, self._combined({}, LazyStrategy(self._own_policies))
        if self.start_reveals_environment():
            yield replace(full_information, average_gap=0.0 if self._prior is None else None)
            return
        yield replace(full_information, lower=-math.inf, achieved=None, strategy=None)
        if not problem.rewards and self.solver.wins_initially(problem.model.everyone):
            yield self._limit_sure(risk)
            return
        floor, solver, finite_policy = payoff_range(problem)[0], self.solver, None
        scaled = ScaledProblem(self.known, floor)
        if floor == -math.inf:
            wanted = problem.model.everyone if self._prior is None else from_flags(self._prior > 0)
            product = KnowledgeProduct(scaled, solver, wanted, self._budget)
            if product.lost_start:
                yield ValueBounds(-math.inf, -math.inf, worst_origin=product.lost_start.origin)
                return
            safe, finite_policy = product.safe_problem()
            solver = self._qualitative(safe)
            scaled = ScaledProblem(EnvironmentValues(solver.regions, _OWN_SHARE * self._epsilon, self._budget), floor)
        self._search = ValueSearch(
            solver, scaled, finite_policy, self._baseline, self._prior, self._epsilon, self._budget
        )
        rounds: Iterator[ValueBounds] = map(self._after_round, self._search.rounds())
        if self._prior is None and self._count > FEW:
            rounds = Faces(self.solver, self._epsilon, self._rounds_of).beside(rounds, self._search)
        yield from rounds

    def rounds_for_average(self, least: float) -> Iterator[ValueBounds]:
        """After `rounds`: strategies with ever better means, each with a lower bound of at least `least`."""
        if self._search and self._prior is None and math.isfinite(least):
            yield from map(self._after_round, self._search.rounds_for_average(least))

    def _qualitative(self, problem: Problem) -> QualitativeSolver:
        solver = QualitativeSolver(problem, Mode.ALMOST_SURE if problem.rewards else Mode.LIMIT_SURE, self._budget)
        solver.budget = replace(self._budget, progress=None)  # the interval says more than its subproblems
        return solver

    def _rounds_of(self, environments: EnvironmentSet) -> Iterator[ValueBounds]:
        problem, quiet = restricted(self._problem, environments, self._budget), replace(self._budget, progress=None)
        return ValueSolver(problem, self._epsilon / 2, None, quiet, regret=self._regret).rounds(self._epsilon / 4)

    def _limit_sure(self, risk: float) -> ValueBounds:
        lower = float(np.nextafter(1 - risk, 0)) if self.solver.samples else 1.0
        bounds = StartBounds(np.full(self._count, lower), 1.0 - self._regret, np.zeros(self._count))
        strategy = LazyStrategy(lambda budget: self.solver.strategy(risk, budget))
        found = combined(dict.fromkeys(self._problem.starts, bounds), self._baseline, self._prior, strategy)
        return replace(
            found, upper=bounds.upper, worst_prior=None, average_gap=1 - lower if self._prior is None else None
        )

    def _after_round(self, progress: Progress) -> ValueBounds:
        return replace(self._combined(progress.by_origin, progress.strategy), average_gap=progress.average_gap)

    def _combined(self, searched: Mapping[int, StartBounds], strategy: LazyStrategy) -> ValueBounds:
        by_start = {
            start: searched[start.origin]
            if start.state > LOSE and start.origin in searched
            else self._if_known_bounds(start)
            for start in self._problem.starts
        }
        if searched:  # the search leaves out the starts of which no environment counts
            for start in (start for start in by_start if start.state > LOSE and start.origin not in searched):
                by_start[start] = by_start[start]._replace(achieved=np.full(self._count, -math.inf))
        bounds = combined(by_start, self._baseline, self._prior, strategy)
        if self._regret:
            return replace(bounds, lower=min(bounds.lower, 0.0), upper=min(bounds.upper + self._uncertainty(), 0.0))
        return bounds

    def _if_known_bounds(self, start: Start) -> StartBounds:
        """The bounds for a strategy that knows the environment."""
        environments, pairs = self.pairs(start)
        achieved, upper = np.zeros(self._count), self.known.upper[pairs] - self._baseline[environments]
        achieved[environments] = self.known.lower[pairs]
        if self._prior is None:
            return StartBounds(achieved, float(upper.min()), np.eye(1, self._count, environments[upper.argmin()])[0])
        weights = self._prior[environments]
        return StartBounds(achieved, rounded_sum(weights[weights > 0] * upper[weights > 0], 1), self._prior)

    def _own_policies(self, budget: Budget) -> StrategyGraph:
        known, regions = self.known, self.known.regions
        starts = {
            s.state: AssumeEnvironment(regions, s.environments, lambda: known.policy) for s in self._problem.starts
        }
        return Draft(self._problem, 1.0, budget).finish(starts, regions.best_guess(known.policy, known.lower))

    def _uncertainty(self) -> float:
        """By how much `if_known` may be too high."""
        upper, lower = self._finite(self.if_known()), self._finite(self.if_known(self.known.lower))
        return float((upper - lower).max() * (1 + 2**-48))

    @staticmethod
    def _finite(values: Floats) -> Floats:
        return np.where(np.isfinite(values), values, 0)
