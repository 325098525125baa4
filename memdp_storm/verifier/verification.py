"""What a strategy achieves in each environment, found without any of the solvers' code."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from math import inf
from random import Random
from typing import NamedTuple

from memdp_storm.model.memdp import Memdp
from memdp_storm.model.objective import ExpectedReward
from memdp_storm.model.problem import Problem
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.strategy.claim import Enclosure, ExtendedRational
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget, without_collection
from memdp_storm.support.processes import run_all
from memdp_storm.verifier.chain_solver import ChainSolver, Method
from memdp_storm.verifier.compatibility import closed_loop, judge_claim
from memdp_storm.verifier.exploration import WIDEST_BATCH, ChainTooLargeError, Explorer, register_sizes
from memdp_storm.verifier.induced_chain import chains_of
from memdp_storm.verifier.measures import Measure, ParityProbability, RewardExpectation
from memdp_storm.verifier.monte_carlo import Sampler

CONFIDENCE = 0.99
SAMPLED_STEPS, SAMPLED_RUNS = 30_000_000, 30_000  # over all environments, whichever is reached first
_LARGEST = Fraction(sys.float_info.max)
_RUNS_A_LENGTH = 10  # for every so many sampled runs, one more is played to its end to estimate the mean length


@dataclass(frozen=True)
class Verification:
    """What a strategy achieves. The worst environment has the least value, or for Pmin and Rmin the largest."""

    lower: float  # bounds on the value in the worst environment
    upper: float
    per_environment: dict[str, float]  # from its worst initial state; an estimate unless the method is exact
    intervals: dict[str, tuple[float, float]]  # bounds on each of those
    average: float  # of `per_environment`
    method: Method
    claim_met: bool | None  # None if there is no claim about this objective, or if the bounds leave it open
    expected_steps: dict[str, float | None]  # until the objective is decided or the state can't be left; if known
    uncovered: tuple[str, ...] = ()  # the environments that the claim was not made for
    unplanned_state: str | None = None  # one that is reached and offers a choice, which the strategy doesn't make
    confidence: float | None = None  # if statistical: the probability that all the intervals hold together
    runs: int = 0  # simulated, in all
    undecided: int = 0  # runs that were cut off
    worst_initial_state: str | None = None  # where an environment has several: the one that has the worst value
    # Unrounded bounds on the worst and on the best value, over all environments and initial states.
    _extremes: tuple[Enclosure, Enclosure] = field(default=((-inf, inf), (-inf, inf)), repr=False)


class _Finding(NamedTuple):
    """The value in one environment."""

    lower: ExtendedRational
    estimate: ExtendedRational
    upper: ExtendedRational
    best: Enclosure  # from its best initial state, whereas the others are from its worst
    start: int  # that worst one, as a state of the model; -1 if it is drawn
    method: Method
    length: float | None
    unplanned_state: str | None = None
    runs: int = 0
    undecided: int = 0

    def complemented(self) -> "_Finding":
        best = 1 - self.best[1], 1 - self.best[0]
        return self._replace(lower=1 - self.upper, estimate=1 - self.estimate, upper=1 - self.lower, best=best)


def verify(
    strategy: Strategy,
    problem: Problem,
    budget: Budget,
    *,
    seed: int = 0,
    complement: bool | None = None,
    same_objective: bool = True,
    same_names: bool = True,
) -> Verification:
    """The value of the user's objective, of which `problem` has the complement if `complement` is set.

    By default it is set if the strategy claims an upper bound. The claim is judged only for the `same_objective`.
    Without `same_names`, an environment is not the strategy's just because it has the name of one.
    """
    if payoff := problem.rewards:
        own = {"same_objective": same_objective, "same_names": same_names}
        return verify_reward(strategy, problem.model, payoff.objective, payoff.negated, budget, seed=seed, **own)
    if complement is None:
        complement = same_objective and strategy.claim is not None and strategy.claim.at_most
    measure = ParityProbability(closed_loop(strategy, problem, budget), problem.priority)
    findings = _Verifier(measure, False, budget, seed).findings()
    findings = [finding.complemented() for finding in findings] if complement else findings
    return _verification(strategy, problem.model, findings, complement, same_objective, same_names)


def verify_reward(
    strategy: Strategy,
    model: Memdp,
    objective: ExpectedReward,
    minimises: bool,
    budget: Budget,
    *,
    seed: int = 0,
    same_objective: bool = True,
    same_names: bool = True,
) -> Verification:
    """`verify` for an expected reward. It is measured on the model itself, not on the solvers' form of it."""
    forfeit = _forfeit(model, objective, minimises, budget) if strategy.unequal_actions == "lose" else 0
    measure = RewardExpectation(closed_loop(strategy, model, budget), objective, forfeit)
    findings = _Verifier(measure, minimises, budget, seed).findings()
    return _verification(strategy, model, findings, minimises, same_objective, same_names)


def _forfeit(model: Memdp, objective: ExpectedReward, minimises: bool, budget: Budget) -> float:
    """The worst that the rest of a run can be worth: an infinite cost, or nothing if no reward can be negative."""
    if minimises:
        return inf
    state, choice, _ = model.rewards[objective.structure]
    if min(state.numbers + choice.numbers, default=0) >= 0:
        return 0
    payoff = reduce(model, objective, budget, unequal_actions="lose").rewards  # it has just the rewards that count
    return -inf if payoff and min(payoff.table.numbers, default=0) < 0 else 0


def _verification(
    strategy: Strategy, model: Memdp, findings: list[_Finding], minimises: bool, same_objective: bool, same_names: bool
) -> Verification:
    named = dict(zip(model.environments, findings, strict=True))
    bounds = {name: (finding.lower, finding.upper) for name, finding in named.items()}
    claim_met, uncovered = judge_claim(strategy, model, bounds, same_names) if same_objective else (None, ())
    lower, upper = _worst(bounds.values(), minimises)
    method: Method = next((finding.method for finding in findings if finding.method != "exact"), "exact")
    start = (max if minimises else min)(findings, key=lambda finding: finding.estimate).start
    has_several = sum(each.bit_count() for each in model.initial.values()) > len(model.environments)
    return Verification(
        lower=nearest_float(lower),
        upper=nearest_float(upper),
        per_environment={name: nearest_float(finding.estimate) for name, finding in named.items()},
        intervals={name: (nearest_float(lower), nearest_float(upper)) for name, (lower, upper) in bounds.items()},
        average=sum(nearest_float(finding.estimate) for finding in findings) / len(findings),
        method=method,
        claim_met=claim_met,
        expected_steps={name: finding.length for name, finding in named.items()},
        uncovered=uncovered,
        unplanned_state=next((each.unplanned_state for each in findings if each.unplanned_state is not None), None),
        confidence=CONFIDENCE if method == "statistical" else None,
        runs=sum(finding.runs for finding in findings),
        undecided=sum(finding.undecided for finding in findings),
        worst_initial_state=model.describe(start) if has_several and start >= 0 else None,
        _extremes=((lower, upper), _worst((finding.best for finding in findings), not minimises)),
    )


class _Verifier:
    def __init__(self, measure: Measure, minimises: bool, budget: Budget, seed: int) -> None:
        self._measure, self._loop, self._minimises = measure, measure.loop, minimises
        self._budget, self._seed = budget, seed
        self._environments = range(len(measure.loop.model.environments))

    def findings(self) -> list[_Finding]:
        try:
            return self._in_parallel(self._solve, "checking the induced chains")
        except ChainTooLargeError:
            starts = sum(len(self._loop.starts(environment)) for environment in self._environments)
            return self._in_parallel(partial(self._sample, starts), "simulating")

    def _in_parallel(self, examine: Callable[[range], Iterable[_Finding]], status: str) -> list[_Finding]:
        """The environments of a part share their exploration, so there are few parts unless batches are full."""

        @without_collection()
        def work(environments: range) -> list[_Finding]:
            return list(examine(environments))

        count, jobs = len(self._environments), self._budget.jobs
        size = -(-count // (jobs * (4 if count > 4 * jobs * WIDEST_BATCH else 1)))
        tasks = [partial(work, self._environments[first : first + size]) for first in self._environments[::size]]
        return [finding for part in run_all(tasks, self._budget, status) for finding in part]

    def _solve(self, environments: range) -> Iterable[_Finding]:
        measure, loop, solver = self._measure, self._loop, ChainSolver(self._budget)
        for induced in chains_of(loop, environments, self._budget, measure.goal, measure.steps):
            starts = induced.starts()
            initial = sum(map(len, starts))
            value, length = measure.expectation(induced, solver, initial), measure.length(induced, solver, initial)
            values = [_drawn(start, value.bounds) for start in starts]
            bounds, best = _worst(values, self._minimises), _worst(values, not self._minimises)
            worst_start = self._worst_start(induced.environment, [*map(_middle, values)])
            longest = length and nearest_float(max(_middle(_drawn(start, length.bounds)) for start in starts))
            state = induced.unplanned_state()
            unplanned = None if state is None else loop.model.describe(loop.origin[state])
            yield _Finding(bounds[0], _middle(bounds), bounds[1], best, worst_start, value.method, longest, unplanned)

    def _sample(self, starts: int, environments: range) -> Iterable[_Finding]:
        """The work and the risk are divided among all the `starts` of all environments."""
        measure, sizes = self._measure, register_sizes(self._loop.rules.graph)
        for environment in environments:
            explorer = Explorer(self._loop, range(environment, environment + 1), sizes, measure.goal)
            random, own = Random(f"{self._seed}/{environment}"), self._loop.starts(environment)
            sampler = Sampler(measure, explorer, random, SAMPLED_STEPS // starts, SAMPLED_RUNS // starts, self._budget)
            estimates = [sampler.estimate(start, (1 - CONFIDENCE) / starts) for start in own]
            lengths = [
                sampler.mean_length(start, 1 + each.runs // _RUNS_A_LENGTH)
                for start, each in zip(own, estimates, strict=True)
            ]
            values = [(each.lower, each.upper) for each in estimates]
            (lower, upper), best = _worst(values, self._minimises), _worst(values, not self._minimises)
            worst_start = self._worst_start(environment, [each.value for each in estimates])
            value = (max if self._minimises else min)(each.value for each in estimates)
            longest = None if None in lengths else max(length or 0.0 for length in lengths)
            runs, undecided = sum(each.runs for each in estimates), sum(each.undecided for each in estimates)
            yield _Finding(lower, value, upper, best, worst_start, "statistical", longest, None, runs, undecided)

    def _worst_start(self, environment: int, values: Sequence[ExtendedRational]) -> int:
        """The initial state of the model for the worst of the `values`, which are by the closed loop's `starts`."""
        return self._loop.initial_origin(environment, values.index((max if self._minimises else min)(values)))


def _drawn(start: Mapping[int, Fraction], bounds: list[Enclosure]) -> Enclosure:
    """Bounds on the mean over a distribution of states. Only one of the infinities can occur."""
    if infinite := [bounds[state] for state in start if isinstance(bounds[state][0], float)]:
        return infinite[0]
    lower, upper = (sum(chance * bounds[state][side] for state, chance in start.items()) for side in (0, 1))
    return lower, upper


def _worst(enclosures: Iterable[Enclosure], minimises: bool) -> Enclosure:
    lower, upper = map(max if minimises else min, zip(*enclosures, strict=True))
    return lower, upper


def nearest_float(number: ExtendedRational) -> float:
    """The nearest float. A finite number stays finite."""
    return number if isinstance(number, float) else float(max(-_LARGEST, min(number, _LARGEST)))


def _middle(bounds: Enclosure) -> ExtendedRational:
    return (bounds[0] + bounds[1]) / 2
