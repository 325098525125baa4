"""Refusing inputs beyond the limits."""

from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import LimitError, Place, allow_more

DEFAULT_LIMITS = Limits()


def check_size(size: int, file: str, limits: Limits) -> None:
    if size > limits.file_size:
        message = f"the file is larger than {limits.file_size:,} bytes"
        raise LimitError(message, Place(file), allow_more("--max-file-size"))


def check_count(count: int, limits: Limits, place: Place | None = None) -> None:
    if count > limits.environments:
        message = f"these values make more than {limits.environments:,} environments"
        raise LimitError(message, place, allow_more("--max-environments"))


def too_deep(place: Place, limits: Limits) -> LimitError:
    message = f"this expression is nested more than {limits.nesting:,} levels deep"
    return LimitError(message, place, allow_more("--max-nesting"))


def too_large(place: Place) -> LimitError:
    return LimitError("with its formulas written out, this is too large", place, allow_more("--max-file-size"))
