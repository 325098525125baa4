"""Where points run: in local processes, or on a Dask cluster."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context

from memdp_storm.support.errors import InputError, MemdpError, option

_CONNECTING_SECONDS = 5


@contextmanager
def local_processes(count: int) -> Iterator[Executor]:
    """The workers end as soon as the block does, or this process, even in the middle of a point."""
    lifeline = os.pipe()
    executor = ProcessPoolExecutor(count, get_context("fork"), _hold, lifeline)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # a fork among threads; the first task starts all
            executor.submit(int)
        yield executor
    finally:
        for end in lifeline:
            os.close(end)
        executor.shutdown(cancel_futures=True)


def _hold(reading: int, writing: int) -> None:
    def end_with_the_lifeline() -> None:
        os.read(reading, 1)
        os._exit(0)

    os.close(writing)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_the_lifeline, daemon=True).start()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        notes = ["install the extra: pip install 'dask[distributed]'"]
        raise InputError(f"{option('--scheduler')} needs Dask, which is not installed", notes=notes) from None
    try:
        get_address_host_port(address)  # a client that fails on this can't be closed
        client = Client(address, timeout=_CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError, NotImplementedError) as error:
        notes = [f"{error!s:.200}", "an address looks like tcp://HOST:8786, as 'dask scheduler' prints it"]
        raise InputError(f"can't reach a Dask scheduler at {address!r}", notes=notes) from None
    with client:
        yield client.get_executor(pure=False)


def check_still_wanted() -> None:
    """Raises in a Dask task that its client has given up. Dask itself lets such a task run on."""
    if not (distributed := sys.modules.get("distributed")):
        return
    try:
        worker = distributed.get_worker()
    except ValueError:
        return
    if worker.state.tasks[worker.get_current_task()].state == "cancelled":
        raise MemdpError("the experiment was given up")
