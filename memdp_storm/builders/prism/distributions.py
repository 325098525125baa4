"""Distributions that are tagged with their members, and the exact numbers in them."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from memdp_storm.builders.prism.state_codes import Codes
from memdp_storm.support.ragged import Flags, Ints, offsets, offsets_of, owners, spans
from memdp_storm.support.unique import distinct_lists, number_columns

ZERO, ONE = 0, 1  # their indices in every pool


class NumberPool:
    """Fractions by index, so that arrays can hold them, and an operation is done once for each distinct input."""

    def __init__(self) -> None:
        self.numbers = [Fraction(0), Fraction(1)]
        self._indices = {(0, 1): ZERO, (1, 1): ONE}  # by ratio, since hashing a fraction takes a modular inverse

    def index(self, number: int | Fraction) -> int:
        index = self._indices.setdefault(number.as_integer_ratio(), len(self.numbers))
        if index == len(self.numbers):
            self.numbers.append(number if type(number) is Fraction else Fraction(number))
        return index

    def products(self, left: Ints, right: Ints) -> Ints:
        if (left == ONE).all() or (right == ONE).all():
            return left + right - ONE
        return self._pairwise(lambda i, j: self.numbers[i] * self.numbers[j], left, right)

    def quotients(self, dividend: Ints, divisor: Ints) -> Ints:
        """The indices of the numbers `dividend` divided by `divisor`, which holds positive integers and no indices."""
        return self._pairwise(lambda i, whole: self.numbers[i] / whole, dividend, divisor)

    def sums(self, first: Ints, addends: Ints) -> Ints:
        """The sum of each row of a ragged array. No row may be empty."""
        result, rows = addends[first[:-1]], np.flatnonzero(np.diff(first) > 1)
        kind, lists = distinct_lists(offsets(np.diff(first)[rows]), addends[spans(first, rows)[1]])
        result[rows] = np.array([self.index(sum(self.numbers[i] for i in each)) for each in lists])[kind]
        return result

    def _pairwise(self, operation: Callable[[int, int], Fraction], left: Ints, right: Ints) -> Ints:
        pair, example = number_columns((left, right), len(left))
        results = map(operation, left[example].tolist(), right[example].tolist())
        return np.array([self.index(each) for each in results], np.int64)[pair]


class Distributions(NamedTuple):
    """In `state[i]`, the commands `origin[i]` give `members[i]` distribution `i`. Its targets may repeat."""

    state: Ints
    origin: Ints
    members: Ints
    first_branch: Ints
    target: Codes  # by branch: a state, or what is to be added to the code of `state`
    probability: Ints  # by branch: an index into a pool

    def take(self, rows: Ints) -> "Distributions":
        branches = spans(self.first_branch, rows)[1]
        first = offsets(self.first_branch[rows + 1] - self.first_branch[rows])
        tags = self.state[rows], self.origin[rows], self.members[rows]
        return Distributions(*tags, first, self.target[branches], self.probability[branches])

    def where(self, kept: Flags) -> "Distributions":
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def sorted_by(self, key: Ints) -> "Distributions":
        return self if (key[1:] >= key[:-1]).all() else self.take(np.argsort(key, kind="stable"))

    def with_distinct_targets(self, rank: Ints, pool: NumberPool) -> "Distributions":
        """Merge the branches to one target, and sort them by `rank`, which numbers each branch's target from 0."""
        row = owners(self.first_branch)
        key = row * (rank.max(initial=0) + 1) + rank
        order = np.argsort(key, kind="stable")
        target, probability = self.target[order], self.probability[order]
        if (is_first := np.diff(key[order], prepend=-1) != 0).all():
            return self._replace(target=target, probability=probability)
        probability = pool.sums(np.append(np.flatnonzero(is_first), len(key)), probability)
        first = offsets_of(row[is_first], len(self.state))
        return self._replace(first_branch=first, target=target[is_first], probability=probability)


def concatenated(parts: Sequence[Distributions]) -> Distributions:
    """The rows of all parts; there may be none."""
    nothing = np.zeros(0, np.int64)
    if len(parts := [part for part in parts if len(part.state)]) <= 1:
        return parts[0] if parts else Distributions(nothing, nothing, nothing, offsets(nothing), nothing, nothing)
    lengths = (part._replace(first_branch=np.diff(part.first_branch)) for part in parts)
    joined = Distributions(*map(np.concatenate, zip(*lengths, strict=True)))
    return joined._replace(first_branch=offsets(joined.first_branch))
