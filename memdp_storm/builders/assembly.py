"""Matching the states, actions and distributions of the environments, to store the MEMDP once."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from memdp_storm.model.memdp import Memdp, Transitions
from memdp_storm.model.numbers import Numbers, NumberTable, indices_in, intern_fractions, positions_by_ratio
from memdp_storm.model.parts import Action, Part, ambiguous_choices, intern
from memdp_storm.model.rewards import PartRewards, RewardStructure
from memdp_storm.support.bit_sets import EnvironmentSets, gather
from memdp_storm.support.budget import SET_BYTES_A_STATE, Budget, room_for_sets
from memdp_storm.support.errors import LimitError, option
from memdp_storm.support.ragged import Flags, Ints, offsets, offsets_of, owners, spans
from memdp_storm.support.unique import number_keys, number_lists, number_rows


def assemble(
    parts: Sequence[Part],
    environments: Sequence[str],
    variables: Mapping[str, bool],
    budget: Budget,
    actions: Sequence[str] = (),
) -> Memdp:
    """The MEMDP whose states are the distinct valuations, in ascending order.

    `variables` says of each column whether it is Boolean. The choices of a state come in the order of the labels
    in `actions`, and then in the parts. They are named by their labels; where some environment has several choices
    with one label in a state, all those are named `label#origin`. The environments must agree on priorities.
    """
    budget.report("matching the states of the environments")
    valuations = np.concatenate([part.valuations for part in parts])
    state, example = number_rows(valuations)
    environment = _joined(part.environment for part in parts)

    def holders(flags: Iterable[Flags]) -> EnvironmentSets:
        chosen = np.concatenate(list(flags))
        return gather(state[chosen], environment[chosen], len(example))

    def by_state(blocks: Sequence[Numbers]) -> NumberTable:
        return NumberTable.of(len(example), state, environment, blocks)

    def structure(rewards: Sequence[PartRewards]) -> RewardStructure:
        by_choice = NumberTable.of(len(transitions.action), choice, environment[pair], [r.choice for r in rewards])
        return RewardStructure(by_state([r.state for r in rewards]), by_choice, any(r.is_averaged for r in rewards))

    pair = owners(offsets(_joined(np.diff(part.mdp.first_choice) for part in parts)))
    transitions, choice = _transitions(parts, state, environment, pair, actions, budget)
    drawn = [part.initial_distribution for part in parts if part.initial_distribution]
    rewarded = [name for name in parts[0].rewards if all(name in part.rewards for part in parts)]
    starters = holders(part.initial for part in parts)
    return Memdp(
        environments=tuple(environments),
        transitions=transitions,
        initial={start: starters[start] for start in np.flatnonzero(starters).tolist()},
        variables=tuple(variables),
        boolean=tuple(variables.values()),
        valuations=valuations[example],
        labels={name: holders(part.labels[name] for part in parts) for name in parts[0].labels},
        priorities={name: _joined(part.priorities[name] for part in parts)[example] for name in parts[0].priorities},
        rewards={name: structure([part.rewards[name] for part in parts]) for name in rewarded},
        initial_distribution=by_state(drawn) if drawn else None,
    )


def _joined(arrays: Iterable[Ints]) -> Ints:
    return np.concatenate(list(arrays))


def _transitions(
    parts: Sequence[Part], state: Ints, environment: Ints, pair: Ints, order: Sequence[str], budget: Budget
) -> tuple[Transitions, Ints]:
    """The transitions, and the choice that each row has become.

    A row is a choice of a part: one environment's distribution for a state and an action. `pair` has its part's state.
    """
    states = int(state.max()) + 1
    action, actions = _actions(parts, state[pair], order)
    choice, row_of_choice = number_keys(state[pair] * len(actions) + action)
    budget.check()
    first, branch, numbers = _branches(parts, state)
    budget.report("matching the distributions of the environments")
    distribution, row_of_distribution = number_lists(choice, first, branch)
    _check_room(environment[pair[row_of_distribution]], budget)
    target, probability = np.divmod(branch[spans(first, row_of_distribution)[1]], len(numbers))
    transitions = Transitions(
        first_choice=offsets_of(state[pair[row_of_choice]], states),
        action=action[row_of_choice],
        first_distribution=offsets_of(choice[row_of_distribution], len(row_of_choice)),
        users=gather(distribution, environment[pair], len(row_of_distribution)),
        first_branch=offsets(np.diff(first)[row_of_distribution]),
        target=target,
        probability=probability,
        actions=actions,
        numbers=numbers,
    )
    return transitions, choice


def _check_room(users: Ints, budget: Budget) -> None:
    """Refuse sets of environments that take too much memory.

    `users` has one environment of each distribution, whose set takes a bit for each environment up to that one.
    """
    budget.check()
    if (size := int(users.sum()) // 8) > room_for_sets(budget.limits):
        notes = [
            f"noting which environments have each of {len(users):,} distributions would take {size / 1e9:,.0f} GB",
            f"use fewer environments, or allow it with {option('--max-states', size // SET_BYTES_A_STATE + 1)}",
        ]
        raise LimitError("too many environments differ in their probabilities", None, notes)


def _used(indices: Ints) -> list[int]:
    return np.flatnonzero(np.bincount(indices)).tolist()


def _actions(parts: Sequence[Part], source: Ints, order: Sequence[str]) -> tuple[Ints, tuple[str, ...]]:
    """The action of each row, given its state, as an index into the names that occur."""
    numbers, actions = intern(action for part in parts for action in part.actions)
    bases = offsets(np.array([len(part.actions) for part in parts]))
    action = _joined(numbers[base + part.action] for part, base in zip(parts, bases, strict=False))
    candidates = [Action(each.label) for each in actions] + list(actions)
    if any(each.origin for each in actions):
        label, labels = intern(each.label for each in actions)
        kind, _ = number_keys(source * len(labels) + label[action])
        ambiguous = np.bincount(kind, _joined(ambiguous_choices(part).astype(np.int64) for part in parts)) > 0
        action += len(actions) * ambiguous[kind]
    rank = {
        label: position for position, label in enumerate(dict.fromkeys([*order, *(each.label for each in actions)]))
    }
    used = sorted({candidates[each] for each in _used(action)}, key=lambda each: (rank[each.label], each.origin))
    index = {each: position for position, each in enumerate(used)}
    names = tuple(f"{each.label}#{each.origin}" if each.origin else each.label for each in used)
    return np.array([index.get(each, -1) for each in candidates])[action], names


def _branches(parts: Sequence[Part], state: Ints) -> tuple[Ints, Ints, tuple[Fraction, ...]]:
    """The rows' offsets, their branches in ascending order as `target * len(numbers) + probability`, and `numbers`."""
    used = (part.mdp.numbers[index] for part in parts for index in _used(part.mdp.probability))
    numbers = tuple(sorted(intern_fractions(used).distinct, key=Fraction.as_integer_ratio))
    index = positions_by_ratio(numbers)
    branches, states = [], int(state.max()) + 1
    for part, base in zip(parts, offsets(np.array([part.mdp.states for part in parts])), strict=False):
        mdp = part.mdp
        target = state[base + mdp.target]
        probability = indices_in(index, mdp.numbers)[mdp.probability]
        order = np.argsort(owners(mdp.first_branch) * states + target, kind="stable")
        branches.append((target * len(numbers) + probability)[order])
    return offsets(_joined(np.diff(part.mdp.first_branch) for part in parts)), _joined(branches), numbers
