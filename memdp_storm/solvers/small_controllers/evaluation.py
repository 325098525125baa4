"""The Markov chains of a controller in all environments: its size, its alpha vectors and its occupancy."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from memdp_storm.graph.components import scc_numbers
from memdp_storm.graph.reachability import reaching
from memdp_storm.solvers.small_controllers.node_table import NodeTable
from memdp_storm.solvers.small_controllers.observed_problem import LEAK, ROOT
from memdp_storm.support.ragged import Flags, Floats, Ints, offsets_of, owners, spans


class ControllerChains:
    """A *configuration* is a node with a copy of its observation. Each has a state in each environment's chain.

    The figures only guide the search, so they need none of the error bounds of `solvers/bellman.py`. The search does
    need one LU factorisation that serves the alpha vectors, the occupancy and the fundamental matrix alike.
    """

    def __init__(self, table: NodeTable) -> None:
        self.table = table
        observed, count = table.observed, table.observed.environments
        self.node, self._row = spans(observed.first_row, table.action)  # by configuration
        self.copy: Ints = observed.row_copy[self._row]  # by configuration
        self.first_configuration = offsets_of(self.node, len(table.action))

        node, self.step = spans(observed.first_step, table.action)
        self.link: Ints = table.first_link[node] + observed.step_slot[self.step]  # by step, ascending
        self.source: Ints = self.first_configuration[node] + observed.step_source[self.step]  # by step
        target = self.first_configuration[table.target[self.link]] + observed.rank[observed.step_target[self.step]]
        likelihood = observed.likelihood[self.step]
        step, environment = np.nonzero(likelihood)
        self._tail, self._head = self.source[step] * count + environment, target[step] * count + environment
        self._probability = likelihood[step, environment]

        self._roots = np.flatnonzero(table.observation[self.node] == ROOT)  # configurations
        is_reached = reaching(self._head, self._tail, self._at_roots(observed.is_start).ravel() > 0)
        self.is_reached: Flags = np.zeros(len(table.action), np.bool_)  # by node
        self.is_reached[self.node[np.flatnonzero(is_reached) // count]] = True
        self.is_used: Flags = np.zeros(len(table.target), np.bool_)  # by link
        self.is_used[self.link[step[is_reached[self._tail]]]] = True
        self.resume, self.is_written = self._written_nodes()

    @property
    def entries(self) -> int:
        """A measure of the work that the chains take."""
        return (len(self.step) + len(self.node)) * self.table.observed.environments

    @cached_property
    def size(self) -> int:
        """The nodes of the strategy: those that are written, and a random one wherever the roots differ."""
        table, roots = self.table, np.flatnonzero(self.table.odds)
        first = table.target[spans(table.first_link, roots)[1]].reshape(len(roots), -1)
        return int(self.is_written.sum() + (first != first[0]).any(0).sum())

    def _written_nodes(self) -> tuple[Ints, Flags]:
        """By observation, the node at which play resumes; and by node, whether it is *written* to the strategy.

        An observation needs no node if play takes its first action there and then resumes.
        """
        table, observed = self.table, self.table.observed
        is_alone = np.bincount(table.observation, self.is_reached) == 1
        is_default = self.is_reached & (table.action == observed.first_action[table.observation])
        is_default &= (is_alone & ~observed.needs_node)[table.observation] & (table.observation != ROOT)
        source = owners(table.first_link)
        votes = np.bincount(table.target[self.is_used & is_default[source]], minlength=len(is_default))
        resume = np.lexsort((-votes, ~self.is_reached, table.observation))[table.by_observation[0][:-1]]
        is_default[source[self.is_used & (table.target != resume[table.observation[table.target]])]] = False
        return resume, self.is_reached & ~is_default & (table.observation != ROOT)

    @cached_property
    def alpha(self) -> Floats:
        """The payoff from each configuration, with shape (configurations, environments)."""
        factors, constant = self._equations
        return np.asarray(factors.solve(constant)).reshape(len(self.node), -1)

    @cached_property
    def root_alpha(self) -> Floats:
        """With shape (nodes of ROOT, copies of ROOT, environments)."""
        return self.alpha[self._roots].reshape(-1, *self.table.observed.is_start.shape)

    @cached_property
    def payoff(self) -> Floats:
        """With shape (copies of ROOT, environments)."""
        odds = self.table.odds[self.table.observation == ROOT]
        return np.tensordot(odds / odds.sum(), self.root_alpha, 1)

    def occupancy(self, weights: Floats) -> Floats:
        """The expected visits, shaped like `alpha`, of runs that start by `weights`, which is shaped like `payoff`."""
        visits = self._equations[0].solve(self._at_roots(weights).ravel(), "T")
        return np.asarray(visits).clip(0).reshape(len(self.node), -1)

    def visits(self) -> Floats:
        """With shape (configurations, environments, nodes): the expected visits from each to each node."""
        marks = np.zeros((*self.alpha.shape, len(self.table.action)))
        marks[np.arange(len(self.node)), :, self.node] = 1
        return np.asarray(self._equations[0].solve(marks.reshape(self.alpha.size, -1))).reshape(marks.shape)

    def _at_roots(self, weights: Floats | Flags) -> Floats:
        spread, roots = np.zeros((len(self.node), self.table.observed.environments)), self._roots
        spread[roots] = weights[self.copy[roots]] * (self.table.odds / self.table.odds.sum())[self.node[roots], None]
        return spread

    @cached_property
    def _equations(self) -> tuple[Any, Floats]:
        """The LU factors of I - P, and the rewards. A run ends in a bottom SCC, and earns what that is worth."""
        observed, tail, head = self.table.observed, self._tail, self._head
        constant = observed.reward[self._row].ravel()
        scc = scc_numbers(tail, head, len(constant), few=0)
        is_bottom = np.zeros(scc.max() + 1, np.bool_)
        is_bottom[scc[tail]] = True
        is_bottom[scc[tail[scc[tail] != scc[head]]]] = is_bottom[scc[observed.exits[self._row].ravel()]] = False
        if is_bottom.any():
            constant = np.where(is_bottom[scc], self._worth_for_ever(scc, constant)[scc], constant)
        kept, diagonal = ~is_bottom[scc[tail]], np.arange(len(constant))
        entries = np.append(-self._probability[kept], np.full(len(constant), 1 + LEAK))
        places = np.append(tail[kept], diagonal), np.append(head[kept], diagonal)
        return splu(csc_array((entries, places), (len(constant), len(constant)))), constant

    def _worth_for_ever(self, scc: Ints, reward: Floats) -> Floats:
        """By SCC, the payoff of a run that stays there."""
        observed, problem = self.table.observed, self.table.observed.problem
        if (payoff := problem.rewards) is None:
            priority = problem.priority.take(observed.state[self.copy], mode="clip")  # ROOT is in no bottom SCC
            least = np.full(scc.max() + 1, priority.max())
            np.minimum.at(least, scc, priority.repeat(observed.environments))
            return (least % 2 == 0).astype(np.float64)
        is_infinite = (np.bincount(scc, reward != 0) > 0) | (payoff.objective.goal is not None)
        return np.where(is_infinite, -observed.infinite if payoff.negated else observed.infinite, 0.0)
