"""From bounds on the value to the answer to a numeric question."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from memdp_storm.model.problem import Problem
from memdp_storm.model.question import Question
from memdp_storm.solvers.answer import Answer
from memdp_storm.solvers.single_environment.values import round_down
from memdp_storm.solvers.value.bounds import ValueBounds
from memdp_storm.solvers.value.valuation import Valuation
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError
from memdp_storm.support.ragged import Floats

_RELATIONS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}
_STALLED = "rounding errors keep the bounds from closing further"


@dataclass(frozen=True)
class Scale:
    """Reads the probabilities of the problem, which may have the objective's complement, in the user's terms."""

    question: Question
    environments: tuple[str, ...]

    def exact(self, probability: float | Fraction) -> Fraction:
        return 1 - Fraction(probability) if self.question.complements else Fraction(probability)

    def interval(self, lower: float | Fraction, upper: float | Fraction) -> tuple[float, float]:
        least, most = sorted((self.exact(lower), self.exact(upper)))
        return round_down(least), 0.0 - round_down(-most)

    def guarantee(self, probability: float | Fraction) -> float:
        return self.interval(probability, probability)[self.question.complements]

    def guarantees(self, probabilities: Floats | Sequence[Fraction]) -> dict[str, float]:
        return dict(zip(self.environments, map(self.guarantee, probabilities), strict=True))

    def verdict(self, lower: float | Fraction, upper: float | Fraction) -> bool | None:
        """Whether the comparison holds, if it is the same for all values within the bounds."""
        if self.question.relation is None:
            return None
        holds: Callable[..., bool] = _RELATIONS[self.question.relation]
        verdicts = {holds(self.exact(end), self.question.threshold) for end in (lower, upper)}
        return verdicts.pop() if len(verdicts) == 1 else None


def best_strategy(
    problem: Problem, question: Question, epsilon: float, prior: Sequence[Fraction] | None, budget: Budget
) -> Answer:
    """`Pmax` and `Pmin`. However the work ends, the bounds are sound."""
    scale = Scale(question, problem.model.environments)
    bounds, valuation, answer = ValueBounds(), None, Answer(complete=False, stopped=_STALLED)
    try:
        valuation = Valuation(problem, epsilon, None if prior is None else np.array(prior, float), budget)
        valuation.solver.budget = replace(budget, progress=None)  # the interval says more than its subproblems
        for newer in valuation.rounds(_risk(scale, epsilon)):
            bounds = bounds.improved_by(newer)
            verdict = scale.verdict(bounds.lower, bounds.upper)
            if verdict is None and question.relation and prior is None and valuation.is_transparent():
                value = min(valuation.known.exactly(pair, budget) for pair in valuation.initial_pairs())
                verdict = scale.verdict(value, value)
            lower, upper = scale.interval(bounds.lower, bounds.upper)
            if verdict is False or (bounds.synthesise and (verdict or upper - lower <= epsilon)):
                slack = question.relation is not None and verdict is None
                answer = Answer(complete=True, answer=True if slack else verdict, within_epsilon=slack)
                break
            shown = f"[{math.floor(lower * 1e6) / 1e6:.6f}, {math.ceil(upper * 1e6) / 1e6:.6f}]"
            budget.report(f"the value lies in {shown}, {upper - lower:.2g} wide")
    except LimitError as limit:
        answer = Answer(complete=False, stopped=limit.message)
    except MemoryError:
        answer = Answer(complete=False, stopped="the memory ran out")
    except KeyboardInterrupt:
        answer = Answer(complete=False, stopped="interrupted", interrupted=True)
    if valuation:
        answer = replace(answer, if_known=_named(scale, [float(scale.exact(value)) for value in valuation.if_known()]))
    return _with_bounds(answer, bounds, scale, budget)


def every_strategy(problem: Problem, question: Question, epsilon: float, budget: Budget) -> Answer:
    """`P`: the comparison must hold for the most that any strategy achieves in any environment. It is exact."""
    scale, valuation = Scale(question, problem.model.environments), Valuation(problem, epsilon, None, budget)
    known, pairs = valuation.known, valuation.initial_pairs()
    lower: float | Fraction = float(known.lower[pairs].max())
    upper: float | Fraction = float(known.upper[pairs].max())
    if scale.verdict(lower, upper) is None:
        lower = upper = max(known.exactly(pair, budget) for pair in pairs)
    return Answer(True, scale.verdict(lower, upper), *scale.interval(lower, upper))


def small_strategy(problem: Problem, question: Question, memory: int, budget: Budget) -> Answer:
    """The paper's procedure at a given memory. Its failure is no "no", since more memory may succeed."""
    from memdp_storm.solvers.bounded_memory.search import search  # Z3 loads slowly

    scale = Scale(question, problem.model.environments)
    threshold = Fraction(1) if question.threshold is None else scale.exact(question.threshold)
    found = search(problem, memory, threshold, budget, strict=question.relation in (">", "<"))
    if found is None:
        values = "1 memory value" if memory == 1 else f"{memory} memory values"
        return Answer(
            True, None, 0.0, 1.0, stopped=f"no strategy with {values} reaches the threshold; a larger one may"
        )
    worst = min(found.per_environment)
    answer = Answer(True, True, *scale.interval(worst, 1), per_environment=scale.guarantees(found.per_environment))
    return replace(answer, guarantee=scale.guarantee(worst), synthesise=lambda: found.graph)


def _risk(scale: Scale, epsilon: float) -> float:
    """What a strategy may give away if the value is 1: so little that it meets a threshold outright."""
    room = float(1 - scale.exact(scale.question.threshold)) if scale.question.threshold is not None else 0.0
    return min(epsilon, room if room > 1e-12 else 1) / 2


def _with_bounds(answer: Answer, bounds: ValueBounds, scale: Scale, budget: Budget) -> Answer:
    lower, upper = scale.interval(bounds.lower, bounds.upper)
    answer = replace(answer, lower=lower, upper=upper)
    if bounds.worst_prior is not None:
        answer = replace(answer, worst_prior=_named(scale, bounds.worst_prior.tolist()))
    if bounds.synthesise is None or bounds.achieved is None:
        return answer
    return replace(
        answer,
        per_environment=scale.guarantees(bounds.achieved),
        guarantee=scale.guarantee(bounds.lower),
        synthesise=partial(bounds.synthesise, replace(budget, deadline=math.inf)),
    )


def _named(scale: Scale, values: Sequence[float]) -> dict[str, float]:
    return dict(zip(scale.environments, values, strict=True))
