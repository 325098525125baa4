"""How a strategy's graph is read. The controller, the induced chains and the simulations all go by these rules."""

from fractions import Fraction
from random import Random

from memdp_storm.model.memdp import Observation
from memdp_storm.strategy.graph import ActionNode, Evidence, Move, RandomNode, StrategyGraph
from memdp_storm.strategy.race import Race, sparsest

UNKNOWN = -1  # in place of a state that the graph doesn't list
NO_NODE = -1  # in place of a node, where the strategy has no preference
NO_EVIDENCE = Evidence()


class Rules:
    """A graph with the indexes that playing it needs."""

    def __init__(self, graph: StrategyGraph) -> None:
        self.graph = graph
        self.index = {observation: state for state, observation in enumerate(graph.states)}
        self.observes_actions = any(observation.enabled is not None for observation in graph.states)
        self.first = {node.state: number for number, node in reversed(list(enumerate(graph.nodes)))}
        self._widest = {
            number: max(len(conclusion.within) for conclusion in node.conclusions)
            for number, node in enumerate(graph.nodes)
            if isinstance(node, ActionNode) and node.conclusions
        }
        self._plays: dict[int, dict[int, Fraction]] = {}

    def locate(self, values: tuple[int | bool, ...], enabled: tuple[str, ...] | None) -> int:
        """The graph's index of a state, or UNKNOWN."""
        state = self.index.get(Observation(values, enabled)) if self.observes_actions else None
        return self.index.get(Observation(values), UNKNOWN) if state is None else state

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
        return next((each.node for each in self.play(node).conclusions if each.within.issuperset(race.scores)), None)

    def detours(self, node: int) -> list[tuple[int, int]]:
        """Where play goes at once, and with which weights, when it enters `node` afresh. Empty if it moves there."""
        entered = self.graph.nodes[node]
        if isinstance(entered, RandomNode):
            return [pair for pair in zip(entered.nodes, entered.weights, strict=True) if pair[1]]
        race = self.race(entered) if entered.conclusions else None
        following = None if race is None else self.conclusion(node, race)
        return [] if following is None else [(following, 1)]

    def plays(self, node: int) -> dict[int, Fraction]:
        """The probability of each node that may make the next move when play enters `node` afresh."""
        if node not in self._plays:
            detours = self.detours(node)
            total = sum(weight for _, weight in detours)
            plays = {} if detours else {node: Fraction(1)}
            for following, weight in detours:
                for play, probability in self.plays(following).items():
                    plays[play] = plays.get(play, 0) + probability * Fraction(weight, total)
            self._plays[node] = plays
        return self._plays[node]

    def draw(self, node: int, random: Random) -> int:
        """A sample of `plays(node)`."""
        while detours := self.detours(node):
            ticket = random.randrange(sum(weight for _, weight in detours))
            for following, weight in detours:
                ticket -= weight
                if ticket < 0:
                    node = following
                    break
        return node

    def play(self, node: int) -> ActionNode:
        play = self.graph.nodes[node]
        assert isinstance(play, ActionNode)
        return play

    def race(self, play: ActionNode) -> Race | None:
        """Fresh registers, if `play` belongs to a phase."""
        return None if play.phase is None else Race.begin(self.graph.phases[play.phase])
