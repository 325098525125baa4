"""Bellman backups and expected visits on the belief lattice, for given prior weights.

A node's values are those of its mass: its likelihoods times the weights. Upper values are sound after every single
backup. Lower values only steer, and what counts is the controller that is made from them.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from memdp_storm.solvers.bellman import Matrix, rounding
from memdp_storm.solvers.value.growing_arrays import GrowingArray
from memdp_storm.solvers.value.lattice.belief_lattice import MERGE_ERROR, BeliefLattice
from memdp_storm.solvers.value.lattice.frontier import BATCH, FrontierBounds
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats, Ints, best_of_rows, offsets, offsets_of, owners, totals
from memdp_storm.support.threads import in_batches

_MOST_PASSES = 50  # over a lattice with cycles in one round; the next round goes on from there
_IMPATIENCE = 1e-13  # the share of a lower value that a step costs, so that of equal actions the quickest is best
_PASSES_A_PRUNING = 12  # pruning costs about three passes
_CONVERGED = 0.003  # of the root's gap: a pass that changes no value by more is the last
_MOST_VISIT_PASSES, _STRAGGLERS = 15, 0.02  # visits only steer, so a small part of a run may be left going round cycles
_NEGLIGIBLE_SHARE = 1e-5  # of a node's visits
_TEMPERATURE = 0.1  # of a node's gap, for the optimistic policy
_THIN = 0.15  # of a node's visits: if no action gets more, a search by these shares would never get deep
_LAYER_WORK, _BRANCH_WORK = 60, 0.012  # for one pass over a layer


class _Backups(NamedTuple):
    """The Bellman equations of some nodes of a layer."""

    nodes: Ints
    first_action: Ints  # by node
    matrix: Matrix  # (actions, nodes of the lattice)
    rewards: Floats  # by action
    other_lower: Floats  # by node: the best values among the actions that are left out
    other_upper: Floats


class LatticeValues:
    def __init__(self, lattice: BeliefLattice, frontier: FrontierBounds, budget: Budget) -> None:
        self._lattice, self._frontier, self._budget = lattice, frontier, budget
        self._supports, self._macro_actions = lattice.supports, lattice.supports.macro_actions
        self._largest = np.abs(self._supports.if_known).max()
        self.weights = np.zeros(self._macro_actions.environments)
        self.lower, self.upper = GrowingArray(float), GrowingArray(float)  # by node
        self._rewards: list[GrowingArray] = []  # by layer and action
        self.work = 0.0

    def gap(self, nodes: Ints | int) -> Floats:
        return np.maximum(self.upper[nodes] - self.lower[nodes], 0)

    def certified_upper(self, node: int) -> float:
        """The upper value, with an allowance for the caller's scaling it."""
        upper, (relative, absolute) = float(self.upper[node]), self.error()
        return upper + relative * abs(upper) + absolute

    def mass(self, nodes: Ints) -> Floats:
        return self._lattice.likelihood(nodes) * self.weights

    def reweigh(self, weights: Floats) -> None:
        """Start afresh for other weights. Only the lower values of expanded nodes stay, as a guess."""
        self.weights, self.upper[:] = weights, np.inf
        for layer, rewards in zip(self._lattice.layers, self._rewards, strict=True):
            rewards[:] = self._rewards_of(layer.node[:], layer.first_action[:], layer.macro_action[:])
        self.bound_frontier(with_expanded=self._lattice.is_cyclic)

    def bound_frontier(self, *, with_expanded: bool = False) -> None:
        """Apply the frontier's bounds anew. A cycle needs them at expanded nodes too, to start from."""
        self._bound(np.flatnonzero(with_expanded | self._lattice.is_frontier(slice(len(self.upper)))))

    def admit(self) -> None:
        """Give the nodes that have no values yet those of the frontier."""
        missing = len(self._lattice) - len(self.upper)
        self.lower.extend(np.zeros(missing))
        self._bound(self.upper.extend(np.full(missing, np.inf)))

    def expand(self, nodes: Ints, visits: Floats) -> tuple[Ints, Floats]:
        """Expand frontier nodes. Gives their children, with the visits that the optimistic policy passes on."""
        lattice = self._lattice
        order = np.argsort(lattice.depth[nodes], kind="stable")
        nodes, visits = nodes[order], visits[order]
        steps, child, chance = lattice.expand(nodes)
        self.work += 1000 + 100 * len(np.unique(lattice.depth[nodes])) + len(child) * (0.15 + 0.012 * len(self.weights))
        self.admit()
        first = offsets_of(steps.belief, len(nodes))
        rewards, depth = self._rewards_of(nodes, first, steps.macro_action), lattice.depth[nodes][steps.belief]
        self._rewards += [GrowingArray(float) for _ in range(len(self._rewards), len(lattice.layers))]
        for level in np.unique(depth).tolist():
            self._rewards[level].extend(rewards[slice(*np.searchsorted(depth, [level, level + 1]))])
        q_upper = rewards + totals(steps.action, chance * self.upper[child], len(rewards))
        achieved = rewards + totals(steps.action, chance * self.lower[child], len(rewards))
        shares = _optimistic(first, q_upper, self.gap(nodes), lambda: achieved) * visits[steps.belief]
        children, position = np.unique(child, return_inverse=True)
        return children, totals(position, shares[steps.action] * chance, len(children))

    def back_up(self, root: int) -> None:
        """Gauss-Seidel passes from the last layer to the first. One is enough where there are no cycles."""
        lattice, none = self._lattice, np.full(1, -np.inf)
        layers = [
            _Backups(layer.node[:], layer.first_action[:], layer.matrix(len(lattice)), rewards[:], none, none)
            for layer, rewards in zip(lattice.layers, self._rewards, strict=True)
        ]
        self._pass(layers)
        for number in range(_MOST_PASSES if lattice.is_cyclic else 0):
            if number % _PASSES_A_PRUNING == 0:
                layers = [self._pruned(layer) for layer in layers if len(layer.nodes)]
            if self._pass(layers) <= _CONVERGED * self.gap(root) + 100 * self.error()[1]:
                return

    def _pass(self, layers: list[_Backups]) -> float:
        """Back up each node once, and give the largest change."""
        lower, upper, change, (relative, absolute) = self.lower[:], self.upper[:], 0.0, self.error()
        for nodes, first, matrix, rewards, other_lower, other_upper in reversed(layers):
            if not len(nodes):
                continue
            self._budget.check()
            before = lower[nodes], upper[nodes]
            below = np.maximum(np.maximum.reduceat(matrix @ lower + rewards, first[:-1]), other_lower)
            lower[nodes] = below - _IMPATIENCE * np.abs(below)
            best = np.maximum(np.maximum.reduceat(matrix @ upper + rewards, first[:-1]), other_upper)
            upper[nodes] = above = np.minimum(before[1], best + relative * np.abs(best) + absolute)
            change = max(change, np.abs(below - before[0]).max(), (before[1] - above).max())
            self.work += _LAYER_WORK + _BRANCH_WORK * (matrix.nnz + len(rewards))
        return change

    def _pruned(self, layer: _Backups) -> _Backups:
        """Action elimination: an action without branches, or worse than its node's lower value, keeps its values."""
        owner, first = owners(layer.first_action), layer.first_action[:-1]
        lower, upper = (layer.matrix @ values[:] + layer.rewards for values in (self.lower, self.upper))
        is_open = (np.diff(layer.matrix.indptr) > 0) & (upper >= self.lower[layer.nodes][owner])
        other_lower, other_upper = (
            np.maximum(np.maximum.reduceat(np.where(is_open, -np.inf, values), first), other)
            for values, other in ((lower, layer.other_lower), (upper, layer.other_upper))
        )
        actions = np.flatnonzero(is_open)
        kept, counts = np.unique(owner[actions], return_counts=True)
        self.work += 4 * _LAYER_WORK + 3 * _BRANCH_WORK * (layer.matrix.nnz + len(owner))
        rows = layer.matrix[actions], layer.rewards[actions]
        return _Backups(layer.nodes[kept], offsets(counts), *rows, other_lower[kept], other_upper[kept])

    def optimistic_visits(self, root: int) -> Floats:
        """The visits to each node when the actions with nearly the best upper value share them.

        All of those must be refuted before the bound falls, and one after the other would be slow.
        """

        def shares(level: int) -> Floats:
            layer, q_upper = self._lattice.layers[level], self._action_values(level, self.upper[:])
            achieved = partial(self._action_values, level, self.lower[:])
            return _optimistic(layer.first_action[:], q_upper, self.gap(layer.node[:]), achieved)

        return self._visits(root, shares)

    def greedy_visits(self, root: int, temperature: float) -> tuple[Floats, dict[int, Floats]]:
        """The visits under the lower values' policy, and each action's share in the layers that it visits.

        The policy is pure, or else draws among the actions that are within about `temperature` of the best.
        """
        found: dict[int, Floats] = {}

        def shares(level: int) -> Floats:
            first, values = self._lattice.layers[level].first_action[:], self._action_values(level, self.lower[:])
            if temperature:
                found[level] = softmax(first, values, np.full(len(first) - 1, temperature))
            else:
                found[level] = totals(best_of_rows(first, values), np.ones(len(first) - 1), len(values))
            return found[level]

        return self._visits(root, shares), found

    def error(self) -> tuple[float, float]:
        """What rounding and merging may take from one upper value: a share of its size, and an amount.

        A merged mass is its node's, scaled down by MERGE_ERROR, plus a rest of twice that, which `if_known` bounds.
        No value exceeds that bound either, so the positive terms of a backup add up to at most `size`. The absolute
        values of all terms then add up to at most the result's plus twice `size`, and the rest costs less than that.
        """
        relative = rounding(self._macro_actions.most_successors + 3 * len(self.weights)) + 3 * MERGE_ERROR
        size = self.weights.max() * (np.abs(self._supports.reward[:]).max(initial=0) + self._largest)
        return relative, 4 * relative * float(size)

    def _visits(self, root: int, shares: Callable[[int], Floats]) -> Floats:
        """Push the visits through the layers, under the policy with these shares for a layer's actions."""
        lattice = self._lattice

        @cache
        def branches_of(level: int) -> tuple[Ints, Ints, Floats]:
            layer, share = lattice.layers[level], shares(level)
            actions = np.flatnonzero(share > _NEGLIGIBLE_SHARE)
            owner, branches = layer.first_branch.spans(actions)
            self.work += 3 * _LAYER_WORK + 3 * _BRANCH_WORK * (len(share) + len(layer.child))
            source = owners(layer.first_action[:])[actions][owner]
            return source, layer.child[branches], share[actions][owner] * layer.chance[branches]

        visits, arriving = np.zeros(len(lattice)), np.zeros(len(lattice))
        arriving[root] = 1
        for _ in range(_MOST_VISIT_PASSES if lattice.is_cyclic else 1):
            for level, layer in enumerate(lattice.layers):
                self._budget.check()
                if (here := arriving[nodes := layer.node[:]]).any():
                    source, child, chance = branches_of(level)
                    visits[nodes] += here
                    arriving[nodes] = 0
                    np.add.at(arriving, child, np.where(here > 1e-14, here, 0)[source] * chance)
                    self.work += _LAYER_WORK / 2 + _BRANCH_WORK * len(child)
            if arriving[~lattice.is_frontier(slice(None))].sum() < _STRAGGLERS:
                break
        return visits + arriving

    def _action_values(self, level: int, values: Floats) -> Floats:
        return self._lattice.layers[level].matrix(len(values)) @ values + self._rewards[level][:]

    def _bound(self, nodes: Ints) -> None:
        lattice, absolute = self._lattice, self.error()[1]

        def bound(some: slice) -> None:
            batch = nodes[some]
            self.lower[batch], upper = self._frontier.bounds(lattice.support[batch], self.mass(batch))
            self.upper[batch] = np.minimum(self.upper[batch], upper + absolute)

        nodes = nodes[np.argsort(lattice.support[nodes], kind="stable")]
        in_batches(bound, len(nodes), min(lattice.batch, BATCH), self._budget)
        self.work += len(nodes) * self._frontier.work_a_belief

    def _rewards_of(self, nodes: Ints, first_action: Ints, macro_action: Ints) -> Floats:
        """What each action of the nodes earns for their mass."""
        rewards, earns = np.zeros(len(macro_action)), self._supports.reward[:].any(1)[macro_action]
        actions, owner = np.flatnonzero(earns), owners(first_action)[earns]

        def earn(some: slice) -> None:
            distinct, position = np.unique(owner[some], return_inverse=True)
            reward = self._supports.reward[macro_action[actions[some]]]
            rewards[actions[some]] = np.einsum("ij,ij->i", self.mass(nodes[distinct])[position], reward)

        if len(actions):
            in_batches(earn, len(actions), self._lattice.batch, self._budget)
        self.work += _LAYER_WORK + len(actions) * (0.03 + 0.003 * len(self.weights))
        return rewards


def _optimistic(first_action: Ints, upper: Floats, gap: Floats, lower: Callable[[], Floats]) -> Floats:
    """Each action's share of its node's visits. Where many tie, the one with the best lower value gets half."""
    shares = softmax(first_action, upper, _TEMPERATURE * gap)
    is_thin = np.maximum.reduceat(shares, first_action[:-1]) < _THIN
    if is_thin.any():
        shares[np.repeat(is_thin, np.diff(first_action))] /= 2
        shares[best_of_rows(first_action, upper + lower())[is_thin]] += 1 / 2
    return shares


def softmax(first_action: Ints, values: Floats, temperature: Floats) -> Floats:
    """Each action's share of its node's visits. One that is worse by the node's temperature gets e times less."""
    counts, first = np.diff(first_action), first_action[:-1]
    behind = np.repeat(np.maximum.reduceat(values, first), counts) - values
    odds = np.exp(-np.minimum(behind / np.repeat(temperature + 1e-100, counts), 50))
    return odds / np.repeat(np.add.reduceat(odds, first), counts)
