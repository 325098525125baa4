"""Running array code on several cores. NumPy releases the interpreter's lock in its long loops."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from memdp_storm.support.budget import Budget

T = TypeVar("T")


def in_batches(work: Callable[[slice], T], rows: int, batch: int, budget: Budget) -> list[T]:
    """The results of `work` on consecutive slices of `range(rows)`, of which there is at least one.

    The slices don't depend on the number of cores, so neither do the results. No thread outlives the call, which
    keeps it safe to fork.
    """

    def checked(start: int) -> T:
        budget.check()
        return work(slice(start, min(start + batch, rows)))

    starts = range(0, max(rows, 1), batch)
    if budget.jobs == 1 or len(starts) == 1:
        return [checked(start) for start in starts]
    pool = ThreadPoolExecutor(budget.jobs)
    try:
        return list(pool.map(checked, starts))
    finally:
        pool.shutdown(cancel_futures=True)
