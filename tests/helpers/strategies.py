"""Strategies that were written without the solvers, and a slow, literal reading of what a strategy does."""

from fractions import Fraction
from random import Random

import numpy as np

from memdp_storm.model.memdp import Observation
from memdp_storm.strategy.graph import ActionNode, Conclusion, Evidence, Move, Phase, RandomNode, StrategyGraph
from tests.helpers.tables import Table

START = 2


def graph_for(table, nodes, phases=(), start=None):
    """A graph whose state indices are the table's states."""
    return StrategyGraph(
        variables=("q",),
        environments=tuple(f"e{environment}" for environment in table.environments),
        states=tuple(Observation((state,)) for state in table.states),
        nodes=tuple(nodes),
        phases=tuple(phases),
        start={START: 0} if start is None else start,
    )


def play(state, action, successors=()):
    return ActionNode(state, (Move(f"a{action}", dict(successors)),))


def deck(cards, copies):
    """Environment `e` has `copies` of card `e`. In state 2, a0 draws card `c` (state 3+c), and a(1+e) guesses `e`."""

    def environment(odd):
        draw = {3 + card: Fraction(copies if card == odd else 1, cards - 1 + copies) for card in range(cards)}
        guesses = [{0 if guess == odd else 1: 1} for guess in range(cards)]
        return [[{0: 1}], [{1: 1}], [draw, *guesses], *[[{START: 1}]] * cards]

    return Table([environment(odd) for odd in range(cards)], [0] + [1] * (cards + 2))


def deck_race(table, lead=None):
    """Draw until one card is `lead` draws ahead, or without a lead until one alone is unseen; then guess it."""
    cards = table.environments
    evidence = {3 + card: Evidence({card: 1}) if lead else Evidence(refutes=frozenset({card})) for card in cards}
    draw = Move("a0", {3 + card: 1 + card for card in cards}, evidence)
    conclusions = tuple(Conclusion(frozenset({card}), 1 + len(cards) + card) for card in cards)
    nodes = [
        ActionNode(START, (draw,), 0, conclusions),
        *(ActionNode(3 + card, (Move("a0", {START: 0}),), 0) for card in cards),
        *(play(START, 1 + card) for card in cards),
    ]
    return graph_for(table, nodes, [Phase(tuple((card,) for card in cards), lead)])


def random_graph(table, seed):
    """Any well-formed graph, with gaps, disabled actions and all kinds of nodes. Detours lead to earlier nodes."""
    random = Random(f"graph {seed}")
    states = [state for state in table.states[2:] for _ in range(random.choice([0, 1, 2, 2, 3]))] or [START]
    phases = [Phase(((0,),) * random.randint(1, 3), random.choice([None, 1, 2, 3])) for _ in range(2)]
    at = {state: [node for node, own in enumerate(states) if own == state] for state in states}

    def subset(contenders, chance):
        return frozenset(each for each in contenders if random.random() < chance)

    def move(state, contenders):
        action = random.randrange(len(table.delta[0][state])) if random.random() < 0.95 else 0
        name = f"a{action}" if random.random() < 0.95 else f"a{max(map(len, table.delta[0])) - 1}"
        successors = {target: random.choice(nodes) for target, nodes in at.items() if random.random() < 0.95}
        evidence = {
            target: Evidence({each: random.randint(-1, 1) for each in subset(contenders, 0.7)}, subset(contenders, 0.1))
            for target in (at if contenders else ())
        }
        return Move(name, successors, evidence)

    def node(number, state):
        earlier = [each for each in at[state] if each < number]
        if earlier and random.random() < 0.25:
            return RandomNode(state, tuple(earlier), tuple(random.randint(1, 3) for _ in earlier))
        if (phase := random.choice([None, 0, 0, 0, 0, 1])) is None:
            return ActionNode(state, (move(state, ()),))
        contenders = range(len(phases[phase].contenders))
        moves = tuple(move(state, contenders) for _ in range(random.choice([1, 1, 1, 2])))
        return ActionNode(state, moves, phase, tuple(Conclusion(subset(contenders, 0.5), each) for each in earlier))

    nodes = [node(number, state) for number, state in enumerate(states)]
    return graph_for(table, nodes, phases, {START: at[START][-1]} if START in at else {})


def slow_step(graph, mdp, state, number, registers):
    """The pairs of a probability and a next (state, node, registers), by the docstrings of `StrategyGraph` alone."""

    def resumed(distribution):
        firsts = {node.state: first for first, node in reversed(list(enumerate(graph.nodes)))}
        return [(chance, (target, firsts.get(target), None)) for target, chance in distribution.items() if chance]

    node = None if number is None else graph.nodes[number]
    if node is None:
        return resumed(mdp[state][0])
    if isinstance(node, RandomNode):
        pairs = zip(node.nodes, node.weights, strict=True)
        return [(Fraction(weight, sum(node.weights)), (state, each, None)) for each, weight in pairs]
    phase = Phase(((0,),)) if node.phase is None else graph.phases[node.phase]
    scores, turns = registers or ((0,) * len(phase.contenders), (0,) * len(graph.nodes))
    left = {contender for contender, score in enumerate(scores) if score is not None}
    for conclusion in node.conclusions:
        if left <= conclusion.within:
            return [(1, (state, conclusion.node, None))]
    move = node.moves[turns[number]]
    turns = (*turns[:number], (turns[number] + 1) % len(node.moves), *turns[number + 1 :])
    if int(move.action[1:]) >= len(mdp[state]):
        return resumed(mdp[state][0])
    results = []
    for chance, (target, first, _) in resumed(mdp[state][int(move.action[1:])]):
        following = move.successors.get(target)
        if following is None or node.phase is None or getattr(graph.nodes[following], "phase", None) != node.phase:
            results.append((chance, (target, first if following is None else following, None)))
            continue
        evidence = move.evidence.get(target, Evidence())
        gained = {each: scores[each] + evidence.scores.get(each, 0) for each in (left - evidence.refutes or left)}
        behind = {each: max(gained.values()) - score if phase.lead else 0 for each, score in gained.items()}
        after = tuple(-behind[c] if c in behind and behind[c] < (phase.lead or 1) else None for c in range(len(scores)))
        results.append((chance, (target, following, (after, turns))))
    return results


def slow_chain(graph, table, environment, most=150):
    """The matrix of the model's steps, with each configuration's state and the probability of each action there."""
    mdp = table.delta[environment]

    def steps(state, number, registers):
        node = None if number is None else graph.nodes[number]
        action, is_detour = 0, isinstance(node, RandomNode)
        if isinstance(node, ActionNode):
            scores, turns = registers or (None, (0,) * len(graph.nodes))
            contenders = range(len(graph.phases[node.phase].contenders)) if node.conclusions else ()
            left = {each for each in contenders if scores is None or scores[each] is not None}
            is_detour = any(left <= conclusion.within for conclusion in node.conclusions)
            action = int(node.moves[turns[number]].action[1:])
        for chance, successor in slow_step(graph, mdp, state, number, registers):
            if is_detour:
                yield from ((chance * onward, played, after) for onward, played, after in steps(*successor))
            else:
                yield chance, action if action < len(mdp[state]) else 0, successor

    first = next((number for number, node in enumerate(graph.nodes) if node.state == START), None)
    found = [(START, graph.start.get(START, first), None)]
    matrix, actions = np.zeros((most, most)), np.zeros((most, max(map(len, mdp))))
    for source, configuration in enumerate(found):
        for chance, action, successor in steps(*configuration):
            found += [] if successor in found else [successor]
            if len(found) > most:
                return None
            matrix[source, found.index(successor)] += chance
            actions[source, action] += chance
    return matrix[: len(found), : len(found)], np.array([state for state, _, _ in found]), actions[: len(found)]


def slow_probability(graph, table, environment, most=400):
    """The probability of the parity objective, from powers of the chain's matrix. None if that is too large."""
    first = next((number for number, node in enumerate(graph.nodes) if node.state == START), None)
    found = [(START, graph.start.get(START, first), None)]
    matrix = np.zeros((most, most))
    for source, configuration in enumerate(found):
        for chance, successor in slow_step(graph, table.delta[environment], *configuration):
            if successor not in found:
                found.append(successor)
            if len(found) > most:
                return None
            matrix[source, found.index(successor)] += chance
    limit = (matrix[: len(found), : len(found)] + np.eye(len(found))) / 2
    for _ in range(40):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    priority = np.array([table.priority[state] for state, _, _ in found])
    return sum(limit[0, end] for end in range(len(found)) if priority[limit[end] > 1e-13].min() % 2 == 0)
