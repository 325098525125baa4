"""The belief points, with the posteriors that their macro-actions lead to.

All points are posteriors of one reference prior. Under another prior, a point stands for its belief times the `ratio`
of the priors, entry by entry. An interpolation stays valid under that map, so one set of points serves for every prior.
"""

import numpy as np
from scipy.special import entr

from memdp_storm.solvers.value.growing_arrays import GrowingArray, Offsets
from memdp_storm.solvers.value.macro_actions import MacroActions
from memdp_storm.support.ragged import Flags, Floats, Ints


class BeliefPoints:
    """A ragged table: a point has an action for each of its macro-actions, and an action has posteriors.

    A *mass* is a belief that is not normalised, with shape (..., environments). Beliefs whose logarithms differ by
    less than `resolution` are one point, and an environment whose share is below it is dropped from the support.
    """

    def __init__(self, macro_actions: MacroActions, resolution: float) -> None:
        self.macro_actions, self._resolution = macro_actions, resolution
        environments = macro_actions.environments
        self.ratio = np.ones(environments)  # of the present prior to the reference prior
        self.state = GrowingArray(np.int64)  # by point
        self.belief = GrowingArray(float, environments)  # by point; it sums to 1
        self.first_action = Offsets()  # by point
        self.point = GrowingArray(np.int64)  # by action
        self.macro_action = GrowingArray(np.int64)  # by action
        self.reward = GrowingArray(float, environments)  # by action: the macro-action's reward times the belief
        self.first_posterior = Offsets()  # by action
        self.action = GrowingArray(np.int64)  # by posterior
        self.successor = GrowingArray(np.int64)  # by posterior: that of the macro-action
        self._stored: dict[int, int] = {}  # the point of each key
        self._salt = np.random.default_rng(0).integers(1, 2**63, environments, np.uint64)

    def __len__(self) -> int:
        return len(self.state)

    def target(self, posteriors: Ints) -> Ints:
        return self.macro_actions.target[self.successor[posteriors]]

    def mass(self, posteriors: Ints) -> Floats:
        """For each posterior and environment, the probability that it is the true one and the successor is seen."""
        belief = self.belief[self.point[self.action[posteriors]]]
        return self.macro_actions.likelihood[self.successor[posteriors]] * belief

    def is_cyclic(self, posteriors: Ints) -> Flags:
        """Whether a run may come back to the state that each posterior is reached from."""
        source = self.state[self.point[self.action[posteriors]]]
        return self.macro_actions.scc[self.target(posteriors)] == self.macro_actions.scc[source]

    def entropy(self, mass: Floats) -> Floats:
        """The entropy of each belief under the prior weights, times its weighted mass."""
        mass = mass * self.ratio
        return entr(mass).sum(1) - entr(mass.sum(1))

    def find(self, state: Ints, mass: Floats) -> Ints:
        """The point that has each mass's belief, up to the resolution, or -1."""
        return np.array([self._stored.get(key, -1) for key in self._keys(state, self._normalised(mass))], np.int64)

    def store(self, state: Ints, mass: Floats) -> tuple[Ints, Ints]:
        """The point for each mass, and for each new point the position of a mass that made it."""
        belief = self._normalised(mass)
        supports = np.packbits(belief > 0, axis=1, bitorder="little")
        points, fresh, groups = [], [], []
        for position, key in enumerate(self._keys(state, belief)):
            if (point := self._stored.get(key)) is None:
                support = int.from_bytes(supports[position], "little")
                groups.append(self.macro_actions.group(int(state[position]), support))
                point = self._stored[key] = len(self._stored)
                fresh.append(position)
            points.append(point)
        self._expand(state[fresh], belief[fresh], np.array(groups, np.int64))
        return np.array(points, np.int64), np.array(fresh, np.int64)

    def _normalised(self, mass: Floats) -> Floats:
        """Environments below the resolution are dropped, so that a search reaches the faces of the simplex."""
        belief = mass / mass.sum(1, keepdims=True)
        belief[belief < self._resolution] = 0
        return belief / belief.sum(1, keepdims=True)

    def _keys(self, state: Ints, belief: Floats) -> list[int]:
        """The state, and a hash of the belief. A collision would only make a bound less tight."""
        logarithm = np.log(np.where(belief > 0, belief, 1))
        cell = np.round(1 - logarithm / self._resolution).astype(np.uint64) * (belief > 0)
        states = np.uint64(len(self.macro_actions.scc))
        return ((cell @ self._salt >> np.uint64(1)) // states * states + state.astype(np.uint64)).tolist()

    def _expand(self, state: Ints, belief: Floats, group: Ints) -> None:
        points = self.state.extend(state)
        self.belief.extend(belief)
        owner, macro_action = self.macro_actions.first_action.spans(group)
        self.first_action.add(np.bincount(owner, minlength=len(points)))
        actions = self.macro_action.extend(macro_action)
        self.point.extend(points[owner])
        self.reward.extend(self.macro_actions.reward[macro_action] * belief[owner])
        owner, successor = self.macro_actions.first_successor.spans(macro_action)
        self.first_posterior.add(np.bincount(owner, minlength=len(actions)))
        self.action.extend(actions[owner])
        self.successor.extend(successor)
