from fractions import Fraction
from pathlib import Path

import pytest

import memdp_storm as ms
from memdp_storm.support.errors import UnsupportedError
from tests.helpers.behaviours import build
from tests.helpers.jani import assign, automaton, edge, network, op, source_of, to, transient, unary, variable

DONE = op("x", "=", 1)
REACH = unary("F", DONE)


def with_properties(*values, function="values", initial=0, kind="mdp"):
    """Each step costs 3 and succeeds with probability 1/2; each state before success has the reward 2."""
    step = edge(
        to(assign("x", 1), assign("cost", 3), chance=0.5), to(assign("cost", 3), chance=0.5), guard=op("x", "=", 0)
    )
    location = [assign("wait", op(2, "*", op(1, "-", "x"))), assign("cost", 10), assign("won", DONE)]
    filters = [{"op": "filter", "fun": function, "states": {"op": "initial"}, "values": each} for each in values]
    return source_of(
        network(
            automaton("A", step, locations={"l": location}),
            kind=kind,
            variables=[variable("x", initial), transient("cost"), transient("wait"), transient("won", False, "bool")],
            properties=[{"name": f"p{number}", "expression": each} for number, each in enumerate(filters)],
        )
    )


def expected(reward, *accumulate, **more):
    return {"op": "Emin", "exp": reward, "accumulate": list(accumulate), **more}


def test_the_properties_of_a_file_are_answered():
    (result,) = ms.load(Path(__file__).parents[2] / "models/jani/own_properties.jani").check_all()
    assert result.lower <= 0.5 <= result.upper <= result.lower + 1e-3


@pytest.mark.parametrize(
    ("written", "text"),
    [
        (unary("Pmax", op(True, "U", "won")), "Pmax=? [F won]"),
        (unary("Pmin", op("won", "W", unary("¬", {"op": "deadlock"}))), 'Pmin=? [won W !"deadlock"]'),
        (unary("Pmax", REACH | {"step-bounds": {"upper": 3, "upper-exclusive": True}}), "Pmax=? [F<3 x=1]"),
        (
            unary("Pmax", REACH | {"step-bounds": {"lower": 1, "lower-exclusive": True, "upper": 4}}),
            "Pmax=? [F[2,4] x=1]",
        ),
        (
            unary("Pmax", REACH | {"reward-bounds": [{"exp": "wait", "accumulate": ["exit"], "bounds": {"upper": 4}}]}),
            'Pmax=? [F{"wait"}<=4 x=1]',
        ),
        (op(unary("Pmax", REACH), "≥", 0.5), "Pmax>=0.5 [F x=1]"),
        (op(unary("Pmin", REACH), "≥", 0.5), "P>=0.5 [F x=1]"),
        (op(0.5, ">", unary("Pmax", REACH)), "P<0.5 [F x=1]"),
        (op(unary("Pmin", REACH), "≤", op(1, "/", 3)), "Pmin<=1/3 [F x=1]"),
        (op(unary("Pmax", REACH), "=", 0), "P<=0 [F x=1]"),
        (op(unary("Pmax", REACH), "=", 1), "almost_sure [F x=1]"),
        (expected("cost", "steps", "exit", reach=DONE), 'R{"cost"}min=? [F x=1]'),
        (expected("cost", "steps", reach=DONE), 'R{"cost on steps"}min=? [F x=1]'),
        (expected("wait", "exit", "time"), 'R{"wait"}min=? [C]'),
        (expected("wait", "exit", **{"step-instant": 2}), 'R{"wait"}min=? [C<=2]'),
        (expected("wait", **{"step-instant": 2}), 'R{"wait"}min=? [I=2]'),
        (op(expected("wait", "exit", reach=DONE), "≤", 5), 'R{"wait"}min<=5 [F x=1]'),
    ],
)
def test_a_property_means_what_ours_does_and_its_text_reads_back(written, text):
    source = with_properties(written)
    (own,) = source.default_properties
    for same in (text, own.text):
        (ours,) = source.properties(same)
        assert (own.question, own.goal, own.atoms) == (ours.question, ours.goal, ours.atoms)


def test_steps_and_exit_accumulate_different_values():
    source = with_properties(
        expected("cost", "steps"), expected("cost", "exit"), expected(op("cost", "+", "x"), "steps")
    )
    rewards = build(source).rewards
    structures = [rewards[each.goal.structure] for each in source.default_properties]
    assert [(each.state.at(0, 0), each.choice.at(0, 0)) for each in structures] == [
        (0, 3),
        (10, 0),
        (0, Fraction(7, 2)),
    ]


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (unary("Smax", DONE), "steady-state"),
        (unary("∀", REACH), "path quantifiers"),
        (op(1, "-", unary("Pmax", REACH)), "operators around"),
        (op(unary("Pmax", REACH), "<", unary("Pmin", REACH)), "operators around"),
        (unary("Pmax", unary("F", op(unary("Pmax", REACH), ">", 0))), "operators around"),
        (op(unary("Pmax", REACH), "=", 0.5), "equations"),
        (DONE, "without Pmin"),
        (True, "without Pmin"),
        (unary("Pmax", REACH | {"time-bounds": {"upper": 1}}), "time bounds"),
        (expected("cost", "time", reach=DONE), "neither"),
        (expected("cost", "steps", **{"time-instant": 1}), "time-instant"),
    ],
)
def test_an_unsupported_property_blocks_no_other(written, message):
    refused, other = with_properties(written, unary("Pmax", REACH)).default_properties
    assert isinstance(refused.error, UnsupportedError)
    assert (refused.name, message in refused.error.message, other.name, other.text) == (
        "p0",
        True,
        "p1",
        "Pmax=? [F (x=1)]",
    )


def test_a_filter_must_ask_for_the_worst_initial_state():
    def asked(function, **more):
        return with_properties(unary("Pmax", REACH), function=function, **more).default_properties[0]

    assert asked("max").text == asked("min", initial=None).text == asked("values").text
    assert "over several initial states" in asked("max", initial=None).error.message
    assert asked("max", initial=None, kind="dtmc").text.startswith("Pmin=?")
    assert "'argmax' is not supported" in asked("argmax").error.message
