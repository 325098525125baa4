"""What all sources of an MEMDP have in common."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeVar, assert_never

import numpy as np

from memdp_storm.language.properties.property import Entry, Property, accepted, parse_entries
from memdp_storm.language.semantics.program import BUILT_IN_LABELS, Program, Scope
from memdp_storm.language.semantics.substitution import substitute
from memdp_storm.language.syntax.traversal import names_in
from memdp_storm.language.syntax.tree import FALSE, TRUE, Expression, Name, Operation, joined, quoted
from memdp_storm.model.family.family import Factor, Family
from memdp_storm.model.family.member_sets import Member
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
    UnsupportedError,
    allow_more,
    suggestion,
)

T = TypeVar("T")

_KEPT_BUILDS = 2  # the latest ones are cached; each may be large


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
    row_labels: tuple[Hashable, ...] = ()  # the index of the data frame that the environments came from
    default_prior: tuple[Fraction, ...] | None = None  # the prior under which `default_properties` are asked
    has_local_names = False  # whether another file's environments of the same names are other environments
    start_remark: str | None = None  # a sentence on where a run starts, if the model's own file doesn't say
    is_product = False  # whether `family` can build it without listing the environments

    def __init__(self, name: str, factors: tuple[Factor, ...], scope: Scope, limits: Limits) -> None:
        """The environments are all combinations of one value of each factor. Unless it `is_product`, there is one."""
        self.name, self.factors, self.scope, self.limits = name, factors, scope, limits
        self.size = math.prod(len(factor.names) for factor in factors)  # the number of environments
        self._builds: dict[Request, Memdp] = {}
        self._families: dict[Request, Family] = {}
        self._warned: set[str] = set()

    @property
    def environments(self) -> tuple[str, ...]:
        """Their names; an error if they are too many to list."""
        return self.factors[0].names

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
        model = _kept(self._builds, self._request(atoms, objective), self._build, budget)
        if "deadlock" not in self._warned:
            self._warn_of_deadlocks(model)
        return model

    def family(self, atoms: Mapping[str, Expression], objective: Objective | None, budget: Budget) -> Family:
        """The same without listing the environments, for a source that `is_product`."""
        return _kept(self._families, self._request(atoms, objective), self._build_family, budget)

    def part(self, members: Sequence[Member]) -> "Source":
        """The same model with only these environments, for a source that `is_product`."""
        raise UnsupportedError("the environments of this model can only be listed", Place(self.name))

    def place_of(self, error: UnequalActionsError) -> Place:
        return Place(self.name)

    @abstractmethod
    def _build(self, request: Request, budget: Budget) -> Memdp: ...

    def _build_family(self, request: Request, budget: Budget) -> Family:
        raise UnsupportedError("the environments of this model can only be listed", Place(self.name))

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
            case _:
                assert_never(objective)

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


def _kept(builds: dict[Request, T], request: Request, build: Callable[[Request, Budget], T], budget: Budget) -> T:
    if request not in builds:
        if len(builds) == _KEPT_BUILDS:
            del builds[next(iter(builds))]
        builds[request] = build(request, budget)
    return builds[request]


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
        message = f"the model has more than {limits.states:,} states"
        raise LimitError(message, place, allow_more("--max-states"))
