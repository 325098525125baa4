"""Small models with labels and missing actions, and the exact outcome of a strategy on them, run by run."""

from dataclasses import replace
from fractions import Fraction
from random import Random

import numpy as np

from memdp_storm.model.memdp import Memdp, Transitions
from memdp_storm.model.numbers import Numbers, NumberTable
from memdp_storm.model.parts import intern
from memdp_storm.model.rewards import RewardStructure
from memdp_storm.support.bit_sets import members
from memdp_storm.support.ragged import offsets
from tests.helpers.generators import random_table
from tests.helpers.tables import to_memdp
from tests.references.paper import reachable


def memdp_of(mdps, initial, **fields):
    """A model from one `{state: {action: distribution}}` for each environment. Its states are 0, 1, 2, ..."""
    states = range(max(max(mdp) for mdp in mdps) + 1)
    actions = sorted({action for mdp in mdps for row in mdp.values() for action in row})
    choices = [[a for a in actions if any(a in mdp.get(state, {}) for mdp in mdps)] for state in states]
    groups = []
    for state in states:
        for action in choices[state]:
            groups.append({})
            for environment, mdp in enumerate(mdps):
                if action in mdp.get(state, {}):
                    key = tuple(sorted(mdp[state][action].items()))
                    groups[-1][key] = groups[-1].get(key, 0) | 1 << environment
    distributions = [key for group in groups for key in group]
    numbers = sorted({Fraction(p) for key in distributions for _, p in key})
    transitions = Transitions(
        offsets(np.array([len(row) for row in choices])),
        np.array([actions.index(action) for row in choices for action in row]),
        offsets(np.array([len(group) for group in groups])),
        np.array([users for group in groups for users in group.values()], object),
        offsets(np.array([len(key) for key in distributions])),
        np.array([target for key in distributions for target, _ in key]),
        np.array([numbers.index(p) for key in distributions for _, p in key]),
        tuple(actions),
        tuple(numbers),
    )
    names = tuple(f"e{environment}" for environment in range(len(mdps)))
    return Memdp(names, transitions, initial, ("q",), (False,), np.array(states).reshape(-1, 1), **fields)


def with_random_labels(model, seed, hidden=False, names="ab"):
    """If `hidden`, the labels depend on the environment in some states."""
    random = Random(f"labels {seed}")

    def holding(present):
        if hidden and random.random() < 0.4:
            return present & random.getrandbits(len(model.environments))
        return present * (random.random() < 0.5)

    return replace(
        model, labels={name: np.array(list(map(holding, model.transitions.present)), object) for name in names}
    )


def table_of(rows, numbers):
    """The `NumberTable` with `numbers[row, environment]`."""
    row, environment = np.array(list(numbers)).T
    return NumberTable.of(rows, row, environment, [Numbers(*intern(map(Fraction, numbers.values())))])


def with_random_rewards(model, seed, numbers=(0, 0, 0, 1, 2, Fraction(1, 3)), hidden=True):
    """The model with the reward structure "r". If `hidden`, it depends on the environment in some rows."""
    random = Random(f"rewards {seed}")

    def table(users):
        drawn = {}
        for row, some in enumerate(users):
            common, differs = random.choice(numbers), hidden and random.random() < 0.4
            drawn |= {(row, each): random.choice(numbers) if differs else common for each in members(some)}
        return table_of(len(users), drawn)

    structure = RewardStructure(table(model.transitions.present), table(model.transitions.enabling))
    return replace(model, rewards={"r": structure})


def with_random_draw(model, seed):
    random, chances = Random(seed), {}
    for environment in members(model.everyone):
        states = [state for state, some in enumerate(model.transitions.present) if some >> environment & 1]
        one, other = random.choice(states), random.choice(states)
        chances |= {(one, environment): Fraction(1, 3)} | {(other, environment): Fraction(2 + (one == other), 3)}
    initial = {state: sum(1 << each for other, each in chances if other == state) for state, _ in chances}
    return replace(model, initial=initial, initial_distribution=table_of(model.transitions.states, chances))


def labelled_model(seed, environments=None, hidden=False, names="ab"):
    return with_random_labels(to_memdp(random_table(seed, environments)), seed, hidden, names)


def named_choices(transitions, state, environment):
    """The distribution of each action that the environment enables."""
    distributions = {transitions.action_name(c): transitions.delta(environment, c) for c in transitions.choices(state)}
    return {action: distribution for action, distribution in distributions.items() if distribution}


def reachable_part(table):
    """The table as a model in which each environment has just the states that it reaches from the start."""
    reached = [reachable([set().union(*row) for row in mdp], 2) for mdp in table.delta]
    number = {state: index for index, state in enumerate(sorted(set().union(*reached)))}
    mdps = [
        {
            number[state]: {f"a{a}": {number[q]: p for q, p in each.items()} for a, each in enumerate(mdp[state])}
            for state in states
        }
        for mdp, states in zip(table.delta, reached, strict=True)
    ]
    priority = np.array([table.priority[state] for state in number])
    return memdp_of(mdps, {number[2]: (1 << len(mdps)) - 1}, priorities={"p": priority})
