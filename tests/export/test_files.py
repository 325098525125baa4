"""Storm alone reads what is exported, and finds the probabilities that are known otherwise."""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
import stormpy

from memdp_storm import from_arrays, load
from memdp_storm.builders.formats import from_text, open_source
from memdp_storm.export.explicit import environments
from memdp_storm.export.names import file_names, identifiers
from memdp_storm.export.prism import prism_text
from memdp_storm.export.writers import write_chains, write_environments
from memdp_storm.strategy.graph import RandomNode
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, LimitError, MemdpWarning
from tests.helpers.behaviours import build, earnings, start
from tests.helpers.generators import random_table
from tests.helpers.strategies import deck, deck_race, graph_for, play, random_graph, slow_probability
from tests.helpers.tables import to_memdp

MODELS = Path(__file__).parents[1] / "models"
PAIR = deck(2, copies=2)
both_formats = pytest.mark.parametrize("format", ["drn", "prism"])

AWKWARD = """mdp
env int e in [1..2];
const double p = e/3 + 1/1000000000/1000000000;
module m
  state : [-1..2];
  ma : bool;
  [] state<=0 -> p:(state'=1)&(ma'=true) + 1-p:(state'=2);
  [] state<=0 -> (state'=2);
endmodule
init state<=0 & !ma endinit
label "win" = ma & state=1;
"""


def storms_answers(path, query):
    """Exactly, in each initial state."""
    if path.suffix == ".drn":
        model, properties = stormpy.build_model_from_drn[stormpy.Rational](path), stormpy.parse_properties(query)
    else:
        program = stormpy.parse_prism_program(path)
        properties = stormpy.parse_properties(query, program)
        model = stormpy.build_model[stormpy.Rational](program, properties)
    result = stormpy.model_checking(model, properties[0])
    return [Fraction(str(result.get_value(state))) for state in model.initial_states]


@both_formats
def test_environments_keep_their_probabilities_and_priorities(tmp_path, format):
    files = write_environments(open_source(MODELS / "two_patrols.prism"), format, tmp_path / "new", Budget())
    assert [file.name for file in files] == [f"e=1.{format}", f"e=2.{format}"]
    assert [storms_answers(file, 'Pmax=? [F<=2 "p_1"]') for file in files] == [[Fraction(1, 5)], [Fraction(1, 10)]]


@pytest.mark.filterwarnings("ignore:.*deadlock")
def test_awkward_names_long_fractions_and_several_initial_states(tmp_path):
    source = from_text(AWKWARD)
    drn = write_environments(source, "drn", tmp_path, Budget())[0]
    assert "//[state=1 & ma_]" in drn.read_text()
    printed = tmp_path / "printed.prism"
    printed.write_text(prism_text(next(environments(source.build({}, None, Budget()), Budget())), Budget()))
    for file in drn, printed:
        assert storms_answers(file, 'Pmax=? [F "win"]') == [Fraction(1, 3) + Fraction(1, 10**18)] * 2


@both_formats
def test_a_chain_knows_the_labels_that_it_never_meets(tmp_path, format):
    model = load(MODELS / "missing_card_3.prism")
    strategy = model.check("Pmin=? [F outcome>0]").strategy
    for file in model.export(format, tmp_path, strategy=strategy):
        assert storms_answers(file, 'P=? [F "win"]') == [0]


@both_formats
def test_the_chain_of_a_race_is_the_gamblers_ruin(tmp_path, format):
    files = write_chains(Strategy(deck_race(PAIR, 40)), to_memdp(PAIR), format, tmp_path, Budget())
    assert [storms_answers(file, 'P=? [F "win"]') for file in files] == [[Fraction(2**40, 2**40 + 1)]] * 2


def test_a_chain_has_the_models_steps_and_variables(tmp_path):
    graph = graph_for(PAIR, [RandomNode(2, (1, 2), (1, 3)), play(2, 1), play(2, 2)])
    files = write_chains(Strategy(graph), to_memdp(PAIR), "prism", tmp_path, Budget())
    assert [storms_answers(file, "P=? [X q=0]") for file in files] == [[Fraction(1, 4)], [Fraction(3, 4)]]


@both_formats
def test_parity_can_be_checked_on_the_chains_of_random_graphs(tmp_path, format):
    compared = 0
    for seed in range(25):
        table = random_table(seed, environments=1)
        graph = random_graph(table, seed)
        if expected := slow_probability(graph, table, 0, most=150):
            (file,) = write_chains(Strategy(graph), to_memdp(table), format, tmp_path / f"chain.{format}", Budget())
            if expected > 1e-9:
                assert float(*storms_answers(file, 'P=? [F "p_won"]')) == pytest.approx(expected, abs=1e-8), seed
                compared += 1
    assert compared >= 8


@both_formats
def test_a_run_lost_by_a_disabled_action_is_labelled(tmp_path, format):
    strategy = Strategy(graph_for(PAIR, [play(3, 2)], start={3: 0}), unequal_actions="lose")
    files = write_chains(strategy, to_memdp(PAIR, start=3), format, tmp_path, Budget())
    assert storms_answers(files[0], 'P=? [X "disabled"]') == [1]


@both_formats
def test_users_text_stays_in_comments_and_files_in_their_folder(tmp_path, format):
    model = replace(to_memdp(PAIR), environments=("../up\nmdp", "../UP\nmdp"))
    files = write_chains(Strategy(deck_race(PAIR, 1), "x\nendmodule"), model, format, tmp_path, Budget())
    assert sorted(files) == sorted(tmp_path.iterdir())
    assert [storms_answers(file, 'P=? [F "win"]') for file in files] == [[Fraction(2, 3)]] * 2


@both_formats
def test_rewards_are_exported(tmp_path, format):
    files = load(MODELS / "pest.pomdpx").export(format, tmp_path)
    # Spraying earns 3 and then waiting 4; against the tough strain it earns 1, and works half of the time.
    assert [storms_answers(file, 'R{"crop"}max=? [C<=2]') for file in files] == [[7], [Fraction(7, 2)]]


def drawn_model():
    table = [[[[0.5, 0.5]], [[0, 1]]], [[[0.25, 0.75]], [[0, 1]]]]
    rewards = {"a cost": [[-1.5, 0], [3, 0]], "none": [0, 0], "steps": [[[1], [Fraction(1, 3)]]]}
    return from_arrays(table, initial=[0.25, 0.75], rewards=rewards, labels={"done": [1]})


@both_formats
def test_an_initial_distribution_is_exported_as_weights(tmp_path, format):
    first, _ = drawn_model().export(format, tmp_path)
    assert storms_answers(first, 'R{"initial_probability"}max=? [I=0]') == [Fraction(1, 4), Fraction(3, 4)]
    assert storms_answers(first, 'R{"a_cost"}max=? [C<=2]') == [Fraction(-9, 4), 0]
    if format == "prism":  # Storm's reader of DRN drops rewards that are all 0
        assert storms_answers(first, 'R{"none"}max=? [C<=2]') == [0, 0]


@both_formats
def test_a_chain_has_the_rewards_and_the_initial_distribution(tmp_path, format):
    model = drawn_model()
    first, _ = model.export(format, tmp_path, strategy=model.check('almost_sure [F "done"]').strategy)
    weights = storms_answers(first, 'R{"initial_probability"}=? [I=0]')
    for name, expected in (("a_cost", Fraction(-9, 16)), ("steps", Fraction(1, 4) * Fraction(5, 3) + Fraction(1, 2))):
        values = storms_answers(first, f'R{{"{name}"}}=? [C<=2]')
        assert sum(weight * value for weight, value in zip(weights, values, strict=True)) == expected


def test_the_drn_that_is_exported_is_read_back(tmp_path):
    drawn_model().export("drn", tmp_path)
    model = build(open_source(tmp_path))
    assert list(model.rewards) == ["a_cost", "none", "steps"]
    assert start(model, 1) == {(0,): Fraction(1, 4), (1,): Fraction(3, 4)}
    assert earnings(model, "a_cost", 1) == {((0,), "a0"): 3, ((1,), "a0"): 0}


def test_an_exported_chain_is_read_back(tmp_path):
    graph = deck_race(PAIR, 3)
    for file in write_chains(Strategy(graph), to_memdp(PAIR), "drn", tmp_path, Budget()):
        assert load(file).check('P=? [F "win"]', epsilon=1e-7).lower == pytest.approx(8 / 9, abs=1e-6)
    assert load(tmp_path).check('Pmax=? [F "win"]').lower == pytest.approx(8 / 9, abs=1e-3)


def test_a_label_that_an_exported_chain_never_meets_is_read_back(tmp_path):
    model = load(MODELS / "missing_card_3.prism")
    file = model.export("drn", tmp_path, strategy=model.check("Pmin=? [F outcome>0]").strategy)[0]
    assert load(file).check('P=? [F "win"]').upper == 0


def test_a_model_without_a_program_is_exported_as_a_pomdp(tmp_path):
    for model, query, value, observations in [
        (load(MODELS / "pest.pomdpx"), 'R{"crop"}max=? [C<=2]', Fraction(3, 4) * 3 + Fraction(1, 4), 3),
        (drawn_model(), 'R{"a_cost"}max=? [C<=2]', Fraction(1, 4) * Fraction(3, 4), 3),
    ]:
        (file,) = model.export("pomdp", tmp_path / "model.prism")
        program = stormpy.parse_prism_program(file)
        assert stormpy.build_model[stormpy.Rational](program).nr_observations == observations
        file.write_text(re.sub(r"pomdp\s+observables.*", "mdp", file.read_text()))
        assert storms_answers(file, query) == [value]


def test_names():
    assert file_names(["calm,p=1/3", "CALM,p=1/3", "", "nul", "é"]) == ["calm,p=1_3", "CALM,p=1_3_1", "_", "_nul", "e"]
    assert identifiers(["a b", "a_b", "2", "module"]) == {"a b": "a_b_", "a_b": "a_b", "2": "_2", "module": "module_"}


def test_a_chain_that_is_too_large_leaves_nothing(tmp_path):
    with pytest.raises(LimitError, match="too large"):
        write_chains(
            Strategy(deck_race(PAIR, 99)), to_memdp(PAIR), "drn", tmp_path / "new", Budget(limits=Limits(states=9))
        )
    assert not list(tmp_path.iterdir())


def test_destinations_that_are_in_the_way(tmp_path):
    source = open_source(MODELS / "pennies.prism")
    (tmp_path / "old.prism").write_text("kept")
    with pytest.raises(InputError, match="a file, not a folder"):
        write_environments(source, "prism", tmp_path / "old.prism", Budget())
    with pytest.warns(MemdpWarning, match=r"didn't write: old\.prism"):
        write_environments(source, "prism", tmp_path, Budget())
    assert (tmp_path / "old.prism").read_text() == "kept"
