"""The nodes of a controller as behaviours, from which a strategy is written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import gcd

from memdp_storm.solvers.qualitative.component_plan import ComponentPlan
from memdp_storm.solvers.qualitative.graphs import attractor, choices_of
from memdp_storm.solvers.qualitative.plans import AssumeEnvironment, Travel
from memdp_storm.solvers.single_environment.values import EnvironmentValues
from memdp_storm.solvers.value.controllers import Controller
from memdp_storm.solvers.value.macro_actions import Act, Learn, Wait, Win
from memdp_storm.strategy.graph import Node, RandomNode
from memdp_storm.strategy.synthesis.draft import Draft, Substrategy
from memdp_storm.support.bit_sets import EnvironmentSet, from_flags
from memdp_storm.support.ragged import Ints


class Player:
    def __init__(self, controller: Controller, known: EnvironmentValues, memoryless: Sequence[Ints]) -> None:
        self._controller, self._known = controller, known
        everyone = known.regions.problem.model.everyone
        self._memoryless = [_Memoryless(choices, everyone) for choices in memoryless]
        self._behaviours: dict[int, Substrategy] = {}
        self._ways: dict[tuple[int, EnvironmentSet], dict[int, int]] = {}

    def mixing(self, nodes: Sequence[int], weights: Sequence[int]) -> Substrategy:
        return self.playing(nodes[0]) if len(set(nodes)) == 1 else _Mixing(self, nodes, weights)

    def playing(self, node: int) -> Substrategy:
        if node not in self._behaviours:
            self._behaviours[node] = self._behaviour(node)
        return self._behaviours[node]

    def _behaviour(self, node: int) -> Substrategy:
        controller, menus = self._controller, self._controller.menus
        if node < 0:
            return AssumeEnvironment(self._known.regions, 1 << (-1 - node), lambda: self._known.policy)
        if (offer := controller.offer[node]) < 0:
            return self._memoryless[-1 - offer]
        state, transitions = int(controller.state[node]), menus.solver.problem.transitions
        idle = self._memoryless[0]  # for dead ends, where nothing is promised
        match menus.deed[int(offer)]:
            case Win(knowledge):
                return menus.solver.facts.plan(state, knowledge)
            case Learn(knowledge, component):
                return ComponentPlan(
                    transitions, component, knowledge, state, lambda _, left: self._after(node, state, left) or idle
                )
            case Wait(knowledge, option):
                return ComponentPlan(
                    transitions, {state: [option]}, knowledge, state, lambda t, left: self._after(node, t, left) or idle
                )
            case Act(knowledge, choice, component):
                acting = _Acting(choice, knowledge, lambda target, left: self._after(node, target, left), idle)
                if component is None or (goal := int(transitions.source[choice])) == state:
                    return acting
                if (goal, knowledge) not in self._ways:
                    self._ways[goal, knowledge] = choices_of(attractor(component, [], [goal]))
                return Travel(knowledge, self._ways[goal, knowledge], goal, acting)

    def _after(self, node: int, state: int, knowledge: EnvironmentSet) -> Substrategy | None:
        """What follows `node`, if it has an outcome that leads to `state` or, after learning, to `knowledge`."""
        controller, menus = self._controller, self._controller.menus
        span = slice(*controller.first_link[node : node + 2])
        outcome = controller.outcome[span]
        if isinstance(menus.deed[controller.offer[node]], Learn):
            links = [from_flags(likelihood > 0) == knowledge for likelihood in menus.likelihood[outcome]]
        else:
            links = menus.target[outcome] == state
        children = controller.child[span][links].tolist()
        return self.mixing(children, controller.weight[span][links].tolist()) if children else None


@dataclass(eq=False, slots=True)
class _Mixing(Substrategy):
    player: Player
    nodes: Sequence[int]
    weights: Sequence[int]

    def node(self, draft: Draft, state: int) -> Node:
        nodes, divisor = (draft.at(self.player.playing(node), state) for node in self.nodes), gcd(*self.weights)
        return RandomNode(draft.seen(state), tuple(nodes), tuple(weight // divisor for weight in self.weights))


@dataclass(eq=False, slots=True)
class _Acting(Substrategy):
    """Make a choice, and again after a self-loop that was divided out."""

    choice: int
    knowledge: EnvironmentSet
    after: Callable[[int, EnvironmentSet], Substrategy | None]
    idle: Substrategy

    def node(self, draft: Draft, state: int) -> Node:
        def then(target: int, left: EnvironmentSet) -> Substrategy:
            return self.after(target, left) or (self if target == state else self.idle)

        return draft.play(state, self.choice, self.knowledge, then)


@dataclass(eq=False, slots=True)
class _Memoryless(Substrategy):
    choices: Ints
    everyone: EnvironmentSet

    def node(self, draft: Draft, state: int) -> Node:
        return draft.play(state, self.choices[state], self.everyone, lambda *_: self)
