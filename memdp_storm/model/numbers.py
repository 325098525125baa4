"""Exact numbers that may depend on the environment, such as rewards and initial probabilities."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from memdp_storm.support.bit_sets import EnvironmentSets, gather, scatter, to_flags
from memdp_storm.support.ragged import Floats, Ints, offsets, offsets_of, owners, spans
from memdp_storm.support.unique import number_keys


class Numbers(NamedTuple):
    """An exact number for each row: row `i` has `distinct[position[i]]`."""

    position: Ints
    distinct: tuple[Fraction, ...]

    @property
    def floats(self) -> Floats:
        """Each row's number, rounded to the nearest float."""
        return np.array([float(number) for number in self.distinct])[self.position]

    @property
    def occurring(self) -> list[Fraction]:
        """Those of `distinct` that some row has."""
        return [self.distinct[index] for index in np.unique(self.position).tolist()]


def positions_by_ratio(numbers: Iterable[Fraction]) -> dict[tuple[int, int], int]:
    """The index of each number. Its ratio is the key, since hashing a fraction takes a modular inverse."""
    return {number.as_integer_ratio(): index for index, number in enumerate(numbers)}


def indices_in(positions: Mapping[tuple[int, int], int], numbers: Iterable[Fraction]) -> Ints:
    """The index of each number in `positions_by_ratio`, or -1."""
    return np.array([positions.get(number.as_integer_ratio(), -1) for number in numbers], np.int64)


def intern_fractions(numbers: Iterable[Fraction]) -> Numbers:
    """The rows with these numbers, each of which is listed once."""
    found: dict[tuple[int, int], tuple[int, Fraction]] = {}
    position = [found.setdefault(number.as_integer_ratio(), (len(found), number))[0] for number in numbers]
    return Numbers(np.array(position, np.int64), tuple(number for _, number in found.values()))


def sort_key(number: Fraction) -> tuple[int, Fraction]:
    """A key that spares nearly all comparisons of fractions."""
    return (number.numerator << 64) // number.denominator, number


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
        used = {number.as_integer_ratio(): number for block in blocks for number in block.occurring if number}
        numbers = tuple(sorted(used.values(), key=sort_key))
        position = positions_by_ratio(numbers)
        number = np.concatenate([indices_in(position, block.distinct)[block.position] for block in blocks])
        if not len(kept := np.flatnonzero(number >= 0)):
            return NumberTable.zeros(rows)
        entry, example = number_keys(row[kept] * len(numbers) + number[kept])
        users = gather(entry, environment[kept], len(example))
        return NumberTable(offsets_of(row[kept[example]], rows), users, number[kept[example]], numbers)

    @staticmethod
    def zeros(rows: int) -> "NumberTable":
        return NumberTable(np.zeros(rows + 1, np.int64), np.zeros(0, object), np.zeros(0, np.int64), ())

    @property
    def rows(self) -> int:
        return len(self.first_entry) - 1

    @cached_property
    def floats(self) -> Floats:
        """`numbers`, each rounded to the nearest float."""
        return np.array([float(number) for number in self.numbers])

    def at(self, row: int, environment: int) -> Fraction:
        for entry in range(self.first_entry[row], self.first_entry[row + 1]):
            if self.users[entry] >> environment & 1:
                return self.numbers[self.number[entry]]
        return Fraction(0)

    def row(self, row: int, environments: int) -> Floats:
        """The floats of one row, with shape (environments,)."""
        values = np.zeros(environments)
        for entry in range(self.first_entry[row], self.first_entry[row + 1]):
            values[to_flags(self.users[entry], environments)] = self.floats[self.number[entry]]
        return values

    def dense(self, environments: int) -> Floats:
        """All the floats, with shape (rows, environments)."""
        values, (entry, user) = np.zeros((self.rows, environments)), scatter(self.users)
        values[owners(self.first_entry)[entry], user] = self.floats[self.number[entry]]
        return values

    def take(self, rows: Ints, users: EnvironmentSets | None = None) -> "NumberTable":
        """The table of these rows, of which -1 is all zeros. Each keeps only its `users`, if they are given."""
        present = np.flatnonzero(rows >= 0)
        owner, entry = spans(self.first_entry, rows[present])
        row = present[owner]
        having = self.users[entry] if users is None else self.users[entry] & users[row]
        kept = having.astype(bool)
        number, example = number_keys(self.number[entry[kept]])
        numbers = tuple(self.numbers[each] for each in self.number[entry[kept][example]].tolist())
        return NumberTable(offsets_of(row[kept], len(rows)), having[kept], number, numbers)

    def times(self, factor: Fraction) -> "NumberTable":
        if not factor:
            return NumberTable.zeros(self.rows)
        return NumberTable(self.first_entry, self.users, self.number, tuple(factor * each for each in self.numbers))

    def plus(self, other: "NumberTable") -> "NumberTable":
        if not len(self.users) or not len(other.users):
            return self if len(self.users) else other
        (first, users, number), (other_first, other_users, other_number) = self._with_zeros(), other._with_zeros()
        left, right = spans(other_first, owners(first))
        common = users[left] & other_users[right]
        left, right, common = (each[common.astype(bool)] for each in (left, right, common))
        pair, example = number_keys(number[left] * (len(other.numbers) + 1) + other_number[right])
        mine, theirs = (*self.numbers, 0), (*other.numbers, 0)
        addends = zip(number[left[example]].tolist(), other_number[right[example]].tolist(), strict=True)
        indices = {Fraction(0): -1}
        sums = [indices.setdefault(Fraction(mine[i] + theirs[j]), len(indices) - 1) for i, j in addends]
        total = np.array(sums, np.int64)[pair]
        row, common, total = (each[total >= 0] for each in (owners(first)[left], common, total))
        entry, example = number_keys(row * len(indices) + total)
        merged = np.zeros(len(example), object)
        np.bitwise_or.at(merged, entry, common)
        return NumberTable(offsets_of(row[example], self.rows), merged, total[example], tuple(indices)[1:])

    def _with_zeros(self) -> tuple[Ints, EnvironmentSets, Ints]:
        """The offsets, users and numbers with a last entry in each row, whose index past `numbers` stands for 0."""
        listed = np.zeros(self.rows, object)
        np.bitwise_or.at(listed, owners(self.first_entry), self.users)
        ends = self.first_entry[1:]
        return (
            offsets(np.diff(self.first_entry) + 1),
            np.insert(self.users, ends, ~listed),
            np.insert(self.number, ends, len(self.numbers)),
        )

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
