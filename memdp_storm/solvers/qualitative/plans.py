"""The simple behaviours that winning strategies are made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from memdp_storm.solvers.single_environment.almost_sure import AlmostSureRegions
from memdp_storm.strategy.graph import Node
from memdp_storm.strategy.synthesis.draft import Continuation, Draft, Substrategy
from memdp_storm.support.bit_sets import EnvironmentSet, lowest
from memdp_storm.support.ragged import Ints


@dataclass(eq=False, slots=True)
class AssumeEnvironment(Substrategy):
    """Take one environment for granted, and follow a memoryless policy of the unfolding."""

    regions: AlmostSureRegions
    environment: EnvironmentSet
    policy: Callable[[], Ints]  # computed only if a strategy is asked for

    def node(self, draft: Draft, state: int) -> Node:
        choice = self.regions.unfolding.choice[self.policy()[self.regions.pair(state, lowest(self.environment))]]
        return draft.play(state, choice, self.environment, lambda *_: self)


@dataclass(eq=False, slots=True)
class WinEnvironment(Substrategy):
    """Win almost surely in the one environment that is left."""

    regions: AlmostSureRegions
    environment: EnvironmentSet

    def node(self, draft: Draft, state: int) -> Node:
        choice = self.regions.winning_choice(state, lowest(self.environment))
        return draft.play(state, choice, self.environment, lambda *_: self)


@dataclass(eq=False, slots=True)
class WitnessPolicy(Substrategy):
    """A memoryless policy for one knowledge, which hands over to a component's plan in that component's states."""

    knowledge: EnvironmentSet
    choices: Mapping[int, int]
    components: Mapping[int, Substrategy]
    leave: Continuation

    def delegate(self, draft: Draft, state: int) -> Substrategy | None:
        return self.components.get(state)

    def node(self, draft: Draft, state: int) -> Node:
        return draft.play(state, self.choices[state], self.knowledge, self._then)

    def _then(self, state: int, knowledge: EnvironmentSet) -> Substrategy:
        stays = knowledge == self.knowledge and (state in self.choices or state in self.components)
        return self if stays else self.leave(state, knowledge)


@dataclass(eq=False, slots=True)
class Travel(Substrategy):
    """Go to `goal` inside an end component, and `arrive` there."""

    knowledge: EnvironmentSet
    choices: Mapping[int, int]
    goal: int
    arrive: Substrategy
    leave: Continuation | None = None  # None if the choices have no exits

    def delegate(self, draft: Draft, state: int) -> Substrategy | None:
        return self.arrive if state == self.goal else None

    def node(self, draft: Draft, state: int) -> Node:
        return draft.play(state, self.choices[state], self.knowledge, self._then)

    def _then(self, state: int, knowledge: EnvironmentSet) -> Substrategy:
        if self.leave is None or (knowledge == self.knowledge and state in self.choices):
            return self
        return self.leave(state, knowledge)
