"""What users see of a model whose environments are not listed."""

import pytest

import memdp_storm as ms
from tests.helpers.command_line import run
from tests.helpers.families import FERRY, SEARCH, loaded

FOUND = 'Pmax=? [F "found"]'


@pytest.fixture(scope="module")
def model():
    return loaded(SEARCH, listable=False, constants={"TRIES": 3})


def test_the_list_is_used_unless_it_would_be_slow(monkeypatch):
    model = loaded(SEARCH, constants={"TRIES": 3})
    assert len(model.check(FOUND).per_environment) == model.size == 9
    monkeypatch.setattr("memdp_storm.api.member_list._FEW_MEMBERS", 9)
    assert model.check(FOUND).members is None
    monkeypatch.setattr("memdp_storm.api.member_list._MANY_PAIRS", 20)
    assert model.check('Pmax>=0.95 [F "found"]').members and model.check(FOUND).members is None
    monkeypatch.setattr("memdp_storm.api.member_list._TOO_MANY_PAIRS", 20)
    assert model.check(FOUND).members and model.check(FOUND, method="listed").members is None
    assert len(model.check(FOUND, regret=True).per_environment) == 9


def test_many_small_members_go_to_the_list_if_a_long_try_fails(monkeypatch):
    model = loaded(SEARCH, constants={"TRIES": 3})
    monkeypatch.setattr("memdp_storm.api.member_list._MANY_MEMBERS", 8)
    monkeypatch.setattr("memdp_storm.api.member_list._LONG_TRY", 1000)
    assert model.check(FOUND).members
    monkeypatch.setattr("memdp_storm.api.member_list._LONG_TRY", 0)
    assert model.check(FOUND).members is None
    with monkeypatch.context() as heavy:
        heavy.setattr("memdp_storm.api.member_list._MANY_BITS", 8)
        assert model.check(FOUND).members
    monkeypatch.setattr("memdp_storm.api.member_list._TOO_MANY_MEMBERS", 8)
    assert model.check(FOUND).members


def test_thousands_of_small_members_each_get_their_figure():
    text = "mdp env int n in [1..6000]; module m s:[0..2]; [a] s=0 -> n/8000:(s'=1) + 1-n/8000:(s'=2); "
    result = ms.from_text(text + "[b] s=0 -> 1e-5:(s'=1) + 1-1e-5:(s'=2); [c] s>0 -> true; endmodule").check(
        "Pmax=? [F s=1]"
    )
    assert result.per_environment == pytest.approx({f"n={n}": n / 8000 for n in range(1, 6001)}, abs=1e-3)


@pytest.mark.parametrize(
    ("question", "options", "name"),
    [
        (FOUND, {"prior": "uniform"}, "a prior"),
        (FOUND, {"regret": True}, "the regret"),
        (FOUND, {"max_nodes": 3}, "max_nodes"),
        (FOUND, {"method": "listed"}, "listed"),
        ('Pmax>=0.5 [F "found"]', {"memory": 2}, "bounded-memory"),
        ('P>=0.5 [F "found"]', {}, "every strategy"),
        ('Pmax=? [parity "even"]', {}, "parity"),
        ('Pmax=? [F{"steps"}<=2 "found"]', {}, "a reward bound"),
    ],
)
def test_what_needs_the_list_is_refused_by_name(model, question, options, name):
    with pytest.raises(ms.LimitError, match=f"{name}.* needs the list of all environments, and there are 9"):
        model.check(question, **options)


def test_unequal_actions_are_an_error_with_a_place():
    model = loaded(SEARCH.replace("[two]   s=0", "[two]   care<1 & s=0"), listable=False, constants={"TRIES": 3})
    with pytest.raises(ms.InputError, match=r"\[two\] is enabled in .*care=0\.9.*, but not in .*care=1") as caught:
        model.check(FOUND)
    assert "care<1" in caught.value.place.excerpt()[0]


def test_info_describes_the_factors():
    info = ms.load(FERRY, {"START": 2}).info()
    assert (info.members, info.states, len(info.factors)) == (5 * 6**8, 10, 9)
    assert info.to_json()["model"]["environments"] == 5 * 6**8 and "ferry=1; ferry=2" in str(info)


def test_the_command_line_saves_verifies_and_simulates(tmp_path):
    (file := tmp_path / "search.prism").write_text(SEARCH)
    common, saved = [file, "--const", "TRIES=3", "--max-environments", 5], tmp_path / "strategy.json"
    result = run("check", *common, "-p", FOUND, "--strategy", saved, "--json").result
    assert result["lower"] == pytest.approx(0.9) and set(result["members"]) == result["per_environment"].keys()
    assert result["decided_by"].endswith("care=0.9") and result["decided_by"] in run("check", *common, "-p", FOUND).out
    assert ms.load_strategy(saved).family.size == 9
    assert "holds" in run("verify", *common, saved).out
    shown = run("simulate", *common, saved, "--in", "care=1,place=3").out
    assert "place=3,care=1" in shown and "found" in shown and "posterior" not in shown
    for name, message in [("place=3", "several environments"), ("place=4,care=1", "no environment with 'place=4'")]:
        outcome = run("simulate", *common, saved, "--in", name)
        assert outcome.status == 2 and message in outcome.err


def test_the_controller_tries_each_place_once(model):
    controller = model.controller(model.check(FOUND).strategy, seed=1)
    assert {controller.step({"tries": tries, "s": 0}) for tries in range(3)} == {"one", "two", "three"}


def test_verify_gives_both_extremes_and_a_verdict_without_the_list():
    text = "mdp env int n in [1..4]; env bool b; module m s:[0..2]; [go] s=0 -> (b ? 0.5 : n=3 ? 0.75 : 0.25):(s'=1) + "
    model = loaded(text + "(b ? 0.5 : n=3 ? 0.25 : 0.75):(s'=2); [end] s>0 -> true; endmodule", listable=False)
    strategy = model.check("Pmax=? [F s=1]").strategy
    report = model.verify(strategy, "P=? [F s=1]")
    assert report.members and (report.lower, *report.highest) == pytest.approx((0.25, 0.75, 0.75), abs=1e-3)
    assert [model.verify(strategy, f"P{bound} [F s=1]").answer for bound in ("<=0.8", "<=0.7")] == [True, False]


def test_refusals_say_how_to_pick_members():
    model = loaded(SEARCH + "env bool rain;", listable=False, constants={"TRIES": 3})
    strategy = model.check('Pmax=? [F "found"]').strategy
    with pytest.raises(ms.InputError, match=r"(?s)add one of 'care=1'.*add one of 'rain=false'"):
        model.simulate(strategy, "place=1")
    with pytest.raises(ms.InputError, match="a large family is not listed"):
        _ = model.controller(strategy).posterior
    with pytest.raises(ms.LimitError, match="pick fewer environments with environments="):
        model.check('Pmax=? [F "found"]', prior="uniform")


def test_a_strategy_that_was_made_without_the_list_is_compared_in_all_members(model, monkeypatch):
    strategy = model.check(FOUND).strategy
    monkeypatch.setattr("memdp_storm.api.member_list._MANY_MEMBERS", 5)
    comparison = loaded(SEARCH, constants={"TRIES": 3}).compare(FOUND, {"mine": strategy}, epsilon=0.1)
    assert len(comparison.strategies["mine"].per_environment) == 9


@pytest.mark.parametrize(
    ("question", "options", "suggests"),
    [(FOUND, {}, True), (FOUND, {"regret": True}, False), ('Pmax=? [F{"steps"}<=2 "found"]', {}, False)],
)
def test_a_listed_search_that_is_stopped_points_to_the_other_method(monkeypatch, question, options, suggests):
    def stop(_):
        raise ms.TimeLimitError("the time limit was reached")

    monkeypatch.setattr("memdp_storm.api.member_list._FEW_MEMBERS", 9)
    monkeypatch.setattr("memdp_storm.solvers.value.answers._Solution.close_bounds", stop)
    result = loaded(SEARCH, constants={"TRIES": 3}).check(question, **options)
    assert not result.complete and ("unlisted" in str(result)) == suggests
