"""What a strategy plays on: a model or a problem, seen through the strategy's eyes, one environment at a time."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from memdp_storm.model.memdp import Memdp
from memdp_storm.model.parts import DEADLOCK
from memdp_storm.model.problem import LOSE, Problem
from memdp_storm.strategy.graph import Evidence
from memdp_storm.strategy.rules import NO_NODE, UNKNOWN, Rules


class Branch(NamedTuple):
    probability: int  # an index into the arena's `numbers`
    state: int
    seen: int  # the graph's index of that state


class Outcome(NamedTuple):
    probability: int
    state: int
    node: int
    evidence: Evidence | None  # None where the race doesn't go on


class Arena:
    """The transitions of a model or a problem, as lists, and the rules of a strategy with the same variables."""

    def __init__(self, ground: Memdp | Problem, rules: Rules, disabled_loses: bool) -> None:
        transitions = ground.transitions
        if isinstance(ground, Problem):
            self.model, self.lost = ground.model, LOSE
            self.origin: Sequence[int] = ground.origin.tolist()
            self.starts = [(start.state, start.environments) for start in ground.starts]
        else:
            self.model, self.lost = ground, transitions.states  # one more state, for runs lost by a disabled action
            self.origin = [*range(transitions.states), -1]
            self.starts = list(ground.initial.items())
        self.rules, self.disabled_loses, self.transitions = rules, disabled_loses, transitions
        self.numbers = [*transitions.numbers, Fraction(1)]
        self.forfeit = [Branch(len(transitions.numbers), self.lost, UNKNOWN)]
        columns = [self.model.variables.index(variable) for variable in rules.graph.variables]
        self.valuations = self.model.valuations[:, columns]
        self.first_choice = transitions.first_choice.tolist()
        self.first_distribution = transitions.first_distribution.tolist()
        self.first_branch = transitions.first_branch.tolist()
        self.action = [transitions.actions[action] for action in transitions.action.tolist()]
        self.users = transitions.users.tolist()
        self.target = transitions.target.tolist()
        self.probability = transitions.probability.tolist()

    def values(self, state: int) -> tuple[int, ...]:
        """The values of the variables in a state that is no sink, in the strategy's order."""
        return tuple(self.valuations[self.origin[state]].tolist())

    def distribution(self, choice: int, environment: int) -> int | None:
        for distribution in range(self.first_distribution[choice], self.first_distribution[choice + 1]):
            if self.users[distribution] >> environment & 1:
                return distribution
        return None


class Dynamics:
    """How one environment answers the strategy's moves."""

    def __init__(self, arena: Arena, environment: int) -> None:
        self.arena, self.rules, self.environment = arena, arena.rules, environment
        self._seen: dict[int, int] = {}
        self._branches: dict[tuple[int, str], list[Branch] | None] = {}
        self._outcomes: dict[tuple[int, int, int], list[Outcome]] = {}

    def starts(self) -> list[tuple[int, int]]:
        """The initial states, each with the strategy's first node."""
        states = dict.fromkeys(state for state, users in self.arena.starts if users >> self.environment & 1)
        return [(state, self.rules.begin(self.seen(state))) for state in states]

    def enabled(self, state: int) -> tuple[str, ...]:
        """The environment's actions in a state, by name."""
        arena = self.arena
        choices = range(arena.first_choice[state], arena.first_choice[state + 1])
        own = [arena.action[choice] for choice in choices if arena.distribution(choice, self.environment) is not None]
        return tuple(sorted(own))

    def seen(self, state: int) -> int:
        if self.arena.origin[state] < 0:
            return UNKNOWN
        if state not in self._seen:
            enabled = self.enabled(state) if self.rules.observes_actions else None
            self._seen[state] = self.rules.locate(self.arena.values(state), enabled)
        return self._seen[state]

    def branches(self, state: int, action: str) -> list[Branch] | None:
        """None if the action is not enabled."""
        if (state, action) not in self._branches:
            branches = self._read_branches(state, action)
            if branches is None and self.arena.disabled_loses:  # with nothing to choose, any action is the loop
                branches = self._read_branches(state, DEADLOCK.label)
            self._branches[state, action] = branches
        return self._branches[state, action]

    def outcomes(self, state: int, node: int, turn: int) -> list[Outcome]:
        """What can follow when `node`, which is no RandomNode, makes its move number `turn` in `state`."""
        if (state, node, turn) not in self._outcomes:
            self._outcomes[state, node, turn] = self._find_outcomes(state, node, turn)
        return self._outcomes[state, node, turn]

    def _find_outcomes(self, state: int, node: int, turn: int) -> list[Outcome]:
        rules = self.rules
        if node != NO_NODE:
            play = rules.play(node)
            move = play.moves[turn]
            if branches := self.branches(state, move.action):
                return [
                    Outcome(each.probability, each.state, *rules.follow(play, move, each.seen)) for each in branches
                ]
        if state == self.arena.lost or (node != NO_NODE and self.arena.disabled_loses):
            branches = self.arena.forfeit
        else:
            branches = self.branches(state, self.enabled(state)[0])
        return [Outcome(each.probability, each.state, rules.resume(each.seen), None) for each in branches or ()]

    def _read_branches(self, state: int, action: str) -> list[Branch] | None:
        arena = self.arena
        for choice in range(arena.first_choice[state], arena.first_choice[state + 1]):
            if arena.action[choice] == action and (found := arena.distribution(choice, self.environment)) is not None:
                span = slice(arena.first_branch[found], arena.first_branch[found + 1])
                pairs = zip(arena.probability[span], arena.target[span], strict=True)
                return [Branch(probability, target, self.seen(target)) for probability, target in pairs]
        return None
