"""The belief supports that the search has met, and the steps between them.

A support is *settled* if one memoryless policy achieves `if_known` in all its environments, as where a single
environment is left or the run is lost. V is linear there, so a branch to it becomes part of its action's reward.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from memdp_storm.solvers.value.controller import ODDS, Links
from memdp_storm.solvers.value.growing_arrays import GrowingArray
from memdp_storm.solvers.value.workspace import Workspace
from memdp_storm.support.bit_sets import EnvironmentSet, from_flags, to_flags
from memdp_storm.support.ragged import Ints

_UNEXPLORED = _SETTLED = -1
_NEAR = 1 / 50  # of ε: twice the precision of `if_known`
_SUPPORT_WORK, _BRANCH_WORK = 300, 15  # for exploring a support, beside its qualitative analysis


class Steps(NamedTuple):
    """The macro-actions of some beliefs, and their branches that are not settled, in the order of the beliefs."""

    belief: Ints  # by action: a position among those beliefs
    macro_action: Ints  # by action
    action: Ints  # by branch
    successor: Ints  # by branch: a row of the macro-actions' successors
    support: Ints  # by branch: where it leads


class BeliefSupports:
    """Numbers each pair of a state and the environments that are still possible there."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self.macro_actions = workspace, workspace.macro_actions
        count = self.macro_actions.environments
        self.if_known = workspace.if_known
        self.state, self.inside = GrowingArray(np.int64), GrowingArray(np.bool_, count)  # by support
        self.reward = GrowingArray(
            float, count
        )  # by macro-action: with its settled branches, and 0 outside its support
        self._group = GrowingArray(np.int64)  # by support: its macro-actions, once they are needed
        self._next = GrowingArray(np.int64)  # by successor: the support that it leads to, or _SETTLED
        self._left = GrowingArray(np.bool_, count)  # by successor: the environments of that support
        self._number: dict[tuple[int, EnvironmentSet], int] = {}
        self._following, self._served = cache(self._following_of), cache(self._served_of)
        self.work = 0

    def __len__(self) -> int:
        return len(self.state)

    def number(self, state: int, environments: EnvironmentSet) -> int:
        if (state, environments) not in self._number:
            self.inside.extend([to_flags(environments, self.macro_actions.environments)])
            self._group.extend([_UNEXPLORED])
            self._number[state, environments] = int(self.state.extend([state])[0])
        return self._number[state, environments]

    def steps(self, support: Ints) -> Steps:
        for each in np.unique(support[self._group[support] == _UNEXPLORED]).tolist():
            self._explore(each)
        belief, macro_action = self.macro_actions.first_action.spans(self._group[support])
        action, successor = self.macro_actions.first_successor.spans(macro_action)
        following = self._next[successor]
        is_open = following != _SETTLED
        return Steps(belief, macro_action, action[is_open], successor[is_open], following[is_open])

    def links(self, macro_action: Ints) -> tuple[Links, Ints]:
        """A link for each successor of new controller nodes, and the positions of those that are not settled.

        These are in the order of `steps`, and the caller sets their children. This may add leaves to the controller.
        """
        macro_actions = self.macro_actions
        node, successor = macro_actions.first_successor.spans(macro_action)
        is_settled, child = self._next[successor] == _SETTLED, np.zeros(len(node), np.int64)
        settled, position = np.unique(successor[is_settled], return_inverse=True)
        best = self._workspace.lower_bound.best(macro_actions.target[settled], self._left[settled].astype(float))[0]
        child[is_settled] = best[position]
        return Links(node, successor, child, np.full(len(node), ODDS)), np.flatnonzero(~is_settled)

    def _explore(self, support: int) -> None:
        macro_actions, inside, analysed = self.macro_actions, self.inside[support].copy(), self._workspace.analysis_work
        group = macro_actions.group(int(self.state[support]), from_flags(inside))
        self.reward.extend(np.zeros((len(macro_actions.reward) - len(self.reward), len(inside))))
        self._left.extend(np.zeros((len(macro_actions.target) - len(self._left), len(inside)), np.bool_))
        self._next.extend(np.full(len(macro_actions.target) - len(self._next), _SETTLED))

        actions = np.arange(*macro_actions.first_action[group : group + 2])
        action, successors = macro_actions.first_successor.spans(actions)
        target, likelihood = macro_actions.target[successors], macro_actions.likelihood[successors] * inside
        self._left[successors] = left = likelihood > 0
        following = list(map(self._following, target.tolist(), map(bytes, np.packbits(left, 1, "little"))))
        self._next[successors], is_settled = following, np.array(following) == _SETTLED
        reward = np.where(inside, macro_actions.reward[actions], 0)
        np.add.at(reward, action[is_settled], (likelihood * self.if_known[target])[is_settled])
        self.reward[actions], self._group[support] = reward, group
        self.work += _SUPPORT_WORK + _BRANCH_WORK * len(successors) + self._workspace.analysis_work - analysed

    def _following_of(self, state: int, packed: bytes) -> int:
        """The number of a support, whose environments are packed into bits, or _SETTLED."""
        environments = int.from_bytes(packed, "little")
        if environments.bit_count() == 1 and self.macro_actions.floor > -np.inf:  # see `LowerBound.own_leaves`
            return _SETTLED
        is_served = any(not environments & ~served for served in self._served(state))
        return _SETTLED if is_served else self.number(state, environments)

    def _served_of(self, state: int) -> set[EnvironmentSet]:
        """For each memoryless policy, the environments in which it achieves `if_known` from the state."""
        shortfall = self.if_known[state] - self._workspace.lower_bound.policies.payoff[:, state]
        return set(map(from_flags, shortfall <= _NEAR * self._workspace.epsilon))
