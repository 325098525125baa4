"""A checked model."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from memdp_storm.language.semantics.given_environments import normalised
from memdp_storm.language.syntax.traversal import names_in
from memdp_storm.language.syntax.tree import Cases, Command, Expression, ModelFile, Module, Type, Value, Variable
from memdp_storm.support.budget import Limits
from memdp_storm.support.errors import Place
from memdp_storm.support.limits import check_count
from memdp_storm.support.ragged import Ints

BUILT_IN_LABELS = ("init", "deadlock")


class UnorderedNames(tuple[str, ...]):
    """Reward structures whose order is lost, so that a property can't pick one by its position."""


@dataclass(frozen=True)
class Scope:
    """What the properties of a model may name."""

    variables: Mapping[str, Type] = field(default_factory=dict)
    constants: Mapping[str, Value] = field(default_factory=dict)
    parameters: Mapping[str, Type] = field(default_factory=dict)
    formulas: Mapping[str, Expression] = field(default_factory=dict)  # over the three above
    labels: Mapping[str, Expression | None] = field(default_factory=dict)  # None: only the built model knows it
    priorities: Collection[str] = ()
    rewards: Sequence[str] = ()  # the reward structures, in order
    dtmc: bool = False  # the model is known to be a chain, so `P=?` needs no check
    paynt: bool = False  # `P>=` is `Pmax>=`, and `P<=` is `Pmin<=`


@dataclass(frozen=True, eq=False)
class Environments:
    """One row an environment, and one column a parameter: of int64, of bool, or of Fractions."""

    names: tuple[str, ...]
    parameters: Mapping[str, Type]
    columns: Mapping[str, NDArray[Any]]
    weights: tuple[Fraction, ...] | None = None  # from a table of environments; their sum is 1

    def __len__(self) -> int:
        return len(self.names)

    def values(self, environment: int) -> dict[str, Value]:
        return {name: column.item(environment) for name, column in self.columns.items()}

    def subset(self, kept: Ints) -> "Environments":
        names = tuple(self.names[index] for index in kept.tolist())
        columns = {name: column[kept] for name, column in self.columns.items()}
        return Environments(names, self.parameters, columns, normalised(self.weights, kept))


@dataclass(frozen=True, eq=False)
class Program:
    """A model whose names and types are right.

    Its expressions name variables and parameters only: formulas and constants are substituted, and what is then
    constant is folded. Every variable has an initial value unless the program has `initial`, and in each environment
    that value lies in the variable's range. Ranges and initial values name parameters only.
    """

    place: Place
    kind: str  # "mdp" or "dtmc"
    parameters: Mapping[str, Type]
    factors: tuple[Environments, ...]  # the environments are all combinations of one from each
    limits: Limits
    globals: tuple[Variable, ...]
    modules: tuple[Module, ...]
    initial: Expression | None
    labels: Mapping[str, Expression]
    priorities: Mapping[str, Cases]
    rewards: Mapping[str, Cases]  # in order; an unnamed structure is called by its position, as in "#1"
    scope: Scope
    written: ModelFile  # with the user's constants and formulas, each after those it uses, and no renamed module

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.globals + tuple(variable for module in self.modules for variable in module.variables)

    @cached_property
    def has_origins(self) -> bool:
        """Whether it was translated from JANI, so that its commands' origins name the choices."""
        return any(command.origin for command in self.commands)

    @cached_property
    def commands(self) -> tuple[Command, ...]:
        return tuple(command for module in self.modules for command in module.commands)

    @cached_property
    def environments(self) -> Environments:
        """All of them, listed; an error if they are too many."""
        return combinations(self.factors, self.parameters, self.limits, self.place)

    def listed(self, members: Sequence[Sequence[int]]) -> Environments:
        """Some of them, without weights. Each is given by its row in each factor."""
        parts = [
            replace(factor, weights=None).subset(np.array(rows))
            for factor, rows in zip(self.factors, zip(*members, strict=True), strict=True)
        ]
        names = tuple(map(",".join, zip(*(part.names for part in parts), strict=True)))
        columns = {name: column for part in parts for name, column in part.columns.items()}
        return Environments(names, self.parameters, {name: columns[name] for name in self.parameters})

    def environments_for(self, *expressions: Expression) -> Environments:
        """Just enough of them to give these expressions all their values."""
        names, first = set(names_in(*expressions)), np.zeros(1, np.int64)
        factors = [each if names & each.parameters.keys() else each.subset(first) for each in self.factors]
        return combinations(factors, self.parameters, self.limits, self.place)


def combinations(
    factors: Sequence[Environments], parameters: Mapping[str, Type], limits: Limits, place: Place
) -> Environments:
    """The last factor varies fastest. Only the first may have weights."""
    if len(factors) == 1:
        return factors[0]
    size = stride = math.prod(map(len, factors))
    check_count(size, limits, place)
    columns: dict[str, NDArray[Any]] = {}
    for factor in factors:
        stride //= len(factor)
        columns |= {name: column[np.arange(size) // stride % len(factor)] for name, column in factor.columns.items()}
    names = tuple(map(",".join, product(*(factor.names for factor in factors))))
    share = size // len(factors[0])
    weights = factors[0].weights and tuple(each for weight in factors[0].weights for each in [weight / share] * share)
    return Environments(names, parameters, {name: columns[name] for name in parameters}, weights)
