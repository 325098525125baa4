"""What Storm lets pass in a JANI model, or says in its own words."""

import json
import re
from collections.abc import Iterator
from itertools import repeat
from typing import Any

from memdp_storm.support.errors import InputError

_REWORDINGS = {
    r"out-of-bounds value \((.*?)\) for the variable '(.*?)'": r"an edge sets '\2' to \1, outside its range",
    r"Unknown identifier '(.*?)'": r"unknown name '\1'",
    r"do not sum to one": "the probabilities of an edge add up to 0, not 1",
    r"bad_any_cast": "a probability has an operator that Storm lacks in exact arithmetic, such as %",
    r"not have a single initial state": "there is no initial state: an initial value may be outside its range",
    r"Exponent of power operator": "a probability has a root, so it may be irrational",
}
_ARITHMETIC = ("+", "-", "*", "/", "pow", "log")


def reworded(error: InputError) -> InputError:
    """An error of `storm_errors`, without Storm's reason if that is a known one."""
    reason, *notes = error.notes
    for pattern, message in _REWORDINGS.items():
        if match := re.search(pattern, reason):
            return InputError(match.expand(message), error.place, notes)
    return error


def without_chance(text: str) -> str:
    """A model with the same states, in which each destination is an edge. Storm's checks find no inexact sum in it."""
    document = json.loads(text)
    for automaton in document["automata"]:
        automaton["edges"] = [each for edge in automaton["edges"] for each in _split(edge)]
    return json.dumps(document, ensure_ascii=False)


def _split(edge: Any) -> Iterator[Any]:
    """One more edge has a wrong sum where all probabilities are 0, since an exact build would just drop the edge."""

    def single(condition: Any, destination: Any, chance: float) -> Any:
        guard = {"op": "∧", "left": edge.get("guard", {"exp": True})["exp"], "right": condition}
        return edge | {"guard": {"exp": guard}, "destinations": [destination | {"probability": {"exp": chance}}]}

    destinations = edge["destinations"]
    possible = [{"op": "≠", "left": each.get("probability", {"exp": 1})["exp"], "right": 0} for each in destinations]
    yield from map(single, possible, destinations, repeat(1))
    yield single({"op": "¬", "exp": _any(possible)}, {"location": edge["location"]}, 0.5)


def _any(conditions: list[Any]) -> Any:
    if len(conditions) <= 1:
        return conditions[0] if conditions else False
    return {"op": "∨", "left": _any(conditions[::2]), "right": _any(conditions[1::2])}


def may_round(document: Any) -> bool:
    """Whether a guard, or an assignment to a variable of the state, computes further with a real number."""
    reals = {each["name"] for each in document.get("constants", []) if each["type"] == "real"}
    owners = document, *document["automata"]
    transients = [each["name"] for owner in owners for each in owner.get("variables", []) if each.get("transient")]

    def is_real(node: Any) -> bool:
        return isinstance(node, float) or node == "/" or (isinstance(node, str) and node in reals)

    guards = [edge.get("guard") for edge in _edges(document)]
    assignments = [
        assignment
        for edge in _edges(document)
        for destination in edge["destinations"]
        for assignment in destination.get("assignments", [])
        if assignment["ref"] not in transients
    ]
    return any(
        any(map(is_real, _nodes([node.get("left"), node.get("right")])))
        for node in _nodes([guards, assignments])
        if isinstance(node, dict) and node.get("op") in _ARITHMETIC
    )


def _edges(document: Any) -> list[Any]:
    return [edge for automaton in document["automata"] for edge in automaton["edges"]]


def _nodes(root: Any) -> Iterator[Any]:
    waiting = [root]
    while waiting:
        yield (node := waiting.pop())
        waiting += node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
