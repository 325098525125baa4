from fractions import Fraction
from math import prod
from pathlib import Path

import pytest

import memdp_storm as ms
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.verifier.simulation import simulate
from tests.helpers.generators import random_table
from tests.helpers.runs import with_random_rewards
from tests.helpers.strategies import deck, deck_race, random_graph
from tests.helpers.tables import to_memdp


def test_runs_and_controllers_have_bayes_posterior_and_the_rewards_so_far():
    prior, learnt = {"e0": 0.5, "e1": 0.25, "e2": 0.25}, 0
    for seed in range(25):
        table = random_table(seed, environments=3)
        model = with_random_rewards(to_memdp(table), seed)
        strategy = Strategy(random_graph(table, seed), claim=Claim(0, prior=prior), memdp=model)
        run, moves, earned = simulate(strategy, model, Budget(), seed=seed, steps=8), [], 0
        for step, following in zip(run.steps, run.steps[1:], strict=False):
            state, action, truth = step.state["q"], int(step.action[1:]), int(run.environment[1:])
            moves.append((state, action, following.state["q"]))
            weights = [
                prior[f"e{e}"] * prod(mdp[q][a].get(t, 0) for q, a, t in moves) for e, mdp in enumerate(table.delta)
            ]
            assert list(following.posterior.values()) == pytest.approx([each / sum(weights) for each in weights])
            earned += model.rewards["r"].state.at(state, truth)
            earned += model.rewards["r"].choice.at(model.transitions.first_choice[state] + action, truth)
            assert following.rewards == {"r": pytest.approx(earned)}
        for step in run.steps:
            strategy.step(step.state, [step.action or "a0"])
        assert strategy.posterior == pytest.approx(run.steps[-1].posterior)
        learnt += strategy.posterior != pytest.approx(prior)
    assert learnt > 8


def test_a_long_run_does_not_underflow_and_an_impossible_step_is_ignored():
    table = deck(2, copies=2)
    strategy = Strategy(deck_race(table, 10**6), memdp=to_memdp(table))
    for state in [2, 3] * 3001 + [2, 4] * 3000 + [4, 99]:
        strategy.step({"q": state})
    assert strategy.posterior == pytest.approx({"e0": 2 / 3, "e1": 1 / 3})
    strategy.reset()
    assert strategy.posterior == {"e0": 0.5, "e1": 0.5}


def test_a_reward_is_discounted_and_earned_in_a_state_that_is_never_left():
    table = deck(2, copies=0)
    model, halved = with_random_rewards(to_memdp(table), 0, (1,)), {"r": Fraction(1, 2)}
    run = simulate(Strategy(deck_race(table)), model, Budget(), steps=6, discounts=halved)
    assert [step.rewards["r"] for step in run.steps] == [4 - 4 / 2**step for step in range(7)]


def test_a_loaded_strategy_gets_its_posterior_from_the_model(tmp_path):
    model = ms.load(Path(__file__).parents[1] / "models" / "duplicate_card_3.prism")
    made = model.check('limit_sure [F "win"]').strategy
    made.save(tmp_path / "s.json")
    for controller in (made, model.controller(tmp_path / "s.json")):
        for card in (0, 2):
            controller.step({"card": card, "outcome": 0})
        assert controller.posterior == pytest.approx({"odd=1": 0.25, "odd=2": 0.5, "odd=3": 0.25})
    with pytest.raises(ms.InputError, match=r"model.controller\(strategy\)"):
        _ = ms.load_strategy(tmp_path / "s.json").posterior
