"""The fixed points on the shared graph against the paper's algorithm, one environment at a time."""

from dataclasses import replace

import pytest

from memdp_storm.solvers.single_environment import almost_sure
from memdp_storm.solvers.single_environment.shared_graph import SharedRegions, WorkExceededError
from memdp_storm.support.budget import Budget
from tests.helpers.generators import random_table
from tests.helpers.tables import to_problem
from tests.references import paper


def test_the_regions_are_the_papers_and_the_policy_wins_them():
    partial = 0
    for seed in range(300):
        table = random_table(seed)
        shared = SharedRegions(problem := to_problem(table), 10**6, Budget())
        for environment, mdp in enumerate(table.delta):
            won = {q for q in table.states if shared.winners[q] >> environment & 1}
            assert won == paper.almost_sure_parity(table, {environment})
            actions = {q: problem.transitions.action[shared.winning_choice(q, environment)] for q in won}
            chain = [[row[actions.get(q, 0)]] for q, row in enumerate(mdp)]
            assert won == paper.almost_sure_parity(replace(table, delta=[chain]))
            partial += 1 < len(won) < len(table.priority) - 1
    assert partial > 100


def test_it_gives_up_when_its_work_is_used():
    with pytest.raises(WorkExceededError):
        SharedRegions(to_problem(random_table(0)), 5, Budget())


def test_the_pairs_are_those_that_storm_finds(monkeypatch):
    problems = [to_problem(random_table(seed, 70)) for seed in range(10)]
    monkeypatch.setattr(almost_sure, "_SHARING", 1)
    shared = [almost_sure.AlmostSureRegions(problem, Budget()) for problem in problems]
    monkeypatch.setattr(almost_sure, "_SHARING", 100)
    assert all("unfolding" not in vars(regions) for regions in shared)
    for regions in shared:
        assert (regions.winning == almost_sure.AlmostSureRegions(regions.problem, Budget()).winning).all()


def test_equal_environments_are_solved_once():
    for seed in range(20):
        table = random_table(seed)
        few = SharedRegions(to_problem(table), 10**6, Budget())
        many = SharedRegions(to_problem(replace(table, delta=list(table.delta) * 150)), 10**6, Budget())
        for state in table.states:
            for environment in range(0, 150 * len(table.delta), 7):
                original = environment % len(table.delta)
                assert (wins := many.winners[state] >> environment & 1) == few.winners[state] >> original & 1
                assert not wins or many.winning_choice(state, environment) == few.winning_choice(state, original)
