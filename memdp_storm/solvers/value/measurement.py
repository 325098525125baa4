"""What a strategy achieves where its alpha vectors say too little: the verifier measures it."""

from memdp_storm.model.problem import Problem
from memdp_storm.model.question import Question
from memdp_storm.strategy.graph import StrategyGraph
from memdp_storm.support.budget import Budget


def measured(
    graph: StrategyGraph, claimed: dict[str, float], problem: Problem, question: Question, budget: Budget
) -> dict[str, float]:
    """The `claimed` figures, each improved to the safe end of the verifier's bounds, unless those are statistical."""
    from memdp_storm.strategy.strategy import Strategy
    from memdp_storm.verifier.verification import verify

    found = verify(Strategy(graph), problem, budget, complement=question.complements)
    if found.method == "statistical":
        return claimed
    better = min if question.complements else max
    return {name: better(value, found.intervals[name][question.complements]) for name, value in claimed.items()}
