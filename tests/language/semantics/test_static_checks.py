from fractions import Fraction

import pytest

from memdp_storm.language.printers.source_text import show
from memdp_storm.language.syntax.tree import Literal
from memdp_storm.support.errors import InputError, LimitError
from tests.helpers.language import EVERYTHING, module_text, program_of


def test_constants_and_formulas_come_in_any_order():
    program = program_of(EVERYTHING)
    assert program.scope.constants == {"K": 2, "N": 3, "half": Fraction(1, 2), "yes": True}
    assert show(program.scope.formulas["next"]) == "min(ma+(e^2>1 ? 2 : 1), 3)"
    assert show(program.labels["both"]) == "ma=3 & mb=3"
    assert [(each.name, show(each.initial)) for each in program.variables[:3]] == [
        ("g", "e-1"),
        ("ma", "0"),
        ("on", "true"),
    ]


def test_renaming_is_simultaneous_and_comes_after_formulas_are_written_out():
    text = """
    const A = 1; const B = 2;
    formula ahead = x > y + A;
    module left x : [0..A]; [a] ahead -> (x'=A); endmodule
    module right = left [x=y, y=x, a=b, A=B] endmodule
    """
    module = program_of(text).modules[1]
    [variable], [command] = module.variables, module.commands
    [assignment] = command.updates[0].assignments
    assert (variable.name, variable.high, command.action, show(command.guard)) == ("y", Literal(2), "b", "y>x+2")
    assert (assignment.name, assignment.value) == ("y", Literal(2))


def test_renaming_does_not_reach_into_labels():
    text = """
    label "low" = x < y;
    formula free = "low" & x=0;
    module left x : [0..1]; [] "low" -> true; [] free -> true; endmodule
    module right = left [x=y] endmodule
    """
    assert [show(command.guard) for command in program_of(text).modules[1].commands] == ["x<y", "x<y & y=0"]


def test_what_is_never_used_may_be_undefined():
    text = module_text("[a] N>0 -> 1/N : true;\n[b] true -> (s'=N>0 ? mod(2, N) : 1);", "const N;")
    never, guarded = program_of(text, constants={"N": 0}).modules[0].commands
    assert (never.action, never.guard, never.updates[0].probability) == ("a", Literal(False), Literal(1))
    assert guarded.updates[0].assignments[0].value == Literal(1)


def test_an_irrational_constant_may_be_rounded_or_compared():
    program = program_of(module_text("[] s < r -> true;", "const double r = pow(5, 0.5); const n = floor(r);"))
    assert program.scope.constants == {"r": pytest.approx(5**0.5), "n": 2}


@pytest.mark.parametrize(
    ("body", "head", "place", "words"),
    [
        ("[] s=Lmit -> true;", "const Limit = 1;", (5, 6), "did you mean 'Limit'"),
        ("[] s -> true;", "", (5, 4), "a guard must be a Boolean, but this is an integer"),
        ("[] 0<s<2 -> true;", "", (5, 8), "comparisons don't chain"),
        ("[] s=true -> true;", "", (5, 6), "can't compare an integer with a Boolean"),
        ("[] true -> (s'=s/2);", "", (5, 16), "floor, ceil and round"),
        ("[] true -> (s'=s=1 ? 1 : true);", "", (5, 26), "must be a number"),
        ("[] true -> (s'=1)&(s'=2);", "", (5, 20), "two values in one update"),
        ("[] true -> (t'=1);", "module n t:[0..1]; endmodule", (5, 13), "a variable of another module"),
        ("[] true -> (N'=1);", "const N = 1;", (5, 13), "not a variable"),
        ("[] true -> (s=1 ? mod(1, 0) : 1) : true;", "", (5, 19), "mod by zero"),
        ("[a] true -> (g'=true);", "global g:bool; module n [a] true -> (g'=true); endmodule", (5, 14), "both write"),
        ("", "formula a = b; formula b = a+1;", (2, 9), "cyclic: a -> b -> a"),
        ("", "const a = a;", (2, 7), "cyclic: a -> a"),
        ("", "formula f = s; const k = f;", (2, 26), "can't depend on the state, as 'f' does"),
        ("", "const int k = 1/2;", (2, 15), "must be an integer"),
        ("", "const N; const M;", (2, 7), "'N', 'M' have no value"),
        ("", "const N;", (2, 7), 'environments={"N": [...]}'),
        ("", "const s = 1;", (4, 3), "'s' is declared twice"),
        ("", 'label "a" = true; label "a" = false;', (2, 25), 'label "a" is declared twice'),
        ("", 'label "init" = true;', (2, 7), "built in"),
        ("", "module m endmodule", (3, 8), "module 'm' is declared twice"),
        ("", "module n = m [a=b] endmodule", (2, 8), "must rename the variable 's'"),
        ("", "module n = mm [s=t] endmodule", (2, 12), "did you mean 'm'"),
        ("", "module n endmodule system m endsystem", (2, 27), "system ... endsystem"),
        ("", 'priorities "p" true : -1; endpriorities', (2, 23), "a priority must lie between"),
        ("t : [0..s];", "", (5, 9), "the range of 't' can't depend on the state"),
        ("t : [2..1];", "", (5, 1), "the range [2..1] of 't' is empty"),
        (
            "t : [0..2] init e;",
            "env int e in [1..3];",
            (5, 1),
            "[0..2]\n  t : [0..2] init e;\n  ^\n  in environment e=3",
        ),
        ("t : bool init true;", "init s=0 endinit", (5, 1), "in a model with an init block"),
    ],
)
def test_a_mistake_has_its_place_and_its_reason(body, head, place, words):
    with pytest.raises(InputError) as caught:
        program_of(module_text(body, head))
    assert (caught.value.place.line, caught.value.place.column) == place
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"constants": {"Size": 1, "Sise": 1}}, "did you mean 'Size'"),
        ({"constants": {"Size": 1.5}}, "'Size' is an integer, so it can't be 1.5"),
        ({"constants": {"Size": True}}, "can't be true"),
        ({"constants": {"Size": float("nan")}}, "must be a finite number"),
        ({"constants": {"Size": 1, "K": 1}}, "has a value already"),
        ({"constants": {"Size": 1}, "environments": {"Size": [1]}}, "both constants= and environments="),
    ],
)
def test_given_constants_must_fit_the_model(options, words):
    with pytest.raises(InputError, match=words):
        program_of(module_text(head="const Size; const K = 2;"), **options)


@pytest.mark.parametrize("first", ["s", "1/0"])
def test_formulas_that_double_are_refused(first):
    formulas = f"formula f0 = {first};" + "".join(f"formula f{n + 1} = f{n} + f{n};" for n in range(80))
    with pytest.raises(LimitError, match="formulas written out"):
        program_of(module_text("[] f80 > 0 -> true;", formulas) + "module n = m [s=t] endmodule")


def test_a_long_line_of_definitions_needs_no_stack():
    constants = "".join(f"const c{n} = c{n + 1} + 1;" for n in range(3000)) + "const c3000 = 0;"
    assert program_of(module_text(head=constants)).scope.constants["c0"] == 3000
