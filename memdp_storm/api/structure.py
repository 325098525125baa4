"""Revealing transitions and end components, with states named by their variables."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from memdp_storm.model.components import EndComponent, Revealing
from memdp_storm.model.memdp import Memdp
from memdp_storm.support.text import assignments

State: TypeAlias = dict[str, int | bool]


@dataclass(frozen=True)
class RevealingTransition:
    """A transition that some environments have and others, which can be in its state too, have not."""

    state: State
    action: str
    successor: State
    environments: tuple[str, ...]  # those that have it, which are all that remain possible after it


@dataclass(frozen=True)
class CommonEndComponent:
    """States and actions that form an end component in each of the environments of `partition`."""

    states: tuple[State, ...]
    actions: tuple[tuple[str, ...], ...]  # for each of the states, those that stay inside
    partition: tuple[tuple[str, ...], ...]  # the environments, in classes that sampling here can't tell apart
    distinguishing: bool  # whether there are several classes


def named_state(model: Memdp, state: int) -> State:
    return dict(zip(model.variables, model.observation(state).values, strict=True))


def state_text(state: Mapping[str, int | bool]) -> str:
    return ", ".join(assignments(list(state), list(state.values())))


def named_transitions(model: Memdp, revealing: Revealing) -> Iterator[RevealingTransition]:
    graph = model.transitions
    for choice, target, knowledge in zip(*revealing, strict=True):
        state, successor = named_state(model, graph.source[choice]), named_state(model, target)
        yield RevealingTransition(state, graph.action_name(choice), successor, model.names(knowledge))


def named_components(model: Memdp, components: Iterable[EndComponent]) -> Iterator[CommonEndComponent]:
    graph = model.transitions
    for component in components:
        actions: dict[int, list[str]] = {state: [] for state in component.states}
        for choice in component.choices:
            actions[int(graph.source[choice])].append(graph.action_name(choice))
        yield CommonEndComponent(
            tuple(named_state(model, state) for state in actions),
            tuple(map(tuple, actions.values())),
            tuple(map(model.names, component.partition)),
            component.distinguishing,
        )
