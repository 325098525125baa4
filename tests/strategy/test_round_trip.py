"""The solvers' strategies, saved, loaded and verified, achieve what they claim."""

from fractions import Fraction
from pathlib import Path

import pytest
import stormpy

import memdp_storm as ms
from memdp_storm.model.question import Operator, Question
from memdp_storm.solvers.dispatch import solve
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.verifier import verification
from tests.helpers.generators import random_table
from tests.helpers.tables import to_problem

MODELS = Path(__file__).parents[1] / "models"

DOORS = """mdp
env int e in [1..3];
module doors
  s : [0..3] init 0;
  [enter] s=0 -> (s'=1);
  [left]  s=1 & e=1 -> (s'=2);
  [right] s=1 & e=1 -> (s'=3);
  [right] s=1 & e=2 -> (s'=2);
  [wide]  s=1 -> 0.4:(s'=2) + 0.6:(s'=3);
  [done]  s>1 -> true;
endmodule
label "win" = s=2;
"""


def saved_and_loaded(strategy, folder):
    strategy.save(folder / "strategy.json")
    return Strategy.load(folder / "strategy.json")


@pytest.mark.parametrize(
    ("operator", "models"), [(Operator.ALMOST_SURE, 80), (Operator.LIMIT_SURE, 25), (Operator.MAX, 14)]
)
def test_random_models(tmp_path, operator, models):
    verified, budget = 0, Budget(jobs=1)
    for seed in range(models):
        problem = to_problem(random_table(seed, environments=2 + seed % 2))
        answer = solve(problem, Question(operator), budget, epsilon=0.05)
        if answer.answer is not False:
            claim = Claim(answer.guarantee, per_environment=answer.per_environment)
            strategy = saved_and_loaded(Strategy(answer.synthesise(), claim=claim), tmp_path)
            assert verification.verify(strategy, problem, budget).claim_met, seed
            verified += 1
    assert verified >= 8


@pytest.mark.parametrize(
    ("name", "asked"),
    [
        ("missing_card_3", 'almost_sure [F "win"]'),
        ("duplicate_card_3", 'limit_sure [F "win"]'),
        ("hidden_target", 'almost_sure [F "win"]'),
        ("wait_then_switch", 'limit_sure [parity "p"]'),
        ("costly_sampling", 'Pmax=? [F<=6 "win"]'),
        ("pennies", 'Pmin=? [F "win"]'),
        ("two_patrols", 'Pmax=? [parity "p"]'),
    ],
)
def test_storm_alone_finds_in_the_exported_chains_what_verify_reports(tmp_path, name, asked):
    model = ms.load(MODELS / f"{name}.prism")
    strategy = saved_and_loaded(model.check(asked, epsilon=0.02).strategy, tmp_path)
    report = model.verify(strategy)
    assert report.claim_met and report.method != "statistical"
    query = stormpy.parse_properties("P=? " + asked.split(" ", 1)[1].replace('parity "p"', 'F "p_won"'))[0]
    for file, expected in zip(
        model.export("drn", tmp_path, strategy=strategy), report.per_environment.values(), strict=True
    ):
        found = stormpy.model_checking(stormpy.build_model_from_drn[stormpy.Rational](file), query).get_value(0)
        assert Fraction(str(found)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("mode", "probabilities"), [("observe", [1, 1, 0.4]), ("lose", [0.4, 0.4, 0.4])])
def test_unequal_actions(tmp_path, mode, probabilities):
    (tmp_path / "doors.prism").write_text(DOORS)
    model = ms.load(tmp_path / "doors.prism", unequal_actions=mode)
    strategy = saved_and_loaded(model.check('Pmax=? [F "win"]').strategy, tmp_path)
    report = model.verify(strategy)
    assert report.claim_met and report.lower == pytest.approx(0.4, abs=1e-3)
    assert all(found <= best + 1e-9 for found, best in zip(report.per_environment.values(), probabilities, strict=True))
    possible = model.simulate(strategy, "e=2", seed=0).steps[1].possible
    assert possible == (("e=2",) if mode == "observe" else ("e=1", "e=2", "e=3"))


def test_a_strategy_runs_against_other_values_but_not_another_model():
    strategy = ms.load(MODELS / "look_alikes.prism", environments={"e": [1, 3]}).check('limit_sure [F "win"]').strategy
    report = ms.load(MODELS / "look_alikes.prism", environments={"e": [2, 3]}).verify(strategy)
    assert report.per_environment["e=3"] >= 0.999 and report.per_environment["e=2"] == 0
    with pytest.raises(ms.InputError, match="for another model"):
        ms.load(MODELS / "frequency.prism").verify(strategy)
