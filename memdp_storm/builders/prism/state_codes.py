"""A state as one integer, and a number for each state that has been met."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from memdp_storm.language.semantics.evaluation import Column
from memdp_storm.language.syntax.tree import Type
from memdp_storm.support.ragged import Ints
from memdp_storm.support.unique import number_keys

Codes: TypeAlias = NDArray[Any]  # of int64, or of Python's integers where those are too narrow

_LARGEST_TABLE = 2**25  # up to so many codes get a table, whose memory is only committed where it is used


class StateCodes:
    """The values of the variables are the digits of a code, so an assignment adds a multiple of a variable's stride."""

    def __init__(self, types: Mapping[str, Type], ranges: Mapping[str, tuple[int, int]]) -> None:
        self.types, self.ranges = types, ranges
        self.sizes = {name: high - low + 1 for name, (low, high) in ranges.items()}
        self.strides, self.total = {}, 1
        for name in reversed(list(ranges)):
            self.strides[name], self.total = self.total, self.total * self.sizes[name]
        self.dtype = np.dtype(np.int64 if self.total < 2**62 else object)

    def shift(self, name: str, difference: Ints) -> Codes:
        """What adding `difference` to a variable adds to the codes."""
        return difference.astype(self.dtype, copy=False) * self.strides[name]

    def encode(self, columns: Mapping[str, Column], names: Iterable[str], rows: int) -> Codes:
        """The codes in which these variables have their values, and the others their least."""
        shifts = (self.shift(name, columns[name] - np.int64(self.ranges[name][0])) for name in names)
        return sum(shifts, np.zeros(rows, self.dtype))

    def decode(self, codes: Codes, names: Iterable[str] | None = None) -> dict[str, Column]:
        """The values of these variables, or of all."""
        columns = {}
        for name in self.ranges if names is None else names:
            digits = codes // self.strides[name] % self.sizes[name]
            values = digits.astype(np.int64, copy=False) + self.ranges[name][0]
            columns[name] = values != 0 if self.types[name] is Type.BOOL else values
        return columns


class StateNumbers:
    """Numbers states from 0, in the order in which they are met."""

    def __init__(self, codes: StateCodes) -> None:
        self.count = 0
        self._table = np.zeros(codes.total, np.int32) if codes.total <= _LARGEST_TABLE else None  # the number plus 1
        self._numbers: dict[int, int] = {}

    def find(self, codes: Codes) -> Ints:
        """The number of each state, or -1."""
        if self._table is not None:
            return self._table[codes] - np.int64(1)
        position, example = number_keys(codes) if codes.dtype != object else (np.arange(len(codes)),) * 2
        return np.array([self._numbers.get(code, -1) for code in codes[example].tolist()], np.int64)[position]

    def add(self, codes: Codes) -> tuple[Ints, Codes]:
        """The number of each state, and the codes of the new ones in the order of their numbers."""
        number = self.find(codes)
        unknown = np.flatnonzero(number < 0)
        new = np.array(list(dict.fromkeys(codes[unknown].tolist())), codes.dtype)
        if self._table is not None:
            self._table[new] = np.arange(1, len(new) + 1) + self.count
        else:
            self._numbers.update(zip(new.tolist(), range(self.count, self.count + len(new)), strict=True))
        self.count += len(new)
        number[unknown] = self.find(codes[unknown])
        return number, new
