"""Rewriting the user's expressions as terms that Storm evaluates exactly, for some environments at once."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import TypeAlias

import numpy as np

from memdp_storm.builders.prism import ratios, terms
from memdp_storm.builders.prism.ratios import Ratio
from memdp_storm.builders.prism.terms import EXACT, INEXPRESSIBLE, ONE, WIDEST_VARIABLE, Term
from memdp_storm.language.semantics.arithmetic import COMPARISONS, ROUNDINGS
from memdp_storm.language.semantics.evaluation import (
    LAZY,
    Column,
    EvaluationError,
    IrrationalError,
    evaluate,
    evaluate_rows,
)
from memdp_storm.language.semantics.program import Program
from memdp_storm.language.syntax.traversal import Recursion, names_in, run
from memdp_storm.language.syntax.tree import Chain, Expression, Literal, Name, Type, Value
from memdp_storm.model.parts import common_denominator
from memdp_storm.support.errors import InputError
from memdp_storm.support.ragged import Ints

Bounds: TypeAlias = Mapping[str, tuple[int, int]]  # the range of each variable

ENVIRONMENT = "e"  # Storm's variable for the position of the environment in its chunk
_LARGEST_TABLE = 250_000
_SHORT = 100  # characters: a longer lookup is done once, and kept in a variable


class Lowering:
    """What depends on parameters alone is evaluated here, for each environment, and Storm looks it up.

    So is, for each value of its variables, what whole numbers of at most EXACT can't express: roots and logarithms.
    Where that table would be too large, the expression is left to Storm and noted in `unproven`.
    """

    def __init__(self, program: Program, chunk: Ints, declared: Bounds, reached: Bounds | None = None) -> None:
        """With the ranges that were `reached`, the same nodes are tabulated, and fewer may be unproven."""
        ranges = reached or declared
        self.types = {**program.scope.variables, **program.parameters}
        self.ranges, self._declared, self.count = ranges, declared, len(chunk)
        self.parameters = {name: column[chunk] for name, column in program.environments.columns.items()}
        self.names = {name: f"v{position}" for position, name in enumerate(ranges)}  # Storm reserves many words
        self.tables: dict[tuple[int, ...], Term] = {}  # the variables that hold a value for each environment
        self.unproven: list[Expression] = []
        self._shape_of: dict[int, tuple[Expression, int | None]] = {}  # keeps the nodes, so that their ids stay theirs
        self._shapes: dict[tuple[object, ...], int] = {}
        self._lowered: dict[tuple[int, bool], Ratio] = {}  # by the id of a node that depends on the state, and its use
        self._constants: dict[int, Ratio] = {}  # by the shape of one that doesn't
        self._values: dict[int | None, list[Value | None]] = {}  # by shape: in each environment, or in all
        self._sums: dict[tuple[int | None, ...], bool] = {}

    def probability(self, node: Expression) -> Ratio:
        """Exact in floating point if its peak is at most EXACT, and in an exact build anyway."""
        ratio = run(self._lower(node, in_weight=True))
        return self._tabulated(node, ratio) if ratio.peak == math.inf else ratio

    def term(self, node: Expression) -> Term:
        """A Boolean or an integer."""
        return self._proven(node, Ratio(ratios.rounded(run(self._lower(node, in_weight=False))))).numerator

    def add_up_to_one(self, nodes: Sequence[Expression]) -> bool:
        """Whether these probabilities, which have been lowered, depend on no variable and always add up to 1."""
        shapes = tuple(run(self._shape(node)) for node in nodes)
        if shapes not in self._sums:
            columns = [
                [node.value] if isinstance(node, Literal) else self._values.get(shape, [None])
                for node, shape in zip(nodes, shapes, strict=True)
            ]
            rows = zip(*(column * (self.count // len(column)) for column in columns), strict=True)
            self._sums[shapes] = all(None not in row and sum(filter(None, row)) == 1 for row in rows)
        return self._sums[shapes]

    def _shape(self, node: Expression) -> Recursion[int | None]:
        """None if the node depends on the state; otherwise a number that equal nodes share."""
        if isinstance(node, Name) and node.name in self.names:
            return None
        if id(node) not in self._shape_of:
            operands = []
            for operand in node.operands:
                operands.append((yield self._shape(operand)))
            shape = None if None in operands else self._shapes.setdefault((node.head, *operands), len(self._shapes))
            self._shape_of[id(node)] = node, shape
        return self._shape_of[id(node)][1]

    def _lower(self, node: Expression, in_weight: bool) -> Recursion[Ratio]:
        if isinstance(node, Literal):
            return Ratio(terms.truth(node.value)) if isinstance(node.value, bool) else ratios.constant(node.value)
        if isinstance(node, Name) and node.name in self.names:
            term = terms.variable(self.names[node.name], *self.ranges[node.name])
            return Ratio(_as_boolean(term) if self.types[node.name] is Type.BOOL else term)
        if (shape := (yield self._shape(node))) is not None:
            if shape not in self._constants:
                self._constants[shape] = self._table(node, final=False)
            return self._constants[shape]
        if (key := (id(node), in_weight)) not in self._lowered:
            operands = []
            for operand in node.operands:
                operands.append((yield self._lower(operand, in_weight)))
            self._lowered[key] = self._operation(node, operands, in_weight)
        return self._lowered[key]

    def _operation(self, node: Expression, operands: list[Ratio], in_weight: bool) -> Ratio:
        symbol = _symbol(node)
        result = _chain(node.operators, operands) if isinstance(node, Chain) else _function(symbol, operands, in_weight)
        if symbol in COMPARISONS:
            return self._proven(node, result)
        return self._tabulated(node, result) if symbol in (*ROUNDINGS, "mod") and result.peak > EXACT else result

    def _proven(self, node: Expression, ratio: Ratio) -> Ratio:
        if ratio.peak > EXACT:
            ratio = self._tabulated(node, ratio)
        if ratio.peak <= EXACT:
            return ratio
        self.unproven.append(node)
        return Ratio(ratio.numerator._replace(peak=0))

    def _tabulated(self, node: Expression, ratio: Ratio) -> Ratio:
        if math.prod(self._axes(node, self._declared).values()) <= max(_LARGEST_TABLE, self.count):
            return self._table(node, final=True)
        if ratio.peak == math.inf:
            notes = [
                f"roots and logarithms are worked out for each value of their variables, {_LARGEST_TABLE:,} at most"
            ]
            raise InputError("this expression can't be evaluated exactly", node.place, notes)
        return ratio

    def _axes(self, node: Expression, ranges: Bounds) -> dict[str | None, int]:
        """How many values each variable of the node has; None stands for the environment."""
        lengths = {name: high - low + 1 for name, (low, high) in ranges.items()}
        return {name if name in lengths else None: lengths.get(name, self.count) for name in names_in(node)}

    def _table(self, node: Expression, *, final: bool) -> Ratio:
        """The node as a lookup. Unless that is `final`, an irrational value is left to the nodes above."""
        axes = self._axes(node, self.ranges)
        size = math.prod(axes.values())
        columns: dict[str, Column] = {}
        digits, stride = [terms.ZERO], 1
        for name, length in axes.items():
            position = np.arange(size) // stride % length
            if name is None:
                columns |= {each: column[position] for each, column in self.parameters.items()}
                digit = terms.variable(ENVIRONMENT, 0, length - 1)
            else:
                low, high = self.ranges[name]
                columns[name] = position + low != 0 if self.types[name] is Type.BOOL else position + low
                digit = terms.total((terms.variable(self.names[name], low, high), terms.whole(-low)))
            digits.append(terms.product((terms.whole(stride), digit)))
            stride *= length
        try:
            values = _values(node, columns, size, final)
        except IrrationalError:
            return Ratio(INEXPRESSIBLE)
        if (shape := run(self._shape(node))) is not None:
            self._values[shape] = values
        return self._lookup(values, terms.total(digits[1:] or digits).text, self._is_boolean(node))

    def _is_boolean(self, node: Expression) -> bool:
        while node.head == "?":
            node = node.operands[-1]
        if isinstance(node, Name):
            return self.types[node.name] is Type.BOOL
        if isinstance(node, Literal):
            return isinstance(node.value, bool)
        return _symbol(node) in (*COMPARISONS, *LAZY, "!")

    def _lookup(self, values: Sequence[Value | None], key: str, boolean: bool) -> Ratio:
        numbers = [value or 0 for value in values]
        scale = common_denominator(numbers, 2**32)
        top = self._column(
            [number.numerator * (scale // number.denominator if scale else 1) for number in numbers], key
        )
        bottom = terms.whole(scale) if scale else self._column([number.denominator for number in numbers], key)
        if boolean:
            top = _as_boolean(top)
        return Ratio(top._replace(partial=any(value is None for value in values)), bottom)

    def _column(self, values: list[int], key: str) -> Term:
        term = terms.lookup(values, key)
        if key != ENVIRONMENT or len(term.text) <= _SHORT or max(-term.low, term.high) > WIDEST_VARIABLE:
            return term
        return self.tables.setdefault(tuple(values), terms.variable(f"t{len(self.tables)}", term.low, term.high))


def _values(node: Expression, columns: Mapping[str, Column], count: int, final: bool) -> list[Value | None]:
    """The value in each row, or None."""
    with suppress(EvaluationError):
        return evaluate_rows(node, columns, count).tolist()
    values: list[Value | None] = []
    for row in range(count):
        try:
            values.append(evaluate(node, {name: column.item(row) for name, column in columns.items()}))
        except EvaluationError as error:
            if isinstance(error, IrrationalError) and not final:
                raise
            values.append(None)
    return values


def _symbol(node: Expression) -> str:
    return node.operators[0] if isinstance(node, Chain) else str(node.head)


def _as_boolean(term: Term) -> Term:
    """Storm's variables are all integers: 1 stands for true."""
    return terms.truth(term.low == 1) if term.fixed else terms.comparison("=", term, ONE)


def _chain(symbols: Sequence[str], operands: list[Ratio]) -> Ratio:
    first, pairs = operands[0], list(zip(symbols, operands[1:], strict=True))
    match symbols[0]:
        case "&" | "|":
            return Ratio(terms.junction(symbols[0], [operand.numerator for operand in operands]))
        case "+" | "-":
            return ratios.total([first, *(each if symbol == "+" else ratios.negative(each) for symbol, each in pairs)])
        case "*" | "/":
            factors = (each if symbol == "*" else ratios.reciprocal(each) for symbol, each in pairs)
            return ratios.product([first, *factors])
    return reduce(lambda left, pair: _infix(pair[0], left, pair[1]), pairs, first)


def _infix(symbol: str, left: Ratio, right: Ratio) -> Ratio:
    if symbol == "^":
        return ratios.power(left, right)
    if symbol == "=>":
        return Ratio(terms.junction("|", (terms.negation(left.numerator), right.numerator)))
    return Ratio(ratios.comparison("=" if symbol == "<=>" else symbol, left, right))


def _function(name: str, operands: list[Ratio], in_weight: bool) -> Ratio:
    match name:
        case "!":
            return Ratio(terms.negation(operands[0].numerator))
        case "-":
            return ratios.negative(operands[0])
        case "?":
            conditions = [operand.numerator for operand in operands[:-1:2]]
            return ratios.conditional(conditions, [*operands[1::2], operands[-1]])
        case "min" | "max":
            return ratios.extremum(name, operands)
        case "pow":
            return ratios.power(*operands)
        case "mod":
            remainder = terms.remainder_by_division if in_weight else terms.remainder
            return Ratio(remainder(*map(ratios.rounded, operands)))
        case "log":
            return Ratio(INEXPRESSIBLE)
    return Ratio(ratios.rounded(operands[0], name))
