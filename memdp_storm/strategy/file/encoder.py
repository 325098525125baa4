"""From a strategy's graph and claim to a file's records."""

import math
from collections.abc import Mapping
from typing import Any

from memdp_storm.model.memdp import Observation
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.environments import FamilyDomains
from memdp_storm.strategy.file.schema import (
    ClaimRecord,
    ConclusionRecord,
    EvidenceRecord,
    FamilyRecord,
    MoveRecord,
    NodeRecord,
    PhaseRecord,
    RangeRecord,
    RegretRecord,
    Reward,
    StateRecord,
    Values,
)
from memdp_storm.strategy.graph import Move, Node, RandomNode, StrategyGraph


def encode_claim(claim: Claim) -> ClaimRecord:
    regret = None
    if claim.regret:
        most = max(float(claim.regret.at_most), 0.0)
        regret = RegretRecord("inf" if most == math.inf else most, _numbers(claim.regret.if_known))
    return ClaimRecord(
        bound="at_most" if claim.at_most else "at_least",
        probability=None if claim.is_reward else float(claim.value),
        reward=_number(claim.value) if claim.is_reward else None,
        per_environment=_numbers(claim.per_environment) if claim.per_environment else None,
        prior={name: float(weight) for name, weight in claim.prior.items()} if claim.prior else None,
        regret=regret,
    )


def encode_family(family: FamilyDomains) -> FamilyRecord:
    parameters = {name: _domain(values) for name, values in family.parameters.items()}
    return FamilyRecord(parameters, family.size, list(family.names) or None, list(family.constraints) or None)


def encode_graph(graph: StrategyGraph) -> dict[str, Any]:
    """The graph's fields of a `StrategyFile`. A node names its state, so maps from states to nodes become lists."""
    return {
        "variables": list(graph.variables),
        "environments": list(graph.environments),
        "states": [_state(observation) for observation in graph.states],
        "phases": [PhaseRecord(list(map(list, phase.contenders)), phase.lead) for phase in graph.phases],
        "start": list(graph.start.values()),
        "nodes": [_node(node) for node in graph.nodes],
    }


def _domain(values: range | tuple[str, ...]) -> RangeRecord | list[str]:
    if not isinstance(values, range):
        return list(values)
    first, last = sorted([values[0], values[-1]])
    return RangeRecord(first, last, abs(values.step))


def _number(number: float) -> Reward:
    return "inf" if number == math.inf else "-inf" if number == -math.inf else float(number)


def _numbers(by_environment: Mapping[str, float]) -> dict[str, Reward]:
    return {name: _number(number) for name, number in by_environment.items()}


def _state(observation: Observation) -> Values | StateRecord:
    values, enabled = observation
    return list(values) if enabled is None else StateRecord(list(values), list(enabled))


def _node(node: Node) -> NodeRecord:
    if isinstance(node, RandomNode):
        return NodeRecord(node.state, mix=list(node.nodes), weights=list(node.weights))
    if node.phase is None:
        return NodeRecord(node.state, node.moves[0].action, list(node.moves[0].successors.values()))
    conclusions = [ConclusionRecord(sorted(each.within), each.node) for each in node.conclusions]
    return NodeRecord(node.state, phase=node.phase, moves=list(map(_move, node.moves)), conclusions=conclusions or None)


def _move(move: Move) -> MoveRecord:
    evidence = [
        EvidenceRecord(state, list(each.scores.items()) or None, sorted(each.refutes) or None)
        for state, each in move.evidence.items()
    ]
    return MoveRecord(move.action, list(move.successors.values()) or None, evidence or None)
