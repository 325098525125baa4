"""A purged model, as a source of its own."""

from dataclasses import replace

import numpy as np

from memdp_storm.builders.source import Request, Source
from memdp_storm.language.semantics.evaluation import EvaluationError, evaluate_rows
from memdp_storm.language.semantics.program import Scope
from memdp_storm.language.syntax.tree import Expression, Type, quoted
from memdp_storm.model.family.family import Factor
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.objective import Parity
from memdp_storm.model.transforms.purge import purge
from memdp_storm.support.bit_sets import EnvironmentSets
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, Place, suggestion
from memdp_storm.support.text import listing


def purged(source: Source, priorities: str, budget: Budget) -> Source:
    if priorities not in (known := list(source.scope.priorities)):
        notes = suggestion(priorities, known) or [f"its priorities are: {listing(known)}"]
        raise InputError(f"the model has no priorities {quoted(priorities)}", Place(source.name), notes)
    model = purge(source.build({}, Parity(priorities), budget), priorities, budget)
    return _Finished(model, f"{source.name} (purged)", source.limits)


class _Finished(Source):
    """An MEMDP that is built already. Properties may name its variables and its priorities."""

    def __init__(self, model: Memdp, name: str, limits: Limits) -> None:
        types = {
            each: Type.BOOL if flag else Type.INT for each, flag in zip(model.variables, model.boolean, strict=True)
        }
        scope = Scope(types, priorities=tuple(model.priorities))
        super().__init__(name, (Factor(model.environments, {}),), scope, limits)
        self._model = model

    def _build(self, request: Request, budget: Budget) -> Memdp:
        return replace(self._model, labels={name: self._holders(condition) for name, condition in request.labels})

    def _holders(self, condition: Expression) -> EnvironmentSets:
        model, states = self._model, self._model.transitions.states
        kinds = zip(model.variables, model.boolean, model.valuations.T, strict=True)
        columns = {name: values != 0 if flag else values for name, flag, values in kinds}
        columns[quoted("init")] = np.isin(np.arange(states), list(model.initial))
        columns[quoted("deadlock")] = np.zeros(states, bool)
        try:
            return np.where(evaluate_rows(condition, columns, states), model.transitions.present, 0)
        except EvaluationError as error:
            raise InputError(error.message, error.place, [f"in state {model.describe(error.row)}"]) from None
