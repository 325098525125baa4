"""A table's question and initial states come from the files beside it, which another table may lack."""

import warnings

import pytest

import memdp_storm as ms
from tests.helpers.command_line import run, written

HEADER = "idstatefrom,idaction,idstateto,idoutcome,probability,reward\n"
ROWS = "".join(f"{state},go,{state},{name},1,{state}\n" for state in range(3) for name in ("Dry year", "Wet year"))


def table(folder, initial=None, discount=None, text=HEADER + ROWS):
    """Each state is a sink that pays its number."""
    folder.mkdir()
    if initial:
        written(folder, "idstate,probability\n" + "".join(f"{s},{p}\n" for s, p in initial.items()), "initial.csv")
    if discount:
        written(folder, f"parameter,value\ndiscount,{discount}\n", "parameters.csv")
    return written(folder, text, "train.csv")


@pytest.fixture
def train(tmp_path):
    return table(tmp_path / "train", {1: 0.5, 2: 0.5}, 0.9)


@pytest.fixture
def saved(train, tmp_path):
    assert "A run starts in one of the states 1" in run("check", train, "--strategy", tmp_path / "s.json").out
    return tmp_path / "s.json"


@pytest.mark.parametrize("discount", [0.5, None])
def test_held_out_environments_get_the_main_models_question(discount, train, tmp_path):
    found = run("compare", train, "--held-out", table(tmp_path / "b", {1: 0.5, 2: 0.5}, discount), "--json").json
    assert found["property"] == "Rmax=? [Cdiscount=0.9]" and "warnings" not in found
    assert [each["worst_case"] for each in found["strategies"]] == pytest.approx([15] * 4)


@pytest.mark.parametrize("initial", [{2: 1}, {0: 0.1, 1: 0.1, 2: 0.8}, {1: 0.1, 2: 0.9}])
def test_a_claim_is_not_judged_from_another_start(initial, train, saved, tmp_path):
    assert run("verify", train, saved, "--json").result["claim_met"] is True
    other = table(tmp_path / "b", initial)
    assert run("verify", other, saved, "--json").result["claim_met"] is None
    assert "the strategy was made " in run("compare", train, "--held-out", other).err


def test_verify_warns_of_a_missing_initial_distribution(tmp_path):
    text = HEADER + "0,go,1,0,1,9\n1,go,0,0,1,1\n"
    run("check", table(tmp_path / "a", {1: 1}, 0.5, text), "--strategy", tmp_path / "s.json")
    outcome = run("verify", table(tmp_path / "b", text=text), tmp_path / "s.json")
    assert "made to start in (state=1), but this model starts in (state=0)" in outcome.err
    assert "was made for another start, and is not judged" in outcome.out and "no initial.csv" in outcome.out


@pytest.mark.parametrize("text", ["Pmax=? [F s=1]", "Pmax=? [s=1 | X s=0]", "Rmin=? [F s=1]", "Pmax=? [F<=0 s=1]"])
def test_an_initial_state_that_needs_no_plan_is_no_other_start(text):
    model = ms.from_text(
        "mdp module m s:[0..1]; [] true -> (s'=1-s); endmodule init true endinit rewards true:1; endrewards"
    )
    with warnings.catch_warnings(action="error", category=ms.MemdpWarning):
        assert model.verify(model.check(text).strategy).claim_met


def test_other_data_are_not_called_other_environments(saved, tmp_path):
    other = table(tmp_path / "b", {1: 0.5, 2: 0.5}, text=HEADER + ROWS.replace(",1,2\n", ",1,0\n"))
    assert "whose text, constants or data differ, and is not judged" in run("verify", other, saved).out


def test_a_word_of_a_name_picks_an_environment(train, saved):
    for wanted in ("Wet", "wet year"):
        assert run("simulate", train, saved, "--in", wanted, "--json").json["environment"] == "Wet year"
    assert "several environments" in run("simulate", train, saved, "--in", "year").err
    assert "no environment" in run("simulate", train, saved, "--in", "We").err


@pytest.mark.parametrize(("column", "written_as"), [("idoutcome", "Model"), ("reward", "Cost")])
def test_an_unknown_column_is_offered_the_name_of_a_missing_one(column, written_as, tmp_path):
    assert (
        f"call it '{column}'" in run("info", table(tmp_path / "a", text=HEADER.replace(column, written_as) + ROWS)).err
    )


def test_infinities_are_explained(train, saved):
    for words in (["check", train], ["verify", train, saved]):
        assert "a run never reaches (state=0)" in run(*words, "-p", "Rmin=? [F state=0]").out
        assert "a run collects rewards for ever" in run(*words, "-p", "Rmax=? [C]").out
        assert "infinite" not in run(*words, "-p", "Rmin=? [F state>0]").out


def test_a_bound_on_one_side_is_said_in_words():
    assert "the value is at least 17.5." in str(ms.Result("R", True, False, 17.5, float("inf")))
    assert "the value is at most -2." in str(ms.Result("R", True, False, -float("inf"), -2.0))


def test_a_reward_bound_suggests_whole_units():
    model = ms.from_text(
        'mdp module m s:[0..2]; [a] true -> (s\'=min(s+1,2)); endmodule rewards "r" [a] true : 0.25; endrewards'
    )
    with pytest.raises(ms.InputError, match="multiply the rewards and the bound by 4"):
        model.check('Pmax=? [F{"r"}<=1 s=2]')


def test_info_says_where_a_run_starts(tmp_path):
    assert "starts in state 0, since there is no initial.csv" in run("info", table(tmp_path / "a")).out


def test_simulate_says_when_it_shows_the_mean_of_rewards(tmp_path):
    rows = "idstatefrom,idaction,idstateto,probability,reward\n0,bet,1,0.5,10\n0,bet,0,0.5,{}\n1,stop,1,1,0\n"
    policy = written(tmp_path, "state,action\n0,bet\n", "policy.csv")
    shown = [run("simulate", written(tmp_path, rows.format(other), "bet.csv"), policy).out for other in (0, 10)]
    assert ["its mean over all next states" in each for each in shown] == [True, False]
