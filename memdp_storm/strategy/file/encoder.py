"""From a strategy's graph and claim to a file's records."""

from collections.abc import Mapping
from typing import Any

from memdp_storm.model.memdp import Observation
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.file.schema import (
    ClaimRecord,
    ConclusionRecord,
    EvidenceRecord,
    MoveRecord,
    NodeRecord,
    PhaseRecord,
    StateRecord,
    Values,
)
from memdp_storm.strategy.graph import Move, Node, RandomNode, StrategyGraph


def encode_claim(claim: Claim) -> ClaimRecord:
    return ClaimRecord(
        bound="at_most" if claim.at_most else "at_least",
        probability=float(claim.probability),
        per_environment=_floats(claim.per_environment),
        prior=_floats(claim.prior),
    )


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


def _floats(by_environment: Mapping[str, float] | None) -> dict[str, float] | None:
    return {name: float(number) for name, number in by_environment.items()} if by_environment else None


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
