"""A built model has the values that exact arithmetic gives, one state and one environment at a time."""

import math
import random
from fractions import Fraction

import pytest

from memdp_storm.builders.formats import from_text
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import MemdpWarning
from tests.helpers.behaviours import anonymous, behaviour, build, interpret


def number(draw, depth):
    if not depth:
        return draw.choice(["x", "y", "x", "k", "p", "0.1", "3", "0.3", "-2", "1/3", "1e-3"])
    a, b, whole = number(draw, depth - 1), number(draw, draw.randrange(depth)), integer(draw, depth - 1)
    return draw.choice(
        [
            f"({a} + {b})",
            f"({a} - {b})",
            f"({a} * {b})",
            f"({b}=0 ? 1 : {a} / ({b}))",
            f"min({a}, {b})",
            f"max({a}, {b}, 0.5)",
            f"({condition(draw, depth - 1)} ? {a} : {b})",
            f"pow({a}, mod({whole}, 3))",
            f"pow(0.9, max(-4, min(4, {whole})))",
            whole,
        ]
    )


def integer(draw, depth):
    if not depth:
        return draw.choice(["x", "y", "k", "2", "(x-k)"])
    a, whole = number(draw, depth - 1), integer(draw, depth - 1)
    options = [f"floor({a})", f"ceil({a})", f"round({a})", f"mod({whole}, y+1)", f"floor(log(1+{whole}*{whole}, 2))"]
    return draw.choice(options)


def condition(draw, depth):
    if not depth:
        return draw.choice(["b", "w", "x<k", "y=1"])
    one, other = condition(draw, depth - 1), condition(draw, draw.randrange(depth))
    compared = f"({number(draw, depth - 1)} {draw.choice(['<', '<=', '=', '!=', '>'])} {number(draw, depth - 1)})"
    joined = f"(({one}) {draw.choice(['&', '|', '=>', '<=>', '=', '!='])} ({other}))"
    return draw.choice([compared, compared, joined, f"(!({one}))", f"(y=2 ? {one} : {other})"])


def random_model(draw):
    chances = [f"max(0, min(1, {number(draw, 2)}))" for _ in range(2)]
    return f"""mdp
    env int k in {{-1, 2}}; env double p in {{0.3, 2/7}}; env bool w; env where w | k=2;
    module first
      x : [-3..3] init k; b : bool init w;
      [a] {condition(draw, 3)} -> {chances[0]}:(x'=mod({integer(draw, 3)}, 7)-3) + 1-{chances[0]}:(b'=!b);
      [a] {condition(draw, 2)} -> p:(b'={condition(draw, 3)}) + 1-p:true;
      [] x<3 -> (x'=x+1);
    endmodule
    module second
      y : [0..3];
      [a] y<3 | {condition(draw, 2)} -> {chances[1]}:(y'=mod({integer(draw, 3)}, 4)) + 1-{chances[1]}:(y'=mod(y+1, 4));
    endmodule"""


@pytest.mark.parametrize("seed", range(16))
def test_random_programs_mean_what_the_interpreter_says(seed):
    source = from_text(random_model(random.Random(seed)))
    model = build(source)
    for environment in range(len(source.environments)):
        assert anonymous(behaviour(model, environment)) == interpret(source.program, environment)


@pytest.mark.parametrize(
    ("guard", "holding"),
    [
        ("0.1*x = 0.3", [3]),
        ("x/10 + x/10 + x/10 = 0.9", [3]),
        ("x=1 & 0.1+0.2 = p", [1]),
        ("floor(7*x/49*7) = x", list(range(10))),
        ("x>0 & log(pow(10, x), 10) = 3", [3]),
        ("pow(x, 0.5) < 2", [0, 1, 2, 3]),
        ("x < pow(p, 0.5) * 10", [0, 1, 2, 3, 4, 5]),
        ("pow(10, 3*x) + 1 > pow(10, 3*x)", list(range(10))),
        ("pow(-2, x) = 4 | pow(-x, 2) = 25", [2, 5]),
        ("mod(x-9, 3) = 0", [0, 3, 6, 9]),
        ("floor(pow(10, 3*x)/3) < 400", [0, 1]),
        ("x/1e30 > 6/1e30", [7, 8, 9]),
    ],
)
def test_guards_are_exact(guard, holding):
    text = f"mdp env double p in {{0.3}}; module m x:[0..9]; [on] x<9 -> (x'=x+1); [t] {guard} -> true; endmodule"
    assert [x for (x,), choices in behaviour(build(text)).items() if "t" in choices] == holding


def test_probabilities_that_floats_cannot_tell_apart():
    text = """mdp env int e in [1..2]; const double p = 1/2 + (e-1)/1e40;
    module m x:[0..90]; [a] x<90 -> p*pow(0.9, x):(x'=x+1) + 1-p*pow(0.9, x):(x'=0); endmodule"""
    model = build(text)
    for environment, p in enumerate([Fraction(1, 2), Fraction(1, 2) + Fraction(1, 10**40)]):
        assert behaviour(model, environment)[89,]["a"][90,] == p * Fraction(9, 10) ** 89


def test_synchronised_weights_that_overflow_together():
    modules = (
        f"module m{i} x{i}:bool; [a] true -> 0.1234567:(x{i}'=true) + 0.8765433:true; endmodule" for i in range(4)
    )
    assert behaviour(build("mdp " + " ".join(modules)))[0, 0, 0, 0]["a"][1, 1, 1, 1] == Fraction("0.1234567") ** 4


def test_unbounded_integers_are_fine_while_they_stay_small():
    text = "mdp module m x:int init 1; [a] x*x*x<1000 -> (x'=2*x); endmodule"
    assert list(behaviour(build(text))) == [(1,), (2,), (4,), (8,), (16,)]


def test_numbers_beyond_floating_point_stay_exact():
    text = """mdp module m x:[0..2147483647] init 1; n:[0..50];
    [a] n<50 -> (x'=mod(1103515245*x*x+12345, 2147483647)) & (n'=n+1); endmodule"""
    source = from_text(text)
    assert anonymous(behaviour(build(source))) == interpret(source.program, 0)


def test_weights_beyond_the_range_of_floats():
    text = """mdp module m x:[0..400]; [a] x<400 -> pow(0.9, x):(x'=x+1) + 1-pow(0.9, x):true;
    [b] true -> 1e-400:(x'=0) + 1-1e-400:true; endmodule"""
    choices = behaviour(build(text))[399,]
    assert (choices["a"][400,], choices["b"][0,]) == (Fraction(9, 10) ** 399, Fraction(1, 10**400))


def test_long_and_deep_expressions():
    total = "+".join(["x"] * 5000)
    cascade = "".join(f"x={i} ? {i + 1} : " for i in range(900)) + "0"
    nested = "max(0, 1+" * 400 + "x" + ")" * 400
    text = f"mdp module m x:[0..900]; [a] {total}<5000*900 & {nested}>0 -> (x'={cascade}); endmodule"
    assert len(behaviour(build(text))) == 901


def arithmetic(draw, depth):
    if not depth:
        return draw.choice(["x", "y", "x", "y", "k", "1", "2", "3", "7", "(-1)", "(-3)", "0"])
    a, b = (arithmetic(draw, draw.randrange(depth)) for _ in range(2))
    rare = [f"(-{a})", f"pow({a}, {draw.randrange(4)})", f"mod({a}, 3)", f"floor({a}/{draw.choice([-3, 3, 7])})"]
    return draw.choice([f"({a}{draw.choice('+-*')}{b})"] * 8 + rare + [f"min({a}, {b})", f"({a}<{b} ? {b} : 1)"])


@pytest.mark.parametrize("seed", range(1))
def test_random_arithmetic_has_its_exact_value(seed):
    draw = random.Random(seed)
    values = [arithmetic(draw, 5) for _ in range(150)] + [integer(draw, 3) for _ in range(30)]
    commands = " ".join(f"[a{i}] !b -> (b'=true) & (z'=mod({value}, 101));" for i, value in enumerate(values))
    source = from_text(f"""mdp env int k in {{-1, 2}}; const double p = 0.3; const bool w = true;
    module m x:[-3..3] init -3; y:[0..3]; z:[0..100]; b:bool; {commands}
      [on] !b & x<3 -> (x'=x+1) & (y'=mod(y+2+x*x, 4)); endmodule""")
    model = build(source)
    assert [anonymous(behaviour(model, e)) for e in (0, 1)] == [interpret(source.program, e) for e in (0, 1)]


def test_remainders_in_weights_that_need_an_exact_build():
    text = """mdp formula hour = mod(t-30, 24); module m t:[0..50];
    [a] t<50 & hour>=0 -> pow(0.9, hour):(t'=t+1) + 1-pow(0.9, hour):(t'=0); endmodule"""
    choices = behaviour(build(text))
    assert [choices[t,]["a"][t + 1,] for t in range(50)] == [Fraction(9, 10) ** ((t - 30) % 24) for t in range(50)]


def test_weights_whose_conditions_the_ranges_decide():
    text = """mdp formula p = (spare=0 ? 0.1234567890123 : 0.5) * 0.9876543210987;
    module m spare:[0..0]; x:[0..2]; [a] x=0 -> p:(x'=1) + 1-p:(x'=2); [b] x>0 -> true; endmodule"""
    assert behaviour(build(text))[0, 0]["a"][0, 1] == Fraction("0.1234567890123") * Fraction("0.9876543210987")


def assert_exact_weights(probability):
    source = from_text(f"""mdp formula p = {probability}; module m x:[1..3]; fixed:[30..30];
    [a] x<3 -> p:(x'=x+1) + 1-p:true; endmodule""")
    assert anonymous(behaviour(build(source))) == interpret(source.program, 0)


@pytest.mark.parametrize(
    "probability",
    [
        "pow(x/10, 20)",
        "pow(1-x/100, 10)",
        "pow(x/10, 2) * 1e-18",
        "pow(x/10, 400)",
        "pow(0.9, fixed)",
        "mod(fixed, 7) * 0.0123456789012 * 0.9876543210987",
    ],
)
def test_powers_and_remainders_of_constants_do_not_overflow(probability):
    assert_exact_weights(probability)


@pytest.mark.parametrize(
    "probability",
    [
        "1 / (3 + 1/(1 - pow(0.9*x, 400)))",
        "1 / (3 + 1/(x*1e20 - 1 - 2e20))",
        "0.5 + pow(-1, x*10000000000000000 + 1)/4",
    ],
)
def test_huge_numbers_in_weights_keep_their_sign(probability):
    assert_exact_weights(probability)


@pytest.mark.parametrize(
    "command",
    [
        "(x+1)/x + (x-1)/(x+1) < 2 -> (x'=0)",
        "pow(10, mod(x, 100))+1 > pow(10, mod(x, 100)) -> (x'=0)",
        "pow(0.9*x, 400) > 1 -> true",
        "true -> (x'=mod(x*100000000000000000000, 7))",
    ],
)
def test_huge_numbers_in_a_wide_range(command):
    source = from_text(f"mdp module m x:[0..1000000000] init 999999937; [a] x>0 & {command}; endmodule")
    assert anonymous(behaviour(build(source))) == interpret(source.program, 0)


@pytest.mark.parametrize(
    ("command", "chance"),
    [
        ("true -> min(1, 1/x):(b'=true) + 1-min(1, 1/x):true", 1),
        ("1/x > 1e99 -> 1/(2 + 1/(1/x)):(b'=true) + 0.5:true", Fraction(1, 2)),
        ("!(x/x = 1) -> (b'=floor(e/x) > 7)", 1),
    ],
)
def test_infinity_is_no_error_on_the_way(command, chance):
    model = build(f"mdp env int e in [1..2]; module m x:[0..1]; b:bool; [a] {command}; endmodule")
    assert behaviour(model, 1)[0, 0]["a"][0, 1] == chance


def test_rounded_probabilities_keep_their_equalities_and_get_one_warning():
    source = from_text("""mdp env int e in [1..3]; formula p = 1 - pow(2.718281828, -0.1*(x+(e=3 ? 2 : 1)));
    module m x:[0..9]; [a] x<9 -> (e=1 ? p : p/3):(x'=x+1) + (e=1 ? 0 : 2*p/3):(x'=x+1) + 1-p:true; [b] true -> true;
    endmodule rewards true : log(3, 2); endrewards""")
    with pytest.warns(MemdpWarning, match="2:.* irrational or very long") as caught:
        model = source.build({}, None, Budget())
    assert len(caught) == 1
    assert sorted(model.transitions.classes(0, 0b111)) == [0b011, 0b100]
    assert float(behaviour(model, 2)[1,]["a"][2,]) == pytest.approx(1 - 2.718281828**-0.3, rel=1e-14)
    assert float(model.rewards["#1"].state.at(0, 0)) == pytest.approx(math.log2(3), rel=1e-14)
