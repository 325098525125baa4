from dataclasses import replace
from random import Random

import pytest

from memdp_storm.strategy.graph import ActionNode, Conclusion, Evidence, Move, Phase, RandomNode, next_nodes
from memdp_storm.strategy.minimisation import minimised
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.verifier.verification import verify
from tests.helpers.generators import random_table
from tests.helpers.strategies import deck, graph_for, play, random_graph
from tests.helpers.tables import to_problem

PAIR = deck(2, copies=2)


def achieved(graph, table):
    return list(verify(Strategy(graph), to_problem(table), Budget(jobs=1)).per_environment.values())


def doubled(graph, seed):
    """Each node twice, with moves that lead to either copy."""
    random, count = Random(seed), len(graph.nodes)

    def either(node):
        return node + count * random.randrange(2)

    def copy(node):
        if isinstance(node, RandomNode):
            return replace(node, nodes=tuple(map(either, node.nodes)))
        moves = (replace(m, successors={state: either(n) for state, n in m.successors.items()}) for m in node.moves)
        return replace(node, moves=tuple(moves))

    return replace(graph, nodes=tuple(map(copy, graph.nodes * 2)))


def test_random_strategies_achieve_the_same_with_fewer_nodes():
    smaller = strictly_between = 0
    for seed in range(80):
        table = random_table(seed, environments=2)
        original = random_graph(table, seed)
        graph = doubled(original, seed)
        small, expected = minimised(graph), achieved(graph, table)
        assert achieved(small, table) == pytest.approx(expected, abs=1e-7), seed
        assert len(minimised(small).nodes) == len(small.nodes), seed
        if all(len(getattr(node, "moves", ())) <= 1 for node in graph.nodes):
            assert len(small.nodes) == len(minimised(original).nodes), seed
        smaller += len(small.nodes) < len(graph.nodes)
        strictly_between += any(0.01 < each < 0.99 for each in expected)
    assert smaller > 60 and strictly_between > 10


def test_a_cycle_that_was_unrolled_is_rolled_up():
    nodes = [play(2, 0, {3: 1}), play(3, 0, {2: 2}), play(2, 0, {3: 3}), play(3, 0, {2: 0})]
    assert minimised(graph_for(PAIR, nodes)).nodes == (play(2, 0, {3: 1}), play(3, 0, {2: 0}))


def test_a_long_counter_keeps_all_its_nodes():
    nodes = [*(play(2, 0, {2: count + 1}) for count in range(20_000)), play(2, 1)]
    assert minimised(graph_for(PAIR, nodes)).nodes == tuple(nodes)


def test_a_coin_flip_between_duplicates_is_dropped():
    assert minimised(graph_for(PAIR, [RandomNode(2, (1, 2), (1, 2)), play(2, 1), play(2, 1)])).nodes == (play(2, 1),)


def test_nested_coin_flips_become_one():
    nodes = [RandomNode(2, (1, 2, 4), (2, 2, 0)), RandomNode(2, (2, 3), (1, 2)), play(2, 1), play(2, 2), play(2, 0)]
    assert minimised(graph_for(PAIR, nodes)).nodes == (RandomNode(2, (1, 2), (2, 1)), play(2, 1), play(2, 2))


def test_play_resumes_as_before():
    nodes = [RandomNode(2, (2,), (1,)), play(2, 1), play(2, 2), play(3, 0)]
    small = minimised(graph_for(PAIR, nodes, start={2: 1}))
    assert small.nodes == (play(2, 2), play(2, 1), play(3, 0)) and small.start == {2: 1}


def test_a_random_node_that_restarts_a_race_stays():
    draw = Move("a0", {3: 1, 4: 2}, {3: Evidence({0: 1}), 4: Evidence({1: 1})})
    nodes = [
        ActionNode(2, (draw,), 0, (Conclusion(frozenset({0}), 4), Conclusion(frozenset({1}), 5))),
        ActionNode(3, (Move("a0", {2: 0}),), 0),
        ActionNode(4, (Move("a0", {2: 3}),), 0),
        RandomNode(2, (0,), (1,)),
        play(2, 1),
        play(2, 2),
    ]
    small = minimised(graph_for(PAIR, nodes, [Phase(((0,), (1,)), 2)]))
    assert achieved(small, PAIR) == [1, 0]
    assert isinstance(small.nodes[next_nodes(small.nodes[2])[0]], RandomNode)


def test_naming_no_next_node_is_the_same_as_naming_the_first():
    countdown = [*(play(2, 0, {2: count + 1}) for count in range(5)), play(2, 0)]
    assert minimised(graph_for(PAIR, countdown)).nodes == (play(2, 0, {2: 0}),)
    nodes = [play(2, 0, {2: 1}), play(2, 1, {2: 2}), play(2, 1)]  # after the last, play resumes with another action
    assert minimised(graph_for(PAIR, nodes)).nodes == tuple(nodes)


def test_a_merged_node_expects_what_any_of_its_parts_did():
    nodes = [play(2, 0, {3: 1}), play(3, 0, {2: 2}), play(2, 0, {4: 3}), play(4, 1)]
    assert minimised(graph_for(PAIR, nodes)).nodes == (play(2, 0, {3: 1, 4: 2}), play(3, 0, {2: 0}), play(4, 1))
