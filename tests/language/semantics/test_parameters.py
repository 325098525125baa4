import itertools
from fractions import Fraction

import numpy as np
import pytest

from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, LimitError, MemdpWarning
from tests.helpers.language import EVERYTHING, module_text, program_of

NAMED = "env double p; env int k; environments calm: p=0.9, k=1; rough: p=0.4, k=2; endenvironments"


def names(head, **options):
    return " ".join(program_of(module_text(head=head), **options).environments.names)


def test_environments_are_the_combinations_that_satisfy_the_constraints():
    environments = program_of(EVERYTHING).environments
    assert environments.names == tuple(
        f"{name},{rest}"
        for name in ("calm", "rough")
        for rest in ("e=1,windy=false", "e=1,windy=true", "e=2,windy=true")
    )
    assert environments.values(5) == {"e": 2, "p": Fraction(1, 3), "windy": True}


@pytest.mark.parametrize(
    ("head", "options", "expected"),
    [
        ("", {}, "default"),
        ("env double p in {1/3, 0.5, 1};", {}, "p=1/3 p=0.5 p=1"),
        ("env int a in [1..2]; env int b in [a+1..3];", {}, "a=1,b=2 a=1,b=3 a=2,b=3"),
        ("hole int h in {0..5:2}; const c = h_MAX; env where h > h_MIN;", {}, "h=2 h=4"),
        ("hole double h in {0.1..0.35:0.1};", {}, "h=0.1 h=0.2 h=0.3"),
        ("const X; const bool b;", {"environments": {"X": range(2), "b": True}}, "X=0,b=true X=1,b=true"),
        ("const double p;", {"environments": {"p": np.array([0.1, 0.7], np.float32)}}, "p=0.1 p=0.7"),
        ("const double p = 1;", {"environments": {"p": {0.3, "1/7"}}}, "p=1/7 p=0.3"),
        ("env int e in [1..3];", {"environments": {"e": [7, 5]}}, "e=7 e=5"),
        ("env int e in [1..3];", {"constants": {"e": 2}}, "e=2"),
        (NAMED, {}, "calm rough"),
        (NAMED, {"environments": {"p": [0.5]}}, "calm,p=0.5 rough,p=0.5"),
        (NAMED, {"environments": {"p": [0.5], "k": [3, 4]}}, "p=0.5,k=3 p=0.5,k=4"),
    ],
)
def test_environments_are_named_by_their_values(head, options, expected):
    assert names(head, **options) == expected


def test_a_repeated_value_counts_once():
    with pytest.warns(MemdpWarning, match="repeated value of 'p'"):
        assert names("env double p in {0.5, 1/2, 1};") == "p=0.5 p=1"


@pytest.mark.parametrize(
    ("head", "words"),
    [
        ("env int e in [3..1];", "values of 'e' is empty"),
        ("env int e;", "'e' has no values"),
        ("env int e in {0.5};", "must be an integer"),
        ("env double p in [0..1];", "has no such range"),
        ("env int e in {1..3:0};", "step can't be 0"),
        ("env int e in {2^70};", "too large"),
        ("env int e in {s};", "can't depend on the state"),
        ("env int a in {b}; env int b in {1};", "must be declared before it"),
        ("env bool b; env where b & !b;", "no environment satisfies"),
        ("env int e in [0..1]; env where mod(1, e) >= 0;", "in environment e=0"),
        ("env int a; env int b; environments x: a=1; endenvironments", "'x' gives 'b' no value"),
        ("env int age; environments x: aeg=1; endenvironments", "did you mean 'age'"),
        ("env int a; environments x: a=1, a=2; endenvironments", "set twice"),
        ("env int a; environments x: a=1; x: a=2; endenvironments", "declared twice"),
        ("env int a in [1..2]; environments x: a=3; endenvironments", "3 is not among the values"),
    ],
)
def test_mistakes_in_environments_are_named(head, words):
    with pytest.raises(InputError, match=words):
        names(head)


def test_the_count_is_checked_before_the_environments_are_listed():
    for head, options in [
        ("env int e in [1..10^30];", {}),
        ("".join(f"env bool b{index};" for index in range(100)), {}),
        ("const X;", {"environments": {"X": range(10**30)}}),
        ("const X;", {"environments": {"X": itertools.count()}, "limits": Limits(environments=10)}),
    ]:
        with pytest.raises(LimitError, match="environments="):
            names(head, **options)
    assert len(program_of(module_text(head="env int e in [1..100000];")).environments) == 100_000
