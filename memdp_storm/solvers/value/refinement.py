"""One round of tightening both bounds for given beliefs."""

from itertools import count
from typing import NamedTuple

import numpy as np

from memdp_storm.solvers.value.beliefs import Beliefs
from memdp_storm.solvers.value.interpolation import Splitter
from memdp_storm.solvers.value.lower_bound import Lower
from memdp_storm.solvers.value.upper_bound import Upper
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, allow_more
from memdp_storm.support.ragged import Floats, Ints, totals

_GROWTH = 0.3  # of the stored beliefs, in one round
_THIN_ROUNDS = 4  # in a row that store little, after which the search broadens
_DEPTH = 2  # steps beyond the stored beliefs in one round; more along thin paths, and any number into the unknown
_NEAR = 0.9  # a posterior with so much weight on one vertex has hardly moved


class _Errors(NamedTuple):
    """The posteriors that are not stored, and what their splits cost on all visits."""

    posteriors: Ints
    visits: Floats
    loss: Floats  # by the lower bound's convexity
    told: Floats  # in entropy


class Refinement:
    """The gap at a belief is at most the sum, over what the upper bound's policy visits, of two local errors.

    One is what a split loses by the lower bound's own convexity; storing the posterior removes it. The other is
    what a backup would gain.
    """

    def __init__(self, beliefs: Beliefs, upper: Upper, lower: Lower, epsilon: float, budget: Budget) -> None:
        self.beliefs, self.upper, self.lower = beliefs, upper, lower
        self._epsilon, self._budget = epsilon, budget
        self._thin = 0  # rounds
        self._served = 0  # the points from here on have not been in a round yet

    def store(self, state: Ints, mass: Floats) -> tuple[Ints, Ints]:
        """As `Beliefs.store`, with first bounds for the new points."""
        if len(self.beliefs.offer) * mass.shape[1] > 4 * self._budget.limits.states:
            raise LimitError("the search has stored as many beliefs as it may", notes=allow_more("--max-states"))
        points, fresh = self.beliefs.store(state, mass)
        self.upper.admit(points[fresh])
        self.lower.admit(points[fresh])
        return points, fresh

    def retilt(self, tilt: Floats) -> None:
        before, self.beliefs.tilt = self.beliefs.tilt, tilt
        self.upper.retilt(before)
        self.lower.retilt()

    def round(self, roots: Ints, weights: Floats, enough: float) -> float:
        """Tighten the weighted gap at `roots`, and give it. No beliefs are added once it is `enough`."""
        beliefs, upper, lower = self.beliefs, self.upper, self.lower
        fresh, self._served = np.arange(self._served, len(beliefs)), len(beliefs)
        self._resplit(fresh)
        self._resplit(self._occupancy(roots, weights, upper.solve())[1])
        policy = upper.solve()
        occupancy, focus = self._occupancy(roots, weights, policy)
        lower.imitate(upper, policy[focus])
        if self._gap(roots, weights) > enough:
            lower.back_up(self._contending(np.union1d(focus, fresh)))
        if (gap := self._gap(roots, weights)) > enough:
            options = np.union1d(self._promising(focus, self._epsilon / 1000), policy[focus])
            self._extend(options, occupancy[beliefs.point[options]], gap)
            self._thin = self._thin + 1 if len(beliefs) - self._served < self._room() / 7 else 0
            if self._thin == _THIN_ROUNDS:
                self._broaden(roots, weights, gap)
        return gap

    def _gap(self, roots: Ints, weights: Floats) -> float:
        return float(weights @ (self.upper.value[roots] - self.lower.value[roots]))

    def _resplit(self, points: Ints) -> None:
        self.upper.resplit(self.beliefs.first_posterior.spans(self._contending(points))[1], self.upper.splitter())

    def _occupancy(self, roots: Ints, weights: Floats, options: Ints) -> tuple[Floats, Ints]:
        """The visits to each point under `options`, and the points that matter: the rest hold a sliver of ε."""
        gap = self.upper.value[:] - self.lower.value[:]
        unsettled = options[gap[self.beliefs.point[options]] > self._epsilon / 50]
        occupancy = self.upper.occupancy(totals(roots, weights, len(gap)), unsettled)
        return occupancy, np.flatnonzero(occupancy * gap > self._epsilon / (50 * len(gap)))

    def _contending(self, points: Ints) -> Ints:
        """The options of `points` that may still beat the lower bound."""
        options = self.beliefs.first_option.spans(points)[1]
        return options[self.upper.option_values(options) > self.lower.value[self.beliefs.point[options]]]

    def _promising(self, points: Ints, slack: float) -> Ints:
        """The options nearly as promising as the best. Refuting them one round after the other would be slow."""
        options = self.beliefs.first_option.spans(points)[1]
        return options[self.upper.option_values(options) >= self.upper.value[self.beliefs.point[options]] - slack]

    def _room(self) -> int:
        return int(_GROWTH * len(self.beliefs)) + 50

    def _broaden(self, roots: Ints, weights: Floats, gap: float) -> None:
        """Where the policy visits little, extend all the policies that would take its place."""
        self._thin = 0
        options = self._promising(np.arange(len(self.beliefs)), gap / 10)
        occupancy, focus = self._occupancy(roots, weights, options)
        options = options[np.isin(self.beliefs.point[options], focus)]
        self._resplit(focus)
        self._extend(options, occupancy[self.beliefs.point[options]], gap)

    def _errors(self, options: Ints, occupancy: Floats) -> _Errors:
        owner, posteriors = self.beliefs.first_posterior.spans(options)
        owner, posteriors = owner[split := ~self.upper.final[posteriors]], posteriors[split]
        achieved = self.lower.match(self.beliefs.target(posteriors), self.beliefs.mass(posteriors))[1]
        loss, visits = (self.upper.worth(posteriors, self.lower.value[:]) - achieved).clip(0), occupancy[owner]
        return _Errors(posteriors, visits, visits * loss, visits * self.upper.told(posteriors))

    def _extend(self, options: Ints, occupancy: Floats, gap: float) -> None:
        """Store the posteriors with the largest errors, then theirs, for as long as the errors stay that large."""
        errors = self._errors(options, occupancy)
        if not errors.told.sum() > 0:
            return
        price = max(gap / 2 - errors.loss.sum(), 0) / errors.told.sum()  # blames the splits for what is unexplained
        room, stored = self._room(), len(self.beliefs)
        ranked = np.sort(errors.loss + price * errors.told)[::-1]
        threshold = max(ranked[room] if room < len(ranked) else 0, min(ranked[0] / 20, ranked.sum() / (2 * room)))
        splitter = self.upper.splitter()
        for depth in count():
            added = len(self.beliefs) - stored
            onward = depth < _DEPTH or (depth < 10 * _DEPTH and added < room / 2)
            large = (errors.loss + price * errors.told >= threshold) & (
                onward | self.upper.shares(errors.posteriors)[1]
            )
            if added >= 2 * room or not large.any():
                return
            points, occupancy = self._promote(errors.posteriors[large], errors.visits[large], splitter)
            errors = self._errors(self.upper.greedy(points), occupancy)

    def _promote(self, posteriors: Ints, visits: Floats, splitter: Splitter) -> tuple[Ints, Floats]:
        """Make points of the posteriors. Gives the new points and their occupancy."""
        beliefs, upper, before = self.beliefs, self.upper, len(self.beliefs.outcome)
        state, mass, halfway = beliefs.target(posteriors), beliefs.mass(posteriors), self._halfway(posteriors)
        points, fresh = self.store(state, mass)
        upper.inherit(points[fresh], posteriors[fresh])
        upper.link(posteriors, points)
        self.store(*halfway)
        upper.resplit(np.arange(before, len(beliefs.outcome)), splitter)
        return points[fresh], totals(points, visits * mass.sum(1), 0)[points[fresh]]

    def _halfway(self, posteriors: Ints) -> tuple[Ints, Floats]:
        """Where a belief creeps round a cycle, storing each step would take for ever: bisect its split as well."""
        beliefs = self.beliefs
        mass, weight, target = beliefs.mass(posteriors), self.upper.weight[posteriors], beliefs.target(posteriors)
        rows, slot = np.arange(len(mass)), weight.argmax(1)
        vertex, share = self.upper.vertex[posteriors][rows, slot], weight[rows, slot]
        near, cyclic = beliefs.belief[np.maximum(vertex, 0)], beliefs.is_cyclic(posteriors)
        far = (mass - share[:, None] * near).clip(0)
        creeping = cyclic & (vertex >= 0) & (share > _NEAR * mass.sum(1)) & (far.sum(1) > 1e-12 * share)
        return target[creeping], near[creeping] + far[creeping] / far[creeping].sum(1, keepdims=True)
