"""From text to the syntax tree."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import takewhile
from typing import Any

from memdp_storm.language.syntax.diagnostics import syntax_error
from memdp_storm.language.syntax.lalr_tables import load_tables
from memdp_storm.language.syntax.tokens import END, Scanner, Token
from memdp_storm.language.syntax.tree import Model, PropertyFile
from memdp_storm.language.syntax.tree_builder import LEAVES, TreeBuilder
from memdp_storm.support.budget import Limits, without_collection
from memdp_storm.support.errors import InputError, Place
from memdp_storm.support.limits import DEFAULT_LIMITS, check_size, too_deep
from memdp_storm.support.text_files import with_plain_newlines

_NESTING = {"LPAR": 1, "RPAR": -1}


def parse_model(text: str, file: str = "<model>", limits: Limits = DEFAULT_LIMITS) -> Model:
    return replace(_parse(text, file, limits, "model"), place=Place(file))


def parse_property_file(text: str, file: str = "<property>", limits: Limits = DEFAULT_LIMITS) -> PropertyFile:
    return _parse(text, file, limits, "properties")


@without_collection()
def _parse(text: str, file: str, limits: Limits, start: str) -> Any:
    check_size(len(text), file, limits)
    return _parser().parse(with_plain_newlines(text), file, limits, start)


class _Parser:
    """Runs Lark's tables, twice as fast as Lark does: values lie in one list, so inlined rules cost nothing."""

    def __init__(self) -> None:
        self.tables = load_tables()
        self.scanner = Scanner(self.tables.literals, self.tables.patterns)
        self.keeping = frozenset(self.tables.keeping)
        builder = TreeBuilder()
        self.rules: list[tuple[str, int, Callable[[list[Any]], Any] | None]] = [
            (symbol, length, None if name.startswith("_") else getattr(builder, name))
            for symbol, length, name in self.tables.rules
        ]

    def parse(self, text: str, file: str, limits: Limits, start: str) -> Any:
        actions, rules = self.tables.actions, self.rules
        state, last = self.tables.starts[start]
        states, marks = [state], [0]  # for each state, where the values of its symbol begin
        values: list[Any] = []
        depth = 0
        for kind, fallback, value, offset, line, column in self.scanner.lexemes(text, start == "properties"):
            if (action := actions[state].get(kind)) is None:
                action = actions[state].get(kind := fallback)
            while action is not None and action < 0:
                symbol, length, build = rules[~action]
                if not length:
                    states.append(state)
                    marks.append(len(values))
                elif length > 1:
                    del states[1 - length :], marks[1 - length :]
                if build:
                    values[marks[-1] :] = [build(values[marks[-1] :])]
                state = states[-1] = actions[states[-2]][symbol]
                action = actions[state].get(kind)
            if action is None:
                if kind == END and state == last:
                    break
                raise self._error(text, file, start, offset, states)
            states.append(state := action)
            marks.append(len(values))
            if kind in LEAVES:
                values.append(LEAVES[kind](value, Place(file, line, column, text)))
            elif kind == "INFIX":
                values.append(value)
            elif state in self.keeping:
                values.append(Token(kind, value, offset, Place(file, line, column, text)))
            elif kind in _NESTING and (depth := depth + _NESTING[kind]) > limits.nesting:
                raise too_deep(Place(file, line, column, text), limits)
        return values[0]

    def _error(self, text: str, file: str, start: str, offset: int, states: list[int]) -> InputError:
        temporal = start == "properties"
        lexemes = deque(takewhile(lambda lexeme: lexeme[3] <= offset, self.scanner.lexemes(text, temporal)), 256)
        recent = [
            Token(kind, value, at, Place(file, line, column, text)) for _, kind, value, at, line, column in lexemes
        ]
        expected = {terminal for terminal in self.tables.actions[states[-1]] if self._accepts(states, terminal)}
        return syntax_error(recent, expected, self.tables.literals, temporal)

    def _accepts(self, states: list[int], terminal: str) -> bool:
        actions, states = self.tables.actions, list(states)
        while (action := actions[states[-1]].get(terminal)) is not None and action < 0:
            symbol, length, _ = self.rules[~action]
            del states[len(states) - length :]
            states.append(actions[states[-1]][symbol])
        return action is not None


_parser = cache(_Parser)
