"""From the explored distributions to the choices of the finished graph: named, in order, and each distribution once."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from memdp_storm.builders.prism.distributions import ONE, Distributions, concatenated
from memdp_storm.builders.prism.exploration import Exploration
from memdp_storm.builders.prism.partitions import refinement
from memdp_storm.model.family.member_sets import NOBODY
from memdp_storm.model.parts import DEADLOCK, DECIDED, Action, intern
from memdp_storm.support.ragged import Ints, offsets, owners, stretches
from memdp_storm.support.unique import number_columns, number_lists

_BLOCK = 2**17  # distributions at a time, so that the arrays stay in the caches


class Firings(NamedTuple):
    """`members[i]` take `choice[i]` by commands with `action[i]`; in a dtmc, with probability 1 / `rivals[i]`."""

    choice: Ints
    action: Ints
    members: Ints
    rivals: Ints


class Choices(NamedTuple):
    """The arrays of a `Family`, which says what they mean, and the deadlocks."""

    first_choice: Ints
    action: Ints
    first_distribution: Ints
    tag: Ints
    first_branch: Ints
    target: Ints
    probability: Ints
    stuck: Ints  # by state: the members that have a deadlock there


class ChoiceBuilder:
    """Builds the choices of the finished graph, which has the explored `states` in that order.

    `ambiguous` has the keys `state * labels + label` of the choices that are named after their commands. If the model
    `is_chain`, the choices of a state are averaged into one. With `keeps_labels`, an only choice keeps its label.
    """

    def __init__(
        self, explored: Exploration, states: Ints, ambiguous: Ints, *, is_chain: bool, keeps_labels: bool
    ) -> None:
        self._explored, self._states, self._ambiguous = explored, states, np.sort(ambiguous)
        self._is_chain, self._keeps_labels = is_chain, keeps_labels
        self._sets, self._origins, self._pool = explored.sets, explored.successors.origins, explored.successors.pool
        self._index = np.full(len(explored.codes), -1)
        self._index[states] = np.arange(len(states))
        labels = [*map(Action, self._origins.labels), Action(""), DEADLOCK, DECIDED]
        named = [self._origins.name(each) for each in range(len(self._origins) if len(ambiguous) else 0)]
        rank = {label: position for position, label in enumerate(dict.fromkeys(each.label for each in labels))}
        names = sorted({*labels, *named}, key=lambda each: (rank[each.label], each.origin))
        number = intern([*names, *labels, *named])[0][len(names) :]
        self._by_label, self._by_origin = number[: len(labels)], number[len(labels) :]
        self._unlabelled, self._deadlock, self._decided = self._by_label[-3:]
        self.actions = tuple(f"{each.label}#{each.origin}" if each.origin else each.label for each in names)

    def build(self, *, with_firings: bool) -> tuple[Choices, Firings | None]:
        graph = self._explored.graph
        load = np.cumsum(graph.end[self._states] - graph.start[self._states] + 1) // _BLOCK
        blocks, firings, choices = [], [], 0
        for start, end in pairwise([0, *(np.flatnonzero(np.diff(load)) + 1).tolist(), len(load)]):
            self._explored.budget.report("matching the distributions of the environments")
            block, fired = self._block(self._states[start:end], with_firings)
            firings += [fired._replace(choice=fired.choice + choices)] if fired else []
            choices += len(block.action)
            blocks.append([each.astype(np.int32) for each in block])
        whole = Choices(*(np.concatenate(each, dtype=np.int64) for each in zip(*blocks, strict=True)))
        return whole._replace(
            first_choice=offsets(whole.first_choice),
            first_distribution=offsets(whole.first_distribution),
            first_branch=offsets(whole.first_branch),
        ), Firings(*map(np.concatenate, zip(*firings, strict=True))) if with_firings else None

    def _block(self, states: Ints, with_firings: bool) -> tuple[Choices, Firings | None]:
        """The choices of some states, with lengths in the place of offsets."""
        explored, sets = self._explored, self._sets
        state, row = stretches(explored.graph.start[states], explored.graph.end[states])
        rows = explored.distributions(row, state)
        idle = sets.complements(sets.unions(rows.state, rows.members, len(states)))
        stuck = sets.meets(idle, sets.complements(explored.stopping[states]))
        rows = rows.where(explored.may_reach(states[rows.state], rows.members))
        if self._is_chain:
            fired, rivals, rows, name = self._averaged(rows)
        else:
            fired, rivals, name = rows, np.ones(len(rows.state), np.int64), self._names(states, rows)
        # From here on, the origin of a distribution is the name of its choice.
        loops = [
            self._loops(states, stuck, self._deadlock),
            self._loops(states, explored.stopping[states], self._decided),
        ]
        rows = concatenated([rows._replace(origin=name if not self._is_chain else rows.origin), *loops])
        rows = rows.sorted_by(rows.state * len(self.actions) + rows.origin)
        key = rows.state * len(self.actions) + rows.origin
        is_first = np.diff(key, prepend=-1) != 0
        choice, keys = np.cumsum(is_first) - 1, key[is_first]
        target = self._index[rows.target]
        choice, rows = self._distinct(choice, rows._replace(target=target).with_distinct_targets(target, self._pool))
        counts = np.bincount(keys // len(self.actions), minlength=len(states)), keys % len(self.actions)
        block = Choices(
            *counts, np.bincount(choice), rows.members, np.diff(rows.first_branch), rows.target, rows.probability, stuck
        )
        if not with_firings:
            return block, None
        return block, self._firings(np.searchsorted(keys, fired.state * len(self.actions) + name), fired, rivals)

    def _names(self, states: Ints, rows: Distributions) -> Ints:
        """The name of each distribution's choice, as an index into `actions`."""
        label = self._origins.label(rows.origin)
        if not len(self._ambiguous):
            return self._by_label[label]
        key = states[rows.state] * len(self._origins.labels) + label
        is_ambiguous = self._ambiguous[np.searchsorted(self._ambiguous, key).clip(max=len(self._ambiguous) - 1)] == key
        return np.where(is_ambiguous, self._by_origin[rows.origin], self._by_label[label])

    def _averaged(self, rows: Distributions) -> tuple[Distributions, Ints, Distributions, Ints]:
        """A dtmc takes each of a member's choices with the same probability.

        Returns the distributions, split so that the members of each have the same choices; for each of those, the
        number of these choices; the averaged distributions, whose `origin` is the name of their choice; and for each
        split distribution, the name of the choice that it goes into.
        """
        cells = refinement(self._sets, rows.state, rows.members)
        sizes, cell = np.diff(cells.first_entry), owners(cells.first_entry)
        parts = rows.take(cells.entry)._replace(members=cells.members[cell])
        probability = self._pool.quotients(parts.probability, np.repeat(sizes[cell], np.diff(parts.first_branch)))
        label = self._by_label[self._origins.label(parts.origin[cells.first_entry[:-1]])]
        name = np.where(self._keeps_labels & (sizes == 1), label, self._unlabelled)
        first_branch = parts.first_branch[cells.first_entry]
        means = Distributions(cells.owner, name, cells.members, first_branch, parts.target, probability)
        return parts, sizes[cell], means, name[cell]

    def _loops(self, states: Ints, members: Ints, name: int) -> Distributions:
        """Self-loops of the choice `name`, for `members[i]` in `states[i]`."""
        state = np.flatnonzero(members != NOBODY)
        state = state[self._explored.may_reach(states[state], members[state])]
        first, ones = np.arange(len(state) + 1), np.full(len(state), ONE)
        return Distributions(state, np.full(len(state), name), members[state], first, states[state], ones)

    def _distinct(self, choice: Ints, rows: Distributions) -> tuple[Ints, Distributions]:
        """Equal distributions of a choice become one."""
        if choice[-1] + 1 == len(choice):
            return choice, rows
        branches = rows.target * len(self._pool.numbers) + rows.probability
        number, example = number_lists(choice, rows.first_branch, branches)
        if len(example) == len(number):
            return choice, rows
        return choice[example], rows.take(example)._replace(
            members=self._sets.unions(number, rows.members, len(example))
        )

    def _firings(self, choice: Ints, rows: Distributions, rivals: Ints) -> Firings:
        number, example = number_columns((choice, rows.origin, rivals), len(choice))
        members = self._sets.unions(number, rows.members, len(example))
        return Firings(choice[example], self._origins.action(rows.origin[example]), members, rivals[example])
