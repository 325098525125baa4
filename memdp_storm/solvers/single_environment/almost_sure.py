"""What each environment allows when it is known: the base case of every recursion."""

from functools import cached_property

import numpy as np

from memdp_storm.graph.components import maximal_end_components
from memdp_storm.graph.reachability import staying, steps_to, toward
from memdp_storm.model.problem import WIN, Problem
from memdp_storm.model.unfolding import unfold
from memdp_storm.storm.analysis import almost_surely_reaching
from memdp_storm.support.bit_sets import EnvironmentSets, gather
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, Ints, owners


class AlmostSureRegions:
    """Storm's analysis of all the environments side by side. Arrays are by pair of the unfolding."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        budget.report("solving each environment alone")
        self.problem = problem
        self.unfolding = unfold(problem.transitions)
        self._accepting, self._inside, cycling = self._winning_end_components(budget)
        self.winning: Flags = almost_surely_reaching(self.unfolding.mdp, cycling, self.unfolding.environment, budget)
        self._cycling = cycling

    def _winning_end_components(self, budget: Budget) -> tuple[Flags, Flags, Flags]:
        """The pairs that have their winning component's least priority, and those components' choices and pairs."""
        mdp, priority = self.unfolding.mdp, self.problem.priority[self.unfolding.state]
        cycling = self.unfolding.state == WIN
        accepting, inside = cycling.copy(), cycling[mdp.source]
        for least in np.unique(priority[(priority % 2 == 0) & ~cycling]):
            component, choices = maximal_end_components(mdp, staying(mdp, (priority >= least) & ~cycling), budget)
            seen = (component >= 0) & (priority == least)
            found = np.isin(component, component[seen])
            accepting, inside, cycling = accepting | seen, inside | (choices & found[mdp.source]), cycling | found
        return accepting, inside, cycling

    @cached_property
    def winners(self) -> EnvironmentSets:
        """For each state, the environments that win from it almost surely."""
        unfolding = self.unfolding
        return gather(unfolding.state[self.winning], unfolding.environment[self.winning], len(self.problem.priority))

    @cached_property
    def policy(self) -> Ints:
        """A choice of the unfolding for each pair, which wins almost surely wherever that is possible."""
        mdp = self.unfolding.mdp
        allowed = np.where(self._cycling[mdp.source], self._inside, staying(mdp, self.winning))
        policy = mdp.first_choice[:-1].copy()
        choices = np.flatnonzero(allowed)
        policy[mdp.source[choices]] = choices
        way = toward(mdp, allowed, self._accepting)
        return np.where(way >= 0, way, policy)

    @cached_property
    def distance_to_win(self) -> list[float]:
        """For each state, its distance from a win in the union of the environments."""
        transitions = self.problem.transitions
        goal = np.bincount(self.unfolding.state[self._accepting], minlength=transitions.states) > 0
        return steps_to(transitions.source[owners(transitions.edges.first)], transitions.edges.target, goal).tolist()

    def pair(self, state: int, environment: int) -> int:
        first, last = self._first_pair[state : state + 2]
        return int(first + self.unfolding.environment[first:last].searchsorted(environment))

    def best_guess(self, policy: Ints, merit: Flags | Floats) -> Ints:
        """For each state, the choice that `policy` makes in the environment with the most `merit`, or -1."""
        order = np.argsort(merit, kind="stable")
        choice = np.full(len(self.problem.priority), -1)
        choice[self.unfolding.state[order]] = self.unfolding.choice[policy[order]]
        return choice

    @cached_property
    def _first_pair(self) -> Ints:
        return np.searchsorted(self.unfolding.state, np.arange(len(self.problem.priority) + 1))
