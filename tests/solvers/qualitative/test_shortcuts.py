"""Models that only a shortcut can solve, and the parts that the shortcuts rest on."""

import math
from fractions import Fraction
from functools import cache
from itertools import permutations
from random import Random

import pytest

from memdp_storm.model.objective import Until
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.solvers.qualitative.antichain import Antichain
from memdp_storm.solvers.qualitative.capacity import capacities
from memdp_storm.solvers.qualitative.scores import evidence_of
from memdp_storm.solvers.qualitative.solver import Mode, QualitativeSolver
from memdp_storm.storm import analysis
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.verifier.verification import verify
from tests.helpers.generators import random_acyclic_table, random_table, table_of
from tests.helpers.puzzles import answers, mastermind
from tests.helpers.strategies import deck
from tests.helpers.tables import to_problem, to_transitions
from tests.references import paper


def solved(table, mode):
    solver = QualitativeSolver(to_problem(table), mode, Budget())
    return solver.wins_initially(solver.problem.model.everyone), solver


@pytest.mark.parametrize(
    ("copies", "mode", "expected"), [(c, m, not c or m is Mode.LIMIT_SURE) for c in (0, 2) for m in Mode]
)
def test_a_large_deck_needs_few_subproblems(copies, mode, expected):
    answer, solver = solved(deck(40, copies), mode)
    assert answer == expected
    assert solver.tally["subproblem"] < 40


def test_the_strategy_of_a_round_robin_wins():
    _, solver = solved(deck(8, 0), Mode.ALMOST_SURE)
    assert solver.tally["round robin"] == 1
    found = verify(Strategy(solver.strategy(0.01, Budget())), solver.problem, Budget())
    assert (found.lower, found.method) == (1, "exact")


def test_a_deck_that_remembers_its_highest_card_needs_one_round_robin():
    cards = range(20)

    def state(highest, shown):
        return 2 + highest * (len(cards) + 1) + shown

    rows = []
    for highest in cards:
        draw = [{state(highest, 1 + card): 1 for card in cards if card != odd} for odd in cards]
        rows.append([draw, *([{int(guess != odd): 1} for odd in cards] for guess in cards)])
        rows += [[[{state(max(highest, card), 0): 1}] * len(cards)] for card in cards]
    answer, solver = solved(table_of(rows, [1] * len(rows)), Mode.ALMOST_SURE)
    assert answer
    assert solver.tally["subproblem"] == solver.tally["round robin"] == 1


def doors(count, tries, pause):
    """One try for each state; a try wins in its own environment. A pause leads to a side state and back."""
    after = [*range(3, 2 + tries), 1]
    rows = [[[{0 if e == door else onward: 1} for e in range(count)] for door in range(count)] for onward in after]
    if pause:
        rows = [[*row, [{2 + tries + at: 1}] * count] for at, row in enumerate(rows)]
        rows += [[[{2 + at: 1}] * count] for at in range(tries)]
    return table_of(rows, [1] * len(rows))


@pytest.mark.parametrize("pause", [False, True])
def test_counting_refutes_what_has_too_many_subsets(pause):
    assert solved(doors(30, 30, pause), Mode.ALMOST_SURE)[0]
    answer, solver = solved(doors(30, 29, pause), Mode.ALMOST_SURE)
    assert not answer
    assert solver.tally["subproblem"] < 1000


@pytest.mark.parametrize("generate", [random_acyclic_table, random_table])
def test_no_state_wins_for_more_than_its_capacity(generate):
    tight = 0
    for seed in range(150):
        table = generate(seed, 3)
        solver = QualitativeSolver(to_problem(table), Mode.LIMIT_SURE, Budget())
        capacity = capacities(solver.arena, Budget())
        for knowledge in {0, 1}, {0, 2}, {1, 2}, {0, 1, 2}:
            assert all(capacity[q] >= len(knowledge) for q in paper.limit_sure_parity(table, knowledge))
        tight += any(capacity[q] < solver.arena.winners[q].bit_count() for q in table.states)
    assert tight >= 3


@pytest.mark.parametrize(("colours", "pegs", "needed"), [(4, 3, 4), (3, 4, 4)])
def test_mastermind_needs_as_many_guesses_as_a_plain_search_finds(colours, pegs, needed):
    answer = answers(colours, pegs)

    @cache
    def suffice(guesses, codes):
        if guesses == 1:
            return len(codes) == 1
        return any(
            all(
                suffice(guesses - 1, tuple(c for c in codes if row[c] == kind))
                for kind in {row[c] for c in codes} - {right}
            )
            for row in rows
        )

    rows, right = answer.tolist(), answer.max()
    for guesses in needed - 1, needed:
        problem = reduce(mastermind(colours, pegs, guesses), Until(None, "win"), Budget())
        solver = QualitativeSolver(problem, Mode.ALMOST_SURE, Budget())
        expected = suffice(guesses, tuple(range(len(rows))))
        assert solver.wins_initially(problem.model.everyone) == expected == (guesses == needed)
        assert solver.tally["subproblem"] < 300
    assert verify(Strategy(solver.strategy(0.01, Budget())), problem, Budget()).lower == 1


def test_the_recursion_is_not_on_pythons_stack():
    steps = 5000
    rows = [[[{3 + step if step + 1 < steps else 0: 1}] * 2] for step in range(steps)]
    answer, solver = solved(table_of(rows, [1] * steps), Mode.ALMOST_SURE)
    assert answer
    assert solver.tally["subproblem"] == steps


def test_an_antichain_finds_what_a_scan_finds():
    random, antichain, sets = Random(0), Antichain(), []
    for _ in range(600):
        asked = random.getrandbits(14) & random.getrandbits(14)
        found = antichain.above(asked)
        assert (found is not None) == any(not asked & ~each for each in sets)
        if found is None:
            antichain.add(asked, asked)
            sets.append(asked)
        else:
            assert not asked & ~found
    assert len(sets) > 100


def test_scores_make_a_supermartingale():
    random = Random(1)
    for _ in range(60):
        weights = {tuple(random.randint(1, 9) for _ in range(3)) for _ in range(random.randint(2, 4))}
        distributions = list({tuple(Fraction(w, sum(some)) for w in some) for some in weights})
        transitions = to_transitions([[[dict(enumerate(each))]] * 3 for each in distributions])
        evidence, rate = evidence_of(transitions, 0, [1 << e for e in range(len(distributions))], scored=True)
        for truth, rival in permutations(range(len(distributions)), 2):
            gains = [
                evidence[t].scores.get(rival, 0) - evidence[t].scores.get(truth, 0) if t in evidence else 0
                for t in range(3)
            ]
            assert any(gains)
            assert (
                sum(p * math.exp(rate * gain) for p, gain in zip(distributions[truth], gains, strict=True)) <= 1 + 1e-12
            )


def test_large_models_get_the_same_single_environment_regions(monkeypatch):
    monkeypatch.setattr(analysis, "_LARGE", 0)
    for seed in range(40):
        table = random_table(seed)
        solver = QualitativeSolver(to_problem(table), Mode.LIMIT_SURE, Budget(jobs=2))
        for knowledge in [*({e} for e in table.environments), set(table.environments)]:
            found = {q for q in table.states if solver.wins(q, sum(1 << e for e in knowledge))}
            assert found == paper.limit_sure_parity(table, knowledge)
