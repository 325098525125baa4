"""The states that may satisfy a condition, where they are few among very many: bisection with interval arithmetic."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from memdp_storm.language.syntax.traversal import fold
from memdp_storm.language.syntax.tree import Chain, Expression, Literal, Name
from memdp_storm.support.ragged import Ints


class Interval(NamedTuple):
    """Floats, or arrays of them, around a value. False is 0 and true is 1. Where an end is NaN, nothing is known."""

    low: Any
    high: Any

    @classmethod
    def around(cls, values: Sequence[Any]) -> "Interval":
        if not all(each is not None and abs(each) < 2**1000 for each in values):
            return _UNKNOWN
        ends = cls(np.float64(min(values)), np.float64(max(values)))
        return ends if all(isinstance(each, int) and abs(each) < 2**53 for each in values) else _widened(*ends)


_UNKNOWN = Interval(np.float64("nan"), np.float64("nan"))


def candidates(
    condition: Expression,
    known: Mapping[str, Interval],
    ranges: Mapping[str, tuple[int, int]],
    rows: int,
    check: Callable[[int], None],
) -> tuple[Ints, dict[str, Ints]]:
    """Pairs of a row and values for the variables in `ranges`, among which are all that satisfy the condition.

    `known` has the other names, by row or for all rows. After each round of bisection `check` is called with a lower
    bound on the number of pairs, or with the number of boxes that remain if that is larger.
    """
    row = np.arange(rows)
    low, high = np.repeat(np.array(list(ranges.values()), np.int64).T[:, None], rows, axis=1)  # (boxes, variables)
    while True:
        inputs = {name: Interval(*(end[row] if end.ndim else end for end in ends)) for name, ends in known.items()}
        inputs |= {name: Interval(low[:, i] * 1.0, high[:, i] * 1.0) for i, name in enumerate(ranges)}
        must, may = (np.broadcast_to(end, len(row)) for end in _truth(enclosure(condition, inputs)))
        check(int(max(np.count_nonzero(may), (high - low + 1.0)[must].prod(axis=1).clip(max=2**62).sum())))
        row, low, high = row[may], low[may], high[may]
        if not len(wide := np.flatnonzero((low < high).any(axis=1))):
            return row, dict(zip(ranges, low.T, strict=True))
        widest, upper = (high - low)[wide].argmax(axis=1), np.arange(len(wide)) + len(row)
        middle = (low[wide, widest] + high[wide, widest]) // 2
        row, low, high = (np.concatenate([each, each[wide]]) for each in (row, low, high))
        high[wide, widest], low[upper, widest] = middle, middle + 1


def enclosure(expression: Expression, inputs: Mapping[str, Interval]) -> Interval:
    """An interval that holds the value, wherever it is defined and each name is within its interval in `inputs`."""

    def combine(node: Expression, operands: list[Interval]) -> Interval:
        if isinstance(node, Literal):
            return Interval.around([node.value])
        if isinstance(node, Name):
            return inputs[node.name]
        if node.head == "?":
            cases = zip(operands[-3::-2], operands[-2::-2], strict=True)
            return reduce(lambda otherwise, case: _conditional(case[0], case[1], otherwise), cases, operands[-1])
        if len(operands) == 1:
            return _unary(str(node.head), operands[0])
        symbols = node.operators if isinstance(node, Chain) else [str(node.head)] * (len(operands) - 1)
        steps = zip(symbols, operands[1:], strict=True)
        return reduce(lambda left, step: _binary(step[0], left, step[1]), steps, operands[0])

    with np.errstate(all="ignore"):
        return fold(expression, combine)


def _unary(symbol: str, operand: Interval) -> Interval:
    low, high = operand
    if symbol in ("-", "!"):
        return Interval((symbol == "!") - high, (symbol == "!") - low)
    return Interval(np.floor(low), np.ceil(high))  # a rounding, or the extremum of one number


def _binary(symbol: str, left: Interval, right: Interval) -> Interval:
    match symbol:
        case "&" | "|":
            both = np.logical_and if symbol == "&" else np.logical_or
            return _flags(*map(both, _truth(left), _truth(right)))
        case "=>":
            return _binary("|", _unary("!", left), right)
        case "<":
            return _flags(left.high < right.low, ~(left.low >= right.high))
        case "<=":
            return _flags(left.high <= right.low, ~(left.low > right.high))
        case ">" | ">=":
            return _binary(symbol.replace(">", "<"), right, left)
        case "=" | "<=>":
            return _binary("&", _binary("<=", left, right), _binary("<=", right, left))
        case "!=":
            return _unary("!", _binary("=", left, right))
        case "min" | "max":
            return Interval(*map(np.minimum if symbol == "min" else np.maximum, left, right))
        case "mod":
            is_exact = (left.low == left.high) & (right.low == right.high)
            remainder, zero = left.low % right.low, 0 * (left.high + right.high)  # NaN if either is
            return Interval(np.where(is_exact, remainder, zero), np.where(is_exact, remainder, right.high + zero))
        case "+" | "-" | "*":
            return _corners({"+": np.add, "-": np.subtract, "*": np.multiply}[symbol], left, right)
        case "/":
            return _conditional(_flags(*[(right.low > 0) | (right.high < 0)] * 2), _corners(np.divide, left, right))
        case "^" | "pow":
            is_square = (right.low == 2) & (right.high == 2)
            size = Interval(np.maximum(np.maximum(left.low, -left.high), 0), np.maximum(-left.low, left.high))
            is_monotone = is_square | (left.low > 0) | ((left.low == 0) & (right.low > 0))
            return _conditional(_flags(is_monotone, is_monotone), _corners(np.power, size, right))
    return _UNKNOWN


def _corners(operation: np.ufunc, left: Interval, right: Interval) -> Interval:
    """The hull of the results at the four corners, for an operation that is monotone in each operand."""
    corners = [operation(one, other) for one in left for other in right]
    return _widened(reduce(np.minimum, corners), reduce(np.maximum, corners))


def _widened(low: Any, high: Any) -> Interval:
    """The interval, widened by more than one floating-point operation errs. What has overflowed becomes NaN."""
    slack = np.maximum(abs(low), abs(high)) * 2.0**-50 + 2.0**-1000
    slack = np.where(np.isfinite(slack), slack, np.nan)
    return Interval(low - slack, high + slack)


def _conditional(condition: Interval, then: Interval, otherwise: Interval = _UNKNOWN) -> Interval:
    must, may = _truth(condition)
    either = np.minimum(then.low, otherwise.low), np.maximum(then.high, otherwise.high)
    ends = zip(then, either, otherwise, strict=True)
    return Interval(*(np.where(must, yes, np.where(may, both, no)) for yes, both, no in ends))


def _truth(condition: Interval) -> tuple[Any, Any]:
    """Whether it must hold, and whether it may."""
    return condition.low == 1, condition.high != 0


def _flags(must: Any, may: Any) -> Interval:
    return Interval(must * 1.0, may * 1.0)
