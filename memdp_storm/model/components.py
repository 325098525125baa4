"""Revealing transitions and maximal common end components.

An environment that can't be in a state doesn't count there. So a common end component is an end component of every
environment that can be in one of its states, and a transition reveals if an environment has its action but not it.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from memdp_storm.model.memdp import Transitions
from memdp_storm.model.parts import intern
from memdp_storm.model.transforms.state_copies import Routes, Rows, rewrite
from memdp_storm.model.unfolding import unfold
from memdp_storm.support.bit_sets import EnvironmentSet, EnvironmentSets, gather, scatter
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Ints, offsets_of, owners, spans
from memdp_storm.support.unique import number_keys, number_lists


class Revealing(NamedTuple):
    """The revealing transitions, an entry each."""

    choice: Ints
    target: Ints
    knowledge: EnvironmentSets  # the environments that have the transition


class EndComponent(NamedTuple):
    states: tuple[int, ...]
    choices: tuple[int, ...]
    partition: tuple[EnvironmentSet, ...]  # its environments, in classes that have the same distributions on it

    @property
    def distinguishing(self) -> bool:
        return len(self.partition) > 1


def revealing_transitions(transitions: Transitions) -> Revealing:
    edges = transitions.edges
    choice = owners(edges.first)
    revealing = edges.knowledge != transitions.enabling[choice]
    return Revealing(choice[revealing], edges.target[revealing], edges.knowledge[revealing])


def common_end_components(transitions: Transitions, budget: Budget) -> list[EndComponent]:
    """The maximal ones, in the order of their first states."""
    choices = _common_choices(transitions, budget)
    source = transitions.source[choices]
    block = union_blocks(transitions, choices)
    first_state = np.full(transitions.states, transitions.states)
    np.minimum.at(first_state, block[source], source)
    component, example = number_keys(first_state[block[source]])
    order = np.argsort(component, kind="stable")
    partitions = _partitions(transitions, choices, component)
    members, states = choices[order].tolist(), source[order].tolist()
    return [
        EndComponent(
            tuple(dict.fromkeys(states[start:end])),
            tuple(members[start:end]),
            tuple(sorted(partitions.get(index, [transitions.present[states[start]]]))),
        )
        for index, (start, end) in enumerate(pairwise(offsets_of(component, len(example)).tolist()))
    ]


def union_end_components(transitions: Transitions, choices: Ints, budget: Budget) -> Ints:
    """Those of the ascending `choices` that lie in an end component that they form in the MDP ∪_e M[e]."""
    return _refine(transitions, choices, union_blocks, budget)


def union_blocks(transitions: Transitions, choices: Ints) -> Ints:
    """For each state its strongly connected component under `choices`, in the MDP ∪_e M[e]."""
    owner, edge = spans(transitions.edges.first, choices)
    return _strong_components(transitions.source[choices[owner]], transitions.edges.target[edge], transitions.states)


def _common_choices(transitions: Transitions, budget: Budget) -> Ints:
    """The choices of the common end components. The environments are taken apart only where their graphs differ."""
    edges, source = transitions.edges, transitions.source
    company = intern(transitions.present.tolist())[0]
    stays = np.logical_and.reduceat(company[edges.target] == company[source[owners(edges.first)]], edges.first[:-1])
    candidates = np.flatnonzero(stays & (transitions.enabling == transitions.present[source]))
    choices = union_end_components(transitions, candidates, budget)
    block = union_blocks(transitions, choices)[source[choices]]
    doubtful = np.isin(block, block[np.isin(choices, revealing_transitions(transitions).choice)])
    return np.sort(np.append(choices[~doubtful], _refine(transitions, choices[doubtful], _common_blocks, budget)))


def _common_blocks(transitions: Transitions, choices: Ints) -> Ints:
    """Blocks of the states that are strongly connected in every environment. No choice may leave their states."""
    state, example = number_keys(transitions.source[choices])
    renumbered = np.full(transitions.states, -1)
    renumbered[transitions.source[choices]] = state
    owner, distribution = spans(transitions.first_distribution, choices)
    rows = Rows(state[owner], transitions.action[choices[owner]], distribution, transitions.users[distribution])
    pairs = unfold(rewrite(transitions, rows, Routes(renumbered)))
    component = _strong_components(pairs.mdp.source[owners(pairs.mdp.first_branch)], pairs.mdp.target, pairs.mdp.states)
    block, _ = number_lists(np.zeros(len(example), np.int64), offsets_of(pairs.state, len(example)), component)
    return block[renumbered]


def _strong_components(source: Ints, target: Ints, vertices: int) -> Ints:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(source), bool), (source, target)), shape=(vertices, vertices))
    return connected_components(graph, connection="strong")[1].astype(np.int64)


def _refine(
    transitions: Transitions, choices: Ints, blocks: Callable[[Transitions, Ints], Ints], budget: Budget
) -> Ints:
    """Drop the choices that leave their block, and find the blocks anew, until no block is left by any."""
    finished = [choices[:0]]
    while len(choices):
        budget.report(f"finding end components ({len(choices):,} choices to go)")
        block = blocks(transitions, choices)
        home = block[transitions.source[choices]]
        owner, edge = spans(transitions.edges.first, choices)
        leaves = np.zeros(len(choices), bool)
        leaves[owner[block[transitions.edges.target[edge]] != home[owner]]] = True
        changed = np.isin(home, home[leaves])
        finished.append(choices[~changed])
        choices = choices[changed & ~leaves]
        choices = choices[_returning(transitions, choices, budget)]
    return np.sort(np.concatenate(finished))


def _returning(transitions: Transitions, choices: Ints, budget: Budget) -> Flags:
    """Which choices remain after dropping, again and again, those that may enter a state that none leaves.

    Without this, a long chain of states would lose one state a round.
    """
    source = transitions.source[choices]
    owner, edge = spans(transitions.edges.first, choices)
    target = transitions.edges.target[edge]
    owner, target = owner[target != source[owner]], target[target != source[owner]]
    ways_out = np.bincount(source[owner[np.diff(owner, prepend=-1) > 0]], minlength=transitions.states)
    traps = np.unique(target[ways_out[target] == 0]).tolist()
    kept = [True] * len(choices)
    if traps:
        first, entering = offsets_of(target, transitions.states).tolist(), owner[np.argsort(target)].tolist()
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


def _partitions(transitions: Transitions, choices: Ints, component: Ints) -> dict[int, list[EnvironmentSet]]:
    """The classes of each distinguishing component: environments are alike if they use the same distributions."""
    differing = np.diff(transitions.first_distribution)[choices] > 1
    if not differing.any():
        return {}
    owner, distribution = spans(transitions.first_distribution, choices[differing])
    users, home = transitions.users[distribution], component[differing][owner]
    _, distinct = number_keys(home * len(users) + intern(users.tolist())[0])
    group, environment = scatter(users[distinct])
    width = int(environment.max()) + 1
    pair, example = number_keys(home[distinct][group] * width + environment)
    pair_home = home[distinct][group[example]]
    alike, leader = number_lists(pair_home, offsets_of(pair, len(example)), group[np.argsort(pair, kind="stable")])
    partitions: dict[int, list[EnvironmentSet]] = {}
    for index, members in zip(
        pair_home[leader].tolist(), gather(alike, environment[example], len(leader)), strict=True
    ):
        partitions.setdefault(index, []).append(members)
    return partitions
