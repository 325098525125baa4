"""Every error and warning that a user can meet."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Place:
    """A position in the user's text. Lines and columns count from 1; line 0 stands for the whole file."""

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
        line = "".join(letter if letter.isprintable() else " " for letter in lines[self.line - 1])
        caret = max(self.column - 1, 0)
        start = min(len(line) - len(line.lstrip()), caret) if caret < width else caret - width // 2
        return [line[start : start + width].rstrip(), " " * (caret - start) + "^"]


class MemdpError(Exception):
    """The base of all errors: what is wrong, where, and notes with the facts and the way out."""

    def __init__(self, message: str, place: Place | None = None, notes: Iterable[str] = ()) -> None:
        self.message, self.place, self.notes = message, place, tuple(notes)
        super().__init__(message, place, self.notes)

    def __str__(self) -> str:
        head = f"{self.place}: error: {self.message}" if self.place else f"error: {self.message}"
        return "\n  ".join([head, *(self.place.excerpt() if self.place else []), *self.notes])


class InputError(MemdpError):
    """A model, property, option or strategy file is at fault."""


class LimitError(MemdpError):
    """The work stopped at a limit of size or memory."""


class TimeLimitError(LimitError):
    """The work stopped at the time limit."""


class MemdpWarning(UserWarning):
    """The input was accepted, in a way that its author should know of."""


def suggestion(word: str, known: Iterable[str]) -> list[str]:
    """A note that offers the nearest known word, if one is near."""
    from difflib import get_close_matches

    by_folded = {name.casefold(): name for name in known}
    return [f"did you mean '{by_folded[near]}'?" for near in get_close_matches(word.casefold(), by_folded, 1)]
