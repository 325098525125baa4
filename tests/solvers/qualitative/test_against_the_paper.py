"""Whole regions against the paper's algorithms, with each shortcut both on and off."""

from collections import Counter
from dataclasses import replace

import pytest

from memdp_storm.solvers.qualitative.answers import reason
from memdp_storm.solvers.qualitative.solver import Mode, QualitativeSolver, Tuning
from memdp_storm.support.bit_sets import members
from memdp_storm.support.budget import Budget
from tests.helpers.generators import random_deck, random_formula, random_staged_deck, random_table
from tests.helpers.tables import to_problem
from tests.references import paper

EAGER = Tuning(first_region=1, round_robin_from=2, count_after=-1000, decide_ahead_from=1, many_choices=1)
TUNINGS = [Tuning(), EAGER, replace(EAGER, round_robin_from=100, guide_from=1)]
REFERENCE = {Mode.ALMOST_SURE: paper.almost_sure_parity, Mode.LIMIT_SURE: paper.limit_sure_parity}


def compare(table, tally):
    problem, verdicts = to_problem(table), []
    for mode in Mode:
        expected = REFERENCE[mode](table)
        for tuning in TUNINGS:
            solver = QualitativeSolver(problem, mode, Budget(), tuning)
            assert {q for q in table.states if solver.wins(q, problem.model.everyone)} == expected
            tally.update(f"{mode.value} {step}" for step in solver.tally)
        verdicts.append(2 in expected)
    tally[tuple(verdicts)] += 1


@pytest.mark.parametrize(("generate", "count"), [(random_table, 600), (random_deck, 100)])
def test_regions_are_the_papers(generate, count):
    tally = Counter()
    for seed in range(count):
        compare(generate(seed), tally)
    for verdicts in (True, True), (False, True), (False, False):
        assert tally[verdicts] >= count // 12
    for mode in Mode:
        for step in "round robin", "growth", "guided region", "refuted witness", "exits decided ahead":
            assert tally[f"{mode.value} {step}"] >= 3, (mode, step)


def test_round_robins_across_sccs_and_within_one():
    tally = Counter()
    for seed in range(100):
        compare(random_staged_deck(seed), tally)
    assert min(tally[True, True], tally[False, False]) >= 10
    assert all(
        tally[f"{mode.value} {step}"] >= 5 for mode in Mode for step in ("round robin", "round robin in one SCC")
    ), tally


def test_safety_is_the_papers():
    sizes = set()
    for seed in range(200):
        table = random_table(seed)
        safe = {q for q in table.states if q != 1 and (q == 0 or (q + seed) % 5)}
        expected = paper.almost_sure_safety(table, safe)
        delta = [[row if q in safe else [{1: 1}] * len(row) for q, row in enumerate(mdp)] for mdp in table.delta]
        problem = to_problem(replace(table, delta=delta, priority=[int(q not in safe) for q in table.states]))
        for mode in Mode:
            solver = QualitativeSolver(problem, mode, Budget())
            found = {q for q in table.states if solver.wins(q, problem.model.everyone)}
            assert found == expected if mode is Mode.ALMOST_SURE else found >= expected
        sizes.add(len(expected))
    assert len(sizes) > 4


@pytest.mark.parametrize("mode", Mode)
def test_quantified_formulas_get_their_truth_value(mode):
    truths = Counter()
    for seed in range(150):
        formula = random_formula(seed)
        problem = to_problem(formula.table())
        for tuning in Tuning(), EAGER:
            assert (
                QualitativeSolver(problem, mode, Budget(), tuning).wins(2, problem.model.everyone) == formula.is_true()
            )
        truths[formula.is_true()] += 1
    assert min(truths[True], truths[False]) > 30


@pytest.mark.parametrize("mode", Mode)
def test_a_reason_is_lost_and_minimal(mode):
    sizes = Counter()
    for seed in range(200):
        table = random_table(seed)
        solver = QualitativeSolver(problem := to_problem(table), mode, Budget())
        if not solver.wins_initially(problem.model.everyone):
            found = reason(solver, Budget())
            lost = {problem.model.environments.index(name) for name in found.environments}
            assert found.minimal
            assert 2 not in REFERENCE[mode](table, lost)
            assert len(lost) == 1 or all(2 in REFERENCE[mode](table, lost - {e}) for e in lost)
            sizes[len(lost)] += 1
    assert sizes[1] > 5
    assert sizes[2] > 5


def test_a_reason_without_time_is_not_called_minimal():
    table = next(t for t in map(random_deck, range(50)) if 2 not in paper.almost_sure_parity(t))
    solver = QualitativeSolver(problem := to_problem(table), Mode.ALMOST_SURE, Budget())
    assert not solver.wins_initially(problem.model.everyone)
    found = reason(solver, Budget(deadline=0))
    assert found.minimal == (len(found.environments) == 1)
    assert len(found.environments) in (1, len(list(members(problem.model.everyone))))
