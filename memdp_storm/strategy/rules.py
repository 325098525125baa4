"""How a strategy's graph is read. The controller, the induced chains and the simulations all go by these rules."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from random import Random

from memdp_storm.strategy.action_names import label_of, may_mean
from memdp_storm.strategy.graph import ActionNode, Evidence, Move, RandomNode, StrategyGraph
from memdp_storm.strategy.race import Race, sparsest

UNKNOWN = -1  # in place of a state that the graph doesn't list
NO_NODE = -1  # in place of a node, where the strategy has no preference
NO_EVIDENCE = Evidence()


def values_key(values: Iterable[int | bool]) -> str:
    """A state's values as a key. Unlike integers, strings can't be chosen so that their hashes collide."""
    return ",".join(map(hex, values))


def detours(graph: StrategyGraph, node: int) -> list[tuple[int, int]]:
    """Where play goes at once, and with which weights, when it enters `node` afresh. Empty if it moves there."""
    entered = graph.nodes[node]
    if isinstance(entered, RandomNode):
        return [pair for pair in zip(entered.nodes, entered.weights, strict=True) if pair[1]]
    if entered.phase is None:
        return []
    contenders = len(graph.phases[entered.phase].contenders)
    return [(each.node, 1) for each in entered.conclusions if len(each.within) == contenders][:1]


class Rules:
    """A graph with the indexes that playing it needs."""

    def __init__(self, graph: StrategyGraph) -> None:
        self.graph = graph
        self._index = {(values_key(values), enabled): state for state, (values, enabled) in enumerate(graph.states)}
        self._observed: dict[str, list[tuple[int, list[str]]]] = {}  # by values, the states with their actions
        for (key, enabled), state in self._index.items():
            if enabled is not None:
                self._observed.setdefault(key, []).append((state, sorted(enabled, key=label_of)))
        self.observes_actions = any(observation.enabled is not None for observation in graph.states)
        self.first = {node.state: number for number, node in reversed(list(enumerate(graph.nodes)))}
        self._widest = {
            number: max(len(conclusion.within) for conclusion in node.conclusions)
            for number, node in enumerate(graph.nodes)
            if isinstance(node, ActionNode) and node.conclusions
        }
        self._acting: dict[int, dict[int, Fraction]] = {}

    def locate(self, values: Sequence[int | bool], enabled: tuple[str, ...] | None) -> int:
        """The graph's index of a state, or UNKNOWN. `enabled` is sorted."""
        key = values_key(values)
        state = self._index.get((key, enabled), self._index.get((key, None), UNKNOWN))
        if state == UNKNOWN and enabled is not None:
            names = sorted(enabled, key=label_of)
            for state, own in self._observed.get(key, ()):
                if len(own) == len(names) and all(map(may_mean, own, names)):
                    return state
            return UNKNOWN
        return state

    def resume(self, seen: int) -> int:
        """The node at which play goes on in a state that the strategy didn't expect."""
        return self.first.get(seen, NO_NODE)

    def begin(self, seen: int) -> int:
        return self.graph.start.get(seen, self.resume(seen))

    def follow(self, play: ActionNode, move: Move, seen: int) -> tuple[int, Evidence | None]:
        """The node after `move` has led to `seen`, and the evidence to weigh: None if the race doesn't go on."""
        node = move.successors.get(seen)
        if node is None:
            return self.resume(seen), None
        following = self.graph.nodes[node]
        if play.phase is None or isinstance(following, RandomNode) or following.phase != play.phase:
            return node, None
        evidence = move.evidence.get(seen)
        return node, NO_EVIDENCE if evidence is None else sparsest(evidence, self.graph.phases[play.phase])

    def conclusion(self, node: int, race: Race) -> int | None:
        """Where the first conclusion of `node` that applies leads."""
        if len(race.scores) > self._widest.get(node, 0):
            return None
        return next(
            (each.node for each in self.action_node(node).conclusions if each.within.issuperset(race.scores)), None
        )

    def acting_nodes(self, node: int) -> dict[int, Fraction]:
        """The probability of each node that may make the next move when play enters `node` afresh."""
        if node not in self._acting:
            ways = detours(self.graph, node)
            total = sum(weight for _, weight in ways)
            plays = {} if ways else {node: Fraction(1)}
            for following, weight in ways:
                for play, probability in self.acting_nodes(following).items():
                    plays[play] = plays.get(play, 0) + probability * Fraction(weight, total)
            self._acting[node] = plays
        return self._acting[node]

    def draw(self, node: int, random: Random) -> int:
        """A sample of `acting_nodes(node)`."""
        while ways := detours(self.graph, node):
            ticket = random.randrange(sum(weight for _, weight in ways))
            for following, weight in ways:
                ticket -= weight
                if ticket < 0:
                    node = following
                    break
        return node

    def action_node(self, node: int) -> ActionNode:
        play = self.graph.nodes[node]
        assert isinstance(play, ActionNode)
        return play

    def race(self, play: ActionNode) -> Race | None:
        """Fresh registers, if `play` belongs to a phase."""
        return None if play.phase is None else Race.begin(self.graph.phases[play.phase])
