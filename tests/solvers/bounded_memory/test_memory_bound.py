import math
from decimal import Decimal
from fractions import Fraction

import pytest

from memdp_storm.solvers.bounded_memory.memory_bound import least_difference, memory_bound
from memdp_storm.support.errors import InputError
from tests.helpers.generators import random_table
from tests.helpers.runs import memdp_of
from tests.helpers.tables import to_memdp


def test_the_bound_is_the_formula_in_long_arithmetic():
    for seed in range(40):
        table, epsilon = random_table(seed), Fraction(1, 10 ** (1 + seed % 4))
        states, actions = len(table.states), max(map(len, table.delta[0]))
        p = min(p for mdp in table.delta for row in mdp for each in row for p in each.values())
        gaps = {
            abs(one.get(target, 0) - other.get(target, 0))
            for first in table.delta
            for second in table.delta
            for state in table.states
            for one, other in zip(first[state], second[state], strict=True)
            for target in table.states
        }
        eta = min(gaps - {0}, default=Fraction(1))
        n = math.ceil(
            2 * p ** (-2 * states) * max(8 * (states * actions) ** 3 / (epsilon * eta**2), math.log(16 / epsilon))
        )
        factor = actions * math.ceil(8 * (math.log(8 / epsilon) / eta**2) ** 2)
        digits = n * (len(table.delta) + 1) * Decimal(2 * states).log10() + Decimal(factor).log10()
        model = to_memdp(table)
        assert least_difference(model.transitions) == eta
        assert memory_bound(model, float(epsilon)) == pytest.approx(float(digits.log10()), rel=1e-9)


def test_probabilities_below_the_range_of_floats_do_not_overflow():
    tiny = Fraction(1, 10**400)
    mdps = [{0: {"a": {0: p, 1: 1 - p}}, 1: {"a": {1: 1}}} for p in (tiny, 2 * tiny)]
    assert 2700 < memory_bound(memdp_of(mdps, {0: 3}), 1e-300) < 2710


@pytest.mark.parametrize("epsilon", [0, -1, 1, math.nan])
def test_epsilon_is_checked(epsilon):
    with pytest.raises(InputError, match="between 0 and 1"):
        memory_bound(to_memdp(random_table(0)), epsilon)
