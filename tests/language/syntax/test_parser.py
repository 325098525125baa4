import random
from itertools import product

import pytest

from memdp_storm.language.printers.portable import show_portable
from memdp_storm.language.printers.source_text import show, show_model
from memdp_storm.language.semantics.evaluation import evaluate
from memdp_storm.language.semantics.static_checks import check_model
from memdp_storm.language.syntax import parser
from memdp_storm.language.syntax.parser import parse_model, parse_property_file
from memdp_storm.language.syntax.tree import Literal, PathOperation
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, LimitError, MemdpWarning
from tests.helpers.language import EVERYTHING, MODELS, expression_of, module_text, program_of, random_expression


@pytest.mark.parametrize(
    ("text", "nested"),
    [
        ("a+b*c^d", "a+(b*(c^d))"),
        ("-a*b", "(-a)*b"),
        ("a<b=c", "(a<b)=c"),
        ("!a=b", "!(a=b)"),
        ("!a&b|c", "((!a)&b)|c"),
        ("a|b<=>c=>d", "((a|b)<=>c)=>d"),
        ("a=>b?c:d", "(a=>b)?c:d"),
        ("a?b?c:d:e", "a?(b?c:d):e"),
        ("func(max,1,2)", "max(1,2)"),
        ("min(a)", "min(a,a)"),
        (".5+1e-2+2.", "0.5+0.01+2.0"),
    ],
)
def test_precedence_is_that_of_the_manual(text, nested):
    assert expression_of(text) == expression_of(nested)


def test_powers_group_from_the_right_and_are_printed_so_that_every_tool_agrees():
    with pytest.warns(MemdpWarning, match=r"a\^\(b\^c\)"):
        power = expression_of("2^3^2")
    assert (evaluate(power, {}), show(power), show_portable(power)) == (512, "2^(3^2)", "pow(2, pow(3, 2))")
    assert show(expression_of("(2^3)^2")) == "(2^3)^2"


def test_trees_differ_by_nesting_and_by_the_type_of_a_literal():
    assert expression_of("a-b-c") != expression_of("a-(b-c)")
    assert len({expression_of(text) for text in ("1", "1.0", "true", "(1)")}) == 3


@pytest.mark.parametrize("text", ["-a^2", "a=>b=>c", "a^b^c"])
def test_forms_that_tools_read_differently_get_a_warning(text):
    with pytest.warns(MemdpWarning, match="add parentheses"):
        expression_of(text)


@pytest.mark.parametrize(
    "text", [EVERYTHING, "hole double h in {0.1..0.5:0.2, 1}; init x=0 endinit rewards endrewards"]
)
def test_printing_and_parsing_gives_the_same_model(text):
    for model in [parse_model(text), *(parse_model(path.read_text()) for path in MODELS)]:
        assert parse_model(show_model(model)) == model


@pytest.mark.filterwarnings("ignore:.*add parentheses")
def test_printing_and_parsing_gives_the_same_random_tree():
    rng = random.Random(1)

    def path(depth):
        if depth == 0:
            return random_expression(rng, "bool", 2)
        operator = rng.choice("XFGUWR")
        bound = "" if operator == "X" else rng.choice(["", "<=", "<", ">=", ">", "=", "["])
        limits = [Literal(3), random_expression(rng, "int", 1)][-{"[": 2}.get(bound, 1) :] if bound else []
        return PathOperation(operator, bound, (*limits, *(path(depth - 1) for _ in range(1 + (operator in "UWR")))))

    for _ in range(400):
        tree = random_expression(rng, rng.choice(["bool", "int", "double"]), 4)
        assert expression_of(show(tree)) == tree
        tree = path(rng.randint(1, 3))
        assert parse_property_file(f"Pmax=? [{show(tree)}]").queries[0].objective == tree


def test_the_new_words_are_names_elsewhere():
    words = ["env", "environments", "priorities", "where", "in", "hole", "parity", "endenvironments", "prob", "min"]
    variables = "".join(f"{word} : bool;" for word in words)
    text = f"module env {variables} [env] {'&'.join(words)} -> (in'=where); endmodule env int rate in [1..2];"
    program = program_of(text)
    assert [variable.name for variable in program.variables] == words
    assert program.environments.names == ("rate=1", "rate=2")


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("modul m", (1, 1), "did you mean 'module'"),
        ("mdp\ndtmc", (2, 1), "only one model type"),
        ("\n  ctmc", (2, 3), "model type 'ctmc' is not supported"),
        ("pomdp observables x endobservables", (1, 1), "model type 'pomdp' is not supported"),
        (module_text("[] s=0 -> [0.3,0.5]:(s'=1) + [0.5,0.7]:true;"), (5, 11), "interval models"),
        (module_text("[] s=0 -> 0.5:(s'=1) + [0.5,0.7]:true;"), (5, 24), "interval models"),
        (module_text("x : clock;"), (5, 5), "clocks are not supported"),
        (module_text("[] s==1 -> true;"), (5, 6), "equality is written ="),
        (module_text("[] s=1 -> true\n[] s=2 -> true;"), (6, 1), "';' missing at the end of line 5"),
        (module_text("[] s=1 -> (s=2);"), (5, 16), "with a prime"),
        (module_text("[] s=1 -> (s’=2);"), (5, 13), "a prime is a straight apostrophe"),
        (module_text("[] flor(s)=1 -> true;"), (5, 4), "did you mean 'floor'"),
        (module_text("[] pow(s)=1 -> true;"), (5, 4), "pow takes 2 arguments, not 1"),
        (module_text("[] s=1e99999 -> true;"), (5, 6), "more than 30,000 digits"),
        (module_text() + "system m ||| m endsystem", (7, 12), "system ... endsystem"),
        ('module m\nlabel "a" = true;', (2, 1), "is 'endmodule' missing"),
        ("const int init = 1;", (1, 11), "'init' is a keyword"),
        ('label "a b" = true;', (1, 7), "can't be a name"),
        ("const N = // what?\n", (1, 10), "expected an expression, but found the end"),
    ],
)
def test_a_syntax_error_has_its_place_and_a_hint(text, place, words):
    with pytest.raises(InputError) as caught:
        parse_model(text)
    assert (caught.value.place.line, caught.value.place.column) == place
    assert words in str(caught.value)


def test_long_sums_and_conditionals_are_flat():
    total = "+".join(["s"] * 5000)
    cases = "".join(f"s={index} ? 1 : " for index in range(5000))
    [command] = program_of(module_text(f"[] {total} > 0 -> (s'={cases}0);")).modules[0].commands
    assert len(command.guard.operands[0].operands) == 5000
    assert len(command.updates[0].assignments[0].value.operands) == 10_001


@pytest.mark.parametrize("guard", ["(" * 3000 + "s=1" + ")" * 3000, "!" * 3000 + "s=1"])
def test_deep_nesting_is_refused_unless_the_limit_is_raised(guard):
    text = module_text(f"[] {guard} -> true;")
    with pytest.raises(LimitError, match="nesting="):
        program_of(text)
    limits = Limits(nesting=4000)
    model = parse_model(text, limits=limits)
    assert parse_model(show_model(model), limits=limits) == model
    assert len(check_model(model, limits=limits).modules[0].commands) == 1


def test_the_cache_of_tables_may_be_damaged_or_unusable(tmp_path, monkeypatch):
    def parsed_afresh():
        parser._lark.cache_clear()
        return parse_model(EVERYTHING)

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    fresh = parsed_afresh()
    [file] = (tmp_path / "memdp-storm").iterdir()
    assert parsed_afresh() == fresh
    file.write_bytes(file.read_bytes()[:5000])
    assert parsed_afresh() == fresh
    monkeypatch.setenv("XDG_CACHE_HOME", str(file))
    assert parsed_afresh() == fresh


def test_no_tables_are_kept_in_a_folder_that_others_can_write(tmp_path, monkeypatch):
    (folder := tmp_path / "memdp-storm").mkdir()
    folder.chmod(0o777)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    parser._lark.cache_clear()
    assert parse_model("dtmc").kind == "dtmc"
    assert not list(folder.iterdir())


@pytest.mark.filterwarnings("ignore:.*add parentheses")
@pytest.mark.parametrize("values", list(product([False, True], repeat=4)))
def test_implications_group_from_the_right(values):
    a, b, c, d = values
    assert evaluate(expression_of("a=>b=>c=>d"), dict(zip("abcd", values, strict=True))) == (a <= (b <= (c <= d)))
