"""One round of the interpolation method: solve the upper bound, improve the controller, add belief points.

The gap at a belief is at most the sum, over what the upper bound's policy visits, of two local errors. One is what a
Bellman backup would gain. The other is what an interpolation loses by the lower bound's own convexity, and storing the
posterior removes it. So points are added where visits times error is largest, as in HSVI (Smith and Simmons, 2004).
"""

from itertools import count, cycle
from typing import NamedTuple

import numpy as np

from memdp_storm.model.problem import Start
from memdp_storm.solvers.value.interpolation.backups import PointBackups
from memdp_storm.solvers.value.interpolation.belief_points import BeliefPoints
from memdp_storm.solvers.value.interpolation.interpolator import Interpolator, Vertices
from memdp_storm.solvers.value.interpolation.upper_bound import UpperBound
from memdp_storm.solvers.value.master_problem import MasterProblem
from memdp_storm.solvers.value.workspace import Workspace
from memdp_storm.support.bit_sets import to_flags
from memdp_storm.support.errors import LimitError, allow_more
from memdp_storm.support.ragged import Floats, Ints, totals

# In turn, how near the next weights stay to the best ones so far. The dual alone jumps between far priors; the round
# with 0 is the one that guarantees progress.
_SMOOTHING = (1.0, 0.95, 0.7, 0.0)

# These steer the search, and no bound's soundness depends on them.
_GROWTH = 0.3  # of the points in one round: geometric growth keeps all rounds together a few times the last one
_LEAST_GROWTH = 50  # points: a round with fewer costs as much, in calls to NumPy
_SPARSE = 1 / 7  # a round that adds less than this share of its quota is following a single path
_SPARSE_ROUNDS = 4  # so many in a row mean that equally good policies are being refuted one at a time
_DEPTH = 2  # steps beyond the points in one round; ten times more along single paths, any number where none is near
_NEGLIGIBLE = 1 / 50  # of ε: the gap that all the points outside the focus may hold together
_NEAR = 0.9  # a posterior with so much of its mass on one vertex has hardly moved

_ROUND_WORK, _ENTRY_WORK = 15_000, 0.6  # for a round, and for each posterior and environment in it


class _InterpolationErrors(NamedTuple):
    """Posteriors that are no points, and what their interpolations cost over all visits."""

    posteriors: Ints
    visits: Floats
    loss: Floats  # by the lower bound's convexity
    information: Floats  # that is leaked, in nats


class InterpolationMethod:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._tolerance, self._budget = workspace, workspace.tolerance, workspace.budget
        self._has_fixed_prior = workspace.fixed_prior is not None
        self._points = BeliefPoints(workspace.macro_actions, workspace.tolerance / workspace.if_known.shape[1])
        self._upper = UpperBound(self._points, workspace)
        self._lower = PointBackups(self._points, workspace)
        self._smoothing, self._sparse_rounds = cycle(_SMOOTHING), 0
        self._first_new = 0  # the points from here on have not been in a round yet
        self.work = 0

    @property
    def size(self) -> int:
        return len(self._points)

    def round(self, master: MasterProblem, width: float) -> float:
        """Pick weights between the best so far and the dual, tighten the bounds there, and mix."""
        smoothing = next(self._smoothing)
        if smoothing == 1 and master.gap_at_centre < max(width, self._workspace.epsilon) / 2:
            smoothing = next(self._smoothing)
        weights = master.witness if self._has_fixed_prior else master.next_weights(smoothing)
        upper = self._tighten(master.start, weights, width / 5)
        master.record(weights, upper)
        if master.centre is weights or smoothing == 1:
            master.gap_at_centre = upper - master.best_for(weights)
        master.mix()
        return upper - master.best_for(weights) if self._has_fixed_prior else master.gap_at_centre

    def _tighten(self, start: Start, weights: Floats, enough: float) -> float:
        """Refine once, unless the gap is small `enough`, and give an upper bound on `weights @ payoff`.

        The points are posteriors of the fixed prior, or else of the uniform one.
        """
        inside = to_flags(start.environments, len(weights))
        reference = weights if self._has_fixed_prior else inside / inside.sum()
        initial = int(self._store(np.array([start.state]), reference[None])[0][0])
        if not self._has_fixed_prior:
            before, self._points.ratio = self._points.ratio, weights * inside.sum()
            self._upper.reweigh(before)
            self._lower.reweigh()
        spent = self._workspace.analysis_work + self._upper.work
        self._refine(initial, enough)
        overhead = _ROUND_WORK + _ENTRY_WORK * len(self._points.successor) * len(weights)
        self.work += int(overhead + self._workspace.analysis_work + self._upper.work - spent)
        return self._upper.at(initial, reference)

    def _refine(self, initial: int, enough: float) -> None:
        """Solve the upper bound, improve the controller, and add points; the last steps only while a gap is left."""
        points, upper, lower = self._points, self._upper, self._lower
        new, self._first_new = np.arange(self._first_new, len(points)), len(points)
        self._interpolate(new)
        self._interpolate(self._focus(initial, upper.solve())[1])
        policy = upper.solve(soonest_of_ties=True)
        occupancy, focus = self._focus(initial, policy)
        lower.imitate(upper, policy[focus])
        if self._gap(initial) > enough:
            lower.back_up(self._undominated(np.union1d(focus, new)))
        if (gap := self._gap(initial)) > enough:
            self._extend(np.union1d(self._near_best(focus, self._tolerance), policy[focus]), occupancy, gap)
            is_sparse = len(points) - self._first_new < _SPARSE * self._quota()
            self._sparse_rounds = self._sparse_rounds + 1 if is_sparse else 0
            if self._sparse_rounds == _SPARSE_ROUNDS:
                self._broaden(initial, gap)

    def _gap(self, initial: int) -> float:
        return float(self._upper.value[initial] - self._lower.value[initial])

    def _store(self, state: Ints, mass: Floats) -> tuple[Ints, Ints]:
        """As `BeliefPoints.store`, with first bounds for the new points."""
        if len(self._points.macro_action) * mass.shape[1] > 4 * self._budget.limits.states:
            raise LimitError("the search has stored as many beliefs as it may", notes=allow_more("--max-states"))
        point, fresh = self._points.store(state, mass)
        self._upper.admit(point[fresh])
        self._lower.admit(point[fresh])
        return point, fresh

    def _interpolate(self, some: Ints) -> None:
        posteriors = self._points.first_posterior.spans(self._undominated(some))[1]
        self._upper.interpolate(posteriors, self._upper.interpolator())

    def _focus(self, initial: int, actions: Ints) -> tuple[Floats, Ints]:
        """The visits to each point under `actions`, and the points at which visits times gap is not negligible."""
        gap, negligible = self._upper.value[:] - self._lower.value[:], _NEGLIGIBLE * self._workspace.epsilon
        with_gap = actions[gap[self._points.point[actions]] > negligible]
        occupancy = self._upper.occupancy(np.eye(1, len(gap), initial)[0], with_gap)
        return occupancy, np.flatnonzero(occupancy * gap > negligible / len(gap))

    def _undominated(self, some: Ints) -> Ints:
        """The actions of these points whose upper bound is above the point's lower bound."""
        actions = self._points.first_action.spans(some)[1]
        return actions[self._upper.action_values(actions) > self._lower.value[self._points.point[actions]]]

    def _near_best(self, some: Ints, slack: float) -> Ints:
        """The actions of these points whose upper bound is within `slack` of the best one."""
        actions = self._points.first_action.spans(some)[1]
        return actions[self._upper.action_values(actions) >= self._upper.value[self._points.point[actions]] - slack]

    def _quota(self) -> int:
        """The points that a round should add."""
        return int(_GROWTH * len(self._points)) + _LEAST_GROWTH

    def _broaden(self, initial: int, gap: float) -> None:
        """Extend at once all the policies that would take the best one's place when it is refuted."""
        self._sparse_rounds = 0
        actions = self._near_best(np.arange(len(self._points)), gap / 10)
        occupancy, focus = self._focus(initial, actions)
        self._interpolate(focus)
        self._extend(actions[np.isin(self._points.point[actions], focus)], occupancy, gap)

    def _errors(self, actions: Ints, visits: Floats) -> _InterpolationErrors:
        """`visits` is by action."""
        upper, lower = self._upper, self._lower
        owner, posteriors = self._points.first_posterior.spans(actions)
        inexact = ~upper.is_exact[posteriors]
        visits, posteriors = visits[owner[inexact]], posteriors[inexact]
        loss = (upper.interpolated(posteriors, lower.value[:]) - lower.best_after(posteriors)[1]).clip(0)
        return _InterpolationErrors(posteriors, visits, visits * loss, visits * upper.leaked_information(posteriors))

    def _extend(self, actions: Ints, occupancy: Floats, gap: float) -> None:
        """Store the posteriors with the largest errors, then theirs, for as long as the errors stay that large."""
        errors = self._errors(actions, occupancy[self._points.point[actions]])
        if not errors.information.sum() > 0:
            return
        # While the lower bound is poor, its convexity explains little of the gap. Leaked information stands in for it.
        price = max(gap / 2 - errors.loss.sum(), 0) / errors.information.sum()
        quota, before = self._quota(), len(self._points)
        ranked = np.sort(errors.loss + price * errors.information)[::-1]
        worthwhile = min(ranked[0] / 20, ranked.sum() / (2 * quota))  # far below both the largest and the mean
        threshold = max(ranked[quota] if quota < len(ranked) else 0, worthwhile)
        interpolator = self._upper.interpolator()
        for depth in count():
            added = len(self._points) - before
            goes_on = depth < _DEPTH or (depth < 10 * _DEPTH and added < quota / 2)
            large = errors.loss + price * errors.information >= threshold
            large &= goes_on | self._upper.shares(errors.posteriors)[1]
            if added >= 2 * quota or not large.any():
                return
            new, visits = self._make_points(errors.posteriors[large], errors.visits[large], interpolator)
            errors = self._errors(self._upper.greedy(new), visits)

    def _make_points(self, posteriors: Ints, visits: Floats, interpolator: Interpolator) -> tuple[Ints, Floats]:
        """Store the posteriors, and give the new points with their visits."""
        points, upper, before = self._points, self._upper, len(self._points.successor)
        mass, midpoints = points.mass(posteriors), self._midpoints(posteriors)
        point, fresh = self._store(points.target(posteriors), mass)
        upper.inherit(point[fresh], posteriors[fresh])
        upper.link(posteriors, point)
        self._store(*midpoints)
        upper.interpolate(np.arange(before, len(points.successor)), interpolator)
        return point[fresh], totals(point, visits * mass.sum(1), 0)[point[fresh]]

    def _midpoints(self, posteriors: Ints) -> tuple[Ints, Floats]:
        """Where a belief moves round a cycle in tiny steps, storing each would take for ever: bisect as well."""
        points, mass = self._points, self._points.mass(posteriors)
        vertex, coefficient = self._upper.interpolations(posteriors)
        rows, slot = np.arange(len(mass)), coefficient.argmax(1)
        (is_point, point, _), share = Vertices.of(vertex[rows, slot]), coefficient[rows, slot]
        near = points.belief[point]
        far = (mass - share[:, None] * near).clip(0)
        slow = points.is_cyclic(posteriors) & is_point & (share > _NEAR * mass.sum(1)) & (far.sum(1) > 1e-12 * share)
        return points.target(posteriors)[slow], near[slow] + far[slow] / far[slow].sum(1, keepdims=True)
