"""An initial distribution becomes a state before all others, so that no solver need know of it."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np

from memdp_storm.model.parts import intern
from memdp_storm.model.problem import Problem, Start
from memdp_storm.support.bit_sets import EnvironmentSet, scatter

DRAW = "(draw)"


def with_initial_draw(problem: Problem) -> Problem:
    """The problem with its `draw`, if some environment draws its initial state from several."""
    model, old = problem.model, problem.transitions
    drawing = sum(start.environments.bit_count() for start in problem.starts) > len(model.environments)
    if model.initial_distribution is None or not drawing:
        return problem
    distributions = _distributions(problem)
    branches = [branch for distribution in distributions for branch in distribution]
    probability, numbers = intern([*old.numbers, *(chance for _, chance in branches)])
    action, actions = intern([*old.actions, DRAW])
    new = replace(
        old,
        first_choice=np.append(old.first_choice, len(old.action) + 1),
        action=np.append(old.action, action[-1]),
        first_distribution=np.append(old.first_distribution, len(old.users) + len(distributions)),
        users=np.append(old.users, np.array(list(distributions.values()), object)),
        first_branch=np.append(old.first_branch, len(old.target) + np.cumsum([len(each) for each in distributions])),
        target=np.append(old.target, [target for target, _ in branches]),
        probability=np.append(old.probability, probability[len(old.numbers) :]),
        actions=actions,
        numbers=numbers,
    )
    if payoff := problem.rewards:
        payoff = payoff._replace(table=payoff.table.take(np.append(np.arange(len(old.action)), -1)))
    start = Start(-1, old.states, model.everyone)
    return Problem(model, new, np.append(problem.priority, 1), np.append(problem.origin, -1), (start,), payoff)


def _distributions(problem: Problem) -> dict[tuple[tuple[int, Fraction], ...], EnvironmentSet]:
    """The distinct initial distributions over the problem's states, each with the environments that have it."""
    assert problem.model.initial_distribution
    origin, state = np.array([start[:2] for start in problem.starts]).T
    start, environment = scatter(np.array([start.environments for start in problem.starts], object))
    position, distinct = problem.model.initial_distribution.lookup(origin[start], environment)
    chances: list[dict[int, Fraction]] = [defaultdict(Fraction) for _ in problem.model.environments]
    for each, target, index in zip(environment.tolist(), state[start].tolist(), position.tolist(), strict=True):
        chances[each][target] += distinct[index]
    distributions: dict[tuple[tuple[int, Fraction], ...], EnvironmentSet] = defaultdict(int)
    for each, chance in enumerate(chances):
        distributions[tuple(sorted(chance.items()))] |= 1 << each
    return distributions
