"""Running native code in child processes, where a deadline or Ctrl-C can stop it and a crash is only an error."""

import ctypes
import faulthandler
import os
import pickle
import selectors
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NoReturn, TypeVar

from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, MemdpError

T = TypeVar("T")

_PR_SET_PDEATHSIG = 1
_FORKING = threading.Lock()  # or the child of another thread could inherit a pipe, and keep it from ending


class CrashError(MemdpError):
    """A child process ended without a result."""


@dataclass
class _Child:
    task: int
    process: int
    output: bytearray = field(default_factory=bytearray)


def run_isolated(task: Callable[[], T], budget: Budget) -> T:
    return run_all([task], budget)[0]


def run_all(tasks: Sequence[Callable[[], T]], budget: Budget, status: str = "") -> list[T]:
    """The results of `tasks`, each run in a silent fork, `budget.jobs` at a time. No child outlives the call."""
    results: dict[int, T] = {}
    waiting = list(reversed(range(len(tasks))))
    with selectors.DefaultSelector() as running:
        try:
            while len(results) < len(tasks):
                while waiting and len(running.get_map()) < budget.jobs:
                    task = waiting.pop()
                    process, pipe = _start(tasks[task])
                    running.register(pipe, selectors.EVENT_READ, _Child(task, process))
                for key, _ in running.select(0.1):
                    if data := os.read(key.fd, 1 << 20):
                        key.data.output += data
                    else:
                        running.unregister(key.fd)
                        os.close(key.fd)
                        results[key.data.task] = _finish(key.data)
                if status:
                    budget.report(f"{status} ({len(results)} of {len(tasks)} parts done)")
                budget.check()
        finally:
            for key in list(running.get_map().values()):
                os.kill(key.data.process, signal.SIGKILL)
                os.waitpid(key.data.process, 0)
                os.close(key.fd)
    return [results[task] for task in range(len(tasks))]


def _start(task: Callable[[], object]) -> tuple[int, int]:
    with _FORKING, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # a fork among threads: the child takes no lock of theirs
        reading, writing = os.pipe()
        process = os.fork()
        os.close(writing if process else reading)
    if process == 0:
        _serve(task, writing)
    return process, reading


def _serve(task: Callable[[], object], pipe: int) -> NoReturn:
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        faulthandler.disable()
        silence = os.open(os.devnull, os.O_WRONLY)
        os.dup2(silence, 1)
        os.dup2(silence, 2)
        try:
            outcome = (True, task())
        except MemoryError:
            outcome = (False, LimitError("the memory ran out"))
        except Exception as error:
            outcome = (False, error)
        with open(pipe, "wb") as stream:
            pickle.dump(outcome, stream, pickle.HIGHEST_PROTOCOL)
        os._exit(0)
    finally:
        os._exit(1)


def _finish(child: _Child) -> T:  # type: ignore[type-var]
    status = os.waitstatus_to_exitcode(os.waitpid(child.process, 0)[1])
    if status == -signal.SIGKILL:
        raise LimitError("the system stopped a worker process, most likely because the memory ran out")
    if status:
        raise CrashError(f"a worker process ended with {signal.Signals(-status).name if status < 0 else 'a failure'}")
    succeeded, value = pickle.loads(child.output)
    if not succeeded:
        raise value
    return value
