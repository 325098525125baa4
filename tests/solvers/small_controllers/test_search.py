"""The search, against all tiny controllers."""

from itertools import product

import numpy as np
import pytest

import memdp_storm as ms
from memdp_storm.solvers.small_controllers.evaluation import ControllerChains
from memdp_storm.solvers.small_controllers.lookahead import OneStepLookahead
from memdp_storm.solvers.small_controllers.node_table import NewNodes, NodeTable
from memdp_storm.solvers.small_controllers.observed_problem import ObservedProblem
from memdp_storm.support.ragged import spans
from tests.helpers.generators import random_table
from tests.helpers.tables import to_problem

DISCOUNT, ACTIONS, NODES = 0.8, 2, 3


def random_model(seed):
    """Two states and two environments, each of which has an action of its own that tends to lead to the reward."""
    random = np.random.default_rng(seed)
    good = np.where(np.eye(2, ACTIONS, dtype=bool)[:, None], 6, 1) + random.integers(0, 4, (2, 2, ACTIONS))
    return np.stack([10 - good, good], -1) / 10, np.array([[0], [4]]) + random.integers(0, 2, (2, ACTIONS))


def all_payoffs(transitions, rewards):
    """With shape (controllers, environments), for all pure controllers.

    A state without nodes is the same as one with a free node, which takes action 0 and leads to the first nodes.
    """
    payoffs = []
    for counts in ((count, NODES - count) for count in range(NODES + 1)):
        state = np.repeat([0, 1], np.maximum(counts, 1))
        groups = [np.flatnonzero(state == each) for each in (0, 1)]
        free, listed = [(0, groups[0][0], groups[1][0])], list(product(range(ACTIONS), *groups))
        for rows in product(*(listed if counts[each] else free for each in state)):
            chain, earned = np.zeros((2, len(state), len(state))), np.zeros((2, len(state), 1))
            for node, (action, *following) in enumerate(rows):
                chain[:, node, following] = transitions[:, state[node], action]
                earned[:, node] = rewards[state[node], action]
            payoffs += list(np.linalg.solve(np.eye(len(state)) - DISCOUNT * chain, earned)[:, groups[0], 0].T)
    return np.array(payoffs)


@pytest.mark.parametrize("seed", range(4))
def test_no_tiny_controller_is_better(seed):
    transitions, rewards = random_model(seed)
    model, payoffs = ms.from_arrays(transitions, rewards={"r": rewards[None]}), all_payoffs(transitions, rewards)
    prior = [0.4, 0.6] if seed % 2 else None
    result = model.check(f"Rmax=? [Cdiscount={DISCOUNT}]", prior=prior, epsilon=0.01, max_nodes=NODES)
    small = result.small_controller
    assert small.nodes == len(result.strategy.graph.nodes) <= NODES
    if prior:
        assert small.achieves == pytest.approx((payoffs @ prior).max())
    else:  # a coin flip may do better
        assert payoffs.min(1).max() - 0.01 <= small.achieves <= result.upper


def test_the_predicted_gain_of_a_change_is_that_of_solving_the_chains_again():
    compared = 0
    for seed in range(120):
        random = np.random.default_rng(seed)
        observed = ObservedProblem(to_problem(random_table(seed)), 1, disabled_loses=False)
        observation = np.arange(1, len(observed.origin))
        action = random.integers(observed.first_action[observation], observed.first_action[observation + 1])
        new = NewNodes(action, observed.slot_observation[spans(observed.first_slot, action)[1]])
        table = NodeTable.without_preference(observed).replaced(observation, new)
        chains = ControllerChains(table)
        if not _ends_in_sinks(chains):
            continue
        others = observed.first_action[observation + 1] - 1
        new = NewNodes(others, observed.slot_observation[spans(observed.first_slot, others)[1]])
        gains = OneStepLookahead(chains, np.ones(chains.payoff.shape)).gains(observation, new)
        for index, gain in enumerate(gains):
            changed = ControllerChains(table.replaced(observation[[index]], new.take(np.array([index]), observed)))
            if _ends_in_sinks(changed):
                assert gain == pytest.approx((changed.payoff - chains.payoff)[0], abs=1e-5), seed
                compared += bool(np.abs(gain).max() > 0.01)
    assert compared >= 5


def _ends_in_sinks(chains):
    """From every node and in every environment."""
    exits = chains.table.observed.exits[chains.table.observed.first_row[chains.table.action]].T
    return ((chains.visits() * exits).sum(-1) > 0).all()
