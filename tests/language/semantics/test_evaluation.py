import itertools
import random
from fractions import Fraction

import numpy as np
import pytest

from memdp_storm.language.semantics.evaluation import EvaluationError, evaluate, evaluate_rows, tabulate
from memdp_storm.language.semantics.substitution import substitute
from tests.helpers.language import expression_of, random_expression, reference_value

ROWS = [
    dict(zip("xypb", row, strict=True))
    for row in itertools.product([-7, 0, 2**40], [0, 2, 3], [Fraction(1, 3), Fraction(-5, 2)], [False, True])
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
        ("false & 1/0 > 1", False),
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
        ("log(0, 2)", "logarithm is undefined"),
        ("log(2, 1)", "logarithm is undefined"),
        ("pow(2, 0.5)", "irrational"),
        ("1 - log(3, 2)", "irrational"),
        ("pow(2, 0.5) * pow(2, 0.5) = 2", "too close to tell apart"),
        ("9^(9^9)", "too long"),
    ],
)
def test_a_missing_value_is_named(text, words):
    with pytest.raises(EvaluationError, match=words):
        evaluate(expression_of(text), {})


def test_every_way_of_evaluating_agrees_with_the_reference():
    rng, failures = random.Random(2), 0
    for _ in range(300):
        tree = random_expression(rng, rng.choice(["bool", "int", "double"]), 3)
        defined, expected = [], []
        for row in ROWS:
            try:
                expected.append(reference_value(tree, row))
                defined.append(row)
            except ZeroDivisionError:
                with pytest.raises(EvaluationError):
                    evaluate(tree, row)
        assert [evaluate(tree, row) for row in defined] == expected
        assert evaluate_rows(tree, columns_of(defined), len(defined)).tolist() == expected
        values, position = tabulate(tree, columns_of(defined), len(defined))
        assert [values[index] for index in position] == expected
        for row, value in list(zip(defined, expected, strict=True))[::5]:
            assert evaluate(substitute(tree, {"y": row["y"], "b": row["b"]}), row) == value
        if len(defined) < len(ROWS):
            failures += 1
            with pytest.raises(EvaluationError) as caught:
                evaluate_rows(tree, columns_of(ROWS), len(ROWS))
            assert ROWS[caught.value.row] not in defined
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
