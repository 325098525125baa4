"""Sets of environments, as bit masks of any width: bit `e` stands for environment number `e`."""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from memdp_storm.support.ragged import offsets, spans
from memdp_storm.support.unique import number_columns, number_keys

EnvironmentSet: TypeAlias = int
EnvironmentSets: TypeAlias = NDArray[np.object_]

_NARROW = 32  # words: shifting each word of a wider set into place takes quadratic time and memory


def members(environments: EnvironmentSet) -> Iterator[int]:
    """The environments of a set, in ascending order."""
    digits = bin(environments)[:1:-1]
    position = digits.find("1")
    while position >= 0:
        yield position
        position = digits.find("1", position + 1)


def lowest(environments: EnvironmentSet) -> int:
    return (environments & -environments).bit_length() - 1


def set_of(environments: Iterable[int]) -> EnvironmentSet:
    return union(1 << int(environment) for environment in environments)


def union(sets: Iterable[EnvironmentSet]) -> EnvironmentSet:
    result = 0
    for environments in sets:
        result |= environments
    return result


def to_flags(environments: EnvironmentSet, count: int) -> NDArray[np.bool_]:
    """A set as one flag for each of `count` environments."""
    packed = np.frombuffer(environments.to_bytes((count + 7) // 8, "little"), np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").view(np.bool_)


def from_flags(flags: NDArray[np.bool_]) -> EnvironmentSet:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def gather(owner: NDArray[np.int64], environment: NDArray[np.int64], owners: int) -> EnvironmentSets:
    """For each of `owners` many owners, the set of the environments that are paired with it."""
    sets = np.zeros(owners, object)
    if not len(owner):
        return sets
    width = int(environment.max()) // 64 + 1
    word = owner * width + (environment >> 6)
    slot, example = number_keys(word)
    occupied = word[example]
    words = np.zeros(len(occupied), np.uint64)
    np.bitwise_or.at(words, slot, np.uint64(1) << (environment & 63).astype(np.uint64))
    owner, position = np.divmod(occupied, width)
    if width <= _NARROW:
        np.bitwise_or.at(sets, owner, words.astype(object) << (position * 64).astype(object))
        return sets
    for start, end in pairwise(np.flatnonzero(np.diff(owner, prepend=-1, append=-1)).tolist()):
        digits = np.zeros(position[end - 1] + 1, "<u8")
        digits[position[start:end]] = words[start:end]
        sets[owner[start]] = int.from_bytes(digits.tobytes(), "little")
    return sets


def scatter(sets: EnvironmentSets) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The inverse of `gather`: all pairs of a position in `sets` and a member, in ascending order."""
    number, distinct = _numbered(sets)
    lists = [np.flatnonzero(to_flags(each, each.bit_length())) for each in distinct]
    owner, position = spans(offsets(np.array([len(each) for each in lists], np.int64)), number)
    return owner, np.concatenate([np.zeros(0, np.int64), *lists])[position]


def _numbered(sets: EnvironmentSets) -> tuple[NDArray[np.int64], list[EnvironmentSet]]:
    """The index of each set among the distinct ones, and those."""
    numbers: dict[tuple[int, EnvironmentSet], int] = {}  # with the width, since the hashes of 2^i repeat every 61 bits
    keys = ((each.bit_length(), each) for each in sets.tolist())
    number = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
    return number, [each for _, each in numbers]


class EnvironmentClasses:
    """The classes of environments that none of some sets tells apart, to stand in for them in a computation.

    Where that would save less than half the bits, or cost more than it can save, each environment is its own class.
    """

    def __init__(self, sets: EnvironmentSets, environments: int) -> None:
        self.count = environments
        self._class: NDArray[np.int64] | None = None  # by environment
        if environments > 128 and len(distinct := _numbered(sets)[1]) <= environments:
            number, self._example = number_columns((to_flags(each, environments) for each in distinct), environments)
            if 2 * len(self._example) <= environments:
                self._class, self.count = number, len(self._example)

    def merged(self, sets: EnvironmentSets) -> EnvironmentSets:
        """Unions of classes, with a bit for each class."""
        return sets if self._class is None else _selected(sets, len(self._class), self._example)

    def expanded(self, sets: EnvironmentSets) -> EnvironmentSets:
        """The inverse of `merged`."""
        return sets if self._class is None else _selected(sets, self.count, self._class)


def _selected(sets: EnvironmentSets, count: int, bits: NDArray[np.int64]) -> EnvironmentSets:
    """Bit i of a result is bit `bits[i]` of its set."""
    select = cache(lambda each: from_flags(to_flags(each, count)[bits]))
    return np.array([select(each) for each in sets.tolist()], object)
