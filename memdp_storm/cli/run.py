"""One run of the command, from its arguments to its exit status."""

import gc
import os
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from memdp_storm.cli.output import Output, Status
from memdp_storm.cli.parser import parse
from memdp_storm.support.budget import without_collection
from memdp_storm.support.errors import InputError, LimitError, MemdpError, naming_flags
from memdp_storm.support.interrupts import Stopper
from memdp_storm.support.threads import THREAD_SETTINGS


def run(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    for setting in THREAD_SETTINGS:  # BLAS's threads gain us nothing, and slow the start
        os.environ.setdefault(setting, "1")
    output = Output(as_json="--json" in words)
    try:
        with naming_flags(), Stopper() as stopper, output:
            _guarded(words, output, stopper)
    except BrokenPipeError:
        pass  # the reader has seen enough
    except InputError as error:
        output.fail(Status.BAD_INPUT, error)
    if argv is None:  # the process ends now
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        gc.freeze()  # or Python would free a large search object by object, which takes seconds
    return output.status


def _guarded(words: list[str], output: Output, stopper: Stopper) -> None:
    try:
        try:
            _dispatch(words, output, stopper)
        finally:
            stopper.finish()
    except BrokenPipeError:
        raise
    except (Exception, KeyboardInterrupt) as failure:
        if os.environ.get("MEMDP_STORM_TRACEBACK"):
            raise
        # A library may have turned the exception of a signal into one of its own.
        output.fail(*_diagnosis(failure if isinstance(failure, MemdpError) else stopper.cause or failure))


def _dispatch(words: list[str], output: Output, stopper: Stopper) -> None:
    start = time.monotonic()
    options = parse(words)
    if isinstance(options, str):
        output.show(options, text=options)
    else:
        with _as_lasting():
            from memdp_storm.cli.commands import Invocation

        Invocation(options, output, stopper, start).run()


@contextmanager
def _as_lasting() -> Iterator[None]:
    """Hide the objects that the block makes from the garbage collector, which saves a tenth of a small check."""
    with without_collection():
        yield
        gc.freeze()


def _diagnosis(failure: BaseException) -> tuple[Status, MemdpError]:
    match failure:
        case KeyboardInterrupt():
            return Status.INTERRUPTED, MemdpError("interrupted")
        case MemoryError():
            return Status.LIMIT, LimitError("the memory ran out")
        case MemdpError():
            return Status.of(failure), failure
    notes = ["this is a fault of memdp-storm; MEMDP_STORM_TRACEBACK=1 shows where, for a bug report"]
    return Status.INTERNAL, MemdpError(f"internal error: {type(failure).__name__}: {failure!s:.300}", notes=notes)
