"""What the outer loop and the methods share."""

from dataclasses import dataclass

from memdp_storm.solvers.value.lower_bound import LowerBound
from memdp_storm.solvers.value.macro_actions import MacroActions
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats

_TICK_WORK = 50  # for one step of the qualitative analysis, which handles about one choice in plain Python


@dataclass
class Workspace:
    """Payoffs and precisions are in the units of `ScaledProblem`."""

    macro_actions: MacroActions
    lower_bound: LowerBound
    if_known: Floats  # (states, environments): an upper bound on V at each corner of the simplex
    fixed_prior: Floats | None  # (environments,): the weights, if they are the same in every round
    epsilon: float  # the gap that is asked for; for a reward it grows once the value is known to be large
    tolerance: float  # of one numerical step: a small fraction of ε, since the errors of many steps add up
    budget: Budget

    @property
    def analysis_work(self) -> int:
        """The work that finding macro-actions has taken so far. It dominates where most beliefs have a new support."""
        return _TICK_WORK * self.macro_actions.solver.ticks
