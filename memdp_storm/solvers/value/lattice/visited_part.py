"""The part of the lattice that a good strategy visits, pruned to the nodes at which it gains on the controller."""

from typing import NamedTuple

import numpy as np

from memdp_storm.solvers.value.lattice.belief_lattice import BeliefLattice
from memdp_storm.solvers.value.lattice.values import LatticeValues
from memdp_storm.support.ragged import Floats, Ints, totals

LEAST_SHARE = 1e-4  # of its node's visits, for an action to be kept
_MOST_NODES = 60_000  # the most visited ones; a larger strategy is slow to save and to verify
_RANKS = 60  # halvings of a node's gain that are told apart


class VisitedPart(NamedTuple):
    """`root`, `node` and `child` are positions in `nodes`. The actions of a node are consecutive, layer by layer."""

    nodes: Ints  # of the lattice
    visits: Floats  # by node
    root: int
    node: Ints  # by action
    macro_action: Ints  # by action
    share: Floats  # by action: of its node's visits
    action: Ints  # by branch
    child: Ints  # by branch
    chance: Floats  # by branch

    def pruned(self, advantage: Floats, max_loss: float) -> "VisitedPart":
        """Keep the actions of the nodes with the largest visits times advantage, losing `max_loss` at the most.

        A node's `advantage` is what a visit loses if the controller's best node stands in for it. Nodes are ranked
        by the binary logarithm of that product, and the cut is after the first rank at which the branches from kept
        nodes to dropped ones lose little enough.
        """
        gain, rank = self.visits * advantage + 1e-300, np.full(len(self.nodes), _RANKS)
        rank[self.node] = np.minimum(np.log2(gain.max()) - np.log2(gain[self.node]), _RANKS - 1)
        rank[self.root] = 0
        parent = self.node[self.action]
        lost = self.visits[parent] * self.share[self.action] * self.chance * advantage[self.child]
        descends = rank[parent] < rank[self.child]  # only such a branch can lead from a kept node to a dropped one
        begins, ends = (totals(rank[each][descends], lost[descends], _RANKS + 1) for each in (parent, self.child))
        loss = np.cumsum(begins - ends)[:_RANKS]  # by the last rank that is kept
        is_kept = rank <= np.argmax(loss <= loss[-1] + max_loss)

        actions, branches = np.flatnonzero(is_kept[self.node]), np.flatnonzero(is_kept[parent])
        by_action = self.node[actions], self.macro_action[actions], self.share[actions]
        by_branch = np.searchsorted(actions, self.action[branches]), self.child[branches], self.chance[branches]
        return VisitedPart(self.nodes, self.visits, self.root, *by_action, *by_branch)


def visited_part(lattice: BeliefLattice, values: LatticeValues, root: int, temperature: float) -> VisitedPart:
    """The most visited nodes under the policy of `LatticeValues.greedy_visits`, and the actions that it takes."""
    visits, shares = values.greedy_visits(root, temperature)
    visited = visits[(visits > 0) & ~lattice.is_frontier(slice(None))]
    least = min(np.sort(visited)[-_MOST_NODES:][0], visits[root])
    parts, count = [], 0
    for level, share in sorted(shares.items()):
        layer = lattice.layers[level]
        positions = np.flatnonzero(visits[layer.node[:]] >= least)
        owner, actions = layer.first_action.spans(positions)
        is_taken = share[actions] >= LEAST_SHARE
        owner, actions = owner[is_taken], actions[is_taken]
        action, branches = layer.first_branch.spans(actions)
        by_action = layer.node[positions[owner]], layer.macro_action[actions], share[actions]
        parts.append((*by_action, count + action, layer.child[branches], layer.chance[branches]))
        count += len(actions)
    node, macro_action, share, action, child, chance = (np.concatenate(each) for each in zip(*parts, strict=True))
    nodes, position = np.unique(np.concatenate([[root], node, child]), return_inverse=True)
    node, child = position[1 : count + 1], position[count + 1 :]
    return VisitedPart(nodes, visits[nodes], position[0], node, macro_action, share, action, child, chance)
