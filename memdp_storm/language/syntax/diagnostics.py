"""Saying what is wrong when the parser meets a token that it can't take."""

from collections.abc import Collection, Mapping, Sequence

from memdp_storm.language.syntax.tokens import END, RESERVED, Token
from memdp_storm.language.syntax.tree_builder import spacing_hint, unknown_function
from memdp_storm.language.syntax.unsupported import unsupported_in_model
from memdp_storm.support.errors import InputError, suggestion

_MISTAKEN = {
    "==": "equality is written =",
    "&&": "conjunction is written &",
    "||": "disjunction is written |",
    "<>": "inequality is written !=",
    "**": "a power is written ^ or pow(x, y)",
    "/*": "comments start with // and end with the line",
    "#": "comments start with //",
    "%": "a remainder is written mod(i, n)",
    '"': "this quote is not closed on its line",
    **dict.fromkeys("'“”‘’", 'labels stand in straight double quotes, as in "win"'),
}
_MISTAKEN_IN_PROPERTIES = {"->": "implication is written =>", "[]": "always is written G"}
_PROPERTY_STARTS = {"P", "Pmax", "Pmin", "R", "Rmax", "Rmin", "S", "almost_sure", "limit_sure", "filter", "multi"}
_MODEL_STARTS = {"mdp", "dtmc", "module"}
_ORDER = "give the model first, and the properties in a file of their own after it"
_DESCRIPTIONS = {
    "NUMBER": "an expression",
    "INFIX": "an operator",
    "NAME": "a name",
    "STRING": "a name in quotes",
    "PRIMED": "a variable with a prime (x')",
}


def syntax_error(
    recent: Sequence[Token], expected: Collection[str], terminals: Mapping[str, str], temporal: bool
) -> InputError:
    """`recent` ends in the offending token; `terminals` gives the grammar's name for each keyword and symbol."""
    *before, token = recent
    previous = before[-1] if before else None
    if not temporal and (refusal := unsupported_in_model(recent)):
        return refusal
    if (
        previous
        and previous.type == "NAME"
        and token.value == "("
        and token.offset == previous.offset + len(previous.value)
    ):
        return unknown_function(previous.value, previous.place)
    words = [text for text, name in terminals.items() if name in expected]
    found = "the end of the text" if token.type == END else f"'{_shown(token.value)}'"
    message = f"expected {_listed(_describe(expected, words))}, but found {found}"
    return InputError(message, token.place, _hints(token, previous, words, expected, temporal))


def _describe(expected: Collection[str], words: list[str]) -> list[str]:
    if "PMAX" in expected:
        return ['a property, such as almost_sure [F "win"] or Pmax=? [F "win"]']
    if "MODULE" in expected:
        return ["a declaration, such as const, env, module or label"]
    if "NUMBER" in expected:
        return ["an expression", *(f"'{word}'" for word in words if word.startswith("end"))]
    kinds = [description for name, description in _DESCRIPTIONS.items() if name in expected]
    return [*(f"'{word}'" for word in sorted(words) if word != "?" or "INFIX" not in expected), *kinds]


def _hints(
    token: Token, previous: Token | None, words: list[str], expected: Collection[str], temporal: bool
) -> list[str]:
    if "MODULE" in expected and (token.type == "STRING" or token.value in _PROPERTY_STARTS):
        return [f"this looks like a property: {_ORDER}"]
    if "PMAX" in expected and token.value in _MODEL_STARTS:
        return [f"this looks like a model: {_ORDER}"]
    text, mistaken = token.place.text, dict(_MISTAKEN)
    if temporal:
        mistaken |= _MISTAKEN_IN_PROPERTIES | ({"<>": "eventually is written F"} if token.value == "<" else {})
    elif previous and previous.type == "NAME":
        mistaken |= dict.fromkeys("’′´", "a prime is a straight apostrophe, as in (x'=1)")
    for spelling in (text[token.offset : token.offset + 2], text[token.offset - 1 : token.offset + 1], token.value):
        if spelling in mistaken and token.type not in (END, "STRING"):
            return [mistaken[spelling]]
    if previous and previous.place.line < token.place.line and ";" in words and "PMAX" not in expected:
        return [f"is a ';' missing at the end of line {previous.place.line}?"]
    if token.value in RESERVED and "NAME" in expected:
        missing = [f"is '{word}' missing before it?" for word in words if word.startswith("end")]
        return missing or [f"'{token.value}' is a keyword, and can't be a name"]
    if token.type == "PRIMED":
        return ["a command reads [action] guard -> 0.5:(x'=1) + 0.5:(x'=2)&(y'=0);"]
    if previous and (apart := spacing_hint(previous.value)):
        return apart
    if previous and previous.type == "NAME" and (near := suggestion(previous.value, ["endmodule", "endrewards"])):
        return [f"for '{previous.value}', {near[0]}"]
    if ":" in words and previous and previous.value == ")" and token.value in (";", "+"):
        return ["an update is written (x'=value), with a prime"]
    return suggestion(token.value, words) if token.type == "NAME" else []


def _listed(options: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(options[:-1]), *options[-1:]]))


def _shown(text: str) -> str:
    return text[:40] if text.isprintable() else ascii(text[:40])[1:-1]
