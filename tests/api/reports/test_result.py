import json
import math
from fractions import Fraction
from random import Random

import pytest

import memdp_storm as ms
from memdp_storm.api.reports.numbers import about, at_least, at_most, interval
from memdp_storm.experiments.outcome import Experiment
from memdp_storm.experiments.points import Point
from memdp_storm.support.tables import environment_columns
from tests.helpers.command_line import model

PRICED = model("pennies").read_text() + 'rewards "cost" s=0 : 1; endrewards'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('Rmin=? [F "win"]', 'How low can one strategy keep the expected reward "cost" until it reaches "win" in'),
        ("Rmax>=2 [C<=3]", 'Can one strategy keep the expected total reward "cost" over 3 steps at least 2 in'),
        ("R<=2 [I=3]", 'Does every strategy keep the expected reward "cost" at step 3 at most 2 in'),
        ("Rmax=? [Cdiscount=0.9]", 'How high can one strategy keep the expected reward "cost" with discount 0.9 in'),
    ],
)
def test_a_stopped_reward_has_its_question_and_the_trivial_bounds(text, words):
    result = ms.from_text(PRICED).check(text, timeout=1e-9)
    floor = 0 if "[F" in text else -math.inf  # only the others allow negative rewards
    assert result.question.startswith(words) and (result.lower, result.upper) == (floor, math.inf)
    shown = "[-inf, inf]" if floor else "The value is at least 0."
    assert shown in str(result) and shown in result._repr_html_()
    facts = json.loads(json.dumps(result.to_json(), allow_nan=False))
    assert (facts["lower"], facts["upper"]) == ("-inf" if floor else 0, "inf")


def test_shown_bounds_are_bounds_and_tight_at_any_magnitude():
    random = Random(0)
    for _ in range(500):
        number = random.uniform(-1, 1) * 10.0 ** random.choice([-9, -1, 0, 1, 4, 9, 15, 16, 40, 300])
        low, high = float(at_least(number)), float(at_most(number))
        assert low <= number <= high and high - low <= 1.1e-6 * max(1, abs(number))


def test_round_numbers_keep_their_zeros():
    assert [interval(1200.0, 1200.0, 1e-3), about(1e7), at_most(-0.0)] == ["1200", "10000000", "0"]


@pytest.mark.parametrize(
    ("names", "titles", "last"),
    [
        (["a=1,b=1/2,c=0", "a=1,b=1,c=1"], ["b", "c"], ["1", "1"]),
        ([",".join(f"{name}={bit}" for name in "abcdefgh") for bit in "01"], list("abcdefgh"), ["1"] * 8),
        (["calm,a=1", "rough,a=1"], ["environment"], ["rough"]),
        (["one, two", "three, four"], ["environment"], ["three, four"]),
        (["a=1", "b=1"], ["environment"], ["b=1"]),
    ],
)
def test_a_column_for_each_parameter_that_varies(names, titles, last):
    shown, cells = environment_columns(names)
    assert (shown, cells[names[-1]]) == (titles, last)


def test_an_experiment_shows_infinite_rewards_and_what_knowing_would_allow(tmp_path):
    def point(size, lower, upper):
        known = {"e=0": 1.0, "e=1": 2.0}
        cost = ms.Result("Rmin=? [C]", True, None, lower, upper, if_known=known, is_reward=True, minimises=True)
        return Point({"N": size}, (cost, ms.Result("Pmax=? [F x=1]", True, None, 0.5, 0.5)))

    outcome = Experiment((point(1, 3.0, 3.0), point(2, math.inf, math.inf), point(3, -math.inf, 7.0)), 3)
    outcome.save_csv(tmp_path / "t.csv"), outcome.save_plot(tmp_path / "p.svg")
    rows = [line.split(",")[4:6] for line in (tmp_path / "t.csv").read_text().splitlines()[1::2]]
    assert rows == [["3.0", "3.0"], ["inf", "inf"], ["-inf", "7.0"]]
    for words in "expected reward", "probability", "were known", "∞", "no lower bound":
        assert words in (tmp_path / "p.svg").read_text()


def test_a_constant_regret_is_labelled_and_not_magnified(tmp_path):
    result = ms.Result("Pmax=? [F x=1]", True, None, 0.64 - 1e-14, 0.64 + 1e-14, regret=True)
    Experiment((Point({"N": 1}, (result,)), Point({"N": 2}, (result,))), 2).save_plot(tmp_path / "p.svg")
    picture = (tmp_path / "p.svg").read_text()
    assert "regret in probability" in picture and "0.64002" in picture


@pytest.mark.parametrize(
    ("gap", "regret", "words"),
    [
        (0.01234, False, "this worst case, none has an average that is better by over 0.013."),
        (7e-14, True, "this regret, none has an average that is better by over 0.000001."),
        (0.0, False, "none has an average that is better."),
    ],
)
def test_the_distance_to_the_best_average_is_rounded_up(gap, regret, words):
    figures = {"per_environment": {"e=0": 0.5, "e=1": 0.6}, "average_gap": gap, "regret": regret}
    assert words in str(ms.Result("Pmax=? [F x=1]", True, None, 0.5, 0.5, **figures))


def test_a_regret_has_its_own_column_and_the_largest_comes_first():
    known = {f"e={number}": float(number) for number in range(20)}
    achieved = {name: value / 2 for name, value in known.items()}
    result = ms.Result("Rmax=? [C]", True, None, 9.5, 9.5, per_environment=achieved, if_known=known, regret=True)
    header, first = (line.split() for line in str(result).splitlines()[3:5])
    assert (header[-1], first) == ("regret", ["19", "9.5", "19", "9.5"])


def test_small_bounds_keep_three_significant_digits():
    random = Random(0)
    for _ in range(500):
        number = random.uniform(-1, 1) * 10.0 ** random.randint(-30, -3)
        low, high = float(at_least(number)), float(at_most(number))
        assert low <= number <= high and high - low <= 0.0101 * abs(number)
    assert (interval(1.234e-10, 1.236e-10, 1e-3), about(1.4e-6)) == ("[1.23e-10, 1.24e-10]", "1.4e-06")


@pytest.mark.parametrize(
    ("value", "threshold", "shown"),
    [
        (1 - 2.5e-10, "0.999999999", "[0.9999999997, 0.9999999998]"),
        (0.50000025, "0.5", "[0.5000002, 0.5000003]"),
        (1.00025e-9, "1e-9", "[1.0002e-09, 1.0003e-09]"),
        (0.5, "0.5", "0.5"),
    ],
)
def test_shown_bounds_stay_on_their_side_of_the_threshold(value, threshold, shown):
    assert interval(value, value, 1e-3, Fraction(threshold)) == shown


CHAIN = """dtmc
env double p in {0.25, 0.5};
module m s : [0..3]; [] s<2 -> p/(s+1):(s'=2) + 1-p/(s+1):(s'=3); [] s>1 -> true; endmodule
"""


def test_a_chain_has_a_lowest_and_a_highest_value_and_no_strategy():
    text = str(ms.from_text(CHAIN).check("P=? [F s=2]"))
    assert "The lowest value" in text and "strategy" not in text
    lower, upper = json.loads(text.partition("The highest lies in ")[2].splitlines()[0].rstrip("."))
    assert 0.499 < lower <= 0.5 <= upper < 0.501


@pytest.mark.parametrize("values", [[0.5], [0.25, 0.5]])
def test_over_several_initial_states_a_chain_points_to_its_highest_value(values):
    chain = ms.from_text(CHAIN + "init s<2 endinit", environments={"p": values})
    text = str(chain.check("P=? [F s=2]"))
    assert "The lowest value" in text and "For the highest, ask Pmin=?" in text
    assert chain.check("Pmin=? [F s=2]").upper == pytest.approx(0.5)


@pytest.mark.parametrize(("start", "offered"), [("s=0", True), ("s<2", False)])
def test_a_prior_is_advised_only_where_it_is_accepted(start, offered):
    text = str(ms.from_text(f"{CHAIN} init {start} endinit").check("Pmax=? [F s=2]"))
    assert "try regret=True" in text and ("prior=" in text) == offered
