"""The exact beliefs that a search has reached.

The environment never changes, so a belief depends on how often each observation was made, and not on their order.
Histories with proportional likelihoods therefore share a node, and the search tree folds into a lattice. It has
cycles where evidence cancels. A node holds likelihoods and no prior, so one lattice serves every prior.
"""

import numpy as np
from scipy import sparse

from memdp_storm.solvers.value.growing_arrays import GrowingArray, Offsets
from memdp_storm.solvers.value.lattice.hash_index import HashIndex
from memdp_storm.solvers.value.lattice.supports import BeliefSupports, Steps
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, Ints
from memdp_storm.support.threads import in_batches

MERGE_ERROR = 1e-12  # relative, of each likelihood that joins a node; the rounding of 1,000 steps stays below it
_GRAIN = 1e-7  # of the hash: so much coarser than rounding that equal beliefs rarely fall on two sides of a step
_CELLS = 1 << 17  # numbers in one batch of likelihoods, which fit in the cache
_FRONTIER = _NO_STEP = -1


class Layer:
    """The expanded nodes that were first reached after the same number of steps."""

    def __init__(self) -> None:
        self.node = GrowingArray(np.int64)
        self.first_action = Offsets()  # by node
        self.macro_action = GrowingArray(np.int32)  # by action
        self.first_branch = Offsets()  # by action
        self.child = GrowingArray(np.int64)  # by branch
        self.chance = GrowingArray(float)  # by branch: the node's likelihoods after it are the child's times this

    def matrix(self, nodes: int) -> sparse.csr_array:
        """The chances, with a row for each action and a column for each node of the lattice."""
        return sparse.csr_array((self.chance[:], self.child[:], self.first_branch[:]), (len(self.macro_action), nodes))


class BeliefLattice:
    """Most nodes are on the frontier. To save memory, a node's likelihoods are recomputed from its first parent's."""

    def __init__(self, supports: BeliefSupports, budget: Budget) -> None:
        self.supports, self._macro_actions, self._budget = supports, supports.macro_actions, budget
        self.layers: list[Layer] = []
        self.is_cyclic = False  # whether some branch doesn't lead to a later layer
        self.branches = 0
        self.support, self.depth = GrowingArray(np.int32), GrowingArray(np.int32)  # by node
        self.position = GrowingArray(np.int32)  # by node: in its layer, or _FRONTIER
        self._parent, self._successor = (
            GrowingArray(np.int32),
            GrowingArray(np.int32),
        )  # by node: a row of `_stored`, and the step
        self._stored = GrowingArray(float, self._macro_actions.environments)  # the likelihoods of the expanded nodes
        self._index, self._roots = HashIndex(), dict[int, int]()
        self._salt = np.random.default_rng(0).uniform(-1, 1, self._macro_actions.environments) / _GRAIN
        self.batch = _CELLS // self._macro_actions.environments + 1

    def __len__(self) -> int:
        return len(self.support)

    @property
    def bytes(self) -> int:
        """Roughly the memory that the lattice and its values take."""
        return 80 * len(self) + 30 * self.branches + 8 * self._macro_actions.environments * len(self._stored)

    def is_frontier(self, nodes: Ints | slice) -> Flags:
        return self.position[nodes] == _FRONTIER

    def likelihood(self, nodes: Ints) -> Floats:
        """The likelihood of each node's histories, with shape (nodes, environments). A row sums to 1."""
        return self._after(self._parent[nodes], self._successor[nodes])[0]

    def root(self, support: int) -> int:
        """The node of the empty history."""
        if support not in self._roots:
            parent, step = self._stored.extend(self.supports.inside[[support]]), np.array([_NO_STEP])
            self._roots[support] = int(self._nodes(parent, step, np.array([support]), np.zeros(1, np.int64))[0][0])
        return self._roots[support]

    def expand(self, nodes: Ints) -> tuple[Steps, Ints, Floats]:
        """Add the children of frontier nodes, which ascend in depth. Gives each branch's child and chance."""
        steps, depth = self.supports.steps(self.support[nodes]), self.depth[nodes]
        rows, owner = self._stored.extend(self.likelihood(nodes)), steps.belief[steps.action]
        child, chance = self._nodes(rows[owner], steps.successor, steps.support, depth[owner] + 1)
        self.is_cyclic |= bool((self.depth[child] <= depth[owner]).any())
        self.branches += len(child)
        first_action = np.searchsorted(steps.belief, np.arange(len(nodes) + 1))
        first_branch = np.searchsorted(steps.action, np.arange(len(steps.belief) + 1))
        self.layers += [Layer() for _ in range(len(self.layers), depth[-1] + 1)]
        for level in np.unique(depth).tolist():
            layer, (start, end) = self.layers[level], np.searchsorted(depth, [level, level + 1])
            actions = slice(first_action[start], first_action[end])
            branches = slice(first_branch[actions.start], first_branch[actions.stop])
            layer.child.extend(child[branches])
            layer.chance.extend(chance[branches])
            layer.first_branch.add(np.diff(first_branch[actions.start : actions.stop + 1]))
            layer.macro_action.extend(steps.macro_action[actions])
            layer.first_action.add(np.diff(first_action[start : end + 1]))
            self.position[nodes[start:end]] = layer.node.extend(nodes[start:end])
        return steps, child, chance

    def _after(self, parent: Ints, successor: Ints) -> tuple[Floats, Floats]:
        """The normalised likelihoods after each step from a stored row, and their sums before normalising."""
        likelihood = self._stored[parent]
        if (stepped := successor != _NO_STEP).all():
            likelihood *= self._macro_actions.likelihood[successor]
        else:
            likelihood[stepped] *= self._macro_actions.likelihood[successor[stepped]]
        chance = np.einsum("ij->i", likelihood)
        likelihood /= np.maximum(chance, np.finfo(float).tiny)[:, None]
        return likelihood, chance

    def _nodes(self, parent: Ints, successor: Ints, support: Ints, depth: Ints) -> tuple[Ints, Floats]:
        """The node after each step, which is new unless one has the same likelihoods, and the step's chance.

        A hash only proposes a node. The likelihoods are compared, so a collision costs a node and nothing more.
        """

        def hashed(some: slice) -> tuple[Floats, Floats]:
            likelihood, chance = self._after(parent[some], successor[some])
            return np.log(np.maximum(likelihood, np.finfo(float).tiny)) @ self._salt, chance

        def differs(some: slice) -> Flags:
            steps = merged[some]
            own = self._after(parent[steps], successor[steps])[0]
            is_apart = np.abs(own - self.likelihood(node[steps])) > MERGE_ERROR * own
            return is_apart.any(1) | (self.support[node[steps]] != support[steps])

        def add(steps: Ints) -> Ints:
            self._parent.extend(parent[steps])
            self._successor.extend(successor[steps])
            self.depth.extend(depth[steps])
            self.position.extend(np.full(len(steps), _FRONTIER))
            return self.support.extend(support[steps])

        code, chance = map(np.concatenate, zip(*in_batches(hashed, len(parent), self.batch, self._budget), strict=True))
        node, first = self._index.number(np.rint(code).astype(np.int64), support, len(self))
        add(first)
        is_merged = np.ones(len(node), np.bool_)
        is_merged[first] = False
        merged = np.flatnonzero(is_merged)
        collided = merged[np.concatenate(in_batches(differs, len(merged), self.batch, self._budget))]
        node[collided] = add(collided)
        return node, chance
