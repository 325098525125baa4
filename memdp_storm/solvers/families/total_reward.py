"""Sound upper bounds on the largest expected total reward of an MDP.

Graph analysis settles the infinite values, and each end component without rewards becomes one state (de Alfaro,
CONCUR 1999). Then the Bellman equations have one solution, which `bellman.from_above` bounds.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from memdp_storm.graph.components import ChoiceGraph, end_component_choices, scc_numbers
from memdp_storm.graph.reachability import reaching
from memdp_storm.model.family.problem import Outcomes, PayoffRange, staying_alive
from memdp_storm.solvers.bellman import Equations, from_above, rounding
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, Ints, offsets_of, owners, spans


class RewardMdp(NamedTuple):
    """An MDP whose choices are `outcomes`. A state without a choice is worth -∞."""

    states: int
    source: Ints  # by choice
    outcomes: Outcomes
    payoffs: PayoffRange

    def take(self, choices: Flags) -> "RewardMdp":
        if choices.all():
            return self
        return self._replace(source=self.source[choices], outcomes=self.outcomes.take(np.flatnonzero(choices)))

    def edges(self) -> tuple[Ints, Ints]:
        return self.source[owners(self.outcomes.first_branch)], self.outcomes.target

    def having(self, choices: Flags | slice = slice(None)) -> Flags:
        """The states with one of `choices`."""
        return np.bincount(self.source[choices], minlength=self.states) > 0

    def alive(self, allowed: Flags) -> Flags:
        return staying_alive(self.source, self.outcomes, allowed, self.states)

    def reachable(self, allowed: Flags, start: Ints) -> Flags:
        """The `allowed` choices that a run from `start` can make without risking a state that has none."""
        allowed = self.alive(allowed)
        source, target = self.edges()
        is_used = np.repeat(allowed, np.diff(self.outcomes.first_branch))
        is_reached = reaching(target[is_used], source[is_used], np.bincount(start, minlength=self.states) > 0)
        return allowed & is_reached[self.source]


def upper_bounds(mdp: RewardMdp, hint: Floats, tolerance: float, budget: Budget) -> Floats:
    """By state. `hint` is a finite guess, which only saves time."""
    reward, endless = mdp.outcomes.reward, mdp.payoffs.endless
    mdp = mdp.take(mdp.alive(reward > -math.inf))
    source, target = mdp.edges()
    scc = scc_numbers(source, target, mdp.states, few=0)
    is_acyclic, reward = not (scc[source] == scc[target]).any(), mdp.outcomes.reward
    looping = np.zeros(len(reward), np.bool_) if is_acyclic else _end_components(mdp, ~mdp.outcomes.may_end, budget)[1]
    is_unbounded = mdp.having((reward == math.inf) | looping & ((reward > 0) | (endless == math.inf)))
    if is_unbounded.any():
        is_unbounded = reaching(source, target, is_unbounded)
        looping, mdp = looping[~is_unbounded[mdp.source]], mdp.take(~is_unbounded[mdp.source])
    image = np.arange(mdp.states)
    if looping.any():
        image, mdp = _quotient(mdp, looping, budget)
        mdp = _ending_surely(mdp)
    values = _finite_bounds(mdp, None if is_acyclic else hint, tolerance, budget)[image]
    return np.where(is_unbounded, math.inf, values)


def _end_components(mdp: RewardMdp, allowed: Flags, budget: Budget) -> tuple[Ints, Flags]:
    """Under the `allowed` choices: a number that the states of each MEC share, and the choices that stay in one."""
    graph = ChoiceGraph(mdp.states, mdp.source, mdp.outcomes.first_branch, mdp.outcomes.target)

    def sccs(choices: Ints) -> Ints:
        owner, branch = spans(graph.first_edge, choices)
        return scc_numbers(graph.source[choices[owner]], graph.target[branch], graph.states, few=0)

    choices = end_component_choices(graph, np.flatnonzero(allowed), sccs, replace(budget, progress=None))
    return sccs(choices), np.bincount(choices, minlength=len(allowed)) > 0


def _quotient(mdp: RewardMdp, looping: Flags, budget: Budget) -> tuple[Ints, RewardMdp]:
    """The state that stands for each one, and the MDP in which staying in a MEC for free is a final choice."""
    component, inside = _end_components(mdp, looping & (mdp.outcomes.reward == 0), budget)
    image = np.unique(component, return_index=True)[1][component]
    staying = np.unique(image[mdp.source[inside]])[: None if math.isfinite(mdp.payoffs.endless) else 0]
    rest = mdp.take(~inside)
    source = np.append(image[rest.source], staying)
    outcomes = Outcomes.joined(
        rest.outcomes._replace(target=image[rest.outcomes.target]), Outcomes.final(staying, mdp.payoffs.endless)
    )
    order = np.argsort(source, kind="stable")
    return image, mdp._replace(source=source[order], outcomes=outcomes.take(order))


def _ending_surely(mdp: RewardMdp) -> RewardMdp:
    """The choices after which a run can still end almost surely. In the quotient, one that doesn't is worth -∞."""
    while True:
        mdp = mdp.take(mdp.alive(np.ones(len(mdp.source), np.bool_)))
        may_end = reaching(*mdp.edges(), mdp.having(mdp.outcomes.may_end))[mdp.source]
        if may_end.all():
            return mdp
        mdp = mdp.take(may_end)


def _finite_bounds(mdp: RewardMdp, hint: Floats | None, tolerance: float, budget: Budget) -> Floats:
    """For an MDP in which every state with a choice has a finite value, and choices lead only to such states."""
    values, is_unknown, outcomes = np.full(mdp.states, -math.inf), mdp.having(), mdp.outcomes
    if not is_unknown.any():
        return values
    floor, sound = mdp.payoffs.floor, np.full(mdp.states, mdp.payoffs.ceiling)
    lengths, number = np.diff(outcomes.first_branch), np.cumsum(is_unknown) - 1
    if math.isfinite(floor):  # where nothing better than the floor can be reached, that is exact
        sound[~reaching(*mdp.edges(), mdp.having(outcomes.reward > np.where(lengths, 0, floor)))] = floor
    count = int(number[-1]) + 1
    matrix = outcomes._replace(target=number[outcomes.target]).matrix(count)
    equations = Equations(offsets_of(number[mdp.source], count), matrix, outcomes.reward, rounding(int(lengths.max())))
    guess = None if hint is None else hint[is_unknown]
    values[is_unknown] = from_above(equations, sound[is_unknown], tolerance, budget, guess, floor=floor)
    return values
