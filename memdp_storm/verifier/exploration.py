"""The product of a strategy's memory with the states that it plays on, explored for many environments at once."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from memdp_storm.strategy.graph import ActionNode, StrategyGraph
from memdp_storm.strategy.race import Race, Standings
from memdp_storm.strategy.rules import NO_NODE, UNKNOWN
from memdp_storm.support.bit_sets import EnvironmentSets
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError
from memdp_storm.support.ragged import Ints
from memdp_storm.verifier.closed_loop import FORFEIT, ClosedLoop, in_batch

# A state, a node, and the standings of the node's race unless it starts afresh.
Configuration: TypeAlias = tuple[int, int, Standings | None]
Masks: TypeAlias = NDArray[np.uint64]  # sets of the environments of a batch, as `in_batch` gives them

WIDEST_BATCH = 64  # environments, so that a set of them is one machine word
ROOM = 5_000_000  # configurations, which take about 2 GB; one with registers takes the room of several
_ENDLESS = 50  # the room of a configuration in a race that can't be decided within ROOM


class ChainTooLargeError(LimitError):
    """The induced chain doesn't fit the room that it was given."""


class BatchResponse(NamedTuple):
    """A `Response` within a batch, whose successors are triples (state, its index in the graph, environments)."""

    choice: int
    users: int
    obeys: bool
    successors: list[tuple[int, int, int]]


# The index of a weight, an option, and each configuration that follows with the environments that can go there.
_Move: TypeAlias = tuple[int, BatchResponse, list[tuple[Configuration, int]]]


@dataclass(frozen=True, eq=False)
class StrategyProduct:
    """The configurations that the environments of `batch` reach, in breadth-first order, with the starts first.

    A *move* is a choice that some environments make in a configuration, with the probability that the strategy's
    random nodes give it. An *edge* is a successor of a move. A configuration without a move ends the run.
    """

    batch: range
    configurations: list[Configuration]
    state: Ints  # by configuration
    started: Masks  # by start
    reached: Masks  # by configuration
    moves: Ints  # shape (moves, 4): the configuration, the choice, an index into `weights`, and whether it obeys
    move_users: Masks
    edges: Ints  # shape (edges, 2): the move, and the configuration that it leads to
    edge_users: Masks
    weights: tuple[Fraction, ...]  # the first is 1


class Explorer:
    """Explores for a batch of at most WIDEST_BATCH environments. A run ends in a sink, or in a state of `goal`."""

    def __init__(self, loop: ClosedLoop, batch: range, sizes: Sequence[int], goal: EnvironmentSets | None) -> None:
        self.loop, self.batch, self._rules, self._sizes, self._goal = loop, batch, loop.rules, sizes, goal
        self._weights = {Fraction(1): 0}
        self.seen, self.options = cache(loop.seen), cache(self._options)

    def entrance(self, state: int) -> Configuration:
        """The configuration in which a run starts."""
        return state, self._rules.begin(self.seen(state)), None

    def from_the_start(self, steps: int | None, budget: Budget) -> StrategyProduct:
        """All that is reached within `steps` steps, or at all."""
        starts: dict[Configuration, int] = {}
        for bit, environment in enumerate(self.batch):
            for state in (state for start in self.loop.starts(environment) for state in start):
                starts[self.entrance(state)] = starts.get(self.entrance(state), 0) | 1 << bit
        return self.explore(starts, steps, min(ROOM, budget.limits.states), budget)

    def explore(
        self, starts: dict[Configuration, int], steps: int | None, room: int, budget: Budget
    ) -> StrategyProduct:
        """Breadth first. A configuration is expanded again for the environments that reach it later than others."""
        configurations, reached = list(starts), list(starts.values())
        number = {configuration: position for position, configuration in enumerate(configurations)}
        moves, move_users, edges, edge_users = array("q"), array("Q"), array("q"), array("Q")
        frontier, depth = dict(enumerate(reached)), 0
        while frontier and depth != steps:
            expanded, frontier, depth = frontier, {}, depth + 1
            for source, arrived in expanded.items():
                for weight, option, successors in self._moves(configurations[source]):
                    if not (moving := option.users & arrived):
                        continue
                    if not (move := len(move_users)) % 1024:
                        budget.check()
                    moves.extend((source, option.choice, weight, option.obeys))
                    move_users.append(moving)
                    for successor, users in successors:
                        if not (users := users & moving):
                            continue
                        target = number.setdefault(successor, len(configurations))
                        if target == len(configurations):
                            configurations.append(successor)
                            reached.append(0)
                            _, node, standings = successor
                            room -= 1 if standings is None else self._sizes[node] + len(standings[2])
                            if room < 0:
                                raise ChainTooLargeError("the chain that the strategy induces is too large to build")
                        edges.extend((move, target))
                        edge_users.append(users)
                        if new := users & ~reached[target]:
                            reached[target] |= new
                            frontier[target] = frontier.get(target, 0) | new
        return StrategyProduct(
            self.batch,
            configurations,
            np.array([state for state, _, _ in configurations], np.int64),
            np.array(list(starts.values()), np.uint64),
            np.array(reached, np.uint64),
            np.frombuffer(moves, np.int64).reshape(-1, 4),
            np.frombuffer(move_users, np.uint64),
            np.frombuffer(edges, np.int64).reshape(-1, 2),
            np.frombuffer(edge_users, np.uint64),
            tuple(self._weights),
        )

    def _moves(self, configuration: Configuration) -> Iterable[_Move]:
        """Random nodes and conclusions take no step: they are merged with the move that follows them."""
        state, number, standings = configuration
        rules = self._rules
        node = None if number == NO_NODE else rules.graph.nodes[number]
        if node is None or (isinstance(node, ActionNode) and node.phase is None):
            return self._plain_moves(0, state, node)
        if standings is not None and isinstance(node, ActionNode) and node.phase is not None:
            return self._moves_in_race(0, state, number, Race.resume(rules.graph.phases[node.phase], standings))
        moves = []
        for acting, chance in rules.acting_nodes(number).items():
            weight, node = self._weights.setdefault(chance, len(self._weights)), rules.action_node(acting)
            race = rules.race(node)
            moves += (
                self._plain_moves(weight, state, node)
                if race is None
                else self._moves_in_race(weight, state, acting, race)
            )
        return moves

    def _plain_moves(self, weight: int, state: int, node: ActionNode | None) -> list[_Move]:
        first, moves = self._rules.first, []
        for option in self.options(state, node.moves[0].action if node else None):
            planned = node.moves[0].successors if node and option.obeys else first
            successors: list[tuple[Configuration, int]] = [
                ((target, planned[seen] if seen in planned else first.get(seen, NO_NODE), None), users)
                for target, seen, users in option.successors
            ]
            moves.append((weight, option, successors))
        return moves

    def _moves_in_race(self, weight: int, state: int, number: int, race: Race) -> list[_Move]:
        rules, node = self._rules, self._rules.action_node(number)
        move = node.moves[race.take_turn(number, len(node.moves))]

        def after(target: int, seen: int, obeys: bool) -> Configuration:
            following, evidence = rules.follow(node, move, seen) if obeys else (rules.resume(seen), None)
            if evidence is None:
                return target, following, None
            onward = race.copy()
            onward.weigh(evidence)
            concluded = rules.conclusion(following, onward)
            return (target, following, onward.standings()) if concluded is None else (target, concluded, None)

        return [
            (weight, option, [(after(target, seen, option.obeys), users) for target, seen, users in option.successors])
            for option in self.options(state, move.action)
        ]

    def _options(self, state: int, wanted: str | None) -> list[BatchResponse]:
        loop, transitions, options = self.loop, self.loop.transitions, []
        if loop.origin[state] < 0:
            return []
        arrived = 0 if self._goal is None else self._goal[state]
        for choice, responding, obeys in loop.responses(state, wanted):
            if not (users := in_batch(responding & ~arrived, self.batch)):
                continue
            if choice == FORFEIT:
                options.append(BatchResponse(choice, users, obeys, [(loop.lost, UNKNOWN, users)]))
                continue
            having: dict[int, int] = {}
            first, last = transitions.first_distribution[choice : choice + 2].tolist()
            for distribution, everyone in enumerate(transitions.users[first:last].tolist(), first):
                if some := in_batch(everyone, self.batch) & users:
                    start, end = transitions.first_branch[distribution : distribution + 2].tolist()
                    for target in transitions.target[start:end].tolist():
                        having[target] = having.get(target, 0) | some
            successors = [(target, self.seen(target), some) for target, some in having.items()]
            options.append(BatchResponse(choice, users, obeys, successors))
        return options


def register_sizes(graph: StrategyGraph) -> list[int]:
    """By node, the room that a configuration with registers takes, so that hopeless chains are given up early."""
    strides = [0] * len(graph.phases)
    phase_of = [node.phase if isinstance(node, ActionNode) else None for node in graph.nodes]
    for node in graph.nodes:
        if isinstance(node, ActionNode) and node.phase is not None:
            scores = (evidence.scores for move in node.moves for evidence in move.evidence.values())
            gains = [abs(gain) for each in scores for gain in each.values()]
            strides[node.phase] = max([strides[node.phase], *gains])
    sizes = [
        _ENDLESS if 0 < stride * ROOM < (phase.lead or 0) else max(len(phase.contenders) - 1, 1)
        for phase, stride in zip(graph.phases, strides, strict=True)
    ]
    return [1 if phase is None else sizes[phase] for phase in phase_of]
