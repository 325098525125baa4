"""The backup of a quadratic form, against exact arithmetic and closed forms."""

from fractions import Fraction

import numpy as np
import pytest

from memdp_storm.solvers.value.lattice.semidefinite import certified, least_upper_bound

FIRST = np.array([0, 1, 3, 8])  # three programmes, with one, two and five actions


def random_programmes(seed, size=4):
    random = np.random.default_rng(seed)
    matrices, factors = random.normal(size=(FIRST[-1], size, size)), random.normal(size=(3, size, 2 * size))
    return matrices + matrices.mT, factors @ factors.mT


def exceeds(bound, matrix):
    """Whether `bound - matrix` is positive definite, by Gaussian elimination on fractions."""
    exactly = np.vectorize(Fraction, otypes=[object])
    rest = exactly(bound) - exactly(matrix)
    while len(rest) and rest[0, 0] > 0:
        rest = rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:]) / rest[0, 0]
    return not len(rest)


def is_feasible(bounds, matrices):
    return all(map(exceeds, np.repeat(bounds, np.diff(FIRST), axis=0), matrices))


@pytest.mark.parametrize("seed", range(5))
def test_a_solution_is_feasible_and_its_dual_shares_out_the_moment(seed):
    matrices, moment = random_programmes(seed)
    guess, dual = least_upper_bound(FIRST, matrices, moment)
    bound = certified(FIRST, matrices, guess, np.full(3, 50))
    assert is_feasible(bound, matrices)
    assert bound == pytest.approx(guess, abs=1e-8)
    assert np.add.reduceat(dual, FIRST[:-1]) == pytest.approx(moment)
    assert np.linalg.eigvalsh(dual).min() > -1e-9


@pytest.mark.parametrize("seed", range(5))
def test_two_actions_leave_no_duality_gap(seed):
    matrices, moment = random_programmes(seed)
    guess, dual = least_upper_bound(FIRST, matrices, moment)
    assert (moment[1] * guess[1]).sum() == pytest.approx((dual[1:3] * matrices[1:3]).sum())


@pytest.mark.parametrize(
    "spoil",
    [
        lambda guess: guess - 1e-11 * np.eye(4),
        lambda guess: guess - 3 * np.eye(4),
        lambda guess: np.triu(guess),
        lambda guess: guess * np.where(np.eye(4), np.nan, 1),
        lambda guess: np.full_like(guess, -np.inf),
    ],
)
def test_a_spoiled_solution_is_repaired(spoil):
    matrices, moment = random_programmes(0)
    spoiled = spoil(least_upper_bound(FIRST, matrices, moment).primal)
    assert not (np.isfinite(spoiled).all() and is_feasible((spoiled + spoiled.mT) / 2, matrices))
    assert is_feasible(certified(FIRST, matrices, spoiled, np.full(3, 50)), matrices)
