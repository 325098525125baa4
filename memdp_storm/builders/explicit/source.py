"""Models whose states and transitions are listed one by one."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from memdp_storm.builders.assembly import assemble
from memdp_storm.builders.source import Request, Source
from memdp_storm.builders.state_table import States, booleans
from memdp_storm.language.semantics.program import BUILT_IN_LABELS, Environments, Scope
from memdp_storm.language.syntax.tree import Type
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.parts import Part
from memdp_storm.support.budget import Budget, Limits, without_collection


@dataclass(frozen=True, eq=False)
class Listed:
    """Checked parts, with all their labels and priorities."""

    environments: Environments
    variables: Mapping[str, Type]
    parts: Sequence[Part]
    rescaled: str | None = None  # a warning
    constants: Mapping[str, int] = field(default_factory=dict)
    value_names: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def scope(self) -> Scope:
        labels = {name: None for name in self.parts[0].labels if name not in BUILT_IN_LABELS}
        return Scope(
            variables=self.variables,
            constants=self.constants,
            parameters=self.environments.parameters,
            labels=labels,
            priorities=tuple(self.parts[0].priorities),
            rewards=tuple(self.parts[0].rewards),
        )

    def states(self, part: Part) -> States:
        return States(self.variables, self.environments, part.environment, part.valuations, part.labels)


class ListedSource(Source):
    @abstractmethod
    def _list(self, budget: Budget) -> Listed: ...

    @without_collection()
    def _build(self, request: Request, budget: Budget) -> Memdp:
        listed = self._list(budget)
        if listed.rescaled:
            self._warn_once("rescaling", listed.rescaled)
        parts = []
        for part in listed.parts:
            budget.check()
            labels = {name: listed.states(part).holds(expression) for name, expression in request.labels}
            priorities = {name: part.priorities[name] for name in request.priorities}
            rewards = {name: part.rewards[name] for name in request.rewards if name in part.rewards}
            parts.append(replace(part, labels=labels, priorities=priorities, rewards=rewards))
        model = assemble(parts, self.environments, booleans(listed.variables), budget)
        return replace(model, value_names=listed.value_names)


class KnownSource(ListedSource):
    """A model that is in memory from the start."""

    def __init__(self, name: str, listed: Listed, limits: Limits) -> None:
        super().__init__(name, listed.environments.names, listed.scope, limits)
        self._listed = listed

    def _list(self, budget: Budget) -> Listed:
        return self._listed
