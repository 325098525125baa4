"""The visited part of the lattice as a small MDP whose rewards are vectors, which gives the controller its nodes.

Where a branch leaves that part, the controller's best node plays on, and its alpha vector counts as a reward. The
payoff of a policy in all environments is then linear in one scalar flow: how often it takes each action. So many
priors can be tried cheaply, and a mixture of policies is again one policy, that of the mixed flows (Derman, 1970).
"""

from itertools import pairwise

import numpy as np

from memdp_storm.solvers.bellman import matrix_of
from memdp_storm.solvers.value.controller import Links, in_odds
from memdp_storm.solvers.value.lattice.belief_lattice import BeliefLattice
from memdp_storm.solvers.value.lattice.values import LatticeValues, softmax
from memdp_storm.solvers.value.lattice.visited_part import LEAST_SHARE, visited_part
from memdp_storm.solvers.value.workspace import Workspace
from memdp_storm.support.ragged import Floats, Ints, offsets_of, spans

_MOST_PASSES = 1000  # over an MDP with cycles


class RestrictedMdp:
    """Nodes are in the order of their layers, and the root may be any of them.

    `latitude` says how much worse than the best an action may be and still be of use under other weights. Cutting
    the lattice down loses about `allowance` at the most. Both are in the units of the lattice's values.
    """

    def __init__(
        self,
        lattice: BeliefLattice,
        values: LatticeValues,
        workspace: Workspace,
        root: int,
        latitude: float,
        allowance: float,
    ) -> None:
        self._lattice, self._values, self._workspace, self._allowance = lattice, values, workspace, allowance
        visited = visited_part(lattice, values, root, latitude)
        nodes, likelihood = visited.nodes, lattice.likelihood(visited.nodes)
        state = lattice.supports.state[lattice.support[nodes]]
        best, achieved = workspace.lower_bound.best(state, likelihood * values.weights)
        part = visited.pruned(np.maximum(values.lower[nodes] - achieved, 0) + latitude, allowance)
        values.work += len(nodes) * (1 + len(values.weights) / 20)

        is_first = np.diff(part.node, prepend=-1) != 0
        kept, number, actions = part.node[is_first], np.full(len(nodes), -1), len(part.node)
        number[kept] = np.arange(len(kept))
        self._root, self._state, self._value = number[part.root], state[kept], values.lower[nodes[kept]]
        self._first_action = np.append(np.flatnonzero(is_first), actions)
        self._node, self._macro_action, self._share = number[part.node], part.macro_action, part.share  # by action
        self._first_branch = offsets_of(part.action, actions)
        self._child, self._old_child = number[part.child], best[part.child]  # by branch; -1 where it leaves

        stays, alpha = self._child >= 0, workspace.lower_bound.controller.alpha
        leaving = matrix_of(part.action[~stays], part.child[~stays], part.chance[~stays], actions, len(nodes))
        own = likelihood[part.node] * lattice.supports.reward[part.macro_action]
        self._reward = own + leaving @ (likelihood * alpha[best])  # (actions, environments)
        self._matrix = matrix_of(part.action[stays], self._child[stays], part.chance[stays], actions, len(kept))

        depth = lattice.depth[nodes[kept]] * (not lattice.is_cyclic)  # with cycles, all nodes are backed up at once
        self._blocks = list(pairwise([*np.flatnonzero(np.diff(depth, prepend=-1)), len(kept)]))
        first, backwards = self._first_action, self._matrix.T.tocsr()
        self._forwards = [self._matrix[first[start] : first[end]] for start, end in self._blocks]
        self._backwards = [backwards[start:end] for start, end in self._blocks]

    def own_flow(self) -> Floats:
        """The flow of the policy that the MDP was cut out for."""
        return self._flow(self._share)

    def best_flow(self, weights: Floats) -> Floats:
        """The flow of a best policy for the weights. It draws among actions that tie, which evens out the payoffs."""
        reward, first, value = self._reward @ weights, self._first_action, self._value
        for _ in range(self._passes()):
            before = value.copy()
            for (start, end), matrix in zip(self._blocks[::-1], self._forwards[::-1], strict=True):
                actions = matrix @ value + reward[first[start] : first[end]]
                value[start:end] = np.maximum.reduceat(actions, first[start:end] - first[start])
            self._count_pass()
            if np.abs(value - before).max() < self._allowance / 300:
                break
        self._values.work += self._reward.size / 500 + len(reward) / 30
        return self._flow(softmax(first, self._matrix @ value + reward, np.full(len(value), self._allowance / 10)))

    def payoff(self, flow: Floats) -> Floats:
        """For each environment, the payoff times its likelihood at the root."""
        return flow @ self._reward

    def add_to_controller(self, flow: Floats) -> Ints:
        """Add a node for each action that the flow takes, and give those of the root whose payoffs are finite."""
        controller, first = self._workspace.lower_bound.controller, self._first_action
        is_taken = flow > LEAST_SHARE**2 * np.add.reduceat(flow, first[:-1])[self._node]
        taken = np.flatnonzero(is_taken)
        first_taken = offsets_of(self._node[taken], len(self._state))
        links, unsettled = self._lattice.supports.links(self._macro_action[taken])
        branches, inner = spans(self._first_branch, taken)[1], np.full(len(links.node), -1)
        links.child[unsettled], inner[unsettled] = self._old_child[branches], self._child[branches]
        is_inner = (inner >= 0) & (np.diff(first_taken)[inner] > 0)

        owner, drawn = spans(first_taken, inner[is_inner])  # a link to a node becomes one to each of its actions
        source = np.flatnonzero(is_inner)[owner]
        shares = np.zeros((len(self._state), np.diff(first_taken).max()))
        slot = self._node[taken], np.arange(len(taken)) - first_taken[self._node[taken]]
        shares[slot] = flow[taken]
        shares[np.diff(first_taken) == 0, 0] = 1
        new = links.node[source], links.successor[source], len(controller) + drawn, in_odds(shares)[slot][drawn]
        order = np.argsort(np.append(np.flatnonzero(~is_inner), source), kind="stable")
        links = Links(*(np.append(old[~is_inner], fresh)[order] for old, fresh in zip(links, new, strict=True)))

        macro_action, workspace = self._macro_action[taken], self._workspace
        alpha = controller.evaluate(macro_action, links, workspace.tolerance, workspace.budget)
        self._values.work += 2000 + len(links.node) * alpha.shape[1] / 5
        nodes = controller.add(self._state[self._node[taken]], macro_action, alpha, links)
        return nodes[(self._node[taken] == self._root) & np.isfinite(alpha).all(1)]

    def _flow(self, share: Floats) -> Floats:
        first = self._first_action
        share = np.where(share >= LEAST_SHARE, share, 0)
        share /= np.add.reduceat(share, first[:-1])[self._node]
        flow, initial = np.zeros(len(share)), np.arange(len(self._state)) == self._root
        for _ in range(self._passes()):
            before = flow.sum()
            for (start, end), matrix in zip(self._blocks, self._backwards, strict=True):
                actions = slice(first[start], first[end])
                flow[actions] = (matrix @ flow + initial[start:end])[self._node[actions] - start] * share[actions]
            self._count_pass()
            if flow.sum() - before < self._allowance / 300:
                break
        return flow

    def _passes(self) -> int:
        return _MOST_PASSES if self._lattice.is_cyclic else 1

    def _count_pass(self) -> None:
        self._workspace.budget.check()
        self._values.work += 25 * len(self._blocks) + (self._matrix.nnz + 2 * len(self._node)) / 300
