import json
import re
from fractions import Fraction

import numpy as np
import pytest
import stormpy

import memdp_storm as ms
from memdp_storm.builders.prism.source import PrismSource
from memdp_storm.solvers.scale import Scale
from tests.helpers.command_line import (
    ALMOST_SURE,
    DOORS,
    ENDLESS,
    HUGE,
    LIMIT_SURE,
    UNEQUAL,
    VALUE,
    model,
    written,
)

PARITY = 'parity "p"'
KNOWN = [
    ("missing_card_3", 'F "win"', True, True, 1, 1),
    ("duplicate_card_3", 'F "win"', False, True, 1, 1),
    ("frequency", 'F "win"', False, True, 1, 1),
    ("wait_then_switch", PARITY, False, True, 1, 1),
    ("pennies", 'F "win"', False, False, 1 / 2, 1 / 2),
    ("look_alikes", 'F "win"', False, False, 1 / 2, 1 / 2),
    ("equal_rationals", 'F "win"', False, False, 1 / 2, 1 / 2),
    ("unequal_rationals", 'F "win"', False, True, 1, 1),
    ("hidden_target", 'F "win"', True, True, 1, 1),
    ("costly_sampling", 'F "win"', False, False, 0.751073, 0.751080),
    ("duplicate_card_3_budget_6", 'F "win"', False, False, 331 / 512, 331 / 512),
    ("two_patrols", PARITY, False, False, 0.753846, 0.753849),
]


@pytest.fixture(scope="module")
def pennies():
    return ms.load(model("pennies"))


def holds(result, value):
    return result.complete and result.lower - 1e-9 <= value <= result.upper + 1e-9 <= result.lower + 1.001e-3


@pytest.mark.parametrize(("name", "objective", "almost_sure", "limit_sure", "low", "high"), KNOWN)
def test_known_answers(name, objective, almost_sure, limit_sure, low, high):
    questions = [f"{operator} [{objective}]" for operator in ("almost_sure", "limit_sure", "Pmax=?")]
    first, second, value = ms.load(model(name)).check_all(questions)
    assert (first.answer, second.answer, value.answer) == (almost_sure, limit_sure, None)
    assert value.lower <= high and low <= value.upper <= value.lower + 1e-3


def test_constants_and_environments():
    doors = ms.from_text(DOORS, constants={"N": 2, "K": 4}, environments={"prize": range(1, 4)})
    assert doors.environments == ("prize=1", "prize=2", "prize=3")
    assert holds(doors.check(VALUE), 2 / 3)


def test_a_no_has_a_minimal_reason_and_no_strategy():
    result = ms.from_text(DOORS, {"N": 2, "K": 4}).check(ALMOST_SURE, explain=True)
    assert (result.answer, len(result.reason.environments), result.reason.minimal) == (False, 3, True)
    assert result.strategy is None and "minimal" in str(result)


def test_a_value_shows_what_not_knowing_costs(pennies):
    result = pennies.check(VALUE)
    assert result.per_environment == pytest.approx({"side=0": 0.5, "side=1": 0.5}, abs=1e-3)
    assert result.worst_prior == pytest.approx({"side=0": 0.5, "side=1": 0.5}, abs=1e-2)
    assert result.if_known == pytest.approx({"side=0": 1, "side=1": 1})
    assert json.loads(json.dumps(result.to_json())) == result.to_json()
    assert result.strategy is result.strategy and result.strategy.property == VALUE


@pytest.mark.parametrize("prior", [[1, 4], np.array([0.2, 0.8]), {"side=0": Fraction(1, 2), "side=1": 2}, "0.2,0.8"])
def test_a_prior_asks_for_the_average(pennies, prior):
    assert holds(pennies.check(VALUE, prior=prior), 0.8)


def test_options_go_to_the_properties_that_they_fit(pennies):
    qualitative, value = pennies.check_all([LIMIT_SURE, VALUE], prior=[1, 4])
    assert qualitative.answer is False and holds(value, 0.8)
    with pytest.raises(ms.InputError, match="prior"):
        pennies.check(LIMIT_SURE, prior="uniform")


def test_a_failure_with_little_memory_is_not_a_no(pennies):
    assert pennies.check('Pmax>=0.4 [F "win"]', method="bounded-memory", memory=1).answer is True
    failure = ms.load(model("missing_card_3")).check('Pmax>=0.99 [F "win"]', method="bounded-memory", memory=1)
    assert failure.answer is None and failure.to_json()["answer"] is None
    assert "Unknown" in str(failure) and "No" not in str(failure)


def test_a_property_file_with_names_and_constants(tmp_path, pennies):
    file = written(tmp_path, 'const double p;\nlabel "lost" = s=2;\n"risk": Pmin<=p [F "lost"];', "a.props")
    low, high = (pennies.check_all(file=file, constants={"p": p})[0] for p in (0.4, 0.6))
    assert (low.name, low.answer, high.answer) == ("risk", False, True)
    assert pennies.verify(high.strategy, file=file, constants={"p": 0.6}).upper <= 0.601


def test_properties_with_one_objective_share_a_build(monkeypatch):
    builds, build = [], PrismSource._build
    monkeypatch.setattr(PrismSource, "_build", lambda *given: builds.append(1) or build(*given))
    assert len(ms.load(model("pennies")).check_all([ALMOST_SURE, LIMIT_SURE, VALUE])) == 3
    assert len(builds) == 1


def test_unequal_actions():
    with pytest.raises(ms.InputError, match='unequal_actions="observe"'):
        ms.from_text(UNEQUAL).check(ALMOST_SURE)
    assert ms.from_text(UNEQUAL, unequal_actions="observe").check(ALMOST_SURE).answer is True
    assert holds(ms.from_text(UNEQUAL, unequal_actions="lose").check(VALUE), 0.5)
    assert ms.from_text(UNEQUAL).check('P>=1 [F "win"]').answer is True


def test_a_model_from_arrays():
    transitions = np.zeros((2, 3, 2, 3))
    transitions[:, 1, :, 1] = transitions[:, 2, :, 2] = 1
    for environment, action in np.ndindex(2, 2):
        transitions[environment, 0, action, 1 if action == environment else 2] = 1
    result = ms.from_arrays(transitions, labels={"win": [1]}, environments=["<a>", "b"]).check(VALUE)
    assert holds(result, 0.5)
    assert "&lt;a&gt;" in result._repr_html_() and "<a>" not in result._repr_html_()


def test_a_model_from_storm(tmp_path, pennies):
    options = stormpy.BuilderOptions(build_full=True)
    options.set_build_state_valuations()
    options.set_build_choice_labels()
    programs = [stormpy.parse_prism_program(str(file), simplify=False) for file in pennies.export("prism", tmp_path)]
    assert holds(ms.from_storm([stormpy.build_model(each, options=options) for each in programs]).check(VALUE), 0.5)


def test_a_time_out_while_building_gives_the_trivial_bounds():
    value, qualitative = ms.from_text(ENDLESS, {"N": HUGE}).check_all([VALUE, ALMOST_SURE], timeout=0.5)
    assert (value.complete, value.answer, value.lower, value.upper) == (False, None, 0, 1)
    assert (qualitative.complete, qualitative.answer, qualitative.lower, value.strategy) == (False, None, None, None)


def test_ctrl_c_while_building_ends_all_the_properties():
    def interrupt(_):
        raise KeyboardInterrupt

    results = ms.from_text(ENDLESS, {"N": HUGE}, progress=interrupt).check_all([VALUE, "almost_sure [F x=0]"])
    assert [(each.complete, each.interrupted, each.upper) for each in results] == [
        (False, True, 1),
        (False, True, None),
    ]


def test_ctrl_c_between_two_properties_reports_the_rest_and_is_raised():
    seen = []

    def interrupt_the_first(result):
        seen.append((result.complete, result.interrupted))
        if len(seen) == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ms.load(model("pennies")).check_all([ALMOST_SURE, VALUE, ALMOST_SURE], on_result=interrupt_the_first)
    assert seen == [(True, False), (False, True), (False, True)]


def test_ctrl_c_during_a_value_gives_the_bounds_so_far():
    def interrupt(line):
        if re.search(r"\[0\.[1-9]", line):
            raise KeyboardInterrupt

    result = ms.load(model("costly_sampling"), progress=interrupt).check(VALUE, epsilon=1e-6)
    assert result.interrupted and not result.complete
    assert 0 < result.lower <= 0.751080 and result.upper >= 0.751073


@pytest.mark.parametrize(
    "call",
    [
        lambda _: ms.load(3),
        lambda _: ms.load("no such file"),
        lambda _: ms.load(model("pennies"), constants="N=3"),
        lambda _: ms.load(model("pennies"), unequal_actions="ignore"),
        lambda _: ms.load(model("pennies"), limits={"states": 3}),
        lambda _: ms.load(model("pennies"), limits=ms.Limits(states="many")),
        lambda _: ms.load(model("pennies"), progress=True),
        lambda _: ms.from_text(b"mdp"),
        lambda _: ms.from_arrays("text"),
        lambda _: ms.from_storm([1, 2]),
        lambda _: ms.load_strategy(None),
        lambda given: given.check(None),
        lambda given: given.check(f"{VALUE}; {VALUE}"),
        lambda given: given.check(VALUE, epsilon=0),
        lambda given: given.check(VALUE, epsilon=1e-300),
        lambda given: given.check(VALUE, epsilon="0.1"),
        lambda given: given.check(VALUE, timeout=float("nan")),
        lambda given: given.check(VALUE, jobs=0),
        lambda given: given.check(VALUE, method="bounded-memory"),
        lambda given: given.check(VALUE, method="bounds", memory=2),
        lambda given: given.check(VALUE, memory=1.5),
        lambda given: given.check_all(),
        lambda given: given.check_all([3]),
        lambda given: given.info(epsilon=2),
        lambda given: given.winning_region(VALUE),
        lambda given: given.purge("p"),
        lambda given: given.verify(None),
        lambda given: given.export("pdf", "out"),
    ],
)
def test_wrong_arguments_give_our_error(pennies, call):
    with pytest.raises(ms.InputError):
        call(pennies)


def test_one_property_of_a_file_is_checked_by_its_name(tmp_path):
    text = 'const int k; label "got" = found; "soon": Pmax=? [F<=k "got"]; "surely": almost_sure [F "got"];'
    doors, given = ms.from_text(DOORS, {"N": 2, "K": 2}), {"file": written(tmp_path, text, "a.props")}
    soon, surely = (doors.check(name, constants={"k": 1}, **given) for name in ("soon", '"surely"'))
    assert (soon.name, soon.lower, surely.answer) == ("soon", pytest.approx(0.5, abs=1e-3), True)
    with pytest.raises(ms.InputError, match=r"(?s)has no property late.*soon, surely"):
        doors.check("late", constants={"k": 1}, **given)


@pytest.mark.parametrize("method", ["check", "check_all"])
def test_a_constant_that_no_property_declares_is_not_ignored(method):
    with pytest.raises(ms.InputError, match="declare no constant 'N'"):
        getattr(ms.from_text(DOORS, {"N": 2, "K": 2}), method)(VALUE, constants={"N": 1})


def test_an_export_never_overwrites_the_model(tmp_path):
    path = written(tmp_path, DOORS, "prize=1.prism")
    doors = ms.load(path, {"N": 1, "K": 2})
    doors.export("drn", tmp_path / "drn")
    for loaded, format, folder in (doors, "prism", tmp_path), (ms.load(tmp_path / "drn"), "drn", tmp_path / "drn"):
        with pytest.raises(ms.InputError, match="would overwrite the model"):
            loaded.export(format, folder)
    assert path.read_text() == DOORS


def test_a_result_is_true_only_for_a_yes():
    cards = ms.load(model("duplicate_card_3"))
    assert cards.check(LIMIT_SURE)
    assert not cards.check(ALMOST_SURE)
    with pytest.raises(ms.InputError, match="no yes or no"):
        bool(cards.check(VALUE))


def test_errors_of_the_reduction_have_a_place():
    fork = ms.from_text(UNEQUAL.replace("  [l]", "  [l] s=1 -> true;\n  [l]"))
    for ask in fork.check, fork.winning_region:
        with pytest.raises(ms.InputError, match=r"\[l\] is enabled") as caught:
            ask(ALMOST_SURE)
        assert caught.value.place.excerpt()[0].startswith("[l] s=0 & left")
    with pytest.raises(ms.InputError, match="depends on the environment") as caught:
        fork.check("almost_sure [G F left]")
    assert caught.value.place.file == "<property>"


def test_the_bounds_outlast_an_alarm_that_rings_after_the_search(monkeypatch):
    alarms, guarantees = [ms.TimeLimitError("the time limit was reached")], Scale.guarantees

    def ringing(*arguments):
        if alarms:
            raise alarms.pop()
        return guarantees(*arguments)

    monkeypatch.setattr(Scale, "guarantees", ringing)
    result = ms.load(model("pennies")).check(VALUE)
    assert not alarms and result.complete and (result.lower, result.upper) == pytest.approx((0.5, 0.5), abs=1e-3)
