"""Cutting a text into the grammar's terminals."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

from memdp_storm.language.semantics.arithmetic import FUNCTIONS
from memdp_storm.language.syntax.precedence import INFIX_LEVELS, Level
from memdp_storm.support.errors import Place

# A terminal; the terminal to take if the parser can't take that one; the text; its offset, line and column.
Lexeme: TypeAlias = tuple[str, str, str, int, int, int]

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


class Token(NamedTuple):
    type: str
    value: str
    offset: int
    place: Place


class Scanner:
    def __init__(self, literals: Mapping[str, str], patterns: Mapping[str, str]) -> None:
        """`literals` gives the terminal of each keyword and symbol, and `patterns` the pattern of each other one."""
        self._fixed = {text: (name, name if text in RESERVED else "NAME") for text, name in literals.items()}
        symbols = sorted({text for text in literals if not text[0].isalpha()} | {*INFIX_LEVELS}, key=len, reverse=True)
        for symbol in symbols:
            terminal = literals.get(symbol, "INFIX")
            self._fixed[symbol] = "INFIX" if symbol in INFIX_LEVELS else terminal, terminal
        kinds = {name: patterns[name] for name in ("PRIMED", "NAME", "NUMBER", "STRING")} | {_COMMENT: "//.*"}
        self._kind = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in kinds.items()))
        pieces = [*kinds.values(), *(re.escape(symbol) for symbol in symbols if len(symbol) > 1), ".", "$"]
        self._piece = re.compile(rf"([\s\ufeff\u200b]*+)({'|'.join(pieces)})")

    def lexemes(self, text: str, temporal: bool) -> Iterator[Lexeme]:
        """`temporal` says whether F, G, X, U, W and R are operators."""
        known = self._fixed | {"": (_COMMENT, _COMMENT)}
        lexeme: Lexeme = (END, END, "", 0, 1, 1)
        before_line, brackets = -1, 0
        for number, line in enumerate(text.split("\n"), 1):
            column = 1
            for space, value in self._piece.findall(line):
                column += len(space)
                kind, fallback = known.get(value) or known.setdefault(value, self._terminals(value))
                if kind != _COMMENT:
                    brackets += (value == "[") - (value == "]")
                    if value in _IN_CONTEXT:
                        in_path = temporal and brackets > 0
                        kind = _name_in_context(value, lexeme[2], text, before_line + column, in_path) or kind
                    lexeme = kind, fallback, value, before_line + column, number, column
                    yield lexeme
                column += len(value)
            before_line += len(line) + 1
        _, _, value, offset, number, column = lexeme
        yield END, END, "", offset + len(value), number, column + len(value)

    def _terminals(self, value: str) -> tuple[str, str]:
        match = self._kind.fullmatch(value)
        kind = (match and match.lastgroup) or "$UNKNOWN"
        return kind, kind


def _name_in_context(name: str, previous: str, text: str, offset: int, temporal: bool) -> str | None:
    terminal, following = _IN_CONTEXT[name]
    possible = terminal == "FUNCTION" or (temporal and INFIX_LEVELS.get(previous, Level.UNTIL) < Level.EQUALITY)
    return terminal if possible and following.match(text, offset + len(name)) else None
