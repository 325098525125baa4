"""The answer to a threshold question from the search at a given memory."""

from dataclasses import replace
from fractions import Fraction

from memdp_storm.model.problem import Problem
from memdp_storm.model.question import Question
from memdp_storm.solvers.answer import Answer
from memdp_storm.solvers.bounded_memory.search import search
from memdp_storm.solvers.scale import Scale
from memdp_storm.support.budget import Budget


def bounded_memory_answer(problem: Problem, question: Question, memory: int, budget: Budget) -> Answer:
    """The paper's procedure at a given memory. Its failure is no "no", since more memory may succeed."""
    scale = Scale(problem, question)
    threshold = Fraction(1) if question.threshold is None else Fraction(scale.exact(question.threshold))
    found = search(problem, memory, threshold, budget, strict=question.relation in (">", "<"))
    if found is None:
        values = "1 memory value" if memory == 1 else f"{memory} memory values"
        return Answer(
            True, None, 0.0, 1.0, stopped=f"no strategy with {values} reaches the threshold; a larger one may"
        )
    worst = min(found.per_environment)
    answer = Answer(True, True, *scale.interval(worst, 1), per_environment=scale.guarantees(found.per_environment))
    answer = replace(answer, worst_initial_state=scale.initial_state(found.worst_origin))
    return replace(answer, guarantee=scale.guarantee(worst), synthesise=lambda: found.graph)
