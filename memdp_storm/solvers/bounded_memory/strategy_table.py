"""Randomised strategies with N memory values, as tables: what they achieve, exactly, and their graphs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from memdp_storm.graph.components import strong_components
from memdp_storm.model.problem import LOSE, WIN, Problem
from memdp_storm.strategy.graph import Node, RandomNode, StrategyGraph
from memdp_storm.strategy.synthesis.draft import Draft, Substrategy
from memdp_storm.support.bit_sets import members
from memdp_storm.support.budget import Budget


class Position(NamedTuple):
    """The paper's combined state (q, i). A run starts with the memory 0, which is also that of the sinks."""

    state: int
    memory: int = 0


class ChoiceAndMemory(NamedTuple):
    choice: int
    memory: int  # the next one


StrategyTable: TypeAlias = Mapping[
    Position, Mapping[ChoiceAndMemory, Fraction]
]  # the paper's p_{q,i}(a, i'), where it is positive
Row: TypeAlias = dict[Position, Fraction]


def successors(problem: Problem, environment: int, decision: ChoiceAndMemory) -> Row:
    delta = problem.transitions.delta(environment, decision.choice)
    return {Position(target, decision.memory if target > LOSE else 0): p for target, p in delta.items()}


def starts_of(problem: Problem) -> dict[int, list[Position]]:
    """For each environment, where it may start."""
    starts: dict[int, list[Position]] = {environment: [] for environment in members(problem.model.everyone)}
    for start in problem.starts:
        for environment in members(start.environments):
            starts[environment].append(Position(start.state))
    return starts


class TableChain:
    """The Markov chain that a table induces in one environment, as far as `starts` reach.

    It is solved here, in fractions. A search tries many tables with tiny chains, and a call of Storm's exact solver,
    which needs a process of its own, takes some 40 ms.
    """

    def __init__(self, problem: Problem, table: StrategyTable, environment: int, starts: list[Position]) -> None:
        self._priority, self._starts = problem.priority, starts
        self._rows: dict[Position, Row] = {Position(sink): {Position(sink): Fraction(1)} for sink in (WIN, LOSE)}
        waiting = list(starts)
        while waiting:
            if (position := waiting.pop()) not in self._rows:
                row = self._rows[position] = {}
                for decision, weight in table[position].items():
                    _add(row, weight, successors(problem, environment, decision))
                waiting += row
        positions = list(self._rows)
        index = {position: number for number, position in enumerate(positions)}
        found = strong_components(index.values(), lambda number: map(index.__getitem__, self._rows[positions[number]]))
        self._components = [{positions[number] for number in component} for component in found]

    def losing_bottoms(self) -> Iterator[set[Position]]:
        """The bottom SCCs whose least priority is odd, LOSE aside."""
        for component in self._components:
            if self._is_bottom(component) and not self._is_even(component) and Position(LOSE) not in component:
                yield component

    def probability(self) -> Fraction:
        """The probability of winning from the worst start."""
        return min((self.values[start] for start in self._starts), default=Fraction(1))

    @cached_property
    def values(self) -> Row:
        """The probability of winning from each position."""
        value: Row = {}
        for component in self._components:
            if self._is_bottom(component):
                value |= dict.fromkeys(component, Fraction(self._is_even(component)))
            else:
                for position, row in reversed(self._eliminate(component)):
                    value[position] = sum((p * value[target] for target, p in row.items()), Fraction())
        return value

    def _eliminate(self, component: set[Position]) -> list[tuple[Position, Row]]:
        """Gaussian elimination: each resulting row leads only to later ones, or out of the component."""
        rows, eliminated = {position: dict(self._rows[position]) for position in component}, []
        while rows:
            position, row = rows.popitem()
            leaving = 1 - row.pop(position, 0)
            row = {target: p / leaving for target, p in row.items()}
            for other in rows.values():
                if position in other:
                    _add(other, other.pop(position), row)
            eliminated.append((position, row))
        return eliminated

    def _is_bottom(self, component: set[Position]) -> bool:
        return all(self._rows[position].keys() <= component for position in component)

    def _is_even(self, component: set[Position]) -> bool:
        return min(int(self._priority[position.state]) for position in component) % 2 == 0


def chains_of(problem: Problem, table: StrategyTable) -> list[TableChain]:
    """By environment."""
    return [TableChain(problem, table, environment, starts) for environment, starts in starts_of(problem).items()]


def worst_origin(problem: Problem, table: StrategyTable) -> int:
    """The initial state of the model from which some environment is least likely to win."""
    chains = chains_of(problem, table)
    return min(
        (chains[environment].values[Position(start.state)], start.origin)
        for start in problem.starts
        for environment in members(start.environments)
    )[1]


def _add(row: Row, weight: Fraction, other: Row) -> None:
    for target, p in other.items():
        row[target] = row.get(target, 0) + weight * p


def graph_of(problem: Problem, table: StrategyTable, budget: Budget) -> StrategyGraph:
    """A node for each position that can be reached, and one more for each of its decisions if it has several."""

    @dataclass(frozen=True)
    class Remembering(Substrategy):
        memory: int

        def delegate(self, draft: Draft, state: int) -> Substrategy | None:
            decisions = table[Position(state, self.memory)]
            return Deciding(*decisions) if len(decisions) == 1 else None

        def node(self, draft: Draft, state: int) -> Node:
            decisions = table[Position(state, self.memory)]
            scale = math.lcm(*(weight.denominator for weight in decisions.values()))
            nodes = tuple(draft.at(Deciding(decision), state) for decision in decisions)
            return RandomNode(draft.seen(state), nodes, tuple(int(weight * scale) for weight in decisions.values()))

    @dataclass(frozen=True)
    class Deciding(Substrategy):
        decision: ChoiceAndMemory

        def node(self, draft: Draft, state: int) -> Node:
            everyone = problem.model.everyone
            return draft.play(state, self.decision.choice, everyone, lambda *_: Remembering(self.decision.memory))

    starts = {start.state: Remembering(0) for start in problem.starts}
    return Draft(problem, 0.0, budget).finish(starts, np.full(problem.transitions.states, -1))
