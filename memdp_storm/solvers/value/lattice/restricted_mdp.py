"""The visited part of the lattice as a small MDP whose rewards are vectors, which gives the controller its nodes.

Where a branch leaves that part, the controller's best node plays on, and its alpha vector counts as a reward. The
payoff of a policy in all environments is then linear in its occupancy measure: how often it takes each action. So many
priors can be tried cheaply, and a mixture of policies is again one policy, that of the mixed measures (Derman, 1970).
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
_TIE = 1e-3  # of the permitted loss: even a run that loses so much at each step loses little
_IDLE_TIE = 0.5  # expected idle steps: actions that differ by less stay in the draw
_REACH = 10  # temperatures behind the best action, at which a softmax share falls below LEAST_SHARE
_CONVERGED = 1 / 300  # of the permitted loss: a pass that changes less is the last, since passes only steer


class RestrictedMdp:
    """Its states are nodes of the lattice, in the order of their layers. The root may be any of them.

    `temperature` is that of the softmax policy, which also visits what may be of use under other weights. Cutting
    the lattice down loses about `max_loss` at the most. Both are in the units of the lattice's values.
    """

    def __init__(
        self,
        lattice: BeliefLattice,
        values: LatticeValues,
        workspace: Workspace,
        root: int,
        temperature: float,
        max_loss: float,
    ) -> None:
        self._lattice, self._values, self._workspace, self._max_loss = lattice, values, workspace, max_loss
        visited = visited_part(lattice, values, root, temperature)
        nodes, likelihood = visited.nodes, lattice.likelihood(visited.nodes)
        state = lattice.supports.state[lattice.support[nodes]]
        best, achieved = workspace.lower_bound.best(state, likelihood * values.weights)
        advantage = np.maximum(values.lower[nodes] - achieved, 0) + _REACH * temperature  # also under other weights
        part = visited.pruned(advantage, max_loss)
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
        self._set_blocks(lattice.depth[nodes[kept]] * (not lattice.is_cyclic))

    def _set_blocks(self, depth: Ints) -> None:
        """Cut the matrix into the states that are backed up at once: a layer or, if there are cycles, all."""
        self._blocks = list(pairwise([*np.flatnonzero(np.diff(depth, prepend=-1)), len(depth)]))
        first, backwards = self._first_action, self._matrix.T.tocsr()
        self._forwards = [self._matrix[first[start] : first[end]] for start, end in self._blocks]
        self._backwards = [backwards[start:end] for start, end in self._blocks]

    def own_occupancy(self) -> Floats:
        """The occupancy measure of the policy that the MDP was cut out for."""
        return self._occupancy(self._share)

    def best_occupancy(self, weights: Floats) -> Floats:
        """The occupancy measure of a best policy for the weights.

        It draws among actions that tie, which evens out the payoffs. But it takes no needless *idle* steps: those that
        earn nothing and can't end the run.
        """
        reward, first, value = self._reward @ weights, self._first_action, self._value
        for _ in range(self._passes()):
            before = value.copy()
            for (start, end), matrix in zip(self._blocks[::-1], self._forwards[::-1], strict=True):
                actions = matrix @ value + reward[first[start] : first[end]]
                value[start:end] = np.maximum.reduceat(actions, first[start:end] - first[start])
            self._count_pass()
            if np.abs(value - before).max() < _CONVERGED * self._max_loss:
                break
        self._values.work += self._reward.size / 500 + len(reward) / 30
        actions = self._matrix @ value + reward
        if self._is_idle.any():
            best = np.maximum.reduceat(actions, first[:-1])[self._node]
            actions[~self._with_fewest_idle_steps(actions >= best - _TIE * self._max_loss)] = -np.inf
        return self._occupancy(softmax(first, actions, np.full(len(value), self._max_loss / 10)))

    def payoff(self, occupancy: Floats) -> Floats:
        """For each environment, the payoff times its likelihood at the root."""
        return occupancy @ self._reward

    def add_to_controller(self, occupancy: Floats) -> Ints:
        """Add a node for each action that is taken, and give those of the root whose payoffs are finite.

        If the policy would go round a cycle for ever in some environment, at a cost, it gives up now and then.
        """
        workspace, controller = self._workspace, self._workspace.lower_bound.controller
        taken = np.flatnonzero(
            occupancy > LEAST_SHARE**2 * np.add.reduceat(occupancy, self._first_action[:-1])[self._node]
        )
        macro_action, at_root = self._macro_action[taken], self._node[taken] == self._root
        for giving_up in 0, max(workspace.tolerance, _LEAST_GIVING_UP):
            links = self._links(taken, occupancy[taken], giving_up)
            alpha = controller.evaluate(macro_action, links, workspace.tolerance, workspace.budget)
            self._values.work += 2000 + len(links.node) * alpha.shape[1] / 5
            if np.isfinite(alpha[at_root]).all() or not self._lattice.is_cyclic:
                break
        nodes = controller.add(self._state[self._node[taken]], macro_action, alpha, links)
        return nodes[at_root & np.isfinite(alpha).all(1)]

    def _links(self, taken: Ints, occupancy: Floats, giving_up: float) -> Links:
        """Those of the new nodes, one for each action that is `taken` with its `occupancy`.

        A branch to a node of the MDP draws among its actions, and goes to the old child with the chance `giving_up`.
        """
        node, first_taken = self._node[taken], offsets_of(self._node[taken], len(self._state))
        shares = np.zeros((len(self._state), np.diff(first_taken).max() + 1))  # (states, actions + old child)
        slot = node, np.arange(len(taken)) - first_taken[node]  # the row and column of each taken action
        shares[slot] = occupancy
        shares[:, -1] = np.where(np.diff(first_taken) > 0, giving_up * shares.sum(1), 1)
        odds = in_odds(shares)

        old, unsettled = self._lattice.supports.links(self._macro_action[taken])
        branches = spans(self._first_branch, taken)[1]
        old.child[unsettled], stays = self._old_child[branches], self._child[branches] >= 0
        inner, child = unsettled[stays], self._child[branches][stays]
        old.odds[inner] = odds[child, -1]
        owner, drawn = spans(first_taken, child)  # by new link: its position in `inner`, and the action that it draws
        source, kept, nodes = inner[owner], np.flatnonzero(old.odds), len(self._workspace.lower_bound.controller)
        new = old.node[source], old.successor[source], nodes + drawn, odds[slot][drawn]
        order = np.argsort(np.append(kept, source), kind="stable")
        return Links(*(np.append(each[kept], fresh)[order] for each, fresh in zip(old, new, strict=True)))

    def _with_fewest_idle_steps(self, is_best: Flags) -> Flags:
        """The actions that lead to no more idle steps than the best ones need."""
        first, idle_steps = self._first_action, np.zeros(len(self._state))
        for _ in range(self._passes()):
            before = idle_steps.copy()
            for (start, end), matrix in zip(self._blocks[::-1], self._forwards[::-1], strict=True):
                actions = slice(first[start], first[end])
                steps = np.where(is_best[actions], matrix @ idle_steps + self._is_idle[actions], np.inf)
                idle_steps[start:end] = np.minimum.reduceat(steps, first[start:end] - first[start])
            self._count_pass()
            if (idle_steps - before).max() < _IDLE_TIE / 10:
                break
        steps = self._matrix @ idle_steps + self._is_idle
        return steps < np.minimum.reduceat(np.where(is_best, steps, np.inf), first[:-1])[self._node] + _IDLE_TIE

    def _occupancy(self, share: Floats) -> Floats:
        first = self._first_action
        share = np.where(share >= LEAST_SHARE, share, 0)
        share /= np.add.reduceat(share, first[:-1])[self._node]
        occupancy, initial = np.zeros(len(share)), np.arange(len(self._state)) == self._root
        for _ in range(self._passes()):
            before = occupancy.sum()
            for (start, end), matrix in zip(self._blocks, self._backwards, strict=True):
                actions = slice(first[start], first[end])
                occupancy[actions] = (matrix @ occupancy + initial[start:end])[self._node[actions] - start] * share[
                    actions
                ]
            self._count_pass()
            if occupancy.sum() - before < _CONVERGED * self._max_loss:
                break
        return occupancy

    def _passes(self) -> int:
        return _MOST_PASSES if self._lattice.is_cyclic else 1

    def _count_pass(self) -> None:
        self._workspace.budget.check()
        self._values.work += 25 * len(self._blocks) + (self._matrix.nnz + 2 * len(self._node)) / 300
