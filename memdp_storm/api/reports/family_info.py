"""An overview of a model whose environments are too many to list."""

from dataclasses import dataclass
from typing import Any

from memdp_storm.api.builder import Builder
from memdp_storm.api.reports.report import Block, Report, model_title
from memdp_storm.language.semantics.program import BUILT_IN_LABELS
from memdp_storm.support.budget import Budget
from memdp_storm.support.tables import Table
from memdp_storm.support.text import listing


@dataclass(frozen=True)
class FamilyInfo(Report):
    """What `Model.info` found for a large family. The sizes are those of the graph that its members share.

    Attributes:
        states, choices, transitions, initial_states: Their numbers. They may include states that only a change of
            environment would reach.
        distributions: The number of distinct ones of each choice, summed.
        members: The number of environments.
        factors: An environment's name joins one entry of each, with commas.
        name, variables, labels, priorities, seconds: As in an `Info`.
    """

    name: str
    states: int
    choices: int
    transitions: int
    distributions: int
    members: int
    factors: tuple[tuple[str, ...], ...]
    variables: tuple[str, ...]
    labels: tuple[str, ...]
    priorities: tuple[str, ...]
    initial_states: int
    seconds: float

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self._statistics(),
            "factors": list(map(list, self.factors)),
            **{key: list(getattr(self, key)) for key in ("variables", "labels", "priorities")},
            "initial_states": self.initial_states,
            "distributions": self.distributions,
        }

    def _statistics(self) -> dict[str, Any]:
        sizes = {"states": self.states, "choices": self.choices, "transitions": self.transitions}
        return sizes | {"environments": self.members, "seconds": self.seconds}

    def _blocks(self) -> tuple[str, list[Block]]:
        names = {"Variables": self.variables, "Labels": self.labels, "Priorities": self.priorities}
        rows = [[f"{len(each):,}", listing(each, 6, "; ")] for each in self.factors]
        blocks: list[Block] = [
            "The environments are not listed. Each takes one value from each row:",
            Table(["count", "values"], rows),
            *(f"{title}: {listing(each, 20)}" for title, each in names.items() if each),
            f"Initial states: {self.initial_states:,}",
            f"Distinct distributions: {self.distributions:,}",
            "The sizes may include states that only a change of environment would reach.",
        ]
        return model_title(self.name, self._statistics()), blocks


def family_info_of(builder: Builder, budget: Budget) -> FamilyInfo:
    family, statistics = builder.family(None, budget), builder.statistics()
    return FamilyInfo(
        name=builder.source.name,
        **{key: statistics[key] for key in ("states", "choices", "transitions", "seconds")},
        distributions=len(family.tag),
        members=family.size,
        factors=tuple(factor.names for factor in family.factors),
        variables=family.variables,
        labels=tuple(label for label in family.labels if label not in BUILT_IN_LABELS),
        priorities=tuple(family.priorities),
        initial_states=len(family.initial),
    )
