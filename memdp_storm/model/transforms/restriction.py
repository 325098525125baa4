"""Parts of a problem: what can be reached, and what some of the environments see."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from memdp_storm.model.problem import Problem
from memdp_storm.model.transforms.state_copies import SINKS, Routes, copied_choices, copied_rows, rewrite
from memdp_storm.support.bit_sets import EnvironmentSet, EnvironmentSets, members
from memdp_storm.support.budget import Budget


def restricted(problem: Problem, environments: EnvironmentSet, budget: Budget) -> Problem:
    """The problem of these environments alone, numbered anew. In its `model` only their names change."""

    def renumbered(sets: Any) -> Any:
        return sum((sets >> old & 1) << new for new, old in enumerate(members(environments)))

    starts = (start._replace(environments=start.environments & environments) for start in problem.starts)
    part = trimmed(replace(problem, starts=tuple(start for start in starts if start.environments)), budget)
    if payoff := part.rewards:
        payoff = payoff._replace(table=replace(payoff.table, users=renumbered(payoff.table.users)))
    return replace(
        part,
        rewards=payoff,
        model=replace(part.model, environments=part.model.names(environments)),
        transitions=replace(part.transitions, users=renumbered(part.transitions.users)),
        starts=tuple(start._replace(environments=renumbered(start.environments)) for start in part.starts),
    )


def trimmed(problem: Problem, budget: Budget) -> Problem:
    """The problem with each environment in just the states that it can reach."""
    reached = _reached(problem, budget)
    kept = np.flatnonzero(reached.astype(bool))
    routes = Routes(np.cumsum(reached.astype(bool)) - 1)
    old = problem.transitions
    new = rewrite(old, copied_rows(old, kept, reached[kept]), routes)
    if payoff := problem.rewards:
        payoff = payoff._replace(table=payoff.table.take(copied_choices(old, new, kept), new.enabling))
    return Problem(
        problem.model,
        new,
        problem.priority[kept],
        problem.origin[kept],
        tuple(start._replace(state=int(routes.destination[start.state])) for start in problem.starts),
        payoff,
    )


def _reached(problem: Problem, budget: Budget) -> EnvironmentSets:
    """For each state, the environments that can get there; all of them for a sink."""
    edges = problem.transitions.edges
    first = edges.first[problem.transitions.first_choice].tolist()
    targets, knowledge = edges.target.tolist(), edges.knowledge.tolist()
    reached = [problem.model.everyone] * SINKS + [0] * (problem.transitions.states - SINKS)
    for start in problem.starts:
        reached[start.state] |= start.environments
    waiting = {start.state for start in problem.starts}
    queue = deque(sorted(waiting))
    while queue:
        budget.check()
        state = queue.popleft()
        waiting.remove(state)
        for edge in range(first[state], first[state + 1]):
            target = targets[edge]
            if (more := reached[target] | reached[state] & knowledge[edge]) != reached[target]:
                reached[target] = more
                if target not in waiting:
                    waiting.add(target)
                    queue.append(target)
    return np.array(reached, object)
