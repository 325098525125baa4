"""Revealing transitions and end components, with states named by their variables."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from memdp_storm.model.components import EndComponent, Revealing
from memdp_storm.model.memdp import Memdp

State: TypeAlias = dict[str, int | bool]


@dataclass(frozen=True)
class RevealingTransition:
    """A transition that some environments have and others, which can be in its state too, have not.

    Attributes:
        state, action, successor: The transition.
        environments: Those that have it, which are all that remain possible after it.
    """

    state: State
    action: str
    successor: State
    environments: tuple[str, ...]


@dataclass(frozen=True)
class CommonEndComponent:
    """States and actions that form an end component in each of the environments of `partition`.

    Attributes:
        states: Its states.
        actions: For each of the states, the actions that stay inside.
        partition: The environments, in classes that sampling here can't tell apart.
        distinguishing: Whether there are several classes.
    """

    states: tuple[State, ...]
    actions: tuple[tuple[str, ...], ...]
    partition: tuple[tuple[str, ...], ...]
    distinguishing: bool


def named_state(model: Memdp, state: int) -> State:
    return dict(zip(model.variables, model.observation(state).values, strict=True))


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
