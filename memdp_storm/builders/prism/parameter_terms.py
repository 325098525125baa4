"""The parts of expressions that depend on parameters alone, and the sets of members on which they are constant."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from memdp_storm.language.semantics.evaluation import Column, column_of, distinct_values, evaluate_partly, is_faulty
from memdp_storm.language.semantics.program import Environments
from memdp_storm.language.syntax.traversal import fold, with_operands
from memdp_storm.language.syntax.tree import Expression, Literal, Name
from memdp_storm.model.family.member_sets import Member, MemberSets, check_room
from memdp_storm.model.parts import intern
from memdp_storm.support.bit_sets import gather
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Ints
from memdp_storm.support.unique import number_columns

TERM = "\0term "  # with a number after it, the name of a term; no name of the user's looks so

_NO_FACTOR, _NO_TERM = -1, -2  # the factor of a constant, and of what depends on the state or on several factors


class Term(NamedTuple):
    """An expression over the parameters of one factor. For its value `i`, it is `values[position[i]]`."""

    factor: int
    position: Ints
    values: Column


class _Part(NamedTuple):
    expression: Expression
    factor: int
    identity: int = -1  # the same for equal expressions


class TermCollector:
    """Takes the largest terms out of expressions, and evaluates each once for all values of its factor."""

    def __init__(self, factors: Sequence[Environments], budget: Budget) -> None:
        self.factors, self.budget = factors, budget
        self.terms: list[Term] = []
        self._factor_of = {name: number for number, factor in enumerate(factors) for name in factor.parameters}
        self._identities: dict[tuple[object, ...], int] = {}
        self._replacements: dict[int, Expression] = {}  # by identity

    def without_parameters(self, expression: Expression) -> Expression:
        return self._replaced(fold(expression, self._combine)) if self._factor_of else expression

    def _combine(self, node: Expression, operands: list[_Part]) -> _Part:
        factors = {each.factor for each in operands} - {_NO_FACTOR}
        if isinstance(node, Name):
            factors = {self._factor_of.get(node.name, _NO_TERM)}
        if _NO_TERM in factors or len(factors) > 1:
            return _Part(with_operands(node, [self._replaced(each) for each in operands]), _NO_TERM)
        identity = self._identities.setdefault(
            (node.head, *(each.identity for each in operands)), len(self._identities)
        )
        return _Part(node, factors.pop() if factors else _NO_FACTOR, identity)

    def _replaced(self, part: _Part) -> Expression:
        if part.factor < 0:
            return part.expression
        if part.identity not in self._replacements:
            self.budget.check()
            term = self._term(part.expression, part.factor)
            if len(term.values) == 1 and not is_faulty(term.values).any():
                self._replacements[part.identity] = Literal(term.values.item(0))
            else:
                self._replacements[part.identity] = Name(f"{TERM}{len(self.terms)}")
                self.terms.append(term)
        return self._replacements[part.identity]

    def _term(self, expression: Expression, factor: int) -> Term:
        listed = self.factors[factor]
        position, values = distinct_values(evaluate_partly(expression, listed.columns, len(listed)))
        merged, typed = intern((str(type(value)), value) for value in values)
        position = merged[position].astype(np.min_scalar_type(len(typed)))
        return Term(factor, position, column_of([value for _, value in typed]))


class ParameterTerms:
    """The terms of a program, as functions of its members.

    If `merges_alike`, the values of a factor that agree on all terms are one value: the model can't tell them apart.
    """

    def __init__(self, collector: TermCollector, *, merges_alike: bool) -> None:
        self.factors, self._limits = collector.factors, collector.budget.limits
        self.merged = [  # by factor and listed value: the value that it has become
            _classes([term.position for term in collector.terms if term.factor == number], len(factor))
            if merges_alike
            else np.arange(len(factor))
            for number, factor in enumerate(self.factors)
        ]
        self._listed = [np.unique(each, return_index=True)[1] for each in self.merged]  # the first of each class
        self.terms = [term._replace(position=term.position[self._listed[term.factor]]) for term in collector.terms]
        self.size = math.prod(map(len, self._listed))
        self.sets = MemberSets([len(each) for each in self._listed], self._limits)
        self._level_sets: dict[int, Ints] = {}

    def level_sets(self, number: int) -> Ints:
        """For each of a term's `values`, the members in which it has that."""
        if number not in self._level_sets:
            factor, position, values = self.terms[number]
            check_room(len(values) * len(position) // 16, self._limits)
            masks = gather(position.astype(np.int64), np.arange(len(position)), len(values))
            self._level_sets[number] = np.array([self.sets.having(factor, mask) for mask in masks])
        return self._level_sets[number]

    def listed_values(self, member: Member) -> Member:
        """The first member, in the factors as they are listed, that has become this one."""
        return tuple(int(listed[value]) for listed, value in zip(self._listed, member, strict=True))


def _classes(columns: Sequence[Ints], count: int) -> Ints:
    """A number for each of `count` rows, which equal rows share, in the order of their first occurrence."""
    number, _ = number_columns(columns, count)
    return np.argsort(np.argsort(np.unique(number, return_index=True)[1]))[number]
