"""The problem as a search sees it: state by state, without the choices that a known environment would shun."""

from typing import NamedTuple

import numpy as np

from memdp_storm.graph.reachability import FEW_EDGES, effort
from memdp_storm.model.problem import Problem
from memdp_storm.solvers.qualitative.graphs import strong_components
from memdp_storm.support.bit_sets import EnvironmentSet


class Choice(NamedTuple):
    number: int
    able: EnvironmentSet  # the environments that can still win alone after it
    edges: list[tuple[int, EnvironmentSet, float]]  # the target, the knowledge and the effort


class Arena:
    def __init__(self, problem: Problem, winners: list[EnvironmentSet]) -> None:
        self.transitions = problem.transitions
        self.priority: list[int] = problem.priority.tolist()
        self.winners = winners
        self.scc = _sccs(problem)
        cycles = np.flatnonzero(np.bincount(self.scc) > 1).tolist()
        self.last_cycle: int = min(cycles, default=len(self.scc))  # no lower scc leads to a cycle but a self-loop
        self._effort = effort(self.transitions.edges.least)
        self._choices: dict[int, list[Choice]] = {}

    def choices(self, state: int) -> list[Choice]:
        if (choices := self._choices.get(state)) is None:
            choices = self._choices[state] = self._read(state)
        return choices

    def _read(self, state: int) -> list[Choice]:
        edges, winners = self.transitions.edges, self.winners
        first, last = self.transitions.first_choice[state : state + 2].tolist()
        bounds = edges.first[first : last + 1].tolist()
        span = slice(bounds[0], bounds[-1])
        columns = edges.target[span].tolist(), edges.knowledge[span].tolist(), self._effort[span].tolist()
        rows = list(zip(*columns, strict=True))
        choices = []
        for position in range(last - first):
            own = rows[bounds[position] - bounds[0] : bounds[position + 1] - bounds[0]]
            able = winners[state]
            for target, knowledge, _ in own:
                if doomed := knowledge & able & ~winners[target]:
                    able ^= doomed
            idle = len(own) == 1 and own[0][0] == state and self.priority[state] % 2
            if able and not idle:
                choices.append(Choice(first + position, able, own))
        return choices


def _sccs(problem: Problem) -> list[int]:
    """For each state, its strongly connected component in the union of the environments; successors come first."""
    edges, states = problem.transitions.edges, problem.transitions.states
    first = edges.first[problem.transitions.first_choice]
    if len(edges.target) > FEW_EDGES:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        graph = csr_array((np.ones(len(edges.target)), edges.target.copy(), first), (states, states))
        graph.sum_duplicates()
        return connected_components(graph, connection="strong")[1].tolist()
    bounds, targets, scc = first.tolist(), edges.target.tolist(), [0] * states
    for number, component in enumerate(strong_components(range(states), lambda q: targets[bounds[q] : bounds[q + 1]])):
        for state in component:
            scc[state] = number
    return scc
