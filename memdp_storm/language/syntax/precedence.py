"""PRISM's precedence of operators, and nesting a flat sequence of operators and operands by it."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import reduce

from memdp_storm.language.syntax.tree import Chain, Expression, Operation, PathOperation
from memdp_storm.support.errors import InputError, MemdpWarning, Place


class Level(IntEnum):
    """From the weakest to the tightest."""

    UNTIL = 0
    TEMPORAL = 1
    CONDITIONAL = 2
    IMPLICATION = 3
    EQUIVALENCE = 4
    DISJUNCTION = 5
    CONJUNCTION = 6
    NEGATION = 7
    EQUALITY = 8
    ORDER = 9
    SUM = 10
    PRODUCT = 11
    POWER = 12
    MINUS = 13
    OPERAND = 14


INFIX_LEVELS = {
    "=>": Level.IMPLICATION,
    "<=>": Level.EQUIVALENCE,
    "|": Level.DISJUNCTION,
    "&": Level.CONJUNCTION,
    **dict.fromkeys(("=", "!="), Level.EQUALITY),
    **dict.fromkeys(("<", "<=", ">", ">="), Level.ORDER),
    **dict.fromkeys("+-", Level.SUM),
    **dict.fromkeys("*/", Level.PRODUCT),
    "^": Level.POWER,
}
PREFIX_LEVELS = {"!": Level.NEGATION, "-": Level.MINUS, **dict.fromkeys("FGX", Level.TEMPORAL)}


@dataclass(slots=True)
class OperatorToken:
    """A prefix, `U` or `? value :`, with the expressions inside it. Other infix operators are plain strings."""

    symbol: str
    level: Level
    place: Place
    inside: tuple[Expression, ...] = ()
    bound: str = ""
    structure: Expression | None = None


@dataclass(slots=True)
class _Open:
    """An operation that waits for its last operand."""

    level: Level
    operands: list[Expression]
    operator: OperatorToken | None = None
    symbols: list[str] = field(default_factory=list)

    def close(self, last: Expression) -> Expression:
        operands = (*self.operands, last)
        if self.operator is None:
            return _chain(tuple(self.symbols), operands)
        symbol, place = self.operator.symbol, self.operator.place
        if self.level <= Level.TEMPORAL:
            operands = (*self.operator.inside, *operands)
            return PathOperation(symbol, self.operator.bound, operands, place, self.operator.structure)
        return Operation(symbol, operands, operands[0].place if symbol == "?" else place)


def nest(sequence: Iterable[Expression | OperatorToken | str]) -> Expression:
    """The tree of a sequence that the grammar has accepted. Operators of one level in a row become one node."""
    stack: list[_Open] = []
    operand: Expression
    for item in sequence:
        if isinstance(item, Expression):
            operand = item
        elif isinstance(item, str):
            if item == "^" and stack and stack[-1].level is Level.MINUS:
                _warn_of_other_reading(operand.place, "-a^b", "(-a)^b")
            _continue(stack, INFIX_LEVELS[item], operand, None).symbols.append(item)
        elif item.level is Level.CONDITIONAL:
            _continue(stack, item.level, operand, item).operands.extend(item.inside)
        elif item.level is Level.UNTIL:
            left = _closed(stack, item.level, operand)
            stack.append(_Open(item.level, [left], item))  # a U b U c is a U (b U c)
        else:
            if item.level is Level.TEMPORAL:
                _refuse_hidden_nesting(stack, item)
            stack.append(_Open(item.level, [], item))
    while stack:
        operand = stack.pop().close(operand)
    return operand


def _chain(symbols: tuple[str, ...], operands: tuple[Expression, ...]) -> Expression:
    """A chain groups from the left. Powers group from the right, and so do implications, whose premises become one."""
    place = operands[0].place
    if len(symbols) > 1 and symbols[0] == "=>":
        _warn_of_other_reading(place, "a => b => c", "a => (b => c)")
        return Chain(("=>",), (Chain(("&",) * (len(symbols) - 1), operands[:-1], place), operands[-1]), place)
    if len(symbols) > 1 and symbols[0] == "^":
        _warn_of_other_reading(place, "a^b^c", "a^(b^c)")
        return reduce(lambda exponent, base: Chain(("^",), (base, exponent), base.place), reversed(operands))
    return Chain(symbols, operands, place)


def _closed(stack: list[_Open], level: Level, operand: Expression) -> Expression:
    """The operand, inside all that binds tighter than `level`."""
    while stack and stack[-1].level > level:
        operand = stack.pop().close(operand)
    return operand


def _continue(stack: list[_Open], level: Level, operand: Expression, operator: OperatorToken | None) -> _Open:
    """Hand the operand to the open operation of that level."""
    operand = _closed(stack, level, operand)
    if not stack or stack[-1].level != level:
        stack.append(_Open(level, [], operator))
    stack[-1].operands.append(operand)
    return stack[-1]


def _refuse_hidden_nesting(stack: list[_Open], operator: OperatorToken) -> None:
    """`F a & F b` would be `F (a & F b)`, which is rarely what its author means."""
    after_infix = False
    for enclosing in reversed(stack):
        if enclosing.level is Level.TEMPORAL:
            if after_infix:
                note = "temporal operators bind weakest: write (F a) & (F b), or F (a & (F b))"
                raise InputError(f"'{operator.symbol}' needs parentheses here", operator.place, [note])
            return
        after_infix = after_infix or bool(enclosing.operands)


def _warn_of_other_reading(place: Place, form: str, reading: str) -> None:
    text = f"{place}: {form} is read as {reading}; other tools may differ, so add parentheses"
    warnings.warn(text, MemdpWarning, stacklevel=2)
