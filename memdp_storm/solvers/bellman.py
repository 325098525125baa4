"""Sound bounds on the solutions of Bellman equations, from floating-point arithmetic.

Every bound has one of two proofs. Either it comes from a sound bound by sweeps that are rounded outwards. Or it is
a guess that one such sweep doesn't move inwards: where the true solution would exceed such a guess the most, the
equation would then be broken by the rounding allowance, since no row sums to more than 1.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from memdp_storm.graph.reachability import reaching
from memdp_storm.support.budget import Budget
from memdp_storm.support.processes import run_isolated
from memdp_storm.support.ragged import Floats, Ints, best_of_rows

Matrix: TypeAlias = Any  # a SciPy array in compressed rows

_SMALL = 300  # unknowns: up to here factorising is cheap whatever the fill
_BRIEF = 5_000  # and up to here it ends before anyone could interrupt it
_MARGINS = (3, 100, 10_000)  # times the rounding allowance, for the errors of the factorisation


def rounding(terms: int) -> float:
    """More than the error of a sum of so many products of rounded probabilities that is at most about 1."""
    return (terms + 8) * 2.0**-52


def matrix_of(row: Ints, column: Ints, entry: Floats, rows: int, columns: int) -> Matrix:
    return sparse.csr_array((entry, (row, column)), (rows, columns))


class Equations(NamedTuple):
    """Each unknown is the largest of its rows of `matrix @ unknowns + constant`."""

    first_row: Ints
    matrix: Matrix
    constant: Floats
    error: float  # of one row, from rounding

    def rows(self, values: Floats) -> Floats:
        return self.matrix @ values + self.constant

    def policy(self, values: Floats) -> Ints:
        return best_of_rows(self.first_row, self.rows(values))

    def backup(self, values: Floats) -> Floats:
        return np.maximum.reduceat(self.rows(values), self.first_row[:-1])


def from_above(
    equations: Equations, sound: Floats, tolerance: float, budget: Budget, hint: Floats | None = None
) -> Floats:
    """A bound at most `sound` on every vector below `sound` that is at most its own sweep.

    It is close to the solution if no policy can avoid the rows that sum to less than 1.
    """

    def sweep(values: Floats) -> Floats:
        return np.minimum(sound, equations.backup(values) + equations.error)

    if len(sound) > _SMALL and hint is None:
        sound, settled = _sweep_until_settled(sweep, sound, tolerance, budget)
        if settled:
            return sound
    for margin in _MARGINS:
        with suppress(ArithmeticError):
            guess = _policy_iteration(equations, sound if hint is None else hint, margin * equations.error, budget)
            guess = np.clip(guess, 0, sound)
            if (sweep(guess) <= guess).all():
                return guess
    return _sweep_until_settled(sweep, sound, tolerance, budget)[0]


def from_below(matrix: Matrix, constant: Floats, error: float, tolerance: float, budget: Budget) -> Floats:
    """A lower bound on the least solution of `x = matrix @ x + constant`."""
    entries = matrix.tocoo()
    hopeful = np.flatnonzero(reaching(entries.row, entries.col, constant > 0))
    values = np.zeros(len(constant))
    if len(hopeful):
        values[hopeful] = _from_below(matrix[hopeful][:, hopeful], constant[hopeful], error, tolerance, budget)
    return values


def _from_below(matrix: Matrix, constant: Floats, error: float, tolerance: float, budget: Budget) -> Floats:
    def sweep(values: Floats) -> Floats:
        return np.maximum(0, matrix @ values + (constant - error))

    sound = np.zeros(len(constant))
    if len(sound) > _SMALL:
        sound, settled = _sweep_until_settled(sweep, sound, tolerance, budget)
        if settled:
            return sound
    with suppress(ArithmeticError):
        value, steps = solve(matrix, np.column_stack([constant, np.ones(len(constant))]), budget).T
        for margin in _MARGINS:
            guess = np.clip(value - margin * error * steps, 0, 1)
            if (sweep(guess) >= guess).all():
                return np.maximum(guess, sound)
    return _sweep_until_settled(sweep, sound, tolerance, budget)[0]


def visits(matrix: Matrix, initial: Floats, budget: Budget) -> Floats:
    """Roughly the expected number of visits to each state of a chain that leaks. It steers, and proves nothing."""
    backwards = matrix.T.tocsr() * (1 - 1e-12)
    estimate = initial
    if len(initial) > _SMALL:
        estimate, settled = _sweep_until_settled(lambda some: initial + backwards @ some, initial, 1e-5, budget)
        if settled:
            return estimate
    with suppress(ArithmeticError):
        estimate = np.maximum(solve(backwards, initial, budget), 0)
    return estimate


def solve(matrix: Matrix, constant: Floats, budget: Budget) -> Floats:
    """The solution of `x = matrix @ x + constant`, as floats give it; an ArithmeticError if they give none."""

    def factorise() -> Floats:
        component = connected_components(matrix, connection="strong")[1]
        order = np.argsort(component, kind="stable")  # block triangular, which leaves little to fill in
        system = (sparse.eye_array(len(order), format="csr") - matrix[order][:, order]).tocsc()
        ordering = "NATURAL" if np.bincount(component).max() < 100 else "COLAMD"
        solution = np.empty_like(constant)
        try:
            solution[order] = splu(system, ordering, diag_pivot_thresh=0).solve(constant[order])
        except RuntimeError as singular:
            raise ArithmeticError from singular
        if not np.isfinite(solution).all():
            raise ArithmeticError
        return solution

    budget.check()
    return factorise() if len(constant) <= _BRIEF else run_isolated(factorise, budget)


def _policy_iteration(equations: Equations, values: Floats, bonus: float, budget: Budget) -> Floats:
    """The solution if every step earned `bonus`."""
    policy = equations.policy(values)
    for _ in range(100):
        values = solve(equations.matrix[policy], equations.constant[policy] + bonus, budget)
        rows = equations.rows(values)
        best = best_of_rows(equations.first_row, rows)
        if not (better := rows[best] > rows[policy] + bonus / 4).any():
            break
        policy = np.where(better, best, policy)
    return values


def _sweep_until_settled(
    sweep: Callable[[Floats], Floats], values: Floats, tolerance: float, budget: Budget
) -> tuple[Floats, bool]:
    """Sweep until, at the present rate, less than `tolerance` of the way is left."""
    previous = 0.0
    for _ in range(300 if len(values) <= _BRIEF else 2_000):
        budget.check()
        before, values = values, sweep(values)
        change = float(np.abs(values - before).max())
        if change == 0 or (change < tolerance and change * change < tolerance * (previous - change)):
            return values, True
        previous = change
    return values, False
