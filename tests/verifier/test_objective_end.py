from dataclasses import replace

import pytest

import memdp_storm as ms

LINE = """mdp
module line
  x : [0..9];
  [go] x<9 -> (x'=x+1);
  [stay] x=9 -> true;
endmodule
label "far" = x>=5;
rewards "fuel" [go] true : 2; endrewards
"""


@pytest.fixture(scope="module")
def line():
    model = ms.from_text(LINE)
    return model, model.check("Pmax=? [F x=9]").strategy


@pytest.mark.parametrize(
    ("asked", "end"),
    [
        ("Rmax=? [C<=3]", 3),
        ("Rmax=? [I=2]", 2),
        ('Rmin=? [F "far"]', 5),
        ("Pmax=? [F<=4 x=8]", 4),
        ("Pmax=? [F[3,7] x>0]", 3),
        ("Pmax=? [G x<6]", 6),
        ("Pmax=? [x<2 U x=8]", 2),
        ('Pmax=? [F{"fuel"}<=6 x=8]', 4),
        ("Pmax=? [F (x=2 & X x=3)]", 3),
        ("Pmax=? [G F x=9]", None),
        ("Rmax=? [Cdiscount=0.5]", None),
        ("Pmax=? [F y=1]", None),
    ],
)
def test_a_run_marks_where_its_objective_ends(line, asked, end):
    model, strategy = line
    run = model.simulate(replace(strategy, property=asked))
    assert run.to_json()["objective_end"] == end and len(run.steps) == 10
    assert (f"{end} (end)" in str(run)) == ("objective ends" in str(run)) == (end is not None)
    assert {label for step in run.steps for label in step.labels} == {"init", "far"}


def test_an_end_in_the_sink_goes_without_saying(line):
    run = line[0].simulate(line[1])
    assert run.objective_end == 9 and "(end)" not in str(run)
