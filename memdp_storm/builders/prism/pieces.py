"""Evaluating an expression in many states and for all members at once, as a piecewise constant function of the member.

A row of states is split by the values of the terms that the expression has, and pieces with equal results are joined
again. Where that would make many pieces, operands are evaluated first: `x=a | x=b` in a state has two pieces for each
comparison, not one for each pair of values. Each step takes only the distinct values of the variables that it reads.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from memdp_storm.builders.prism.parameter_terms import TERM, ParameterTerms
from memdp_storm.builders.prism.partitions import everyone, overlaps
from memdp_storm.language.semantics.arithmetic import COMPARISONS
from memdp_storm.language.semantics.evaluation import LAZY, Column, distinct_rows, evaluate_partly, is_faulty
from memdp_storm.language.semantics.program import BUILT_IN_LABELS
from memdp_storm.language.syntax.traversal import Recursion, fold, names_in, run, with_operands
from memdp_storm.language.syntax.tree import Chain, Expression, Name, Operation, quoted
from memdp_storm.model.family.member_sets import NOBODY
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Ints, offsets, offsets_of, spans
from memdp_storm.support.unique import number_keys

Columns: TypeAlias = Mapping[str, Column]

TERM_SLOT = "\0term slot "  # with a number after it, the name of a column that has the number of a term in each row

_SET_COLUMNS = {quoted(label) for label in BUILT_IN_LABELS}  # these have the members in which the label holds
_FEW_PIECES = 16  # in a row: up to so many, evaluating on all is quicker than joining equal ones in between
_MANY_PIECES = 4_096  # in a row: beyond so many, every operand that varies is evaluated and joined first
_PIECES_OF_A_RESULT = 4  # a guess, for a number whose equal pieces have been joined
_LARGEST_BLOCK = 2**21  # rows times pieces in one evaluation, which bounds its memory


@dataclass(frozen=True, eq=False)
class Plan:
    """An expression in which each name that depends on the member is one of `terms`, or one of `results`."""

    expression: Expression
    terms: Mapping[str, int] = field(default_factory=dict)  # each with the most pieces that it has
    results: Mapping[str, "Plan"] = field(default_factory=dict)  # of operands that are evaluated first
    needs: frozenset[str] = frozenset()  # the columns that those read

    @property
    def varies(self) -> bool:
        return bool(self.terms or self.results)

    @cached_property
    def reads(self) -> frozenset[str]:
        """The columns that it needs."""
        return self.needs | {n for n in names_in(self.expression) if n not in self.results and not _is_fixed_term(n)}


class Pieces(NamedTuple):
    """For each row, in ascending order, a partition of the members. Piece `i` has the values `values[:][kind[i]]`."""

    row: Ints
    members: Ints
    kind: Ints
    values: Sequence[Column]  # by expression

    def value(self, expression: int = 0) -> Column:
        return self.values[expression][self.kind]

    def holds(self) -> Flags:
        return self.values[0].astype(np.bool_, copy=False)[self.kind]

    def faulty(self) -> Flags:
        return is_faulty(self.values[0])[self.kind]

    def repeated(self, position: Ints) -> "Pieces":
        """With a row for each entry of `position`, which has the pieces of that row."""
        row, piece = spans(offsets_of(self.row, 0), position)
        return Pieces(row, self.members[piece], self.kind[piece], self.values)


class PieceEvaluator:
    """Plans how to evaluate an expression for all members, and evaluates such plans on rows of states."""

    def __init__(self, terms: ParameterTerms, budget: Budget) -> None:
        self.terms, self.sets, self.budget = terms, terms.sets, budget
        self._names = (f"\0result {number}" for number in count())
        self._fixed: dict[tuple[str, ...], Pieces] = {}  # by the names of terms: their pieces in one row

    def plan(self, expression: Expression, slots: Columns | None = None) -> Plan:
        """For an expression without parameters. `slots` has all the terms that each TERM_SLOT may stand for."""

        def leaf(node: Expression) -> Plan:
            if not isinstance(node, Name) or not (node.name.startswith(TERM) or node.name in _SET_COLUMNS):
                return Plan(node)
            if node.name in _SET_COLUMNS:
                return Plan(node, {node.name: 2})
            numbers = slots[node.name].tolist() if slots and node.name in slots else [term_number(node.name)]
            return Plan(node, {node.name: max(len(self.terms.terms[each].values) for each in numbers)})

        return fold(expression, lambda node, operands: self._combined(node, operands) if operands else leaf(node))

    def pieces(self, plans: Sequence[Plan], columns: Columns, rows: int) -> Pieces:
        """The pieces on which all the expressions are constant. Their values are as `evaluate_partly` gives them."""
        return run(self._pieces(plans, columns, rows))

    def where(self, condition: Plan, columns: Columns, rows: int) -> tuple[Ints, Ints]:
        """By row, the members in which the condition holds, and those in which it is undefined."""
        found = self.pieces([condition], columns, rows)
        holds, faulty = found.holds(), found.faulty()
        holding = self.sets.unions(found.row[holds], found.members[holds], rows)
        return holding, self.sets.unions(found.row[faulty], found.members[faulty], rows)

    def _combined(self, node: Expression, operands: list[Plan]) -> Plan:
        if not any(each.varies for each in operands):
            return Plan(with_operands(node, [each.expression for each in operands]))
        operands = [
            self._staged(p) if _is_boolean(p) and self._width([p]) > _PIECES_OF_A_RESULT else p for p in operands
        ]
        if self._width(operands) > _FEW_PIECES:
            if len(operands) > (3 if node.head == "?" else 2):
                return self._nested(node, operands)
            operands = [self._staged(each) if each.results else each for each in operands]
            if self._width(operands) > _MANY_PIECES and sum(each.varies for each in operands) > 1:
                operands = [self._staged(each) for each in operands]
        return Plan(
            with_operands(node, [each.expression for each in operands]),
            {name: width for each in operands for name, width in each.terms.items()},
            {name: plan for each in operands for name, plan in each.results.items()},
            frozenset().union(*(each.needs for each in operands)),
        )

    def _nested(self, node: Expression, operands: list[Plan]) -> Plan:
        """A node with many operands, as nested nodes with few."""

        def applied(head: str, *parts: Plan) -> Plan:
            inner = tuple(each.expression for each in parts)
            return self._combined(
                Chain((head,), inner) if isinstance(node, Chain) else Operation(head, inner), [*parts]
            )

        if node.head == "?":
            cases = zip(operands[-3::-2], operands[-2::-2], strict=True)
            return reduce(lambda otherwise, case: applied("?", *case, otherwise), cases, operands[-1])
        heads = node.operators if isinstance(node, Chain) else [str(node.head)] * (len(operands) - 1)
        steps = zip(heads, operands[1:], strict=True)
        return reduce(lambda left, step: applied(step[0], left, step[1]), steps, operands[0])

    def _staged(self, plan: Plan) -> Plan:
        """The operand as a result that is evaluated first, unless it is a leaf or the same for all members."""
        if not plan.varies or not plan.expression.operands:
            return plan
        name = next(self._names)
        return Plan(Name(name), {}, {name: plan}, plan.reads)

    def _width(self, plans: Iterable[Plan]) -> int:
        """About the most pieces that a row has before the equal ones are joined."""
        widths: dict[str, int] = {}
        for plan in plans:
            widths |= plan.terms
            widths |= {name: 2 if _is_boolean(each) else _PIECES_OF_A_RESULT for name, each in plan.results.items()}
        return reduce(lambda product, width: min(product * width, self.terms.size), widths.values(), 1)

    def _pieces(self, plans: Sequence[Plan], columns: Columns, rows: int) -> Recursion[Pieces]:
        reads = sorted(frozenset().union(*(plan.reads for plan in plans)))
        if not any(plan.varies for plan in plans):
            values = [evaluate_partly(plan.expression, columns, rows if reads else 1) for plan in plans]
            return Pieces(np.arange(rows), everyone(rows), np.arange(rows) * bool(reads), values)
        position, example = distinct_rows([columns[name] for name in reads], rows)
        size, blocks = max(_LARGEST_BLOCK // self._width(plans), 1), []
        for block in np.split(example, range(size, len(example), size)):
            self.budget.check()
            blocks.append((yield self._joined(plans, {name: columns[name][block] for name in reads}, len(block))))
        row = np.concatenate([each.row + number * size for number, each in enumerate(blocks)])
        values = [np.concatenate(parts) for parts in zip(*(each.values for each in blocks), strict=True)]
        return Pieces(row, np.concatenate([each.members for each in blocks]), np.arange(len(row)), values).repeated(
            position
        )

    def _joined(self, plans: Sequence[Plan], columns: Columns, rows: int) -> Recursion[Pieces]:
        """The pieces of some rows, after those with equal values are joined. Piece `i` has the kind `i`."""
        terms = tuple(sorted(dict.fromkeys(name for plan in plans for name in plan.terms), key=self._factor_of))
        results = {name: each for plan in plans for name, each in plan.results.items()}
        found = self._of_terms(terms, columns, rows)
        for plan in results.values():
            found = self._refined(found, (yield self._pieces([plan], columns, rows)))
        inputs = {name: column[found.row] for name, column in columns.items()}
        inputs |= {name: found.value(number) for number, name in enumerate([*terms, *results])}
        values = [evaluate_partly(plan.expression, inputs, len(found.row)) for plan in plans]
        piece, example = distinct_rows([found.row, *values], len(found.row))
        members = found.members[example]
        if len(example) < len(piece):
            members = self.sets.unions(piece, found.members, len(example))
        return Pieces(found.row[example], members, np.arange(len(example)), [each[example] for each in values])

    def _factor_of(self, term: str) -> int:
        """Terms of one factor are refined together first, while their pieces are few. Slots and labels come last."""
        return self.terms.terms[term_number(term)].factor if _is_fixed_term(term) else len(self.terms.factors)

    def _of_terms(self, names: tuple[str, ...], columns: Columns, rows: int) -> Pieces:
        """The pieces on which these terms and built-in labels are constant, with a column of values for each."""
        position, example = distinct_rows([columns[name] for name in names if not _is_fixed_term(name)], rows)
        if not (found := self._fixed.get(names)):
            size = len(example)
            found = Pieces(np.arange(size), everyone(size), np.zeros(size, np.int64), ())
            for name in names:
                column = np.full(size, term_number(name)) if _is_fixed_term(name) else columns[name][example]
                found = self._refined(found, self._of_label(column) if name in _SET_COLUMNS else self._of_term(column))
            if size and all(map(_is_fixed_term, names)):
                self._fixed[names] = found
        return found.repeated(position)

    def _of_term(self, numbers: Ints) -> Pieces:
        position, example = number_keys(numbers)
        distinct = numbers[example].tolist() or [0]
        members = [self.terms.level_sets(each) for each in distinct]
        row, kind = spans(offsets(np.array([len(each) for each in members])), position)
        values = np.concatenate([self.terms.terms[each].values for each in distinct])
        return Pieces(row, np.concatenate(members)[kind], kind, [values])

    def _of_label(self, holding: Ints) -> Pieces:
        members = np.column_stack([self.sets.complements(holding), holding])
        row, kind = np.nonzero(members != NOBODY)
        return Pieces(row, members[row, kind], kind, [np.array([False, True])])

    def _refined(self, one: Pieces, other: Pieces) -> Pieces:
        """The pieces on which the values of both are constant."""
        if not one.values:
            return other
        left, right, members = overlaps(self.sets, one.row, one.members, other.row, other.members)
        values = [each[one.kind[left]] for each in one.values] + [each[other.kind[right]] for each in other.values]
        return Pieces(one.row[left], members, np.arange(len(left)), values)


def _is_fixed_term(name: str) -> bool:
    return name.startswith(TERM) and not name.startswith(TERM_SLOT)


def term_number(term: str) -> int:
    return int(term.removeprefix(TERM))


def _is_boolean(plan: Plan) -> bool:
    node = plan.expression
    return node.operators[0] in (*COMPARISONS, *LAZY) if isinstance(node, Chain) else node.head == "!"
