from fractions import Fraction

import numpy as np
import pytest

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.numbers import Numbers
from memdp_storm.verifier import certificate


def fair_walk(length):
    """From state i, with the ends 0 and `length` absorbing, the upper end is reached with probability i/length."""
    states = np.arange(length + 1)
    targets = np.column_stack([states - 1, states + 1])
    targets[0], targets[-1] = 0, length
    rows = np.arange(length + 2)
    chain = Mdp(rows, 2 * rows, targets.ravel(), np.zeros(targets.size, np.int64), (Fraction(1, 2),))
    reward = Numbers((states == length - 1).astype(int), (Fraction(0), Fraction(1, 2)))
    return chain, reward, (states == 0) | (states == length)


def test_a_walk_of_millions_of_steps_gets_narrow_bounds():
    chain, reward, ends = fair_walk(5000)
    assert certificate._is_narrow(chain)
    for state, (lower, upper) in enumerate(certificate.total_certified(chain, reward, ends, 5000)):
        assert lower <= Fraction(state, 5000) <= upper < lower + 1e-7


@pytest.mark.parametrize(("shift", "factor"), [(1e-6, 1), (0, 0), (0, -1), (np.nan, 1)])
def test_a_wrong_solution_is_not_certified(monkeypatch, shift, factor):
    states = np.arange(11)
    solution = states / 10 + shift, factor * states * (10.0 - states)
    monkeypatch.setattr(certificate, "total_by_elimination", lambda *_: solution)
    assert certificate.total_certified(*fair_walk(10), 11) is None


def test_krylov_bounds_a_short_walk_and_gives_up_on_a_long_one():
    for state, (lower, upper) in enumerate(certificate.total_by_krylov(*fair_walk(20), 20, 4e-8)):
        assert lower <= Fraction(state, 20) <= upper < lower + 1e-7
    assert certificate.total_by_krylov(*fair_walk(5000), 1, 4e-8) is None


def test_a_wide_chain_gets_narrow_bounds_by_iteration(monkeypatch):
    monkeypatch.setattr(certificate, "_NARROW", 0)
    for state, (lower, upper) in enumerate(certificate.total_certified(*fair_walk(100), 100)):
        assert lower <= Fraction(state, 100) <= upper < lower + 1e-7
