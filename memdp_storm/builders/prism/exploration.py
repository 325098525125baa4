"""Finding the states that some member reaches. Each is expanded once, for all members."""

from collections.abc import Callable
from functools import cached_property
from random import Random
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from memdp_storm.builders.prism.commands import Remark
from memdp_storm.builders.prism.distributions import Distributions
from memdp_storm.builders.prism.lookahead import WIDE, Lookahead
from memdp_storm.builders.prism.partitions import shared_members
from memdp_storm.builders.prism.pieces import Plan
from memdp_storm.builders.prism.state_codes import Codes, StateNumbers
from memdp_storm.builders.prism.successors import Remarks, Successors
from memdp_storm.builders.source import check_states
from memdp_storm.model.family.member_sets import EVERYONE, NOBODY, Member, check_room
from memdp_storm.model.family.presence import (
    UNEXPANDED,
    BoxPacking,
    PackedBoxes,
    TaggedGraph,
    exact_presence,
    listed_presence,
    spread,
)
from memdp_storm.model.parts import intern
from memdp_storm.support.bit_sets import lowest
from memdp_storm.support.errors import Place
from memdp_storm.support.ragged import Flags, Ints, offsets_of
from memdp_storm.support.unique import for_each_distinct, number_columns

_BATCH = 2**19  # guards or branches at a time: enough to hide the cost of a call, and few enough for the caches
_MOST_GUESSES = 2**18  # states from one lookahead, which bounds the work that wrong guesses waste
_COMMANDS_A_ROUND = 300  # compiling so many for the lookahead costs about as much as a round of expansion
_MOST_ROUNDS = 8  # without the lookahead, however many commands there are
_SAMPLES = (64, 256, 1_024)  # members that `some_reaching` tries in each round; one of them usually reaches the state


class Witness(NamedTuple):
    """A member, and a state that it reaches."""

    state: int
    member: Member


class Clashes(NamedTuple):
    """In `state[i]`, `members[i]` have several choices with the label `label[i]`."""

    state: Ints
    label: Ints
    members: Ints


class _Growing:
    """An array that is appended to in amortised linear time."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.array = self._buffer = np.zeros(0, dtype)

    def append(self, values: NDArray[Any]) -> None:
        start, end = len(self.array), len(self.array) + len(values)
        if end > len(self._buffer):
            self._buffer = np.zeros(2 * end, self._buffer.dtype)
            self._buffer[:start] = self.array
        self._buffer[start:end] = values
        self.array = self._buffer[:end]


class Exploration:
    """The search for the reachable states, which are numbered in the order in which they are met.

    No member need reach a numbered state: it may be a guess, or the target of a distribution that nobody takes.
    `present` has a box for each state that holds the members that reach it; with one factor, it is exactly those.
    The distributions of a state are in the order of their labels, and leave out the members that stop there.
    """

    def __init__(self, successors: Successors, stop: Plan, starts: Codes, starters: Ints, place: Place) -> None:
        """The members `starters[i]` start in `starts[i]`, and these states are distinct."""
        self.successors, self.sets, self.budget = successors, successors.evaluator.sets, successors.evaluator.budget
        self.packing, self.numbers = BoxPacking(self.sets.everything), StateNumbers(successors.codes)
        self.starters, self._stop, self._place = starters, stop, place
        self._codes, self._present = _Growing(successors.codes.dtype), _Growing(self.packing.dtype)  # by state
        self._start, self._end, self._stopping = _Growing(np.int64), _Growing(np.int64), _Growing(np.int64)
        self._origin, self._members = _Growing(np.int32), _Growing(np.int32)  # by distribution
        self._box, self._first_branch = _Growing(self.packing.dtype), _Growing(np.int64)
        self._target, self._probability = _Growing(np.int32), _Growing(np.int32)  # by branch
        self._remarks = {remark: (_Growing(np.int64), _Growing(np.int64)) for remark in Remark}
        self._clashes = _Growing(np.int64), _Growing(np.int64), _Growing(np.int64)
        self._load = successors.load  # of a state, in guards or branches
        self._first_branch.append(np.zeros(1))
        self._numbered(starts)
        self.present[:] = self.boxes(starters)

    @property
    def codes(self) -> Codes:
        return self._codes.array

    @property
    def present(self) -> PackedBoxes:
        return self._present.array

    @property
    def stopping(self) -> Ints:
        """By state: the members that are not to leave it."""
        return self._stopping.array

    @property
    def graph(self) -> TaggedGraph:
        return TaggedGraph(self._start.array, self._end.array, self._first_branch.array, self._target.array)

    @property
    def clashes(self) -> Clashes:
        return Clashes(*(each.array for each in self._clashes))

    def remarked(self, remark: Remark) -> tuple[Ints, Ints]:
        """The states with such a remark, and the members that it concerns in each."""
        state, members = self._remarks[remark]
        return state.array, members.array

    def distributions(self, rows: Ints, state: Ints) -> Distributions:
        """The stored distributions with the numbers `rows`, with `state` in the place of their states."""
        stored = (self._origin, self._origin, self._members, self._first_branch, self._target, self._probability)
        taken = Distributions(*(each.array for each in stored)).take(rows)._replace(state=state)
        return Distributions(*(each.astype(np.int64, copy=False) for each in taken))

    def run(self, report_fault: Callable[[Witness], None] | None) -> None:
        """Explore, and report a fault that some member reaches. No member gets beyond a fault."""
        changed, rounds, lookahead = np.arange(len(self.starters)), 0, None
        plain_rounds = min(len(self.successors.commands) // _COMMANDS_A_ROUND, _MOST_ROUNDS)
        while len(changed):
            self.budget.check()
            fresh = changed[self._start.array[changed] == UNEXPANDED]
            if 2 * len(fresh) >= len(changed):
                if report_fault and len(self.sets.everything) == 1:
                    self._check_faults(report_fault)
                room = self._states_left()
                if rounds >= plain_rounds and len(fresh) < WIDE:
                    lookahead = lookahead or Lookahead(self.successors)
                    fresh = np.append(fresh, self._guessed(lookahead, fresh, min(room, _MOST_GUESSES)))
                self._expand(fresh)
                rounds += 1
            changed = spread(self.graph, self._box.array, self.packing, self.present, changed)
        if report_fault:
            self._check_faults(report_fault)
        self._states_left(exactly=True)

    def boxes(self, members: Ints) -> PackedBoxes:
        """The hull of each set."""
        return for_each_distinct(lambda each: self.packing.pack(self.sets.hull(each)), members, self.packing.dtype)

    def may_reach(self, state: Ints, members: Ints) -> Flags:
        """Whether some of `members[i]` may reach `state[i]`. With one factor this is certain."""
        return self.packing.has_members(self.present[state] & self.boxes(members))

    def present_sets(self, state: Ints) -> Ints:
        """The box `present` of each state, as the number of a set."""
        position, boxes = intern(self.present[state].tolist())
        return np.array([self.sets.of_box(self.packing.unpack(box)) for box in boxes], np.int64)[position]

    def reaching(self, state: Ints, members: Ints) -> Ints:
        """Exactly those of `members[i]` that reach `state[i]`."""
        is_boxed = len(self.sets.everything) == 1 or not self.may_reach(state, members).any()
        return self.sets.meets(self.present_sets(state) if is_boxed else self._exact_presence[state], members)

    def some_reaching(self, state: Ints, members: Ints) -> Ints:
        """A subset of what `reaching` gives, which is empty only where that is.

        With several factors a random sample is tried first, since the exact sets can be exponentially large.
        """
        found, random = np.full(len(state), NOBODY), Random(0)
        doubtful = np.flatnonzero(self.may_reach(state, members))
        tags, initial = self._members.array.astype(np.int64), dict(enumerate(self.starters.tolist()))
        for size in _SAMPLES if len(self.sets.everything) > 1 else ():
            if not len(doubtful):
                break
            chosen = np.array(random.choices(doubtful.tolist(), k=size))
            likely = self.sets.meets(self.present_sets(state[chosen]), members[chosen])
            sample = [self.sets.sample(each, random) for each in likely.tolist() if each != NOBODY]
            mask = self.sets.holding(sample)
            there = listed_presence(self.graph, tags, mask, initial, self.budget)[state[doubtful]]
            there &= for_each_distinct(mask, members[doubtful], object)
            alone = [self.sets.of_member(each) for each in sample]
            found[doubtful] = [alone[lowest(each)] if each else NOBODY for each in there]
            doubtful = doubtful[found[doubtful] == NOBODY]
        found[doubtful] = self.reaching(state[doubtful], members[doubtful])
        return found

    def witness(self, state: Ints, members: Ints, *, is_thorough: bool = True) -> Witness | None:
        """One of `members[i]` that reaches `state[i]`, for the nearest such state.

        With several factors a likely member is tried first, and unless the search `is_thorough`, no other.
        """
        possible = self.may_reach(state, members)
        if not len(state := state[possible]):
            return None
        members = members[possible]
        found = self.sets.meets(self.present_sets(state), members)
        if len(self.sets.everything) > 1 and found.any():
            likely = self.sets.first(found[found != NOBODY][0])
            found = self.sets.meets(self._presence_of(self.sets.of_member(likely))[state], members)
            found = self.reaching(state, members) if is_thorough and not found.any() else found
        if not found.any():
            return None
        nearest = state[found != NOBODY].min()
        return Witness(int(nearest), self.sets.first(self.sets.union(found[state == nearest].tolist())))

    @cached_property
    def _exact_presence(self) -> Ints:
        return self._presence_of(EVERYONE)

    def _presence_of(self, members: int) -> Ints:
        initial = np.full(len(self.codes), NOBODY)
        initial[: len(self.starters)] = self.sets.meets(self.starters, np.full(len(self.starters), members))
        return exact_presence(self.graph, self._members.array.astype(np.int64), self.sets, initial, self.budget)

    def _check_faults(self, report: Callable[[Witness], None]) -> None:
        if witness := self.witness(*self.remarked(Remark.FAULT)):
            report(witness)

    def _states_left(self, *, exactly: bool = False) -> int:
        """How many more states the limits allow; an error if they are exceeded.

        All numbered states count, unless they are too many or `exactly` is set: then only those with members do.
        """
        count, limits = self.numbers.count, self.budget.limits
        if exactly or count > limits.states:
            count = int(np.count_nonzero(self.present))
        self.budget.report(f"building the model ({count:,} states)")
        check_states(count, limits, self._place)
        check_room(count * self.packing.bits // 8, limits)
        return limits.states - count + 1

    def _guessed(self, lookahead: Lookahead, fresh: Ints, most: int) -> Ints:
        """New states that one member of the first fresh state seems to reach."""
        member = tuple(map(lowest, self.packing.unpack(int(self.present[fresh[0]]))))
        box = self.packing.pack(tuple(1 << value for value in member))
        starts = self.codes[fresh[self.present[fresh] & box == box]]
        return self._numbered(lookahead.ahead(starts, member, self.numbers, most))

    def _numbered(self, codes: Codes) -> Ints:
        number, new = self.numbers.add(codes)
        self._codes.append(new)
        for column, value in ((self._present, 0), (self._start, UNEXPANDED), (self._end, 0), (self._stopping, NOBODY)):
            column.append(np.full(len(new), value))
        return number

    def _expand(self, states: Ints) -> None:
        while len(states):
            self.budget.check()
            batch, states = np.split(states, [max(_BATCH // self._load, 1)])
            columns = self.successors.codes.decode(self.codes[batch], self._stop.reads)
            self.stopping[batch], undefined = self.successors.evaluator.where(self._stop, columns, len(batch))
            self._note(Remark.FAULT, batch, undefined)
            self._start.array[batch] = 0
            if len(batch := batch[self.stopping[batch] != EVERYONE]):
                self._store(batch, *self.successors.of(self.codes[batch]))

    def _store(self, batch: Ints, rows: Distributions, remarks: list[Remarks]) -> None:
        origins, going = self.successors.origins, self.sets.complements(self.stopping[batch])
        for state, members, remark in remarks:
            for kind in Remark:
                has = remark & kind != 0
                self._note(kind, batch[state[has]], self.sets.meets(members[has], going[state[has]]))
        rows = rows.sorted_by(rows.state * len(origins.labels) + origins.label(rows.origin))
        self._note_clashes(batch, rows)
        if (going != EVERYONE).any():
            rows = rows._replace(members=self.sets.meets(rows.members, going[rows.state]))
            rows = rows.where(rows.members != NOBODY)
        first = offsets_of(rows.state, len(batch)) + len(self._origin.array)
        self._start.array[batch], self._end.array[batch] = first[:-1], first[1:]
        self._origin.append(rows.origin)
        self._members.append(rows.members)
        self._box.append(self.boxes(rows.members))
        self._first_branch.append(rows.first_branch[1:] + len(self._target.array))
        self._target.append(self._numbered(rows.target))
        self._probability.append(rows.probability)
        self._load = max(self.successors.load, len(rows.target) // len(batch))

    def _note(self, remark: Remark, state: Ints, members: Ints) -> None:
        for column, values in zip(self._remarks[remark], (state, members), strict=True):
            column.append(values[members != NOBODY])

    def _note_clashes(self, batch: Ints, rows: Distributions) -> None:
        labels = len(self.successors.origins.labels)
        key = rows.state * labels + self.successors.origins.label(rows.origin)
        if len(mixed := key[1:][(key[1:] == key[:-1]) & (rows.origin[1:] != rows.origin[:-1])]):
            is_mixed = np.isin(key, mixed)
            key, members = key[is_mixed], rows.members[is_mixed]
            choice, example = number_columns((key, rows.origin[is_mixed]), len(key))
            key, members = shared_members(self.sets, key[example], self.sets.unions(choice, members, len(example)))
            state, label = np.divmod(key, labels)
            for column, values in zip(self._clashes, (batch[state], label, members), strict=True):
                column.append(values)
