import numpy as np
import pytest

from memdp_storm.graph import reachability


@pytest.mark.parametrize("few_edges", [0, reachability.FEW_EDGES])
def test_distances_are_those_of_bellman_and_ford(few_edges, monkeypatch):
    monkeypatch.setattr(reachability, "FEW_EDGES", few_edges)
    random, cut_off = np.random.default_rng(0), 0
    for _ in range(50):
        source, target = random.integers(0, 30, (2, 60))
        length, goal = random.integers(1, 9, 60).astype(float), np.arange(30) < 2
        expected = np.where(goal, 0, np.inf)
        for _ in goal:
            np.minimum.at(expected, source, expected[target] + length)
        assert reachability._distances(source, target, length, goal).tolist() == expected.tolist()
        cut_off += np.isinf(expected).any()
    assert cut_off > 10
