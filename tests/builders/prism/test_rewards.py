from fractions import Fraction

import pytest

from memdp_storm.builders.formats import from_text
from memdp_storm.model.objective import ExpectedReward, Until
from memdp_storm.support.errors import InputError
from tests.helpers.behaviours import build

WALK = """mdp env int e in [1..2];
module m x:[0..3]; [a] x<3 -> (x'=x+1); [a] x=0 -> true; [] x=1 -> true; endmodule
module n [a] true -> true; endmodule
label "far" = x=e+1;
rewards "cost" true : 0.1; x>0 : e/3; [a] x<2 : x+e; [a] x=1 : 10; [] true : 7; endrewards
rewards true : 1/(3-x); endrewards"""


def earnings(model, name, environment):
    """By a state's one value: its reward, and that of each of its choices."""
    transitions, structure = model.transitions, model.rewards[name]
    return {
        value: (
            structure.state.at(state, environment),
            {
                transitions.action_name(choice): structure.choice.at(choice, environment)
                for choice in transitions.choices(state)
                if transitions.delta(environment, choice)
            },
        )
        for state, (value,) in enumerate(model.valuations.tolist())
        if transitions.present[state] >> environment & 1
    }


@pytest.mark.parametrize("e", [1, 2])
def test_matching_lines_add_up_and_a_deadlock_earns_the_reward_of_its_state(e):
    later = Fraction(1, 10) + Fraction(e, 3)
    assert earnings(build(WALK, ExpectedReward("cost")), "cost", e - 1) == {
        0: (Fraction(1, 10), {"a#1.1": e, "a#2.1": e}),
        1: (later, {"a": 11 + e, "": 7}),
        2: (later, {"a": 0}),
        3: (later, {"(deadlock)": 0}),
    }


@pytest.mark.parametrize("objective", [ExpectedReward("#2", "far"), Until(None, "far", last=3, reward="#2")])
def test_nothing_is_earned_or_evaluated_at_the_goal(objective):
    model = build(WALK, objective)
    assert list(model.rewards) == ["#2"]
    assert [reward for reward, _ in earnings(model, "#2", 0).values()] == [Fraction(1, 3), Fraction(1, 2), 0]
    assert [reward for reward, _ in earnings(model, "#2", 1).values()] == [Fraction(1, 3), Fraction(1, 2), 1, 0]


def test_a_faulty_reward_is_an_error_only_if_it_is_asked_for():
    source = from_text(WALK)
    assert list(build(source).rewards) == ["cost"]
    with pytest.raises(InputError, match="division by zero") as caught:
        build(source, ExpectedReward("#2"))
    assert (caught.value.place.line, caught.value.notes[0]) == (6, "in state x=3 of environment e=1")


def test_a_reward_for_an_action_that_no_command_has_is_an_error_if_it_is_asked_for():
    source = from_text("""mdp module m x:bool; [retry] !x -> (x'=true); [never] false -> true; endmodule
    rewards "right" [never] true : 1; [] true : 1; endrewards
    rewards "wrong" [rtry] true : 1; endrewards""")
    assert list(build(source).rewards) == ["right"]
    with pytest.raises(InputError, match=r"(?s)3:\d+: .* the action \[rtry\], which no command has.*mean 'retry'"):
        build(source, ExpectedReward("wrong"))


def test_a_dtmc_earns_the_mean_reward_of_its_enabled_commands():
    model = build("""dtmc env bool e; module m x:[0..1]; [a] x=0 -> (x'=1); [b] x=0 -> true; [b] e -> true; endmodule
    rewards "r" [a] true : 6; [b] true : 3; endrewards""")
    assert earnings(model, "r", 0) == {0: (0, {"": Fraction(9, 2)}), 1: (0, {"(deadlock)": 0})}
    assert earnings(model, "r", 1) == {0: (0, {"": 4}), 1: (0, {"": 3})}
    assert model.rewards["r"].is_averaged
