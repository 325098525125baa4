"""The memoryless policies that the controller starts from, and that its leaves play for good."""

import math
from typing import NamedTuple

import numpy as np

from memdp_storm.graph.components import scc_numbers
from memdp_storm.model.problem import LOSE
from memdp_storm.solvers.bellman import matrix_of, rounding
from memdp_storm.solvers.value.scaled_problem import ScaledProblem
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError
from memdp_storm.support.ragged import Flags, Floats, Ints, spans

_LEAST_EVALUATED = 8  # policies, however large the model: each costs as much as solving all environments alone
_TABLES = 1_000_000  # numbers: so many more payoffs take about a second to compute
_PATIENCES = (2**3, 2**9, 2**15, 2**21)  # steps, from a few to more than any tolerance can tell from for ever


class MemorylessPolicy(NamedTuple):
    """In each state, draw evenly among the choices that are `played`.

    But first, where `may_give_up`, switch to the default policy for good with the probability 1 / `patience`.
    """

    played: Flags  # by choice
    may_give_up: Flags  # by state
    patience: int = 1


class MemorylessPolicies:
    """Policies that play an environment's optimal policy wherever that environment can be.

    As many as are affordable are evaluated in all environments. The first is the *default*, which a strategy plays
    where it has no plan; its payoff is finite everywhere. `finite_policy` is one that may serve as such.
    """

    def __init__(self, scaled: ScaledProblem, finite_policy: Flags | None, tolerance: float, budget: Budget) -> None:
        self.scaled, self._tolerance, self._budget = scaled, tolerance, budget
        self.evaluated: list[MemorylessPolicy] = []
        self._tables: list[Floats] = []
        self._choices: set[bytes] = set()  # of the policies so far
        known, count = scaled.known, scaled.environments
        unfolding = known.regions.unfolding
        if scaled.floor == -math.inf:  # each environment's own policy gets a chance at every step
            self._add(self._flags(unfolding.choice[known.policy]) if finite_policy is None else finite_policy)
        affordable = min(count, max(_LEAST_EVALUATED, _TABLES // scaled.if_known.size))
        favourites = np.linspace(0, count - 1, affordable).round().astype(np.int64)
        merit = np.where(scaled.is_finite, known.lower, -math.inf)
        has_a_stake = scaled.is_finite & (known.upper > scaled.floor * scaled.unit)  # or else any choice would do
        for favourite in favourites:
            is_favourite = has_a_stake & (unfolding.environment == favourite)
            self._add(self._flags(known.regions.best_guess(known.policy, np.where(is_favourite, math.inf, merit))))
        self.payoff = np.array(self._tables)  # (policies, states, environments): lower bounds, which may be -∞
        self.unevaluated: Ints = np.setdiff1d(np.arange(count), favourites)  # environments

    def _flags(self, choices: Ints) -> Flags:
        return np.bincount(choices[choices >= 0], minlength=len(self.scaled.earning)) > 0

    def _add(self, played: Flags) -> None:
        """A policy may go on for ever in another environment, at a cost. Then add versions that give up in time."""
        if (key := np.packbits(played).tobytes()) in self._choices:
            return
        self._choices.add(key)
        is_endless = self._evaluate(MemorylessPolicy(played, np.zeros(len(self.scaled.relevant), np.bool_)))
        if is_endless.any() and len(self.evaluated) == 1:
            raise LimitError("the cost is finite, but that of the first strategy found is beyond floating point")
        for patience in _PATIENCES if is_endless.any() else ():
            self._evaluate(MemorylessPolicy(played, is_endless, patience))

    def _evaluate(self, policy: MemorylessPolicy) -> Flags:
        """Keep the policy with its payoff, and give the states from which that is -∞ in some environment."""
        scaled, unfolding = self.scaled, self.scaled.known.regions.unfolding
        mdp, payoff = unfolding.mdp, scaled.problem.rewards
        moves_on = scaled.is_finite & (unfolding.state > LOSE if payoff else True)  # by pair
        choices = np.flatnonzero(policy.played[unfolding.choice] & moves_on[mdp.source])
        source, giving_up = mdp.source[choices], policy.may_give_up[unfolding.state] / policy.patience
        share = (1 - giving_up[source]) / np.bincount(source)[source]  # by choice
        owner, branch = spans(mdp.first_branch, choices)
        row, target, chance = source[owner], mdp.target[branch], mdp.floats[branch] * share[owner]
        if payoff:
            reward = payoff.table.lookup(unfolding.choice[choices], unfolding.environment[source]).floats
            constant = np.bincount(source, share * reward / scaled.unit, mdp.states).astype(float)
            if self._tables:
                constant += giving_up * self._tables[0][unfolding.state, unfolding.environment]
        else:
            is_won = _in_winning_bottom_sccs(row, target, scaled.problem.priority[unfolding.state])
            goes_on = ~is_won[row]
            row, target, chance = row[goes_on], target[goes_on], chance[goes_on]
            constant = is_won.astype(float)
        chain = matrix_of(row, target, chance, mdp.states, mdp.states)
        error = rounding(2 * int(np.bincount(row, minlength=1).max()))
        table = scaled.known.table(scaled.chain_payoff(chain, constant, error, self._tolerance, self._budget))
        self.evaluated.append(policy)
        self._tables.append(table)
        return np.isinf(table.min(1))


def _in_winning_bottom_sccs(source: Ints, target: Ints, priority: Ints) -> Flags:
    scc = scc_numbers(source, target, len(priority), few=0)
    least = np.full(scc.max() + 1, priority.max())
    np.minimum.at(least, scc, priority)
    is_winning = least % 2 == 0
    is_winning[scc[source[scc[source] != scc[target]]]] = False
    return is_winning[scc]
