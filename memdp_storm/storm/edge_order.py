"""The order in which Storm keeps the edges of a JANI automaton."""

import json
from collections.abc import Sequence

import stormpy


def sorted_edges(keys: Sequence[tuple[int, int]]) -> list[int]:
    """The positions of edges with these locations and actions, in Storm's order. The action 0 is the silent one.

    Storm's sort is not stable, so only Storm can tell: it parses an automaton whose guards hold the positions.
    """
    edges = [
        {
            "location": f"l{location}",
            "guard": {"exp": {"op": "=", "left": "x", "right": position}},
            "destinations": [{"location": "l0"}],
        }
        | ({"action": f"a{action}"} if action else {})
        for position, (location, action) in enumerate(keys)
    ]
    last_location, last_action = map(max, zip(*keys, strict=True))
    locations = [{"name": f"l{each}"} for each in range(last_location + 1)]
    document = {
        "jani-version": 1,
        "name": "order",
        "type": "mdp",
        "actions": [{"name": f"a{each}"} for each in range(1, last_action + 1)],
        "variables": [{"name": "x", "type": "int", "initial-value": 0}],
        "automata": [{"name": "a", "locations": locations, "initial-locations": ["l0"], "edges": edges}],
        "system": {"elements": [{"automaton": "a"}]},
    }
    model, _ = stormpy.parse_jani_model_from_string(json.dumps(document))
    return [int(str(edge.guard).strip("(x= )")) for edge in model.automata[0].edges]
