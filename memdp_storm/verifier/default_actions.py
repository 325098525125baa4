"""What a strategy plays in the states that it reaches and has no node for."""

from collections import defaultdict
from collections.abc import Iterator

from memdp_storm.model.memdp import Memdp, Observation
from memdp_storm.strategy.graph import DefaultActions, RandomNode
from memdp_storm.strategy.rules import NO_NODE, detours
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.bit_sets import EnvironmentSet
from memdp_storm.support.budget import Budget
from memdp_storm.verifier.closed_loop import FORFEIT, ClosedLoop
from memdp_storm.verifier.compatibility import closed_loop


def default_actions(strategy: Strategy, model: Memdp, budget: Budget) -> DefaultActions:
    """For all states without a node that some environment reaches, however long the run, in the order of their values.

    A race's registers are not followed: all its moves and conclusions count as possible, which can only add states.
    """
    loop = closed_loop(strategy, model, budget)
    seen = [loop.seen(state) for state in range(loop.lost)]
    reached = {(state, loop.rules.begin(seen[state])): users for state, users in loop.model.initial.items()}
    waiting, columns = dict(reached), [model.variables.index(variable) for variable in strategy.graph.variables]
    played: dict[Observation, set[str]] = defaultdict(set)
    while waiting:
        budget.check()
        (state, node), arrived = waiting.popitem()
        if node == NO_NODE:
            values = loop.model.observation(state).values
            played[Observation(tuple(values[column] for column in columns), loop.visible_actions(state))].update(
                loop.transitions.action_name(choice)
                for choice, users, _ in loop.responses(state, None)
                if users & arrived
            )
        for position, users in _following(loop, seen, state, node):
            if new := users & arrived & ~reached.get(position, 0):
                reached[position] = reached.get(position, 0) | new
                waiting[position] = waiting.get(position, 0) | new
    return {each: sorted(played[each]) for each in sorted(played, key=lambda each: (each.values, each.enabled or ()))}


def _following(
    loop: ClosedLoop, seen: list[int], state: int, node: int
) -> Iterator[tuple[tuple[int, int], EnvironmentSet]]:
    """The pairs of a state and a node that may come next, each with the environments in which it may."""
    rules, transitions = loop.rules, loop.transitions
    play, everyone = None if node == NO_NODE else rules.graph.nodes[node], transitions.present[state]
    if isinstance(play, RandomNode):
        yield from (((state, each), everyone) for each, _ in detours(rules.graph, node))
        return
    yield from (((state, each.node), everyone) for each in (play.conclusions if play else ()))
    for move in play.moves if play else [None]:
        for choice, users, obeys in loop.responses(state, move.action if move else None):
            for distribution in transitions.distributions(choice) if choice != FORFEIT else ():
                for target in transitions.branches(distribution):
                    following = move.successors.get(seen[target]) if move and obeys else None
                    position = target, rules.resume(seen[target]) if following is None else following
                    yield position, users & transitions.users[distribution]
