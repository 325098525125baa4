"""Policies that may do better than the game's, since no member is as bad as the game's adversary."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from memdp_storm.model.family.problem import FamilyProblem
from memdp_storm.solvers.families.game import Game
from memdp_storm.solvers.families.knowledge import KnowledgeProducts
from memdp_storm.solvers.families.policy import FamilyPolicy
from memdp_storm.support.ragged import Floats, Ints

_CAUTION = 0.5  # the weight of the worst outcome; the mean one breaks the ties where the adversary wins anyway
_TIE = 1e-10  # of a value: choices that differ by less are equally good, and a draw among them hedges
_PRODUCT_STATES = 300_000  # the game on a larger product takes minutes to solve and to prove


class Proposals:
    def __init__(self, problem: FamilyProblem, game: Game, values: Floats) -> None:
        """`values` are those of the game."""
        self._problem, self._game, self._values = problem, game, values

    @cached_property
    def balanced(self) -> Ints:
        """By state, the best choice against an adversary that gets its way only part of the time."""
        return self._game._replace(caution=_CAUTION).solved(self._values)[0]

    def policies(self, blame: Floats) -> Iterator[FamilyPolicy | None]:
        """Policies, the cheapest first, with None where the caller may pause between them.

        `blame` says how much the adversary gains by changing the value of each factor.
        """
        problem, game = self._problem, self._game
        yield FamilyPolicy.pure(problem, self.balanced)
        choices, values = (neutral := game._replace(caution=0)).solved(self._values)
        yield FamilyPolicy.pure(problem, choices)
        by_choice = neutral.of_choices(values)
        best = by_choice[choices][problem.source]
        if np.count_nonzero(is_tied := by_choice >= best - _TIE * np.abs(best)) > len(choices):
            yield FamilyPolicy.of(problem, is_tied.astype(np.int64))
        products = KnowledgeProducts(problem)
        factors = sorted(products.matters, key=lambda factor: -blame[factor])
        for remembered in dict.fromkeys(min(2**power, len(factors)) for power in range(len(factors).bit_length() + 1)):
            yield None
            product = products.product(factors[:remembered], _PRODUCT_STATES, game.systems.budget) if factors else None
            if product is None:
                return
            larger, values = Game.of(product, game.leak, game.systems), np.zeros(product.states)
            for caution in (1, _CAUTION):
                choices, values = larger._replace(caution=caution).solved(values)
                yield FamilyPolicy.pure(product, choices)
