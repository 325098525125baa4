"""Expected sums of rewards that are not negative, in a Markov chain: exactly where that is quick, or else bounded.

A probability is such a sum too, in which each state earns its probability of stepping into the goal. The solvers
have `solvers/bellman.py` for their chains. This is a second implementation so that a fault there can't hide itself.
"""

import sys
import time
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from memdp_storm.graph.components import scc_numbers
from memdp_storm.graph.mdp import Mdp
from memdp_storm.graph.reachability import reaching
from memdp_storm.model.numbers import Numbers
from memdp_storm.model.parts import common_denominator
from memdp_storm.storm.chains import total_exactly
from memdp_storm.strategy.claim import Enclosure
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import TimeLimitError
from memdp_storm.support.processes import CrashError, run_isolated
from memdp_storm.support.ragged import Flags, Ints, owners
from memdp_storm.verifier.certificate import LARGEST_ERROR, UNDERFLOW, total_by_krylov, total_certified

Method: TypeAlias = Literal["exact", "sound", "statistical"]

EXACT_STATES = 20_000  # larger chains are solved in floating point, if that is precise enough
EXACT_SECONDS = 3.0  # and so are all that follow, once rationals have taken this long
_EXACT_SHARE = 0.05  # of what is left of a time limit, which is better spent on bounds than on rationals in vain
EXACT_PRODUCTS = 200_000  # of integers that are a few words long, which take about 20 ms
_TINY_STATES = 40  # too few for rationals to grow long


class ChainValues(NamedTuple):
    bounds: list[Enclosure]  # for each of the first states
    method: Method

    @staticmethod
    def exact(values: list[Fraction]) -> "ChainValues":
        return ChainValues([(value, value) for value in values], "exact")


class ChainSolver:
    """Solves chains one after the other, from their first `initial` states. Rewards are by state."""

    def __init__(self, budget: Budget) -> None:
        self._budget, self._exact_seconds = budget, min(EXACT_SECONDS, _EXACT_SHARE * budget.remaining)

    def until(self, chain: Mdp, reward: Numbers, ends: Flags, initial: int) -> ChainValues:
        """The expected sum before a run meets `ends`. Every bottom SCC must have an end, or else no reward."""
        ends = _with_idle_states(chain, reward, ends)
        if ends[:initial].all():
            return ChainValues.exact([Fraction(0)] * initial)
        in_rationals = partial(total_exactly, chain, reward, ends, initial)
        if chain.states <= min(_TINY_STATES, EXACT_STATES):
            return ChainValues.exact(in_rationals())
        if chain.states <= EXACT_STATES and self._exact_seconds > 0:
            start = time.monotonic()
            try:
                with suppress(TimeLimitError):
                    return ChainValues.exact(run_isolated(in_rationals, self._budget.within(self._exact_seconds)))
            finally:
                self._exact_seconds -= time.monotonic() - start
        return self._certified(chain, reward, ends, initial, LARGEST_ERROR) or ChainValues.exact(in_rationals())

    def roughly_until(self, chain: Mdp, reward: Numbers, ends: Flags, initial: int, error: float) -> ChainValues | None:
        """`until` within a relative `error`, or None where that would take rationals on a chain that is not tiny."""
        if chain.states <= _TINY_STATES or ends[:initial].all():
            return self.until(chain, reward, ends, initial)
        return self._certified(chain, reward, ends, initial, error)

    def discounted(self, chain: Mdp, reward: Numbers, discount: Fraction, initial: int) -> ChainValues:
        """A discount is a chance of ending after each step."""
        end, first = chain.states, chain.first_branch
        stopping = Mdp(
            np.arange(end + 2),
            np.append(first + np.arange(end + 1), first[-1] + end + 1),
            np.append(np.insert(chain.target, first[1:], end), end),
            np.append(np.insert(chain.probability, first[1:], len(chain.numbers)), len(chain.numbers) + 1),
            (*(discount * number for number in chain.numbers), 1 - discount, Fraction(1)),
        )
        reward = Numbers(np.append(reward.position, len(reward.distinct)), (*reward.distinct, Fraction(0)))
        return self.until(stopping, reward, np.arange(end + 1) == end, initial)

    def within(
        self, chain: Mdp, reward: Numbers, steps: int, discount: Fraction, initial: int, *, only_last: bool = False
    ) -> ChainValues:
        """The discounted sum of the first `steps` rewards, or `only_last` the one after them, by backward induction."""
        chances = [discount * number for number in chain.numbers]
        scale, unit = common_denominator(chances, 2**256), common_denominator(reward.distinct, 2**256)
        if scale and unit and steps * len(chain.target) * (1 + steps * scale.bit_length() // 1024) <= EXACT_PRODUCTS:
            weights = np.array([int(chance * scale) for chance in chances], object)[chain.probability]
            gains = np.array([int(number * unit) for number in reward.distinct], object)[reward.position]
            sums = gains * only_last  # after i steps, times unit·scale^i
            for _ in range(steps):
                gains = gains * (0 if only_last else scale)
                sums = gains + np.add.reduceat(weights * sums[chain.target], chain.first_branch[:-1])
            return ChainValues.exact([Fraction(each, unit * scale**steps) for each in sums[:initial].tolist()])

        entries = np.array(chances, float)[chain.probability], chain.target, chain.first_branch
        matrix, floats = csr_array(entries, (chain.states,) * 2), np.array(reward.distinct, float)[reward.position]
        values, earned = (floats, 0) if only_last else (np.zeros(chain.states), floats)
        for _ in range(steps):
            self._budget.check()
            values = earned + matrix @ values
        # Nothing is negative, so each rounding changes the result by a factor of at most 1 ± ε/2.
        roundings = (steps + 1) * (int(np.diff(chain.first_branch).max()) + 3)
        error, middles = Fraction(roundings * sys.float_info.epsilon), map(Fraction, values[:initial].tolist())
        return ChainValues(
            [(each * (1 - error), each * (1 + error) + Fraction(UNDERFLOW)) for each in middles], "sound"
        )

    def _certified(self, chain: Mdp, reward: Numbers, ends: Flags, initial: int, error: float) -> ChainValues | None:
        if bounds := total_by_krylov(chain, reward, ends, initial, error):
            return ChainValues(list(bounds), "sound")
        with suppress(CrashError, RuntimeError):  # Storm fails where rounding has closed a cycle
            if bounds := run_isolated(partial(total_certified, chain, reward, ends, initial, error), self._budget):
                return ChainValues(list(bounds), "sound")
        return None


def reaches(chain: Mdp, goal: Flags, stopped: Flags | None = None) -> Flags:
    """The states with a path to `goal` that leaves no state of `stopped`."""
    if not goal.any():
        return goal
    source = owners(chain.first_branch)
    kept = slice(None) if stopped is None else ~stopped[source]
    return reaching(source[kept], chain.target[kept], goal)


def bottom_states(chain: Mdp, priority: Ints) -> tuple[Flags, Flags]:
    """The states of the bottom SCCs whose least priority is even, and those of the other bottom SCCs.

    Almost every run ends in a bottom SCC, and sees all its priorities for ever.
    """
    source = owners(chain.first_branch)
    scc = scc_numbers(source, chain.target, chain.states, few=0)
    bottom, least = np.ones(chain.states, np.bool_), np.full(chain.states, priority.max())  # by SCC
    bottom[scc[source[scc[source] != scc[chain.target]]]] = False
    np.minimum.at(least, scc, priority)
    even = least % 2 == 0
    return (bottom & even)[scc], (bottom & ~even)[scc]


def is_positive(numbers: Numbers) -> Flags:
    return np.array([number > 0 for number in numbers.distinct], bool)[numbers.position]


def _with_idle_states(chain: Mdp, reward: Numbers, ends: Flags) -> Flags:
    """`ends`, and the states from which nothing more is earned."""
    return ~reaches(chain, is_positive(reward) & ~ends, ends)
