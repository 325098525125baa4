"""A finite-state controller that only grows (Hansen, 1998).

A node's alpha vector is a lower bound on what play from that node achieves in each environment. Nodes never change,
so their alpha vectors stay true. They mean nothing for an environment that is not relevant there. Where costs may be
infinite, an entry may be -∞; new nodes must not link to such a node.
"""

from typing import NamedTuple

import numpy as np

from memdp_storm.graph.reachability import reaching
from memdp_storm.solvers.bellman import Matrix, matrix_of, rounding
from memdp_storm.solvers.value.growing_arrays import GrowingArray, Offsets
from memdp_storm.solvers.value.macro_actions import MacroActions
from memdp_storm.solvers.value.scaled_problem import is_closed
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, Ints, offsets, owners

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
        self.state = GrowingArray(np.int64)  # by node
        self.macro_action = GrowingArray(np.int64)  # by node, or LEAF
        self.policy = GrowingArray(np.int64)  # by node: that of a leaf, as `LowerBound` numbers them
        self.alpha = GrowingArray(float, macro_actions.environments)  # by node
        self.first_link = Offsets()  # by node
        self.successor, self.child, self.odds = (
            GrowingArray(np.int64),
            GrowingArray(np.int64),
            GrowingArray(np.int64),
        )  # by link

    def __len__(self) -> int:
        return len(self.state)

    def evaluate(self, macro_action: Ints, links: Links, tolerance: float, budget: Budget) -> Floats:
        """The alpha vectors, with shape (nodes, environments), that new nodes would have.

        Their links may form cycles. Staying among them for ever wins nothing, and where costs may be infinite it can
        make an entry -∞. No penalty makes up for that, so an entry is also -∞ if a wrong test could lead to one.
        """
        macro_actions, count = self.macro_actions, len(macro_action)
        old = Links(*(each[links.child < len(self)] for each in links))
        summing = matrix_of(old.node, np.arange(len(old.node)), np.ones(len(old.node)), count, len(old.node))
        constant = macro_actions.least_reward[macro_action] + summing @ (self._chance(old) * self.alpha[old.child])
        error = rounding(2 * int(np.bincount(links.node, minlength=1).max()) + macro_actions.most_successors)
        if len(old.node) == len(links.node):
            allowance = macro_actions.scaled.rounding(error) * np.maximum(1, np.abs(constant))
            return np.maximum(constant - allowance, macro_actions.floor)
        chains = self._chains(count, links)
        tested = np.flatnonzero(macro_actions.is_statistical[macro_action][links.node] & (links.child >= len(self)))
        while True:
            alpha = (
                macro_actions.scaled.chain_payoff(chains, constant.T.ravel(), error, tolerance, budget)
                .reshape(-1, count)
                .T
            )
            is_at_risk = np.isinf(alpha[links.child[tested] - len(self)]) & np.isfinite(alpha[links.node[tested]])
            if not is_at_risk.any():
                return alpha
            link, environment = np.nonzero(is_at_risk)
            constant[links.node[tested[link]], environment] = -np.inf

    def is_endless(self, count: int, links: Links) -> Flags:
        """For `count` new nodes and each environment, whether play stays among them for ever."""
        error = self.macro_actions.scaled.rounding(rounding(2 * int(np.bincount(links.node, minlength=1).max())))
        return is_closed(self._chains(count, links), error).reshape(-1, count).T

    def chains(self) -> Matrix:
        """The Markov chain of each environment, side by side: node `n` of environment `e` is `e * len(self) + n`."""
        links = Links(owners(self.first_link[:]), self.successor[:], self.child[:] + len(self), self.odds[:])
        return self._chains(len(self), links)

    def _chains(self, count: int, links: Links) -> Matrix:
        """As `chains`, for `count` new nodes and the links among them."""
        new = Links(*(each[links.child >= len(self)] for each in links))
        link, environment = np.nonzero(chance := self._chance(new))
        size, shift = count * self.macro_actions.environments, environment * count
        row, column = shift + new.node[link], shift + new.child[link] - len(self)
        return matrix_of(row, column, chance[link, environment], size, size)

    def _chance(self, links: Links) -> Floats:
        """With shape (links, environments)."""
        return self.macro_actions.likelihood[links.successor] * (links.odds / ODDS)[:, None]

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
        owner = owners(self.first_link[: len(self) + 1])
        kept = np.flatnonzero(reaching(self.child[: len(owner)], owner, wanted))
        number = offsets(np.bincount(kept, minlength=len(self)))[:-1]
        node, link = self.first_link.spans(kept)
        part = FiniteStateController(self.macro_actions)
        links = Links(node, self.successor[link], number[self.child[link]], self.odds[link])
        part._add(self.state[kept], self.macro_action[kept], self.policy[kept], self.alpha[kept], links)
        return part, number

    def _add(self, state: Ints, macro_action: Ints, policy: Ints, alpha: Floats, links: Links) -> Ints:
        """The states come last, so `reachable_part` ignores nodes whose addition was interrupted."""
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
