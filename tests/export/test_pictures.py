import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

import memdp_storm as ms
from memdp_storm.export.picture import model_dot, model_html
from memdp_storm.strategy.picture import graph_dot
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.drawings import BLUE, ORANGE, svg
from memdp_storm.support.errors import LimitError
from tests.helpers.behaviours import build
from tests.helpers.command_line import MODELS, VALUE
from tests.helpers.generators import random_table
from tests.helpers.strategies import deck, deck_race, random_graph
from tests.helpers.tables import to_memdp

HOSTILE = '<script>&"\\N'
needs_graphviz = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")


def statements(dot, start):
    return [line for line in dot.splitlines() if line.strip().startswith(start)]


def texts(picture):
    return [element.text for element in ElementTree.fromstring(picture).iter() if element.tag.endswith("text")]


@pytest.mark.parametrize(("copies", "colour", "other"), [(0, ORANGE, BLUE), (2, BLUE, ORANGE)])
def test_a_missing_card_reveals_and_a_duplicate_distinguishes(copies, colour, other):
    draws = statements(model_dot(to_memdp(deck(3, copies))), "a2 ->")
    assert len(draws) == 3 and all(colour in draw and other not in draw for draw in draws)


def test_the_first_region_of_a_state_colours_it():
    dot = model_dot(to_memdp(deck(2, copies=2)), {"almost-sure": {0}, "limit-sure": {0, 2, 3}})
    fills = [statements(dot, f"q{state} [")[0].split("fillcolor=")[1] for state in range(5)]
    assert len({fills[0], fills[1], fills[2]}) == 3 and fills[2] == fills[3] and fills[1] == fills[4]
    assert "almost-sure" in dot and "limit-sure" in dot


def test_the_legend_has_only_the_colours_of_the_picture():
    dot = model_dot(to_memdp(deck(2, copies=2)), {"empty": set(), "first": {0, 2}, "covered": {2}})
    assert "first" in dot and "empty" not in dot and "covered" not in dot


def test_what_is_too_large_gets_a_message_or_a_table():
    table = deck(200, copies=0)
    table.delta[2:] = []
    model, graph = to_memdp(table), deck_race(replace(table, delta=[None] * 200))
    with pytest.raises(LimitError, match="too large to draw: it has 203 states"):
        model_dot(model)
    with pytest.raises(LimitError, match="too large to draw: 401 nodes"):
        graph_dot(graph)
    assert model_html(model, "deck").count("<tr>") == Strategy(graph)._repr_html_().count("<tr>") == 41


@needs_graphviz
def test_graphviz_draws_random_models_and_graphs():
    for seed in range(5):
        table = random_table(seed)
        assert "q=2" in texts(svg(model_dot(to_memdp(table))))
        assert texts(svg(graph_dot(random_graph(table, seed))))


@needs_graphviz
def test_users_text_is_drawn_as_it_is():
    table = deck(2, copies=2)
    assert f"{HOSTILE}=2" in texts(svg(model_dot(replace(to_memdp(table), variables=(HOSTILE,)))))
    assert f"only {HOSTILE}" in texts(svg(graph_dot(replace(deck_race(table, 2), environments=(HOSTILE, "")))))


@pytest.mark.parametrize("has_graphviz", [pytest.param(True, marks=needs_graphviz), False])
def test_html_is_escaped_with_and_without_graphviz(monkeypatch, has_graphviz):
    if not has_graphviz:
        monkeypatch.setenv("PATH", "")
    table = deck(2, copies=2)
    strategy = Strategy(replace(deck_race(table, 2), variables=(HOSTILE,)), HOSTILE)
    for html in strategy._repr_html_(), model_html(replace(to_memdp(table), variables=(HOSTILE,)), HOSTILE):
        assert "<script" not in html and "&lt;script&gt;" in html
        assert ("<svg" in html, "<table" in html) == (has_graphviz, not has_graphviz)


def test_rewards_initial_probabilities_and_named_values_are_drawn():
    text = (Path(__file__).parents[1] / "models" / "pest.pomdpx").read_text().replace(">0 1<", ">0.4 0.6<")
    dot = model_dot(build(text))
    for fact in ("pest=High", "crop: 4", "crop: 1 in strain=tough", ">0.6<"):
        assert fact in dot


def test_the_picture_of_a_small_controller_has_its_claim_and_its_loss(tmp_path):
    pennies = ms.load(MODELS / "pennies.prism")
    pennies.export("dot", tmp_path / "small.dot", strategy=pennies.check(VALUE, max_nodes=1).strategy)
    dot = (tmp_path / "small.dot").read_text()
    assert "1 node, and a loss of at most 0.5" in dot and "probability at least 0 in every environment" in dot
