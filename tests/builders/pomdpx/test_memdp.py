from fractions import Fraction
from itertools import product
from pathlib import Path
from random import Random

import pytest

import memdp_storm as ms
from memdp_storm.builders.formats import from_text
from memdp_storm.support.errors import InputError, LimitError, MemdpWarning
from tests.helpers.behaviours import behaviour, build, earnings, start

PEST = (Path(__file__).parents[2] / "models" / "pest.pomdpx").read_text()
HALF = Fraction(1, 2)


def changed(old, new):
    assert old in PEST
    return PEST.replace(old, new)


def test_wildcards_keywords_and_later_entries():
    source = from_text(PEST)
    model = build(source)
    assert source.environments == ("strain=weak", "strain=tough")
    assert source.weights == (Fraction(3, 4), Fraction(1, 4))
    assert [asked.text for asked in source.default_properties] == ["Rmax=? [Cdiscount=0.5]"]
    assert behaviour(model, 0)[1,] == {"wait": {(1,): 1}, "spray": {(0,): 1}}
    assert behaviour(model, 1)[1,] == {"wait": {(1,): 1}, "spray": {(0,): HALF, (1,): HALF}}
    assert earnings(model, "crop", 1) == {((0,), "wait"): 4, ((0,), "spray"): 3, ((1,), "wait"): 0, ((1,), "spray"): 1}
    assert model.rewards["crop"].is_averaged
    assert model.describe(1) == "pest=High"


@pytest.mark.parametrize("goal", ["pest=Low", "pest=pest_Low", "pest=0", "pest=Low | strain=weak & pest!=High"])
def test_properties_name_the_values(goal):
    assert ms.from_text(PEST).check(f"Pmax=? [F<=2 {goal}]").lower == pytest.approx(0.75, abs=1e-3)


def test_a_name_with_two_meanings_needs_its_variable():
    constants = from_text(changed("weak", "High")).scope.constants
    assert "High" not in constants
    assert (constants["pest_High"], constants["strain_High"]) == (1, 0)


def test_values_that_are_integers_stand_for_themselves():
    assert start(build(changed("Low", "5").replace("High", "1"))) == {(1,): 1}
    assert start(build(changed("Low", "1").replace("High", "2"))) == {(2,): 1}


def test_an_environment_that_the_prior_rules_out_stays():
    source = from_text(changed("0.75 0.25", "1 0"))
    assert (source.weights, start(build(source), 1)) == ((1, 0), {(1,): 1})


def test_sums_are_rescaled_within_the_tolerance():
    text = changed("<ProbTable>uniform", "<ProbTable>0.333333 0.666666")
    with pytest.warns(MemdpWarning, match="rescaled"):
        ms.from_text(text).info()
    assert behaviour(build(text), 1)[1,]["spray"] == {(0,): Fraction(1, 3), (1,): Fraction(2, 3)}


def test_a_file_without_hidden_variables_is_an_mdp():
    source = from_text(changed('vnameCurr="strain_1"', 'vnameCurr="strain_1" fullyObs="true"'))
    assert start(build(source)) == {(1, 0): Fraction(3, 4), (1, 1): Fraction(1, 4)}


@pytest.mark.parametrize(
    ("old", "new", "words", "line"),
    [
        (">- -</Instance><ProbTable>identity", ">- -</Instance><ProbTable>uniform", "'strain' changes", 27),
        ("* - -</Instance><ProbTable>0.9", "- * -</Instance><ProbTable>0.9", "'seen' tells of the hidden", 32),
        ("<ProbTable>1 0", "<ProbTable>0.9 0", "add up to 0.9", 24),
        ("<ProbTable>1 0", "<ProbTable>0 0", "add up to 0,", 24),
        ("<ProbTable>1 0", "<ProbTable>1.5 -0.5", "negative", 24),
        ("<ProbTable>1 0", "<ProbTable>1", "1 number, but its instance needs 2", 24),
        ("<ProbTable>1 0", "<ProbTable>0,5 0,5", "needs a number", 24),
        ("spray weak High", "spray week High", "did you mean 'weak'", 24),
        ("spray weak High", "spray High", "3 values, not 4", 24),
        ('act pest_1</Parent><Parameter type="TBL"', 'act pest_1</Parent><Parameter type="DD"', "diagrams", 36),
        ("<Parent>strain_0", "<Parent>strain", "can't name 'strain'", 26),
        ("<Parent>strain_0", "<Parent>strain_1", "cycle", 26),
        ("<RewardVar", '<TerminalStateRewardVar vname="end"/><RewardVar', "<TerminalStateRewardVar> is not", 10),
        ("0.5</Discount>", "1.5</Discount>", "discount", 4),
        ("</Discount>", "", "not well-formed", 40),
        ("<pomdpx ", '<!DOCTYPE p [<!ENTITY half "0.5">]><pomdpx ', "entities", 2),
        ("0.5</Discount>", "&half;</Discount>", "undefined entity", 4),
    ],
)
def test_what_is_no_memdp_is_refused_at_its_line(old, new, words, line):
    with pytest.raises(InputError, match=words) as caught:
        from_text(changed(old, new))
    assert caught.value.place.line == line


def test_a_huge_table_is_refused_before_it_is_made():
    text = changed("<ValueEnum>Low High</ValueEnum>", "<NumValues>100</NumValues>").replace(">0 1<", ">uniform<")
    with pytest.raises(LimitError, match="40,000 cells"):
        from_text(text, limits=ms.Limits(states=1000))


class RandomNetwork:
    """Two visible and two hidden variables, as XML and as dictionaries from values to numbers."""

    def __init__(self, seed):
        self.random, self.tables = Random(seed), {}
        self.sizes = {"a": 2, "o": 2} | {f"{name}{time}": 2 + (name in "xh") for name in "xyhk" for time in "01"}
        declarations = "".join(
            f'<StateVar vnamePrev="{name}0" vnameCurr="{name}1" fullyObs="{str(name in "xy").lower()}">'
            f"<NumValues>{self.sizes[name + '0']}</NumValues></StateVar>"
            for name in "xhyk"
        )
        declarations += '<ActionVar vname="a"><NumValues>2</NumValues></ActionVar><RewardVar vname="r"/>'
        declarations += '<ObsVar vname="o"><NumValues>2</NumValues></ObsVar><RewardVar vname="q"/>'
        before = ["a", "x0", "y0", "h0", "k0"]
        fixed = "".join(
            f"<CondProb><Var>{name}1</Var><Parent>{name}0</Parent><Parameter><Entry><Instance>- -</Instance>"
            "<ProbTable>identity</ProbTable></Entry></Parameter></CondProb>"
            for name in "hk"
        )
        sections = {
            "Variable": declarations,
            "InitialStateBelief": "".join(
                self.table(*each) for each in [("h0", ["x0"]), ("x0", []), ("y0", ["k0"]), ("k0", [])]
            ),
            "StateTransitionFunction": self.table("y1", [*before, "x1"]) + fixed + self.table("x1", before),
            "ObsFunction": self.table("o", ["a", "x1"]),
            "RewardFunction": self.table("r", ["x0", "h0"]) + self.table("q", ["a", "y1", "k1", "o"]),
        }
        self.text = f"<pomdpx>{''.join(f'<{tag}>{text}</{tag}>' for tag, text in sections.items())}</pomdpx>"

    def table(self, variable, candidates):
        parents = self.random.sample(candidates, self.random.randint(0, len(candidates)))
        cells, entries, is_reward = {}, "", variable in "rq"
        for number in range(4):
            picks = [self.random.choice([None, 0, 1]) if number else None for _ in parents]
            words = [
                name[0].translate(str.maketrans("xyhk", "ssss")) + str(pick) if pick is not None else "*"
                for name, pick in zip(parents, picks, strict=True)
            ]
            weights = [
                self.random.randint(variable[1:] == "0", 3) + (at == 0) for at in range(self.sizes.get(variable, 1))
            ]
            numbers = [Fraction(weight, 7 if is_reward else sum(weights)) for weight in weights]
            ranges = (
                range(self.sizes[name]) if pick is None else [pick] for name, pick in zip(parents, picks, strict=True)
            )
            cells |= dict.fromkeys(product(*ranges), numbers)
            tag = "ValueTable" if is_reward else "ProbTable"
            entries += f"<Entry><Instance>{' '.join(words)}{'' if is_reward else ' -'}</Instance>"
            entries += f"<{tag}>{' '.join(map(str, numbers))}</{tag}></Entry>"
        self.tables[variable], tag = (parents, cells), "Func" if is_reward else "CondProb"
        head = f"<Var>{variable}</Var><Parent>{' '.join(parents) or 'null'}</Parent>"
        return f"<{tag}>{head}<Parameter>{entries}</Parameter></{tag}>"

    def times(self, variables, **values):
        result = 1
        for variable in variables.split():
            parents, cells = self.tables[variable]
            result *= cells[tuple(values[name] for name in parents)][values.get(variable, 0)]
        return result


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_equal_the_product_of_their_tables(seed):
    network, visible = RandomNetwork(seed), list(product(range(3), range(2)))
    source = from_text(network.text)
    model = build(source)
    assert list(model.rewards) == ["total", "r", "q"]
    for environment, (h, k) in enumerate(product(range(3), range(2))):
        joint = {(x, y): network.times("x0 y0 h0 k0", x0=x, y0=y, h0=h, k0=k) for x, y in visible}
        assert source.weights[environment] == sum(joint.values())
        assert start(model, environment) == {state: each / sum(joint.values()) for state, each in joint.items()}
        found, earned = behaviour(model, environment), earnings(model, "total", environment)
        for (x, y), a in product(visible, range(2)):
            now = {"a": a, "x0": x, "y0": y, "h0": h, "k0": k, "k1": k}
            delta = {(u, v): network.times("x1 y1", x1=u, y1=v, **now) for u, v in visible}
            assert found[x, y][f"a{a}"] == {target: chance for target, chance in delta.items() if chance}
            later = sum(network.times("x1 y1 o q", x1=u, y1=v, o=o, **now) for u, v in visible for o in range(2))
            assert earned[(x, y), f"a{a}"] == network.times("r", **now) + later
