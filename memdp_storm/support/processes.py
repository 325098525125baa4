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
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NoReturn, TypeVar

from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, MemdpError
from memdp_storm.support.interrupts import signals_deferred

T = TypeVar("T")

_PR_SET_PDEATHSIG = 1
_POLLING_SECONDS = 0.1

# A child of another thread must inherit neither a new pipe, which it would keep from ending, nor this lock held.
# So every fork of the process waits for the lock, also the caller's own.
_FORKING = threading.RLock()
os.register_at_fork(before=_FORKING.acquire, after_in_parent=_FORKING.release, after_in_child=_FORKING.release)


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
    with closing(as_finished(tasks, budget.jobs)) as batches:
        for batch in batches:
            results |= {task: result() for task, result in batch.items()}
            if status:
                budget.report(f"{status} ({len(results)} of {len(tasks)} parts done)")
            budget.check()
    return [results[task] for task in range(len(tasks))]


def as_finished(tasks: Sequence[Callable[[], T]], jobs: int) -> Generator[dict[int, Callable[[], T]], None, None]:
    """Several times a second, the tasks that have ended since, by their positions. Closing it kills the others.

    Each comes as a function that returns the task's result, or raises its error.
    """
    waiting = list(reversed(range(len(tasks))))
    with selectors.DefaultSelector() as running:
        try:
            while waiting or running.get_map():
                while waiting and len(running.get_map()) < jobs:
                    task = waiting.pop()
                    with signals_deferred():
                        process, pipe = _start(tasks[task])
                        running.register(pipe, selectors.EVENT_READ, _Child(task, process))
                batch: dict[int, Callable[[], T]] = {}
                for key, _ in running.select(_POLLING_SECONDS):
                    if data := os.read(key.fd, 1 << 20):
                        key.data.output += data
                    else:
                        running.unregister(key.fd)
                        os.close(key.fd)
                        batch[key.data.task] = partial(_result, key.data.output, _wait(key.data.process))
                yield batch
        finally:
            for key in list(running.get_map().values()):
                with suppress(ProcessLookupError):
                    os.kill(key.data.process, signal.SIGKILL)
                _wait(key.data.process)
                os.close(key.fd)


def _start(task: Callable[[], object]) -> tuple[int, int]:
    with _FORKING, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # a fork among threads: the child takes no lock of theirs
        reading, writing = os.pipe()
        parent, process = os.getpid(), os.fork()
        os.close(writing if process else reading)
    if process == 0:
        _serve(task, writing, parent)
    return process, reading


def _serve(task: Callable[[], object], pipe: int, parent: int) -> NoReturn:
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        # The child must not run the parent's handlers.
        for number in (signal.SIGALRM, signal.SIGCHLD, signal.SIGHUP, signal.SIGTERM):
            if number == signal.SIGCHLD or callable(signal.getsignal(number)):
                signal.signal(number, signal.SIG_DFL)
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:  # it died before we could ask to die with it
            os._exit(1)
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


def _wait(process: int) -> int | None:
    """The exit code; None where the system keeps none, because the caller ignores SIGCHLD or reaps children itself."""
    try:
        return os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
    except ChildProcessError:
        return None


def _result(output: bytearray, status: int | None) -> Any:
    if status == -signal.SIGKILL:
        raise LimitError("the system stopped a worker process, most likely because the memory ran out")
    if status:
        raise CrashError(f"a worker process ended with {signal.Signals(-status).name if status < 0 else 'a failure'}")
    try:
        succeeded, value = pickle.loads(output)
    except (EOFError, pickle.UnpicklingError):
        raise CrashError("a worker process ended without a result") from None
    if not succeeded:
        raise value
    return value
