import signal

import pytest

import memdp_storm as ms
from tests.helpers.command_line import ALMOST_SURE, DOORS, LIMIT_SURE, UNEQUAL, VALUE, model, run, written

CARDS = model("missing_card_3")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("strategies") / "cards.json"
    assert run("check", CARDS, "-p", ALMOST_SURE, "--strategy", path, "--json").result["strategy"] == str(path)
    return path


@pytest.mark.parametrize(
    ("name", "text", "low", "high"),
    [
        ("duplicate_card_3", LIMIT_SURE, 0.99, 1),
        ("costly_sampling", VALUE, 0.741, 0.75108),
        ("pennies", 'Pmin=? [F "win"]', 0.5, 0.51),
        ("pennies", 'Pmax>=0.45 [F "win"]', 0.44, 0.5),
    ],
)
def test_a_saved_strategy_meets_its_own_claim(tmp_path, name, text, low, high):
    assert run("check", model(name), "-p", text, "--epsilon", 0.01, "--strategy", tmp_path / "s.json").status == 0
    result = run("verify", model(name), tmp_path / "s.json", "--json").result
    assert low <= result["lower"] <= result["upper"] <= high
    assert result["claim_met"] is True and result["method"] in ("exact", "sound")


def test_verify_for_another_objective_and_other_environments(saved):
    other = run("verify", CARDS, saved, "-p", "Pmax=? [F outcome=2]", "--json").result
    assert other["per_environment"] == {"odd=1": 0, "odd=2": 0, "odd=3": 0} and other["claim_met"] is None
    assert run("verify", CARDS, saved, "-p", VALUE, "--env", "odd=2", "--json").result["per_environment"] == {
        "odd=2": 1
    }
    assert "does NOT hold" in run("verify", model("duplicate_card_3"), saved).out


def test_a_claim_is_not_judged_from_the_best_initial_state(tmp_path):
    text = """mdp
    module m s : [0..3]; [a] s<2 -> (1+8*s)/10:(s'=2) + (9-8*s)/10:(s'=3); [b] s>1 -> true; endmodule
    init s<2 endinit
    label "win" = s=2;"""
    starts, path = written(tmp_path, text), tmp_path / "s.json"
    run("check", starts, "-p", 'Pmin=? [F "win"]', "--strategy", path)
    own, opposite = (run("verify", starts, path, *words, "--json").result for words in ([], ["-p", VALUE]))
    assert (own["upper"], own["claim_met"], opposite["upper"], opposite["claim_met"]) == (0.9, True, 0.1, None)


def test_verify_takes_the_strategys_way_with_unequal_actions(tmp_path):
    fork, path = written(tmp_path, UNEQUAL), tmp_path / "s.json"
    run("check", fork, "-p", ALMOST_SURE, "--unequal-actions", "observe", "--strategy", path)
    assert run("verify", fork, path, "--json").result["lower"] == 1


def test_a_strategy_for_another_model_is_refused(saved):
    outcome = run("verify", model("pennies"), saved)
    assert outcome.status == 2 and "another model" in outcome.err


def test_several_properties_get_numbered_files_and_a_no_gets_none(tmp_path):
    words = ["-p", ALMOST_SURE, "-p", LIMIT_SURE, "--strategy", tmp_path / "s.json"]
    outcome = run("check", model("duplicate_card_3"), *words)
    assert outcome.status == 0 and "s-1.json was not written" in outcome.out
    assert [path.name for path in tmp_path.iterdir()] == ["s-2.json"]
    assert ms.load_strategy(tmp_path / "s-2.json").property == LIMIT_SURE


def before_saving(monkeypatch, event):
    save = ms.Strategy.save
    monkeypatch.setattr(ms.Strategy, "save", lambda *given: (event(), save(*given)))


def test_the_time_limit_waits_for_the_strategy(tmp_path, monkeypatch):
    alarms = []
    before_saving(monkeypatch, lambda: alarms.append(signal.getitimer(signal.ITIMER_REAL)))
    outcome = run("check", CARDS, "-p", VALUE, "--timeout", 100, "--strategy", tmp_path / "s.json", "--json")
    assert alarms == [(0, 0)] and ms.load_strategy(tmp_path / "s.json").claim.probability == outcome.result["lower"]


def test_ctrl_c_abandons_the_strategy_and_keeps_the_answer(tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    before_saving(monkeypatch, interrupt)
    outcome = run("check", CARDS, "-p", ALMOST_SURE, "--strategy", tmp_path / "s.json")
    assert outcome.status == 130 and "Yes." in outcome.out and "abandoned" in outcome.out
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["missing/s.json", ".", "model.prism"])
def test_an_unwritable_path_is_refused_before_the_work(tmp_path, name):
    copy = written(tmp_path, CARDS.read_text())
    outcome = run("check", copy, "-p", ALMOST_SURE, "--strategy", tmp_path / name)
    assert (outcome.status, outcome.out) == (2, "") and "can't write" in outcome.err
    assert copy.read_text() == CARDS.read_text()


def test_a_simulation_is_reproducible_and_narrows_the_environments(saved):
    words = ["simulate", CARDS, saved, "--in", "odd=2", "--seed", 7]
    assert run(*words) == run(*words) and "still possible" in run(*words).out
    first, *_, last = run(*words, "--json").json["steps"]
    assert (len(first["possible"]), last["possible"], last["labels"]) == (3, ["odd=2"], ["win"])
    assert len(run(*words, "--steps", 1, "--json").json["steps"]) == 2


@pytest.mark.parametrize(("format", "count"), [("prism", 3), ("drn", 3), ("pomdp", 1), ("dot", 1)])
def test_exports(tmp_path, saved, format, count):
    files = run("export", CARDS, "--format", format, "-o", tmp_path / "model", "--json").json["files"]
    assert len(files) == count and set(files) == {str(path) for path in tmp_path.rglob("*") if path.is_file()}
    outcome = run("export", CARDS, "--format", format, "-o", tmp_path / "strategy", "--strategy", saved)
    assert (outcome.status, (tmp_path / "strategy").exists()) == ((2, False) if format == "pomdp" else (0, True))


def test_a_picture_colours_both_winning_regions(tmp_path):
    run("export", model("duplicate_card_3"), "--format", "dot", "-o", tmp_path / "m.dot", "-p", LIMIT_SURE)
    assert all(f"{mode} winning" in (tmp_path / "m.dot").read_text() for mode in ("almost-sure", "limit-sure"))


def test_verify_sets_the_constants_of_a_property(tmp_path):
    doors, saved = written(tmp_path, DOORS), tmp_path / "s.json"
    run("check", doors, "--const", "N=2,K=2", "-p", ALMOST_SURE, "--strategy", saved)
    words = ["verify", doors, saved, "-p", 'const int k; Pmax=? [F<=k "win"]', "--json", "--const"]
    assert [run(*words, f"N=2,K=2,k={k}").result["lower"] for k in (0, 2)] == [0, 1]


def test_a_strategy_that_is_saved_under_a_tables_name_still_opens(tmp_path):
    run("check", model("pennies"), "-p", VALUE, "--strategy", tmp_path / "s.csv")
    assert run("verify", model("pennies"), tmp_path / "s.csv", "--json").result["claim_met"]
