"""The averaged model: the one MDP whose probabilities and rewards are the environments' means.

Planning for it is the usual shortcut. It takes the environment to be drawn anew at each step, so nothing is learnt.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np

from memdp_storm.model.memdp import Transitions
from memdp_storm.model.numbers import Numbers, NumberTable
from memdp_storm.model.parts import intern
from memdp_storm.model.problem import Problem, Start
from memdp_storm.model.transforms.state_copies import SINKS
from memdp_storm.support.bit_sets import EnvironmentSet, members
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import offsets

_Share = Callable[[EnvironmentSet, EnvironmentSet], Fraction]


def averaged(problem: Problem, weights: Sequence[Fraction], budget: Budget) -> Problem:
    """The problem with one environment. In its `model` only the names of the environments change.

    A state's mean is over the environments that can be in it, by `weights`, or evenly if those are all 0.
    """

    @cache
    def weight(environments: EnvironmentSet) -> Fraction:
        return sum((weights[each] for each in members(environments)), Fraction(0))

    @cache
    def share(part: EnvironmentSet, whole: EnvironmentSet) -> Fraction:
        return weight(part) / weight(whole) if weight(whole) else Fraction(part.bit_count(), whole.bit_count())

    old, payoff = problem.transitions, problem.rewards
    undecided = [start for start in problem.starts if start.state >= SINKS] or problem.starts[:1]
    return replace(
        problem,
        model=replace(problem.model, environments=("average",)),
        transitions=_mean_transitions(old, share, budget),
        starts=tuple(dict.fromkeys(Start(start.origin, start.state, 1) for start in undecided)),
        rewards=payoff and payoff._replace(table=_mean_rewards(payoff.table, old, share, budget)),
    )


def _mean_transitions(old: Transitions, share: _Share, budget: Budget) -> Transitions:
    means = []  # by choice: its targets, ascending, with their probabilities
    for choice, enabling in enumerate(old.enabling.tolist()):
        budget.check()
        mean: dict[int, Fraction] = defaultdict(Fraction)
        for distribution in old.distributions(choice):
            if factor := share(old.users[distribution], enabling):
                for target, probability in old.branches(distribution).items():
                    mean[target] += factor * probability
        means.append(sorted(mean.items()))
    position, numbers = intern(probability for branches in means for _, probability in branches)
    return replace(
        old,
        first_distribution=np.arange(len(means) + 1),
        users=np.ones(len(means), object),
        first_branch=offsets(np.array([len(branches) for branches in means])),
        target=np.array([target for branches in means for target, _ in branches], np.int64),
        probability=position,
        numbers=numbers,
    )


def _mean_rewards(table: NumberTable, transitions: Transitions, share: _Share, budget: Budget) -> NumberTable:
    means = []  # by choice
    for choice, enabling in enumerate(transitions.enabling.tolist()):
        budget.check()
        entries = range(table.first_entry[choice], table.first_entry[choice + 1])
        terms = (
            share(table.users[entry] & enabling, enabling) * table.numbers[table.number[entry]] for entry in entries
        )
        means.append(sum(terms, Fraction(0)))
    choices = np.arange(len(means))
    return NumberTable.of(len(means), choices, np.zeros_like(choices), [Numbers(*intern(means))])
