import pytest

from memdp_storm.model.objective import Until
from memdp_storm.support.errors import InputError
from tests.helpers.behaviours import behaviour, build


def model_with(command, more=""):
    return f"""mdp
env double gust; environments calm : gust=0.2; rough : gust=0.3; endenvironments
module m x:[0..3]; y:[0..(gust<0.25 ? 1 : 2)];
  [on] x<2 -> (x'=x+1);
  {command}
endmodule {more}
label "far" = x=2;"""


FAULTS = [
    ("[up] x=2 -> 0.7:(x'=0) + gust:(x'=1);", "the probabilities of [up] add up to 0.9, not 1"),
    ("[up] x=2 -> 0:(x'=0);", "the probabilities of [up] add up to 0, not 1"),
    ("[up] x=2 -> 0:(x'=0) + x-2:true;", "the probabilities of [up] add up to 0, not 1"),
    ("[] x=2 -> 0.5:(x'=0) + 0.50002:true;", "the probabilities of this command add up to 1.00002, not 1"),
    ("[up] x>0 -> 3/2-x/2-gust*(x-1)*5:(x'=0) + x/2-1/2+gust*(x-1)*5:true;", "a probability of [up] is negative: -0.5"),
    ("[up] true -> (x'=x+2);", "[up] sets 'x' to 4, outside its range [0..3]"),
    ("[up] x=2 -> (y'=2);", "[up] sets 'y' to 2, outside its range [0..1]"),
    ("[up] mod(1, 2-x)>5 -> true;", "mod by zero"),
    ("[up] x=2 -> 1/y:true + 1-1/y:true;", "division by zero"),
    ("[up] x=2 -> 1e-30/y:true + 1-1e-30/y:true;", "division by zero"),
    ("[up] x=2 -> (y'=floor(0/(gust-0.2)));", "division by zero"),
    ("[up] (x=2 ? mod(1, floor(gust))>0 : false) -> true;", "mod by zero"),
    ("[up] x=2 -> (x'=mod(x, y));", "mod by zero"),
    ("[up] true -> (y'=min(0, pow(2, 1-x)));", "an integer has no negative power"),
]


@pytest.mark.parametrize(("command", "message"), FAULTS)
def test_an_error_names_the_line_the_state_and_the_environment(command, message, capfd):
    with pytest.raises(InputError) as caught:
        build(model_with(command))
    assert (caught.value.message, caught.value.place.line) == (message, 5)
    assert caught.value.notes[0] == "in state x=2, y=0 of environment calm (gust=0.2)"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("command", [command for command, _ in FAULTS if "x+2" not in command])
def test_nothing_is_wrong_beyond_the_states_that_decide(command):
    assert behaviour(build(model_with(command), Until(None, "far")))[2, 0] == {"(decided)": {(2, 0): 1}}


@pytest.mark.parametrize(
    ("command", "more"),
    [
        ("[up] x=3 -> 0.5:(x'=9);", ""),
        ("[up] x!=2 & 1/(x-2)<0 -> true;", ""),
        ("[up] true -> 0:(x'=x+9) + 1:true;", ""),
        ("[up] true -> y:(x'=x+9) + 1-y:true;", "module n [up] true -> true; endmodule"),
        ("[up] true -> 0.5:(x'=x+9);", "module n [up] x=3 -> true; endmodule"),
    ],
)
def test_a_fault_that_cannot_happen_is_none(command, more):
    assert list(behaviour(build(model_with(command, more)))) == [(0, 0), (1, 0), (2, 0)]


def test_the_error_is_not_one_that_only_another_error_leads_to():
    text = "mdp module m x:[0..3]; [b] x=3 -> 0.5:true; [a] x=0 -> (x'=floor(3/x)); endmodule"
    with pytest.raises(InputError, match="division by zero"):
        build(text)
