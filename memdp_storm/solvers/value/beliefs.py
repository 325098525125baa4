"""The stored beliefs, with the posteriors that their offers lead to.

They are posteriors of one fixed prior. Any other prior only tilts them all alike, so they serve for every prior.
"""

import numpy as np
from scipy.special import entr

from memdp_storm.solvers.value.columns import Column, Offsets
from memdp_storm.solvers.value.macro_actions import Menus
from memdp_storm.support.ragged import Flags, Floats, Ints


class Beliefs:
    """Ragged tables: a point has options, one for each offer of its menu, and an option has posteriors."""

    def __init__(self, menus: Menus, grain: float) -> None:
        self.menus, self._grain = menus, grain
        self.tilt = np.ones(menus.environments)  # the present weight of each environment
        self.state = Column(np.int64)  # by point
        self.belief = Column(float, menus.environments)  # by point; it sums to 1
        self.first_option, self.first_posterior = Offsets(), Offsets()
        self.point = Column(np.int64)  # by option
        self.offer = Column(np.int64)  # by option
        self.won = Column(float, menus.environments)  # by option: the mass that wins at once
        self.option = Column(np.int64)  # by posterior
        self.outcome = Column(np.int64)  # by posterior
        self._stored: dict[int, int] = {}
        self._salt = np.random.default_rng(0).integers(1, 2**63, menus.environments, np.uint64)

    def __len__(self) -> int:
        return len(self.state)

    def target(self, posteriors: Ints) -> Ints:
        return self.menus.target[self.outcome[posteriors]]

    def mass(self, posteriors: Ints) -> Floats:
        """For each environment, the probability that it is the true one and the outcome is seen."""
        return self.menus.likelihood[self.outcome[posteriors]] * self.belief[self.point[self.option[posteriors]]]

    def is_cyclic(self, posteriors: Ints) -> Flags:
        """Whether a run may come back to the state that each posterior is reached from."""
        source = self.state[self.point[self.option[posteriors]]]
        return self.menus.stage[self.target(posteriors)] == self.menus.stage[source]

    def entropy(self, mass: Floats) -> Floats:
        """That of each tilted belief, times its tilted mass."""
        mass = mass * self.tilt
        return entr(mass).sum(1) - entr(mass.sum(1))

    def find(self, state: Ints, mass: Floats) -> Ints:
        """The point that has each mass's belief, up to the grain, or -1."""
        return np.array([self._stored.get(key, -1) for key in self._keys(state, self._rounded(mass))], np.int64)

    def store(self, state: Ints, mass: Floats) -> tuple[Ints, Ints]:
        """The point for each mass, and for each new point the position of a mass that made it."""
        belief = self._rounded(mass)
        supports = np.packbits(belief > 0, axis=1, bitorder="little")
        points, fresh, menus = [], [], []
        for position, key in enumerate(self._keys(state, belief)):
            if (point := self._stored.get(key)) is None:
                menus.append(self.menus.at(int(state[position]), int.from_bytes(supports[position], "little")))
                point = self._stored[key] = len(self._stored)
                fresh.append(position)
            points.append(point)
        self._expand(state[fresh], belief[fresh], np.array(menus, np.int64))
        return np.array(points, np.int64), np.array(fresh, np.int64)

    def _rounded(self, mass: Floats) -> Floats:
        """Environments below the grain are dropped, so that a search reaches the faces of the simplex."""
        belief = mass / mass.sum(1, keepdims=True)
        belief[belief < self._grain] = 0
        return belief / belief.sum(1, keepdims=True)

    def _keys(self, state: Ints, belief: Floats) -> list[int]:
        """The state, and a hash of the belief. A collision would only make a bound less tight."""
        steps = np.round(1 - np.log(np.where(belief > 0, belief, 1)) / self._grain).astype(np.uint64) * (belief > 0)
        states = np.uint64(self.menus.solver.problem.transitions.states)
        return ((steps @ self._salt >> np.uint64(1)) // states * states + state.astype(np.uint64)).tolist()

    def _expand(self, state: Ints, belief: Floats, menu: Ints) -> None:
        points = self.state.extend(state)
        self.belief.extend(belief)
        owner, offer = self.menus.first_offer.spans(menu)
        self.first_option.add(np.bincount(owner, minlength=len(points)))
        options = self.offer.extend(offer)
        self.point.extend(points[owner])
        self.won.extend(self.menus.won[offer] * belief[owner])
        owner, outcome = self.menus.first_outcome.spans(offer)
        self.first_posterior.add(np.bincount(owner, minlength=len(options)))
        self.option.extend(options[owner])
        self.outcome.extend(outcome)
