"""From JSON values to a strategy's graph and claim. What comes out can be played without further checks."""

from typing import Any

from memdp_storm.model.memdp import Observation
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.file.fields import (
    DamageError,
    distinct,
    field,
    index,
    integer,
    items,
    names,
    optional,
    probabilities,
    probability,
    record,
    text,
    variable_value,
    word,
)
from memdp_storm.strategy.graph import ActionNode, Conclusion, Evidence, Move, Node, Phase, RandomNode, StrategyGraph
from memdp_storm.strategy.rules import Rules
from memdp_storm.support.bit_sets import EnvironmentSet, set_of

GRAPH_KEYS = ("variables", "environments", "states", "phases", "start", "nodes")
MOST_DETOURS = 100  # mixes and conclusions in a row


def decode_claim(value: object) -> Claim:
    fields = record(value, ("bound", "probability"), ("per_environment", "prior"))
    return Claim(
        field(fields, "probability", probability),
        field(fields, "bound", word, ("at_least", "at_most")) == "at_most",
        field(fields, "per_environment", optional, probabilities),
        field(fields, "prior", optional, probabilities),
    )


def decode_graph(fields: dict[str, Any]) -> StrategyGraph:
    variables, environments = field(fields, "variables", names), field(fields, "environments", names)
    states = field(fields, "states", _states, len(variables))
    phases = field(fields, "phases", items, _phase, len(environments))
    reader = _NodeReader(field(fields, "nodes", items, _state_of, len(states)), len(states), phases)
    nodes = field(fields, "nodes", items, reader.node)
    start = field(fields, "start", reader.by_state)
    graph = StrategyGraph(variables, environments, states, tuple(nodes), tuple(phases), start)
    _check_detours(graph)
    return graph


def _states(value: object, variables: int) -> tuple[Observation, ...]:
    return distinct(items(value, _state, variables))


def _state(value: object, variables: int) -> Observation:
    if not isinstance(value, dict):
        return Observation(_values(value, variables))
    fields = record(value, ("values", "enabled"))
    return Observation(field(fields, "values", _values, variables), tuple(sorted(field(fields, "enabled", names))))


def _values(value: object, variables: int) -> tuple[int | bool, ...]:
    values = items(value, variable_value)
    if len(values) != variables:
        raise DamageError(f"expected a value for each variable, {variables} in all, found {len(values)}")
    return tuple(values)


def _phase(value: object, environments: int) -> Phase:
    fields = record(value, ("contenders",), ("lead",))
    contenders = field(fields, "contenders", items, _contender, environments)
    if not contenders:
        raise DamageError("a phase needs a contender")
    return Phase(tuple(contenders), field(fields, "lead", optional, integer, 1))


def _contender(value: object, environments: int) -> EnvironmentSet:
    return set_of(items(value, index, environments))


def _state_of(value: object, states: int) -> int:
    if not isinstance(value, dict):
        raise DamageError("a node must be an object")
    return field(value, "state", index, states)


class _NodeReader:
    def __init__(self, state_of: list[int], states: int, phases: list[Phase]) -> None:
        self._state_of, self._states, self._phases = state_of, states, phases

    def node(self, fields: dict[str, Any]) -> Node:
        if "mix" in fields or "weights" in fields:
            return self._mix(record(fields, ("state", "mix", "weights")))
        if "phase" in fields or "moves" in fields:
            return self._racing(record(fields, ("state", "phase", "moves"), ("conclusions",)))
        record(fields, ("state", "action"), ("next",))
        return ActionNode(fields["state"], (Move(field(fields, "action", text), field(fields, "next", self.by_state)),))

    def by_state(self, value: object) -> dict[int, int]:
        nodes = items(value, index, len(self._state_of))
        by_state = {self._state_of[node]: node for node in nodes}
        if len(by_state) < len(nodes):
            raise DamageError("two of these nodes stand in the same state")
        return by_state

    def _mix(self, fields: dict[str, Any]) -> RandomNode:
        nodes = field(fields, "mix", items, self._neighbour, fields["state"])
        weights = field(fields, "weights", items, integer, 0)
        if len(nodes) != len(weights) or not any(weights):
            raise DamageError("a mix needs a weight for each node, and one that is positive")
        return RandomNode(fields["state"], tuple(nodes), tuple(weights))

    def _racing(self, fields: dict[str, Any]) -> ActionNode:
        phase = field(fields, "phase", index, len(self._phases))
        contenders = len(self._phases[phase].contenders)
        moves = field(fields, "moves", items, self._move, contenders)
        if not moves:
            raise DamageError("a node needs a move")
        conclusions = field(fields, "conclusions", items, self._conclusion, fields["state"], contenders)
        return ActionNode(fields["state"], tuple(moves), phase, tuple(conclusions))

    def _move(self, value: object, contenders: int) -> Move:
        fields = record(value, ("action",), ("next", "evidence"))
        evidence = field(fields, "evidence", items, self._evidence, contenders)
        return Move(field(fields, "action", text), field(fields, "next", self.by_state), _once_each(evidence, "state"))

    def _evidence(self, value: object, contenders: int) -> tuple[int, Evidence]:
        fields = record(value, ("state",), ("scores", "refutes"))
        scores = _once_each(field(fields, "scores", items, _score, contenders), "contender")
        refutes = frozenset(field(fields, "refutes", items, index, contenders))
        return field(fields, "state", index, self._states), Evidence(scores, refutes)

    def _conclusion(self, value: object, state: int, contenders: int) -> Conclusion:
        fields = record(value, ("within", "node"))
        within = frozenset(field(fields, "within", items, index, contenders))
        return Conclusion(within, field(fields, "node", self._neighbour, state))

    def _neighbour(self, value: object, state: int) -> int:
        node = index(value, len(self._state_of))
        if self._state_of[node] != state:
            raise DamageError(f"the node {node} stands in another state")
        return node


def _score(value: object, contenders: int) -> tuple[int, int]:
    pair = items(value, integer)
    if len(pair) != 2:
        raise DamageError("expected a contender and its score")
    return index(pair[0], contenders), pair[1]


def _once_each(pairs: list[tuple[int, Any]], kind: str) -> dict[int, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        raise DamageError(f"a {kind} is listed twice")
    return table


def _check_detours(graph: StrategyGraph) -> None:
    """After round `k`, those nodes are left from which play can take `k` more detours before it moves."""
    rules = Rules(graph)
    left = {node: detours for node in range(len(graph.nodes)) if (detours := rules.detours(node))}
    for _ in range(MOST_DETOURS):
        left = {node: detours for node, detours in left.items() if any(other in left for other, _ in detours)}
    if left:
        fault = f"its mixes and conclusions form a cycle, or reach no move within {MOST_DETOURS} nodes"
        raise DamageError(fault, f"nodes[{min(left)}]")
