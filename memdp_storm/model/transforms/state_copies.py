"""New transitions from old ones: states are copied, dropped or merged, and branches follow them.

A branch may be led to one of the two sinks before they exist. `with_sinks` then puts them in front.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.memdp import Transitions
from memdp_storm.model.parts import DECIDED, intern, totals
from memdp_storm.model.problem import LOSE, WIN
from memdp_storm.support.bit_sets import EnvironmentSet, EnvironmentSets
from memdp_storm.support.ragged import Flags, Ints, offsets, offsets_of, owners, spans
from memdp_storm.support.unique import number_lists

SINKS = 2
TO_WIN, TO_LOSE = WIN - SINKS, LOSE - SINKS


class Rows(NamedTuple):
    """The distributions of new transitions, by ascending state and choice. Each is an old one, for some `users`."""

    state: Ints  # the new state
    action: Ints  # consecutive rows of one state and action make one choice
    distribution: Ints
    users: EnvironmentSets

    def take(self, chosen: Ints | Flags) -> "Rows":
        return Rows(self.state[chosen], self.action[chosen], self.distribution[chosen], self.users[chosen])


@dataclass(frozen=True)
class Routes:
    """The new state for a branch that arrives at a node. At a divided node it depends on the environment."""

    destination: Ints  # by node; ignored for the divided ones
    divided: Mapping[int, Mapping[int, EnvironmentSet]] = field(default_factory=dict)  # who goes to which state

    def split(self, node: int, environments: EnvironmentSet) -> dict[int, EnvironmentSet]:
        """The new states of `environments` when they arrive at `node`."""
        if node not in self.divided:
            return {int(self.destination[node]): environments}
        return {state: part for state, going in self.divided[node].items() if (part := going & environments)}


def copied_rows(old: Transitions, origin: Ints, kept: EnvironmentSets) -> Rows:
    """The rows of new states that behave like their `origin`, each for the environments that it has `kept`."""
    state, distribution = spans(old.first_distribution[old.first_choice], origin)
    action = old.action[owners(old.first_distribution)[distribution]]
    users = old.users[distribution] & kept[state]
    return Rows(state, action, distribution, users).take(users.astype(bool))


def copied_choices(old: Transitions, new: Transitions, origin: Ints) -> Ints:
    """For each new choice, the old one with the same action in its state's `origin`; -1 where that origin is -1."""
    width, source = len(new.actions), origin[new.source]
    keys = old.source * width + old.action
    order = np.argsort(keys, kind="stable")
    found = np.searchsorted(keys[order], source * width + new.action)
    return np.where(source >= 0, order[found], -1)


def rewrite(
    old: Transitions, rows: Rows, routes: Routes, arrival: Callable[[Ints, Ints], Ints] | None = None
) -> Transitions:
    """The transitions made of `rows`, which must leave out no new state.

    `arrival` gives the nodes at which branches arrive, from their rows and old targets; by default, the targets.
    """
    row, branch = spans(old.first_branch, rows.distribution)
    node = arrival(row, old.target[branch]) if arrival else old.target[branch]
    target = routes.destination[node]
    if routes.divided:
        rows, row, copied, target = _divide(rows, row, node, routes)
        branch = branch[copied]
    row, target, probability, numbers = _add_parallel_branches(row, target, old.probability[branch], old.numbers)
    starts = np.flatnonzero(np.diff(rows.state, prepend=-1) | np.diff(rows.action, prepend=-1))
    new = Transitions(
        first_choice=offsets_of(rows.state[starts], 0),
        action=rows.action[starts],
        first_distribution=np.append(starts, len(rows.state)),
        users=rows.users,
        first_branch=offsets_of(row, len(rows.state)),
        target=target,
        probability=probability,
        actions=old.actions,
        numbers=numbers,
    )
    return _merge_equal_distributions(new)


def with_sinks(old: Transitions, everyone: EnvironmentSet) -> Transitions:
    """WIN and LOSE, followed by the old states."""
    sinks = np.arange(SINKS)
    actions, numbers = tuple(dict.fromkeys([*old.actions, DECIDED.label])), old.numbers
    numbers += () if 1 in numbers else (Fraction(1),)
    return Transitions(
        first_choice=np.append(sinks, old.first_choice + SINKS),
        action=np.append([actions.index(DECIDED.label)] * SINKS, old.action),
        first_distribution=np.append(sinks, old.first_distribution + SINKS),
        users=np.append(np.full(SINKS, everyone, object), old.users),
        first_branch=np.append(sinks, old.first_branch + SINKS),
        target=np.append(sinks, old.target + SINKS),
        probability=np.append([numbers.index(1)] * SINKS, old.probability),
        actions=actions,
        numbers=numbers,
    )


def discounted(old: Transitions, discount: Fraction) -> Transitions:
    """Each step of a state that is no sink goes on with the positive probability `discount`, and else to WIN."""
    index, numbers = intern([*(discount * number for number in old.numbers), 1 - discount])
    rows = np.arange(len(old.users))
    row, target, probability, numbers = _add_parallel_branches(
        np.append(owners(old.first_branch), rows),
        np.append(old.target, np.where(rows == LOSE, LOSE, WIN)),  # the first distributions are those of the sinks
        np.append(index[old.probability], np.full(len(rows), index[-1])),
        numbers,
    )
    return replace(old, first_branch=offsets_of(row, 0), target=target, probability=probability, numbers=numbers)


def _divide(rows: Rows, row: Ints, node: Ints, routes: Routes) -> tuple[Rows, Ints, Ints, Ints]:
    """Split the rows until the users of each go the same ways.

    The result is the new rows and, for each of their branches, its row, the branch that it copies and its target.
    """
    is_divided = np.zeros(len(routes.destination), bool)
    is_divided[list(routes.divided)] = True
    forks = np.flatnonzero(is_divided[node])
    groups: dict[int, list[EnvironmentSet]] = {}
    for index, arrived in zip(row[forks].tolist(), node[forks].tolist(), strict=True):
        before = groups.get(index) or [rows.users[index]]
        groups[index] = [part for group in before for part in routes.split(arrived, group).values()]

    copies = np.ones(len(rows.state), np.int64)
    copies[list(groups)] = [len(each) for each in groups.values()]
    parent = owners(offsets(copies))
    new = rows.take(parent)
    new.users[np.isin(parent, list(groups))] = [group for each in groups.values() for group in each]

    new_row, copied = spans(offsets_of(row, len(copies)), parent)
    target = routes.destination[node[copied]]
    forks = np.flatnonzero(is_divided[node[copied]])
    pairs = zip(node[copied[forks]].tolist(), new.users[new_row[forks]].tolist(), strict=True)
    target[forks] = [min(routes.split(arrived, group)) for arrived, group in pairs]
    return new, new_row, copied, target


def _add_parallel_branches(
    row: Ints, target: Ints, probability: Ints, numbers: tuple[Fraction, ...]
) -> tuple[Ints, Ints, Ints, tuple[Fraction, ...]]:
    """Sort the branches of each row by target, and make one of those that share theirs."""
    key = row * (int(target.max(initial=0)) + 1 + SINKS) + target + SINKS
    order = np.argsort(key, kind="stable")
    first = np.append(np.flatnonzero(np.diff(key[order], prepend=-1)), len(key))
    kept = order[first[:-1]]
    if len(kept) == len(key):
        return row[kept], target[kept], probability[kept], numbers
    addends = Mdp(np.array([0, len(kept)]), first, target[order], probability[order], numbers)
    return row[kept], target[kept], *totals(addends)


def _merge_equal_distributions(old: Transitions) -> Transitions:
    if len(old.users) == len(old.action):
        return old
    choice = owners(old.first_distribution)
    number, kept = number_lists(choice, old.first_branch, old.target * len(old.numbers) + old.probability)
    if len(kept) == len(choice):
        return old
    users = old.users[kept]
    merged = np.flatnonzero(kept[number] != np.arange(len(number)))
    np.bitwise_or.at(users, number[merged], old.users[merged])
    row, branch = spans(old.first_branch, kept)
    return replace(
        old,
        first_distribution=offsets_of(choice[kept], len(old.action)),
        users=users,
        first_branch=offsets_of(row, len(kept)),
        target=old.target[branch],
        probability=old.probability[branch],
    )
