"""The exact value of a checked expression: for one valuation, or for many rows at once.

`?`, `&`, `|` and `=>` are lazy, from the left: an operand that is not needed may be undefined.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from memdp_storm.language.semantics.arithmetic import (
    COMPARISONS,
    RING_OPERATIONS,
    ROUNDINGS,
    UndefinedError,
    apply,
    infix,
)
from memdp_storm.language.semantics.irrational import Enclosure, Real
from memdp_storm.language.syntax.traversal import Recursion, fold, names_in, run
from memdp_storm.language.syntax.tree import Chain, Expression, Literal, Name, Operation, Value
from memdp_storm.support.errors import InputError, Place

Column: TypeAlias = NDArray[Any]  # of integers, of bool, or of exact Python numbers
Rows: TypeAlias = NDArray[np.int64] | None  # None stands for all

LAZY = {"&": (False, False), "|": (True, True), "=>": (False, True)}  # the left operand that decides, and the result
_SAFE = 2**62  # machine integers below this have not overflowed


class EvaluationError(InputError):
    """An expression has no value; among many rows, `row` is one where it has none."""

    def __init__(self, message: str, place: Place | None = None, notes: Iterable[str] = (), row: int = 0) -> None:
        super().__init__(message, place, notes)
        self.row = row


class IrrationalError(EvaluationError):
    """An expression has a value, but no rational one."""


def evaluate(expression: Expression, values: Mapping[str, Value]) -> Value:
    result = run(_value(expression, values))
    if isinstance(result, Enclosure):
        notes = ["numbers are exact fractions here: write a decimal that is close enough"]
        raise IrrationalError("this value is irrational", expression.place, notes)
    return result


def evaluate_rows(expression: Expression, columns: Mapping[str, Column], count: int) -> Column:
    """The value in each of `count` rows: bool, int64, or objects if some value may be no machine integer.

    `columns` has the names that occur; a label is under its name in quotes.
    """
    return run(_Table(expression, columns, count).column(expression, None))


def tabulate(
    expression: Expression, columns: Mapping[str, Column], count: int
) -> tuple[list[Value], NDArray[np.int64]]:
    """The values on the distinct inputs, and for each row the position of its value among them."""
    inputs = {name: columns[name] for name in names_in(expression)}
    first, position = _distinct_rows(inputs.values(), count)
    values = []
    for row in first.tolist():
        try:
            values.append(evaluate(expression, {name: column.item(row) for name, column in inputs.items()}))
        except EvaluationError as error:
            error.row = row
            raise
    return values, position


def column_of(values: list[Value]) -> Column:
    """Exact values in the narrowest kind of column that holds them."""
    if values and all(isinstance(value, bool) for value in values):
        return np.array(values, np.bool_)
    return np.array(values, np.int64 if all(map(_is_machine_value, values)) else object)


def _is_machine_value(value: Value) -> bool:
    return not isinstance(value, Fraction) and abs(value) < _SAFE


def _value(node: Expression, values: Mapping[str, Value]) -> Recursion[Real]:
    if isinstance(node, Literal):
        return node.value
    if isinstance(node, Name):
        return values[node.name]
    try:
        if isinstance(node, Chain):
            result = yield _value(node.operands[0], values)
            for symbol, operand in zip(node.operators, node.operands[1:], strict=True):
                if symbol not in LAZY:
                    result = infix(symbol, result, (yield _value(operand, values)))
                else:
                    result = LAZY[symbol][1] if result == LAZY[symbol][0] else (yield _value(operand, values))
            return result
        assert isinstance(node, Operation)
        if node.operator == "?":
            for condition, branch in zip(node.operands[:-1:2], node.operands[1::2], strict=True):
                if (yield _value(condition, values)):
                    return (yield _value(branch, values))
            return (yield _value(node.operands[-1], values))
        arguments = []
        for operand in node.operands:
            arguments.append((yield _value(operand, values)))
        return apply(node.operator, arguments)
    except UndefinedError as error:
        raise EvaluationError(error.args[0], node.place, error.args[1:]) from None


def _distinct_rows(columns: Iterable[Column], count: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The first row of each kind, and the kind of each row. Equal objects that are not identical may differ in kind."""
    key, kinds = np.zeros(count, np.int64), 1
    for column in columns if count else ():
        code = np.fromiter(map(id, column), np.int64, count) if column.dtype == object else column.astype(np.int64)
        if int(code.max()) - int(code.min()) > count:
            code = np.unique(code, return_inverse=True)[1]
        width = int(code.max()) - int(code.min()) + 1
        if kinds * width > _SAFE:
            key, kinds = np.unique(key, return_inverse=True)[1], count
        key, kinds = key * width + (code - code.min()), kinds * width
    _, first, position = np.unique(key, return_index=True, return_inverse=True)
    return first, position


@dataclass
class _Table:
    """Evaluates in machine integers where that is exact, and elsewhere once for each distinct input."""

    root: Expression
    columns: Mapping[str, Column]
    count: int

    def __post_init__(self) -> None:
        self.rational: set[int] = set()  # the nodes that compute with rationals
        fold(self.root, self._mark_rational)

    def _mark_rational(self, node: Expression, operands: list[bool]) -> bool:
        """Whether the node's own value may be a rational."""
        if isinstance(node, Literal):
            return not _is_machine_value(node.value)
        if isinstance(node, Name):
            return self.columns[node.name].dtype == object
        symbols = set(node.operators) if isinstance(node, Chain) else {node.head}
        if not any(operands) and not symbols & {"/", "log"}:
            return False
        self.rational.add(id(node))
        return not symbols & {*COMPARISONS, *ROUNDINGS}

    def column(self, node: Expression, rows: Rows) -> Recursion[Column]:
        if isinstance(node, Literal):
            return column_of([node.value]).repeat(self._size(rows))
        if isinstance(node, Name):
            column = self._input(node.name, rows)
            return column.astype(np.int64, copy=False) if column.dtype.kind in "iu" else column
        if node.head == "?":
            return (yield from self._conditional(node, rows))
        if isinstance(node, Chain) and node.operators[0] in LAZY:
            return (yield from self._lazy(node, rows))
        result = None if id(node) in self.rational else (yield from self._in_machine_integers(node, rows))
        return self._by_distinct_inputs(node, rows) if result is None else result

    def _in_machine_integers(self, node: Expression, rows: Rows) -> Recursion[Column | None]:
        result = yield self.column(node.operands[0], rows)
        symbols = node.operators if isinstance(node, Chain) else (str(node.head),) * (len(node.operands) - 1)
        if not symbols:
            return ~result if node.head == "!" else -result if node.head == "-" else result
        for symbol, operand in zip(symbols, node.operands[1:], strict=True):
            result = _machine_operation(symbol, result, (yield self.column(operand, rows)))
            if result is None:
                break
        return result

    def _lazy(self, node: Chain, rows: Rows) -> Recursion[Column]:
        deciding, decided = LAZY[node.operators[0]]
        result = yield self.column(node.operands[0], rows)
        for operand in node.operands[1:]:
            undecided = np.flatnonzero(result != deciding)
            result = np.full(len(result), decided)
            if len(undecided):
                result[undecided] = yield self.column(operand, _among(rows, undecided))
        return result

    def _conditional(self, node: Expression, rows: Rows) -> Recursion[Column]:
        remaining, parts = np.arange(self._size(rows)), []
        for condition, branch in zip(node.operands[:-1:2], node.operands[1::2], strict=True):
            holds = (yield self.column(condition, _among(rows, remaining))).astype(np.bool_, copy=False)
            if holds.any():
                parts.append((remaining[holds], (yield self.column(branch, _among(rows, remaining[holds])))))
                remaining = remaining[~holds]
            if not len(remaining):
                break
        if len(remaining) or not parts:
            parts.append((remaining, (yield self.column(node.operands[-1], _among(rows, remaining)))))
        result = np.empty(self._size(rows), reduce(np.promote_types, (values.dtype for _, values in parts)))
        for positions, values in parts:
            result[positions] = values
        return result

    def _by_distinct_inputs(self, node: Expression, rows: Rows) -> Column:
        inputs = {name: self._input(name, rows) for name in names_in(node)}
        try:
            values, position = tabulate(node, inputs, self._size(rows))
        except EvaluationError as error:
            error.row = error.row if rows is None else int(rows[error.row])
            raise
        return column_of(values)[position]

    def _input(self, name: str, rows: Rows) -> Column:
        return self.columns[name] if rows is None else self.columns[name][rows]

    def _size(self, rows: Rows) -> int:
        return self.count if rows is None else len(rows)


def _among(rows: Rows, positions: NDArray[np.int64]) -> NDArray[np.int64]:
    return positions if rows is None else rows[positions]


def _machine_operation(symbol: str, left: Column, right: Column) -> Column | None:
    """None if the result may overflow or be undefined."""
    if symbol in COMPARISONS:
        return COMPARISONS[symbol](left, right)
    if left.dtype != np.int64 or right.dtype != np.int64 or not len(left):
        return None
    if symbol in ("min", "max"):
        return np.minimum(left, right) if symbol == "min" else np.maximum(left, right)
    if symbol == "mod":
        return left % right if right.min() > 0 else None
    first, second = (max(int(column.max()), -int(column.min())) for column in (left, right))
    if symbol in RING_OPERATIONS:
        largest = first * second if symbol == "*" else first + second
        return RING_OPERATIONS[symbol](left, right) if largest < _SAFE else None
    return left**right if right.min() >= 0 and first.bit_length() * second < _SAFE.bit_length() else None
