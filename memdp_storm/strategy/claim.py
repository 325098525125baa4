"""What a strategy is said to achieve, and whether measured bounds bear that out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias

ExtendedRational: TypeAlias = Fraction | float  # a float only for ±∞
Enclosure: TypeAlias = tuple[ExtendedRational, ExtendedRational]  # a lower and an upper bound

# Both are relative to max(1, |claim|), and neither is forgiven in a claim of certainty.
_ROUNDING = Fraction(1, 10**12)  # of the claim itself
_PRECISION = Fraction(1, 10**7)  # of sound bounds, which may straddle a claim that is tight


class RegretBound(NamedTuple):
    """In no environment does the strategy fall short of `if_known` by more than `at_most`."""

    at_most: float
    if_known: Mapping[str, float]  # no strategy does better in the environment


@dataclass(frozen=True)
class Claim:
    """The objective has at least this `value` in every environment, or on average if there is a `prior`.

    Attributes:
        value: The bound.
        at_most: Whether it is an upper bound instead, as for `Pmin` and `Rmin`.
        per_environment: Bounds of the same kind for each environment, or None.
        prior: The weights of the average, or None.
        is_reward: Whether the numbers are expected rewards, which may be infinite, or probabilities.
    """

    value: float
    at_most: bool = False
    per_environment: Mapping[str, float] | None = None
    prior: Mapping[str, float] | None = None
    is_reward: bool = False
    regret: RegretBound | None = None

    @staticmethod
    def of_regret(
        regret: float,
        if_known: Mapping[str, float],
        per_environment: Mapping[str, float],
        *,
        at_most: bool = False,
        is_reward: bool = False,
    ) -> "Claim":
        worst = (max if at_most else min)(per_environment.values())
        return Claim(worst, at_most, per_environment, None, is_reward, RegretBound(regret, if_known))

    @property
    def probability(self) -> float | None:
        """The `value`, unless that is a reward."""
        return None if self.is_reward else self.value

    def __str__(self) -> str:
        if self.regret:
            return f"regret at most {self.regret.at_most:.10g}"
        quantity = "expected reward" if self.is_reward else "probability"
        where = "in every environment" if self.prior is None else "on average under the prior"
        return f"{quantity} {'at most' if self.at_most else 'at least'} {self.value:.10g} {where}"

    def is_met(self, achieved: Mapping[str, Enclosure]) -> bool | None:
        """Whether bounds on the value in some environments prove the claim for those, or refute it; None if neither."""
        verdicts = [self._compare(needed, bounds) for name, bounds in achieved.items() for needed in self._needs(name)]
        if self.prior is not None:
            mean = average(self.prior, achieved)
            verdicts.append(None if mean is None else self._compare(_exact(self.value), mean))
        return False if False in verdicts else None if None in verdicts or not verdicts else True

    def _needs(self, environment: str) -> list[ExtendedRational]:
        """The bounds that the value must meet in one environment."""
        needs = [_exact(self.value)] if self.prior is None else []
        if self.per_environment and environment in self.per_environment:
            needs.append(_exact(self.per_environment[environment]))
        if self.regret and environment in self.regret.if_known and self.regret.at_most < math.inf:
            loss = Fraction(self.regret.at_most)
            needs.append(_exact(self.regret.if_known[environment]) + (loss if self.at_most else -loss))
        return needs

    def _compare(self, needed: ExtendedRational, bounds: Enclosure) -> bool | None:
        lower, upper = bounds
        is_certainty = not self.is_reward and needed == (0 if self.at_most else 1)
        slack = Fraction(0) if is_certainty or isinstance(needed, float) else max(Fraction(1), abs(needed))
        if self.at_most:
            needed, lower, upper = -needed, -upper, -lower
        if upper < needed - slack * _ROUNDING:
            return False
        return True if lower >= needed - slack * _PRECISION else None


def average(prior: Mapping[str, float], achieved: Mapping[str, Enclosure]) -> Enclosure | None:
    """Bounds on the mean under the prior. None if an environment with a positive weight is missing."""
    weights = {name: Fraction(weight) for name, weight in prior.items() if weight}
    if not weights or not weights.keys() <= achieved.keys():
        return None
    total = sum(weights.values(), Fraction(0))
    lower, upper = (sum(weight * achieved[name][side] for name, weight in weights.items()) for side in (0, 1))
    return lower / total, upper / total


def _exact(number: float) -> ExtendedRational:
    return number if math.isinf(number) else Fraction(number)
