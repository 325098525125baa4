"""A method tightens both bounds for given prior weights. The outer loop picks the weights."""

from dataclasses import dataclass
from typing import Protocol

from memdp_storm.model.problem import Start
from memdp_storm.solvers.value.criteria import Criterion
from memdp_storm.solvers.value.lower_bound import LowerBound
from memdp_storm.solvers.value.macro_actions import MacroActions
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats


@dataclass
class Workspace:
    """What the methods share. Payoffs and precisions are in the units of `ScaledProblem`."""

    macro_actions: MacroActions
    lower_bound: LowerBound
    if_known: Floats  # (states, environments): an upper bound on V at each corner of the simplex
    prior: Floats | None  # (environments,): the weights, if they are the same in every round
    epsilon: float  # the gap that is asked for; for a reward it grows once the value is known to be large
    tolerance: float  # of one numerical step: a small fraction of ε, since the errors of many steps add up
    budget: Budget


class Method(Protocol):
    def tighten(self, start: Start, weights: Floats, enough: float, criterion: Criterion) -> float:
        """Do one round, and give an upper bound on `weights @ payoff` over all strategies from `start`.

        `weights` has shape (environments,), is 0 outside `start.environments`, and sums to at most 1. Better
        strategies go to the shared lower bound. A gap of `enough` between the bounds needs no further work.
        The weights come from `criterion`, by which a method may mix strategies of its own.
        """

    @property
    def size(self) -> int:
        """The beliefs that it has stored. While this grows, the method has not stalled."""

    @property
    def work(self) -> int:
        """The work so far, counted so that it is the same in every run. A unit takes about a microsecond."""
