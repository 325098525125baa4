from fractions import Fraction

import numpy as np
import pytest

from memdp_storm.builders.formats import from_arrays
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, MemdpWarning
from tests.helpers.behaviours import behaviour, build, earnings, holders, start


def coin(*biases, dtype=float):
    table = np.zeros((len(biases), 3, 2, 3), dtype)
    table[:, 1, 1, 1] = 1
    for environment, bias in enumerate(biases):
        table[environment, 0, 0, :2] = 1 - bias, bias
    return table


@pytest.mark.parametrize("seed", range(10))
def test_random_tables_are_read_entry_by_entry(seed):
    draw = np.random.default_rng(seed)
    weights = draw.integers(0, 3, (4, 5, 2, 5)) * draw.integers(0, 2, (4, 5, 2, 5))
    sums = weights.sum(axis=3, keepdims=True)
    model = build(from_arrays(weights / np.maximum(sums, 1)))
    for e, q in np.ndindex(4, 5):
        rows = {
            f"a{a}": {(r,): Fraction(int(weight), int(row.sum())) for r, weight in enumerate(row) if weight}
            for a, row in enumerate(weights[e, q])
            if row.any()
        }
        assert behaviour(model, e)[q,] == (rows or {"(deadlock)": {(q,): 1}})


@pytest.mark.parametrize(
    ("table", "bias"),
    [
        (coin(0.25), "1/4"),
        (coin(0.1, dtype=np.float32), "1/10"),
        (coin(1 / 3), "1/3"),
        (coin(0.7), "7/10"),
        (coin(0.123456789), "0.123456789"),
        (coin(Fraction(1, 10**30), dtype=object), "1e-30"),
    ],
)
def test_a_number_is_what_it_stands_for(table, bias):
    assert behaviour(build(from_arrays(table)))[0,]["a0"] == {(0,): 1 - Fraction(bias), (1,): Fraction(bias)}


def test_labels_priorities_and_names():
    labels = {"numbers": [1], "flags": [True, False, False], "hidden": np.eye(2, 3, dtype=bool)}
    names = {"environments": ["fair", "bent"], "actions": ["toss", "stay"]}
    source = from_arrays(coin(0.5, 0.25), initial=[0, 2], labels=labels, priorities={"p": [1, 0, 1]}, **names)
    with pytest.warns(MemdpWarning, match="state=2 of environment fair"):
        model = source.build({}, None, Budget())
    assert (model.initial, model.transitions.actions) == ({0: 3, 2: 3}, ("toss", "stay", "(deadlock)"))
    assert [model.labels[name].tolist() for name in labels] == [[0, 3, 0], [3, 0, 0], [1, 2, 0]]
    assert model.priorities["p"].tolist() == [1, 0, 1]
    atoms = source.properties('almost_sure [F "hidden" & state>0]')[0].atoms
    assert [holders(model, source.build(atoms, None, Budget()).labels[name]) for name in atoms] == [{((1,), 1)}]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (np.ones((2, 2, 2)), {}, "must have the shape"),
        ([[[[1]], [[1, 0]]]], {}, "equal lengths"),
        (coin(0.5) * 0.9, {}, r"\[a0\] add up to 0.9"),
        (coin(0.5, 1.5), {}, "negative: -0.5\n  in state state=0 of environment e1"),
        (coin(np.nan), {}, "finite"),
        (np.full((1, 1, 1, 1), None), {}, "finite number"),
        (coin(0.5), {"initial": 3}, "no state 3"),
        (coin(0.5), {"initial": []}, "needs an initial state"),
        (coin(0.5), {"labels": {"a": [0, 1, 0]}}, "dtype=bool"),
        (coin(0.5), {"labels": {"init": [0]}}, "built in"),
        (coin(0.5), {"labels": [1]}, "dictionary"),
        (coin(0.5), {"priorities": {"p": [0, -1, 0]}}, "3 integers"),
        (coin(0.5), {"actions": ["a", "a"]}, "2 different names"),
    ],
)
def test_bad_arrays(table, options, message):
    with pytest.raises(InputError, match=message):
        from_arrays(table, **options)


@pytest.mark.parametrize(
    ("rewards", "first", "second"),
    [
        ([1, 2, 3], 1, 2),
        ([[0.5, np.nan], [np.nan, -2], [0, 0]], Fraction(1, 2), -2),
        ([[0, 0, 0], [4, 5, 6]], 4, 5),
        (np.arange(12).reshape(2, 3, 2), 6, 9),
        (np.broadcast_to([0, 8, 99], (2, 3, 2, 3)), 2, 8),
    ],
)
def test_the_shapes_of_rewards(rewards, first, second):
    earned = earnings(build(from_arrays(coin(0.5, 0.25), rewards={"r": rewards})), "r", 1)
    assert (earned[(0,), "a0"], earned[(1,), "a1"]) == (first, second)


def test_rewards_that_could_be_read_in_two_ways_are_refused():
    table, square = np.full((2, 2, 2, 2), 0.5), np.array([[1, 2], [3, 4]])
    with pytest.raises(InputError, match="by state and action, or by environment and state"):
        from_arrays(table, rewards={"r": square})
    for rewards, expected in ((square[None], 2), (square[:, :, None], 3)):
        assert earnings(build(from_arrays(table, rewards={"r": rewards})), "r", 1)[(0,), "a1"] == expected
    for rewards, words in (([1, 2, 3], "one of the shapes"), ([1, np.inf], "finite"), (["a", "b"], "finite")):
        with pytest.raises(InputError, match=words):
            from_arrays(table, rewards={"r": rewards})


def test_an_initial_distribution():
    model = build(from_arrays(coin(0.5, 0.25), initial=[[1.0, 0, 0], [0.2, 0.8, 0]]))
    assert [start(model, 0), start(model, 1)] == [{(0,): 1}, {(0,): Fraction(1, 5), (1,): Fraction(4, 5)}]
    with pytest.raises(InputError, match="add up to 3"):
        from_arrays(coin(0.5), initial=[0.0, 1.0, 2.0])
