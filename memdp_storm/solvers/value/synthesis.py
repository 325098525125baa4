"""From the finite-state controller to a strategy: each macro-action is spelt out in single choices."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import gcd
from typing import NamedTuple

from memdp_storm.solvers.qualitative.component_plan import ComponentPlan
from memdp_storm.solvers.qualitative.graphs import attractor, choices_of
from memdp_storm.solvers.qualitative.plans import AssumeEnvironment, Travel
from memdp_storm.solvers.value.controller import LEAF, FiniteStateController
from memdp_storm.solvers.value.macro_actions import AwaitExit, LearnClass, MakeChoice, WinLimitSurely
from memdp_storm.solvers.value.policies import MemorylessPolicies
from memdp_storm.strategy.graph import Node, RandomNode, StrategyGraph
from memdp_storm.strategy.synthesis.draft import Draft, Substrategy
from memdp_storm.support.bit_sets import EnvironmentSet, from_flags
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Ints


class MixedNodes(NamedTuple):
    """A random draw among nodes of one state."""

    controller: FiniteStateController
    nodes: Ints
    odds: Ints


def strategy_of(
    starts: Mapping[int, MixedNodes], policies: MemorylessPolicies, risk: float, budget: Budget
) -> StrategyGraph:
    """The strategy that begins with these mixtures. All its statistical tests together go wrong with `risk`."""
    readers = {each.controller: _ControllerReader(each.controller, policies) for each in starts.values()}
    mixtures = {
        state: readers[controller].mixture(nodes.tolist(), odds.tolist())
        for state, (controller, nodes, odds) in starts.items()
    }
    known = policies.known
    fallback = known.regions.best_guess(known.policy, known.lower)
    return Draft(known.regions.problem, risk, budget).finish(mixtures, fallback)


class _ControllerReader:
    """Makes the substrategy of each node when it is first needed."""

    def __init__(self, controller: FiniteStateController, policies: MemorylessPolicies) -> None:
        self._controller, known = controller, policies.known
        everyone = known.regions.problem.model.everyone
        self._policies: list[Substrategy] = [_PlayPolicy(choices, everyone) for choices in policies.choices]
        self._policies += [
            AssumeEnvironment(known.regions, 1 << environment, lambda: known.policy)
            for environment in range(everyone.bit_count())
        ]
        self._default = self._policies[0]  # for the successors at which no alpha vector promises anything
        self._substrategies: dict[int, Substrategy] = {}
        self._paths: dict[tuple[int, EnvironmentSet], dict[int, int]] = {}  # by goal and support: a choice by state

    def mixture(self, nodes: Sequence[int], odds: Sequence[int]) -> Substrategy:
        return self.substrategy(nodes[0]) if len(set(nodes)) == 1 else _DrawNode(self, nodes, odds)

    def substrategy(self, node: int) -> Substrategy:
        if node not in self._substrategies:
            self._substrategies[node] = self._spelt_out(node)
        return self._substrategies[node]

    def _spelt_out(self, node: int) -> Substrategy:
        controller, table = self._controller, self._controller.macro_actions
        if (macro_action := int(controller.macro_action[node])) == LEAF:
            return self._policies[controller.policy[node]]
        state, transitions = int(controller.state[node]), table.solver.problem.transitions

        def onward(target: int, knowledge: EnvironmentSet) -> Substrategy:
            return self._after(node, target, knowledge) or self._default

        match table.kind[macro_action]:
            case WinLimitSurely(support):
                return table.solver.facts.plan(state, support)
            case LearnClass(support, component):
                return ComponentPlan(transitions, component, support, state, onward)
            case AwaitExit(support, option):
                return ComponentPlan(transitions, {state: [option]}, support, state, onward)
            case MakeChoice(support, choice, component):
                playing = _PlayChoice(choice, support, partial(self._after, node), self._default)
                if component is None or (goal := int(transitions.source[choice])) == state:
                    return playing
                if (goal, support) not in self._paths:
                    self._paths[goal, support] = choices_of(attractor(component, [], [goal]))
                return Travel(support, self._paths[goal, support], goal, playing)

    def _after(self, node: int, state: int, knowledge: EnvironmentSet) -> Substrategy | None:
        """What follows `node`, if it has a successor that leads to `state` or, after learning, to `knowledge`."""
        controller, table = self._controller, self._controller.macro_actions
        span = slice(*controller.first_link[node : node + 2])
        successor = controller.successor[span]
        if isinstance(table.kind[controller.macro_action[node]], LearnClass):
            links = [from_flags(likelihood > 0) == knowledge for likelihood in table.likelihood[successor]]
        else:
            links = table.target[successor] == state
        children = controller.child[span][links].tolist()
        return self.mixture(children, controller.odds[span][links].tolist()) if children else None


@dataclass(eq=False, slots=True)
class _DrawNode(Substrategy):
    reader: _ControllerReader
    nodes: Sequence[int]
    odds: Sequence[int]

    def node(self, draft: Draft, state: int) -> Node:
        nodes, divisor = (draft.at(self.reader.substrategy(node), state) for node in self.nodes), gcd(*self.odds)
        return RandomNode(draft.seen(state), tuple(nodes), tuple(each // divisor for each in self.odds))


@dataclass(eq=False, slots=True)
class _PlayChoice(Substrategy):
    """Make a choice, and again after a self-loop that was divided out."""

    choice: int
    support: EnvironmentSet
    after: Callable[[int, EnvironmentSet], Substrategy | None]
    default: Substrategy

    def node(self, draft: Draft, state: int) -> Node:
        def then(target: int, knowledge: EnvironmentSet) -> Substrategy:
            return self.after(target, knowledge) or (self if target == state else self.default)

        return draft.play(state, self.choice, self.support, then)


@dataclass(eq=False, slots=True)
class _PlayPolicy(Substrategy):
    choices: Ints  # by state
    everyone: EnvironmentSet

    def node(self, draft: Draft, state: int) -> Node:
        return draft.play(state, self.choices[state], self.everyone, lambda *_: self)
