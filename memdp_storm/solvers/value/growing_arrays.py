"""Arrays that grow at their end."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from memdp_storm.support.ragged import Ints, spans


class GrowingArray:
    """An array with shape (rows, *width) that grows by rows, in amortised constant time."""

    def __init__(self, dtype: DTypeLike, *width: int) -> None:
        self._store, self._length = np.zeros((16, *width), dtype), 0

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        return self._store[: self._length][index]

    def __setitem__(self, index: Any, value: ArrayLike) -> None:
        self._store[: self._length][index] = value

    def clear(self) -> None:
        self._length = 0

    def extend(self, rows: Any) -> Ints:
        """Append the rows, and give their indices. An interruption leaves the earlier rows whole."""
        start, end = self._length, self._length + len(rows)
        if end > len(self._store):
            larger = np.zeros((end * 3 // 2, *self._store.shape[1:]), self._store.dtype)
            larger[:start] = self._store[:start]
            self._store = larger
        if end > start:
            self._store[start:end] = rows
        self._length = end
        return np.arange(start, end)


class Offsets(GrowingArray):
    """The offsets of a ragged array that grows by rows."""

    def __init__(self) -> None:
        super().__init__(np.int64)
        self.extend([0])

    def add(self, lengths: ArrayLike) -> None:
        self.extend(self[-1] + np.cumsum(lengths, dtype=np.int64))

    def spans(self, rows: Ints) -> tuple[Ints, Ints]:
        return spans(self[:], rows)
