"""Matching the action names of a strategy with those of a model.

A choice is called `label`, or `label#origin` where some environment has several choices with that label in the state.
So a strategy that was made on other environments, or on a part of the model, may have the other form of a name.
"""

from collections.abc import Collection

from memdp_storm.model.memdp import Transitions
from memdp_storm.support.bit_sets import EnvironmentSet, union


def label_of(name: str) -> str:
    return name.partition("#")[0]


def may_mean(wanted: str, name: str) -> bool:
    """Whether the names are equal, or one is the other's label."""
    return wanted in (name, label_of(name)) or label_of(wanted) == name


def meant_action(wanted: str, enabled: Collection[str]) -> str | None:
    """The enabled action that `wanted` stands for, if there is exactly one."""
    if wanted in enabled:
        return wanted
    candidates = [name for name in enabled if may_mean(wanted, name)]
    return candidates[0] if len(candidates) == 1 else None


def enabled_actions(transitions: Transitions, state: int) -> dict[str, tuple[int, EnvironmentSet]]:
    """By name, each choice of a state with the environments that enable it."""
    first = transitions.first_distribution
    return {
        transitions.action_name(choice): (choice, union(transitions.users[first[choice] : first[choice + 1]]))
        for choice in transitions.choices(state)
    }


def meant_actions(wanted: str, enabled: dict[str, tuple[int, EnvironmentSet]]) -> dict[str, EnvironmentSet]:
    """`meant_action` for all environments at once: each action that is meant, and in which of them."""
    if wanted in enabled:
        return {wanted: enabled[wanted][1]}
    candidates = {name: users for name, (_, users) in enabled.items() if may_mean(wanted, name)}
    once = several = 0
    for users in candidates.values():
        once, several = once | users, several | once & users
    return {name: users & ~several for name, users in candidates.items() if users & ~several}
