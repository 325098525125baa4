"""Sharing the work between the methods by their progress.

Interpolation is the better method with a few environments and cycles, and the lattice with many or without cycles.
That only decides who leads at first. The methods share the controller and the best bounds, so each also gains by the
other's rounds. Work is counted and not timed, so that a command always gives the same strategy.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from memdp_storm.solvers.value.interpolation.method import InterpolationMethod
from memdp_storm.solvers.value.lattice.method import LatticeMethod
from memdp_storm.solvers.value.master_problem import MasterProblem
from memdp_storm.solvers.value.workspace import Workspace
from memdp_storm.support.errors import LimitError, TimeLimitError, allow_more

FEW = 6  # environments: up to here interpolation was measured to be the quicker method on models with cycles
_SHARE = 1 / 8  # of the leader's work, for the other: even if its rounds double in size, that costs under a quarter
_HEAD_START = 250_000  # units of work, within which most small problems close with the first method alone
_LAST_CHANCE = 10_000_000  # units of work, about ten seconds, for the other method if the leader fills its memory early
_ADVANTAGE = 2  # times smaller, for the same work, must the other method's gap be for it to take the lead


class Method(Protocol):
    def round(self, master: MasterProblem, width: float) -> float:
        """Pick weights, tighten both bounds there, and have `master` record and mix. Gives the gap at its best weights.

        `width` is that of the bounds on the worst case, or 0 under another criterion. A method may take it as a hint
        that a far smaller gap is not yet needed.
        """

    @property
    def size(self) -> int:
        """The beliefs that it has stored. While this grows, the method has not stalled."""

    @property
    def work(self) -> int:
        """The work so far, counted so that it is the same in every run. A unit takes about a microsecond."""


@dataclass
class _Record:
    """A method, with its work and its gap after each of its rounds."""

    method: Method
    work: list[int] = field(default_factory=lambda: [0])
    gap: list[float] = field(default_factory=lambda: [math.inf])

    def gap_after(self, work: int) -> float:
        return self.gap[bisect_right(self.work, work) - 1]


def methods_for(workspace: Workspace) -> list[Method]:
    """Both methods, the more promising one first."""
    macro_actions = workspace.macro_actions
    transitions = macro_actions.scaled.problem.transitions
    source = np.repeat(transitions.source, np.diff(transitions.edges.first))
    shortfall = workspace.if_known - workspace.lower_bound.policies.payoff  # (policies, states, environments)
    is_open = shortfall.max(2).min(0) > workspace.epsilon  # elsewhere one policy serves all, and cycles don't matter
    has_cycles = ((macro_actions.scc[source] == macro_actions.scc[transitions.edges.target]) & is_open[source]).any()
    methods: list[Method] = [InterpolationMethod(workspace), LatticeMethod(workspace)]
    return methods if has_cycles and macro_actions.environments <= FEW else methods[::-1]


class Portfolio:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._records = [_Record(method) for method in methods_for(workspace)]  # the leader first
        self.size = self.work = 0  # of all methods together
        self._end: tuple[float, str] = math.inf, ""  # the work at which the search gives up, and the reason

    def round(self, master: MasterProblem, width: float) -> None:
        """A round of the method whose turn it is."""
        if self.work > self._end[0]:
            raise LimitError(self._end[1], notes=allow_more("--max-states"))
        leader, other = self._records[0], self._records[-1]
        record = other if other.work[-1] < _SHARE * leader.work[-1] and self.work > _HEAD_START else leader
        size = record.method.size
        try:
            gap = record.method.round(master, width)
        except LimitError as limit:
            if isinstance(limit, TimeLimitError) or leader is other:
                raise
            self._records.remove(record)  # which frees its memory
            if record is leader:  # the other was no better so far, and gets only as much work again
                self._end = 2 * self.work + _LAST_CHANCE, limit.message
            return
        self.size += record.method.size - size
        self.work += record.method.work - record.work[-1]
        record.work.append(record.method.work)
        record.gap.append(max(gap, self._workspace.epsilon / _ADVANTAGE))  # smaller gaps are equally good
        work = min(leader.work[-1], other.work[-1])
        if work > _HEAD_START and _ADVANTAGE * other.gap_after(work) < leader.gap_after(work):
            self._records.reverse()
