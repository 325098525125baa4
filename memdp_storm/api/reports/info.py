"""An overview of a model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import islice
from typing import Any

from memdp_storm.api.builder import Builder
from memdp_storm.api.reports.report import Block, Report, environments_text, model_title, state_text
from memdp_storm.api.structure import (
    CommonEndComponent,
    RevealingTransition,
    named_components,
    named_transitions,
)
from memdp_storm.language.semantics.program import BUILT_IN_LABELS
from memdp_storm.model.components import common_end_components, revealing_transitions
from memdp_storm.solvers.bounded_memory.memory_bound import memory_bound
from memdp_storm.support.budget import Budget
from memdp_storm.support.tables import Table
from memdp_storm.support.text import listing

_EXAMPLES = 8  # revealing transitions and end components that an overview lists, so that it fits a screen
_NAMES = ("variables", "labels", "priorities", "rewards")


@dataclass(frozen=True)
class Info(Report):
    """What `Model.info` found. The sizes are those of the whole reachable state space.

    Attributes:
        name: The model's.
        states, choices, transitions, initial_states: Their numbers.
        environments, variables, labels, priorities, rewards: Their names. An unnamed reward structure is `#1` or so.
        revealing_transitions: Their number.
        common_end_components: The number of maximal ones.
        distinguishing_components: How many of those tell environments apart.
        epsilon: The precision that the memory bound is for.
        log_log_memory_bound: log10 log10 N, for the paper's memory bound N.
        seconds: The time that building took.
        first_revealing: Up to eight revealing transitions.
        first_components: Up to eight maximal common end components, the distinguishing ones first.
    """

    name: str
    states: int
    choices: int
    transitions: int
    environments: tuple[str, ...]
    variables: tuple[str, ...]
    labels: tuple[str, ...]
    priorities: tuple[str, ...]
    rewards: tuple[str, ...]
    initial_states: int
    revealing_transitions: int
    common_end_components: int
    distinguishing_components: int
    epsilon: float
    log_log_memory_bound: float
    seconds: float
    first_revealing: tuple[RevealingTransition, ...]
    first_components: tuple[CommonEndComponent, ...]
    _value_names: Mapping[str, Sequence[str]] = field(default_factory=dict, repr=False)
    _start_remark: str | None = field(default=None, repr=False)

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self._statistics(),
            **{key: list(getattr(self, key)) for key in ("environments", *_NAMES)},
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
        names = {kind.capitalize(): getattr(self, kind) for kind in _NAMES}
        blocks: list[Block] = [
            f"Environments: {environments_text(self.environments)}",
            *(f"{title}: {listing(each, 20)}" for title, each in names.items() if each),
            f"Initial states: {self.initial_states:,}",
            *filter(None, [self._start_remark]),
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
                state_text(each.state, self._value_names),
                f"[{each.action}]",
                state_text(each.successor, self._value_names),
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
                state_text(each.states[0], self._value_names),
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
        rewards=tuple(builder.source.scope.rewards),
        initial_states=len(model.initial),
        revealing_transitions=len(revealing.choice),
        common_end_components=len(components),
        distinguishing_components=sum(each.distinguishing for each in components),
        epsilon=epsilon,
        log_log_memory_bound=memory_bound(model, epsilon),
        first_revealing=tuple(islice(named_transitions(model, revealing), _EXAMPLES)),
        first_components=tuple(named_components(model, components[:_EXAMPLES])),
        _value_names=model.value_names,
        _start_remark=builder.source.start_remark,
    )
