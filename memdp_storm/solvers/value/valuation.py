"""The value of a problem: first the cases that need no search, then the search."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from memdp_storm.model.problem import LOSE, Problem, Start
from memdp_storm.model.transforms.restriction import restricted
from memdp_storm.solvers.qualitative.plans import AssumeEnvironment
from memdp_storm.solvers.qualitative.solver import Mode, QualitativeSolver
from memdp_storm.solvers.single_environment.values import EnvironmentValues
from memdp_storm.solvers.value.bounds import StartBounds, ValueBounds, combined
from memdp_storm.solvers.value.faces import FEW, Faces
from memdp_storm.solvers.value.search import ValueSearch
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.strategy.synthesis.draft import Draft
from memdp_storm.support.bit_sets import EnvironmentSet, members, to_flags
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats, Ints


class Valuation:
    def __init__(self, problem: Problem, epsilon: float, prior: Floats | None, budget: Budget) -> None:
        self._problem, self._epsilon, self._prior, self._budget = problem, epsilon, prior, budget
        self.solver = QualitativeSolver(problem, Mode.LIMIT_SURE, budget)
        self.known = EnvironmentValues(self.solver.regions, epsilon / 100, budget)

    def if_known(self) -> Floats:
        """A close upper bound on what each environment allows if it is known, from its worst initial state."""
        values = np.ones(len(self._problem.model.environments))
        for start in self._problem.starts:
            environments, pairs = self._pairs(start)
            np.minimum.at(values, environments, self.known.upper[pairs])
        return values

    def initial_pairs(self) -> Ints:
        return np.concatenate([self._pairs(start)[1] for start in self._problem.starts])

    def is_transparent(self) -> bool:
        """Whether the initial state gives the environment away."""
        return all(start.state <= LOSE or start.environments.bit_count() == 1 for start in self._problem.starts)

    def rounds(self, risk: float) -> Iterator[ValueBounds]:
        """Ever tighter bounds. If the value is 1, the strategy loses with probability at most `risk`."""
        if self.is_transparent():
            yield self._transparent()
            return
        if self._prior is None:
            yield ValueBounds(0.0, float(self.if_known().min()))
        if self.solver.wins_initially(everyone := self._problem.model.everyone):
            lower = float(np.nextafter(1 - risk, 0)) if self.solver.samples else 1.0
            achieved = np.full(everyone.bit_count(), lower)
            yield ValueBounds(lower, 1.0, achieved, None, lambda budget: self.solver.strategy(risk, budget))
            return
        search = ValueSearch(self.solver, self.known, self._epsilon, self._prior, self._budget)
        if self._prior is None and everyone.bit_count() > FEW:
            yield from Faces(self.solver, self._epsilon, self._rounds_of).beside(search)
        else:
            yield from search.rounds()

    def _rounds_of(self, environments: EnvironmentSet) -> Iterator[ValueBounds]:
        problem, quiet = restricted(self._problem, environments, self._budget), replace(self._budget, progress=None)
        return Valuation(problem, self._epsilon / 2, None, quiet).rounds(self._epsilon / 4)

    def _transparent(self) -> ValueBounds:
        known, count, parts = self.known, len(self._problem.model.environments), {}
        for start in self._problem.starts:
            environments, pairs = self._pairs(start)
            share = 1.0 if self._prior is None else self._prior[environments].sum()
            belief = to_flags(start.environments, count).astype(float)
            parts[start] = StartBounds(known.lower[pairs], share * known.upper[pairs].max(), belief)

        def synthesise(budget: Budget) -> StrategyGraph:
            starts = {
                s.state: AssumeEnvironment(known.regions, s.environments, lambda: known.policy)
                for s in self._problem.starts
            }
            return Draft(self._problem, 1.0, budget).finish(starts, known.regions.best_guess(known.policy, known.lower))

        return combined(self._problem, parts, self._prior, synthesise)

    def _pairs(self, start: Start) -> tuple[Ints, Ints]:
        environments = list(members(start.environments))
        return np.array(environments), np.array([self.known.regions.pair(start.state, each) for each in environments])
