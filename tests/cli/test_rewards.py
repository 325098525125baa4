"""What works for a probability works for a reward."""

import pytest

import memdp_storm as ms
from tests.helpers.command_line import MODELS, model, run, written

PEST, CARDS = MODELS / "pest.pomdpx", model("priced_missing_card_6")
HEADER = "idstatefrom,idaction,idstateto,idoutcome,probability,reward\n"


def bandit(*pays):
    """One state, in which the action 0 pays 1, and the action 1 pays by the environment."""
    return HEADER + "".join(f"0,0,0,{number},1,1\n0,1,0,{number},1,{pay}\n" for number, pay in enumerate(pays))


def test_a_strategy_for_a_cost_is_saved_verified_simulated_and_exported(tmp_path):
    saved = tmp_path / "s.json"
    checked = run("check", CARDS, "-p", 'R{"draws"}min=? [F "win"]', "--strategy", saved, "--json").result
    assert checked["lower"] <= 137 / 12 <= checked["upper"] and set(checked["if_known"].values()) == {0}
    verified = run("verify", CARDS, saved, "--json").result
    assert verified["claim_met"] and verified["per_environment"] == pytest.approx(checked["per_environment"], rel=1e-3)
    steps = run("simulate", CARDS, saved, "--seed", 1, "--steps", 500, "--json").json["steps"]
    assert steps[-1]["rewards"]["draws"] == [step["action"] for step in steps].count("sample") >= 5
    chain, *_ = run("export", CARDS, "--strategy", saved, "--format", "drn", "-o", tmp_path / "c", "--json").json[
        "files"
    ]
    assert ms.load(chain).check('R{"draws"}=? [F "win"]').lower == pytest.approx(137 / 12, rel=1e-3)


def test_infinity_is_text_in_json():
    result = run("check", CARDS, "-p", 'R{"draws"}max=? [F outcome>0]', "--json").result
    assert {result["lower"], result["upper"], *result["if_known"].values()} == {"inf"}


def test_a_strategy_is_verified_on_held_out_rows(tmp_path):
    training, test = written(tmp_path, bandit(2, 3), "training.csv"), written(tmp_path, bandit(0, 4), "test.csv")
    assert run("check", training, "-p", "Rmax=? [C<=2]", "--strategy", tmp_path / "s.json").status == 0
    result = run("verify", test, tmp_path / "s.json", "--json").result
    assert (list(result["per_environment"].values()), result["claim_met"]) == ([0, 8], None)


@pytest.mark.parametrize("high", ["High", 1])
def test_a_policy_function_knows_an_enumerated_value_by_name_and_by_number(high):
    report = ms.load(PEST).verify(lambda state: "wait" if state["pest"] != high else "spray")
    assert (report.per_environment, report.average) == ({"strain=weak": 7, "strain=tough": 4}, 5.5)
    assert report.weighted_average == 6.25 and "under the prior: 6.25" in str(report)


def test_info_names_rewards_and_enumerated_values():
    assert run("info", PEST, "--json").json["rewards"] == ["crop"]
    assert "pest=High  [spray]" in run("info", PEST).out


@pytest.mark.parametrize(
    ("words", "prior", "value"),
    [
        ([], [0.75, 0.25], 6.25),
        (["-p", "1"], [0.75, 0.25], 6.25),
        (["--prior", "uniform"], [0.5, 0.5], 5.5),
        (["--regret"], [], 0),
        (["-p", "Rmax=? [Cdiscount=0.5]"], [], 4),
        (["-p", "Rmax=? [Cdiscount=0.5]", "--prior", "model"], [0.75, 0.25], 6.25),
    ],
)
def test_a_pomdpx_files_prior_goes_with_its_own_question_alone(words, prior, value):
    result = run("check", PEST, *words, "--json").result
    assert (list(result.get("prior", {}).values()), result["lower"]) == (prior, pytest.approx(value, abs=1e-2))


def test_a_check_without_a_property_takes_the_models_own():
    assert ms.load(PEST).check().lower == pytest.approx(6.25, abs=1e-2)
    with pytest.raises(ms.InputError, match="no property"):
        ms.load(CARDS).check()


def test_verify_prints_the_regret_that_it_judges(tmp_path):
    table, saved = written(tmp_path, bandit(0, 3), "bandit.csv"), tmp_path / "s.json"
    run("check", table, "-p", "Rmax=? [C<=1]", "--regret", "--strategy", saved)
    assert run("verify", table, saved, "--json").result["regret"] == pytest.approx(2 / 3, abs=2e-3)
    assert "Its regret: 0.66" in run("verify", table, saved).out


def test_a_long_comparison_shows_the_environment_behind_a_regret(tmp_path):
    table = written(tmp_path, bandit(*[0] * 20, 7), "bandit.csv")
    lines = [line.split() for line in run("compare", table, "-p", "Rmax=? [C<=1]").out.splitlines()]
    assert ["20", "7", "1"] in [line[:3] for line in lines] and ["...", "9", "more"] in lines
