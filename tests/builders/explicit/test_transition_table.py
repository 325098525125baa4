from fractions import Fraction

import pytest

import memdp_storm as ms
from memdp_storm.builders.formats import open_source
from memdp_storm.language.semantics.given_environments import GivenEnvironments
from memdp_storm.support.errors import InputError, MemdpWarning
from tests.helpers.behaviours import behaviour, build, earnings, start

TABLE = """idstatefrom,idaction,idstateto,idoutcome,probability,reward
0,0,0,7,0.25,-4
0,0,5,7,0.5,2
0,0,5,2,1,3
0,1,0,2,1,0.5
0,1,5,2,0,99
0,1,0,7,0.9999999999999999,1
0,0,5,7,0.25,6
"""


@pytest.fixture
def table(tmp_path):
    def source(text=TABLE, **others):
        for name, content in {"model": text, **others}.items():
            (tmp_path / f"{name}.csv").write_text(content)
        return open_source(tmp_path / "model.csv")

    return source


def test_rows_come_in_any_order_and_rewards_are_averaged(table):
    source = table()
    model = build(source)
    assert (source.environments, model.variables) == (("idoutcome=2", "idoutcome=7"), ("state",))
    assert behaviour(model, 1)[0,] == {"0": {(0,): Fraction(1, 4), (5,): Fraction(3, 4)}, "1": {(0,): 1}}
    assert earnings(model, "reward", 0) == {((0,), "0"): 3, ((0,), "1"): Fraction(1, 2), ((5,), "(deadlock)"): 0}
    assert earnings(model, "reward", 1)[(0,), "0"] == Fraction(3, 2)
    assert model.rewards["reward"].is_averaged
    assert (start(model), source.default_properties) == ({(0,): 1}, [])


def test_an_impossible_successor_makes_no_average(table):
    assert not build(table(TABLE.replace(",-4", ",2.0").replace(",6", ",2"))).rewards["reward"].is_averaged


def test_a_spreadsheets_version_is_the_same_model(table):
    rows = [";".join(reversed(line.split(","))).replace(".", ",").upper() for line in TABLE.splitlines()]
    plain, saved = build(table()), build(table("\ufeffMy model\n\n" + "\r\n;;;;;\r\n".join(rows)))
    for environment in (0, 1):
        assert behaviour(saved, environment) == behaviour(plain, environment)
        assert earnings(saved, "reward", environment) == earnings(plain, "reward", environment)


def test_the_files_beside_it(table):
    source = table(Initial="idstate,probability\n5,0.75\n0,0.25\n9,0", parameters="parameter,value\ndiscount,0.9")
    assert start(build(source), 1) == {(0,): Fraction(1, 4), (5,): Fraction(3, 4)}
    assert [asked.text for asked in source.default_properties] == ["Rmax=? [Cdiscount=0.9]"]


def test_names_and_optional_columns(table):
    assert table(TABLE.replace(",7,", ",wet,").replace(",2,", ",dry,")).environments == ("wet", "dry")
    with pytest.warns(MemdpWarning, match="'rewards' is ignored; did you mean 'reward'"):
        source = table("idstatefrom,idaction,idstateto,probability,rewards\n0,go,0,1,2")
    assert behaviour(build(source)) == {(0,): {"go": {(0,): 1}}}


@pytest.mark.parametrize(
    ("old", "new", "words", "line"),
    [
        ("0,0,5,2,1,", "0,0,5,2,0.8,", "add up to 0.8", 4),
        ("0,0,5,2,1,", "0,0,5,2,-1,", "negative", 4),
        ("0,0,5,2,1,", "0,0,5.5,2,1,", "must be an integer", 4),
        ("0,0,5,2,1,", "0,,5,2,1,", "empty cell", 4),
        ("0,0,5,2,1,3", "0,0,5,2,1,NA", "not 'NA'", 4),
        ("idaction,", "move,", "no column 'idaction'", 1),
    ],
)
def test_a_fault_is_placed_at_its_row(table, old, new, words, line):
    with pytest.raises(InputError, match=words) as caught:
        table(TABLE.replace(old, new))
    assert caught.value.place.line == line


@pytest.mark.parametrize(
    ("rows", "words"),
    [("0,0.5", "add up to 0.5"), ("3,1", "has no state 3"), ("0,0.5\n0,0.5", "twice"), ("0,2\n5,-1", "negative")],
)
def test_a_bad_initial_distribution(table, rows, words):
    with pytest.raises(InputError, match=words) as caught:
        table(initial=f"idstate,probability\n{rows}")
    assert caught.value.place.file.endswith("initial.csv")


@pytest.mark.parametrize("selection", [{"idoutcome": [7]}, GivenEnvironments(names=("7",))])
def test_environments_can_be_selected(table, tmp_path, selection):
    whole = build(table(initial="idstate,probability\n5,0.75\n0,0.25"))
    source = open_source(tmp_path / "model.csv", None, selection)
    model = build(source)
    assert source.environments == ("idoutcome=7",)
    assert (behaviour(model), start(model)) == (behaviour(whole, 1), start(whole, 1))
    assert earnings(model, "reward") == earnings(whole, "reward", 1)


def test_a_strategy_is_verified_on_held_out_environments(tmp_path):
    for name, chance in (("training", 0.75), ("test", 0.25)):
        rows = f"0,safe,1,0,1,2\n0,bet,1,0,{chance},4\n0,bet,2,0,{1 - chance},0\n1,end,1,0,1,0\n2,end,2,0,1,0"
        (tmp_path / f"{name}.csv").write_text(f"{TABLE.splitlines()[0]}\n{rows}")
    strategy = ms.load(tmp_path / "training.csv").check("Rmax=? [Cdiscount=0.9]").strategy
    report = ms.load(tmp_path / "test.csv").verify(strategy)
    assert (report.per_environment, report.claim_met) == ({"idoutcome=0": pytest.approx(1)}, None)


def test_names_that_differ_in_case_get_a_warning(table):
    with pytest.warns(MemdpWarning, match="3:3: 'Go' is not the same as 'go'"):
        table("idstatefrom,idaction,idstateto,probability\n0,go,0,1\n0,Go,0,1")
