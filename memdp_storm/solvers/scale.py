"""From the payoff that a solver maximises to the numbers that the user asked about."""

import math
import operator
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import TypeAlias

from memdp_storm.model.problem import Problem
from memdp_storm.model.question import Question

Extended: TypeAlias = float | Fraction  # an exact number, or an infinite one

_RELATIONS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}


class Units:
    """Reads payoffs in the user's terms: the problem may have the objective's complement, or costs as losses."""

    def __init__(self, question: Question, is_reward: bool) -> None:
        self.question, self.is_reward = question, is_reward

    def exact(self, payoff: Extended) -> Extended:
        """A fraction, unless it is infinite. This map is its own inverse."""
        value = payoff if payoff in (math.inf, -math.inf) else Fraction(payoff)
        return (0 if self.is_reward else 1) - value if self.question.complements else value

    def interval(self, lower: Extended, upper: Extended) -> tuple[float, float]:
        least, most = sorted((self.exact(lower), self.exact(upper)))
        return round_down(least), 0.0 - round_down(-most)

    def guarantee(self, payoff: Extended) -> float:
        """The number that is nearest to the payoff on its safe side."""
        if self.question.complements:
            return 0.0 - round_down(-self.exact(payoff))
        return round_down(payoff) + 0.0  # which turns -0.0 into 0.0

    def verdict(self, lower: Extended, upper: Extended) -> bool | None:
        """Whether the comparison holds, if it is the same for all values within the bounds."""
        if self.question.relation is None:
            return None
        holds: Callable[..., bool] = _RELATIONS[self.question.relation]
        verdicts = {holds(self.exact(end), self.question.threshold) for end in (lower, upper)}
        return verdicts.pop() if len(verdicts) == 1 else None


class Scale(Units):
    """The units of a problem, with the names of its environments and initial states."""

    def __init__(self, problem: Problem, question: Question) -> None:
        super().__init__(question, problem.rewards is not None)
        self.problem = problem

    def guarantees(self, payoffs: Iterable[Extended]) -> dict[str, float]:
        return self.named(map(self.guarantee, payoffs))

    def named(self, values: Iterable[float]) -> dict[str, float]:
        return dict(zip(self.problem.model.environments, map(float, values), strict=True))

    def initial_state(self, origin: int | None) -> str | None:
        """Its description, if there is a choice among initial states."""
        problem = self.problem
        has_several = sum(start.environments.bit_count() for start in problem.starts) > len(problem.model.environments)
        return problem.model.describe(origin) if has_several and origin is not None else None


def round_down(value: Extended) -> float:
    """The largest float that is at most `value`."""
    nearest = float(value)
    return nearest if nearest <= value else math.nextafter(nearest, -math.inf)
