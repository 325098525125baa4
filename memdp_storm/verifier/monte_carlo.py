"""Estimating what a strategy achieves from random runs, where its chain is too large to build."""

from bisect import bisect
from fractions import Fraction
from itertools import accumulate
from random import Random
from typing import NamedTuple

from scipy.special import betaincinv

from memdp_storm.model.problem import LOSE, WIN
from memdp_storm.strategy.race import Race
from memdp_storm.strategy.rules import NO_EVIDENCE, NO_NODE
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Ints
from memdp_storm.verifier.bottom_sccs import bottom_states
from memdp_storm.verifier.dynamics import Dynamics, Outcome
from memdp_storm.verifier.induced_chain import ChainTooLargeError, Configuration, Explorer

RUN_STEPS = 2**17  # a run that is undecided by then stays so
_FIRST_LOOK = 64  # steps before a run is first examined; then after twice as many, and so on
_TRIAL_RUNS, _FEWEST_RUNS = 4, 10


class Tally(NamedTuple):
    won: int
    lost: int
    runs: int  # the others are undecided

    @property
    def estimate(self) -> Fraction:
        """The share of the runs that were won, an undecided one counting as half."""
        return Fraction(self.runs + self.won - self.lost, 2 * self.runs)

    def interval(self, risk: float) -> tuple[Fraction, Fraction]:
        """Clopper and Pearson's bounds, which miss with probability at most `risk`, whatever undecided runs do."""
        return self._at_least(self.won, risk / 2), 1 - self._at_least(self.lost, risk / 2)

    def _at_least(self, count: int, risk: float) -> Fraction:
        return Fraction(float(betaincinv(count, self.runs - count + 1, risk)) if count else 0)


class Sampler:
    """Plays runs of a problem in one environment."""

    def __init__(self, dynamics: Dynamics, explorer: Explorer, priority: Ints, random: Random, budget: Budget) -> None:
        self._dynamics, self._rules, self._explorer = dynamics, dynamics.rules, explorer
        self._priority, self._random, self._budget = priority, random, budget
        self._lotteries: dict[tuple[int, int, int], tuple[list[float], list[Outcome]]] = {}
        self._verdicts: dict[Configuration, bool] = {}
        self._steps = 0

    def tally(self, state: int, node: int, steps: int, most: int) -> Tally:
        """The results of as many runs as take about `steps` steps, or of the `most` runs that are wanted.

        Trial runs, which don't count, fix that number in advance: the interval needs it independent of the results.
        """
        before = self._steps
        if {self._run(state, node) for _ in range(_TRIAL_RUNS)} == {None}:  # more runs would only be cut off too
            most = 0
        runs = max(min(steps * _TRIAL_RUNS // (self._steps - before), most), _FEWEST_RUNS)
        results = [self._run(state, node) for _ in range(runs)]
        return Tally(results.count(True), results.count(False), runs)

    def _run(self, state: int, node: int) -> bool | None:
        race, steps = None, 0
        while steps < RUN_STEPS:
            self._budget.check()
            stretch = steps or _FIRST_LOOK
            state, node, race = self._advance(state, node, race, stretch)
            if state in (WIN, LOSE):
                return state == WIN
            steps += stretch
            verdict = self._verdict((state, node, None if race is None else race.standings()), room=steps // 8)
            if verdict is not None:
                return verdict
        return None

    def _advance(self, state: int, node: int, race: Race | None, steps: int) -> tuple[int, int, Race | None]:
        """Where a run is after that many more steps, or in a sink."""
        rules, nodes, lotteries, chance = self._rules, self._rules.graph.nodes, self._lotteries, self._random.random
        taken = 0
        while taken < steps and state > LOSE:
            taken += 1
            if race is None and node != NO_NODE:
                node = rules.draw(node, self._random)
                race = rules.race(rules.play(node))
            moves = 1 if race is None else len(nodes[node].moves)  # type: ignore[union-attr]
            key = state, node, 0 if race is None or moves == 1 else race.take_turn(node, moves)
            thresholds, outcomes = lotteries.get(key) or self._lottery(key)
            _, state, node, evidence = outcomes[bisect(thresholds, chance())] if thresholds else outcomes[0]
            if race is None or evidence is None:
                race = None
                continue
            if evidence is not NO_EVIDENCE:
                race.weigh(evidence)
            if (concluded := rules.conclusion(node, race)) is not None:
                node, race = concluded, None
        self._steps += max(taken, 1)
        return state, node, race

    def _lottery(self, key: tuple[int, int, int]) -> tuple[list[float], list[Outcome]]:
        outcomes = self._dynamics.outcomes(*key)
        numbers = self._dynamics.arena.numbers
        sums = accumulate(numbers[outcome.probability] for outcome in outcomes[:-1])
        self._lotteries[key] = [float(each) for each in sums], outcomes
        return self._lotteries[key]

    def _verdict(self, configuration: Configuration, room: int) -> bool | None:
        """How almost all runs from here end, if the rest of the chain is small and they all end alike."""
        if configuration not in self._verdicts:
            try:
                rest = self._explorer.explore([configuration], room, self._budget)
            except ChainTooLargeError:
                return None
            winning, losing = bottom_states(rest.chain, self._priority[rest.state])
            if winning.any() and losing.any():
                return None
            self._verdicts.update(dict.fromkeys(rest.configurations, bool(winning.any())))
        return self._verdicts[configuration]
