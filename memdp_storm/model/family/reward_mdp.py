"""An MDP in which the expected total reward is maximised, and the graph analysis that precedes any numerics.

That settles the infinite values, and each end component without rewards becomes one state (de Alfaro, CONCUR 1999).
The Bellman equations of what is left have one solution.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from memdp_storm.graph.components import ChoiceGraph, end_component_choices, scc_numbers
from memdp_storm.graph.reachability import reaching
from memdp_storm.model.family.problem import Outcomes, PayoffRange, staying_alive
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, Ints, owners, spans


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


class FiniteForm(NamedTuple):
    """The states with a finite value, numbered anew. Each has a choice, and a run that never ends is worth -∞."""

    mdp: RewardMdp
    image: Ints  # by old state: the new one, or -1
    is_unbounded: Flags  # by old state: whether it is worth +∞; the others without an image are worth -∞

    def reduced(self, values: Floats) -> Floats:
        """From numbers for the old states to numbers for the new ones."""
        new = np.zeros(self.mdp.states + 1)
        new[self.image] = values
        return new[:-1]

    def expanded(self, values: Floats) -> Floats:
        """From the values of the new states to those of the old ones."""
        return np.where(self.is_unbounded, math.inf, np.append(values, -math.inf)[self.image])


def finite_form(mdp: RewardMdp, budget: Budget) -> FiniteForm:
    """Remove the states with an infinite value, and collapse the end components without rewards."""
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
    is_finite = mdp.having()
    number = np.where(is_finite, np.cumsum(is_finite) - 1, -1)
    outcomes = mdp.outcomes._replace(target=number[mdp.outcomes.target])
    finite = RewardMdp(int(is_finite.sum()), number[mdp.source], outcomes, mdp.payoffs)
    return FiniteForm(finite, number[image], is_unbounded)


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
