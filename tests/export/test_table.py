import csv
from dataclasses import replace

import pytest

import memdp_storm as ms
from memdp_storm.export.table import strategy_table
from memdp_storm.strategy.graph import ActionNode, Conclusion, Evidence, Move, Phase, RandomNode
from tests.helpers.command_line import ALMOST_SURE, DOORS, VALUE, model, run, written
from tests.helpers.strategies import deck, graph_for, play

PAIR = deck(2, copies=2)


def rows(graph):
    return list(csv.reader(strategy_table(graph).decode().splitlines()))


def test_a_memoryless_strategy_becomes_a_policy_that_verify_reads_back(tmp_path):
    doors, table = ms.load(written(tmp_path, DOORS), {"N": 3, "K": 3}), tmp_path / "doors.csv"
    doors.export("table", table, strategy=doors.check(ALMOST_SURE, max_nodes=3).strategy)
    assert table.read_text().splitlines()[0] == "tries,found,action"
    assert doors.verify(table, ALMOST_SURE).lower == 1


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
