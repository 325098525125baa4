"""The upper bound: the value of a finite MDP in which every posterior is split into stored beliefs.

Being told the part of the split can only help the player, since the value is convex in the belief.
A split stays a split when all beliefs are tilted, so another prior changes only this MDP's rewards.
"""

import numpy as np

from memdp_storm.solvers.bellman import Equations, Matrix, from_above, matrix_of, rounding, visits
from memdp_storm.solvers.value.beliefs import Beliefs
from memdp_storm.solvers.value.columns import Column
from memdp_storm.solvers.value.interpolation import Splits, Splitter, corner_splits, fitting, single_splits, width
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, Ints, best_of_rows, offsets_of

_CELLS = 400_000  # numbers in one batch of splits


class Upper:
    """`corners` has, for each state and environment, an upper bound on the value if that is known."""

    def __init__(self, beliefs: Beliefs, corners: Floats, tolerance: float, budget: Budget) -> None:
        self._beliefs, self.corners, self._tolerance, self._budget = beliefs, corners, tolerance, budget
        self._environments = corners.shape[1]
        self.value = Column(float)  # by point, for its tilted belief
        self.entropy = Column(float)  # by point
        self.vertex = Column(np.int32, width(self._environments))  # by posterior
        self.weight = Column(float, width(self._environments))  # by posterior: the mass that goes to each vertex
        self.rest = Column(float, self._environments)  # by posterior: what the mass that goes to each corner wins
        self.final = Column(np.bool_)  # by posterior: whether it is itself a point or a corner

    def admit(self, points: Ints) -> None:
        """Give new points, and their posteriors, the bound of the corners."""
        beliefs = self._beliefs
        self.value.extend(self._if_known(points) @ beliefs.tilt + self._error())
        self.entropy.extend(beliefs.entropy(beliefs.belief[points]))
        posteriors = np.arange(len(self.rest), len(beliefs.outcome))
        mass = beliefs.mass(posteriors)
        splits = corner_splits(mass)
        self.vertex.extend(splits.vertex)
        self.weight.extend(splits.weight)
        self.rest.extend(mass * self.corners[beliefs.target(posteriors)])
        self.final.extend(np.count_nonzero(mass, axis=1) <= 1)

    def inherit(self, points: Ints, posteriors: Ints) -> None:
        """Let new points start from the bound of the splits of the posteriors that they were made of."""
        share = fitting(self._beliefs.mass(posteriors), self._beliefs.belief[points])
        bound = (self.worth(posteriors, self.value[:]) + 1e-300) / share + self._error()
        self.value[points] = np.minimum(self.value[points], bound)

    def retilt(self, before: Floats) -> None:
        """Keep the values sound after the tilt has changed: any added weight wins at most what its corner does."""
        known, tilt = self._if_known(np.arange(len(self.value))), self._beliefs.tilt
        self.value[:] = np.minimum(self.value[:] + known @ (tilt - before).clip(0), known @ tilt) + self._error()
        self.entropy[:] = self._beliefs.entropy(self._beliefs.belief[:])

    def splitter(self) -> Splitter:
        beliefs = self._beliefs
        corners = self.corners * beliefs.tilt
        return Splitter(beliefs.state[:], beliefs.belief[:], self._cost(), corners, self._tolerance / 1000)

    def resplit(self, posteriors: Ints, splitter: Splitter) -> None:
        beliefs, step = self._beliefs, _CELLS // (width(self._environments) * self._environments) + 1
        posteriors = posteriors[~self.final[posteriors]]
        posteriors = posteriors[np.argsort(beliefs.target(posteriors), kind="stable")]
        for start in range(0, len(posteriors), step):
            self._budget.check()
            some = posteriors[start : start + step]
            point = beliefs.find(beliefs.target(some), beliefs.mass(some))
            self.link(some[point >= 0], point[point >= 0])
            if len(some := some[~self.final[some]]):
                total = (mass := beliefs.mass(some)).sum(1, keepdims=True)
                vertex, weight = splitter.split(beliefs.target(some), mass / total, self.vertex[some].astype(np.int64))
                self._adopt(some, Splits(vertex, weight * total / weight.sum(1, keepdims=True).clip(1)))

    def link(self, posteriors: Ints, points: Ints) -> None:
        """Send each posterior to a point that is the same belief up to the grain.

        That is for good, unless the belief creeps round a cycle by less than the grain: the differences would add up.
        """
        mass, belief = self._beliefs.mass(posteriors), self._beliefs.belief[points]
        moved = (mass * (belief > 0)).sum(1) > fitting(mass, belief) * (1 + 1e-13)
        self.final[posteriors] = ~(moved & self._beliefs.is_cyclic(posteriors))
        self._adopt(posteriors, single_splits(mass, points, belief))

    def worth(self, posteriors: Ints, of_points: Floats) -> Floats:
        """What the splits of the posteriors are worth, if the points have these values."""
        splits = Splits(self.vertex[posteriors], self.weight[posteriors])
        return _worth(splits, of_points) + self.rest[posteriors] @ self._beliefs.tilt

    def told(self, posteriors: Ints) -> Floats:
        """How much the splits tell the player."""
        kept = _worth(Splits(self.vertex[posteriors], self.weight[posteriors]), self.entropy[:])
        return (self._beliefs.entropy(self._beliefs.mass(posteriors)) - kept).clip(0)

    def shares(self, posteriors: Ints) -> tuple[Floats, Flags]:
        """The tilted mass that goes to each vertex, and whether most goes to the corners for want of near points."""
        beliefs, vertex = self._beliefs, self.vertex[posteriors]
        stored = beliefs.belief[np.maximum(vertex, 0)] @ beliefs.tilt
        shares = self.weight[posteriors] * np.where(vertex >= 0, stored, beliefs.tilt[np.maximum(-1 - vertex, 0)])
        return shares, 2 * (shares * (vertex >= 0)).sum(1) <= beliefs.mass(posteriors) @ beliefs.tilt

    def option_values(self, options: Ints) -> Floats:
        owner, posteriors = self._beliefs.first_posterior.spans(options)
        onward = np.bincount(owner, self.worth(posteriors, self.value[:]), len(options))
        return self._beliefs.won[options] @ self._beliefs.tilt + onward

    def greedy(self, points: Ints) -> Ints:
        """The most promising option of each point."""
        owner, options = self._beliefs.first_option.spans(points)
        return options[best_of_rows(offsets_of(owner, len(points)), self.option_values(options))]

    def solve(self) -> Ints:
        """Lower the values to the finite MDP's, and give its policy: an option for each point."""
        beliefs, options = self._beliefs, len(self._beliefs.offer)
        constant = beliefs.won[:] @ beliefs.tilt + np.bincount(beliefs.option[:], self.rest[:] @ beliefs.tilt, options)
        equations = Equations(beliefs.first_option[:], self._flow(np.arange(options)), constant, self._error())
        self.value[:] = from_above(equations, self.value[:].copy(), self._tolerance, self._budget)
        return equations.policy(self.value[:])

    def occupancy(self, initial: Floats, options: Ints) -> Floats:
        """The visits to each point, if each draws evenly among those of `options` that it has, or else stops."""
        point = self._beliefs.point[options]
        draw = matrix_of(point, np.arange(len(options)), 1 / np.bincount(point)[point], len(initial), len(options))
        return visits(draw @ self._flow(options), initial, self._budget)

    def _flow(self, options: Ints) -> Matrix:
        """The mass that goes from each of `options` to each point."""
        owner, posteriors = self._beliefs.first_posterior.spans(options)
        vertex, weight = self.vertex[posteriors], self.weight[posteriors]
        row, slot = np.nonzero((vertex >= 0) & (weight > 0))
        return matrix_of(owner[row], vertex[row, slot], weight[row, slot], len(options), len(self._beliefs))

    def _cost(self) -> Floats:
        """Among splits with nearly the same bound, those that tell least are the best to imitate."""
        return self.value[:] - 50 * self._tolerance * self.entropy[:]

    def _if_known(self, points: Ints) -> Floats:
        return self._beliefs.belief[points] * self.corners[self._beliefs.state[points]]

    def _error(self) -> float:
        terms = (self._beliefs.menus.widest + 2) * (width(self._environments) + 1) + 3 * self._environments
        return rounding(terms) * max(1.0, float(self._beliefs.tilt.max()))

    def _adopt(self, posteriors: Ints, splits: Splits) -> None:
        """Take the splits that are final or better. What their points don't cover is charged to the corners."""
        beliefs, stored = self._beliefs, np.where(splits.vertex >= 0, splits.weight, 0)
        covered = np.einsum("ij,ijk->ik", stored, beliefs.belief[np.maximum(splits.vertex, 0)])
        rest = (beliefs.mass(posteriors) - covered).clip(0) * self.corners[beliefs.target(posteriors)]
        cost = self._cost()
        kept = self.final[posteriors] | (_worth(splits, cost) + rest @ beliefs.tilt < self.worth(posteriors, cost))
        some = posteriors[kept]
        self.vertex[some], self.weight[some], self.rest[some] = splits.vertex[kept], splits.weight[kept], rest[kept]


def _worth(splits: Splits, of_points: Floats) -> Floats:
    return np.where(splits.vertex >= 0, splits.weight * of_points[np.maximum(splits.vertex, 0)], 0).sum(1)
