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
from memdp_storm.solvers.value.master_problem import MasterProblem
from memdp_storm.solvers.value.workspace import Workspace
from memdp_storm.support.bit_sets import from_flags
from memdp_storm.support.errors import LimitError, allow_more
from memdp_storm.support.ragged import Floats, Ints

# These steer the search, and no bound's soundness depends on them.
_GROWTH = 0.35  # of the expanded nodes in one round, so that all rounds' passes cost about four times the last
_LEAST_GROWTH = 500  # nodes: a round with fewer costs as much, in calls to NumPy
_MOST_GROWTH = 300_000  # nodes, which take a few seconds: a time limit loses the round that it interrupts
_LEAST_SUPPORT_WORK, _MOST_SUPPORT_WORK = 50_000, 2_000_000  # the same two limits, where exploring supports dominates
_DEPTH = 30  # steps beyond the frontier in one round, where a path stays important
_FIRST_FIT, _FIT_SPACING = 150_000, 4  # the work before the frontier's bounds are first fitted, and the factor after
_LARGEST_FIT = 8_000_000  # a fit takes as much work as all before it, up to this
_USEFUL_FIT = 0.1  # of the gap: after a fit that lowers the upper bound by less, two fits are skipped
_MOST_COLUMNS, _SMOOTHING = 60, 0.8  # of one mixing, and how near its next weights stay to the best so far
_SMALL_GAP = 1 / 5  # of the width: closing a smaller gap at one prior would not narrow the bounds by much
_PRUNING_LOSS = 1 / 10  # of the gap, which a smaller controller is worth
_MIXING_PRECISION = 1 / 8  # of the width: the restricted MDP is too rough for a finer mixing to pay
_WORTH_NEW_WEIGHTS = 1 / 4  # of the width, which they must promise to gain
_ROUND_WORK, _PROGRAMME_WORK = 4000, 2000  # the overheads of a round and of a linear programme, in units of work
_BYTES_A_STATE = 60  # for each state that the limit allows: 1.2 GB by default, and more than that for temporaries


class LatticeMethod:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._supports = workspace, BeliefSupports(workspace)
        self._lattice = BeliefLattice(self._supports, workspace.budget)
        self._frontier = FrontierBounds(self._supports, workspace)
        self._values = LatticeValues(self._lattice, self._frontier, workspace.budget)
        self._offered = workspace.lower_bound.register()  # the node of the last round, for the outer loop to find
        self._weights: dict[tuple[Start, type], Floats] = {}  # for each start and kind of criterion
        self._expanded, self._next_fit = 0, _FIRST_FIT

    @property
    def size(self) -> int:
        return len(self._lattice)

    @property
    def work(self) -> int:
        return int(self._values.work) + self._supports.work

    def round(self, master: MasterProblem, width: float) -> float:
        """New weights cost a pass over the whole frontier, so they stay until the restricted MDP knows better ones.

        The root's likelihoods are 1 / `count`, so the lattice's values are `count` times smaller than the payoffs.
        """
        workspace, values, key = self._workspace, self._values, (master.start, type(master.criterion))
        is_fixed = workspace.fixed_prior is not None
        weights = master.witness if is_fixed else self._weights.setdefault(key, master.next_weights(1))
        enough = 0 if is_fixed else _SMALL_GAP * (master.upper - master.lower)
        root = self._lattice.root(self._supports.number(master.start.state, from_flags(weights > 0)))
        count = int(np.count_nonzero(weights))

        self._solve(root, weights, enough / count)
        upper = count * values.certified_upper(root)
        master.record(weights, upper)

        max_loss = _PRUNING_LOSS * max(count * float(values.gap(root)), enough, workspace.epsilon / 2)
        if count * values.lower[root] > master.best_for(weights) + max_loss:
            mdp = RestrictedMdp(self._lattice, values, workspace, root, 0, max_loss / count)
            self._offer(mdp.add_to_controller(mdp.own_occupancy()))
        master.mix()
        values.work += _ROUND_WORK

        achieved = master.best_for(weights)
        if not is_fixed and upper - achieved < _estimate(master, weights, achieved) - master.lower:
            # Most of the width is due to the weights or the mixture, and not to the gap at these weights.
            self._weights[key] = self._column_generation(master, root, weights)
        return upper - achieved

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
        if self.work >= self._next_fit and len(nodes) > self._quota():  # a small frontier is better expanded
            self._fit_frontier(root, nodes, importance)
        else:
            self._expand(nodes, visits[nodes], importance)

    def _quota(self) -> int:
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
        quota = self._quota()
        threshold = np.partition(importance, -quota)[-quota] if len(nodes) > quota else 0
        threshold, limit = max(threshold, min(importance.max(), importance.sum() / (10 * quota))), 2 * quota
        for _ in range(_DEPTH):
            chosen = np.flatnonzero((importance >= threshold) & self._lattice.is_frontier(nodes))
            if not len(chosen := chosen[np.argsort(-importance[chosen], kind="stable")[:limit]]):
                return
            self._expanded, limit = self._expanded + len(chosen), limit - len(chosen)
            nodes, visits = self._values.expand(nodes[chosen], visits[chosen])
            importance = visits * self._values.gap(nodes)

    def _column_generation(self, master: MasterProblem, root: int, weights: Floats) -> Floats:
        """Mix policies of the restricted MDP, with the smoothing of Wentges (1997). Gives the next weights."""
        criterion, count = master.criterion, int(np.count_nonzero(weights))
        precision = _MIXING_PRECISION * max(master.upper - master.lower, self._workspace.epsilon)
        mdp = RestrictedMdp(self._lattice, self._values, self._workspace, root, precision / count, precision / count)
        columns, occupancies = master.columns(), []  # the controller's columns come first, and then one for each policy
        old, best = len(columns), None
        tried = centre = weights  # `centre` has the `least` estimate so far
        least = math.inf
        for number in range(1, _MOST_COLUMNS):
            occupancies.append(mdp.best_occupancy(tried))
            columns = np.vstack([columns, count * mdp.payoff(occupancies[-1])])
            if (estimate := _estimate(master, tried, (columns @ tried).max())) < least:
                centre, least = tried, estimate
            self._values.work += _PROGRAMME_WORK + columns.size / 2
            best = criterion.mix(columns) or best
            if best is None or least - criterion.value(best.odds / ODDS @ columns[best.chosen]) < precision:
                break
            smoothing = _SMOOTHING if number % 10 else 0  # the dual alone guarantees progress
            tried = smoothing * centre + (1 - smoothing) * best.dual
        if best and (is_new := best.chosen >= old).any():
            mixed = best.odds[is_new] @ np.array([occupancies[column - old] for column in best.chosen[is_new]])
            self._offer(mdp.add_to_controller(mixed))
            master.mix()
        gain = _estimate(master, weights, master.best_for(weights)) - least
        return (
            master.with_full_support(centre) if gain > _WORTH_NEW_WEIGHTS * (master.upper - master.lower) else weights
        )

    def _offer(self, nodes: Ints) -> None:
        """Pool the nodes, so that the outer loop finds them."""
        self._offered.clear()
        self._offered.extend(nodes)
        self._workspace.lower_bound.refresh()


def _estimate(master: MasterProblem, weights: Floats, value: float) -> float:
    """The upper bound on the criterion that would follow if V were `value` at these weights."""
    return master.criterion.upper(weights[None], np.array([value]))
