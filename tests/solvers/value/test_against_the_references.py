"""Each method alone, for every objective and criterion, against the programme over histories and the belief grid."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import memdp_storm as ms
from memdp_storm.solvers.value import search
from memdp_storm.solvers.value.interpolation.interpolator import MOST_PIVOTED, Interpolator
from tests.helpers.generators import random_acyclic_table
from tests.helpers.tasks import (
    BOUNDED,
    CRITERIA,
    CYCLIC,
    assert_closed,
    assert_sound,
    assert_verified,
    by_grid,
    by_programme,
    model_of,
    options_for,
    property_of,
    random_prior,
    random_task,
    reference_for,
)
from tests.references.histories import HistoryProgramme
from tests.references.task import Task

SMALL = ms.Limits(states=5_000)  # ends a slow search at the same point on every machine

# The first seeds, with two and with three environments, for which the tasks are telling: see `telling_task`.
SEEDS = {
    "parity": (4, 1),
    "discounted reward": (14, 47),
    "discounted cost": (4, 33),
    "reward until": (4, 11),
    "cost until": (22, 11),
    "total reward": (30, 27),
    "total cost": (2, 9),
    "bounded probability": (4, 1),
    "bounded reward": (6, 21),
    "bounded cost": (4, 9),
    "instantaneous": (14, 1),
}


@pytest.fixture(autouse=True)
def short_second_phase(monkeypatch):
    monkeypatch.setattr(search, "_SECOND_PHASE", 50_000)


@cache
def telling_task(kind, seed, environments=None):
    """A task, a prior, and the reference by criterion. That is narrow, and far from the hardest environment's value."""
    task = random_task(kind, seed, environments)
    prior = random_prior(seed, len(task.delta))
    references = {criterion: reference_for(task, criterion, prior) for criterion in CRITERIA}
    lower, upper = references["worst case"]
    hardest = min(task.if_known if kind in CYCLIC else HistoryProgramme(task).if_known())
    assert upper - lower < min(0.005 * max(1, abs(upper)), (hardest - upper) / 4) and hardest - upper > 0.03
    return task, prior, references


def test_the_grid_holds_the_value_over_histories():
    widths = []
    for seed in range(5):
        task, prior = Task.of(random_acyclic_table(seed, 3)), random_prior(seed, 3)
        for criterion in CRITERIA:
            (lower, upper), (exact, _) = by_grid(task, criterion, prior), by_programme(task, criterion, prior)
            assert lower - 1e-7 <= exact <= upper + 1e-7
            widths.append(upper - lower)
    assert 0 < max(widths) < 0.05


@pytest.mark.usefixtures("each_method")
@pytest.mark.parametrize("kind", BOUNDED)
def test_a_finite_horizon_gets_the_value_of_the_programme(kind):
    for seed in SEEDS[kind]:
        task, prior, references = telling_task(kind, seed)
        model = model_of(task)
        for criterion, exact in references.items():
            result = model.check(property_of(task), epsilon=1e-5, **options_for(criterion, prior))
            assert_closed(task, result, exact)
            assert_verified(task, model, result)


@pytest.mark.usefixtures("each_method")
@pytest.mark.parametrize("kind", CYCLIC)
def test_a_cyclic_model_gets_bounds_that_meet_the_grids(kind):
    closed = 0
    for seed in SEEDS[kind]:
        task, prior, references = telling_task(kind, seed)
        limited, model = model_of(task, limits=SMALL), model_of(task)
        for criterion, reference in references.items():
            result = limited.check(property_of(task), epsilon=0.01, **options_for(criterion, prior))
            assert_sound(task, result, reference)
            assert_verified(task, model, result)
            closed += result.complete
    assert closed >= 4


@pytest.mark.parametrize(("environments", "seeds"), [(2, [4, 6, 8, 12]), (3, [1, 35, 51, 53]), (4, [1, 16, 75])])
def test_no_strategy_from_the_grid_beats_the_upper_bound_on_a_probability(environments, seeds):
    for seed in seeds:
        task, _, references = telling_task("parity", seed, environments)
        assert_closed(task, model_of(task).check(property_of(task)), references["worst case"])


@pytest.mark.parametrize("kind", ["discounted cost", "cost until", "bounded reward"])
def test_an_initial_distribution_is_no_step(kind):
    task = random_task(kind, SEEDS[kind][1])
    task = replace(task, initial=(task.initial + np.eye(len(task.initial))[3]) / 2)
    result = (model := model_of(task)).check(property_of(task), epsilon=0.01)
    assert_closed(task, result, reference_for(task, "worst case", None))
    assert_verified(task, model, result)


@pytest.mark.parametrize("each_method", ["interpolation"], indirect=True)
@pytest.mark.parametrize("kind", ["bounded reward", "parity", "discounted cost", "cost until"])
def test_the_nearest_points_give_sound_bounds_where_there_are_too_many_environments_to_pivot(
    kind, each_method, monkeypatch
):
    """On a cyclic model each environment is there many times, so that the grid still knows the value."""

    def counted(self, state, belief):
        found = from_neighbours(self, state, belief)
        used.append(((found.vertex >= 0) & (found.coefficient > 0)).sum())
        return found

    from_neighbours, used = Interpolator._from_neighbours, []
    monkeypatch.setattr(Interpolator, "_from_neighbours", counted)
    if kind in CYCLIC:
        task, _, references = telling_task(kind, SEEDS[kind][0])
        task, reference = task.within(np.arange(MOST_PIVOTED + 2) % 2), references["worst case"]
    else:
        task = random_task(kind, SEEDS[kind][0], MOST_PIVOTED + 2)
        reference = by_programme(task, "worst case", None)
    result = model_of(task, limits=ms.Limits(states=20_000)).check(property_of(task), epsilon=0.01)
    assert_sound(task, result, reference)
    assert_verified(task, model_of(task), result)
    assert result.upper - result.lower < 0.05 * max(1, abs(result.lower))
    assert sum(used) > 0
