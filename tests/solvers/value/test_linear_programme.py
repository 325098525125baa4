"""HiGHS is neither trusted nor in the way of a caller who uses it too."""

from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

from memdp_storm.solvers.value import criteria
from memdp_storm.solvers.value.linear_programme import Optimum, minimise
from memdp_storm.solvers.value.solver import ValueSolver
from memdp_storm.support.budget import Budget
from tests.helpers.generators import random_acyclic_table
from tests.helpers.tables import to_problem
from tests.references.histories import history_value


def pennies():
    """Minimise v with v ≥ x and v ≥ 1 - x."""
    return minimise(np.array([0.0, 1]), np.array([[1.0, -1], [-1, -1]]), np.full(2, -np.inf), np.array([0.0, -1]))


def callers_programme():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 2)
    highs.minimize(highs.addVariable(lb=0.5))
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


def test_the_optimum_comes_with_its_multipliers():
    assert np.array(pennies()) == pytest.approx(0.5)


@pytest.mark.parametrize("seed", range(5))
def test_a_wide_programme_has_the_optimum_that_scipy_finds(seed):
    """The game in which one side picks among 12 vectors, and the other among 3,000 environments."""
    gain = np.random.default_rng(seed).random((12, 3000))
    rows = np.block([[gain, -np.ones((12, 1))], [np.ones((1, 3000)), np.zeros((1, 1))]])
    cost, most = np.eye(1, 3001, 3000)[0], np.eye(1, 13, 12)[0]
    value = linprog(cost, rows[:-1], most[:-1], rows[-1:], most[-1:]).fun
    variables, multipliers = minimise(cost, rows, np.append(np.full(12, -np.inf), 1), most)
    assert ((gain @ variables[:-1]).max(), (multipliers[:-1] @ gain).min()) == pytest.approx((value, value))


def test_there_is_no_result_without_an_optimum(monkeypatch):
    cost, anything = np.array([0.0, 1]), np.full(1, -np.inf)
    assert minimise(cost, np.array([[1.0, 0]]), anything, np.array([-1.0])) is None  # infeasible
    assert minimise(cost, np.array([[1.0, 1]]), anything, np.array([1.0])) is None  # unbounded
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kIterationLimit)
    assert pennies() is None


@pytest.mark.parametrize("calls", [(callers_programme, pennies), (pennies, callers_programme)])
def test_a_caller_may_use_highs_with_two_threads(calls):
    with ThreadPoolExecutor(1) as fresh:  # HiGHS remembers the number for each calling thread
        assert fresh.submit(lambda: all(call() for call in calls * 2)).result()


@pytest.mark.parametrize("fault", ["fails", "errs"])
def test_the_bounds_are_sound_whatever_the_programme_returns(fault, monkeypatch):
    def broken(cost, rows, *_):
        calls.append(fault)
        return None if fault == "fails" else Optimum(3 * random.random(len(cost)), 3 * random.random(len(rows)))

    random, calls = np.random.default_rng(0), []
    monkeypatch.setattr(criteria, "minimise", broken)
    for seed in range(8):
        table = random_acyclic_table(seed, 3)
        exact = history_value(table)
        for bounds in islice(ValueSolver(to_problem(table), 1e-6, None, Budget()).rounds(1e-7), 6):
            assert bounds.lower - 1e-8 <= exact <= bounds.upper + 1e-8
    assert len(calls) > 10


@pytest.mark.parametrize("seed", range(6))
def test_the_value_closes_with_few_own_leaves_and_few_variables_at_a_time(seed, monkeypatch):
    """These are the economies for thousands of environments."""
    settings = {"lower_bound._OWN_LEAF_ENTRIES": 0, "policies._TABLES": 0, "policies._LEAST_EVALUATED": 1}
    for name, setting in (settings | {"linear_programme._WIDE": 2, "linear_programme._ENTERING": 1}).items():
        monkeypatch.setattr(f"memdp_storm.solvers.value.{name}", setting)
    table = random_acyclic_table(seed, 5)
    exact, rounds = history_value(table), ValueSolver(to_problem(table), 1e-4, None, Budget()).rounds(1e-5)
    closed = next(bounds for bounds in rounds if bounds.upper - bounds.lower <= 1e-4)
    assert closed.lower - 1e-8 <= exact <= closed.upper + 1e-8
