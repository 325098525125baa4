"""Saying what is wrong with a strategy file, and where."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from msgspec import ValidationError

from memdp_storm.strategy.file.schema import Record
from memdp_storm.support.errors import InputError, Place, suggestion, worded

_TYPES = {
    "int": "an integer",
    "float": "a number",
    "str": "a string",
    "bool": "a Boolean",
    "array": "a list",
    "object": "an object",
}
_LONGEST = 100  # letters of a path or a value in a message


class DamageError(Exception):
    """What is wrong with a value, and the path to it in the document, such as `nodes[3].next`."""

    def __init__(self, fault: str, path: str = "") -> None:
        super().__init__(fault)
        self.fault, self.path = fault, path

    def within(self, path: str) -> "DamageError":
        return DamageError(self.fault, f"{path}.{self.path}" if self.path else path)


@contextmanager
def reporting_damage(file: str) -> Iterator[None]:
    try:
        yield
    except DamageError as damage:
        where = f"in {damage.path[:_LONGEST]}: " if damage.path else ""
        raise damaged(where + damage.fault, Place(file)) from None


def damaged(fault: str, place: Place) -> InputError:
    return InputError(f"the strategy file is damaged: {fault}", place, [remedy()])


def remedy() -> str:
    return worded(
        command_line="write a strategy with: memdp-storm check MODEL -p PROPERTY --strategy FILE",
        python="write a strategy with: model.check(property).strategy.save(path)",
    )


def explained(error: ValidationError, document: object) -> DamageError:
    """msgspec's complaint in the words of JSON, with the value that was found. An unforeseen one is passed on."""
    complaint, _, path = str(error).partition(" - at `$")
    path = path.removeprefix(".").removesuffix("`")
    if key := re.fullmatch(r"Object missing required field `(.*)`", complaint):
        return DamageError(f"the key '{key[1]}' is missing", path)
    if key := re.fullmatch(r"Object contains unknown field `(.*)`", complaint, re.DOTALL):
        known = [name for record in Record.__subclasses__() for name in record.__struct_fields__ if name != key[1]]
        return DamageError("; ".join([f"the key {shown(key[1])} is unknown", *suggestion(key[1], known)]), path)
    if not (expected := re.fullmatch(r"Expected `(.*?)`(.*?)(, got .*)?", complaint)):
        return DamageError(complaint[:1].lower() + complaint[1:_LONGEST], path)
    kinds = " or ".join(_TYPES.get(kind, kind) for kind in expected[1].split(" | ") if kind != "null")
    found = "" if "[...]" in path else f", found {shown(_value_at(document, path))}"  # msgspec hides a map's key
    return DamageError(f"expected {kinds}{expected[2]}{found}", path.replace("[...]", ""))


def shown(value: object) -> str:
    """A JSON value in few words."""
    if isinstance(value, list | dict):
        return f"a list of length {len(value)}" if isinstance(value, list) else "an object"
    written = {"None": "null", "True": "true", "False": "false"}.get(repr(value), repr(value))
    return written if len(written) <= 40 else f"{written[:37]}..."


def _value_at(document: Any, path: str) -> object:
    for part in re.findall(r"\w+", path):
        document = document[int(part) if part.isdigit() else part]
    return document
