"""Signals: Ctrl-C, termination, and the alarm that ends work which doesn't watch the clock, such as parsing."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from memdp_storm.support.budget import TIME_LIMIT_REACHED
from memdp_storm.support.errors import TimeLimitError, allow_more

_GRACE = 1.5  # seconds in which the work may stop by itself
_LONGEST = 1e8  # seconds; the system's timer takes no more
_WRAPPING_UP = 5  # seconds after a Ctrl-C, in which another would only lose the results
_TERMINATIONS = (signal.SIGTERM, signal.SIGHUP)


class Stopper:
    """Raises in the main thread when a signal comes, and remembers why.

    Work that Ctrl-C stops still hands over what it has found, so a second one right after the first is ignored.
    """

    def __init__(self) -> None:
        self.cause: BaseException | None = None
        self._replaced: dict[int, Any] = {}
        self._deadline = math.inf
        self._deaf_until = -math.inf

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
        """No alarm rings in the block. The deadline stays, and the work that follows gets its grace.

        The results are out by now, so any Ctrl-C counts.
        """
        self._disarm()
        self._deaf_until = -math.inf
        yield
        self.stop_after(max(self._deadline - time.monotonic(), 0))

    def finish(self) -> None:
        """Only printing is left, which no alarm or Ctrl-C should cut short."""
        self._disarm()
        self._deaf_until = time.monotonic() + _WRAPPING_UP

    def _disarm(self) -> None:
        if signal.SIGALRM in self._replaced:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _handle(self, number: int) -> bool:
        if _is_main_thread():
            self._replaced.setdefault(number, signal.signal(number, self._stop))
        return number in self._replaced

    def _stop(self, number: int, _: object) -> None:
        if time.monotonic() < self._deaf_until:
            return
        if number == signal.SIGINT:
            self.cause, self._deaf_until = KeyboardInterrupt(), time.monotonic() + _WRAPPING_UP
        else:
            self.cause = TimeLimitError(TIME_LIMIT_REACHED, notes=allow_more("--timeout"))
        raise self.cause


@contextmanager
def signals_deferred() -> Iterator[None]:
    """The handlers of the signals that stop work run after the block.

    A fork needs this: it runs hooks of other libraries, in which Python would discard a KeyboardInterrupt.
    """
    received: list[int] = []
    stopping = (signal.SIGINT, signal.SIGALRM, *_TERMINATIONS) if _is_main_thread() else ()
    handlers = {number: handler for number in stopping if callable(handler := signal.getsignal(number))}
    try:
        for number in handlers:
            signal.signal(number, lambda number, _: received.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for each in received:
            signal.raise_signal(each)


class _Terminated(BaseException):
    """Unwinds the stack before the process dies."""


@contextmanager
def cleanup_before_termination() -> Iterator[None]:
    """SIGTERM or SIGHUP still ends the process, but first raises once in the block, so that its `finally`s run."""
    received: list[int] = []

    def unwind(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:
            raise _Terminated

    fatal = [number for number in _TERMINATIONS if _is_main_thread() and signal.getsignal(number) is signal.SIG_DFL]
    try:
        for number in fatal:
            signal.signal(number, unwind)
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
            raise SystemExit(128 + received[0])  # as process 1 of a container, which default signals don't end


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
