"""The expected rewards that a JANI file asks for, against Storm's exact answers."""

import json
import random
from fractions import Fraction

import pytest
import stormpy

import memdp_storm as ms
from tests.helpers.jani import assign, automaton, edge, network, op, to, transient, variable

DONE = op("x", "=", 3)


def random_network(draw, kind):
    """A walker gets to x=3 for sure. It and a meter that moves along earn `r` in locations and on edges."""

    def amount():
        return draw.choice([1, 2.5, "x", op("x", "+", "y")])

    def step(action):
        onward = to(assign("x", op("x", "+", 1)), assign("r", amount()), chance=(p := draw.choice([0.25, 0.5])))
        return edge(onward, to(assign("r", amount()), chance=1 - p), guard=op("x", "<", 3), action=action)

    rest = edge(to(), guard=DONE)
    walker = automaton("A", step("a"), step(None), rest, locations={"l": [assign("r", amount())]})
    meter = automaton("B", edge(to(assign("y", op(1, "-", "y")), assign("q", amount())), action="a"))
    values = [
        {"op": draw.choice(["Emin", "Emax"]), "exp": reward, "accumulate": accumulate} | end
        for reward, accumulate, end in [
            ("r", ["steps"], {"reach": DONE}),
            ("r", ["exit"], {"reach": DONE}),
            ("r", ["steps", "exit"], {"reach": DONE}),
            ("q", ["steps"], {"reach": DONE}),
            (op("r", "+", op(2, "*", "q")), ["steps"], {"reach": DONE}),
            (1, ["steps"], {"reach": DONE}),
            ("r", ["steps", "exit"], {"step-instant": 3}),
        ]
    ]
    filters = [{"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": each} for each in values]
    return network(
        walker,
        meter,
        syncs=[["a", "a", "go"]],
        kind=kind,
        variables=[variable("x"), variable("y"), transient("r"), transient("q")],
        properties=[{"name": f"p{number}", "expression": each} for number, each in enumerate(filters)],
    ) | {"features": ["derived-operators", "state-exit-rewards"]}


@pytest.mark.parametrize(("seed", "kind"), [(0, "mdp"), (1, "mdp"), (2, "dtmc")])
def test_the_values_are_storms(seed, kind):
    text = json.dumps(random_network(random.Random(seed), kind), ensure_ascii=False)
    description, properties = stormpy.parse_jani_model_from_string(text)
    for asked, ours in zip(properties, ms.from_text(text).check_all(), strict=True):
        model = stormpy.build_model[stormpy.Rational](description, [asked])
        value = Fraction(str(stormpy.model_checking(model, asked).get_value(model.initial_states[0])))
        assert ours.lower <= value <= ours.upper <= ours.lower + 1e-3 * max(1, value), ours.property
