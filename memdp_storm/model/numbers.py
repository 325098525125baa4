"""Exact numbers that may depend on the environment, such as rewards and initial probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from memdp_storm.support.bit_sets import EnvironmentSets, gather, scatter
from memdp_storm.support.ragged import Floats, Ints, offsets_of, owners
from memdp_storm.support.unique import number_keys


class Numbers(NamedTuple):
    """An exact number for each row: row `i` has `distinct[position[i]]`."""

    position: Ints
    distinct: tuple[Fraction, ...]


@dataclass(frozen=True, eq=False)
class NumberTable:
    """An exact number for each row and environment. A row is a state or a choice, and lists what is not 0.

    The `users` of a row's entries are disjoint and not empty, and their numbers differ.
    """

    first_entry: Ints  # by row
    users: EnvironmentSets  # by entry: the environments that have its number
    number: Ints  # by entry: an index into `numbers`
    numbers: tuple[Fraction, ...]  # distinct, and none is 0

    @staticmethod
    def of(rows: int, row: Ints, environment: Ints, blocks: Sequence[Numbers]) -> "NumberTable":
        """The table in which `row[i]` and `environment[i]` have number `i` of the concatenated `blocks`."""
        used = {block.distinct[index] for block in blocks for index in np.unique(block.position).tolist()}
        numbers = tuple(sorted(used - {Fraction(0)}))
        position = {number: index for index, number in enumerate(numbers)}
        number = np.concatenate(
            [
                np.array([position.get(each, -1) for each in block.distinct], np.int64)[block.position]
                for block in blocks
            ]
        )
        if not len(kept := np.flatnonzero(number >= 0)):
            return NumberTable(np.zeros(rows + 1, np.int64), np.zeros(0, object), np.zeros(0, np.int64), ())
        entry, example = number_keys(row[kept] * len(numbers) + number[kept])
        users = gather(entry, environment[kept], len(example))
        return NumberTable(offsets_of(row[kept[example]], rows), users, number[kept[example]], numbers)

    @cached_property
    def floats(self) -> Floats:
        """`numbers`, each rounded to the nearest float."""
        return np.array([float(number) for number in self.numbers])

    def at(self, row: int, environment: int) -> Fraction:
        for entry in range(self.first_entry[row], self.first_entry[row + 1]):
            if self.users[entry] >> environment & 1:
                return self.numbers[self.number[entry]]
        return Fraction(0)

    def lookup(self, row: Ints, environment: Ints) -> Numbers:
        """The number of each pair of `row[i]` and `environment[i]`."""
        distinct = (*self.numbers, Fraction(0))
        if not len(self.users) or not len(row):
            return Numbers(np.full(len(row), len(self.numbers)), distinct)
        entry, user = scatter(self.users)
        width = int(max(user.max(), environment.max())) + 1
        keys, wanted = owners(self.first_entry)[entry] * width + user, row * width + environment
        order = np.argsort(keys)
        found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
        return Numbers(np.where(keys[found] == wanted, self.number[entry[found]], len(self.numbers)), distinct)
