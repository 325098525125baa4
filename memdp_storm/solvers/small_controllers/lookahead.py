"""Changes to single nodes of a controller, and what each would gain, without solving the chains again."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from memdp_storm.solvers.small_controllers.evaluation import ControllerChains
from memdp_storm.solvers.small_controllers.node_table import NewNodes
from memdp_storm.solvers.small_controllers.observed_problem import LEAK
from memdp_storm.support.ragged import Floats, Ints, best_of_rows, offsets, offsets_of, owners, spans, totals

_MOST_ENTRIES = 500_000  # of the fundamental matrices; beyond that, predictions are to first order
_LEAST_DENOMINATOR = 0.25  # limits the Sherman-Morrison correction where copies make it only an estimate


class Beliefs(NamedTuple):
    """Beliefs that are not normalised: each is a mass on the copies of one observation and the environments."""

    observation: Ints  # by belief
    mass: Floats  # (the copies of each belief in turn, environments)


class OneStepLookahead:
    """For a controller whose payoffs count by `weights`, which is shaped like `ControllerChains.payoff`."""

    def __init__(self, chains: ControllerChains, weights: Floats) -> None:
        self._chains, self._table, self._observed = chains, chains.table, chains.table.observed
        table, observed = self._table, self._observed
        self._weights = weights.sum(0)  # by environment
        self.at_nodes = Beliefs(table.observation, chains.occupancy(weights))
        self._nodes = np.diff(table.by_observation[0])  # by observation
        alpha = np.zeros((len(observed.state), observed.environments, self._nodes.max()))
        alpha[chains.copy, :, table.rank[chains.node]] = chains.alpha
        self._alpha = alpha.reshape(-1, alpha.shape[2])  # a column for each rank
        self._flow = self.at_nodes.mass[chains.source] * observed.likelihood[chains.step]  # (steps, environments)
        self.entries = 0  # a measure of the work so far

    @cached_property
    def at_links(self) -> Beliefs:
        """The mass that arrives along each link."""
        chains, observed, observation = self._chains, self._observed, self._table.observation[self._table.target]
        first = offsets(observed.copies[observation])
        row = first[chains.link] + observed.rank[observed.step_target[chains.step]]
        return Beliefs(observation, _sums(row, self._flow, first[-1]))

    def link_mass(self) -> Floats:
        """By link, the weighted expected number of times that it is followed."""
        return totals(self._chains.link, self._flow.sum(1), len(self._table.target))

    def best_actions(self, beliefs: Beliefs, chosen: Ints) -> Ints:
        """The action of the Bellman backup at each of the chosen beliefs."""
        belief, action = spans(self._observed.first_action, beliefs.observation[chosen])
        value = self._backups(beliefs, chosen[belief], action)[1]
        return action[best_of_rows(offsets_of(belief, len(chosen)), value)]

    def best_nodes(self, beliefs: Beliefs, chosen: Ints, action: Ints) -> NewNodes:
        """For each of the chosen beliefs, a node with the given action and the best links into the controller."""
        return self._backups(beliefs, chosen, action)[0]

    def relinked(self, most: int) -> tuple[Ints, NewNodes]:
        """Nodes, each with a variant that differs in one link: the `most` that gain most to first order."""
        table, chains = self._table, self._chains
        observation, links = table.observation[table.target], np.arange(len(table.target))
        values = self._values(chains.link, chains.step, self._flow, observation)
        gain = values - values[links, table.rank[table.target], None]
        gain[links, table.rank[table.target]] = gain[~chains.is_used] = -np.inf
        link, rank = np.nonzero(gain > -np.inf)
        best = np.argsort(-gain[link, rank], kind="stable")[:most]
        link, rank = link[best], rank[best]
        node = owners(table.first_link)[link]
        new = table.rows(node)
        position = offsets(np.diff(table.first_link)[node])[:-1] + link - table.first_link[node]
        new.target[position] = table.node_at(observation[link], rank)
        return node, new

    def gains(self, nodes: Ints, new: NewNodes) -> Floats:
        """With shape (nodes, environments): the change of the payoff if one of `nodes` did what its new node does.

        That changes one row of each environment's matrix, so by the Sherman-Morrison formula the gain to first order
        is to be divided by a term for the returns to the node. The result is exact for an observation with one copy,
        outside the bottom SCCs. Without that term, a change that closes a cycle for ever would seem to cost nothing.
        """
        chains, observed, count = self._chains, self._observed, len(nodes)
        first = chains.first_configuration
        owner, row = spans(observed.first_row, new.action)
        own = first[nodes[owner]] + observed.rank[observed.row_copy[row]]
        mass = self.at_nodes.mass[own]
        mover, step = spans(observed.first_step, new.action)
        link = offsets(np.diff(observed.first_slot)[new.action])[mover] + observed.step_slot[step]
        following = first[new.target[link]] + observed.rank[observed.step_target[step]]
        flow = self.at_nodes.mass[first[nodes[mover]] + observed.step_source[step]] * observed.likelihood[step]
        self.entries += mass.size + flow.size

        gain = _sums(owner, mass * (observed.reward[row] - (1 + LEAK) * chains.alpha[own]), count)
        gain += _sums(mover, flow * chains.alpha[following], count)
        if (size := chains.alpha.size * len(self._table.action)) <= _MOST_ENTRIES:
            visits = chains.visits()
            denominator = _sums(owner, mass * (1 + LEAK) * visits[own, :, nodes[owner]], count)
            denominator -= _sums(mover, flow * visits[following, :, nodes[mover]], count)
            least = np.where(observed.copies[self._table.observation[nodes]] > 1, _LEAST_DENOMINATOR, LEAK)
            gain /= np.maximum(_ratio(denominator, _sums(owner, mass, count)), least[:, None])
            self.entries += size // 4
        return _ratio(gain, self._weights)

    def _backups(self, beliefs: Beliefs, chosen: Ints, action: Ints) -> tuple[NewNodes, Floats]:
        """`best_nodes`, and the value of each at its belief."""
        observed, mass = self._observed, beliefs.mass
        first_mass = offsets(observed.copies[beliefs.observation])[chosen]
        owner, row = spans(observed.first_row, action)
        earned = (mass[first_mass[owner] + observed.rank[observed.row_copy[row]]] * observed.reward[row]).sum(1)
        linking, slot = spans(observed.first_slot, action)
        first_link, following = offsets_of(linking, len(action)), observed.slot_observation[slot]
        mover, step = spans(observed.first_step, action)
        flow = mass[first_mass[mover] + observed.step_source[step]] * observed.likelihood[step]
        values = self._values(first_link[mover] + observed.step_slot[step], step, flow, following)
        value = totals(owner, earned, len(action)) + totals(linking, values.max(1), len(action))
        return NewNodes(action, self._table.node_at(following, values.argmax(1))), value

    def _values(self, link: Ints, step: Ints, flow: Floats, observation: Ints) -> Floats:
        """With shape (links, ranks): what each link would earn if it led to the node of each rank in its observation.

        The steps are given by their ascending `link` and their `flow`.
        """
        count = self._observed.environments
        column = self._observed.step_target[step, None] * count + np.arange(count)
        first = offsets_of(link, len(observation)) * count
        values = csr_array((flow.ravel(), column.ravel(), first), (len(observation), len(self._alpha))) @ self._alpha
        self.entries += (flow.size + values.size) // 4
        return np.where(np.arange(values.shape[1]) < self._nodes[observation, None], values, -np.inf)


def _sums(owner: Ints, rows: Floats, count: int) -> Floats:
    """The sum of the rows of each of `count` owners."""
    width = rows.shape[1]
    return totals((owner[:, None] * width + np.arange(width)).ravel(), rows.ravel(), count * width).reshape(-1, width)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, or 0 where the denominator is not positive."""
    return np.asarray(np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0))
