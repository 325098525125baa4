"""Bounds on the value of a cyclic MEMDP from a fixed regular grid of beliefs: slow, and simple enough to trust.

From above, each posterior is split among the vertices of its Freudenthal simplex (Lovejoy, 1991), and one linear
programme solves that finite MDP. From below, point-based value iteration builds the alpha vectors of real strategies.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array, eye_array
from scipy.sparse.csgraph import breadth_first_order

from tests.references import paper
from tests.references.task import GOAL

GIVING_UP = 1e4  # a cost that the upper bound may pay to end a run: one more option, so it stays an upper bound
LOST = -1e60  # stands for -∞, so that an environment without mass counts for nothing
SWEEPS = 80


class BeliefGrid:
    """Each method gives a lower and an upper bound, right to about 1e-7. No environment's own value may be +∞."""

    def __init__(self, task, resolution):
        self._task, self._resolution, count = task, resolution, len(task.delta)
        # A point is a descending row of whole numbers: the mass of environment e and all later ones, times resolution.
        tails = combinations_with_replacement(range(resolution, -1, -1), count - 1)
        points = np.array([(resolution, *tail) for tail in tails])
        self._number = np.zeros((resolution + 1,) * count, int)
        self._number[tuple(points.T)] = range(len(points))
        self._beliefs = -np.diff(points, append=0) / resolution  # (points, environments)
        self._upper, self._alpha = self._from_above(), self._from_below()

    def average(self, prior):
        vertex, share = self._split(np.array([prior], float))
        lower = (self._alpha @ prior).max()
        return lower if lower > LOST / 1e30 else -np.inf, share[0] @ self._upper[vertex[0]]

    def worst_case(self, baseline=0.0):
        """Of `payoff - baseline`. The lower bound is that of the best mixture of the alpha vectors."""
        upper = (self._upper - (self._beliefs * baseline).sum(1)).min()
        gain = self._alpha[(self._alpha > LOST / 1e30).all(1)] - baseline
        if not len(gain):
            return -np.inf, upper
        rows, total = np.column_stack([-gain.T, np.ones(gain.shape[1])]), [[1] * len(gain) + [0]]
        bounds = [(0, None)] * len(gain) + [(None, None)]
        shares = linprog([0] * len(gain) + [-1], rows, np.zeros(len(rows)), total, [1], bounds).x[:-1].clip(0)
        return (shares / shares.sum() @ gain).min(), upper

    def regret(self):
        lower, upper = self.worst_case(self._task.if_known)
        return -upper, -lower

    def _split(self, mass):
        """For each row of `mass`, the grid points and their shares that add up to it; both have its shape."""
        total = mass.sum(1, keepdims=True)
        tail = (self._resolution * mass[:, ::-1].cumsum(1)[:, ::-1] / np.where(total > 0, total, 1)).round(11)
        base, fraction = np.divmod(tail, 1)
        order = np.argsort(-fraction, axis=1, kind="stable")
        share = -np.diff(np.take_along_axis(fraction, order, 1), prepend=1)
        raised = np.argsort(order, axis=1)[:, None, :] < np.arange(mass.shape[1])[:, None]
        vertices = np.minimum(base[:, None, :] + raised, self._resolution).astype(int)
        return self._number[tuple(vertices.transpose(2, 0, 1))], share * total

    def _from_above(self):
        """By point: the least solution of the Bellman inequalities of the finite MDP, at the initial distribution."""
        task, count, states = self._task, len(self._beliefs), len(self._task.initial)
        owner, gains, entries = [], [], []
        for state, actions in enumerate(task.actions):
            for action in actions:
                rows = len(owner) + np.arange(count)
                owner += range(state * count, (state + 1) * count)
                gains += list(self._beliefs @ task.reward[:, state, action] * task.sign)
                for target in np.flatnonzero(task.delta[:, state, action].any(0)):
                    vertex, share = self._split(self._beliefs * task.delta[:, state, action, target])
                    point, slot = np.nonzero(share)
                    entries.append((share[point, slot], rows[point], target * count + vertex[point, slot]))
        chance, row, column = map(np.concatenate, zip(*entries, strict=True))
        owner, size = np.array(owner), states * count
        starts = np.flatnonzero(np.repeat(task.initial, count))
        edges = np.append(owner[row], np.full(len(starts), size)), np.append(column, starts)
        graph = coo_array((np.ones(len(edges[0])), edges), (size + 1, size + 1)).tocsr()
        is_reached = np.isin(np.arange(size), breadth_first_order(graph, size, return_predecessors=False))
        backup = coo_array((task.discount * chance, (row, column)), (len(owner), size)).tocsr()
        rows = (backup - eye_array(size, format="csr")[owner])[is_reached[owner]]
        bounds = np.column_stack([self._on_stopping().ravel(), np.full(size, np.inf)])
        result = linprog(np.ones(size), rows, -np.array(gains)[is_reached[owner]], bounds=bounds)
        assert result.success, result.message
        return task.initial @ result.x.reshape(states, count)

    def _on_stopping(self):
        """By state and point: what can be had without learning any more, by actions that the support agrees on."""
        task = self._task
        least = np.full((len(task.initial), len(self._beliefs)), -GIVING_UP)
        if not task.priority and task.discount == 1 and task.sign == 1:
            return least * 0
        for support in np.unique(self._beliefs > 0, axis=0):
            delta, reward = task.delta[support], task.reward[support]
            is_idle = (delta == delta[0]).all((0, 3)) & ~reward.any(0)
            mdp = {
                state: [set(np.flatnonzero(delta[0, state, each]).tolist()) for each in actions if is_idle[state, each]]
                for state, actions in enumerate(task.actions)
            }
            points = ((self._beliefs > 0) == support).all(1)
            if task.priority:
                least[:, points] = np.isin(list(mdp), list(paper.mdp_almost_sure_parity(mdp, task.priority)))[:, None]
            else:
                least[np.ix_([GOAL] if task.until_goal else list(paper.mdp_almost_sure_safety(mdp, mdp)), points)] = 0
        return least

    def _from_below(self):
        """Alpha vectors at the initial distribution, with shape (points, environments)."""
        task, beliefs = self._task, self._beliefs + 1e-9  # so that no environment is given up for nothing
        first = np.nan_to_num(task.memoryless_payoffs, posinf=0, neginf=LOST).transpose(2, 0, 1)
        alpha = np.array([vectors[(beliefs @ vectors.T).argmax(1)] for vectors in first])
        for _ in range(SWEEPS):
            before = alpha.copy()
            for state, actions in enumerate(task.actions):
                for action in actions:
                    new = task.sign * task.reward[:, state, action] + np.zeros_like(beliefs)
                    for target in np.flatnonzero(task.delta[:, state, action].any(0)):
                        likelihood = task.delta[:, state, action, target]
                        best = (beliefs * likelihood @ alpha[target].T).argmax(1)
                        new += task.discount * likelihood * alpha[target, best]
                    new[new < LOST / 1e30] = LOST
                    is_better = (beliefs * (new - alpha[state])).sum(1) > 0
                    alpha[state, is_better] = new[is_better]
            if (beliefs * (alpha - before)).sum(2).max() < 1e-6:
                break
        return np.einsum("s,spe->pe", task.initial, alpha)
