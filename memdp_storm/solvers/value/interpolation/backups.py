"""Improving the controller at the belief points."""

import math

import numpy as np

from memdp_storm.solvers.value.controller import ODDS, Links, in_odds
from memdp_storm.solvers.value.growing_arrays import GrowingArray
from memdp_storm.solvers.value.interpolation.belief_points import BeliefPoints
from memdp_storm.solvers.value.interpolation.interpolator import Vertices
from memdp_storm.solvers.value.interpolation.upper_bound import UpperBound
from memdp_storm.solvers.value.workspace import Workspace
from memdp_storm.support.ragged import Floats, Ints, best_of_rows, offsets_of


class PointBackups:
    """For each belief point, the best node of the controller that was found for it."""

    def __init__(self, points: BeliefPoints, workspace: Workspace) -> None:
        self._points, self._lower_bound = points, workspace.lower_bound
        self._tolerance, self._budget = workspace.tolerance, workspace.budget
        self.node = workspace.lower_bound.register()  # by point
        self.value = GrowingArray(
            float
        )  # by point: what that node achieves for its belief times the ratio of the priors

    def admit(self, new: Ints) -> None:
        points = self._points
        node, value = self._lower_bound.best(points.state[new], points.belief[new] * points.ratio)
        self.node.extend(node)
        self.value.extend(value)

    def reweigh(self) -> None:
        points = self._points
        self.value[:] = self._lower_bound.controller.alpha[self.node[:]] * points.belief[:] @ points.ratio

    def best_after(self, posteriors: Ints) -> tuple[Ints, Floats]:
        """The best node for each posterior, and what it achieves for the posterior's weighted mass."""
        points = self._points
        return self._lower_bound.best(points.target(posteriors), points.mass(posteriors) * points.ratio)

    def back_up(self, actions: Ints) -> None:
        """The point-based Bellman backup (Pineau, Gordon and Thrun, 2003) over `actions`, which are ascending."""
        points, actions = self._points, self._playable(actions)
        owner, posteriors = points.first_posterior.spans(actions)
        child, onward = self.best_after(posteriors)
        value = points.reward[actions] @ points.ratio + np.bincount(owner, onward, len(actions))
        backed_up, position = np.unique(points.point[actions], return_inverse=True)
        best = best_of_rows(offsets_of(position, len(backed_up)), value)
        best = best[value[best] > self.value[backed_up] + self._tolerance]
        link = np.flatnonzero(np.isin(owner, best))
        node, successor = np.searchsorted(best, owner[link]), points.successor[posteriors[link]]
        links, controller = Links(node, successor, child[link], np.full(len(link), ODDS)), self._lower_bound.controller
        alpha = controller.evaluate(points.macro_action[actions[best]], links, self._tolerance, self._budget)
        self._add_nodes(actions[best], alpha, links)

    def imitate(self, upper: UpperBound, actions: Ints) -> None:
        """Try the controller that plays `actions`, and draws its next node as `upper` interpolates the posterior.

        It has cycles, and carries a gain from the deepest points to the first ones at once. Nodes that would cost
        infinitely much in some environment are left out: first only those from which play never ends.
        """
        actions, controller = self._playable(actions), self._lower_bound.controller
        while len(actions):
            links = self._imitating_links(upper, actions)
            alpha = controller.evaluate(self._points.macro_action[actions], links, self._tolerance, self._budget)
            if not (is_infinite := np.isinf(alpha)).any():
                self._add_nodes(actions, alpha, links)
                return
            is_endless = is_infinite & controller.is_endless(len(actions), links)
            actions = actions[~(is_endless if is_endless.any() else is_infinite).any(1)]

    def _imitating_links(self, upper: UpperBound, actions: Ints) -> Links:
        """A vertex that gets no new node gives its share to the best node so far.

        If half of a posterior's mass goes to corners, it is linked wholly to that node.
        """
        points = self._points
        owner, posteriors = points.first_posterior.spans(actions)
        position = np.full(len(points), -1)
        position[points.point[actions]] = np.arange(len(actions))
        (is_point, point, _), (shares, is_unexplored) = Vertices.of(upper.vertex[posteriors]), upper.shares(posteriors)
        is_new = is_point & (position[point] >= 0) & ~is_unexplored[:, None]
        rest = np.where(is_unexplored, 1, (shares * ~is_new).sum(1))
        odds = in_odds(np.column_stack([shares * is_new, rest]))  # (posteriors, slots + 1)
        best = np.zeros(len(posteriors), np.int64)
        best[odds[:, -1] > 0] = self.best_after(posteriors[odds[:, -1] > 0])[0]
        child = np.column_stack([len(self._lower_bound.controller) + position[point], best])
        row, slot = np.nonzero(odds)
        return Links(owner[row], points.successor[posteriors[row]], child[row, slot], odds[row, slot])

    def _playable(self, actions: Ints) -> Ints:
        """Those that risk no infinite cost in the environments outside their point's support."""
        macro_actions = self._points.macro_actions
        return (
            actions
            if macro_actions.floor > -math.inf
            else actions[macro_actions.least_reward[self._points.macro_action[actions]].min(1) > -math.inf]
        )

    def _add_nodes(self, actions: Ints, alpha: Floats, links: Links) -> None:
        """Add a node for each action, and let it serve the action's point if it is better."""
        points, controller = self._points, self._lower_bound.controller
        point, macro_action = points.point[actions], points.macro_action[actions]
        value = alpha * points.belief[point] @ points.ratio
        if (better := value > self.value[point] + self._tolerance).any():
            nodes = controller.add(points.state[point], macro_action, alpha, links)
            self.node[point[better]], self.value[point[better]] = nodes[better], value[better]
            self._lower_bound.refresh()
