"""Estimating what a strategy achieves from random runs, where its chain is too large to build."""

import math
from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate
from random import Random
from typing import NamedTuple, TypeAlias, TypeVar

from memdp_storm.model.problem import WIN
from memdp_storm.strategy.graph import Evidence
from memdp_storm.strategy.race import Race
from memdp_storm.strategy.rules import NO_EVIDENCE, NO_NODE
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError
from memdp_storm.verifier.chain_solver import bottom_states
from memdp_storm.verifier.closed_loop import FORFEIT
from memdp_storm.verifier.exploration import ChainTooLargeError, Configuration, Explorer
from memdp_storm.verifier.induced_chain import Projection
from memdp_storm.verifier.measures import Measure, ParityProbability, RewardExpectation

T = TypeVar("T")
Start: TypeAlias = dict[int, Fraction]  # a distribution of the initial state

RUN_STEPS = 2**17  # a run that is undecided by then stays so
_FIRST_LOOK = 64  # steps before a run is first examined; then after twice as many, and so on
_TRIAL_RUNS, _FEWEST_RUNS = 4, 10  # runs that only measure the cost of a run, and the least size of a sample
_NEGLIGIBLE = 1e-4  # the discount at which a run is cut off; far below the width of any interval from so few runs


class Estimate(NamedTuple):
    lower: Fraction
    value: Fraction
    upper: Fraction
    runs: int
    undecided: int = 0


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
        from scipy.special import betaincinv  # it loads slowly, and most strategies are verified without it

        return Fraction(float(betaincinv(count, self.runs - count + 1, risk)) if count else 0)


@dataclass(slots=True)
class _Run:
    state: int
    node: int
    race: Race | None = None
    has_ended: bool = False  # in a sink or at the goal
    length: int = 0  # the steps from states that can be left
    reward: float = 0.0
    discount: float = 1.0  # of the next reward


class _Lottery(NamedTuple):
    """One step from a state and a node: a uniform number picks its outcome among the `thresholds`."""

    thresholds: list[float]
    outcomes: list[tuple[int, int, Evidence | None]]  # the state, the node and the evidence; none if the run has ended
    reward: float = 0.0
    counts: bool = False  # for the length of the run


class Sampler:
    """Plays about `steps` steps, in at most `runs` runs, for each estimate in the one environment of `explorer`."""

    def __init__(self, measure: Measure, explorer: Explorer, random: Random, steps: int, runs: int, budget: Budget):
        self._measure, self._explorer, self._loop, self._rules = measure, explorer, measure.loop, measure.loop.rules
        self._environment, self._random, self._budget = explorer.batch.start, random, budget
        self._most_steps, self._most_runs, self._steps = steps, runs, 0
        self._discount = float(measure.objective.discount) if isinstance(measure, RewardExpectation) else 1.0
        self._lotteries: dict[tuple[int, int, int], _Lottery] = {}
        self._verdicts: dict[Configuration, bool] = {}

    def estimate(self, start: Start, risk: float) -> Estimate:
        """An estimate of the expectation from `start`, with bounds that miss it with probability at most `risk`."""
        measure = self._measure
        if isinstance(measure, RewardExpectation):
            return self._reward(measure, start, risk)
        assert isinstance(measure, ParityProbability)
        results = self._repeated(lambda: self._is_won(measure, self._begin(start)))
        tally = Tally(results.count(True), results.count(False), len(results))
        lower, upper = tally.interval(risk)
        return Estimate(lower, tally.estimate, upper, tally.runs, results.count(None))

    def mean_length(self, start: Start, runs: int) -> float | None:
        """None if one of the runs isn't over within RUN_STEPS steps."""
        lengths, most = [], self._measure.steps
        for run in (self._begin(start) for _ in range(runs)):
            steps = 0
            while run.length == steps != most:
                if steps >= RUN_STEPS:
                    return None
                stretch = _FIRST_LOOK if most is None else min(_FIRST_LOOK, most - steps)
                self._advance(run, stretch)
                steps += stretch
            lengths.append(run.length)
        return sum(lengths) / runs

    def _repeated(self, play: Callable[[], T | None]) -> list[T | None]:
        """Trial runs, which don't count, fix the number of runs: an interval needs it independent of the results."""
        before = self._steps
        is_hopeless = {play() for _ in range(_TRIAL_RUNS)} == {None}  # more runs would only be cut off too
        affordable = self._most_steps * _TRIAL_RUNS // (self._steps - before)
        return [play() for _ in range(max(0 if is_hopeless else min(affordable, self._most_runs), _FEWEST_RUNS))]

    def _is_won(self, measure: ParityProbability, run: _Run) -> bool | None:
        steps = 0
        while steps < RUN_STEPS:
            self._advance(run, steps or _FIRST_LOOK)
            if run.has_ended:
                return run.state == WIN
            steps += steps or _FIRST_LOOK
            configuration = run.state, run.node, None if run.race is None else run.race.standings()
            if (verdict := self._verdict(measure, configuration, room=steps // 8)) is not None:
                return verdict
        return None

    def _verdict(self, measure: ParityProbability, configuration: Configuration, room: int) -> bool | None:
        """How almost all runs from here end, if the rest of the chain is small and they all end alike."""
        if configuration not in self._verdicts:
            try:
                product = self._explorer.explore({configuration: 1}, None, room, self._budget)
            except ChainTooLargeError:
                return None
            rest = Projection(self._loop, product).chain(self._environment)
            winning, losing = bottom_states(rest.chain, measure.priority[rest.state])
            if winning.any() and losing.any():
                return None
            self._verdicts.update(dict.fromkeys(product.configurations, bool(winning.any())))
        return self._verdicts[configuration]

    def _reward(self, measure: RewardExpectation, start: Start, risk: float) -> Estimate:
        """Hoeffding's interval, which needs the range of a run's sum, widened by all that a cut-off run could earn."""
        objective, discount = measure.objective, self._discount
        horizon = math.inf if measure.steps is None else measure.steps
        steps = int(min(horizon, RUN_STEPS, math.log(_NEGLIGIBLE, discount) + 1 if 0 < discount < 1 else math.inf))
        if measure.forfeit or (steps < horizon and (discount == 1 or objective.instantaneous)):
            raise _no_interval(measure)

        def total() -> float:
            self._advance(run := self._begin(start), steps)
            if not objective.instantaneous:
                return run.reward
            is_lost = run.state == self._loop.lost
            return 0 if is_lost else run.discount * float(measure.table.at(run.state, self._environment))

        least, most = measure.table.floats.min(initial=0).item(), measure.table.floats.max(initial=0).item()
        weight = steps if discount == 1 else (1 - discount**steps) / (1 - discount)
        weight = discount**steps if objective.instantaneous else weight
        tail = 0 if steps == horizon else discount**steps / (1 - discount)
        totals = self._repeated(total)
        mean = math.fsum(filter(None, totals)) / len(totals)
        margin = weight * (most - least) * math.sqrt(math.log(2 / risk) / (2 * len(totals)))
        lower = max(mean - margin, weight * least * (1 + 1e-9)) + tail * least
        upper = min(mean + margin, weight * most * (1 + 1e-9)) + tail * most  # the factor covers rounding
        return Estimate(Fraction(lower), Fraction(mean), Fraction(upper), len(totals))

    def _begin(self, start: Start) -> _Run:
        (state,) = start if len(start) == 1 else self._random.choices(list(start), list(map(float, start.values())))
        return _Run(*self._explorer.entrance(state)[:2])

    def _advance(self, run: _Run, steps: int) -> None:
        """Take that many more steps, unless the run ends earlier."""
        self._budget.check()
        rules, lotteries, chance = self._rules, self._lotteries, self._random.random
        state, node, race, taken = run.state, run.node, run.race, 0
        while taken < steps:
            if race is None and node != NO_NODE:
                node = rules.draw(node, self._random)
                race = rules.race(rules.action_node(node))
            moves = 1 if race is None else len(rules.graph.nodes[node].moves)  # type: ignore[union-attr]
            key = state, node, 0 if race is None or moves == 1 else race.take_turn(node, moves)
            thresholds, outcomes, reward, counts = lotteries.get(key) or lotteries.setdefault(key, self._lottery(*key))
            if not outcomes:
                run.has_ended = True
                break
            taken += 1
            run.length += counts
            run.reward += run.discount * reward
            run.discount *= self._discount
            state, node, evidence = outcomes[bisect(thresholds, chance())] if thresholds else outcomes[0]
            if race is None or evidence is None:
                race = None
                continue
            if evidence is not NO_EVIDENCE:
                race.weigh(evidence)
            if (concluded := rules.conclusion(node, race)) is not None:
                node, race = concluded, None
        run.state, run.node, run.race = state, node, race
        self._steps += max(taken, 1)

    def _lottery(self, state: int, number: int, turn: int) -> _Lottery:
        rules, measure, environment = self._rules, self._measure, self._environment
        node = None if number == NO_NODE else rules.action_node(number)
        if not (options := self._explorer.options(state, node.moves[turn].action if node else None)):
            return _Lottery([], [])
        ((choice, _, obeys, successors),) = options
        outcomes = [
            (target, *(rules.follow(node, node.moves[turn], seen) if node and obeys else (rules.resume(seen), None)))
            for target, seen, _ in successors
        ]
        if choice == FORFEIT:
            return _Lottery([], outcomes, counts=True)
        delta = self._loop.transitions.delta(environment, choice)
        thresholds = [float(each) for each in accumulate(delta[target] for target, _, _ in successors[:-1])]
        reward = 0.0
        if isinstance(measure, RewardExpectation) and not measure.objective.instantaneous:
            reward = float(measure.table.at(choice, environment))
        return _Lottery(thresholds, outcomes, reward, bool(self._loop.leaving[state] >> environment & 1))


def _no_interval(measure: RewardExpectation) -> LimitError:
    if measure.forfeit:
        notes = ["simulated runs can't bound this reward, since one disabled action would make it infinite"]
    else:
        notes = [
            "simulated runs can't bound this reward, since a rare, long run may earn any amount",
            f"they can bound a discounted reward, or one within at most {RUN_STEPS:,} steps, such as C<=100",
        ]
    return LimitError("the chain that the strategy induces is too large to build", notes=notes)
