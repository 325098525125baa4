"""Ragged arrays: row `i` of an array with the offsets `first` lies from `first[i]` up to `first[i + 1]`."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]


def offsets(lengths: Ints) -> Ints:
    """The offsets of rows with these lengths."""
    first = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=first[1:])
    return first


def offsets_of(owner: Ints, rows: int) -> Ints:
    """The offsets of at least `rows` rows, given the row of each entry. The entries must be stored by row."""
    return offsets(np.bincount(owner, minlength=rows))


def owners(first: Ints) -> Ints:
    """The row of each entry."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def totals(owner: Ints, values: Floats, rows: int) -> Floats:
    """The sum of the values of each of at least `rows` owners."""
    return np.bincount(owner, values, rows).astype(np.float64)


def best_of_rows(first: Ints, values: Floats) -> Ints:
    """The index of the first largest entry of each row. No row may be empty."""
    row = owners(first)
    largest = np.flatnonzero(values >= np.maximum.reduceat(values, first[:-1])[row])
    return largest[np.searchsorted(row[largest], np.arange(len(first) - 1))]


def spans(first: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The entries of the given rows, in order: for each, its row's position in `rows`, and its own index."""
    return stretches(first[rows], first[rows + 1])


def stretches(start: Ints, end: Ints) -> tuple[Ints, Ints]:
    """The integers from each `start[i]` up to `end[i]`, in order: for each, its `i`, and itself."""
    lengths = end - start
    owner = np.repeat(np.arange(len(start)), lengths)
    return owner, np.arange(len(owner)) + (start - offsets(lengths)[:-1])[owner]
