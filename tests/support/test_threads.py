import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from memdp_storm.support.budget import Budget
from memdp_storm.support.threads import THREAD_SETTINGS, in_batches, one_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("jobs", [1, 3])
def test_batches_cover_the_rows_in_order(jobs):
    assert in_batches(lambda some: list(range(7))[some], 7, 3, Budget(jobs=jobs)) == [[0, 1, 2], [3, 4, 5], [6]]


def test_the_callers_blas_threads_come_back_after_overlapping_uses(monkeypatch):
    monkeypatch.delenv(THREAD_SETTINGS[0], raising=False)
    with one_blas_thread():  # loads every BLAS
        pass
    with threadpool_limits(2):
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == {2}
