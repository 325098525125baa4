"""Improving the controller at the belief points."""

import numpy as np

from memdp_storm.solvers.value.columns import Column
from memdp_storm.solvers.value.controller import ODDS, Links, in_odds
from memdp_storm.solvers.value.interpolation.belief_points import BeliefPoints
from memdp_storm.solvers.value.interpolation.interpolator import Vertices
from memdp_storm.solvers.value.interpolation.upper_bound import UpperBound
from memdp_storm.solvers.value.method import Workspace
from memdp_storm.support.ragged import Floats, Ints, best_of_rows, offsets_of


class PointBackups:
    """For each belief point, the best node of the controller that was found for it."""

    def __init__(self, points: BeliefPoints, workspace: Workspace) -> None:
        self._points, self._lower_bound = points, workspace.lower_bound
        self._tolerance, self._budget = workspace.tolerance, workspace.budget
        self.node = workspace.lower_bound.register()  # by point
        self.value = Column(float)  # by point: what that node achieves for its belief times the prior weights

    def admit(self, new: Ints) -> None:
        points = self._points
        node, value = self._lower_bound.best(points.state[new], points.belief[new] * points.weights)
        self.node.extend(node)
        self.value.extend(value)

    def reweigh(self) -> None:
        points = self._points
        self.value[:] = self._lower_bound.controller.alpha[self.node[:]] * points.belief[:] @ points.weights

    def best_after(self, posteriors: Ints) -> tuple[Ints, Floats]:
        """The best node for each posterior, and what it achieves for the posterior's weighted mass."""
        points = self._points
        return self._lower_bound.best(points.target(posteriors), points.mass(posteriors) * points.weights)

    def back_up(self, actions: Ints) -> None:
        """The point-based Bellman backup (Pineau, Gordon and Thrun, 2003) over `actions`, which are ascending."""
        points = self._points
        owner, posteriors = points.first_posterior.spans(actions)
        child, onward = self.best_after(posteriors)
        value = points.reward[actions] @ points.weights + np.bincount(owner, onward, len(actions))
        backed_up, position = np.unique(points.point[actions], return_inverse=True)
        best = best_of_rows(offsets_of(position, len(backed_up)), value)
        best = best[value[best] > self.value[backed_up] + self._tolerance]
        link = np.flatnonzero(np.isin(owner, best))
        node, successor = np.searchsorted(best, owner[link]), points.successor[posteriors[link]]
        self._add_nodes(actions[best], Links(node, successor, child[link], np.full(len(link), ODDS)))

    def imitate(self, upper: UpperBound, actions: Ints) -> None:
        """Try the controller that plays `actions`, and draws its next node as `upper` interpolates the posterior.

        It has cycles, and carries a gain from the deepest points to the first ones at once.
        """
        points = self._points
        owner, posteriors = points.first_posterior.spans(actions)
        shares, is_unexplored = upper.shares(posteriors)
        shares[is_unexplored] = np.arange(shares.shape[1]) == 0  # a single link, to the best node so far
        row, slot = np.nonzero(odds := in_odds(shares))
        is_point, point, environment = Vertices.of(upper.vertex[posteriors[row], slot])
        child, matched = np.zeros(len(row), np.int64), is_unexplored[row]
        child[matched] = self.best_after(posteriors[row[matched]])[0]
        at_corner, at_point = ~is_point & ~matched, is_point & ~matched
        target = points.target(posteriors[row[at_corner]])
        child[at_corner] = self._lower_bound.own_leaves(target, environment[at_corner])
        node = self.node[:].copy()
        node[points.point[actions]] = len(self._lower_bound.controller) + np.arange(len(actions))
        child[at_point] = node[point[at_point]]
        self._add_nodes(actions, Links(owner[row], points.successor[posteriors[row]], child, odds[row, slot]))

    def _add_nodes(self, actions: Ints, links: Links) -> None:
        """Add a node for each action, and let it serve the action's point if it is better."""
        points, controller = self._points, self._lower_bound.controller
        point, macro_action = points.point[actions], points.macro_action[actions]
        alpha = controller.evaluate(macro_action, links, self._tolerance, self._budget)
        value = alpha * points.belief[point] @ points.weights
        if (better := value > self.value[point] + self._tolerance).any():
            nodes = controller.add(points.state[point], macro_action, alpha, links)
            self.node[point[better]], self.value[point[better]] = nodes[better], value[better]
            self._lower_bound.refresh()
