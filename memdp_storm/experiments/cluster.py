"""Running points on a Dask cluster."""

import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from memdp_storm.support.errors import InputError, MemdpError, option

_CONNECTING_SECONDS = 5  # shorter than Dask's default, so that a wrong address is reported soon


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
