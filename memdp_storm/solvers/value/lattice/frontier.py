"""The bounds at beliefs that the lattice has not expanded."""

import math

import numpy as np

from memdp_storm.solvers.value.lattice.quadratic_forms import QuadraticForms
from memdp_storm.solvers.value.lattice.rollouts import improve_controller, rollouts
from memdp_storm.solvers.value.lattice.supports import BeliefSupports
from memdp_storm.solvers.value.vector_pool import VectorPool
from memdp_storm.solvers.value.workspace import Workspace
from memdp_storm.support.ragged import Floats, Ints

BATCH = 1024  # beliefs whose products with the forms fit in the cache
_SWEEPS = 20  # of the forms in one fit: with a discount of 0.9, they leave a tenth of the way to the next fit
_SAMPLES_A_FORM = 10  # beliefs, for a covariance that means something
_MOST_ENVIRONMENTS = 200  # beyond this, a single backup of a form takes longer than 100,000 nodes
_MOST_PRODUCTS = 60_000  # for the forms of one belief: more would cost more nodes than the tighter bound is worth
_MOST_CELLS = 20_000_000  # numbers in the duals of all forms
_PROBES = 20  # beliefs whose actions are counted, to estimate the work
_MOST_POINTS = 1500  # beliefs at which the controller is improved
_WIDE_POINT = 100  # environments: with more there are fewer such beliefs, since each environment's chain is solved


class FrontierBounds:
    """From above, `if_known` and the quadratic forms. From below, the alpha vectors of the sampled beliefs."""

    def __init__(self, supports: BeliefSupports, workspace: Workspace) -> None:
        self._supports, self._workspace = supports, workspace
        self._forms = QuadraticForms(supports, workspace.budget)
        self._nodes = workspace.lower_bound.register()
        self._random = np.random.default_rng(0)
        self.work_a_belief = _work_a_belief(self._supports.if_known.shape[1], 0, 0)
        self._pool_alpha_vectors()

    def bounds(self, support: Ints, mass: Floats) -> tuple[Floats, Floats]:
        """For each mass, what the controller achieves roughly, and an upper bound on V but for rounding its sum."""
        state, order = self._supports.state[support], np.argsort(support, kind="stable")
        upper = np.einsum("ij,ij->i", mass, self._supports.if_known[state])
        upper[order] += self._forms.excess(support[order], mass[order])
        return self._pool.best(state, mass)[1], upper

    def tighten(self, support: Ints, mass: Floats, work: float) -> int:
        """Fit both bounds to the beliefs that follow these, with about so much work. Gives the work that it took."""
        size, steps = mass.shape[1], self._supports.steps(support[:_PROBES])
        actions = len(steps.belief) / len(support[:_PROBES])
        work_a_form = _SWEEPS * (actions * (5 + 0.14 * size**2) + 3 * len(steps.action) / len(support[:_PROBES]))
        count = int(min(work / work_a_form, _MOST_CELLS / (actions * size**2)))
        lower_bound = self._workspace.lower_bound
        points = math.ceil(min(_MOST_POINTS, 50 + work / 2000) * min(1, _WIDE_POINT / size))
        wanted = max(points, _SAMPLES_A_FORM * count)
        support, belief = rollouts(self._supports, lower_bound, support, mass, wanted, work, self._random)
        if not len(support):
            return 0
        shares = np.bincount(support) / len(support)
        same_support = float(shares @ shares)  # the share of the forms and vectors that a belief is compared with
        count = min(count, int(_MOST_PRODUCTS / (size * (size + 1) / 2) / same_support))

        spent = improve_controller(self._supports, self._workspace, self._nodes, support[:points], belief[:points])
        self._pool_alpha_vectors()
        if size <= _MOST_ENVIRONMENTS and count * shares.max() >= 1:
            self._forms.fit(support, belief, count, _SWEEPS)
            spent += int(work_a_form * len(self._forms.support))
        forms, vectors = len(self._forms.support), len(np.unique(self._nodes[:]))
        self.work_a_belief = _work_a_belief(size, forms * same_support, vectors * same_support)
        return spent + int(5 * actions * len(support))

    def _pool_alpha_vectors(self) -> None:
        """Only a few are pooled, since millions of beliefs are compared with each."""
        lower_bound, nodes = self._workspace.lower_bound, np.unique(self._nodes[:])
        policies, states, environments = lower_bound.policies.payoff.shape
        state = np.append(np.tile(np.arange(states), policies), lower_bound.controller.state[nodes])
        alpha = np.vstack([lower_bound.policies.payoff.reshape(-1, environments), lower_bound.controller.alpha[nodes]])
        finite = np.flatnonzero(np.isfinite(alpha).all(1))
        self._pool = VectorPool(finite, state[finite], alpha[finite], states)


def _work_a_belief(environments: int, forms: float, vectors: float) -> float:
    """The work of comparing one belief with so many forms and alpha vectors. The factors were fitted to timings."""
    products = forms * environments**2 / 4 + vectors * environments
    return 0.3 + 0.01 * environments + (forms > 0) * environments**2 / 2000 + products / 20_000
