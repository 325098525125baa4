"""A small MEMDP with an objective in dense arrays, and what its memoryless policies achieve."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

GOAL, START = 0, 2


@dataclass(frozen=True)
class Task:
    """The references maximise a *payoff*: the probability or the reward if `sign` is 1, and minus the cost if -1.

    With `priority` the objective is parity. Otherwise rewards are summed, `until_goal` or for `steps` or for ever.
    State 0 is the goal, and a sink that earns nothing.
    """

    delta: np.ndarray  # (environments, states, actions, states); a row of zeros disables the action
    reward: np.ndarray  # (environments, states, actions)
    initial: np.ndarray  # (states,): a distribution
    priority: tuple | None = None
    sign: int = 1
    until_goal: bool = False
    steps: int | None = None
    discount: float = 1.0
    instantaneous: bool = False  # only the reward after `steps` steps counts; it is the same for all actions

    @staticmethod
    def of(table, start=START):
        """The table with its parity objective."""
        states, actions = len(table.priority), max(map(len, table.delta[0]))
        delta = np.zeros((len(table.delta), states, actions, states))
        for environment, state in product(table.environments, table.states):
            for action, distribution in enumerate(table.delta[environment][state]):
                delta[environment, state, action, list(distribution)] = list(distribution.values())
        return Task(delta, np.zeros(delta.shape[:3]), np.eye(states)[start], tuple(table.priority))

    @cached_property
    def actions(self):
        """The enabled ones of each state."""
        return [np.flatnonzero(row.any(1)).tolist() for row in self.delta[0]]

    def within(self, environments):
        return replace(self, delta=self.delta[environments], reward=self.reward[environments])

    @cached_property
    def memoryless_payoffs(self):
        """With shape (policies, environments, states): those of all pure policies, and of the uniform one."""
        enabled = self.delta[0].any(2)
        pure = np.eye(enabled.shape[1])[np.array(list(product(*self.actions)))]
        policies = np.concatenate([pure, [enabled / enabled.sum(1, keepdims=True)]])
        chains = np.einsum("psa,esat->pest", policies, self.delta)
        return self._chain_payoffs(chains, np.einsum("psa,esa->pes", policies, self.sign * self.reward))

    @cached_property
    def if_known(self):
        """Each environment's own value, which a pure memoryless policy attains if there is no step bound."""
        starts = np.flatnonzero(self.initial)
        return self.memoryless_payoffs.max(0)[:, starts] @ self.initial[starts]

    def _chain_payoffs(self, chains, gain):
        identity = np.eye(len(self.initial))
        if self.discount < 1:
            return np.linalg.solve(identity - self.discount * chains, gain[..., None])[..., 0]
        reaches = (chains + identity) > 0
        for _ in range(len(identity).bit_length()):
            reaches = reaches @ reaches
        is_recurrent = (reaches <= reaches.swapaxes(-1, -2)).all(-1)
        if self.priority:
            at_the_end = np.where(reaches, self.priority, max(self.priority)).min(-1) % 2 == 0
            is_infinite = np.zeros_like(is_recurrent)
        else:
            at_the_end = 0
            is_infinite = is_recurrent & (identity[GOAL] == 0 if self.until_goal else gain != 0)
        system = identity - chains * ~is_recurrent[..., None]
        payoffs = np.linalg.solve(system, np.where(is_recurrent, at_the_end, gain)[..., None])[..., 0]
        return np.where((reaches & is_infinite[..., None, :]).any(-1), self.sign * np.inf, payoffs)
