"""Vectors that belong to states, searched for the largest inner product with many queries at once."""

import numpy as np
from numpy.typing import NDArray

from memdp_storm.support.ragged import Floats, Ints, best_of_rows, offsets, offsets_of, spans

_BLOCK = 1 << 16  # products that are computed at once, and fit in the cache
_WORTH_A_CALL = 2400  # multiplications for one state, from which a matrix product beats handling all states together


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
