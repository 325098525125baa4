"""Dense linear programmes with few rows, solved by HiGHS."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import highspy
import numpy as np

from memdp_storm.support.ragged import Floats, totals

_TOLERANCES = (1e-10, 1e-7)  # the least that HiGHS takes, and its default for when it fails with that
_WIDE = 2_000  # variables, one for each environment: HiGHS takes seconds for some times more, of which few matter
_ENTERING = 200  # variables that one round of sifting adds at least, since a call to HiGHS has an overhead


class Optimum(NamedTuple):
    variables: Floats
    multipliers: Floats  # by row: how much the optimum falls as `most` grows


def minimise(cost: Floats, rows: Floats, least: Floats, most: Floats, room: Floats | None = None) -> Optimum | None:
    """Minimise `cost @ x` with `least <= rows @ x <= most`.

    The last variable is free, and the others lie in [0, room]. The result is None unless HiGHS reports an optimum.
    """
    if room is None and len(cost) > _WIDE and (optimum := _by_sifting(cost, rows, least, most)):
        return optimum
    return _by_highs(cost, rows, least, most, room)


def _by_sifting(cost: Floats, rows: Floats, least: Floats, most: Floats) -> Optimum | None:
    """Solve for a few variables, and add those with the most negative reduced costs, until there are none.

    The result is also None if the first few can't meet the constraints.
    """
    used = np.append(np.arange(_ENTERING), len(cost) - 1)
    while optimum := _by_highs(cost[used], rows[:, used], least, most, None):
        reduced = cost + optimum.multipliers @ rows
        reduced[used] = 0
        entering = np.argsort(reduced, kind="stable")[: max(_ENTERING, len(used) // 2)]
        if not len(entering := entering[reduced[entering] < -_TOLERANCES[0]]):
            return optimum._replace(variables=totals(used, optimum.variables, len(cost)))
        used = np.union1d(used, entering)
    return None


def _by_highs(cost: Floats, rows: Floats, least: Floats, most: Floats, room: Floats | None) -> Optimum | None:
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
            if len(cost) > _WIDE:  # presolving takes quadratic time where many columns are equal
                highs.setOptionValue("presolve", "off")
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
