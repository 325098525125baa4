"""The expected reward until a Markov chain ends, by Storm. These calls can be long and can't be interrupted.

Rewards are by state and not negative, and every state reaches the `ends` almost surely.
"""

from fractions import Fraction
from typing import Any

import numpy as np
import stormpy

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.numbers import Numbers
from memdp_storm.storm.matrices import storm_model
from memdp_storm.storm.queries import exact_values, float_values
from memdp_storm.support.ragged import Flags, Floats

_REWARD, _STEPS = 'R=? [F "end"]', 'T=? [F "end"]'
_SWEEPS = 10_000_000  # over one SCC; rounding errors spoil what takes more


def total_exactly(chain: Mdp, reward: Numbers, ends: Flags, initial: int) -> list[Fraction]:
    """The exact expected reward from each of the first `initial` states."""
    labels = {"init": np.arange(chain.states) < initial, "end": ends}
    return exact_values(storm_model(chain, labels, reward=reward, exact=True, chain=True), _REWARD, initial)


def total_by_elimination(chain: Mdp, reward: Numbers, ends: Flags) -> tuple[Floats, Floats]:
    """By state and without a guarantee: the expected reward, and the expected number of steps."""
    environment = stormpy.environments.sound()  # in which Eigen factorises, and does not iterate
    environment.solver().set_linear_equation_solver_type(stormpy.environments.EquationSolverType.EIGEN)
    model = storm_model(chain, {"end": ends}, reward=reward, chain=True)
    return float_values(model, _REWARD, environment), float_values(model, _STEPS, environment)


def total_by_iteration(chain: Mdp, reward: Numbers, ends: Flags, error: float) -> tuple[Floats, Floats]:
    """The same by iteration, aiming at this `error` in the reward. The steps are only rough."""
    model = storm_model(chain, {"end": ends}, reward=reward, chain=True)
    steps = float_values(model, _STEPS, _iterating(0.1))
    longest = steps[np.isfinite(steps)].max(initial=1)
    return float_values(model, _REWARD, _iterating(error / longest)), steps


def _iterating(change: float) -> Any:
    """Settings that sweep one SCC after the other, each until no value moves by more than `change`."""
    environment = stormpy.environments.sound()
    environment.solver().force_soundness = False
    native = environment.solver().native()
    native.method = stormpy.environments.NativeLinearEquationSolverMethod.POWER
    native.precision = stormpy.Rational(str(Fraction(change)))
    native.relative_termination_criterion = False
    native.maximal_number_of_iterations = _SWEEPS
    return environment
