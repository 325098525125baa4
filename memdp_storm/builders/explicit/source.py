"""The source of a model whose states and transitions are in memory from the start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from memdp_storm.builders.assembly import assemble
from memdp_storm.builders.explicit.exact_arrays import take
from memdp_storm.builders.source import Request, Source
from memdp_storm.builders.state_table import States, booleans
from memdp_storm.language.properties.property import Property
from memdp_storm.language.semantics.program import BUILT_IN_LABELS, Environments, Scope, UnorderedNames
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.tree import Type
from memdp_storm.model.family.family import Factor
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.parts import Part, restrict
from memdp_storm.model.rewards import PartRewards
from memdp_storm.support.budget import Budget, Limits, without_collection
from memdp_storm.support.ragged import Ints


@dataclass(frozen=True, eq=False)
class ExplicitMemdp:
    """Checked parts, each with all labels, priorities and reward structures; and what else the file says."""

    environments: Environments
    variables: Mapping[str, Type]
    parts: Sequence[Part]
    rescaled: str | None = None  # a warning
    has_ordered_rewards: bool = True
    constants: Mapping[str, int] = field(default_factory=dict)
    value_names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    discount: Fraction | None = None  # of the model's own question, which is asked under its weights if it has any
    has_local_names: bool = False  # as in `Source`
    start_remark: str | None = None  # as in `Source`

    @property
    def scope(self) -> Scope:
        first = self.parts[0]
        return Scope(
            variables=self.variables,
            constants=self.constants,
            parameters=self.environments.parameters,
            labels={name: None for name in first.labels if name not in BUILT_IN_LABELS},
            priorities=tuple(first.priorities),
            rewards=tuple(first.rewards) if self.has_ordered_rewards else UnorderedNames(first.rewards),
        )

    def states(self, part: Part) -> States:
        return States(self.variables, self.environments, part.environment, part.valuations, part.labels)

    def subset(self, kept: Ints) -> "ExplicitMemdp":
        """With only these environments, which are ascending."""
        parts = [_subset(part, kept) for part in self.parts if np.isin(part.environment, kept).any()]
        return replace(self, environments=self.environments.subset(kept), parts=parts)


def _subset(part: Part, environments: Ints) -> Part:
    kept = np.isin(part.environment, environments)
    (mdp, choices), states = restrict(part.mdp, kept), np.flatnonzero(kept)
    return Part(
        mdp,
        np.searchsorted(environments, part.environment[kept]),
        part.valuations[kept],
        part.initial[kept],
        part.action[choices],
        part.actions,
        {name: holds[kept] for name, holds in part.labels.items()},
        {name: priority[kept] for name, priority in part.priorities.items()},
        {
            name: PartRewards(take(by_state, states), take(by_choice, choices), is_averaged)
            for name, (by_state, by_choice, is_averaged) in part.rewards.items()
        },
        part.initial_distribution and take(part.initial_distribution, states),
    )


class ExplicitSource(Source):
    def __init__(self, name: str, model: ExplicitMemdp, limits: Limits) -> None:
        super().__init__(name, (Factor(model.environments.names, model.environments.columns),), model.scope, limits)
        self.weights = self.default_prior = model.environments.weights
        self.has_local_names, self.start_remark = model.has_local_names, model.start_remark
        self._model = model

    @property
    def default_properties(self) -> list[Property]:
        if (discount := self._model.discount) is None or not self.scope.rewards:
            return []
        return self.properties("Rmax=? [C]" if discount == 1 else f"Rmax=? [Cdiscount={show_value(discount)}]")

    @without_collection()
    def _build(self, request: Request, budget: Budget) -> Memdp:
        model, parts = self._model, []
        if model.rescaled:
            self._warn_once("rescaling", model.rescaled)
        for part in model.parts:
            budget.check()
            labels = {name: model.states(part).holds(expression) for name, expression in request.labels}
            priorities = {name: part.priorities[name] for name in request.priorities}
            rewards = {name: part.rewards[name] for name in request.rewards}
            parts.append(replace(part, labels=labels, priorities=priorities, rewards=rewards))
        built = assemble(parts, self.environments, booleans(model.variables), budget)
        return replace(built, value_names=model.value_names)
