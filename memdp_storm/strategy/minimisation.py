"""The quotient of a strategy's graph under probabilistic bisimulation: no duplicate nodes, no needless coin flips.

The quotient plays as the graph does after every history, in any model. That includes the histories that the strategy
thought impossible, since the first node of each state stays first. Outside a race, a move that names no node for a
state is the same as one that names the first.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import replace
from math import gcd, lcm
from typing import TypeAlias

from memdp_storm.strategy.graph import ActionNode, Conclusion, Move, Node, RandomNode, StrategyGraph, next_nodes
from memdp_storm.support.budget import without_collection

# A distribution over action nodes or their blocks: one of them, or several with coprime weights.
Lottery: TypeAlias = int | tuple[tuple[int, int], ...]


@without_collection()
def minimised(graph: StrategyGraph) -> StrategyGraph:
    """An equivalent graph whose nodes all differ in what they do, and whose random nodes lead to action nodes."""
    bisimulation = _Bisimulation(graph)
    return graph if bisimulation.keeps_all(graph.start.values()) else _Quotient(graph, bisimulation).graph()


class _Bisimulation:
    """The coarsest partition of the action nodes in which those of a block act alike and lead to the same blocks.

    Only the predecessors of nodes that changed their block are looked at again, and the largest part of a block
    keeps its number, so a node changes its block at most log n times (Jacobs and Wißmann, POPL 2023).
    """

    def __init__(self, graph: StrategyGraph) -> None:
        self._nodes = nodes = graph.nodes
        self._options: dict[int, dict[int, int]] = {}  # by random node, the weight of each action node
        self._lotteries: dict[int, Lottery] = {}  # by random node, for the present blocks
        self._following: list[list[int]] = []  # by node
        self._preceding: list[list[int]] = [[] for _ in nodes]
        self._block = [-1] * len(nodes)  # -1 for a random node
        self._first = {node.state: number for number, node in reversed(list(enumerate(nodes)))}
        labels: dict[Hashable, int] = {}
        for number, node in enumerate(nodes):
            if isinstance(node, RandomNode):
                following = list(self._flattened(number))
            else:
                label, following = self._label(number, node)
                self._block[number] = labels.setdefault(label, len(labels))
            self._following.append(following)
            for successor in following:
                self._preceding[successor].append(number)
                if isinstance(node, ActionNode) and node.phase is None:
                    self._preceding[self._first[nodes[successor].state]].append(number)
        self._members: list[set[int]] = [set() for _ in labels]
        for number, block in enumerate(self._block):
            if block >= 0:
                self._members[block].add(number)
        suspects = {number for number, block in enumerate(self._block) if block >= 0}
        while suspects:
            suspects = self._predecessors(self._split(suspects))

    def keeps_all(self, starts: Iterable[int]) -> bool:
        """Whether each node is a block of its own, and play can reach it."""
        if len(self._members) < len(self._nodes):
            return False
        found, new = set[int](), {*starts, *self._first.values()}
        while new:
            found |= new
            new = {each for node in new for each in self._following[node] if each not in found}
        return len(found) == len(self._nodes)

    def lottery(self, node: int) -> Lottery:
        """The blocks in which play goes on from `node`."""
        if (block := self._block[node]) >= 0:
            return block
        if node not in self._lotteries:
            weights: dict[int, int] = defaultdict(int)
            for option, weight in self._options[node].items():
                weights[self._block[option]] += weight
            common = gcd(*weights.values())
            shares = tuple(sorted((block, weight // common) for block, weight in weights.items()))
            self._lotteries[node] = shares if len(shares) > 1 else shares[0][0]
        return self._lotteries[node]

    def _flattened(self, number: int) -> dict[int, int]:
        node = self._nodes[number]
        if isinstance(node, ActionNode):
            return {number: 1}
        if number not in self._options:
            parts = [(self._flattened(each), w) for each, w in zip(node.nodes, node.weights, strict=True) if w]
            totals = [sum(options.values()) for options, _ in parts]
            common, weights = lcm(*totals), defaultdict[int, int](int)
            for (options, weight), total in zip(parts, totals, strict=True):
                for option, share in options.items():
                    weights[option] += weight * share * (common // total)
            self._options[number] = weights
        return self._options[number]

    def _label(self, number: int, node: ActionNode) -> tuple[Hashable, list[int]]:
        """The node's key in the initial partition, which is all that it does in one step, and its successor nodes."""
        if len(node.moves) > 1:  # each such node has a turn of its own
            return number, next_nodes(node)
        (move,) = node.moves
        states = sorted(move.successors)
        following = [move.successors[state] for state in states]
        if node.phase is None:
            return (node.state, move.action), following
        evidence = [(state, frozenset(each.scores.items()), each.refutes) for state, each in move.evidence.items()]
        race = (
            node.phase,
            frozenset(evidence),
            tuple(_continues_race(node, self._nodes[successor]) for successor in following),
            tuple(conclusion.within for conclusion in node.conclusions),
        )
        return (node.state, move.action, race, *states), following + [each.node for each in node.conclusions]

    def _signature(self, number: int) -> Hashable:
        """The blocks that an action node leads to. Outside a race, only those count at which play wouldn't resume."""
        lottery = self.lottery if self._options else self._block.__getitem__
        nodes, following = self._nodes, self._following[number]
        if isinstance(node := nodes[number], ActionNode) and node.phase is None:
            following = [each for each in following if lottery(each) != lottery(self._first[nodes[each].state])]
        return tuple(map(lottery, following))

    def _split(self, suspects: Iterable[int]) -> list[int]:
        """Split the suspects' blocks by signature, which the other members share. Returns the nodes that moved."""
        parts: dict[int, dict[Hashable, set[int]]] = defaultdict(lambda: defaultdict(set))
        for node in suspects:
            if len(self._members[block := self._block[node]]) > 1:
                parts[block][self._signature(node)].add(node)
        moved: list[int] = []
        for block, by_signature in parts.items():
            rest = self._members[block]
            rest.difference_update(*by_signature.values())
            if rest:
                rest.add(example := rest.pop())
                rest |= by_signature.pop(self._signature(example), set())
            *smaller, self._members[block] = sorted([rest, *by_signature.values()], key=len)
            for part in filter(None, smaller):
                for node in part:
                    self._block[node] = len(self._members)
                self._members.append(part)
                moved += part
        return moved

    def _predecessors(self, moved: list[int]) -> set[int]:
        found = {node for each in moved for node in self._preceding[each]}
        for coin in found & self._options.keys():
            found.remove(coin)
            found.update(self._preceding[coin])
            self._lotteries.pop(coin, None)
        return found


class _Quotient:
    """A node for each lottery that play can reach, in the order in which the graph first has them."""

    def __init__(self, graph: StrategyGraph, bisimulation: _Bisimulation) -> None:
        self._graph, nodes = graph, graph.nodes
        self._lottery = [bisimulation.lottery(number) for number in range(len(nodes))]
        self._example: dict[Lottery, ActionNode] = {}  # by block
        first: dict[int, Lottery] = {}
        for node, lottery in zip(nodes, self._lottery, strict=True):
            first.setdefault(node.state, lottery)
            if isinstance(node, ActionNode):
                self._example[lottery] = _with_links_of(self._example.get(lottery, node), node)
        reached = self._reached({*first.values(), *(self._lottery[node] for node in graph.start.values())})
        kept = (lottery for lottery in dict.fromkeys(self._lottery) if lottery in reached)
        self._number = {lottery: number for number, lottery in enumerate(kept)}
        self._restarts: dict[RandomNode, int] = {}

    def graph(self) -> StrategyGraph:
        nodes = [self._node(lottery) for lottery in self._number]
        start = {state: self._new(node) for state, node in self._graph.start.items()}
        return replace(self._graph, nodes=(*nodes, *self._restarts), start=start)

    def _reached(self, found: set[Lottery]) -> set[Lottery]:
        waiting = list(found)
        while waiting:
            lottery = waiting.pop()
            following: list[Lottery]
            if isinstance(lottery, int):
                following = [self._lottery[node] for node in next_nodes(self._example[lottery])]
            else:
                following = [block for block, _ in lottery]
            for each in following:
                if each not in found:
                    found.add(each)
                    waiting.append(each)
        return found

    def _new(self, node: int) -> int:
        return self._number[self._lottery[node]]

    def _node(self, lottery: Lottery) -> Node:
        if not isinstance(lottery, int):
            options, weights = zip(*sorted((self._number[block], weight) for block, weight in lottery), strict=True)
            return RandomNode(self._example[lottery[0][0]].state, options, weights)
        node = self._example[lottery]
        moves = [
            Move(move.action, {state: self._after(node, old) for state, old in move.successors.items()}, move.evidence)
            for move in node.moves
        ]
        conclusions = [Conclusion(each.within, self._new(each.node)) for each in node.conclusions]
        return ActionNode(node.state, tuple(moves), node.phase, tuple(conclusions))

    def _after(self, node: ActionNode, successor: int) -> int:
        """A random node with one option stays where it starts a race afresh that would otherwise go on."""
        new, old = self._new(successor), self._graph.nodes[successor]
        if node.phase is None or isinstance(old, ActionNode):
            return new
        if not _continues_race(node, self._example.get(self._lottery[successor], old)):
            return new
        return self._restarts.setdefault(RandomNode(old.state, (new,), (1,)), len(self._number) + len(self._restarts))


def _with_links_of(node: ActionNode, equivalent: ActionNode) -> ActionNode:
    """A merged node expects each state that one of its parts did. That changes its picture, and not its play."""
    move, others = node.moves[0], equivalent.moves[0].successors
    if others.keys() <= move.successors.keys():
        return node
    return replace(node, moves=(replace(move, successors={**others, **move.successors}),))


def _continues_race(node: ActionNode, successor: Node) -> bool:
    return isinstance(successor, ActionNode) and successor.phase == node.phase
