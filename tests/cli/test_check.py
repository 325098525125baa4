import re
from contextlib import suppress
from random import Random

import pytest

from memdp_storm import InputError
from memdp_storm.api.model import Model
from memdp_storm.cli.arguments import COMMANDS
from memdp_storm.cli.parser import parse
from tests.helpers.command_line import ALMOST_SURE, DOORS, LIMIT_SURE, UNEQUAL, VALUE, model, run, written

PENNIES = model("pennies")


def test_the_json_object():
    outcome = run(
        "check", model("missing_card_3"), "-p", LIMIT_SURE, "-p", VALUE, "-p", 'Pmax>=0.5 [F "win"]', "--json"
    )
    assert (outcome.status, outcome.err) == (0, "")
    sizes, (qualitative, value, threshold) = outcome.json["model"], outcome.json["results"]
    assert sizes.pop("seconds") >= 0 and sizes == {"states": 6, "choices": 9, "transitions": 14, "environments": 3}
    assert qualitative.keys() == {"property", "question", "complete", "answer", "seconds"}
    assert (qualitative["property"], qualitative["complete"], qualitative["answer"]) == (LIMIT_SURE, True, True)
    assert "answer" not in value and 0.999 <= value["lower"] <= value["upper"] == 1
    assert (threshold["answer"], threshold["within_epsilon"], threshold["upper"]) == (True, False, 1)


def test_text_has_the_question_the_answer_and_the_reason():
    outcome = run("check", PENNIES, "-p", ALMOST_SURE, "-p", VALUE)
    assert outcome.status == 0
    for expected in ["Can one strategy", "No.", "together: side=0, side=1.", "is minimal", "worst prior", "if known"]:
        assert expected in outcome.out


def test_flags_add_up_and_stand_anywhere(tmp_path):
    doors, file = written(tmp_path, DOORS), written(tmp_path, 'const int k;\nPmax=? [F<=k "win"]', "a.props")
    outcome = run("check", "--const", "N=3", doors, "--json", file, "--const=K=4,k=2", "--ranges", "-1<prize<=3", "-j1")
    assert outcome.json["model"]["environments"] == 4
    assert outcome.result["upper"] < 1e-3  # no door holds the prize 0
    outcome = run("check", doors, file, "--const", "N=3,K=4,k=2", "--env", "prize={1,2,4}", "--json")
    assert outcome.result["lower"] == pytest.approx(2 / 3, abs=1e-3)


def test_a_prior_by_name():
    result = run("check", PENNIES, "-p", VALUE, "--prior", "side=1:3,side=0:1", "--json").result
    assert result["lower"] == pytest.approx(0.75, abs=1e-3) and result["prior"] == {"side=0": 0.25, "side=1": 0.75}


def test_a_paynt_project_brings_its_properties(tmp_path):
    text = PENNIES.read_text().replace("env int side in [0..1]", "hole int side in {0,1}")
    written(tmp_path, text, "sketch.templ"), written(tmp_path, "P>=0.4 [F s=1]", "sketch.props")
    assert run("check", tmp_path, "--json").result["answer"] is True


def test_a_warning_comes_once_and_not_on_standard_output(tmp_path):
    stuck = written(tmp_path, PENNIES.read_text().replace("[done]", "//"))
    outcome = run("check", stuck, "-p", ALMOST_SURE, "-p", "almost_sure [F s=2]", "--json")
    assert outcome.err.count("warning: ") == len(outcome.json["warnings"]) == 1 and "deadlock" in outcome.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["chek", PENNIES], "did you mean 'check'"),
        (["check"], "missing: MODEL"),
        (["check", PENNIES], "no property"),
        (["check", "nowhere.prism", "-p", VALUE], "nowhere.prism"),
        (["check", PENNIES, "-p", 'Pmax=? [F "wim"]'], "did you mean"),
        (["check", PENNIES, "-p", 'Pmax>=2 [F "win"]'], "outside [0, 1]"),
        (["check", PENNIES, "-p", VALUE, "--epslion", "1"], "did you mean '--epsilon'"),
        (["check", PENNIES, "-p", VALUE, "--steps", "1"], "belongs to: simulate"),
        (["check", PENNIES, "-p", VALUE, "--epsilon", "-1e-3"], "positive"),
        (["check", PENNIES, "-p", VALUE, "--timeout", "soon"], "positive"),
        (["check", PENNIES, "-p", VALUE, "--jobs", "0"], "at least 1"),
        (["check", PENNIES, "-p", VALUE, "--method", "bound"], "did you mean 'bounds'"),
        (["check", PENNIES, "-p", VALUE, "--prior", "1,2,3"], "2, not 3"),
        (["check", PENNIES, "-p", VALUE, "--const", "N"], "malformed --const"),
        (["check", PENNIES, "-p", VALUE, "--env", "side=0:1", "--ranges", "0<=side<=1"], "both"),
        (["check", PENNIES, "-p", "Pmax=?", "[F", "win]"], "needs quotes"),
        (["check", PENNIES, VALUE], "put -p before it"),
        (["info", PENNIES, "--const", "N=1:2"], "several values"),
        (["export", PENNIES, "--format", "dot"], "missing: -o"),
        (["check", PENNIES, "--strategy", "--explain", "-p", VALUE], "--strategy: expected a value"),
        (["check", PENNIES, "-p", VALUE, "--explain=1"], "--explain takes no value"),
        (["check", PENNIES, "-p", VALUE, "-j=0"], "at least 1"),
    ],
)
def test_bad_input(words, message):
    text, structured = run(*words), run(*words, "--json")
    assert (text.status, text.out, structured.status) == (2, "", 2)
    assert message in text.err and structured.err == text.err
    assert structured.json["error"]["kind"] == "bad_input"


def test_an_error_has_its_place_in_the_json(tmp_path):
    broken = written(tmp_path, "mdp\nmodule m\n  x : [0..y];\nendmodule\n")
    error = run("info", broken, "--json").json["error"]
    assert (error["file"], error["line"], error["column"]) == (str(broken), 3, 11)


def test_a_later_error_keeps_the_earlier_results(tmp_path):
    outcome = run("check", written(tmp_path, UNEQUAL), "-p", "almost_sure [F s=0]", "-p", ALMOST_SURE, "--json")
    assert (outcome.status, outcome.result["answer"]) == (2, True)


@pytest.mark.parametrize("flag", ["--max-file-size", "--max-nesting", "--max-environments", "--max-states"])
def test_limits_name_their_flag(flag):
    outcome = run("check", PENNIES, "-p", ALMOST_SURE, flag, 1)
    assert outcome.status == 3 and flag in outcome.err
    assert run("check", PENNIES, "-p", ALMOST_SURE, flag, "1k").status == 0


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (MemoryError(), 3, "memory ran out"),
        (KeyError("k"), 1, "internal error"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_no_failure_shows_a_traceback(monkeypatch, failure, status, message):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(Model, "info", fail)
    outcome = run("info", PENNIES, "--json")
    assert outcome.status == status and message in outcome.json["error"]["message"]
    assert "Traceback" not in outcome.err


def test_any_words_give_options_or_our_error():
    random, accepted = Random(2), 0
    values = ["m", "1", "-1", "1k", "0", "nan", "", "-", "--", "=", "dot", "-x", "--jobs=", "-j2", "-pq", "é", "a b"]
    for _ in range(200):
        name = random.choice(list(COMMANDS))
        flags = COMMANDS[name].flags
        with suppress(InputError):
            accepted += bool(parse([name, *random.choices(flags + values * 2, k=random.randint(0, 4))]))
    assert accepted > 10


HOP = """mdp
env double p in {0.2, 0.3};
module hop
  s : [0..3];
  [] s=0 -> p:(s'=2) + 1-p:(s'=3);
  [] s=1 -> 0.9:(s'=2) + 0.1:(s'=3);
  [] s>1 -> true;
endmodule
init s<2 endinit
rewards s=0 : 1; s=1 : 5; endrewards
"""


@pytest.mark.parametrize(
    ("text", "value", "state"),
    [
        ("Pmax=? [F s=2]", 0.2, "s=0"),
        ("Pmin=? [F s=2]", 0.9, "s=1"),
        ("P=? [F s=2]", 0.2, "s=0"),
        ("P<=0.5 [F s=2]", 0.9, "s=1"),
        ("Rmin=? [F s>1]", 5, "s=1"),
        ("Rmax=? [C<=2]", 1, "s=0"),
    ],
)
@pytest.mark.parametrize("environments", ["p={0.2,0.3}", "p=0.2"])
def test_the_worst_of_several_initial_states_is_named(text, value, state, environments, tmp_path):
    words = "check", written(tmp_path, HOP), "-p", text, "--env", environments
    result = run(*words, "--json").result
    assert (result["lower"], result["worst_initial_state"]) == (pytest.approx(value, rel=5e-3), state)
    assert (
        f"initial states, and the {'lowest' if text.startswith('P=?') else 'worst'} counts: {state}." in run(*words).out
    )


@pytest.mark.parametrize(("text", "state"), [("Pmax>=0.1 [F s=2]", "s=0"), ("Pmin<=0.95 [F s=2]", "s=1")])
def test_verify_compare_and_the_bounded_memory_method_name_the_worst_initial_state(text, state, tmp_path):
    hop = written(tmp_path, HOP)
    policy = written(tmp_path, "s,action\n,[]\n", "policy.csv")
    assert f"The worst of all: {state}." in run("verify", hop, policy, "-p", text).out
    assert f"The worst of all: {state}." in run("compare", hop, "-p", text).out
    assert run("check", hop, "-p", text, "--memory", 1, "--json").result["worst_initial_state"] == state


def test_without_a_direction_verify_gives_the_extremes_over_environments_and_initial_states(tmp_path):
    words = "verify", written(tmp_path, HOP), written(tmp_path, "s,action\n,[]\n", "policy.csv"), "-p", "P=? [F s=2]"
    result, text = run(*words, "--json").result, run(*words).out
    assert (result["lower"], result["highest"]) == (0.2, [0.9, 0.9]) and "answer" not in result
    assert "The lowest value: 0.2; the highest: 0.9" in text and "worst" not in text
    text = run("check", written(tmp_path, HOP.replace("s<2", "s=0")), "-p", "P=? [F s=2]").out
    assert (
        "The lowest value" in text
        and re.search(r"The highest lies in \[0.(299999|3), 0.3(00001)?\]", text)
        and "worst" not in text
    )


@pytest.mark.parametrize(
    ("operator", "answer"),
    [("P<=0.9", True), ("P<0.9", False), ("P>=0.2", True), ("Pmax>0.2", False), ("almost_sure", False)],
)
def test_verify_compares_with_a_threshold_exactly(operator, answer, tmp_path):
    policy = written(tmp_path, "s,action\n,[]\n", "policy.csv")
    words = "verify", written(tmp_path, HOP), policy, "-p", f"{operator} [F s=2]"
    assert run(*words, "--json").result["answer"] is answer
    assert f"in every environment? {'Yes' if answer else 'No'}." in run(*words).out


def test_the_text_says_when_one_environment_decides_the_value():
    result = run("check", model("hopeless"), "-p", VALUE, "--json").result
    assert result["decided_by"] == "door=0" and 0 <= result["average_gap"] < 1e-2
    assert list(result["per_environment"].values()) == pytest.approx([0.1, 0.9, 0.9], abs=1e-2)
    text = run("check", model("hopeless"), "-p", VALUE).out
    assert "door=0 alone decides the value" in text and "try --regret or --prior uniform." in text
    assert "alone decides" not in run("check", PENNIES, "-p", VALUE).out
