"""Checking commands exactly, in the states where they fire, to find what Storm lets pass or can't explain."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from memdp_storm.builders.prism.families import MANY_COMMANDS, Key, equations
from memdp_storm.builders.prism.starts import Ranges
from memdp_storm.builders.state_table import States
from memdp_storm.builders.sums import TOLERANCE, rescaling, wrong_sum
from memdp_storm.language.semantics.program import Program
from memdp_storm.language.semantics.values import show_value
from memdp_storm.language.syntax.tree import Command, Expression, Operation, Update, joined
from memdp_storm.model.parts import intern
from memdp_storm.support.errors import InputError
from memdp_storm.support.ragged import Ints


class Audit:
    def __init__(self, program: Program, ranges: Ranges, stop: Expression) -> None:
        self.ranges, self.stop = ranges, stop
        self.rescaled: str | None = None  # the warning about the first sum that is only nearly 1
        self._guards: dict[str, dict[int, list[Expression]]] = defaultdict(lambda: defaultdict(list))
        for number, module in enumerate(program.modules):
            for command in module.commands:
                self._guards[command.action][number].append(command.guard)

    def check(self, commands: Sequence[Command], states: States) -> None:
        """Raise the error of the first state that has one.

        The states are in breadth-first order, so the way to that state has no error: it can really be reached.
        """
        try:
            self._check_all(commands, states)
        except InputError:
            while len(states) > 1:
                half = len(states) // 2
                try:
                    self._check_all(commands, states.select(slice(half)))
                    states = states.select(slice(half, None))
                except InputError:
                    states = states.select(slice(half))
            self._check_all(commands, states)
            raise

    def _check_all(self, commands: Sequence[Command], states: States) -> None:
        states = states.select(states.holds(Operation("!", (self.stop,))))
        synchronising: dict[str, States] = {}
        for command, firing in _enabled(commands, states):
            if command.action and len(modules := self._guards[command.action]) > 1:
                if command.action not in synchronising:
                    offered = joined("&", [joined("|", guards) for guards in modules.values()])
                    synchronising[command.action] = states.select(states.holds(offered))
                firing = synchronising[command.action].select(synchronising[command.action].holds(command.guard))
            if len(firing):
                self._check_command(command, firing)

    def _check_command(self, command: Command, states: States) -> None:
        name = f"[{command.label}]" if command.action else "this command"
        for update in command.updates:
            probability = states.evaluate(update.probability)
            if len(negative := np.flatnonzero(probability < 0)):
                message = f"a probability of {name} is negative: {show_value(probability.item(negative[0]))}"
                raise InputError(message, command.place, [states.where(negative[0])])
            self._check_update(update, name, states.select(probability > 0))
        index, sums = intern(states.evaluate(joined("+", [update.probability for update in command.updates])).tolist())
        for number, total in enumerate(map(Fraction, sums)):
            if abs(total - 1) > TOLERANCE:
                raise InputError(wrong_sum(name, total), command.place, [states.where(int(np.argmax(index == number)))])
            if total != 1 and not self.rescaled:
                self.rescaled = rescaling(command.place, name, total)

    def _check_update(self, update: Update, name: str, states: States) -> None:
        for assignment in update.assignments if len(states) else ():
            column = self.ranges.names.index(assignment.name)
            low, high = (end[states.environment, column] for end in (self.ranges.low, self.ranges.high))
            value = states.evaluate(assignment.value)
            if len(outside := np.flatnonzero((value < low) | (value > high))):
                row = outside[0]
                message = (
                    f"{name} sets '{assignment.name}' to {show_value(value.item(row))}, "
                    f"outside its range [{low[row]}..{high[row]}]"
                )
                raise InputError(message, assignment.place, [states.where(row)])


def _enabled(commands: Sequence[Command], states: States) -> Iterator[tuple[Command, States]]:
    """The commands that some of the states enable, each with those. A guard like `x=17` needn't be tried on all."""
    indices: dict[tuple[str, ...], dict[Key, Ints]] = {}
    variables = states.variables if len(states) and len(commands) >= MANY_COMMANDS else {}
    for command in commands:
        names, key = equations(command.guard, variables)
        if names and names not in indices:
            indices[names] = states.rows_by(names)
        if not names or key in indices[names]:
            candidates = states.select(indices[names][key]) if names else states
            if len(enabling := candidates.select(candidates.holds(command.guard))):
                yield command, enabling
