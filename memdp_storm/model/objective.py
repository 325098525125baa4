"""Objectives, over the labels and priorities of a built MEMDP."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from operator import and_
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Conjunction:
    """A condition on a state: all the labels of `holding` hold, and none of `failing`."""

    holding: tuple[str, ...] = ()
    failing: tuple[str, ...] = ()


Condition: TypeAlias = str | Conjunction


def conjunction(condition: Condition | None) -> Conjunction:
    """One form for all conditions; None is true."""
    return Conjunction((condition,)) if isinstance(condition, str) else condition or Conjunction()


def holds(condition: Condition | None, values: Mapping[str, Any], true: Any) -> Any:
    """Where a condition holds, given where each label does and `true` for everywhere.

    The values may be of any one kind with `&` and `~`: arrays of flags, sets of environments, expressions.
    """
    literals = conjunction(condition)
    terms = [*(values[label] for label in literals.holding), *(~values[label] for label in literals.failing)]
    return reduce(and_, terms, true)


@dataclass(frozen=True)
class Until:
    """`safe U goal`, with the goal met between the steps `first` and `last`; its complement if `negated`.

    `F a` has no `safe`, and `G a` is the complement of `F !a`. Only here may labels depend on the environment.
    """

    safe: Condition | None
    goal: Condition
    first: int = 0
    last: int | None = None
    negated: bool = False
    reward: str | None = None  # if given, `first` and `last` bound this structure's accumulated reward, not the steps

    @property
    def labels(self) -> tuple[str, ...]:
        conditions = conjunction(self.safe), conjunction(self.goal)
        return tuple(dict.fromkeys(label for each in conditions for label in each.holding + each.failing))

    def decided(self, values: Mapping[str, Any], true: Any) -> Any:
        """Where the outcome is settled at whatever step a run arrives, so that no successor matters.

        The arguments are those of `holds`. Before the step `first`, meeting the goal settles nothing.
        """
        undecided = holds(self.safe, values, true)
        if self.first == 0:
            undecided = undecided & ~holds(self.goal, values, true)
        return true & ~undecided


@dataclass(frozen=True)
class Parity:
    priorities: str


@dataclass(frozen=True)
class Automaton:
    """A complete deterministic automaton that reads the labels of each state in turn, the initial one first.

    A letter has bit `i` set if `labels[i]` holds. `step(state, letter)` gives the next state and the priority
    of that step; a run is accepted if the least priority that it takes infinitely often is even.
    """

    labels: tuple[str, ...]
    initial: int
    step: Callable[[int, int], tuple[int, int]]
    accepting: frozenset[int] = frozenset()  # states from which every word is accepted
    rejecting: frozenset[int] = frozenset()  # states from which none is


@dataclass(frozen=True)
class ExpectedReward:
    """The expected sum of a reward structure's rewards, of which that of step `i` counts `discount**i` times.

    The sum ends on reaching `goal`, and is infinite if that is missed with positive probability (`F goal`). Or it
    ends after `steps` steps (`C<=k`), or never (`C`). `I=k` has only the reward of the state after `steps` steps.
    """

    structure: str  # its name; an unnamed one is called by its number, as in "#1"
    goal: Condition | None = None
    steps: int | None = None
    discount: Fraction = Fraction(1)
    instantaneous: bool = False

    @property
    def floor(self) -> float:
        """A lower bound in every model. A sum that may go on for ever has no negative rewards."""
        return 0.0 if self.steps is None and self.discount == 1 else -math.inf


Objective: TypeAlias = Until | Parity | Automaton | ExpectedReward
