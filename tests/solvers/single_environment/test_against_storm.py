"""With one environment, `Model.check` gives the value that Storm finds in rationals, for each kind of bound and sum."""

import math
from collections import Counter
from fractions import Fraction
from random import Random

import pytest

import memdp_storm as ms
from memdp_storm.solvers.single_environment import horizon_answers
from tests.helpers.reward_models import RewardModel

EPSILON = 1e-6
SIGNED, MOSTLY_FREE, WHOLE = (0, 1, -2, Fraction(7, 2)), (0, 0, 0, 0, 1, Fraction(7, 2)), (0, 1, 2)
STEP_BOUNDED = ['P [F<=5 "goal"]', "P [G<=4 q!=3]", 'P [q!=2 U<=6 "goal"]', "R [C<=4]", "R [I=3]", "R [I=0]"]


def checked(example, query, expected):
    """The result of `query`, after its bounds and its strategy have been compared with the `expected` value."""
    model = ms.from_text(example.text())
    result = model.check(query, epsilon=EPSILON)
    assert result.complete and result.lower <= expected <= result.upper, example.text()
    if expected == math.inf:
        assert result.lower == math.inf
    else:
        allowed = EPSILON * max(1, abs(expected))
        assert result.upper - result.lower <= allowed
        assert abs(model.verify(result.strategy, query).lower - expected) <= allowed
    return result


@pytest.mark.parametrize("direction", ["max", "min"])
@pytest.mark.parametrize("kind", ['F "goal"', "C"])
def test_sums_without_a_bound(kind, direction, tmp_path):
    query, met = f"R{direction}=? [{kind}]", Counter()
    for seed in range(12):
        example = RewardModel.random(seed, MOSTLY_FREE)
        expected = example.by_storm(query, tmp_path)
        checked(example, query, expected)
        met[expected if expected in (0, math.inf) else "other"] += 1
    assert len(met) == 3


def test_a_cycle_without_cost_is_no_way_to_the_goal(tmp_path):
    mdp = {0: {"a": {1: 1}}, 1: {"a": {0: 1}, "b": {0: Fraction(1, 2), 4: Fraction(1, 2)}}, 4: {"a": {4: 1}}}
    example, query = RewardModel(mdp, [0] * 5, {(1, "b"): 3}), 'Rmin=? [F "goal"]'
    assert example.by_storm(query, tmp_path) == 6
    checked(example, query, 6)


@pytest.mark.parametrize("by_induction", [False, True])
@pytest.mark.parametrize("kind", STEP_BOUNDED)
def test_step_bounds(kind, by_induction, tmp_path, monkeypatch):
    monkeypatch.setattr(horizon_answers, "_SMALL_PRODUCT", -1 if by_induction else math.inf)
    for seed in range(6):
        example, query = RewardModel.random(seed, SIGNED), kind.replace(" ", ("max=? ", "min=? ")[seed % 2], 1)
        checked(example, query, example.by_storm(query, tmp_path))


@pytest.mark.parametrize("kind", STEP_BOUNDED[:5])
def test_thresholds_by_induction(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(horizon_answers, "_SMALL_PRODUCT", -1)
    for seed in range(4):
        example, (letter, path) = RewardModel.random(seed, SIGNED), kind.split(" ", 1)
        model = ms.from_text(example.text())
        least, most = (example.by_storm(f"{letter}{direction}=? {path}", tmp_path) for direction in ("min", "max"))
        threshold = Random(seed).choice([least, most, (least + most) / 2])
        expected = {"max>=": most >= threshold, "min<": least < threshold}
        expected |= {">=": least >= threshold, "<": most < threshold}
        assert {how: model.check(f"{letter}{how}{threshold} {path}").answer for how in expected} == expected


@pytest.mark.parametrize("by_induction", [False, True])
@pytest.mark.parametrize("steps", [None, 4])
def test_discounts(steps, by_induction, tmp_path, monkeypatch):
    """Storm discounts in floats only, so it gets a model that stops at random instead."""
    monkeypatch.setattr(horizon_answers, "_SMALL_PRODUCT", -1 if by_induction else math.inf)
    ours, storms = ("Cdiscount=0.75", 'F "stopped"') if steps is None else (f"C<={steps} discount=0.75", f"C<={steps}")
    for seed in range(6):
        direction, example = ("max", "min")[seed % 2], RewardModel.random(seed, SIGNED)
        shift = 4  # which leaves no negative reward, and adds the same to the value of every strategy
        added = shift * (1 - (0 if steps is None else Fraction(3, 4) ** steps)) / Fraction(1, 4)
        expected = example.stopping(Fraction(1, 4), shift).by_storm(f"R{direction}=? [{storms}]", tmp_path) - added
        checked(example, f"R{direction}=? [{ours}]", expected)


@pytest.mark.parametrize("bound", ["<=4", "<3", ">=2"])
def test_reward_bounds(bound, tmp_path):
    for seed in range(6):
        example, query = RewardModel.random(seed, WHOLE), f'P{("max", "min")[seed % 2]}=? [F{{"r"}}{bound} "goal"]'
        checked(example, query, example.by_storm(query, tmp_path))
