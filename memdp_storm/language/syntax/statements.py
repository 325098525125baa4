"""Cutting a property file into its declarations and properties, so that each is parsed on its own."""

from collections.abc import Iterable, Iterator

from memdp_storm.language.syntax.tokens import END, Token

DECLARING = frozenset({"const", "formula", "label", "prob", "rate"})
NESTING = dict.fromkeys("([{", 1) | dict.fromkeys(")]}", -1)

_OPTIMA = frozenset({"max", "min", "maxmax", "maxmin", "minmax", "minmin"})
_OPTIMISED = frozenset({"P", "R", "S", "T", "LRA", "}", *_OPTIMA})  # what one of these may follow


def statements(tokens: Iterable[Token]) -> Iterator[list[Token]]:
    """A statement ends with its `;`. A property may have none, and then ends where the next token can't continue it."""
    statement: list[Token] = []
    depth, has_path = 0, False
    for token in tokens:
        if statement and (token.type == END or (depth == 0 and _starts_another(statement, token, has_path))):
            yield statement
            statement, has_path = [], False
        if statement or token.value not in (";", ""):
            statement.append(token)
            depth = 0 if token.value == ";" else max(depth + NESTING.get(token.value, 0), 0)
            follows_operator = len(statement) > 1 and statement[-2].value not in (":", "[")  # unlike that of `[[*]] P`
            has_path = has_path or (token.value == "[" and follows_operator)


def _starts_another(statement: list[Token], token: Token, has_path: bool) -> bool:
    last = statement[-1]
    if last.value == ";":
        return True
    if statement[0].value in DECLARING or not (_is_operand(last) or last.value in ")]}"):
        return False
    if token.value in _OPTIMA and last.value in _OPTIMISED:  # as in `P max` and `R{"r"}min`
        return False
    if token.value == "(" and _is_operand(last) and token.line == last.line:  # a call
        return False
    is_coalition = token.text.startswith(("<<", "[["), token.offset)
    return (_is_operand(token) or token.value in "(!" or is_coalition) and (has_path or token.line != last.line)


def _is_operand(token: Token) -> bool:
    return token.fallback in ("NAME", "NUMBER", "STRING") or token.value.isalpha()
