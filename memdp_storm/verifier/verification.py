"""What a strategy achieves in each environment, found without any of the solvers' code."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from random import Random
from typing import Literal, NamedTuple, TypeAlias

from memdp_storm.model.problem import Problem
from memdp_storm.storm.chains import reach_exactly
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget, without_collection
from memdp_storm.support.errors import TimeLimitError
from memdp_storm.support.processes import CrashError, run_all, run_isolated
from memdp_storm.verifier.bottom_sccs import bottom_states
from memdp_storm.verifier.certificate import reach_certified
from memdp_storm.verifier.compatibility import arena_for
from memdp_storm.verifier.dynamics import Dynamics
from memdp_storm.verifier.induced_chain import ChainTooLargeError, Explorer, register_weights
from memdp_storm.verifier.monte_carlo import Sampler

Method: TypeAlias = Literal["exact", "sound", "statistical"]

CONFIDENCE = 0.99
SAMPLED_STEPS, SAMPLED_RUNS = 30_000_000, 30_000  # over all environments, whichever is reached first
EXACT_STATES = 20_000  # larger chains are solved in floating point, if that is precise enough
_EXACT_SECONDS = 3  # and so are those whose rationals grow too long
_TINY_STATES = 40  # too few for that to happen


@dataclass(frozen=True)
class Verification:
    """What a strategy achieves. The worst environment has the least probability, or for Pmin the largest."""

    lower: float  # bounds on the probability in the worst environment
    upper: float
    per_environment: dict[str, float]  # from its worst initial state; an estimate unless the method is exact
    intervals: dict[str, tuple[float, float]]  # bounds on each of those
    method: Method
    claim_met: bool | None  # None if there is no claim about this objective, or if the bounds leave it open
    confidence: float | None = None  # if statistical: the probability that all the intervals hold together
    runs: int = 0  # simulated, in all
    undecided: int = 0  # runs that were cut off


class _Finding(NamedTuple):
    """The probability of winning in one environment."""

    lower: Fraction
    estimate: Fraction
    upper: Fraction
    method: Method
    runs: int = 0
    undecided: int = 0

    def complemented(self) -> "_Finding":
        return self._replace(lower=1 - self.upper, estimate=1 - self.estimate, upper=1 - self.lower)


def verify(
    strategy: Strategy,
    problem: Problem,
    budget: Budget,
    *,
    seed: int = 0,
    complement: bool | None = None,
    same_objective: bool = True,
) -> Verification:
    """The probabilities of the user's objective, of which `problem` has the complement if `complement` is set.

    By default it is set if the strategy claims an upper bound. The claim is judged only for the `same_objective`.
    """
    claim = strategy.claim if same_objective else None
    if complement is None:
        complement = claim is not None and claim.at_most
    findings = _Verifier(strategy, problem, budget, seed).findings()
    if complement:
        findings = [finding.complemented() for finding in findings]
    named = dict(zip(problem.model.environments, findings, strict=True))
    bounds = {name: (finding.lower, finding.upper) for name, finding in named.items()}
    worst = max if complement else min
    method: Method = next((finding.method for finding in findings if finding.method != "exact"), "exact")
    return Verification(
        lower=float(worst(finding.lower for finding in findings)),
        upper=float(worst(finding.upper for finding in findings)),
        per_environment={name: float(finding.estimate) for name, finding in named.items()},
        intervals={name: (float(lower), float(upper)) for name, (lower, upper) in bounds.items()},
        method=method,
        claim_met=claim.is_met(bounds) if claim else None,
        confidence=CONFIDENCE if method == "statistical" else None,
        runs=sum(finding.runs for finding in findings),
        undecided=sum(finding.undecided for finding in findings),
    )


class _Verifier:
    def __init__(self, strategy: Strategy, problem: Problem, budget: Budget, seed: int) -> None:
        self._arena = arena_for(strategy, problem)
        self._weights = register_weights(strategy.graph)
        self._priority, self._budget, self._seed = problem.priority, budget, seed
        self._environments = range(len(problem.model.environments))
        self._starts = sum(start.environments.bit_count() for start in problem.starts)
        self._rationals_are_quick = True

    def findings(self) -> list[_Finding]:
        try:
            return self._in_parallel(self._solve, "checking the induced chains")
        except ChainTooLargeError:
            return self._in_parallel(self._sample, "simulating")

    def _in_parallel(self, examine: Callable[[Dynamics], _Finding], status: str) -> list[_Finding]:
        @without_collection()
        def work(environments: range) -> list[_Finding]:
            return [examine(Dynamics(self._arena, environment)) for environment in environments]

        size = -(-len(self._environments) // (4 * self._budget.jobs))
        tasks = [partial(work, self._environments[first : first + size]) for first in self._environments[::size]]
        return [finding for part in run_all(tasks, self._budget, status) for finding in part]

    def _solve(self, dynamics: Dynamics) -> _Finding:
        induced = Explorer(dynamics, self._weights).whole_chain(self._budget)
        chain, initial = induced.chain, induced.initial
        winning, losing = bottom_states(chain, self._priority[induced.state])
        del induced
        if not winning.any() or not losing.any():
            return _exactly(Fraction(int(winning.any())))
        in_rationals = partial(reach_exactly, chain, winning, initial)
        if chain.states <= min(_TINY_STATES, EXACT_STATES):
            return _exactly(min(in_rationals()))
        if chain.states <= EXACT_STATES and self._rationals_are_quick:
            with suppress(TimeLimitError):
                return _exactly(min(run_isolated(in_rationals, self._budget.within(_EXACT_SECONDS))))
            self._rationals_are_quick = False
        with suppress(CrashError, RuntimeError):  # Storm fails where rounding has closed a cycle
            if bounds := run_isolated(partial(reach_certified, chain, winning, losing, initial), self._budget):
                lower, upper = map(min, zip(*bounds, strict=True))
                return _Finding(lower, (lower + upper) / 2, upper, "sound")
        return _exactly(min(in_rationals()))

    def _sample(self, dynamics: Dynamics) -> _Finding:
        random = Random(f"{self._seed}/{dynamics.environment}")
        sampler = Sampler(dynamics, Explorer(dynamics, self._weights), self._priority, random, self._budget)
        steps, most = SAMPLED_STEPS // self._starts, SAMPLED_RUNS // self._starts
        tallies = [sampler.tally(state, node, steps, most) for state, node in dynamics.starts()]
        lower, upper = map(min, zip(*(each.interval((1 - CONFIDENCE) / self._starts) for each in tallies), strict=True))
        runs = sum(tally.runs for tally in tallies)
        undecided = runs - sum(tally.won + tally.lost for tally in tallies)
        return _Finding(lower, min(tally.estimate for tally in tallies), upper, "statistical", runs, undecided)


def _exactly(probability: Fraction) -> _Finding:
    return _Finding(probability, probability, probability, "exact")
