"""Writing beliefs as convex combinations of belief points and corners, with as small an upper bound as possible.

This is the lower convex hull of Hauskrecht (2000). Any combination gives a sound bound, so nothing here has to be
exact. There are millions of these tiny linear programmes, which is why they are pivoted side by side instead of
handed to a solver one by one.
"""

from typing import NamedTuple

import numpy as np

from memdp_storm.solvers.value.vector_pool import VectorPool
from memdp_storm.support.ragged import Flags, Floats, Ints

MOST_PIVOTED = 12  # environments: a pivot costs their square, so beyond this a few near points serve instead
_QUERY_WORK, _POINT_WORK = 0.3, 0.001  # of one pivot: for each environment, and for each point that may enter
_NEIGHBOURS = 3  # so many near points; further ones take too little of the mass to pay for their search
_BARRED = -1e30  # the price of an environment outside the support, which keeps out the points that have it
_LEAST_PIVOT = 1e-7  # relative to the largest: a smaller one would make the basis nearly singular


def corner(environment: Ints) -> Ints:
    """A vertex is a point's number, or this negative one for the corner at which the environment is certain."""
    return -1 - environment


class Vertices(NamedTuple):
    """Vertices taken apart. Each of the two numbers is 0 where it doesn't apply, so that it can be an index."""

    is_point: Flags
    point: Ints
    environment: Ints

    @staticmethod
    def of(vertex: Ints) -> "Vertices":
        return Vertices(vertex >= 0, np.maximum(vertex, 0), np.maximum(corner(vertex), 0))


class Interpolations(NamedTuple):
    """Both have shape (beliefs, slots). Whatever mass the points among the vertices leave over goes to the corners."""

    vertex: Ints
    coefficient: Floats

    def on_points(self, values: Floats) -> Floats:
        """The part of each interpolated value that comes from the points, which have these `values`."""
        return np.where(self.vertex >= 0, self.coefficient * values[np.maximum(self.vertex, 0)], 0).sum(1)


def slots(environments: int) -> int:
    """The vertices of one interpolation."""
    return environments if environments <= MOST_PIVOTED else _NEIGHBOURS


def from_corners(mass: Floats) -> Interpolations:
    width = slots(mass.shape[1])
    coefficient = mass.copy() if width == mass.shape[1] else np.zeros((len(mass), width))
    return Interpolations(np.tile(corner(np.arange(width)), (len(mass), 1)), coefficient)


def from_one_point(mass: Floats, point: Ints, belief: Floats) -> Interpolations:
    """The sawtooth bound. The point takes the place of the corner that it uses up, so pivoting can go on from here."""
    result, rows = from_corners(np.zeros_like(mass)), np.arange(len(mass))
    slot = _ratios(mass, belief).argmin(1) % slots(mass.shape[1])
    result.vertex[rows, slot], result.coefficient[rows, slot] = point, fitting(mass, belief)
    return result


def fitting(mass: Floats, belief: Floats) -> Floats:
    """For each row, the largest `c` with `c * belief <= mass`."""
    return _ratios(mass, belief).min(1)


def _ratios(mass: Floats, belief: Floats) -> Floats:
    return np.where(belief > 0, mass / np.where(belief > 0, belief, 1), np.inf)


class Interpolator:
    """A snapshot of the points with their `cost`, and of the corners' costs with shape (states, environments)."""

    def __init__(self, state: Ints, belief: Floats, cost: Floats, corners: Floats, tolerance: float) -> None:
        self._belief, self._cost, self._corners, self._tolerance = belief, cost, corners, tolerance
        self._pivots = belief.shape[1] <= MOST_PIVOTED
        vectors = np.column_stack([belief, cost]) if self._pivots else np.sqrt(belief)
        self._pool = VectorPool(np.arange(len(state)), state, vectors, len(corners))
        self._query_work = _QUERY_WORK * (1 + belief.shape[1]) + _POINT_WORK * np.bincount(
            state, minlength=len(corners)
        )
        self.work = 0.0

    def interpolate(self, state: Ints, belief: Floats, vertex: Ints) -> Interpolations:
        """Cheap interpolations of beliefs that sum to 1, starting from the vertices of earlier ones."""
        if not self._pivots:
            return self._from_neighbours(state, belief)
        corners = from_corners(belief).vertex
        in_snapshot = np.all(vertex < len(self._cost), axis=1, keepdims=True)
        try:
            return self._pivot(state, belief, np.where(in_snapshot, vertex, corners))
        except np.linalg.LinAlgError:
            return self._pivot(state, belief, corners)

    def _pivot(self, state: Ints, belief: Floats, vertex: Ints) -> Interpolations:
        """The revised simplex method. `inverse` has shape (beliefs, environments, slots)."""
        columns, cost = self._column(state[:, None], vertex)
        inverse = np.linalg.inv(columns)
        active = np.arange(len(state))
        for _ in range(3 * belief.shape[1]):  # the simplex method seldom needs more pivots than thrice its rows
            price = np.where(belief[active] > 0, np.einsum("ijk,ik->ij", inverse[active], cost[active]), _BARRED)
            entering, gain = self._best(state[active], np.column_stack([price, np.full(len(active), -1.0)]))
            corner_gain = price - self._corners[state[active]]
            entering = np.where(corner_gain.max(1) > gain, corner(corner_gain.argmax(1)), entering)
            improving = np.maximum(gain, corner_gain.max(1)) > self._tolerance
            active, entering = active[improving], entering[improving]
            if not len(active):
                break
            column, entering_cost = self._column(state[active], entering)
            basis, rows = inverse[active], np.arange(len(active))
            direction, share = np.einsum("ij,ijk->ik", column, basis), np.einsum("ij,ijk->ik", belief[active], basis)
            large = direction > _LEAST_PIVOT * direction.max(1, keepdims=True)
            slot = np.where(large, np.maximum(share, 1e-18) / np.where(large, direction, 1), np.inf).argmin(1)
            pivot = basis[rows, :, slot] / direction[rows, slot][:, None]
            basis -= pivot[:, :, None] * direction[:, None, :]
            basis[rows, :, slot] = pivot
            inverse[active], vertex[active, slot], cost[active, slot] = basis, entering, entering_cost
        return Interpolations(vertex, np.nan_to_num(np.einsum("ij,ijk->ik", belief, inverse)).clip(0, 1))

    def _best(self, state: Ints, queries: Floats) -> tuple[Ints, Floats]:
        self.work += self._query_work[state].sum()
        return self._pool.best(state, queries)

    def _column(self, state: Ints, vertex: Ints) -> tuple[Floats, Floats]:
        """The belief and the cost of each vertex."""
        is_point, point, environment = Vertices.of(vertex)
        is_own = environment[..., None] == np.arange(self._belief.shape[1])
        column = np.where(is_point[..., None], self._belief[point], is_own)
        return column, np.where(is_point, self._cost[point], self._corners[state, environment])

    def _from_neighbours(self, state: Ints, belief: Floats) -> Interpolations:
        """Take away as much as fits of the nearest point, by the Bhattacharyya coefficient, a few times."""
        vertex = corner(np.zeros((len(state), _NEIGHBOURS), np.int64))
        coefficient = np.zeros((len(state), _NEIGHBOURS))
        for slot in range(_NEIGHBOURS):
            nearest, likeness = self._best(state, np.where(belief > 1e-15, np.sqrt(belief), _BARRED))
            found = likeness > 0
            vertex[found, slot] = nearest[found]
            coefficient[found, slot] = fitting(belief[found], self._belief[nearest[found]])
            belief = np.maximum(belief - coefficient[:, slot, None] * self._belief[nearest], 0)
        return Interpolations(vertex, coefficient)
