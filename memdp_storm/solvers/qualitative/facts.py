"""What is known so far. Winning carries over to smaller knowledge, and losing to larger."""

from collections.abc import Generator, Iterable
from enum import Enum
from typing import Literal, TypeAlias

from memdp_storm.model.problem import WIN
from memdp_storm.solvers.qualitative.antichain import Antichain
from memdp_storm.solvers.qualitative.options import Subproblem
from memdp_storm.solvers.qualitative.plans import WinEnvironment
from memdp_storm.solvers.single_environment.almost_sure import AlmostSureRegions
from memdp_storm.strategy.synthesis.draft import Substrategy
from memdp_storm.support.bit_sets import EnvironmentSet


class Lost(Enum):
    LOST = "lost"


LOST: Literal[Lost.LOST] = Lost.LOST
Recursion: TypeAlias = Generator[Subproblem, None, bool]  # yields the subproblems that it needs decided


class Facts:
    """The first plan that is found for a subproblem stays its plan, so a plan only ever leads to older ones."""

    def __init__(self, regions: AlmostSureRegions) -> None:
        self.winners: list[EnvironmentSet] = regions.winners.tolist()
        self.capacity: list[int] | None = None
        self._regions = regions
        self._everyone = regions.problem.model.everyone
        self._assumptions: dict[EnvironmentSet, WinEnvironment] = {}
        self._exact: dict[Subproblem, Substrategy | Lost] = {}
        self._won: dict[int, Antichain[Substrategy]] = {}
        self._lost: dict[int, Antichain[Lost]] = {}  # holds complements, which turns subsets into supersets

    def status(self, state: int, knowledge: EnvironmentSet) -> Substrategy | Lost | None:
        """A plan that wins, or LOST, or None while that is unknown."""
        if knowledge & ~self.winners[state]:
            return LOST
        if state == WIN or not knowledge & (knowledge - 1):
            return self._assume(knowledge & -knowledge)
        if found := self._exact.get((state, knowledge)):
            return found
        if self.capacity and knowledge.bit_count() > self.capacity[state]:
            return LOST
        if state in self._won:
            found = self._won[state].above(knowledge)
        if not found and state in self._lost:
            found = self._lost[state].above(self._everyone ^ knowledge)
        if found:
            self._exact[state, knowledge] = found
        return found

    def is_lost(self, state: int, knowledge: EnvironmentSet) -> bool:
        return self.status(state, knowledge) is LOST

    def plan(self, state: int, knowledge: EnvironmentSet) -> Substrategy:
        plan = self.status(state, knowledge)
        assert isinstance(plan, Substrategy), "a plan leads only to subproblems that are won"
        return plan

    def all_won(self, subproblems: Iterable[Subproblem]) -> Recursion:
        """Have the subproblems decided, the largest first, until one is lost."""
        unknown = []
        for subproblem in sorted(subproblems, key=lambda subproblem: -subproblem[1].bit_count()):
            if (status := self.status(*subproblem)) is LOST:
                return False
            if status is None:
                unknown.append(subproblem)
        for subproblem in unknown:
            if (status := self.status(*subproblem)) is None:
                yield subproblem
                status = self.status(*subproblem)
            if status is LOST:
                return False
        return True

    def win(self, states: Iterable[int], knowledge: EnvironmentSet, plan: Substrategy) -> None:
        for state in states:
            if self._exact.setdefault((state, knowledge), plan) is plan:
                self._won.setdefault(state, Antichain()).add(knowledge, plan)

    def lose(self, states: Iterable[int], knowledge: EnvironmentSet) -> None:
        for state in states:
            if (state, knowledge) not in self._exact:
                self._exact[state, knowledge] = LOST
                self._lost.setdefault(state, Antichain()).add(self._everyone ^ knowledge, LOST)

    def _assume(self, environment: EnvironmentSet) -> WinEnvironment:
        if (plan := self._assumptions.get(environment)) is None:
            plan = self._assumptions[environment] = WinEnvironment(self._regions, environment)
        return plan
