"""The lower bound: for each stored belief, the best node of a real controller."""

import numpy as np

from memdp_storm.solvers.value.beliefs import Beliefs
from memdp_storm.solvers.value.columns import Column, Pool
from memdp_storm.solvers.value.controllers import ODDS, Controller, Links, in_odds, renumbered
from memdp_storm.solvers.value.upper_bound import Upper
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats, Ints, best_of_rows, offsets_of

_BATCH = 20_000  # posteriors


class Lower:
    """`corners` has what each environment's own strategy achieves; `seeds` has a table for each memoryless one."""

    def __init__(self, beliefs: Beliefs, corners: Floats, seeds: Floats, tolerance: float, budget: Budget) -> None:
        self._beliefs, self._tolerance, self._budget = beliefs, tolerance, budget
        self.controller = Controller(beliefs.menus, corners)
        self.node = Column(np.int64)  # by point
        self.value = Column(float)  # by point, for its tilted belief
        self.pinned: dict[int, Ints] = {}  # by state: nodes to keep though they may be the best at no point
        seed, state = np.nonzero(seeds.any(2))  # the winning sink is among them
        self._kept = self._seeded = len(self.controller.add(state, -1 - seed, seeds[seed, state]))
        self._gather()

    def match(self, state: Ints, mass: Floats) -> tuple[Ints, Floats]:
        """The best node for each mass once it is tilted, and what it achieves."""
        node, value, mass = np.zeros(len(state), np.int64), np.zeros(len(state)), mass * self._beliefs.tilt
        order = np.argsort(state, kind="stable")
        for start in range(0, len(state), _BATCH):
            self._budget.check()
            some = order[start : start + _BATCH]
            node[some], value[some] = self._pool.best(state[some], mass[some])
        corners = mass * self.controller.corners[state]
        return np.where(value >= corners.max(1), node, -1 - corners.argmax(1)), np.maximum(value, corners.max(1))

    def at(self, state: int) -> Ints:
        return self._pool.at(state)

    def admit(self, points: Ints) -> None:
        node, value = self.match(self._beliefs.state[points], self._beliefs.belief[points])
        self.node.extend(node)
        self.value.extend(value)

    def retilt(self) -> None:
        beliefs = self._beliefs
        self.value[:] = self.controller.vectors(beliefs.state[:], self.node[:]) * beliefs.belief[:] @ beliefs.tilt

    def back_up(self, options: Ints) -> None:
        """For each point of `options`, which are in order, try its best option followed by the best nodes."""
        beliefs = self._beliefs
        owner, posteriors = beliefs.first_posterior.spans(options)
        child, value = self.match(beliefs.target(posteriors), beliefs.mass(posteriors))
        promise = beliefs.won[options] @ beliefs.tilt + np.bincount(owner, value, len(options))
        points, group = np.unique(beliefs.point[options], return_inverse=True)
        best = best_of_rows(offsets_of(group, len(points)), promise)
        best = best[promise[best] > self.value[points] + self._tolerance]
        link = np.flatnonzero(np.isin(owner, best))
        node, outcome = np.searchsorted(best, owner[link]), beliefs.outcome[posteriors[link]]
        self._try(options[best], Links(node, outcome, child[link], np.full(len(link), ODDS)))

    def imitate(self, upper: Upper, options: Ints) -> None:
        """Try the controller that takes `options` and draws its next point as `upper` splits the posterior.

        It has cycles, and carries a gain from the deepest points to the first ones at once.
        """
        beliefs, node_of = self._beliefs, self.node[:].copy()
        node_of[beliefs.point[options]] = len(self.controller) + np.arange(len(options))
        owner, posteriors = beliefs.first_posterior.spans(options)
        child = renumbered(upper.vertex[posteriors].astype(np.int64), node_of)
        shares, vague = upper.shares(posteriors)
        child[vague, 0] = self.match(beliefs.target(posteriors[vague]), beliefs.mass(posteriors[vague]))[0]
        shares[vague] = np.arange(shares.shape[1]) == 0
        row, slot = np.nonzero(odds := in_odds(shares))
        self._try(options, Links(owner[row], beliefs.outcome[posteriors[row]], child[row, slot], odds[row, slot]))

    def _try(self, options: Ints, links: Links) -> None:
        """Add a node for each option, and let it serve the option's point if it is better."""
        points, offer = self._beliefs.point[options], self._beliefs.offer[options]
        vectors = self.controller.evaluate(offer, links, self._tolerance, self._budget)
        value = vectors * self._beliefs.belief[points] @ self._beliefs.tilt
        if (better := value > self.value[points] + self._tolerance).any():
            nodes = self.controller.add(self._beliefs.state[points], offer, vectors, links)
            self.node[points[better]], self.value[points[better]] = nodes[better], value[better]
            self._gather()

    def _gather(self) -> None:
        """Pool the nodes that are of use, and now and then forget those that they don't lead to."""
        useful = np.unique(np.concatenate([np.arange(self._seeded), self.node[:], *self.pinned.values()]))
        useful = useful[useful >= 0]
        if len(self.controller) > 2 * self._kept + 10_000:
            self.controller, number = self.controller.reachable_part(useful)
            self.node[:] = renumbered(self.node[:], number)
            self.pinned = {state: renumbered(nodes, number) for state, nodes in self.pinned.items()}
            useful, self._kept = number[useful], len(self.controller)
        controller = self.controller
        self._pool = Pool(useful, controller.state[useful], controller.vector[useful], len(controller.corners))
