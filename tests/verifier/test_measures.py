"""Expected rewards and lengths, against dense linear algebra on a literal reading of the strategy."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import stormpy

import memdp_storm as ms
from memdp_storm.model.objective import ExpectedReward, Until
from memdp_storm.model.transforms.reduction import reduce
from memdp_storm.strategy.claim import Claim
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import LimitError, UnsupportedError
from memdp_storm.verifier import chain_solver, induced_chain, verification
from memdp_storm.verifier.verification import verify, verify_reward
from tests.helpers.generators import random_table
from tests.helpers.runs import table_of, with_random_rewards
from tests.helpers.strategies import deck, deck_race, graph_for, play, random_graph, slow_chain
from tests.helpers.tables import to_memdp

ONE_JOB = Budget(jobs=1)
NO_ROOM = Budget(jobs=1, limits=Limits(states=0))
SIGNED = (0, 1, -2, Fraction(1, 3))
BOUNDED = [
    ExpectedReward("r", steps=4),
    ExpectedReward("r", steps=3, instantaneous=True),
    ExpectedReward("r", steps=5, discount=Fraction(1, 2)),
    ExpectedReward("r", discount=Fraction(3, 4)),
]
UNBOUNDED = [ExpectedReward("r"), ExpectedReward("r", goal="end")]


@cache
def case(seed, signed):
    table = random_table(seed, environments=2)
    model = with_random_rewards(to_memdp(table), seed, *[SIGNED] * signed)
    model = replace(model, labels={"end": np.array([3, 3, *[0] * len(table.states[2:])], object)})
    graph = random_graph(table, seed)
    return model, Strategy(graph), [slow_chain(graph, table, environment) for environment in table.environments]


def total(matrix, reward):
    """The sum of the first 2^24 rewards, or infinity if it still grows."""
    for _ in range(24):
        earlier, reward, matrix = reward, reward + matrix @ reward, matrix @ matrix
    return math.inf if abs(reward[0] - earlier[0]) > 1e-6 else reward[0]


def slow_value(model, environment, chain, objective):
    (matrix, states, actions), rewards, first = chain, model.rewards["r"], model.transitions.first_choice
    by_state = np.array([float(rewards.state.at(state, environment)) for state in states])
    by_step = by_state + [
        sum(
            chance * rewards.choice.at(first[state] + action, environment)
            for action, chance in enumerate(row)
            if chance
        )
        for state, row in zip(states, actions, strict=True)
    ]
    matrix = matrix * float(objective.discount)
    if objective.instantaneous:
        return (np.linalg.matrix_power(matrix, objective.steps) @ by_state)[0]
    if objective.steps is not None:
        return sum((np.linalg.matrix_power(matrix, step) @ by_step)[0] for step in range(objective.steps))
    if objective.goal is None:
        return total(matrix, by_step)
    matrix = matrix * (states > 1)[:, None]
    return math.inf if total(matrix, 1.0 * (states > 1)) == math.inf else total(matrix, by_step * (states > 1))


def compared(objective, seeds, budget=ONE_JOB):
    """For each environment of each random case: the verification, its name, and the true value."""
    for seed in seeds:
        model, strategy, chains = case(seed, objective in BOUNDED)
        if None not in chains:
            found = verify_reward(strategy, model, objective, False, budget, seed=seed)
            yield from ((found, f"e{e}", slow_value(model, e, chain, objective)) for e, chain in enumerate(chains))


@pytest.mark.parametrize("objective", BOUNDED + UNBOUNDED)
def test_exact_rewards(objective):
    values = []
    for found, name, expected in compared(objective, range(20)):
        assert found.method == "exact" and found.per_environment[name] == pytest.approx(expected, abs=1e-6)
        values.append(expected)
    assert (math.inf in values) == (objective in UNBOUNDED) and any(0 < each < math.inf for each in values)


@pytest.mark.parametrize("objective", BOUNDED + UNBOUNDED[1:])
def test_sound_bounds_hold_the_exact_reward(monkeypatch, objective):
    exact = [found.per_environment[name] for found, name, _ in compared(objective, range(6))]
    monkeypatch.setattr(chain_solver, "EXACT_STATES", 0)
    monkeypatch.setattr(chain_solver, "EXACT_PRODUCTS", 0)
    sound = [(found.method, *found.intervals[name]) for found, name, _ in compared(objective, range(6))]
    for value, (_, lower, upper) in zip(exact, sound, strict=True):
        assert lower <= value <= upper and upper == pytest.approx(lower, rel=1e-7, abs=1e-7)
    assert "sound" in {method for method, _, _ in sound}


@pytest.mark.parametrize("objective", BOUNDED)
def test_statistical_intervals_hold_the_reward(monkeypatch, objective):
    monkeypatch.setattr(verification, "SAMPLED_RUNS", 2000)
    for found, name, expected in compared(objective, range(3), NO_ROOM):
        lower, upper = found.intervals[name]
        assert found.method == "statistical" and lower <= expected <= upper < lower + 3
        assert found.per_environment[name] == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("objective", UNBOUNDED)
def test_runs_are_refused_as_evidence_for_an_unbounded_sum(objective):
    with pytest.raises(LimitError, match="a rare, long run may earn any amount"):
        list(compared(objective, [0], NO_ROOM))


def test_the_expected_length_of_random_strategies():
    lengths = []
    for seed in range(20):
        model, strategy, chains = case(seed, False)
        found = verify(strategy, reduce(model, Until(None, "end"), ONE_JOB), ONE_JOB).expected_steps
        for environment, chain in enumerate(chains) if None not in chains else ():
            mdp = random_table(seed, environments=2).delta[environment]
            goes_on = np.array([any(p and t != q for row in mdp[q] for t, p in row.items()) for q in chain[1]])
            lengths.append(total(chain[0] * goes_on[:, None], 1.0 * goes_on))
            assert found[f"e{environment}"] == pytest.approx(lengths[-1], rel=1e-5), seed
    assert math.inf in lengths and sum(1 < each < math.inf for each in lengths) > 5


@pytest.mark.parametrize(("budget", "error"), [(ONE_JOB, 1e-9), (NO_ROOM, 0.15)])
def test_seeing_all_cards_but_one_takes_the_coupon_collectors_time(monkeypatch, budget, error):
    monkeypatch.setattr(verification, "SAMPLED_RUNS", 4000)
    table = deck(4, copies=0)
    found = verify(Strategy(deck_race(table)), reduce(to_memdp(table), Until(None, "win"), budget), budget)
    assert list(found.expected_steps.values()) == pytest.approx([2 * 5.5 + 1] * 4, rel=error)


def test_batches_and_their_fallback_change_nothing(monkeypatch):
    table = deck(5, copies=0)
    model, strategy = with_random_rewards(to_memdp(table), 1), Strategy(deck_race(table))
    together = verify_reward(strategy, model, BOUNDED[3], True, ONE_JOB)
    assert together == verify_reward(strategy, model, BOUNDED[3], True, Budget(jobs=1, limits=Limits(states=230)))
    monkeypatch.setattr(induced_chain, "WIDEST_BATCH", 2)
    assert together == verify_reward(strategy, model, BOUNDED[3], True, ONE_JOB)
    assert together.upper == max(together.per_environment.values()) > min(together.per_environment.values())


def test_the_initial_state_is_drawn_without_a_step():
    table = deck(2, copies=2)
    weights = table_of(
        5, {(2, 0): Fraction(1, 4), (3, 0): Fraction(3, 4), (0, 1): Fraction(1, 2), (2, 1): Fraction(1, 2)}
    )
    model = replace(
        with_random_rewards(to_memdp(table), 0, (1,)), initial={0: 2, 2: 3, 3: 1}, initial_distribution=weights
    )
    strategy = Strategy(graph_for(table, [play(2, 1), play(2, 2), play(3, 0, {2: 1})], start={2: 0, 3: 2}))
    found = verify(strategy, reduce(model, Until(None, "win"), ONE_JOB), ONE_JOB)
    assert (found.per_environment, found.expected_steps) == ({"e0": 0.25, "e1": 0.5}, {"e0": 1.75, "e1": 0.5})
    assert verify_reward(strategy, model, ExpectedReward("r", steps=1), False, ONE_JOB).lower == 2


GATE = """mdp
env int e in [0..1];
module gate
  s : [0..3];
  [walk] s=0 -> (s'=1);
  [open] s=1 & e=0 -> (s'=2);
  [wait] s=1 -> 0.5:(s'=2) + 0.5:true;
  [leave] s=2 -> (s'=3);
  [stay] s>1 -> true;
endmodule
rewards "r" s<3 : 1; endrewards
rewards "signed" s=0 : -1; endrewards
"""


def opening(state):
    return ["walk", "open", "leave", "stay"][state["s"]]


@pytest.mark.parametrize(
    ("asked", "values"),
    [
        ("Rmin=? [F s=2]", [2, math.inf]),
        ("Rmin=? [C<=1]", [1, 1]),
        ("Rmin=? [C<=2]", [2, math.inf]),
        ("Rmax=? [F s=2]", [2, 1]),
        ('R{"signed"}max=? [Cdiscount=0.5]', [-1, -math.inf]),
    ],
)
def test_a_disabled_action_that_loses_gives_the_worst_reward(asked, values):
    report = ms.from_text(GATE, unequal_actions="lose").verify(opening, asked)
    assert list(report.per_environment.values()) == values


def test_a_negative_reward_in_an_unbounded_sum_is_refused():
    with pytest.raises(UnsupportedError, match="negative rewards need a step bound or a discount"):
        ms.from_text(GATE).verify(opening, 'R{"signed"}max=? [C]')


def test_a_strategy_that_is_silent_after_its_objective_is_measured_and_said_to_be():
    model = ms.from_text(GATE.replace(" & e=0", ""))
    strategy = model.check("almost_sure [F s=2]").strategy
    assert model.verify(strategy, "Rmin=? [F s=2]").unplanned_state is None
    report = model.verify(strategy, "Rmin=? [C]")
    assert (report.upper, report.unplanned_state, report.claim_met) == (3, "s=2", None)
    assert "no plan, as in state s=2" in str(report)
    assert model.verify(strategy, "Rmin=? [F false]").to_json()["per_environment"] == {"e=0": "inf", "e=1": "inf"}


def test_storm_finds_the_same_reward_in_the_exported_chains(tmp_path):
    model = ms.from_text(GATE.replace(" & e=0", "").replace("s<3 : 1;", "s<3 : 1; [wait] true : 2+e;"))

    def mixed(state):
        return {"open": 0.25, "wait": 0.75} if state["s"] == 1 else opening(state)

    report, query = model.verify(mixed, "Rmax=? [C<=9]"), stormpy.parse_properties('R{"r"}=? [C<=9]')[0]
    for file, value in zip(model.export("drn", tmp_path, strategy=mixed), report.per_environment.values(), strict=True):
        assert stormpy.model_checking(stormpy.build_model_from_drn[float](file), query).get_value(0) == pytest.approx(
            value
        )


@pytest.mark.parametrize(
    ("claim", "achieved", "met"),
    [
        (Claim(1e6, is_reward=True), (10**6 - Fraction(1, 20), 10**6), True),
        (Claim(1e6, is_reward=True), (0, 10**6 - Fraction(1, 20)), False),
        (Claim(1.0, is_reward=True), (1 - Fraction(1, 10**13),) * 2, True),
        (Claim(-3.0, True, is_reward=True), (-4, -2), None),
        (Claim(math.inf, is_reward=True), (10**400,) * 2, False),
        (Claim(math.inf, is_reward=True), (math.inf,) * 2, True),
        (Claim(5.0, True, is_reward=True), (math.inf,) * 2, False),
        (Claim(math.inf, True, prior={"e": 1.0}, is_reward=True), (math.inf,) * 2, True),
        (Claim.of_regret(0.25, {"e": 0.75}, {"e": 0.25}), (Fraction(1, 2),) * 2, True),
        (Claim.of_regret(0.2, {"e": 0.75}, {"e": 0.25}), (Fraction(1, 2),) * 2, False),
        (Claim.of_regret(1, {"e": 2}, {"e": 9}, at_most=True, is_reward=True), (4, 4), False),
        (Claim.of_regret(0, {"e": math.inf}, {"e": math.inf}, at_most=True, is_reward=True), (math.inf,) * 2, True),
    ],
)
def test_claims_on_rewards_and_regret(claim, achieved, met):
    assert claim.is_met({"e": achieved}) is met
