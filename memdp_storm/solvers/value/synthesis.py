"""From the finite-state controller to a strategy: each macro-action is spelt out in single choices."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from memdp_storm.graph.reachability import reaching
from memdp_storm.solvers.bellman import Matrix, from_below, rounding
from memdp_storm.solvers.qualitative.component_plan import ComponentPlan
from memdp_storm.solvers.qualitative.options import attractor, choices_of
from memdp_storm.solvers.qualitative.plans import AssumeEnvironment
from memdp_storm.solvers.value.controller import LEAF, FiniteStateController
from memdp_storm.solvers.value.macro_actions import AwaitExit, LearnClass, MakeChoice, StayForEver, WinLimitSurely
from memdp_storm.solvers.value.policies import MemorylessPolicies, MemorylessPolicy
from memdp_storm.solvers.value.scaled_problem import is_closed
from memdp_storm.strategy.graph import Node, RandomNode, StrategyGraph
from memdp_storm.strategy.synthesis.draft import Continuation, Draft, Substrategy
from memdp_storm.support.bit_sets import EnvironmentSet, from_flags, to_flags
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, Ints, owners


class MixedNodes(NamedTuple):
    """A random draw among nodes of one state, at which the run is in one of `environments`."""

    controller: FiniteStateController
    nodes: Ints
    odds: Ints
    environments: EnvironmentSet


class ControllerStrategy:
    """The strategy that begins with a mixture in each initial state."""

    def __init__(self, starts: Mapping[int, MixedNodes], policies: MemorylessPolicies, tolerance: float) -> None:
        self._starts, self._policies, self._tolerance = starts, policies, tolerance

    def synthesise(self, budget: Budget) -> StrategyGraph:
        """The statistical tests are made so reliable that their errors cost no more than the penalty for one."""
        scaled, risk = self._policies.scaled, 1.0
        first: dict[int, Substrategy] = {}
        for starts in self._parts():
            controller = next(iter(starts.values())).controller
            reader = _ControllerReader(controller, self._policies, _reached(starts, controller.chains()))
            first |= {state: reader.mixture(each.nodes, each.odds, each.environments) for state, each in starts.items()}
            payoffs = np.concatenate([controller.alpha[:].ravel(), self._policies.payoff[0].ravel(), [0, 1]])
            risk = min(risk, controller.macro_actions.penalty / float(np.ptp(payoffs[np.isfinite(payoffs)])))
        default = np.full(len(scaled.relevant), -1)
        choices = np.flatnonzero(self._policies.evaluated[0].played)
        default[scaled.problem.transitions.source[choices]] = choices
        return Draft(scaled.problem, risk, budget).finish(first, default)

    def understatement(self, budget: Budget) -> Floats:
        """For each environment, about the most by which the strategy's payoff exceeds what its alpha vectors say.

        They say too little where a run meets a node whose effect in its environment is unknown, and where it stays
        among the nodes for ever and a parity objective may still be won.
        """
        scaled = self._policies.scaled
        most = np.zeros(scaled.environments)
        for starts in self._parts():
            controller = next(iter(starts.values())).controller
            is_unknown = self._is_unknown(controller).T.ravel()
            may_win_endlessly = not scaled.problem.rewards and (scaled.problem.priority[1:] % 2 == 0).any()
            if not (is_unknown.any() or may_win_endlessly):
                continue
            chains, error = controller.chains(), rounding(int(np.diff(controller.first_link[:]).max()))
            if may_win_endlessly:
                is_unknown |= is_closed(chains, error)
            missed = (scaled.if_known[controller.state[:]] - controller.alpha[:]).clip(0).T.ravel()
            missed[~is_unknown | np.isinf(missed)] = 0  # no run from a finite alpha vector meets an infinite entry
            chains.data[is_unknown[owners(chains.indptr)]] = 0
            expected = from_below(chains, missed, error, self._tolerance, budget).reshape(len(most), -1)
            for start in starts.values():
                inside = to_flags(start.environments, len(most))
                most = np.maximum(most, inside * (expected[:, start.nodes] @ (start.odds / start.odds.sum())))
        return most * scaled.unit

    def _parts(self) -> list[dict[int, MixedNodes]]:
        """The starts, grouped by their controller, of which only the part that they reach is kept."""
        parts = []
        for controller in dict.fromkeys(start.controller for start in self._starts.values()):
            starts = {state: start for state, start in self._starts.items() if start.controller is controller}
            part, number = controller.reachable_part(np.concatenate([start.nodes for start in starts.values()]))
            parts.append({q: start._replace(controller=part, nodes=number[start.nodes]) for q, start in starts.items()})
        return parts

    def _is_unknown(self, controller: FiniteStateController) -> Flags:
        """By node and environment: whether the alpha vector holds only the floor."""
        table, count = controller.macro_actions, controller.macro_actions.environments
        actions, position = np.unique(controller.macro_action[:], return_inverse=True)
        everyone = table.scaled.problem.model.everyone
        covers = [everyone if action == LEAF else table.covers[action] for action in actions.tolist()]
        is_known = np.array([to_flags(each, count) for each in covers])[position]
        own = controller.policy[:] - len(self._policies.evaluated)
        is_known[own >= 0] = own[own >= 0, None] == np.arange(count)
        return ~is_known & table.scaled.is_relevant[controller.state[:]]


def _reached(starts: Mapping[int, MixedNodes], chains: Matrix) -> Flags:
    """By node and environment: whether a run can get there, unless a statistical test goes wrong."""
    controller = next(iter(starts.values())).controller
    is_start = np.zeros((controller.macro_actions.environments, len(controller)), np.bool_)
    for start in starts.values():
        is_start[:, start.nodes] |= to_flags(start.environments, len(is_start))[:, None]
    return reaching(chains.indices, owners(chains.indptr), is_start.ravel()).reshape(is_start.shape).T


class _ControllerReader:
    """Makes the substrategy of each node when it is first needed."""

    def __init__(self, controller: FiniteStateController, policies: MemorylessPolicies, is_reached: Flags) -> None:
        self._controller, self._policies, self._is_reached = controller, policies, is_reached
        self._table, self._scaled = controller.macro_actions, policies.scaled
        self._is_risky = self._scaled.floor == -math.inf  # a state without a plan could then cost infinitely much
        self._spelt_out, self._playing, self._path = cache(self._spell_out), cache(self._play), cache(self._path_of)

    def mixture(self, nodes: Ints, odds: Ints, knowledge: EnvironmentSet) -> Substrategy:
        if len(nodes) == 1:
            return self._substrategy(int(nodes[0]), knowledge)
        return _DrawSubstrategy([self._substrategy(node, knowledge) for node in nodes.tolist()], odds.tolist())

    def _substrategy(self, node: int, knowledge: EnvironmentSet) -> Substrategy:
        if self._controller.macro_action[node] == LEAF:
            return self._leaf(int(self._controller.policy[node]), knowledge)
        return self._spelt_out(node)

    def _leaf(self, policy: int, knowledge: EnvironmentSet) -> Substrategy:
        """Once the environment is known, a policy needs nodes only in the states that this one reaches."""
        is_known = knowledge.bit_count() == 1 and not self._is_risky and policy < len(self._policies.evaluated)
        return self._playing(policy, knowledge if is_known else self._scaled.problem.model.everyone)

    def _play(self, policy: int, environments: EnvironmentSet) -> Substrategy:
        known, evaluated = self._scaled.known, self._policies.evaluated
        if policy >= len(evaluated):
            return AssumeEnvironment(known.regions, 1 << (policy - len(evaluated)), lambda: known.policy)
        return _PlayPolicy(evaluated[policy], environments, self._playing(0, environments) if policy else None)

    def _spell_out(self, node: int) -> Substrategy:
        table, state = self._table, int(self._controller.state[node])
        macro_action = int(self._controller.macro_action[node])
        covers, transitions = table.covers[macro_action], self._scaled.problem.transitions
        onward = cache(partial(self._after, node))
        match kind := table.kind[macro_action]:
            case WinLimitSurely():
                return table.solver.facts.plan(state, covers)
            case LearnClass(component):
                return ComponentPlan(transitions, component, covers, state, onward)
            case AwaitExit(option):
                return ComponentPlan(transitions, {state: [option]}, covers, state, onward)
            case StayForEver(component):
                path = {other: options[0].choice for other, options in component.items()}
                return _PlayChoice(MakeChoice({}, frozenset(), component), path, covers, onward)
            case MakeChoice():
                knowledge = covers if self._is_risky else covers & from_flags(self._is_reached[node])
                return _PlayChoice(kind, self._path(macro_action), knowledge, onward)

    def _path_of(self, macro_action: int) -> Mapping[int, int]:
        kind = self._table.kind[macro_action]
        assert isinstance(kind, MakeChoice)
        return choices_of(attractor(kind.component, [], kind.choices)) if kind.component else {}

    def _after(self, node: int, state: int, knowledge: EnvironmentSet) -> Substrategy:
        """What follows `node` in `state` or, after learning, with `knowledge`. Without a link, the default policy."""
        controller, table = self._controller, self._table
        span = slice(*controller.first_link[node : node + 2])
        successor = controller.successor[span]
        if isinstance(table.kind[controller.macro_action[node]], LearnClass):
            links = np.array([from_flags(likelihood > 0) == knowledge for likelihood in table.likelihood[successor]])
            knowledge = self._scaled.relevant[state]  # the test may have gone wrong
        else:
            links = table.target[successor] == state
        if not links.any():
            return self._leaf(0, knowledge)
        return self.mixture(controller.child[span][links], controller.odds[span][links], knowledge)


@dataclass(eq=False, slots=True)
class _DrawSubstrategy(Substrategy):
    options: Sequence[Substrategy]
    odds: Sequence[int]

    def node(self, draft: Draft, state: int) -> Node:
        nodes, divisor = (draft.at(option, state) for option in self.options), math.gcd(*self.odds)
        return RandomNode(draft.seen(state), tuple(nodes), tuple(each // divisor for each in self.odds))


@dataclass(eq=False, slots=True)
class _PlayChoice(Substrategy):
    """Follow `path` to a state with one of the choices, and make it."""

    kind: MakeChoice
    path: Mapping[int, int]  # a choice by state
    knowledge: EnvironmentSet
    onward: Continuation

    def node(self, draft: Draft, state: int) -> Node:
        if (choice := self.kind.choices.get(state)) is None:
            return draft.play(state, self.path[state], self.knowledge, lambda *_: self)

        def then(target: int, knowledge: EnvironmentSet) -> Substrategy:
            return self if target == state and choice in self.kind.repeated else self.onward(target, knowledge)

        return draft.play(state, choice, self.knowledge, then)


@dataclass(eq=False, slots=True)
class _PlayPolicy(Substrategy):
    policy: MemorylessPolicy
    environments: EnvironmentSet
    default: Substrategy | None

    def node(self, draft: Draft, state: int) -> Node:
        choices = [choice for choice in draft.problem.transitions.choices(state) if self.policy.played[choice]]
        options: list[Substrategy] = [_PlayOnce(choice, self.environments, self) for choice in choices]
        odds = [1] * len(options)
        if self.default and self.policy.may_give_up[state]:
            options, odds = [*options, self.default], [self.policy.patience - 1] * len(options) + [len(options)]
        return (options[0] if len(options) == 1 else _DrawSubstrategy(options, odds)).node(draft, state)


@dataclass(eq=False, slots=True)
class _PlayOnce(Substrategy):
    choice: int
    environments: EnvironmentSet
    then: Substrategy

    def node(self, draft: Draft, state: int) -> Node:
        return draft.play(state, self.choice, self.environments, lambda *_: self.then)
