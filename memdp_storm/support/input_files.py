"""Reading text files as people save them."""

import codecs
import os
import re

from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import InputError, Place, suggestion
from memdp_storm.support.limits import DEFAULT_LIMITS, check_size

_MARKS = (  # UTF-32's marks start like UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 1 << 20
_CODE_FENCE = re.compile(r"(\s*)```[\w.+-]*[ \t]*(\n.*\n)```\s*", re.DOTALL)


def read_text(path: str | os.PathLike[str], limits: Limits = DEFAULT_LIMITS) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Latin-1, with no byte-order mark and with plain newlines.

    If it was copied with a Markdown code fence around it, the lines of the fence are empty.
    """
    file = os.fspath(path)
    text = _decoded(_read_bytes(file, limits))
    if "\0" in text:
        raise InputError("this is not a text file", Place(file))
    text = with_plain_newlines(text).removesuffix("\x1a")  # DOS editors end a file so
    return fenced[1] + fenced[2] if (fenced := _CODE_FENCE.fullmatch(text)) else text


def with_plain_newlines(text: str) -> str:
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(file: str, limits: Limits) -> bytes:
    try:
        with open(file, "rb") as stream:
            check_size(os.fstat(stream.fileno()).st_size, file, limits)
            data = bytearray()
            while block := stream.read(_BLOCK):  # a pipe doesn't tell its size
                data += block
                check_size(len(data), file, limits)
            return bytes(data)
    except FileNotFoundError:
        raise InputError("no such file", Place(file), _similar_files(file)) from None
    except IsADirectoryError:
        raise InputError("this is a folder, not a file", Place(file)) from None
    except OSError as error:
        raise InputError(f"can't read the file: {error.strerror}", Place(file)) from None
    except ValueError:
        raise InputError(f"{file!r} can't be the name of a file") from None


def _similar_files(file: str) -> list[str]:
    folder, name = os.path.split(file)
    try:
        return suggestion(name, os.listdir(folder or "."))
    except OSError:
        return []


def _decoded(data: bytes) -> str:
    """Bytes that are not valid in a wide encoding are replaced; outside comments they are a syntax error anyway."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    even, odd = data[:4096:2], data[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 4 > 4 * low.count(0):
            return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
