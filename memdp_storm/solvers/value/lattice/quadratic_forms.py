"""Upper bounds on V that hold for all beliefs of a support.

Write x = √m for the mass m of a belief, entry by entry, and D = diag(√likelihood) for a branch. A form is a symmetric
matrix Q with V(m) ≤ m · if_known + xᵀQx for every m. It is 0 at first, and its entries come to charge for how slowly
two environments are told apart. Given a form Q' after each branch, an action's value is at most m · if_known + xᵀMx for

    M = diag(reward + Σ likelihood · if_known' − if_known) + Σ D Q' D.

That is the Bellman equation, since Dx is the square root of the posterior's mass. So any Q that is ⪰ the M of every
action is a form too. This backup is sound by induction from 0, with or without a discount.

Each form is fitted to the second moment W = E[xxᵀ] of a cluster of beliefs, and a belief takes the least of all forms.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from memdp_storm.solvers.bellman import matrix_of
from memdp_storm.solvers.value.lattice.semidefinite import certified, least_upper_bound
from memdp_storm.solvers.value.lattice.supports import BeliefSupports, Steps
from memdp_storm.solvers.value.vector_pool import VectorPool
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats, Ints, offsets_of, totals
from memdp_storm.support.threads import in_batches

_CELLS = 1 << 18  # numbers in the matrices of one batch
_LLOYD_ROUNDS = 4  # of k-means: the clusters only steer, and more rounds didn't tighten the bounds
_SPREAD = 0.1  # the variance, relative to its mass, that each environment gets beyond what the cluster shows
_DUAL_SHARE = 0.9  # how far an action's successors are chosen for its own part of W, and not for all of W
_NEGLIGIBLE = 1e-20  # a smaller mass is bounded by `if_known` alone, which avoids slow subnormal numbers


class _Backup(NamedTuple):
    forms: Floats  # by form of the batch
    arrivals: Ints  # by branch: the form that it used
    moments: Floats  # by branch: the second moment that it brought there


class QuadraticForms:
    """Matrices have shape (forms, environments, environments), and are 0 outside their supports."""

    _steps: Steps  # from each form's support
    _first_action: Ints  # by form
    _first_branch: Ints  # by action
    _sqrt_likelihood: Floats  # (branches, environments): the diagonal of D
    _advantage: Floats  # (actions, environments): the first term of M
    _linear_scale: Floats  # by form: bounds the terms that `_advantage` was summed from
    _sampled: Floats  # by form: the W of its cluster
    _moment: Floats  # by form: the W that it is fitted to
    _dual: Floats  # by action: the part of its form's W that it serves
    _packed: NDArray[np.float32]  # by form: its upper triangle, for `excess`

    def __init__(self, supports: BeliefSupports, budget: Budget) -> None:
        self._supports, self._budget = supports, budget
        self._size = size = supports.macro_actions.environments
        self.support, self.forms = np.zeros(0, np.int64), np.zeros((0, size, size))  # the supports ascend

    def excess(self, support: Ints, mass: Floats) -> Floats:
        """For each mass, a number that is at most 0 and at least V(mass) − mass · if_known. The supports ascend."""
        excess = np.zeros(len(support))
        shared = np.intersect1d(support, self.support)
        if len(shared):
            products = _upper_products(np.sqrt(np.where(mass > _NEGLIGIBLE, mass, 0)).astype(np.float32))
            rows, forms = (np.searchsorted(each, [shared, shared + 1]).T for each in (support, self.support))
            for (start, end), (first, last) in zip(rows.tolist(), forms.tolist(), strict=True):
                excess[start:end] = (self._packed[first:last] @ products[:, start:end]).min(0, initial=0)
        return excess

    def fit(self, support: Ints, belief: Floats, count: int, sweeps: int) -> None:
        """Replace the forms by at most `count` new ones for clusters of these beliefs, and back them up."""
        self._set_clusters(*_clusters(support, np.sqrt(belief), count, len(self._supports)))
        for _ in range(sweeps):
            self._sweep()
        self._publish()

    def _set_clusters(self, support: Ints, centre: Floats, covariance: Floats) -> None:
        """W also covers where one step takes the centre, since a form that is tight at a point is loose around it."""
        supports, size = self._supports, self._size
        self._steps = steps = supports.steps(support)
        owner = steps.belief[steps.action]
        self._first_action = offsets_of(steps.belief, len(support))
        self._first_branch = offsets_of(steps.action, len(steps.belief))
        likelihood = supports.macro_actions.likelihood[steps.successor] * supports.inside[support[owner]]
        self._sqrt_likelihood = np.sqrt(likelihood)
        onward = _sums(steps.action, likelihood * self._known(steps.support), len(steps.belief))
        reward = supports.reward[steps.macro_action]
        self._advantage = reward + onward - self._known(support[steps.belief])
        terms = np.abs(reward).max(1) + np.abs(onward).max(1) + np.abs(self._advantage).max(1)
        self._linear_scale = np.maximum.reduceat(terms, self._first_action[:-1])

        drift = centre[owner] * self._sqrt_likelihood
        drift -= np.einsum("ij,ij->i", drift, centre[owner])[:, None] * centre[owner]
        drifts = _sums(owner, _outer(drift), len(support)) / np.diff(self._first_action)[:, None, None]
        spread = _SPREAD * (centre**2 + 1e-3 / size)[:, None] * np.eye(size)
        self._sampled = self._moment = _outer(centre) + covariance + drifts + spread
        self._dual = self._moment[steps.belief]
        self.forms = self._with_zero()[self._least(self._pool(), support, self._moment)]
        self.support = support

    def _sweep(self) -> None:
        """Back up every form. Then move its W towards the beliefs that the backups have used it for."""
        pool, forms, count = self._pool(), self._with_zero(), len(self.support)
        batch = _CELLS * count // (self._size**2 * (len(self._sqrt_likelihood) + len(self._dual))) + 1
        norms, arrived = np.linalg.norm(forms, axis=(1, 2)), np.zeros_like(forms)
        backups = in_batches(lambda some: self._back_up(some, pool, forms, norms), count, batch, self._budget)
        for backup in backups:
            arrived[backup.arrivals] += backup.moments
        newer = np.concatenate([backup.forms for backup in backups])
        is_better = np.einsum("nij,nij->n", newer - self.forms, self._moment) < 0
        self.forms[is_better] = newer[is_better]
        wanted = self._sampled + arrived[:-1]
        self._moment = (self._moment + wanted / np.einsum("nii->n", wanted)[:, None, None]) / 2

    def _back_up(self, some: slice, pool: VectorPool, forms: Floats, norms: Floats) -> _Backup:
        steps, first = self._steps, self._first_action[some.start : some.stop + 1]
        actions = slice(first[0], first[-1])
        branches = slice(self._first_branch[actions.start], self._first_branch[actions.stop])
        action, scaling = steps.action[branches] - actions.start, _outer(self._sqrt_likelihood[branches])
        served = _DUAL_SHARE * self._dual[actions] + (1 - _DUAL_SHARE) * self._moment[steps.belief[actions]]
        chosen = self._least(pool, steps.support[branches], served[action] * scaling)
        matrices = _sums(action, forms[chosen] * scaling, len(served))
        np.einsum("nii->ni", matrices)[:] += self._advantage[actions]

        first = first - first[0]
        guess, self._dual[actions] = least_upper_bound(first, matrices, self._moment[some])
        scale = self._linear_scale[some] + np.add.reduceat(totals(action, norms[chosen], len(served)), first[:-1])
        inside = _outer(self._supports.inside[self.support[some]])
        arrivals, position = np.unique(chosen, return_inverse=True)
        moments = _sums(position, self._dual[actions][action] * scaling, len(arrivals))
        return _Backup(certified(first, matrices, guess, scale) * inside, arrivals, moments)

    def _pool(self) -> VectorPool:
        vectors = -self.forms.reshape(len(self.forms), self._size**2).astype(np.float32)
        return VectorPool(np.arange(len(vectors)), self.support, vectors, len(self._supports))

    def _with_zero(self) -> Floats:
        """The forms, and last the form 0, which holds for every support."""
        return np.concatenate([self.forms, np.zeros((1, self._size, self._size))])

    def _least(self, pool: VectorPool, support: Ints, moment: Floats) -> Ints:
        """For each W, the row of `_with_zero` with the least tr(W Q)."""
        queries = moment.reshape(len(moment), self._size**2)
        form, gain = pool.best(support, np.where(np.abs(queries) > _NEGLIGIBLE, queries, 0).astype(np.float32))
        return np.where(gain > 0, form, len(self.forms))

    def _known(self, support: Ints) -> Floats:
        return np.where(self._supports.inside[support], self._supports.if_known[self._supports.state[support]], 0)

    def _publish(self) -> None:
        """Pack the upper triangles in single precision, which doubles the speed of `excess`.

        A sum of n terms is then off by less than (n + 16) 2⁻²⁴ Σ |Q_ij| x_i x_j. That is at most the same factor times
        Σ_i x_i² Σ_j |Q_ij|, which is added to the diagonal.
        """
        row, column = np.triu_indices(self._size)
        allowance = 1.01 * (len(row) + 16) * 2.0**-24 * np.abs(self.forms).sum(2) + _NEGLIGIBLE
        padded = self.forms + allowance[:, None] * np.eye(self._size)
        packed = padded[:, row, column] * np.where(row == column, 1, 2)
        self._packed = packed.astype(np.float32)


def _clusters(support: Ints, points: Floats, count: int, supports: int) -> tuple[Ints, Floats, Floats]:
    """Spherical k-means within each support. Gives each cluster's support, which ascend, its centre and covariance."""
    seeds = np.unique(np.linspace(0, len(points) - 1, count).astype(np.int64))
    seeds = seeds[np.argsort(support[seeds], kind="stable")]
    owner, centre = support[seeds], points[seeds]
    covered = np.isin(support, owner)
    support, points = support[covered], points[covered]
    for _ in range(_LLOYD_ROUNDS):
        nearest = VectorPool(np.arange(len(owner)), owner, centre, supports).best(support, points)[0]
        used, cluster = np.unique(nearest, return_inverse=True)
        owner, centre = owner[used], _sums(cluster, points, len(used))
        centre /= np.linalg.norm(centre, axis=1, keepdims=True)
    deviations = np.split((points - centre[cluster])[np.argsort(cluster)], offsets_of(cluster, len(owner))[1:-1])
    return owner, centre, np.array([each.T @ each / len(each) for each in deviations])


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None]


def _sums(owner: Ints, arrays: Floats, owners: int) -> Floats:
    """The sum of the arrays of each owner."""
    summing = matrix_of(owner, np.arange(len(owner)), np.ones(len(owner)), owners, len(owner))
    return (summing @ arrays.reshape(len(owner), math.prod(arrays.shape[1:]))).reshape(owners, *arrays.shape[1:])


def _upper_products(vectors: NDArray[np.float32]) -> NDArray[np.float32]:
    """x_i x_j for i ≤ j, with a column for each vector."""
    columns, size, start = np.ascontiguousarray(vectors.T), vectors.shape[1], 0
    products = np.empty((size * (size + 1) // 2, len(vectors)), vectors.dtype)
    for index, column in enumerate(columns):
        np.multiply(column, columns[index:], out=products[start : (start := start + size - index)])
    return products
