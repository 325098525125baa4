import json
from fractions import Fraction

import pytest

from memdp_storm.builders.formats import from_text
from memdp_storm.model.objective import Until
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, LimitError, MemdpWarning
from tests.helpers.listing import behaviour, build, holders


def operation(left, symbol, right):
    return {"op": symbol, "left": left, "right": right}


def jani(step=1, rest=None, kind="mdp"):
    chance = operation("p", "*", 0.1)
    counter = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": "N"}
    destinations = [
        {"location": "won", "probability": {"exp": chance}, "assignments": [{"ref": "x", "value": step}]},
        {"location": "start", "probability": {"exp": rest or operation(1, "-", chance)}},
    ]
    automaton = {
        "name": "A",
        "locations": [{"name": "start"}, {"name": "won", "transient-values": [{"ref": "win", "value": True}]}],
        "initial-locations": ["start"],
        "edges": [{"location": "start", "action": "go", "destinations": destinations}],
    }
    return json.dumps(
        {
            "jani-version": 1,
            "name": "coin",
            "type": kind,
            "actions": [{"name": "go"}],
            "constants": [
                {"name": "p", "type": "real"},
                {"name": "shown", "type": "bool"},
                {"name": "N", "type": "int", "value": operation(1, "+", 1)},
            ],
            "variables": [
                {"name": "x", "type": counter, "initial-value": 0},
                {"name": "sign", "type": "bool", "initial-value": "shown"},
                {"name": "win", "type": "bool", "transient": True, "initial-value": False},
            ],
            "automata": [automaton],
            "system": {"elements": [{"automaton": "A"}], "syncs": [{"synchronise": ["go"], "result": "go"}]},
        }
    )


def source_of(text):
    return from_text(text, {"shown": True}, {"p": [Fraction(1, 3), 2]})


def test_probabilities_are_exact_and_locations_and_unwritten_variables_count():
    model = build(source_of(jani()))
    assert (model.environments, model.variables) == (("p=1/3", "p=2"), ("sign", "x", "_loc_A"))
    assert behaviour(model)[1, 0, 0] == {"go": {(1, 0, 0): Fraction(29, 30), (1, 1, 1): Fraction(1, 30)}}
    assert behaviour(model, 1)[1, 1, 1] == {"(deadlock)": {(1, 1, 1): 1}}


@pytest.mark.filterwarnings("ignore:.*deadlock")
@pytest.mark.parametrize("goal", ["win & p>1", '"win" & p=2', "x=N-1 & sign & p=2"])
def test_what_properties_may_name(goal):
    source = source_of(jani())
    checked = source.properties(f"almost_sure [F {goal}]")[0]
    (label,) = checked.atoms
    model = source.build(checked.atoms, Until(None, label), Budget())
    assert holders(model, model.labels[label]) == {((1, 1, 1), 1)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (jani()[:-5], "must be JSON"),
        ('{"type": "mdp"}', "not a valid JANI model"),
        (jani(kind="ctmc"), "its type is ctmc"),
        (jani(step=3), "sets 'x' to 3, outside its range\n  in environment p=1/3"),
        (jani(step=5), "sets 'x' to 5, outside its range"),
        (jani(step=-3), "sets 'x' to -3, outside its range"),
        (jani(step=5, rest=operation(0.999999, "-", operation("p", "*", 0.1))), "sets 'x' to 5, outside its range"),
        (jani(step="y"), "unknown name 'y'"),
        (jani(rest=0.5), "add up to 8/15"),
        (jani(rest=operation(1, "/", "x")), "divide by zero"),
        (jani(rest=0.1).replace("0.1", "0"), "add up to 0, not 1"),
        (jani(rest=operation(operation("x", "+", 3), "%", 2)), "such as %"),
    ],
    ids=range(12),
)
def test_bad_models(text, message, capfd):
    with pytest.raises(InputError, match=message):
        build(source_of(text), jobs=1)
    assert capfd.readouterr() == ("", "")


def test_a_sum_that_is_nearly_one_is_rescaled():
    model = build(source_of(jani(rest=operation(0.999999, "-", operation("p", "*", 0.1)))))
    assert behaviour(model, 1)[1, 0, 0]["go"][1, 1, 1] == Fraction(200_000, 999_999)


def test_a_sum_that_is_one_but_not_in_floating_point():
    document = json.loads(jani())
    chances = [0.3, operation(0.7, "*", 0.9), operation(0.7, "*", 0.1)]
    document["automata"][0]["edges"][0]["destinations"] = [
        {"location": "won", "probability": {"exp": chance}, "assignments": [{"ref": "x", "value": value}]}
        for value, chance in enumerate(chances)
    ]
    assert behaviour(build(source_of(json.dumps(document))))[1, 0, 0]["go"][1, 2, 1] == Fraction(7, 100)


def test_a_value_out_of_range_counts_only_with_positive_probability():
    model = build(from_text(jani(step=3), {"shown": True}, {"p": [0]}))
    assert behaviour(model) == {(1, 0, 0): {"go": {(1, 0, 0): 1}}}


@pytest.mark.parametrize(("value", "rounds"), [(operation("p", "*", 0.5), True), (operation("N", "/", 2), False)])
def test_real_arithmetic_in_an_assignment_gets_a_warning(value, rounds):
    with pytest.warns(MemdpWarning) as caught:
        source_of(jani(step={"op": "floor", "exp": value})).build({}, None, Budget())
    assert any("floating point" in str(each.message) for each in caught) == rounds


def test_the_limit_on_states():
    with pytest.raises(LimitError, match="states="):
        source_of(jani()).build({}, None, Budget(jobs=1, limits=Limits(states=3)))
