"""From a file's records to a strategy's graph and claim, in linear time. What comes out can be played unchecked."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from memdp_storm.model.memdp import Observation
from memdp_storm.strategy.claim import Claim, RegretBound
from memdp_storm.strategy.environments import FamilyDomains
from memdp_storm.strategy.file.damage import DamageError, shown
from memdp_storm.strategy.file.schema import (
    NODE_KEYS,
    ClaimRecord,
    ConclusionRecord,
    EvidenceRecord,
    FamilyRecord,
    MoveRecord,
    NodeRecord,
    PhaseRecord,
    RangeRecord,
    Reward,
    StateRecord,
    StrategyFile,
    Values,
    keys_of_version_2,
)
from memdp_storm.strategy.graph import ActionNode, Conclusion, Evidence, Move, Node, Phase, RandomNode, StrategyGraph
from memdp_storm.strategy.rules import detours, values_key

S = TypeVar("S")
T = TypeVar("T")

MOST_DETOURS = 100  # random nodes and conclusions in a row


def decode_claim(record: ClaimRecord) -> Claim:
    value = record.probability if record.reward is None else record.reward
    if value is None or (record.reward is not None and record.probability is not None):
        raise DamageError("expected either the key 'probability' or the key 'reward'", "claim")

    def number(key: str, written: Reward) -> float:
        if isinstance(written, float) and not math.isfinite(written):
            raise DamageError(f"expected a finite number, found {written}", f"claim.{key}")
        return float(written)

    def numbers(key: str, written: Mapping[str, Reward]) -> dict[str, float]:
        table = {name: number(key, each) for name, each in written.items()}
        for name, each in table.items() if record.reward is None else ():
            if not 0 <= each <= 1:
                raise DamageError(f"expected a probability, found {each}", f"claim.{key}.{name}")
        return table

    regret = None
    if given := record.regret:
        regret = RegretBound(number("regret.at_most", given.at_most), numbers("regret.if_known", given.if_known))
    bounds = None if record.per_environment is None else numbers("per_environment", record.per_environment)
    is_reward = record.reward is not None
    return Claim(number("reward", value), record.bound == "at_most", bounds, record.prior, is_reward, regret)


def decode_family(record: FamilyRecord) -> FamilyDomains:
    parameters = {
        name: range(each.first, each.last + 1, each.step) if isinstance(each, RangeRecord) else tuple(each)
        for name, each in record.parameters.items()
    }
    return FamilyDomains(parameters, record.size, tuple(record.names or ()), tuple(record.constraints or ()))


def check_header(document: StrategyFile) -> None:
    if document.version == 1 and (keys := keys_of_version_2(document)):
        raise DamageError(f"the key '{keys[0]}' needs version 2")
    if document.fingerprints is not None and len(document.fingerprints) != len(document.environments):
        raise DamageError("expected one for each environment", "fingerprints")
    if strangers := (document.value_names or {}).keys() - set(document.variables):
        raise DamageError(f"{shown(min(strangers))} is not among the variables", "value_names")


def decode_graph(document: StrategyFile) -> StrategyGraph:
    _check_distinct("variables", document.variables)
    _check_distinct("environments", document.environments)
    states = _each("states", document.states, lambda state: _state(state, len(document.variables)))
    _check_distinct("states", [(values_key(values), enabled) for values, enabled in states])
    phases = _each("phases", document.phases, lambda phase: _phase(phase, len(document.environments)))
    state_of = _each("nodes", document.nodes, lambda node: _index("state", node.state, len(states)))
    decoder = _NodeDecoder(state_of, len(states), phases)
    nodes, start = _each("nodes", document.nodes, decoder.node), decoder.by_state("start", document.start)
    variables, environments = tuple(document.variables), tuple(document.environments)
    value_names = {variable: tuple(names) for variable, names in (document.value_names or {}).items()}
    graph = StrategyGraph(variables, environments, states, nodes, phases, start, value_names)
    _check_detours(graph)
    return graph


def _state(record: Values | StateRecord, variables: int) -> Observation:
    values = record if isinstance(record, list) else record.values
    if len(values) != variables:
        raise DamageError(f"expected a value for each variable, {variables} in all, found {len(values)}")
    if isinstance(record, list):
        return Observation(tuple(values))
    _check_distinct("enabled", record.enabled)
    return Observation(tuple(values), tuple(sorted(record.enabled)))


def _phase(record: PhaseRecord, environments: int) -> Phase:
    for position, contender in enumerate(record.contenders):
        _indices(f"contenders[{position}]", contender, environments)
    return Phase(tuple(map(tuple, record.contenders)), record.lead)


class _NodeDecoder:
    def __init__(self, state_of: Sequence[int], states: int, phases: Sequence[Phase]) -> None:
        self._state_of, self._states, self._phases = state_of, states, phases

    def node(self, record: NodeRecord) -> Node:
        if record.mix is not None or record.weights is not None:
            _check_keys(record, "random")
            return self._random_node(record.state, record.mix or (), record.weights or ())
        if record.phase is not None or record.moves is not None:
            _check_keys(record, "in a phase")
            return self._node_in_phase(record)
        if record.action is None or record.conclusions is not None:
            _check_keys(record, "plain")
        return ActionNode(record.state, (Move(record.action or "", self.by_state("next", record.next or ())),))

    def by_state(self, key: str, nodes: Sequence[int]) -> dict[int, int]:
        by_state = {self._state_of[node]: node for node in _indices(key, nodes, len(self._state_of))}
        if len(by_state) < len(nodes):
            raise DamageError("two of these nodes stand in the same state", key)
        return by_state

    def _random_node(self, state: int, nodes: Sequence[int], weights: Sequence[int]) -> RandomNode:
        if len(nodes) != len(weights) or not any(weights):
            raise DamageError("a mix needs a weight for each node, and one that is positive")
        return RandomNode(state, _each("mix", nodes, lambda node: self._node_in(state, node)), tuple(weights))

    def _node_in_phase(self, record: NodeRecord) -> ActionNode:
        phase = _index("phase", record.phase or 0, len(self._phases))
        contenders = len(self._phases[phase].contenders)

        def move(move: MoveRecord) -> Move:
            by_state = _once_each("evidence", _each("evidence", move.evidence or (), evidence), "state")
            return Move(move.action, self.by_state("next", move.next or ()), by_state)

        def evidence(evidence: EvidenceRecord) -> tuple[int, Evidence]:
            scores = evidence.scores or ()
            _indices("scores", [contender for contender, _ in scores], contenders)
            refutes = frozenset(_indices("refutes", evidence.refutes or (), contenders))
            state = _index("state", evidence.state, self._states)
            return state, Evidence(_once_each("scores", scores, "contender"), refutes)

        def conclusion(conclusion: ConclusionRecord) -> Conclusion:
            within = frozenset(_indices("within", conclusion.within, contenders))
            return Conclusion(within, self._node_in(record.state, conclusion.node, "node"))

        moves = _each("moves", record.moves or (), move)
        return ActionNode(record.state, moves, phase, _each("conclusions", record.conclusions or (), conclusion))

    def _node_in(self, state: int, node: int, key: str = "") -> int:
        if self._state_of[_index(key, node, len(self._state_of))] != state:
            raise DamageError(f"the node {node} stands in another state", key)
        return node


def _each(key: str, records: Iterable[S], decode: Callable[[S], T]) -> tuple[T, ...]:
    """The decoded entries of the list under `key`."""
    decoded: list[T] = []
    try:
        for record in records:
            decoded.append(decode(record))
    except DamageError as damage:
        raise damage.within(f"{key}[{len(decoded)}]") from None
    return tuple(decoded)


def _index(key: str, index: int, count: int) -> int:
    if index >= count:
        raise DamageError(f"expected an index below {count}, found {shown(index)}", key)
    return index


def _indices(key: str, indices: Sequence[int], count: int) -> Sequence[int]:
    if indices and max(indices) >= count:
        _each(key, indices, lambda index: _index("", index, count))
    return indices


def _once_each(key: str, pairs: Sequence[tuple[int, T]], kind: str) -> dict[int, T]:
    table = dict(pairs)
    if len(table) < len(pairs):
        raise DamageError(f"a {kind} is listed twice", key)
    return table


def _check_distinct(key: str, entries: Iterable[Hashable]) -> None:
    first: dict[Hashable, int] = {}
    for position, entry in enumerate(entries):
        if first.setdefault(entry, position) != position:
            raise DamageError(f"this repeats the entry {first[entry]}", f"{key}[{position}]")


def _check_keys(record: NodeRecord, kind: str) -> None:
    needed, optional = NODE_KEYS[kind]
    for key in record.__struct_fields__[1:]:
        if getattr(record, key) is None:
            if key in needed:
                raise DamageError(f"the key '{key}' is missing")
        elif key not in needed and key not in optional:
            raise DamageError(f"the key '{key}' doesn't belong to a node that is {kind}")


def _check_detours(graph: StrategyGraph) -> None:
    """After round `k`, those nodes are left from which play can take `k` more detours before it moves."""
    left = {node: following for node in range(len(graph.nodes)) if (following := detours(graph, node))}
    for _ in range(MOST_DETOURS):
        left = {node: following for node, following in left.items() if any(other in left for other, _ in following)}
    if left:
        fault = f"its mixes and conclusions form a cycle, or reach no move within {MOST_DETOURS} nodes"
        raise DamageError(fault, f"nodes[{min(left)}]")
