import re
import warnings
from fractions import Fraction

import pytest

import memdp_storm as ms
from memdp_storm.api.slack import warn_of_slack
from tests.helpers.command_line import run, written

# One of two parts fails with probability 0.001, so the best is to toss a coin and fail with 0.0005.
RARE = """mdp
env int bad in [1..2];
module m
  s : [0..2];
  [one] s=0 -> (bad=1 ? 0.001 : 0):(s'=1) + (bad=1 ? 0.999 : 1):(s'=2);
  [two] s=0 -> (bad=2 ? 0.001 : 0):(s'=1) + (bad=2 ? 0.999 : 1):(s'=2);
  [end] s>0 -> true;
endmodule
rewards s=1 : 1; endrewards
"""


@pytest.mark.parametrize("text", ["Pmin<=1e-6 [F s=1]", "Pmax>=0.999999 [G s!=1]", "Rmin<=1e-6 [I=1]"])
def test_the_warning_names_an_epsilon_that_tells(text, tmp_path):
    words = "check", written(tmp_path, RARE), "-p", text, "--json"
    coarse = run(*words, "--epsilon", 0.01)
    (warning,) = coarse.json["warnings"]
    assert coarse.result["within_epsilon"] and warning.startswith(f"{text} may be false") and warning in coarse.err
    fine = run(*words, *re.search(r"--epsilon \S+", warning)[0].split())
    assert fine.result["answer"] is False and "warnings" not in fine.json


def test_an_answer_that_the_bounds_leave_open_shows_the_exact_value():
    result = ms.from_text(
        RARE.replace("bad=2 ? 0.001 : 0", "0.001").replace("bad=2 ? 0.999 : 1", "0.999"), environments={"bad": [1]}
    ).check("Pmin<=0.001 [F s=1]")
    assert result.answer and not result.within_epsilon and "the exact value, which is about 0.001." in str(result)


@pytest.mark.parametrize(
    ("threshold", "width", "epsilon", "remedy"),
    [
        ("0.5", 1e-3, 1e-3, None),
        ("0.99", 1e-3, 1e-3, None),
        ("1e-6", 1e-15, 1e-3, None),
        ("0.999", 1e-3, 1e-3, "distance from 1. To tell, use epsilon=1e-05"),
        ("1e-12", 1e-3, 1e-3, "Try epsilon=1e-09, which is the smallest"),
        ("0", 1e-9, 1e-9, "No smaller epsilon"),
    ],
)
def test_only_a_slack_that_matters_is_warned_of(threshold, width, epsilon, remedy):
    bounds = float(threshold), float(threshold) + width
    result = ms.Result("", True, True, *bounds, within_epsilon=True, epsilon=epsilon)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_slack(result, Fraction(threshold))
    assert [remedy in str(each.message) for each in caught] == [True] * bool(remedy)
