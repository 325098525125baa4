"""From the search's bounds to the answer to a question."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from memdp_storm.model.family.family import Family
from memdp_storm.model.family.member_sets import Member
from memdp_storm.model.family.reduction import reduce_family
from memdp_storm.model.objective import ExpectedReward, Until
from memdp_storm.model.problem import Problem
from memdp_storm.model.question import Operator, Question
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.model.transforms.unequal_actions import UnequalActions
from memdp_storm.solvers.answer import Answer
from memdp_storm.solvers.dispatch import qualitative_mode
from memdp_storm.solvers.families.search import FamilySearch
from memdp_storm.solvers.qualitative.answers import decide
from memdp_storm.solvers.qualitative.solver import Mode
from memdp_storm.solvers.scale import Units
from memdp_storm.solvers.value.bounds import precision
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, with_remedy
from memdp_storm.support.threads import one_blas_thread

_STALLED = "the search found no way to close the bounds further"
_UNDECIDED = "neither a winning strategy nor losing environments were found without the list"
_WRAPPING_UP = 0.5  # seconds after the deadline or Ctrl-C, for the strategy's value in the members that matter


@one_blas_thread()
def answer_for_family(
    family: Family,
    objective: Until | ExpectedReward,
    question: Question,
    unequal_actions: UnequalActions,
    budget: Budget,
    *,
    epsilon: float,
    explain: bool = False,
    seconds: float = math.inf,
) -> Answer | None:
    """The worst case. However the search ends, the bounds are sound.

    With finitely many `seconds` it is only a try, which gives None unless it answers the question.
    """

    def problem_of(members: Sequence[Member]) -> Problem:
        model = family.memdp(members, budget)
        return reduce(model, objective, budget, complement=question.complements, unequal_actions=unequal_actions)

    problem = reduce_family(family, objective, budget, complement=question.complements, unequal_actions=unequal_actions)
    search = FamilySearch(problem, problem_of, epsilon, budget)
    units = Units(question, isinstance(objective, ExpectedReward))
    mode = None if units.is_reward else qualitative_mode(question)
    try:
        if mode is None:
            answer = _closed(search, units, epsilon, budget, seconds)
        else:
            answer = _decided(search, mode, epsilon, budget, explain, seconds)
        if seconds < math.inf and not answer.complete:
            return None
    except LimitError as limit:
        answer = Answer(complete=False, stopped=with_remedy(limit))
    except MemoryError:
        answer = Answer(complete=False, stopped="the memory ran out")
    except KeyboardInterrupt:
        answer = Answer(complete=False, stopped="interrupted", interrupted=True)
    if question.operator in (Operator.MAX, Operator.MIN):
        lower, upper = units.interval(search.lower, search.upper)
        answer = replace(answer, lower=lower, upper=upper)
    answer = replace(answer, members=())
    if mode is not None:
        proof = search.best.proof if search.best and answer.answer else None
        return replace(answer, guarantee=units.guarantee(1), synthesise=cache(proof.policy.graph)) if proof else answer
    if not answer.complete:
        budget = replace(budget, deadline=math.inf).within(_WRAPPING_UP)
    return _with_members(answer, search, family, units, epsilon, budget)


def _decided(search: FamilySearch, mode: Mode, epsilon: float, budget: Budget, explain: bool, seconds: float) -> Answer:
    """Yes if a policy wins with probability 1, and no if some subfamily is lost."""
    asked = None
    for _ in search.steps(seconds=seconds):
        if search.lower == 1:
            return Answer(complete=True, answer=True)
        if (latest := search.subfamilies.latest) and latest is not asked:
            asked = latest
            if not (answer := decide(asked.problem, mode, epsilon, budget, explain=explain)).answer:
                return answer
        budget.report("seeking a strategy for all environments, or a few that can't be won together")
    return Answer(complete=False, stopped=_UNDECIDED)


def _closed(search: FamilySearch, units: Units, epsilon: float, budget: Budget, seconds: float) -> Answer:
    for _ in search.steps(seconds=seconds):
        verdict, (lower, upper) = units.verdict(search.lower, search.upper), units.interval(search.lower, search.upper)
        if search.subfamilies.hardest is None:
            continue  # even if the game settles the question, the answer names a hard member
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
    if hardest := search.subfamilies.hardest:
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
    try:
        for member in achieved:
            achieved[member] = proof.in_member(member, budget)
    except (LimitError, KeyboardInterrupt) as stop:  # the bound for all members stands for the rest
        answer = replace(answer, interrupted=answer.interrupted or isinstance(stop, KeyboardInterrupt))
    return replace(
        answer,
        members=tuple(map(family.name, achieved)),
        per_environment={family.name(member): units.guarantee(payoff) for member, payoff in achieved.items()},
        guarantee=units.guarantee(proof.lower),
        synthesise=cache(proof.policy.graph),
    )
