"""The many linear systems of Markov chains over one graph, solved in floating point without error bounds.

`bellman.solve` forks for each large system, which suits a few of them. Here there are thousands, and one factorisation
gives both the values and the visits.
"""

import time
from contextlib import suppress
from copy import copy

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from memdp_storm.graph.components import scc_numbers
from memdp_storm.solvers.bellman import Matrix
from memdp_storm.support.budget import Budget
from memdp_storm.support.processes import run_isolated
from memdp_storm.support.ragged import Floats, owners

_SMALL_SCC = 2_000  # states: up to here factorising is brief whatever the fill
_BRIEF = 1.0  # seconds of work that nobody needs to interrupt
_ROUNDS, _SWEEPS = 20, 50  # of iteration; each round must bring the change down to a quarter


class LinearSystems:
    """Solves by LU factorisation, which may take long and can't be interrupted.

    So unless the last one of its size was brief, iteration is tried first, and then a factorisation in another process.
    """

    def __init__(self, budget: Budget) -> None:
        self.budget, self._brief_size = budget, _SMALL_SCC

    def within(self, budget: Budget) -> "LinearSystems":
        other = copy(self)
        other.budget = budget
        return other

    def solved(self, matrix: Matrix, reward: Floats, initial: Floats | None = None) -> list[Floats]:
        """The expected total reward of each state and, from an `initial` distribution, the expected visits to each.

        An ArithmeticError if the chain doesn't leak enough.
        """
        self.budget.check()
        scc = scc_numbers(owners(matrix.indptr), matrix.indices, len(reward), few=0)
        order, largest = np.argsort(scc, kind="stable"), int(np.bincount(scc).max())  # which makes it block triangular
        if largest > self._brief_size:
            with suppress(ArithmeticError):
                values = self._iterated(matrix, reward)
                return [values] if initial is None else [values, self._iterated(matrix.T.tocsr(), initial)]

        def solutions() -> tuple[Floats, float]:
            start, system = time.process_time(), sparse.eye_array(len(order), format="csr") - matrix[order][:, order]
            try:
                lu = splu(system.T, "NATURAL" if largest < 100 else "COLAMD", 0, relax=1, panel_size=1)
            except RuntimeError:  # it is singular
                return np.full(1, np.nan), 0.0
            found = np.empty((1 + (initial is not None), len(order)))
            found[0, order] = lu.solve(reward[order], "T")
            if initial is not None:
                found[1, order] = lu.solve(initial[order])
            return found, time.process_time() - start

        found, seconds = solutions() if largest <= self._brief_size else run_isolated(solutions, self.budget)
        self._brief_size = max(self._brief_size, 2 * largest) if seconds < _BRIEF else _SMALL_SCC
        if not np.isfinite(found).all():
            raise ArithmeticError
        return list(found)

    def _iterated(self, matrix: Matrix, constant: Floats) -> Floats:
        """An ArithmeticError if it converges too slowly."""
        total, term = constant.copy(), constant
        for _ in range(_ROUNDS):
            before = np.abs(term).sum()
            for _ in range(_SWEEPS):
                self.budget.check()
                total += (term := matrix @ term)
            if np.abs(term).max() <= 1e-14 * np.abs(total).max():
                return total
            if np.abs(term).sum() > before / 4:
                break
        raise ArithmeticError
