"""The LALR tables that Lark computes from the grammar. They are cached, since that takes longer than a small check."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from memdp_storm.support.errors import InputError
from memdp_storm.support.files import write_atomically


class Tables(NamedTuple):
    actions: list[dict[str, int]]  # for each state and symbol: the state to shift to, or `~r` to reduce by rule `r`
    rules: list[tuple[str, int, str]]  # what it derives, its length, and its name
    starts: dict[str, tuple[int, int]]  # the first and the last state
    literals: dict[str, str]  # the terminal of each keyword and symbol
    patterns: dict[str, str]  # the pattern of each other terminal
    keeping: list[int]  # the states that a token leads to in a rule that is given its tokens


def load_tables() -> Tables:
    package = Path(__file__).parents[2]
    folder = package / "grammar" if (package / "grammar").is_dir() else package.parent / "grammar"
    grammar = (folder / "prism.lark").read_bytes()
    version = zlib.crc32(grammar + Path(__file__).read_bytes())
    with suppress(OSError, RuntimeError, ValueError):
        checksum, _, content = _cache_file(version).read_bytes().partition(b"\n")
        if int(checksum) == zlib.crc32(content):
            return Tables(*json.loads(content))
    tables = _computed(grammar.decode())
    content = json.dumps(tables).encode()
    with suppress(OSError, RuntimeError, InputError):
        write_atomically(_cache_file(version), b"%d\n%s" % (zlib.crc32(content), content))
    return tables


def _cache_file(version: int) -> Path:
    """A file that only this user can have written."""
    home = Path(os.environ.get("XDG_CACHE_HOME", ""))
    folder = (home if home.is_absolute() else Path.home() / ".cache") / "memdp-storm"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(folder)
    return folder / f"parser-{version:08x}"


def _computed(grammar: str) -> Tables:
    from lark import Lark
    from lark.parsers.lalr_analysis import Shift

    starts = ["model", "properties"]
    lark = Lark(grammar, parser="lalr", lexer="basic", start=starts)
    table: Any = lark.parse_interactive(start="model").parser_state.parse_conf.parse_table
    number = {rule: index for index, rule in enumerate(lark.rules)}
    actions = [
        {symbol: target if action is Shift else ~number[target] for symbol, (action, target) in row.items()}
        for _, row in sorted(table.states.items())
    ]
    return Tables(
        actions=actions,
        rules=[(rule.origin.name, len(rule.expansion), rule.alias or rule.origin.name) for rule in lark.rules],
        starts={start: (table.start_states[start], table.end_states[start]) for start in starts},
        literals={each.pattern.value: each.name for each in lark.terminals if each.pattern.type == "str"},
        patterns={each.name: each.pattern.value for each in lark.terminals if each.pattern.type != "str"},
        keeping=sorted(
            {state for rule in lark.rules if rule.options.keep_all_tokens for state in _within(rule, actions)}
        ),
    )


def _within(rule: Any, actions: list[dict[str, int]]) -> Iterator[int]:
    """The states that the parser passes while it reads the symbols of a rule."""
    for row in actions:
        if rule.origin.name in row:
            for symbol in rule.expansion:
                yield row[symbol.name]
                row = actions[row[symbol.name]]
