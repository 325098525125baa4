"""The lower bound on V: the upper envelope of the alpha vectors of a real controller. All methods share it."""

import math

import numpy as np

from memdp_storm.solvers.value.controller import FiniteStateController
from memdp_storm.solvers.value.growing_arrays import GrowingArray
from memdp_storm.solvers.value.macro_actions import MacroActions
from memdp_storm.solvers.value.policies import MemorylessPolicies
from memdp_storm.solvers.value.vector_pool import VectorPool
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats, Ints

_BATCH = 20_000  # beliefs between two looks at the clock
_OWN_LEAF_ENTRIES = 4_000_000  # in one linear programme, which takes a tenth of a second to be given so many
_LEAST_GARBAGE = 10_000  # nodes: fewer are not worth copying the controller for


class LowerBound:
    """The controller, and a pool of those nodes that someone has a use for.

    Leaves number the evaluated policies first, and then each environment's own policy.
    """

    def __init__(self, macro_actions: MacroActions, policies: MemorylessPolicies, budget: Budget) -> None:
        self.policies, self._budget = policies, budget
        self.controller = FiniteStateController(macro_actions)
        self._registers: list[GrowingArray] = []
        self._scaled = policies.scaled
        self._own_leaf = np.full(self._scaled.if_known.shape, -1)  # (states, environments); -1 until it is needed
        # Of an own policy that was not evaluated, only the floor is known in the other environments.
        self._unevaluated = policies.unevaluated if self._scaled.floor > -math.inf else policies.unevaluated[:0]
        payoff = policies.payoff
        is_useful = np.isfinite(payoff).all(2) & (payoff > payoff[0]).any(2)
        is_useful[0] = True
        policy, state = np.nonzero(is_useful)
        self.register().extend(self.controller.add_leaves(state, policy, payoff[policy, state]))
        self._kept = len(self.controller)  # nodes after the last collection
        self.refresh()

    def register(self) -> GrowingArray:
        """An array for the caller's nodes. `refresh` pools them, keeps them alive and renumbers them in place."""
        self._registers.append(GrowingArray(np.int64))
        return self._registers[-1]

    def refresh(self) -> None:
        """Pool the registered nodes. This may replace the controller, so any other node's number becomes void."""
        useful = np.unique(np.concatenate([register[:] for register in self._registers]))
        if len(self.controller) > 2 * self._kept + _LEAST_GARBAGE:
            self.controller, number = self.controller.reachable_part(useful)
            for register in self._registers:
                register[:] = number[register[:]]
            useful, self._kept, self._own_leaf[:] = number[useful], len(self.controller), -1
        controller = self.controller
        self._pool = VectorPool(useful, controller.state[useful], controller.alpha[useful], len(self._own_leaf))

    def best(self, state: Ints, mass: Floats) -> tuple[Ints, Floats]:
        """The best node for each row of `mass`, with shape (beliefs, environments), and `mass @ alpha` for it.

        This may add leaves to the controller.
        """
        node, value = np.zeros(len(state), np.int64), np.zeros(len(state))
        order = np.argsort(state, kind="stable")
        for start in range(0, len(state), _BATCH):
            self._budget.check()
            some = order[start : start + _BATCH]
            node[some], value[some] = self._pool.best(state[some], mass[some])
        if len(environments := self._unevaluated):
            gain = mass[:, environments] * (self._scaled.own_payoff[state][:, environments] - self._scaled.floor)
            own = gain.max(1) + self._scaled.floor * mass.sum(1)
            better = np.flatnonzero((own > value) & (gain.max(1) > 0))
            node[better], value[better] = (
                self.own_leaves(state[better], environments[gain[better].argmax(1)]),
                own[better],
            )
        return node, value

    def nodes_at(self, state: int, weights: Floats) -> Ints:
        """The nodes that `best` may give for a state.

        The own leaves of all environments take memory quadratic in their number, so of thousands of environments
        only those with the largest `weights` get theirs.
        """
        environments = self._unevaluated[self._scaled.is_relevant[state, self._unevaluated]]
        heaviest = np.argsort(-weights[environments], kind="stable")[: 1 + _OWN_LEAF_ENTRIES // len(weights)]
        environments = np.sort(environments[heaviest])
        return np.append(self._pool.at(state), self.own_leaves(np.full(len(environments), state), environments))

    def own_leaves(self, state: Ints, environment: Ints) -> Ints:
        """The leaves that play as if the environment were known. The floor must be finite."""
        if (missing := self._own_leaf[state, environment] < 0).any():
            count = self._scaled.environments
            states, environments = np.divmod(np.unique(state[missing] * count + environment[missing]), count)
            alpha = np.where(self._scaled.is_relevant[states], self._scaled.floor, 0.0)
            alpha[np.arange(len(states)), environments] = self._scaled.own_payoff[states, environments]
            policy = len(self.policies.payoff) + environments
            self._own_leaf[states, environments] = self.controller.add_leaves(states, policy, alpha)
        return self._own_leaf[state, environment]
