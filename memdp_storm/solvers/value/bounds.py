"""What is known of the value at some moment."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from memdp_storm.model.problem import LOSE, WIN, Problem, Start
from memdp_storm.solvers.bellman import rounding
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.support.bit_sets import to_flags
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats


class Part(NamedTuple):
    """What is known of one start."""

    achieved: Floats  # in each of its environments
    ceiling: float  # under a prior: on its share of the value
    belief: Floats  # that gives the ceiling


@dataclass(frozen=True)
class Bounds:
    lower: float = 0.0
    upper: float = 1.0
    achieved: Floats | None = None  # by the strategy, at least, in each environment
    worst_prior: Floats | None = None
    synthesise: Callable[[Budget], StrategyGraph] | None = None

    def improved_by(self, newer: "Bounds") -> "Bounds":
        below = newer if newer.lower > self.lower or not self.synthesise else self
        above = newer if newer.upper <= self.upper else self
        return Bounds(below.lower, above.upper, below.achieved, above.worst_prior, below.synthesise)


def combined(
    problem: Problem,
    parts: Mapping[Start, Part],
    prior: Floats | None,
    synthesise: Callable[[Budget], StrategyGraph],
) -> Bounds:
    """The bounds for all starts, from those of the undecided ones.

    The worst start counts. Under a prior, where each environment has one start, their upper bounds add up.
    """
    count = len(problem.model.environments)
    achieved, ceilings = np.ones(count), []
    for start in problem.starts:
        inside = to_flags(start.environments, count)
        if start.state > LOSE:
            vector, ceiling, belief = parts[start]
        else:
            vector, belief = np.array([start.state == WIN], float), inside / inside.sum()
            ceiling = vector[0] * (1.0 if prior is None else prior[inside].sum())
        achieved[inside] = np.minimum(achieved[inside], vector)
        ceilings.append((float(ceiling), belief))
    if prior is None:
        upper, belief = min(ceilings, key=lambda ceiling: ceiling[0])
        return Bounds(float(achieved.min()), min(upper, 1.0), achieved, belief, synthesise)
    slack, total = rounding(2 * count), sum(ceiling for ceiling, _ in ceilings)
    lower = max(float(prior @ achieved) - slack, float(achieved.min()))
    return Bounds(lower, min(total + slack * (total > 0), 1.0), achieved, None, synthesise)
