"""Policies that may do better than the game's."""

from collections.abc import Iterator

import numpy as np

from memdp_storm.model.family.problem import FamilyProblem
from memdp_storm.solvers.families.candidate import CandidatePolicy
from memdp_storm.solvers.families.game import Game
from memdp_storm.solvers.families.knowledge import KnowledgeProducts
from memdp_storm.solvers.families.policy import FamilyPolicy
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Floats

_CAUTIONS = (0.5, 0.0)
_PRODUCT_STATES = 200_000


class Proposals:
    def __init__(self, problem: FamilyProblem, game: Game, values: Floats, epsilon: float, budget: Budget) -> None:
        self._problem, self._game, self._values, self._epsilon, self._budget = problem, game, values, epsilon, budget

    def policies(self, first: CandidatePolicy) -> Iterator[FamilyPolicy | None]:
        """None only ends a step."""
        problem, budget = self._problem, self._budget
        for caution in _CAUTIONS:
            yield FamilyPolicy.pure(problem, self._game._replace(caution=caution).solved(self._values)[0])
        products = KnowledgeProducts(problem)
        if products.matters and (product := products.product(products.matters, _PRODUCT_STATES, budget)):
            yield FamilyPolicy.pure(
                product, Game.of(product, self._game.leak, self._game.systems).solved(np.zeros(product.states))[0]
            )
