"""A strategy's graph, drawn or tabulated."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Context, Decimal

from memdp_storm.model.parts import DEADLOCK
from memdp_storm.strategy.graph import (
    ActionNode,
    DefaultActions,
    Evidence,
    Node,
    Phase,
    RandomNode,
    StrategyGraph,
    next_nodes,
)
from memdp_storm.strategy.race import sparsest
from memdp_storm.strategy.rules import Rules
from memdp_storm.support import drawings, tables
from memdp_storm.support.drawings import BLUE, GREEN, GREY, INK, ORANGE, Drawing, Markup, line, stacked
from memdp_storm.support.errors import LimitError, option
from memdp_storm.support.text import action_label, assignments, counted, in_rows, listing

_DRAWN_WHOLE = 50  # nodes; of a larger graph, those are left out that only an unexpected state leads to
_MOST_DEFAULTS = 6  # lines of the legend; more would dwarf a small controller
_ACTION_FILLS = ("#dcebf7", "#dff0d8", "#fdf3c8", "#eadff2", "#fadcdc", "#d6f0ee", "#e6e6e6")


def graph_dot(graph: StrategyGraph, heading: Sequence[str] = (), defaults: DefaultActions | None = None) -> str:
    """The strategy in Graphviz's language, with the lines of `heading` above the legend."""
    planned = list(range(len(graph.nodes))) if len(graph.nodes) <= _DRAWN_WHOLE else _planned(graph)
    edges = sum(len(next_nodes(graph.nodes[number])) for number in planned)
    if len(planned) > drawings.MOST_NODES or edges > drawings.MOST_EDGES:
        notes = [
            f"a picture may have {drawings.MOST_NODES} nodes and {drawings.MOST_EDGES} edges",
            f"watch a run with simulate instead; a larger {option('--epsilon')} often gives a smaller strategy",
        ]
        raise LimitError(f"the strategy is too large to draw: {len(planned):,} nodes, {edges:,} edges", notes=notes)
    return _StrategyPicture(graph, heading).draw(planned, defaults or {}).dot()


def graph_html(graph: StrategyGraph, title: str) -> str:
    with suppress(LimitError):
        if picture := drawings.svg(graph_dot(graph)):
            return tables.figure(title, picture)
    rows = (
        [str(number), ", ".join(_state(graph, node)), _choice_text(node), listing(list(map(str, next_nodes(node))))]
        for number, node in enumerate(graph.nodes)
    )
    return tables.figure(title, tables.html_table(["node", "state", "plays", "next nodes"], rows, len(graph.nodes)))


def _planned(graph: StrategyGraph) -> list[int]:
    order = list(graph.start.values())
    found = set(order)
    for number in order:  # the list grows
        fresh = [each for each in dict.fromkeys(next_nodes(graph.nodes[number])) if each not in found]
        found.update(fresh)
        order += fresh
    return order


def _state(graph: StrategyGraph, node: Node) -> list[str]:
    values, enabled = graph.states[node.state]
    seen = [] if enabled is None else [f"enabled: {listing([action_label(action) for action in enabled], 4)}"]
    return [*assignments(graph.variables, values, graph.value_names), *seen]


def _default_lines(graph: StrategyGraph, defaults: DefaultActions) -> list[str]:
    """A line for each state without a node if they fit, or else for each of their actions if those do."""
    played = {
        state: ", or else ".join(map(action_label, actions))
        for state, actions in defaults.items()
        if actions != [DEADLOCK.label]
    }
    if len(played) <= _MOST_DEFAULTS:
        return [
            f"{action} in {', '.join(assignments(graph.variables, state.values, graph.value_names))}"
            for state, action in played.items()
        ]
    lines = [f"{action} in {counted(states, 'state')}" for action, states in Counter(played.values()).most_common()]
    return lines if len(lines) <= _MOST_DEFAULTS else []


def _choice_text(node: Node) -> str:
    if isinstance(node, RandomNode):
        return "at random"
    actions = listing([action_label(move.action) for move in node.moves], 4)
    return actions if len(node.moves) == 1 else f"in turn: {actions}"


class _StrategyPicture:
    def __init__(self, graph: StrategyGraph, heading: Sequence[str]) -> None:
        self._graph, self._drawing = graph, Drawing(heading=heading)

    def draw(self, planned: list[int], default_actions: DefaultActions) -> Drawing:
        racing: dict[int, list[str]] = {}
        self._drawing.explain_stroke("after the action, on seeing the next state", GREY)
        fills, defaults = self._fills(planned), self._defaults()
        for number in planned:
            node, name = self._graph.nodes[number], f"n{number}"
            state = [line(each, GREY, 10) for each in in_rows(_state(self._graph, node))]
            label = stacked([*state, line(_choice_text(node), size=12, bold=True)])
            border = {"penwidth": 1.7, "color": INK} if number in defaults else {}
            if border:
                self._drawing.explain_border("play goes on here if no arrow leads to the state seen")
            if isinstance(node, RandomNode):
                self._drawing.node(name, label=label, fillcolor="#fdf0e3", **{"color": ORANGE} | border)
                self._draw_chances(name, node)
                continue
            self._drawing.node(name, label=label, fillcolor=fills.get(_choice_text(node), "white"), **border)
            self._draw_moves(name, node)
            if node.phase is not None:
                racing.setdefault(node.phase, []).append(name)
        named = _default_lines(self._graph, default_actions)
        for text in ["a state without a node gets the first action by name" + ":" * bool(named), *named]:
            self._drawing.legend[text] = Markup("<td></td>")
        for number in self._graph.start.values():
            self._drawing.entrance(f"n{number}")
        for phase, names in racing.items():
            self._drawing.frame(str(phase), self._title(self._graph.phases[phase]), names)
        return self._drawing

    def _fills(self, planned: list[int]) -> dict[str, str]:
        """A colour for each action, unless they are too many to tell apart."""
        nodes = (self._graph.nodes[number] for number in planned)
        actions = sorted({_choice_text(node) for node in nodes if isinstance(node, ActionNode)})
        return dict(zip(actions, _ACTION_FILLS, strict=False)) if len(actions) <= len(_ACTION_FILLS) else {}

    def _defaults(self) -> set[int]:
        """The nodes at which play resumes, where that doesn't go without saying."""
        graph = self._graph
        sharing, planned = Counter(node.state for node in graph.nodes), set(_planned(graph))
        return {node for state, node in Rules(graph).first.items() if sharing[state] > 1 or node not in planned}

    def _draw_chances(self, name: str, mix: RandomNode) -> None:
        self._drawing.explain_stroke("a random choice, with its probability", ORANGE)
        for node, weight in zip(mix.nodes, mix.weights, strict=True):
            label = stacked([line(f"{weight / sum(mix.weights):.3g}", ORANGE, 10)])
            self._drawing.edge(name, f"n{node}", label=label, color=ORANGE)

    def _draw_moves(self, name: str, play: ActionNode) -> None:
        phase = None if play.phase is None else self._graph.phases[play.phase]
        for move in play.moves:
            action = [line(action_label(move.action), size=10)] if len(play.moves) > 1 else []
            for state, node in move.successors.items():
                facts = list(self._facts(move.evidence[state], phase)) if phase and state in move.evidence else []
                if facts:
                    self._drawing.explain_stroke("evidence: scores gained, environments ruled out", BLUE)
                self._drawing.edge(name, f"n{node}", label=stacked(action + facts), color=BLUE if facts else GREY)
        if phase is None:
            return
        for conclusion in play.conclusions:
            self._drawing.explain_stroke("taken at once, when no other contender is left", GREEN, dashed=True)
            label = stacked([line(f"only {self._names(phase, conclusion.within)}", GREEN, 10)])
            self._drawing.edge(name, f"n{conclusion.node}", label=label, color=GREEN, style="dashed", minlen=2)

    def _facts(self, evidence: Evidence, phase: Phase) -> Iterator[Markup]:
        if evidence.refutes:
            yield line(f"not {self._names(phase, evidence.refutes)}", BLUE, 10)
        gains = {each: gain for each, gain in sparsest(evidence, phase).scores.items() if gain and phase.lead}
        for contender, gain in list(gains.items())[:3]:
            yield line(f"{self._names(phase, [contender])}: {_short(gain, '+')}", BLUE, 10)
        if len(gains) > 3:
            yield line("…", BLUE, 10)

    def _title(self, phase: Phase) -> Markup:
        rule = "until they are ruled out" if phase.lead is None else f"{_short(phase.lead)} behind drops out"
        return stacked([line(f"race of {len(phase.contenders)}", BLUE, bold=True), line(rule, BLUE, 10)])

    def _names(self, phase: Phase, contenders: Iterable[int]) -> str:
        environments = sorted({each for contender in contenders for each in phase.contenders[contender]})
        return listing([self._graph.environments[environment] for environment in environments], 3, " | ")


def _short(number: int, sign: str = "") -> str:
    return f"{number:{sign}}" if abs(number) < 10**6 else f"{Context(prec=3).plus(Decimal(number)):{sign}g}"
