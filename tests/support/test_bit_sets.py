import numpy as np
import pytest

from memdp_storm.support.bit_sets import gather, set_of


@pytest.mark.parametrize("count", [5, 2000, 2100, 50_000])
def test_gathered_sets_hold_just_their_members(count):
    draw = np.random.default_rng(count)
    owner, environment = draw.choice([1, 2, 5], 500), draw.integers(count, size=500)
    assert gather(owner, environment, 7).tolist() == [set_of(environment[owner == each]) for each in range(7)]
