"""What the search for a small controller maximises."""

from dataclasses import dataclass

import numpy as np

from memdp_storm.support.ragged import Flags, Floats

_AVERAGE = 1e-3  # the weight of the average, which decides between controllers with the same worst case


@dataclass(frozen=True)
class Target:
    """The criterion, in the problem's payoffs: the mean under a `prior`, or else the least payoff - `baseline`."""

    bound: float  # no strategy gets more
    average: float  # of the unrestricted strategy's payoffs
    tolerance: float  # a controller that is this close to `bound` and to `average` is good enough
    baseline: Floats  # by environment
    prior: Floats | None = None


@dataclass(frozen=True)
class Score:
    """The criterion, with a soft minimum in place of the minimum. Payoffs have shape (..., starts, environments)."""

    target: Target  # with a finite baseline
    is_start: Flags  # (starts, environments)
    scale: float  # about the size of the payoffs that matter
    temperature: float = 0

    def __call__(self, payoff: Floats) -> Floats:
        if self.target.prior is not None:
            return np.asarray((payoff * self.gradient(payoff)).sum((-2, -1)))
        margins = self.margins(payoff)
        least = margins.min(-1, keepdims=True)
        average = np.minimum(margins, least + self.scale).mean(-1)
        softness = self.temperature and -self.temperature * np.log(self._exponentials(margins).mean(-1))
        return np.asarray(least[..., 0] + softness + _AVERAGE * average)

    def gradient(self, payoff: Floats) -> Floats:
        """With shape (starts, environments). Without a prior, it needs a single payoff and a positive temperature."""
        if self.target.prior is not None:
            return self.is_start * self.target.prior
        softmax, weights = self._exponentials(self.margins(payoff)), np.zeros(self.is_start.shape)
        weights[self.is_start] = softmax / softmax.sum() + _AVERAGE / len(softmax)
        return weights

    def margins(self, payoff: Floats) -> Floats:
        """For each start and each of its environments, the payoff above the baseline."""
        return (payoff - self.target.baseline)[..., self.is_start]

    def loss(self, payoff: Floats) -> float:
        """How far the criterion, without smoothing, is below the bound for all strategies."""
        return self.target.bound - float(self.margins(payoff).min() if self.target.prior is None else self(payoff))

    def is_good_enough(self, payoff: Floats) -> bool:
        target = self.target
        has_average = target.prior is not None or payoff[self.is_start].mean() >= target.average - target.tolerance
        return bool(has_average) and self.loss(payoff) <= target.tolerance

    def _exponentials(self, margins: Floats) -> Floats:
        return np.asarray(np.exp((margins.min(-1, keepdims=True) - margins) / self.temperature))
