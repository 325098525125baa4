"""Every error and warning that a user can meet, and how they name the options that the user can set."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from memdp_storm.support.text import printable, printable_lines

_NAMES_FLAGS = ContextVar("names_flags", default=False)
_KEYWORDS = {  # of the flags whose keyword is another word
    "--const": "constants",
    "--env": "environments",
    "--env-file": "environments",
    "--in": "environment",
    "--with": "strategies",
    "-p": "property",
}
_LIMITS = ("--max-file-size", "--max-nesting", "--max-environments", "--max-states")


@dataclass(frozen=True, slots=True)
class Place:
    """A position in the user's text.

    Attributes:
        file: Its name.
        line, column: They count from 1; line 0 stands for the whole file.
    """

    file: str
    line: int = 0
    column: int = 0
    text: str = field(default="", compare=False, repr=False)  # the whole text, shared between its places

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}" if self.line else self.file

    def excerpt(self, width: int = 110) -> list[str]:
        """The line and a caret under the column; a long line is cut around the caret."""
        lines = self.text.split("\n")
        if not self.text or not 0 < self.line <= len(lines):
            return []
        line = printable(lines[self.line - 1])
        caret = max(self.column - 1, 0)
        start = min(len(line) - len(line.lstrip()), caret) if caret < width else caret - width // 2
        return [line[start : start + width].rstrip(), " " * (caret - start) + "^"]


class MemdpError(Exception):
    """The base of all errors: what is wrong, where, and notes with the facts and the way out.

    Attributes:
        message: What is wrong.
        place: Its `Place` in the user's file, or None.
        notes: Further lines.
    """

    def __init__(self, message: str, place: Place | None = None, notes: Iterable[str] = ()) -> None:
        self.message, self.place, self.notes = message, place, tuple(notes)
        super().__init__(message, place, self.notes)

    def __str__(self) -> str:
        head = f"{self.place}: error: {self.message}" if self.place else f"error: {self.message}"
        return "\n  ".join(map(printable, [head, *(self.place.excerpt() if self.place else []), *self.notes]))


class InputError(MemdpError):
    """A model, property, option or strategy file is at fault."""


class UnsupportedError(InputError):
    """The input may be valid, but it uses a feature that is not supported."""


class LimitError(MemdpError):
    """The work stopped at a limit of size or memory."""


class TimeLimitError(LimitError):
    """The work stopped at the time limit."""


class MemdpWarning(UserWarning):
    """The input was accepted, in a way that its author should know of."""

    def __str__(self) -> str:
        return printable_lines(super().__str__())


@contextmanager
def naming_flags(enabled: bool = True) -> Iterator[None]:
    """Messages that are made in this block, or in its forks, are for a user of the command line."""
    token = _NAMES_FLAGS.set(enabled)
    try:
        yield
    finally:
        _NAMES_FLAGS.reset(token)


def names_flags() -> bool:
    return _NAMES_FLAGS.get()


def worded(*, command_line: str, python: str) -> str:
    """The wording for the present user. Call it when the message is made, and never at import."""
    return command_line if names_flags() else python


def option(flag: str, value: str | float | None = None) -> str:
    """An option as the present user writes it. As with `worded`, call it when the message is made.

    >>> option("--timeout"), option("--explain", True), option("--prior", "model"), option("--max-states")
    ('timeout=', 'explain=True', 'prior="model"', 'limits=Limits(states=...)')
    >>> with naming_flags():
    ...     option("--timeout"), option("--explain", True), option("--prior", "model"), option("--max-states")
    ('--timeout', '--explain', '--prior model', '--max-states')
    """
    if names_flags():
        return flag if value is None or value is True else f"{flag} {value}"
    written = "" if value is None else f'"{value}"' if isinstance(value, str) else str(value)
    keyword = _KEYWORDS.get(flag, flag.removeprefix("--").replace("-", "_"))
    if flag in _LIMITS:
        return f"limits=Limits({keyword.removeprefix('max_')}={written or '...'})"
    return f"{keyword}={written}"


def allow_more(flag: str) -> list[str]:
    """The note of a `LimitError`."""
    return [f"allow more with {option(flag)}"]


def with_remedy(limit: LimitError) -> str:
    """Why the work stopped, in one line. A limit of size is followed by its last note, which is the way out."""
    return limit.message if isinstance(limit, TimeLimitError) else "; ".join([limit.message, *limit.notes[-1:]])


def suggestion(word: str, known: Iterable[str]) -> list[str]:
    """A note that offers the nearest known word, if one is near."""
    from difflib import get_close_matches

    by_folded = {name.casefold(): name for name in known}
    return [f"did you mean '{by_folded[near]}'?" for near in get_close_matches(word.casefold(), by_folded, 1)]
