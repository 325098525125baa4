"""Storm's answers for a single MDP."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import TypeVar

import numpy as np
import stormpy

from memdp_storm.graph.mdp import Mdp
from memdp_storm.graph.reachability import reaching
from memdp_storm.model.numbers import Numbers
from memdp_storm.model.parts import restrict
from memdp_storm.storm.matrices import from_bits, storm_model, to_bits
from memdp_storm.storm.queries import exact_values, float_values
from memdp_storm.support.budget import Budget
from memdp_storm.support.processes import CrashError, run_all, run_isolated
from memdp_storm.support.ragged import Flags, Floats, Ints, owners

T = TypeVar("T")

_BRIEF = 5_000  # branches: on so few, even a quadratic graph algorithm ends before anyone could interrupt it
_LARGE = 100_000  # branches: beyond so many, a graph search first and a process for each core pay off


def almost_surely_reaching(mdp: Mdp, goal: Flags, environment: Ints, budget: Budget) -> Flags:
    """The states from which some strategy reaches `goal` with probability 1. No transition joins two environments."""
    if len(mdp.target) <= _LARGE:
        return _interruptibly(lambda: _almost_surely(mdp, goal, None), mdp, budget)
    cut_off = ~reaching(mdp.source[owners(mdp.first_branch)], mdp.target, goal)
    shares = [some for job in range(budget.jobs) if (some := environment % budget.jobs == job).any()]

    def analyse(share: Flags) -> Flags:
        return _almost_surely(restrict(mdp, share)[0], goal[share], cut_off[share])

    winning = np.zeros(mdp.states, np.bool_)
    for share, found in zip(shares, run_all([partial(analyse, share) for share in shares], budget), strict=True):
        winning[share] = found
    return winning


def _almost_surely(mdp: Mdp, goal: Flags, cut_off: Flags | None) -> Flags:
    """Storm's Prob1E. `cut_off` has the states without a path to the goal, if they are known.

    The fixed point removes one layer of losing states a pass. So those from which every strategy risks `cut_off` are
    removed first, in linear time.
    """
    model, hopeful = storm_model(mdp, {}), to_bits(np.ones(mdp.states, np.bool_))
    if cut_off is not None:
        hopeful = stormpy.developer.perform_prob01_min(model, to_bits(~goal), to_bits(cut_off))[0]
    return from_bits(stormpy.developer.perform_prob01_max(model, hopeful, to_bits(goal))[1])


def estimate_values(mdp: Mdp, goal: Flags, reward: Numbers | None, budget: Budget) -> Floats:
    """The greatest probabilities of reaching `goal` or, given a `reward` by choice, the greatest rewards until then.

    All rewards must have one sign. The values come from value iteration: close as a rule, but without a guarantee.
    If Storm fails, they are all 1.
    """
    query, sign, reward = _question(reward)

    def analyse() -> Floats:
        environment = stormpy.Environment()
        environment.solver().min_max().maximal_number_of_iterations = 10_000
        return sign * float_values(storm_model(mdp, {"goal": goal}, reward=reward), query, environment)

    try:
        return run_isolated(analyse, budget)
    except (CrashError, RuntimeError):  # Storm fails where rounding has closed a cycle
        return np.ones(mdp.states)


def exact_optimal_values(mdp: Mdp, goal: Flags, reward: Numbers | None, budget: Budget) -> list[Fraction]:
    """The same in rational arithmetic. All values must be finite."""
    query, sign, reward = _question(reward)

    def analyse() -> list[Fraction]:
        return exact_values(storm_model(mdp, {"goal": goal}, reward=reward, exact=True), query, mdp.states)

    return [sign * value for value in run_isolated(analyse, budget)]


def cumulative_rewards(mdp: Mdp, reward: Floats, steps: int, budget: Budget) -> Floats:
    """The greatest expected sums of `reward`, which is by choice, over so many steps: that many backups in floats."""
    numbers = Numbers(np.arange(len(reward)), tuple(map(Fraction, reward.tolist())))

    def analyse() -> Floats:
        return float_values(storm_model(mdp, {}, reward=numbers), f"Rmax=? [C<={steps}]", stormpy.Environment())

    return run_isolated(analyse, budget)


def _question(reward: Numbers | None) -> tuple[str, int, Numbers | None]:
    """Storm's query, the sign of its answers, and its rewards: negative rewards are given to it as costs."""
    if reward is None:
        return 'Pmax=? [F "goal"]', 1, None
    if min(reward.occurring) >= 0:
        return 'Rmax=? [F "goal"]', 1, reward
    return 'Rmin=? [F "goal"]', -1, Numbers(reward.position, tuple(-number for number in reward.distinct))


def _interruptibly(analyse: Callable[[], T], mdp: Mdp, budget: Budget) -> T:
    return analyse() if len(mdp.target) <= _BRIEF else run_isolated(analyse, budget)
