"""The answer to a question with a long step bound, in a model with one environment."""

import math
from dataclasses import replace
from functools import partial

from memdp_storm.model.memdp import Memdp
from memdp_storm.model.objective import ExpectedReward, Objective, Until
from memdp_storm.model.question import Operator, Question
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.solvers.answer import Answer, Reason
from memdp_storm.solvers.scale import Scale
from memdp_storm.support.budget import Budget

_SMALL_PRODUCT = 20_000  # transitions: up to here the product takes no noticeable time


def answer_by_induction(
    model: Memdp, objective: Objective, question: Question, epsilon: float, has_prior: bool, budget: Budget
) -> Answer | None:
    """None where the product with a step counter is needed, or is small.

    A threshold within the rounding error of the value is left to the product's exact values, if the product fits.
    """
    match objective:
        case Until(first=first, last=int(steps), reward=None) if first <= steps:
            no_steps: Objective = replace(objective, first=0, last=0)
        case ExpectedReward(steps=int(steps)):
            no_steps = replace(objective, steps=0, instantaneous=False)
        case _:
            return None
    has_several_starts = len(model.initial) > 1 and model.initial_distribution is None
    is_long = steps * len(model.transitions.target) > _SMALL_PRODUCT
    if len(model.environments) > 1 or not is_long or (has_prior and has_several_starts):
        return None
    from memdp_storm.solvers.single_environment.finite_horizon import Expectation, FiniteHorizon  # SciPy loads slowly

    horizon = FiniteHorizon(model, objective, complement=question.complements)
    strategy = partial(horizon.strategy, budget=replace(budget, deadline=math.inf))
    if question.operator in (Operator.ALMOST_SURE, Operator.LIMIT_SURE):  # the same, for finitely many policies
        wins, state, _ = horizon.initially(Expectation.LEAST, budget)
        if wins == 1:
            return Answer(complete=True, answer=True, guarantee=1.0, synthesise=partial(strategy, Expectation.LEAST))
        reason = Reason(model.environments, True, model.describe(state) if has_several_starts else None)
        return Answer(complete=True, answer=False, reason=reason)

    scale = Scale(reduce(model, no_steps, budget), question)
    found = horizon.value(budget, best_start=question.operator is Operator.EVERY)
    verdict, (lower, upper) = scale.verdict(found.lower, found.upper), scale.interval(found.lower, found.upper)
    if upper - lower > epsilon * max(1, lower, -upper):
        return None
    slack = question.relation is not None and verdict is None
    if slack and (question.operator is Operator.EVERY or steps * model.transitions.states <= budget.limits.states):
        return None
    worst = scale.initial_state(found.state)
    answer = Answer(True, True if slack else verdict, lower, upper, within_epsilon=slack, worst_initial_state=worst)
    if question.operator is Operator.EVERY:
        return answer
    return replace(
        answer,
        per_environment=scale.guarantees([found.lower]),
        worst_prior=None if has_prior else scale.named([1.0]),
        if_known=scale.named([float(scale.exact(found.upper))]),
        guarantee=scale.guarantee(found.lower),
        synthesise=partial(strategy, found.expectation),
    )
