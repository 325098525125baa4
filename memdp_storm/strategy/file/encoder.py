"""From a strategy's graph and claim to JSON values, as docs/strategy-format.md describes them."""

from typing import Any

from memdp_storm.model.memdp import Observation
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.graph import Evidence, Move, Node, Phase, RandomNode, StrategyGraph
from memdp_storm.support.bit_sets import members


def encode_claim(claim: Claim) -> dict[str, Any]:
    tables = {"per_environment": claim.per_environment, "prior": claim.prior}
    return {
        "bound": "at_most" if claim.at_most else "at_least",
        "probability": float(claim.probability),
        **{key: {name: float(each) for name, each in table.items()} for key, table in tables.items() if table},
    }


def encode_graph(graph: StrategyGraph) -> dict[str, Any]:
    """A node names its state, so maps from states to nodes become lists of nodes."""
    return {
        "variables": graph.variables,
        "environments": graph.environments,
        "states": [_state(observation) for observation in graph.states],
        "phases": [_phase(phase) for phase in graph.phases],
        "start": list(graph.start.values()),
        "nodes": [_node(node) for node in graph.nodes],
    }


def _state(observation: Observation) -> object:
    return observation.values if observation.enabled is None else observation._asdict()


def _phase(phase: Phase) -> dict[str, Any]:
    return _given({"contenders": [list(members(contender)) for contender in phase.contenders], "lead": phase.lead})


def _node(node: Node) -> dict[str, Any]:
    if isinstance(node, RandomNode):
        return {"state": node.state, "mix": node.nodes, "weights": node.weights}
    if node.phase is None:
        return {"state": node.state, "action": node.moves[0].action, "next": list(node.moves[0].successors.values())}
    conclusions = [{"within": sorted(each.within), "node": each.node} for each in node.conclusions]
    moves = [_move(move) for move in node.moves]
    return _given({"state": node.state, "phase": node.phase, "moves": moves, "conclusions": conclusions})


def _move(move: Move) -> dict[str, Any]:
    evidence = [_evidence(state, each) for state, each in move.evidence.items()]
    return _given({"action": move.action, "next": list(move.successors.values()), "evidence": evidence})


def _evidence(state: int, evidence: Evidence) -> dict[str, Any]:
    return _given({"state": state, "scores": list(evidence.scores.items()), "refutes": sorted(evidence.refutes)})


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None and value != []}
