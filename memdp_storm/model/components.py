"""Revealing transitions and maximal common end components.

An environment that can't be in a state doesn't count there. So a common end component is an end component of every
environment that can be in one of its states, and a transition reveals if an environment has its action but not it.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from memdp_storm.graph.components import ChoiceGraph, end_component_choices, scc_numbers
from memdp_storm.model.memdp import Transitions, unfold
from memdp_storm.model.parts import intern
from memdp_storm.model.transforms.state_copies import Routes, Rows, rewrite
from memdp_storm.support.bit_sets import EnvironmentSet, EnvironmentSets, gather, scatter
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Ints, offsets_of, owners, spans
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
    union = union_graph(transitions)
    choices = _common_choices(transitions, union, budget)
    source = transitions.source[choices]
    scc = union.sccs(choices)
    first_state = np.full(transitions.states, transitions.states)
    np.minimum.at(first_state, scc[source], source)
    component, example = number_keys(first_state[scc[source]])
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


def union_graph(transitions: Transitions) -> ChoiceGraph:
    """The graph of the MDP ∪_e M[e]."""
    return ChoiceGraph(transitions.states, transitions.source, transitions.edges.first, transitions.edges.target)


def state_sccs(transitions: Transitions) -> Ints:
    """The SCC of each state in the MDP ∪_e M[e]. No transition leads to a higher number."""
    edges, states = transitions.edges, transitions.states
    arcs = transitions.source[owners(edges.first)] * states + edges.target
    source, target = np.divmod(arcs[number_keys(arcs)[1]], states)
    return scc_numbers(source, target, states)


def _common_choices(transitions: Transitions, union: ChoiceGraph, budget: Budget) -> Ints:
    """The choices of the common end components. The environments are taken apart only where their graphs differ."""
    edges, source = transitions.edges, transitions.source
    present = intern(transitions.present.tolist())[0]
    stays = np.logical_and.reduceat(present[edges.target] == present[source[owners(edges.first)]], edges.first[:-1])
    candidates = np.flatnonzero(stays & (transitions.enabling == transitions.present[source]))
    choices = end_component_choices(union, candidates, union.sccs, budget)
    scc = union.sccs(choices)[source[choices]]
    doubtful = np.isin(scc, scc[np.isin(choices, revealing_transitions(transitions).choice)])
    confirmed = end_component_choices(union, choices[doubtful], partial(_common_sccs, transitions), budget)
    return np.sort(np.append(choices[~doubtful], confirmed))


def _common_sccs(transitions: Transitions, choices: Ints) -> Ints:
    """The classes of states that are strongly connected in every environment. No choice may leave their states."""
    state, example = number_keys(transitions.source[choices])
    renumbered = np.full(transitions.states, -1)
    renumbered[transitions.source[choices]] = state
    owner, distribution = spans(transitions.first_distribution, choices)
    rows = Rows(state[owner], transitions.action[choices[owner]], distribution, transitions.users[distribution])
    pairs = unfold(rewrite(transitions, rows, Routes(renumbered)))
    component = scc_numbers(pairs.mdp.source[owners(pairs.mdp.first_branch)], pairs.mdp.target, pairs.mdp.states, few=0)
    scc, _ = number_lists(np.zeros(len(example), np.int64), offsets_of(pairs.state, len(example)), component)
    return scc[renumbered]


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
