"""Expected rewards against closed forms and the reduction to reachability, and their infinite values."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import memdp_storm as ms
from tests.helpers.generators import random_table
from tests.helpers.tasks import assert_closed, assert_verified, model_of, property_of, random_task
from tests.references import paper
from tests.references.task import Task

COST, REWARD = 'Rmin=? [F "goal"]', 'Rmax=? [F "goal"]'


def assert_value(model, text, exact, **options):
    """The bounds hold the exact value, and the verifier confirms the strategy."""
    result = model.check(text, **options)
    assert result.complete
    assert result.lower <= exact <= result.upper <= result.lower + 1e-3 * max(1, abs(exact))
    if not options:
        report = model.verify(result.strategy)
        assert report.method != "statistical"
        assert report.claim_met
        assert report.lower == pytest.approx(exact, rel=1e-3, abs=1e-3)
    return result


def coin(toss, wrong):
    """Toss a coin as often as wanted, and then say which way it is biased. A wrong guess leads to s=3."""
    return ms.from_text(f"""mdp env double p in {{0.3, 0.7}};
        module m s : [0..3];
          [toss] s<2 -> p:(s'=1) + 1-p:(s'=0);
          [low]  s<2 -> (s'=p<1/2 ? 2 : 3);
          [high] s<2 -> (s'=p>1/2 ? 2 : 3);
          [end]  s>1 -> (s'={"s" if wrong == math.inf else 2});
        endmodule
        label "goal" = s=2;
        rewards [toss] true : {toss}; s=3 : {0 if wrong == math.inf else wrong}; endrewards""")


def as_reachability(task):
    """Each step ends the run with probability 1 - discount, and then wins with the payoff scaled into [0, 1]."""
    payoff = task.sign * task.reward
    least, width = payoff.min(), np.ptp(payoff)
    delta = np.pad(task.discount * task.delta, [(0, 0), (2, 0), (0, 0), (2, 0)])
    delta[:, [0, 1], 0, [0, 1]] = 1
    ending = (1 - task.discount) * task.delta.any(3)
    delta[:, 2:, :, 0] = ending * (payoff - least) / width
    delta[:, 2:, :, 1] = ending - delta[:, 2:, :, 0]
    result = ms.from_arrays(delta, initial=4, labels={"win": [0]}).check('Pmax=? [F "win"]')
    return [(least + width * bound) / (1 - task.discount) for bound in (result.lower, result.upper)]


@pytest.mark.filterwarnings("ignore::memdp_storm.MemdpWarning")
@pytest.mark.parametrize("kind", ["discounted reward", "discounted cost"])
def test_a_discounted_value_equals_the_reduction_to_reachability(kind):
    tasks = [random_task(kind, seed, 2) for seed in range(30)]
    signed, plain = ([task for task in tasks if (task.reward < 0).any() == has_losses] for has_losses in (True, False))
    for task in signed[0], signed[1], plain[0], plain[1]:
        assert_closed(task, model_of(task).check(property_of(task)), as_reachability(task))


@pytest.mark.parametrize("wrong", [3, 20, 500])
def test_a_sequential_test_costs_what_the_ruin_problem_says(wrong):
    """The best strategy waits for a lead of n."""
    errors = [1 / (1 + (7 / 3) ** lead) for lead in range(30)]
    assert_value(coin(1, wrong), COST, min(n * (1 - 2 * error) / 0.4 + wrong * error for n, error in enumerate(errors)))


def test_doors_are_opened_in_a_random_order():
    doors = " ".join(f"[open{door}] !won -> (won'=prize={door});" for door in range(4))
    model = ms.from_text(f"""mdp env int prize in [0..3]; module m won : bool; {doors} [end] won -> true; endmodule
        label "goal" = won; rewards !won : 1; endrewards""")
    assert_value(model, COST, 2.5)
    assert_value(model, COST, 1.5, regret=True)
    assert_value(model, COST, 1.875, prior=[4, 2, 1, 1])
    assert_value(model, "Rmin=? [C]", 2.5)


def test_two_servers_of_which_one_is_down_are_tried_in_turn():
    model = ms.from_text("""mdp env bool first; const double p = 0.25;
        module m done : bool;
          [one] !done -> (first ? p : 0):(done'=true) + (first ? 1-p : 1):true;
          [two] !done -> (first ? 0 : p):(done'=true) + (first ? 1 : 1-p):true;
          [end] done -> true;
        endmodule label "goal" = done; rewards !done : 1; endrewards""")
    assert_value(model, COST, 2 / 0.25 - 1 / 2)


def test_a_wrong_test_leads_to_no_infinite_cost(each_method):
    """Free tosses tell whether server 2 is up. If they err, trying only the other two would never end."""
    tries = " ".join(f"[try{i}] s<2 -> (up={i} ? 0.25 : 0):(s'=2) + (up={i} ? 0.75 : 1):true;" for i in range(3))
    text = f"""mdp env int up in [0..2]; const double p = up=2 ? 0.8 : 0.2;
        module m s : [0..2]; [toss] s<2 -> p:(s'=1) + 1-p:(s'=0); {tries} [end] s=2 -> true; endmodule
        rewards [try0] true : 1; [try1] true : 1; [try2] true : 1; endrewards"""
    result = ms.from_text(text, limits=ms.Limits(states=10_000)).check("Rmin=? [F s=2]", epsilon=0.01)
    assert result.lower <= 7.5 <= result.upper < 7.6
    assert ms.from_text(text).verify(result.strategy).claim_met


def test_sampling_without_a_cost_makes_a_wrong_guess_negligible():
    assert_value(coin(0, 100), COST, 0)
    assert_value(coin(0, 100), "Rmin=? [C]", 0)


@pytest.mark.parametrize("options", [{}, {"prior": "uniform"}, {"regret": True}])
def test_limit_sure_winning_does_not_make_a_cost_finite(options):
    model = coin(0, math.inf)
    assert model.check('limit_sure [F "goal"]').answer
    result = model.check(COST, **options)
    assert (result.complete, result.lower, result.upper) == (True, math.inf, math.inf)
    assert set(result.if_known.values()) == {0}


def test_an_environment_without_weight_may_cost_infinitely_much():
    result = assert_value(coin(1, math.inf), COST, 0, prior=[0, 1])
    assert list(result.per_environment.values()) == [math.inf, pytest.approx(0, abs=1e-3)]


def test_a_cost_is_finite_exactly_where_the_paper_wins_almost_surely():
    tally = Counter()
    for seed in range(150):
        table = random_table(seed, 2 + seed % 2)
        table = replace(table, priority=[0] + [1] * (len(table.priority) - 1))
        is_finite = 2 in paper.almost_sure_parity(table)
        if tally[verdicts := (is_finite, 2 in paper.limit_sure_parity(table))] < 8:
            tally[verdicts] += 1
            task = replace(Task.of(table), priority=None, sign=-1, until_goal=True)
            task.reward[:, 2:, 0] = seed % 2
            result = model_of(task).check(COST, epsilon=0.1)
            assert result.complete
            assert (result.lower < math.inf, result.upper < math.inf) == (is_finite, is_finite)
    assert list(tally.values()) == [8, 8, 8]


def trap(stuck):
    """`risky` never ends in the environments that are `stuck`. In the others it earns 1, and `safe` earns 3 or 4."""
    return ms.from_text(f"""mdp env int e in [0..2];
        module m s : [0..2];
          [safe]  s=0 -> (s'=1);
          [risky] s=0 -> (s'={stuck} ? 2 : 1);
          [stay]  s>0 -> true;
        endmodule
        label "goal" = s=1;
        rewards [safe] true : 2 + e; [risky] true : 1; s=2 : 1; endrewards""")


@pytest.mark.parametrize("text", [REWARD, "Rmax=? [C]"])
def test_an_environment_with_an_infinite_reward_does_not_count(text):
    model = trap("e=0")
    assert assert_value(model, text, 3).per_environment["e=0"] == math.inf
    assert_value(model, text, 0, regret=True)
    assert_value(model, text, 3.5, prior=[0, 1, 1])
    assert_value(model, text, math.inf, prior="uniform")
    assert_value(trap("true"), text, math.inf)
    assert_value(trap("true"), text, 0, regret=True)


def test_the_regret_is_refused_where_a_known_environment_costs_infinitely_much():
    with pytest.raises(ms.UnsupportedError, match="regret is undefined"):
        trap("true").check("Rmin=? [F s=2 & e>0]", regret=True)


def test_a_free_loop_ends_a_total_cost_but_does_not_reach_the_goal():
    model = ms.from_text("""mdp env int e in [1..2];
        module m s : [0..2];
          [idle] s<2 -> (s'=1-s);
          [go]   s<2 -> (s'=2);
          [end]  s=2 -> true;
        endmodule label "goal" = s=2; rewards [go] true : 3*e - s; endrewards""")
    assert_value(model, "Rmin=? [C]", 0)
    assert_value(model, COST, 5)
    assert_value(model, "Rmax=? [C]", 3)
    assert_value(model, REWARD, math.inf)


def test_a_total_cost_that_may_take_infinite_memory_is_refused():
    model = ms.from_text("""mdp env double p in {0.3, 0.7};
        module m s : [0..1]; [low] true -> p:(s'=1) + 1-p:(s'=0); [high] true -> p:(s'=1) + 1-p:(s'=0); endmodule
        rewards [low] p>0.5 : 1; [high] p<0.5 : 1; endrewards""")
    with pytest.raises(ms.UnsupportedError, match="total cost"):
        model.check("Rmin=? [C]")


def test_the_strategy_learns_nothing_from_rewards():
    model = ms.from_text("""mdp env bool left; module m s : bool; [a] true -> true; [b] true -> true; endmodule
        rewards [a] true : left ? 1 : -3; [b] true : left ? -3 : 1; endrewards""")
    assert_value(model, "Rmax=? [C<=5]", -5)
    assert_value(model, "Rmin=? [Cdiscount=0.75]", -4)
    with pytest.raises(ms.UnsupportedError, match="negative rewards"):
        model.check("Rmax=? [C]")


@pytest.mark.parametrize("unit", [1e-4, 1e9])
@pytest.mark.parametrize("kind", ["discounted cost", "cost until", "total reward"])
def test_the_value_scales_with_the_rewards(kind, unit):
    task = random_task(kind, 8)
    plain = model_of(task).check(property_of(task), epsilon=0.01)
    assert 0 < abs(plain.lower) < math.inf
    scaled = replace(task, reward=unit * task.reward)
    result = (model := model_of(scaled)).check(property_of(task), epsilon=min(0.01, 0.1 * unit))
    assert_closed(scaled, result, sorted(task.sign * unit * bound for bound in (plain.lower, plain.upper)))
    assert_verified(scaled, model, result)
