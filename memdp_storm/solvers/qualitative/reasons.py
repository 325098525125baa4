"""The reason for a "no": few environments that already can't be won together."""

from memdp_storm.solvers.answer import Reason
from memdp_storm.solvers.qualitative.solver import QualitativeSolver
from memdp_storm.support.bit_sets import EnvironmentSet, members, set_of, union
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import TimeLimitError


def reason(solver: QualitativeSolver, budget: Budget) -> Reason:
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
