"""What we emit is built by Storm, and means there what it means here."""

import random
from fractions import Fraction

import pytest
import stormpy
import stormpy.pomdp

from memdp_storm.language.printers.environment import environment_text
from memdp_storm.language.printers.pomdp import pomdp_text
from memdp_storm.language.printers.source_text import show
from memdp_storm.support.errors import InputError, MemdpWarning
from tests.helpers.language import EVERYTHING, MODELS, module_text, program_of, random_expression, reference_value


@pytest.fixture
def build(tmp_path):
    def built(text, kind=stormpy.Rational):
        (tmp_path / "model.prism").write_text(text)
        program = stormpy.parse_prism_program(tmp_path / "model.prism", simplify=False)
        options = stormpy.BuilderOptions(build_full=True)
        options.set_build_choice_labels()
        options.set_exploration_checks()
        return stormpy.build_model[kind](program, options=options)

    return built


def initial_value(model, formula):
    result = stormpy.model_checking(model, stormpy.parse_properties(formula)[0], **fully_observable(model))
    return Fraction(str(result.get_value(model.initial_states[0])))


def fully_observable(model):
    return {"force_fully_observable": True} if model.is_partially_observable else {}


@pytest.mark.filterwarnings("ignore:.*add parentheses")
def test_storm_reads_random_expressions_as_we_do(build):
    rng, values = random.Random(6), {"x": -3, "y": 2, "b": True}
    trees = [random_expression(rng, rng.choice(["bool", "int"]), 3, rationals=False) for _ in range(300)]
    labels = "".join(
        f'label "l{index}" = ({show(tree)}) = {str(reference_value(tree, values)).lower()};\n'
        for index, tree in enumerate(trees)
    )
    text = "module m x : [-3..0]; y : [2..3]; b : bool init true; [] true -> true; endmodule\n" + labels
    holding = build(environment_text(program_of(text), 0)).labeling.get_labels_of_state(0)
    assert [show(tree) for index, tree in enumerate(trees) if f"l{index}" not in holding] == []


@pytest.mark.parametrize(
    ("probability", "value"),
    [
        ("third", "1/3"),
        ("third^2", "1/9"),
        ("min(third, s+1)", "1/3"),
        ("(s=0 ? third : 0)", "1/3"),
        ("(s+1)/3/third/2", "1/2"),
        ("tiny", f"1/{3**50}"),
        ("(zero>0 ? 1/zero : 0.25)", "1/4"),
        ("pow(0.25, 0.5)", "1/2"),
        ("1/ceil(log(5, 2))", "1/3"),
        ("log(2, 8)", "1/3"),
    ],
)
def test_probabilities_stay_exact(build, probability, value):
    head = "const double third = 1/3; const double tiny = 1/3^50; const zero = 0;"
    body = f"[] s=0 -> {probability} : (s'=1) + 1-{probability} : (s'=4/2);\n[] zero>0 -> 1/zero : true;"
    model = build(environment_text(program_of(module_text(body, head) + 'label "one" = s=1;'), 0))
    assert initial_value(model, 'Pmax=? [F "one"]') == Fraction(value)


def test_an_environment_keeps_names_labels_and_rewards(build):
    program = program_of(EVERYTHING)
    text = environment_text(program, 5)
    assert text.startswith("// Environment rough,e=2,windy=true\nmdp\n")
    assert "const double p = 1/3;" in text
    assert "formula next = min(ma_+step, N);" in text
    model = build(text)
    assert set(model.reward_models) == {"steps"}
    assert model.labeling.get_states("p_0") == model.labeling.get_states("both") == ~model.labeling.get_states("p_1")
    assert initial_value(model, 'Pmax=? [F<=2 "top"]') == Fraction(1, 9)
    assert program_of(text).environments.names == ("default",)


def test_names_that_other_tools_reserve_are_changed(build):
    names = [
        "ma",
        "ma_",
        "smg",
        "min",
        "player",
        "X",
        "trueish",
        "falsehood",
        "minx",
        "initial",
        "floor1",
        "mode",
        "e1",
    ]
    variables = "".join(f"{name} : [0..1];" for name in names)
    commands = "".join(f"[{name}] {name}=0 & {'+'.join(names)}=0 -> ({name}'=1);" for name in names)
    model = build(environment_text(program_of(f'module pta {variables} {commands} endmodule label "max" = ma=1;'), 0))
    assert model.nr_states == len(names) + 1


@pytest.mark.parametrize("text", [EVERYTHING, *(path.read_text() for path in MODELS if path.stat().st_size < 600)])
def test_the_pomdp_is_the_environments_side_by_side(build, text):
    program = program_of(text)
    parts = [build(environment_text(program, index)) for index in range(len(program.environments))]
    pomdp = build(pomdp_text(program))
    assert len(list(pomdp.labeling.get_states("started"))) == sum(part.nr_states for part in parts)
    for label in program.labels:
        values = [initial_value(part, f'Pmax=? [F "{label}"]') for part in parts]
        assert initial_value(pomdp, f'Pmax=? [F "{label}"]') == sum(values) / len(values)


UNEQUAL_STARTS = """
env int side in [0..3];
module guess
  hint : [0..floor(side/2)] init floor(side/2);
  s : [0..2];
  [even] s=0 -> (s'=1);
  [odd] s=0 -> (s'=2);
  [done] s>0 -> true;
endmodule
label "win" = s>0 & (hint=0 ? s=1+side : s=1);
"""


@pytest.mark.parametrize(("name", "value"), [("pennies", 0.5), ("missing_card_3", 1), (None, 0.75)])
def test_storm_explores_the_beliefs_of_the_pomdp(build, name, value):
    text = (MODELS[0].parent / f"{name}.prism").read_text() if name else UNEQUAL_STARTS
    pomdp = build(pomdp_text(program_of(text)), float)
    result = stormpy.pomdp.verify_with_belief_unfolding(pomdp, stormpy.parse_properties('Pmax=? [F "win"]')[0])
    assert result.value == pytest.approx(value, abs=1e-5)


def test_labels_of_the_pomdp_wait_for_the_draw(build):
    text = module_text(head='env int e in [0..1]; label "safe" = e>=s; label "first" = e=0;')
    with pytest.warns(MemdpWarning, match='"first" holds initially in some environments only'):
        pomdp = build(pomdp_text(program_of(text)))
    assert initial_value(pomdp, 'Pmax=? ["safe" U "first"]') == Fraction(1, 2)


@pytest.mark.parametrize("text", [module_text(head="init s<2 endinit"), module_text().replace("mdp", "dtmc")])
def test_what_has_no_pomdp_is_refused(text):
    with pytest.raises(InputError, match="can't be exported as a POMDP"):
        pomdp_text(program_of(text))


def test_storm_takes_formulas_in_ranges_and_any_rewards(build):
    doubling = "formula f0 = 1;" + "".join(f"formula f{n + 1} = f{n} * f{n};" for n in range(3))
    text = module_text("t : [0..f3] init f0;", doubling) + 'rewards "none" endrewards rewards [] true : 1; endrewards'
    assert set(build(environment_text(program_of(text), 0)).reward_models) == {"none", ""}


def test_constant_formulas_that_double_are_folded_in_a_renamed_module():
    doubling = "formula f0 = 1;" + "".join(f"formula f{n + 1} = f{n} * f{n};" for n in range(80))
    text = module_text("[] s < f80 -> true;", doubling) + "module n = m [s=t] endmodule"
    assert "[] t<1 -> true;" in environment_text(program_of(text), 0)
