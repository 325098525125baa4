"""Ctrl-C, and the alarm that ends work which doesn't watch the clock, such as parsing."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, Self

from memdp_storm.support.errors import TimeLimitError, allow_more

_GRACE = 1.5  # seconds in which the work may stop by itself
_LONGEST = 1e8  # seconds; the system's timer takes no more


class Stopper:
    """Raises in the main thread when a signal comes, and remembers why."""

    def __init__(self) -> None:
        self.cause: BaseException | None = None
        self._replaced: dict[int, Any] = {}
        self._deadline = math.inf

    def __enter__(self) -> Self:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self._handle(signal.SIGINT)
        return self

    def __exit__(self, *_: object) -> None:
        self._disarm()
        for number, handler in self._replaced.items():
            signal.signal(number, handler)

    def stop_after(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds
        if seconds < _LONGEST and self._handle(signal.SIGALRM):
            signal.setitimer(signal.ITIMER_REAL, seconds + _GRACE)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """No alarm rings in the block. The deadline stays, and the work that follows gets its grace."""
        self._disarm()
        yield
        self.stop_after(max(self._deadline - time.monotonic(), 0))

    def _disarm(self) -> None:
        if signal.SIGALRM in self._replaced:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _handle(self, number: int) -> bool:
        if threading.current_thread() is threading.main_thread():
            self._replaced.setdefault(number, signal.signal(number, self._stop))
        return number in self._replaced

    def _stop(self, number: int, _: object) -> NoReturn:
        late = TimeLimitError("the time limit was reached", notes=allow_more("--timeout"))
        self.cause = KeyboardInterrupt() if number == signal.SIGINT else late
        raise self.cause
