from fractions import Fraction

import pytest

from memdp_storm.language.flag_values import parse_constants, parse_environments, parse_ranges
from memdp_storm.support.errors import InputError, LimitError, MemdpWarning


def listed(settings):
    return {name: list(values) for name, values in settings.items()}


def test_values_ranges_and_sets():
    assert listed(
        parse_environments(["X=0:3, Y=0:4:10,p={0.1, 1/3}", "b=true,q=0.1:0.1:0.3,Z={-1,5:-2:2}"]).values
    ) == {
        "X": [0, 1, 2, 3],
        "Y": [0, 4, 8],
        "p": [Fraction(1, 10), Fraction(1, 3)],
        "b": [True],
        "q": [Fraction(1, 10), Fraction(2, 10), Fraction(3, 10)],
        "Z": [-1, 5, 3],
    }
    assert listed(parse_constants("N=5,K=2:3,r=1e-3")) == {"N": [5], "K": [2, 3], "r": [Fraction(1, 1000)]}
    assert listed(parse_ranges("0<=X<=2, -2 < Y < 1")) == {"X": [0, 1, 2], "Y": [-1, 0]}


def test_a_piece_without_values_names_an_environment():
    given = parse_environments(["calm,odd=2,rough", "7", "fox=High"])
    assert (given.names, given.values) == (("calm", "rough", "7"), {"odd": [2], "fox": ["High"]})


@pytest.mark.parametrize(
    ("parse", "text", "words"),
    [
        (parse_constants, "N", "malformed --const 'N': expected NAME=VALUES"),
        (parse_constants, "N=", "a value is missing"),
        (parse_constants, "N=five", "'five' is not a number"),
        (parse_constants, "N=1/0", "'1/0' is not a number"),
        (parse_constants, "N=1,N=2", "given twice"),
        (parse_environments, "X=1,2", "stand in braces"),
        (parse_environments, "X={1,2", "expected '}'"),
        (parse_environments, "X={}", "a value is missing"),
        (parse_environments, "X=3:1", "from 3 to 1 is empty"),
        (parse_environments, "X=0:0:3", "step can't be 0"),
        (parse_environments, "X=0..3", "written low:high"),
        (parse_environments, "X=false:true", "in numbers"),
        (parse_ranges, "X=0:3", "malformed --ranges"),
        (parse_ranges, "0.5<=X<=3", "must be integers"),
    ],
)
def test_a_malformed_flag_is_named(parse, text, words):
    with pytest.raises(InputError, match=words):
        parse(text)


def test_a_huge_range_is_refused():
    with pytest.raises(LimitError, match="environments="):
        parse_environments("p=0:1e-30:1")


def test_a_range_that_misses_its_end_for_want_of_a_step_gets_a_warning():
    with pytest.warns(MemdpWarning, match="steps of 1, so it ends at 0.1;"):
        assert parse_environments("p=0.1:0.5").values == {"p": [Fraction(1, 10)]}


def test_a_range_in_numpys_order_gets_a_warning():
    with pytest.warns(MemdpWarning, match="has only the value 0.2; the step stands in the middle"):
        parse_environments("p=0.2:0.8:0.2")
