"""What is known so far. Winning carries over to smaller knowledge, and losing to larger."""

from collections.abc import Generator, Iterable
from enum import Enum
from typing import Literal, TypeAlias

from memdp_storm.model.problem import WIN
from memdp_storm.solvers.qualitative.antichain import Antichain
from memdp_storm.solvers.qualitative.graphs import Situation
from memdp_storm.solvers.qualitative.plans import Knowing
from memdp_storm.solvers.single_environment.almost_sure import Alone
from memdp_storm.strategy.synthesis.draft import Substrategy
from memdp_storm.support.bit_sets import EnvironmentSet


class Lost(Enum):
    LOST = "lost"


LOST: Literal[Lost.LOST] = Lost.LOST
Search: TypeAlias = Generator[Situation, None, bool]  # yields the situations that it needs decided


class Facts:
    """The first plan that is found for a situation stays its plan, so a plan only ever leads to older ones."""

    def __init__(self, alone: Alone) -> None:
        self.winners: list[EnvironmentSet] = alone.winners.tolist()
        self.capacity: list[int] | None = None
        self._alone = alone
        self._everyone = alone.problem.model.everyone
        self._knowing: dict[EnvironmentSet, Knowing] = {}
        self._exact: dict[Situation, Substrategy | Lost] = {}
        self._won: dict[int, Antichain[Substrategy]] = {}
        self._lost: dict[int, Antichain[Lost]] = {}  # holds complements, which turns subsets into supersets

    def status(self, state: int, knowledge: EnvironmentSet) -> Substrategy | Lost | None:
        """A plan that wins, or LOST, or None while that is unknown."""
        if knowledge & ~self.winners[state]:
            return LOST
        if state == WIN or not knowledge & (knowledge - 1):
            return self._plan_alone(knowledge & -knowledge)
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
        assert isinstance(plan, Substrategy), "a plan leads only to situations that are won"
        return plan

    def all_won(self, situations: Iterable[Situation]) -> Search:
        """Have the situations decided, the largest first, until one is lost."""
        for situation in sorted(situations, key=lambda situation: -situation[1].bit_count()):
            if (status := self.status(*situation)) is None:
                yield situation
                status = self.status(*situation)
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

    def _plan_alone(self, environment: EnvironmentSet) -> Knowing:
        if (plan := self._knowing.get(environment)) is None:
            plan = self._knowing[environment] = Knowing(self._alone, environment, lambda: self._alone.policy)
        return plan
