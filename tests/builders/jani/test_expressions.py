import math
import operator
import random
from fractions import Fraction

import pytest

from memdp_storm.support.errors import InputError, MemdpWarning
from tests.helpers.behaviours import behaviour, build
from tests.helpers.jani import (
    array_of,
    assign,
    at,
    automaton,
    bounded,
    edge,
    network,
    op,
    source_of,
    table,
    to,
    unary,
    variable,
)

INFIX = {"+": operator.add, "-": operator.sub, "*": operator.mul}
COMPARISONS = {"<": ("<", operator.lt), "≤": ("<=", operator.le), "=": ("=", operator.eq), "≠": ("!=", operator.ne)}
UNARY = {
    "floor": ("floor({0})", math.floor),
    "ceil": ("ceil({0})", math.ceil),
    "abs": ("({0}<0 ? -{0} : {0})", abs),
    "sgn": ("({0}=0 ? 0 : {0}<0 ? -1 : 1)", lambda value: (value > 0) - (value < 0)),
    "trc": ("({0}>0 ? floor({0}) : -floor(-{0}))", math.trunc),
}
X = range(-4, 5)


def random_number(rng, depth):
    """A number that depends on `x`: in JANI, in PRISM's language, and as a function on fractions."""
    if not depth:
        leaf = rng.choice(["x", "x", "x", -3, 2, 0.1, 0.3, -1.5])
        return leaf, f"({leaf})", lambda x: Fraction(x if leaf == "x" else str(leaf))
    (a, first, f), (b, second, g) = random_number(rng, depth - 1), random_number(rng, rng.randrange(depth))
    kind = rng.choice([*INFIX, *UNARY, "/", "%", "%", "pow", "min", "max", "ite"])
    if kind in INFIX:
        return op(a, kind, b), f"({first}{kind}{second})", lambda x: INFIX[kind](f(x), g(x))
    if kind in UNARY:
        return unary(kind, a), UNARY[kind][0].format(first), lambda x: Fraction(UNARY[kind][1](f(x)))
    if kind in ("min", "max"):
        return op(a, kind, b), f"{kind}({first},{second})", lambda x: {"min": min, "max": max}[kind](f(x), g(x))
    if kind == "ite":
        symbol, (spelt, holds) = rng.choice(list(COMPARISONS.items()))
        written = {"op": "ite", "if": op(a, symbol, b), "then": a, "else": 7}
        return written, f"({first}{spelt}{second} ? {first} : 7)", lambda x: f(x) if holds(f(x), g(x)) else Fraction(7)
    if kind == "pow":
        base = rng.choice([-2, 2, -0.5])
        return op(base, "pow", "x"), f"pow({float(base)},x)", lambda x: Fraction(base) ** x
    divisor = rng.choice([3, -3, 0.7, -2])
    if kind == "/":
        return op(a, "/", divisor), f"({first}/({divisor}))", lambda x: f(x) / Fraction(str(divisor))
    size = abs(divisor)
    return op(a, "%", divisor), f"({first}-{size}*floor({first}/{size}))", lambda x: f(x) % Fraction(str(size))


@pytest.mark.parametrize("seed", range(5))
def test_random_expressions_have_one_value_in_jani_in_prism_and_in_fractions(seed):
    """Each is used in a guard, a probability and an assignment."""
    rng = random.Random(seed)
    numbers = [random_number(rng, 3) for _ in range(6)]
    edges, commands, expected = [], [], {x: [] for x in X}
    for position, (written, text, value) in enumerate(numbers, 1):
        chance = op(1, "/", op(2, "+", unary("abs", written)))
        result = [assign("y", unary("floor", op(written, "*", 100))), assign("s", position)]
        guard = op(op("s", "=", 0), "∧", op(written, "≠", 0.3))
        edges.append(edge(to(*result, chance=chance), to(chance=op(1, "-", chance)), guard=guard))
        p = f"1/(2+max({text},-{text}))"
        commands.append(f"[] s=0 & {text}!=0.3 -> {p}:(y'=floor({text}*100))&(s'={position}) + 1-{p}:true;")
        for x in (x for x in X if value(x) != Fraction(3, 10)):
            p = 1 / (2 + abs(value(x)))
            expected[x].append({(x, math.floor(value(x) * 100), position): p, (x, 0, 0): 1 - p})
    variables = [variable("x", None, bounded(-4, 4)), variable("y", 0, "int"), variable("s")]
    from_jani = table(network(automaton("A", *edges), variables=variables), "x", "y", "s")
    text = f"mdp module A x:[-4..4]; y:int; s:[0..9]; {' '.join(commands)} endmodule init y=0 & s=0 endinit"
    from_prism = behaviour(build(text, jobs=1))
    for x in X:
        assert list(from_jani[x, 0, 0].values()) == list(from_prism[x, 0, 0].values()) == expected[x]


def result_of(expression, **more):
    """The value of an integer expression where `x` is -7."""
    step = edge(to(assign("y", expression), assign("s", 1)), guard=op("s", "=", 0))
    variables = [variable("x", -7, bounded(-7, 7)), variable("y", 0, "int"), variable("s")]
    return max(table(network(automaton("A", step), variables=variables, **more), "s", "y"))[1]


def function(name, body, *parameters, kind="int"):
    return {"name": name, "type": kind, "parameters": [{"name": p, "type": kind} for p in parameters], "body": body}


def call(name, *arguments):
    return {"op": "call", "function": name, "args": list(arguments)}


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        (op("x", "%", 3), 2),
        (op("x", "%", -3), 2),
        (op(9, "%", "x"), 2),
        (unary("trc", op("x", "/", 2)), -3),
        (op("x", "pow", 3), -343),
        (op(2, "pow", unary("abs", "x")), 128),
        (op(op("x", "pow", -1), "*", 14), -2),
        (op(op(1, "-", "x"), "log", 2), 3),
        (at({"op": "ac", "var": "i", "length": 8, "exp": op("i", "*", "i")}, unary("abs", "x")), 49),
        (at(at(array_of(array_of(1), array_of(2, 3)), op("x", "+", 8)), 1), 3),
        ({"op": "ite", "if": op("x", "<", 0), "then": 1, "else": at(array_of(1), 5)}, 1),
    ],
)
def test_values(expression, value):
    assert result_of(expression) == value


def test_a_function_sees_its_parameters_and_the_names_where_it_is_defined():
    functions = [function("f", op(call("g", 1), "*", "x"), "x"), function("g", op("x", "+", "z"), "z")]
    assert result_of(call("f", 2), functions=functions) == -12
    with pytest.raises(InputError, match="recursive functions are not supported"):
        result_of(call("f", 2), functions=[function("f", call("f", "x"), "x")])


def test_an_index_outside_its_array_is_an_error_with_its_state():
    with pytest.raises(InputError, match=r"(?s)this index is outside its array.*x=-7"):
        result_of(at(array_of(1, 2), "x"))


def test_pi_is_rounded_with_a_warning():
    with pytest.warns(MemdpWarning, match="π is irrational"):
        assert result_of(unary("floor", op({"constant": "π"}, "*", 10**8))) == 314159265


def test_the_length_of_an_array_may_be_given_but_not_hidden():
    zeros = variable("a", {"op": "ac", "var": "i", "length": "N", "exp": 0}, {"kind": "array", "base": "int"})
    document = network(automaton("A"), constants=[{"name": "N", "type": "int"}], variables=[zeros])
    assert list(source_of(document, {"N": 2}).scope.variables) == ["a_at_0", "a_at_1", "_loc_A"]
    with pytest.raises(InputError, match="length depends on the state or the environment"):
        source_of(document, None, {"N": [1, 2]})
