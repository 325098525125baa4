"""The outer loop: pick prior weights, tighten both bounds there, and mix the alpha vectors anew.

This is column generation. A linear programme mixes the controller's nodes at the initial state for the best worst
case, which is the lower bound. Its dual is the prior under which those nodes do worst. A method then either finds a
better node for that prior or proves that there is none, and V at any prior is an upper bound on the value.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import cycle

import numpy as np

from memdp_storm.model.problem import LOSE, Start
from memdp_storm.solvers.bellman import rounding
from memdp_storm.solvers.qualitative.solver import QualitativeSolver
from memdp_storm.solvers.single_environment.values import EnvironmentValues
from memdp_storm.solvers.value.bounds import StartBounds, ValueBounds, combined
from memdp_storm.solvers.value.columns import Column
from memdp_storm.solvers.value.controller import ODDS
from memdp_storm.solvers.value.interpolation.method import InterpolationMethod
from memdp_storm.solvers.value.lower_bound import LowerBound
from memdp_storm.solvers.value.macro_actions import MacroActions
from memdp_storm.solvers.value.method import Method, Workspace
from memdp_storm.solvers.value.mixture import best_mixture
from memdp_storm.solvers.value.policies import MemorylessPolicies
from memdp_storm.solvers.value.synthesis import MixedNodes, strategy_of
from memdp_storm.support.bit_sets import EnvironmentSet, from_flags, to_flags
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, allow_more
from memdp_storm.support.ragged import Floats

# In turn, how near the next prior stays to the worst one so far. The dual alone jumps between far priors; the round
# with 0 is the one that guarantees progress.
_SMOOTHING = (1.0, 0.95, 0.7, 0.0)
_PATIENCE = 200  # rounds without any gain, after which rounding errors are to blame


@dataclass
class _Root:
    """The search's state for one start. Arrays have shape (environments,)."""

    start: Start
    inside: Floats  # 1 for each environment of the start
    bounds: StartBounds
    dual: Floats  # of the last linear programme
    columns: Column  # the nodes that were lately of use to it
    mixture: MixedNodes = field(init=False)
    centre: Floats | None = None  # the prior with the least upper bound among those searched from
    upper_at_centre: float = np.inf
    gap_at_centre: float = np.inf


class ValueSearch:
    def __init__(
        self, solver: QualitativeSolver, known: EnvironmentValues, epsilon: float, prior: Floats | None, budget: Budget
    ) -> None:
        self._problem, self._epsilon, self._prior = solver.problem, epsilon, prior
        count = len(self._problem.model.environments)
        if count * len(self._problem.priority) > 4 * budget.limits.states:
            raise LimitError("there are too many states and environments", notes=allow_more("--max-states"))
        self._risk = epsilon / (8 * count)  # a run takes fewer statistical tests than there are environments
        self._tolerance = tolerance = epsilon / 1000
        macro_actions, self._if_known = MacroActions(solver, self._risk), known.table(known.upper)
        self._lower_bound = LowerBound(macro_actions, MemorylessPolicies(known, tolerance, budget), budget)
        workspace = Workspace(macro_actions, self._lower_bound, self._if_known, prior, epsilon, tolerance, budget)
        self._method: Method = InterpolationMethod(workspace)
        self._roots = [self._root(start, count) for start in self._problem.starts if start.state > LOSE]

    def rounds(self) -> Iterator[ValueBounds]:
        """Ever tighter bounds, until rounding errors stop them."""
        idle, size, least_width = 0, 0, np.inf
        smoothing = cycle(_SMOOTHING)
        while idle < _PATIENCE:
            yield (bounds := self._bounds())
            width = bounds.upper - bounds.lower
            if self._prior is None:
                self._tighten_worst_case(self._worst(), next(smoothing), width)
            else:
                self._tighten_average(self._prior)
            idle += 1
            if self._method.size > size or width < least_width - self._tolerance:
                idle, size, least_width = 0, self._method.size, width

    @property
    def hardest(self) -> EnvironmentSet:
        """The environments that keep the best mixture from being better."""
        return from_flags(self._worst().dual > 1e-9)

    def _tighten_worst_case(self, root: _Root, smoothing: float, width: float) -> None:
        """Search from a prior between the centre and the dual, which defeats the present mixture."""
        if smoothing == 1 and root.gap_at_centre < width / 2:
            return
        uniform = root.inside / root.inside.sum()
        prior = uniform if root.centre is None else smoothing * root.centre + (1 - smoothing) * root.dual
        prior = np.maximum(prior, uniform * self._epsilon / 8)  # so that no environment is given up for nothing
        prior /= prior.sum()
        upper = self._method.tighten(root.start, prior, width / 5)
        if upper < root.upper_at_centre:
            root.centre, root.upper_at_centre = prior, upper
        if root.centre is prior or smoothing == 1:
            root.gap_at_centre = upper - float(self._lower_bound.best(np.array([root.start.state]), prior[None])[1][0])
        if upper < root.bounds.upper:
            root.bounds = root.bounds._replace(upper=upper, prior=prior)
        self._mix(root)

    def _tighten_average(self, prior: Floats) -> None:
        """Search from the start that holds most of the gap."""
        root = max(self._roots, key=lambda each: each.bounds.upper - prior[each.inside > 0] @ each.bounds.achieved)
        upper = self._method.tighten(root.start, root.bounds.prior, 0)
        root.bounds = root.bounds._replace(upper=min(root.bounds.upper, upper))
        self._mix(root)

    def _mix(self, root: _Root) -> None:
        """Find the best mixture of the nodes at the start."""
        environments = np.flatnonzero(root.inside)
        nodes = self._lower_bound.nodes_at(root.start.state, environments)
        alpha = self._lower_bound.controller.alpha[nodes][:, environments]
        if self._prior is None:
            root.dual = np.zeros(len(root.inside))
            chosen, odds, root.dual[environments] = best_mixture(alpha)
        else:
            chosen, odds = (alpha @ self._prior[environments]).argmax(0, keepdims=True), np.array([ODDS])
        root.mixture = MixedNodes(self._lower_bound.controller, nodes[chosen], odds)
        achieved = (odds / ODDS @ alpha[chosen] - rounding(len(chosen))).clip(0)
        if self._prior is not None or achieved.min() > root.bounds.achieved.min() + self._tolerance:
            # Columns are dropped only after a gain, or the duals could go round in circles.
            nodes = nodes[np.union1d(chosen, np.argsort(-alpha @ root.dual[environments])[: 3 * len(environments)])]
        root.bounds = root.bounds._replace(achieved=achieved)
        root.columns.clear()
        root.columns.extend(nodes)

    def _worst(self) -> _Root:
        return min(self._roots, key=lambda root: root.bounds.achieved.min())

    def _root(self, start: Start, count: int) -> _Root:
        inside, if_known = to_flags(start.environments, count).astype(float), self._if_known[start.state]
        if self._prior is None:
            prior = np.eye(1, count, int(np.where(inside > 0, if_known, np.inf).argmin()))[0]
        else:
            prior = inside * self._prior
        bounds = StartBounds(np.zeros(1), float(prior @ if_known), prior)
        root = _Root(start, inside, bounds, inside, self._lower_bound.register())
        self._mix(root)
        return root

    def _bounds(self) -> ValueBounds:
        mixtures, policies = {root.start.state: root.mixture for root in self._roots}, self._lower_bound.policies
        by_start = {root.start: root.bounds for root in self._roots}
        return combined(self._problem, by_start, self._prior, lambda b: strategy_of(mixtures, policies, self._risk, b))
