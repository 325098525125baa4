import json
from fractions import Fraction

import pytest

import memdp_storm as ms
from memdp_storm.cli import main

BET = """mdp
const double p;
env bool fair;
module bet
  s : [0..2];
  [heads] s=0 -> p:(s'=1) + 1-p:(s'=2);
  [tails] s=0 -> 1-p:(s'=1) + p:(s'=2);
  [] s>0 -> true;
endmodule
"""
VALUE = "Pmax=? [F s=1]"
TABLE = "name,p,fair,weight\nhigh,0.9,true,3\nlow,0.2,false,1\n"
ROWS = [{"name": "high", "p": 0.9, "fair": True, "weight": 3}, {"name": "low", "p": 0.2, "fair": 0, "weight": 1}]
AVERAGE = 0.75 * 0.9 + 0.25 * 0.2  # of betting on heads


class Frame:
    columns = tuple(ROWS[0])

    def __getitem__(self, column):
        return [row[column] for row in ROWS]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="samples.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "table", [ROWS, Frame(), TABLE, "\ufeffBets\n\nWeight;FAIR;P;Name\n75%;TRUE;0,9;high\n;;;\n25%;0;0,2;low"]
)
def test_each_row_is_an_environment_with_its_weight(table, saved):
    model = ms.from_text(BET, environments=saved(table) if isinstance(table, str) else table)
    assert model.environments == ("high", "low")
    assert model.check(VALUE).lower == pytest.approx(0.5, abs=1e-3)
    assert model.check(VALUE, prior="model").lower == pytest.approx(AVERAGE, abs=1e-3)


def test_rows_are_combined_with_the_other_parameters_and_may_repeat():
    rows = [{"p": p, "weight": weight} for p, weight in [(0.5, 1), (Fraction(1, 3), 2), (0.5, 2)]]
    model = ms.from_text(BET + "env where fair | p=0.5;", environments=rows)
    assert model.check(VALUE, prior="model").prior == {
        "p=0.5,fair=false": 1 / 8,
        "p=0.5,fair=true": 1 / 8,
        "p=1/3,fair=true": 1 / 4,
        "p=0.5#2,fair=false": 1 / 4,
        "p=0.5#2,fair=true": 1 / 4,
    }


def test_names_select_environments_and_a_table_overrides_them():
    text = BET.replace("const", "env") + "environments high : p=0.9; low : p=0.2; even : p=0.5; endenvironments"
    model = ms.from_text(text, environments=["even,fair=true", "high"])
    assert model.environments == ("high,fair=false", "high,fair=true", "even,fair=true")
    assert ms.from_text(text, environments=[{"p": 0.1, "fair": 1}]).environments == ("p=0.1,fair=true",)
    with pytest.raises(ms.InputError, match="did you mean 'high'"):
        ms.from_text(text, environments=["hihg"])
    with pytest.raises(ms.InputError, match="this model has none"):
        model.check(VALUE, prior="model")


@pytest.mark.parametrize(
    ("table", "line", "words"),
    [
        ("p,fiar\n0.5,1", 1, "did you mean 'fair'"),
        ("name,weight\na,1", 1, "no column for a constant"),
        ("p,fair\n0.5,1\n,1", 3, "no value for 'p'"),
        ("p,fair\nNA,1", 2, "not 'NA'"),
        ("p,fair\n0.5,2", 2, "'fair' is a Boolean"),
        ("p,name\n0.5,a\n0.6,a", 3, "two environments are called 'a'"),
        ("p,weight\n0.5,-1", 2, "negative"),
        ("p,weight\n0.5,0", 1, "all 0"),
    ],
)
def test_a_fault_in_the_file_has_its_line(table, line, words, saved):
    with pytest.raises(ms.InputError, match=words) as caught:
        ms.from_text(BET, environments=saved(table))
    assert caught.value.place.line == line


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([], "is empty"),
        ([{"p": 0.5}, {"fair": True}], r"environments\[0\]>: error: this row has no value for 'fair'"),
        ([{"p": float("nan")}], "no value for 'p'"),
        ([{"p": 0.5}, "calm"], "a list of mappings"),
        ("calm", r"environments=\['calm'\]"),
    ],
)
def test_a_faulty_argument_is_named(given, words):
    with pytest.raises(ms.InputError, match=words):
        ms.from_text(BET, environments=given)


def test_the_command_line_takes_a_file_and_names(saved, capfd):
    check = ["check", str(saved(BET, "bet.prism")), "--env-file", str(saved(TABLE)), "-p", VALUE, "--json"]
    for flags, value in [(["--prior", "model"], AVERAGE), (["--env", "low", "--prior", "model"], 0.8)]:
        assert main([*check, *flags]) == 0
        assert json.loads(capfd.readouterr().out)["results"][0]["lower"] == pytest.approx(value, abs=1e-3)
    assert main([*check, "--const", "p=0.5"]) == 2
    assert "both --const and the table" in capfd.readouterr().err


def test_an_experiment_takes_a_table(saved):
    model = saved(BET + "const N;", "bet.prism")
    outcome = ms.experiment(model, VALUE, constants={"N": [1, 2]}, environments=saved(TABLE), prior="model", jobs=1)
    assert [point.results[0].lower for point in outcome.points] == pytest.approx([AVERAGE] * 2, abs=1e-3)


def test_a_row_of_totals_gets_a_warning(saved, recwarn):
    ms.from_text(BET, environments=saved("p\n0\n0.1\n0.2\n0.3\n"))
    assert not recwarn
    for table in "name,p,weight\na,0.1,2\nb,0.2,5\nTotal,0.3,7\n", "p,weight\n0.1,2\n0.2,5\n0.4,1\n0.7,8\n":
        with pytest.warns(ms.MemdpWarning, match="csv:[45]:1: this row has the sums of the rows above"):
            ms.from_text(BET, environments=saved(table))
