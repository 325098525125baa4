"""Running array code on several cores. NumPy releases the interpreter's lock in its long loops."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from memdp_storm.support.budget import Budget

T = TypeVar("T")

THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")  # read when NumPy is imported
_limits: list[Any] = []  # one for each thread of ours that needs it; the first knows the caller's setting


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
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(budget.jobs)
    try:
        return list(pool.map(checked, starts))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our products are small. BLAS's threads would spin on a busy machine, and their number changes the rounding."""
    if all(os.environ.get(setting) == "1" for setting in THREAD_SETTINGS):
        yield
        return
    _limits.append(_thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        limit = _limits.pop()
        if not _limits:
            limit.restore_original_limits()


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
