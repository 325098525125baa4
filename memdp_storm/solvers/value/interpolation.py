"""Writing beliefs as mixtures of stored ones, with as small a bound as possible.

Any mixture gives a sound bound, so nothing here has to be exact. There are millions of these tiny linear programmes,
which is why they are pivoted side by side instead of handed to a solver one by one.
"""

from typing import NamedTuple

import numpy as np

from memdp_storm.solvers.value.columns import Pool
from memdp_storm.support.ragged import Floats, Ints

PIVOTED = 12  # up to so many environments a split has a vertex for each; beyond, a few near ones
_NEIGHBOURS = 3
_BARRED = -1e30  # the price of an environment that the belief rules out


class Splits(NamedTuple):
    """A row for each belief. A vertex `-1 - e` is the corner of environment `e`; what is left over goes there too."""

    vertex: Ints
    weight: Floats


def width(environments: int) -> int:
    return environments if environments <= PIVOTED else _NEIGHBOURS


def corner_splits(mass: Floats) -> Splits:
    slots = width(mass.shape[1])
    weight = mass.copy() if slots == mass.shape[1] else np.zeros((len(mass), slots))
    return Splits(np.tile(-1 - np.arange(slots), (len(mass), 1)), weight)


def single_splits(mass: Floats, point: Ints, belief: Floats) -> Splits:
    """As much as fits goes to `point`. It takes the place of the corner that it uses up, so pivoting can go on."""
    splits, rows = corner_splits(np.zeros_like(mass)), np.arange(len(mass))
    slot = _ratios(mass, belief).argmin(1) % width(mass.shape[1])
    splits.vertex[rows, slot], splits.weight[rows, slot] = point, fitting(mass, belief)
    return splits


class Splitter:
    """The stored beliefs with their states and costs, and the cost of each state's corners."""

    def __init__(self, state: Ints, belief: Floats, cost: Floats, corners: Floats, tolerance: float) -> None:
        self._belief, self._cost, self._corners, self._tolerance = belief, cost, corners, tolerance
        self._pivoted = belief.shape[1] <= PIVOTED
        vectors = np.column_stack([belief, cost]) if self._pivoted else np.sqrt(belief)
        self._pool = Pool(np.arange(len(state)), state, vectors, len(corners))

    def split(self, state: Ints, belief: Floats, vertex: Ints) -> Splits:
        """Splits of beliefs that sum to 1, starting from the vertices of earlier ones."""
        if not self._pivoted:
            return self._peel(state, belief)
        known = np.all(vertex < len(self._cost), axis=1, keepdims=True)  # newer points aren't in the pool
        try:
            return self._pivot(state, belief, np.where(known, vertex, -1 - np.arange(vertex.shape[1])))
        except np.linalg.LinAlgError:
            return self._pivot(state, belief, corner_splits(belief).vertex)

    def _pivot(self, state: Ints, belief: Floats, vertex: Ints) -> Splits:
        """The revised simplex method."""
        columns, cost = self._column(state[:, None], vertex)
        inverse = np.linalg.inv(columns)
        active = np.arange(len(state))
        for _ in range(3 * belief.shape[1]):
            price = np.where(belief[active] > 0, np.einsum("ijk,ik->ij", inverse[active], cost[active]), _BARRED)
            entering, gain = self._pool.best(state[active], np.column_stack([price, np.full(len(active), -1.0)]))
            corner_gain = price - self._corners[state[active]]
            entering = np.where(corner_gain.max(1) > gain, -1 - corner_gain.argmax(1), entering)
            improving = np.maximum(gain, corner_gain.max(1)) > self._tolerance
            active, entering = active[improving], entering[improving]
            if not len(active):
                break
            column, entering_cost = self._column(state[active], entering)
            basis, rows = inverse[active], np.arange(len(active))
            direction, weight = np.einsum("ij,ijk->ik", column, basis), np.einsum("ij,ijk->ik", belief[active], basis)
            large = direction > 1e-7 * direction.max(1, keepdims=True)
            slot = np.where(large, np.maximum(weight, 1e-18) / np.where(large, direction, 1), np.inf).argmin(1)
            pivot = basis[rows, :, slot] / direction[rows, slot][:, None]
            basis -= pivot[:, :, None] * direction[:, None, :]
            basis[rows, :, slot] = pivot
            inverse[active], vertex[active, slot], cost[active, slot] = basis, entering, entering_cost
        return Splits(vertex, np.nan_to_num(np.einsum("ij,ijk->ik", belief, inverse)).clip(0, 1))

    def _column(self, state: Ints, vertex: Ints) -> tuple[Floats, Floats]:
        stored, point, corner = vertex >= 0, np.maximum(vertex, 0), np.maximum(-1 - vertex, 0)
        column = np.where(stored[..., None], self._belief[point], np.eye(self._belief.shape[1])[corner])
        return column, np.where(stored, self._cost[point], self._corners[state, corner])

    def _peel(self, state: Ints, belief: Floats) -> Splits:
        """Take away as much as fits of the nearest stored belief, a few times."""
        vertex, weight = np.full((len(state), _NEIGHBOURS), -1), np.zeros((len(state), _NEIGHBOURS))
        for slot in range(_NEIGHBOURS):
            nearest, likeness = self._pool.best(state, np.where(belief > 1e-15, np.sqrt(belief), _BARRED))
            found = likeness > 0
            vertex[found, slot] = nearest[found]
            weight[found, slot] = fitting(belief[found], self._belief[nearest[found]])
            belief = np.maximum(belief - weight[:, slot, None] * self._belief[nearest], 0)
        return Splits(vertex, weight)


def fitting(mass: Floats, belief: Floats) -> Floats:
    """How much of each belief fits under its mass."""
    return _ratios(mass, belief).min(1)


def _ratios(mass: Floats, belief: Floats) -> Floats:
    return np.where(belief > 0, mass / np.where(belief > 0, belief, 1), np.inf)
