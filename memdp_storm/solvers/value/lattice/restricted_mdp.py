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
from memdp_storm.support.ragged import Flags, Floats, Ints, offsets_of, spans, totals

_MOST_PASSES = 1000  # over an MDP with cycles
_LEAST_GIVING_UP = 2.0**-24  # a rarer one would be lost in whole odds, or in rounding the cost that it leaves
_TIE = 1e-3  # of the allowance: even a run that loses so much at each step loses little
_HALF_A_STEP = 0.5  # actions that differ by less stay in the draw
_REACH = 10  # latitudes: an action that is behind by so many still has a share that is kept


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
        advantage = np.maximum(values.lower[nodes] - achieved, 0) + _REACH * latitude  # also under other weights
        part = visited.pruned(advantage, allowance)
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
        self._is_idle = ~own.any(1) & (totals(part.action, part.chance, actions) > 1 - 1e-9)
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
        """The flow of a best policy for the weights. It draws among actions that tie, which evens out the payoffs.

        But it takes no needless *idle* steps: those that earn nothing and can't end the run.
        """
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
        actions = self._matrix @ value + reward
        if self._is_idle.any():
            best = np.maximum.reduceat(actions, first[:-1])[self._node]
            actions[~self._is_prompt(actions >= best - _TIE * self._allowance)] = -np.inf
        return self._flow(softmax(first, actions, np.full(len(value), self._allowance / 10)))

    def payoff(self, flow: Floats) -> Floats:
        """For each environment, the payoff times its likelihood at the root."""
        return flow @ self._reward

    def add_to_controller(self, flow: Floats) -> Ints:
        """Add a node for each action that the flow takes, and give those of the root whose payoffs are finite.

        If the policy would go round a cycle for ever in some environment, at a cost, it gives up now and then.
        """
        workspace, controller = self._workspace, self._workspace.lower_bound.controller
        taken = np.flatnonzero(flow > LEAST_SHARE**2 * np.add.reduceat(flow, self._first_action[:-1])[self._node])
        macro_action, at_root = self._macro_action[taken], self._node[taken] == self._root
        for giving_up in 0, max(workspace.tolerance, _LEAST_GIVING_UP):
            links = self._links(taken, flow[taken], giving_up)
            alpha = controller.evaluate(macro_action, links, workspace.tolerance, workspace.budget)
            self._values.work += 2000 + len(links.node) * alpha.shape[1] / 5
            if np.isfinite(alpha[at_root]).all() or not self._lattice.is_cyclic:
                break
        nodes = controller.add(self._state[self._node[taken]], macro_action, alpha, links)
        return nodes[at_root & np.isfinite(alpha).all(1)]

    def _links(self, taken: Ints, flow: Floats, giving_up: float) -> Links:
        """Those of the new nodes, one for each action that is `taken` with its `flow`.

        A branch to a node of the MDP draws among its actions, and goes to the old child with the chance `giving_up`.
        """
        node, first_taken = self._node[taken], offsets_of(self._node[taken], len(self._state))
        shares = np.zeros((len(self._state), np.diff(first_taken).max() + 1))  # the last column is for the old child
        slot = node, np.arange(len(taken)) - first_taken[node]
        shares[slot] = flow
        shares[:, -1] = np.where(np.diff(first_taken) > 0, giving_up * shares.sum(1), 1)
        odds = in_odds(shares)

        old, unsettled = self._lattice.supports.links(self._macro_action[taken])
        branches = spans(self._first_branch, taken)[1]
        old.child[unsettled], stays = self._old_child[branches], self._child[branches] >= 0
        inner, child = unsettled[stays], self._child[branches][stays]
        old.odds[inner] = odds[child, -1]
        owner, drawn = spans(first_taken, child)
        source, kept, nodes = inner[owner], np.flatnonzero(old.odds), len(self._workspace.lower_bound.controller)
        new = old.node[source], old.successor[source], nodes + drawn, odds[slot][drawn]
        order = np.argsort(np.append(kept, source), kind="stable")
        return Links(*(np.append(each[kept], fresh)[order] for each, fresh in zip(old, new, strict=True)))

    def _is_prompt(self, is_best: Flags) -> Flags:
        """The actions that lead to no more idle steps than the best ones need."""
        first, idle_steps = self._first_action, np.zeros(len(self._state))
        for _ in range(self._passes()):
            before = idle_steps.copy()
            for (start, end), matrix in zip(self._blocks[::-1], self._forwards[::-1], strict=True):
                actions = slice(first[start], first[end])
                steps = np.where(is_best[actions], matrix @ idle_steps + self._is_idle[actions], np.inf)
                idle_steps[start:end] = np.minimum.reduceat(steps, first[start:end] - first[start])
            self._count_pass()
            if (idle_steps - before).max() < _HALF_A_STEP / 10:
                break
        steps = self._matrix @ idle_steps + self._is_idle
        return steps < np.minimum.reduceat(np.where(is_best, steps, np.inf), first[:-1])[self._node] + _HALF_A_STEP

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
