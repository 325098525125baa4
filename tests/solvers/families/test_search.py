"""Families on which the search needs one of its refinements, with values in closed form."""

import pytest

from memdp_storm.solvers.families.boxes import BoxSearch
from tests.helpers.families import loaded
from tests.solvers.families.test_against_the_list import stop_after

COIN = """mdp env int n in [1..200];
module m s:[0..2];
  [a] s=0 -> n/201:(s'=1) + 1-n/201:(s'=2);
  [b] s=0 -> 1-n/201:(s'=1) + n/201:(s'=2);
  [end] s>0 -> true;
endmodule"""

# The two actions part the members in different ways, and a coin flip gets through with probability 1/2 or more.
SIDES = """mdp env int w in [0..2]; env int v in [0..2];
formula here = x=0 ? w : v;
module m x:[0..3];
  [north] x<2 -> (x'= here=1 ? 3 : x+1);
  [south] x<2 -> (x'= here=2 ? 3 : x+1);
  [end] x>1 -> true;
endmodule"""


@pytest.mark.parametrize(
    ("text", "goal", "value"), [(COIN, "s=1", 1 / 2), (SIDES, "x=2", 1 / 4)], ids=["coin", "sides"]
)
def test_a_coin_flip_is_proved_without_splitting_the_family(text, goal, value, monkeypatch):
    monkeypatch.setattr(BoxSearch, "is_exact", True)
    stop_after(monkeypatch, 150)
    result = loaded(text).check(f"Pmax=? [F {goal}]", epsilon=0.01, method="unlisted")
    assert value - 0.01 <= result.lower <= value <= result.upper


def test_backward_induction_finds_the_safe_side(monkeypatch):
    monkeypatch.setattr("memdp_storm.model.family.problem._STATES_A_LAYER", 1)
    result = loaded(SIDES.replace("here=2", "false")).check("Pmax=? [F x=2]", method="unlisted")
    assert result.complete and result.lower == pytest.approx(1)
