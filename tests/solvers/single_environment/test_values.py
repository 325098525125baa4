"""With one environment, every kind of reward has the value that Storm finds for the same model in PRISM's language."""

import math
from collections import Counter
from fractions import Fraction
from random import Random

import numpy as np
import pytest
import stormpy

from memdp_storm.model.objective import ExpectedReward, Until
from memdp_storm.model.rewards import RewardStructure
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.solvers.single_environment.almost_sure import AlmostSureRegions
from memdp_storm.solvers.single_environment.values import EnvironmentValues
from memdp_storm.support.budget import Budget
from tests.helpers.runs import memdp_of, table_of

TOLERANCE, HALF = 1e-6, Fraction(1, 2)
KINDS = {
    'F "goal"': ExpectedReward("r", goal="goal"),
    "C": ExpectedReward("r"),
    "C<=4": ExpectedReward("r", steps=4),
    "I=3": ExpectedReward("r", steps=3, instantaneous=True),
    "Cdiscount=0.75": ExpectedReward("r", discount=Fraction(3, 4)),
}


class Example:
    """An MDP whose last state is the goal. Rewards are by state, and by state and action."""

    def __init__(self, mdp, by_state, by_choice):
        self.mdp, self.by_state, self.by_choice = mdp, by_state, by_choice

    @staticmethod
    def random(seed, numbers):
        random, states = Random(seed), range(5)

        def distribution(state):
            one, other = random.sample(states, 2)
            return random.choice([{one: 1}, {max(one, state): 1}, {one: Fraction(1, 3), other: Fraction(2, 3)}])

        mdp = {state: {action: distribution(state) for action in "ab"[: random.choice([1, 2, 2])]} for state in states}
        mdp[4] = {"a": {4: 1}} if seed % 3 else mdp[4]
        by_state = [random.choice(numbers) * (random.random() < 0.3) for _ in states]
        return Example(mdp, by_state, {(q, a): random.choice(numbers) for q in states for a in mdp[q]})

    def model(self):
        states, choices = len(self.mdp), [self.by_choice.get((q, a), 0) for q in self.mdp for a in sorted(self.mdp[q])]
        tables = (table_of(len(each), {(i, 0): r for i, r in enumerate(each)}) for each in (self.by_state, choices))
        labels = {"goal": np.array([0] * (states - 1) + [1], object)}
        return memdp_of([self.mdp], {0: 1}, labels=labels, rewards={"r": RewardStructure(*tables)})

    def by_storm(self, query, path):
        lines = ["mdp module m q : [0..4];"]
        for state, row in self.mdp.items():
            for action, branches in row.items():
                lines.append(f"[{action}] q={state} -> " + "+".join(f"{p}:(q'={q})" for q, p in branches.items()) + ";")
        lines += ['endmodule label "goal" = q=4; rewards "r"', *(f"q={q} : {r};" for q, r in enumerate(self.by_state))]
        lines += [f"[{action}] q={state} : {r};" for (state, action), r in self.by_choice.items()]
        path.write_text("\n".join([*lines, "endrewards"]))
        program = stormpy.parse_prism_program(path)
        (formula,) = stormpy.parse_properties(query, program)
        exact = "discount" not in query  # which Storm answers only by iteration
        model = stormpy.build_model[stormpy.Rational if exact else float](program)
        value = stormpy.model_checking(model, formula, only_initial_states=True).get_value(model.initial_states[0])
        return math.inf if float(value) > 1e10 else Fraction(str(value))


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
    return Example(mdp, example.by_state, example.by_choice)


@pytest.mark.parametrize("direction", ["max", "min"])
@pytest.mark.parametrize("kind", KINDS)
def test_rewards_are_storms(kind, direction, tmp_path):
    objective, sign, met = KINDS[kind], 1 if direction == "max" else -1, Counter()
    endless = objective.steps is None and objective.discount == 1
    for seed in range(20 if endless else 5):
        example = Example.random(seed, (0, 0, 0, 0, 1, Fraction(7, 2)) if endless else (0, 1, -2, Fraction(7, 2)))
        values, pair = solved(example.model(), objective, negated=sign < 0)
        chain, expected = following(example, values), example.by_storm(f"R{direction}=? [{kind}]", tmp_path / "m.prism")
        assert values._exact is None, "floats suffice for so tame a model"
        found = sign * checked_value(values, pair)
        assert found == (pytest.approx(expected, abs=1e-4) if "discount" in kind else expected)
        if objective.steps is None:
            assert sign * checked_value(*solved(chain.model(), objective, negated=sign < 0)) == found
        met[found if found in (0, math.inf) else "other"] += 1
    assert len(met) == 3 or not endless


def test_reward_bounds_are_storms(tmp_path):
    for seed in range(12):
        example, negated = Example.random(seed, (0, 1, 2)), seed % 2
        found = checked_value(*solved(example.model(), Until(None, "goal", last=4, reward="r"), negated))
        query = f'P{"min" if negated else "max"}=? [F{{"r"}}<=4 "goal"]'
        assert (1 - found if negated else found) == example.by_storm(query, tmp_path / "m.prism")


def corridor(length, chance):
    """Each state may wait for free, wait at a cost, or try at a cost to go on."""
    mdp = {q: {"a": {q: 1}, "b": {q: 1}, "c": {q: 1 - chance, q + 1: chance}} for q in range(length)}
    costs = {(q, action): cost for q in mdp for action, cost in (("b", Fraction(1, 1000)), ("c", 1000))}
    return Example(mdp | {length: {"a": {length: 1}}}, [0] * (length + 1), costs)


@pytest.mark.parametrize(("length", "chance"), [(3, Fraction(1, 10**30)), (3, Fraction(1, 10**6)), (400, HALF)])
def test_large_costs_have_close_bounds(length, chance):
    values, pair = solved(corridor(length, chance).model(), KINDS['F "goal"'], negated=True)
    assert checked_value(values, pair) == -1000 * length / chance


@pytest.mark.parametrize("discount", [HALF, Fraction(9999, 10000)])
def test_rewards_of_both_signs_on_many_states(discount):
    mdp = {q: {"a": {(q + 1) % 400: 1}, "b": {q: 1}} for q in range(400)}
    example = Example(mdp, [-1 if q % 2 else 3 for q in mdp], {(q, "b"): -5 for q in mdp})
    values, pair = solved(example.model(), ExpectedReward("r", discount=discount))
    assert values.lower[pair] <= (3 - discount) / (1 - discount**2) <= values.upper[pair]
    assert values.upper[pair] - values.lower[pair] <= TOLERANCE * values.lower[pair]


def test_of_equally_good_choices_the_policy_takes_the_one_that_ends_soonest():
    mdp = {0: {"a": {1: 1}, "b": {2: HALF, 3: HALF}}, 1: {"a": {1: HALF, 2: HALF**2, 3: HALF**2}}}
    example = Example(mdp | {2: {"a": {2: 1}}, 3: {"a": {3: 1}}}, [0] * 4, {})
    assert list(following(example, solved(example.model(), Until(None, "goal"))[0]).mdp[0]) == ["b"]
