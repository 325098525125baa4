import pytest

from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError
from memdp_storm.verifier.simulation import find_environment, simulate
from tests.helpers.strategies import deck, deck_race, graph_for, play
from tests.helpers.tables import to_memdp


def run_of(table, lead=None, **options):
    return simulate(Strategy(deck_race(table, lead)), to_memdp(table), Budget(), **options)


@pytest.mark.parametrize("seed", range(5))
def test_each_card_seen_rules_out_its_environment(seed):
    run, possible = run_of(deck(4, copies=0), environment="e2", seed=seed), ["e0", "e1", "e2", "e3"]
    for step in run.steps:
        possible = [name for name in possible if name != f"e{step.state['q'] - 3}"]
        assert list(step.possible) == possible
    assert (run.end, run.steps[-1].labels, run.steps[-1].action, possible) == ("sink", ("win",), None, ["e2"])


def test_a_race_discards_environments_and_an_error_brings_them_back():
    runs = [run_of(deck(2, copies=2), lead=1, environment="e0", seed=seed) for seed in range(20)]
    assert {tuple(step.possible for step in run.steps) for run in runs} == {
        (("e0", "e1"), ("e0",), ("e0",), ("e0",)),
        (("e0", "e1"), ("e1",), ("e1",), ("e0",)),
    }


def test_a_run_can_be_repeated_from_what_it_reports():
    table = deck(4, copies=2)
    run = run_of(table, lead=50, steps=30)
    assert (run.end, len(run.steps)) == ("limit", 31)
    assert run == run_of(table, lead=50, steps=30, seed=run.seed, environment=run.environment)


def test_a_disabled_action_is_replaced_or_loses():
    table = deck(2, copies=2)
    graph, model = graph_for(table, [play(2, 1), play(3, 2)], start={3: 1}), to_memdp(table, start=3)
    steps = simulate(Strategy(graph), model, Budget(), seed=0).steps
    assert [(step.action, step.planned) for step in steps] == [("a0", False), ("a1", True), (None, True)]
    assert simulate(Strategy(graph, unequal_actions="lose"), model, Budget(), seed=0).end == "disabled"


def test_environments_are_found_by_their_parts():
    names = ["calm,odd=1", "calm,odd=2", "rough,odd=1"]
    assert [find_environment(names, each) for each in ("calm,odd=2", "odd = 1, calm", "rough")] == [1, 0, 2]
    assert find_environment(["idoutcome=13", "idoutcome=3"], "3") == 1
    with pytest.raises(InputError, match="names several environments"):
        find_environment(names, "calm")
    with pytest.raises(InputError, match="did you mean 'rough,odd=1'"):
        find_environment(names, "ruogh,odd=1")
