"""A reduction must keep every strategy's outcome: here, the chances of having won and lost after a few steps."""

from collections import Counter
from dataclasses import replace
from fractions import Fraction
from random import Random

import numpy as np
import pytest

from memdp_storm.model.objective import Automaton, Conjunction, Parity, Until
from memdp_storm.model.problem import LOSE, WIN, Start
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, LimitError, TimeLimitError
from tests.helpers.generators import random_table
from tests.helpers.invariants import check_problem, check_transitions
from tests.helpers.runs import labelled_model, memdp_of, named_choices, with_random_labels
from tests.helpers.tables import to_memdp

HALF, DEPTH, DEADLOCK = Fraction(1, 2), 4, "(deadlock)"


def random_until(seed):
    random = Random(seed)
    safe = random.choice([None, None, "a", Conjunction(failing=("a",))])
    goal = random.choice(["b", Conjunction(failing=("b",)), Conjunction(("a", "b"))])
    first, last = random.choice([(0, None), (0, None), (0, None), (0, 0), (0, 2), (2, None), (1, 3), (2, 2), (3, 1)])
    return Until(safe, goal, first, last, random.random() < 0.5)


def verdict(model, until, state, step, environment):
    def true(condition):
        condition = Conjunction((condition,)) if isinstance(condition, str) else condition or Conjunction()
        values = {label: bool(sets[state] >> environment & 1) for label, sets in model.labels.items()}
        return all(values[each] for each in condition.holding) and not any(values[each] for each in condition.failing)

    if step >= until.first and true(until.goal):
        return not until.negated
    return until.negated if not true(until.safe) or step == until.last else None


def pick(actions, history):
    """A strategy that depends on the whole history: it ranks all actions, and takes the best on offer."""
    return max(actions, key=lambda action: hash((history, ord(action[-1]))))


def outcome_in_model(model, until, environment, history, complement, offer):
    state, step = history[-1], len(history) - 1
    if (decided := verdict(model, until, state, step, environment)) is not None:
        return Counter({decided != complement: 1})
    if step == DEPTH:
        return Counter()
    enabled = named_choices(model.transitions, state, environment)
    action = DEADLOCK if DEADLOCK in enabled else pick(offer(history, enabled), history)
    if action not in enabled:
        return Counter({False: 1})
    total = Counter()
    for target, p in enabled[action].items():
        after = outcome_in_model(model, until, environment, (*history, target), complement, offer)
        total.update({key: p * chance for key, chance in after.items()})
    return total


def outcome_in_problem(problem, environment, state, before, offered):
    if state in (WIN, LOSE):
        return Counter({state == WIN: 1})
    history = (*before, problem.model.observation(problem.origin[state]).values[0])
    if len(history) > DEPTH:
        return Counter()
    offered[history] = enabled = named_choices(problem.transitions, state, environment)
    total = Counter()
    for target, p in enabled[pick(enabled, history)].items():
        after = outcome_in_problem(problem, environment, target, history, offered)
        total.update({key: p * chance for key, chance in after.items()})
    return total


def check_outcomes(model, until, complement, unequal_actions="error"):
    problem = reduce(model, until, Budget(), complement=complement, unequal_actions=unequal_actions)
    check_problem(problem)
    assert set(problem.priority[2:] % 2) <= {until.negated == complement}
    offered = {}

    def offer(history, enabled):
        if unequal_actions != "lose":
            return enabled
        assert set(enabled) <= set(offered[history]) and DEADLOCK not in offered[history]
        return offered[history]

    for start in problem.starts:
        origin = problem.model.observation(start.origin).values[0]
        for environment in range(len(model.environments)):
            if start.environments >> environment & 1:
                found = outcome_in_problem(problem, environment, start.state, (), offered)
                assert found == outcome_in_model(model, until, environment, (origin,), complement, offer)
    return problem


def model_with_missing_actions(seed):
    table, random = random_table(seed), Random(seed)

    def row(state, distributions):
        kept = {f"a{action}": each for action, each in enumerate(distributions) if random.random() < 0.9}
        return kept or {DEADLOCK: {state: 1}}

    mdps = [{state: row(state, distributions) for state, distributions in enumerate(mdp)} for mdp in table.delta]
    return with_random_labels(memdp_of(mdps, {2: (1 << len(mdps)) - 1}), seed, hidden=True)


def reaches_unequal_actions(model, until):
    """Whether two environments, each by a run of its own, meet undecided in a state where their actions differ."""
    actions = {}
    for environment in range(len(model.environments)):
        waiting, seen = [(2, 0)], set()
        while waiting:
            state, step = node = waiting.pop()
            if node not in seen and verdict(model, until, state, step, environment) is None:
                seen.add(node)
                enabled = named_choices(model.transitions, state, environment)
                actions.setdefault(node, set()).add(frozenset(enabled))
                after = step + 1 if until.last is not None else min(step + 1, until.first)
                waiting += [(target, after) for each in enabled.values() for target in each]
    return any(len(each) > 1 for each in actions.values())


def test_until_keeps_the_outcome_of_strategies():
    for seed in range(200):
        check_outcomes(labelled_model(seed, hidden=seed % 3 > 0), random_until(seed), complement=seed % 2 == 0)


def test_every_state_may_be_initial():
    for seed in range(30):
        model = labelled_model(seed, hidden=True)
        check_outcomes(replace(model, initial=dict(enumerate(model.transitions.present))), random_until(seed), False)


def test_more_environments_than_a_machine_word_holds():
    for seed in range(4):
        check_outcomes(labelled_model(seed, environments=70, hidden=True), random_until(seed), False)


@pytest.mark.parametrize("unequal_actions", ["observe", "lose"])
def test_unequal_actions_keep_the_outcome_of_strategies(unequal_actions):
    for seed in range(200):
        model, until = model_with_missing_actions(seed), random_until(seed)
        problem = check_outcomes(model, until, seed % 2 == 0, unequal_actions)
        check_transitions(problem.model.transitions)
        split = unequal_actions == "observe" and reaches_unequal_actions(model, until)
        assert problem.model.observes_actions == split == (problem.model is not model)
        observations = [problem.model.observation(state) for state in range(problem.model.transitions.states)]
        assert len(set(observations)) == len(observations)


def test_unequal_actions_are_an_error_just_where_they_are_reached_undecided():
    refused = 0
    for seed in range(200):
        model, until = model_with_missing_actions(seed), random_until(seed)
        if reaches_unequal_actions(model, until):
            refused += 1
            with pytest.raises(InputError, match="is enabled in environment"):
                reduce(model, until, Budget())
        else:
            check_outcomes(model, until, False)
    assert 30 < refused < 170


def test_the_error_names_the_facts_and_both_ways_out():
    mdps = [{0: {DEADLOCK: {0: 1}}}, {0: {"jump": {0: 1}}}]
    with pytest.raises(InputError) as caught:
        reduce(memdp_of(mdps, {0: 3}, priorities={"p": np.array([0])}), Parity("p"), Budget())
    assert caught.value.message == "the action [jump] is enabled in environment e1, but not in environment e0"
    for part in "state q=0", "deadlock in e0", 'unequal_actions="observe"', 'unequal_actions="lose"':
        assert part in str(caught.value)


@pytest.mark.parametrize("complement", [False, True])
def test_parity_keeps_the_model_behind_the_sinks(complement):
    table = random_table(3, environments=3)
    problem = reduce(to_memdp(table), Parity("p"), Budget(), complement=complement)
    check_problem(problem)
    assert problem.starts == (Start(2, 4, 7),)
    assert problem.priority[2:].tolist() == [priority + complement for priority in table.priority]
    for environment, mdp in enumerate(table.delta):
        for state, row in enumerate(mdp):
            found = named_choices(problem.transitions, state + 2, environment)
            assert list(found.values()) == [{target + 2: p for target, p in each.items()} for each in row]


def test_an_automaton_refuses_labels_that_depend_on_the_environment():
    model = memdp_of([{0: {"go": {0: 1}}}] * 2, {0: 3}, labels={"a": np.array([2], object)})
    with pytest.raises(InputError, match=r"(?s)depends on the environment.*q=0 it holds in environment e1.*variable"):
        reduce(model, Automaton(("a",), 0, lambda state, letter: (0, letter)), Budget())


def coin():
    mdp = {0: {"toss": {0: HALF, 1: HALF}}, 1: {"rest": {1: 1}}}
    return memdp_of([mdp, mdp], {0: 3}, labels={"heads": np.array([0, 3], object)})


def test_a_long_step_bound_gives_a_state_a_step():
    assert reduce(coin(), Until(None, "heads", last=20_000), Budget()).transitions.states == 2 + 20_000


@pytest.mark.parametrize("bounds", [{"last": 10**30}, {"first": 10**30}])
def test_a_step_bound_above_the_limit_is_refused_without_counting_up_to_it(bounds):
    with pytest.raises(LimitError, match="more than 1,000,000,000,000 states"):
        reduce(coin(), Until(None, "heads", **bounds), Budget(limits=Limits(states=10**12)).within(5))


def test_a_product_respects_the_limits():
    endless = Until(None, "heads", last=10**7)
    with pytest.raises(LimitError, match="more than 1,000 states"):
        reduce(coin(), endless, Budget(limits=Limits(states=1000)))
    with pytest.raises(TimeLimitError):
        reduce(coin(), endless, Budget().within(0.05))
