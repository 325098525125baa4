"""The value of each environment when it is known: Storm's, with a proof that rounding has not spoilt it."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from memdp_storm.graph.mdp import Mdp
from memdp_storm.graph.reachability import reaching, staying, toward
from memdp_storm.solvers.bellman import Equations, from_above, from_below, matrix_of, rounding
from memdp_storm.solvers.single_environment.almost_sure import AlmostSureRegions
from memdp_storm.storm.analysis import estimate_reaching, maximal_end_components, reaching_exactly
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, Ints, offsets, offsets_of, owners, spans

_WON, _LOST = 0, 1  # the first two states of the quotient


class EnvironmentValues:
    """Bounds for each pair of the unfolding, at most `tolerance` apart, and a policy that achieves the lower ones."""

    def __init__(self, regions: AlmostSureRegions, tolerance: float, budget: Budget) -> None:
        budget.report("computing the value of each environment alone")
        self.regions, mdp = regions, regions.unfolding.mdp
        self._open = reaching(mdp.source[owners(mdp.first_branch)], mdp.target, regions.winning) & ~regions.winning
        self._exact: list[Fraction] | None = None
        self.lower: Floats = regions.winning.astype(float)
        self.upper: Floats = (regions.winning | self._open).astype(float)
        if self._open.any():
            self._collapse(budget)
            self._approximate(tolerance, budget)
            if (self.upper - self.lower).max() > tolerance:
                self._solve_exactly(budget)

    def exactly(self, pair: int, budget: Budget) -> Fraction:
        if not self._open[pair]:
            return Fraction(int(self.regions.winning[pair]))
        return (self._exact or self._solve_exactly(budget))[self._class[pair]]

    @cached_property
    def policy(self) -> Ints:
        """A choice of the unfolding for each pair. In an end component it heads for the one chosen way out."""
        if not self._open.any():
            return self.regions.policy
        mdp, chosen = self.regions.unfolding.mdp, self._choice[self._rows]
        exits = np.zeros(mdp.states, np.bool_)
        exits[mdp.source[chosen]] = True
        policy = np.where(self._open, toward(mdp, self._inside, exits), self.regions.policy)
        policy[mdp.source[chosen]] = chosen
        return policy

    def table(self, values: Floats) -> Floats:
        """Values of pairs as a row for each state and a column for each environment; 0 where there is no pair."""
        unfolding, problem = self.regions.unfolding, self.regions.problem
        table = np.zeros((len(problem.priority), len(problem.model.environments)))
        table[unfolding.state, unfolding.environment] = values
        return table

    def _collapse(self, budget: Budget) -> None:
        """Make each end component of the open pairs one state, so that the equations have one solution."""
        mdp = self.regions.unfolding.mdp
        component, self._inside = maximal_end_components(mdp, staying(mdp, self._open), budget)
        name = np.where(component >= 0, mdp.states + component, np.arange(mdp.states))
        self._class = np.where(self.regions.winning, _WON, _LOST)
        self._class[self._open] = 2 + np.unique(name[self._open], return_inverse=True)[1]
        choices = np.flatnonzero(self._open[mdp.source] & ~self._inside)
        self._choice = choices[np.argsort(self._class[mdp.source[choices]], kind="stable")]
        branch = spans(mdp.first_branch, self._choice)[1]
        self._quotient = Mdp(
            offsets_of(np.append([_WON, _LOST], self._class[mdp.source[self._choice]]), 0),
            offsets(np.append([1, 1], np.diff(mdp.first_branch)[self._choice])),
            np.append([_WON, _LOST], self._class[mdp.target[branch]]),
            np.append([len(mdp.numbers)] * 2, mdp.probability[branch]),
            (*mdp.numbers, Fraction(1)),
        )
        self._goal = np.arange(self._quotient.states) == _WON

    def _approximate(self, tolerance: float, budget: Budget) -> None:
        quotient = self._quotient
        shape = len(quotient.source), quotient.states
        whole = matrix_of(owners(quotient.first_branch), quotient.target, quotient.floats, *shape)[2:]
        error = rounding(int(np.diff(quotient.first_branch).max()))
        equations = Equations(quotient.first_choice[2:] - 2, whole[:, 2:], whole @ self._goal.astype(float), error)
        estimate = estimate_reaching(quotient, self._goal, budget)[2:]
        upper = from_above(equations, np.ones(len(estimate)), tolerance / 8, budget, hint=estimate)
        self._rows = equations.policy(upper)
        lower = from_below(equations.matrix[self._rows], equations.constant[self._rows], error, tolerance / 8, budget)
        self.lower, self.upper = np.append([1, 0], lower)[self._class], np.append([1, 0], upper)[self._class]

    def _solve_exactly(self, budget: Budget) -> list[Fraction]:
        quotient = self._quotient
        self._exact = exact = reaching_exactly(quotient, self._goal, budget)
        terms = np.array(quotient.numbers, object)[quotient.probability] * np.array(exact, object)[quotient.target]
        optimal = np.add.reduceat(terms, quotient.first_branch[:-1]) == np.array(exact, object)[quotient.source]
        choices = np.flatnonzero(optimal)
        self._rows = choices[np.searchsorted(quotient.source[choices], np.arange(2, quotient.states))] - 2
        self.__dict__.pop("policy", None)
        self.lower = np.array([round_down(value) for value in exact])[self._class]
        self.upper = np.array([-round_down(-value) for value in exact])[self._class]
        return exact


def round_down(value: Fraction) -> float:
    nearest = float(value)
    return nearest if nearest <= value else math.nextafter(nearest, -math.inf)


def achieved(regions: AlmostSureRegions, choices: Ints, tolerance: float, budget: Budget) -> Floats:
    """For each pair, a lower bound on what the memoryless strategy with a choice for each state achieves there."""
    unfolding, mdp = regions.unfolding, regions.unfolding.mdp
    position = choices - regions.problem.transitions.first_choice[:-1]
    row, branch = spans(mdp.first_branch, mdp.first_choice[:-1] + position[unfolding.state])
    target = mdp.target[branch]
    won = _in_winning_bottoms(row, target, regions.problem.priority[unfolding.state])
    chain = matrix_of(row, target, mdp.floats[branch] * ~won[row], mdp.states, mdp.states)
    chain.eliminate_zeros()
    return from_below(chain, won.astype(float), rounding(int(np.bincount(row).max())), tolerance, budget)


def _in_winning_bottoms(source: Ints, target: Ints, priority: Ints) -> Flags:
    graph = matrix_of(source, target, np.ones(len(source)), len(priority), len(priority))
    count, component = connected_components(graph, connection="strong")
    least = np.full(count, priority.max())
    np.minimum.at(least, component, priority)
    winning = least % 2 == 0
    winning[component[source[component[source] != component[target]]]] = False
    return winning[component]
