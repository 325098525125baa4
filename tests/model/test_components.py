from fractions import Fraction
from itertools import combinations

import numpy as np

from memdp_storm.model.components import common_end_components, revealing_transitions
from memdp_storm.support.budget import Budget
from tests.helpers.generators import random_deck, random_table
from tests.helpers.runs import memdp_of, named_choices, reachable_part
from tests.helpers.tables import to_memdp
from tests.references.paper import reachable

HALF = Fraction(1, 2)


def by_definition(model):
    """Try every set of states: its actions, and its environments grouped by their distributions."""
    transitions, found = model.transitions, {}
    mdps = [
        {state: row for state in range(transitions.states) if (row := named_choices(transitions, state, environment))}
        for environment in range(len(model.environments))
    ]
    for size in range(transitions.states, 0, -1):
        for states in map(set, combinations(range(transitions.states), size)):
            inside = {e: mdp for e, mdp in enumerate(mdps) if states & mdp.keys()}
            if any(states <= set(larger) for larger in found) or any(states - mdp.keys() for mdp in inside.values()):
                continue
            pairs = [
                (state, action)
                for state in sorted(states)
                for action in map(transitions.action_name, transitions.choices(state))
                if all(action in mdp[state] and mdp[state][action].keys() <= states for mdp in inside.values())
            ]
            if pairs and all(strongly_connected(mdp, states, pairs) for mdp in inside.values()):
                classes = {}
                for environment, mdp in inside.items():
                    key = str([mdp[state][action] for state, action in pairs])
                    classes[key] = classes.get(key, 0) | 1 << environment
                found[tuple(sorted(states))] = pairs, sorted(classes.values())
    return found


def strongly_connected(mdp, states, pairs):
    successors = {state: {target for q, action in pairs if q == state for target in mdp[q][action]} for state in states}
    return all(reachable(successors, state) == states for state in states)


def computed(model):
    transitions = model.transitions
    return {
        component.states: (
            [(transitions.source[choice], transitions.action_name(choice)) for choice in component.choices],
            list(component.partition),
        )
        for component in common_end_components(transitions, Budget())
    }


def test_common_end_components_are_those_of_the_definition():
    distinguishing = 0
    for seed in range(120):
        table = random_table(seed)
        model = reachable_part(table) if seed % 2 else to_memdp(table)
        found = computed(model)
        assert found == by_definition(model), seed
        assert list(found) == sorted(found)
        distinguishing += any(len(partition) > 1 for _, partition in found.values())
    assert distinguishing > 30


def test_refining_once_by_each_environment_is_not_enough():
    """e1 splits state 2 off, which costs state 1 its action `b`. Only then does e0 split 0 from 1."""
    e0 = {0: {"a": {1: 1}}, 1: {"a": {1: 1}, "b": {0: HALF, 2: HALF}}, 2: {"a": {0: 1}}}
    e1 = {0: {"a": {1: 1}}, 1: {"a": {0: 1}, "b": {0: 1}}, 2: {"a": {0: 1}}}
    model = memdp_of([e0, e1], {2: 3})
    assert computed(model) == by_definition(model) == {}


def test_an_action_that_some_environment_lacks_is_not_common():
    model = memdp_of([{0: {"a": {0: 1}, "b": {0: 1}}}, {0: {"a": {0: 1}}}], {0: 3})
    assert computed(model) == {(0,): ([(0, "a")], [3])}
    assert len(revealing_transitions(model.transitions).choice) == 0


def test_partitions_of_many_environments():
    mdps = [
        {0: {"a": {0: Fraction(1, 2 + e % 3), 1: 1 - Fraction(1, 2 + e % 3)}}, 1: {"a": {0: 1}}} for e in range(130)
    ]
    (component,) = common_end_components(memdp_of(mdps, {0: 2**130 - 1}).transitions, Budget())
    assert set(component.partition) == {sum(1 << e for e in range(rest, 130, 3)) for rest in range(3)}


def test_a_long_leaking_walk_takes_few_rounds():
    length, reports = 2000, []
    walk = {q: {"walk": {max(q - 1, 0): HALF, q + 1: HALF}, "rest": {q: 1}} for q in range(length)}
    model = memdp_of([walk | {length: {"rest": {length: 1}}}], {0: 1})
    components = common_end_components(model.transitions, Budget(progress=reports.append))
    assert [component.states for component in components] == [(state,) for state in range(length + 1)]
    assert len(reports) <= 3


def test_revealing_transitions_are_those_that_some_environment_lacks():
    for table in [*map(random_table, range(30)), *map(random_deck, range(10))]:
        transitions = to_memdp(table).transitions
        expected = {}
        for state in table.states:
            for action in range(len(table.delta[0][state])):
                for target in table.states:
                    having = [e for e in table.environments if target in table.delta[e][state][action]]
                    if 0 < len(having) < len(table.delta):
                        expected[state, action, target] = sum(1 << e for e in having)
        choice, target, knowledge = revealing_transitions(transitions)
        keys = np.column_stack([transitions.source[choice], transitions.action[choice], target]).tolist()
        assert dict(zip(map(tuple, keys), knowledge, strict=True)) == expected
