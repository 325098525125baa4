"""A claim is judged only in the environments that it was made for."""

from dataclasses import replace

import pytest

import memdp_storm as ms
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.environments import FamilyDomains

COIN = """mdp
env int n in [2..3];
module coin
  s : [0..2];
  [toss] s=0 -> n/4:(s'=1) + 1-n/4:(s'=2);
  [stay] s>0 -> true;
endmodule
rewards s=1 : 1; endrewards
"""
HEADER = "idstatefrom,idaction,idstateto,idoutcome,probability,reward\n"


def coin(*values):
    return ms.from_text(COIN, environments={"n": values})


@pytest.fixture(scope="module")
def strategy():
    return coin(2, 3).check("Pmax=? [F s=1]").strategy


def test_other_values_of_a_parameter_are_reported_and_not_judged(strategy):
    mixed, other = coin(1, 2).verify(strategy), coin(0, 1).verify(strategy)
    assert (mixed.lower, mixed.claim_met, mixed.uncovered) == (0.25, True, ("n=1",))
    assert "holds for the 1 environment here" in str(mixed)
    assert (other.lower, other.claim_met) == (0, None) and "was made for other environments" in str(other)
    assert coin(1, 2).verify(replace(strategy, claim=Claim(0.6))).claim_met is False


def test_a_family_covers_the_members_within_its_domains(strategy):
    graph, family = replace(strategy.graph, environments=()), FamilyDomains({"n": range(1, 10**9)}, 10**9 - 1)
    report = coin(0, 1).verify(replace(strategy, graph=graph, family=family))
    assert (report.claim_met, report.uncovered) == (False, ("n=0",))


def test_fingerprints_tell_environments_with_one_name_apart(tmp_path):
    replace(coin(2, 3).check("Rmax=? [I=1]").strategy, claim=Claim(0.5, is_reward=True)).save(tmp_path / "s.json")
    made = ms.load_strategy(tmp_path / "s.json")
    report = ms.from_text(COIN.replace("n/4", "(n=2 ? 1 : 3)/4")).verify(tmp_path / "s.json")
    assert (report.lower, report.claim_met, report.uncovered) == (0.25, True, ("n=2",))
    assert coin(2, 3).verify(replace(made, claim=Claim(0.6, is_reward=True))).claim_met is False


def test_the_numbers_of_a_tables_environments_mean_nothing_in_another_table(tmp_path):
    for name, chance in [("training", 0.75), ("test", 0.25)]:
        rows = f"0,0,1,0,{chance},0\n0,0,2,0,{1 - chance},0\n1,0,1,0,1,0\n2,0,2,0,1,0\n"
        (tmp_path / f"{name}.csv").write_text(HEADER + rows)
    ms.load(tmp_path / "training.csv").check("Pmax=? [F state=1]").strategy.save(tmp_path / "s.json")
    assert ms.load(tmp_path / "training.csv").verify(tmp_path / "s.json").claim_met is True
    report = ms.load(tmp_path / "test.csv").verify(tmp_path / "s.json")
    assert (report.lower, report.claim_met, len(report.uncovered)) == (0.25, None, 1)
