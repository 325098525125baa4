"""Telling a strategy for another model from one for other environments, and which environments its claim covers."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from memdp_storm.model.memdp import Memdp
from memdp_storm.model.parts import DEADLOCK, DECIDED
from memdp_storm.model.problem import Problem
from memdp_storm.model.transforms.unequal_actions import observing_actions
from memdp_storm.strategy.action_names import enabled_actions, label_of, meant_actions
from memdp_storm.strategy.claim import Enclosure
from memdp_storm.strategy.environments import fingerprints
from memdp_storm.strategy.graph import ActionNode, StrategyGraph
from memdp_storm.strategy.rules import Rules, values_key
from memdp_storm.strategy.strategy import Strategy
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import InputError, MemdpWarning, Place
from memdp_storm.support.text import listing
from memdp_storm.verifier.closed_loop import ClosedLoop


def closed_loop(strategy: Strategy, played: Memdp | Problem, budget: Budget) -> ClosedLoop:
    """The closed loop of a strategy with a model or a problem, unless it was made for another model."""
    check_fit(strategy, played.model if isinstance(played, Problem) else played)
    rules = Rules(strategy.graph)
    if isinstance(played, Memdp) and rules.observes_actions and not played.observes_actions:
        played = observing_actions(played, budget)
    return ClosedLoop(played, rules, disabled_loses=strategy.unequal_actions == "lose")


def check_fit(strategy: Strategy, model: Memdp) -> None:
    graph = strategy.graph
    if sorted(graph.variables) != sorted(model.variables):
        raise _another_model(
            strategy, f"its variables are {listing(graph.variables)}, and this model's are {listing(model.variables)}"
        )
    for misfit in filter(None, [_unknown_start(graph, model), _unknown_actions(graph, model)]):
        if not _has_other_values(strategy, model):
            raise _another_model(strategy, misfit)
        warnings.warn(f"the strategy was made for other environments: {misfit}", MemdpWarning, stacklevel=2)
    if strategy.property and (ambiguity := _ambiguous_action(graph, model)):
        message = (
            f"{ambiguity}. The strategy has the action names of version 0.1.0, or of other environments. These can "
            "tell apart what today's names don't, so it may achieve more than the model's value; make it anew"
        )
        warnings.warn(message, MemdpWarning, stacklevel=2)


def judge_claim(
    strategy: Strategy, model: Memdp, achieved: Mapping[str, Enclosure], same_names: bool
) -> tuple[bool | None, tuple[str, ...]]:
    """Whether the claim holds in the environments that it was made for, and the model's other environments.

    One that only shares a name with those is told by its fingerprint, if the strategy has them, or else by
    `same_names`. Fingerprints can only excuse a claim, so they are not compared if it holds anyway; except
    for a model with an initial distribution, since nothing else in a file shows that this has changed.
    """
    if (claim := strategy.claim) is None:
        return None, ()
    names, family = set(strategy.graph.environments), strategy.family
    covered = {name: each for name, each in achieved.items() if name in names or (family and family.includes(name))}
    if model.initial_distribution or not (same_names and claim.is_met(covered)):
        if strategy.fingerprints:
            stored = dict(zip(strategy.graph.environments, strategy.fingerprints, strict=True))
            found = dict(zip(model.environments, fingerprints(model), strict=True))
            covered = {name: each for name, each in covered.items() if stored.get(name) in (None, found[name])}
        elif not same_names:
            covered = {}
    return claim.is_met(covered), tuple(name for name in achieved if name not in covered)


def _another_model(strategy: Strategy, misfit: str) -> InputError:
    notes = [f"it was made for {strategy.model}"] if strategy.model else []
    notes.append("give the model and the constants that it was made for, or make a new strategy for this one")
    place = Place(strategy.path) if strategy.path else None
    return InputError(f"the strategy is for another model: {misfit}", place, notes)


def _keys(graph: StrategyGraph, model: Memdp, states: list[int]) -> set[str]:
    columns = [model.variables.index(variable) for variable in graph.variables]
    return set(map(values_key, model.valuations[states][:, columns].tolist()))


def _unknown_start(graph: StrategyGraph, model: Memdp) -> str | None:
    """A complaint if the strategy knows none of the initial states, ignoring those where the objective is decided."""
    transitions = model.transitions
    starts = [
        state
        for state in model.initial
        if any(transitions.action_name(choice) != DECIDED.label for choice in transitions.choices(state))
    ]
    if not graph.start or not starts:
        return None
    if not _keys(graph, model, starts).isdisjoint(values_key(state.values) for state in graph.states):
        return None
    return f"it doesn't know the initial state {model.describe(starts[0])}"


def _unknown_actions(graph: StrategyGraph, model: Memdp) -> str | None:
    """A complaint if the strategy plays actions that the model lacks.

    States where the objective is decided don't count, since the model is not built beyond them.
    """
    transitions = model.transitions
    labels = {*map(label_of, transitions.actions), DEADLOCK.label, DECIDED.label}
    acting = (node for node in graph.nodes if isinstance(node, ActionNode))
    played = {(node.state, move.action) for node in acting for move in node.moves}
    if not (strange := [(state, action) for state, action in played if label_of(action) not in labels]):
        return None
    is_decided = [name == DECIDED.label for name in transitions.actions]
    present = _keys(graph, model, transitions.source[~np.array(is_decided)[transitions.action]].tolist())
    unknown = sorted({f"[{action}]" for state, action in strange if values_key(graph.states[state].values) in present})
    return f"it plays {listing(unknown)}, which this model doesn't have" if unknown else None


def _ambiguous_action(graph: StrategyGraph, model: Memdp) -> str | None:
    """A bare label that means one choice in some environments and another in others, which no strategy can play."""
    transitions = model.transitions
    labels = {label_of(name) for name in transitions.actions if name != label_of(name)}
    if not labels:
        return None
    played: dict[str, set[str]] = defaultdict(set)  # by the state's values
    for node in graph.nodes:
        for move in node.moves if isinstance(node, ActionNode) else ():
            if move.action in labels:
                played[values_key(graph.states[node.state].values)].add(move.action)
    has_origin = np.array([name != label_of(name) for name in transitions.actions])
    for state in np.unique(transitions.source[has_origin[transitions.action]]).tolist() if played else ():
        (key,) = _keys(graph, model, [state])
        for label in sorted(played.get(key, ())):
            if len(meant_actions(label, enabled_actions(transitions, state))) > 1:
                return f"the action [{label}] stands for different choices in state {model.describe(state)}"
    return None


def _has_other_values(strategy: Strategy, model: Memdp) -> bool:
    """Whether the model lacks some of the strategy's environments, but has a parameter of theirs."""
    own, family = strategy.graph.environments, strategy.family
    if family is None and set(own) <= set(model.environments):
        return False
    return not _parameters([*own, *(family.parameters if family else ())]).isdisjoint(_parameters(model.environments))


def _parameters(environments: Iterable[str]) -> set[str]:
    return {part.partition("=")[0] for name in environments for part in name.split(",")}
