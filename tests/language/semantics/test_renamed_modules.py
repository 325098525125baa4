import random
from itertools import product

import pytest
import stormpy

from memdp_storm.language.printers.source_text import show
from memdp_storm.language.semantics.evaluation import evaluate
from memdp_storm.support.errors import MemdpWarning, UnsupportedError
from tests.helpers.language import expression_of, program_of

HEAD = """mdp
global g : [0..2];
formula f1 = x1; formula f2 = 2*x2 + x1; formula f3 = 3*x3 + x1; formula outer = f1 + 5*f2;
module m1 x1 : [0..2]; [] {} > 0 -> (x1'=1); endmodule
"""


def last_guard(guard, *renamings):
    copies = "".join(f"module m{n} = {renaming} endmodule\n" for n, renaming in enumerate(renamings, 2))
    return show(program_of(HEAD.format(guard) + copies).modules[-1].commands[0].guard)


@pytest.mark.parametrize(
    ("guard", "renaming", "renamed"),
    [
        ("f1", "m1 [x1=x3, f1=f2]", "2*x2+x3>0"),
        ("f1", "m1 [x1=x3, f1=g]", "g>0"),
        ("g", "m1 [x1=x3, g=f1]", "x3>0"),
        ("f1-f2", "m1 [x1=x3, f1=f2, f2=f1]", "(2*x2+x3)-x3>0"),
        ("f1", "m2 [x2=x3]", "x3>0"),
    ],
)
def test_formulas_are_renamed(guard, renaming, renamed):
    assert last_guard(guard, "m1 [x1=x2]", renaming) == renamed


def test_a_formula_inside_another_is_not_renamed():
    with pytest.warns(MemdpWarning, match="'f1' has no effect inside the formula 'outer'"):
        assert last_guard("outer", "m1 [x1=x2]", "m1 [x1=x3, f1=g]") == "x3+5*(2*x2+x3)>0"


def test_no_formula_is_put_into_another():
    with pytest.raises(UnsupportedError, match="inside the formula 'f2'"):
        last_guard("f2", "m1 [x1=x2]", "m1 [x1=x3, x2=f1]")


def test_a_copy_of_a_copy_renames_no_formula():
    with pytest.raises(UnsupportedError, match="in one step"):
        last_guard("f1", "m1 [x1=x2, f1=f2]", "m2 [x2=x3]")


@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_random_renamings_of_formulas_mean_what_they_mean_to_storm(tmp_path):
    rng, names = random.Random(1), ["f1", "f2", "f3", "outer", "g"]

    def renaming(new):
        olds = rng.sample(names[:4], rng.randint(1, 2)) + ["g"] * (rng.random() < 0.3)
        pairs = ", ".join(f"{old}={rng.choice([name for name in names if name != old])}" for old in olds)
        return f"module m{new} = m1 [x1=x{new}, {pairs}] endmodule\n"

    for _ in range(60):
        guard = "{} - 7*{} + 4".format(*rng.sample(names, 2))
        text = HEAD.format(guard) + renaming(2) + renaming(3)
        ours = program_of(text).modules
        (file := tmp_path / "model.prism").write_text(text)
        theirs = stormpy.parse_prism_program(str(file), simplify=False).substitute_formulas().modules
        for own, other in zip(ours, theirs, strict=True):
            sides = own.commands[0].guard, expression_of(str(other.commands[0].guard_expression))
            for values in product([0, 1], repeat=4):
                state = dict(zip(["g", "x1", "x2", "x3"], values, strict=True))
                assert evaluate(sides[0].operands[0], state) == evaluate(sides[1].operands[0], state), text


@pytest.mark.parametrize(
    ("renaming", "advice"),
    [
        ("m1 [x1=x3, gg=x2]", "'gg', so renaming it has no effect; did you mean 'g'"),
        ("m1 [x1=x3, h=g]", "on the left"),
    ],
)
def test_renaming_a_name_that_the_module_does_not_use_gets_a_warning(renaming, advice):
    with pytest.warns(MemdpWarning, match=advice):
        program_of(HEAD.format("g") + f"global x2 : [0..2]; module m2 = {renaming} endmodule")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("guard", "renaming"), [("g", "x1=x3, x3=x1"), ("outer", "x1=x3, x2=g")])
def test_a_swap_and_a_name_inside_a_formula_get_no_warning(guard, renaming):
    text = HEAD.format(guard) + f"global x2 : [0..2]; module m2 = m1 [{renaming}] endmodule"
    assert [module.variables[0].name for module in program_of(text).modules] == ["x1", "x3"]
