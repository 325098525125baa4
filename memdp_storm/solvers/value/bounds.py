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


class StartBounds(NamedTuple):
    """What is known of one start."""

    achieved: Floats  # by the strategy, at least, in each environment of the start
    upper: float  # under a fixed prior: on the start's share of the value
    prior: Floats  # (environments,): the weights that give `upper`


@dataclass(frozen=True)
class ValueBounds:
    lower: float = 0.0
    upper: float = 1.0
    achieved: Floats | None = None  # (environments,): by the strategy, at least
    worst_prior: Floats | None = None  # (environments,): that gives `upper`
    synthesise: Callable[[Budget], StrategyGraph] | None = None

    def improved_by(self, newer: "ValueBounds") -> "ValueBounds":
        below = newer if newer.lower > self.lower or not self.synthesise else self
        above = newer if newer.upper <= self.upper else self
        return ValueBounds(below.lower, above.upper, below.achieved, above.worst_prior, below.synthesise)


def combined(
    problem: Problem,
    by_start: Mapping[Start, StartBounds],
    prior: Floats | None,
    synthesise: Callable[[Budget], StrategyGraph],
) -> ValueBounds:
    """The bounds for all starts, from those of the undecided ones.

    The worst start counts. Under a prior, where each environment has one start, their upper bounds add up.
    """
    count = len(problem.model.environments)
    achieved, uppers = np.ones(count), []
    for start in problem.starts:
        inside = to_flags(start.environments, count)
        if start.state > LOSE:
            payoff, upper, weights = by_start[start]
        else:
            payoff, weights = np.array([start.state == WIN], float), inside / inside.sum()
            upper = payoff[0] * (1.0 if prior is None else prior[inside].sum())
        achieved[inside] = np.minimum(achieved[inside], payoff)
        uppers.append((float(upper), weights))
    if prior is None:
        upper, weights = min(uppers, key=lambda pair: pair[0])
        return ValueBounds(float(achieved.min()), min(upper, 1.0), achieved, weights, synthesise)
    slack, total = rounding(2 * count), sum(upper for upper, _ in uppers)
    lower = max(float(prior @ achieved) - slack, float(achieved.min()))
    return ValueBounds(lower, min(total + slack * (total > 0), 1.0), achieved, None, synthesise)
