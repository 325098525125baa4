"""Iterated local search among the controllers of a bounded size.

A search starts from a part of the unrestricted strategy. It merges the nodes whose loss costs least, and improves the
rest by policy iteration. To escape a local optimum it adds a small tree of nodes, and merges again. Each change is
proposed by `OneStepLookahead` and judged by solving the chains. The worst case is smoothed to a soft minimum, whose
temperature varies between rounds.
"""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import count, cycle
from typing import NamedTuple

import numpy as np

from memdp_storm.model.problem import Problem
from memdp_storm.solvers.small_controllers.conversion import Truncation, strategy_graph
from memdp_storm.solvers.small_controllers.evaluation import ControllerChains
from memdp_storm.solvers.small_controllers.lookahead import OneStepLookahead
from memdp_storm.solvers.small_controllers.node_table import ODDS, NewNodes, NodeTable
from memdp_storm.solvers.small_controllers.observed_problem import MOST_NUMBERS, ROOT, ObservedProblem
from memdp_storm.solvers.small_controllers.score import Score, Target
from memdp_storm.solvers.value.criteria import WorstCase
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import TimeLimitError
from memdp_storm.support.ragged import Floats, Ints, spans
from memdp_storm.support.threads import one_blas_thread

_WORK = 20_000_000  # the effort of a search, in matrix entries and not in seconds, so that its result repeats
_OVERHEAD = 2_000  # what a small evaluation costs, in the same unit
_PATIENCE = 12  # rounds without a better controller, for each node that it may have, after which the search ends
_ROUNDS_A_START = 25  # rounds without a gain, after which the search restarts
_START_SIZES = (8, 0, 32, 2, 4, 1, 16)  # nodes taken from the large strategy at each start, as multiples of the limit
_MOST_NODES_A_STATE = 200  # merging takes time quadratic in this
_PROPOSALS = 100_000  # the matrix entries that may be spent on predicting the gains of one kind of change
_TRIALS = 3  # single changes that are evaluated before a step is given up
_TEMPERATURES = (2, 0.5, 0.1, 0.02)  # of the soft minimum, as multiples of the best controller's loss


class FoundController(NamedTuple):
    graph: StrategyGraph | None
    stop: TimeLimitError | KeyboardInterrupt | None  # what cut the search short


@one_blas_thread()
def best_controller(
    problem: Problem, large: StrategyGraph, most: int, target: Target, budget: Budget, *, disabled_loses: bool
) -> FoundController:
    """The best controller found with at most `most` nodes. Unless it is stopped, the result depends on no clock."""
    sizes = np.abs([1, target.bound, *target.baseline, *(problem.rewards.table.floats if problem.rewards else ())])
    scale = float(sizes[np.isfinite(sizes)].max())
    observed = ObservedProblem(problem, scale, disabled_loses=disabled_loses)
    finite = -observed.infinite, observed.infinite
    target = replace(target, bound=float(np.clip(target.bound, *finite)), baseline=target.baseline.clip(*finite))
    search, stop = _LocalSearch(observed, most, Score(target, observed.is_start, scale), budget), None
    try:
        with suppress(_WorkExhaustedError):
            search.run(large)
    except (TimeLimitError, KeyboardInterrupt) as caught:
        stop = caught
    return FoundController(strategy_graph(search.best, most) if search.best else None, stop)


class _WorkExhaustedError(Exception):
    """The search has spent its `_WORK`."""


class _LocalSearch:
    """`best` is the best controller so far with at most `most` nodes."""

    def __init__(self, observed: ObservedProblem, most: int, score: Score, budget: Budget) -> None:
        self._observed, self._most, self._budget = observed, most, budget
        self._exact = self._smooth = score
        self._least_gain = score.target.tolerance / 100
        numbers = (len(observed.likelihood) + len(observed.state)) * observed.environments
        self._most_each = max(2, min(_MOST_NODES_A_STATE, MOST_NUMBERS // (10 * numbers)))
        self._proposals = max(20, _PROPOSALS * len(observed.action_name) // numbers)
        self._random = np.random.default_rng(0)
        self._work, self._allowance = 0, math.inf
        self.best: ControllerChains | None = None
        self._best_score, self._loss = -math.inf, math.inf
        self._keep_if_best(ControllerChains(NodeTable.without_preference(observed)))

    def run(self, large: StrategyGraph) -> None:
        """Start from truncations of `large` in turn, until `best` is good enough or has stopped improving."""
        truncation, rounds, last_gain = Truncation(self._observed, large, self._budget), count(), 0
        for multiple in cycle(_START_SIZES):
            self._set_temperature()
            table = truncation.table(multiple * self._most, self._most_each)
            self._spend(len(table.action) * _OVERHEAD // 20)
            current, failures = self._fitted(self._trimmed(self._evaluated(table))), 0
            self._allowance = _WORK  # the first controller is finished whatever it takes
            while failures < _ROUNDS_A_START:
                before, number = self._best_score, next(rounds)
                if number - last_gain > _PATIENCE * (self._most + 2):
                    return
                if self.best and self._exact.is_good_enough(self.best.payoff):
                    return
                self._set_temperature()
                other = self._fitted(self._grown(current))
                gain = self._score(other) - self._score(current) if other.size <= self._most else -math.inf
                failures = 0 if gain > self._least_gain else failures + 1
                current = other if gain >= 0 else current
                last_gain = number if self._best_score > before + self._least_gain / 100 else last_gain

    def _fitted(self, chains: ControllerChains) -> ControllerChains:
        """Shrink to the size limit, if enough nodes can be spared, and then improve at the lowest temperature."""
        chains, setbacks = self._improved(chains, max(chains.size, self._most) + 1 + self._most // 4, steps=4), 0
        while chains.size > self._most and setbacks < 3 * _TRIALS:
            smaller = self._shrunk(chains)
            setbacks += smaller.size >= chains.size
            chains = self._improved(smaller, max(smaller.size, self._most), steps=1)
        self._set_temperature(_TEMPERATURES[-1])
        return self._improved(chains, self._most, steps=30)

    def _improved(self, chains: ControllerChains, most: int, steps: int) -> ControllerChains:
        """Policy iteration within `most` nodes. Batches of changed nodes are tried first, then single changes."""
        for _ in range(steps):
            chains = self._remixed(chains, most)
            table, lookahead = chains.table, self._lookahead(chains)
            is_free = chains.is_written | (table.observation == ROOT) | (chains.size < most)
            free = np.flatnonzero(chains.is_reached & is_free)
            owner, action = spans(self._observed.first_action, table.observation[free])
            relinked, variants = lookahead.relinked(self._proposals)
            nodes = np.append(free[owner], relinked)
            new = lookahead.best_nodes(lookahead.at_nodes, free[owner], action).joined(variants)
            gain = self._predicted(chains, lookahead, nodes, new) * is_free[nodes]
            ranked = _best_of_each(nodes, gain)
            ranked = ranked[gain[ranked] > self._least_gain / 100]
            is_new = ~chains.is_written[nodes[ranked]]
            fitting = ranked[~is_new | (np.cumsum(is_new) <= most - chains.size)]
            batches = [fitting[: len(fitting) >> shift] for shift in range(0, len(fitting).bit_length() - 1, 2)]
            for chosen in [*batches, *ranked[:_TRIALS, None]]:
                other = self._evaluated(table.replaced(nodes[chosen], new.take(chosen, self._observed)))
                expected = gain[chosen[0]] if len(chosen) > 1 else self._least_gain / 100
                if other.size <= most and self._score(other) > self._score(chains) + expected:
                    chains = self._trimmed(other)
                    break
            else:
                break
        return chains

    def _shrunk(self, chains: ControllerChains) -> ControllerChains:
        """Remove the nodes that cost least: each is merged into another, or its state gets the default action."""
        table, observed, lookahead = chains.table, self._observed, self._lookahead(chains)
        node, into = self._mergers(chains)
        is_alone = np.diff(table.by_observation[0])[table.observation] == 1
        alone = np.flatnonzero(chains.is_written & is_alone & ~observed.needs_node[table.observation])
        action = observed.first_action[table.observation[alone]]
        defaults = NewNodes(action, chains.resume[observed.slot_observation[spans(observed.first_slot, action)[1]]])
        new = table.rows(into).joined(defaults)
        node, into = np.append(node, alone), np.append(into, alone)
        gain = self._predicted(chains, lookahead, node, new)
        ranked = _best_of_each(node, gain)

        def without(chosen: Ints) -> ControllerChains:
            changed = table.replaced(node[chosen], new.take(chosen, observed))
            return self._evaluated(changed.merged(node[chosen], into[chosen]))

        batch = (chains.size - self._most) // 3
        while batch > 1:
            chosen = _disjoint(ranked[:batch], node, into)
            other = without(chosen)
            tolerated = 2 * gain[chosen].clip(max=0).sum() - max(self._loss, 0) / 50 - self._least_gain
            is_tolerated = self._score(other) - self._score(chains) >= tolerated or self._work > _WORK
            if other.size < chains.size and is_tolerated:
                return self._trimmed(other)
            batch //= 4
        options = map(without, ranked[:_TRIALS, None])
        best = max(options, key=lambda each: (each.size < chains.size, self._score(each)), default=chains)
        return self._trimmed(best)

    def _mergers(self, chains: ControllerChains) -> tuple[Ints, Ints]:
        """Nodes, each with another of its observation to be merged into; a random sample if there are too many."""
        first, members = chains.table.by_observation
        node, position = spans(first, chains.table.observation)
        pairs = np.flatnonzero(node != members[position])
        pairs = self._random.permutation(pairs)[: self._proposals + 4 * len(members)]
        return node[pairs], members[position[pairs]]

    def _grown(self, chains: ControllerChains) -> ControllerChains:
        """With a tree of new nodes at the end of a random link. Each has the best action or a random one."""
        observed, random = self._observed, self._random
        if self._exact.target.prior is None and random.random() < 0.25:
            chains = self._with_another_root(chains)
        width, first_new = 1 + self._most // 16, 0
        for depth in range(random.integers(1, 5)):
            table, lookahead = chains.table, self._lookahead(chains)
            beliefs, weight = lookahead.at_links, np.sqrt(lookahead.link_mass()) * chains.is_used
            weight *= (np.diff(table.by_observation[0]) < self._most_each)[beliefs.observation]
            weight[:first_new] = 0
            links = np.argsort(-weight / random.exponential(size=len(weight)), kind="stable")[: width << depth]
            if not len(links := links[weight[links] > 0]):
                break
            observation = beliefs.observation[links]
            choices = (
                lookahead.best_actions(beliefs, links),
                random.integers(observed.first_action[observation], observed.first_action[observation + 1]),
                table.action[self._random_nodes(table, observation)],
            )
            new = lookahead.best_nodes(beliefs, links, choices[random.integers(len(choices))])
            self._spend(lookahead.entries)
            first_new = len(table.target)
            chains = self._evaluated(table.extended(new).redirected(links, len(table.action) + np.arange(len(links))))
        return self._trimmed(chains)

    def _with_another_root(self, chains: ControllerChains) -> ControllerChains:
        """With one more option for the initial random choice, whose links go to random nodes."""
        table, random = chains.table, self._random
        root = table.rows(np.flatnonzero(table.odds)[:1])
        first = self._random_nodes(table, table.observation[root.target])
        odds = np.append(table.odds * ODDS // table.odds.sum(), ODDS // random.choice([1, 4, 16]))
        return self._evaluated(replace(table.extended(NewNodes(root.action, first)), odds=odds))

    def _random_nodes(self, table: NodeTable, observation: Ints) -> Ints:
        return table.node_at(observation, self._random.integers(np.diff(table.by_observation[0])[observation]))

    def _remixed(self, chains: ControllerChains, most: int) -> ControllerChains:
        """With the best odds for the roots that it has, if they are better. That is a linear programme."""
        roots, score = np.flatnonzero(chains.table.observation == ROOT), self._exact
        if len(roots) == 1:
            return chains
        odds = np.zeros_like(chains.table.odds)
        if score.target.prior is None:
            margins = score.margins(chains.root_alpha) / score.scale
            mixture = WorstCase(np.arange(margins.shape[1]), np.zeros(margins.shape[1])).mix(margins)
            odds[roots[mixture.chosen]] = np.round(mixture.odds / mixture.odds.sum() * ODDS)
        else:
            odds[roots[score(chains.root_alpha).argmax()]] = 1
        self._spend(_OVERHEAD)
        if np.array_equal(odds, chains.table.odds):
            return chains
        other = self._evaluated(replace(chains.table, odds=odds))
        return self._trimmed(other) if other.size <= most and self._score(other) >= self._score(chains) else chains

    def _trimmed(self, chains: ControllerChains) -> ControllerChains:
        """Without the nodes that no run reaches, but for one in each observation."""
        is_kept = chains.is_reached.copy()
        is_kept[chains.resume] = True
        return chains if is_kept.all() else self._evaluated(chains.table.restricted(is_kept))

    def _evaluated(self, table: NodeTable) -> ControllerChains:
        chains = ControllerChains(table)
        self._keep_if_best(chains)
        self._spend(_OVERHEAD + chains.entries)
        return chains

    def _keep_if_best(self, chains: ControllerChains) -> None:
        """Keep the controller if it is the best that fits. Among equals, that is the smallest."""
        if chains.size > self._most:
            return
        score, margin = float(self._exact(chains.payoff)), self._least_gain / 100
        is_smaller = self.best is None or chains.size < self.best.size
        if score > self._best_score + (-margin if is_smaller else margin):
            self.best, self._best_score, self._loss = chains, score, self._exact.loss(chains.payoff)

    def _spend(self, work: int) -> None:
        self._work += work
        self._budget.report(f"searching for a small controller (the best so far loses {self._loss:.3g})")
        if self._work > self._allowance:
            raise _WorkExhaustedError

    def _set_temperature(self, share: float | None = None) -> None:
        """To this share of the best controller's loss, or else to a random one of `_TEMPERATURES`."""
        loss = min(max(self._loss, self._exact.target.tolerance), self._exact.scale)
        self._smooth = replace(self._exact, temperature=loss * (share or self._random.choice(_TEMPERATURES)))

    def _score(self, chains: ControllerChains) -> float:
        return float(self._smooth(chains.payoff))

    def _lookahead(self, chains: ControllerChains) -> OneStepLookahead:
        self._spend(2 * _OVERHEAD)
        return OneStepLookahead(chains, self._smooth.gradient(chains.payoff))

    def _predicted(self, chains: ControllerChains, lookahead: OneStepLookahead, nodes: Ints, new: NewNodes) -> Floats:
        """What the score gains by each change alone."""
        payoffs = chains.payoff + lookahead.gains(nodes, new)[:, None]
        self._spend(lookahead.entries)
        return self._smooth(payoffs) - self._score(chains)


def _best_of_each(owner: Ints, gain: Floats) -> Ints:
    """The position of each owner's largest gain, the largest first."""
    order = np.argsort(-gain, kind="stable")
    return order[np.sort(np.unique(owner[order], return_index=True)[1])]


def _disjoint(ranked: Ints, node: Ints, into: Ints) -> Ints:
    """Greedily, mergers of which none removes a node that another keeps."""
    chosen, removed, kept = [], set(), set()
    for each, own, other in zip(ranked.tolist(), node[ranked].tolist(), into[ranked].tolist(), strict=True):
        if own not in kept and other not in removed:
            chosen.append(each)
            removed.add(own)
            kept.add(other)
    return np.array(chosen, np.int64)
