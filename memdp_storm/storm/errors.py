"""Storm's failures as errors of ours."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import stormpy

from memdp_storm.support.errors import InputError, Place


@contextmanager
def storm_errors(failure: str, place: Place | None, notes: Sequence[str] = ()) -> Iterator[None]:
    """Storm's exceptions become our errors."""
    try:
        yield
    except (RuntimeError, stormpy.exceptions.StormError) as error:
        reason = " ".join(str(error).split("Exception: ", 1)[-1].split())
        if "bad_alloc" in reason:
            raise MemoryError from None
        raise InputError(failure, place, [f"the reason: {reason[:300]}", *notes]) from None
