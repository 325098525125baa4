"""The same MEMDP as PRISM text, as stormpy's MDPs and as the DRN files that Storm writes of those."""

from fractions import Fraction

import pytest
import stormpy

from memdp_storm.builders.formats import from_storm, open_source
from memdp_storm.support.errors import InputError, MemdpWarning
from tests.helpers.behaviours import anonymous, behaviour, build, earnings, holders, storm_model

BODY = """module m
  b : bool init true; x : [0..3] init 0;
  [go] x<2 -> 1/(e+2):(x'=x+e) + 1-1/(e+2):(b'=!b); [go] x=1 -> (x'=3); [] x=2 -> (x'=0);
endmodule
label "win" = x=e+1;"""
DRN = """@type: MDP
@parameters

@nr_states
2
@model
state 0 [1.5] init "two words"
  action a [2]
    0 : 0.1
    1 : 0.2
    1 : 7/10
  action a
    0 : 1
    1 : 0
state 1
"""


def storm_models(folder, *arguments, **features):
    return [storm_model(f"mdp const int e={e}; {BODY}", folder / "m.prism", *arguments, **features) for e in (1, 2)]


def assert_is_the_model(model):
    expected = build(f"mdp env int e in [1..2]; {BODY}")
    assert (model.variables, model.boolean) == (expected.variables, expected.boolean)
    assert [anonymous(behaviour(model, e)) for e in (0, 1)] == [anonymous(behaviour(expected, e)) for e in (0, 1)]
    assert holders(model, model.initial) == holders(expected, expected.initial)
    assert holders(model, model.labels["win"]) == holders(expected, expected.labels["win"])


@pytest.mark.parametrize("value_type", [float, stormpy.Rational])
@pytest.mark.parametrize("features", [{}, {"choice_origins": True}, {"choice_origins": True, "choice_labels": False}])
def test_mdps_are_matched_by_valuations_and_labels(value_type, features, tmp_path):
    assert_is_the_model(build(from_storm(storm_models(tmp_path, value_type, **features))))


def test_bare_mdps_are_matched_by_index(tmp_path):
    texts = (
        f"mdp module m x:bool; [] true -> {p}:(x'=true) + 1-{p}:true; [] !x -> true; endmodule" for p in (0.1, 0.4)
    )
    mdps = [
        storm_model(text, tmp_path / "m.prism", float, state_valuations=False, choice_labels=False) for text in texts
    ]
    with pytest.warns(MemdpWarning, match="matched by index.*set_build_state_valuations"):
        model = build(from_storm(dict(zip("ab", mdps, strict=True))))
    assert (model.environments, model.variables) == (("a", "b"), ("state",))
    assert behaviour(model, 1)[0,] == {"#1": {(0,): Fraction(3, 5), (1,): Fraction(2, 5)}, "#2": {(0,): 1}}


REWARDS = 'rewards "z" x=0 : 1/3; [go] true : e; endrewards rewards [] true : -2.5; endrewards'


@pytest.mark.parametrize("route", ["floats", "exact", "drn"])
def test_rewards_are_those_of_the_prism_model(route, tmp_path):
    texts = [f"mdp const int e={e}; {BODY.replace('[go] x=1', '[jump] x=1')} {REWARDS}" for e in (1, 2)]
    kind = float if route == "floats" else stormpy.Rational
    mdps = [storm_model(text, tmp_path / "m.prism", kind, all_reward_models=True) for text in texts]
    for name, mdp in zip("ab", mdps, strict=True):
        stormpy.io.export_to_drn(mdp, tmp_path / f"{name}.drn")
    source = open_source(tmp_path) if route == "drn" else from_storm(mdps)
    with pytest.raises(InputError, match="keeps no order"):
        source.properties("Rmax=? [C<=2]")
    model = build(source)
    (unnamed,) = set(model.rewards) - {"z"}
    for environment, text in enumerate(texts):
        assert earnings(model, "z", environment) == earnings(build(text), "z")
        assert earnings(model, unnamed, environment) == earnings(build(text), "#2")


def test_rewards_on_transitions_count_by_their_expectation():
    def matrix(rows):
        builder = stormpy.datastructures.SparseMatrixBuilder[float]()
        for row, column, value in rows:
            builder.add_next_value(row, column, value)
        return builder.build()

    labeling = stormpy.models.StateLabeling(2)
    labeling.add_label("init")
    labeling.add_label_to_state("init", 0)
    rewards = stormpy.models.SparseRewardModel[float](optional_transition_reward_matrix=matrix([(0, 1, 8), (1, 1, 1)]))
    transitions = matrix([(0, 0, 0.75), (0, 1, 0.25), (1, 1, 1)])
    chain = stormpy.models.SparseDtmc[float](
        stormpy.models.SparseModelComponents[float](transitions, labeling, {"r": rewards})
    )
    model = build(from_storm([chain]))
    assert (list(earnings(model, "r").values()), model.rewards["r"].is_averaged) == ([2, 1], True)
    assert chain.reward_models["r"].has_transition_rewards


def test_mdps_that_do_not_fit(tmp_path):
    valued, bare = storm_models(tmp_path), storm_models(tmp_path, state_valuations=False)
    for mdps, message in [
        ([], "no environment"),
        (valued[0], "give a list"),
        (["text"], "sparse model"),
        ([valued[0], bare[1]], "same variables"),
        (bare, "same number of states"),
    ]:
        with pytest.raises(InputError, match=message):
            from_storm(mdps)


def test_a_folder_that_storm_has_written(tmp_path):
    for name, mdp in zip(("e2", "e10"), storm_models(tmp_path), strict=True):
        stormpy.io.export_to_drn(mdp, tmp_path / f"{name}.drn")
    source = open_source(tmp_path)
    assert source.environments == ("e2", "e10")
    assert_is_the_model(build(source))


def test_numbers_in_drn_are_exact(tmp_path):
    (tmp_path / "one.drn").write_text(DRN.replace("\n", "\r\n"), "utf-16")
    model = build(open_source(tmp_path))
    first = {"a#1": {(0,): Fraction(1, 10), (1,): Fraction(9, 10)}, "a#2": {(0,): 1}}
    assert behaviour(model) == {(0,): first, (1,): {"(deadlock)": {(1,): 1}}}
    assert model.labels["two words"].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("old", "new", "message", "line"),
    [
        ("MDP", "CTMC", "its type is CTMC", 1),
        ("@parameters\n", "@parameters\np", "parametric", 3),
        ("7/10", "6/10", "add up to 0.9", 8),
        ("[2]", "[2, 3]", "2 rewards here", 8),
        ("7/10", "p", "must be a number", 11),
        ("1 : 0\n", "5 : 0\n", "state 5, which doesn't exist", 12),
        ("state 1", "state 2", "state 1 must come next", 15),
        ("state 1", "state 1\n0 : 1", "must follow", 16),
        ("state 1", "stat 1", "expected", 15),
        ("\n2\n", "\n3\n", "announces 3", 0),
        (" init", "", "no initial state", 0),
        ('words"', 'words"\n//[x=1]', "state 1 has no valuation", 0),
    ],
)
def test_bad_drn(old, new, message, line, tmp_path):
    (tmp_path / "one.drn").write_text(DRN.replace(old, new))
    with pytest.raises(InputError, match=message) as caught:
        open_source(tmp_path)
    assert caught.value.place.line == line


def test_a_folder_without_a_model(tmp_path):
    with pytest.raises(InputError, match="holds no model"):
        open_source(tmp_path)
