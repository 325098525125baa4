from fractions import Fraction
from random import Random

import numpy as np

from memdp_storm.model.components import common_end_components
from memdp_storm.model.objective import Parity
from memdp_storm.model.question import Operator, Question
from memdp_storm.model.transforms.purge import purge
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.solvers.dispatch import solve
from memdp_storm.support.budget import Budget
from tests.helpers.generators import random_table
from tests.helpers.invariants import check_transitions
from tests.helpers.runs import memdp_of, named_choices, reachable_part
from tests.helpers.tables import to_memdp
from tests.references.paper import limit_sure_parity


def uniform(*states):
    return dict.fromkeys(states, Fraction(1, len(states)))


def value(model):
    answer = solve(reduce(model, Parity("p"), Budget()), Question(Operator.MAX), Budget(), epsilon=0.01)
    assert answer.complete
    return answer.lower, answer.upper


def test_figure_5():
    """The paper's q1 to q6 are the states 0 to 5."""
    e1 = {
        0: {"a": uniform(1, 2)},
        1: {"a": uniform(0, 1), "b": uniform(1, 2)},
        2: {"a": uniform(2, 3)},
        3: {"a": uniform(2, 3), "b": uniform(3, 4, 5)},
        4: {"a": uniform(5)},
        5: {"a": uniform(4)},
    }
    e2 = e1 | {1: {"a": uniform(0, 1), "b": uniform(1)}, 3: {"a": uniform(2, 3), "b": uniform(4, 5)}}
    purged = purge(memdp_of([e1, e2], {0: 3}, priorities={"p": np.array([1, 1, 0, 0, 1, 1])}), "p", Budget())

    win, lose, q1, q2, winning, losing = range(6)
    assert purged.initial == {q1: 3}
    assert purged.valuations[2:].tolist() == [[0, 0], [1, 0], [2, 1], [4, 2]]
    assert purged.priorities["p"][[win, lose]].tolist() == [0, 1]
    frontiers = [{winning: Fraction(1, 3), losing: Fraction(2, 3)}, {losing: 1}]
    for environment, (b, frontier) in enumerate(zip([uniform(q2, winning), uniform(q2)], frontiers, strict=True)):
        assert [named_choices(purged.transitions, state, environment) for state in range(2, 6)] == [
            {"a": uniform(q2, winning)},
            {"a": uniform(q1, q2), "b": b},
            {"b from q=3": frontier, "(stay)": {win: 1}},
            {"(stay)": {lose: 1}},
        ]


def test_the_value_is_the_same_before_and_after():
    compared = 0
    for seed in range(120):
        table = random_table(seed, environments=1 + seed % 3)
        model = reachable_part(table) if seed % 2 else to_memdp(table)
        purged = purge(model, "p", Budget())
        check_transitions(purged.transitions)
        if purged.transitions.states < model.transitions.states + 2:  # several states have become one
            before, after = value(model), value(purged)
            assert max(before[0], after[0]) <= min(before[1], after[1]), seed
            compared += 1
    assert compared > 15


def test_value_one_is_kept_whatever_the_priorities():
    """Random priorities make components that matter to runs which pass through them for ever."""
    for seed in range(150):
        table, random = random_table(seed, environments=2), Random(seed)
        table.priority[2:] = [random.choice([1, 1, 2, 3, 3]) for _ in table.priority[2:]]
        problem = reduce(purge(to_memdp(table), "p", Budget()), Parity("p"), Budget())
        answer = solve(problem, Question(Operator.LIMIT_SURE), Budget(), epsilon=0.01)
        assert answer.answer == (2 in limit_sure_parity(table)), seed


def test_for_reachability_only_the_sinks_remain_non_distinguishing():
    for seed in range(30):
        table = random_table(seed)
        table.priority[2:] = [1] * len(table.priority[2:])
        components = common_end_components(purge(to_memdp(table), "p", Budget()).transitions, Budget())
        assert [component.states for component in components if not component.distinguishing] == [(0,), (1,)]


def test_a_losing_component_stays_where_its_priorities_matter():
    """In e0 `b` loops for ever, which wins in state 0 and loses in state 1: no one priority could stand for both."""
    for state, expected in (0, 1), (1, 0):
        cycle = {0: {"a": {1: 1}}, 1: {"a": {0: 1}}, 2: {"a": {2: 1}}}
        mdps = [cycle | {state: cycle[state] | {"b": {target: 1}}} for target in (state, 2)]
        purged = purge(memdp_of(mdps, {0: 3}, priorities={"p": np.array([2, 1, 0])}), "p", Budget())
        lower, upper = value(purged)
        assert lower <= expected <= upper
