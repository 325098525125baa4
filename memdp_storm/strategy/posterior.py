"""The posterior over the environments, by Bayes' rule from a model's probabilities."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from memdp_storm.model.memdp import Memdp, Observation
from memdp_storm.strategy.action_names import enabled_actions, meant_actions
from memdp_storm.support.bit_sets import EnvironmentSet, to_flags
from memdp_storm.support.ragged import Floats, Ints

# A state, the action played there and the next state; or only the initial state, after None twice.
Transition = tuple[Observation | None, str | None, Observation]


class Likelihoods:
    """How likely each environment of a model makes what is seen. States have the order of `variables`."""

    def __init__(self, model: Memdp, variables: Sequence[str]) -> None:
        self.model = model
        self._columns = [model.variables.index(variable) for variable in variables]

    def logarithms(self, transition: Transition) -> Floats:
        """By environment, with -∞ where the transition is impossible."""
        before, action, after = transition
        result = np.full(len(self.model.environments), -math.inf)
        arrivals = self._states(after)
        for state, users, probability in self._initial() if before is None else self._successors(before, action or ""):
            if users := users & arrivals.get(state, 0):
                logarithm = math.log(probability.numerator) - math.log(probability.denominator)  # can't underflow
                result[to_flags(users, len(result))] = logarithm
        return result

    def _initial(self) -> list[tuple[int, EnvironmentSet, Fraction]]:
        if (table := self.model.initial_distribution) is None:
            return [(state, users, Fraction(1)) for state, users in self.model.initial.items()]
        return [
            (state, table.users[entry], table.numbers[table.number[entry]])
            for state in self.model.initial
            for entry in range(table.first_entry[state], table.first_entry[state + 1])
        ]

    def _successors(self, before: Observation, action: str) -> list[tuple[int, EnvironmentSet, Fraction]]:
        transitions, found = self.model.transitions, []
        for state in self._states(before):
            enabled = enabled_actions(transitions, state)
            for name, playing in meant_actions(action, enabled).items():
                for distribution in transitions.distributions(enabled[name][0]):
                    users = transitions.users[distribution] & playing
                    found += [(target, users, chance) for target, chance in transitions.branches(distribution).items()]
        return found

    def _states(self, seen: Observation) -> dict[int, EnvironmentSet]:
        """The states that have the values, each with the environments in which it looks as it was seen."""
        order, valuations, values = self._order, self.model.valuations, list(seen.values)

        def row(position: int) -> list[int]:
            return valuations[order[position], self._columns].tolist()

        first, last = (search(range(len(order)), values, key=row) for search in (bisect_left, bisect_right))
        return {state: self._enabling_just(seen.enabled, state) for state in order[first:last].tolist()}

    def _enabling_just(self, actions: tuple[str, ...] | None, state: int) -> EnvironmentSet:
        alike = self.model.everyone
        if actions is not None:
            enabled = enabled_actions(self.model.transitions, state)
            meant = [meant_actions(action, enabled) for action in actions]
            for users in meant:
                alike &= sum(users.values())
            for name in enabled.keys() - set().union(*meant):
                alike &= ~enabled[name][1]
        return alike

    @cached_property
    def _order(self) -> Ints:
        """The states by ascending values."""
        valuations = self.model.valuations
        return np.lexsort([np.arange(len(valuations)), *(valuations[:, column] for column in self._columns[::-1])])


class Posterior:
    """The posterior during one run. A transition that would rule out every environment is ignored.

    The environment never changes, so only the number of times that each transition was seen matters. They are counted,
    and weighed when the posterior is asked for: a run that never asks pays next to nothing.
    """

    def __init__(self, likelihoods: Likelihoods, prior: Mapping[str, float] | None) -> None:
        """The prior is uniform unless `prior` has weights for just the model's environments."""
        self._likelihoods, self._names, self._given_prior = likelihoods, likelihoods.model.environments, prior or {}
        self._pending: Counter[Transition] = Counter()
        self._logarithms = np.zeros(len(self._names))

    def observe(self, transition: Transition) -> None:
        self._pending[transition] += 1

    def log_likelihoods(self) -> Floats:
        """Of the run so far, by environment and up to a constant."""
        for transition, count in self._pending.items():
            updated = self._logarithms + count * self._likelihoods.logarithms(transition)
            if (largest := updated.max()) > -math.inf:
                self._logarithms = updated - largest
        self._pending.clear()
        return self._logarithms

    def probabilities(self) -> dict[str, float]:
        """By environment. Once the run has ruled out all that the prior allows, the others count equally."""
        logarithms = self.log_likelihoods() + self._log_prior
        if logarithms.max() == -math.inf:
            logarithms = self._logarithms
        weights = np.exp(logarithms - logarithms.max())
        return dict(zip(self._names, (weights / weights.sum()).tolist(), strict=True))

    @cached_property
    def _log_prior(self) -> Floats:
        if self._given_prior.keys() != set(self._names):
            return np.zeros(len(self._names))
        with np.errstate(divide="ignore"):
            return np.log([self._given_prior[name] for name in self._names])
