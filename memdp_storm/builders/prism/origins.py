"""Naming choices after the user's commands, where Storm knows only their families."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from memdp_storm.builders.prism.families import Family
from memdp_storm.builders.state_table import States
from memdp_storm.language.semantics.program import Program
from memdp_storm.model.parts import Action
from memdp_storm.support.ragged import Ints, offsets_of


def name_choices(
    program: Program,
    families: Sequence[Family],
    commands: Sequence[Sequence[int]],
    origin: Ints,
    source: Ints,
    states: States,
) -> tuple[Ints, list[Action]]:
    """Each choice's action, as an index into a list. A choice has Storm's `commands[origin]`, in `states[source]`."""
    single = _single_actions(program)
    action = np.zeros_like(origin)
    actions: list[Action] = []
    order, first = np.argsort(origin, kind="stable"), offsets_of(origin, len(commands))
    for kind in np.flatnonzero(np.diff(first)).tolist():
        choices = order[first[kind] : first[kind + 1]]
        joint = [families[each] for each in commands[kind] if each < len(families)]
        names = [name for family in joint for name in family.variables]
        groups = states.select(source[choices]).rows_by(names) if names else {(): np.arange(len(choices))}
        for key, rows in groups.items():
            values = dict(zip(names, key, strict=True))
            parts = [
                single[each.module][each.members[tuple(map(values.__getitem__, each.variables))]] for each in joint
            ]
            action[choices[rows]] = len(actions)
            origins = [part.origin for part in parts]
            if program.has_origins:
                origins = sorted((number for each in origins for number in each.split(".")), key=int)
            actions.append(Action(parts[0].label if parts else "", ".".join(origins)))
    return action, actions


def _single_actions(program: Program) -> list[list[Action]]:
    """By module and position. A command's origin is its position among its module's commands with that label.

    Commands without a label don't synchronise: where several modules have some, the origin names the module too.
    """
    several = sum(any(not command.action for command in module.commands) for module in program.modules) > 1
    actions: list[list[Action]] = []
    for module in program.modules:
        seen: Counter[str] = Counter()
        actions.append([])
        for command in module.commands:
            seen[command.action] += 1
            prefix = f"{module.name}." if several and not command.action else ""
            given = command.origin and ".".join(map(str, command.origin.numbers))
            actions[-1].append(Action(command.label, given or f"{prefix}{seen[command.action]}"))
    return actions
