"""Storm's engines alone, in a process of their own: ENGINE MODEL PROPERTY SECONDS. Each result is a JSON line."""

import json
import resource
import signal
import sys
import time
from itertools import count
from math import ceil
from typing import Any

MEMORY_CAP = 8 << 30
SURE = 1 - 1e-6  # Storm's default precision


def decide(pomdp: Any, question: Any) -> None:
    """Whether the value is 1. Cutting the exploration short sometimes shows it, and a vain try is not charged."""
    left = signal.getitimer(signal.ITIMER_REAL)[0]
    start, result, wasted = time.monotonic(), _unfold(pomdp, question, max_exploration_size=10_000), 0.0
    if not result.completed_exploration and result.value < SURE:
        signal.setitimer(signal.ITIMER_REAL, left)
        wasted, result = time.monotonic() - start, _unfold(pomdp, question)
    _report(value=result.value, wasted=wasted)


def unfolding(pomdp: Any, question: Any) -> None:
    """A lower bound. The exploration gets all the time, and solving what it found comes on top."""
    left, _ = signal.setitimer(signal.ITIMER_REAL, 0)
    result = _unfold(pomdp, question, max_exploration_time=ceil(left))
    _report(value=result.value, setting=f"{result.statistics.discovered_beliefs:,} beliefs")


def discretisation(pomdp: Any, question: Any) -> None:
    """Upper bounds, from ever finer grids of beliefs."""
    from stormpy.pomdp import verify_with_belief_discretization as discretise

    for power in count(2):
        resolution = round(1.5**power)
        result = discretise(
            pomdp, question, resolution, use_dynamic=True, cut_zero_gap=True, build_choice_labeling=False
        )
        _report(value=result.value, setting=f"resolution {resolution}")


def check(mdp: Any, question: Any) -> None:
    """The value of a plain MDP."""
    import stormpy

    _report(value=float(stormpy.model_checking(mdp, question).get_value(mdp.initial_states[0])))


def _unfold(pomdp: Any, question: Any, **limits: int) -> Any:
    from stormpy.pomdp import verify_with_belief_unfolding as unfold

    return unfold(pomdp, question, cut_zero_gap=True, build_choice_labeling=False, **limits)


def _report(**facts: object) -> None:
    print(f"\n{json.dumps(facts)}", flush=True)


def main(engine: str, path: str, text: str, seconds: str) -> None:
    signal.setitimer(signal.ITIMER_REAL, float(seconds))  # unhandled, it ends the process even inside Storm
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    import stormpy

    program = stormpy.parse_prism_program(path)
    question = stormpy.parse_property(text, program)
    options = stormpy.BuilderOptions([question])  # stops building at the target
    options.set_build_choice_labels()
    engines = {"decide": decide, "unfolding": unfolding, "discretisation": discretisation, "check": check}
    engines[engine](stormpy.build_model(program, options=options), question)


if __name__ == "__main__":
    main(*sys.argv[1:])
