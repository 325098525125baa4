"""An overview of a model."""

import math
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

from memdp_storm.api.builder import Builder
from memdp_storm.api.reports.report import Block, Report, environments_text, model_title
from memdp_storm.api.structure import (
    CommonEndComponent,
    RevealingTransition,
    named_components,
    named_transitions,
    state_text,
)
from memdp_storm.language.semantics.program import BUILT_IN_LABELS
from memdp_storm.model.components import common_end_components, revealing_transitions
from memdp_storm.solvers.bounded_memory.memory_bound import memory_bound
from memdp_storm.support.budget import Budget
from memdp_storm.support.tables import Table
from memdp_storm.support.text import listing

_EXAMPLES = 8


@dataclass(frozen=True)
class Info(Report):
    """What `Model.info` found. The sizes are those of the whole reachable state space."""

    name: str
    states: int
    choices: int
    transitions: int
    environments: tuple[str, ...]
    variables: tuple[str, ...]
    labels: tuple[str, ...]
    priorities: tuple[str, ...]
    initial_states: int
    revealing_transitions: int
    common_end_components: int  # maximal ones
    distinguishing_components: int  # among those
    epsilon: float
    log_log_memory_bound: float  # log10 log10 N, for the paper's bound N and this ε
    seconds: float  # spent building
    first_revealing: tuple[RevealingTransition, ...]
    first_components: tuple[CommonEndComponent, ...]  # the distinguishing ones first

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self._statistics(),
            **{key: list(getattr(self, key)) for key in ("environments", "variables", "labels", "priorities")},
            "initial_states": self.initial_states,
            "revealing_transitions": self.revealing_transitions,
            "common_end_components": self.common_end_components,
            "distinguishing_components": self.distinguishing_components,
            "memory_bound": {"epsilon": self.epsilon, "log10_log10": self.log_log_memory_bound},
            "first_revealing": [asdict(each) for each in self.first_revealing],
            "first_components": [asdict(each) for each in self.first_components],
        }

    def _statistics(self) -> dict[str, Any]:
        sizes = {"states": self.states, "choices": self.choices, "transitions": self.transitions}
        return sizes | {"environments": len(self.environments), "seconds": self.seconds}

    def _blocks(self) -> tuple[str, list[Block]]:
        names = {"Variables": self.variables, "Labels": self.labels, "Priorities": self.priorities}
        blocks: list[Block] = [
            f"Environments: {environments_text(self.environments)}",
            *(f"{title}: {listing(each, 20)}" for title, each in names.items() if each),
            f"Initial states: {self.initial_states:,}",
            "",
            f"Revealing transitions: {self.revealing_transitions:,}",
            *self._revealing_table(),
            "",
            f"Maximal common end components: {self.common_end_components:,}, "
            f"of which {self.distinguishing_components:,} distinguishing",
            *self._component_table(),
            "",
            f"The paper's memory bound for epsilon = {self.epsilon:g} has about {self._digits()} digits.",
        ]
        return model_title(self.name, self._statistics()), blocks

    def _revealing_table(self) -> list[Table]:
        rows = [
            [
                state_text(each.state),
                f"[{each.action}]",
                state_text(each.successor),
                environments_text(each.environments, 4),
            ]
            for each in self.first_revealing
        ]
        return (
            [Table(["from", "action", "to", "only in"], rows, self.revealing_transitions - len(rows))] if rows else []
        )

    def _component_table(self) -> list[Table]:
        rows = [
            [
                f"{len(each.states):,}",
                state_text(each.states[0]),
                listing([f"{{{environments_text(part, 3)}}}" for part in each.partition], 4),
            ]
            for each in self.first_components
        ]
        header = ["states", "among them", "classes of environments that look alike"]
        return [Table(header, rows, self.common_end_components - len(rows))] if rows else []

    def _digits(self) -> str:
        return f"10^{math.floor(self.log_log_memory_bound + 0.5):,}"


def info_of(builder: Builder, epsilon: float, budget: Budget) -> Info:
    model, statistics = builder.whole(budget), builder.statistics()
    revealing = revealing_transitions(model.transitions)
    components = sorted(common_end_components(model.transitions, budget), key=lambda each: not each.distinguishing)
    return Info(
        name=builder.source.name,
        **{key: statistics[key] for key in ("states", "choices", "transitions", "seconds")},
        environments=model.environments,
        variables=model.variables,
        labels=tuple(label for label in model.labels if label not in BUILT_IN_LABELS),
        priorities=tuple(model.priorities),
        initial_states=len(model.initial),
        revealing_transitions=len(revealing.choice),
        common_end_components=len(components),
        distinguishing_components=sum(each.distinguishing for each in components),
        epsilon=epsilon,
        log_log_memory_bound=memory_bound(model, epsilon),
        first_revealing=tuple(islice(named_transitions(model, revealing), _EXAMPLES)),
        first_components=tuple(named_components(model, components[:_EXAMPLES])),
    )
