"""The memoryless policies that the controller starts from, and that its leaves play for good."""

import numpy as np

from memdp_storm.solvers.single_environment.values import EnvironmentValues, achieved
from memdp_storm.support.budget import Budget

_EVALUATED = 8  # policies: evaluating one costs as much as solving all environments alone


class MemorylessPolicies:
    """Policies that play one environment's optimal policy wherever that environment can be.

    A few of them are evaluated in all environments. Of the others, only what their own environment gets is known.
    """

    def __init__(self, known: EnvironmentValues, tolerance: float, budget: Budget) -> None:
        regions = known.regions
        count = len(regions.problem.model.environments)
        favourites = np.unique(np.linspace(0, count - 1, _EVALUATED).round())
        merits = [known.lower + 2 * (regions.unfolding.environment == favourite) for favourite in favourites]
        self.known = known
        self.choices = [regions.best_guess(known.policy, merit) for merit in merits]  # by policy and state
        tables = [known.table(achieved(regions, choices, tolerance, budget)) for choices in self.choices]
        self.payoff = np.array(tables)  # (policies, states, environments): lower bounds
        self.own_payoff = known.table(known.lower)  # (states, environments): of each environment's own policy
