"""From the solvers' plans, which speak of the problem's states, to a graph that speaks only of what is seen."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import TypeAlias

import numpy as np

from memdp_storm.model.problem import LOSE, Problem
from memdp_storm.strategy.graph import ActionNode, Evidence, Move, Node, Phase, RandomNode, StrategyGraph
from memdp_storm.support.bit_sets import EnvironmentSet, members
from memdp_storm.support.budget import Budget, without_collection
from memdp_storm.support.ragged import Ints


class Substrategy:
    """A way to play on from some states. It becomes one node for each of those that the strategy can reach."""

    __slots__ = ()

    def delegate(self, draft: "Draft", state: int) -> "Substrategy | None":
        """The substrategy that takes over in `state`, if another one does."""
        return None

    def node(self, draft: "Draft", state: int) -> Node:
        raise NotImplementedError


class _GivenNode(Substrategy):
    def __init__(self, node: Node) -> None:
        self._node = node

    def node(self, draft: "Draft", state: int) -> Node:
        return self._node


Continuation: TypeAlias = Callable[[int, EnvironmentSet], Substrategy]  # by the successor and the knowledge there


class Draft:
    """A graph in the making. All its races together go wrong with probability at most `risk`."""

    def __init__(self, problem: Problem, risk: float, budget: Budget) -> None:
        self.problem, self._risk, self._budget = problem, risk, budget
        self._nodes: dict[tuple[Substrategy, int], int] = {}
        self._waiting: list[tuple[Substrategy, int]] = []
        self._drawing: list[Substrategy] = []  # at the problem's initial draw, which gets no nodes
        self._draw = problem.draw
        self._seen: dict[int, int] = {}  # the index of each state of the model that is mentioned
        self._phases: list[tuple[tuple[EnvironmentSet, ...], Fraction | None, int]] = []
        self._tests = 0
        self.unfolded: dict[Substrategy, Substrategy] = {}  # for substrategies that consist of others

    def at(self, substrategy: Substrategy, state: int) -> int:
        """The index of the node for `substrategy` in `state`."""
        while successor := substrategy.delegate(self, state):
            substrategy = successor
        if state == self._draw:
            self._drawing.append(substrategy)
            return len(self._drawing) - 1
        index = self._nodes.setdefault((substrategy, state), len(self._waiting))
        if index == len(self._waiting):
            self._waiting.append((substrategy, state))
        return index

    def seen(self, state: int) -> int:
        return -1 if state == self._draw else self._seen.setdefault(int(self.problem.origin[state]), len(self._seen))

    def move(
        self, choice: int, knowledge: EnvironmentSet, then: Continuation, evidence: Mapping[int, Evidence] | None = None
    ) -> Move:
        """The move for `choice`, with a successor wherever an environment of `knowledge` may go on undecided."""
        successors, shown = {}, {}
        for target, environments in self.problem.transitions.edges.of(choice):
            if target > LOSE and (left := environments & knowledge):
                seen = self.seen(target)
                successors[seen] = self.at(then(target, left), target)
                if evidence and target in evidence:
                    shown[seen] = evidence[target]
        return Move(self.problem.transitions.action_name(choice), successors, shown)

    def play(self, state: int, choice: int, knowledge: EnvironmentSet, then: Continuation) -> ActionNode:
        return ActionNode(self.seen(state), (self.move(choice, knowledge, then),))

    def count_test(self) -> None:
        """Set a share of the risk aside, for a statistical test that a run takes at most once."""
        self._tests += 1

    def phase(self, contenders: Sequence[EnvironmentSet], rate: Fraction | None, rivals: int) -> int:
        """Add a phase, and return its index. With `rate` None, only refutation removes a contender.

        Each of the `rivals` ever gets n ahead of the true contender with probability at most e^(-rate n).
        """
        self._phases.append((tuple(contenders), rate, rivals))
        return len(self._phases) - 1

    @without_collection()
    def finish(self, starts: Mapping[int, Substrategy], fallback: Ints) -> StrategyGraph:
        """The graph from `starts`. In the states that it doesn't reach, it makes the choice in `fallback`."""
        start = {self.seen(state): self.at(substrategy, state) for state, substrategy in starts.items() if state > LOSE}
        if self._draw is not None:
            start = self._after_draw(start[-1], self._draw)
        nodes: list[Node] = []
        for substrategy, state in self._waiting:  # which grows meanwhile
            if len(nodes) % 1024 == 0:
                self._budget.report(f"writing the strategy: {len(nodes):,} nodes")
            nodes.append(substrategy.node(self, state))
        nodes += self._off_plan(fallback)
        model = self.problem.model
        listed = cache(lambda environments: tuple(members(environments)))
        phases = tuple(
            Phase(tuple(map(listed, contenders)), self._lead(rate, rivals)) for contenders, rate, rivals in self._phases
        )
        states = tuple(map(model.observation, self._seen))
        return StrategyGraph(
            model.variables, model.environments, states, tuple(nodes), phases, start, model.value_names
        )

    def _after_draw(self, index: int, draw: int) -> dict[int, int]:
        """The first node in each state that may be drawn. A random choice before the draw is made after it."""
        node = self._drawing[index].node(self, draw)
        if isinstance(node, ActionNode):
            return dict(node.moves[0].successors)
        weights: dict[int, Counter[int]] = defaultdict(Counter)  # by the state seen, and by node
        for option, weight in zip(node.nodes, node.weights, strict=True):
            for seen, successor in self._after_draw(option, draw).items():
                weights[seen][successor] += weight
        start = {}
        for seen, mixture in weights.items():
            start[seen] = first = next(iter(mixture))
            if len(mixture) > 1:
                coin = _GivenNode(RandomNode(seen, tuple(mixture), tuple(mixture.values())))
                start[seen] = self.at(coin, self._waiting[first][1])
        return start

    def _off_plan(self, fallback: Ints) -> list[Node]:
        transitions, origin = self.problem.transitions, self.problem.origin
        moves = [(Move(action, {}),) for action in transitions.actions]
        states = np.flatnonzero((origin >= 0) & (fallback >= 0))
        states = states[np.unique(origin[states], return_index=True)[1]]
        states = states[~np.isin(origin[states], list(self._seen))]
        actions = transitions.action[fallback[states]].tolist()
        return [
            ActionNode(self.seen(state), moves[action]) for state, action in zip(states.tolist(), actions, strict=True)
        ]

    def _lead(self, rate: Fraction | None, rivals: int) -> int | None:
        if rate is None:
            return None
        return math.floor(Fraction(math.log(rivals * self._tests) - math.log(self._risk) + 1e-9) / rate) + 1
