"""A model in PRISM's language as a source."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from memdp_storm.builders.prism.shared_graph import SharedGraph
from memdp_storm.builders.source import Request, Source
from memdp_storm.builders.state_table import States
from memdp_storm.language.properties.property import Entry, read_entries
from memdp_storm.language.semantics.program import Program
from memdp_storm.model.family.family import Factor, Family
from memdp_storm.model.family.member_names import member_named
from memdp_storm.model.family.member_sets import Member
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.transforms.unequal_actions import UnequalActionsError
from memdp_storm.support.budget import Budget, Limits, without_collection
from memdp_storm.support.errors import Place


class PrismSource(Source):
    program: Program
    is_product = True

    def __init__(self, program: Program, limits: Limits, property_file: Path | None = None) -> None:
        factors = tuple(Factor(each.names, each.columns) for each in program.factors)
        super().__init__(program.place.file, factors, program.scope, limits)
        self.program, self._property_file = program, property_file
        if program.factors[0].weights:
            self.weights = program.environments.weights

    @property
    def environments(self) -> tuple[str, ...]:
        return self.program.environments.names

    @property
    def default_properties(self) -> list[Entry]:
        return read_entries(self._property_file, self.scope, limits=self.limits) if self._property_file else []

    def part(self, members: Sequence[Member]) -> "PrismSource":
        program = replace(self.program, factors=(self.program.listed(members),))
        return PrismSource(program, self.limits, self._property_file)

    def place_of(self, error: UnequalActionsError) -> Place:
        """The first command of the action whose guard tells the two environments apart."""
        environments = self.program.listed([member_named(self.factors, name) for name in error.names])
        states = States(self.scope.variables, environments, np.arange(2), np.array([error.valuation] * 2))
        commands = (each for each in self.program.commands if each.label == error.action.partition("#")[0])
        culprits = (each.place for each in commands if states.holds(each.guard).tolist() == [True, False])
        return next(culprits, self.program.place)

    @without_collection()
    def _build(self, request: Request, budget: Budget) -> Memdp:
        graph = SharedGraph(self.program, request, budget, is_listed=True)
        model = graph.memdp()
        self._pass_on(graph)
        return model

    @without_collection()
    def _build_family(self, request: Request, budget: Budget) -> Family:
        graph = SharedGraph(self.program, request, budget, is_listed=False)
        family = graph.family()
        self._pass_on(graph)
        return family

    def _pass_on(self, graph: SharedGraph) -> None:
        for topic, text in graph.warnings.items():
            self._warn_once(topic, text)
