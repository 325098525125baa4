import json
from fractions import Fraction
from pathlib import Path

import pytest

import memdp_storm as ms
from memdp_storm.builders.formats import from_text
from memdp_storm.model.objective import Until
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, LimitError
from tests.helpers.behaviours import behaviour, build, holders
from tests.helpers.jani import assign, automaton, bounded, edge, network, op, to, transient, unary, variable

MODELS = Path(__file__).parents[2] / "models/jani"


def coin(step=1, rest=None, kind="mdp"):
    chance = op("p", "*", 0.1)
    toss = edge(
        to(assign("x", step), chance=chance, location="won"), to(chance=rest or op(1, "-", chance)), action="go"
    )
    constants = [{"name": "p", "type": "real"}, {"name": "shown", "type": "bool"}]
    document = network(
        automaton("A", toss, locations={"l": [], "won": [assign("win", True)]}),
        kind=kind,
        constants=[*constants, {"name": "N", "type": "int", "value": op(1, "+", 1)}],
        variables=[
            variable("sign", "shown", "bool"),
            variable("x", 0, bounded(0, "N")),
            transient("win", False, "bool"),
        ],
    )
    return json.dumps(document)


def source_of(text):
    return from_text(text, {"shown": True}, {"p": [Fraction(1, 3), 2]})


@pytest.mark.parametrize(
    ("name", "goal", "answer"),
    [
        ("sign", "s=1", True),
        ("remainder", "s=1", True),
        ("real_in_function", "s=1", True),
        ("long_decimal", "s=1", False),
        ("automaton_twice", "s=2", True),
        ("local_variable", "a_s=1", False),
        ("local_variable", "s>0", True),
    ],
)
def test_models_that_storm_reads_otherwise(name, goal, answer):
    assert ms.load(MODELS / f"{name}.jani").check(f"almost_sure [F {goal}]").answer is answer


def test_probabilities_are_exact_and_locations_and_unwritten_variables_count():
    model = build(source_of(coin()))
    assert (model.environments, model.variables) == (("p=1/3", "p=2"), ("sign", "x", "_loc_A"))
    assert behaviour(model)[1, 0, 0] == {"go": {(1, 0, 0): Fraction(29, 30), (1, 1, 1): Fraction(1, 30)}}
    assert behaviour(model, 1)[1, 1, 1] == {"(deadlock)": {(1, 1, 1): 1}}


def test_an_unknown_entry_gets_one_warning_and_an_extension_none():
    text = coin().replace('"assignments"', '"x-origin": 1, "comment": "", "updates"')
    with pytest.warns(ms.MemdpWarning) as caught:
        source_of(text)
    assert text.count('"updates"') > 1
    assert [str(each.message).split(": ")[1].split(";")[0] for each in caught] == [
        'the unknown entry "updates" is ignored'
    ]


@pytest.mark.filterwarnings("ignore:.*deadlock")
@pytest.mark.parametrize("goal", ["win & p>1", '"win" & p=2', "x=N-1 & sign & p=2", "_loc_A=1 & p=2"])
def test_what_properties_may_name(goal):
    source = source_of(coin())
    checked = source.properties(f"almost_sure [F {goal}]")[0]
    (label,) = checked.atoms
    model = source.build(checked.atoms, Until(None, label), Budget())
    assert holders(model, model.labels[label]) == {((1, 1, 1), 1)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (coin()[:-5], "must be JSON"),
        ("{" + '"a":[' * 100_000, "must be JSON|nested too deeply"),
        ('{"type": "mdp"}', 'not a valid JANI model: the entry "system" is missing'),
        ('{"type": "mdp", "type": "dtmc"}', 'the entry "type" twice'),
        (coin().replace('"guard"', '"gaurd"'), 'did you mean "guard"'),
        (coin().replace('"action": "go"', '"action": "og"'), "unknown action 'og'"),
        (coin().replace('"location": "won"', '"location": 3'), '"location" must be a string'),
        (coin().replace('"ref": "x"', '"ref": "N"'), "'N' is not a variable"),
        (coin().replace('"ref": "win"', '"ref": "sign"'), "'sign' is not transient"),
        (coin().replace('"transient": true', '"transient": false').replace('"bool", "t', '"real", "t'), "is real"),
        (coin().replace('"bool", "t', '"clock", "t'), "the type 'clock' is not supported"),
        (coin().replace('"automaton": "A"', '"automaton": "A", "input-enable": ["go"]'), "input-enable"),
        (coin(kind="ctmc"), "its type is ctmc"),
        (coin(step=3), "(?s)'x' to 3, outside its range.*environment p=1/3"),
        (coin(step=-3), "'x' to -3, outside its range"),
        (coin(step=5, rest=op(0.999999, "-", op("p", "*", 0.1))), "'x' to 5, outside its range"),
        (coin(step=op(op("x", "+", 1), "/", 2)), "the new value of 'x' must be an integer, but is not whole"),
        (coin(step=True), "must be an integer, but this is a Boolean"),
        (coin(step="y"), "unknown name 'y'"),
        (coin(step=float("nan")), "expected an expression, but found nan"),
        (coin(step=unary("sin", 1)), "the operator 'sin' is not supported"),
        (coin(step={"distribution": "Uniform", "args": [0, 1]}), "sampling"),
        (coin(rest=0.5), "add up to 8/15"),
        (coin(rest=op(1, "/", "x")), "by zero|infinit"),
        (coin(rest=0.1).replace("0.1", "0"), "add up to 0, not 1"),
    ],
    ids=range(25),
)
def test_bad_models(text, message, capfd):
    with pytest.raises(InputError, match=message):
        build(source_of(text), jobs=1)
    assert capfd.readouterr() == ("", "")


def test_an_error_has_the_place_of_its_object():
    text = coin(step=op("y", "+", 1)).replace(
        '"value": {"op": "+", "left": "y"', '"comment": "{\\"}",\n\n "value": {"op": "+", "left": "y"'
    )
    with pytest.raises(InputError) as caught:
        source_of(text)
    assert str(caught.value.place) == "<model>:3:11"


def test_a_sum_that_is_nearly_one_is_rescaled():
    model = build(source_of(coin(rest=op(0.999999, "-", op("p", "*", 0.1)))))
    assert behaviour(model, 1)[1, 0, 0]["go"][1, 1, 1] == Fraction(200_000, 999_999)


def test_a_value_out_of_range_counts_only_with_positive_probability():
    model = build(from_text(coin(step=3), {"shown": True}, {"p": [0]}))
    assert behaviour(model) == {(1, 0, 0): {"go": {(1, 0, 0): 1}}}


@pytest.mark.filterwarnings("ignore:.*deadlock")
def test_the_limit_counts_each_state_once():
    assert source_of(coin()).build({}, None, Budget(limits=Limits(states=2))).transitions.states == 2
    with pytest.raises(LimitError, match="more than 1 state"):
        source_of(coin()).build({}, None, Budget(limits=Limits(states=1)))


def test_inequalities_may_be_all_that_bounds_an_initial_value():
    restriction = op(op(op(0, "≤", "x"), "∧", op("x", "<", "y")), "∧", op(op("y", "+", "x"), "≤", 3))
    variables = [variable("x", None, "int"), variable("y", None, "int")]
    document = network(automaton("A", edge(to())), variables=variables) | {"restrict-initial": {"exp": restriction}}
    assert build(json.dumps(document)).valuations[:, :2].tolist() == [[0, 1], [0, 2], [0, 3], [1, 2]]


@pytest.mark.filterwarnings("ignore:.*deadlock")
def test_environments_come_from_a_table():
    rows = [{"name": "rare", "p": 1}, {"name": "sure", "p": 10}]
    result = ms.from_text(coin(), constants={"shown": True}, environments=rows).check("Pmax=? [F<=1 win]")
    assert result.per_environment == pytest.approx({"rare": 0.1, "sure": 1}, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*deadlock")
def test_a_strategy_from_the_first_release_still_works():
    """It tells two silent edges apart by their numbers, and names a local variable and the locations."""
    model = ms.load(MODELS / "two_guesses.jani", environments={"side": [0, 1]})
    assert model.verify(ms.load_strategy(MODELS / "two_guesses.json"), "Pmax=? [F won]").lower == pytest.approx(1)
