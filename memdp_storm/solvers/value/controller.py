"""A finite-state controller that only grows (Hansen, 1998).

A node's alpha vector is a lower bound on what play from that node achieves in each environment. Nodes never change,
so their alpha vectors stay true.
"""

from typing import NamedTuple

import numpy as np

from memdp_storm.graph.reachability import reaching
from memdp_storm.solvers.bellman import from_below, matrix_of, rounding
from memdp_storm.solvers.value.columns import Column, Offsets
from memdp_storm.solvers.value.macro_actions import MacroActions
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats, Ints, offsets, owners

ODDS = 2**32  # a random draw has whole odds that sum to this, so the strategy file holds it exactly
LEAF = -1  # in place of the macro-action of a node that plays a memoryless policy


class Links(NamedTuple):
    """After a successor of a node's macro-action, go to a child. Each successor has links whose odds sum to ODDS."""

    node: Ints  # ascending, and numbered from 0 among the nodes that are being added
    successor: Ints
    child: Ints  # a node of the controller; those that are being added count from its present length
    odds: Ints


class FiniteStateController:
    """A node stands in a state. It plays a macro-action and follows a link, or it is a leaf and plays a policy."""

    def __init__(self, macro_actions: MacroActions) -> None:
        self.macro_actions = macro_actions
        self.state = Column(np.int64)  # by node
        self.macro_action = Column(np.int64)  # by node, or LEAF
        self.policy = Column(np.int64)  # by node: that of a leaf, as `LowerBound` numbers them
        self.alpha = Column(float, macro_actions.environments)  # by node
        self.first_link = Offsets()  # by node
        self.successor, self.child, self.odds = Column(np.int64), Column(np.int64), Column(np.int64)  # by link

    def __len__(self) -> int:
        return len(self.state)

    def evaluate(self, macro_action: Ints, links: Links, tolerance: float, budget: Budget) -> Floats:
        """The alpha vectors, with shape (nodes, environments), that new nodes would have.

        Their links may form cycles. Staying among them for ever counts as a loss.
        """
        table, count, environments = self.macro_actions, len(macro_action), self.macro_actions.environments
        confidence = table.confidence[macro_action]
        chance = table.likelihood[links.successor] * (links.odds / ODDS * confidence[links.node])[:, None]  # by link
        new, old = np.flatnonzero(links.child >= len(self)), np.flatnonzero(links.child < len(self))
        summing = matrix_of(links.node[old], np.arange(len(old)), np.ones(len(old)), count, len(old))
        onward = summing @ (chance[old] * self.alpha[links.child[old]])
        constant = table.reward[macro_action] * confidence[:, None] + onward
        error = rounding(2 * int(np.bincount(links.node, minlength=1).max()))
        if not len(new):
            return np.maximum(constant - error, 0)
        # One Markov chain for each environment, side by side.
        link, environment = np.nonzero(chance[new])
        row, column = links.node[new][link], links.child[new][link] - len(self)
        size, shift = count * environments, environment * count
        matrix = matrix_of(shift + row, shift + column, chance[new][link, environment], size, size)
        return from_below(matrix, constant.T.ravel(), error, tolerance, budget).reshape(environments, count).T

    def add(self, state: Ints, macro_action: Ints, alpha: Floats, links: Links) -> Ints:
        """Add nodes with the alpha vectors that `evaluate` gave, and give their numbers."""
        return self._add(state, macro_action, np.zeros(len(state), np.int64), alpha, links)

    def add_leaves(self, state: Ints, policy: Ints, alpha: Floats) -> Ints:
        none = np.zeros(0, np.int64)
        return self._add(state, np.full(len(state), LEAF), policy, alpha, Links(none, none, none, none))

    def reachable_part(self, roots: Ints) -> tuple["FiniteStateController", Ints]:
        """A controller with only the nodes that `roots` lead to, and the new number of each node that it has."""
        wanted = np.zeros(len(self), np.bool_)
        wanted[roots] = True
        kept = np.flatnonzero(reaching(self.child[:], owners(self.first_link[:]), wanted))
        number = offsets(np.bincount(kept, minlength=len(self)))[:-1]
        node, link = self.first_link.spans(kept)
        part = FiniteStateController(self.macro_actions)
        links = Links(node, self.successor[link], number[self.child[link]], self.odds[link])
        part._add(self.state[kept], self.macro_action[kept], self.policy[kept], self.alpha[kept], links)
        return part, number

    def _add(self, state: Ints, macro_action: Ints, policy: Ints, alpha: Floats, links: Links) -> Ints:
        self.macro_action.extend(macro_action)
        self.policy.extend(policy)
        self.alpha.extend(alpha)
        self.first_link.add(np.bincount(links.node, minlength=len(state)))
        self.successor.extend(links.successor)
        self.child.extend(links.child)
        self.odds.extend(links.odds)
        return self.state.extend(state)


def in_odds(shares: Floats) -> Ints:
    """Each row in whole numbers that sum to ODDS."""
    odds = np.floor(shares / shares.sum(1, keepdims=True) * ODDS).astype(np.int64)
    odds[np.arange(len(odds)), odds.argmax(1)] += ODDS - odds.sum(1)
    return odds
