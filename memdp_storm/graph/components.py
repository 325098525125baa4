"""Strongly connected components (SCCs) and maximal end components (MECs)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from memdp_storm.graph.mdp import Mdp
from memdp_storm.graph.reachability import FEW_EDGES, sparse_graph
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Ints, offsets_of, spans


def strong_components(roots: Iterable[int], successors: Callable[[int], Iterable[int]]) -> Iterator[list[int]]:
    """The SCCs that `roots` reach, each after those that it reaches (Tarjan, SIAM Journal on Computing 1972)."""
    low: dict[int, float] = {}
    open_states: list[int] = []
    for root in roots:
        if root in low:
            continue
        low[root] = 0
        open_states.append(root)
        path = [(root, 0, iter(successors(root)))]
        while path:
            state, position, rest = path[-1]
            for successor in rest:
                if successor not in low:
                    low[successor] = len(open_states)
                    path.append((successor, len(open_states), iter(successors(successor))))
                    open_states.append(successor)
                    break
                if low[successor] < low[state]:
                    low[state] = low[successor]
            else:
                path.pop()
                if low[state] < position:
                    low[path[-1][0]] = min(low[path[-1][0]], low[state])
                    continue
                component = open_states[position:]
                del open_states[position:]
                low.update(dict.fromkeys(component, float("inf")))
                yield component


def scc_numbers(source: Ints, target: Ints, vertices: int, *, few: int = FEW_EDGES) -> Ints:
    """The SCC of each vertex, numbered from 0 so that no edge from `source` to `target` leads to a higher number.

    Beyond `few` edges and vertices SciPy finds them. It is some ten times faster, but takes 0.3 s to import.
    """
    if len(source) + vertices <= few:
        return _by_tarjan(source, target, vertices)
    from scipy.sparse.csgraph import connected_components

    graph = sparse_graph(source, target, np.ones(len(source)), vertices)
    graph.sum_duplicates()  # SciPy's search for SCCs goes wrong on parallel edges
    count, scc = connected_components(graph, connection="strong")
    scc = scc.astype(np.int64)
    is_ordered = (scc[source] >= scc[target]).all()  # so far always, but SciPy doesn't promise it
    return scc if is_ordered else _by_tarjan(scc[source], scc[target], count)[scc]


def _by_tarjan(source: Ints, target: Ints, vertices: int) -> Ints:
    first, targets = offsets_of(source, vertices).tolist(), target[np.argsort(source, kind="stable")].tolist()
    scc = [0] * vertices
    for number, component in enumerate(strong_components(range(vertices), lambda q: targets[first[q] : first[q + 1]])):
        for vertex in component:
            scc[vertex] = number
    return np.array(scc, np.int64)


@dataclass
class ChoiceGraph:
    """An MDP without its probabilities."""

    states: int
    source: Ints  # by choice
    first_edge: Ints  # by choice
    target: Ints  # by edge
    _searched: int = 0  # edges and states: many small searches are worth importing SciPy too

    def sccs(self, choices: Ints) -> Ints:
        """The SCC of each state if only `choices` are made."""
        owner, edge = spans(self.first_edge, choices)
        few, self._searched = FEW_EDGES - self._searched, self._searched + len(edge) + self.states
        return scc_numbers(self.source[choices[owner]], self.target[edge], self.states, few=few)


def maximal_end_components(mdp: Mdp, allowed: Flags, budget: Budget) -> tuple[Ints, Flags]:
    """Under the `allowed` choices: a number for each state's MEC or -1, and the choices that stay in their MEC."""
    graph = ChoiceGraph(mdp.states, mdp.source, mdp.first_branch, mdp.target)
    choices = end_component_choices(graph, np.flatnonzero(allowed), graph.sccs, budget)
    mec, inside = np.full(mdp.states, -1), np.zeros(len(allowed), np.bool_)
    if len(choices):
        mec[mdp.source[choices]], inside[choices] = graph.sccs(choices)[mdp.source[choices]], True
    return mec, inside


def end_component_choices(graph: ChoiceGraph, choices: Ints, sccs: Callable[[Ints], Ints], budget: Budget) -> Ints:
    """Those of the ascending `choices` that lie in an end component of theirs (de Alfaro, PhD thesis 1997).

    The choices that leave their SCC are dropped, and the SCCs are found anew, until no choice leaves. `sccs` is
    `graph.sccs`, or gives a finer partition of the states.
    """
    finished = [choices[:0]]
    while len(choices):
        budget.report(f"finding end components ({len(choices):,} choices to go)")
        scc = sccs(choices)
        home = scc[graph.source[choices]]
        owner, edge = spans(graph.first_edge, choices)
        leaves = np.zeros(len(choices), bool)
        leaves[owner[scc[graph.target[edge]] != home[owner]]] = True
        changed = np.isin(home, home[leaves])
        finished.append(choices[~changed])
        choices = choices[changed & ~leaves]
        choices = choices[_avoiding_traps(graph, choices, budget)]
    return np.sort(np.concatenate(finished))


def _avoiding_traps(graph: ChoiceGraph, choices: Ints, budget: Budget) -> Flags:
    """Which choices remain after dropping, again and again, those that may enter a state that none leaves.

    Without this, a long chain of states would lose one state a round.
    """
    source = graph.source[choices]
    owner, edge = spans(graph.first_edge, choices)
    target = graph.target[edge]
    owner, target = owner[target != source[owner]], target[target != source[owner]]
    ways_out = np.bincount(source[owner[np.diff(owner, prepend=-1) > 0]], minlength=graph.states)
    traps = np.unique(target[ways_out[target] == 0]).tolist()
    kept = [True] * len(choices)
    if traps:
        first, entering = offsets_of(target, graph.states).tolist(), owner[np.argsort(target)].tolist()
        left, states = ways_out.tolist(), source.tolist()
        for trap in traps:  # which grows meanwhile
            budget.check()
            for choice in entering[first[trap] : first[trap + 1]]:
                if kept[choice]:
                    kept[choice] = False
                    left[states[choice]] -= 1
                    if not left[states[choice]]:
                        traps.append(states[choice])
    return np.array(kept, bool)
