from dataclasses import replace
from random import Random

import numpy as np
import pytest

from memdp_storm.model.memdp import Observation
from memdp_storm.strategy.graph import RandomNode
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.errors import InputError
from tests.helpers.generators import random_table
from tests.helpers.strategies import deck, deck_race, graph_for, play, random_graph, slow_probability

PAIR = deck(2, copies=2)


def actions(controller, states):
    return [controller.step({"q": state}) for state in states]


def test_it_guesses_once_a_card_has_the_lead_and_forgets_on_reset():
    strategy = Strategy(deck_race(PAIR, 2))
    assert actions(strategy, [2, 3, 2, 4, 2, 4, 2, 4, 2]) == ["a0"] * 8 + ["a2"]
    strategy.reset()
    assert actions(strategy, [2, 3, 2]) == ["a0"] * 3
    strategy.reset()
    assert actions(strategy, [2, 3, 2, 3, 2]) == ["a0"] * 4 + ["a1"]


def test_an_impossible_history_starts_the_race_afresh():
    strategy = Strategy(deck_race(PAIR, 2))
    assert actions(strategy, [2, 3, 2, 2, 3, 2, 3, 2]) == ["a0"] * 7 + ["a1"]


def test_without_a_preference_it_takes_the_first_enabled_action():
    strategy = Strategy(deck_race(PAIR, 2))
    assert strategy.step({"q": 99}) is None
    assert strategy.step({"q": 99}, ["z", "b"]) == "b"
    assert strategy.step({"q": np.int64(2)}, ["a2", "a1"]) == "a1"


def test_a_seed_fixes_the_random_choices_which_follow_the_weights():
    strategy = Strategy(graph_for(PAIR, [RandomNode(2, (1, 2), (10**30, 3 * 10**30)), play(2, 1), play(2, 2)]))
    drawn = actions(strategy.controller(seed=1), [2] * 2000)
    strategy.reset(seed=1)
    assert drawn == actions(strategy, [2] * 2000) != actions(strategy.controller(seed=2), [2] * 2000)
    assert 430 < drawn.count("a1") < 570


def test_runs_are_won_as_often_as_a_literal_reading_says():
    compared = 0
    for seed in range(40):
        table = random_table(seed, environments=1)
        table.priority[2:] = [1] * len(table.priority[2:])
        graph, mdp, random = random_graph(table, seed), table.delta[0], Random(seed)
        expected = slow_probability(graph, table, 0, most=150)
        if expected is None or not 0.05 < expected < 0.95:
            continue
        controller, won = Strategy(graph).controller(seed), 0
        for _ in range(300):
            controller.reset()
            state = 2
            for _ in range(300):
                action = controller.step({"q": state}, [f"a{action}" for action in range(len(mdp[state]))])
                distribution = mdp[state][int(action[1:])]
                if (state := random.choices(list(distribution), list(distribution.values()))[0]) < 2:
                    break
            won += state == 0
        assert won / 300 == pytest.approx(expected, abs=0.1), seed
        compared += 1
    assert compared >= 4


def test_it_tells_states_apart_by_their_enabled_actions():
    states = Observation((2,), ("a1", "a2")), Observation((2,), ("a0", "a1", "a2"))
    strategy = Strategy(replace(graph_for(PAIR, [play(0, 2), play(1, 1)], start={}), states=states))
    assert [strategy.step({"q": 2}, enabled) for enabled in (["a2", "a1"], ["a0", "a1", "a2"])] == ["a2", "a1"]
    with pytest.raises(InputError, match="must see which actions are enabled"):
        strategy.step({"q": 2})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([(2,)], "must map variables to values"),
        ([{}], "no value for q"),
        ([{"Q": 2}], "did you mean 'q'"),
        ([{"q": "2"}], "must be an integer or a Boolean"),
        ([{"q": 2}, "a0"], "must list the names"),
        ([{"q": 2}, []], "must list the names"),
    ],
)
def test_wrong_arguments_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        Strategy(deck_race(PAIR, 2)).step(*arguments)
