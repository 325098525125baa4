"""From text to the syntax tree, by Lark's LALR parser."""

import os
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, UnexpectedToken

from memdp_storm.language.syntax.diagnostics import syntax_error
from memdp_storm.language.syntax.statements import DECLARING, statements
from memdp_storm.language.syntax.tokens import Scanner, Token
from memdp_storm.language.syntax.tree import ModelFile, PropertyFile, RefusedProperty
from memdp_storm.language.syntax.tree_builder import Declaration, TreeBuilder, gathered
from memdp_storm.language.syntax.unsupported import unsupported_in_property
from memdp_storm.support.budget import Limits, without_collection
from memdp_storm.support.errors import InputError, Place, UnsupportedError
from memdp_storm.support.input_files import with_plain_newlines
from memdp_storm.support.limits import DEFAULT_LIMITS, check_size, too_deep

_NESTING = {"LPAR": 1, "RPAR": -1}
_CONTEXT = 256  # tokens before a syntax error: enough to see which construct it is in


@without_collection()
def parse_model(text: str, file: str = "<model>", limits: Limits = DEFAULT_LIMITS) -> ModelFile:
    return replace(_parse(_tokens(text, file, limits, has_paths=False), "model", limits), place=Place(file))


def parse_property_file(text: str, file: str = "<property>", limits: Limits = DEFAULT_LIMITS) -> PropertyFile:
    """A property that can't be parsed stays in its place as a `RefusedProperty`."""
    tokens = _tokens(text, file, limits, has_paths=True)
    return PropertyFile(**gathered([_statement(each, limits) for each in statements(tokens)]))


def _tokens(text: str, file: str, limits: Limits, has_paths: bool) -> Iterator[Token]:
    check_size(len(text), file, limits)
    return _scanner().tokens(with_plain_newlines(text), file, has_paths)


def _statement(tokens: list[Token], limits: Limits) -> Declaration:
    try:
        return _parse([*tokens, tokens[-1].end()], "statement", limits)
    except InputError as error:
        if tokens[0].value in DECLARING:
            raise unsupported_in_property(tokens) or error from None
        is_named = len(tokens) > 2 and tokens[0].type == "STRING" and tokens[1].value == ":"
        body = [token for token in tokens[2 * is_named :] if token.value != ";"] or tokens
        refusal = unsupported_in_property(body) or _plain_expression(body, limits) or error
        text = body[0].text[body[0].offset : body[-1].end().offset]
        return "queries", [RefusedProperty(text, tokens[0].value[1:-1] if is_named else None, body[0].place, refusal)]


def _plain_expression(tokens: list[Token], limits: Limits) -> UnsupportedError | None:
    """PRISM takes any expression for a property."""
    try:
        _parse([*tokens, tokens[-1].end()], "expression", limits)
    except InputError:
        return None
    notes = ['expected a property, such as almost_sure [F "win"] or Pmax=? [F "win"]']
    return UnsupportedError("a plain expression is not supported as a property", tokens[0].place, notes)


def _parse(tokens: Iterable[Token], start: str, limits: Limits) -> Any:
    """What the rule `start` builds from the tokens. A word is a keyword only where the parser can take one."""
    parser: Any = _lark().parse_interactive(start=start)
    recent: deque[Token] = deque(maxlen=_CONTEXT)
    depth = 0
    for token in tokens:
        recent.append(token)
        if token.preferred != token.fallback:
            token.type = token.preferred if token.preferred in parser.choices() else token.fallback
        if token.type in _NESTING and (depth := depth + _NESTING[token.type]) > limits.nesting:
            raise too_deep(token.place, limits)
        try:
            tree = parser.feed_token(token)
        except UnexpectedToken:
            raise syntax_error(list(recent), parser.accepts(), _scanner().literals, start != "model") from None
    return tree


@cache
def _lark() -> Lark:
    package = Path(__file__).parents[2]
    folder = package / "grammar" if (package / "grammar").is_dir() else package.parent / "grammar"
    grammar = (folder / "prism.lark").read_text("utf-8")
    return Lark(
        grammar,
        parser="lalr",
        lexer="basic",
        start=["model", "statement", "expression"],
        maybe_placeholders=False,
        transformer=TreeBuilder(),
        cache=_cache_file(grammar) or False,
    )


@cache
def _scanner() -> Scanner:
    terminals = _lark().terminals
    literals = {each.pattern.value: each.name for each in terminals if each.pattern.type == "str"}
    return Scanner(literals, {each.name: each.pattern.value for each in terminals if each.pattern.type != "str"})


def _cache_file(grammar: str) -> str | None:
    """Where Lark keeps its tables, which take longer to compute than a small check.

    They are pickled, so the folder must be one that only this user can write. Lark's default folder is shared.
    """
    with suppress(OSError, RuntimeError):
        home = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (home if home.is_absolute() else Path.home() / ".cache") / "memdp-storm"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return str(folder / f"parser-{zlib.crc32(grammar.encode()):08x}.pickle")
    return None
