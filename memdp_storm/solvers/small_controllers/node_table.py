"""A deterministic finite-state controller in arrays, with a random choice of how to begin."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from memdp_storm.solvers.small_controllers.observed_problem import ROOT, ObservedProblem
from memdp_storm.support.ragged import Flags, Ints, offsets, offsets_of, spans

ODDS = 10_000  # about the sum of the odds of a random choice: four digits are enough, and can be read


class NewNodes(NamedTuple):
    """Nodes that are not in a table yet. Their links lead to nodes of the table."""

    action: Ints  # by new node
    target: Ints  # by link

    def joined(self, other: "NewNodes") -> "NewNodes":
        return NewNodes(np.append(self.action, other.action), np.append(self.target, other.target))

    def take(self, chosen: Ints, observed: ObservedProblem) -> "NewNodes":
        first_link = offsets(np.diff(observed.first_slot)[self.action])
        return NewNodes(self.action[chosen], self.target[spans(first_link, chosen)[1]])


@dataclass(frozen=True, eq=False)
class NodeTable:
    """A node has an action, and a *link* to a node for each slot of that action. Every observation has a node.

    A run begins at one of the nodes of ROOT, in proportion to their `odds`.
    """

    observed: ObservedProblem
    action: Ints  # by node
    target: Ints  # by link
    odds: Ints  # by node; 0 outside ROOT

    @staticmethod
    def without_preference(observed: ObservedProblem) -> "NodeTable":
        """Node `i` takes the first action of observation `i`."""
        action = observed.first_action[:-1]
        target = observed.slot_observation[spans(observed.first_slot, action)[1]]
        return NodeTable(observed, action, target, (np.arange(len(action)) == ROOT).astype(np.int64))

    @cached_property
    def observation(self) -> Ints:
        """By node."""
        return self.observed.action_observation[self.action]

    @cached_property
    def first_link(self) -> Ints:
        return offsets(np.diff(self.observed.first_slot)[self.action])

    @cached_property
    def by_observation(self) -> tuple[Ints, Ints]:
        """The nodes of each observation, as offsets and entries."""
        return offsets_of(self.observation, len(self.observed.origin)), np.argsort(self.observation, kind="stable")

    @cached_property
    def rank(self) -> Ints:
        """By node, its position among those of its observation."""
        first, nodes = self.by_observation
        return np.argsort(nodes) - first[self.observation]

    def node_at(self, observation: Ints, rank: Ints) -> Ints:
        first, nodes = self.by_observation
        return nodes[first[observation] + rank]

    def rows(self, nodes: Ints) -> NewNodes:
        """Copies of the nodes."""
        return NewNodes(self.action[nodes], self.target[spans(self.first_link, nodes)[1]])

    def merged(self, nodes: Ints, into: Ints) -> "NodeTable":
        """The table in which the links and the odds of `nodes[i]` go to `into[i]` instead."""
        number = np.arange(len(self.action))
        number[nodes] = into
        odds = np.bincount(number, self.odds, len(number)).astype(np.int64)
        return replace(self, target=number[self.target], odds=odds)

    def extended(self, new: NewNodes) -> "NodeTable":
        odds = np.append(self.odds, np.zeros(len(new.action), np.int64))
        return NodeTable(self.observed, np.append(self.action, new.action), np.append(self.target, new.target), odds)

    def redirected(self, links: Ints, nodes: Ints) -> "NodeTable":
        target = self.target.copy()
        target[links] = nodes
        return replace(self, target=target)

    def replaced(self, nodes: Ints, new: NewNodes) -> "NodeTable":
        """The table in which `nodes[i]` has the action and the links of new node `i`."""
        both, source = self.extended(new), np.arange(len(self.action))
        source[nodes] = len(source) + np.arange(len(nodes))
        return NodeTable(self.observed, *both.rows(source), self.odds)

    def restricted(self, is_kept: Flags) -> "NodeTable":
        """Each observation must keep a node. A link to a dropped node goes to its observation's first."""
        kept = np.flatnonzero(is_kept)
        first_kept = np.unique(self.observation[kept], return_index=True)[1]
        number = np.where(is_kept, np.cumsum(is_kept) - 1, first_kept[self.observation])
        target = number[self.target[spans(self.first_link, kept)[1]]]
        return NodeTable(self.observed, self.action[kept], target, self.odds[kept])
