"""Built models as plain dictionaries, and two other ways to get such dictionaries."""

import itertools
import math
import warnings
from collections import Counter, defaultdict
from fractions import Fraction

import stormpy

from memdp_storm.builders.formats import from_text
from memdp_storm.language.semantics.evaluation import evaluate
from memdp_storm.support.bit_sets import members
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import MemdpWarning


def build(source, objective=None, jobs=2):
    """The whole model of a source or a text, whatever it warns of."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MemdpWarning)
        return (from_text(source) if isinstance(source, str) else source).build({}, objective, Budget(jobs=jobs))


def behaviour(model, environment=0):
    """`behaviour(...)[state][action][successor]` is a probability. A state is the tuple of its values."""
    transitions, values = model.transitions, [tuple(row) for row in model.valuations.tolist()]
    return {
        values[state]: {
            transitions.action_name(choice): {values[target]: p for target, p in delta.items()}
            for choice in transitions.choices(state)
            if (delta := transitions.delta(environment, choice))
        }
        for state in range(transitions.states)
        if transitions.present[state] >> environment & 1
    }


def holders(model, sets):
    """The pairs of a state's values and an environment that a label, or `initial`, has."""
    pairs = sets.items() if isinstance(sets, dict) else enumerate(sets)
    return {(tuple(model.valuations[state].tolist()), each) for state, some in pairs for each in members(some)}


def anonymous(table):
    """Each state's choices as a multiset, without what tells those of one label apart."""
    return {
        state: Counter((name.partition("#")[0], frozenset(delta.items())) for name, delta in choices.items())
        for state, choices in table.items()
    }


def storm_model(text, path, value_type=stormpy.Rational, **features):
    path.write_text(text)
    options = stormpy.BuilderOptions()
    options.set_build_all_labels()
    for feature, wanted in ({"state_valuations": True, "choice_labels": True} | features).items():
        getattr(options, f"set_build_{feature}")(wanted)
    return stormpy.build_model[value_type](stormpy.parse_prism_program(path, simplify=False), options=options)


def storm_behaviour(model, variables):
    """As `anonymous` gives it, read entry by entry."""
    named = {variable.name: variable for variable in model.state_valuations.get_all_variables()}
    values = list(zip(*(model.state_valuations.get_values_states(named[name]) for name in variables), strict=True))
    matrix, table = model.transition_matrix, {}
    for state, row in enumerate(values):
        stuck = "deadlock" in model.get_labels_of_state(state)
        table[row] = Counter(
            (
                "(deadlock)" if stuck else "".join(model.choice_labeling.get_labels_of_choice(choice)),
                frozenset((values[entry.column], Fraction(str(entry.value))) for entry in matrix.get_row(choice)),
            )
            for choice in range(matrix.get_row_group_start(state), matrix.get_row_group_end(state))
        )
    return table


def interpret(program, environment):
    """As `anonymous` gives it, by PRISM's semantics, state by state and in fractions."""
    parameters, names = program.environments.values(environment), [variable.name for variable in program.variables]
    waiting, table = [tuple(evaluate(variable.initial, parameters) for variable in program.variables)], {}
    while waiting:
        if (state := waiting.pop()) in table:
            continue
        values = parameters | dict(zip(names, state, strict=True))
        table[state] = Counter()
        for commands in _joint_commands(program, values):
            delta = defaultdict(Fraction)
            for updates in itertools.product(*(command.updates for command in commands)):
                if probability := math.prod(evaluate(update.probability, values) for update in updates):
                    changes = {each.name: evaluate(each.value, values) for one in updates for each in one.assignments}
                    delta[tuple((values | changes)[name] for name in names)] += probability
            table[state][commands[0].action, frozenset(delta.items())] += 1
            waiting += delta
        table[state] = table[state] or Counter([("(deadlock)", frozenset({(state, 1)}))])
    return table


def _joint_commands(program, values):
    for action in {command.action for module in program.modules for command in module.commands}:
        owned = [[command for command in module.commands if command.action == action] for module in program.modules]
        enabled = [[command for command in each if evaluate(command.guard, values)] for each in owned if each]
        yield from itertools.product(*enabled) if action else ((each,) for some in enabled for each in some)


def earnings(model, structure, environment=0):
    """`earnings(...)[state, action]` is what that step earns. A state is the tuple of its values."""
    transitions, rewards = model.transitions, model.rewards[structure]
    return {
        (tuple(model.valuations[state].tolist()), transitions.action_name(choice)): (
            rewards.state.at(state, environment) + rewards.choice.at(choice, environment)
        )
        for choice, state in enumerate(transitions.source)
        if transitions.delta(environment, choice)
    }


def start(model, environment=0):
    """The probability of each initial state."""
    states = [state for state, users in model.initial.items() if users >> environment & 1]
    drawn = model.initial_distribution
    return {tuple(model.valuations[state].tolist()): drawn.at(state, environment) if drawn else 1 for state in states}
