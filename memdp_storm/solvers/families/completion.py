"""A strategy for a few members, completed to a policy for the whole family."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from memdp_storm.model.family.problem import FamilyProblem, MemoryRule, with_memory
from memdp_storm.solvers.families.policy import FamilyPolicy
from memdp_storm.strategy.action_names import meant_action
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.strategy.race import Race, Standings
from memdp_storm.strategy.rules import Rules
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Ints
from memdp_storm.support.unique import number_columns

_LOST = 0  # the memory once the strategy has met something that its members don't have
_STATES, _GROWTH = 100_000, 3  # a product is too slow to prove above so many states and this multiple of the problem
_ODDS = 2**40  # stands for probability 1; sums of such odds are exact in floats


def completed(problem: FamilyProblem, graph: StrategyGraph, fallback: Ints, budget: Budget) -> FamilyPolicy:
    """Play `graph` until it has no plan, and from then on the choice that `fallback` has for each state.

    The scores of a race become plain memory, and moves that would take turns are drawn.
    """
    rule = _Completion(problem, Rules(graph), fallback, budget)
    most = min(budget.limits.states, max(_STATES, _GROWTH * problem.states))
    product = with_memory(problem, rule, replace(budget, limits=replace(budget.limits, states=most)))
    return FamilyPolicy.of(product.problem, np.array([each.odds for each in rule.memories])[product.chosen])


class _Position(NamedTuple):
    """A node with the scores of its race. Once a move is drawn, also that move and the odds that it had."""

    node: int
    standings: Standings | None = None
    move: int = -1
    odds: int = 1


class _Completion(MemoryRule):
    def __init__(self, problem: FamilyProblem, rules: Rules, fallback: Ints, budget: Budget) -> None:
        self._problem, self._rules, self._fallback, self._budget = problem, rules, fallback, budget
        self.memories = [_Position(-1)]
        self._numbers = {self.memories[_LOST]: _LOST}

    def initial(self) -> Ints:
        nodes = (self._rules.graph.start.get(self._seen(state)) for state in self._problem.start.tolist())
        return np.array([_LOST if node is None else self._number(_Position(node)) for node in nodes])

    def choices(self, state: Ints, memory: Ints) -> tuple[Ints, Ints, Ints]:
        lost = np.flatnonzero(memory == _LOST)
        planned = [
            (position, *move)
            for position in np.flatnonzero(memory != _LOST).tolist()
            for move in self._moves(int(state[position]), self.memories[memory[position]])
        ]
        unplanned = np.column_stack([lost, self._fallback[state[lost]], memory[lost]])
        rows = np.concatenate([unplanned, np.array(planned, np.int64).reshape(-1, 3)])
        position, choice, chosen = rows[np.argsort(rows[:, 0], kind="stable")].T
        return position, choice, chosen

    def after(self, memory: Ints, branch: Ints) -> Ints:
        following, planned = memory.copy(), np.flatnonzero(memory != _LOST)
        if len(planned):
            memory, target = memory[planned], self._problem.outcomes.target[branch[planned]]
            pair, example = number_columns((memory, target), len(planned))
            following[planned] = np.array([*map(self._next, memory[example].tolist(), target[example].tolist())])[pair]
        return following

    def _moves(self, state: int, position: _Position) -> list[tuple[int, int]]:
        """The choices that may be made, each with the memory after it."""
        self._budget.check()
        rules, names, found = self._rules, self._problem.action_names(state), []
        acting = {position.node: 1} if position.standings else rules.acting_nodes(position.node)
        for node, chance in acting.items():
            moves = rules.action_node(node).moves
            for index, move in enumerate(moves):
                if (name := meant_action(move.action, names)) is not None:
                    drawn = _Position(node, position.standings, index, max(round(_ODDS * chance / len(moves)), 1))
                    found.append((self._problem.first_choice[state] + names.index(name), self._number(drawn)))
        return found or [(self._fallback[state], _LOST)]

    def _next(self, memory: int, target: int) -> int:
        rules, position, seen = self._rules, self.memories[memory], self._seen(target)
        acting = rules.action_node(position.node)
        if seen not in (move := acting.moves[position.move]).successors:
            return _LOST
        node, evidence = rules.follow(acting, move, seen)
        if evidence is None or acting.phase is None:
            return self._number(_Position(node))
        phase = rules.graph.phases[acting.phase]
        race = Race.resume(phase, position.standings) if position.standings else Race.begin(phase)
        race.weigh(evidence)
        concluded = rules.conclusion(node, race)
        return self._number(_Position(node, race.standings()) if concluded is None else _Position(concluded))

    def _seen(self, state: int) -> int:
        return self._rules.locate(*self._problem.observation(state))

    def _number(self, position: _Position) -> int:
        if self._numbers.setdefault(position, len(self.memories)) == len(self.memories):
            self.memories.append(position)
        return self._numbers[position]
