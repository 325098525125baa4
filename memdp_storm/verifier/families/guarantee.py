"""What a strategy guarantees in every member of a family, in the terms of the user's objective."""

import math
from fractions import Fraction
from typing import NamedTuple

from memdp_storm.model.family.family import Family
from memdp_storm.model.family.member_sets import Member
from memdp_storm.model.family.reduction import forfeit, reduce_family
from memdp_storm.model.objective import ExpectedReward, Until
from memdp_storm.strategy.claim import ExtendedRational
from memdp_storm.strategy.rules import Rules
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.verifier.families.adversary import adversary_of
from memdp_storm.verifier.families.worst_member import uncertain_member, worst_member


class Guarantee(NamedTuple):
    bound: ExtendedRational  # in every member the value is at least this, or at most if it is minimised
    worst: Member  # of those that were looked at


def guarantee_in(
    family: Family,
    strategy: Strategy,
    objective: Until | ExpectedReward,
    minimises: bool,
    claimed: float | None,
    budget: Budget,
) -> Guarantee:
    """The bound is tightened at least until the `claimed` one is proved, or fails in the `worst` member."""

    def converted(value: float) -> ExtendedRational:
        """From a value to the payoff that is maximised, or back."""
        exact = value if math.isinf(value) else Fraction(value)
        return int(isinstance(objective, Until)) - exact if minimises else exact

    problem = reduce_family(family, objective, budget, complement=minimises, unequal_actions="observe")
    lost = forfeit(problem, objective, minimises) if strategy.unequal_actions == "lose" else None
    adversary = adversary_of(problem, Rules(strategy.graph), lost, budget)
    payoff = None if claimed is None else converted(claimed)
    is_certainty = isinstance(objective, Until) and payoff == 1
    if is_certainty and (uncertain := uncertain_member(adversary, family.sets, budget)) is None:
        return Guarantee(converted(1), (0,) * len(family.factors))
    found = worst_member(adversary, family.sets, None if payoff is None else float(payoff) * (not is_certainty), budget)
    return Guarantee(converted(found.lower), uncertain if is_certainty and uncertain else found.member)
