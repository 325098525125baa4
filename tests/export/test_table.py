import csv
from dataclasses import replace

import pytest

import memdp_storm as ms
from memdp_storm.export.table import strategy_table
from memdp_storm.strategy.graph import ActionNode, Conclusion, Evidence, Move, Phase, RandomNode
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.verifier.compatibility import closed_loop
from memdp_storm.verifier.default_actions import default_actions
from memdp_storm.verifier.induced_chain import chains_of
from tests.helpers.command_line import ALMOST_SURE, DOORS, VALUE, model, run, written
from tests.helpers.generators import random_table
from tests.helpers.strategies import deck, graph_for, play, random_graph
from tests.helpers.tables import to_memdp

PAIR = deck(2, copies=2)
SHOP = """mdp
env int w in [1..2];
module shop
  stock : [0..5] init 5;
  [low] stock>0 -> 0.8:(stock'=stock-1) + 0.2:true;
  [high] stock>0 -> 0.1*w*w:(stock'=stock-1) + 1-0.1*w*w:true;
  [done] stock=0 -> true;
endmodule
rewards [low] true : 3; [high] true : w*w; endrewards
"""


def rows(graph):
    return list(csv.reader(strategy_table(graph).decode().splitlines()))


def test_a_memoryless_strategy_becomes_a_policy_that_verify_reads_back(tmp_path):
    doors, table = ms.load(written(tmp_path, DOORS), {"N": 3, "K": 3}), tmp_path / "doors.csv"
    doors.export("table", table, strategy=doors.check(ALMOST_SURE, max_nodes=3).strategy)
    assert table.read_text().splitlines()[0] == "tries,found,action,comment"
    assert doors.verify(table, ALMOST_SURE).lower == 1


@pytest.mark.parametrize("most", [1, 4])
def test_the_table_names_the_action_in_every_state_of_a_run(most, tmp_path):
    shop, table = ms.from_text(SHOP), tmp_path / "table.csv"
    result = shop.check("Rmax=? [C<=6]", regret=True, epsilon=0.1, max_nodes=most)
    shop.export("table", table, strategy=result.strategy)
    found = list(csv.DictReader(table.read_text().splitlines()))
    defaults = {int(row["stock"]): row["action"] for row in found if "default: no node" in row.values()}
    silent = [stock for stock in range(6) if result.strategy.controller().step({"stock": stock}) is None]
    assert silent and defaults == {stock: "high" if stock else "done" for stock in silent}
    assert {int(row["stock"]) for row in found} == set(range(6))
    if most == 1:
        assert shop.verify(table, "Rmax=? [C<=6]").per_environment == pytest.approx(result.per_environment)
        shop.export("dot", tmp_path / "small.dot", strategy=result.strategy)
        assert all(text in (tmp_path / "small.dot").read_text() for text in ("high in stock=1", "done in stock=0"))


@pytest.mark.parametrize("seed", range(20))
def test_the_defaults_cover_the_induced_chains(seed):
    table = random_table(seed)
    strategy, memdp, budget = Strategy(random_graph(table, seed)), to_memdp(table), Budget()
    loop, played = closed_loop(strategy, memdp, budget), {}
    for induced in chains_of(loop, range(len(memdp.environments)), budget):
        choices = induced.projection.product.moves[induced.move, 1].tolist()
        for state, choice in zip(induced.state[induced.mover].tolist(), choices, strict=True):
            if loop.seen(state) not in loop.rules.first:
                played.setdefault(tuple(loop.values(state)), set()).add(loop.transitions.action_name(choice))
    found = {state.values: set(actions) for state, actions in default_actions(strategy, memdp, budget).items()}
    assert found == played or (strategy.graph.phases and all(played[each] <= found[each] for each in played))


def test_each_node_is_a_row():
    graph = graph_for(PAIR, [play(2, 0, {3: 1}), play(3, 0, {2: 2}), RandomNode(2, (0, 3), (1, 3)), play(2, 1)])
    assert rows(graph) == [
        ["node", "entered", "q", "action", "next"],
        ["0", "at the start, by default", "2", "a0", "1 if q=3"],
        ["1", "by default", "3", "a0", "2 if q=2"],
        ["2", "", "2", "", "0 with probability 0.25; 3 with probability 0.75"],
        ["3", "", "2", "a1", ""],
    ]


def test_a_race_shows_its_evidence_and_its_conclusions():
    draw = Move("a0", {3: 1, 4: 2}, {3: Evidence({0: 1}), 4: Evidence(refutes=frozenset({0}))})
    back = [ActionNode(state, (Move("a0", {2: 0}),), 0) for state in (3, 4)]
    nodes = [ActionNode(2, (draw,), 0, (Conclusion(frozenset({0}), 3),)), *back, play(2, 1)]
    assert rows(graph_for(PAIR, nodes, [Phase(((0,), (1,)), 2)]))[1][3:] == [
        "race 0 of 2; 2 behind drops out; at once to 3 if only e0 left",
        "a0",
        "1 if q=3 (e0 scores +1); 2 if q=4 (rules out e0)",
    ]


@pytest.mark.parametrize("name", ['=SUM(1,"2")', "+1", "@cell", "-x"])
def test_users_text_is_no_formula(name):
    graph = replace(graph_for(PAIR, [ActionNode(2, (Move(name, {}),))]), variables=(name,))
    assert rows(graph) == [[f"'{name}", "action"], ["2", f"'{name}"]]


def test_a_table_needs_a_strategy(tmp_path):
    outcome = run("export", model("pennies"), "--format", "table", "-o", tmp_path / "table.csv")
    assert outcome.status == 2 and "--strategy" in outcome.err and not list(tmp_path.iterdir())


def test_a_table_with_nodes_is_refused_as_being_for_reading(tmp_path):
    pennies, table = ms.load(model("pennies")), tmp_path / "table.csv"
    pennies.export("table", table, strategy=pennies.check(VALUE).strategy)
    outcome = run("verify", model("pennies"), table, "-p", VALUE)
    assert outcome.status == 2 and "is for reading; give the JSON file" in outcome.err
