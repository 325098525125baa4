"""A reduction must keep what every strategy earns: here, history by history over a few steps."""

import math
from fractions import Fraction
from random import Random

import numpy as np
import pytest

from memdp_storm.model.objective import ExpectedReward, Until
from memdp_storm.model.problem import LOSE, WIN
from memdp_storm.model.rewards import RewardStructure
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.model.transforms.restriction import restricted
from memdp_storm.support.bit_sets import members
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import UnsupportedError
from tests.helpers.invariants import check_problem
from tests.helpers.runs import (
    labelled_model,
    memdp_of,
    named_choices,
    table_of,
    with_random_draw,
    with_random_labels,
    with_random_rewards,
)

DEPTH, DEADLOCK, HALF = 3, "(deadlock)", Fraction(1, 2)
OBJECTIVES = [
    ExpectedReward("r"),
    ExpectedReward("r", goal="a"),
    ExpectedReward("r", steps=0),
    ExpectedReward("r", steps=2),
    ExpectedReward("r", discount=Fraction(9, 10)),
    ExpectedReward("r", discount=Fraction(0)),
    ExpectedReward("r", steps=2, discount=HALF),
    *(ExpectedReward("r", steps=steps, instantaneous=True) for steps in (0, 1, 3)),
]


def pick(actions, history):
    return max(actions, key=lambda action: hash((history, ord(action[-1]))))


def step_reward(model, state, action, environment):
    rewards, transitions = model.rewards["r"], model.transitions
    choice = next(each for each in transitions.choices(state) if transitions.action_name(each) == action)
    return rewards.state.at(state, environment) + rewards.choice.at(choice, environment)


def earned_in_model(model, objective, environment, history, offered, penalty):
    """The expected reward of the first steps. A disabled action earns `penalty`, and ends the run."""
    state, step = history[-1], len(history) - 1
    if objective.instantaneous and step == objective.steps:
        return model.rewards["r"].state.at(state, environment)
    if step in (objective.steps, DEPTH) or (objective.goal and model.labels["a"][state] >> environment & 1):
        return 0
    enabled = named_choices(model.transitions, state, environment)
    action = DEADLOCK if DEADLOCK in enabled else pick(offered.get(history, enabled), history)
    if action not in enabled:
        return penalty
    total = 0 if objective.instantaneous else step_reward(model, state, action, environment)
    for target, p in enabled[action].items() if objective.discount else ():
        later = earned_in_model(model, objective, environment, (*history, target), offered, penalty)
        total += objective.discount * p * later
    return total


def earned_in_problem(problem, environment, state, before, offered):
    if state in (WIN, LOSE):
        return -math.inf if state == LOSE else 0
    transitions = problem.transitions
    history = before if state == problem.draw else (*before, int(problem.model.valuations[problem.origin[state], 0]))
    if len(history) > DEPTH:
        return 0
    offered[history] = choices = {transitions.action_name(each): each for each in transitions.choices(state)}
    choice = choices[pick(choices, history)]
    branches = transitions.delta(environment, choice).items()
    later = sum(p * earned_in_problem(problem, environment, target, history, offered) for target, p in branches)
    return problem.rewards.table.at(choice, environment) + later


def compare(model, objective, negated, unequal_actions="error"):
    problem = reduce(model, objective, Budget(), complement=negated, unequal_actions=unequal_actions)
    check_problem(problem)
    sign, gains = -1 if negated else 1, not negated and min(problem.rewards.table.numbers, default=0) >= 0
    penalty, values = 0 if gains else -sign * math.inf, []
    for environment in range(len(model.environments)):
        (start,), offered = (each for each in problem.starts if each.environments >> environment & 1), {}
        values.append(earned_in_problem(problem, environment, start.state, (), offered))
        chances = {
            state: model.initial_distribution.at(state, environment) if model.initial_distribution else 1
            for state, some in model.initial.items()
            if some >> environment & 1
        }
        expected = (
            p * earned_in_model(model, objective, environment, (q,), offered, penalty) for q, p in chances.items()
        )
        assert values[-1] == sign * sum(expected)
    last = restricted(problem, 1 << (len(values) - 1), Budget())
    assert earned_in_problem(last, 0, last.starts[0].state, (), {}) == values[-1]
    return values


def with_rewards_for(objective, model, seed):
    signed = objective.steps is not None or objective.discount < 1
    return with_random_rewards(model, seed, (0, 0, 1, HALF, -2 if signed and seed % 3 else 3))


def model_with_missing_actions(seed):
    random = Random(seed)

    def row(state):
        actions = [action for action in "xyz" if random.random() < 0.7]
        distributions = {action: dict.fromkeys(random.sample(range(4), 2), HALF) for action in actions}
        return distributions or {DEADLOCK: {state: 1}}

    mdps = [{state: row(state) for state in range(4)} for _ in range(3)]
    return with_random_labels(memdp_of(mdps, {0: 7}), seed, hidden=True)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_strategy_earns_the_same(objective):
    for seed in range(12):
        model = with_rewards_for(objective, labelled_model(seed, hidden=True), seed)
        compare(with_random_draw(model, seed) if seed % 4 < 2 else model, objective, negated=seed % 2 == 0)


@pytest.mark.parametrize("mode", ["observe", "lose"])
def test_rewards_survive_unequal_actions(mode):
    values = []
    for seed in range(80):
        objective = OBJECTIVES[seed % len(OBJECTIVES)]
        model = with_rewards_for(objective, model_with_missing_actions(seed), seed)
        values += compare(with_random_draw(model, seed) if seed % 7 < 3 else model, objective, seed % 20 < 10, mode)
    assert (-math.inf in values) == (mode == "lose")


def won_in_model(model, until, environment, history, total):
    state = history[-1]
    safe, goal = (each is None or model.labels[each][state] >> environment & 1 for each in (until.safe, until.goal))
    if goal and until.first <= total and (until.last is None or total <= until.last):
        return 1
    if not safe or len(history) > DEPTH:
        return 0
    enabled = named_choices(model.transitions, state, environment)
    action = pick(enabled, history)
    total += step_reward(model, state, action, environment)
    return sum(p * won_in_model(model, until, environment, (*history, q), total) for q, p in enabled[action].items())


def won_in_problem(problem, environment, state, before):
    if state in (WIN, LOSE) or len(before) == DEPTH:
        return int(state == WIN)
    history, enabled = (*before, int(problem.origin[state])), named_choices(problem.transitions, state, environment)
    return sum(p * won_in_problem(problem, environment, q, history) for q, p in enabled[pick(enabled, history)].items())


@pytest.mark.parametrize(("first", "last"), [(0, 0), (0, 3), (2, None), (1, 4), (0, -1)])
def test_a_reward_bound_keeps_every_outcome(first, last):
    for seed in range(25):
        model = with_random_rewards(labelled_model(seed, hidden=True), seed, (0, 0, 0, 1, 2), hidden=False)
        until = Until("b" if seed % 3 == 0 else None, "a", first, last, reward="r")
        check_problem(problem := reduce(model, until, Budget()))
        for start in problem.starts:
            for each in members(start.environments):
                assert won_in_problem(problem, each, start.state, ()) == won_in_model(model, until, each, (2,), 0)


def coin(rewards, is_averaged=False):
    mdp = {0: {"flip": {0: HALF, 1: HALF}}, 1: {"rest": {1: 1}}}
    structure = RewardStructure(table_of(2, rewards), table_of(2, {(0, 0): 0}), is_averaged)
    return memdp_of([mdp, mdp], {0: 3}, labels={"a": np.array([0, 3], object)}, rewards={"r": structure})


@pytest.mark.parametrize(
    ("model", "fault"),
    [
        (coin({(0, 0): HALF, (0, 1): HALF}), "fractional"),
        (coin({(0, 0): -1, (0, 1): -1}), "not negative"),
        (coin({(0, 0): 1, (0, 1): 2}), "depend on the environment"),
        (coin({(0, 0): 1}), "depend on the environment"),
        (coin({(0, 0): 1, (0, 1): 1}, is_averaged=True), "depend on the next state"),
    ],
)
def test_a_reward_bound_refuses_what_a_strategy_cannot_count(model, fault):
    with pytest.raises(UnsupportedError, match=fault):
        reduce(model, Until(None, "a", last=3, reward="r"), Budget())


@pytest.mark.parametrize("negated", [False, True])
def test_negative_rewards_are_refused_only_where_they_count_in_an_endless_sum(negated):
    model = coin({(1, 1): -1})
    with pytest.raises(UnsupportedError, match=r"(?s)negative rewards.*q=1 of environment e1.*\[rest\] earns -1"):
        reduce(model, ExpectedReward("r"), Budget(), complement=negated)
    assert not reduce(model, ExpectedReward("r", goal="a"), Budget(), complement=negated).rewards.table.numbers
