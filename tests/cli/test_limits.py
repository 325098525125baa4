"""What a check says where a limit or Ctrl-C ends a part of it."""

import pytest

import memdp_storm as ms
from memdp_storm.solvers.value.solver import ValueSolver
from memdp_storm.support.errors import LimitError, TimeLimitError, allow_more
from tests.helpers.command_line import VALUE, model, run

PENNIES, LONG = model("pennies"), 'Pmax=? [F[500,600] "win"]'


def test_a_property_beyond_a_limit_is_named_and_the_others_are_answered():
    outcome = run("check", PENNIES, "-p", f'"long": {LONG}', "-p", VALUE, "--max-states", 100, "--json")
    long, value = outcome.json["results"]
    assert (outcome.status, long["complete"], value["complete"]) == (3, False, True)
    assert "--max-states" in long["stopped"] and 'not answered: "long"' in outcome.json["error"]["notes"]


def test_in_python_a_limit_is_raised_after_the_other_results():
    pennies, seen = ms.load(PENNIES, limits=ms.Limits(states=100)), []
    with pytest.raises(LimitError, match="more than 100 states"):
        pennies.check_all([LONG, VALUE], on_result=seen.append)
    assert [result.complete for result in seen] == [False, True]
    with pytest.raises(LimitError, match="not answered: Pmax"):
        pennies.check(LONG)


def test_a_solver_that_meets_a_limit_names_its_flag(monkeypatch):
    def rounds(*_):
        raise LimitError("too large", notes=allow_more("--max-states"))

    monkeypatch.setattr(ValueSolver, "rounds", rounds)
    assert "Unknown: too large; allow more with --max-states." in run("check", PENNIES, "-p", VALUE).out


@pytest.mark.parametrize(
    ("stop", "words"), [(KeyboardInterrupt(), "interrupted."), (TimeLimitError("no time"), "cut short: no time.")]
)
def test_a_stop_in_the_second_phase_is_reported(stop, words, monkeypatch):
    def rounds(*_):
        raise stop

    monkeypatch.setattr(ValueSolver, "rounds_for_average", rounds)
    result = ms.load(PENNIES).check(VALUE)
    assert result.complete and result.stopped is None and result.to_json()["average_stopped"] in words
    assert f"the improvement of the strategy's average was {words}" in str(result)
