"""The bounds against a linear programme over histories, Storm, closed forms and the qualitative answers."""

from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from math import comb

import pytest
import stormpy

import memdp_storm as ms
from memdp_storm.model.question import Operator, Question
from memdp_storm.solvers.dispatch import solve
from memdp_storm.solvers.value import answers, faces, portfolio, search
from memdp_storm.solvers.value.interpolation.method import InterpolationMethod
from memdp_storm.solvers.value.solver import ValueSolver
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, LimitError
from memdp_storm.verifier.verification import verify
from tests.helpers.generators import random_acyclic_table, random_table
from tests.helpers.tables import to_problem
from tests.references import paper
from tests.references.histories import history_value

VALUE = Question(Operator.MAX)
SLACK = 1e-8  # of the linear programme and of Storm's sound solver


@pytest.fixture(autouse=True)
def short_second_phase(monkeypatch):
    """Improving the average, which `test_criteria` covers, would double the time of these tests."""
    monkeypatch.setattr(search, "_SECOND_PHASE", 30_000)


def value(table, epsilon=1e-3, question=VALUE, **options):
    answer = solve(to_problem(table), question, Budget(), epsilon=epsilon, **options)
    assert answer.complete
    assert question != VALUE or 0 <= answer.upper - answer.lower <= epsilon
    return answer


def test_the_interval_closes_and_agrees_with_limit_sure_winning():
    tally = Counter()
    for seed in range(120):
        table = random_table(seed, 2 + seed % 3)
        answer = value(table)
        if 2 in paper.limit_sure_parity(table):
            assert answer.upper == 1
            tally["one"] += 1
        else:
            assert answer.upper < 1 or value(table, 1e-5).upper < 1
            tally["between" if answer.lower > 0 else "zero"] += 1
        alone = [value(replace(table, delta=[mdp]), 1e-6).upper for mdp in table.delta]
        assert answer.lower <= min(alone)
        assert list(answer.if_known.values()) == pytest.approx(alone, abs=1e-5)
    assert min(tally["one"], tally["between"]) >= 30


def test_storm_confirms_the_saved_strategy_behind_the_lower_bound(tmp_path, monkeypatch):
    monkeypatch.setattr("memdp_storm.verifier.chain_solver.EXACT_SECONDS", 0.3)  # the larger chains take far longer
    between = 0
    for seed in range(200, 250):
        table = random_table(seed, 2 + seed % 3)
        answer = value(table, 0.02)
        Strategy(answer.synthesise()).save(tmp_path / "strategy.json")
        found = verify(Strategy.load(tmp_path / "strategy.json"), to_problem(table), Budget(jobs=1))
        assert found.method != "statistical"
        assert answer.lower - SLACK <= found.lower <= answer.upper + SLACK
        assert all(found.intervals[name][1] >= claimed - SLACK for name, claimed in answer.per_environment.items())
        between += 0 < answer.lower < answer.upper < 1
    assert between >= 10


def test_acyclic_models_get_the_value_over_histories():
    between = 0
    for seed in range(100):
        table = random_acyclic_table(seed)
        exact, answer = history_value(table), value(table, 1e-6)
        assert answer.lower - SLACK <= exact <= answer.upper + SLACK
        prior = [Fraction((seed + e) % 3 + (e == 0)) for e in table.environments]
        prior = [weight / sum(prior) for weight in prior]
        exact, average = history_value(table, prior=prior), value(table, 1e-6, prior=prior)
        assert average.lower - SLACK <= exact <= average.upper + SLACK
        between += 0 < answer.lower < answer.upper < 1
    assert between >= 30


def test_faces_keep_the_bounds_and_the_worst_prior_right(monkeypatch):
    monkeypatch.setattr(faces, "_HEAD_START", 0)
    # The lattice closes these small models before any face has had its turn.
    monkeypatch.setattr(portfolio, "methods_for", lambda workspace: [InterpolationMethod(workspace)])
    on_a_face = 0
    for seed in range(60):
        table = random_acyclic_table(seed, 7)
        exact, answer = history_value(table), value(table, 1e-5)
        assert answer.lower - SLACK <= exact <= answer.upper + SLACK
        if answer.worst_prior:
            prior = list(answer.worst_prior.values())
            assert history_value(table, prior=prior) <= answer.upper + SLACK
            on_a_face += prior.count(0) in range(1, 6)
    assert on_a_face >= 5


def test_many_equally_good_options_are_refuted_together():
    tries = " ".join(f"[open{door}] t<5 & !won -> (t'=t+1) & (won'=prize={door});" for door in range(10))
    text = f"mdp env int prize in [0..9]; module m t : [0..5]; won : bool; {tries} [end] t=5 | won -> true; endmodule"
    statuses = []
    result = ms.from_text(text, progress=statuses.append).check("Pmax=? [F won]")
    assert result.complete
    assert result.lower <= 0.5 <= result.upper
    assert 0 < sum("lies in" in status for status in statuses) < 70


def test_the_worst_prior_bears_out_the_upper_bound():
    for seed in range(30):
        table = random_acyclic_table(seed, 3)
        answer = value(table)
        if answer.worst_prior:
            assert history_value(table, prior=list(answer.worst_prior.values())) <= answer.upper + SLACK
        else:
            assert answer.upper == 1


def as_prism(table):
    lines = [
        f"[a{action}] q={state} -> " + " + ".join(f"{p}:(q'={target})" for target, p in distribution.items()) + ";"
        for state, row in enumerate(table.delta[0])
        for action, distribution in enumerate(row)
    ]
    return f"mdp module m q : [0..{len(table.priority)}] init 2; {' '.join(lines)} endmodule"


@pytest.mark.parametrize("text", ["Pmax=? [F q=0]", "Pmin=? [F q=1]", "Pmin=? [q!=3 U q=0]", "Pmax=? [G q!=1]"])
def test_one_environment_gets_storms_exact_value(text, tmp_path):
    values = set()
    for seed in range(30):
        (path := tmp_path / "model.prism").write_text(as_prism(random_table(seed, 1)))
        program = stormpy.parse_prism_program(path)
        [formula] = stormpy.parse_properties(text, program)
        storms = stormpy.build_model[stormpy.Rational](program, [formula])
        exact = Fraction(str(stormpy.model_checking(storms, formula).get_value(storms.initial_states[0])))
        model = ms.load(path)
        result = model.check(text, epsilon=1e-9)
        assert Fraction(result.lower) <= exact <= Fraction(result.upper)
        if text.startswith("Pmax"):
            objective = text.removeprefix("Pmax=?")
            assert model.check(f"almost_sure {objective}").answer == (exact == 1)
            assert model.check(f"limit_sure {objective}").answer == (exact == 1)
            assert model.check(f"Pmax>={exact} {objective}").answer is True
            assert model.check(f"Pmax>{exact} {objective}").answer is False
        values.add(exact)
    assert len(values) > 2


def coin(biases, risk):
    return ms.from_text(f"""mdp env double p in {{{biases}}};
        module m s : [0..3];
          [toss] s<2 -> (1-{risk})*p:(s'=1) + (1-{risk})*(1-p):(s'=0) + {risk}:(s'=3);
          [low]  s<2 -> (s'=p<1/2 ? 2 : 3);
          [high] s<2 -> (s'=p>1/2 ? 2 : 3);
          [done] s>1 -> true;
        endmodule""")


@pytest.mark.parametrize(("biases", "p", "risk"), [("0.49,0.51", 0.51, 1e-4), ("0.1,0.3,0.4,0.6,0.7,0.9", 0.6, 0.02)])
def test_a_sequential_test_gets_its_closed_form(biases, p, risk):
    """The best strategy waits for a lead of n, and the biases nearest to 1/2 are the worst: a ruin problem."""
    keep = 1 - risk
    root = (1 - 4 * keep**2 * p * (1 - p)) ** 0.5
    up, down = (1 + root) / (2 * keep * p), (1 - root) / (2 * keep * p)
    exact = max((up**n - down**n) / (up ** (2 * n) - down ** (2 * n)) for n in range(1, 200))
    result = coin(biases, risk).check("Pmax=? [F s=2]")
    assert result.complete
    assert result.lower - SLACK <= exact <= result.upper + SLACK


def test_a_majority_vote_gets_its_closed_form():
    model = ms.from_text("""mdp env double p in {0.4, 0.6};
        module m n : [0..9]; heads : bool; end : [0..2];
          [toss] end=0 & n<9 -> p:(heads'=true)&(n'=n+1) + 1-p:(heads'=false)&(n'=n+1);
          [low]  end=0 -> (end'=p<1/2 ? 1 : 2);
          [high] end=0 -> (end'=p>1/2 ? 1 : 2);
          [done] end>0 -> true;
        endmodule""")
    exact = sum(comb(9, k) * Fraction(3, 5) ** k * Fraction(2, 5) ** (9 - k) for k in range(5, 10))
    result = model.check("Pmax=? [F end=1]", epsilon=1e-8)
    assert Fraction(result.lower) <= exact <= Fraction(result.upper) <= result.lower + 1e-8


@pytest.mark.parametrize(
    "wait",
    [
        "(e=1 ? 0.000001 : 0):(s'=1) + (e=1 ? 0.999999 : 1):true",  # the belief creeps to a face
        "(e<3 ? 1e-13 : 0):(s'=1) + (e=3 ? 1e-13 : 0):(s'=2) + 1-1e-13:true",  # a self-loop that floats can't hold
    ],
)
def test_tiny_leaks_do_not_stall_the_search(wait):
    model = ms.from_text(f"""mdp env int e in [1..3];
        module m s : [0..2];
          [wait]  s=0 -> {wait};
          [two]   s=0 -> (s'=e=2 ? 1 : 2);
          [three] s=0 -> (s'=e=3 ? 1 : 2);
          [done]  s>0 -> true;
        endmodule""")
    result = model.check("Pmax=? [F s=1]")
    assert result.complete
    assert result.lower <= 0.5 <= result.upper


def waiting_room(leak, wait):
    """Two of the four environments may be let out, so the value is 1/2 if waiting is free."""
    guesses = " ".join(f"[guess{e}] s<3 -> (s'=e={e} ? 3 : 4);" for e in range(4))
    return ms.from_text(f"""mdp env int e in [0..3]; const double d = e>1 ? {leak} : 0;
        module m s : [0..4]; {wait} {guesses} [done] s>2 -> true; endmodule""")


@pytest.mark.parametrize(
    ("leak", "wait"),
    [
        (1e-10, "[wait] s=0 -> d:(s'=2) + 1-d:true;"),
        (1e-10, "[wait] s=0 -> d:(s'=2) + 1-d:true; [rest] s=0 -> true;"),
        (1e-7, "[wait] s=0 -> d:(s'=2) + 1-d:(s'=1); [back] s=1 -> (s'=0);"),  # by less than the grain a round
    ],
)
def test_a_rare_revelation_is_waited_for(leak, wait):
    result = waiting_room(leak, wait).check("Pmax=? [F s=3]")
    assert result.complete
    assert result.lower <= 0.5 <= result.upper


def test_storm_confirms_a_strategy_that_waits():
    model = waiting_room(9e-4, "[wait] s=0 -> d:(s'=2) + 1-d:true;")
    result = model.check("Pmax=? [F s=3]", epsilon=0.01)
    assert result.strategy.graph.phases
    report = model.verify(result.strategy)
    assert report.method != "statistical"
    assert 0.49 <= result.lower <= report.lower + SLACK <= 0.5 + 2 * SLACK


def test_bounds_are_sound_in_every_round():
    rounds = 0
    for seed in range(40):
        table = random_acyclic_table(seed, 3)
        exact = history_value(table)
        for bounds in islice(ValueSolver(to_problem(table), 1e-6, None, Budget()).rounds(1e-7), 6):
            assert bounds.lower - SLACK <= exact <= bounds.upper + SLACK
            rounds += bounds.upper - bounds.lower > 1e-3
    assert rounds > 40


def test_an_interruption_keeps_the_bounds_so_far():
    def interrupt(status):
        if "lies in" in status and next(calls) == 3:
            raise KeyboardInterrupt

    calls, table = iter(range(10)), random_table(73, 3)
    stopped = solve(to_problem(table), VALUE, Budget(progress=interrupt), epsilon=1e-3)
    assert (stopped.complete, stopped.interrupted, stopped.answer) == (False, True, None)
    finished = value(table)
    assert 0 < stopped.lower <= finished.lower <= finished.upper <= stopped.upper < 1
    assert verify(Strategy(stopped.synthesise()), to_problem(table), Budget()).upper >= stopped.lower


@pytest.mark.parametrize(
    ("relation", "threshold", "expected"),
    [(">=", "0.49", (True, False)), (">=", "0.5", (True, True)), (">=", "0.52", (False, False))],
)
def test_the_gap_problem(relation, threshold, expected):
    result = coin("0.4,0.6", 1).check(f"Pmax{relation}{threshold} [F s=2]")
    assert (result.answer, result.within_epsilon) == expected


@pytest.mark.parametrize("epsilon", [0, -1, 1e-12, 1, float("nan")])
def test_an_epsilon_that_cannot_be_honoured_is_refused(epsilon):
    with pytest.raises(InputError, match="epsilon"):
        solve(to_problem(random_table(0)), VALUE, Budget(), epsilon=epsilon)


def test_a_loop_that_rounding_closes_gets_sound_bounds():
    model = ms.from_text("""mdp
        env int e in [1..2];
        const double p = 1e-17;
        module loop
          s : [0..3];
          [go] s=0 -> (s'=1);
          [go] s=1 -> e*p:(s'=2) + 2*p:(s'=3) + 1-(e+2)*p:true;
          [go] s>1 -> true;
        endmodule""")
    result = model.check("Pmax=? [F s=2]")
    assert result.lower <= Fraction(1, 3) <= result.upper < 0.34


@pytest.mark.parametrize("fault", [KeyboardInterrupt, MemoryError])
def test_an_answer_survives_a_fault_while_its_strategy_is_measured(fault, monkeypatch):
    def fail(*_):
        raise fault

    monkeypatch.setattr(answers._Solution, "_is_understated", fail)
    answer = solve(to_problem(random_table(73, 3)), VALUE, Budget(), epsilon=0.01)
    assert answer.complete and answer.interrupted == (fault is KeyboardInterrupt)
    assert 0 < answer.lower <= min(answer.per_environment.values())


def test_a_face_that_reaches_a_limit_does_not_end_the_search(monkeypatch):
    def too_large(_, environments):
        tried.append(environments)
        raise LimitError("too large")
        yield

    tried = []
    monkeypatch.setattr(faces, "_HEAD_START", 0)
    monkeypatch.setattr(portfolio, "methods_for", lambda workspace: [InterpolationMethod(workspace)])
    monkeypatch.setattr(ValueSolver, "_rounds_of", too_large)
    for seed in range(8):
        table = random_acyclic_table(seed, 7)
        answer = value(table)
        assert answer.lower - SLACK <= history_value(table) <= answer.upper + SLACK
    assert tried
