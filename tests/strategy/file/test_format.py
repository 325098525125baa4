import json
import math
import tracemalloc
from pathlib import Path
from random import Random

import jsonschema
import pytest

import memdp_storm
from memdp_storm.model.memdp import Observation
from memdp_storm.strategy.claim import Claim, RegretBound
from memdp_storm.strategy.environments import FamilyDomains
from memdp_storm.strategy.file.schema import json_schema
from memdp_storm.strategy.graph import ActionNode, Conclusion, Evidence, Move, Phase, RandomNode, StrategyGraph
from memdp_storm.strategy.race import Race
from memdp_storm.strategy.rules import values_key
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.errors import InputError, LimitError
from tests.helpers.generators import random_table
from tests.helpers.strategies import deck, deck_race, random_graph
from tests.helpers.tables import to_memdp

KEPT = Path(__file__).with_name("version_1.json")
TEXT = KEPT.read_text()
KEPT_2 = KEPT.with_name("version_2.json")
TEXT_2 = KEPT_2.read_text()
DOCS = Path(__file__).parents[3] / "docs"
SCHEMA = json.loads((DOCS / "strategy.schema.json").read_text())


def loaded(folder, content):
    path = folder / "strategy.json"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Strategy.load(path)


def test_the_kept_file_of_version_1_keeps_its_meaning(tmp_path):
    toss = Move("toss", {1: 2, 2: 3}, {1: Evidence({0: 10**20, 1: -1}), 2: Evidence(refutes=frozenset({0}))})
    nodes = (
        RandomNode(0, (1, 4), (9, 1)),
        ActionNode(0, (toss, Move("flip", {1: 2})), 0, (Conclusion(frozenset({0}), 4), Conclusion(frozenset({1}), 5))),
        ActionNode(1, (Move("back", {0: 1}),), 0),
        ActionNode(2, (Move("", {0: 1}),), 0),
        ActionNode(0, (Move("guess1", {}),)),
        ActionNode(0, (Move("guess2", {}),), 1),
    )
    states = Observation((0, False)), Observation((1, True)), Observation((-2, False), ("", "back"))
    phases = Phase(((0,), (1, 2)), 2 * 10**20), Phase(((0,), (1,)))
    graph = StrategyGraph(("s", "lit"), ("e=1", "e=2", "e=3"), states, nodes, phases, {0: 0})
    claim = Claim(0.75, False, {"e=1": 0.8, "e=2": 0.75}, {"e=1": 0.5, "e=2": 0.5})
    expected = Strategy(graph, 'Pmax=? [F "win"]', claim, "coin.prism", "observe")
    assert Strategy.load(KEPT) == expected
    expected.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == TEXT


@pytest.mark.parametrize(
    ("name", "value"), [("race", 0.9995), ("mixture", 0.5), ("step_bound", 0.5), ("observe", 0.9), ("lose", 0.45)]
)
@pytest.mark.filterwarnings("ignore:.*deadlock")
def test_files_that_the_first_release_wrote_open_and_verify(name, value, tmp_path):
    strategy = Strategy.load(KEPT.with_name("first_release") / f"{name}.json")
    report = memdp_storm.load(KEPT.parents[2] / "models" / strategy.model).verify(strategy)
    assert report.claim_met and report.lower == pytest.approx(value, abs=5e-4)
    strategy.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["version"] == 1


def test_the_kept_file_of_version_2_keeps_its_meaning(tmp_path):
    nodes = ActionNode(0, (Move("toss", {1: 1}),)), ActionNode(1, (Move("back#m.2", {0: 0}),))
    names = "calm,n=1,k=0,p=1/3", "calm,n=3,k=1,p=0.5"
    graph = StrategyGraph(("s",), names, (Observation((0,)), Observation((1,))), nodes, (), {0: 0})
    regret = RegretBound(1.5, dict(zip(names, (-4.0, math.inf), strict=True)))
    claim = Claim(math.inf, True, dict(zip(names, (-2.5, math.inf), strict=True)), None, True, regret)
    domains = {"n": range(1, 2_000_000, 2), "k": range(3), "p": ("1/3", "0.5")}
    family = FamilyDomains(domains, 11_999_996, ("calm", "rough"), ("n > 1 | k != 1",))
    strategy = Strategy.load(KEPT_2)
    assert strategy == Strategy(graph, 'R{"cost"}min=? [C<=5]', claim, "coin.prism", "lose", family=family)
    assert strategy.fingerprints == ("00000000000000a1", "ffffffffffffffb2")
    assert strategy.graph.value_names == {"s": ("Low", "High")}
    strategy.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == TEXT_2


@pytest.mark.parametrize(
    ("changes", "version"),
    [
        ({"claim": None}, 1),
        ({"claim": Claim(0.5, True, {"e0": 0.25}, {"e0": 1.0})}, 1),
        ({"claim": Claim(0.0, is_reward=True)}, 2),
        ({"claim": Claim(-math.inf, prior={"e0": 1.0}, is_reward=True)}, 2),
        ({"claim": Claim.of_regret(0.25, {"e0": 1.0}, {"e0": 0.75})}, 2),
        ({"claim": Claim(0.5), "family": FamilyDomains({"n": range(5)}, 5)}, 2),
    ],
)
def test_version_1_is_written_wherever_it_can_be(tmp_path, changes, version):
    table = deck(2, copies=2)
    strategy = Strategy(deck_race(table, 2), memdp=to_memdp(table), **changes)
    strategy.save(tmp_path / "strategy.json")
    document = json.loads((tmp_path / "strategy.json").read_text())
    assert document["version"] == version and (document.keys() <= json.loads(TEXT).keys()) == (version == 1)
    again = Strategy.load(tmp_path / "strategy.json")
    assert again == strategy and again.fingerprints == (strategy.fingerprints if version == 2 else None)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 2', '"version": 1', "the key 'fingerprints' needs version 2"),
        ('"reward":"inf"', '"reward":"infinity"', "in claim.reward"),
        ('"reward":"inf"', '"reward":NaN', "in claim.reward: expected a finite number"),
        ('"reward":"inf"', '"reward":1,"probability":1', "either the key 'probability' or"),
        ('"reward":"inf"', '"probability":1', "expected a probability, found -4"),
        ('"00000000000000a1",', "", "in fingerprints: expected one for each"),
        ('{"s":["Low"', '{"t":["Low"', "'t' is not among the variables"),
        ('"step":2', '"step":0', "in family.parameters.step: expected an integer >= 1"),
    ],
)
def test_each_fault_of_version_2_is_named(tmp_path, old, new, words):
    assert old in TEXT_2
    with pytest.raises(InputError, match=words):
        loaded(tmp_path, TEXT_2.replace(old, new, 1))


def test_random_strategies_come_back_unchanged(tmp_path):
    for seed in range(40):
        strategy = Strategy(random_graph(random_table(seed), seed), "é <b>", Claim(0.1, at_most=True))
        strategy.save(tmp_path / "strategy.json")
        assert Strategy.load(tmp_path / "strategy.json") == strategy, seed


def test_the_large_deck_makes_a_small_file(tmp_path):
    Strategy(deck_race(deck(52, copies=2), 16)).save(tmp_path / "strategy.json")
    assert (tmp_path / "strategy.json").stat().st_size < 20_000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_files_as_editors_save_them(tmp_path, encoding):
    assert loaded(tmp_path, TEXT.replace("\n", "\r\n").encode(encoding)) == Strategy.load(KEPT)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 3, "news": []', "newer format version 3"),
        ('"version": 1', '"version": "1"', "damaged: in version"),
        ("memdp-storm-strategy", "other", "not a strategy file"),
        ('"start": [0]', '"start": [6]', r"damaged: in start\[0\]: expected an index below 6, found 6"),
        ('"start": [0]', '"start": [true]', "damaged: .* found true"),
        ('"start": [0]', '"start": [0,1]', "damaged: .* same state"),
        ('"start": [0],', "", "damaged: the key 'start' is missing"),
        ('"start": [0]', f'"start": [{"9" * 5000}]', "damaged: a number has too many digits"),
        ('"start": [0]', f'"start": {"[" * 100_000}', "damaged: it is nested too deeply"),
        ('"start": [0]', '"start": [0,,]', r":19:13: .* damaged: it is not valid JSON"),
        ('"lead"', '"leads"', "damaged: .* did you mean 'lead'"),
        ("0.75,", "NaN,", "damaged: in claim.probability"),
        ("[1,true]", "[0,false]", r"damaged: in states\[1\]: this repeats"),
        ("[1,true]", "[1]", "damaged: .* a value for each variable"),
        ('"mix":[1,4]', '"mix":[0,4]', r"damaged: in nodes\[0\]: .* cycle"),
        ('"within":[0],"node":4', '"within":[0,1],"node":0', "damaged: .* cycle"),
        ('"mix":[1,4]', '"mix":[2,4]', "damaged: .* stands in another state"),
        ('"mix":[1,4]', '"mix":[1,4],"action":""', r"in nodes\[0\]: the key 'action' doesn't belong"),
        ('"action":"guess1",', "", r"in nodes\[4\]: the key 'action' is missing"),
        ("[9,1]", "[9,-1]", r"in nodes\[0\].weights\[1\]: expected an integer >= 0, found -1"),
        ('"e=1":0.8', '"e=1":8', "in claim.per_environment.e=1: expected a probability, found 8"),
        ('"observe"', '"watch"', "in unequal_actions: .*'watch'"),
        ("[9,1]", "[0,0]", "damaged: .* positive"),
        ('"refutes":[0]', '"refutes":[2]', r"damaged: in nodes\[1\].moves\[0\].evidence\[1\].refutes\[0\]"),
    ],
    ids=lambda value: value[:30],
)
def test_each_fault_is_named(tmp_path, old, new, words):
    assert old in TEXT
    with pytest.raises(InputError, match=words):
        loaded(tmp_path, TEXT.replace(old, new, 1))


@pytest.mark.parametrize("length", [0, 1, 20, 200, len(TEXT) - 3])
def test_a_file_that_was_cut_short_is_damaged(tmp_path, length):
    with pytest.raises(InputError, match=r"damaged: it (ends too early|is empty)"):
        loaded(tmp_path, TEXT[:length])


@pytest.mark.parametrize("text", ["mdp\nmodule m endmodule", "[1, 2]", '{"results": []}'])
def test_other_files_are_no_strategies(tmp_path, text):
    with pytest.raises(InputError, match="not a strategy file"):
        loaded(tmp_path, text)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    (tmp_path / "strategy.json").write_text(TEXT)
    with pytest.raises(LimitError, match="too many digits"):
        Strategy(deck_race(deck(2, copies=2), 10**5000)).save(tmp_path / "strategy.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == [TEXT]


def mutated(random):
    document = json.loads(random.choice([TEXT, TEXT_2]))
    places = [(document, key) for key in document]
    for holder, key in places:
        if isinstance(value := holder[key], list | dict):
            places += [(value, inner) for inner in (value if isinstance(value, dict) else range(len(value)))]
    holder, key = random.choice(places)
    other, other_key = random.choice(places)
    strange = [None, True, -1, 0, 1, 2, 5, 10**400, 0.5, float("inf"), "", "\ud800", [], {}, [[]]]
    if random.random() < 0.2:
        del holder[key]
    else:
        holder[key] = random.choice([random.choice(strange), json.loads(json.dumps(other[other_key]))])
    data = bytearray(json.dumps(document).encode())
    if random.random() < 0.2:
        data[random.randrange(len(data))] = random.randrange(256)
    return bytes(data)


def test_a_fuzzed_file_is_refused_or_can_be_played(tmp_path):
    accepted = 0
    for seed in range(1500):
        random = Random(seed)
        try:
            strategy = loaded(tmp_path, mutated(random))
        except InputError as error:
            assert str(error).encode()
            continue
        accepted += 1
        for values, enabled in random.choices(strategy.graph.states, k=30):
            state = dict(zip(strategy.graph.variables, values, strict=True))
            actions = enabled or ["toss", "flip", "back"]
            assert strategy.step(state, actions) in actions
    assert 100 < accepted < 1000


def test_the_published_schema_is_the_loaders():
    assert json_schema() == SCHEMA, "write json_schema() to docs/strategy.schema.json"


def test_the_schema_accepts_what_is_written_and_refuses_wrong_shapes(tmp_path):
    validator = jsonschema.Draft202012Validator(SCHEMA)
    for seed in range(10):
        Strategy(random_graph(random_table(seed), seed)).save(tmp_path / "strategy.json")
        validator.validate(json.loads((tmp_path / "strategy.json").read_text()))
    validator.validate(json.loads(TEXT))
    validator.validate(json.loads(TEXT_2))
    assert not validator.is_valid(json.loads(TEXT_2) | {"version": 1})
    for old, new in [('"lead"', '"leads"'), ("[9,1]", "[9,-1]"), ('"action":"guess1",', ""), ('"mix"', '"next"')]:
        assert not validator.is_valid(json.loads(TEXT.replace(old, new)))


def test_a_model_whose_name_is_not_utf_8_does_no_harm(tmp_path):
    assert loaded(tmp_path, TEXT.replace("coin", "co\\udcefn")).model == "co?n.prism"
    Strategy(Strategy.load(KEPT).graph, model="co\udcefn").save(tmp_path / "strategy.json")
    assert Strategy.load(tmp_path / "strategy.json").model == "co?n"


def wide_race(size):
    """As many contenders as nodes, each node with a conclusion."""
    node = {"state": 0, "phase": 0, "moves": [{"action": "a"}], "conclusions": [{"within": [0], "node": 0}]}
    changes = {"environments": list(map(str, range(size))), "nodes": [node] * size}
    return json.dumps(json.loads(TEXT) | changes | {"phases": [{"contenders": [[size - 1]] * size}]})


def test_loading_and_starting_take_linear_memory_and_begin_one_race(tmp_path, monkeypatch):
    begun, begin, peaks = [], Race.begin, []
    monkeypatch.setattr(Race, "begin", lambda phase: begun.append(1) or begin(phase))
    for size in (3_000, 12_000):
        text = wide_race(size)
        tracemalloc.start()
        assert loaded(tmp_path, text).step({"s": 0, "lit": False}, ["a"]) == "a"
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 4.5 * peaks[0] and len(begun) == 2


def test_values_with_equal_hashes_get_keys_with_distinct_ones():
    states = [(multiple * (2**61 - 1),) for multiple in range(1000)]
    assert len({hash(state) for state in states}) == 1
    assert len({hash(values_key(state)) for state in states}) == 1000
    assert values_key((True, 0)) == values_key((1, False))


def test_the_manuals_example_loads_and_plays(tmp_path):
    page = (DOCS / "strategy-format.md").read_text()
    strategy = loaded(tmp_path, page.split("```json")[1].split("```")[0])
    assert [strategy.step({"s": state}) for state in [0, 2] * 3 + [0]] == ["toss", "back"] * 3 + ["guess2"]
