"""One round of the lattice method: back up the values, expand the frontier, and improve the controller."""

import math

import numpy as np

from memdp_storm.model.problem import Start
from memdp_storm.solvers.value.controller import ODDS
from memdp_storm.solvers.value.lattice.belief_lattice import BeliefLattice
from memdp_storm.solvers.value.lattice.frontier import FrontierBounds
from memdp_storm.solvers.value.lattice.restricted_mdp import RestrictedMdp
from memdp_storm.solvers.value.lattice.supports import BeliefSupports
from memdp_storm.solvers.value.lattice.values import LatticeValues
from memdp_storm.solvers.value.root import Root
from memdp_storm.solvers.value.workspace import Workspace
from memdp_storm.support.bit_sets import from_flags
from memdp_storm.support.errors import LimitError, allow_more
from memdp_storm.support.ragged import Floats, Ints

_GROWTH = 0.35  # of the expanded nodes in one round, so that all rounds' passes cost about four times the last
_LEAST_GROWTH = 500  # nodes: a round with fewer costs as much, in calls to NumPy
_MOST_GROWTH = 300_000  # nodes, which take a few seconds: a time limit loses the round that it interrupts
_LEAST_SUPPORT_WORK, _MOST_SUPPORT_WORK = 50_000, 2_000_000  # the same two limits, where exploring supports dominates
_DEPTH = 30  # steps beyond the frontier in one round, where a path stays important
_FIRST_FIT, _FIT_SPACING = 150_000, 4  # the work before the frontier's bounds are first fitted, and the factor after
_LARGEST_FIT = 8_000_000  # a fit takes as much work as all before it, up to this
_USEFUL_FIT = 0.1  # of the gap: after a fit that lowers the upper bound by less, two fits are skipped
_MOST_COLUMNS, _SMOOTHING = 60, 0.8  # of one mixing, and how near its next weights stay to the best so far
_ROUND_WORK, _PROGRAMME_WORK = 4000, 2000  # the overheads of a round and of a linear programme, in units of work
_BYTES_A_STATE = 75  # for each state that the limit allows: 1.5 GB by default, and as much again for temporaries


class LatticeMethod:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._supports = workspace, BeliefSupports(workspace)
        self._lattice = BeliefLattice(self._supports, workspace.budget)
        self._frontier = FrontierBounds(self._supports, workspace)
        self._values = LatticeValues(self._lattice, self._frontier, workspace.budget)
        self._column = workspace.lower_bound.register()  # the node of the last round, for the outer loop to find
        self._weights: dict[tuple[Start, type], Floats] = {}  # for each start and kind of criterion
        self._expanded, self._next_fit = 0, _FIRST_FIT

    @property
    def size(self) -> int:
        return len(self._lattice)

    @property
    def work(self) -> int:
        return int(self._values.work) + self._supports.work

    def round(self, root: Root, width: float) -> float:
        """New weights cost a pass over the whole frontier, so they stay until the restricted MDP knows better ones."""
        workspace, values, key = self._workspace, self._values, (root.start, type(root.criterion))
        is_fixed = workspace.prior is not None
        enough = 0 if is_fixed else (root.upper - root.lower) / 5  # a smaller gap would not narrow the bounds by much
        weights = root.prior if is_fixed else self._weights.setdefault(key, root.next_weights(1))
        node = self._lattice.root(self._supports.number(root.start.state, from_flags(weights > 0)))
        count = int(np.count_nonzero(weights))  # the likelihoods of `node` are 1 / count
        self._solve(node, weights, enough / count)
        upper, (relative, absolute) = float(values.upper[node]), values.error()
        upper = count * (upper + relative * abs(upper) + absolute)
        root.record(weights, upper)

        allowance = max(count * float(values.gap(node)), enough, workspace.epsilon / 2) / 10
        if count * values.lower[node] > root.best_for(weights) + allowance:
            mdp = RestrictedMdp(self._lattice, values, workspace, node, 0, allowance / count)
            self._offer(mdp.add_to_controller(mdp.own_flow()))
        root.mix()
        values.work += _ROUND_WORK
        gap = upper - root.best_for(weights)
        if not is_fixed and gap < _estimate(root, weights, upper - gap) - root.lower:  # most of the width is elsewhere
            self._weights[key] = self._mix(root, node, weights)
        return gap

    def _solve(self, root: int, weights: Floats, enough: float) -> None:
        """Bring the values up to date for the weights, and refine them once unless their gap is small `enough`."""
        values = self._values
        values.admit()
        if not np.array_equal(weights, values.weights):
            values.reweigh(weights)
            values.back_up(root)
        if self._lattice.is_frontier(np.array([root]))[0]:
            values.expand(np.array([root]), np.ones(1))
            values.back_up(root)
        if values.gap(root) > enough:
            self._refine(root)
            values.back_up(root)

    def _refine(self, root: int) -> None:
        """The root's gap is about the sum of visits times gap over the frontier, so the largest terms go first."""
        values, visits = self._values, self._values.optimistic_visits(root)
        nodes = np.flatnonzero(self._lattice.is_frontier(slice(None)) & (visits > 0))
        importance = visits[nodes] * values.gap(nodes)
        if not (matters := importance > self._workspace.tolerance * 1e-9).any():
            return
        nodes, importance = nodes[matters], importance[matters]
        if self.work >= self._next_fit and len(nodes) > self._room():  # a small frontier is better expanded
            self._fit_frontier(root, nodes, importance)
        else:
            self._expand(nodes, visits[nodes], importance)

    def _room(self) -> int:
        """The nodes that a round should expand."""
        pace = (self._expanded + 1) / (self._supports.work + 1)  # nodes for each unit of work on new supports
        least, most = min(_LEAST_GROWTH, _LEAST_SUPPORT_WORK * pace), min(_MOST_GROWTH, _MOST_SUPPORT_WORK * pace)
        return math.ceil(np.clip(_GROWTH * self._expanded, least, most))

    def _fit_frontier(self, root: int, nodes: Ints, importance: Floats) -> None:
        values = self._values
        before, gap = float(values.upper[root]), values.gap(root)
        self._next_fit = _FIT_SPACING * self.work
        drawn = nodes[np.random.default_rng(self.size).choice(len(nodes), 10_000, p=importance / importance.sum())]
        values.work += self._frontier.tighten(
            self._lattice.support[drawn], values.mass(drawn), min(self.work, _LARGEST_FIT)
        )
        values.bound_frontier()
        values.back_up(root)
        if before - values.upper[root] < _USEFUL_FIT * gap:
            self._next_fit *= _FIT_SPACING**2

    def _expand(self, nodes: Ints, visits: Floats, importance: Floats) -> None:
        """Expand the most important nodes, and then their children for as long as those are as important."""
        if self._lattice.bytes > _BYTES_A_STATE * self._workspace.budget.limits.states:
            raise LimitError("the search has stored as many beliefs as it may", notes=allow_more("--max-states"))
        room = self._room()
        threshold = np.partition(importance, -room)[-room] if len(nodes) > room else 0
        threshold, limit = max(threshold, min(importance.max(), importance.sum() / (10 * room))), 2 * room
        for _ in range(_DEPTH):
            chosen = np.flatnonzero((importance >= threshold) & self._lattice.is_frontier(nodes))
            if not len(chosen := chosen[np.argsort(-importance[chosen], kind="stable")[:limit]]):
                return
            self._expanded, limit = self._expanded + len(chosen), limit - len(chosen)
            nodes, visits = self._values.expand(nodes[chosen], visits[chosen])
            importance = visits * self._values.gap(nodes)

    def _mix(self, root: Root, node: int, weights: Floats) -> Floats:
        """Column generation on the restricted MDP, with the smoothing of Wentges (1997). Gives the next weights."""
        criterion, count, columns = root.criterion, int(np.count_nonzero(weights)), root.columns()
        width, old = max(root.upper - root.lower, self._workspace.epsilon), len(columns)
        mdp = RestrictedMdp(self._lattice, self._values, self._workspace, node, width / 10 / count, width / 8 / count)
        flows, centre, tried, least, best = [], weights, weights, math.inf, None
        for number in range(1, _MOST_COLUMNS):
            flows.append(mdp.best_flow(tried))
            columns = np.vstack([columns, count * mdp.payoff(flows[-1])])
            if (estimate := _estimate(root, tried, (columns @ tried).max())) < least:
                centre, least = tried, estimate
            self._values.work += _PROGRAMME_WORK + columns.size / 2
            best = criterion.mix(columns) or best
            if best is None or least - criterion.value(best.odds / ODDS @ columns[best.chosen]) < width / 8:
                break
            smoothing = _SMOOTHING if number % 10 else 0  # the dual alone guarantees progress
            tried = smoothing * centre + (1 - smoothing) * best.dual
        if best and (is_new := best.chosen >= old).any():
            self._offer(
                mdp.add_to_controller(best.odds[is_new] @ np.array([flows[i - old] for i in best.chosen[is_new]]))
            )
            root.mix()
        is_better = _estimate(root, weights, root.best_for(weights)) - least > (root.upper - root.lower) / 4
        return root.with_all(centre) if is_better else weights

    def _offer(self, nodes: Ints) -> None:
        """Pool the nodes, so that the outer loop finds them."""
        self._column.clear()
        self._column.extend(nodes)
        self._workspace.lower_bound.refresh()


def _estimate(root: Root, weights: Floats, value: float) -> float:
    """The upper bound on the criterion that would follow if V were `value` at these weights."""
    return root.criterion.upper(weights[None], np.array([value]))
