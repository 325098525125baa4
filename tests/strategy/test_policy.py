from fractions import Fraction

import pytest

import memdp_storm as ms

LADDER = """mdp
env double p in {0.25, 0.5};
module ladder
  x : [0..2];
  fallen : bool;
  [climb] x<2 & !fallen -> p:(x'=x+1) + 1-p:(fallen'=true);
  [creep] x<2 & !fallen -> 0.75:(x'=x+1) + 0.25:(fallen'=true);
  [] x=2 | fallen -> true;
endmodule
"""
TOP = "Pmax=? [F x=2]"


@pytest.fixture(scope="module")
def model():
    return ms.from_text(LADDER)


def table(folder, text):
    (folder / "policy.csv").write_text(text)
    return folder / "policy.csv"


@pytest.mark.parametrize(
    "text",
    [
        "x,action\n0,creep\n,climb\n",
        "x,fallen,action\n,true,[]\n1,,climb\n1,false,creep\n,,[creep]\n0,false,climb\n",
        "My policy\n\nAction;X;Fallen;Comment\ncreep;0,0;FALSE;carefully\n\nclimb;1;0;\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*never counts")
def test_the_first_matching_row_wins(model, tmp_path, text):
    report = model.verify(table(tmp_path, text), TOP)
    assert (report.per_environment, report.claim) == ({"p=0.25": 0.1875, "p=0.5": 0.375}, None)


def test_a_row_that_an_earlier_one_hides_gets_a_warning(model, tmp_path):
    with pytest.warns(ms.MemdpWarning, match="policy.csv:3:1: this row never counts: line 2 matches"):
        model.verify(table(tmp_path, "x,action\n,climb\n0,creep\n"), TOP)


def test_a_table_is_simulated_exported_and_run(model, tmp_path):
    path = table(tmp_path, "x,action\n0,creep\n,climb\n")
    steps = model.simulate(path, seed=1).steps
    assert steps[0].action == "creep" and all(step.planned for step in steps)
    assert "creep" in model.export("dot", tmp_path / "policy.dot", strategy=path)[0].read_text()
    assert len(model.export("prism", tmp_path / "chains", strategy=path)) == 2
    assert model.controller(path).step({"x": 0, "fallen": False}) == "creep"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,action\n0,creep\n1,clmb\n", r"csv:3:3: .* x=1, fallen=false the policy plays \[clmb\](?s:.*)mean 'climb'"),
        ("x,action\n,[]\n", r"csv:2:2: .* plays \[\], which is not enabled there"),
        ("x,action\n0.5,creep\n", "csv:2:1: .*'x' must be an integer, not '0.5'"),
        ("fallen,action\nfalse,creep\n2,creep\n", "csv:3:1: .*'fallen' must be true or false, not '2'"),
        ("x,action\n0,\n", "csv:2:3: .*this row has no action"),
        ("x,p,action\n0,0.5,creep\n", "csv:1:3: .*the column 'p' is no variable"),
        ("x,fallen\n0,false\n", "no column 'action'"),
    ],
)
def test_a_fault_is_named_with_its_row(model, tmp_path, text, words):
    with pytest.raises(ms.InputError, match=words):
        model.verify(table(tmp_path, text), TOP)


def test_a_state_that_no_row_matches_is_named(model, tmp_path):
    with pytest.warns(ms.MemdpWarning, match="names no action in state x=1, fallen=false;"):
        report = model.verify(table(tmp_path, "x,action\n0,creep\n"), TOP)
    assert (report.lower, report.unplanned_state) == (0.1875, "x=1, fallen=false")


def test_a_function_may_randomise_and_is_asked_once_about_each_state_that_it_reaches(model):
    asked = []

    def policy(state):
        asked.append(state)
        return {"climb": Fraction(1, 2), "creep": 0.5, "jump": 0}

    assert model.verify(policy, TOP).per_environment == {"p=0.25": 0.25, "p=0.5": 0.625**2}
    assert sorted((state["x"], state["fallen"]) for state in asked) == [(0, False), (0, True), (1, False), (1, True)]


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (lambda state: state["y"], r"raised KeyError\('y'\) in state x=0"),
        (lambda state: {"climb": 0.5}, r"gave \{'climb': 0.5\}"),
        (lambda state: {"climb": 2, "creep": -1}, "gave"),
        (lambda state: ["climb"], "gave"),
        (lambda state: "fly", r"\[fly\], which the model doesn't have"),
    ],
)
def test_a_functions_fault_is_named_with_the_state(model, policy, words):
    with pytest.raises(ms.InputError, match=words):
        model.verify(policy, TOP)
