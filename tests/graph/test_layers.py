"""The layers of an acyclic graph."""

import numpy as np
import pytest

from memdp_storm.graph.layers import acyclic_layers


@pytest.mark.parametrize("seed", range(5))
def test_every_edge_but_a_loop_leads_to_an_earlier_layer(seed):
    random = np.random.default_rng(seed)
    target, source = random.permutation(30)[np.sort(random.integers(30, size=(2, 80)), axis=0)]
    layers = acyclic_layers(source, target, 30, 30)
    height = {vertex: number for number, layer in enumerate(layers) for vertex in layer.tolist()}
    assert sorted(np.concatenate(layers)) == list(range(30))
    assert all(height[s] > height[t] for s, t in zip(source, target, strict=True) if s != t)
    assert acyclic_layers(source, target, 30, len(layers) - 1) == []


def test_a_cycle_has_none():
    assert acyclic_layers(np.array([0, 1, 1]), np.array([1, 0, 2]), 3, 3) == []
