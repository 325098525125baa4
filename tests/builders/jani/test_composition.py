import copy
import json
import random
from fractions import Fraction

import pytest
import stormpy

from memdp_storm.support.errors import InputError
from tests.helpers.behaviours import build, holders
from tests.helpers.jani import (
    array_of,
    assign,
    at,
    automaton,
    bounded,
    edge,
    network,
    op,
    source_of,
    table,
    to,
    transient,
    variable,
)

HALF = Fraction(1, 2)
ARRAY = {"kind": "array", "base": bounded(0, 1)}


def random_network(rng):
    """Automaton `i` alone writes `g{i}` and `r{i}`, and the first writes the array; all read everything.

    Only the last has rewards on its edges, since Storm loses the others' transient assignments at a higher index.
    """
    count = rng.randint(1, 3)

    def bit():
        name = rng.choice(["c", f"g{rng.randrange(count)}"])
        return rng.choice([0, 1, name, op(1, "-", name), at("v", name)])

    def destination(number, chance):
        refs = rng.sample(["c", f"g{number}", *[at("v", "c")] * (number == 0)], rng.randint(0, 2))
        writes = [assign(ref, bit(), rng.randint(0, 1)) for ref in refs]
        writes += [assign(f"r{number}", op(bit(), "+", 0.5), 1)] * (number == count - 1 and rng.random() < 0.5)
        return to(*writes, chance=chance, location=rng.choice("lm"))

    def random_edge(number):
        destinations = [destination(number, chance) for chance in rng.choice([[1], [0.25, 0.75]])]
        guard = op(bit(), "≤", bit())
        return edge(*destinations, guard=guard, action=rng.choice([None, "a", "b"]), location=rng.choice("llm"))

    automata = [
        automaton(
            f"A{number}",
            *(random_edge(number) for _ in range(rng.choice([4, 6, 30]) if count == 1 else rng.randint(3, 6))),
            locations={"l": [], "m": [assign(f"r{number}", op("c", "+", 2))]},
            variables=[variable("c", 0, bounded(0, 1))],
        )
        for number in range(count)
    ]
    inputs = {tuple(rng.choice(["a", "b", "a", "b", None]) for _ in automata): None for _ in range(4)}
    syncs = [[*row, rng.choice(["go", "a", None])] for row in inputs if any(row)]
    variables = [each for n in range(count) for each in (variable(f"g{n}", 0, bounded(0, 1)), transient(f"r{n}"))]
    variables.append(variable("v", array_of(0, 1), ARRAY))
    elements = [each["name"] for each in automata]
    rng.shuffle(automata)
    return network(
        *automata, syncs=syncs, elements=elements, variables=variables, kind=rng.choice(["mdp", "mdp", "dtmc"])
    )


def by_storm(document, names, reward):
    """Each state's reward, and the distribution and the reward of each of its choices, by their names."""
    document = copy.deepcopy(document)
    for number, each in enumerate(document["automata"]):  # Storm drops the variables that no edge writes
        each["edges"].append(edge(to(assign("c", "c"), assign(f"g{number}", f"g{number}")), guard=False))
    options = stormpy.BuilderOptions(build_full=True)
    for feature in ("state_valuations", "choice_labels", "choice_origins"):
        getattr(options, f"set_build_{feature}")()
    description = stormpy.parse_jani_model_from_string(json.dumps(document, ensure_ascii=False))[0]
    model = stormpy.build_model[stormpy.Rational](description, options=options)
    named = {each.name: each for each in model.state_valuations.get_all_variables()}
    values = list(zip(*(model.state_valuations.get_values_states(named[name]) for name in names), strict=True))
    matrix, rewards, found = model.transition_matrix, model.reward_models[reward], {}
    for state, row in enumerate(values):
        choices = range(matrix.get_row_group_start(state), matrix.get_row_group_end(state))
        labels = ["".join(model.choice_labeling.get_labels_of_choice(choice)) for choice in choices]
        found[row] = Fraction(str(rewards.state_rewards[state])), {}
        for choice, label in zip(choices, labels, strict=True):
            origin = ".".join(str(each + 1) for each in model.choice_origins.get_edge_index_set(choice))
            name = "(deadlock)" if not origin else f"{label}#{origin}" if labels.count(label) > 1 else label
            delta = {values[entry.column]: Fraction(str(entry.value)) for entry in matrix.get_row(choice)}
            earned = rewards.state_action_rewards[choice] if rewards.has_state_action_rewards else 0
            found[row][1][name] = delta, Fraction(str(earned))
    return found


def with_rewards(model, name):
    transitions, rewards, values = model.transitions, model.rewards[name], list(map(tuple, model.valuations.tolist()))
    return {
        values[state]: (
            0 if model.labels["deadlock"][state] else rewards.state.at(state, 0),  # Storm gives a deadlock no reward
            {
                transitions.action_name(choice): (
                    {values[target]: p for target, p in transitions.delta(0, choice).items()},
                    rewards.choice.at(choice, 0),
                )
                for choice in transitions.choices(state)
            },
        )
        for state in range(transitions.states)
    }


@pytest.mark.parametrize("seed", range(16))
def test_random_networks_have_storms_states_choices_names_and_rewards(seed):
    document = random_network(random.Random(seed))
    model, reward = build(source_of(document), jobs=1), f"r{len(document['automata']) - 1}"
    assert with_rewards(model, reward) == by_storm(document, model.variables, reward)


def together(first, second, *variables):
    """Two automata that take one step with these destinations."""
    one, other = edge(*first, action="a", guard=op("x", "=", 0)), edge(*second, action="b")
    return network(
        automaton("A", one), automaton("B", other), syncs=[["a", "b", "go"]], variables=[variable("x"), *variables]
    )


def test_a_transient_variable_passes_a_value_to_a_higher_index():
    document = together(
        [to(assign("x", "t", 1))], [to(assign("t", n), chance=0.5) for n in (1, 2)], transient("t", 5, "int")
    )
    assert table(document, "x")[0,] == {"go": {(1,): HALF, (2,): HALF}}


def test_automata_may_write_one_variable_in_turn_or_alike():
    assert table(together([to(assign("x", op("x", "*", 3), 1))], [to(assign("x", 2))]), "x")[0,] == {"go": {(6,): 1}}
    assert table(together([to(assign("x", 2))], [to(assign("x", 2))]), "x")[0,] == {"go": {(2,): 1}}


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ([to(assign("x", 1))], [to(assign("x", 2))], "'x' gets two different values at once"),
        ([to(chance=-1)], [to(chance=-1)], "negative"),
        ([to(assign("x", 1), chance=-1)], [to(assign("x", 1), chance=-1)], "negative"),
        ([to(assign("x", 1), chance=2)], [to(assign("x", 1), chance=0.5)], "don't add up to 1"),
        ([to(chance=1.5), to(chance=-0.5)], [to()], "negative"),
        ([to(assign(at("v", op("x", "+", 2)), 1))], [to()], "this index is outside its array"),
        ([to(assign(at("v", 2), 1))], [to()], "this index is outside its array"),
    ],
)
def test_faults_are_errors_only_where_they_are_reached(first, second, message):
    document = together(first, second, variable("v", array_of(0, 0), ARRAY))
    with pytest.raises(InputError, match=message):
        table(document)
    document["variables"][0]["initial-value"] = 1
    assert table(document, "x") == {(1,): {"(deadlock)": {(1,): 1}}}


def test_a_guard_sees_the_location_value_of_a_transient_variable_and_an_assignment_does_not():
    step = edge(to(assign("x", "t")), guard=op("t", "=", 7))
    document = network(
        automaton("A", step, locations={"l": [assign("t", 7)]}), variables=[variable("x"), transient("t", 3, "int")]
    )
    assert table(document, "x")[0,] == {"": {(3,): 1}}


def test_an_array_is_as_long_as_its_longest_value():
    steps = edge(to(assign("v", array_of(1, 1, 1))), action="a"), edge(to(assign("v", array_of(1))), action="b")
    document = network(automaton("A", *steps), variables=[variable("v", array_of(0, 1), ARRAY)])
    assert table(document, "v_at_0", "v_at_1", "v_at_2")[0, 1, 0] == {"a": {(1, 1, 1): 1}, "b": {(1, 0, 0): 1}}


def test_each_instance_of_an_automaton_has_its_own_variables():
    counter = automaton("A", edge(to(assign("c", 1)), guard=op("c", "=", 0)), variables=[variable("c")])
    found = table(network(counter, elements="AA"), "A_c", "Copy__1_OfA_c", "Copy__1_Of_loc_A")
    assert found[0, 0, 0] == {"#1": {(1, 0, 0): 1}, f"#{2**32 + 1}": {(0, 1, 0): 1}}


def test_initial_locations_values_and_restrictions():
    own = {"variables": [variable("c", None, "bool")], "restrict-initial": {"exp": "c"}}
    shared = {"variables": [variable("x", None), variable("y", 4)], "restrict-initial": {"exp": op("x", "<", 2)}}
    model = build(
        source_of(network(automaton("A", locations={"k": [], "l": [], "m": []}, initial="km", **own), **shared))
    )
    assert model.variables == ("x", "y", "A_c", "_loc_A")
    assert holders(model, model.initial) == {((x, 4, 1, location), 0) for x in (0, 1) for location in (0, 2)}


@pytest.mark.parametrize(("other", "mean"), [(4, 4), (8, 7)])
def test_a_reward_is_averaged_where_destinations_differ(other, mean):
    step = edge(to(assign("r", 4), chance=0.25), to(assign("r", other), assign("x", 1), chance=0.75))
    rewards = build(source_of(network(automaton("A", step), variables=[variable("x"), transient("r")]))).rewards["r"]
    assert (rewards.choice.at(0, 0), rewards.is_averaged) == (mean, other != 4)
