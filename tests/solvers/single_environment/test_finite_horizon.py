"""Backward induction against the exact value of the product with a step counter."""

from collections import Counter
from dataclasses import replace
from fractions import Fraction

import pytest

import memdp_storm as ms
from memdp_storm.model.objective import Conjunction, ExpectedReward, Until
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.solvers.single_environment import finite_horizon, horizon_answers
from memdp_storm.solvers.single_environment.almost_sure import AlmostSureRegions
from memdp_storm.solvers.single_environment.finite_horizon import FiniteHorizon
from memdp_storm.solvers.single_environment.values import EnvironmentValues
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError
from tests.helpers.runs import labelled_model, with_random_draw, with_random_rewards

OBJECTIVES = [
    Until(None, Conjunction(("a", "b")), last=40),
    Until("b", "a", 2, 5, negated=True),
    Until(None, "a", 20, 20),
    ExpectedReward("r", steps=6),
    ExpectedReward("r", steps=5, discount=Fraction(9, 10)),
    ExpectedReward("r", steps=4, instantaneous=True),
]
LONG_SUMS = [ExpectedReward("r", steps=200), ExpectedReward("r", steps=200, instantaneous=True)]
WALK = """mdp module m x : [0..40] init 0;
  [step] x<40 -> 0.1:(x'=x+1) + 0.9:true;
  [leap] x<39 -> 0.08:(x'=x+2) + 0.02:(x'=max(x-1,0)) + 0.9:true;
  [rest] x=40 -> true;
endmodule rewards x<40 : 1; [leap] true : 0.5; endrewards"""


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_bounds_hold_the_products_value(objective):
    met = Counter()
    for seed in range(12):
        model = with_random_rewards(labelled_model(seed, environments=1), seed, (0, 1, -2, Fraction(1, 3)))
        model, complement = with_random_draw(model, seed) if seed % 3 == 0 else model, seed % 2 == 0
        problem = reduce(model, objective, Budget(), complement=complement)
        values = EnvironmentValues(AlmostSureRegions(problem, Budget()), 1e-6, Budget())
        exact = values.exactly(values.regions.pair(problem.starts[0].state, 0), Budget())
        found = FiniteHorizon(model, objective, complement=complement).value(Budget())
        assert found.lower <= exact <= found.upper <= found.lower + 1e-10
        assert problem.rewards or (found.lower == found.upper) == (exact in (0, 1))
        met[exact in (0, 1)] += 1
    assert met[False]


@pytest.mark.parametrize("objective", [Until("b", "a", 150, 300), Until(None, "a", last=200), *LONG_SUMS])
def test_storms_steps_give_the_values_of_our_own(objective, monkeypatch):
    leaps, leap = [], FiniteHorizon._leap
    monkeypatch.setattr(FiniteHorizon, "_leap", lambda *arguments: leaps.append(1) or leap(*arguments))
    model = ms.from_text(WALK)._builder.whole(Budget())
    position = model.valuations[:, 0]
    labels = {"a": (position == 30).astype(int).astype(object), "b": (position != 17).astype(int).astype(object)}
    model = with_random_rewards(replace(model, labels=labels), 0, (0, 1, -2, Fraction(1, 3)))
    for complement in (False, True):
        monkeypatch.setattr(finite_horizon, "_OWN_STEPS", 1000)
        own = FiniteHorizon(model, objective, complement=complement).value(Budget())
        monkeypatch.setattr(finite_horizon, "_OWN_STEPS", 16)
        found = FiniteHorizon(model, objective, complement=complement).value(Budget())
        assert found.lower <= own.lower <= own.upper <= found.upper < found.lower + 1e-7
    assert leaps


@pytest.mark.parametrize("text", ["Pmax=? [F<=200 x=40]", "Pmin=? [G<=200 x<40]", "Rmin=? [C<=200]", "Rmax=? [I=200]"])
def test_the_strategy_achieves_the_value(text):
    model = ms.from_text(WALK)
    result = model.check(text, epsilon=1e-8)
    report = model.verify(result.strategy, text)
    assert result.upper - result.lower < 1e-8 and report.lower == pytest.approx(result.lower, abs=1e-6)


def test_thresholds_of_zero_and_one_are_decided_exactly():
    model = ms.from_text(WALK)
    texts = "Pmax>=1 [F<=9000 x=40]", "P<1 [F<=9000 x=40]", "Pmin<=0 [F<=200 x=40]", "almost_sure [G<=9000 x<=40]"
    results = [model.check(text) for text in texts]
    assert [(each.answer, each.within_epsilon) for each in results] == [(each, False) for each in (False, True) * 2]


def test_a_horizon_too_long_for_a_strategy_still_has_a_value():
    result = ms.from_text(WALK, limits=ms.Limits(states=10_000)).check("Pmax=? [F<=1000000000 x=40]")
    assert result.complete and 0.999 < result.lower < result.upper == 1
    with pytest.raises(LimitError, match="the strategy would have more than 1,000 nodes"):
        _ = result.strategy


def test_a_threshold_at_the_value_is_met_within_epsilon_where_the_product_is_too_large():
    model = ms.from_text(WALK.replace("x<40 : 1; [leap] true : 0.5;", "true : 1;"), limits=ms.Limits(states=10_000))
    result = model.check("Rmax>=5000 [C<=5000]")
    assert result.complete and result.answer and result.within_epsilon


def test_a_limit_on_the_nodes_holds_for_a_long_horizon_too(monkeypatch):
    monkeypatch.setattr(horizon_answers, "_SMALL_PRODUCT", 0)
    result = ms.from_text(WALK).check("Pmax=? [F<=6 x=2]", max_nodes=3)
    assert len(result.strategy.graph.nodes) <= 3
