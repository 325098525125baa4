"""The upper bound: the value of a finite MDP on the belief points, in which every posterior is interpolated.

That MDP draws a vertex of the interpolation and shows it to the strategy. This can only help, since V is convex in the
belief (Lovejoy, 1991). Other prior weights change only that MDP's rewards.
"""

import math

import numpy as np

from memdp_storm.solvers.bellman import Equations, Matrix, from_above, matrix_of, rounding, soonest, visits
from memdp_storm.solvers.value.growing_arrays import GrowingArray
from memdp_storm.solvers.value.interpolation.belief_points import BeliefPoints
from memdp_storm.solvers.value.interpolation.interpolator import (
    Interpolations,
    Interpolator,
    Vertices,
    fitting,
    from_corners,
    from_one_point,
    slots,
)
from memdp_storm.solvers.value.workspace import Workspace
from memdp_storm.support.ragged import Flags, Floats, Ints, best_of_rows, offsets_of, owners

_BATCH = 400_000  # numbers in the bases of one batch of interpolations, so that they stay in the cache
_TIE = 1e-3  # of the tolerance: actions whose values are closer count as equally good
_ENTROPY_BONUS = 50  # tolerances for each nat: enough to break ties, and still a small fraction of ε


class UpperBound:
    def __init__(self, points: BeliefPoints, workspace: Workspace) -> None:
        self._points, self._if_known = points, workspace.if_known
        self._tolerance, self._budget = workspace.tolerance, workspace.budget
        self._scaled = workspace.macro_actions.scaled
        self._has_losses = self._scaled.floor < 0  # if not, V grows with the mass
        self._environments = environments = workspace.if_known.shape[1]
        self.value = GrowingArray(float)  # by point: at least V of its belief times the ratio of the priors
        self.entropy = GrowingArray(float)  # by point
        self.vertex = GrowingArray(np.int32, slots(environments))  # by posterior
        self.coefficient = GrowingArray(float, slots(environments))  # by posterior: the mass that goes to each vertex
        self.on_corners = GrowingArray(float, environments)  # by posterior: what the mass that goes to each corner gets
        self.is_exact = GrowingArray(np.bool_)  # by posterior: whether it is itself a point or a corner
        self.work = 0.0  # of interpolating

    def admit(self, new: Ints) -> None:
        """Give new points, and their posteriors, the bound of the corners."""
        points = self._points
        self.value.extend(self._raised(self._from_corners(new) @ points.ratio))
        self.entropy.extend(points.entropy(points.belief[new]))
        posteriors = np.arange(len(self.on_corners), len(points.successor))
        mass = points.mass(posteriors)
        vertex, coefficient = from_corners(mass)
        self.vertex.extend(vertex)
        self.coefficient.extend(coefficient)
        self.on_corners.extend(mass * self._if_known[points.target(posteriors)])
        self.is_exact.extend(np.count_nonzero(mass, axis=1) <= 1)

    def inherit(self, new: Ints, posteriors: Ints) -> None:
        """Let new points start from the interpolated bounds of the posteriors that they were made of."""
        mass, belief = self._points.mass(posteriors), self._points.belief[new]
        bound = (self.interpolated(posteriors, self.value[:]) + 1e-300) / fitting(mass, belief)  # 1e-300: underflow
        if self._has_losses:  # an environment that was dropped from the support may have lowered the bound
            bound[((mass > 0) != (belief > 0)).any(1)] = math.inf
        self.value[new] = np.minimum(self.value[new], self._raised(bound))

    def reweigh(self, before: Floats) -> None:
        """Keep the values sound after the prior weights have changed: added weight gets at most its corner's value.

        Where weight that is taken away could have been a loss, the old weights are first scaled to below the new ones.
        """
        known, weights = self._from_corners(np.arange(len(self.value))), self._points.ratio
        scale = float(fitting(weights[None], before[None])[0]) if self._has_losses else 1.0
        shifted = scale * self.value[:] + known @ (weights - scale * before).clip(0)
        self.value[:] = self._raised(np.minimum(shifted, known @ weights))
        self.entropy[:] = self._points.entropy(self._points.belief[:])

    def at(self, point: int, mass: Floats) -> float:
        """The bound for a mass, with shape (environments,), that is nearly a multiple of the point's belief."""
        points, belief = self._points, self._points.belief[point]
        share = float(fitting(mass[None], belief[None])[0])
        rest = (mass - share * belief).clip(0) * self._if_known[points.state[point]]
        return float(self._raised(share * self.value[point] + rest @ points.ratio))

    def interpolator(self) -> Interpolator:
        points = self._points
        corners = self._if_known * points.ratio
        return Interpolator(points.state[:], points.belief[:], self._cost(), corners, self._tolerance / 1000)

    def interpolate(self, posteriors: Ints, interpolator: Interpolator) -> None:
        """Look for better interpolations of the posteriors."""
        points, step = self._points, _BATCH // (slots(self._environments) * self._environments) + 1
        posteriors, before = posteriors[~self.is_exact[posteriors]], interpolator.work
        posteriors = posteriors[np.argsort(points.target(posteriors), kind="stable")]
        for start in range(0, len(posteriors), step):
            self._budget.check()
            some = posteriors[start : start + step]
            point = points.find(points.target(some), points.mass(some))
            self.link(some[point >= 0], point[point >= 0])
            if len(some := some[~self.is_exact[some]]):
                total = (mass := points.mass(some)).sum(1, keepdims=True)
                earlier = self.vertex[some].astype(np.int64)
                vertex, share = interpolator.interpolate(points.target(some), mass / total, earlier)
                self._adopt(some, Interpolations(vertex, share * total / share.sum(1, keepdims=True).clip(1)))
        self.work += interpolator.work - before

    def link(self, posteriors: Ints, point: Ints) -> None:
        """Send each posterior to a point that is the same belief up to the resolution.

        That is for good, unless the belief moves round a cycle by less than that: the differences would add up.
        """
        mass, belief = self._points.mass(posteriors), self._points.belief[point]
        moved = (mass * (belief > 0)).sum(1) > fitting(mass, belief) * (1 + 1e-13)  # by more than rounding
        self.is_exact[posteriors] = ~(moved & self._points.is_cyclic(posteriors))
        self._adopt(posteriors, from_one_point(mass, point, belief))

    def interpolations(self, posteriors: Ints) -> Interpolations:
        return Interpolations(self.vertex[posteriors], self.coefficient[posteriors])

    def interpolated(self, posteriors: Ints, values: Floats) -> Floats:
        """What the interpolations of the posteriors give, if the points have these values."""
        return self.interpolations(posteriors).on_points(values) + self.on_corners[posteriors] @ self._points.ratio

    def leaked_information(self, posteriors: Ints) -> Floats:
        """What interpolation leaks: each posterior's entropy, less the weighted entropy of its vertices."""
        kept = self.interpolations(posteriors).on_points(self.entropy[:])
        return (self._points.entropy(self._points.mass(posteriors)) - kept).clip(0)

    def shares(self, posteriors: Ints) -> tuple[Floats, Flags]:
        """The weighted mass that goes to each vertex, and whether most goes to corners for want of near points."""
        points, (is_point, point, environment) = self._points, Vertices.of(self.vertex[posteriors])
        weight = np.where(is_point, points.belief[point] @ points.ratio, points.ratio[environment])
        shares = self.coefficient[posteriors] * weight
        return shares, 2 * (shares * is_point).sum(1) <= points.mass(posteriors) @ points.ratio

    def action_values(self, actions: Ints) -> Floats:
        owner, posteriors = self._points.first_posterior.spans(actions)
        onward = np.bincount(owner, self.interpolated(posteriors, self.value[:]), len(actions))
        return self._points.reward[actions] @ self._points.ratio + onward

    def greedy(self, some: Ints) -> Ints:
        """The action with the largest upper bound at each of some points."""
        owner, actions = self._points.first_action.spans(some)
        return actions[best_of_rows(offsets_of(owner, len(some)), self.action_values(actions))]

    def solve(self, *, soonest_of_ties: bool = False) -> Ints:
        """Lower the values to the finite MDP's, and give its policy: an action for each point."""
        points, actions = self._points, len(self._points.macro_action)
        on_corners = np.bincount(points.action[:], self.on_corners[:] @ points.ratio, actions)
        constant = points.reward[:] @ points.ratio + on_corners
        equations = Equations(points.first_action[:], self._transitions(np.arange(actions)), constant, self._error())
        floor = -math.inf if self._has_losses else 0.0
        self.value[:] = from_above(equations, self.value[:].copy(), self._tolerance, self._budget, floor=floor)
        policy = equations.policy(self.value[:])
        if not soonest_of_ties:
            return policy
        rows = equations.rows(self.value[:])
        return soonest(
            equations, rows >= rows[policy][owners(equations.first_row)] - _TIE * self._tolerance, self._budget
        )

    def occupancy(self, initial: Floats, actions: Ints) -> Floats:
        """The visits to each point, if each draws evenly among those of `actions` that it has, or else stops."""
        point = self._points.point[actions]
        draw = matrix_of(point, np.arange(len(actions)), 1 / np.bincount(point)[point], len(initial), len(actions))
        return visits(draw @ self._transitions(actions), initial, self._budget)

    def _transitions(self, actions: Ints) -> Matrix:
        """The mass that goes from each action to each point, with shape (actions, points)."""
        owner, posteriors = self._points.first_posterior.spans(actions)
        vertex, coefficient = self.interpolations(posteriors)
        row, slot = np.nonzero((vertex >= 0) & (coefficient > 0))
        return matrix_of(owner[row], vertex[row, slot], coefficient[row, slot], len(actions), len(self._points))

    def _cost(self) -> Floats:
        """Among interpolations with nearly the same bound, a controller best imitates those that leak least."""
        return self.value[:] - _ENTROPY_BONUS * self._tolerance * self.entropy[:]

    def _from_corners(self, some: Ints) -> Floats:
        """What each environment's share of these points gets if it is known, with shape (points, environments)."""
        return self._points.belief[some] * self._if_known[self._points.state[some]]

    def _error(self) -> float:
        """The rounding allowance of one Bellman backup: a term for each vertex, and three products with the prior."""
        successors, environments = self._points.macro_actions.most_successors, self._environments
        terms = (successors + 2) * (slots(environments) + 1) + 3 * environments
        return self._scaled.rounding(rounding(terms)) * max(1.0, float(self._points.ratio.max()))

    def _raised(self, values: Floats) -> Floats:
        return values + self._error() * np.maximum(1, np.abs(values))

    def _adopt(self, posteriors: Ints, found: Interpolations) -> None:
        """Take the interpolations that are exact or better. What their points don't cover is charged to the corners."""
        points, (is_point, point, _) = self._points, Vertices.of(found.vertex)
        mass, belief = points.mass(posteriors), points.belief[point]  # the latter: (posteriors, slots, environments)
        covered = np.einsum("ij,ijk->ik", np.where(is_point, found.coefficient, 0), belief)
        if self._has_losses:  # to cover more than the mass would count losses that never happen
            fits = np.divide(mass, covered, out=np.ones_like(mass), where=covered > mass)
            shrunk = found.coefficient * np.where(belief > 0, fits[:, None], 1).min(2)
            found = Interpolations(found.vertex, np.where(is_point, shrunk, found.coefficient))
            covered = np.einsum("ij,ijk->ik", np.where(is_point, shrunk, 0), belief)
        on_corners = (mass - covered).clip(0) * self._if_known[points.target(posteriors)]
        cost = self._cost()
        better = found.on_points(cost) + on_corners @ points.ratio < self.interpolated(posteriors, cost)
        kept = self.is_exact[posteriors] | better
        some = posteriors[kept]
        self.vertex[some], self.coefficient[some] = found.vertex[kept], found.coefficient[kept]
        self.on_corners[some] = on_corners[kept]
