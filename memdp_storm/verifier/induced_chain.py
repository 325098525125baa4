"""The Markov chain that a strategy induces in one environment."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from memdp_storm.graph.mdp import Mdp
from memdp_storm.strategy.graph import ActionNode, StrategyGraph
from memdp_storm.strategy.race import Race, Standings
from memdp_storm.strategy.rules import NO_NODE
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError
from memdp_storm.support.ragged import Ints
from memdp_storm.verifier.dynamics import Dynamics

# A state of the arena, a node, and the standings of the node's race unless it starts afresh.
Configuration: TypeAlias = tuple[int, int, Standings | None]

ROOM = 5_000_000  # states of one chain; one with registers takes the room of several
_ENDLESS = 50  # the room of a state in a race that can't be decided within the chain's size


class ChainTooLargeError(LimitError):
    """The induced chain doesn't fit the room that it was given."""


@dataclass(frozen=True, eq=False)
class InducedChain:
    """One step of the chain is one step of the arena. Its first `initial` states are those it was started from."""

    chain: Mdp
    configurations: list[Configuration]  # by state of the chain
    initial: int

    @property
    def state(self) -> Ints:
        """The arena's state, by state of the chain."""
        return np.array([configuration[0] for configuration in self.configurations], np.int64)


class Explorer:
    """Builds the chain that is reachable from given configurations."""

    def __init__(self, dynamics: Dynamics, weights: Sequence[int]) -> None:
        self._dynamics, self._rules, self._weights = dynamics, dynamics.rules, weights
        self._nodes = dynamics.rules.graph.nodes
        self._numbers = list(dynamics.arena.numbers)
        self._products: dict[Fraction, int] = {}

    def whole_chain(self, budget: Budget) -> InducedChain:
        starts: list[Configuration] = [(state, node, None) for state, node in self._dynamics.starts()]
        return self.explore(starts, min(ROOM, budget.limits.states), budget)

    def explore(self, starts: list[Configuration], room: int, budget: Budget) -> InducedChain:
        configurations = list(starts)
        number = {configuration: position for position, configuration in enumerate(configurations)}
        first, targets, probabilities = array("q", [0]), array("q"), array("q")
        for position, configuration in enumerate(configurations):  # the list grows
            for probability, successor in self._successors(configuration):
                target = number.setdefault(successor, len(configurations))
                if target == len(configurations):
                    configurations.append(successor)
                    _, node, standings = successor
                    room -= 1 if standings is None else self._weights[node] + len(standings[2])
                    if room < 0:
                        raise ChainTooLargeError("the chain that the strategy induces is too large to build")
                targets.append(target)
                probabilities.append(probability)
            first.append(len(targets))
            if not position % 1024:
                budget.check()
        rows = np.arange(len(first))
        chain = Mdp(rows, np.array(first), np.array(targets), np.array(probabilities), tuple(self._numbers))
        return InducedChain(chain, configurations, len(starts))

    def _successors(self, configuration: Configuration) -> Iterator[tuple[int, Configuration]]:
        state, number, standings = configuration
        if number == NO_NODE:
            return self._after_move(state, number, None)
        node = self._nodes[number]
        if not isinstance(node, ActionNode):
            return self._after_entering(state, number)
        if node.phase is None:
            return self._after_plain_move(state, number, node)
        if standings is None:
            return self._after_entering(state, number)
        return self._after_move(state, number, Race.resume(self._rules.graph.phases[node.phase], standings))

    def _after_plain_move(self, state: int, node: int, play: ActionNode) -> Iterator[tuple[int, Configuration]]:
        """`_after_move` outside a phase, where most chains have most of their states, and without its tables."""
        move = play.moves[0]
        branches = self._dynamics.branches(state, move.action)
        if branches is None:
            yield from self._after_move(state, node, None)
        for probability, target, seen in branches or ():
            following = move.successors.get(seen)
            yield probability, (target, self._rules.resume(seen) if following is None else following, None)

    def _after_move(self, state: int, node: int, race: Race | None) -> Iterator[tuple[int, Configuration]]:
        turn = 0 if race is None else race.take_turn(node, len(self._rules.play(node).moves))
        for probability, target, following, evidence in self._dynamics.outcomes(state, node, turn):
            if race is None or evidence is None:
                yield probability, (target, following, None)
                continue
            onward = race.copy()
            onward.weigh(evidence)
            concluded = self._rules.conclusion(following, onward)
            if concluded is None:
                yield probability, (target, following, onward.standings())
            else:
                yield probability, (target, concluded, None)

    def _after_entering(self, state: int, node: int) -> Iterator[tuple[int, Configuration]]:
        """Random choices and conclusions take no step: they are merged with the move that follows them."""
        plays = self._rules.plays(node)
        if len(plays) == 1:
            (play,) = plays
            yield from self._after_move(state, play, self._rules.race(self._rules.play(play)))
            return
        merged: dict[Configuration, Fraction] = {}
        for play, weight in plays.items():
            for probability, successor in self._after_move(state, play, self._rules.race(self._rules.play(play))):
                merged[successor] = merged.get(successor, 0) + weight * self._numbers[probability]
        for successor, product in merged.items():
            number = self._products.setdefault(product, len(self._numbers))
            if number == len(self._numbers):
                self._numbers.append(product)
            yield number, successor


def register_weights(graph: StrategyGraph) -> list[int]:
    """By node, the room that a state with its registers takes, so that hopeless chains are given up early."""
    strides = [0] * len(graph.phases)
    plays = [node if isinstance(node, ActionNode) else None for node in graph.nodes]
    for play in plays:
        if play is not None and play.phase is not None:
            gains = (
                abs(gain) for move in play.moves for each in move.evidence.values() for gain in each.scores.values()
            )
            strides[play.phase] = max(strides[play.phase], max(gains, default=0))
    weights = [
        _ENDLESS if 0 < stride * ROOM < (phase.lead or 0) else max(len(phase.contenders) - 1, 1)
        for phase, stride in zip(graph.phases, strides, strict=True)
    ]
    return [1 if play is None or play.phase is None else weights[play.phase] for play in plays]
