"""The envelope of a strategy file: JSON with the format's name and version."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from memdp_storm.strategy.file.fields import DamageError, field, integer, shown
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, LimitError, Place, worded
from memdp_storm.support.files import write_atomically
from memdp_storm.support.text_files import read_text

FORMAT = "memdp-storm-strategy"
VERSION = 1

_TABLES = ("states", "phases", "nodes")  # written with a line for each entry


def _remedy() -> str:
    command = "memdp-storm check MODEL -p PROPERTY --strategy FILE"
    return "write a strategy with: " + worded(command_line=command, python="model.check(property).strategy.save(path)")


def write_document(path: str | os.PathLike[str], fields: dict[str, Any]) -> None:
    encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode

    def member(key: str, value: Any) -> str:
        if key in _TABLES and value:
            return f'"{key}": [\n' + ",\n".join(map(encode, value)) + "\n]"
        return f'"{key}": {encode(value)}'

    try:
        members = [member(*pair) for pair in {"format": FORMAT, "version": VERSION, **fields}.items()]
    except ValueError:
        raise LimitError("the strategy has numbers with too many digits to write", Place(os.fspath(path))) from None
    write_atomically(path, "{\n" + ",\n".join(members) + "\n}\n")


@contextmanager
def open_document(path: str | os.PathLike[str], limits: Limits) -> Iterator[dict[str, Any]]:
    """The other fields of a strategy file of this version. Damage found meanwhile is reported as the file's."""
    file = os.fspath(path)
    fields = _parse(read_text(path, limits), file)
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise _no_strategy(file)
    try:
        if (version := field(fields, "version", integer, 1)) > VERSION:
            message = f"the strategy file has the newer format version {shown(version)}"
            notes = [f"this memdp-storm reads version {VERSION}; upgrade it, or make the strategy again"]
            raise InputError(message, Place(file), notes)
        del fields["version"]
        yield fields
    except DamageError as damage:
        where = "".join(letter if letter.isprintable() else "?" for letter in damage.path.lstrip(".")[:100])
        raise _damaged(f"in {where}: {damage.fault}" if where else damage.fault, Place(file)) from None


def _parse(text: str, file: str) -> object:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        ended = not text[error.pos :].strip() or error.msg.startswith("Unterminated")
        fault = "it ends too early" if ended else "it is not valid JSON"
        place = Place(file, error.lineno, error.colno, text)
    except RecursionError:
        fault, place = "it is nested too deeply", Place(file)
    except ValueError:
        fault, place = "a number has too many digits", Place(file)
    if FORMAT in text or f'{{"format":"{FORMAT}'.startswith("".join(text[:100].split())):
        raise _damaged(fault if text.strip() else "it is empty", place)
    raise _no_strategy(file)


def _damaged(fault: str, place: Place) -> InputError:
    return InputError(f"the strategy file is damaged: {fault}", place, [_remedy()])


def _no_strategy(file: str) -> InputError:
    notes = [f'a strategy file is a JSON object with "format": "{FORMAT}"', _remedy()]
    return InputError("this is not a strategy file", Place(file), notes)
