"""The nodes of a strategy that need no memory, and so don't count towards the size of a small controller."""

from collections import Counter

from memdp_storm.strategy.graph import ActionNode, StrategyGraph, next_nodes
from memdp_storm.support.text import counted


def default_rows(graph: StrategyGraph) -> set[int]:
    """The nodes that are alone in their state, have one action, and lead only to where play would resume anyway."""
    sharing = Counter(node.state for node in graph.nodes)
    firsts = set({node.state: number for number, node in reversed(list(enumerate(graph.nodes)))}.values())
    return {
        number
        for number, node in enumerate(graph.nodes)
        if isinstance(node, ActionNode) and node.phase is None and sharing[node.state] == 1
        if firsts.issuperset(next_nodes(node))
    }


def size_of(graph: StrategyGraph) -> tuple[int, int]:
    """How many nodes are no default rows, and how many are."""
    rows = len(default_rows(graph))
    return len(graph.nodes) - rows, rows


def size_text(nodes: int, rows: int) -> str:
    if not rows:
        return counted(nodes, "node")
    return f"{counted(nodes, 'node') if nodes else 'no memory'} and {counted(rows, 'default row')}"
