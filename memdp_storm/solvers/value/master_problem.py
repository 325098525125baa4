"""The master problem of the column generation for one start: the best mixture, and the upper bounds so far."""

import math
from collections import deque

import numpy as np

from memdp_storm.model.problem import Start
from memdp_storm.solvers.bellman import rounding
from memdp_storm.solvers.value.bounds import rounded_sum
from memdp_storm.solvers.value.controller import ODDS
from memdp_storm.solvers.value.criteria import Criterion
from memdp_storm.solvers.value.synthesis import MixedNodes
from memdp_storm.solvers.value.workspace import Workspace
from memdp_storm.support.bit_sets import to_flags
from memdp_storm.support.ragged import Floats, Ints

_COLUMNS = 3  # alpha vectors for each environment that stay in the programme though the mixture doesn't use them
_CUTS = 100  # upper bounds that are kept: later ones are tighter


class MasterProblem:
    """`lower` and `upper` bound the present criterion. `inside` lists the environments that take part.

    Other arrays have shape (environments,).

    An environment whose own value is infinite takes no part in the search, and `start` is without it. Playing its own
    policy with a tiny probability is enough to give it an infinite payoff.
    """

    def __init__(self, start: Start, workspace: Workspace) -> None:
        self._workspace, scaled = workspace, workspace.macro_actions.scaled
        count, relevant = scaled.environments, scaled.relevant[start.state]
        self.start = start._replace(environments=start.environments & relevant)
        self.inside: Ints = np.flatnonzero(to_flags(self.start.environments, count))
        self.unbounded: Ints = np.flatnonzero(to_flags(start.environments & ~relevant, count))
        self.if_known = scaled.if_known[start.state]
        self._columns = workspace.lower_bound.register()  # the nodes that were lately of use to the programme
        self._cuts: deque[tuple[Floats, float]] = deque(maxlen=_CUTS)  # weights, and a bound on `weights @ payoff`
        self.lower = self.upper = math.inf
        self.witness = self.dual = np.zeros(count)  # the weights that give `upper`, and those of the last programme
        first = workspace.lower_bound.nodes_at(start.state, self.dual)[:1] if len(self.inside) else self.inside
        self.mixture, self.achieved = self._mixed(first, np.full(len(first), ODDS))

    def aim_at(self, criterion: Criterion, weights: Floats) -> None:
        """Take up a criterion. Its first upper bound comes from `weights`, if the environment were known."""
        self.criterion, self.witness, self.lower = criterion, weights, criterion.value(self.achieved)
        self.centre: Floats | None = None  # the weights with the least upper bound among those searched from
        self._upper_at_centre = self.gap_at_centre = self.upper = math.inf
        self._note(weights, rounded_sum(weights * self.if_known, 1))
        self.mix()

    def next_weights(self, smoothing: float) -> Floats:
        """Between the centre and the dual; at first, uniform."""
        if self.centre is None:
            return self.with_full_support(np.zeros(len(self.dual)))
        return self.with_full_support(smoothing * self.centre + (1 - smoothing) * self.dual)

    def with_full_support(self, weights: Floats) -> Floats:
        """The weights with a little for each environment, so that none is given up for nothing."""
        uniform = np.bincount(self.inside, minlength=len(self.dual)) / len(self.inside)
        weights = np.maximum(weights, uniform * min(self._workspace.epsilon, 1e-2) / 8)
        return weights / weights.sum()

    def best_for(self, weights: Floats) -> float:
        """What the controller's best node achieves for the weights."""
        return float(self._workspace.lower_bound.best(np.array([self.start.state]), weights[None])[1][0])

    def columns(self) -> Floats:
        """The alpha vectors of the last linear programme that were of use, with shape (vectors, environments)."""
        return self._workspace.lower_bound.controller.alpha[self._columns[:]]

    def record(self, weights: Floats, upper: float) -> None:
        """Take note that the search has proved `weights @ payoff <= upper` for every strategy."""
        if (own := self.criterion.upper(weights[None], np.array([upper]))) < self._upper_at_centre:
            self.centre, self._upper_at_centre, self.gap_at_centre = weights, own, math.inf
        self._note(weights, upper)

    def mix(self) -> None:
        """Find the best mixture of the nodes at the start."""
        lower_bound = self._workspace.lower_bound
        nodes = np.union1d(lower_bound.nodes_at(self.start.state, self.dual), self._columns[:])
        alpha = lower_bound.controller.alpha[nodes]
        if (best := self.criterion.mix(alpha)) is None:
            return
        mixture, achieved = self._mixed(nodes[best.chosen], best.odds)
        if (value := self.criterion.value(achieved)) > self.lower + self._workspace.tolerance:
            # Columns are dropped only after a gain, or the duals could go round in circles.
            nodes = nodes[np.union1d(best.chosen, np.argsort(-alpha @ best.dual)[: _COLUMNS * len(self.inside)])]
        if value > self.lower:
            self.mixture, self.achieved, self.lower = mixture, achieved, value
        self.dual = best.dual
        self._columns.clear()
        self._columns.extend(nodes)

    def _note(self, weights: Floats, upper: float) -> None:
        self._cuts.append((weights, upper))
        if (bound := self.criterion.upper(*map(np.array, zip(*self._cuts, strict=True)))) < self.upper:
            self.upper, self.witness = bound, weights

    def _mixed(self, nodes: Ints, odds: Ints) -> tuple[MixedNodes, Floats]:
        """The mixture with a tiny share for each unbounded environment, and what it achieves."""
        lower_bound, unbounded, floor = self._workspace.lower_bound, self.unbounded, self._workspace.macro_actions.floor
        if len(unbounded):
            nodes = np.append(nodes, lower_bound.own_leaves(np.full(len(unbounded), self.start.state), unbounded))
            tiny = math.ceil(ODDS * min(self._workspace.tolerance, 1e-6) / len(unbounded))
            odds = np.append(odds, np.full(len(unbounded), tiny))
        terms = (odds / odds.sum())[:, None] * lower_bound.controller.alpha[nodes][:, self.inside]
        achieved = np.full(len(self.dual), floor)
        achieved[self.inside] = np.maximum(terms.sum(0) - rounding(len(nodes)) * np.abs(terms).sum(0), floor)
        achieved[unbounded] = math.inf
        return MixedNodes(lower_bound.controller, nodes, odds, self.start.environments), achieved
