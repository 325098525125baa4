"""An environment's own value: its bounds hold its exact value, which is Storm's, and its policy achieves it."""

import math
from collections import Counter
from fractions import Fraction

import pytest

from memdp_storm.model.objective import ExpectedReward, Until
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.solvers.single_environment.almost_sure import AlmostSureRegions
from memdp_storm.solvers.single_environment.values import EnvironmentValues
from memdp_storm.support.budget import Budget
from tests.helpers.reward_models import RewardModel

TOLERANCE, HALF = 1e-6, Fraction(1, 2)
KINDS = {
    'F "goal"': ExpectedReward("r", goal="goal"),
    "C": ExpectedReward("r"),
    "C<=4": ExpectedReward("r", steps=4),
    "I=3": ExpectedReward("r", steps=3, instantaneous=True),
    "Cdiscount=0.75": ExpectedReward("r", discount=Fraction(3, 4)),
}


def solved(model, objective, negated=False, tolerance=TOLERANCE):
    problem = reduce(model, objective, Budget(), complement=negated)
    values = EnvironmentValues(AlmostSureRegions(problem, Budget()), tolerance, Budget())
    return values, values.regions.pair(problem.starts[0].state, 0)


def checked_value(values, pair, tolerance=TOLERANCE):
    """The exact value, after the bounds that were found before it have been checked against it."""
    lower, upper = float(values.lower[pair]), float(values.upper[pair])
    exact = values.exactly(pair, Budget())
    assert lower <= exact <= upper and (lower == upper or upper - lower <= tolerance * max(1, abs(exact)))
    return exact


def following(example, values):
    """The example with only the actions of the policy."""
    problem, choices = values.regions.problem, values.regions.unfolding.choice[values.policy]
    actions = {problem.origin[problem.transitions.source[c]]: problem.transitions.action_name(c) for c in choices}
    mdp = {q: {a: row[a] for a in row if a == actions.get(q, a)} for q, row in example.mdp.items()}
    return RewardModel(mdp, example.by_state, example.by_choice)


@pytest.mark.parametrize("direction", ["max", "min"])
@pytest.mark.parametrize("kind", KINDS)
def test_rewards_are_storms(kind, direction, tmp_path):
    objective, sign, met = KINDS[kind], 1 if direction == "max" else -1, Counter()
    endless = objective.steps is None and objective.discount == 1
    for seed in range(20 if endless else 5):
        example = RewardModel.random(seed, (0, 0, 0, 0, 1, Fraction(7, 2)) if endless else (0, 1, -2, Fraction(7, 2)))
        values, pair = solved(example.model(), objective, negated=sign < 0)
        chain, expected = following(example, values), example.by_storm(f"R{direction}=? [{kind}]", tmp_path)
        assert values._exact is None, "floats suffice for so tame a model"
        found = sign * checked_value(values, pair)
        assert found == (pytest.approx(expected, abs=1e-4) if "discount" in kind else expected)
        if objective.steps is None:
            assert sign * checked_value(*solved(chain.model(), objective, negated=sign < 0)) == found
        met[found if found in (0, math.inf) else "other"] += 1
    assert len(met) == 3 or not endless


def test_reward_bounds_are_storms(tmp_path):
    for seed in range(12):
        example, negated = RewardModel.random(seed, (0, 1, 2)), seed % 2
        found = checked_value(*solved(example.model(), Until(None, "goal", last=4, reward="r"), negated))
        query = f'P{"min" if negated else "max"}=? [F{{"r"}}<=4 "goal"]'
        assert (1 - found if negated else found) == example.by_storm(query, tmp_path)


def corridor(length, chance):
    """Each state may wait for free, wait at a cost, or try at a cost to go on."""
    mdp = {q: {"a": {q: 1}, "b": {q: 1}, "c": {q: 1 - chance, q + 1: chance}} for q in range(length)}
    costs = {(q, action): cost for q in mdp for action, cost in (("b", Fraction(1, 1000)), ("c", 1000))}
    return RewardModel(mdp | {length: {"a": {length: 1}}}, [0] * (length + 1), costs)


@pytest.mark.parametrize(("length", "chance"), [(3, Fraction(1, 10**30)), (3, Fraction(1, 10**6)), (400, HALF)])
def test_large_costs_have_close_bounds(length, chance):
    values, pair = solved(corridor(length, chance).model(), KINDS['F "goal"'], negated=True)
    assert checked_value(values, pair) == -1000 * length / chance


@pytest.mark.parametrize("discount", [HALF, Fraction(9999, 10000)])
def test_rewards_of_both_signs_on_many_states(discount):
    mdp = {q: {"a": {(q + 1) % 400: 1}, "b": {q: 1}} for q in range(400)}
    example = RewardModel(mdp, [-1 if q % 2 else 3 for q in mdp], {(q, "b"): -5 for q in mdp})
    values, pair = solved(example.model(), ExpectedReward("r", discount=discount))
    assert values.lower[pair] <= (3 - discount) / (1 - discount**2) <= values.upper[pair]
    assert values.upper[pair] - values.lower[pair] <= TOLERANCE * values.lower[pair]


def test_of_equally_good_choices_the_policy_takes_the_one_that_ends_soonest():
    mdp = {0: {"a": {1: 1}, "b": {2: HALF, 3: HALF}}, 1: {"a": {1: HALF, 2: HALF**2, 3: HALF**2}}}
    example = RewardModel(mdp | {2: {"a": {2: 1}}, 3: {"a": {3: 1}}}, [0] * 4, {})
    assert list(following(example, solved(example.model(), Until(None, "goal"))[0]).mdp[0]) == ["b"]
