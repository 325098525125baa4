"""The answer to a qualitative question: a strategy for a "yes", a reason for a "no"."""

import math
import time
from dataclasses import replace
from functools import partial

from memdp_storm.model.problem import Problem
from memdp_storm.solvers.answer import Answer
from memdp_storm.solvers.qualitative.reasons import reason
from memdp_storm.solvers.qualitative.solver import Mode, QualitativeSolver
from memdp_storm.support.budget import Budget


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
