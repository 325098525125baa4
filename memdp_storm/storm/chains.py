"""Reachability in Markov chains, by Storm. These calls can be long and can't be interrupted: isolate them."""

from fractions import Fraction
from typing import Any

import numpy as np
import stormpy

from memdp_storm.graph.mdp import Mdp
from memdp_storm.storm.matrices import storm_model
from memdp_storm.storm.queries import exact_values, float_values
from memdp_storm.support.ragged import Flags, Floats

_REACHING, _STEPS = 'P=? [F "goal"]', 'T=? [F "bottom"]'
_SWEEPS = 10_000_000  # over one component; rounding errors spoil what takes more


def reach_exactly(chain: Mdp, goal: Flags, initial: int) -> list[Fraction]:
    """The probability of reaching `goal` from each of the first `initial` states."""
    model = storm_model(chain, {"init": np.arange(chain.states) < initial, "goal": goal}, exact=True, chain=True)
    return exact_values(model, _REACHING, initial)


def reach_by_elimination(chain: Mdp, goal: Flags, bottom: Flags) -> tuple[Floats, Floats]:
    """By state and without a guarantee: the probability of reaching `goal`, and the expected steps to `bottom`."""
    environment = stormpy.environments.sound()  # in which Eigen factorises, and does not iterate
    environment.solver().set_linear_equation_solver_type(stormpy.environments.EquationSolverType.EIGEN)
    model = storm_model(chain, {"goal": goal, "bottom": bottom}, chain=True)
    return float_values(model, _REACHING, environment), float_values(model, _STEPS, environment)


def reach_by_iteration(chain: Mdp, goal: Flags, bottom: Flags, error: float) -> tuple[Floats, Floats]:
    """The same by iteration, aiming at this `error` in the probabilities. The steps are only rough."""
    model = storm_model(chain, {"goal": goal, "bottom": bottom}, chain=True)
    steps = float_values(model, _STEPS, _iterating(0.1))
    longest = steps[np.isfinite(steps)].max(initial=1)
    return float_values(model, _REACHING, _iterating(error / longest)), steps


def _iterating(change: float) -> Any:
    """Settings that sweep one component after the other, each until no value moves by more than `change`."""
    environment = stormpy.environments.sound()
    environment.solver().force_soundness = False
    native = environment.solver().native()
    native.method = stormpy.environments.NativeLinearEquationSolverMethod.POWER
    native.precision = stormpy.Rational(str(Fraction(change)))
    native.relative_termination_criterion = False
    native.maximal_number_of_iterations = _SWEEPS
    return environment
