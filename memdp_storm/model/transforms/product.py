"""The product of an MEMDP with a deterministic monitor: a counter of steps or rewards, or an automaton."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from memdp_storm.model.memdp import Memdp
from memdp_storm.support.budget import Budget
from memdp_storm.support.errors import LimitError, option
from memdp_storm.support.ragged import Ints


@dataclass(frozen=True)
class Monitor:
    """Reads the letter of each state in turn, starting with the memory 0."""

    letter: Ints  # by state
    step: Callable[[int, int], int]  # the next memory, from the memory and a letter
    stops: Callable[[int, int], bool]  # whether the objective is decided, from that next memory and the letter
    gain: Ints | int = 0  # by choice, or for all choices: added to the memory before the next state is read


@dataclass(frozen=True)
class Product:
    """The nodes that can be reached: pairs of a state and the memory after reading it, sorted by memory and state."""

    monitor: Monitor
    memory: Ints  # by node
    origin: Ints  # by node

    def after(self, node: Ints, choice: Ints) -> Ints:
        """The memory after making each choice at the node beside it."""
        gain = self.monitor.gain
        return self.memory[node] + (gain if isinstance(gain, int) else gain[choice])

    def arrival(self, memory: Ints, target: Ints) -> Ints:
        """The nodes reached by reading each target with the memory beside it."""
        states, letters = len(self.monitor.letter), int(self.monitor.letter.max()) + 1
        readings, reading = np.unique(memory * letters + self.monitor.letter[target], return_inverse=True)
        after = np.array([self.monitor.step(*divmod(each, letters)) for each in readings.tolist()], np.int64)
        return np.searchsorted(self.memory * states + self.origin, after[reading] * states + target)


def product(model: Memdp, monitor: Monitor, budget: Budget) -> Product:
    """Explores with Python's sets, whose cost, unlike that of arrays, doesn't grow with the depth of the model."""
    transitions = model.transitions
    if isinstance(monitor.gain, int):  # the choices of a state need not be told apart
        first_move, first_choice = np.arange(transitions.states + 1), transitions.first_choice
        gains = [monitor.gain] * transitions.states
    else:
        first_move, first_choice = transitions.first_choice, np.arange(len(transitions.action) + 1)
        gains = monitor.gain.tolist()
    first = transitions.first_branch[transitions.first_distribution[first_choice]].tolist()
    targets, letter = transitions.target.tolist(), monitor.letter.tolist()
    successors = [targets[start:end] for start, end in pairwise(first)]
    moves = [range(start, end) for start, end in pairwise(first_move.tolist())]
    weight = [present.bit_count() for present in transitions.present.tolist()]

    seen: set[int] = set()
    size, next_report = 0, 0
    waiting = defaultdict(set, {0: set(model.initial)})  # by memory, the states that it has yet to read
    while waiting:
        before = next(iter(waiting))
        by_letter = defaultdict(list)
        for state in waiting.pop(before):
            by_letter[letter[state]].append(state)
        for read, states in by_letter.items():
            memory = monitor.step(before, read)
            base = memory * len(letter)
            new = [state for state in states if base + state not in seen]
            seen.update([base + state for state in new])
            if new and not monitor.stops(memory, read):
                for move in (move for state in new for move in moves[state]):
                    waiting[memory + gains[move]].update(successors[move])
                size += sum([weight[state] for state in new])
        check_size(size, budget)
        if len(seen) >= next_report:
            budget.report(f"combining the model with the objective ({len(seen):,} states)")
            next_report = len(seen) + 20_000
    if max(seen) >= 2**58:
        raise LimitError("the rewards and their bound are too large to count", notes=["give them in larger units"])
    keys = np.sort(np.fromiter(seen, np.int64, len(seen)))
    return Product(monitor, keys // len(letter), keys % len(letter))


def check_size(size: int, budget: Budget) -> None:
    if size > budget.limits.states:
        raise LimitError(
            f"the model and the objective together have more than {budget.limits.states:,} states",
            notes=[
                "each state counts once for each environment, and for each count or state of the automaton",
                f"use smaller bounds, or raise the limit with {option('--max-states')}",
            ],
        )
