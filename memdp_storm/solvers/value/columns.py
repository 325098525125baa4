"""Arrays that grow at their end, and pools of vectors that are searched state by state."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from memdp_storm.support.ragged import Floats, Ints, best_of_rows, offsets, offsets_of, spans

_BLOCK = 1 << 16  # products that are computed at once, and fit in the cache
_WORTH_A_CALL = 2400  # multiplications for one state, from which a matrix product beats handling all states together


class Column:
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


class Offsets(Column):
    """The offsets of a ragged array that grows by rows."""

    def __init__(self) -> None:
        super().__init__(np.int64)
        self.extend([0])

    def add(self, lengths: ArrayLike) -> None:
        self.extend(self[-1] + np.cumsum(lengths, dtype=np.int64))

    def spans(self, rows: Ints) -> tuple[Ints, Ints]:
        return spans(self[:], rows)


class VectorPool:
    """Vectors with shape (vectors, width), each of which has a name and belongs to a state."""

    def __init__(self, names: Ints, state: Ints, vectors: NDArray[np.floating], states: int) -> None:
        order = np.argsort(state, kind="stable")
        self._names, self._vectors, self._first = names[order], vectors[order], offsets_of(state, states)

    def at(self, state: int) -> Ints:
        return self._names[self._first[state] : self._first[state + 1]]

    def best(self, state: Ints, queries: NDArray[np.floating]) -> tuple[Ints, Floats]:
        """For each query, the vector of its state with the largest inner product, and that; -inf if there is none."""
        name, product = np.zeros(len(state), np.int64), np.full(len(state), -np.inf)
        order = np.argsort(state, kind="stable")
        first = np.append(np.flatnonzero(np.diff(state[order], prepend=-1)), len(state))
        states = state[order[first[:-1]]]
        size = self._first[states + 1] - self._first[states]
        heavy = np.diff(first) * size * queries.shape[1] >= _WORTH_A_CALL
        for group in np.flatnonzero(heavy).tolist():
            start, step = self._first[states[group]], _BLOCK // size[group] + 8
            vectors = np.ascontiguousarray(self._vectors[start : start + size[group]].T)
            for position in range(first[group], first[group + 1], step):
                some = order[position : min(position + step, first[group + 1])]
                products = queries[some] @ vectors
                best = products.argmax(1)
                name[some], product[some] = self._names[start + best], products[np.arange(len(some)), best]
        if len(light := order[spans(first, np.flatnonzero(~heavy & (size > 0)))[1]]):
            query, vector = spans(self._first, state[light])
            products = np.einsum("ij,ij->i", queries[light[query]], self._vectors[vector])
            best = best_of_rows(offsets(np.bincount(query)), products)
            name[light], product[light] = self._names[vector[best]], products[best]
        return name, product
