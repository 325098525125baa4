"""Taking values of known shapes out of JSON that may be damaged."""

from collections.abc import Callable, Collection
from typing import Any, TypeVar

from memdp_storm.support.errors import suggestion

T = TypeVar("T")


class DamageError(Exception):
    """What is wrong with a value, and the path to it in the document."""

    def __init__(self, fault: str, path: str = "") -> None:
        super().__init__(fault)
        self.fault, self.path = fault, path


def record(value: object, required: Collection[str], optional: Collection[str] = ()) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise _expected("an object", value)
    for key in value:
        if key not in required and key not in optional:
            raise DamageError("; ".join([f"the key {shown(key)} is unknown", *suggestion(key, [*required, *optional])]))
    for key in required:
        if key not in value:
            raise DamageError(f"the key '{key}' is missing")
    return value


def field(fields: dict[str, Any], key: str, read: Callable[..., T], *arguments: object) -> T:
    """`read(fields[key], *arguments)`, where a missing key counts as null."""
    try:
        return read(fields.get(key), *arguments)
    except DamageError as damage:
        raise DamageError(damage.fault, f".{key}{damage.path}") from None


def items(value: object, read: Callable[..., T], *arguments: object) -> list[T]:
    """`read(item, *arguments)` for each item of a list. Null counts as the empty list."""
    if not isinstance(value, list | None):
        raise _expected("a list", value)
    results: list[T] = []
    try:
        for item in value or ():
            results.append(read(item, *arguments))
    except DamageError as damage:
        raise DamageError(damage.fault, f"[{len(results)}]{damage.path}") from None
    return results


def optional(value: object, read: Callable[..., T], *arguments: object) -> T | None:
    return None if value is None else read(value, *arguments)


def distinct(values: list[T]) -> tuple[T, ...]:
    first: dict[T, int] = {}
    for position, value in enumerate(values):
        if first.setdefault(value, position) != position:
            raise DamageError(f"this repeats the entry {first[value]}", f"[{position}]")
    return tuple(values)


def names(value: object) -> tuple[str, ...]:
    return distinct(items(value, text))


def text(value: object) -> str:
    if not isinstance(value, str):
        raise _expected("a string", value)
    return value if value.isascii() else value.encode(errors="replace").decode()


def word(value: object, known: Collection[str]) -> Any:
    if text(value) not in known:
        raise _expected(" or ".join(map(repr, known)), value)
    return value


def integer(value: object, least: int | None = None) -> int:
    if type(value) is not int or (least is not None and value < least):
        raise _expected("an integer" if least is None else f"an integer of at least {least}", value)
    return value


def index(value: object, count: int) -> int:
    if type(value) is not int or not 0 <= value < count:
        raise _expected(f"an index below {count}", value)
    return value


def variable_value(value: object) -> int | bool:
    if not isinstance(value, int):
        raise _expected("an integer, true or false", value)
    return value


def probability(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1:
        raise _expected("a probability", value)
    return float(value)


def probabilities(value: object) -> dict[str, float]:
    if not isinstance(value, dict):
        raise _expected("an object", value)
    return {text(key): field(value, key, probability) for key in value}


def shown(value: object) -> str:
    """A value in few words."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    written = {"None": "null", "True": "true", "False": "false"}.get(repr(value), repr(value))
    return written if len(written) <= 40 else f"{written[:37]}..."


def _expected(shape: str, value: object) -> DamageError:
    return DamageError(f"expected {shape}, found {shown(value)}")
