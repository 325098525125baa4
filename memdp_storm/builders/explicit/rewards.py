"""Rewards that a file puts on transitions, as rewards of choices."""

from fractions import Fraction

import numpy as np

from memdp_storm.builders.explicit.exact_arrays import over_one_denominator, take
from memdp_storm.model.numbers import Numbers
from memdp_storm.support.ragged import Ints, owners


def mean_rewards(first_branch: Ints, probability: Numbers, reward: Numbers) -> tuple[Numbers, bool]:
    """Each choice's expected reward, and whether some choice has successors with different rewards.

    The probabilities are rescaled to sum to 1. No choice is empty; one whose probabilities sum to 0 gets any reward.
    """
    weights, _ = over_one_denominator(probability)
    rewards, scale = over_one_denominator(reward)
    possible = np.flatnonzero(weights != 0)
    choice = owners(first_branch)[possible]
    example = first_branch[:-1].copy()
    example[choice] = possible
    mixed = np.unique(choice[rewards[possible] != rewards[example[choice]]])
    position, distinct = take(reward, example)
    if not len(mixed):
        return Numbers(position, distinct), False
    sums, totals = (np.add.reduceat(each, first_branch[:-1])[mixed].tolist() for each in (weights * rewards, weights))
    means = tuple(Fraction(earned, (total or 1) * scale) for earned, total in zip(sums, totals, strict=True))
    position[mixed] = len(distinct) + np.arange(len(mixed))
    return Numbers(position, distinct + means), True
