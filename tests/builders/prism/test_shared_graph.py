"""The graph that is built once for all members must be, for each, the model that Storm builds of that one alone."""

import itertools
import random
import warnings
from collections import Counter
from fractions import Fraction

import pytest

from memdp_storm.builders.formats import from_text
from memdp_storm.language.printers.environment import environment_text
from memdp_storm.model.objective import ExpectedReward, Parity, Until
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, LimitError, MemdpWarning
from tests.helpers.behaviours import anonymous, behaviour, build, holders, storm_behaviour, storm_model

HEAD = """env int a in [0..2]; env int b in [1..3]; env bool w; env double p in {0.25, 2/3};
global g : [0..1];"""


def random_program(draw, kind="mdp"):
    """Where `seen` differs from `a`, which takes a change of environment, all goes wrong."""

    def number():
        return draw.choice(["x", "x", "y", "a", "b", "1", "g", "(x+a)", "(a*b)", "(w ? x : b)", "max(y, b-1)"])

    def condition():
        one = f"{number()}{draw.choice(['<', '<=', '=', '!=', '>='])}{number()}"
        return draw.choice([one, one, "true", f"({one} | w)", f"({one} & {number()}!={number()})"])

    def command(action):
        writes = "&(g'=1-g)" * (not action and draw.random() < 0.4)
        first, second = (f"(x'=mod({number()}+{number()}, 3)){writes}" for _ in range(2))
        chance = draw.choice(["p", "1/b", "x/2", "0.1", f"({condition()} ? p : 0)"])
        effect = draw.choice([first, f"{chance}:{first} + 1-{chance}:{second}", f"{chance}:{first} + 1-{chance}:true"])
        return f"[{action}] {condition()} -> {effect};"

    commands = " ".join(command(action) for action in ["both", "own", *draw.choices(["", "both", "own"], k=2)])
    fault = draw.choice(["(seen'=9)", "0.7:true", "(seen'=mod(1, a-a))", "1/(a-a):true"])
    return f"""{kind} {HEAD}
    module first x : [0..2] init {draw.choice(["0", "a"])}; {commands} endmodule
    module second = first [x=y, y=x, own=other] endmodule
    module watch seen : [-1..2] init -1; [both] true -> (seen'=a); [] seen>=0 & seen!=a -> {fault}; endmodule
    label "goal" = {condition()} & x=b-1 & y>0;
    rewards "r" {condition()} : {number()}; true : p; [both] {condition()} : {number()}/2; [] true : b; endrewards"""


def family_of(source, objective=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MemdpWarning)
        return source.family({}, objective, Budget())


def storm_rewards(model, variables):
    """By state: its reward, and those of its choices as a multiset."""
    named = {variable.name: variable for variable in model.state_valuations.get_all_variables()}
    states = zip(*(model.state_valuations.get_values_states(named[name]) for name in variables), strict=True)
    matrix, rewards = model.transition_matrix, model.reward_models["r"]
    return {
        values: (
            Fraction(str(rewards.state_rewards[state])),
            Counter(
                Fraction(str(rewards.state_action_rewards[choice]))
                for choice in range(matrix.get_row_group_start(state), matrix.get_row_group_end(state))
            ),
        )
        for state, values in enumerate(states)
    }


def own_rewards(model, environment):
    transitions, rewards = model.transitions, model.rewards["r"]
    return {
        tuple(values): (
            rewards.state.at(state, environment),
            Counter(
                rewards.choice.at(c, environment)
                for c in transitions.choices(state)
                if transitions.delta(environment, c)
            ),
        )
        for state, values in enumerate(model.valuations.tolist())
        if transitions.present[state] >> environment & 1
    }


def unlabelled(table):
    return {state: Counter(delta for _, delta in choices.elements()) for state, choices in table.items()}


@pytest.mark.parametrize("seed", range(12))
def test_each_member_is_the_model_that_storm_builds_alone(seed, tmp_path):
    draw = random.Random(seed)
    text = random_program(draw, kind := "mdp" if seed % 3 else "dtmc")
    model = build(text)
    harmless = from_text(text.replace("seen>=0 & seen!=a", "false"))  # Storm would fold the faults while it parses
    for environment in draw.sample(range(36), 4):
        alone = storm_model(
            environment_text(harmless.program, environment), tmp_path / "alone.prism", all_reward_models=True
        )
        ours, storms = anonymous(behaviour(model, environment)), storm_behaviour(alone, model.variables)
        assert ours == storms if kind == "mdp" else unlabelled(ours) == unlabelled(storms)
        assert own_rewards(model, environment) == storm_rewards(alone, model.variables)


@pytest.mark.parametrize("seed", range(9))
def test_members_of_the_unlisted_family_are_the_listed_environments(seed):
    draw = random.Random(100 + seed)
    source = from_text(random_program(draw, "mdp" if seed % 4 else "dtmc"))
    objective = [None, Until(None, "goal"), ExpectedReward("r", "goal")][seed % 3]
    listed, family = build(source, objective), family_of(source, objective)
    members = list(itertools.product(*(range(len(factor.names)) for factor in family.factors)))
    chosen = draw.sample(range(family.size), 5)
    some = family.memdp([members[each] for each in chosen], Budget())
    assert some.environments == tuple(listed.environments[each] for each in chosen)
    for position, environment in enumerate(chosen):
        assert behaviour(some, position) == behaviour(listed, environment)
        assert [own_rewards(some, position) for _ in some.rewards] == [
            own_rewards(listed, environment) for _ in listed.rewards
        ]
        for ours, theirs in [
            (some.initial, listed.initial),
            *((some.labels[n], listed.labels[n]) for n in listed.labels),
        ]:
            assert {state for state, each in holders(some, ours) if each == position} == {
                state for state, each in holders(listed, theirs) if each == environment
            }


CORRELATED = """mdp env int a in [0..2]; env int b in [0..2]; module m s:[0..3];
[go] s=0 -> (s'=(a=b ? 1 : 2)); [go] s=1 -> (s'=({} ? 3 : 1)); [go] s=2 -> true; [go] s=3 -> {}; endmodule"""


def test_a_fault_that_only_a_box_of_members_reaches_is_none():
    family = family_of(from_text(CORRELATED.format("a!=b", "(s'=4)")))
    assert family.valuations.tolist() == [[0], [1], [2], [3]]
    assert family.memdp(list(itertools.product(range(3), repeat=2)), Budget()).transitions.states == 3


@pytest.mark.parametrize("built", [build, family_of])
def test_a_fault_names_a_member_that_reaches_it(built):
    with pytest.raises(InputError, match="outside its range") as caught:
        built(from_text(CORRELATED.format("a+b>=3 | a<b", "(s'=4)")))
    assert caught.value.notes == ("in state s=3 of environment a=2,b=2",)


def test_a_priority_need_only_be_the_same_for_the_members_that_are_there():
    blocks = ' priorities "p" s=1 : 5+a-b; true : 0; endpriorities priorities "q" true : s*a; endpriorities'
    source = from_text(CORRELATED.format("false", "true") + blocks)
    assert family_of(source, Parity("p")).priorities["p"].tolist() == [0, 5, 0]
    with pytest.raises(InputError, match="depends on the environment"):
        family_of(source, Parity("q"))


def test_a_huge_family_is_loaded_and_built_without_listing_it():
    holes = " ".join(f"env int h{i} in [0..29];" for i in range(20))
    hit = " | ".join(f"x=h{i}" for i in range(20))
    source = from_text(f"""mdp {holes} module m x:[0..30]; down:bool;
    [on] x<30 & !down -> (x'=x+1) & (down'={hit}); [rest] x=30 | down -> true; endmodule""")
    family = family_of(source)
    assert (source.size, family.size, len(family.valuations), len(family.tag)) == (30**20, 30**20, 60, 89)
    assert max(behaviour(family.memdp([(9,) * 19 + (4,)], Budget()))) == (5, 1)
    with pytest.raises(LimitError, match="environments"):
        build(source)


def test_environments_that_the_model_treats_alike_share_everything():
    text = (
        "mdp env int e in [1..{}]; env bool unused; module m x:[0..9]; [a] true -> (x'=mod(x+mod(e, 3), 10)); endmodule"
    )
    few, many = build(text.format(3)), build(text.format(3000))
    assert len(many.transitions.users) == len(few.transitions.users)
    assert [behaviour(many, 5994 + e) for e in range(6)] == [behaviour(few, e) for e in range(6)]


def test_deep_chains_of_several_members_that_cross_each_other():
    model = build("""mdp env int e in [2..3]; module m x:[0..6000]; y:[0..2^40] init 7; z:[0..2^40];
    [a] x<5990 -> 0.5:(x'=x+e) + 0.5:(x'=0); endmodule""")
    assert [[x for x, _, _ in behaviour(model, e - 2)] for e in (2, 3)] == [[*range(0, 5990 + e, e)] for e in (2, 3)]


def test_clashing_commands_do_not_multiply_the_values_of_their_parameters():
    holes = " ".join(f"env int h{i} in [1..9];" for i in range(12))
    commands = " ".join(f"[go] s=0 -> h{i}/10:(s'=1) + 1-h{i}/10:true;" for i in range(12))
    family = family_of(from_text(f"mdp {holes} module m s:[0..1]; {commands} [] s=1 -> true; endmodule"))
    assert (len(family.action), len(family.tag)) == (12 + 1, 12 * 9 + 1)


def test_lines_of_rewards_do_not_multiply_the_values_of_their_parameters():
    holes, lines = (" ".join(map(form.format, range(30))) for form in ("env int h{} in [0..2];", "s=h{} : 1;"))
    family = family_of(
        from_text(f"mdp {holes} module m s:[0..2]; [] true -> true; endmodule rewards {lines} endrewards")
    )
    model = family.memdp([(0,) * count + (2,) * (30 - count) for count in (0, 7, 30)], Budget())
    assert [model.rewards["#1"].state.at(0, member) for member in range(3)] == [0, 7, 30]


def test_a_clash_is_found_without_following_all_members():
    holes = " ".join(f"env int a{i} in [1..5]; env int b{i} in [1..5];" for i in range(7))
    hit = " | ".join(f"(x=a{i} & y=b{i})" for i in range(7))
    source = from_text(f"""mdp {holes} module m x:[0..5]; y:[0..5]; down:bool;
    [east] !down & x<5 -> (x'=x+1) & (down'={hit}); [north] !down & y<5 -> (y'=y+1) & (down'={hit});
    [east] !down & x=a0 -> true; endmodule""")
    family = family_of(source)
    assert list(behaviour(family.memdp([(1,) * 14], Budget()))[2, 0, 0]) == ["east#1", "east#2", "north"]


def test_a_clash_that_only_a_box_of_members_reaches_changes_no_name():
    family = family_of(from_text(CORRELATED.format("false", "true; [go] s=1 & a!=b -> true")))
    assert list(behaviour(family.memdp([(1, 1)], Budget()))[1,]) == ["go"]


def test_a_distribution_that_differs_for_each_pair_of_many_values():
    source = from_text(
        """mdp env int i in [1..12]; env int j in [1..11]; module m s : [0..2];
        [a] s=0 -> i*j/200:(s'=1) + 1-i*j/200:(s'=2); [b] s=0 -> i/30:(s'=1) + j/30:(s'=2) + 1-i/30-j/30:true;
        [c] s>0 -> true; endmodule"""
    )
    members = [(i, j) for i in range(12) for j in range(11)]
    model = source.family({}, None, Budget()).memdp(members, Budget())
    for number, (i, j) in enumerate((i + 1, j + 1) for i, j in members):
        assert behaviour(model, number)[0,] == {
            "a": {(1,): Fraction(i * j, 200), (2,): 1 - Fraction(i * j, 200)},
            "b": {(1,): Fraction(i, 30), (2,): Fraction(j, 30), (0,): Fraction(30 - i - j, 30)},
        }
