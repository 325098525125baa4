"""A model in PRISM's language as a source."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from memdp_storm.builders.assembly import assemble
from memdp_storm.builders.prism.chunks import Chunk, ChunkBuilder, commands_of
from memdp_storm.builders.prism.starts import Ranges, initial_states
from memdp_storm.builders.source import Request, Source, StateCount
from memdp_storm.builders.state_table import States, booleans, describe_environment
from memdp_storm.language.properties.property import Entry, read_entries
from memdp_storm.language.semantics.program import Program
from memdp_storm.language.syntax.traversal import names_in
from memdp_storm.language.syntax.tree import Cases
from memdp_storm.model.memdp import Memdp
from memdp_storm.model.parts import Part
from memdp_storm.model.transforms.unequal_actions import UnequalActionsError
from memdp_storm.support.budget import Budget, Limits
from memdp_storm.support.errors import InputError, Place
from memdp_storm.support.files import scratch_folder
from memdp_storm.support.processes import run_all
from memdp_storm.support.unique import number_rows

_TINY = 10_000  # states that the ranges allow: up to here a second process costs more than it saves
_LARGEST_CHUNK = 10_000  # environments
_MOST_LABELS = 200  # Storm keeps a bit for each label and choice, so with more labels origins are cheaper


class PrismSource(Source):
    program: Program

    def __init__(self, program: Program, limits: Limits, property_file: Path | None = None) -> None:
        super().__init__(program.place.file, program.environments.names, program.scope, limits)
        self.program, self._property_file = program, property_file
        self.weights = program.environments.weights
        commands = commands_of(program)
        self._actions = tuple(dict.fromkeys(command.label for command in commands))
        self._needs_origins = (
            program.has_origins
            or len(self._actions) > _MOST_LABELS
            or (program.kind == "mdp" and sum(not command.action for command in commands) > 1)
        )

    @property
    def default_properties(self) -> list[Entry]:
        return read_entries(self._property_file, self.scope, limits=self.limits) if self._property_file else []

    def place_of(self, error: UnequalActionsError) -> Place:
        """The first command of the action whose guard tells the two environments apart."""
        environments, valuations = np.array(error.environments), np.array([error.valuation] * 2)
        states = States(self.scope.variables, self.program.environments, environments, valuations)
        commands = (each for each in commands_of(self.program) if each.label == error.action.partition("#")[0])
        culprits = (each.place for each in commands if states.holds(each.guard).tolist() == [True, False])
        return next(culprits, self.program.place)

    def _build(self, request: Request, budget: Budget) -> Memdp:
        ranges = Ranges(self.program)
        starts = _split(initial_states(self.program, ranges, budget), ranges, budget.jobs)
        with scratch_folder() as folder:
            builder = ChunkBuilder(self.program, ranges, request, folder)
            chunks = self._build_chunks(builder, starts, budget)
            if any(chunk.ambiguous for chunk in chunks):
                self._needs_origins = True
                chunks = self._build_chunks(builder, starts, budget)
        for chunk in chunks:
            if chunk.rescaled:
                self._warn_once("rescaling", chunk.rescaled)
        parts = [chunk.part for chunk in chunks]
        for name in request.priorities:
            self._check_visible(self.program.priorities[name], parts)
        return assemble(parts, self.environments, booleans(self.scope.variables), budget, self._actions)

    def _build_chunks(self, builder: ChunkBuilder, starts: list[States], budget: Budget) -> list[Chunk]:
        count = StateCount(len(starts), budget.limits)
        tasks = [partial(builder.build, *each, count, origins=self._needs_origins) for each in enumerate(starts)]
        return run_all(tasks, budget, "building the model")

    def _check_visible(self, block: Cases, parts: Sequence[Part]) -> None:
        """A state must have one priority in all environments."""
        names = names_in(*(expression for case in block.cases for expression in (case.guard, case.value)))
        if self.program.parameters.keys().isdisjoint(names):
            return
        environment = np.concatenate([part.environment for part in parts])
        valuations = np.concatenate([part.valuations for part in parts])
        priority = np.concatenate([part.priorities[block.name] for part in parts])
        state, example = number_rows(valuations)
        if len(differing := np.flatnonzero(priority != priority[example[state]])):
            one, environments = differing[0], self.program.environments
            other = example[state[one]]
            states = States(self.scope.variables, environments, environment, valuations)
            notes = [
                f"it is {priority[one]} {states.where(one)},",
                f"but {priority[other]} in {describe_environment(environments, environment[other])}",
                "a parity objective is one for all environments: only F, G and U may depend on what is hidden",
            ]
            raise InputError(f'the priority "{block.name}" depends on the environment', block.place, notes)


def _split(starts: States, ranges: Ranges, jobs: int) -> list[States]:
    """The initial states in chunks of whole environments: one for each process, unless they are tiny or huge."""
    count = len(starts.environments)
    size = count * math.prod(high - low + 1 for low, high in ranges.over(np.arange(count)).values())
    chunks = 1 if size <= _TINY else min(count, jobs * math.ceil(count / jobs / _LARGEST_CHUNK))
    ends = np.searchsorted(starts.environment, np.arange(chunks + 1) * count // chunks)
    return [starts.select(slice(start, end)) for start, end in pairwise(ends)]
