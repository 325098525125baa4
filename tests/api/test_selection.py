import json
from pathlib import Path

import pytest

import memdp_storm as ms
from memdp_storm.cli import main

COINS = """mdp
env double p in {0.6, 0.8};
module m
  s : [0..2];
  [toss] s=0 -> p:(s'=1) + 1-p:(s'=2);
  [pass] s=0 -> (s'=2);
  [] s>0 -> true;
endmodule
label "win" = s=1;
"""
PROPERTIES = """
"settles": S=? ["win"]
"any": P=? [F "win"]
"wins": Pmax=? [F "win"]
"""


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "coins.props").write_text(PROPERTIES)
    return path


def test_unsupported_properties_are_reported_beside_the_answers(file):
    settles, undefined, wins = ms.from_text(COINS).check_all(file=file)
    assert (settles.name, settles.complete, settles.answer, settles.lower) == ("settles", False, None, None)
    assert "steady-state" in str(settles)
    assert settles.to_json()["error"]["line"] == 2
    assert "there is a choice in state s=0" in undefined.error.notes
    assert (wins.error, wins.lower) == (None, pytest.approx(0.6, abs=1e-3))


@pytest.mark.parametrize("name", ["wins", '"wins"', "3"])
def test_a_name_picks_one_property_whatever_the_faults_of_the_others(file, name):
    file.write_text(PROPERTIES + 'Pmax=? [F "wni"]; Pmax=? [F &]')
    model = ms.from_text(COINS)
    assert model.properties([name, "limit_sure [F s=1]"], file=file) == ['Pmax=? [F "win"]', "limit_sure [F s=1]"]
    assert model.check(name, file=file).name == "wins"
    with pytest.raises(ms.InputError, match="unknown label"):
        model.check_all(file=file)


def test_a_single_unsupported_property_and_an_unknown_name_are_raised(file):
    model = ms.from_text(COINS)
    for name in ("settles", "any"):
        with pytest.raises(ms.UnsupportedError):
            model.check_all(name, file=file)
    with pytest.raises(ms.InputError, match="did you mean 'wins'"):
        model.check_all("wons", file=file)


def test_an_mdp_without_choices_is_a_chain():
    text = COINS.replace("[toss] s=0", "[toss] s=0 & p<0.7").replace("s=0 -> (s'=2)", "s=0 & p>0.7 -> (s'=1)")
    assert ms.from_text(text).check('P=? [F "win"]').lower == pytest.approx(0.6, abs=1e-3)
    arrays = ms.from_arrays([[[[0, 0.25, 0.75]], [[0, 1, 0]], [[0, 0, 1]]]], labels={"win": [1]})
    assert arrays.check('P=? [F "win"]').upper == pytest.approx(0.25, abs=1e-3)


def test_the_command_line_answers_the_others_and_ends_with_status_2(file, capfd):
    Path(model := file.with_suffix(".prism")).write_text(COINS)
    assert main(["check", str(model), str(file), "--json"]) == 2
    output = capfd.readouterr()
    assert [("error" in each, each["complete"]) for each in json.loads(output.out)["results"]] == [
        (True, False),
        (True, False),
        (False, True),
    ]
    assert "coins.props:2:12: error: steady-state" in output.err
    assert main(["check", str(model), str(file), "-p", "wins"]) == 0
