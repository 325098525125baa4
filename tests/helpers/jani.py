"""Writing JANI models briefly."""

import json

from memdp_storm.builders.formats import from_text
from tests.helpers.behaviours import behaviour, build


def op(left, symbol, right):
    return {"op": symbol, "left": left, "right": right}


def unary(symbol, operand):
    return {"op": symbol, "exp": operand}


def at(array, index):
    return {"op": "aa", "exp": array, "index": index}


def array_of(*elements):
    return {"op": "av", "elements": list(elements)}


def bounded(low, high):
    return {"kind": "bounded", "base": "int", "lower-bound": low, "upper-bound": high}


def variable(name, initial=0, kind=None, **more):
    return {"name": name, "type": kind or bounded(0, 9), **more} | (
        {} if initial is None else {"initial-value": initial}
    )


def transient(name, initial=0, kind="real"):
    return variable(name, initial, kind, transient=True)


def assign(ref, value, index=0):
    return {"ref": ref, "value": value, "index": index}


def to(*assignments, chance=1, location="l"):
    return {"location": location, "probability": {"exp": chance}, "assignments": list(assignments)}


def edge(*destinations, guard=True, action=None, location="l"):
    written = {"location": location, "guard": {"exp": guard}, "destinations": list(destinations)}
    return written | ({"action": action} if action else {})


def automaton(name, *edges, locations=None, initial=("l",), **more):
    """`locations` has the transient values of each location."""
    locations = [{"name": each, "transient-values": values} for each, values in (locations or {"l": []}).items()]
    return {"name": name, "locations": locations, "initial-locations": list(initial), "edges": list(edges), **more}


def network(*automata, syncs=None, elements=None, kind="mdp", **more):
    """`syncs` has rows of the elements' actions and the result."""
    system = {"elements": [{"automaton": name} for name in elements or [each["name"] for each in automata]]}
    if syncs is not None:
        system["syncs"] = [{"synchronise": row[:-1]} | ({"result": row[-1]} if row[-1] else {}) for row in syncs]
    actions = [{"name": name} for name in ("go", "a", "b")]
    head = {"jani-version": 1, "name": "m", "type": kind, "features": ["arrays", "derived-operators", "functions"]}
    return head | {"actions": actions, "automata": list(automata), "system": system, **more}


def source_of(document, constants=None, environments=None):
    return from_text(json.dumps(document, indent=1, ensure_ascii=False), constants, environments)


def table(document, *names):
    """The behaviour of a model, with only these variables in its states."""
    model = build(source_of(document), jobs=1)

    def shown(state):
        return tuple(state[model.variables.index(name)] for name in names)

    return {
        shown(state): {action: {shown(t): p for t, p in delta.items()} for action, delta in choices.items()}
        for state, choices in behaviour(model).items()
    }
