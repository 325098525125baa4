"""The values that the graph alone decides: the probabilities 0 and 1, and the rewards 0, +∞ and -∞.

These are the usual precomputations (Forejt, Kwiatkowska, Norman and Parker, SFM 2011, sections 4 and 5).
"""

import math
from typing import NamedTuple

import numpy as np

from memdp_storm.graph.components import maximal_end_components
from memdp_storm.graph.mdp import Mdp
from memdp_storm.graph.reachability import reaching, staying, toward
from memdp_storm.model.numbers import Numbers
from memdp_storm.model.problem import LOSE, WIN
from memdp_storm.solvers.single_environment.almost_sure import AlmostSureRegions
from memdp_storm.storm.analysis import almost_surely_reaching
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, Ints, owners


class GraphAnalysis(NamedTuple):
    """What is decided, and what is left to a numerical method. States and choices are those of the unfolding."""

    value: Floats  # by state; NaN where it is undecided
    policy: Ints  # by state: optimal where the value is decided
    allowed: Flags  # the choices of undecided states that can't lead to -∞
    may_stay: bool = False  # whether a run may stay for ever in an end component without rewards, and earn 0


def analyse_probability(regions: AlmostSureRegions) -> GraphAnalysis:
    mdp = regions.unfolding.mdp
    undecided = _reaching(mdp, np.ones(len(mdp.source), np.bool_), regions.winning) & ~regions.winning
    return GraphAnalysis(np.where(undecided, math.nan, regions.winning), regions.policy, undecided[mdp.source])


def analyse_reward(regions: AlmostSureRegions, reward: Numbers, budget: Budget) -> GraphAnalysis:
    """`reward` is by choice."""
    payoff, mdp, state = regions.problem.rewards, regions.unfolding.mdp, regions.unfolding.state
    assert payoff
    earns = np.array([number != 0 for number in reward.distinct])[reward.position]
    is_total = payoff.objective.goal is None and not payoff.is_transient
    value, policy = np.where(regions.winning, math.nan, -math.inf), regions.policy
    if is_total and payoff.negated:  # the cost is finite where an end component without costs is reached almost surely
        component, inside = maximal_end_components(mdp, ~earns & (state != LOSE)[mdp.source], budget)
        finite = almost_surely_reaching(mdp, component >= 0, regions.unfolding.environment, budget)
        value = np.where(component >= 0, 0, np.where(finite, math.nan, -math.inf))
        policy = _playing(mdp, policy, inside)
    elif is_total or payoff.missing_goal_pays:  # the reward is infinite where a choice that pays can recur
        inside = maximal_end_components(mdp, (state != WIN)[mdp.source], budget)[1]
        recurring = inside & earns if is_total else inside
        infinite, policy = _heading_for(mdp, recurring, inside, policy)
        value[infinite] = math.inf
    allowed = staying(mdp, value != -math.inf) & np.isnan(value)[mdp.source]
    if not (is_total and payoff.negated):
        value[np.isnan(value) & ~_reaching(mdp, allowed, _sources(mdp, allowed & earns))] = 0
    return GraphAnalysis(value, policy, allowed & np.isnan(value)[mdp.source], may_stay=is_total)


def _heading_for(mdp: Mdp, recurring: Flags, inside: Flags, policy: Ints) -> tuple[Flags, Ints]:
    """The states that can reach a `recurring` choice, and a policy that may then play it again and again.

    Such a choice is among those `inside` the MECs, which the policy doesn't leave if they hold one.
    """
    goal = _sources(mdp, recurring)
    within = toward(mdp, inside, goal)
    outside = toward(mdp, np.ones(len(inside), np.bool_), goal | (within >= 0))
    way = np.maximum(within, outside)
    return goal | (way >= 0), _playing(mdp, np.where(way >= 0, way, policy), recurring)


def _playing(mdp: Mdp, policy: Ints, choices: Flags) -> Ints:
    """`policy`, except in the states that have one of `choices`."""
    changed = policy.copy()
    changed[mdp.source[choices]] = np.flatnonzero(choices)
    return changed


def _sources(mdp: Mdp, choices: Flags) -> Flags:
    return np.bincount(mdp.source[choices], minlength=mdp.states) > 0


def _reaching(mdp: Mdp, allowed: Flags, goal: Flags) -> Flags:
    choice = owners(mdp.first_branch)
    return reaching(mdp.source[choice[allowed[choice]]], mdp.target[allowed[choice]], goal)
