"""The hints for what a user of PRISM is likely to type."""

import pytest

import memdp_storm as ms
from tests.helpers.command_line import VALUE, model, run, written

PENNIES = model("pennies")


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["-const", "N=1"], "did you mean '--const'?"),
        (["-const=N=1"], "did you mean '--const'?"),
        (["-pf", VALUE], "did you mean '--property'?"),
        (["-json"], "did you mean '--json'?"),
        (["-p", "Pmax=? [F exp(s)>1]"], "for exp(x), write pow(2.718281828459045, x)"),
        (["-p", "Pmax=? [F<=2.5 s=1]"], "\n  floor, ceil and round give integers"),
        (["-p", "Pmax=? [F<=(1+5/2) s=1]"], "'/' always gives a double"),
    ],
)
def test_a_mistake_gets_its_own_hint(words, hint):
    outcome = run("check", PENNIES, *words)
    assert outcome.status == 2 and hint in outcome.err


@pytest.mark.parametrize("text", [VALUE, f'const int T=3;\n"named": {VALUE};'])
@pytest.mark.parametrize("flags", [[], ["--const", "N=1"]])
def test_swapped_files_are_recognised(text, flags, tmp_path):
    outcome = run("check", written(tmp_path, text, "asked.props"), PENNIES, *flags)
    assert outcome.status == 2 and "give the model first" in outcome.err


def test_a_name_that_several_automata_have_lists_its_full_forms():
    with pytest.raises(ms.InputError, match="one of C_x, W_x"):
        ms.from_text("mdp module m W_x : bool; C_x : bool; [] true -> true; endmodule").check("Pmax=? [F x]")
