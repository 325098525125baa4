import itertools
import random
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest

from memdp_storm.language.semantics.evaluation import EvaluationError, evaluate, evaluate_partly, evaluate_rows
from memdp_storm.language.semantics.rounded_numbers import size_in_bits
from memdp_storm.language.semantics.substitution import substitute
from memdp_storm.support.errors import MemdpWarning
from tests.helpers.language import expression_of, random_expression, reference_value

ROWS = [
    dict(zip("xypb", row, strict=True))
    for row in itertools.product([-7, 0, 5, 2**40], [0, 2, 3], [Fraction(1, 3), Fraction(-5, 2)], [False, True])
]


def columns_of(rows):
    kinds = {"x": np.int64, "y": np.int8, "p": object, "b": bool}
    return {name: np.array([row[name] for row in rows], kind) for name, kind in kinds.items()}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1+0.2=0.3", True),
        ("22/7", Fraction(22, 7)),
        ("8/4/2", Fraction(1)),
        ("round(-1.5)", -1),
        ("round(2.5)", 3),
        ("floor(-0.5)", -1),
        ("ceil(13.5)", 14),
        ("mod(1977, 100)", 77),
        ("mod(-7, 3)", 2),
        ("pow(2, 8)", 256),
        ("(2^3)^2", 64),
        ("pow(9.0, 0.5)", Fraction(3)),
        ("pow(8/27, -2/3)", Fraction(9, 4)),
        ("pow(0, 0)", 1),
        ("log(1000, 10)", Fraction(3)),
        ("log(1/8, 4)", Fraction(-3, 2)),
        ("log(1, 7)", Fraction(0)),
        ("ceil(log(1025, 2))", 11),
        ("floor(log(2^100 - 1, 2))", 99),
        ("floor(1000 * pow(2, 0.5))", 1414),
        ("pow(5, 0.5) <= 2.2360679774", False),
        ("min(2, pow(5, 0.5))", Fraction(2)),
        ("false & mod(1, 0) > 1", False),
        ("min(1, 1/0)", 1),
        ("max(-1/0, -7)", -7),
        ("1/(1/0)", Fraction(0)),
        ("1/0 > 10^400", True),
        ("floor(-1/0) < 0", True),
        ("0/0 = 0/0 | 0/0 < 1 | 0/0 >= 1 | min(0/0, 1) = 1", False),
        ("1/0 - 1/0 != 0", True),
        ("pow(0.5, 1/0)", Fraction(0)),
        ("pow(0.0, -1) = 1/0 & log(0, 2) = -1/0 & pow(-1/0, 3) < 0", True),
        ("pow(2, 0.5) = pow(2, 0.5)", True),
        ("pow(2, 0.5) + 1/3 > 1.7475 & 0 < 1 - pow(2, -1e-90)", True),
        ("1" + "0" * 5000 + " = 1e5000", True),
    ],
)
def test_values_are_exact(text, value):
    result = evaluate(expression_of(text), {})
    assert (result, type(result)) == (value, type(value))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1/(1-1)", "division by zero"),
        ("pow(0.0, -1)", "division by zero"),
        ("mod(1, 0)", "mod by zero"),
        ("pow(2, -1)", "no negative power"),
        ("pow(-8, 0.5)", "no fractional power"),
        ("log(-1, 2)", "logarithm is undefined"),
        ("log(2, 1)", "logarithm is undefined"),
        ("pow(0.5, 10^9)", "too long"),
        ("9^(9^9)", "too long"),
    ],
)
def test_a_missing_value_is_named(text, words):
    with pytest.raises(EvaluationError, match=words):
        evaluate(expression_of(text), {})


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("1 - pow(2.718281828, -0.3)", lambda: 1 - Decimal("2.718281828") ** Decimal("-0.3")),
        ("log(3, 2) / pow(7, 1/3)", lambda: Decimal(3).ln() / Decimal(2).ln() / 7 ** (Decimal(1) / 3)),
        ("pow(0.999999, 10^7)", lambda: Decimal("0.999999") ** 10**7),
        ("pow(-0.999, 100001)", lambda: Decimal("-0.999") ** 100_001),
        ("1 - pow(1 - 1e-80, 5000)", lambda: 1 - (1 - Decimal("1e-80")) ** 5000),
        ("pow(0.99, 9000) * pow(0.97, 9000)", lambda: (Decimal("0.99") * Decimal("0.97")) ** 9000),
        ("pow(pow(0.3, 0.5), 1001)", lambda: Decimal("0.3").sqrt() ** 1001),
    ],
)
def test_irrational_and_very_long_numbers_are_rounded_within_their_error(text, reference):
    value = evaluate(expression_of(text), {})
    with localcontext(prec=300):
        assert abs(value - Fraction(reference())) <= value.error < abs(value) / 10**50
    assert size_in_bits(value) < 2000
    assert value + evaluate(expression_of(f"1 - ({text})"), {}) == 1


def test_a_rational_result_of_irrational_operands_is_recognised():
    assert evaluate(expression_of("pow(2, 0.5) * pow(2, 0.5) / 4"), {}) == Fraction(1, 2)


@pytest.mark.parametrize("text", ["pow(2, 0.5) * pow(2, 0.5) = 2", "floor(log(3, 2) * log(4, 3)) = 2"])
def test_numbers_that_rounding_cannot_tell_apart_are_equal_with_a_warning(text):
    with pytest.warns(MemdpWarning, match="count as equal"):
        assert evaluate(expression_of(text), {}) is True


def value_or_none(tree, row):
    try:
        return evaluate(tree, row)
    except EvaluationError:
        return None


def test_every_way_of_evaluating_agrees_with_the_reference():
    rng, failures = random.Random(2), 0
    for _ in range(200):
        tree = random_expression(rng, rng.choice(["bool", "int", "double"]), 3)
        defined, expected = [], []
        for row in ROWS:
            try:
                expected.append(reference_value(tree, row))
                defined.append(row)
            except ZeroDivisionError:
                pass
        assert [evaluate(tree, row) for row in defined] == expected
        assert evaluate_rows(tree, columns_of(defined), len(defined)).tolist() == expected
        small = [(row, value) for row, value in zip(defined, expected, strict=True) if row["x"] < 9]
        assert evaluate_rows(tree, columns_of([row for row, _ in small]), len(small)).tolist() == [v for _, v in small]
        for row, value in list(zip(defined, expected, strict=True))[::5]:
            assert evaluate(substitute(tree, {"y": row["y"], "b": row["b"]}), row) == value
        one_by_one = [value_or_none(tree, row) for row in ROWS]
        together = evaluate_partly(tree, columns_of(ROWS), len(ROWS)).tolist()
        assert [None if isinstance(value, float) else value for value in together] == one_by_one
        if None in one_by_one:
            failures += 1
            with pytest.raises(EvaluationError) as caught:
                evaluate_rows(tree, columns_of(ROWS), len(ROWS))
            assert caught.value.row == one_by_one.index(None)
    assert 30 < failures < 200


def test_rows_stay_in_machine_types_where_they_can():
    columns = columns_of(ROWS)
    kinds = {"floor(x/2) + y": np.int64, "y>0 & 1/y > p": np.bool_, "x*x": object, "b ? p : 1": object}
    assert {text: evaluate_rows(expression_of(text), columns, len(ROWS)).dtype for text in kinds} == kinds


@pytest.mark.parametrize(
    ("text", "folded"),
    [("N>0 ? 1/N : x", "x"), ("N=0 & b & x>N+1", "b & x>1"), ("b | N=0", "true"), ("N=0 => b", "b"), ("x/N", "x/0")],
)
def test_substitution_folds_what_becomes_constant(text, folded):
    assert substitute(expression_of(text), {"N": 0}) == expression_of(folded)
