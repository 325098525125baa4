"""Without the list, the bounds hold the listed value, and the strategy does what it claims in each member."""

import math

import pytest

import memdp_storm as ms
from memdp_storm.solvers.families.search import FamilySearch
from tests.helpers.families import FERRY, PROPERTIES, SEARCH, loaded, random_family

pytestmark = pytest.mark.filterwarnings("ignore::memdp_storm.MemdpWarning")


def stop_after(monkeypatch, count, error=KeyboardInterrupt):
    steps = FamilySearch.steps

    def few_steps(search, **options):
        for number, step in enumerate(steps(search, **options)):
            if number == count:
                raise error
            yield step

    monkeypatch.setattr(FamilySearch, "steps", few_steps)


@pytest.mark.parametrize("seed", range(2 * len(PROPERTIES)))
def test_the_bounds_hold_the_listed_value(seed, monkeypatch):
    mode = None if seed < len(PROPERTIES) else ("observe", "lose")[seed % 2]
    model = loaded(random_family(seed, unequal=mode is not None), unequal_actions=mode)
    question = PROPERTIES[seed % len(PROPERTIES)]
    stop_after(monkeypatch, 40)
    ours, listed = (model.check(question, epsilon=0.02, method=method) for method in ("unlisted", "listed"))
    assert ours.members is not None and listed.members is None and listed.complete
    assert max(ours.lower, listed.lower) <= min(ours.upper, listed.upper)
    for name, value in ours.if_known.items():
        assert value == pytest.approx(listed.if_known[name], abs=1e-3, rel=1e-3)
    if ours.strategy:
        report = model.verify(ours.strategy)
        assert report.claim_met and not report.uncovered and len(report.intervals) == 12
    else:
        assert ours.lower == math.inf


@pytest.mark.parametrize("count", [0, 2, 6, 15])
@pytest.mark.parametrize("error", [KeyboardInterrupt, ms.TimeLimitError("the time limit was reached")])
def test_a_search_that_is_stopped_has_sound_bounds_and_a_strategy(count, error, monkeypatch):
    stop_after(monkeypatch, count, error)
    model = loaded(SEARCH, constants={"TRIES": 2})
    result = model.check('Pmax=? [F "found"]', method="unlisted")
    assert not result.complete and result.interrupted == (error is KeyboardInterrupt)
    assert 0 <= result.lower <= 0.9 * 2 / 3 <= result.upper <= 1
    assert model.verify(result.strategy).lower >= result.lower


def test_the_strategy_randomises_and_remembers_where_the_game_loses():
    result = loaded(SEARCH, listable=False, constants={"TRIES": 2}).check('Pmax=? [F "found"]')
    assert result.complete and result.lower <= 0.9 * 2 / 3 <= result.upper <= result.lower + 1e-3
    hardest = {name: weight for name, weight in result.worst_prior.items() if weight > 0.01}
    assert hardest == pytest.approx({f"place={place},care=0.9": 1 / 3 for place in (1, 2, 3)}, abs=0.01)


def test_an_expected_cost_that_needs_a_search():
    result = ms.load(FERRY, {"START": 2}, environments={"ferry": [1, 3]}).check(
        'R{"minutes"}min=? [F "delivered"]', epsilon=0.01
    )
    # Trying landing 1 first costs 7 or 8 minutes, and landing 3 first costs 12 or 3: mixing 9 to 1 makes both 7.5.
    assert result.complete and result.lower <= 7.5 <= result.upper and result.members


@pytest.mark.parametrize(
    ("question", "answer"),
    [
        ('Pmax>=0.5 [F "found"]', True),
        ('Pmax>0.7 [F "found"]', False),
        ('Pmin<=0.5 [G !"found"]', True),
        ('Pmin<0.3 [G !"found"]', False),
    ],
)
def test_thresholds(question, answer):
    result = loaded(SEARCH, listable=False, constants={"TRIES": 2}).check(question)
    assert (result.answer, result.within_epsilon) == (answer, False)


@pytest.mark.parametrize("seed", range(8))
def test_a_qualitative_answer_is_the_listed_one(seed, monkeypatch):
    model = loaded(random_family(100 + seed))
    question = ['almost_sure [F "goal"]', 'limit_sure [F "goal"]', 'almost_sure [G !"bad"]', 'Pmin<=0 [F "bad"]'][
        seed % 4
    ]
    ours = model.check(question, method="unlisted")
    assert ours.answer is model.check(question).answer
    if ours.answer:
        assert model.verify(ours.strategy).claim_met
    else:
        assert set(ours.reason.environments) <= set(model.environments)
