"""A few members, listed and given to the value solver. No strategy does better in the family than in them."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

from memdp_storm.model.family.member_sets import Member
from memdp_storm.model.problem import Problem
from memdp_storm.solvers.value.bounds import ValueBounds, precision
from memdp_storm.solvers.value.solver import ValueSolver
from memdp_storm.support.budget import Budget

ProblemOf: TypeAlias = Callable[[Sequence[Member]], Problem]  # the same objective, on the MEMDP of some members

_ROUNDS_A_MEMBER = 6  # of the value solver, before a subfamily may change


class Subfamily:
    """Some members, with bounds on their worst-case value. While it `is_open`, the bounds can be tightened."""

    def __init__(self, members: Sequence[Member], problem_of: ProblemOf, epsilon: float, budget: Budget) -> None:
        self.members, self.problem = tuple(members), problem_of(members)
        self._valuation = ValueSolver(self.problem, epsilon, None, replace(budget, progress=None))
        self._rounds = self._valuation.rounds(epsilon / 2)
        self.bounds, self.is_open = ValueBounds(), True
        self.tighten()

    def tighten(self) -> None:
        """One more round of the value solver. It stays open while there are more."""
        newer = next(self._rounds, None)
        self.bounds, self.is_open = self.bounds.improved_by(newer) if newer else self.bounds, newer is not None

    @property
    def if_known(self) -> dict[Member, float]:
        return dict(zip(self.members, self._valuation.if_known().tolist(), strict=True))

    @property
    def worst_prior(self) -> dict[Member, float] | None:
        """The weights under which no strategy's average exceeds the upper bound."""
        if self.bounds.worst_prior is None or self.bounds.upper == math.inf:
            return None
        return dict(zip(self.members, self.bounds.worst_prior.tolist(), strict=True))


class Subfamilies:
    """Makes ever harder subfamilies. The generators work in short steps.

    Every needless difference between members lets a strategy tell them apart, which makes their value too high and
    slow to find. So they share their values of all factors but those that have had to be varied.
    """

    def __init__(self, problem_of: ProblemOf, epsilon: float, budget: Budget) -> None:
        self._problem_of, self._epsilon, self._budget = problem_of, epsilon, budget
        self._varied: set[int] = set()
        self._moved_in_vain: set[int] = set()  # factors whose shared value has changed once without a gain
        self.hardest: Subfamily | None = None
        self.latest: Subfamily | None = None

    def of(self, members: Sequence[Member]) -> Subfamily:
        subfamily = Subfamily(list(dict.fromkeys(members)), self._problem_of, self._epsilon / 2, self._budget)
        self._note(subfamily)
        return subfamily

    def rounds(self, subfamily: Subfamily) -> Iterator[None]:
        """Tighten its bounds for a while."""
        for _ in range(_ROUNDS_A_MEMBER * len(subfamily.members)):
            yield
            lower, upper = subfamily.bounds.lower, subfamily.bounds.upper
            if subfamily.bounds.strategy and (lower == upper or upper - lower < self._tolerance(subfamily)):
                subfamily.is_open = False
            if not subfamily.is_open:
                return
            subfamily.tighten()
            self._note(subfamily)

    def joined_by(
        self, subfamily: Subfamily, member: Member, is_hard: Callable[[Member], bool]
    ) -> Generator[None, None, Subfamily]:
        """The subfamily with one more member, and with as few varied factors as possible.

        Where the new member differs, the others take its values, unless that makes them easier. Failing that, it takes
        theirs, if it then still `is_hard` for their strategy. Only if both fail is a factor varied.
        """
        shared = subfamily.members[0]
        differing = [each for each, value in enumerate(member) if each not in self._varied and value != shared[each]]
        groups = [differing] if differing else []  # of factors; one that can be settled neither way is halved
        while groups:
            group = groups.pop()
            moved = self.of([_crossed(each, member, group) for each in subfamily.members])
            before, tolerance = subfamily.bounds.upper, self._tolerance(subfamily) / 10
            for _ in self.rounds(moved):
                yield
                if moved.bounds.lower > before + tolerance:
                    break
            if moved.bounds.upper < before - tolerance:
                subfamily = moved
            elif moved.bounds.upper <= before + tolerance and self._moved_in_vain.isdisjoint(group):
                subfamily = moved
                self._moved_in_vain.update(group)
            elif (closer := _crossed(member, shared, group)) not in subfamily.members and is_hard(closer):
                member = closer
            elif len(group) == 1:
                self._varied.update(group)
            else:
                groups += [group[len(group) // 2 :], group[: len(group) // 2]]
        return subfamily if member in subfamily.members else self.of([*subfamily.members, member])

    def _tolerance(self, subfamily: Subfamily) -> float:
        lower, upper = subfamily.bounds.lower, subfamily.bounds.upper
        return precision(self._epsilon, lower if lower < math.inf else 0, upper if upper > -math.inf else 0) / 2

    def _note(self, subfamily: Subfamily) -> None:
        self.latest = subfamily
        if self.hardest is None or subfamily.bounds.upper < self.hardest.bounds.upper:
            self.hardest = subfamily


def _crossed(member: Member, other: Member, factors: Sequence[int]) -> Member:
    """`member`, with the other's values of these factors."""
    return tuple(other[factor] if factor in factors else value for factor, value in enumerate(member))
