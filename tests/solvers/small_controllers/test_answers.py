"""What is said of a small controller is true of the saved file."""

import json
import math

import pytest

import memdp_storm as ms
from memdp_storm.solvers.small_controllers import search
from tests.helpers.command_line import ALMOST_SURE, DOORS, LIMIT_SURE, UNEQUAL, VALUE, model, run, written

# A toss shows the bias with noise. Waiting ends nothing, and the wrong guess of environment 2 waits for ever.
COIN = """mdp
env int e in [1..2];
const double bias = e=1 ? 0.8 : 0.3;
module coin
  s : [0..3];
  [toss]   s<2 -> 0.1:(s'=3) + 0.9*bias:(s'=0) + 0.9*(1-bias):(s'=1);
  [guess1] s<2 -> (s'=(e=1 ? 2 : 3));
  [guess2] s<2 -> (s'=(e=2 ? 2 : 3));
  [wait]   true -> true;
endmodule
label "win" = s=2;
priorities "p" s=2 : 0; true : 1; endpriorities
rewards "cost" [toss] true : 1; [guess1] e=2 : 9; [guess2] e=1 : 9; [wait] s<2 : 2; endrewards
"""
# It has more states than its controllers have nodes.
SHOP = """mdp
env int w in [1..2];
module shop
  stock : [0..7] init 7;
  [low] stock>0 -> 0.8:(stock'=stock-1) + 0.2:true;
  [high] stock>0 -> 0.3*w:(stock'=stock-1) + 1-0.3*w:true;
  [done] stock=0 -> true;
endmodule
rewards [low] true : 4*0.8; [high] true : 7*0.3*w; endrewards
"""


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(search, "_WORK", 200_000)


@pytest.mark.parametrize(
    ("question", "options"),
    [
        (VALUE, {}),
        (VALUE, {"regret": True}),
        (VALUE, {"prior": [1, 2]}),
        ('Pmax>=0.6 [F<=3 "win"]', {}),
        ('Pmin=? [G !"win"]', {}),
        ('Pmax=? [parity "p"]', {}),
        ('Pmax=? [X X "win"]', {}),
        ("Rmin=? [F s>1]", {}),
        ("Rmin=? [F s>1]", {"regret": True}),
        ("Rmin=? [Cdiscount=0.9]", {"prior": [0, 1]}),
        ("Rmax=? [C<=4]", {}),
        ("Rmax=? [C]", {}),
    ],
)
def test_the_figures_are_those_of_the_saved_controller(question, options, tmp_path, hurried):
    coin = ms.load(written(tmp_path, COIN), jobs=1)
    result = coin.check(question, max_nodes=4, epsilon=0.01, **options)
    result.strategy.save(tmp_path / "small.json")
    report, small = coin.verify(tmp_path / "small.json"), result.small_controller
    assert small.nodes == len(ms.load_strategy(tmp_path / "small.json").graph.nodes) <= 4
    assert result.complete and report.claim_met
    assert result.per_environment == pytest.approx(report.per_environment)

    figures, sign = list(report.per_environment.values()), -1 if result.minimises else 1
    if result.regret:
        value = max(sign * (known - each) for known, each in zip(result.if_known.values(), figures, strict=True))
    elif result.prior:
        value = sum(weight * each for weight, each in zip(result.prior.values(), figures, strict=True))
    else:
        value = max(figures) if result.minimises else min(figures)
    assert small.achieves == pytest.approx(value)
    bound = result.lower if result.regret or result.minimises else result.upper
    assert small.loss == pytest.approx(0 if math.isinf(value) else abs(bound - value), abs=1e-9)
    assert not math.isinf(value) or question == "Rmax=? [C]"


def test_the_bounds_stay_and_every_run_gives_the_same_controller(tmp_path, hurried):
    path = written(tmp_path, COIN)
    plain, first, second = (ms.load(path, jobs=1).check(VALUE, max_nodes=most) for most in (None, 5, 5))
    assert (first.lower, first.upper) == (plain.lower, plain.upper) and plain.small_controller is None
    assert first.strategy == second.strategy


@pytest.mark.parametrize("most", [1, 2, 5])
@pytest.mark.parametrize("criterion", [[], ["--regret"]])
def test_the_saved_file_never_has_more_nodes_than_were_asked_for(most, criterion, tmp_path, hurried):
    shop, saved = written(tmp_path, SHOP), tmp_path / "small.json"
    words = "-p", "Rmax=? [C<=9]", "--epsilon", 0.1, *criterion, "--max-nodes", most, "--strategy", saved, "--json"
    small = run("check", shop, *words).result["small_controller"]
    assert small["nodes"] == len(json.loads(saved.read_text())["nodes"]) <= most


def test_spare_nodes_go_to_the_most_visited_states(hurried):
    shop = ms.from_text(SHOP.replace("[high] true : 7*0.3*w", "[high] true : 20"))  # the first by name is the best
    graph = shop.check("Rmax=? [C<=3]", max_nodes=2).strategy.graph
    assert sorted(graph.states[node.state].values for node in graph.nodes) == [(6,), (7,)]


def test_a_coin_flip_counts_as_a_node(hurried):
    pennies = ms.load(model("pennies"))
    assert [pennies.check(VALUE, max_nodes=most).small_controller.achieves for most in (2, 3, 10**9)] == [0, 0.5, 0.5]


def test_among_equal_worst_cases_the_average_decides():
    guesses = [[0, 0.1, 0.9], [0, 0.1, 0.9]], [[0, 0.2, 0.8], [0, 0.9, 0.1]]
    rows = [[first, [[0, 1, 0]] * 2, [[0, 0, 1]] * 2] for first in guesses]
    result = ms.from_arrays(rows, labels={"win": [1]}).check(VALUE, max_nodes=1)
    assert list(result.per_environment.values()) == pytest.approx([0.1, 0.9])


def test_a_yes_stays_a_yes_when_the_controller_falls_short(tmp_path, hurried):
    doors = ms.load(written(tmp_path, DOORS), {"N": 3, "K": 3})
    assert doors.check(ALMOST_SURE, max_nodes=3).small_controller.loss == 0
    result = doors.check('Pmax>=0.9 [F "win"]', max_nodes=1)
    assert result.answer and result.small_controller.achieves == 0 and "misses the threshold" in str(result)
    assert ms.load(model("pennies")).check(LIMIT_SURE, max_nodes=3).strategy is None


def test_a_probability_that_rounds_to_one_is_no_claim_of_certainty():
    tosses = ms.from_arrays([[[[0.5, 0.5]], [[0, 1]]]], labels={"win": [1]})
    result = tosses.check('Pmax=? [F<=70 "win"]', max_nodes=1)
    assert result.small_controller.achieves < 1 and tosses.verify(result.strategy).claim_met is not False


def test_having_no_node_is_no_way_around_a_disabled_action(tmp_path, hurried):
    fork = ms.load(written(tmp_path, UNEQUAL), unequal_actions="lose")
    assert [fork.check(VALUE, max_nodes=most).small_controller.achieves for most in (1, 3)] == [0, 0.5]


def test_ctrl_c_keeps_the_bounds_and_the_best_controller_so_far(tmp_path):
    def interrupt(status):
        if "small controller" in status:
            raise KeyboardInterrupt

    coin = ms.load(written(tmp_path, COIN), progress=interrupt)
    result = coin.check(VALUE, max_nodes=4)
    assert result.interrupted and not result.complete and result.upper - result.lower <= 0.001
    assert len(result.strategy.graph.nodes) <= 4 and coin.verify(result.strategy).claim_met
    assert "Unknown" not in str(result) and "The value lies in" in str(result)
    assert "The search for a small controller was cut short: interrupted." in str(result)
    result = coin.check('Pmax>=0.1 [F "win"]', max_nodes=4)
    assert result.answer is None and "Yes: the value" in str(result) and "cut short" in str(result)


def test_the_command_gives_the_size_and_the_loss():
    words = "check", model("pennies"), "-p", VALUE, "--max-nodes", 3
    assert "has 3 nodes and a worst case of 0.5, as verified. It loses at most 0" in run(*words).out
    small = run(*words, "--json").result["small_controller"]
    assert small == {"nodes": 3, "achieves": 0.5, "loss": pytest.approx(0, abs=0.001), "unplanned_state": None}


@pytest.mark.parametrize(
    "words",
    [
        ["-p", VALUE, "--max-nodes", 0],
        ["-p", 'P>=0.5 [F "win"]', "--max-nodes", 3],
        ["-p", 'Pmax>=0.5 [F "win"]', "--max-nodes", 3, "--memory", 2],
        ["-p", 'const int k; Pmax=? [F<=k "win"]', "--const", "k=1:2", "--max-nodes", 3],
    ],
)
def test_what_it_does_not_apply_to_is_refused_by_name(words):
    outcome = run("check", model("pennies"), *words)
    assert outcome.status == 2 and "--max-nodes" in outcome.err
