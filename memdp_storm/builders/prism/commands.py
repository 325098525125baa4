"""What the commands of one template do in many states, before they synchronise."""

import math
from collections.abc import Collection, Sequence
from enum import IntFlag
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from memdp_storm.builders.prism.distributions import ZERO, Distributions, NumberPool
from memdp_storm.builders.prism.partitions import overlaps
from memdp_storm.builders.prism.pieces import Columns, PieceEvaluator, Pieces, Plan
from memdp_storm.builders.prism.state_codes import Codes, StateCodes
from memdp_storm.builders.prism.templates import Template, equations
from memdp_storm.builders.sums import TOLERANCE
from memdp_storm.language.semantics.evaluation import Column, distinct_rows, evaluate_partly, is_faulty
from memdp_storm.language.semantics.rounded_numbers import Rounded, error_of
from memdp_storm.language.syntax.tree import Command
from memdp_storm.model.family.member_sets import NOBODY
from memdp_storm.support.ragged import Flags, Ints, offsets, stretches

_FEW_COMMANDS = 8  # up to so many in a template, trying each in every state is as quick as an index


class Remark(IntFlag):
    """The error or the warnings that a distribution causes, if some member reaches its state."""

    FAULT = 1  # an undefined value, a value out of range, or probabilities that are no distribution
    RESCALED = 2  # the probabilities sum to nearly 1
    ROUNDED = 4  # a probability is irrational or very long


class Enabled(NamedTuple):
    """In `state[i]`, the guard of the template's command `command[i]` holds for `members[i]`."""

    state: Ints
    command: Ints
    members: Ints

    def where(self, kept: Flags) -> "Enabled":
        return Enabled(*(each[kept] for each in self))


class _Assignment(NamedTuple):
    update: int
    variable: str
    value: Plan


class CommandGroup:
    """The commands of one template, which are evaluated together."""

    def __init__(
        self, template: Template, commands: Sequence[Command], codes: StateCodes, evaluator: PieceEvaluator
    ) -> None:
        """`commands` are all those of the program."""
        self.numbers, self._slots, self._codes, self._evaluator = template.numbers, template.slots, codes, evaluator
        updates = template.command.updates
        self._guard = evaluator.plan(template.command.guard, self._slots)
        self._probabilities = [evaluator.plan(update.probability, self._slots) for update in updates]
        self._assignments = [
            _Assignment(number, each.name, evaluator.plan(each.value, self._slots))
            for number, update in enumerate(updates)
            for each in update.assignments
        ]
        is_many = len(self.numbers) > _FEW_COMMANDS
        self._index = _GuardIndex([commands[each] for each in self.numbers], codes) if is_many else None

    @property
    def load(self) -> int:
        """The most guards that are evaluated in one state."""
        return self._index.load if self._index else len(self.numbers)

    def enabled(self, states: Columns, count: int) -> tuple[Enabled, Enabled]:
        """Where the guards hold, and where they are undefined."""
        if self._index:
            state, command = self._index.candidates(states, count)
        else:
            state, command = np.divmod(np.arange(count * len(self.numbers)), len(self.numbers))
        found = self._evaluator.pieces(
            [self._guard], self._columns(self._guard.reads, states, state, command), len(state)
        )
        holding, faulty = np.flatnonzero(found.holds()), np.flatnonzero(found.faulty())
        enabled, undefined = (
            Enabled(state[found.row[each]], command[found.row[each]], found.members[each]) for each in (holding, faulty)
        )
        return enabled, undefined

    def distributions(self, enabled: Enabled, states: Columns, pool: NumberPool) -> tuple[Distributions, Ints]:
        """The distributions of the enabled commands, and the remarks on each.

        A target is what the update adds to the code of the state. A distribution with a fault has no branches.
        """
        sets, count = self._evaluator.sets, len(enabled.state)
        plans = [*self._probabilities, *(each.value for each in self._assignments)]
        reads = {each.variable for each in self._assignments}.union(*(plan.reads for plan in plans))
        columns = self._columns(reads, states, enabled.state, enabled.command)
        chances = self._evaluator.pieces(self._probabilities, columns, count)
        varying = [each for each in self._assignments if each.value.varies]
        moves = self._evaluator.pieces([each.value for each in varying], columns, count)
        row, members, chance, move = _common_pieces(self._evaluator, chances, moves)
        members = sets.meets(members, enabled.members[row])
        if not (kept := members != NOBODY).all():
            row, members, chance, move = row[kept], members[kept], chance[kept], move[kept]

        shift, is_outside = self._no_moves(count)  # both of shape (rows, updates)
        for each in self._assignments:
            if not each.value.varies:
                value = evaluate_partly(each.value.expression, columns, count)
                self._move(shift, is_outside, each, columns[each.variable], value)
        shift, is_outside = shift[row], is_outside[row]
        for each, values in zip(varying, moves.values, strict=True):
            self._move(shift, is_outside, each, columns[each.variable][row], values[move])

        probability, remarks = (each[chance] for each in _distributions(chances.values, pool))
        is_taken = probability != ZERO
        if is_outside.any():
            remarks[(is_outside & is_taken).any(axis=1)] = Remark.FAULT
            is_taken[remarks == Remark.FAULT] = False
        tags = enabled.state[row], self.numbers[enabled.command[row]], members
        first = offsets(np.count_nonzero(is_taken, axis=1))
        return Distributions(*tags, first, shift[is_taken], probability[is_taken]), remarks

    def _columns(self, names: Collection[str], states: Columns, state: Ints, command: Ints) -> Columns:
        return {name: self._slots[name][command] if name in self._slots else states[name][state] for name in names}

    def _no_moves(self, rows: int) -> tuple[Codes, Flags]:
        shape = rows, len(self._probabilities)
        return np.zeros(shape, self._codes.dtype), np.zeros(shape, np.bool_)

    def _move(self, shift: Codes, is_outside: Flags, assignment: _Assignment, old: Column, new: Column) -> None:
        """Add an assignment's effect to the column of its update."""
        low, high = self._codes.ranges[assignment.variable]
        if new.dtype == object:
            new = np.where(is_faulty(new), low - 1, new).clip(low - 1, high + 1)
        new = new.astype(np.int64, copy=False)
        is_outside[:, assignment.update] |= (new < low) | (new > high)
        shift[:, assignment.update] += self._codes.shift(assignment.variable, new - old)


def _common_pieces(evaluator: PieceEvaluator, one: Pieces, other: Pieces) -> tuple[Ints, Ints, Ints, Ints]:
    """The common refinement of two partitions: each piece's row, its members, and its kind in `one` and `other`."""
    if len(other.row) == other.row[-1] + 1:
        return one.row, one.members, one.kind, other.kind[one.row]
    if len(one.row) == one.row[-1] + 1:
        return other.row, other.members, one.kind[other.row], other.kind
    left, right, members = overlaps(evaluator.sets, one.row, one.members, other.row, other.members)
    return one.row[left], members, one.kind[left], other.kind[right]


def _distributions(columns: Sequence[Column], pool: NumberPool) -> tuple[Ints, Ints]:
    """For each row of probabilities: the indices of the rescaled ones, with shape (rows, updates), and the remarks."""
    position, example = distinct_rows(columns, len(columns[0]))
    indices, remarks = [], []
    for row in zip(*(column[example].tolist() for column in columns), strict=True):
        numbers, remark = rescaled(row)
        indices.append([pool.index(number) for number in numbers])
        remarks.append(remark)
    return np.array(indices, np.int64)[position], np.array(remarks, np.int64)[position]


def rescaled(probabilities: Sequence[Any]) -> tuple[Sequence[int | Fraction], int]:
    """The probabilities with sum 1, or zeros if they have a fault, and the remarks on them."""
    if any(each is None or isinstance(each, float) or each.numerator < 0 for each in probabilities):
        return [0] * len(probabilities), Remark.FAULT
    remark = Remark.ROUNDED if Rounded in map(type, probabilities) else 0
    scale = math.lcm(*(each.denominator for each in probabilities))
    if (weight := sum(each.numerator * (scale // each.denominator) for each in probabilities)) == scale:
        return probabilities, remark
    total = Fraction(weight, scale)
    if abs(total - 1) > TOLERANCE:
        return [0] * len(probabilities), Remark.FAULT
    is_rounding = abs(total - 1) <= sum(map(error_of, probabilities))
    return [each / total for each in probabilities], remark if is_rounding else remark | Remark.RESCALED


class _GuardIndex:
    """Finds the commands that a state may enable, where their guards have equations like `x=17 & y=3`."""

    def __init__(self, commands: Sequence[Command], codes: StateCodes) -> None:
        wanted = [equations(command.guard, codes.ranges) for command in commands]
        self._names, self._codes = list(wanted[0]), codes
        ranges = [(name, *codes.ranges[name]) for name in self._names]
        possible = [n for n, each in enumerate(wanted) if all(low <= each[name] <= high for name, low, high in ranges)]
        columns = {name: np.array([wanted[number][name] for number in possible], np.int64) for name in self._names}
        keys = codes.encode(columns, self._names, len(possible))
        order = np.argsort(keys, kind="stable")
        self._keys, self._commands = keys[order], np.array(possible, np.int64)[order]
        self.load = int(np.unique(keys, return_counts=True)[1].max(initial=0))

    def candidates(self, states: Columns, count: int) -> tuple[Ints, Ints]:
        keys = self._codes.encode(states, self._names, count)
        state, position = stretches(np.searchsorted(self._keys, keys), np.searchsorted(self._keys, keys, "right"))
        return state, self._commands[position]
