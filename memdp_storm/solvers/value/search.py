"""Tightening a lower and an upper bound on the value until they are close enough."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import cycle

import numpy as np

from memdp_storm.model.problem import LOSE, Start
from memdp_storm.solvers.bellman import rounding
from memdp_storm.solvers.qualitative.solver import QualitativeSolver
from memdp_storm.solvers.single_environment.values import EnvironmentValues, achieved
from memdp_storm.solvers.value.beliefs import Beliefs
from memdp_storm.solvers.value.bounds import Bounds, Part, combined
from memdp_storm.solvers.value.controllers import ODDS, Controller
from memdp_storm.solvers.value.lower_bound import Lower
from memdp_storm.solvers.value.macro_actions import Menus
from memdp_storm.solvers.value.mixture import best_mixture
from memdp_storm.solvers.value.refinement import Refinement
from memdp_storm.solvers.value.synthesis import Player
from memdp_storm.solvers.value.upper_bound import Upper
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.strategy.synthesis.draft import Draft
from memdp_storm.support.bit_sets import EnvironmentSet, from_flags, to_flags
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, allow_more
from memdp_storm.support.ragged import Floats, Ints

_SEEDS = 8  # environments whose own optimal strategy is tried in all the others
_STABILITY = (1.0, 0.95, 0.7, 0.0)  # in turn: how near the next prior stays to the worst one so far
_PATIENCE = 200  # rounds without any gain


@dataclass
class _Root:
    """The search's state for one start."""

    start: Start
    inside: Floats  # 1 for each of its environments
    part: Part
    dual: Floats
    mixture: tuple[Controller, Ints, Ints] = field(init=False)  # the nodes and their weights
    tried: Floats | None = None  # the prior with the least upper bound among those searched from
    least: float = np.inf
    gap: float = 1.0  # at that prior


class Search:
    def __init__(
        self, solver: QualitativeSolver, known: EnvironmentValues, epsilon: float, prior: Floats | None, budget: Budget
    ) -> None:
        self._problem, self._known, self._epsilon, self._prior = solver.problem, known, epsilon, prior
        count = len(self._problem.model.environments)
        if count * len(self._problem.priority) > 4 * budget.limits.states:
            raise LimitError("there are too many states and environments", notes=allow_more("--max-states"))
        self._risk, tolerance, regions = epsilon / (8 * count), epsilon / 1000, known.regions
        favourites = np.unique(np.linspace(0, count - 1, _SEEDS).round())
        merits = [known.lower + 2 * (regions.unfolding.environment == favourite) for favourite in favourites]
        self._memoryless = [regions.best_guess(known.policy, merit) for merit in merits]
        seeds = np.array([known.table(achieved(regions, some, tolerance, budget)) for some in self._memoryless])
        self._beliefs = Beliefs(Menus(solver, self._risk), tolerance / count)
        self._upper = Upper(self._beliefs, known.table(known.upper), tolerance, budget)
        self._lower = Lower(self._beliefs, known.table(known.lower), seeds, tolerance, budget)
        self._refinement = Refinement(self._beliefs, self._upper, self._lower, epsilon, budget)
        self._roots = [self._root(start, count) for start in self._problem.starts if start.state > LOSE]

    def rounds(self) -> Iterator[Bounds]:
        """Ever tighter bounds, until rounding errors stop them."""
        idle, best = 0, (0, 1.0)
        stability = cycle(_STABILITY)
        while idle < _PATIENCE:
            yield (bounds := self._bounds())
            width = bounds.upper - bounds.lower
            if self._prior is None:
                self._search_worst_case(self._worst(), next(stability), width)
            else:
                self._search_prior(self._prior)
            gained = len(self._beliefs) > best[0] or width < best[1] - self._epsilon / 1000
            idle, best = (0, (len(self._beliefs), width)) if gained else (idle + 1, best)

    @property
    def hardest(self) -> EnvironmentSet:
        """The environments that keep the best mixture from being better."""
        return from_flags(self._worst().dual > 1e-9)

    def _worst(self) -> _Root:
        return min(self._roots, key=lambda root: root.part.achieved.min())

    def _root(self, start: Start, count: int) -> _Root:
        inside, corners = to_flags(start.environments, count).astype(float), self._upper.corners[start.state]
        if self._prior is None:
            belief = np.eye(1, count, int(np.where(inside > 0, corners, np.inf).argmin()))[0]
        else:
            belief = inside * self._prior
        root = _Root(start, inside, Part(np.zeros(1), float(belief @ corners), belief), inside)
        self._mix(root)
        return root

    def _search_worst_case(self, root: _Root, stability: float, width: float) -> None:
        """Search from a prior between the worst one so far and the dual, which defeats the present mixture."""
        if stability == 1 and root.gap < width / 2:
            return
        uniform = root.inside / root.inside.sum()
        prior = uniform if root.tried is None else stability * root.tried + (1 - stability) * root.dual
        prior = np.maximum(prior, uniform * self._epsilon / 8)
        prior /= prior.sum()
        points = self._refinement.store(np.array([root.start.state]), uniform[None])[0]
        self._refinement.retilt(prior * root.inside.sum())
        gap = self._refinement.round(points, np.ones(1), width / 5)
        if (ceiling := float(self._upper.value[points[0]]) + rounding(4 * len(prior))) < root.least:
            root.tried, root.least = prior, ceiling
        if root.tried is prior or stability == 1:
            root.gap = gap
        if ceiling < root.part.ceiling:
            root.part = root.part._replace(ceiling=ceiling, belief=prior)
        self._mix(root)

    def _search_prior(self, prior: Floats) -> None:
        roots = [root for root in self._roots if root.part.belief.any()]
        mass = np.array([root.part.belief for root in roots])
        points = self._refinement.store(np.array([root.start.state for root in roots]), mass)[0]
        self._refinement.round(points, mass.sum(1), 0)
        for root, point in zip(roots, points, strict=True):
            belief, stored = root.part.belief, self._beliefs.belief[point]
            ceiling = belief.sum() * self._upper.value[point] + (belief - belief.sum() * stored).clip(0).sum()
            root.part = root.part._replace(ceiling=min(root.part.ceiling, float(ceiling)))
            self._mix(root)

    def _mix(self, root: _Root) -> None:
        """Find the best mixture of the nodes at the start, and keep those that were lately of use."""
        lower, state, environments = self._lower, root.start.state, np.flatnonzero(root.inside)
        nodes = np.append(lower.at(state), -1 - environments)
        vectors = lower.controller.vectors(np.full(len(nodes), state), nodes)[:, environments]
        if self._prior is None:
            root.dual = np.zeros(len(root.inside))
            chosen, weights, root.dual[environments] = best_mixture(vectors)
        else:
            chosen, weights = (vectors @ self._prior[environments]).argmax(0, keepdims=True), np.array([ODDS])
        root.mixture = lower.controller, nodes[chosen], weights
        achieved = (weights / ODDS @ vectors[chosen] - rounding(len(chosen))).clip(0)
        if self._prior is not None or achieved.min() > root.part.achieved.min() + self._epsilon / 1000:
            # Forgetting nodes without a gain could make the duals go round in circles.
            nodes = nodes[np.union1d(chosen, np.argsort(-vectors @ root.dual[environments])[: 3 * len(environments)])]
        root.part, lower.pinned[state] = root.part._replace(achieved=achieved), nodes

    def _bounds(self) -> Bounds:
        mixtures = {root.start.state: root.mixture for root in self._roots}

        def synthesise(budget: Budget) -> StrategyGraph:
            players = {each: Player(each, self._known, self._memoryless) for each, _, _ in mixtures.values()}
            starts = {
                state: players[controller].mixing(nodes.tolist(), weights.tolist())
                for state, (controller, nodes, weights) in mixtures.items()
            }
            fallback = self._known.regions.best_guess(self._known.policy, self._known.lower)
            return Draft(self._problem, self._risk, budget).finish(starts, fallback)

        return combined(self._problem, {root.start: root.part for root in self._roots}, self._prior, synthesise)
