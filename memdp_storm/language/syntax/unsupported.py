"""Naming the feature of PRISM or Storm that the parser has met, where the grammar doesn't have it."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from memdp_storm.language.syntax.precedence import INFIX_LEVELS
from memdp_storm.language.syntax.statements import NESTING
from memdp_storm.language.syntax.tokens import RESERVED, Token
from memdp_storm.support.errors import UnsupportedError

SYSTEM_REFUSAL = "system ... endsystem is supported only where it joins all modules, each once, by ||"

_MODEL_TYPES = ("ctmc", "stochastic", "ctmdp", "ma", "pta", "pomdp", "popta", "smg", "csg", "tsg", "lts")
_INTERVALS = "interval models are not supported: a probability must be one number"
_IN_MODELS = {
    **{name: f"the model type '{name}' is not supported: only mdp and dtmc are" for name in _MODEL_TYPES},
    **dict.fromkeys(("imdp", "idtmc", "ipomdp"), _INTERVALS),
    **dict.fromkeys(("observables", "observable"), "observables are not supported: a strategy sees every variable"),
    **dict.fromkeys(("clock", "invariant"), "clocks are not supported: only mdp and dtmc models are"),
    "player": "players are not supported: only mdp and dtmc models are",
}

_FILTERS = "filters are not supported: a property is asked of the initial states"
_CALLS = {
    "filter": _FILTERS,
    "quantile": "quantiles are not supported",
    **dict.fromkeys(("multi", "multilex"), "multi-objective properties, multi(...), are not supported"),
}
_OPERATORS = {
    "T": "expected-time properties (T) are not supported",
    **dict.fromkeys(("S", "LRA"), "steady-state properties (S) are not supported"),
    **dict.fromkeys("AE", "the path quantifiers A and E are not supported"),
}
_OPERATOR = re.compile(r"([PRSTAE]|LRA|almost_sure|limit_sure)((?:min|max)*)")
_OPTIMUM = re.compile("(?:min|max)+")
_RELATIONS = ("<", "<=", ">", ">=")
_TEMPORAL = ("NEXT", "EVENTUALLY_OR_ALWAYS", "UNTIL")


def unsupported_in_model(recent: Sequence[Token]) -> UnsupportedError | None:
    """`recent` ends in the token that the parser can't take."""
    token, before = recent[-1], [each.value for each in recent[:-1]]
    if token.value in _IN_MODELS:
        return UnsupportedError(_IN_MODELS[token.value], token.place)
    if token.value == "[" and before[-1:] in (["->"], ["+"]) and _starts_interval(token):
        return UnsupportedError(_INTERVALS, token.place)
    marks = [value for value in before if value in {"system", "endsystem", ";", ":", "=", *RESERVED}]
    in_system = marks[-1:] == ["system"] and marks[-2:-1] in ([], [";"], ["endmodule"], ["endinit"], ["endrewards"])
    return UnsupportedError(SYSTEM_REFUSAL, token.place) if in_system else None


def _starts_interval(bracket: Token) -> bool:
    """As opposed to the action of the next command, after one that is unfinished."""
    return "," in bracket.text[bracket.offset :].partition("]")[0]


def unsupported_in_property(tokens: Sequence[Token]) -> UnsupportedError | None:
    """`tokens` are those of one property that the parser has rejected, without its name and its `;`."""
    operators = list(_operators(tokens))
    found = (*_unsupported_words(tokens), *_unsupported_operators(tokens, operators), *_unsupported_paths(tokens))
    return next((UnsupportedError(message, token.place) for token, message in found), None)


class _Occurrence(NamedTuple):
    """An operator such as `Pmax>=0.5 [...]` among the tokens of a property."""

    letter: str
    optimum: str
    has_braces: bool
    start: int
    end: int  # after its `]`


def _operators(tokens: Sequence[Token]) -> Iterator[_Occurrence]:
    values = [token.value for token in tokens]
    for start, value in enumerate(values):
        if match := _OPERATOR.fullmatch(value):
            optimum, has_braces, position = match[2], False, start + 1
            while position < len(values) and (values[position] == "{" or _OPTIMUM.fullmatch(values[position])):
                has_braces = has_braces or values[position] == "{"
                optimum += values[position].strip("{")
                position = _after_group(values, position)
            is_until = tokens[start].type == "UNTIL" and values[position : position + 1] == ["["]  # `a R[1,2] b`
            if not is_until and (opening := _opening_bracket(tokens, position)) is not None:
                yield _Occurrence(match[1], optimum, has_braces, start, _after_group(values, opening))


def _opening_bracket(tokens: Sequence[Token], position: int) -> int | None:
    """Where the `[` is, if one comes at `position`, or after `=?` or a threshold there."""
    following = [token.value for token in tokens[position : position + 3]]
    if following[:1] == ["["]:
        return position
    if following == ["=", "?", "["]:
        return position + 2
    for index in range(position, len(tokens)) if following and following[0] in _RELATIONS else ():
        if tokens[index].value == "[":
            return index
        if tokens[index].type in _TEMPORAL or tokens[index].value in ("]", "&", "|", "=>"):
            break
    return None


def _after_group(values: Sequence[str], position: int) -> int:
    """The position after the token, or after the bracket that closes it."""
    depth = 0
    for index in range(position, len(values)):
        if (depth := depth + NESTING.get(values[index], 0)) <= 0:
            return index + 1
    return len(values)


def _unsupported_words(tokens: Sequence[Token]) -> Iterator[tuple[Token, str]]:
    for token, following in pairwise(tokens):
        if token.value in _CALLS and following.value == "(":
            yield token, _CALLS[token.value]
        if token.value == following.value == "<" or (token is tokens[0] and token.value == following.value == "["):
            yield token, "the coalition operators <<...>> and [[...]] are not supported"
        if token.value == "/" and following.value == "{":
            yield token, "ratios of rewards are not supported"
        if token.value == "HOA" and following.value == ":":
            yield token, "automata in the form HOA: {...} are not supported: name one by hoa and its file"


def _unsupported_operators(tokens: Sequence[Token], operators: Sequence[_Occurrence]) -> Iterator[tuple[Token, str]]:
    for operator in operators:
        token = tokens[operator.start]
        if operator.letter in _OPERATORS:
            yield token, _OPERATORS[operator.letter]
        if len(operator.optimum) > len("max"):
            yield token, f"{operator.letter}{operator.optimum} is not supported: it belongs to interval models"
        if operator.has_braces and operator.letter != "R":
            yield token, f"options in braces after {operator.letter} are not supported"
    for outer, inner in pairwise(operators):
        if inner.start < outer.end:
            yield tokens[inner.start], f"nested {'R' if inner.letter == 'R' else 'P'} operators are not supported"
    for operator in operators[:1]:
        around = (*tokens[: operator.start][-1:], *tokens[operator.end :][:1])
        if any(token.value in (*INFIX_LEVELS, "!", "?", "(", ",", ":") for token in around):
            yield tokens[0], f"arithmetic and Boolean operators around {operator.letter} are not supported"


def _unsupported_paths(tokens: Sequence[Token]) -> Iterator[tuple[Token, str]]:
    values = [token.value for token in tokens]
    for position, (token, following) in enumerate(pairwise(tokens)):
        if token.value == "||" and any(each.type in _TEMPORAL for each in tokens[position:]):
            yield token, "conditional probabilities and rewards (||) are not supported"
        is_named_bound = following.value in ("rew", "reward") and values[position + 2 : position + 3] == ["{"]
        if token.type in _TEMPORAL and (following.value == "^" or is_named_bound):
            yield token, 'this form of bound is not supported: only F<=k and F{"r"}<=c are'
        if token.value == "," and following.value in ("{", "rew", "steps", *_RELATIONS):
            yield token, "several bounds on one operator are not supported"
        if values[position - 1] == "[" and token.value == "C" and following.value in ("{", "^", "rew"):
            yield token, "cumulative rewards under a reward bound are not supported"
        if values[position - 1] == "[" and token.value in ("Fc", "F0"):
            yield token, f"the reward operator {token.value} is not supported"
        if following.value == "{" and "[" in values[:position] and token.type not in _TEMPORAL:
            yield following, _FILTERS
