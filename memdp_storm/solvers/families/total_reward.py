"""Sound upper bounds on the largest expected total reward of an MDP."""

import math
from contextlib import suppress

import numpy as np

from memdp_storm.graph.reachability import reaching
from memdp_storm.model.family.reward_mdp import RewardMdp, finite_form
from memdp_storm.solvers.bellman import Equations, from_above, rounding
from memdp_storm.solvers.families.linear_systems import LinearSystems
from memdp_storm.support.ragged import Floats, offsets_of

_BONUS = 1e-6  # a step's bonus as a share of the tolerance, which only runs of a million steps use up
_SWEEPS, _IMPROVEMENTS = 12, 30  # sweeps of value iteration before each linear system, and the most systems


def upper_bounds(whole: RewardMdp, hint: Floats, tolerance: float, systems: LinearSystems) -> Floats:
    """By state. `hint` is a finite guess, which only saves time."""
    form = finite_form(whole, systems.budget)
    mdp, outcomes = form.mdp, form.mdp.outcomes
    floor, sound, lengths = mdp.payoffs.floor, np.full(mdp.states, mdp.payoffs.ceiling), np.diff(outcomes.first_branch)
    if not mdp.states:
        return form.expanded(sound)
    if math.isfinite(floor):  # where nothing better than the floor can be reached, that is exact
        sound[~reaching(*mdp.edges(), mdp.having(outcomes.reward > np.where(lengths, 0, floor)))] = floor
    error = rounding(int(lengths.max()))
    equations = Equations(offsets_of(mdp.source, mdp.states), outcomes.matrix(mdp.states), outcomes.reward, error)
    values = form.reduced(hint)
    with suppress(ArithmeticError):
        values = _guess(equations, values, tolerance, systems)
        allowance = error * (1 + np.abs(outcomes.reward) + equations.matrix @ np.abs(values))
        if (equations.rows(values) + allowance <= values[mdp.source]).all():
            return form.expanded(np.minimum(values, sound))
    return form.expanded(from_above(equations, sound, tolerance, systems.budget, values, floor=floor))


def _guess(equations: Equations, values: Floats, tolerance: float, systems: LinearSystems) -> Floats:
    """The solution if each step earned a small bonus. A backup without the bonus, rounded up, should not raise it."""
    for _ in range(_IMPROVEMENTS):
        size = max(1, np.abs(values).max(), np.abs(equations.constant).max())
        bonus = max(tolerance * _BONUS, 16 * equations.error * size)
        for _ in range(_SWEEPS):
            systems.budget.check()
            before, values = values, equations.backup(values) + bonus
            if np.abs(values - before).max() <= bonus / 4:
                return values
        policy = equations.policy(values)
        [values] = systems.solved(equations.matrix[policy], equations.constant[policy] + bonus)
        if np.abs(values).max() * equations.error > np.abs(equations.constant).max() + bonus:
            break  # the policy never ends
    raise ArithmeticError
