"""The graph that all members share, and the MEMDP of some of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from memdp_storm.model.family.member_sets import Member, MemberSet, MemberSets, check_room
from memdp_storm.model.family.presence import TaggedGraph, listed_presence
from memdp_storm.model.memdp import Memdp, Transitions
from memdp_storm.model.numbers import NumberTable
from memdp_storm.model.parts import intern
from memdp_storm.model.rewards import RewardStructure
from memdp_storm.support.bit_sets import EnvironmentSet, EnvironmentSets
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Ints, offsets, offsets_of, owners, spans
from memdp_storm.support.unique import for_each_distinct, number_columns, number_keys, occurring


class Factor(NamedTuple):
    """Parameters whose values are listed together: usually one, or several that depend on each other."""

    names: tuple[str, ...]  # by value, as in `x=2` or `calm,a=1,b=3`
    columns: Mapping[str, NDArray[Any]]  # by parameter and value


class TaggedNumbers(NamedTuple):
    """A `NumberTable` whose entries have a set of members, a tag, in the place of `users`."""

    first_entry: Ints  # by state or choice
    tag: Ints  # by entry
    number: Ints  # by entry: an index into the family's `numbers`


class TaggedRewards(NamedTuple):
    """The `RewardStructure` of a family."""

    state: TaggedNumbers
    choice: TaggedNumbers
    is_averaged: bool


@dataclass(frozen=True, eq=False)
class Family:
    """An MEMDP whose environments are all combinations of one value of each factor. The arrays are as in `Memdp`.

    A tag is a number in `sets`: the members that have a distribution, label or reward if they are in its state.
    It depends only on the parameters that matter in that state, whichever members can get there. `present` is a box
    that holds all those that can; with one factor it holds no others. With more there may be states that only a
    change of member reaches. The tags of a choice's distributions are disjoint.

    Each member of a state's `present` has some distribution there, and is in the `present` of its targets; other
    members may have none. Where the tags of two choices differ, members may enable different actions.
    """

    factors: tuple[Factor, ...]
    parameters: tuple[str, ...]  # in the order of their declarations
    sets: MemberSets
    first_choice: Ints  # by state
    action: Ints  # by choice: an index into `actions`
    first_distribution: Ints  # by choice
    tag: Ints  # by distribution
    first_branch: Ints  # by distribution
    target: Ints  # by branch
    probability: Ints  # by branch: an index into `numbers`
    actions: tuple[str, ...]
    numbers: tuple[Fraction, ...]  # distinct
    initial: dict[int, MemberSet]
    present: Ints  # by state: a tag
    variables: tuple[str, ...]
    boolean: tuple[bool, ...]  # by variable
    valuations: Ints  # shape (states, variables)
    labels: dict[str, Ints]  # by state: a tag
    priorities: dict[str, Ints]  # by state
    rewards: dict[str, TaggedRewards]

    @property
    def size(self) -> int:
        """The number of members."""
        return math.prod(len(factor.names) for factor in self.factors)

    @property
    def states(self) -> int:
        return len(self.present)

    @cached_property
    def graph(self) -> TaggedGraph:
        first = self.first_distribution[self.first_choice]
        return TaggedGraph(first[:-1], first[1:], self.first_branch, self.target)

    def name(self, member: Member) -> str:
        """The name that it has when the environments are listed."""
        return ",".join(factor.names[value] for factor, value in zip(self.factors, member, strict=True))

    def presence(self, members: Sequence[Member], budget: Budget) -> EnvironmentSets:
        """By state, the bit mask of those of `members` that can reach it."""
        return listed_presence(self.graph, self.tag, self.sets.holding(members), self.initial, budget)

    def memdp(self, members: Sequence[Member], budget: Budget) -> Memdp:
        """The MEMDP of some members, in this order. Its states are those where their `presence` is not 0, in order."""
        position, masks = intern(self.presence(members, budget).tolist())
        users = _Users(self.sets.holding(members), position, np.array(masks, object), budget)
        return _memdp(self, tuple(map(self.name, members)), users)

    def listed(self, names: tuple[str, ...], mask: Callable[[MemberSet], EnvironmentSet], budget: Budget) -> Memdp:
        """The MEMDP of a family with one factor, whose sets stand for the environments in their `mask`."""
        position, example = number_keys(self.present)
        check_room(len(example) * len(names) // 8, budget.limits)
        masks = np.array([mask(tag) for tag in self.present[example].tolist()], object)
        return _memdp(self, names, _Users(mask, position, masks, budget))


class _Users(NamedTuple):
    """Turns tags into sets of listed environments. State `s` has the environments `present[position[s]]`."""

    mask: Callable[[MemberSet], EnvironmentSet]
    position: Ints
    present: EnvironmentSets
    budget: Budget

    def of(self, state: Ints, tag: Ints) -> tuple[EnvironmentSets, Flags]:
        """The environments of each tag that are in its state, and whether there are any. Equal pairs share memory."""
        self.budget.check()
        position = self.position[state]
        pair, example = number_columns((position, tag), len(tag))
        check_room(len(example) * max(map(int.bit_length, self.present)) // 8, self.budget.limits)
        users = self.present[position[example]] & for_each_distinct(self.mask, tag[example], object)
        return users[pair], users.astype(bool)[pair]


def _memdp(family: Family, names: tuple[str, ...], users: _Users) -> Memdp:
    states = np.flatnonzero(users.present.astype(bool)[users.position])
    index = np.full(len(users.position), -1)
    index[states] = np.arange(len(states))
    transitions, choices = _transitions(family, users, states, index)
    source = owners(family.first_choice)[choices]

    def table(numbers: TaggedNumbers, rows: Ints, state: Ints) -> NumberTable:
        owner, entry = spans(numbers.first_entry, rows)
        having, kept = users.of(state[owner], numbers.tag[entry])
        number, distinct = occurring(numbers.number[entry[kept]], family.numbers)
        return NumberTable(offsets_of(owner[kept], len(rows)), having[kept], number, distinct)

    return Memdp(
        environments=names,
        transitions=transitions,
        initial={int(index[state]): some for state, tag in family.initial.items() if (some := users.mask(tag))},
        variables=family.variables,
        boolean=family.boolean,
        valuations=family.valuations[states],
        labels={name: users.of(states, tags[states])[0] for name, tags in family.labels.items()},
        priorities={name: priority[states] for name, priority in family.priorities.items()},
        rewards={
            name: RewardStructure(
                table(each.state, states, states), table(each.choice, choices, source), each.is_averaged
            )
            for name, each in family.rewards.items()
        },
    )


def _transitions(family: Family, users: _Users, states: Ints, index: Ints) -> tuple[Transitions, Ints]:
    """The transitions on `states`, which have a new `index`, and the family's choice for each of its choices."""
    having, kept = users.of(owners(family.first_distribution[family.first_choice]), family.tag)
    first_distribution, first_branch = family.first_distribution, family.first_branch
    choices, target, probability = np.arange(len(family.action)), family.target, family.probability
    if not kept.all() or len(states) < len(index):
        counts = np.bincount(owners(first_distribution)[kept])
        choices, branches = np.flatnonzero(counts), np.repeat(kept, np.diff(first_branch))
        first_distribution, first_branch = offsets(counts[choices]), offsets(np.diff(first_branch)[kept])
        having, target, probability = having[kept], index[target[branches]], probability[branches]
    action, actions = occurring(family.action[choices], family.actions)
    probability, numbers = occurring(probability, family.numbers)
    first_choice = offsets_of(index[owners(family.first_choice)[choices]], len(states))
    levels = first_choice, action, first_distribution, having, first_branch, target, probability
    return Transitions(*levels, actions, numbers), choices
