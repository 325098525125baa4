"""The mixture of alpha vectors with the best worst case. Its dual is the prior under which they all do worst."""

from typing import NamedTuple

import highspy
import numpy as np

from memdp_storm.solvers.value.controller import in_odds
from memdp_storm.support.ragged import Floats, Ints


class Mixture(NamedTuple):
    chosen: Ints  # positions among the alpha vectors
    odds: Ints  # they sum to ODDS
    dual: Floats  # (environments,): a prior


def best_mixture(alpha: Floats) -> Mixture:
    """Minimise `v` over the priors `b` with `alpha @ b <= v`, where `alpha` has shape (vectors, environments)."""
    count, environments = alpha.shape
    rows = np.block([[alpha, -np.ones((count, 1))], [np.ones((1, environments)), np.zeros((1, 1))]])
    row, column = np.nonzero(rows)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    for option in "primal_feasibility_tolerance", "dual_feasibility_tolerance":
        solver.setOptionValue(option, 1e-10)
    solver.setOptionValue("small_matrix_value", 1e-12)
    solver.addVars(environments + 1, np.zeros(environments + 1), np.full(environments + 1, highspy.kHighsInf))
    solver.changeColCost(environments, 1.0)
    least, most = np.append(np.full(count, -highspy.kHighsInf), 1), np.append(np.zeros(count), 1)
    solver.addRows(
        count + 1, least, most, len(row), np.searchsorted(row, np.arange(count + 1)), column, rows[row, column]
    )
    solver.run()
    solution = solver.getSolution()
    share = _normalised(-np.array(solution.row_dual[:count]), count)
    odds = in_odds(share[None])[0]
    chosen = np.flatnonzero(odds)
    return Mixture(chosen, odds[chosen], _normalised(np.array(solution.col_value[:environments]), environments))


def _normalised(weights: Floats, count: int) -> Floats:
    """Any distribution is sound here, so a solver that gives up costs only time."""
    weights = np.nan_to_num(weights).clip(0)
    return weights / weights.sum() if weights.sum() > 0 else np.full(count, 1 / count)
