"""Upper bounds from a few environments at a time: leaving the others out can only help the strategy.

The worst prior often lies on a small face of the belief simplex, where there are far fewer beliefs to store.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from memdp_storm.solvers.qualitative.answers import core
from memdp_storm.solvers.qualitative.solver import QualitativeSolver
from memdp_storm.solvers.value.bounds import ValueBounds, precision
from memdp_storm.solvers.value.interpolation.interpolator import MOST_PIVOTED
from memdp_storm.solvers.value.search import ValueSearch
from memdp_storm.support.bit_sets import EnvironmentSet, members
from memdp_storm.support.errors import LimitError, TimeLimitError, UnsupportedError

_HEAD_START = 5  # rounds of the whole search, which are often all that it needs
_CORE_REPORTS = 100  # of the qualitative solver's progress, for finding a minimal lost set: about a second


@dataclass
class _Face:
    environments: EnvironmentSet
    rounds: Iterator[ValueBounds]
    bounds: ValueBounds = field(default_factory=ValueBounds)

    def next_bounds(self) -> ValueBounds | None:
        """None if its search has ended. A face that is too large or unsupported says nothing of the whole problem."""
        try:
            return next(self.rounds, None)
        except TimeLimitError:
            raise
        except (LimitError, UnsupportedError):
            return None


class Faces:
    """`rounds_of` gives ever tighter bounds for some of the environments, which are then numbered from 0."""

    def __init__(
        self, solver: QualitativeSolver, epsilon: float, rounds_of: Callable[[EnvironmentSet], Iterator[ValueBounds]]
    ) -> None:
        self._solver, self._epsilon, self._rounds_of = solver, epsilon, rounds_of
        self._count = len(solver.problem.model.environments)
        self._tried: list[EnvironmentSet] = []
        self._open: list[_Face] = []

    def beside(self, rounds: Iterator[ValueBounds], search: ValueSearch) -> Iterator[ValueBounds]:
        """The `rounds` of the search, with one round on a face after each."""
        best = ValueBounds()
        for number, bounds in enumerate(rounds):
            yield (best := best.improved_by(bounds))
            if number == _HEAD_START and not self._solver.problem.rewards:
                self._consider(self._lost_together())
            if number >= _HEAD_START:
                best = self._round(best, search.hardest)

    def _lost_together(self) -> EnvironmentSet:
        """Few environments that can't be won together. The effort is counted, so that every run finds the same."""
        reports = count()

        def stop_in_time(_: str) -> None:
            if next(reports) >= _CORE_REPORTS:
                raise TimeLimitError("the set is small enough")

        return core(self._solver, replace(self._solver.budget, progress=stop_in_time))[0]

    def _round(self, best: ValueBounds, hardest: EnvironmentSet) -> ValueBounds:
        """Go on with a face that may still lower the bound by much, or else begin a new one."""
        worthwhile = best.upper - precision(self._epsilon, best.lower, best.upper) / 2
        self._open = [face for face in self._open if face.bounds.lower < worthwhile]
        face = min(self._open, key=lambda face: face.bounds.lower, default=None)
        if face is None or face.bounds.lower > best.upper - (best.upper - best.lower) / 10:
            self._consider(hardest)
        elif (bounds := face.next_bounds()) is None:
            self._open.remove(face)
        else:
            face.bounds = face.bounds.improved_by(bounds)
            if bounds.worst_prior is not None:
                prior = np.zeros(self._count)
                prior[list(members(face.environments))] = bounds.worst_prior
                found = ValueBounds(upper=bounds.upper, worst_prior=prior, worst_origin=bounds.worst_origin)
                return best.improved_by(found)
        return best

    def _consider(self, environments: EnvironmentSet) -> None:
        is_small = environments.bit_count() <= min(MOST_PIVOTED, self._count // 2)
        if is_small and all(environments & ~other for other in self._tried):
            self._tried.append(environments)
            if self._solver.problem.rewards or not self._solver.wins_initially(environments):
                self._open.append(_Face(environments, self._rounds_of(environments)))
