"""From bounds on the value to the answer to a numeric question."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial

import numpy as np

from memdp_storm.model.problem import LOSE, Problem
from memdp_storm.model.question import Question
from memdp_storm.solvers.answer import Answer
from memdp_storm.solvers.scale import Extended, Scale
from memdp_storm.solvers.value.bounds import LazyStrategy, ValueBounds, precision
from memdp_storm.solvers.value.measurement import measured
from memdp_storm.solvers.value.scaled_problem import payoff_range
from memdp_storm.solvers.value.solver import ValueSolver
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, TimeLimitError, with_remedy
from memdp_storm.support.ragged import Floats
from memdp_storm.support.threads import one_blas_thread

_STALLED = "rounding errors keep the bounds from closing further"


@one_blas_thread()
def best_strategy(
    problem: Problem,
    question: Question,
    epsilon: float,
    prior: Iterable[Fraction] | None,
    budget: Budget,
    *,
    regret: bool = False,
) -> Answer:
    """`Pmax`, `Pmin`, `Rmax` and `Rmin`. However the work ends, the bounds are sound."""
    weights = None if prior is None else np.array(list(prior), float)
    solution = _Solution(Scale(problem, question), epsilon, weights, regret, budget)
    try:
        solution.close_bounds()
        if solution.answer.complete:
            solution.improve_average()
    except LimitError as limit:
        solution.stop(with_remedy(limit))
    except MemoryError:
        solution.stop("the memory ran out")
    except KeyboardInterrupt:
        solution.stop("interrupted", interrupted=True)
    try:
        return solution.finished()
    except TimeLimitError:  # the alarm, which rings once, and may do so just after the search has stopped by itself
        return solution.finished()


class _Solution:
    """The answer and the bounds so far."""

    def __init__(self, scale: Scale, epsilon: float, prior: Floats | None, regret: bool, budget: Budget) -> None:
        self._scale, self._epsilon, self._prior, self._regret, self._budget = scale, epsilon, prior, regret, budget
        least, most = payoff_range(scale.problem)
        if scale.problem.rewards and any(start.state == LOSE for start in scale.problem.starts):
            least = -math.inf
        self._range = (least - most, 0.0) if regret else (least, most)
        self._bounds = ValueBounds(*self._range)
        self._solver: ValueSolver | None = None
        self.answer = Answer(complete=False, stopped=_STALLED)

    def close_bounds(self) -> None:
        scale, question = self._scale, self._scale.question
        self._solver = ValueSolver(scale.problem, self._epsilon, self._prior, self._budget, regret=self._regret)
        for newer in self._solver.rounds(self._risk()):
            self._bounds = bounds = self._bounds.improved_by(newer)
            verdict = scale.verdict(bounds.lower, bounds.upper)
            exact = None
            if (
                verdict is None
                and question.relation
                and self._prior is None
                and self._solver.start_reveals_environment()
            ):
                value = min(_exact_values(self._solver, self._budget))[0]
                verdict, exact = scale.verdict(value, value), float(scale.exact(value))
            if (
                verdict is False
                or bounds.upper == -math.inf
                or (bounds.strategy and (verdict or self._is_close(bounds)))
            ):
                # The gap problem allows either answer if the threshold lies between ε-close bounds. Ours is yes.
                slack = question.relation is not None and verdict is None
                self.answer = Answer(True, True if slack else verdict, within_epsilon=slack, exact_value=exact)
                return
            lower, upper = self._interval(bounds)
            shown = f"[{np.floor(lower * 1e6) / 1e6:.6f}, {np.ceil(upper * 1e6) / 1e6:.6f}]"
            self._budget.report(
                f"the {'regret' if self._regret else 'value'} lies in {shown}, {upper - lower:.2g} wide"
            )

    def improve_average(self) -> None:
        """The second phase. Its strategies may give up a sliver of the lower bound, but never the answer."""
        first, scale = self._bounds, self._scale
        if self._solver is None or self.answer.answer is False:
            return
        verdict = scale.verdict(first.lower, first.upper)
        if verdict and scale.question.threshold is not None:
            least = float(scale.exact(scale.question.threshold))
        else:
            least = first.upper - precision(self._epsilon, first.lower, first.upper)
        least += (first.lower - least) / 100  # a margin, so that rounding doesn't undo the answer
        for newer in self._solver.rounds_for_average(least):
            bounds = replace(first, achieved=newer.achieved, strategy=newer.strategy, average_gap=newer.average_gap)
            bounds = replace(bounds, lower=newer.lower)
            if scale.verdict(bounds.lower, bounds.upper) if verdict else self._is_close(bounds):
                self._bounds = self._better_phase(first, bounds)
            self._budget.report(f"improving the average, which is at most {newer.average_gap:.2g} from the best")

    def stop(self, reason: str, *, interrupted: bool = False) -> None:
        """An answer that was complete before the second phase stays so."""
        if self.answer.complete:
            self.answer = replace(self.answer, average_stopped=reason, interrupted=interrupted)
        else:
            self.answer = replace(self.answer, stopped=reason, interrupted=interrupted)

    def finished(self) -> Answer:
        scale, bounds = self._scale, self._bounds
        lower, upper = self._interval(bounds)
        answer = replace(self.answer, lower=lower, upper=upper, regret=self._regret)
        answer = replace(answer, worst_initial_state=scale.initial_state(bounds.worst_origin))
        if self._solver:
            if_known = self._solver.if_known()
            answer = replace(answer, if_known=scale.named(float(scale.exact(value)) for value in if_known))
            answer = replace(answer, decided_by=self._deciding_environment(if_known))
        if bounds.worst_prior is not None and bounds.upper < math.inf:
            answer = replace(answer, worst_prior=scale.named(bounds.worst_prior))
        if bounds.strategy is None or bounds.achieved is None:
            return answer
        synthesise = cache(partial(bounds.strategy.synthesise, replace(self._budget, deadline=math.inf)))
        per_environment = scale.guarantees(bounds.achieved)
        if answer.complete and not answer.interrupted:
            try:
                with suppress(LimitError, MemoryError):  # the figures so far are on the safe side
                    if self._is_understated(bounds.strategy, bounds.achieved):
                        graph = synthesise()
                        per_environment = measured(graph, per_environment, scale.problem, scale.question, self._budget)
            except KeyboardInterrupt:
                answer = replace(answer, interrupted=True)
        return replace(
            answer,
            per_environment=per_environment,
            guarantee=scale.guarantee(bounds.achieved.min() if self._regret else bounds.lower),
            average_gap=bounds.average_gap if len(per_environment) > 1 else None,
            synthesise=synthesise,
        )

    def _better_phase(self, first: ValueBounds, second: ValueBounds) -> ValueBounds:
        """The strategy of the first phase stays, with its better bound, unless the second gains a fair part of ε."""
        assert first.achieved is not None and second.achieved is not None and second.average_gap is not None
        is_finite = np.isfinite(first.achieved)
        before, after = first.achieved[is_finite].mean(), second.achieved[is_finite].mean()
        if after - before > precision(self._epsilon, before, after) / 10:
            return second
        return replace(first, average_gap=max(0.0, float(second.average_gap + after - before)))

    def _is_understated(self, strategy: LazyStrategy, achieved: Floats) -> bool:
        """Whether the strategy may get noticeably more than `achieved` in some environment."""
        assert self._solver
        if_known, is_finite = self._solver.if_known(), np.isfinite(achieved)
        if (if_known[achieved == -math.inf] > -math.inf).any():
            return True
        allowed = self._epsilon * np.maximum(1, np.abs(achieved[is_finite])) / 2
        if strategy.understatement is None or (if_known[is_finite] - achieved[is_finite] <= allowed).all():
            return False
        return bool((strategy.understatement(self._budget)[is_finite] > allowed).any())

    def _deciding_environment(self, if_known: Floats) -> str | None:
        """The environment whose own value is the value, if some other one allows more."""
        bounds, hardest = self._bounds, int(if_known.argmin())
        if self._regret or self._prior is not None or not math.isfinite(bounds.lower):
            return None
        level = bounds.lower + precision(self._epsilon, bounds.lower, bounds.upper)
        return self._scale.problem.model.environments[hardest] if if_known[hardest] <= level < if_known.max() else None

    def _interval(self, bounds: ValueBounds) -> tuple[float, float]:
        lower, upper = np.clip([bounds.lower, bounds.upper], *self._range).tolist()
        return (0.0 - upper, 0.0 - lower) if self._regret else self._scale.interval(lower, upper)

    def _is_close(self, bounds: ValueBounds) -> bool:
        lower, upper = self._interval(bounds)
        return lower == upper or upper - lower <= precision(self._epsilon, lower, upper)

    def _risk(self) -> float:
        """The probability with which a limit-sure strategy may fail: half the least of ε and 1 − threshold."""
        threshold = self._scale.question.threshold
        room = 0.0 if threshold is None or self._scale.problem.rewards else float(1 - self._scale.exact(threshold))
        return min(self._epsilon, room if room > 1e-12 else 1) / 2


def every_strategy(problem: Problem, question: Question, epsilon: float, budget: Budget) -> Answer:
    """`P` and `R`: the comparison must hold for the most that any strategy achieves in any environment. It is exact."""
    scale, value_solver = Scale(problem, question), ValueSolver(problem, epsilon, None, budget)
    known = value_solver.known
    lower: Extended = max(float(known.lower[value_solver.pairs(start)[1]].max()) for start in problem.starts)
    upper: Extended
    upper, origin = max(
        (float(known.upper[value_solver.pairs(start)[1]].max()), start.origin) for start in problem.starts
    )
    if scale.verdict(lower, upper) is None:
        upper, origin = max(_exact_values(value_solver, budget))
        lower = upper
    answer = Answer(True, scale.verdict(lower, upper), *scale.interval(lower, upper))
    return replace(answer, worst_initial_state=scale.initial_state(origin))


def _exact_values(value_solver: ValueSolver, budget: Budget) -> list[tuple[Extended, int]]:
    """The own value of each environment from each of its initial states, with that state."""
    starts, known = value_solver.solver.problem.starts, value_solver.known
    return [(known.exactly(pair, budget), start.origin) for start in starts for pair in value_solver.pairs(start)[1]]
