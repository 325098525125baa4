"""Where each environment is won almost surely when it is known: the base case of every recursion."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from memdp_storm.graph.components import maximal_end_components
from memdp_storm.graph.reachability import staying, steps_to, toward
from memdp_storm.model.memdp import Unfolding, unfold
from memdp_storm.model.problem import WIN, Problem
from memdp_storm.solvers.single_environment.shared_graph import SharedRegions, WorkExceededError
from memdp_storm.support.bit_sets import EnvironmentSets, gather, scatter
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, Ints, owners

_SHARING = 4  # mean environments per transition, from which the shared graph is tried before Storm
_SHARING_IF_LARGE = 1.5  # the same from `_LARGE` on, where the memory of the unfolding matters
_LARGE = 250_000  # branches
_WORK = 10  # Storm takes as long for a transition of the unfolding as so many visits take on the shared graph
_LEAST_WORK = 100_000  # and as long to start as about so many visits take


class _WinningComponents(NamedTuple):
    """The end components of the unfolding whose least priority is even."""

    pairs: Flags
    accepting: Flags  # the pairs that have that priority
    choices: Flags


class AlmostSureRegions:
    """The analysis of all the environments side by side. The unfolding is made only if something needs it."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        budget.report("solving each environment alone")
        self.problem, self._budget, transitions = problem, budget, problem.transitions
        self._shared: SharedRegions | None = None
        sharing = _SHARING if len(transitions.target) < _LARGE else _SHARING_IF_LARGE
        if len(problem.model.environments) >= sharing:
            users = np.fromiter(map(int.bit_count, transitions.users), np.int64)
            if (unfolded := int(users @ np.diff(transitions.first_branch))) >= sharing * len(transitions.edges.target):
                with suppress(WorkExceededError):
                    self._shared = SharedRegions(problem, _WORK * unfolded + _LEAST_WORK, budget)
        self.winners: EnvironmentSets  # by state: the environments that win from it almost surely
        if self._shared:
            self.winners = self._shared.winners
        else:
            state, environment = self.unfolding.state[self.winning], self.unfolding.environment[self.winning]
            self.winners = gather(state, environment, transitions.states)
        self._budget = replace(budget, deadline=math.inf)  # a strategy may be asked for at any time

    @cached_property
    def unfolding(self) -> Unfolding:
        return unfold(self.problem.transitions)

    @cached_property
    def winning(self) -> Flags:
        """`winners`, by pair of the unfolding."""
        unfolding, width = self.unfolding, len(self.problem.model.environments)
        if self._shared:
            state, environment = scatter(self.winners)
            return np.isin(unfolding.state * width + unfolding.environment, state * width + environment)
        from memdp_storm.storm.analysis import almost_surely_reaching

        return almost_surely_reaching(unfolding.mdp, self._components.pairs, unfolding.environment, self._budget)

    @cached_property
    def policy(self) -> Ints:
        """A choice of the unfolding for each pair, which wins almost surely wherever that is possible."""
        mdp, components = self.unfolding.mdp, self._components
        allowed = np.where(components.pairs[mdp.source], components.choices, staying(mdp, self.winning))
        policy = mdp.first_choice[:-1].copy()
        choices = np.flatnonzero(allowed)
        policy[mdp.source[choices]] = choices
        way = toward(mdp, allowed, components.accepting)
        return np.where(way >= 0, way, policy)

    def winning_choice(self, state: int, environment: int) -> int:
        """The choice of the MEMDP that such a policy makes in a state that the environment wins."""
        if self._shared:
            return self._shared.winning_choice(state, environment)
        return int(self.unfolding.choice[self.policy[self.pair(state, environment)]])

    def default_choices(self) -> Ints:
        """For each state, a choice that wins in some environment if one does; -1 is no preference."""
        if self._shared:
            return np.array([choices[0][0] if choices else -1 for choices in self._shared.policy])
        return self.best_guess(self.policy, self.winning)

    @cached_property
    def distance_to_win(self) -> list[float]:
        """For each state, the fewest steps to an even priority that some environment wins, in the union of all."""
        transitions, goal = self.problem.transitions, self.winners.astype(bool) & (self.problem.priority % 2 == 0)
        if not self._shared:
            goal = np.bincount(self.unfolding.state[self._components.accepting], minlength=transitions.states) > 0
        return steps_to(transitions.source[owners(transitions.edges.first)], transitions.edges.target, goal).tolist()

    def pair(self, state: int, environment: int) -> int:
        return int(self.pairs(state, np.asarray(environment)))

    def pairs(self, state: int, environments: Ints) -> Ints:
        first, last = self._first_pair[state : state + 2]
        return first + self.unfolding.environment[first:last].searchsorted(environments)

    def best_guess(self, policy: Ints, merit: Flags | Floats) -> Ints:
        """For each state, the choice that `policy` makes in the environment with the most `merit`, or -1."""
        order = np.argsort(merit, kind="stable")
        choice = np.full(len(self.problem.priority), -1)
        choice[self.unfolding.state[order]] = self.unfolding.choice[policy[order]]
        return choice

    @cached_property
    def _components(self) -> _WinningComponents:
        mdp, priority = self.unfolding.mdp, self.problem.priority[self.unfolding.state]
        pairs = self.unfolding.state == WIN
        accepting, choices = pairs.copy(), pairs[mdp.source]
        for least in np.unique(priority[(priority % 2 == 0) & ~pairs]):
            mec, inside = maximal_end_components(mdp, staying(mdp, (priority >= least) & ~pairs), self._budget)
            seen = (mec >= 0) & (priority == least)
            found = np.isin(mec, mec[seen])
            pairs, accepting, choices = pairs | found, accepting | seen, choices | (inside & found[mdp.source])
        return _WinningComponents(pairs, accepting, choices)

    @cached_property
    def _first_pair(self) -> Ints:
        return np.searchsorted(self.unfolding.state, np.arange(len(self.problem.priority) + 1))
