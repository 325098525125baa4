"""SCCs against mutual reachability, and MECs against Storm's."""

from fractions import Fraction

import numpy as np
import pytest
import stormpy
from scipy.sparse import csgraph

from memdp_storm.graph.components import maximal_end_components, scc_numbers
from memdp_storm.graph.mdp import Mdp
from memdp_storm.storm.matrices import storm_model
from memdp_storm.support.budget import Budget


@pytest.mark.parametrize("finder", ["Tarjan", "SciPy", "SciPy, with its labels reversed"])
def test_sccs_are_numbered_in_reverse_topological_order(finder, monkeypatch):
    def reversed_labels(graph, connection, find=csgraph.connected_components):
        count, labels = find(graph, connection=connection)
        return count, count - 1 - labels

    if "reversed" in finder:
        monkeypatch.setattr(csgraph, "connected_components", reversed_labels)
    random = np.random.default_rng(0)
    for _ in range(50):
        source, target = np.tile(random.integers(10, size=(2, 14)), 2)  # each edge twice
        reaches = np.eye(10, dtype=bool)
        reaches[source, target] = True
        reaches = np.linalg.matrix_power(reaches, 10)
        scc = scc_numbers(source, target, 10, few=1000 if finder == "Tarjan" else 0)
        assert np.array_equal(scc[:, None] == scc, reaches & reaches.T)
        assert (scc[source] >= scc[target]).all()


def test_mecs_are_storms():
    random, counts = np.random.default_rng(0), set()
    for _ in range(60):
        target = (np.repeat(np.arange(12), 4) + random.integers(-1, 2, 48) * random.integers(1, 3, 48)).clip(0, 11)
        mdp = Mdp(np.arange(0, 25, 2), np.arange(0, 49, 2), target, np.zeros(48, np.int64), (Fraction(1, 2),))
        expected = stormpy.analysis.get_maximal_end_components(storm_model(mdp, {}))
        mec, inside = maximal_end_components(mdp, np.ones(24, bool), Budget())
        found = {frozenset(np.flatnonzero(inside & (mec[mdp.source] == each))) for each in set(mec) - {-1}}
        assert found == {frozenset(choice for _, choices in each for choice in choices) for each in expected}
        counts.add(len(found))
    assert len(counts) > 2
