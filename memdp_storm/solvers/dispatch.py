"""Choosing the solver for a question."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from memdp_storm.model.problem import Problem
from memdp_storm.model.question import Operator, Question
from memdp_storm.solvers.answer import Answer
from memdp_storm.solvers.qualitative.answers import decide
from memdp_storm.solvers.qualitative.solver import Mode
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, LimitError, UnsupportedError, option, with_remedy

SMALLEST_EPSILON = 1e-9
_MODES = {Operator.ALMOST_SURE: Mode.ALMOST_SURE, Operator.LIMIT_SURE: Mode.LIMIT_SURE}


def solve(
    problem: Problem,
    question: Question,
    budget: Budget,
    *,
    epsilon: float,
    prior: Sequence[Fraction] | None = None,
    regret: bool = False,
    explain: bool = False,
    memory: int | None = None,
) -> Answer:
    """The answer, for a problem that has the objective's complement if `question.complements`.

    `prior` asks for the Bayesian value, `regret` for the minimax regret, and `memory` for the paper's
    bounded-memory procedure. A limit or Ctrl-C gives an answer that is not complete.
    """
    check_options(question, epsilon, has_prior=prior is not None, regret=regret, memory=memory)
    if problem.rewards and memory is not None:
        notes = [f"leave {option('--memory')} out: the default method answers this question"]
        raise UnsupportedError("the bounded-memory method does not support rewards", notes=notes)
    if prior is not None and sum(start.environments.bit_count() for start in problem.starts) > len(prior):
        notes = ["nothing says how likely each is; give the model one initial state, or leave the prior out"]
        raise InputError("a prior needs one initial state for each environment", notes=notes)
    try:
        if memory is None and question.operator in _MODES:
            return decide(problem, _MODES[question.operator], epsilon, budget, explain=explain)
        if (
            memory is None
            and prior is None
            and not problem.rewards
            and question == Question(Operator.MIN, "<=", Fraction(0))
        ):
            answer = decide(problem, Mode.ALMOST_SURE, epsilon, budget, explain=explain)
            return replace(answer, lower=0.0, upper=float(not answer.answer), guarantee=0.0 if answer.answer else None)
        return _solve_numerically(problem, question, epsilon, prior, regret, memory, budget)
    except LimitError as limit:
        stopped = Answer(complete=False, stopped=with_remedy(limit))
    except KeyboardInterrupt:
        stopped = Answer(complete=False, stopped="interrupted", interrupted=True)
    if question.operator in _MODES:
        return stopped
    lower, upper = (0.0 if regret else problem.rewards.objective.floor, math.inf) if problem.rewards else (0.0, 1.0)
    return replace(stopped, lower=lower, upper=upper, regret=regret)


def qualitative_mode(question: Question) -> Mode | None:
    """How a question about a probability is decided without numbers, if it is."""
    return Mode.ALMOST_SURE if question == Question(Operator.MIN, "<=", Fraction(0)) else _MODES.get(question.operator)


def check_options(question: Question, epsilon: float, *, has_prior: bool, regret: bool, memory: int | None) -> None:
    if not (math.isfinite(epsilon) and 0 < epsilon < 1):
        raise InputError(f"epsilon must lie strictly between 0 and 1, not {epsilon:g}")
    if epsilon < SMALLEST_EPSILON:
        notes = [f"bounds are computed in floating point, which allows {SMALLEST_EPSILON:g} at the least"]
        raise InputError(f"epsilon {epsilon:g} is too small to honour", notes=notes)
    if has_prior and (question.operator not in (Operator.MAX, Operator.MIN) or memory is not None):
        raise InputError("a prior applies only to Pmax, Pmin, Rmax and Rmin, with the default method")
    if regret and has_prior:
        notes = ["under a prior, the strategy with the best average also has the least average regret"]
        raise InputError(f"{option('--regret')} and {option('--prior')} exclude each other", notes=notes)
    if regret and (question.operator not in (Operator.MAX, Operator.MIN) or question.relation or memory is not None):
        raise InputError("the regret applies only to Pmax=?, Pmin=?, Rmax=? and Rmin=?, with the default method")
    if memory is not None and memory < 1:
        raise InputError(f"a strategy has at least 1 memory value, not {memory}")
    compares = question.relation is not None and question.operator is not Operator.EVERY
    if memory is not None and not compares and question.operator is not Operator.ALMOST_SURE:
        notes = ["ask, for instance, Pmax>=0.9 [...], Pmin<=0.1 [...] or almost_sure [...]"]
        raise InputError("the bounded-memory method needs a threshold for the strategy to reach", notes=notes)


def _solve_numerically(
    problem: Problem,
    question: Question,
    epsilon: float,
    prior: Sequence[Fraction] | None,
    regret: bool,
    memory: int | None,
    budget: Budget,
) -> Answer:
    if memory is not None:
        from memdp_storm.solvers.bounded_memory.answers import bounded_memory_answer  # Z3 loads slowly

        return bounded_memory_answer(problem, question, memory, budget)
    from memdp_storm.solvers.value import answers

    if question.operator is Operator.EVERY:
        return answers.every_strategy(problem, question, epsilon, budget)
    return answers.best_strategy(problem, question, epsilon, prior, budget, regret=regret)
