"""What a strategy guarantees in every member of a family, in the terms of the user's objective."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from memdp_storm.model.family.family import Family
from memdp_storm.model.family.member_sets import Member, MemberSets
from memdp_storm.model.family.reduction import forfeit, reduce_family
from memdp_storm.model.objective import ExpectedReward, Until
from memdp_storm.strategy.claim import ExtendedRational
from memdp_storm.strategy.rules import Rules
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import TimeLimitError
from memdp_storm.verifier.families.adversary import Adversary, adversary_of
from memdp_storm.verifier.families.commitment import committed
from memdp_storm.verifier.families.worst_member import uncertain_member, worst_members

_NEARLY_CERTAIN = 1 - 1e-6  # a probability that floats give for 1


class Guarantee(NamedTuple):
    bound: ExtendedRational  # in every member the value is at least this, or at most if it is minimised
    worst: Member  # of those that were looked at
    stop: type[BaseException] | None = None  # the time limit or the interrupt that ended the work early


def guarantee_in(
    family: Family,
    strategy: Strategy,
    objective: Until | ExpectedReward,
    minimises: bool,
    claimed: float | None,
    budget: Budget,
) -> Guarantee:
    """The bound is tightened at least until the `claimed` one is proved, or fails in the `worst` member.

    At the time limit, or at Ctrl-C, it is the bound so far.
    """

    def converted(value: float) -> ExtendedRational:
        """From a value to the payoff that is maximised, or back."""
        exact = value if math.isinf(value) else Fraction(value)
        return int(isinstance(objective, Until)) - exact if minimises else exact

    is_probability = isinstance(objective, Until)
    lower, worst = 0.0 if is_probability else -math.inf, (0,) * len(family.factors)
    try:
        problem = reduce_family(family, objective, budget, complement=minimises, unequal_actions="observe")
        lost = forfeit(problem, objective, minimises) if strategy.unequal_actions == "lose" else None
        lower = min(problem.payoffs.floor, math.inf if lost is None else lost)
        adversary = adversary_of(problem, Rules(strategy.graph), lost, budget)
        payoff = None if claimed is None else converted(claimed)
        for found in _bounds(adversary, family.sets, is_probability, payoff, budget):
            lower, worst = found
    except (TimeLimitError, KeyboardInterrupt) as stop:
        return Guarantee(converted(lower), worst, type(stop))
    return Guarantee(converted(lower), worst)


def _bounds(
    adversary: Adversary, sets: MemberSets, is_probability: bool, claimed: ExtendedRational | None, budget: Budget
) -> Iterator[tuple[float, Member]]:
    """Ever better lower bounds on the payoff, each with the member to show for it.

    Floats can't prove probability 1. The graph is asked where that is claimed, or where the first member has it.
    """
    is_certainty, uncertain = is_probability and claimed == 1, None
    if is_certainty:
        if (uncertain := uncertain_member(adversary, sets, budget)) is None:
            yield 1.0, (0,) * len(sets.everything)
            return
        yield 0.0, uncertain
    target = None if claimed is None else 0.0 if is_certainty else float(claimed)
    for found in worst_members(committed(adversary, sets, budget), sets, target, budget):
        seems_certain = is_probability and found.payoff > _NEARLY_CERTAIN
        yield found.lower, uncertain if uncertain and (is_certainty or seems_certain) else found.member
        if seems_certain and uncertain is None:
            uncertain = uncertain_member(adversary, sets, budget)
            yield (1.0, found.member) if uncertain is None else (found.lower, uncertain)
            if uncertain is None:
                return
