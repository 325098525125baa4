"""Small dense linear programmes, solved by HiGHS."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import highspy
import numpy as np

from memdp_storm.support.ragged import Floats

_TOLERANCES = (1e-10, 1e-7)  # the least that HiGHS takes, and its default for when it fails with that


class Optimum(NamedTuple):
    variables: Floats
    multipliers: Floats  # by row: how much the optimum falls as `most` grows


def minimise(cost: Floats, rows: Floats, least: Floats, most: Floats, room: Floats | None = None) -> Optimum | None:
    """Minimise `cost @ x` with `least <= rows @ x <= most`.

    The last variable is free, and the others lie in [0, room]. The result is None unless HiGHS reports an optimum.
    """
    row, column = np.nonzero(rows)
    first = np.searchsorted(row, np.arange(len(rows)))
    lowest = np.append(np.zeros(len(cost) - 1), -np.inf)
    highest = np.full(len(cost), np.inf) if room is None else np.append(room, np.inf)

    def solve() -> Optimum | None:
        for tolerance in _TOLERANCES:
            highs = highspy.Highs()
            options = dict.fromkeys(["primal_feasibility_tolerance", "dual_feasibility_tolerance"], tolerance)
            for name, value in (options | {"output_flag": False, "threads": 1, "small_matrix_value": 1e-12}).items():
                highs.setOptionValue(name, value)
            highs.addVars(len(cost), lowest, highest)
            highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
            status = highs.addRows(len(rows), least, most, len(row), first, column, rows[row, column])
            if status != highspy.HighsStatus.kError and highs.run() != highspy.HighsStatus.kError:
                solution = highs.getSolution()
                if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                    return Optimum(np.array(solution.col_value), -np.array(solution.row_dual))
        return None

    # HiGHS fixes its number of threads at its first use in each calling thread, and refuses any other number there.
    # In a thread of our own we neither meet the caller's number nor impose ours.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(solve).result()
