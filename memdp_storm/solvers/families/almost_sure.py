"""A sufficient condition for winning almost surely in every member: uniform play among the safe choices wins.

A member that can always still win, and never loses, wins almost surely, since its Markov chain is finite. The sets of
members are kept exact, so this also covers searches for something hidden, which defeat the game's adversary.
"""

import numpy as np

from memdp_storm.model.family.member_sets import EVERYONE, NOBODY
from memdp_storm.model.family.problem import FamilyProblem
from memdp_storm.model.family.reachability import members_reaching
from memdp_storm.solvers.families.policy import FamilyPolicy
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import owners


def almost_sure_policy(problem: FamilyProblem, budget: Budget) -> FamilyPolicy | None:
    """For a probability. None proves nothing: a strategy with memory may still win."""
    sets, outcomes, source = problem.family.sets, problem.outcomes, problem.source[problem.choice]
    users = sets.meets(outcomes.tag, problem.family.present[problem.origin[source]])
    row, is_won = owners(outcomes.first_branch), outcomes.reward > 0
    is_safe = np.ones(len(problem.action), np.bool_)
    unsafe = np.flatnonzero(outcomes.may_end & ~is_won)
    while True:
        is_safe[problem.choice[unsafe]] = False
        rows = np.flatnonzero(is_safe[problem.choice])
        if problem.payoffs.endless:
            winning = np.where(np.bincount(source[rows], minlength=problem.states), EVERYONE, NOBODY)
        else:
            goal = sets.unions(source[rows], np.where(is_won, outcomes.tag, NOBODY)[rows], problem.states)
            winning = members_reaching(sets, source[rows], outcomes.take(rows), goal, budget)
        losing = sets.complements(winning)
        if (sets.meets(problem.start_tag, losing[problem.start]) != NOBODY).any():
            return None
        unsafe = row[is_safe[problem.choice[row]] & (sets.meets(users[row], losing[outcomes.target]) != NOBODY)]
        if not len(unsafe):
            return FamilyPolicy.of(problem, is_safe.astype(np.int64))
        budget.check()
