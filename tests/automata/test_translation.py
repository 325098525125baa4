import sys
from pathlib import Path
from random import Random

import pytest

from memdp_storm.automata.translation import objective_of
from memdp_storm.model.formula import HoaFile, Temporal
from memdp_storm.model.objective import Until
from memdp_storm.model.problem import LOSE, WIN
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, LimitError, Place, TimeLimitError
from tests.helpers.invariants import check_problem
from tests.helpers.runs import labelled_model
from tests.references.temporal import accepts, random_lasso, random_ltl, satisfies

PLACE = Place("<property>", 1, 1)


def unary(connectives, operand):
    for connective in reversed(connectives):
        operand = Temporal(connective, (operand,))
    return operand


def test_objectives_accept_the_words_of_their_formulas():
    verdicts = []
    for seed in range(120):
        random = Random(seed)
        formula = random_ltl(random, depth=1 + seed % 3)
        objective = objective_of(formula, PLACE, Budget())
        for lasso in (random_lasso(random) for _ in range(8)):
            verdicts.append(satisfies(lasso, formula))
            assert accepts(lasso, objective) == verdicts[-1], (formula, lasso)
    assert 0.3 < sum(verdicts) / len(verdicts) < 0.7


def test_products_are_well_formed():
    for seed in range(20):
        objective = objective_of(random_ltl(Random(seed), depth=3), PLACE, Budget())
        check_problem(reduce(labelled_model(seed, names="abc"), objective, Budget(), complement=seed % 2 == 0))


@pytest.mark.parametrize("bounds", [(0, None), (0, 2), (1, 3), (2, None)])
@pytest.mark.parametrize("connective", "FGUWR")
def test_one_operator_over_labels_needs_no_spot(connective, bounds, monkeypatch):
    monkeypatch.setitem(sys.modules, "spot", None)
    plain, random = Temporal(connective, ("a",) if connective in "FG" else ("a", "b"), *bounds), Random(0)
    for formula in plain, unary("!", plain):
        objective = objective_of(formula, PLACE, Budget())
        assert isinstance(objective, Until)
        for lasso in (random_lasso(random) for _ in range(12)):
            assert accepts(lasso, objective) == satisfies(lasso, formula)


@pytest.mark.parametrize("left", ["a", unary("!!", "a")])
def test_weak_until_fails_only_if_its_first_failure_is_within_the_bound(left):
    objective = objective_of(Temporal("W", (left, "b"), 1, 2), PLACE, Budget())
    assert [accepts(([{"a"}] * steps + [set()], steps), objective) for steps in range(4)] == [True, False, False, True]


@pytest.mark.parametrize("goal", [unary("GF", "a"), HoaFile(Path("a.hoa"))])
def test_without_spot_the_error_gives_the_command(goal, monkeypatch):
    monkeypatch.setitem(sys.modules, "spot", None)
    with pytest.raises(InputError, match=r"pip install '\.\[ltl\]'"):
        objective_of(goal, PLACE, Budget())


@pytest.mark.parametrize(("connective", "sink"), [("|", WIN), ("&", LOSE)])
def test_what_is_decided_becomes_a_sink(connective, sink):
    formula = Temporal(connective, (unary("GF", "a"), unary("FG!", "a")))
    problem = reduce(labelled_model(0), objective_of(formula, PLACE, Budget()), Budget())
    assert problem.transitions.states == 2
    assert [start.state for start in problem.starts] == [sink]


def test_labels_may_have_any_name():
    names = ['x="1" | é', "G"]
    objective = objective_of(Temporal("&", tuple(unary("GF", name) for name in names)), PLACE, Budget())
    assert sorted(objective.labels) == sorted(names)


def test_a_response_with_a_long_deadline():
    formula = unary("G", Temporal("=>", ("a", Temporal("F", ("b",), 0, 60))))
    objective = objective_of(formula, PLACE, Budget())
    for delay in 59, 60, 61:
        assert accepts(([{"a"}] * delay + [{"b"}], 0), objective) == (delay <= 60)


def test_a_huge_nested_step_bound_is_refused():
    with pytest.raises(LimitError, match="step bound 1,000,000 is too large"):
        objective_of(unary("G", Temporal("F", ("a",), 0, 10**6)), PLACE, Budget())


def test_a_long_translation_stops_at_the_deadline():
    formula = unary("F", Temporal("&", ("a", Temporal("F", ("b",), 40, 40))))
    with pytest.raises(TimeLimitError):
        objective_of(formula, PLACE, Budget().within(0.3))
