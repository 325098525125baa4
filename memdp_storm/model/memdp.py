"""The multiple-environment MDP, stored once for all its environments."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.numbers import NumberTable
from memdp_storm.model.rewards import RewardStructure
from memdp_storm.support.bit_sets import EnvironmentSet, EnvironmentSets, members, scatter
from memdp_storm.support.ragged import Floats, Ints, offsets_of, owners, spans
from memdp_storm.support.text import value_name


class Observation(NamedTuple):
    """All that a strategy sees of a state."""

    values: tuple[int | bool, ...]
    enabled: tuple[str, ...] | None = None  # sorted; only where the strategy sees which actions are enabled


@dataclass(frozen=True, eq=False)
class Transitions:
    """Three ragged levels: a state has choices, a choice has distributions, a distribution has branches.

    The distributions of a choice differ from each other, and their `users` are disjoint and not empty.
    The branches of a distribution have ascending targets and positive probabilities that sum to 1.
    An environment that is not in a state has no distribution there.
    """

    first_choice: Ints  # by state
    action: Ints  # by choice: an index into `actions`
    first_distribution: Ints  # by choice
    users: EnvironmentSets  # by distribution: the environments that have it
    first_branch: Ints  # by distribution
    target: Ints  # by branch
    probability: Ints  # by branch: an index into `numbers`
    actions: tuple[str, ...]
    numbers: tuple[Fraction, ...]  # distinct, so that equal probabilities have equal indices

    @property
    def states(self) -> int:
        return len(self.first_choice) - 1

    @cached_property
    def floats(self) -> Floats:
        """`numbers`, each rounded to the nearest float."""
        return np.array([float(number) for number in self.numbers])

    @cached_property
    def source(self) -> Ints:
        """The state of each choice."""
        return owners(self.first_choice)

    @cached_property
    def present(self) -> EnvironmentSets:
        """For each state, the environments that can be in it."""
        present = np.zeros(self.states, object)
        np.bitwise_or.at(present, self.source[owners(self.first_distribution)], self.users)
        return present

    @cached_property
    def enabling(self) -> EnvironmentSets:
        """For each choice, the environments that have it."""
        return np.bitwise_or.reduceat(self.users, self.first_distribution[:-1])

    @cached_property
    def edges(self) -> "Edges":
        distribution = owners(self.first_branch)
        keys, edge = np.unique(
            owners(self.first_distribution)[distribution] * self.states + self.target, return_inverse=True
        )
        knowledge = np.zeros(len(keys), object)
        np.bitwise_or.at(knowledge, edge, self.users[distribution])
        least = np.ones(len(keys))
        np.minimum.at(least, edge, self.floats[self.probability])
        first = np.searchsorted(keys, np.arange(len(self.action) + 1) * self.states)
        return Edges(first, keys % self.states, knowledge, least)

    def choices(self, state: int) -> range:
        return range(self.first_choice[state], self.first_choice[state + 1])

    def distributions(self, choice: int) -> range:
        return range(self.first_distribution[choice], self.first_distribution[choice + 1])

    def branches(self, distribution: int) -> dict[int, Fraction]:
        """The probability of each target."""
        span = slice(self.first_branch[distribution], self.first_branch[distribution + 1])
        numbers = [self.numbers[index] for index in self.probability[span].tolist()]
        return dict(zip(self.target[span].tolist(), numbers, strict=True))

    def delta(self, environment: int, choice: int) -> dict[int, Fraction]:
        """The paper's δ_e(q, a); empty if the environment doesn't have the choice."""
        for distribution in self.distributions(choice):
            if self.users[distribution] >> environment & 1:
                return self.branches(distribution)
        return {}

    def classes(self, choice: int, knowledge: EnvironmentSet) -> list[EnvironmentSet]:
        """`knowledge`, split by the distribution that its environments have for `choice`."""
        first, last = self.first_distribution[choice : choice + 2]
        return [some for users in self.users[first:last].tolist() if (some := users & knowledge)]

    def action_name(self, choice: int) -> str:
        return self.actions[self.action[choice]]


class Edges(NamedTuple):
    """The transitions (q, a, q') that some environment has, by choice and with ascending targets."""

    first: Ints
    target: Ints
    knowledge: EnvironmentSets  # the paper's K_t: the environments that have the transition
    least: Floats  # its least probability among them

    def of(self, choice: int) -> list[tuple[int, EnvironmentSet]]:
        span = slice(self.first[choice], self.first[choice + 1])
        return list(zip(self.target[span].tolist(), self.knowledge[span].tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Memdp:
    """An MEMDP as the user wrote it. An environment in a state has at least one of its choices, maybe not all."""

    environments: tuple[str, ...]
    transitions: Transitions
    initial: dict[int, EnvironmentSet]  # each initial state, with the environments that can start in it
    variables: tuple[str, ...]
    boolean: tuple[bool, ...]  # by variable
    valuations: Ints  # a row for each state, a column for each variable
    labels: dict[str, EnvironmentSets] = field(default_factory=dict)  # by state: the present ones where it holds
    priorities: dict[str, Ints] = field(default_factory=dict)  # by state
    observes_actions: bool = False  # if so, two states may differ in their actions alone
    rewards: dict[str, RewardStructure] = field(default_factory=dict)
    initial_distribution: NumberTable | None = None  # by state; without one, the worst initial state counts
    value_names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of enumerated variables' values 0, 1, ...

    @property
    def everyone(self) -> EnvironmentSet:
        return (1 << len(self.environments)) - 1

    def names(self, environments: EnvironmentSet) -> tuple[str, ...]:
        return tuple(self.environments[environment] for environment in members(environments))

    def observation(self, state: int) -> Observation:
        row = self.valuations[state].tolist()
        values = tuple(bool(value) if flag else value for value, flag in zip(row, self.boolean, strict=True))
        if not self.observes_actions:
            return Observation(values)
        return Observation(values, tuple(sorted(map(self.transitions.action_name, self.transitions.choices(state)))))

    def describe(self, state: int) -> str:
        """A state as users read it: `x=2, lost=false`."""
        pairs = zip(self.variables, self.observation(state).values, strict=True)
        return ", ".join(f"{name}={value_name(self.value_names, name, value)}" for name, value in pairs)


@dataclass(frozen=True, eq=False)
class Unfolding:
    """The disjoint union of the environments, as one ordinary MDP.

    Its states are the pairs of a state and an environment that can be in it, in ascending order.
    """

    mdp: Mdp
    state: Ints  # by pair
    environment: Ints  # by pair
    choice: Ints  # by choice of `mdp`: the MEMDP's choice


def unfold(transitions: Transitions) -> Unfolding:
    distribution, user = scatter(transitions.users)
    width = int(user.max()) + 1
    choice = owners(transitions.first_distribution)[distribution]
    key = transitions.source[choice] * width + user
    order = np.argsort(key, kind="stable")
    key, distribution, user = key[order], distribution[order], user[order]
    first_choice = np.append(np.flatnonzero(np.diff(key, prepend=-1)), len(key))
    pairs = key[first_choice[:-1]]
    row, branch = spans(transitions.first_branch, distribution)
    target = np.searchsorted(pairs, transitions.target[branch] * width + user[row])
    mdp = Mdp(first_choice, offsets_of(row, len(key)), target, transitions.probability[branch], transitions.numbers)
    return Unfolding(mdp, pairs // width, pairs % width, choice[order])
