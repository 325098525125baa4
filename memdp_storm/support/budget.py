"""What a piece of work may use, and where it says how far it is."""

import gc
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from memdp_storm.support.errors import TimeLimitError, allow_more
from memdp_storm.support.quotas import available_cores, available_memory

TIME_LIMIT_REACHED = "the time limit was reached"
SET_BYTES_A_STATE = 200  # sets of environments may take so many bytes for each state that the limits allow

_MEMORY = available_memory()


def _default(most: int, bytes_each: int) -> int:
    """`most`, or as many as fit in the memory, to two digits."""
    fitting = max(_MEMORY // bytes_each, 1)
    return min(most, round(fitting, 2 - len(str(fitting))))


@dataclass(frozen=True)
class Limits:
    """The sizes beyond which an input is refused before it exhausts the memory.

    The defaults are lower where the process has less than 16 GB, be it by a container's quota or a resource limit.

    Args:
        file_size: The bytes of a file.
        nesting: The levels of an expression.
        environments: The number of environments.
        states: The number of states.

    Example:
        >>> ms.load("pennies.prism", limits=ms.Limits(environments=1))
        Traceback (most recent call last):
        memdp_storm.support.errors.LimitError: pennies.prism:...
          allow more with limits=Limits(environments=...)
    """

    file_size: int = _default(64_000_000, bytes_each=50)  # a syntax tree is some dozen times the size of its text
    nesting: int = 1_000
    environments: int = _default(1_000_000, bytes_each=2_000)  # each has a name, values and a row in the result
    states: int = _default(20_000_000, bytes_each=800)  # about the peak of building and solving


def room_for_sets(limits: Limits) -> int:
    """The bytes that sets of environments may take. A limit on states below the default doesn't lower it."""
    return SET_BYTES_A_STATE * max(limits.states, Limits().states)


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
            raise TimeLimitError(TIME_LIMIT_REACHED, notes=allow_more("--timeout"))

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
    except (TimeLimitError, KeyboardInterrupt):
        # The next collection would walk all those objects, for seconds, while the user waits for the end.
        # This moves them to the oldest generation at no cost.
        gc.freeze()
        gc.unfreeze()
        raise
    finally:
        if enabled:
            gc.enable()
