import itertools
import random
from fractions import Fraction
from pathlib import Path

import pytest

from memdp_storm.builders.formats import from_text, open_source
from memdp_storm.language.printers.environment import environment_text
from memdp_storm.model.objective import Automaton, Parity, Until
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, LimitError, MemdpWarning, TimeLimitError
from tests.helpers.behaviours import anonymous, behaviour, build, holders, interpret, storm_behaviour, storm_model

MODELS = Path(__file__).parents[2] / "models"
LINE = (
    'mdp env int e in [1..2]; module m x:[0..5]; [a] x<5 -> (x\'=x+1); endmodule label "at" = x=e; label "low" = x<4;'
)
ENDLESS = "mdp env int e in [1..2]; module m x:int; [a] true -> (x'=x+e); endmodule"


@pytest.mark.parametrize("name", ["crosswind_8", "two_patrols", "unequal_rationals", "duplicate_card_3_budget_6"])
def test_each_environment_is_the_mdp_that_storm_builds_alone(name, tmp_path):
    source = open_source(MODELS / f"{name}.prism")
    model = build(source)
    for environment in range(len(model.environments)):
        alone = storm_model(environment_text(source.program, environment), tmp_path / "alone.prism")
        assert anonymous(behaviour(model, environment)) == storm_behaviour(alone, model.variables)


def test_equal_rationals_share_a_distribution():
    text = (
        "mdp env bool e; formula p = e ? 0.1+0.2 : 0.3; module m x:bool; [a] true -> p:(x'=true) + 1-p:true; endmodule"
    )
    assert build(text).transitions.users.tolist() == [3, 3]


def test_actions_match_by_label_and_clashing_ones_by_command():
    model = build("""mdp env bool e; module m x:[0..2];
        [go] x=0 & e -> (x'=1); [go] x=0 & !e -> (x'=1); [go] x=1 -> (x'=2); [go] x=1 & e -> true; [] x=2 -> true;
        endmodule""")
    assert [list(choices) for choices in behaviour(model, 0).values()] == [["go"], ["go#3"], [""]]
    assert [list(choices) for choices in behaviour(model, 1).values()] == [["go"], ["go#3", "go#4"], [""]]


def test_names_of_synchronised_and_unlabelled_commands():
    text = """mdp module m [a] true -> true; [a] true -> true; [] true -> true; endmodule
    module n [a] false -> true; [a] true -> true; [] true -> true; endmodule"""
    assert list(behaviour(build(text))[()]) == ["a#1.2", "a#2.2", "#m.1", "#n.1"]


def test_a_model_with_commands_for_each_state():
    lines = (
        f"[a] x={i} -> 1/e:(x'={i + 1}) + 1-1/e:(x'=-9); [] e=2 & x={i} -> true; [] x={i}.0 -> (x'={max(i - 1, 0)});"
        for i in range(-9, 120)
    )
    source = from_text(f"mdp env int e in [1..2]; module m x:[-9..120]; {' '.join(lines)} [a] x>7 -> true; endmodule")
    model = build(source)
    assert [anonymous(behaviour(model, e)) for e in (0, 1)] == [interpret(source.program, e) for e in (0, 1)]
    assert set(behaviour(model, 1)[8,]) == {"a#18", "a#130", "#35", "#36"}


def test_many_unlabelled_commands_of_two_modules_do_not_synchronise():
    lines = " ".join(f"[] x={i} -> (x'={i + 1});" for i in range(100))
    source = from_text(f"mdp global x:[0..100]; module m {lines} endmodule module n {lines} endmodule")
    assert anonymous(behaviour(build(source))) == interpret(source.program, 0)


def generated_model(draw):
    """Commands for each state, in no order, in several forms, and some of them synchronised."""
    guards = ["x={} & y={}", "({1}=y & !b) & x={0}", "x={} & y>={} & b", "x={} & y={} & e=1"]
    effects = ["(x'={})", "(y'=mod({}, 3)) & (b'=!b)", "1/e:(x'={}) + 1-1/e:(b'=x>y)", "y/2:(x'={}) + 1-y/2:true"]
    lines = " ".join(
        f"[{draw.choice(['', 'a', 'both'])}] {draw.choice(guards).format(draw.randint(-4, 4), draw.randrange(3))}"
        f" -> {draw.choice(effects).format(draw.randint(-4, 4))};"
        for _ in range(250)
    )
    return f"""mdp env int e in [1..2]; module m x:[-4..4]; y:[0..2]; b:bool; {lines} endmodule
    module n c:bool; [both] true -> (c'=!c); [both] c -> true; [] c -> true; endmodule"""


@pytest.mark.parametrize("seed", range(2))
def test_many_commands_of_few_forms(seed):
    source = from_text(generated_model(random.Random(seed)))
    model = build(source)
    assert model.transitions.states > 50
    assert [anonymous(behaviour(model, e)) for e in (0, 1)] == [interpret(source.program, e) for e in (0, 1)]


def test_an_action_for_each_state():
    lines = " ".join(f"[to{i}] x={i} -> (x'={i + 1});" for i in range(300))
    assert behaviour(build(f"mdp module m x:[0..300]; {lines} endmodule"))[123,] == {"to123": {(124,): 1}}


def test_a_fault_among_many_commands_is_found():
    lines = "\n".join(f"[a] x={i} -> (x'={999 if i == 77 else i + 1});" for i in range(150))
    with pytest.raises(InputError, match="outside its range") as caught:
        build(f"mdp module m x:[0..150]; {lines} endmodule")
    assert (caught.value.place.line, caught.value.notes) == (78, ("in state x=77",))


def test_a_dtmc_averages_its_commands():
    text = "dtmc module m x:[0..2]; [a] x=0 -> 0.1:(x'=1) + 0.9:(x'=2); [] x=0 -> (x'=1); endmodule"
    assert behaviour(build(text))[0,] == {"": {(1,): Fraction(11, 20), (2,): Fraction(9, 20)}}


def test_ranges_and_initial_values_may_depend_on_parameters():
    model = build("mdp env int n in [1..2]; module m x:[0..n] init n; ma:bool init n=2; [a] x>0 -> (x'=x-1); endmodule")
    assert holders(model, model.initial) == {((1, 0), 0), ((2, 1), 1)} == holders(model, model.labels["init"])
    assert holders(model, model.labels["deadlock"]) == {((0, 0), 0), ((0, 1), 1)}


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("true", lambda n, x, y, b: True),
        ("x=n & !b & y=x+1", lambda n, x, y, b: x == n and not b and y == x + 1),
        ("mod(x+y, 3)=n | (b & x=9) | (y=1 & x=0)", lambda n, x, y, b: (x + y) % 3 == n or (x, y) == (0, 1)),
        ("x!=0 & y/x=0.5 | b=(y=2)", lambda n, x, y, b: (x and 2 * y == x) or b == (y == 2)),
        ("x=y/2 & b", lambda n, x, y, b: 2 * x == y and b),
        ("y=2 & x=y/2", lambda n, x, y, b: (x, y) == (1, 2)),
        ("y>0 & x=y/2", lambda n, x, y, b: y > 0 and 2 * x == y),
    ],
)
def test_init_blocks(condition, holds):
    model = build(f"mdp env int n in [1..2]; module m x:[0..n+1]; y:[0..4]; b:bool; endmodule init {condition} endinit")
    candidates = itertools.product((1, 2), range(4), range(5), (0, 1))
    expected = {((x, y, b), n - 1) for n, x, y, b in candidates if x <= n + 1 and holds(n, x, y, b)}
    assert holders(model, model.initial) == expected


def test_an_init_block_need_not_try_every_state():
    variables = " ".join(f"x{i}:[0..999];" for i in range(20))
    options = " | ".join(" & ".join(f"x{i}={value}" for i in range(20)) for value in (3, 4))
    assert len(build(f"mdp module m {variables} endmodule init {options} endinit").initial) == 2


def test_exploring_stops_where_the_objective_is_decided_in_that_environment(recwarn):
    model = from_text(LINE).build({}, Until(None, "at"), Budget())
    assert behaviour(model, 0) == {(0,): {"a": {(1,): 1}}, (1,): {"(decided)": {(1,): 1}}}
    assert list(behaviour(model, 1)) == [(0,), (1,), (2,)]
    assert holders(model, model.labels["at"]) == {((1,), 0), ((2,), 1)}
    assert not recwarn


def test_an_early_goal_decides_nothing():
    assert list(behaviour(build(LINE, Until("low", "at", first=3)))) == [(x,) for x in range(5)]


def test_one_warning_about_deadlocks_and_one_about_sums():
    source = from_text("mdp module m x:[0..2]; [a] x=0 -> 0.333333:(x'=1) + 0.666666:(x'=2); endmodule")
    with pytest.warns(MemdpWarning) as caught:
        model = source.build({}, None, Budget())
        source.build({}, Until(None, "deadlock"), Budget())
    assert ["rescaled" in str(each.message) for each in caught] == [True, False]
    assert behaviour(model)[0,]["a"] == {(1,): Fraction(1, 3), (2,): Fraction(2, 3)}
    assert behaviour(model)[2,] == {"(deadlock)": {(2,): 1}}


def test_a_build_is_kept():
    source = from_text(LINE)
    assert build(source, Until(None, "at")) is build(source, Until(None, "at"))


def test_the_first_matching_line_gives_the_priority():
    model = build(LINE + 'priorities "p" x=1 : 7; x<3 : x; true : 4; endpriorities', Parity("p"))
    assert model.priorities["p"].tolist() == [0, 7, 2, 4, 4, 4]


@pytest.mark.parametrize(
    ("objective", "extra", "message"),
    [
        (Parity("p"), 'priorities "p" x<3 : 0; endpriorities', "no line.*\n.*\n.*\n  in state x=3 "),
        (Parity("p"), 'priorities "p" true : 1-x; endpriorities', "this one is -1\n.*\n.*\n  in state x=2 "),
        (Parity("p"), 'priorities "p" true : e; endpriorities', "depends on the environment"),
        (None, 'label "odd" = mod(1, 2-x)>0;', "mod by zero\n.*\n.*\n  in state x=2 "),
        (Automaton(("lov",), 0, None), "", "did you mean 'low'"),
    ],
)
def test_errors_of_objectives(objective, extra, message):
    with pytest.raises(InputError, match=message):
        build(LINE + extra, objective)


def test_no_initial_state():
    with pytest.raises(InputError, match="no initial state") as caught:
        build("mdp env int n in [1..2]; module m x:[0..1]; endmodule init x=n endinit")
    assert caught.value.notes == ("in environment n=2",)


def test_many_environments():
    text = (
        "mdp env int e in [1..25000]; module m x:[0..2]; [a] x=0 -> mod(e,7)/6:(x'=1) + 1-mod(e,7)/6:(x'=2); endmodule"
    )
    model = build(text)
    assert len(model.transitions.distributions(0)) == 7
    assert behaviour(model, 24_999)[0,]["a"][1,] == Fraction(25_000 % 7, 6)


def test_sets_of_environments_that_would_fill_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr("memdp_storm.support.budget.SET_BYTES_A_STATE", 0.001)
    with pytest.raises(LimitError, match="too many environments differ"):
        build("mdp env int e in [1..1000]; module m x:bool; [a] true -> e/1000:(x'=true) + 1-e/1000:true; endmodule")


def test_the_limit_counts_each_state_once():
    source = from_text(LINE)
    with pytest.raises(LimitError, match="states="):
        source.build({}, Until(None, "at"), Budget(limits=Limits(states=2)))
    assert source.build({}, Until(None, "at"), Budget(limits=Limits(states=3))).transitions.states == 3


def test_an_endless_model_meets_the_limits():
    with pytest.raises(LimitError, match="states="):
        from_text(ENDLESS).build({}, None, Budget(limits=Limits(states=1000)))
    with pytest.raises(TimeLimitError):
        from_text(ENDLESS).build({}, None, Budget().within(0.2))


def test_the_limit_on_states_stops_a_build_with_tiny_probabilities():
    text = "mdp module m x:[0..2000000000]; [a] true -> 1e-400:(x'=0) + 1-1e-400:(x'=x+1); endmodule"
    with pytest.raises(LimitError, match="more than 1,000 states"):
        from_text(text).build({}, None, Budget(limits=Limits(states=1000)))


@pytest.mark.parametrize(("enters", "names"), [("true", [["go#1"], ["go#2"]]), ("false", [["go"], ["go"]])])
def test_names_do_not_depend_on_where_a_build_stops(enters, names):
    """Only e=0 has both commands in s=2, and it gets there after the goal, or never. Its fault there is no error."""
    source = from_text(f"""mdp env int e in [0..2]; module m s : [0..3];
    [start] s=0 -> (s'=(e=0 ? 1 : 2)); [on] s=1 & {enters} -> (s'=2); [bad] s=1 & e=0 -> (s'=9);
    [go] s=2 & e!=2 -> (s'=(e=1 ? 1 : 3)); [go] s=2 & e!=1 -> (s'=(e=2 ? 1 : 3)); endmodule label "goal" = s=1;""")
    model = build(source, Until(None, "goal"))
    assert [list(behaviour(model, e)[2,]) for e in (1, 2)] == names


def test_comparisons_narrow_the_search_for_initial_states():
    model = build("mdp module m x:int; y:int; endmodule init x>=0 & 3>x & (y<=1 & -1<y) & x!=y endinit")
    assert model.valuations.tolist() == [[0, 1], [1, 0], [2, 0], [2, 1]]


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("x>=0 & y>=0 & x+2*y<=4", lambda x, y, e: x >= 0 <= y and x + 2 * y <= 4),
        ("x<=y & !(y>e) & -x<=1", lambda x, y, e: -1 <= x <= y <= e),
        ("x*x<5 & pow(y-e, 2)<=x/2", lambda x, y, e: x * x < 5 and 2 * (y - e) ** 2 <= x),
        ("max(x, -x, y, -y)<=3 & mod(x+y, 3)=e", lambda x, y, e: max(x, -x, y, -y) <= 3 and (x + y) % 3 == e),
        ("(x>0 ? x<3 : x=-4) & (y!=x => floor(y/2)=e)", lambda x, y, e: x in (1, 2, -4) and (y == x or y // 2 == e)),
    ],
)
def test_few_initial_states_are_found_among_all_integers(condition, holds):
    model = build(f"mdp env int e in [1..2]; module m x:int; y:int; endmodule init {condition} endinit")
    near = [((x, y), e) for x in range(-9, 9) for y in range(-9, 9) for e in range(2)]
    assert holders(model, model.initial) == {(state, e) for state, e in near if holds(*state, e + 1)}


def test_few_initial_states_are_found_among_many_variables():
    variables, total = " ".join(f"b{i}:[0..1];" for i in range(40)), "+".join(f"b{i}" for i in range(40))
    assert len(build(f"mdp module m {variables} endmodule init {total}=1 endinit").initial) == 40


def test_endless_initial_states_meet_the_limit():
    with pytest.raises(LimitError, match="states"):
        build("mdp module m x:int; y:int; endmodule init x>=y endinit")


def synchronised_modules(updates):
    return "mdp " + " ".join(f"module m{i} x{i}:bool; [a] true -> {updates.format(i)}; endmodule" for i in range(70))


def test_the_limit_on_states_stops_a_state_with_too_many_successors():
    source = from_text(synchronised_modules("0.5:(x{}'=true) + 0.5:true"))
    with pytest.raises(LimitError, match="more than 1,000 states"):
        source.build({}, None, Budget(limits=Limits(states=1000)))


def test_repeated_targets_of_many_modules_do_not_multiply():
    start = (0,) * 70
    assert behaviour(build(synchronised_modules("0.5:(x{}'=false) + 0.5:true"))) == {start: {"a": {start: 1}}}


def test_a_paynt_project(tmp_path):
    (tmp_path / "sketch.templ").write_text("mdp hole int H in {1..3}; module m x:[0..3]; [a] true -> (x'=H); endmodule")
    (tmp_path / "sketch.props").write_text("P>=0.9 [F x=2]")
    for path in (tmp_path, tmp_path / "sketch.templ"):
        source = open_source(path)
        assert source.environments == ("H=1", "H=2", "H=3")
        assert [each.question.operator.value for each in source.default_properties] == ["Pmax"]
