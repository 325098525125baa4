"""Reward structures. A step from a state by a choice earns the state's reward plus the choice's, as in PRISM."""

from typing import NamedTuple

from memdp_storm.model.numbers import Numbers, NumberTable


class RewardStructure(NamedTuple):
    """The rewards of an MEMDP, which may depend on the environment."""

    state: NumberTable
    choice: NumberTable
    is_averaged: bool = False  # whether a choice's reward is the mean of rewards that differ between its successors


class PartRewards(NamedTuple):
    """The same for a `Part`, each of whose states and choices belongs to one environment."""

    state: Numbers
    choice: Numbers
    is_averaged: bool = False
