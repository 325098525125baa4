from dataclasses import replace
from fractions import Fraction

import pytest

import memdp_storm
from memdp_storm.model.memdp import Observation
from memdp_storm.model.problem import Start
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.graph import ActionNode, Conclusion, Evidence, Move, Phase, RandomNode
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, MemdpWarning, TimeLimitError
from memdp_storm.verifier import certificate, chain_solver, monte_carlo, verification
from memdp_storm.verifier.monte_carlo import Tally
from memdp_storm.verifier.verification import verify
from tests.helpers.generators import random_table
from tests.helpers.strategies import deck, deck_race, graph_for, play, random_graph, slow_probability
from tests.helpers.tables import Table, to_problem

ONE_JOB = Budget(jobs=1)
NO_ROOM = Budget(jobs=1, limits=Limits(states=0))
PAIR = deck(2, copies=2)


def verified(graph, table, claim=None, budget=ONE_JOB, **options):
    return verify(Strategy(graph, claim=claim), to_problem(table), budget, **options)


def guessing(weights):
    return graph_for(PAIR, [RandomNode(2, (1, 2), weights), play(2, 1), play(2, 2)])


def solve_by(monkeypatch, solver):
    monkeypatch.setattr(certificate, "_is_narrow", lambda _: solver == "elimination")
    if solver != "krylov":
        monkeypatch.setattr(chain_solver, "total_by_krylov", lambda *_: None)


@pytest.fixture
def few_steps(monkeypatch):
    monkeypatch.setattr(verification, "SAMPLED_STEPS", 20_000)
    monkeypatch.setattr(monte_carlo, "RUN_STEPS", 2**12)


@pytest.mark.parametrize("lead", [1, 3, 30])
def test_a_race_of_two_is_the_gamblers_ruin(lead):
    result = verified(deck_race(PAIR, lead), PAIR)
    assert result.method == "exact"
    assert result.lower == result.upper == 2**lead / (2**lead + 1)


def test_scores_count_only_by_their_differences_however_large():
    graph, unit = deck_race(PAIR, 3), 10**400
    evidence = {3: Evidence({0: 8 * unit, 1: 7 * unit}), 4: Evidence({0: -unit})}
    draw = replace(graph.nodes[0], moves=(replace(graph.nodes[0].moves[0], evidence=evidence),))
    graph = replace(graph, nodes=(draw, *graph.nodes[1:]), phases=(Phase(((0,), (1,)), 3 * unit),))
    assert verified(graph, PAIR).per_environment == {"e0": 8 / 9, "e1": 8 / 9}


def test_random_graphs_achieve_what_a_literal_reading_says():
    compared = strictly_between = 0
    for seed in range(120):
        table = random_table(seed, environments=2)
        graph = random_graph(table, seed)
        expected = [slow_probability(graph, table, environment, most=150) for environment in table.environments]
        if None not in expected:
            assert list(verified(graph, table).per_environment.values()) == pytest.approx(expected, abs=1e-8), seed
            compared += 1
            strictly_between += any(0.01 < each < 0.99 for each in expected)
    assert compared > 90 and strictly_between > 20


@pytest.mark.parametrize("solver", ["krylov", "elimination", "iteration"])
@pytest.mark.parametrize("limit", ["EXACT_STATES", "EXACT_SECONDS"])
def test_sound_bounds_hold_the_closed_form(monkeypatch, limit, solver):
    solve_by(monkeypatch, solver)
    monkeypatch.setattr(chain_solver, limit, 0)
    result = verified(deck_race(PAIR, 12), PAIR, Claim(4096 / 4097))
    assert result.method == "sound" and result.claim_met
    assert result.lower <= Fraction(4096, 4097) <= result.upper < result.lower + 1e-7


@pytest.mark.parametrize("solver", ["krylov", "elimination", "iteration"])
@pytest.mark.parametrize("onward", [0, 1])
@pytest.mark.parametrize("leak", ["1e-4", "1e-10", "1e-13", "1e-17", "1e-400"])
def test_rounding_does_not_spoil_a_cycle_that_is_rarely_left(monkeypatch, leak, onward, solver):
    def cycle(leak):
        return memdp_storm.from_text(f"""mdp
            const double p = {leak};
            module cycle
              s : [0..3];
              [go] s=0 -> p:(s'=2) + 2*p:(s'=3) + 1-3*p:(s'={onward});
              [go] s=1 -> (s'=0);
              [go] s>1 -> true;
            endmodule""")

    strategy = cycle("0.1").check("Pmax=? [F s=2]").strategy
    solve_by(monkeypatch, solver)
    monkeypatch.setattr(chain_solver, "EXACT_STATES", 0)
    result = cycle(leak).verify(strategy)
    assert result.lower <= 1 / 3 <= result.upper < result.lower + 1e-7


def test_a_spoiled_strategy_is_caught():
    table = deck(3, copies=0)
    graph = deck_race(table)
    assert verified(graph, table, Claim(1.0)).claim_met is True
    spoiled = verified(replace(graph, nodes=(*graph.nodes[:-1], play(2, 1))), table, Claim(1.0))
    assert spoiled.claim_met is False
    assert spoiled.per_environment == {"e0": 1, "e1": 1, "e2": 0}


def test_a_small_shortfall_refutes_a_claim_near_certainty():
    assert verified(deck_race(PAIR, 26), PAIR, Claim(1 - 1e-9)).claim_met is False


def test_no_rounding_is_forgiven_in_a_claim_of_certainty():
    assert verified(deck_race(PAIR, 70), PAIR, Claim(1.0)).claim_met is False


@pytest.mark.parametrize(
    ("claim", "met"),
    [
        (Claim(0.25), True),
        (Claim(0.26), False),
        (Claim(0.25, per_environment={"e0": 0.25, "e1": 0.8}), False),
        (Claim(0.5, prior={"e0": 0.5, "e1": 0.5}), True),
        (Claim(0.5, prior={"e0": 0.6, "e1": 0.4}), False),
        (Claim(0.5, prior={"e0": 0.5, "e7": 0.5}), None),
    ],
)
def test_claims(claim, met):
    assert verified(guessing((1, 3)), PAIR, claim).claim_met is met
    assert verified(guessing((1, 3)), PAIR, claim, same_objective=False).claim_met is None


def test_for_an_upper_bound_the_worst_environment_has_the_largest_probability():
    result = verified(guessing((1, 3)), PAIR, Claim(0.75, at_most=True))
    assert (result.lower, result.per_environment, result.claim_met) == (0.75, {"e0": 0.75, "e1": 0.25}, True)
    assert verified(guessing((1, 3)), PAIR, Claim(0.7, at_most=True)).claim_met is False


def test_an_environment_counts_with_its_worst_initial_state():
    graph = graph_for(PAIR, [play(2, 1), play(2, 2), play(3, 0, {2: 1})], start={2: 0, 3: 2})
    problem = replace(to_problem(PAIR), starts=(Start(2, 2, 0b11), Start(3, 3, 0b01)))
    assert verify(Strategy(graph), problem, ONE_JOB).per_environment == {"e0": 0, "e1": 0}


def test_a_disabled_action_gives_way_to_the_first_or_loses():
    graph = graph_for(PAIR, [play(2, 1), play(3, 2)], start={3: 1})
    problem = to_problem(PAIR, start=3)
    assert verify(Strategy(graph), problem, ONE_JOB).per_environment == {"e0": 1, "e1": 0}
    assert verify(Strategy(graph, unequal_actions="lose"), problem, ONE_JOB).per_environment == {"e0": 0, "e1": 0}


@pytest.mark.usefixtures("few_steps")
def test_statistical_intervals_hold_the_exact_probabilities():
    narrow = 0
    for seed in range(25):
        table = random_table(seed, environments=2)
        graph = random_graph(table, seed)
        exact, sampled = verified(graph, table), verified(graph, table, budget=NO_ROOM, seed=seed)
        for name, (lower, upper) in sampled.intervals.items():
            assert lower <= exact.per_environment[name] <= upper, seed
        narrow += sampled.method == "statistical" and sampled.upper - sampled.lower < 0.2
    assert narrow > 15


def test_the_large_deck_is_simulated_reproducibly(monkeypatch):
    monkeypatch.setattr(verification, "SAMPLED_STEPS", 100_000)
    table, budget = deck(52, copies=0), Budget(limits=Limits(states=20_000))
    graph = deck_race(table)
    result = verified(graph, table, Claim(1.0), budget)
    assert (result.method, result.upper, result.claim_met, result.undecided) == ("statistical", 1, None, 0)
    assert set(result.per_environment.values()) == {1}
    spoiled = replace(graph, nodes=(*graph.nodes[:-1], play(2, 1)))
    caught = verified(spoiled, table, Claim(1.0), budget)
    assert caught.claim_met is False and caught == verified(spoiled, table, Claim(1.0), replace(budget, jobs=1))


@pytest.mark.usefixtures("few_steps")
def test_runs_that_are_cut_off_are_neither_won_nor_lost():
    result = verified(deck_race(PAIR, 10**30), PAIR, Claim(0.999), NO_ROOM)
    assert (result.lower, result.upper, result.claim_met) == (0, 1, None)
    assert result.undecided == result.runs > 0


@pytest.mark.usefixtures("few_steps")
@pytest.mark.parametrize(("priority", "probability"), [(2, 1), (3, 0)])
def test_a_simulated_run_is_decided_by_its_bottom_component(priority, probability):
    half = Fraction(1, 2)
    table = Table([[[{0: 1}], [{1: 1}], [{2: half, 3: half}], [{2: 1}, {3: 1}]]], [0, 1, priority, 4])
    taking_turns = ActionNode(3, (Move("a0", {2: 0}), Move("a1", {3: 1})), 0)
    nodes = [ActionNode(2, (Move("a0", {2: 0, 3: 1}),), 0, (Conclusion(frozenset(), 0),)), taking_turns]
    result = verified(graph_for(table, nodes, [Phase(((0,),))]), table, budget=NO_ROOM)
    assert (result.method, result.undecided, result.per_environment) == ("statistical", 0, {"e0": probability})


def test_intervals_are_clopper_and_pearsons():
    assert Tally(100, 0, 100).interval(0.02) == pytest.approx((0.01 ** (1 / 100), 1))
    assert Tally(0, 0, 100).interval(0.02) == (0, 1)
    assert Tally(5, 5, 10).interval(0.05) == pytest.approx((0.187086, 0.812914), abs=1e-6)


def test_the_time_limit_stops_it():
    with pytest.raises(TimeLimitError):
        verified(deck_race(PAIR, 10**6), PAIR, budget=Budget().within(0.05))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"variables": ("x",)}, "its variables are x, and this model's are q"),
        ({"states": tuple(Observation((state + 10,)) for state in range(5))}, "the initial state q=2"),
        ({"nodes": (play(2, 9),)}, r"it plays \[a9\]"),
    ],
)
def test_a_strategy_for_another_model_is_refused(change, words):
    with pytest.raises(InputError, match=f"for another model: .*{words}"):
        verified(replace(guessing((1, 1)), **change), PAIR)


def test_other_environments_are_not_another_model():
    graph = replace(graph_for(PAIR, [play(2, 9)]), environments=("e0", "e9"))
    with pytest.warns(MemdpWarning, match="other environments"):
        assert verified(graph, PAIR).upper == 0
