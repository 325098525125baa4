"""Every objective becomes a parity objective on an MEMDP with a winning and a losing sink, maybe with rewards."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple, assert_never

import numpy as np

from memdp_storm.model.memdp import Memdp
from memdp_storm.model.objective import Automaton, ExpectedReward, Objective, Parity, Until, holds
from memdp_storm.model.parts import intern
from memdp_storm.model.problem import Problem, Start
from memdp_storm.model.transforms.initial_draw import with_initial_draw
from memdp_storm.model.transforms.payoffs import negative_reward, whole_rewards, with_payoff
from memdp_storm.model.transforms.product import Monitor, Product, check_size, product
from memdp_storm.model.transforms.restriction import trimmed
from memdp_storm.model.transforms.state_copies import (
    SINKS,
    TO_LOSE,
    TO_WIN,
    Routes,
    copied_rows,
    discounted,
    rewrite,
    with_sinks,
)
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
from memdp_storm.support.ragged import Ints, owners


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
    """The problem of achieving `objective` or its complement, which for a reward is to minimise it.

    A disabled action that loses, loses for both.
    """
    if isinstance(objective, ExpectedReward):
        problem = _reward_problem(model, objective, budget, negated=complement)
        if objective.instantaneous and objective.steps == 0:
            unequal_actions = "observe"  # the reward is earned before any action
    else:
        verdicts = _verdicts(model, objective, budget, losing=unequal_actions == "lose")
        problem = _problem(model, verdicts.complement() if complement else verdicts)
    budget.check()
    if len(unequal_states(problem.transitions)) or negative_reward(problem):
        problem = trimmed(problem, budget)  # what can't be reached is no fault
    if error := negative_reward(problem):
        raise error
    if len(unequal := unequal_states(problem.transitions)):
        if unequal_actions == "observe":
            return reduce(observing_actions(model, budget), objective, budget, complement=complement)
        if unequal_actions == "error":
            raise refusal(problem, int(unequal[0]))
        problem = with_losing_actions(problem, budget)
    return with_initial_draw(problem)


def _verdicts(model: Memdp, objective: Until | Parity | Automaton, budget: Budget, *, losing: bool) -> _Verdicts:
    present = model.transitions.present
    match objective:
        case Parity(priorities):
            return _Verdicts(np.zeros_like(present), np.zeros_like(present), model.priorities[priorities])
        case Until(safe, goal, first, last, negated, reward):
            gain = None
            if reward is not None:
                undecided, most = present ^ objective.decided(model.labels, present), max(first, last or 0) + 1
                gain = whole_rewards(model, reward, undecided, min(most, 2**62), losing=losing)
            sets = holds(safe, model.labels, present), holds(goal, model.labels, present)
            verdicts = _until(model, *sets, first, last, gain, budget)
            return verdicts.complement() if negated else verdicts
        case Automaton():
            return _acceptance(model, objective, budget)
        case _:
            assert_never(objective)


def _reward_problem(model: Memdp, objective: ExpectedReward, budget: Budget, *, negated: bool) -> Problem:
    """The sum ends in WIN: at the goal, after the last step, or at random because of the discount."""
    present, steps = model.transitions.present, objective.steps
    if objective.instantaneous and steps == 0:
        steps = 1
    elif objective.discount == 0:
        steps = 1 if steps is None else min(steps, 1)
    goal = np.zeros_like(present) if objective.goal is None else holds(objective.goal, model.labels, present)
    won, expired, priority, nodes = _until(model, present, goal, 0, steps, None, budget)
    may_go_on = steps is None and objective.discount == 1 and (objective.goal is None or not negated)
    verdicts = _Verdicts(won | expired, np.zeros_like(won), priority - may_go_on, nodes)
    problem = _problem(model, verdicts)
    is_last = np.zeros(problem.transitions.states, bool)
    if nodes:
        is_last[SINKS:] = nodes.memory[verdicts.won != present[nodes.origin]] + 1 == objective.steps
    problem = with_payoff(problem, objective, is_last, negated=negated)
    if 0 < objective.discount < 1:
        return replace(problem, transitions=discounted(problem.transitions, objective.discount))
    return problem


def _until(
    model: Memdp,
    safe: EnvironmentSets,
    goal: EnvironmentSets,
    first: int,
    last: int | None,
    gain: Ints | None,
    budget: Budget,
) -> _Verdicts:
    """`safe U goal`, with the goal met at a count from `first` to `last`: of steps, or of each choice's `gain`."""
    present = model.transitions.present
    if first == 0 and last is None:
        return _Verdicts(goal, present ^ (safe | goal), np.ones(len(present), np.int64))

    # The memory is the count, up to a ceiling from which on all counts mean the same.
    ceiling = first if last is None else max(last + 1, 0)
    expiry = math.inf if last is None else last + (gain is not None)  # from this count on, going on is of no use
    goes_on_early, goes_on_late = 1, 2
    letter = safe.astype(bool) * goes_on_early + (safe & ~goal).astype(bool) * goes_on_late

    def stops(count: int, letter: int) -> bool:
        return count >= expiry or not letter & (goes_on_late if count >= first else goes_on_early)

    def capped(count: int, _: int) -> int:
        start, stop = (0, first) if count <= first else (first, ceiling - 1)
        if gain is None and count > start + len(present):
            check_size(stop - start, budget)  # a run has closed a cycle, so there is a node for each step until `stop`
        return min(count, ceiling)

    nodes = product(model, Monitor(letter, capped, stops, 1 if gain is None else gain), budget)
    count = nodes.memory
    won = np.where((first <= count) & (last is None or count <= last), goal[nodes.origin], 0)
    surviving = np.where(count < expiry, safe[nodes.origin], 0)
    return _Verdicts(won, present[nodes.origin] ^ (surviving | won), np.ones(len(count), np.int64), nodes)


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
        memory = nodes.after(kept[rows.state], owners(old.first_distribution)[rows.distribution])
        new = rewrite(old, rows, routes, lambda row, target: nodes.arrival(memory[row], target))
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
