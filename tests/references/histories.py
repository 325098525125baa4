"""Exact values for a finite horizon, from a linear programme over the histories (the sequence form)."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from tests.references.task import GOAL, START, Task

SINKS = 2
TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class HistoryProgramme:
    """A variable for each history and action: the product of the strategy's own probabilities along it.

    The task has a step bound, or all its runs end in the sinks 0 and 1. Results are right to about 1e-9.
    """

    def __init__(self, task):
        gains, entries, self._is_first = [], [], []  # by variable; of the flow equations; by history
        everyone, last = np.ones(len(task.delta)), task.steps if task.instantaneous else None
        waiting = [(state, 0, None, task.initial[state] * everyone) for state in np.flatnonzero(task.initial)]
        while waiting:
            state, step, parent, chance = waiting.pop()
            history, has_ended = len(self._is_first), state < SINKS if task.steps is None else step >= task.steps
            self._is_first.append(parent is None)
            entries += [] if parent is None else [(-1, history, parent)]
            for action in task.actions[state][: 1 if has_ended else None]:
                entries.append((1, history, len(gains)))
                after = [] if has_ended else enumerate(chance * task.delta[:, state, action].T)
                waiting += [(target, step + 1, len(gains), each) for target, each in after if each.any()]
                if task.priority:
                    gains.append(chance * (has_ended and state == GOAL))
                else:
                    counts = step == last if task.instantaneous else not has_ended
                    gains.append(chance * counts * task.sign * task.discount**step * task.reward[:, state, action])
        self._gains = np.array(gains).T  # (environments, variables)
        entry, history, variable = zip(*entries, strict=True)
        self._flows = coo_array((entry, (history, variable)), (len(self._is_first), len(gains) + 1))

    def if_known(self):
        return np.array([self.average(corner) for corner in np.eye(len(self._gains))])

    def worst_case(self, baseline=0.0):
        """The largest least entry of `payoff - baseline`."""
        rows = np.column_stack([-self._gains, np.ones(len(self._gains))])
        return self._maximum(np.append(np.zeros(self._gains.shape[1]), 1), rows, np.zeros(len(rows)) - baseline)

    def regret(self):
        return -self.worst_case(self.if_known())

    def average(self, prior, least=None):
        """The best average payoff, among the strategies whose payoffs are at least `least`."""
        aim, rows = np.append(np.array(prior, float) @ self._gains, 0), np.pad(-self._gains, [(0, 0), (0, 1)])
        return self._maximum(aim) if least is None else self._maximum(aim, rows, np.zeros(len(rows)) - least)

    def _maximum(self, aim, rows=None, most=None):
        """The last variable is free, and belongs to no history."""
        bounds = [(0, None)] * (len(aim) - 1) + [(None, None)]
        result = linprog(-aim, rows, most, self._flows, self._is_first, bounds, options=TOLERANCES)
        assert result.success, result.message
        return -result.fun


def history_value(table, start=START, prior=None):
    """The best worst-environment probability of reaching state 0, or the best average under `prior`."""
    programme = HistoryProgramme(Task.of(table, start))
    return programme.worst_case() if prior is None else programme.average(prior)
