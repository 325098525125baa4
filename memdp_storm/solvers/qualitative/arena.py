"""The problem as a search sees it: state by state, without the choices that lose in every single environment."""

from typing import NamedTuple

import numpy as np

from memdp_storm.graph.reachability import effort
from memdp_storm.model.components import state_sccs
from memdp_storm.model.problem import Problem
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
        self.scc = state_sccs(self.transitions).tolist()  # by state; no transition leads to a higher number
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
