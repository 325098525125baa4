import csv
from fractions import Fraction

import numpy as np
import pytest

import memdp_storm as ms
from memdp_storm.cli.output import Output
from tests.helpers.command_line import VALUE, model, run, written

# One bet, blind: `bold` wins with the hidden probability, `safe` with 0.4.
BET = """mdp
env double p in {0.2, 0.9};
module bet
  s : [0..2];
  [bold] s=0 -> p:(s'=1) + 1-p:(s'=2);
  [safe] s=0 -> 0.4:(s'=1) + 0.6:(s'=2);
  [done] s>0 -> true;
endmodule
label "win" = s=1;
"""


def figures(performance):
    found = [*performance.per_environment.values(), performance.worst_case, performance.average, performance.regret]
    return pytest.approx(found, abs=2e-3)


def test_each_criterion_gets_its_closed_form():
    strategies = ms.from_text(BET).compare(VALUE).strategies
    assert figures(strategies["worst-case"]) == [0.4, 0.4, 0.4, 0.4, 0.5]
    assert figures(strategies["minimax regret"]) == [9 / 35, 53 / 70, 9 / 35, 71 / 140, 1 / 7]  # bold 5 times in 7
    for name in "Bayesian", "averaged model":
        assert figures(strategies[name]) == [0.2, 0.9, 0.2, 0.55, 0.2]


def test_a_prior_moves_the_bayesian_strategy_and_the_averaged_model():
    strategies = ms.from_text(BET).compare(VALUE, prior=[9, 1]).strategies
    assert [strategies[name].worst_case for name in ("Bayesian", "averaged model")] == pytest.approx([0.4, 0.4])


def test_less_is_better_for_a_minimum_and_a_threshold_only_gives_the_objective():
    comparison = ms.from_text(BET).compare('Pmin<=0.1 [F "win"]')
    assert figures(comparison.strategies["averaged model"]) == [0.4, 0.4, 0.4, 0.4, 0.2]


@pytest.mark.parametrize("seed", range(3))
def test_the_averaged_model_is_the_mean_of_the_arrays(seed):
    transitions, weights = np.random.default_rng(seed).multinomial(8, [0.25] * 4, (3, 4, 2)) / 8, [1, 1, 2]
    transitions = (transitions + 0.25) / 2  # so that all environments can be in all states
    mean = np.tensordot(np.array(weights) / 4, transitions, 1)
    value, policies = np.eye(4)[3], []
    for _ in range(3):
        policies.append((mean @ value + [1e-12, 0]).argmax(axis=1))
        value = np.where(np.arange(4) == 3, 1, (mean @ value).max(axis=1))
    expected = np.tile(np.eye(4)[3], (3, 1))
    for policy in policies:
        expected = np.einsum("est,et->es", transitions[:, np.arange(4), policy], expected)
        expected[:, 3] = 1
    found = ms.from_arrays(transitions, labels={"win": [3]}).compare('Pmax=? [F<=3 "win"]', prior=weights)
    assert list(found.strategies["averaged model"].per_environment.values()) == pytest.approx(expected[:, 0])


def test_own_strategies_and_held_out_environments(tmp_path):
    bet, own = written(tmp_path, BET), tmp_path / "bold.json"
    ms.load(bet, environments={"p": [Fraction(9, 10)]}).check(VALUE).strategy.save(own)
    files = ["--csv", tmp_path / "t.csv", "--plot", tmp_path / "p.svg"]
    outcome = run("compare", bet, "-p", VALUE, "--with", own, "--held-out-env", "p=0:0.05:1", *files, "--json")
    strategies = {each["name"]: each for each in outcome.json["strategies"]}
    assert (outcome.status, outcome.json["held_out"], len(outcome.json["if_known"])) == (0, True, 21)
    assert [strategies["bold.json"][key] for key in ("worst_case", "average", "regret")] == pytest.approx([0, 0.5, 0.4])
    assert strategies["worst-case"]["regret"] == pytest.approx(0.6, abs=2e-3)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [(row["p"], float(row["bold.json"])) for row in (rows[10], rows[-1])] == [
        ("0.5", 0.5),
        ("regret", pytest.approx(0.4)),
    ]
    assert "bold.json" in (tmp_path / "p.svg").read_text()


def test_ctrl_c_keeps_the_strategies_so_far(monkeypatch):
    def interrupt(_, line):
        if line.startswith("the worst-case strategy: the value lies in [0.") and "[0.000000" not in line:
            raise KeyboardInterrupt

    monkeypatch.setattr(Output, "progress", interrupt)
    outcome = run("compare", model("costly_sampling"), "-p", VALUE, "--json")
    stopped = [(each["name"], each.get("stopped")) for each in outcome.json["strategies"]]
    assert stopped == [("worst-case", "interrupted"), ("Bayesian", None), ("averaged model", None)]
    assert (outcome.status, outcome.json["left_out"]) == (130, {"minimax regret": "interrupted"})


@pytest.mark.parametrize(
    ("words", "message"),
    [([], "no property"), (["-p", VALUE, "--with", "absent.json"], "no such file"), (["--plot", "p.bmp"], ".png")],
)
def test_bad_input(words, message):
    outcome = run("compare", model("pennies"), *words)
    assert outcome.status == 2 and message in outcome.err


def test_a_strategy_that_loses_nothing_has_no_regret():
    comparison = ms.from_text(BET, environments={"p": [0.7]}).compare(VALUE)
    assert {each.regret for each in comparison.strategies.values()} == {0}


def test_an_infinite_cost_is_shown_as_such(tmp_path):
    files = ["--csv", tmp_path / "t.csv", "--plot", tmp_path / "p.svg"]
    priced = written(tmp_path, model("missing_card_3").read_text() + "rewards [sample] true : 1; endrewards")
    outcome = run("compare", priced, "-p", 'Rmin=? [F "win"]', *files, "--json")
    costs = {each["name"]: each["worst_case"] for each in outcome.json["strategies"]}
    assert (costs["worst-case"], costs["averaged model"]) == (pytest.approx(3, abs=1e-2), "inf")
    assert (tmp_path / "t.csv").read_text().endswith(",inf\n") and "infinite" in (tmp_path / "p.svg").read_text()
