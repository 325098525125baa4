"""What all sources of an MEMDP have in common."""

import mmap
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from memdp_storm.language.properties.property import Entry, Property, accepted, parse_entries
from memdp_storm.language.semantics.program import BUILT_IN_LABELS, Program, Scope
from memdp_storm.language.semantics.substitution import substitute
from memdp_storm.language.syntax.traversal import names_in
from memdp_storm.language.syntax.tree import FALSE, TRUE, Expression, Name, Operation, joined, quoted
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.objective import Automaton, ExpectedReward, Objective, Parity, Until
from memdp_storm.model.parts import DEADLOCK
from memdp_storm.model.transforms.unequal_actions import UnequalActionsError
from memdp_storm.support.bit_sets import lowest
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import (
    InputError,
    LimitError,
    MemdpWarning,
    Place,
    allow_more,
    suggestion,
)

_KEPT_BUILDS = 2


@dataclass(frozen=True)
class Request:
    """What a build is to deliver."""

    labels: tuple[tuple[str, Expression], ...]
    priorities: tuple[str, ...] = ()
    stop: Expression = FALSE  # the states that need not be left
    rewards: tuple[str, ...] = ()
    needs_rewards: bool = True  # if not, a structure with a fault is left out instead of being an error


class Source(ABC):
    """A description of an MEMDP, which is built on demand."""

    program: Program | None = None  # of a model in PRISM's language
    weights: tuple[Fraction, ...] | None = None  # by environment, with sum 1: the prior that came with the model
    default_prior: tuple[Fraction, ...] | None = None  # the prior under which `default_properties` are asked
    has_local_names = False  # whether another file's environments of the same names are other environments

    def __init__(self, name: str, environments: tuple[str, ...], scope: Scope, limits: Limits) -> None:
        self.name, self.environments, self.scope, self.limits = name, environments, scope, limits
        self._builds: dict[Request, Memdp] = {}
        self._warned: set[str] = set()

    @property
    def default_properties(self) -> Sequence[Entry]:
        """The properties that come with the model, as in a PAYNT project."""
        return []

    def properties(
        self, text: str, file: str = "<property>", *, constants: Mapping[str, object] | None = None
    ) -> list[Property]:
        """The properties in `text`, checked against this model. `constants` sets those that the text declares."""
        return [*map(accepted, parse_entries(text, self.scope, file=file, constants=constants, limits=self.limits))]

    def build(self, atoms: Mapping[str, Expression], objective: Objective | None, budget: Budget) -> Memdp:
        """The MEMDP with the labels, priorities and rewards that `objective` names, or with all if there is none.

        It may end where an `Until` is decided, or a reward's goal is reached: an environment then has a self-loop
        there, which earns nothing. Without an objective, a reward structure that has a fault is left out.
        """
        request = self._request(atoms, objective)
        if request not in self._builds:
            if len(self._builds) == _KEPT_BUILDS:
                del self._builds[next(iter(self._builds))]
            self._builds[request] = model = self._build(request, budget)
            self._warn_of_deadlocks(model)
        return self._builds[request]

    def place_of(self, error: UnequalActionsError) -> Place:
        return Place(self.name)

    @abstractmethod
    def _build(self, request: Request, budget: Budget) -> Memdp: ...

    def _request(self, atoms: Mapping[str, Expression], objective: Objective | None) -> Request:
        declared = dict.fromkeys(BUILT_IN_LABELS) | dict(self.scope.labels)
        known = {name: value or Name(quoted(name)) for name, value in declared.items()} | dict(atoms)
        match objective:
            case None:
                rewards = tuple(self.scope.rewards)
                return Request(tuple(known.items()), tuple(self.scope.priorities), rewards=rewards, needs_rewards=False)
            case Parity(name):
                if name not in self.scope.priorities:
                    notes = suggestion(name, self.scope.priorities)
                    raise InputError(f'the model has no priorities "{name}"', Place(self.name), notes)
                return Request((), (name,))
            case Automaton(names):
                return Request(self._labels(names, known))
            case Until():
                labels = self._labels(objective.labels, known)
                return Request(labels, stop=_decided(objective, known), rewards=self._rewards(objective.reward))
            case ExpectedReward(structure, goal):
                reaching = Request(()) if goal is None else self._request(atoms, Until(None, goal))
                return replace(reaching, rewards=self._rewards(structure))

    def _rewards(self, name: str | None) -> tuple[str, ...]:
        if name is not None and name not in self.scope.rewards:
            notes = suggestion(name, self.scope.rewards)
            raise InputError(f'the model has no rewards "{name}"', Place(self.name), notes)
        return () if name is None else (name,)

    def _labels(self, names: tuple[str, ...], known: Mapping[str, Expression]) -> tuple[tuple[str, Expression], ...]:
        for name in names:
            if name not in known:
                raise InputError(f'the model has no label "{name}"', Place(self.name), suggestion(name, known))
        return tuple((name, known[name]) for name in names)

    def _warn_once(self, topic: str, text: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(text, MemdpWarning, stacklevel=2)

    def _warn_of_deadlocks(self, model: Memdp) -> None:
        transitions = model.transitions
        if DEADLOCK.label not in transitions.actions:
            return
        loops = np.flatnonzero(transitions.action == transitions.actions.index(DEADLOCK.label))
        example = model.describe(transitions.source[loops[0]])
        if len(model.environments) > 1:
            users = transitions.users[transitions.first_distribution[loops[0]]]
            example += f" of environment {model.environments[lowest(users)]}"
        count = (
            "1 state has no action, and gets" if len(loops) == 1 else f"{len(loops):,} states have no action, and get"
        )
        self._warn_once("deadlock", f"{self.name}: deadlock: {count} a self-loop, as in state {example}")


@dataclass(frozen=True)
class _Condition:
    expression: Expression

    def __and__(self, other: "_Condition") -> "_Condition":
        return _Condition(joined("&", (self.expression, other.expression)))

    def __invert__(self) -> "_Condition":
        return _Condition(Operation("!", (self.expression,)))


def _decided(objective: Until, labels: Mapping[str, Expression]) -> Expression:
    """The states in which the objective is decided; none if it has a label that only the built model knows."""
    conditions = {name: _Condition(labels[name]) for name in objective.labels}
    if {quoted(name) for name in BUILT_IN_LABELS} & set(names_in(*(each.expression for each in conditions.values()))):
        return FALSE
    return substitute(objective.decided(conditions, _Condition(TRUE)).expression, {})


def check_states(count: int, limits: Limits, place: Place | None) -> None:
    if count > limits.states:
        message = f"the model has more than {limits.states:,} states, summed over its environments"
        raise LimitError(message, place, allow_more("--max-states"))


class StateCount:
    """The states that each of some child processes has built, in memory that they share."""

    def __init__(self, tasks: int, limits: Limits) -> None:
        self._limits = limits
        self._built = np.frombuffer(mmap.mmap(-1, 8 * tasks), np.int64)

    @property
    def left(self) -> int:
        return max(self._limits.states - int(self._built.sum()), 0)

    def record(self, task: int, states: int, place: Place) -> None:
        self._built[task] = states
        check_states(int(self._built.sum()), self._limits, place)
