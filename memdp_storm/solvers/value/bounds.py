"""What is known of the value at some moment."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from memdp_storm.model.problem import Start
from memdp_storm.solvers.bellman import rounding
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.support.bit_sets import to_flags
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats


def precision(epsilon: float, lower: float, upper: float) -> float:
    """The width that is asked for: at most ε·max(1, |value|), wherever the value lies between the bounds."""
    return epsilon * max(1.0, lower, -upper)


class StartBounds(NamedTuple):
    """What is known of one start. Arrays have shape (environments,), and matter only for the start's own."""

    achieved: Floats  # by the strategy, at least
    upper: float  # on the criterion; under a prior, on the start's share of it
    prior: Floats  # the weights that give `upper`


class LazyStrategy(NamedTuple):
    """A strategy that is written out only if it is asked for."""

    synthesise: Callable[[Budget], StrategyGraph]
    # By environment, how much more than its `achieved` it may get. This is more than the tolerances only where it
    # plays, in one environment, a shortcut that was made for others.
    understatement: Callable[[Budget], Floats] | None = None


@dataclass(frozen=True)
class ValueBounds:
    """Bounds on the criterion. Arrays have shape (environments,)."""

    lower: float = -math.inf
    upper: float = math.inf
    achieved: Floats | None = None  # by the strategy, at least, from the environment's worst start
    strategy: LazyStrategy | None = None
    worst_prior: Floats | None = None  # that gives `upper`
    worst_origin: int | None = None  # the initial state that gives `upper`
    average_gap: float | None = None  # how much better the mean of `achieved` may be, at the same lower bound

    def improved_by(self, newer: "ValueBounds") -> "ValueBounds":
        is_better = newer.lower > self.lower or (newer.strategy and not self.strategy)
        below, above = newer if is_better else self, newer if newer.upper <= self.upper else self
        return replace(above, lower=max(self.lower, newer.lower), achieved=below.achieved, strategy=below.strategy)


def combined(
    by_start: Mapping[Start, StartBounds], baseline: Floats, prior: Floats | None, strategy: LazyStrategy
) -> ValueBounds:
    """The worst start counts. Under a prior, where each environment has one start, their upper bounds add up."""
    achieved = np.full(len(baseline), math.inf)
    for start, bounds in by_start.items():
        inside = to_flags(start.environments, len(achieved))
        achieved[inside] = np.minimum(achieved[inside], bounds.achieved[inside])
    if prior is None:
        start, worst = min(by_start.items(), key=lambda item: item[1].upper)
        lower = float((achieved - baseline).min())
        lower = math.nextafter(lower, -math.inf) if baseline.any() and 0 < abs(lower) < math.inf else lower
        return ValueBounds(lower, worst.upper, achieved, strategy, worst.prior, start.origin)
    counts, uppers = prior > 0, np.array([bounds.upper for bounds in by_start.values()])
    lower = max(rounded_sum(prior[counts] * achieved[counts], -1), float(achieved[counts].min()))
    return ValueBounds(lower, rounded_sum(uppers, 1), achieved, strategy)


def rounded_sum(terms: Floats, direction: int) -> float:
    """A bound on the sum of rounded products: an upper one if `direction` is 1, and a lower one if it is -1."""
    total = float(terms.sum())
    return total if math.isinf(total) else total + direction * rounding(2 * len(terms)) * float(np.abs(terms).sum())
