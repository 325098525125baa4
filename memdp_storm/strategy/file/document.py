"""Between the text of a strategy file and its records."""

import json
import os
from contextlib import suppress

import msgspec

from memdp_storm.strategy.file.damage import damaged, explained, remedy, shown
from memdp_storm.strategy.file.schema import FORMAT, NEWEST_VERSION, StrategyFile
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, LimitError, Place
from memdp_storm.support.input_files import read_text
from memdp_storm.support.output_files import write_atomically

_TABLES = ("states", "phases", "nodes")  # written with a line for each entry


def write_document(path: str | os.PathLike[str], document: StrategyFile) -> None:
    encode = msgspec.json.Encoder().encode

    def member(key: str, value: object) -> bytes:
        if key in _TABLES and isinstance(value, list) and value:
            return b'"%s": [\n%s\n]' % (key.encode(), b",\n".join(map(encode, value)))
        return b'"%s": %s' % (key.encode(), encode(value))

    try:
        members = [member(key, value) for key, value in msgspec.structs.asdict(document).items() if value is not None]
    except ValueError:
        raise LimitError("the strategy has numbers with too many digits to write", Place(os.fspath(path))) from None
    write_atomically(path, "{\n" + b",\n".join(members).decode() + "\n}\n")


def read_document(path: str | os.PathLike[str], limits: Limits) -> StrategyFile:
    """The records of a file whose shape is right. A wrong shape raises DamageError."""
    text = read_text(path, limits)
    with suppress(msgspec.MsgspecError, RecursionError):
        return msgspec.json.decode(text, type=StrategyFile)

    # msgspec stops at the first fault, and gives neither its line nor its value. So read the file again, untyped.
    file = os.fspath(path)
    document = _parse(text, file)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _no_strategy(file)
    if isinstance(version := document.get("version"), int) and version > NEWEST_VERSION:
        notes = [f"this memdp-storm reads versions up to {NEWEST_VERSION}; upgrade it, or make the strategy again"]
        raise InputError(f"the strategy file has the newer format version {shown(version)}", Place(file), notes)
    try:
        return msgspec.convert(document, StrategyFile)
    except msgspec.ValidationError as error:
        raise explained(error, document) from None


def encodable(text: str) -> str:
    """`text` without lone surrogates, which msgspec refuses. They come from file names that are not UTF-8."""
    return text.encode(errors="replace").decode()


def _parse(text: str, file: str) -> object:
    try:
        return json.loads(encodable(json.dumps(json.loads(text), ensure_ascii=False)))
    except json.JSONDecodeError as error:
        ended = not text[error.pos :].strip() or error.msg.startswith("Unterminated")
        fault = "it ends too early" if ended else "it is not valid JSON"
        place = Place(file, error.lineno, error.colno, text)
    except RecursionError:
        fault, place = "it is nested too deeply", Place(file)
    except ValueError:
        fault, place = "a number has too many digits", Place(file)
    if FORMAT in text or f'{{"format":"{FORMAT}'.startswith("".join(text[:100].split())):
        raise damaged(fault if text.strip() else "it is empty", place)
    raise _no_strategy(file)


def _no_strategy(file: str) -> InputError:
    notes = [f'a strategy file is a JSON object with "format": "{FORMAT}"', remedy()]
    return InputError("this is not a strategy file", Place(file), notes)
