"""Between a strategy's graph and a table of nodes."""

import heapq
import math
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from memdp_storm.solvers.small_controllers.evaluation import ControllerChains
from memdp_storm.solvers.small_controllers.node_table import ODDS, NewNodes, NodeTable
from memdp_storm.solvers.small_controllers.observed_problem import ROOT, ObservedProblem
from memdp_storm.strategy.graph import ActionNode, Move, Node, RandomNode, StrategyGraph
from memdp_storm.strategy.race import Race, Standings
from memdp_storm.strategy.rules import NO_NODE, Rules
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Floats, spans


class _Situation(NamedTuple):
    """All that decides how a strategy goes on."""

    copy: int
    node: int  # an action node of the graph, or NO_NODE
    standings: Standings | None = None


_Links: TypeAlias = dict[int, tuple[_Situation, Floats]]  # by observation, with the probability in each environment


class Truncation:
    """The likeliest situations of a strategy as nodes. A link to any other goes to the node with the nearest belief.

    Of a random choice after the first step, only the likeliest option is kept.
    """

    def __init__(self, observed: ObservedProblem, graph: StrategyGraph, budget: Budget) -> None:
        self._observed, self._rules, self._budget = observed, Rules(graph), budget
        states = map(observed.problem.model.observation, observed.origin[1:].tolist())
        self._seen = [-1, *(self._rules.locate(*state) for state in states)]  # by observation

    def table(self, most: int, most_each: int) -> NodeTable:
        """With at most `most` nodes beyond one for each observation, and at most `most_each` for one."""
        observed, default = self._observed, NodeTable.without_preference(self._observed)
        roots = self._roots()[:most_each]
        actions, links = [0] * len(roots), [first for _, first in roots]  # by new node
        number: dict[_Situation, int] = {}
        beliefs: dict[int, dict[int, Floats]] = defaultdict(dict)  # by observation and node
        order = count()
        queue = [(-mass.sum(), next(order), each, mass) for first in links for each, mass in first.values()]
        heapq.heapify(queue)
        while queue:
            *_, situation, mass = heapq.heappop(queue)
            siblings = beliefs[observed.observation[situation.copy]]
            is_full = len(siblings) >= most_each or len(number) - len(beliefs) >= most
            if situation in number or (siblings and is_full):
                continue
            self._budget.check()
            number[situation] = len(default.action) + len(actions)
            siblings[number[situation]] = _direction(mass)
            action, following = self._move(situation, mass)
            actions.append(action)
            links.append(following)
            for each, onward in following.values():
                heapq.heappush(queue, (-onward.sum(), next(order), each, onward))

        def target(observation: int, link: tuple[_Situation, Floats] | None) -> int:
            if link and link[0] in number:
                return number[link[0]]
            siblings = beliefs[observation]
            nearest = int((np.array(list(siblings.values())) @ _direction(link[1])).argmax()) if link else 0
            return list(siblings)[nearest] if siblings else observation

        owner, slot = spans(observed.first_slot, np.array(actions))
        slots = zip(owner.tolist(), observed.slot_observation[slot].tolist(), strict=True)
        targets = [target(observation, links[node].get(observation)) for node, observation in slots]
        table = default.extended(NewNodes(np.array(actions), np.array(targets, np.int64)))
        odds = np.zeros(len(table.action), np.int64)
        odds[len(default.action) :][: len(roots)] = [each for each, _ in roots]
        is_kept = np.ones(len(odds), np.bool_)
        is_kept[table.observation[len(default.action) :]] = False
        return replace(table, odds=odds).restricted(is_kept)

    def _roots(self) -> list[tuple[int, _Links]]:
        """The odds and the links of each root. Root `i` takes option `i` of each initial random choice."""
        arrivals = self._arrivals(0, None, np.ones(self._observed.environments))
        options = {each: self._options(self._rules.begin(self._seen[each])) for each in arrivals}
        roots = []
        widest = sorted(options.values(), key=len)[-1] if options else [(NO_NODE, 1.0)]
        for index, (_, share) in enumerate(widest):
            first = {
                each: (_Situation(copy, options[each][index % len(options[each])][0]), mass * share)
                for each, (copy, mass) in arrivals.items()
            }
            roots.append((math.ceil(share * ODDS), first))
        return roots

    def _options(self, node: int) -> list[tuple[int, float]]:
        """The action nodes that `node` leads to at once, with their probabilities; the likeliest comes first."""
        chances = {node: 1.0} if node == NO_NODE else self._rules.acting_nodes(node)
        return sorted(((each, float(chance)) for each, chance in chances.items()), key=lambda pair: -pair[1])

    def _move(self, situation: _Situation, mass: Floats) -> tuple[int, _Links]:
        """The strategy's action and its links, in a situation that has the probability `mass` by environment."""
        observed, rules, (copy, number, standings) = self._observed, self._rules, situation
        first, last = observed.first_action[observed.observation[copy] :][:2].tolist()
        node = ActionNode(-1, (Move("", {}),)) if number == NO_NODE else rules.action_node(number)
        race = rules.race(node)
        if node.phase is not None and standings:
            race = Race.resume(rules.graph.phases[node.phase], standings)
        move = node.moves[race.take_turn(number, len(node.moves)) if race else 0]
        action = next((each for each in range(first, last) if observed.action_name[each] == move.action), first)
        links = {}
        for observation, (target, onward) in self._arrivals(action, observed.rank[copy], mass).items():
            following, evidence = rules.follow(node, move, self._seen[observation])
            if race and evidence is not None:
                (after := race.copy()).weigh(evidence)
                if (concluded := rules.conclusion(following, after)) is None:
                    links[observation] = _Situation(target, following, after.standings()), onward
                    continue
                following = concluded
            links[observation] = _Situation(target, self._options(following)[0][0]), onward
        return action, links

    def _arrivals(self, action: int, rank: int | None, mass: Floats) -> dict[int, tuple[int, Floats]]:
        """By observation, the copy and the mass that an action leads to from the copy of this rank, or from any."""
        observed = self._observed
        steps = np.arange(*observed.first_step[action : action + 2])
        steps = steps if rank is None else steps[observed.step_source[steps] == rank]
        arrivals = zip(observed.step_target[steps].tolist(), observed.likelihood[steps] * mass, strict=True)
        return {int(observed.observation[copy]): (copy, onward) for copy, onward in arrivals if onward.any()}


def _direction(mass: Floats) -> Floats:
    """The inner product of two of these is the Bhattacharyya coefficient of the beliefs."""
    return np.sqrt(mass / mass.sum())


def strategy_graph(chains: ControllerChains, most: int) -> StrategyGraph:
    """The controller, with its nodes in the order in which a run meets them, but those first at which play resumes."""
    table, observed, model = chains.table, chains.table.observed, chains.table.observed.problem.model
    roots, is_written = np.flatnonzero(table.odds).tolist(), _with_spare_nodes(chains, most - chains.size)

    def following(node: int) -> list[int]:
        links = slice(*table.first_link[node : node + 2])
        return table.target[links][chains.is_used[links]].tolist()

    order, found = list(roots), set(roots)
    for node in order:  # the list grows
        order += [each for each in following(node) if each not in found]
        found.update(following(node))
    written = [node for node in order if is_written[node]]
    state = {each: index for index, each in enumerate(dict.fromkeys(table.observation[written].tolist()))}
    written.sort(key=lambda node: node != chains.resume[table.observation[node]])
    number = {node: index for index, node in enumerate(written)}

    def successors(node: int) -> dict[int, int]:
        return {state[table.observation[each]]: number[each] for each in following(node) if each in number}

    nodes: list[Node] = [
        ActionNode(state[table.observation[node]], (Move(observed.action_name[table.action[node]], successors(node)),))
        for node in written
    ]
    mixtures: dict[int, Counter[int]] = defaultdict(Counter)
    for root in roots:
        for seen, node in successors(root).items():
            mixtures[seen][node] += int(table.odds[root])
    start = {}
    for seen, mixture in mixtures.items():
        start[seen] = len(nodes) if len(mixture) > 1 else next(iter(mixture))
        if len(mixture) > 1:
            nodes.append(RandomNode(seen, tuple(mixture), tuple(mixture.values())))
    states = tuple(model.observation(observed.origin[each]) for each in state)
    return StrategyGraph(model.variables, model.environments, states, tuple(nodes), (), start, model.value_names)


def _with_spare_nodes(chains: ControllerChains, spare: int) -> Flags:
    """By node, whether it is written. Up to `spare` nodes that only take the default action are written too.

    If they don't all fit, those are chosen that have a choice of actions and are visited most.
    """
    table, is_written = chains.table, chains.is_written.copy()
    unwritten = np.flatnonzero(chains.is_reached & ~is_written & (table.observation != ROOT))
    if len(unwritten) > spare:
        visits = np.bincount(chains.node, chains.occupancy(table.observed.is_start.astype(np.float64)).sum(1))
        unwritten = unwritten[np.diff(table.observed.first_action)[table.observation[unwritten]] > 1]
        unwritten = unwritten[np.argsort(-visits[unwritten], kind="stable")[:spare]]
    is_written[unwritten] = True
    return is_written
