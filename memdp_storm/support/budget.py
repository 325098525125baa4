"""What a piece of work may use, and where it says how far it is."""

import gc
import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from memdp_storm.support.errors import TimeLimitError, allow_more


@dataclass(frozen=True)
class Limits:
    """The sizes beyond which an input is refused before it exhausts the memory."""

    file_size: int = 64_000_000  # bytes
    nesting: int = 1_000  # levels of an expression
    environments: int = 1_000_000
    states: int = 20_000_000  # summed over the environments


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Budget:
    """Long loops call `check`, or `report`, at least a few times a second."""

    deadline: float = math.inf  # on the clock of time.monotonic
    jobs: int = field(default_factory=available_cores)
    limits: Limits = field(default_factory=Limits)
    progress: Callable[[str], None] | None = None

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    def within(self, seconds: float | None) -> "Budget":
        """The same budget, ending in `seconds` if that is sooner."""
        return self if seconds is None else replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def check(self) -> None:
        if time.monotonic() > self.deadline:
            raise TimeLimitError("the time limit was reached", notes=allow_more("--timeout"))

    def report(self, status: str) -> None:
        if self.progress:
            self.progress(status)
        self.check()


@contextmanager
def without_collection() -> Iterator[None]:
    """For work that makes millions of objects and no cycles, where looking for cycles takes a third of the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
