"""The rewards of a finished graph: the sum of the lines that match, for all members at once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from memdp_storm.builders.prism.choices import Firings
from memdp_storm.builders.prism.distributions import ZERO
from memdp_storm.builders.prism.exploration import Exploration
from memdp_storm.builders.prism.partitions import overlaps, refinement
from memdp_storm.builders.prism.pieces import Columns
from memdp_storm.language.semantics.evaluation import distinct_values
from memdp_storm.language.semantics.rounded_numbers import Rounded
from memdp_storm.language.syntax.tree import Case
from memdp_storm.model.family.family import TaggedNumbers, TaggedRewards
from memdp_storm.model.family.member_sets import NOBODY
from memdp_storm.support.ragged import Flags, Ints, offsets_of
from memdp_storm.support.unique import number_columns

_LINES_AT_ONCE = 4  # equal sums are joined after so many lines, since each line may double the pieces of a state


class _Amounts(NamedTuple):
    """`owner[i]` earns `number[i]`, an index into the pool, for `members[i]`."""

    owner: Ints
    members: Ints
    number: Ints

    def where(self, kept: Flags | Ints) -> "_Amounts":
        return _Amounts(*(each[kept] for each in self))


class RewardBuilder:
    def __init__(self, explored: Exploration, states: Ints, columns: Columns, source: Ints, firings: Firings) -> None:
        """The graph has the explored `states`, with the values `columns`. `source` has the state of each choice."""
        self._explored, self._states, self._columns = explored, states, columns
        self._source, self._firings = source, firings
        self._evaluator, self._pool, self._sets = explored.successors.evaluator, explored.successors.pool, explored.sets
        actions = explored.successors.origins.actions
        ends = offsets_of(firings.action, len(actions))[1:]
        self._by_action = dict(zip(actions, np.split(np.argsort(firings.action, kind="stable"), ends), strict=False))
        self.rounded: int | None = None  # the position of the first line whose reward is rounded, in the last block

    def build(
        self, cases: Sequence[Case], is_averaged: bool, check: Callable[[int, Ints, Ints], None]
    ) -> TaggedRewards:
        """The reward structure with the lines `cases`.

        `check` is called with the position of a line, and with the explored states and members where it is undefined.
        """
        firings, going = self._firings, self._sets.complements(self._explored.stopping[self._states])
        by_state, by_firing, self.rounded = [], [], None
        for line, case in enumerate(cases):
            self._explored.budget.check()
            if case.action is None:
                by_state.append(self._earned(line, case, np.arange(len(going)), going, check))
            elif len(fired := self._by_action.get(case.action, ())):
                earned = self._earned(line, case, self._source[firings.choice[fired]], firings.members[fired], check)
                by_firing.append(earned._replace(owner=fired[earned.owner]))
        shared = np.flatnonzero(firings.rivals > 1)  # these get a piece where they earn nothing, too
        each = self._summed([*by_firing, _Amounts(shared, firings.members[shared], np.full(len(shared), ZERO))])
        choice, rivals = firings.choice[each.owner], firings.rivals[each.owner]
        mean = self._summed([_Amounts(choice, each.members, self._pool.quotients(each.number, rivals))])
        if len(shared) and not is_averaged:
            one, other, members = overlaps(self._sets, choice, each.members, mean.owner, mean.members)
            differs = each.number[one] != mean.number[other]
            state = self._states[self._source[choice[one[differs]]]]
            is_averaged = bool(self._explored.may_reach(state, members[differs]).any())
        return TaggedRewards(
            self._table(self._summed(by_state), len(going)), self._table(mean, len(self._source)), is_averaged
        )

    def _earned(
        self, line: int, case: Case, state: Ints, members: Ints, check: Callable[[int, Ints, Ints], None]
    ) -> _Amounts:
        """What one line gives `members[i]` in `state[i]`. The owners are those positions."""
        sets = self._sets
        guard = self._evaluator.plan(case.guard)
        holding, undefined = self._evaluator.where(guard, {n: self._columns[n][state] for n in guard.reads}, len(state))
        check(line, self._states[state], sets.meets(undefined, members))
        members = sets.meets(holding, members)
        rows = np.flatnonzero(members != NOBODY)
        if not len(rows := rows[self._explored.may_reach(self._states[state[rows]], members[rows])]):
            return _Amounts(rows, rows, rows)
        value = self._evaluator.plan(case.value)
        found = self._evaluator.pieces([value], {n: self._columns[n][state[rows]] for n in value.reads}, len(rows))
        owner, faulty = rows[found.row], found.faulty()
        members = sets.meets(found.members, members[owner])
        check(line, self._states[state[owner[faulty]]], members[faulty])
        position, values = distinct_values(found.values[0])
        if self.rounded is None and Rounded in map(type, values):
            self.rounded = line
        numbers = [ZERO if each is None or isinstance(each, float) else self._pool.index(each) for each in values]
        return _Amounts(owner, members, np.array(numbers)[position[found.kind]]).where(members != NOBODY)

    def _summed(self, parts: Sequence[_Amounts]) -> _Amounts:
        """The sum of the parts, by ascending owner. The entries of one owner have disjoint members."""
        if len(parts) > _LINES_AT_ONCE:
            groups = (parts[start : start + _LINES_AT_ONCE] for start in range(0, len(parts), _LINES_AT_ONCE))
            return self._summed([self._joined(self._summed(group)) for group in groups])
        nothing = _Amounts(*[np.zeros(0, np.int64)] * 3)
        amounts = _Amounts(*map(np.concatenate, zip(nothing, *parts, strict=True)))
        amounts = amounts.where(np.argsort(amounts.owner, kind="stable"))
        cells = refinement(self._sets, amounts.owner, amounts.members)
        return _Amounts(cells.owner, cells.members, self._pool.sums(cells.first_entry, amounts.number[cells.entry]))

    def _joined(self, amounts: _Amounts) -> _Amounts:
        """With one entry for each owner and number."""
        entry, example = number_columns((amounts.owner, amounts.number), len(amounts.owner))
        return amounts.where(example)._replace(members=self._sets.unions(entry, amounts.members, len(example)))

    def _table(self, amounts: _Amounts, rows: int) -> TaggedNumbers:
        owner, tag, number = self._joined(amounts.where(amounts.number != ZERO))
        return TaggedNumbers(offsets_of(owner, rows), tag, number)
