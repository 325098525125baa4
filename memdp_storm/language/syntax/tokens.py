"""Cutting a text into the grammar's terminals."""

import re
from collections.abc import Iterator, Mapping
from typing import Self

import lark

from memdp_storm.language.semantics.arithmetic import FUNCTIONS
from memdp_storm.language.syntax.precedence import INFIX_LEVELS, Level
from memdp_storm.support.errors import Place

END = "$END"

RESERVED = frozenset(
    {"bool", "const", "endinit", "endmodule", "endrewards", "false", "formula", "global"}
    | {"init", "int", "label", "module", "rewards", "true"}
)

_COMMENT = "COMMENT"
_OPENING = re.compile(r"\s*\(")
_IN_CONTEXT = {  # a name is this terminal if this follows it
    **dict.fromkeys([*FUNCTIONS, "func"], ("FUNCTION", _OPENING)),
    "X": ("NEXT", re.compile(r"""\s*(?![UWR]\b)(?:[\w("]|!(?!=))""")),
    **dict.fromkeys("FG", ("EVENTUALLY_OR_ALWAYS", re.compile(r"\s*[^\s&|)*+]"))),
    **dict.fromkeys("UWR", ("UNTIL", re.compile(""))),
}


class Token(lark.Token):
    """Its `type` is the terminal `preferred` where the parser can take that one, and otherwise `fallback`."""

    __slots__ = ("fallback", "file", "offset", "preferred", "text")
    preferred: str
    fallback: str
    file: str
    offset: int
    text: str  # of the whole file
    line: int
    column: int

    def __new__(cls, terminals: tuple[str, str], value: str, offset: int, line: int, column: int, whole: Place) -> Self:
        """Lark's own constructor would take a fifth of the time of parsing."""
        token = str.__new__(cls, value)
        token.type = terminals[0]
        token.preferred, token.fallback = terminals
        token.value, token.offset, token.line, token.column = value, offset, line, column
        token.file, token.text = whole.file, whole.text
        return token

    @property
    def place(self) -> Place:
        return Place(self.file, self.line, self.column, self.text)

    def end(self) -> "Token":
        """The token END, just after this one."""
        return Token((END, END), "", self.offset + len(self), self.line, self.column + len(self), self.place)


class Scanner:
    def __init__(self, literals: Mapping[str, str], patterns: Mapping[str, str]) -> None:
        """`literals` gives the terminal of each keyword and symbol, and `patterns` the pattern of each other one."""
        self.literals = literals
        self._fixed = {text: (name, name if text in RESERVED else "NAME") for text, name in literals.items()}
        symbols = sorted({text for text in literals if not text[0].isalpha()} | {*INFIX_LEVELS}, key=len, reverse=True)
        for symbol in symbols:
            terminal = literals.get(symbol, "INFIX")
            self._fixed[symbol] = "INFIX" if symbol in INFIX_LEVELS else terminal, terminal
        kinds = {name: patterns[name] for name in ("PRIMED", "NAME", "NUMBER", "STRING")} | {_COMMENT: "//.*"}
        self._kind = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in kinds.items()))
        pieces = [*kinds.values(), *(re.escape(symbol) for symbol in symbols if len(symbol) > 1), ".", "$"]
        self._piece = re.compile(rf"([\s\ufeff\u200b]*+)({'|'.join(pieces)})")

    def tokens(self, text: str, file: str, has_paths: bool) -> Iterator[Token]:
        """The last one is END. With `has_paths`, F, G, X, U, W and R may be operators inside square brackets."""
        whole = Place(file, text=text)
        known = self._fixed | {"": (_COMMENT, _COMMENT)}
        last = Token((END, END), "", 0, 1, 1, whole)
        before_line, brackets = -1, 0
        for number, line in enumerate(text.split("\n"), 1):
            column = 1
            for space, value in self._piece.findall(line):
                column += len(space)
                kind, fallback = known.get(value) or known.setdefault(value, self._terminals(value))
                if kind != _COMMENT:
                    brackets += (value == "[") - (value == "]")
                    if value in _IN_CONTEXT:
                        in_path = has_paths and brackets > 0
                        kind = _name_in_context(value, last.value, text, before_line + column, in_path) or kind
                    yield (last := Token((kind, fallback), value, before_line + column, number, column, whole))
                column += len(value)
            before_line += len(line) + 1
        yield last.end()

    def _terminals(self, value: str) -> tuple[str, str]:
        match = self._kind.fullmatch(value)
        kind = (match and match.lastgroup) or "$UNKNOWN"
        return kind, kind


def _name_in_context(name: str, previous: str, text: str, offset: int, temporal: bool) -> str | None:
    terminal, following = _IN_CONTEXT[name]
    possible = terminal == "FUNCTION" or (temporal and INFIX_LEVELS.get(previous, Level.UNTIL) < Level.EQUALITY)
    return terminal if possible and following.match(text, offset + len(name)) else None
