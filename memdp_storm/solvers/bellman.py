"""Sound bounds on the solutions of Bellman equations, from floating-point arithmetic.

Every bound has one of two proofs. Either it comes from a sound bound by Bellman backups that are rounded outwards.
Or it is a guess that one such backup doesn't move outwards, as in optimistic value iteration (Hartmanns and Kaminski,
CAV 2020): where a solution would pass such a guess by the most, its equation would be broken by the rounding
allowance, since no row sums to more than 1.

Values may have any sign and size. The allowance of a row is `error * max(1, |constant| + matrix @ |values|)`.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from memdp_storm.graph.components import scc_numbers
from memdp_storm.graph.reachability import reaching
from memdp_storm.support.budget import Budget
from memdp_storm.support.processes import run_isolated
from memdp_storm.support.ragged import Flags, Floats, Ints, best_of_rows, offsets_of, owners

Matrix: TypeAlias = Any  # a SciPy array in compressed rows
Operator: TypeAlias = Callable[[Floats], Floats]

_SMALL = 300  # unknowns: up to here factorising is cheap whatever the fill
_BRIEF = 5_000  # unknowns: up to here factorising is too brief to need interrupting
_MARGINS = (3, 100, 10_000)  # times the rounding allowance, for the errors of the factorisation
_LEAK = 1e-9  # gives a value to a policy that never ends: so poor a one that policy iteration leaves it


def rounding(terms: int) -> float:
    """More than the error of a sum of so many products of rounded numbers whose magnitudes add up to about 1."""
    return (terms + 8) * 2.0**-52


def matrix_of(row: Ints, column: Ints, entry: Floats, rows: int, columns: int) -> Matrix:
    return sparse.csr_array((entry, (row, column)), (rows, columns))


class Equations(NamedTuple):
    """Each unknown is the largest of its rows of `matrix @ unknowns + constant`."""

    first_row: Ints  # by unknown
    matrix: Matrix  # of shape (rows, unknowns)
    constant: Floats  # by row
    error: float  # of one row of magnitude 1, from rounding

    def rows(self, values: Floats) -> Floats:
        return self.matrix @ values + self.constant

    def policy(self, values: Floats) -> Ints:
        return best_of_rows(self.first_row, self.rows(values))

    def backup(self, values: Floats) -> Floats:
        return np.maximum.reduceat(self.rows(values), self.first_row[:-1])


def from_above(
    equations: Equations,
    sound: Floats,
    tolerance: float,
    budget: Budget,
    hint: Floats | None = None,
    *,
    floor: float = 0.0,
) -> Floats:
    """Return u ≤ `sound` such that v ≤ u whenever v ≤ `sound` and v ≤ B(v), where B is the Bellman operator.

    It is close to the solution if that is at least `floor`, and if each policy that avoids the rows that sum to less
    than 1 is worth -∞. Entries of `sound` may be +∞, and stay so if nothing better is proved.
    """
    allowance = _allowance(equations.matrix, equations.constant, equations.error)

    def backup(values: Floats) -> Floats:
        rows = equations.rows(values) + allowance(values)
        return np.minimum(sound, np.maximum.reduceat(rows, equations.first_row[:-1]))

    is_finite = bool(np.isfinite(sound).all())
    guess = np.nan_to_num(sound if hint is None else hint, posinf=0, neginf=0)
    if len(sound) > _SMALL and not is_finite:
        guess, proved = _iterate_until_proved(backup, guess, tolerance, budget)
        if proved:
            return guess
    elif len(sound) > _SMALL and hint is None:
        guess, settled = _iterate_until_settled(backup, sound, tolerance, budget)
        if settled:
            return guess
        sound = guess
    for margin in _MARGINS:
        with suppress(ArithmeticError):
            guess = _policy_iteration(equations, guess, margin, budget)[0]
            clipped = np.clip(guess, floor, sound)
            if (backup(clipped) <= clipped).all():
                return clipped
    return _iterate_until_settled(backup, sound, tolerance, budget)[0] if is_finite else sound


def from_below(
    matrix: Matrix, constant: Floats, error: float, tolerance: float, budget: Budget, *, floor: float = 0.0
) -> Floats:
    """A lower bound on the expected total of `constant` in the Markov chain `matrix`, which must be at least `floor`.

    Where nothing better is proved, the bound is `floor`, which may be -∞.
    """
    entries = matrix.tocoo()
    row, column = entries.row, entries.col
    unknown = reaching(row, column, constant != 0)
    values = np.where(unknown, floor, 0.0)
    if floor == -math.inf:
        leaks = matrix @ unknown.astype(float) < 1 - error
        unknown &= ~reaching(row, column, ~reaching(row, column, leaks))
    if len(kept := np.flatnonzero(unknown)):
        values[kept] = _from_below(matrix[kept][:, kept], constant[kept], error, floor, tolerance, budget)
    return values


def _from_below(
    matrix: Matrix, constant: Floats, error: float, floor: float, tolerance: float, budget: Budget
) -> Floats:
    allowance = _allowance(matrix, constant, error)

    def backup(values: Floats) -> Floats:
        return np.maximum(floor, matrix @ values + (constant - allowance(values)))

    sound, is_finite = np.full(len(constant), floor), math.isfinite(floor)
    if len(sound) > _SMALL and is_finite:
        sound, settled = _iterate_until_settled(backup, sound, tolerance, budget)
        if settled:
            return sound
    elif len(sound) > _SMALL:
        guess, proved = _iterate_until_proved(lambda negated: -backup(-negated), -constant, tolerance, budget)
        if proved:
            return -guess
    with suppress(ArithmeticError):
        solver = factorised(matrix)

        def value_and_error() -> Floats:
            value = solver(constant)
            return np.array([value, solver(allowance(value) + np.zeros(len(value)))])

        value, total_error = _interruptibly(value_and_error, len(constant), budget)
        for margin in _MARGINS:
            guess = np.maximum(value - margin * total_error, floor)
            if not (failed := backup(guess) < guess).any():
                return np.maximum(guess, sound)
        entries = matrix.tocoo()
        sound = np.where(reaching(entries.row, entries.col, failed), sound, np.maximum(guess, sound))
    return _iterate_until_settled(backup, sound, tolerance, budget)[0] if is_finite else sound


def soonest(equations: Equations, allowed: Flags, budget: Budget) -> Ints:
    """The policy of `allowed` rows, of which each unknown has one, that takes the fewest steps. It proves nothing."""
    rows = np.flatnonzero(allowed)
    if len(rows) == (unknowns := len(equations.first_row) - 1):
        return rows
    first_row = offsets_of(owners(equations.first_row)[rows], unknowns)
    steps = Equations(first_row, equations.matrix[rows], np.full(len(rows), -1.0), equations.error)
    values, settled = np.zeros(unknowns), False
    if unknowns > _SMALL:
        values, settled = _iterate_until_settled(steps.backup, values, 0.01, budget)
    if not settled:
        with suppress(ArithmeticError):
            return rows[_policy_iteration(steps, values, _MARGINS[-1], budget)[1]]
    return rows[steps.policy(values)]


def visits(matrix: Matrix, initial: Floats, budget: Budget) -> Floats:
    """Roughly the expected number of visits to each state of a chain that leaks. It has no error bound."""
    backwards = matrix.T.tocsr() * (1 - 1e-12)
    estimate = initial
    if len(initial) > _SMALL:
        estimate, settled = _iterate_until_settled(lambda some: initial + backwards @ some, initial, 1e-5, budget)
        if settled:
            return estimate
    with suppress(ArithmeticError):
        estimate = np.maximum(solve(backwards, initial, budget), 0)
    return estimate


def solve(matrix: Matrix, constant: Floats, budget: Budget) -> Floats:
    """The solution of `x = matrix @ x + constant`, without an error bound; an ArithmeticError if it is singular."""
    return _interruptibly(lambda: factorised(matrix)(constant), len(constant), budget)


def factorised(matrix: Matrix) -> Operator:
    """`solve` for any number of constants. The matrix is factorised at the first call, which can't be interrupted."""

    @cache
    def factors() -> tuple[Ints, Any]:
        scc = scc_numbers(owners(matrix.indptr), matrix.indices, matrix.shape[0], few=0)
        order = np.argsort(scc, kind="stable")  # block triangular, which leaves little to fill in
        system = (sparse.eye_array(len(order), format="csr") - matrix[order][:, order]).tocsc()
        try:
            return order, splu(system, "NATURAL" if np.bincount(scc).max() < 100 else "COLAMD", diag_pivot_thresh=0)
        except RuntimeError as singular:
            raise ArithmeticError from singular

    def solver(constant: Floats) -> Floats:
        order, lu = factors()
        solution = np.empty_like(constant)
        solution[order] = lu.solve(constant[order])
        if not np.isfinite(solution).all():
            raise ArithmeticError
        return solution

    return solver


def _interruptibly(compute: Callable[[], Floats], unknowns: int, budget: Budget) -> Floats:
    budget.check()
    return compute() if unknowns <= _BRIEF else run_isolated(compute, budget)


def _allowance(matrix: Matrix, constant: Floats, error: float) -> Callable[[Floats], Floats | float]:
    """From the values to each row's rounding allowance. `rounding` has room for magnitudes up to 2."""
    magnitude = np.abs(constant)
    is_small = magnitude.max(initial=0) <= 1

    def allowance(values: Floats) -> Floats | float:
        sizes = np.abs(values)
        return error if is_small and sizes.max() <= 1 else error * np.maximum(1, magnitude + matrix @ sizes)

    return allowance


def _policy_iteration(equations: Equations, values: Floats, margin: float, budget: Budget) -> tuple[Floats, Ints]:
    """The solution and its policy if every step earned `margin` times its rounding allowance more."""
    allowance = _allowance(equations.matrix, equations.constant, margin * equations.error)
    policy = equations.policy(values)
    for _ in range(100):
        bonus = allowance(values) + np.zeros(len(equations.constant))
        matrix, constant = equations.matrix[policy], (equations.constant + bonus)[policy]
        try:
            values = solve(matrix, constant, budget)
            is_proper = np.abs(values).max() * equations.error < np.abs(constant).max()
        except ArithmeticError:
            is_proper = False
        if not is_proper:
            values = solve(matrix * (1 - _LEAK), constant, budget)
        rows, new_bonus = equations.rows(values), allowance(values) + np.zeros(len(bonus))
        best = best_of_rows(equations.first_row, rows + new_bonus)
        better = (rows + new_bonus)[best] > (rows + 1.25 * new_bonus)[policy]
        if not better.any() and np.allclose(new_bonus[policy], bonus[policy], rtol=0.1, atol=0):
            break
        policy = np.where(better, best, policy)
    return values, policy


def _iterations(unknowns: int) -> int:
    """About as many backups as a factorisation costs."""
    return 300 if unknowns <= _BRIEF else 2_000


def _iterate_until_settled(backup: Operator, values: Floats, tolerance: float, budget: Budget) -> tuple[Floats, bool]:
    """Value iteration until, at the present rate, less than `tolerance` of the way is left."""
    previous = 0.0
    for _ in range(_iterations(len(values))):
        budget.check()
        before, values = values, backup(values)
        change = float(np.abs(values - before).max())
        if change == 0 or (change < tolerance and change * change < tolerance * (previous - change)):
            return values, True
        previous = change
    return values, False


def _iterate_until_proved(backup: Operator, values: Floats, tolerance: float, budget: Budget) -> tuple[Floats, bool]:
    """Value iteration with a small bonus, until the values are close to their backup and not below it."""
    iterations = _iterations(len(values))
    bonus = tolerance / iterations  # runs are shorter than this if the iteration converges in time
    for _ in range(iterations):
        budget.check()
        after = backup(values)
        if (after <= values).all() and (after >= values - 2 * bonus).all():
            return values, True
        values = after + bonus
    return values, False
