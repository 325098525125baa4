from fractions import Fraction
from random import Random

import pytest

import memdp_storm as ms
from memdp_storm.api.reports.numbers import about, interval
from tests.helpers.command_line import model


def test_intervals_are_rounded_outwards():
    random = Random(0)
    for _ in range(500):
        lower = random.random() / 2
        precision = 10 ** random.uniform(-9, -1)
        upper = lower + precision * random.random()
        low, high = map(Fraction, interval(lower, upper, precision).strip("[]").split(", "))
        assert low <= lower and upper <= high and high - low <= upper - lower + precision / 50


def test_only_certainty_is_shown_as_certainty():
    assert (interval(1, 1, 0.1), interval(0, 1, 0.1), about(1), about(0)) == ("1", "[0, 1]", "1", "0")
    assert interval(1 - 1e-15, 1, 0.1) == "[0.999999, 1]"
    assert (about(1 - 1e-9), about(1e-9)) == ("1 - 1e-09", "1e-09")


def test_many_environments_are_abridged_with_the_worst_first():
    achieved = {f"e={number}": 1 - number / 100 for number in range(50)}
    lines = str(ms.Result("P", True, lower=0.51, upper=0.52, per_environment=achieved)).splitlines()
    assert lines[4].split() == ["49", "0.51"] and lines[-1] == "  ... and 38 more"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('almost_sure [F "win"]', 'Can one strategy reach "win" with probability 1 in every environment?'),
        ("limit_sure [G s<2]", "true for ever with probability as close to 1 as you like"),
        ('Pmax=? [F<=3 "win"]', 'With what probability can one strategy reach "win" within 3 steps'),
        ('Pmin=? [s=0 U "win"]', "How low can one strategy keep the probability"),
        ('P<0.25 [F "win"]', 'Does every strategy reach "win" with probability below 0.25'),
    ],
)
def test_questions_in_words(text, words):
    assert words in ms.load(model("pennies")).check(text).question
