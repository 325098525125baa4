"""A strategy as a CSV table that a person can follow by hand."""

from collections.abc import Iterable, Iterator

from memdp_storm.model.memdp import Observation
from memdp_storm.strategy.graph import (
    ActionNode,
    DefaultActions,
    Evidence,
    Move,
    Node,
    Phase,
    RandomNode,
    StrategyGraph,
)
from memdp_storm.strategy.race import sparsest
from memdp_storm.strategy.rules import Rules
from memdp_storm.support.tables import csv_bytes
from memdp_storm.support.text import action_label, assignments, value_name

_COLUMNS = ("node", "entered", "enabled", "race", "action", "next")
_DEFAULT = "default: no node"


def strategy_table(graph: StrategyGraph, defaults: DefaultActions | None = None) -> bytes:
    """The CSV table. A pure memoryless strategy is written as a policy table, which `verify` can read back."""
    table = _StrategyTable(graph, defaults or {})
    return csv_bytes(table.policy_rows() if table.is_policy() else table.node_rows())


class _StrategyTable:
    def __init__(self, graph: StrategyGraph, defaults: DefaultActions) -> None:
        self._graph, self._rules, self._defaults = graph, Rules(graph), defaults

    def is_policy(self) -> bool:
        graph = self._graph
        is_memoryless = len(self._rules.first) == len(graph.nodes) and not graph.phases
        has_one_action = all(len(actions) == 1 for actions in self._defaults.values())
        has_room = "action" not in graph.variables and not (self._defaults and "comment" in graph.variables)
        return is_memoryless and has_one_action and has_room and not self._rules.observes_actions

    def policy_rows(self) -> Iterator[list[object]]:
        graph, is_marked = self._graph, bool(self._defaults)
        yield [*graph.variables, "action", *["comment"] * is_marked]
        for state in sorted(self._rules.first, key=lambda state: graph.states[state].values):
            (move,) = self._rules.action_node(self._rules.first[state]).moves
            yield [*self._state_cells(graph.states[state]), action_label(move.action), *[""] * is_marked]
        for seen, (action,) in self._defaults.items():
            yield [*self._state_cells(seen), action_label(action), _DEFAULT]

    def node_rows(self) -> Iterator[list[object]]:
        """A row for each node, or for each of its moves if they take turns; then one for each state without a node."""
        graph, starts, races = self._graph, set(self._graph.start.values()), bool(self._graph.phases)
        variables = [f"variable {name}" if name in _COLUMNS else name for name in graph.variables]
        enabled = ["enabled"] * self._rules.observes_actions
        yield ["node", "entered", *variables, *enabled, *["race"] * races, "action", "next"]
        for number, node in enumerate(graph.nodes):
            entered = ["at the start"] * (number in starts) + ["by default"] * (
                self._rules.resume(node.state) == number
            )
            head = [
                number,
                ", ".join(entered),
                *self._state_cells(graph.states[node.state]),
                *[self._race(node)] * races,
            ]
            if isinstance(node, RandomNode):
                total, options = sum(node.weights), zip(node.nodes, node.weights, strict=True)
                yield [
                    *head,
                    "",
                    "; ".join(f"{each} with probability {weight / total:.6g}" for each, weight in options),
                ]
            else:
                yield from ([*head, action_label(move.action), self._next(node, move)] for move in node.moves)
        for seen, actions in self._defaults.items():
            yield [
                "",
                _DEFAULT,
                *self._state_cells(seen),
                *[""] * races,
                ", or else ".join(map(action_label, actions)),
                "",
            ]

    def _state_cells(self, state: Observation) -> list[str]:
        graph, (values, enabled) = self._graph, state
        cells = [value_name(graph.value_names, *pair) for pair in zip(graph.variables, values, strict=True)]
        return cells + [" ".join(map(action_label, enabled or ()))] * self._rules.observes_actions

    def _race(self, node: Node) -> str:
        if isinstance(node, RandomNode) or node.phase is None:
            return ""
        phase = self._graph.phases[node.phase]
        rules = [f"race {node.phase} of {len(phase.contenders)}"]
        rules += [f"{phase.lead} behind drops out"] * (phase.lead is not None)
        rules += [f"at once to {each.node} if only {self._names(phase, each.within)} left" for each in node.conclusions]
        return "; ".join(rules)

    def _next(self, node: ActionNode, move: Move) -> str:
        graph, ways = self._graph, []
        for state, following in sorted(move.successors.items()):
            values, enabled = graph.states[state]
            seen = assignments(graph.variables, values, graph.value_names)
            seen += [] if enabled is None else [f"enabled: {' '.join(map(action_label, enabled))}"]
            is_weighed = node.phase is not None and state in move.evidence
            facts = self._facts(move.evidence[state], graph.phases[node.phase or 0]) if is_weighed else ""
            ways.append(f"{following} if {', '.join(seen)}" + f" ({facts})" * bool(facts))
        return "; ".join(ways)

    def _facts(self, evidence: Evidence, phase: Phase) -> str:
        scores = sparsest(evidence, phase).scores if phase.lead else {}
        gains = [f"{self._names(phase, [each])} scores {gain:+}" for each, gain in scores.items() if gain]
        return ", ".join([f"rules out {self._names(phase, evidence.refutes)}"] * bool(evidence.refutes) + gains)

    def _names(self, phase: Phase, contenders: Iterable[int]) -> str:
        environments = sorted(each for contender in contenders for each in phase.contenders[contender])
        return " | ".join(self._graph.environments[each] for each in environments)
