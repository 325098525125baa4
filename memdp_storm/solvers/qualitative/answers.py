"""The answer to a qualitative question: a strategy for a "yes", a reason for a "no"."""

import math
import time
from dataclasses import replace
from functools import partial

from memdp_storm.model.problem import Problem
from memdp_storm.solvers.answer import Answer, Reason
from memdp_storm.solvers.qualitative.solver import Mode, QualitativeSolver
from memdp_storm.support.bit_sets import EnvironmentSet, members, set_of, union
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import TimeLimitError


def decide(problem: Problem, mode: Mode, epsilon: float, budget: Budget, *, explain: bool) -> Answer:
    """Unless `explain` is set, shrinking the reason may take as long as the answer did, or a second."""
    began = time.monotonic()
    solver = QualitativeSolver(problem, mode, budget)
    if not solver.wins_initially(problem.model.everyone):
        seconds = None if explain else max(time.monotonic() - began, 1.0)
        return Answer(complete=True, answer=False, reason=reason(solver, budget.within(seconds)))
    return Answer(
        complete=True,
        answer=True,
        guarantee=1 - epsilon if solver.samples else 1.0,
        synthesise=partial(solver.strategy, 0.99 * epsilon, replace(budget, deadline=math.inf)),
    )


def reason(solver: QualitativeSolver, budget: Budget) -> Reason:
    """Few environments that already can't be won together."""
    problem, (lost, minimal) = solver.problem, core(solver, budget)
    origin = next(s.origin for s in problem.starts if solver.facts.is_lost(s.state, s.environments & lost))
    several = len(problem.model.initial) > 1 and problem.draw is None
    return Reason(problem.model.names(lost), minimal, problem.model.describe(origin) if several else None)


def core(solver: QualitativeSolver, budget: Budget) -> tuple[EnvironmentSet, bool]:
    """The environments of a lost problem, shrunk for as long as `budget` allows, and whether they are minimal."""
    problem = solver.problem
    hopeless = union(start.environments & ~solver.facts.winners[start.state] for start in problem.starts)
    lost = hopeless & -hopeless or problem.model.everyone
    original, solver.budget = solver.budget, budget
    try:
        size = lost.bit_count()
        while size > 1:
            size = (min(size, lost.bit_count()) + 1) // 2
            for chunk in _chunks(lost, size):
                budget.check()
                if not solver.wins_initially(lost & ~chunk):
                    lost &= ~chunk
        return lost, True
    except TimeLimitError:
        return lost, False
    finally:
        solver.budget = original


def _chunks(environments: EnvironmentSet, size: int) -> list[EnvironmentSet]:
    """The set in parts of `size`, the last part first, so that the first environments tend to remain."""
    listed = list(members(environments))
    return [set_of(listed[first : first + size]) for first in reversed(range(0, len(listed), size))]
