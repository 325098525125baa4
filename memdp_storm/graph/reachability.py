"""Ways to a goal in an MDP that is held in arrays."""

import heapq
import math
from typing import Any

import numpy as np

from memdp_storm.graph.mdp import Mdp
from memdp_storm.support.ragged import Flags, Floats, Ints, offsets_of, owners

FEW_EDGES = 100_000  # up to here, importing SciPy takes longer than the search that it would speed up


def effort(probability: Floats) -> Floats:
    """A transition's length: the expected attempts to take it, capped. Short paths are thus also likely ones."""
    return 1 / np.maximum(probability, 1e-6)


def reaching(source: Ints, target: Ints, goal: Flags) -> Flags:
    """The vertices with a path to `goal` along the edges from `source` to `target`."""
    from scipy.sparse.csgraph import breadth_first_order

    root, goals = len(goal), np.flatnonzero(goal)
    tails, heads = np.append(target, np.full(len(goals), root)), np.append(source, goals)
    reached = np.zeros(root + 1, np.bool_)
    graph = sparse_graph(tails, heads, np.ones(len(tails)), root + 1)
    reached[breadth_first_order(graph, root, return_predecessors=False)] = True
    return reached[:root]


def steps_to(source: Ints, target: Ints, goal: Flags) -> Floats:
    """For each vertex, the fewest edges on a path to `goal`."""
    return _distances(source, target, np.ones(len(source)), goal)


def staying(mdp: Mdp, states: Flags) -> Flags:
    """The choices of `states` whose successors all lie in `states`."""
    return states[mdp.source] & np.logical_and.reduceat(states[mdp.target], mdp.first_branch[:-1])


def toward(mdp: Mdp, allowed: Flags, goal: Flags) -> Ints:
    """For each state an allowed choice that may bring it nearer to `goal`; -1 in the goal and where there is none."""
    policy = np.full(mdp.states, -1)
    choice = owners(mdp.first_branch)
    useful = np.flatnonzero(allowed[choice] & ~goal[mdp.source[choice]])
    if not len(useful) or not goal.any():
        return policy
    choice, target, length = choice[useful], mdp.target[useful], effort(mdp.floats[useful])
    source = mdp.source[choice]
    distance = _distances(source, target, length, goal)
    through = distance[target] + length
    shortest = np.flatnonzero(np.isfinite(through) & (through <= distance[source]))[::-1]
    policy[source[shortest]] = choice[shortest]
    return policy


def _distances(source: Ints, target: Ints, length: Floats, goal: Flags) -> Floats:
    """For each vertex, the length of a shortest path to `goal`, by Dijkstra's algorithm."""
    if len(source) > FEW_EDGES:
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(sparse_graph(target, source, length, len(goal)), indices=np.flatnonzero(goal), min_only=True)
    order = np.argsort(target, kind="stable")
    first, sources, lengths = offsets_of(target, len(goal)).tolist(), source[order].tolist(), length[order].tolist()
    distance = np.where(goal, 0, math.inf).tolist()
    queue = [(0.0, vertex) for vertex in np.flatnonzero(goal).tolist()]
    while queue:
        far, vertex = heapq.heappop(queue)
        for edge in range(first[vertex], first[vertex + 1]) if far == distance[vertex] else ():
            if (through := far + lengths[edge]) < distance[sources[edge]]:
                distance[sources[edge]] = through
                heapq.heappush(queue, (through, sources[edge]))
    return np.array(distance)


def sparse_graph(tails: Ints, heads: Ints, lengths: Floats, vertices: int) -> Any:
    """A sparse graph in which parallel edges stay apart."""
    from scipy.sparse import csr_array

    order = np.argsort(tails, kind="stable")
    first = offsets_of(tails, vertices)
    return csr_array((lengths[order], heads[order].astype(np.int32), first.astype(np.int32)), (vertices, vertices))
