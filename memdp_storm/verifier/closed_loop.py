"""A strategy together with what it plays on: which state it sees, and which choice each environment then takes."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from memdp_storm.model.memdp import Memdp
from memdp_storm.model.parts import DEADLOCK
from memdp_storm.model.problem import LOSE, Problem, Start
from memdp_storm.strategy.action_names import enabled_actions, meant_actions
from memdp_storm.strategy.rules import UNKNOWN, Rules
from memdp_storm.support.bit_sets import EnvironmentSet, EnvironmentSets, union
from memdp_storm.support.ragged import owners

FORFEIT = -1  # in place of a choice: a disabled action loses the run


class Response(NamedTuple):
    """The choice that the environments `users` take when the strategy asks for an action."""

    choice: int
    users: EnvironmentSet
    obeys: bool  # false where the strategy had no enabled action, and the first one is taken


class ClosedLoop:
    """The states are those of `played`: a model, or its product with an objective.

    A strategy that sees the enabled actions needs states that show them, as `observing_actions` makes them.
    """

    def __init__(self, played: Memdp | Problem, rules: Rules, disabled_loses: bool) -> None:
        self.transitions, self.rules, self.disabled_loses = played.transitions, rules, disabled_loses
        if isinstance(played, Problem):
            self.model, self.lost, self.origin = played.model, LOSE, played.origin
            self._initial = list(played.starts)
            self._draw, self._weights = played.draw, None
        else:
            self.model, self.lost = played, played.transitions.states  # one more state, for runs that forfeit
            self.origin = np.append(np.arange(self.lost), -1)
            self._initial = [Start(state, state, users) for state, users in played.initial.items()]
            self._draw, self._weights = None, played.initial_distribution
        self._columns = [self.model.variables.index(variable) for variable in rules.graph.variables]

    def starts(self, environment: int) -> list[dict[int, Fraction]]:
        """The distributions of the initial state, of which the worst counts. If there are several, each is certain."""
        if self._draw is not None:
            return [self.transitions.delta(environment, self.transitions.first_choice[self._draw])]
        states = dict.fromkeys(state for _, state, users in self._initial if users >> environment & 1)
        if self._weights:
            return [{state: self._weights.at(state, environment) for state in states}]
        return [{state: Fraction(1)} for state in states]

    def initial_origin(self, environment: int, number: int) -> int:
        """An initial state of the model that one of `starts` stands for, or -1 if that is drawn."""
        if self._draw is not None or self._weights:
            return -1
        (state,) = self.starts(environment)[number]
        return next(
            each.origin for each in self._initial if each.state == state and each.environments >> environment & 1
        )

    def values(self, state: int) -> list[int]:
        """The values of the variables in a state that is no sink, in the strategy's order."""
        return self.model.valuations[self.origin[state], self._columns].tolist()

    def seen(self, state: int) -> int:
        """The index of a state in the strategy's graph, or UNKNOWN."""
        if self.origin[state] < 0:
            return UNKNOWN
        return self.rules.locate(self.values(state), self.visible_actions(state))

    def visible_actions(self, state: int) -> tuple[str, ...] | None:
        """The enabled actions, if the strategy sees them."""
        if not self.rules.observes_actions:
            return None
        return tuple(sorted(map(self.transitions.action_name, self.transitions.choices(state))))

    def responses(self, state: int, wanted: str | None) -> list[Response]:
        """The choices that the environments take in a state that is no sink. `wanted` is None for no preference.

        What is enabled is read from the model, since a problem may have added losing choices.
        """
        offered = enabled_actions(self.transitions, state)
        is_model = self.transitions is self.model.transitions
        enabled = offered if is_model else enabled_actions(self.model.transitions, self.origin[state])
        left, responses = union(users for _, users in offered.values()), []

        def take(name: str, users: EnvironmentSet, obeys: bool) -> None:
            nonlocal left
            if users := users & left:
                choice, _ = offered.get(name) or next(iter(offered.values()))  # a deadlock's loop may have any name
                responses.append(Response(choice, users, obeys))
                left &= ~users

        if wanted is not None:
            for name, users in meant_actions(wanted, enabled).items():
                take(name, users, obeys=True)
            if self.disabled_loses:  # with nothing to choose, any action is the self-loop
                take(DEADLOCK.label, enabled.get(DEADLOCK.label, (0, 0))[1], obeys=True)
                return responses + [Response(FORFEIT, left, False)] * bool(left)
        for name in sorted(enabled) if left else ():
            take(name, enabled[name][1], obeys=False)
        return responses

    def has_a_choice(self, state: int, environment: int) -> bool:
        enabled = enabled_actions(self.model.transitions, self.origin[state])
        return sum(users >> environment & 1 for _, users in enabled.values()) > 1

    @cached_property
    def leaving(self) -> EnvironmentSets:
        """By state, the environments that can leave the model's state. In the others a run is over."""
        transitions = self.model.transitions
        source = transitions.source[owners(transitions.first_distribution)]
        leaves = (np.diff(transitions.first_branch) > 1) | (transitions.target[transitions.first_branch[:-1]] != source)
        leaving = np.zeros(transitions.states + 1, object)  # the last is for the sinks, whose origin is -1
        np.bitwise_or.at(leaving, source[leaves], transitions.users[leaves])
        return leaving[self.origin]


def in_batch(environments: EnvironmentSet, batch: Sequence[int]) -> int:
    """The members that lie in a range of environments, as a mask whose bit 0 is the first of the range."""
    return environments >> batch[0] & ((1 << len(batch)) - 1)
