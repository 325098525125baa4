"""Guessing good N-memory tables by gradient ascent. Nothing here is trusted: each guess is evaluated exactly later.

To make parity smooth, each step ends the run with a small probability, as a win if the priority is even.
The lower the priority, the greater that probability, so the least one that recurs nearly always decides.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import product

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from memdp_storm.model.memdp import unfold
from memdp_storm.model.problem import LOSE, Problem
from memdp_storm.solvers.bounded_memory.strategy_table import ChoiceAndMemory, Position, StrategyTable, starts_of
from memdp_storm.support.ragged import Floats, offsets_of, owners

_STEPS = 200
_SLACK = 0.01  # for what the smoothing costs
_LARGEST_WEIGHTS = (1, 2, 3, 4, 5, 10, 30, 100, 1000, 10_000)  # tables are rounded to whole weights, simplest first


class GradientAscent:
    """A table is an array of probabilities with shape (choices, memory, next memory)."""

    def __init__(self, problem: Problem, memory: int) -> None:
        self._transitions, self._memory = problem.transitions, memory
        pairs = unfold(problem.transitions)
        priorities, rank = np.unique(problem.priority[LOSE + 1 :], return_inverse=True)
        ending = np.append([1.0, 1.0], np.geomspace(1e-5, 1e-12, len(priorities))[rank])[pairs.state]
        self._reward = np.repeat(ending * (problem.priority[pairs.state] % 2 == 0), memory)

        # The chains of all environments form one matrix I - P, with an entry for each branch, memory and next memory.
        row = owners(pairs.mdp.first_branch)
        source, values = pairs.mdp.source[row], np.arange(memory)
        self._choice = pairs.choice[row]
        self._chance = (pairs.mdp.floats * (1 - ending[source]))[:, None, None]
        self._from, self._to = np.broadcast_arrays(
            source[:, None, None] * memory + values[:, None], pairs.mdp.target[:, None, None] * memory + values
        )
        size = len(self._reward)
        cells, self._cell = np.unique(
            np.append(self._to * size + self._from, np.arange(size) * (size + 1)), return_inverse=True
        )
        self._matrix = csc_array((np.ones(len(cells)), cells % size, offsets_of(cells // size, size)))
        width = len(problem.model.environments)
        keys = [start.state * width + each for each, starts in starts_of(problem).items() for start in starts]
        self._starts = np.searchsorted(pairs.state * width + pairs.environment, keys) * memory

    def guesses(self, threshold: float, seed: int) -> Iterator[StrategyTable]:
        """Tables that seem to reach the threshold, from one random start after another, for ever."""
        random = np.random.default_rng(seed)
        while True:
            table = self._climb(random.normal(size=(len(self._transitions.action), self._memory, self._memory)))
            for largest in _LARGEST_WEIGHTS:
                counts = np.round(table / self._by_position(np.maximum, table) * largest)
                worst, _ = self._assess(counts / self._by_position(np.add, counts), sharpness=1)
                if worst >= threshold - _SLACK:
                    yield self._exact(counts)

    def _climb(self, logits: Floats) -> Floats:
        """Adam-style ascent on a soft minimum over the starts, with a falling step size and a rising sharpness."""
        momentum, scale = np.zeros_like(logits), np.zeros_like(logits)
        for length, sharpness in zip(np.geomspace(0.6, 0.02, _STEPS), np.geomspace(3, 300, _STEPS), strict=True):
            table = self._table(logits)
            _, slope = self._assess(table, sharpness)
            gradient = table * (slope - self._by_position(np.add, table * slope))
            momentum, scale = 0.7 * momentum + 0.3 * gradient, 0.9 * scale + 0.1 * gradient**2
            logits = logits + length * momentum / (np.sqrt(scale) + 1e-14)
        return self._table(logits)

    def _table(self, logits: Floats) -> Floats:
        weights = np.exp(logits - self._by_position(np.maximum, logits))
        return weights / self._by_position(np.add, weights)

    def _assess(self, table: Floats, sharpness: float) -> tuple[float, Floats]:
        """The worst probability of winning, and the derivatives of a soft minimum of those probabilities."""
        size = len(self._reward)
        self._matrix.data = np.bincount(self._cell, np.append(-self._chance * table[self._choice], np.ones(size)))
        factors = splu(self._matrix)  # not `bellman.solve`: these factors serve the transposed system too
        value = factors.solve(self._reward)
        achieved = value[self._starts]
        weight = np.exp(sharpness * (achieved.min() - achieved))
        visits = factors.solve(np.bincount(self._starts, weight / weight.sum(), size), trans="T")
        slope = np.zeros_like(table)
        np.add.at(slope, self._choice, visits[self._from] * self._chance * value[self._to])
        return achieved.min(), slope

    def _by_position(self, combine: np.ufunc, table: Floats) -> Floats:
        """For each entry, the combination of all the entries of its state and memory."""
        by_state = combine.reduceat(combine.reduce(table, axis=2, keepdims=True), self._transitions.first_choice[:-1])
        return by_state[self._transitions.source]

    def _exact(self, counts: Floats) -> StrategyTable:
        totals = self._by_position(np.add, counts)
        positions = product(range(self._transitions.states), range(self._memory))
        table: dict[Position, dict[ChoiceAndMemory, Fraction]] = {Position(*each): {} for each in positions}
        for choice, before, after in np.argwhere(counts).tolist():
            weight = Fraction(int(counts[choice, before, after]), int(totals[choice, before, 0]))
            table[Position(int(self._transitions.source[choice]), before)][ChoiceAndMemory(choice, after)] = weight
        return table
