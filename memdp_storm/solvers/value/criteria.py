"""The criteria. Each mixes alpha vectors by a linear programme, whose dual says which weights to search from next.

Nothing that the programme returns is trusted: what a mixture achieves is computed anew, and any weights give sound
bounds. A criterion looks only at the environments `inside`. Vectors have shape (environments,).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from memdp_storm.solvers.bellman import rounding
from memdp_storm.solvers.value.bounds import rounded_sum
from memdp_storm.solvers.value.controller import in_odds
from memdp_storm.solvers.value.linear_programme import minimise
from memdp_storm.support.ragged import Floats, Ints


class Mixture(NamedTuple):
    chosen: Ints  # positions among the alpha vectors
    odds: Ints  # they sum to ODDS
    dual: Floats  # weights under which no single alpha vector beats the mixture


class Criterion(Protocol):
    def value(self, payoff: Floats) -> float:
        """What is to be maximised."""

    def mix(self, alpha: Floats) -> Mixture | None:
        """The best mixture of `alpha`, which has shape (vectors, environments); None if none is found."""

    def upper(self, weights: Floats, uppers: Floats) -> float:
        """A bound on the value of every payoff with `weights @ payoff <= uppers`. `weights` has a row for each."""


@dataclass(frozen=True)
class WorstCase:
    """The least of `payoff - baseline`. With what each environment allows as the baseline, that is minus the regret."""

    inside: Ints
    baseline: Floats

    def value(self, payoff: Floats) -> float:
        return float((payoff - self.baseline)[self.inside].min())

    def mix(self, alpha: Floats) -> Mixture:
        """Minimise `v` over the priors `b` with `(alpha - baseline) @ b <= v`."""
        gain = (alpha - self.baseline)[:, self.inside]
        count, environments = gain.shape
        rows = np.block([[gain, -np.ones((count, 1))], [np.ones((1, environments)), np.zeros((1, 1))]])
        least, most = np.append(np.full(count, -np.inf), 1), np.append(np.zeros(count), 1)
        if optimum := minimise(_one_hot(environments + 1, environments), rows, least, most):
            return _mixture(optimum.multipliers[:count], optimum.variables[:-1], self.inside, len(self.baseline))
        best = int(gain.min(1).argmax())
        return _mixture(
            _one_hot(count, best), _one_hot(environments, gain[best].argmin()), self.inside, len(self.baseline)
        )

    def upper(self, weights: Floats, uppers: Floats) -> float:
        best = int((uppers - weights @ self.baseline).argmin())
        return rounded_sum(np.append(-weights[best] * self.baseline, uppers[best]), 1)


@dataclass(frozen=True)
class PriorAverage:
    """The average under a fixed prior, which is 0 outside. It is the only weights that are searched from."""

    prior: Floats

    def value(self, payoff: Floats) -> float:
        return float(self.prior[self.prior > 0] @ payoff[self.prior > 0])

    def mix(self, alpha: Floats) -> Mixture:
        return Mixture((alpha @ self.prior).argmax(0, keepdims=True), in_odds(np.ones((1, 1)))[0], self.prior)

    def upper(self, weights: Floats, uppers: Floats) -> float:
        return float(uppers.min())


@dataclass(frozen=True)
class BestAverage:
    """The mean of a payoff that is at least `least` everywhere. No strategy gets more than `most`."""

    inside: Ints
    least: Floats
    most: Floats
    margin: float  # that the mixtures keep from `least`, for the errors of the programme

    def value(self, payoff: Floats) -> float:
        return float(payoff[self.inside].mean()) if (payoff >= self.least)[self.inside].all() else -math.inf

    def mix(self, alpha: Floats) -> Mixture | None:
        """Minimise `v` over λ ≥ 0 with `alpha @ uniform + (alpha - least) @ λ <= v`. The dual is uniform plus λ."""
        count, environments = len(alpha), len(self.inside)
        # The last variable is `v + least @ λ`, which keeps the rows as sparse as `alpha`.
        rows = np.column_stack([alpha[:, self.inside], -np.ones(count)])
        cost, mean = np.append(-(self.least + self.margin)[self.inside], 1), rows[:, :-1].mean(1)
        if optimum := minimise(cost, rows, np.full(count, -np.inf), -mean):
            dual = optimum.variables[:-1].clip(0) + 1 / environments
            return _mixture(optimum.multipliers, dual, self.inside, len(self.least))
        return None

    def upper(self, weights: Floats, uppers: Floats) -> float:
        """By weak duality, which holds for any multipliers that are not negative."""
        weights, least, most = weights[:, self.inside], self.least[self.inside], self.most[self.inside]
        rows, cost = np.column_stack([weights, np.zeros(len(weights))]), np.append(-np.ones(len(least)), 0)
        optimum = minimise(cost, rows, np.full(len(rows), -np.inf), uppers - weights @ least, (most - least).clip(0))
        multipliers = optimum.multipliers.clip(0) if optimum else np.zeros(len(rows))
        slope = 1 - multipliers @ weights
        total = rounded_sum(np.append(multipliers * uppers, slope * np.where(slope > 0, most, least)), 1)
        total += rounding(len(rows)) * float(multipliers.sum() * np.abs([least, most]).max())
        return min(total, rounded_sum(most, 1)) / len(least)


def _one_hot(length: int, position: int | np.intp) -> Floats:
    return np.eye(1, length, int(position))[0]


def _mixture(shares: Floats, weights: Floats, inside: Ints, environments: int) -> Mixture:
    odds, dual = in_odds(shares.clip(0)[None])[0], np.zeros(environments)
    dual[inside] = weights.clip(0) / weights.clip(0).sum()
    return Mixture(np.flatnonzero(odds), odds[odds > 0], dual)
