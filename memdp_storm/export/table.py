"""A strategy as a CSV table that a person can follow by hand."""

from collections.abc import Iterator

from memdp_storm.strategy.graph import ActionNode, Node, RandomNode, StrategyGraph
from memdp_storm.strategy.rules import Rules
from memdp_storm.support.errors import UnsupportedError, option
from memdp_storm.support.tables import csv_bytes
from memdp_storm.support.text import action_label, assignments, value_name


def strategy_table(graph: StrategyGraph) -> bytes:
    """A row for each node. That of a memoryless pure strategy is a policy table, which `verify` reads back."""
    if any(isinstance(node, ActionNode) and node.phase is not None for node in graph.nodes):
        notes = [
            "it keeps a score for each group of environments, beside its nodes",
            f"check it with {option('--max-nodes', 20)} for a controller that has nodes only",
        ]
        raise UnsupportedError("a table can't show a strategy that runs a race", notes=notes)
    return csv_bytes(_rows(graph))


def _rows(graph: StrategyGraph) -> Iterator[list[object]]:
    observes_actions = any(state.enabled is not None for state in graph.states)

    def state_cells(node: Node) -> list[object]:
        values, enabled = graph.states[node.state]
        cells = [value_name(graph.value_names, *pair) for pair in zip(graph.variables, values, strict=True)]
        return [*cells, *[" ".join(map(action_label, enabled or ()))] * observes_actions]

    is_policy = len({node.state for node in graph.nodes}) == len(graph.nodes) and not observes_actions
    if is_policy and "action" not in graph.variables:
        yield [*graph.variables, "action"]
        for node in sorted(graph.nodes, key=lambda node: graph.states[node.state].values):
            yield [*state_cells(node), _action(node)]
        return

    own = ("node", "entered", "enabled", "action", "next")
    variables = [f"variable {name}" if name in own else name for name in graph.variables]
    yield ["node", "entered", *variables, *["enabled"] * observes_actions, "action", "next"]
    starts, first = set(graph.start.values()), Rules(graph).first
    for number, node in enumerate(graph.nodes):
        entered = ["at the start"] * (number in starts) + ["by default"] * (first[node.state] == number)
        yield [number, ", ".join(entered), *state_cells(node), _action(node), "; ".join(_next(graph, node))]


def _action(node: Node) -> str:
    return "" if isinstance(node, RandomNode) else action_label(node.moves[0].action)


def _next(graph: StrategyGraph, node: Node) -> list[str]:
    if isinstance(node, RandomNode):
        total = sum(node.weights)
        return [f"{each} with probability {w / total:.6g}" for each, w in zip(node.nodes, node.weights, strict=True)]
    return [f"{each} if {_description(graph, state)}" for state, each in sorted(node.moves[0].successors.items())]


def _description(graph: StrategyGraph, state: int) -> str:
    values, enabled = graph.states[state]
    seen = [] if enabled is None else [f"enabled: {' '.join(map(action_label, enabled))}"]
    return ", ".join([*assignments(graph.variables, values, graph.value_names), *seen])
