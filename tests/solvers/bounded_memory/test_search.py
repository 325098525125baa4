from dataclasses import replace
from fractions import Fraction
from itertools import product

import pytest

from memdp_storm.model.problem import LOSE, WIN, Start
from memdp_storm.solvers.bounded_memory import search as procedure
from memdp_storm.solvers.bounded_memory.constraints import Polynomials, Pure, Supports
from memdp_storm.solvers.bounded_memory.search import search
from memdp_storm.solvers.bounded_memory.strategy_table import ChoiceAndMemory, Position, chains_of, graph_of
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, LimitError, TimeLimitError
from memdp_storm.verifier.verification import verify
from tests.helpers.generators import random_acyclic_table, random_table, table_of
from tests.helpers.tables import to_problem
from tests.references.histories import history_value
from tests.references.paper import almost_sure_parity

HALF = Fraction(1, 2)
WINS, LOSES = {WIN: 1}, {LOSE: 1}
PENNIES = table_of([[[WINS, LOSES], [LOSES, WINS]]], [1])


def toss(bias):
    return {3: bias, 4: 1 - bias}


# Toss a coin as often as wanted, and then guess which way it leans.
COIN = table_of(
    [[[toss(Fraction(3, 4)), toss(Fraction(1, 4))], [WINS, LOSES], [LOSES, WINS]], [[{2: 1}] * 2], [[{2: 1}] * 2]],
    [1, 1, 1],
)


def check_by_storm(problem, graph, claimed):
    verification = verify(Strategy(graph), problem, Budget())
    assert verification.method == "exact"
    assert list(verification.per_environment.values()) == pytest.approx(list(map(float, claimed)), abs=1e-12)


def found_and_verified(problem, memory, threshold, **options):
    found = search(problem, memory, threshold, Budget(), **options)
    assert min(found.per_environment) >= threshold
    check_by_storm(problem, found.graph, found.per_environment)
    return found


def solved(problem, memory, threshold, family, strict=False):
    """Whether one family of constraints finds a strategy, without the help of the other searches."""
    outcome = procedure._solve(procedure._Task(problem, memory, threshold, strict), family)
    assert outcome not in (procedure._Failure.UNKNOWN, procedure._Failure.IRRATIONAL)
    return outcome is not procedure._Failure.NONE_EXISTS


def small_tables(count):
    tables = (random_table(seed, environments=2) for seed in range(10**6))
    few = (table for table in tables if len(table.priority) <= 5 and len(set(table.priority[2:])) > 1)
    return [next(few) for _ in range(count)]


def uniform_tables(problem, most):
    """All memoryless tables that are uniform on at most `most` choices of each state."""
    states = range(2, problem.transitions.states)

    def rows(state):
        choices = problem.transitions.choices(state)
        supports = {frozenset(each) for each in product(choices, repeat=most)}
        return [{ChoiceAndMemory(choice, 0): Fraction(1, len(support)) for choice in support} for support in supports]

    return (dict(zip(map(Position, states), each, strict=True)) for each in product(*map(rows, states)))


def worst(problem, table):
    return min(chain.probability() for chain in chains_of(problem, table))


def test_exact_evaluation_agrees_with_storm():
    for seed in range(12):
        problem = to_problem(random_table(seed))
        table = {}
        for state, memory in product(range(2, problem.transitions.states), range(2)):
            decisions = [ChoiceAndMemory(*each) for each in product(problem.transitions.choices(state), range(2))]
            chosen = {decisions[hash((seed, state, memory, draw)) % len(decisions)] for draw in range(2)}
            table[Position(state, memory)] = {decision: Fraction(1, len(chosen)) for decision in chosen}
        claimed = [chain.probability() for chain in chains_of(problem, table)]
        check_by_storm(problem, graph_of(problem, table, Budget()), claimed)


def test_the_constraints_find_the_best_pure_strategy_for_parity():
    for table in small_tables(15):
        problem = to_problem(table)
        best = max(worst(problem, each) for each in uniform_tables(problem, 1))
        assert solved(problem, 1, best, Pure) and not solved(problem, 1, best, Pure, strict=True)


def test_supports_and_polynomials_decide_probability_one():
    verdicts = []
    for table in small_tables(20):
        problem = to_problem(table)
        verdicts.append(any(worst(problem, each) == 1 for each in uniform_tables(problem, 4)))
        assert solved(problem, 1, Fraction(1), Supports) == verdicts[-1]
        assert solved(problem, 1, Fraction(1), Polynomials) == verdicts[-1]
        assert not verdicts[-1] or 2 in almost_sure_parity(table)
    assert 2 < sum(verdicts) < 18


def test_polynomials_agree_with_the_value_where_memory_cannot_help():
    for seed in range(12):
        full = random_acyclic_table(seed, environments=3)
        last = len(full.priority) - 1  # its actions all end the run
        value, problem = Fraction(history_value(full, last)), to_problem(full, last)
        problem = procedure.trimmed(problem, Budget())
        assert solved(problem, 1, value - Fraction(1, 10**6), Polynomials)
        assert not solved(problem, 1, value + Fraction(1, 10**6), Polynomials)


def test_pennies_need_a_fair_coin():
    problem = to_problem(PENNIES)
    assert found_and_verified(problem, 1, HALF).per_environment == [HALF, HALF]
    assert search(problem, 2, HALF, Budget(), strict=True) is None


def test_memory_helps_where_there_is_something_to_learn():
    problem = to_problem(COIN)
    assert search(problem, 1, HALF, Budget(), strict=True) is None
    found_and_verified(problem, 3, Fraction(3, 4))
    found_and_verified(problem, 4, Fraction(4, 5))


def test_parity_may_need_both_actions_for_ever():
    """Each environment sees the good priority only after its own action."""
    table = table_of([[[{3: 1}, {2: 1}], [{2: 1}, {3: 1}]], [[{2: 1}] * 2]], [3, 2])
    assert found_and_verified(to_problem(table), 1, Fraction(1)).per_environment == [1, 1]


def test_every_start_counts():
    problem = to_problem(PENNIES)
    sure = replace(problem, starts=(Start(2, 2, 0b01), Start(2, WIN, 0b10)))
    assert search(sure, 1, Fraction(1), Budget()).per_environment == [1, 1]
    doomed = replace(problem, starts=(*problem.starts, Start(1, LOSE, 0b10)))
    assert search(doomed, 1, Fraction(0), Budget(), strict=True) is None


def irrational_problem():
    """Two environments force p = q in the states 3 and 4, and two others force pq = 1/2."""
    either = {3: HALF, 4: HALF}
    rows = [
        [[either, either, {3: 1}, {3: 1}]],
        [[WINS, LOSES, {4: 1}, {4: 1}], [LOSES, WINS, LOSES, WINS]],
        [[LOSES, WINS, WINS, LOSES], [WINS, LOSES, LOSES, WINS]],
    ]
    return to_problem(table_of(rows, [1, 1, 1]))


def test_an_irrational_strategy_is_neither_claimed_nor_denied():
    with pytest.raises(LimitError, match="irrational"):
        search(irrational_problem(), 1, HALF, Budget())
    assert solved(irrational_problem(), 1, HALF - Fraction(1, 10**12), Polynomials)


def test_running_out_of_time_is_not_a_no():
    with pytest.raises(TimeLimitError):
        search(to_problem(COIN), 6, 1 - Fraction(1, 10**9), Budget().within(0.3))


def test_senseless_sizes_are_refused():
    with pytest.raises(InputError, match="at least 1"):
        search(to_problem(PENNIES), 0, HALF, Budget())
    with pytest.raises(LimitError, match="terms"):
        search(to_problem(PENNIES), 10**9, HALF, Budget())
