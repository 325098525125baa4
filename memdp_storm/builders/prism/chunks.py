"""Building some environments of a program together. This runs in a child process."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from memdp_storm.builders.prism.audit import Audit
from memdp_storm.builders.prism.families import find_families
from memdp_storm.builders.prism.integer_encoder import ENVIRONMENT
from memdp_storm.builders.prism.origins import name_choices
from memdp_storm.builders.prism.starts import Ranges, spanning
from memdp_storm.builders.prism.translation import PRELUDE, Translation, translate
from memdp_storm.builders.source import Request, StateCount
from memdp_storm.builders.state_table import States
from memdp_storm.language.semantics.evaluation import Column
from memdp_storm.language.semantics.program import Program
from memdp_storm.language.syntax.tree import Cases, Command, Expression
from memdp_storm.model.numbers import Numbers
from memdp_storm.model.parts import (
    DEADLOCK,
    DECIDED,
    Action,
    Part,
    ambiguous_choices,
    average_choices,
    intern,
    normalise,
    restrict,
)
from memdp_storm.model.rewards import PartRewards
from memdp_storm.storm.exploration import OUT_OF_BOUNDS, STOP, UNEXPLORED, Exploration, explore, storm_errors
from memdp_storm.support.budget import without_collection
from memdp_storm.support.errors import InputError
from memdp_storm.support.ragged import Flags, Ints, owners


class Chunk(NamedTuple):
    part: Part
    ambiguous: bool  # whether some state has several choices with one label
    rescaled: str | None  # a warning


@dataclass(frozen=True, eq=False)
class ChunkBuilder:
    program: Program
    ranges: Ranges
    request: Request
    folder: Path  # for Storm's files

    @without_collection()
    def build(self, number: int, starts: States, count: StateCount, *, origins: bool) -> Chunk:
        """Asking for the `origins` of choices slows Storm down."""
        chunk = np.unique(starts.environment)
        families = find_families(self.program, labelled=not origins or bool(self.request.rewards))
        translation = translate(self.program, families, starts, self.request.stop, self.ranges.over(chunk))
        columns = [PRELUDE, ENVIRONMENT, *translation.names.values()]
        allowed = count.left + len(starts)
        try:
            with storm_errors("Storm can't build this model", self.program.place):
                found = explore(
                    translation.text, columns, self.folder, states=allowed, exact=translation.exact, commands=origins
                )
        except InputError:
            if translation.unproven:
                raise self._too_large(translation.unproven) from None
            raise
        real = (found.columns[PRELUDE] == 0) & ~found.label(OUT_OF_BOUNDS)
        values = np.stack([found.columns[name] for name in columns[1:]], axis=1)[real]
        states = replace(starts, environment=chunk[values[:, 0]], valuations=values[:, 1:])
        rescaled = self._verify(translation, found, states, starts) if len(states) else None
        count.record(number, allowed if found.label(UNEXPLORED).any() else len(states), self.program.place)
        part = self._part(translation, found, real, states)
        actions = _command_actions(translation, found, real, part) if self.request.rewards else np.zeros(0, object)
        for name in self.request.rewards:
            with nullcontext() if self.request.needs_rewards else suppress(InputError):
                part.rewards[name] = self._rewards(self.program.rewards[name], part, states, actions)
        if self.program.kind == "dtmc":
            return Chunk(_chain(part, keeps_labels=self.program.has_origins), False, rescaled)
        return Chunk(part, not origins and bool(ambiguous_choices(part).any()), rescaled)

    def _rewards(self, block: Cases, part: Part, states: States, label: Column) -> PartRewards:
        """`label` has the action of each choice. For a dtmc, by state: the mean over its choices."""
        source, first = part.mdp.source, part.mdp.first_choice[:-1]
        by_state, by_choice = np.zeros(len(states), object), np.zeros(len(source), object)
        for case in block.cases:
            if case.action is None:
                total, rows = by_state, np.flatnonzero(label[first] != DECIDED.label)
            else:
                total, rows = by_choice, np.flatnonzero(label == case.action)
            earning = states.select(rows if case.action is None else source[rows])
            holds = earning.holds(case.guard)
            total[rows[holds]] += earning.select(holds).evaluate(case.value).astype(object)
        is_averaged = block.is_averaged
        if self.program.kind == "dtmc":
            mean = np.add.reduceat(by_choice, first) * Fraction(1) / np.diff(part.mdp.first_choice).astype(object)
            by_choice, is_averaged = mean, is_averaged or bool((mean[source] != by_choice).any())
        state, choice = (Numbers(*intern(map(Fraction, each))) for each in (by_state, by_choice))
        return PartRewards(state, choice, is_averaged)

    def _verify(self, translation: Translation, found: Exploration, states: States, starts: States) -> str | None:
        """Raise an error unless what Storm has found is the model."""
        escaped = found.label(OUT_OF_BOUNDS).any() or not self.ranges.contain(states)
        audit = Audit(self.program, self.ranges, self.request.stop)
        if commands := commands_of(self.program) if escaped else translation.suspects:
            audit.check(commands, states)
        if translation.unproven or escaped:
            declared = self.ranges.over(starts.environment)
            # A single value would pass for a constant, and denominators would cancel that didn't for Storm.
            reached = {
                name: (low, high + (low == high and declared[name] != (low, high)))
                for name, (low, high) in spanning(self.ranges.names, states.valuations, states.valuations).items()
            }
            again = translate(self.program, translation.families, starts, self.request.stop, declared, reached)
            if again.unproven or escaped:
                raise self._too_large([*again.unproven, *translation.unproven])
        return audit.rescaled

    def _too_large(self, nodes: list[Expression]) -> InputError:
        place = nodes[0].place if nodes else self.program.place
        notes = ["guards and updates are exact while their numerators and denominators stay below 2^50"]
        return InputError("the numbers here grow too large to be evaluated exactly", place, notes)

    def _part(self, translation: Translation, found: Exploration, real: Flags, states: States) -> Part:
        mdp, choices = restrict(found.mdp, real)
        action, actions = found.origin[choices], [Action(translation.labels.get(name, "")) for name in found.actions]
        if found.commands:
            source = owners(mdp.first_choice)
            action, actions = name_choices(self.program, translation.families, found.commands, action, source, states)
        stuck = found.label("deadlock")[real]
        action[mdp.first_choice[:-1][stuck]] = len(actions)
        action[mdp.first_choice[:-1][found.label(STOP)[real]]] = len(actions) + 1
        entries = found.mdp.first_branch[found.mdp.first_choice[1:][~real] - 1]  # the prelude's last choice enters
        initial = np.zeros(len(real), np.bool_)
        initial[found.mdp.target[entries]] = True
        states = replace(states, labels={"init": initial[real], "deadlock": stuck})
        return Part(
            mdp=normalise(mdp),
            environment=states.environment,
            valuations=states.valuations,
            initial=initial[real],
            action=action,
            actions=(*actions, DEADLOCK, DECIDED),
            labels={name: states.holds(expression) for name, expression in self.request.labels},
            priorities={name: _priorities(self.program.priorities[name], states) for name in self.request.priorities},
        )


def _command_actions(translation: Translation, found: Exploration, real: Flags, part: Part) -> Column:
    """The action of each choice's commands, which an origin may show under another label."""
    label = np.array([action.label for action in part.actions], object)[part.action]
    if not found.commands:
        return label
    families = translation.families
    actions = [next((families[each].action for each in kind if each < len(families)), "") for kind in found.commands]
    action = np.array(actions, object)[found.origin[real[found.mdp.source]]]
    return np.where((label == DEADLOCK.label) | (label == DECIDED.label), label, action)


def _chain(part: Part, *, keeps_labels: bool) -> Part:
    """The dtmc. If it `keeps_labels`, a state's only choice keeps its label."""
    chain = average_choices(part)
    if not keeps_labels:
        return chain
    is_alone = np.diff(part.mdp.first_choice) == 1
    return replace(chain, action=chain.action + len(chain.actions) * is_alone, actions=(*chain.actions, *part.actions))


def commands_of(program: Program) -> list[Command]:
    return [command for module in program.modules for command in module.commands]


def _priorities(block: Cases, states: States) -> Ints:
    """The first line that matches a state gives its priority."""
    priority, open_rows = np.zeros(len(states), np.int64), np.arange(len(states))
    for case in block.cases:
        matches = states.select(open_rows).holds(case.guard)
        rows, open_rows = open_rows[matches], open_rows[~matches]
        values = states.select(rows).evaluate(case.value)
        if len(wrong := np.flatnonzero((values < 0) | (values >= 2**31))):
            message = f"a priority must lie between 0 and 2^31 - 1, but this one is {values[wrong[0]]}"
            raise InputError(message, case.value.place, [states.where(rows[wrong[0]])])
        priority[rows] = values
    if len(open_rows):
        notes = [states.where(open_rows[0]), "end the block with a line such as 'true : 1;'"]
        raise InputError(f'no line of the priorities "{block.name}" matches', block.place, notes)
    return priority
