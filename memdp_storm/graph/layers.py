"""The layers of an acyclic graph, for backward induction on whole arrays."""

import numpy as np

from memdp_storm.support.ragged import Ints, offsets_of, spans


def acyclic_layers(source: Ints, target: Ints, vertices: int, most: int) -> list[Ints]:
    """The vertices in groups, so that every edge but a self-loop leads to an earlier group (Kahn, CACM 1962).

    The list is empty if the graph has any other cycle, or needs more than `most` groups.
    """
    source, target = source[source != target], target[source != target]
    first, predecessor = offsets_of(target, vertices), source[np.argsort(target, kind="stable")]
    waiting = np.bincount(source, minlength=vertices)
    layers, layer = list[Ints](), np.flatnonzero(waiting == 0)
    while len(layer) and len(layers) < most:
        layers.append(layer)
        entering, edges = np.unique(predecessor[spans(first, layer)[1]], return_counts=True)
        waiting[entering] -= edges
        layer = entering[waiting[entering] == 0]
    return layers if sum(map(len, layers)) == vertices else []
