"""A strategy is a graph of nodes, each of which stands in one observed state.

Most of its memory is the node. Where a table would be too large, the nodes belong to a `Phase`, in which the
strategy also keeps a set of contenders, a score for each, and each node's turn. These registers survive only a move
that leads straight from a node of a phase to a node of the same phase; any other way into a phase starts it afresh.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from memdp_storm.model.memdp import Observation


@dataclass(frozen=True, slots=True)
class Evidence:
    """What seeing one transition says of a phase's contenders, which are named by their positions."""

    scores: Mapping[int, int] = field(default_factory=dict)  # added to their scores
    refutes: frozenset[int] = frozenset()  # those that don't have the transition


@dataclass(frozen=True, slots=True)
class Move:
    action: str
    successors: Mapping[int, int]  # the next node, by the index of the next state
    evidence: Mapping[int, Evidence] = field(default_factory=dict)  # by the index of the next state


@dataclass(frozen=True, slots=True)
class Conclusion:
    """Once no contender is left outside `within`, go to `node`, which stands in the same state."""

    within: frozenset[int]
    node: int


@dataclass(frozen=True, slots=True)
class ActionNode:
    """Follow the first conclusion that applies, or else make a move: several take turns, visit by visit."""

    state: int
    moves: tuple[Move, ...]  # exactly one outside a phase
    phase: int | None = None
    conclusions: tuple[Conclusion, ...] = ()


@dataclass(frozen=True, slots=True)
class RandomNode:
    """Go to one of `nodes`, which stand in the same state, at random and in proportion to `weights`."""

    state: int
    nodes: tuple[int, ...]
    weights: tuple[int, ...]


Node: TypeAlias = ActionNode | RandomNode
DefaultActions: TypeAlias = Mapping[Observation, list[str]]  # by state without a node; the first enabled is played


def next_nodes(node: Node) -> list[int]:
    """The nodes that `node` names: its options, or its moves' successors and its conclusions."""
    if isinstance(node, RandomNode):
        return list(node.nodes)
    moved = [successor for move in node.moves for successor in move.successors.values()]
    return moved + [conclusion.node for conclusion in node.conclusions]


@dataclass(frozen=True, slots=True)
class Phase:
    """A race between groups of environments, which all start with the score 0.

    After each transition the refuted contenders drop out, unless that would leave none. Then the scores are added,
    and those that are `lead` or more behind the best drop out too.
    """

    contenders: tuple[tuple[int, ...], ...]  # each lists its environments; bit sets would take quadratic space
    lead: int | None = None  # None where only refutation counts


@dataclass(frozen=True)
class StrategyGraph:
    """Where `start` or a move has no node for the state seen, play resumes at the first node of that state.

    If the state has no node either, the strategy has no preference: it takes the first enabled action by name.
    """

    variables: tuple[str, ...]
    environments: tuple[str, ...]
    states: tuple[Observation, ...]
    nodes: tuple[Node, ...]
    phases: tuple[Phase, ...]
    start: Mapping[int, int]  # the first node, by the index of the initial state
    value_names: Mapping[str, tuple[str, ...]] = field(default_factory=dict, compare=False)  # as the model's
