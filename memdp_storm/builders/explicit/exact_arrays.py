"""Arithmetic on arrays of exact numbers. Each distinct pair of operands is computed once."""

import operator
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from memdp_storm.model.numbers import Numbers, intern_fractions
from memdp_storm.model.parts import LARGEST_SCALE, common_denominator, intern
from memdp_storm.support.ragged import Ints
from memdp_storm.support.unique import number_keys


def constant(number: Fraction, count: int) -> Numbers:
    return Numbers(np.zeros(count, np.int64), (number,))


def take(numbers: Numbers, rows: Ints) -> Numbers:
    return Numbers(numbers.position[rows], numbers.distinct)


def concatenate(blocks: Sequence[Numbers]) -> Numbers:
    """The result lists only the numbers that its rows have."""
    position, distinct = [], list[Fraction]()
    for block in blocks:
        used, index = np.unique(block.position, return_inverse=True)
        position.append(len(distinct) + index)
        distinct += (block.distinct[each] for each in used.tolist())
    return Numbers(np.concatenate(position), tuple(distinct))


def insert_zeros(numbers: Numbers, before: Ints) -> Numbers:
    return Numbers(np.insert(numbers.position, before, len(numbers.distinct)), (*numbers.distinct, Fraction(0)))


def add(left: Numbers, right: Numbers) -> Numbers:
    return right if left.distinct == (Fraction(0),) else _combine(operator.add, left, right)


def multiply(left: Numbers, right: Numbers) -> Numbers:
    return right if left.distinct == (Fraction(1),) else _combine(operator.mul, left, right)


def _combine(operation: Callable[[Fraction, Fraction], Fraction], left: Numbers, right: Numbers) -> Numbers:
    pair, example = number_keys(left.position * len(right.distinct) + right.position)
    operands = zip(left.position[example].tolist(), right.position[example].tolist(), strict=True)
    position, distinct = intern_fractions(
        operation(left.distinct[one], right.distinct[other]) for one, other in operands
    )
    return Numbers(position[pair], distinct)


def row_sums(first: Ints, numbers: Numbers) -> Numbers:
    """The sum of each row of a ragged array."""
    numerators, scale = over_one_denominator(numbers)
    sums, is_filled = np.zeros(len(first) - 1, object), np.diff(first) > 0
    sums[is_filled] = np.add.reduceat(numerators, first[:-1][is_filled])
    position, distinct = intern(sums.tolist())
    return Numbers(position, tuple(Fraction(total, scale) for total in distinct))


def over_one_denominator(numbers: Numbers) -> tuple[NDArray[np.object_], int]:
    """Each row's numerator, and the denominator. Where that would be huge it is 1, and the numerators are fractions."""
    if scale := common_denominator(numbers.distinct, LARGEST_SCALE):
        numerators = [number.numerator * (scale // number.denominator) for number in numbers.distinct]
        return np.array(numerators, object)[numbers.position], scale
    return np.array(numbers.distinct, object)[numbers.position], 1
