"""The exact value of a checked expression: for one valuation, or for many rows at once.

`?`, `&`, `|` and `=>` are lazy, from the left: an operand that is not needed may be undefined.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from memdp_storm.language.semantics.arithmetic import (
    COMPARISONS,
    RING_OPERATIONS,
    ROUNDINGS,
    Real,
    UndefinedError,
    apply,
    infix,
)
from memdp_storm.language.semantics.rounded_numbers import size_in_bits
from memdp_storm.language.syntax.traversal import Recursion, fold, names_in, run
from memdp_storm.language.syntax.tree import Chain, Expression, Literal, Name, Operation, Value
from memdp_storm.support.errors import InputError, Place
from memdp_storm.support.ragged import Flags, Ints
from memdp_storm.support.unique import number_columns

Column: TypeAlias = NDArray[Any]  # of integers, of bool, or of exact Python numbers
Rows: TypeAlias = Ints | None  # None stands for all

LAZY = {"&": (False, False), "|": (True, True), "=>": (False, True)}  # the left operand that decides, and the result
_SAFE = 2**62  # machine integers below this have not overflowed
_FEW_ROWS = 16  # fewer rows are evaluated as quickly one by one
_QUOTIENT_OPERATIONS = {"+", "-", "*", "/", "min", "max"}


class EvaluationError(InputError):
    """An expression has no value; among many rows, `row` is one where it has none."""

    def __init__(self, message: str, place: Place | None = None, notes: Iterable[str] = (), row: int = 0) -> None:
        super().__init__(message, place, notes)
        self.row = row


class NotFiniteError(EvaluationError):
    """Division by zero has left an expression without a finite value. It may still be an operand."""


def evaluate(expression: Expression, values: Mapping[str, Value]) -> Value:
    result = run(_value(expression, values))
    if isinstance(result, float):
        notes = ["this makes the value " + ("undefined" if math.isnan(result) else "infinite")]
        raise NotFiniteError("division by zero", expression.place, notes)
    return result


def evaluate_rows(expression: Expression, columns: Mapping[str, Column], count: int) -> Column:
    """The value in each of `count` rows: bool, int64, or objects if some value may be no machine integer.

    `columns` has the names that occur; a label is under its name in quotes.
    """
    result = evaluate_partly(expression, columns, count)
    for row in np.flatnonzero(is_faulty(result))[:1].tolist():
        try:
            evaluate(expression, {name: columns[name].item(row) for name in names_in(expression)})
        except EvaluationError as error:
            error.row = row
            raise
    return result


def evaluate_partly(expression: Expression, columns: Mapping[str, Column], count: int) -> Column:
    """The same without errors: None stands for an undefined value and a float for an infinite one, in `columns` too."""
    evaluator = _RowEvaluator(expression, columns, count)
    result = run(evaluator.column(expression, None))
    if evaluator.undefined.any():
        result = result.astype(object)
        result[evaluator.undefined] = None
    return result


def is_faulty(column: Column) -> Flags:
    """The rows whose value is undefined or infinite."""
    if column.dtype != object:
        return np.zeros(len(column), np.bool_)
    position, values = distinct_values(column)
    return np.array([value is None or isinstance(value, float) for value in values], np.bool_)[position]


def distinct_values(column: Column) -> tuple[Ints, list[Any]]:
    """The position of each row's value in a list, and that list. It may repeat objects that are merely equal."""
    position, example = distinct_rows([column], len(column))
    return position, column[example].tolist()


def distinct_rows(columns: Iterable[Column], count: int) -> tuple[Ints, Ints]:
    """A number for each row, which equal rows share, and a row for each number. Objects are compared by identity."""
    codes = [np.fromiter(map(id, each), np.int64, count) if each.dtype == object else each for each in columns]
    return number_columns(codes, count)


def column_of(values: Sequence[Real | None]) -> Column:
    """Values in the narrowest kind of column that holds them."""
    if values and all(isinstance(value, bool) for value in values):
        return np.array(values, np.bool_)
    return np.array(values, np.int64 if all(map(_is_machine_value, values)) else object)


def _is_machine_value(value: Real | None) -> bool:
    return isinstance(value, int) and abs(value) < _SAFE


def _value(node: Expression, values: Mapping[str, Real | None]) -> Recursion[Real]:
    if isinstance(node, Literal):
        return node.value
    if isinstance(node, Name):
        if (value := values[node.name]) is None:
            raise EvaluationError(f"'{node.name}' has no value", node.place)
        return value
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


class _Quotients(NamedTuple):
    """A fraction for each row, in machine integers. The denominators are positive."""

    numerator: Column
    denominator: Column


@dataclass
class _RowEvaluator:
    """Evaluates in machine integers where that is exact, and elsewhere once for each distinct input.

    A row that turns out `undefined` goes on with the value 0.
    """

    root: Expression
    columns: Mapping[str, Column]
    count: int

    def __post_init__(self) -> None:
        self.undefined = np.zeros(self.count, np.bool_)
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
            if column.dtype == object:
                return self._defined(*distinct_values(column), rows)
            return column.astype(np.int64, copy=False) if column.dtype.kind in "iu" else column
        if node.head == "?":
            return (yield from self._conditional(node, rows))
        if isinstance(node, Chain) and node.operators[0] in LAZY:
            return (yield from self._lazy(node, rows))
        quick = self._in_quotients if id(node) in self.rational else self._in_machine_integers
        result = yield from quick(node, rows)
        return self._by_distinct_inputs(node, rows) if result is None else result

    def _in_machine_integers(self, node: Expression, rows: Rows) -> Recursion[Column | None]:
        result = yield self.column(node.operands[0], rows)
        symbols = node.operators if isinstance(node, Chain) else (str(node.head),) * (len(node.operands) - 1)
        if result.dtype == object:
            return None
        if not symbols:
            return result == 0 if node.head == "!" else -result if node.head == "-" else result
        for symbol, operand in zip(symbols, node.operands[1:], strict=True):
            result = _machine_operation(symbol, result, (yield self.column(operand, rows)))
            if result is None:
                break
        return result

    def _in_quotients(self, node: Expression, rows: Rows) -> Recursion[Column | None]:
        """A comparison of fractions, a rounding, or arithmetic; None if machine integers don't suffice."""
        symbols = _symbols(node)
        if self._size(rows) < _FEW_ROWS:
            return None
        if set(symbols) <= _QUOTIENT_OPERATIONS:
            result = yield self._quotients(node, rows)
            return _fractions(result) if result and result.denominator.max() > 1 else None  # or they may be integers
        if len(symbols) > 1 or symbols[0] not in (*COMPARISONS, "floor", "ceil"):
            return None
        if not (left := (yield self._quotients(node.operands[0], rows))):
            return None
        if symbols[0] in COMPARISONS:
            right = yield self._quotients(node.operands[1], rows)
            difference = right and _quotient_operation("-", left, right)
            return difference and COMPARISONS[symbols[0]](difference.numerator, 0)
        return left.numerator // left.denominator if symbols[0] == "floor" else -(-left.numerator // left.denominator)

    def _quotients(self, node: Expression, rows: Rows) -> Recursion[_Quotients | None]:
        if isinstance(node, Literal):
            result = _as_quotients(column_of([node.value]))
            return result and _Quotients(*(each.repeat(self._size(rows)) for each in result))
        if id(node) not in self.rational or not set(symbols := _symbols(node)) <= _QUOTIENT_OPERATIONS:
            return _as_quotients((yield self.column(node, rows)))
        result = yield self._quotients(node.operands[0], rows)
        if result and len(node.operands) == 1:
            return result._replace(numerator=-result.numerator) if node.head == "-" else result
        for symbol, operand in zip(symbols, node.operands[1:], strict=False):
            if not result or not (right := (yield self._quotients(operand, rows))):
                return None
            result = _quotient_operation(symbol, result, right)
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
        position, examples = distinct_rows(inputs.values(), self._size(rows))
        values: list[Real | None] = []
        for row in examples.tolist():
            try:
                values.append(run(_value(node, {name: column.item(row) for name, column in inputs.items()})))
            except EvaluationError:
                values.append(None)
        return self._defined(position, values, rows)

    def _defined(self, position: Ints, values: Sequence[Real | None], rows: Rows) -> Column:
        """The column of `values[position]`, after noting where it has None."""
        missing = np.array([value is None for value in values], np.bool_)
        if missing.any():
            self.undefined[_among(rows, np.flatnonzero(missing[position]))] = True
        zero = False if any(isinstance(value, bool) for value in values) else 0
        return column_of([zero if value is None else value for value in values])[position]

    def _input(self, name: str, rows: Rows) -> Column:
        return self.columns[name] if rows is None else self.columns[name][rows]

    def _size(self, rows: Rows) -> int:
        return self.count if rows is None else len(rows)


def _among(rows: Rows, positions: Ints) -> Ints:
    return positions if rows is None else rows[positions]


def _symbols(node: Expression) -> tuple[str, ...]:
    """The operator before each operand but the first, or that of a single operand."""
    return node.operators if isinstance(node, Chain) else (str(node.head),) * max(len(node.operands) - 1, 1)


def _largest(column: Column) -> int:
    return max(int(column.max()), -int(column.min()))


def _as_quotients(column: Column) -> _Quotients | None:
    if column.dtype != object:
        return _Quotients(column.astype(np.int64, copy=False), np.ones(len(column), np.int64))
    position, values = distinct_values(column)
    if any(type(value) not in (int, Fraction) or size_in_bits(value) >= _SAFE.bit_length() for value in values):
        return None
    return _Quotients(*np.array([value.as_integer_ratio() for value in values], np.int64).T[:, position])


def _fractions(quotients: _Quotients) -> Column:
    position, example = number_columns(quotients, len(quotients.numerator))
    return np.array(list(map(Fraction, *(each[example].tolist() for each in quotients))), object)[position]


def _quotient_operation(symbol: str, left: _Quotients, right: _Quotients) -> _Quotients | None:
    """None if the result may overflow or be infinite."""
    if 2 * max(map(_largest, left)) * max(map(_largest, right)) >= _SAFE:
        return None
    (a, b), (c, d) = left, right
    if symbol == "*":
        return _Quotients(a * c, b * d)
    if symbol == "/":
        return _Quotients(a * d * np.sign(c), b * abs(c)) if c.all() else None
    combine = {"+": np.add, "-": np.subtract, "min": np.minimum, "max": np.maximum}[symbol]
    return _Quotients(combine(a, c), b) if np.array_equal(b, d) else _Quotients(combine(a * d, c * b), b * d)


def _machine_operation(symbol: str, left: Column, right: Column) -> Column | None:
    """None if the result may overflow or be undefined."""
    if symbol in COMPARISONS and right.dtype != object:
        return COMPARISONS[symbol](left, right)
    if left.dtype != np.int64 or right.dtype != np.int64 or not len(left):
        return None
    if symbol in ("min", "max"):
        return np.minimum(left, right) if symbol == "min" else np.maximum(left, right)
    if symbol == "mod":
        return left % right if right.min() > 0 else None
    first, second = _largest(left), _largest(right)
    if symbol in RING_OPERATIONS:
        largest = first * second if symbol == "*" else first + second
        return RING_OPERATIONS[symbol](left, right) if largest < _SAFE else None
    return left**right if right.min() >= 0 and first.bit_length() * second < _SAFE.bit_length() else None
