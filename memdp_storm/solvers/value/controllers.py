"""A growing finite-state controller. A node's vector is what play from it achieves in each environment."""

from typing import NamedTuple

import numpy as np

from memdp_storm.graph.reachability import reaching
from memdp_storm.solvers.bellman import from_below, matrix_of, rounding
from memdp_storm.solvers.value.columns import Column, Offsets
from memdp_storm.solvers.value.macro_actions import Menus
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats, Ints, offsets, owners

ODDS = 2**32  # the weights of an outcome's links are whole numbers that sum to this


class Links(NamedTuple):
    """After an outcome of a node's offer, go to a child. Child `-1 - e` plays as if environment `e` were known."""

    node: Ints  # ascending
    outcome: Ints
    child: Ints
    weight: Ints


class Controller:
    """Nodes never change, so their vectors stay true. A node with the offer `-1 - j` plays memoryless strategy `j`."""

    def __init__(self, menus: Menus, corners: Floats) -> None:
        self.menus, self.corners = menus, corners
        self.state, self.offer = Column(np.int64), Column(np.int64)
        self.vector = Column(float, menus.environments)
        self.first_link = Offsets()
        self.outcome, self.child, self.weight = Column(np.int64), Column(np.int64), Column(np.int64)

    def __len__(self) -> int:
        return len(self.state)

    def vectors(self, state: Ints, nodes: Ints) -> Floats:
        vectors = self.vector[np.maximum(nodes, 0)]
        corner = np.flatnonzero(nodes < 0)
        vectors[corner] = 0
        vectors[corner, -1 - nodes[corner]] = self.corners[state[corner], -1 - nodes[corner]]
        return vectors

    def evaluate(self, offer: Ints, links: Links, tolerance: float, budget: Budget) -> Floats:
        """The vectors of new nodes, which are numbered from 0 in `links.node` and from `len(self)` as children.

        Staying among them for ever counts as a loss.
        """
        menus, count, environments = self.menus, len(offer), self.menus.environments
        trust = menus.trust[offer]
        chance = menus.likelihood[links.outcome] * (links.weight / ODDS * trust[links.node])[:, None]
        new, old = np.flatnonzero(links.child >= len(self)), np.flatnonzero(links.child < len(self))
        gains = chance[old] * self.vectors(menus.target[links.outcome[old]], links.child[old])
        summing = matrix_of(links.node[old], np.arange(len(old)), np.ones(len(old)), count, len(old))
        constant = menus.won[offer] * trust[:, None] + summing @ gains
        error = rounding(2 * int(np.bincount(links.node, minlength=1).max()))
        if not len(new):
            return np.maximum(constant - error, 0)
        link, environment = np.nonzero(chance[new])
        row, column = links.node[new][link], links.child[new][link] - len(self)
        size, shift = count * environments, environment * count
        matrix = matrix_of(shift + row, shift + column, chance[new][link, environment], size, size)
        return from_below(matrix, constant.T.ravel(), error, tolerance, budget).reshape(environments, count).T

    def add(self, state: Ints, offer: Ints, vectors: Floats, links: Links | None = None) -> Ints:
        self.offer.extend(offer)
        self.vector.extend(vectors)
        self.first_link.add(np.bincount(links.node, minlength=len(state)) if links else np.zeros(len(state), np.int64))
        if links:
            self.outcome.extend(links.outcome)
            self.child.extend(links.child)
            self.weight.extend(links.weight)
        return self.state.extend(state)

    def reachable_part(self, roots: Ints) -> tuple["Controller", Ints]:
        """A controller with only what `roots` lead to, and the new number of each node that it has."""
        wanted = np.zeros(len(self), np.bool_)
        wanted[roots[roots >= 0]] = True
        real = self.child[:] >= 0
        kept = np.flatnonzero(reaching(self.child[real], owners(self.first_link[:])[real], wanted))
        number = offsets(np.bincount(kept, minlength=len(self)))[:-1]
        node, link = self.first_link.spans(kept)
        part = Controller(self.menus, self.corners)
        links = Links(node, self.outcome[link], renumbered(self.child[link], number), self.weight[link])
        part.add(self.state[kept], self.offer[kept], self.vector[kept], links)
        return part, number


def in_odds(shares: Floats) -> Ints:
    """Each row in whole numbers that sum to ODDS."""
    odds = np.floor(shares / shares.sum(1, keepdims=True) * ODDS).astype(np.int64)
    odds[np.arange(len(odds)), odds.argmax(1)] += ODDS - odds.sum(1)
    return odds


def renumbered(nodes: Ints, number: Ints) -> Ints:
    return np.where(nodes >= 0, number[np.maximum(nodes, 0)], nodes)
