"""Giving equal things equal numbers, in bulk. Each function returns the numbers and one example of each."""

from collections.abc import Callable, Iterable, Sequence
from itertools import compress, count
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from memdp_storm.support.ragged import Flags, Ints, offsets, owners

T = TypeVar("T")


def number_keys(keys: Ints) -> tuple[Ints, Ints]:
    """Numbers for non-negative integers, in their order."""
    span = int(keys.max(initial=0)) + 1
    if span <= 4 * len(keys):  # a table is faster than sorting
        position = np.full(span, -1)
        position[keys] = np.arange(len(keys))
        used = position >= 0
        return (np.cumsum(used) - 1)[keys], position[used]
    order = np.argsort(keys)
    new = np.diff(keys[order], prepend=-1) != 0
    number = np.empty(len(keys), np.int64)
    number[order] = np.cumsum(new) - 1
    return number, order[new]


def number_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Numbers for the rows of a matrix, in their lexicographic order."""
    return number_columns(rows.T, len(rows))


def number_columns(columns: Iterable[Ints | Flags], count: int) -> tuple[Ints, Ints]:
    """The same for `count` rows that are given by their columns, of integers or flags."""
    key, span = np.zeros(count, np.int64), 1
    for column in columns if count else ():
        low = int(column.min())
        digit, base = column - np.int64(low), int(column.max()) - low + 1
        if span * base >= 2**62:
            key, examples = number_keys(key)
            values, digit = np.unique(column, return_inverse=True)
            span, base = len(examples), len(values)
        key, span = key * base + digit, span * base
    return number_keys(key)


def ranks_within(group: Ints) -> Ints:
    """For each row, how many earlier rows are in its group."""
    order = np.argsort(group, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return rank


def number_lists(group: Ints, first: Ints, entries: Ints) -> tuple[Ints, Ints]:
    """Numbers for the non-empty rows of a ragged array, each within its group, in the order of the groups.

    Rows are told apart by a hash, and then compared in full: after a collision another hash is tried.
    """
    bits = 62 - int(group.max()).bit_length()
    row, lengths = owners(first), np.diff(first)
    for seed in count(1):
        digest = np.add.reduceat(_scramble(entries, seed), first[:-1]) >> np.uint64(64 - bits)
        number, example = number_keys(group << bits | digest.view(np.int64))
        model = example[number]
        if np.array_equal(lengths[model], lengths):
            counterpart = np.arange(len(entries)) + (first[model] - first[:-1])[row]
            if np.array_equal(entries[counterpart], entries):
                break
    return number, example


def distinct_lists(first: Ints, entries: Ints) -> tuple[Ints, list[list[int]]]:
    """A number for each row of a ragged array of non-negative integers, and the list for each number."""
    lengths = np.diff(first)
    number, rows = np.zeros(len(lengths), np.int64), np.flatnonzero(lengths)
    if not len(rows):
        return number, [[]]
    placed = entries * lengths.max() + np.arange(len(entries)) - np.repeat(first[:-1], lengths)  # a hash has no order
    found, example = number_lists(np.zeros_like(rows), offsets(lengths[rows]), placed)
    number[rows] = found + 1
    ends = zip(first[rows[example]].tolist(), first[rows[example] + 1].tolist(), strict=True)
    return number, [[], *(entries[start:end].tolist() for start, end in ends)]


def occurring(index: Ints, values: Sequence[T]) -> tuple[Ints, tuple[T, ...]]:
    """Indices into `values` as indices into those that they use, and those, in their order."""
    is_used = np.zeros(len(values), np.bool_)
    is_used[index] = True
    return (np.cumsum(is_used) - 1)[index], tuple(compress(values, is_used))


def for_each_distinct(function: Callable[[int], object], numbers: Ints, dtype: DTypeLike) -> NDArray[Any]:
    """The function's result for each number, at one call for each distinct one."""
    position, example = number_columns([numbers], len(numbers))
    return np.array([function(each) for each in numbers[example].tolist()], dtype)[position]


def _scramble(values: Ints, seed: int) -> NDArray[np.uint64]:
    """Each bit of the result depends on all bits of the value. The multipliers are those of SplitMix64."""
    mixed = values.view(np.uint64) + np.uint64(seed * 0x9E3779B97F4A7C15 % 2**64)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed ^= mixed >> np.uint64(30)
        mixed *= np.uint64(multiplier)
    return mixed
