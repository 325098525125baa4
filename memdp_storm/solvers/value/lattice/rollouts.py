"""Beliefs beyond the frontier, sampled by simulation, and the alpha vectors that suit them."""

from typing import NamedTuple

import numpy as np

from memdp_storm.solvers.value.growing_arrays import GrowingArray
from memdp_storm.solvers.value.lattice.supports import BeliefSupports, Steps
from memdp_storm.solvers.value.lower_bound import LowerBound
from memdp_storm.solvers.value.workspace import Workspace
from memdp_storm.support.ragged import Floats, Ints, best_of_rows, offsets_of, totals

_EXPLORATION = 0.3  # the share of random actions: the upper bound must be tight after those that are not the best, too
_LONGEST_RUN = 60  # steps
_ROUNDS = 6  # of policy iteration at the sampled beliefs


class _Lookahead(NamedTuple):
    """One step from some beliefs, followed by the controller's best nodes."""

    steps: Steps
    mass: Floats  # by branch
    child: Ints  # by branch: the best node after it
    value: Floats  # by action
    first_action: Ints  # by belief


def rollouts(
    supports: BeliefSupports,
    lower: LowerBound,
    support: Ints,
    mass: Floats,
    wanted: int,
    work: float,
    random: np.random.Generator,
) -> tuple[Ints, Floats]:
    """At most `wanted` beliefs, in random order, on runs from the given ones. Each has several environments.

    A run is stopped less often than the model stops it, since a deep belief's bound is used by many above it. The
    sampling ends early once it has spent `work` on exploring new supports.
    """
    found: list[tuple[Ints, Floats]] = []
    start, count, limit = 0, 0, supports.work + work
    while count < wanted and start < len(support) and supports.work < limit:
        runs = slice(start, start := start + (wanted - count) // 10 + 10)
        at, now = support[runs], mass[runs]
        for _ in range(_LONGEST_RUN):
            uncertain = np.count_nonzero(now, axis=1) > 1
            at, now = at[uncertain], now[uncertain] / now[uncertain].sum(1, keepdims=True)
            found.append((at, now))
            count += len(at)
            if not len(at) or supports.work >= limit:
                break
            at, now = _advance(_lookahead(supports, lower, at, now), random)
    order = random.permutation(count)[:wanted]
    return np.concatenate([at for at, _ in found])[order], np.concatenate([now for _, now in found])[order]


def improve_controller(
    supports: BeliefSupports, workspace: Workspace, nodes: GrowingArray, support: Ints, belief: Floats
) -> int:
    """Point-based policy iteration (Ji et al., 2007). Leaves each belief's best node in `nodes`; gives the work.

    Each round tries the Bellman backups. It then tries them as one controller with cycles, in which a link to some
    belief's old node goes to its new one instead.
    """
    lower, state, work = workspace.lower_bound, supports.state[support], 0
    best, value = lower.best(state, belief)
    nodes.clear()
    nodes.extend(best)
    for _ in range(_ROUNDS):
        ahead, controller = _lookahead(supports, lower, support, belief), lower.controller
        chosen = best_of_rows(ahead.first_action, ahead.value)
        branch = np.flatnonzero(np.isin(ahead.steps.action, chosen))
        macro_action, old = ahead.steps.macro_action[chosen], lower.best(state, belief)[0]
        links, unsettled = supports.links(macro_action)
        links.child[unsettled] = ahead.child[branch]
        renewed, cyclic = np.arange(len(controller)), links.child.copy()
        renewed[old] = len(controller) + np.arange(len(state))
        cyclic[unsettled] = renewed[ahead.child[branch]]
        before = value.copy()
        for tried in links._replace(child=cyclic), links:
            alpha = controller.evaluate(macro_action, tried, workspace.tolerance, workspace.budget)
            achieved = np.einsum("ij,ij->i", np.where(np.isfinite(alpha), alpha, 0), belief)
            if (better := np.isfinite(alpha).all(1) & (achieved > value + workspace.tolerance)).any():
                nodes[better] = controller.add(state, macro_action, alpha, tried)[better]
                value[better] = achieved[better]
        lower.refresh()
        work += 10_000 + 2 * len(ahead.child) + len(branch) * belief.shape[1] // 2
        if (value == before).all():
            break
    return work


def _lookahead(supports: BeliefSupports, lower: LowerBound, support: Ints, mass: Floats) -> _Lookahead:
    macro_actions, steps = supports.macro_actions, supports.steps(support)
    after = mass[steps.belief[steps.action]] * macro_actions.likelihood[steps.successor]
    child, onward = lower.best(macro_actions.target[steps.successor], after)
    reward = np.einsum("ij,ij->i", mass[steps.belief], supports.reward[steps.macro_action])
    value = reward + totals(steps.action, onward, len(reward))
    return _Lookahead(steps, after, child, value, offsets_of(steps.belief, len(support)))


def _advance(ahead: _Lookahead, random: np.random.Generator) -> tuple[Ints, Floats]:
    """The support and the mass of each run that goes on after its action."""
    steps, chance, runs = ahead.steps, ahead.mass.sum(1), len(ahead.first_action) - 1
    going_on = totals(steps.action, chance, len(ahead.value))  # by action
    explores = (random.random(runs) < _EXPLORATION)[steps.belief]
    chosen = best_of_rows(ahead.first_action, np.where(explores, going_on * random.random(len(going_on)), ahead.value))
    chosen = chosen[random.random(runs) < np.sqrt(going_on[chosen])]
    branch = np.flatnonzero(np.isin(steps.action, chosen))
    if len(branch):  # the branch with the largest chance over an exponential variate is drawn in proportion to it
        first = offsets_of(np.searchsorted(chosen, steps.action[branch]), len(chosen))
        branch = branch[best_of_rows(first, chance[branch] / random.exponential(size=len(branch)))]
    return steps.support[branch], ahead.mass[branch]
