"""Telling a strategy for another model from one for other environments of this model."""

import warnings
from collections.abc import Iterable

from memdp_storm.model.memdp import Memdp
from memdp_storm.model.parts import DEADLOCK, DECIDED
from memdp_storm.model.problem import Problem
from memdp_storm.strategy.graph import ActionNode, StrategyGraph
from memdp_storm.strategy.rules import Rules, values_key
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.errors import InputError, MemdpWarning, Place, worded
from memdp_storm.support.text import listing
from memdp_storm.verifier.dynamics import Arena


def arena_for(strategy: Strategy, ground: Memdp | Problem) -> Arena:
    """The arena of a strategy on a model or a problem, unless it was made for another model."""
    graph, model = strategy.graph, ground.model if isinstance(ground, Problem) else ground
    if sorted(graph.variables) != sorted(model.variables):
        raise _another_model(
            strategy, f"its variables are {listing(graph.variables)}, and this model's are {listing(model.variables)}"
        )
    arena = Arena(ground, Rules(graph), disabled_loses=strategy.unequal_actions == "lose")
    for misfit in filter(None, [_unknown_start(arena), _unknown_actions(arena)]):
        if not _has_other_values(graph, model):
            raise _another_model(strategy, misfit)
        warnings.warn(f"the strategy was made for other environments: {misfit}", MemdpWarning, stacklevel=2)
    return arena


def _another_model(strategy: Strategy, misfit: str) -> InputError:
    notes = [f"it was made for {strategy.model}"] if strategy.model else []
    command = worded(command_line="check --strategy", python="check")
    notes.append(f"give the model and the constants that it was made for, or make a new one with {command}")
    place = Place(strategy.path) if strategy.path else None
    return InputError(f"the strategy is for another model: {misfit}", place, notes)


def _unknown_start(arena: Arena) -> str | None:
    graph = arena.rules.graph
    known = {values_key(observation.values) for observation in graph.states}
    starts = [state for state, _ in arena.starts if arena.origin[state] >= 0]
    if not graph.start or not starts or any(values_key(arena.values(state)) in known for state in starts):
        return None
    return f"it doesn't know the initial state {arena.model.describe(arena.origin[starts[0]])}"


def _unknown_actions(arena: Arena) -> str | None:
    """States that the arena lacks don't count, since a model is built only as far as its objective needs."""
    graph, actions = arena.rules.graph, {*arena.model.transitions.actions, DEADLOCK.label, DECIDED.label}
    plays = (node for node in graph.nodes if isinstance(node, ActionNode))
    strange = [(play.state, move.action) for play in plays for move in play.moves if move.action not in actions]
    if not strange:
        return None
    present = {arena.values(state) for state, origin in enumerate(arena.origin) if origin >= 0}
    unknown = sorted({f"[{action}]" for state, action in strange if graph.states[state].values in present})
    return f"it plays {listing(unknown)}, which this model doesn't have" if unknown else None


def _has_other_values(graph: StrategyGraph, model: Memdp) -> bool:
    """Whether the model lacks some of the strategy's environments, but has a parameter of theirs."""
    if set(graph.environments) <= set(model.environments):
        return False
    return not _parameters(graph.environments).isdisjoint(_parameters(model.environments))


def _parameters(environments: Iterable[str]) -> set[str]:
    return {part.partition("=")[0] for name in environments for part in name.split(",")}
