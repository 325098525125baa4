"""Storm confirms that each winning strategy does what it claims."""

from collections import Counter

import pytest

from memdp_storm.solvers.qualitative.solver import Mode, QualitativeSolver, Tuning
from memdp_storm.strategy.graph import ActionNode
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.verifier.verification import verify
from tests.helpers.generators import random_deck, random_staged_deck, random_table
from tests.helpers.tables import to_problem

EPSILON = 0.02


@pytest.mark.parametrize(("generate", "count"), [(random_table, 150), (random_deck, 50), (random_staged_deck, 30)])
@pytest.mark.parametrize("mode", Mode)
def test_strategies_achieve_their_claim(generate, count, mode):
    tally = Counter()
    for seed in range(count):
        problem = to_problem(generate(seed))
        small = len(problem.model.environments) <= (
            7 if mode is Mode.ALMOST_SURE else 2
        )  # scored round robins have huge chains
        solver = QualitativeSolver(problem, mode, Budget(), Tuning(round_robin_from=2 if small else 100))
        if solver.wins_initially(problem.model.everyone):
            graph = solver.strategy(EPSILON, Budget())
            assert all(isinstance(node, ActionNode) for node in graph.nodes)
            found = verify(Strategy(graph), problem, Budget(jobs=1))
            assert found.method != "statistical"
            assert found.lower >= (1 if mode is Mode.ALMOST_SURE else 1 - EPSILON), seed
            tally["sure" if found.lower == 1 else "nearly"] += 1
    assert tally["sure" if mode is Mode.ALMOST_SURE else "nearly"] >= 5
