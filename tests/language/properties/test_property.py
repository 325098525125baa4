from dataclasses import replace
from fractions import Fraction

import pytest

from memdp_storm.language.printers.source_text import show
from memdp_storm.language.properties.property import accepted, parse_entries, read_entries
from memdp_storm.language.semantics.program import Scope
from memdp_storm.language.syntax.tree import Type
from memdp_storm.model.formula import HoaFile, Temporal
from memdp_storm.model.objective import ExpectedReward, Parity
from memdp_storm.model.question import Operator, Question
from memdp_storm.support.errors import InputError, UnsupportedError
from tests.helpers.language import expression_of

SCOPE = Scope(
    variables={"q": Type.INT, "parity": Type.BOOL},
    constants={"k": 4, "X": 2},
    parameters={"e": Type.INT},
    formulas={"far": expression_of("q > e")},
    labels={"a": expression_of("q = 1"), "b": None, "c": None},
    priorities=["p"],
    rewards=["time", "#2"],
)


def one(text, scope=SCOPE):
    [checked] = parse_entries(text, scope)
    return accepted(checked)


def temporal(connective, *operands, **steps):
    return Temporal(connective, operands, **steps)


@pytest.mark.parametrize(
    ("text", "changes", "question"),
    [
        ("almost_sure", {}, Question(Operator.ALMOST_SURE)),
        ("limit_sure", {}, Question(Operator.LIMIT_SURE)),
        ("Pmax>=1", {}, Question(Operator.ALMOST_SURE)),
        ("Pmax=?", {}, Question(Operator.MAX)),
        ("Pmin = ?", {}, Question(Operator.MIN)),
        ("P max=?", {}, Question(Operator.MAX)),
        ("P min =?", {}, Question(Operator.MIN)),
        ("P max>=1", {}, Question(Operator.ALMOST_SURE)),
        ("Pmax>1/k", {}, Question(Operator.MAX, ">", Fraction(1, 4))),
        ("Pmin<=0", {}, Question(Operator.MIN, "<=", 0)),
        ("P>=1", {}, Question(Operator.EVERY, ">=", 1)),
        ("P<0.1", {}, Question(Operator.EVERY, "<", Fraction(1, 10))),
        ("P=?", {"dtmc": True}, Question(Operator.MAX)),
        ("P>=0.9", {"paynt": True}, Question(Operator.MAX, ">=", Fraction(9, 10))),
        ("P<=0.9", {"paynt": True}, Question(Operator.MIN, "<=", Fraction(9, 10))),
        ("P>=1", {"paynt": True}, Question(Operator.ALMOST_SURE)),
    ],
)
def test_questions(text, changes, question):
    assert one(f'{text} [F "a"]', replace(SCOPE, **changes)).question == question


@pytest.mark.parametrize(
    ("text", "goal"),
    [
        ('"a"', "a"),
        ('F "a" & "b"', temporal("F", '("a" & "b")')),
        ("G F q>=3", temporal("G", temporal("F", "(q>=3)"))),
        ('(G "a") & (X "b")', temporal("&", temporal("G", "a"), temporal("X", "b"))),
        ('"a" & (F "b") & "c"', temporal("&", '("a" & "c")', temporal("F", "b"))),
        ('G "a" U !"b"', temporal("U", temporal("G", "a"), '(!"b")')),
        ('G ("a" => F "b")', temporal("G", temporal("=>", "a", temporal("F", "b")))),
        ('!(F "a")', temporal("!", temporal("F", "a"))),
        ('F "a" ? "b" : "c"', temporal("F", '("a" ? "b" : "c")')),
        ('F<=k+1 "a"', temporal("F", "a", last=5)),
        ("F<k (q=X)", temporal("F", "(q=X)", last=3)),
        ('G>=k "a"', temporal("G", "a", first=4)),
        ('F>k "a"', temporal("F", "a", first=5)),
        ('F=k "a"', temporal("F", "a", first=4, last=4)),
        ('"a" U[X,k] "b"', temporal("U", "a", "b", first=2, last=4)),
        ('parity W<=k "b"', temporal("W", "(parity)", "b", last=4)),
        ('"a" U "b" W F "c"', temporal("U", "a", temporal("W", "b", temporal("F", "c")))),
        ('"a" R "init"', temporal("R", "a", "init")),
        ('parity "p"', Parity("p")),
        ('F{"time"}<=k "a"', temporal("F", "a", last=4, reward="time")),
        ('F{2}<2.5 "a"', temporal("F", "a", last=2, reward="#2")),
        ('"a" U{"time"}>=0.5 "b"', temporal("U", "a", "b", first=1, reward="time")),
    ],
)
def test_objectives(text, goal):
    assert one(f"Pmax=? [{text}]").goal == goal


@pytest.mark.parametrize(
    ("text", "question", "structure"),
    [
        ("Rmax=?", Question(Operator.MAX), "time"),
        ('R{"time"}min=?', Question(Operator.MIN), "time"),
        ("R{k/2} max>=1", Question(Operator.MAX, ">=", 1), "#2"),
        ("Rmin{2}<-7", Question(Operator.MIN, "<", -7), "#2"),
        ('"named": R>=k', Question(Operator.EVERY, ">=", 4), "time"),
    ],
)
def test_reward_questions(text, question, structure):
    checked = one(f'{text} [F "a"]')
    assert (checked.question, checked.goal) == (question, ExpectedReward(structure, goal="a"))


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("C", {}),
        ("C<=k+1", {"steps": 5}),
        ("C<k", {"steps": 3}),
        ("I=k", {"steps": 4, "instantaneous": True}),
        ("Cdiscount=0.9", {"discount": Fraction(9, 10)}),
        ("C<=20 discount=1/k", {"steps": 20, "discount": Fraction(1, 4)}),
    ],
)
def test_what_a_reward_adds_up(text, fields):
    assert one(f"Rmax=? [{text}]").goal == ExpectedReward("time", **fields)


def test_the_words_of_rewards_remain_names():
    scope = replace(SCOPE, variables={"C": Type.INT, "discount": Type.BOOL}, constants={"R": 1, "I": 2})
    assert one("Pmax>=R [C<=I U discount]", scope).goal == temporal("U", "(C<=I)", "(discount)")
    assert one("Pmax=? [F<=I discount]", scope).goal == temporal("F", "(discount)", last=2)
    assert one("Rmax=? [F C=R]", scope).goal == ExpectedReward("time", goal="(C=R)")


def test_atoms_name_only_what_a_built_model_knows():
    [atom] = one('Pmax=? [F "a" | "b" | far & q<k | "deadlock"]').atoms.values()
    assert show(atom) == 'q=1 | "b" | q>e & q<4 | "deadlock"'


def test_a_property_file(tmp_path):
    (tmp_path / "goal.hoa").write_text("")
    (tmp_path / "all.props").write_text(
        """// in any order
        "soon": Pmax=? [ F<=T
            "near" ]
        const int T; const int unused;
        label "near" = close & "a";
        formula close = q < T;
        limit_sure [hoa "goal.hoa"]; P>0 [X "c"];"""
    )
    soon, automaton, last = read_entries(tmp_path / "all.props", SCOPE, constants={"T": 7, "other": 1})
    assert (soon.name, soon.text, soon.place.line) == ("soon", 'Pmax=? [ F<=T\n            "near" ]', 2)
    assert (soon.goal.last, show(soon.atoms["near"])) == (7, "q<7 & q=1")
    assert automaton.goal == HoaFile(tmp_path / "goal.hoa")
    assert set(automaton.atoms) == {"a", "b", "c", "near", "init", "deadlock"}
    assert (last.name, last.text) == (None, 'P>0 [X "c"]')


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("// nothing", "there is no property"),
        ('Pmx=? [F "a"]', "did you mean 'Pmax'"),
        ('Pmax [F "a"]', "expected '<'"),
        ('Pmax<=0.5 [F "a"]', "ask Pmin<= for some strategy, or P<= for every strategy"),
        ('Pmax>=1.5 [F "a"]', "1.5 is outside [0, 1]"),
        ('Pmax>=1/e [F "a"]', "can't depend on the environment"),
        ("Pmax=? [F a]", 'did you mean the label "a"'),
        ('Pmax=? [F "inti"]', 'did you mean "init"'),
        ('Pmax=? [F "far"]', "without quotes"),
        ("Pmax=? [F q]", "must be a Boolean"),
        ('Pmax=? [GF "a"]', "apart: G F"),
        ('Pmax=? [G ("a" -> F "b")]', "implication is written =>"),
        ('Pmax=? [<> "a"]', "eventually is written F"),
        ('Pmax=? [[] "a"]', "always is written G"),
        ("Pmax=? [F q <> 1]", "inequality is written !="),
        ('Pmax=? [F "a" & F "b"]', "needs parentheses"),
        ('Pmax=? [(F "a") = true]', "can't stand here"),
        ('Pmax=? [F<=q "a"]', "can't depend on the state"),
        ('Pmax=? [F<=-1 "a"]', "must lie between 0"),
        ('Pmax=? [F[3,2] "a"]', "no step lies"),
        ('Pmax=? [parity "q"]', 'the model has "p"'),
        ('Pmax=? [hoa "absent.hoa"]', "no such file"),
        ('const T; Pmax=? [F<=T "a"]', 'constants={"T": '),
        ('label "a" = true; Pmax=? [F "a"]', "declared twice"),
        ('"x": P>0 [F "a"] "x": P>0 [F "a"]', "declared twice"),
        ('R{"tim"}max=? [C]', "did you mean 'time'"),
        ("R{time}max=? [C]", "double quotes"),
        ("R{3}max=? [C]", "no reward structure 3"),
        ("Rmax=? [S]", "long-run average"),
        ('Rmax=? [F<=3 "a"]', "with a bound"),
        ('Rmax=? ["a" U "b"]', "reward of an LTL formula"),
        ("Rmax=? [C>=2]", "lower bound"),
        ("Rmax=? [Cdiscount=1.5]", "outside (0, 1]"),
        ("Rmax<=3 [C]", "ask Rmin<= for some strategy"),
        ('Pmax=? [F "a" || "b"]', "disjunction is written |"),
        ('Pmax=? [q>0 U[1,2] "b"', "but found the end"),
    ],
)
def test_a_bad_property_is_named(text, words):
    with pytest.raises(InputError) as caught:
        one(text)
    assert words in str(caught.value)


UNSUPPORTED = [
    ('filter(max, Pmax=? [F "a"])', "filters"),
    ('Pmax=? [F "a" {q=0}{max}]', "filters"),
    ('multi(Pmax=? [F "a"], P>0 [F "b"])', "multi-objective"),
    ('quantile(min B, Pmax>0.9 [F{"time"}<=B "a"])', "quantiles"),
    ('S=? ["a"]', "steady-state"),
    ('LRAmax=? ["a"]', "steady-state"),
    ('Tmin=? [F "a"]', "expected-time"),
    ('E [F "a"]', "path quantifiers"),
    ('P>=1 [G A [F "a"]]', "path quantifiers"),
    ('Pmax=? [F P>0.5 [X "a"]]', "nested P"),
    ('Pmax=? [F P max>0.5 [X "a"]]', "nested P"),
    ('Pmax=? [F R{"time"}<=3 [C<=2]]', "nested R"),
    ('Pmax=? [F "first"]', "references to other properties"),
    ('Pmaxmin=? [F "a"]', "Pmaxmin is not supported"),
    ('R{"time"}minmax=? [F "a"]', "Rminmax is not supported"),
    ('Pmax=? [F "a" || F "b"]', "conditional"),
    ('Rmin=? [(F "a") || (F "b")]', "conditional"),
    ('1 - Pmax=? [F "a"]', "operators around P"),
    ('Pmax=? [F "a"] / P max=? [F "b"]', "operators around P"),
    ('!P>0 [F "a"]', "operators around P"),
    ('"init" => P>=1 [F "a"]', "operators around P"),
    ('P>0 [F "a"]\n & P>0 [F "b"]', "operators around P"),
    ("max(Rmax=? [C], 2)", "operators around R"),
    ('<<*>> Pmax=? [F "a"]', "coalition"),
    ('<<1,2>>P>0 [F "a"]', "coalition"),
    ('[[*]] P>0 [F "a"]', "coalition"),
    ('R{"time"}/{"time"}max=? [S]', "ratios"),
    ('Pmax=? [F{"time"}<=1,{2}<=2 "a"]', "several bounds"),
    ('Pmax=? [F^{rew{"time"}<=1} "a"]', "form of bound"),
    ('Rmax=? [C{"time"}<=2]', "under a reward bound"),
    ('Rmax=? [Fc "a"]', "operator Fc"),
    ('Pmax=? [HOA: {"a.hoa", "a" -> "a"}]', "HOA:"),
    ("pow(k, 2)", "plain expression"),
    ("q + 1 > k", "plain expression"),
    ('Pmax<=0.5 [F "a"]', "can't be compared"),
]


@pytest.mark.parametrize(("text", "words"), UNSUPPORTED)
@pytest.mark.parametrize(
    "form", ['"first": P>0 [F "a"]; "it": {}; P>0 [X "a"]', '"first": P>0 [F "a"]\n"it": {}\nP>0 [X "a"]']
)
def test_an_unsupported_property_is_named_and_leaves_the_others(form, text, words):
    first, refused, last = parse_entries(form.format(text), SCOPE)
    assert (first.goal, last.goal) == (temporal("F", "a"), temporal("X", "a"))
    assert (refused.name, refused.text, type(refused.error)) == ("it", text, UnsupportedError)
    assert words in refused.error.message
