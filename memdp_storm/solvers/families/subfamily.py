"""A few members, listed and given to the value solver. No strategy does better in the family than in them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

from memdp_storm.model.family.member_sets import Member
from memdp_storm.model.problem import Problem
from memdp_storm.solvers.value.bounds import ValueBounds
from memdp_storm.solvers.value.valuation import Valuation
from memdp_storm.support.budget import Budget

ProblemOf: TypeAlias = Callable[[Sequence[Member]], Problem]  # the same objective, on the MEMDP of some members


class Subfamily:
    def __init__(self, members: Sequence[Member], problem_of: ProblemOf, epsilon: float, budget: Budget) -> None:
        self.members, self.problem = tuple(members), problem_of(members)
        self._valuation = Valuation(self.problem, epsilon, None, replace(budget, progress=None))
        self._rounds = self._valuation.rounds(epsilon / 2)
        self.bounds = ValueBounds()
        self.tighten()

    def tighten(self) -> bool:
        """One more round of the value solver; False if it has none left."""
        if newer := next(self._rounds, None):
            self.bounds = self.bounds.improved_by(newer)
        return newer is not None

    @property
    def if_known(self) -> dict[Member, float]:
        return dict(zip(self.members, self._valuation.if_known().tolist(), strict=True))

    @property
    def worst_prior(self) -> dict[Member, float] | None:
        """The weights under which no strategy's average exceeds the upper bound."""
        if self.bounds.worst_prior is None or self.bounds.upper == math.inf:
            return None
        return dict(zip(self.members, self.bounds.worst_prior.tolist(), strict=True))
