"""Every objective becomes a parity objective on an MEMDP with a winning and a losing sink."""

from functools import cache
from typing import NamedTuple

import numpy as np

from memdp_storm.model.memdp import Memdp
from memdp_storm.model.objective import Automaton, Objective, Parity, Until, holds
from memdp_storm.model.parts import intern
from memdp_storm.model.problem import Problem, Start
from memdp_storm.model.transforms.product import Monitor, Product, check_size, product
from memdp_storm.model.transforms.restriction import trimmed
from memdp_storm.model.transforms.state_copies import SINKS, TO_LOSE, TO_WIN, Routes, copied_rows, rewrite, with_sinks
from memdp_storm.model.transforms.unequal_actions import (
    UnequalActions,
    observing_actions,
    refusal,
    unequal_states,
    with_losing_actions,
)
from memdp_storm.support.bit_sets import EnvironmentSets, lowest
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError
from memdp_storm.support.ragged import Ints


class _Verdicts(NamedTuple):
    """What the objective says at each node: a node of a product if there is one, or else a state of the model."""

    won: EnvironmentSets
    lost: EnvironmentSets
    priority: Ints  # for the other environments
    nodes: Product | None = None

    def complement(self) -> "_Verdicts":
        return _Verdicts(self.lost, self.won, self.priority + 1, self.nodes)


def reduce(
    model: Memdp,
    objective: Objective,
    budget: Budget,
    *,
    complement: bool = False,
    unequal_actions: UnequalActions = "error",
) -> Problem:
    """The problem of achieving `objective`, or its complement. A disabled action that loses, loses for both."""
    verdicts = _verdicts(model, objective, budget)
    problem = _problem(model, verdicts.complement() if complement else verdicts)
    budget.check()
    if not len(unequal_states(problem.transitions)):
        return problem
    problem = trimmed(problem, budget)
    if not len(unequal := unequal_states(problem.transitions)):
        return problem
    if unequal_actions == "observe":
        return reduce(observing_actions(model, budget), objective, budget, complement=complement)
    if unequal_actions == "lose":
        return with_losing_actions(problem, budget)
    raise refusal(problem, int(unequal[0]))


def _verdicts(model: Memdp, objective: Objective, budget: Budget) -> _Verdicts:
    match objective:
        case Parity(priorities):
            nobody = np.zeros(model.transitions.states, object)
            return _Verdicts(nobody, nobody, model.priorities[priorities])
        case Until():
            verdicts = _until(model, objective, budget)
            return verdicts.complement() if objective.negated else verdicts
        case Automaton():
            return _acceptance(model, objective, budget)
    raise InputError("expected rewards are not supported")


def _until(model: Memdp, until: Until, budget: Budget) -> _Verdicts:
    present = model.transitions.present
    goal, safe = holds(until.goal, model.labels, present), holds(until.safe, model.labels, present)
    if until.first == 0 and until.last is None:
        return _Verdicts(goal, present ^ (safe | goal), np.ones(len(present), np.int64))

    # The memory is the number of states read, one more than the step; without a last step it ends at the first.
    end = until.first if until.last is None else until.last
    goes_on_early, goes_on_late = 1, 2
    letter = safe.astype(bool) * goes_on_early + (safe & ~goal).astype(bool) * goes_on_late

    def stops(memory: int, letter: int) -> bool:
        expired = until.last is not None and memory > until.last
        return expired or not letter & (goes_on_late if memory > until.first else goes_on_early)

    def count(memory: int, _: int) -> int:
        start, stop = (0, until.first) if memory <= until.first else (until.first, end)
        if memory > start + len(present):  # a run has closed a cycle, so there is a node for each step until `stop`
            check_size(stop - start, budget)
        return min(memory, max(end, 0)) + 1

    nodes = product(model, Monitor(letter, count, stops), budget)
    step = nodes.memory - 1
    won = np.where((until.first <= step) & (step <= end), goal[nodes.origin], 0)
    surviving = np.where(until.last is None or step < end, safe[nodes.origin], 0)
    return _Verdicts(won, present[nodes.origin] ^ (surviving | won), np.ones(len(step), np.int64), nodes)


def _acceptance(model: Memdp, automaton: Automaton, budget: Budget) -> _Verdicts:
    """A memory stands for a state of the automaton and the priority of the step that led there."""
    letter, letters = _letters(model, automaton.labels)
    pairs = [(automaton.initial, 0)]
    memories = {pairs[0]: 0}

    @cache
    def step(memory: int, read: int) -> int:
        pair = automaton.step(pairs[memory][0], letters[read])
        if pair not in memories:
            memories[pair] = len(pairs)
            pairs.append(pair)
        return memories[pair]

    decided = automaton.accepting | automaton.rejecting
    nodes = product(model, Monitor(letter, step, lambda memory, _: pairs[memory][0] in decided), budget)
    state, priority = np.array(pairs)[nodes.memory].T
    present = model.transitions.present[nodes.origin]
    won, lost = (
        np.where(np.isin(state, list(each)), present, 0) for each in (automaton.accepting, automaton.rejecting)
    )
    return _Verdicts(won, lost, priority, nodes)


def _letters(model: Memdp, labels: tuple[str, ...]) -> tuple[Ints, tuple[int, ...]]:
    """Each state's letter, as an index into the letters that occur, and those."""
    letter = np.zeros(model.transitions.states, object)
    for bit, label in enumerate(labels):
        holding = model.labels[label].astype(bool)
        if len(partial := np.flatnonzero(holding & (model.labels[label] != model.transitions.present))):
            raise _hidden_label(model, label, int(partial[0]))
        letter[holding] += 1 << bit
    return intern(letter.tolist())


def _hidden_label(model: Memdp, label: str, state: int) -> InputError:
    holding = model.labels[label][state]
    one, other = (model.environments[lowest(each)] for each in (holding, model.transitions.present[state] ^ holding))
    return InputError(
        f"the condition {label} depends on the environment, which only F, G and U over state formulas allow",
        notes=[
            f"in state {model.describe(state)} it holds in environment {one}, but not in environment {other}",
            "this objective is followed by an automaton, whose state would tell the strategy what it can't see",
            "use F, G or U; or, if the strategy may see the condition, keep it in a variable of the model",
        ],
    )


def _problem(model: Memdp, verdicts: _Verdicts) -> Problem:
    """The undecided nodes as states. Their actions may still be unequal."""
    old, nodes = model.transitions, verdicts.nodes
    origin = nodes.origin if nodes else np.arange(old.states)
    undecided = old.present[origin] ^ (verdicts.won | verdicts.lost)
    kept = np.flatnonzero(undecided.astype(bool))
    routes = _routes(verdicts, undecided)
    initial = np.array(list(model.initial), np.int64)
    if nodes:
        rows = copied_rows(old, origin[kept], undecided[kept])
        new = rewrite(old, rows, routes, lambda state, target: nodes.arrival(nodes.memory[kept[state]], target))
        initial = nodes.arrival(np.zeros_like(initial), initial)
    elif len(kept) < old.states or routes.divided:
        new = rewrite(old, copied_rows(old, kept, undecided[kept]), routes)
    else:
        new = old
    starts = tuple(
        Start(state, destination + SINKS, part)
        for (state, environments), node in zip(model.initial.items(), initial.tolist(), strict=True)
        for destination, part in routes.split(node, environments).items()
    )
    priority = np.append([0, 1], verdicts.priority[kept])
    return Problem(model, with_sinks(new, model.everyone), priority, np.append([-1] * SINKS, origin[kept]), starts)


def _routes(verdicts: _Verdicts, undecided: EnvironmentSets) -> Routes:
    goes_on, wins, loses = undecided.astype(bool), verdicts.won.astype(bool), verdicts.lost.astype(bool)
    destination = np.where(goes_on, np.cumsum(goes_on) - 1, np.where(wins, TO_WIN, TO_LOSE))
    divided = {
        node: {int(destination[node]): undecided[node]} | {TO_WIN: verdicts.won[node], TO_LOSE: verdicts.lost[node]}
        for node in np.flatnonzero(goes_on & (wins | loses) | wins & loses).tolist()
    }
    return Routes(destination, divided)
