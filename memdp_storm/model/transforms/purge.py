"""The paper's purge: each non-distinguishing maximal common end component D becomes one state s_D.

From s_D the action `(stay)` leads to a winning or a losing sink, and each action that may leave D is on offer.

The paper gives s_D no priority, and none need fit: if a run can leave a losing D and return for ever, it matters which
priorities it meets on its way through D. Such a component is left as it is, so that the value is always kept.
"""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np

from memdp_storm.graph.components import end_component_choices
from memdp_storm.model.components import EndComponent, common_end_components, union_graph
from memdp_storm.model.memdp import Memdp, Transitions
from memdp_storm.model.numbers import Numbers, NumberTable
from memdp_storm.model.parts import intern
from memdp_storm.model.problem import LOSE, WIN
from memdp_storm.model.transforms.state_copies import SINKS, Routes, Rows, rewrite, with_sinks
from memdp_storm.support.bit_sets import EnvironmentSet, scatter
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Flags, Ints, owners

STAY = "(stay)"


def purge(model: Memdp, priorities: str, budget: Budget) -> Memdp:
    """A model with the same value for the parity objective; it has only these priorities, and no labels or rewards.

    States 0 and 1 are the sinks. A new last variable is -1 and -2 in them, numbers the states s_D from 1, and is
    0 elsewhere. In the other variables s_D looks like the first state of D.
    """
    priority = np.append([0, 1], model.priorities[priorities])
    old = with_sinks(model.transitions, model.everyone)
    collapsed = _collapsible(old, priority, budget)
    leader, mark = np.arange(old.states), np.append([-1, -2], np.zeros(model.transitions.states, np.int64))
    for number, component in enumerate(collapsed, 1):
        states = list(component.states)
        leader[states], mark[states], priority[states] = states[0], number, priority[states].min()
    kept, image = np.unique(leader, return_inverse=True)

    initial: dict[int, EnvironmentSet] = {}
    for state, environments in model.initial.items():
        start = int(image[state + SINKS])
        initial[start] = initial.get(start, 0) | environments
    variable = "collapsed"
    while variable in model.variables:
        variable += "_"
    return replace(
        model,
        transitions=_quotient(model, old, collapsed, image, mark > 0),
        initial=initial,
        variables=(*model.variables, variable),
        boolean=(*model.boolean, False),
        valuations=np.column_stack([model.valuations[np.maximum(kept - SINKS, 0)], mark[kept]]),
        labels={},
        rewards={},
        initial_distribution=_drawn(model, image[SINKS:], len(kept)),
        priorities={priorities: priority[kept]},
    )


def _drawn(model: Memdp, image: Ints, states: int) -> NumberTable | None:
    """The initial distribution over the new `states`, if the model has one. `image` has each old state's new one."""
    if (old := model.initial_distribution) is None:
        return None
    entry, environment = scatter(old.users)
    chances: dict[tuple[int, int], Fraction] = defaultdict(Fraction)
    pairs = zip(image[owners(old.first_entry)[entry]].tolist(), environment.tolist(), strict=True)
    for pair, number in zip(pairs, old.number[entry].tolist(), strict=True):
        chances[pair] += old.numbers[number]
    state, environment = np.array(list(chances)).T
    return NumberTable.of(states, state, environment, [Numbers(*intern(chances.values()))])


def _collapsible(transitions: Transitions, priority: Ints, budget: Budget) -> dict[EndComponent, int]:
    """The components to collapse, each with the sink that staying in it leads to."""
    components = [each for each in common_end_components(transitions, budget)[SINKS:] if not each.distinguishing]
    inner = np.array(sorted(choice for component in components for choice in component.choices), np.int64)
    winning = _in_winning_end_component(transitions, inner, priority, budget)
    returns = _may_win_by_returning(transitions, inner, priority)
    collapsible = {}
    for component in components:
        states = list(component.states)
        if winning[states].any():
            collapsible[component] = WIN
        elif not returns[states].any() or np.ptp(priority[states]) == 0:
            collapsible[component] = LOSE
    return collapsible


def _may_win_by_returning(transitions: Transitions, inner: Ints, priority: Ints) -> Flags:
    """The states with a choice outside `inner` on a cycle in an SCC with an even priority."""
    edges = transitions.edges
    choice, scc = owners(edges.first), union_graph(transitions).sccs(np.arange(len(transitions.action)))
    source = transitions.source[choice]
    returns = np.zeros(transitions.states, bool)
    returns[source[(scc[source] == scc[edges.target]) & ~np.isin(choice, inner)]] = True
    return returns & np.isin(scc, scc[priority % 2 == 0])


def _in_winning_end_component(transitions: Transitions, choices: Ints, priority: Ints, budget: Budget) -> Flags:
    """The states whose priority is even, and the least in some end component of `choices`."""
    winning, union = np.zeros(transitions.states, bool), union_graph(transitions)
    met = priority[transitions.source[choices]]
    for even in np.unique(met[met % 2 == 0]):
        states = transitions.source[end_component_choices(union, choices[met >= even], union.sccs, budget)]
        winning[states[priority[states] == even]] = True
    return winning


def _quotient(
    model: Memdp, old: Transitions, collapsed: dict[EndComponent, int], image: Ints, inside: Flags
) -> Transitions:
    """A frontier action is named by its action and its state, as in `b from q=4`."""
    kept = np.ones(len(old.action), bool)
    kept[[choice for component in collapsed for choice in component.choices]] = False
    frontier = np.flatnonzero(kept & inside[old.source]).tolist()
    names = [f"{old.action_name(each)} from {model.describe(old.source[each] - SINKS)}" for each in frontier]
    index, actions = intern([*old.actions, *names, STAY])
    action = old.action.copy()
    action[frontier] = index[len(old.actions) : -1]

    owner = owners(old.first_distribution)
    distribution = np.flatnonzero(kept[owner])
    leaders = np.array([component.states[0] for component in collapsed], np.int64)
    sinks = np.array(list(collapsed.values()), np.int64)
    rows = Rows(
        image[np.append(old.source[owner[distribution]], leaders)],
        np.append(action[owner[distribution]], np.full(len(leaders), index[-1])),
        np.append(distribution, old.first_distribution[old.first_choice[sinks]]),
        np.append(old.users[distribution], old.present[leaders]),
    )
    return rewrite(replace(old, actions=actions), rows.take(np.argsort(rows.state, kind="stable")), Routes(image))
