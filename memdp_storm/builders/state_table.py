"""States of environments as a table, to evaluate expressions on and to name in messages."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from memdp_storm.language.semantics.evaluation import Column, EvaluationError, evaluate_rows
from memdp_storm.language.semantics.program import Environments
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.traversal import names_in
from memdp_storm.language.syntax.tree import Expression, Type, quoted
from memdp_storm.support.errors import InputError
from memdp_storm.support.ragged import Flags, Ints


@dataclass(frozen=True, eq=False)
class States:
    """Each row is a state in an environment."""

    variables: Mapping[str, Type]
    environments: Environments
    environment: Ints
    valuations: Ints  # a column for each variable
    labels: Mapping[str, Flags] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.environment)

    def select(self, rows: Flags | Ints | slice) -> "States":
        labels = {name: flags[rows] for name, flags in self.labels.items()}
        return replace(self, environment=self.environment[rows], valuations=self.valuations[rows], labels=labels)

    def evaluate(self, expression: Expression) -> Column:
        """The value in each row. An error says in which state there is none."""
        try:
            return evaluate_rows(expression, {name: self.column(name) for name in names_in(expression)}, len(self))
        except EvaluationError as error:
            raise InputError(error.message, error.place, [self.where(error.row), *error.notes]) from None

    def holds(self, expression: Expression) -> Flags:
        return self.evaluate(expression).astype(np.bool_, copy=False)

    def column(self, name: str) -> Column:
        if name in self.variables:
            values = self.valuations[:, list(self.variables).index(name)]
            return values != 0 if self.variables[name] is Type.BOOL else values
        if name in self.environments.columns:
            return self.environments.columns[name][self.environment]
        return next(flags for label, flags in self.labels.items() if quoted(label) == name)

    def where(self, row: int) -> str:
        """As in `in state x=2, y=0 of environment calm (gust=0.2)`."""
        state = self.select(slice(row, row + 1))
        values = ", ".join(f"{name}={show_value(state.column(name).item(0))}" for name in self.variables)
        environment = describe_environment(self.environments, int(self.environment[row]))
        return f"in state {values or '()'} of {environment}" if environment else f"in state {values or '()'}"


def describe_environment(environments: Environments, environment: int) -> str:
    """Its name, and the values that the name doesn't show; nothing if the model is an ordinary MDP."""
    if len(environments) == 1 and not environments.parameters:
        return ""
    name = environments.names[environment]
    shown = {setting.partition("=")[0] for setting in name.split(",") if "=" in setting}
    values = environments.values(environment).items()
    rest = ", ".join(f"{parameter}={show_value(value)}" for parameter, value in values if parameter not in shown)
    return f"environment {name} ({rest})" if rest else f"environment {name}"


def booleans(variables: Mapping[str, Type]) -> dict[str, bool]:
    return {name: kind is Type.BOOL for name, kind in variables.items()}


def types(variables: Mapping[str, bool]) -> dict[str, Type]:
    return {name: Type.BOOL if boolean else Type.INT for name, boolean in variables.items()}
