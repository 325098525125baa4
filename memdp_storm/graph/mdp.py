"""An ordinary MDP in ragged arrays."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from memdp_storm.support.ragged import Floats, Ints, owners


@dataclass(frozen=True, eq=False)
class Mdp:
    """An MDP in ragged arrays. Every state has a choice; a Markov chain has exactly one."""

    first_choice: Ints  # by state
    first_branch: Ints  # by choice
    target: Ints  # by branch
    probability: Ints  # by branch: an index into `numbers`
    numbers: tuple[Fraction, ...]

    @property
    def states(self) -> int:
        return len(self.first_choice) - 1

    @cached_property
    def source(self) -> Ints:
        """The state of each choice."""
        return owners(self.first_choice)

    @cached_property
    def floats(self) -> Floats:
        """The probability of each branch, rounded to the nearest float."""
        return np.array([float(number) for number in self.numbers])[self.probability]
