"""From the search's bounds to the answer to a numeric question."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

from memdp_storm.model.family.family import Family
from memdp_storm.model.family.member_sets import Member
from memdp_storm.model.family.reduction import reduce_family
from memdp_storm.model.objective import ExpectedReward, Until
from memdp_storm.model.problem import Problem
from memdp_storm.model.question import Question
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.solvers.answer import Answer
from memdp_storm.solvers.families.search import FamilySearch
from memdp_storm.solvers.scale import Units
from memdp_storm.solvers.value.bounds import precision
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError

_STALLED = "the search found no way to close the bounds further"
_WRAPPING_UP = 0.5  # seconds after the deadline or Ctrl-C, for the strategy's value in the members that matter


def best_strategy_for_family(
    family: Family,
    objective: Until | ExpectedReward,
    question: Question,
    unequal_actions: UnequalActions,
    epsilon: float,
    budget: Budget,
) -> Answer:
    """`Pmax`, `Pmin`, `Rmax` and `Rmin` in the worst case. However the search ends, the bounds are sound."""

    def problem_of(members: Sequence[Member]) -> Problem:
        model = family.memdp(members, budget)
        return reduce(model, objective, budget, complement=question.complements, unequal_actions=unequal_actions)

    problem = reduce_family(family, objective, budget, complement=question.complements, unequal_actions=unequal_actions)
    search = FamilySearch(problem, problem_of, epsilon, budget)
    units = Units(question, isinstance(objective, ExpectedReward))
    try:
        answer = _closed(search, units, epsilon, budget)
    except LimitError as limit:
        answer = Answer(complete=False, stopped=limit.message)
    except MemoryError:
        answer = Answer(complete=False, stopped="the memory ran out")
    except KeyboardInterrupt:
        answer = Answer(complete=False, stopped="interrupted", interrupted=True)
    lower, upper = units.interval(search.lower, search.upper)
    answer = replace(answer, lower=lower, upper=upper, members=())
    if not answer.complete:
        budget = replace(budget, deadline=math.inf).within(_WRAPPING_UP)
    return _with_members(answer, search, family, units, epsilon, budget)


def _closed(search: FamilySearch, units: Units, epsilon: float, budget: Budget) -> Answer:
    for _ in search.steps():
        verdict, (lower, upper) = units.verdict(search.lower, search.upper), units.interval(search.lower, search.upper)
        if verdict is not None:
            return Answer(complete=True, answer=verdict)
        if lower == upper or upper - lower <= precision(epsilon, lower, upper):
            slack = units.question.relation is not None
            return Answer(complete=True, answer=slack or None, within_epsilon=slack)
        budget.report(f"the value lies in about [{lower:.6f}, {upper:.6f}], {upper - lower:.2g} wide")
    return Answer(complete=False, stopped=_STALLED)


def _with_members(
    answer: Answer, search: FamilySearch, family: Family, units: Units, epsilon: float, budget: Budget
) -> Answer:
    """Adds the strategy, and the members that matter: those of the upper bound, and the strategy's worst."""
    members: list[Member] = []
    if hardest := search.hardest:
        prior, if_known = hardest.worst_prior, hardest.if_known
        members = [member for member in hardest.members if not prior or prior[member] > 0]
        answer = replace(
            answer,
            members=tuple(map(family.name, members)),
            if_known={family.name(member): float(units.exact(if_known[member])) for member in members},
            worst_prior={family.name(member): prior[member] for member in members} if prior else None,
        )
        level = search.lower + precision(epsilon, search.lower, search.upper)
        if math.isfinite(level) and if_known[worst := min(members, key=if_known.__getitem__)] <= level:
            answer = replace(answer, decided_by=family.name(worst))
    if not (search.best and (proof := search.best.proof)) or search.upper == -math.inf:
        return answer
    achieved = dict.fromkeys(
        [*members, *(search.best.worst_members[:1] or [proof.suspect] * (not members))], proof.lower
    )
    with suppress(LimitError):
        for member in achieved:
            achieved[member] = proof.in_member(member, budget)
    return replace(
        answer,
        members=tuple(map(family.name, achieved)),
        per_environment={family.name(member): units.guarantee(payoff) for member, payoff in achieved.items()},
        guarantee=units.guarantee(proof.lower),
        synthesise=cache(proof.policy.graph),
    )
