"""The commands that a choice comes from, and the name that they give it."""

from collections import Counter, defaultdict

import numpy as np

from memdp_storm.language.semantics.program import Program
from memdp_storm.model.parts import Action, intern
from memdp_storm.support.ragged import Ints
from memdp_storm.support.unique import number_columns


class Origins:
    """Numbers the tuples of commands that move together. The first are the single commands, in the program's order.

    By action, `parties` counts the modules that must take part. By command, `turn` is its module's place among those.
    """

    def __init__(self, program: Program) -> None:
        commands = program.commands
        action, self.actions = intern(command.action for command in commands)
        label, self.labels = intern(command.label for command in commands)
        self._commands = [(number,) for number in range(len(commands))]
        self._action = action
        self._numbers: dict[tuple[int, ...], int] = {}
        self._texts, self._is_sorted = _origin_texts(program), program.has_origins
        turns: dict[str, dict[int, int]] = defaultdict(dict)
        self.turn = np.array(
            [
                turns[each.action].setdefault(number, len(turns[each.action])) if each.action else 0
                for number, module in enumerate(program.modules)
                for each in module.commands
            ],
            np.int64,
        )
        self.parties = np.array([max(len(turns[each]), 1) for each in self.actions], np.int64)
        self._label = label

    def __len__(self) -> int:
        return len(self._commands)

    def action(self, origin: Ints) -> Ints:
        """Indices into `actions`, which decide what synchronises and what earns a reward."""
        return self._action[origin]

    def label(self, origin: Ints) -> Ints:
        """Indices into `labels`, by which choices are matched between environments."""
        return self._label[origin]

    def extended(self, origin: Ints, command: Ints) -> Ints:
        """Each origin with one more command."""
        pair, example = number_columns((origin, command), len(origin))
        known, found = len(self), []
        for earlier, last in zip(origin[example].tolist(), command[example].tolist(), strict=True):
            commands = (*self._commands[earlier], last)
            found.append(self._numbers.setdefault(commands, len(self)))
            self._commands += [commands] * (found[-1] == len(self))
        firsts = np.array([commands[0] for commands in self._commands[known:]], np.int64)
        self._action, self._label = (np.append(each, each[firsts]) for each in (self._action, self._label))
        return np.array(found, np.int64)[pair]

    def name(self, origin: int) -> Action:
        texts = [self._texts[command] for command in self._commands[origin]]
        if self._is_sorted:
            texts = sorted((number for each in texts for number in each.split(".")), key=int)
        return Action(self.labels[self._label[origin]], ".".join(texts))


def _origin_texts(program: Program) -> list[str]:
    """By command: its position among its module's commands with that label, unless it has an origin of its own.

    Commands without a label don't synchronise: where several modules have some, the text names the module too.
    """
    several = sum(any(not command.action for command in module.commands) for module in program.modules) > 1
    texts = []
    for module in program.modules:
        seen: Counter[str] = Counter()
        for command in module.commands:
            seen[command.action] += 1
            prefix = f"{module.name}." if several and not command.action else ""
            given = command.origin and ".".join(map(str, command.origin.numbers))
            texts.append(given or f"{prefix}{seen[command.action]}")
    return texts
