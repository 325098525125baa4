"""States in which the environments enable different actions."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from memdp_storm.model.memdp import Memdp, Transitions
from memdp_storm.model.parts import DEADLOCK
from memdp_storm.model.problem import LOSE, WIN, Problem
from memdp_storm.model.transforms.state_copies import Routes, Rows, copied_choices, copied_rows, rewrite
from memdp_storm.support.bit_sets import EnvironmentSet, lowest
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, option
from memdp_storm.support.ragged import Ints, offsets, owners

UnequalActions: TypeAlias = Literal["error", "observe", "lose"]


class UnequalActionsError(InputError):
    """It carries the facts from which a source can find the command."""

    action: str
    valuation: Ints
    names: tuple[str, str]  # of an environment that has the action, and of one that lacks it


def unequal_states(transitions: Transitions) -> Ints:
    enabled, source = transitions.enabling, transitions.source
    differing = source[1:][(enabled[1:] != enabled[:-1]) & (source[1:] == source[:-1])]
    return differing[np.diff(differing, prepend=-1) > 0]


def refusal(problem: Problem, state: int) -> UnequalActionsError:
    """The error for a state with unequal actions."""
    transitions, model = problem.transitions, problem.model
    enabled = transitions.enabling
    actions = {transitions.action_name(choice): enabled[choice] for choice in transitions.choices(state)}
    present, stuck = transitions.present[state], actions.pop(DEADLOCK.label, 0)
    action, having = next((action, having) for action, having in actions.items() if having != present)
    lacking = lowest(present & ~having)
    name, other = model.environments[lowest(having)], model.environments[lacking]
    error = UnequalActionsError(
        f"the action [{action}] is enabled in environment {name}, but not in environment {other}",
        notes=[
            f"in state {model.describe(int(problem.origin[state]))}"
            + (f", which is a deadlock in {other}" if stuck >> lacking & 1 else ""),
            f"to let the strategy see which actions are enabled, use {option('--unequal-actions', 'observe')}",
            f"to make playing a disabled action lose, use {option('--unequal-actions', 'lose')}",
        ],
    )
    error.action, error.names = action, (name, other)
    error.valuation = model.valuations[problem.origin[state]]
    return error


def with_losing_actions(problem: Problem, budget: Budget) -> Problem:
    """Every disabled action gives the worst outcome, except in a deadlock: there any action is the self-loop.

    The worst outcome is LOSE, which for a reward is an infinite cost. But where rewards are maximised and none is
    negative, it is to earn nothing more.
    """
    old, payoff = problem.transitions, problem.rewards
    sink = WIN if payoff and not payoff.negated and min(payoff.table.numbers, default=0) >= 0 else LOSE
    rows = copied_rows(old, np.arange(old.states), old.present)
    choice, enabled = owners(old.first_distribution), old.enabling
    losing = old.first_distribution[old.first_choice[sink]]
    kept, deadlock = np.ones(len(choice), bool), np.full(old.states, -1)
    added: list[tuple[int, int, EnvironmentSet]] = []
    for state in unequal_states(old).tolist():
        budget.check()
        deadlocks = [each for each in old.choices(state) if old.action_name(each) == DEADLOCK.label]
        loops = [loop for each in deadlocks for loop in old.distributions(each)]
        kept[loops], deadlock[state] = False, max(deadlocks, default=-1)
        moving = old.present[state] & ~sum(enabled[deadlocks])
        for each in old.choices(state):
            if each not in deadlocks:
                added += [(each, loop, old.users[loop]) for loop in loops]
                added += [(each, losing, disabled)] if (disabled := moving & ~enabled[each]) else []

    choices, distributions, users = zip(*added, strict=True)
    choice = np.append(choice[kept], choices)
    rows = Rows(
        old.source[choice],
        old.action[choice],
        np.append(rows.distribution[kept], distributions),
        np.append(rows.users[kept], np.array(users, object)),
    ).take(np.argsort(choice, kind="stable"))
    new = rewrite(old, rows, Routes(np.arange(old.states)))
    if payoff:
        own = payoff.table.take(copied_choices(old, new, np.arange(old.states)))
        payoff = payoff._replace(table=own.plus(payoff.table.take(deadlock[new.source])))
    return replace(problem, transitions=new, rewards=payoff)


def observing_actions(model: Memdp, budget: Budget) -> Memdp:
    """The model with a copy of each state for each set of actions that is enabled there."""
    old, enabled = model.transitions, model.transitions.enabling
    groups: dict[int, list[EnvironmentSet]] = {}
    for state in unequal_states(old).tolist():
        budget.check()
        parts = [old.present[state]]
        for choice in old.choices(state):
            parts = [half for part in parts for half in (part & enabled[choice], part & ~enabled[choice]) if half]
        groups[state] = parts

    copies = old.present.astype(bool).astype(np.int64)
    copies[list(groups)] = [len(parts) for parts in groups.values()]
    first = offsets(copies)
    origin = owners(first)
    present = old.present[origin]
    present[copies[origin] > 1] = [part for parts in groups.values() for part in parts]
    routes = Routes(first[:-1], {state: dict(enumerate(parts, int(first[state]))) for state, parts in groups.items()})
    new = rewrite(old, copied_rows(old, origin, present), routes)
    return replace(
        model,
        transitions=new,
        initial={new: part for each in model.initial.items() for new, part in routes.split(*each).items()},
        valuations=model.valuations[origin],
        labels={name: holding[origin] & present for name, holding in model.labels.items()},
        priorities={name: priority[origin] for name, priority in model.priorities.items()},
        observes_actions=True,
        rewards={
            name: each._replace(
                state=each.state.take(origin, present),
                choice=each.choice.take(copied_choices(old, new, origin), new.enabling),
            )
            for name, each in model.rewards.items()
        },
        initial_distribution=model.initial_distribution and model.initial_distribution.take(origin, present),
    )
