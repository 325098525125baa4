"""The Markov chain that a strategy induces in one environment, cut out of the product of its batch."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from memdp_storm.graph.mdp import Mdp
from memdp_storm.model.numbers import Numbers, NumberTable
from memdp_storm.model.parts import merge_branches, totals
from memdp_storm.support.bit_sets import EnvironmentSets
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Ints, offsets_of, spans
from memdp_storm.support.unique import number_keys
from memdp_storm.verifier.closed_loop import FORFEIT, ClosedLoop
from memdp_storm.verifier.exploration import (
    WIDEST_BATCH,
    ChainTooLargeError,
    Explorer,
    Masks,
    StrategyProduct,
    register_sizes,
)


@dataclass(frozen=True, eq=False)
class InducedChain:
    """One step of the chain is one step of the model. A state in which the run ends has a self-loop."""

    environment: int
    chain: Mdp
    configuration: Ints  # by state of the chain: its index in the product; those that it starts from come first
    state: Ints  # by state of the chain: the closed loop's
    move: Ints  # the product's moves that this environment makes
    mover: Ints  # for each of those, the state of the chain
    projection: "Projection"

    def starts(self) -> list[dict[int, Fraction]]:
        """`ClosedLoop.starts`, over the states of the chain."""
        starts = self.projection.loop.starts(self.environment)
        number = {state: number for number, state in enumerate(self.state[: sum(map(len, starts))].tolist())}
        return [{number[state]: chance for state, chance in start.items()} for start in starts]

    def holds(self, holders: EnvironmentSets) -> Flags:
        """By state of the chain, whether the environment is among the `holders` of the closed loop's state."""
        position, example = number_keys(self.state)
        return (holders[self.state[example]] >> self.environment & 1).astype(bool)[position]

    def state_rewards(self, table: NumberTable) -> Numbers:
        """By state of the chain, from a table by state of the model."""
        found = self.projection.numbers_of(table, self.environment, by_choice=False)
        return _used(Numbers(found.position[self.configuration], found.distinct))

    def choice_rewards(self, table: NumberTable) -> Numbers:
        """By state of the chain, the expected number of its choice, from a table by choice of the model."""
        product, found = self.projection.product, self.projection.numbers_of(table, self.environment, by_choice=True)
        terms = _weighted(Numbers(found.position[self.move], found.distinct), product, self.move)
        return sums_by_state(self.mover, terms, self.chain.states)

    def unplanned_state(self) -> int | None:
        """A state of the closed loop that offers a choice, and in which the strategy names no enabled action."""
        _, choice, _, obeys = self.projection.product.moves[self.move].T
        states = dict.fromkeys(self.state[self.mover[(obeys == 0) & (choice != FORFEIT)]].tolist())
        return next((state for state in states if self.projection.loop.has_a_choice(state, self.environment)), None)


class Projection:
    """Cuts the chains of single environments out of a product, in time that is linear in its size."""

    def __init__(self, loop: ClosedLoop, product: StrategyProduct) -> None:
        self.loop, self.product = loop, product
        transitions = loop.transitions
        self._distributions = _Entries(
            transitions.first_distribution, transitions.users, product.moves[:, 1], product.batch
        )
        self._tables: dict[NumberTable, _Entries] = {}

    def chain(self, environment: int) -> InducedChain:
        product, bit = self.product, environment - self.product.batch.start
        is_reached, edge = _has(product.reached, bit), np.flatnonzero(_has(product.edge_users, bit))
        configuration, move = self._in_order(environment, is_reached), np.flatnonzero(_has(product.move_users, bit))
        number = np.zeros(len(is_reached), np.int64)
        number[configuration] = np.arange(len(configuration))
        edge_move, successor = product.edges[edge].T
        mover, source = number[product.moves[move, 0]], number[product.moves[edge_move, 0]]
        chances = self._probabilities(self._distributions.of(bit), edge_move, product.state[successor])
        position, numbers = _weighted(chances, product, edge_move)

        ends = np.flatnonzero(np.bincount(mover, minlength=len(configuration)) == 0)
        source, target = np.append(source, ends), np.append(number[successor], ends)
        probability, order = np.append(position, np.full(len(ends), len(numbers))), np.argsort(source, kind="stable")
        first, rows = offsets_of(source, len(configuration)), np.arange(len(configuration) + 1)
        chain = Mdp(rows, first, target[order], probability[order], (*numbers, Fraction(1)))
        if len(product.weights) > 1:
            chain = merge_branches(chain)
        return InducedChain(environment, chain, configuration, product.state[configuration], move, mover, self)

    def numbers_of(self, table: NumberTable, environment: int, *, by_choice: bool) -> Numbers:
        """The table's number for each move of the product, or else for each configuration. A sink has 0."""
        product = self.product
        if table not in self._tables:
            rows = product.moves[:, 1] if by_choice else self.loop.origin[product.state]
            self._tables[table] = _Entries(table.first_entry, table.users, rows, product.batch)
        entry = self._tables[table].of(environment - product.batch.start)
        position = np.full(len(entry), len(table.numbers))
        position[entry >= 0] = table.number[entry[entry >= 0]]
        return Numbers(position, (*table.numbers, Fraction(0)))

    def _in_order(self, environment: int, is_reached: Flags) -> Ints:
        """The configurations that are reached, with the environment's own starts before those of others."""
        is_start = _has(self.product.started, environment - self.product.batch.start)
        is_later = is_reached.copy()
        is_later[: len(is_start)] &= ~is_start
        return np.append(np.flatnonzero(is_start), np.flatnonzero(is_later))

    def _probabilities(self, distribution: Ints, move: Ints, target: Ints) -> Numbers:
        """The probability of each `move` to lead to the `target` beside it, given the `distribution` of all moves."""
        transitions, own = self.loop.transitions, distribution[move]
        is_real = own >= 0  # or else a forfeit, which is certain
        row, example = number_keys(own[is_real])
        owner, branch = spans(transitions.first_branch, own[is_real][example])
        keys = owner * transitions.states + transitions.target[branch]  # ascending
        used, numbers = _used(Numbers(transitions.probability[branch], transitions.numbers))
        position = np.full(len(move), len(numbers))
        position[is_real] = used[np.searchsorted(keys, row * transitions.states + target[is_real])]
        return Numbers(position, (*numbers, Fraction(1)))


class _Entries:
    """Finds the entry that an environment of a batch has in some `rows` of a ragged table. A row of -1 has none."""

    def __init__(self, first: Ints, users: EnvironmentSets, rows: Ints, batch: range) -> None:
        self._row, example = number_keys(rows + 1)
        self._rows, real = len(example), np.flatnonzero(rows[example] >= 0)
        owner, entry = spans(first, rows[example[real]])
        masks = (users[entry] >> batch.start & ((1 << len(batch)) - 1)).astype(np.uint64)
        self._owner, self._entry, self._masks = real[owner][masks > 0], entry[masks > 0], masks[masks > 0]

    def of(self, bit: int) -> Ints:
        """For each of the rows the entry, or -1."""
        found, own = np.full(self._rows, -1), _has(self._masks, bit)
        found[self._owner[own]] = self._entry[own]
        return found[self._row]


def chains_of(
    loop: ClosedLoop,
    environments: range,
    budget: Budget,
    goal: EnvironmentSets | None = None,
    steps: int | None = None,
) -> Iterator[InducedChain]:
    """The chain of each environment, as far as `steps` steps and up to the states of `goal`."""
    sizes = register_sizes(loop.rules.graph)

    def explored(batch: range) -> Projection:
        return Projection(loop, Explorer(loop, batch, sizes, goal).from_the_start(steps, budget))

    for first in range(0, len(environments), WIDEST_BATCH):
        batch, shared = environments[first : first + WIDEST_BATCH], None
        if len(batch) > 1:
            with suppress(ChainTooLargeError):  # each environment alone may still fit
                shared = explored(batch)
        for environment in batch:
            budget.check()
            yield (shared or explored(range(environment, environment + 1))).chain(environment)


def sums_by_state(state: Ints, terms: Numbers, states: int) -> Numbers:
    """For each of `states` states, the sum of the `terms` beside it."""
    position, distinct = np.full(states, len(terms.distinct)), (*terms.distinct, Fraction(0))
    position[state] = terms.position
    shared = np.flatnonzero(np.bincount(state, minlength=states)[state] > 1)
    if len(shared):
        shared = shared[np.argsort(state[shared], kind="stable")]
        row, example = number_keys(state[shared])
        first, least = offsets_of(row, len(example)), min(distinct)  # `totals` adds no negative numbers
        shifted = tuple(number - least for number in distinct)
        total, sums = totals(Mdp(np.array([0, len(example)]), first, row, terms.position[shared], shifted))
        pair, kinds = number_keys(total * len(state) + np.diff(first) - 1)
        position[state[shared[example]]] = len(distinct) + pair
        distinct += tuple(sums[total[kind]] + least * int(first[kind + 1] - first[kind]) for kind in kinds.tolist())
    return _used(Numbers(position, distinct))


def _weighted(numbers: Numbers, product: StrategyProduct, move: Ints) -> Numbers:
    """Each of the `numbers` times the weight of the move beside it."""
    weight = product.moves[move, 2]
    pair, example = number_keys(weight * len(numbers.distinct) + numbers.position)
    factors = zip(weight[example].tolist(), numbers.position[example].tolist(), strict=True)
    return Numbers(
        pair, tuple(product.weights[w] * numbers.distinct[n] if w else numbers.distinct[n] for w, n in factors)
    )


def _used(numbers: Numbers) -> Numbers:
    position, example = number_keys(numbers.position)
    return Numbers(position, tuple(numbers.distinct[index] for index in numbers.position[example].tolist()))


def _has(masks: Masks, bit: int) -> Flags:
    return masks & np.uint64(1 << bit) > 0
