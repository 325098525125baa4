"""Small models from a few lines, and random expressions with their values computed independently."""

import math
from fractions import Fraction
from pathlib import Path

from memdp_storm.language.semantics.static_checks import check_model
from memdp_storm.language.syntax.parser import parse_model
from memdp_storm.language.syntax.tree import Chain, Literal, Name, Operation

MODELS = sorted((Path(__file__).parents[1] / "models").glob("*.prism"))

EVERYTHING = """
nondeterministic
const K = N - 1;
const int N = 3;
prob half = 1/2;
const bool yes = true <=> !false;
env int e in [1..K];
env double p;
env bool windy;
env where e != 2 | windy;
environments
  calm : p = 0.9;
  rough : p = 1/3;
endenvironments
formula next = func(min, ma + step, N);
formula step = e^2 > 1 ? 2 : 1;
global g : [0..N*2/3] init e - 1;
module one
  ma : [0..N];
  on : bool init yes;
  [go] ma < N -> p : (ma'=next) & (on'=!on) + 1 - p : true;
  [] ma = N & (windy => on) -> half : (g'=mod(g + 1, 2)) + half : (ma'=0);
endmodule
module two = one [ma=mb, on=off, go=run] endmodule
system two || one endsystem
label "top" = ma = N;
label "both" = "top" & mb = N;
priorities "p"
  "both" : 0;
  true : 1;
endpriorities
rewards "steps"
  [go] true : half;
  on : 2;
endrewards
"""


def module_text(body="", head=""):
    """The head is line 2, and the body is line 5."""
    return f"mdp\n{head}\nmodule m\n  s : [0..3];\n{body}\nendmodule\n"


def program_of(text, **options):
    return check_model(parse_model(text), **options)


def expression_of(text):
    return parse_model(f"formula f = {text};").formulas[0].value


def random_expression(rng, kind, depth, rationals=True):
    """A well-typed tree of the kind "bool", "int" or "double", over the integers x and y, the double p and b."""

    def some(*kinds):
        return tuple(random_expression(rng, each, depth - 1, rationals) for each in kinds)

    def chain(symbols, each):
        count = rng.randint(1, 3)
        return Chain(tuple(rng.choices(symbols, k=count)), some(*[each] * (count + 1)))

    kind = "int" if kind == "double" and not rationals else kind
    if depth == 0 or rng.random() < 0.1:
        leaves = {
            "bool": [Name("b"), Literal(rng.random() < 0.5)],
            "int": [Name("x"), Name("y"), Literal(rng.randrange(4))],
            "double": [Name("p"), Literal(Fraction(rng.randrange(9), 4))],
        }
        return rng.choice(leaves[kind])
    number = rng.choice(["int", "double"])
    makers = [lambda: Operation("?", some(*["bool", kind] * rng.randint(1, 2), kind))]
    if kind == "bool":
        makers += [
            lambda: Operation("!", some("bool")),
            lambda: chain([rng.choice(["&", "|", "<=>"])], "bool"),
            lambda: Chain(("=>",), some("bool", "bool")),
            lambda: chain(["=", "!="], "bool"),
            lambda: Chain((rng.choice(["=", "!=", "<", "<=", ">", ">="]),), some(number, "int")),
        ]
    else:
        makers += [
            lambda: Operation("-", some(kind)),
            lambda: chain("+-", kind),
            lambda: chain("*", kind),
            lambda: Operation(rng.choice(["min", "max"]), some(*[kind] * rng.randint(2, 3))),
            lambda: Chain(("^",), (*some(kind), Literal(rng.randrange(3)))),
        ]
    if kind == "int":
        makers += [
            lambda: Operation(rng.choice(["floor", "ceil", "round"]), some("double")),
            lambda: Operation("mod", (*some("int"), Name("y") if rationals else Literal(3))),
        ]
    if kind == "double":
        makers += [lambda: Chain(("/",), some(number, "int"))]
    return rng.choice(makers)()


def reference_value(node, values):
    """By PRISM's manual, in plain recursion. Raises ZeroDivisionError where there is no value."""
    if isinstance(node, Literal):
        return node.value
    if isinstance(node, Name):
        return values[node.name]
    operands = [lambda operand=operand: reference_value(operand, values) for operand in node.operands]
    if isinstance(node, Chain):
        result = operands[0]()
        for symbol, operand in zip(node.operators, operands[1:], strict=True):
            result = _INFIX[symbol](result, operand)
        return result
    if node.operator == "?":
        while len(operands) > 1 and not operands[0]():
            operands = operands[2:]
        return operands[len(operands) > 1]()
    return _FUNCTIONS[node.operator](*(operand() for operand in operands))


_INFIX = {
    "&": lambda left, right: left and right(),
    "|": lambda left, right: left or right(),
    "=>": lambda left, right: not left or right(),
    "<=>": lambda left, right: left == right(),
    "=": lambda left, right: left == right(),
    "!=": lambda left, right: left != right(),
    "<": lambda left, right: left < right(),
    "<=": lambda left, right: left <= right(),
    ">": lambda left, right: left > right(),
    ">=": lambda left, right: left >= right(),
    "+": lambda left, right: left + right(),
    "-": lambda left, right: left - right(),
    "*": lambda left, right: left * right(),
    "/": lambda left, right: Fraction(left) / right(),
    "^": lambda left, right: left ** right(),
}
_FUNCTIONS = {
    "!": lambda value: not value,
    "-": lambda value: -value,
    "min": min,
    "max": max,
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda value: (2 * value + 1) // 2,
    "mod": lambda value, modulus: value % max(modulus, 0),
}
