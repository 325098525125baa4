"""Which members can be in each state of a graph whose distributions are tagged with sets of members."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from memdp_storm.model.family.member_sets import EVERYONE, NOBODY, Box, MemberSet, MemberSets
from memdp_storm.support.bit_sets import EnvironmentSets
from memdp_storm.support.budget import Budget
from memdp_storm.support.ragged import Ints, stretches
from memdp_storm.support.unique import for_each_distinct, number_keys

PackedBoxes: TypeAlias = NDArray[Any]  # of the `dtype` of their `BoxPacking`

UNEXPANDED = -1

_FEW_DISTRIBUTIONS = 150  # up to here a loop in Python is faster than the calls to NumPy
_FEW_STATES = 40  # the same, for the queue of that loop
_LONGEST_LOOP = 50_000  # states, between two looks at the clock


class BoxPacking:
    """A box as one integer, so that `&` is the intersection and `|` the hull of the union. 0 is the empty box.

    With one factor the integer is its mask, and every set is a box. With more, a spare bit above each factor's
    mask takes the carry that tells whether the mask is empty.
    """

    def __init__(self, everything: Box) -> None:
        self._everything = everything
        self._shifts = [0, *accumulate(mask.bit_length() + 1 for mask in everything[:-1])]
        self._full = self.pack(everything)
        self._carries = self.pack(tuple(mask + 1 for mask in everything)) if len(everything) > 1 else 0
        self.bits = (self._full | self._carries).bit_length()
        self.dtype = np.min_scalar_type(self._full | self._carries)

    def pack(self, box: Box) -> int:
        return sum(mask << shift for mask, shift in zip(box, self._shifts, strict=True))

    def unpack(self, packed: int) -> Box:
        return tuple(packed >> shift & mask for mask, shift in zip(self._everything, self._shifts, strict=True))

    def has_members(self, packed: Any) -> Any:
        """Whether a packed intersection of boxes is not empty; for an array of them, a flag for each."""
        return (packed + self._full) & self._carries == self._carries if self._carries else packed != 0


class TaggedGraph(NamedTuple):
    """The distributions of state `s` are those from `start[s]` up to `end[s]`, unless `start[s]` is UNEXPANDED."""

    start: Ints
    end: Ints
    first_branch: Ints  # by distribution
    target: Ints  # by branch


def spread(graph: TaggedGraph, tags: PackedBoxes, packing: BoxPacking, present: PackedBoxes, changed: Ints) -> Ints:
    """Let the members that are `present` in the `changed` states move on, and return the states that are changed then.

    `present` grows in place. Repeat until no state is changed: then it holds all the members that can reach a state.
    Unexpanded states stay changed.
    """
    is_known = graph.start[changed] != UNEXPANDED
    waiting, changed = changed[~is_known], changed[is_known]
    if (graph.end[changed] - graph.start[changed]).sum() <= _FEW_DISTRIBUTIONS:
        grown = _spread_one_by_one(graph, tags, packing, present, changed.tolist())
    else:
        source, distribution = stretches(graph.start[changed], graph.end[changed])
        moving = present[changed][source] & tags[distribution]
        is_taken = packing.has_members(moving)
        moving, distribution = moving[is_taken], distribution[is_taken]
        owner, branch = stretches(graph.first_branch[distribution], graph.first_branch[distribution + 1])
        target, moving = graph.target[branch], moving[owner]
        before = present[target]
        is_new = before | moving != before
        grown = target[is_new]
        np.bitwise_or.at(present, grown, moving[is_new])
    changed = np.concatenate([waiting, grown])
    return changed[number_keys(changed)[1]]


def _spread_one_by_one(
    graph: TaggedGraph, tags: PackedBoxes, packing: BoxPacking, present: PackedBoxes, changed: Sequence[int]
) -> Ints:
    """`spread` by a work list, for as long as that stays short. Returns the states that are still in it."""
    start, end, first_branch, targets, tag, boxes = (
        each if each.dtype == object else each.data for each in (*graph, tags, present)
    )
    queue, queued, has_members = deque(changed), set(changed), packing.has_members
    for _ in range(_LONGEST_LOOP):
        if not queue or len(queue) > _FEW_STATES + len(changed):
            break
        if (first := start[state := queue.popleft()]) == UNEXPANDED:
            continue
        queued.remove(state)
        members = boxes[state]
        for distribution in range(first, end[state]):
            if has_members(moving := members & tag[distribution]):
                for target in targets[first_branch[distribution] : first_branch[distribution + 1]]:
                    if (before := boxes[target]) | moving != before:
                        boxes[target] = before | moving
                        if target not in queued:
                            queued.add(target)
                            queue.append(target)
    return np.array(list(queued), np.int64)


def listed_presence(
    graph: TaggedGraph, tags: Ints, mask: Callable[[MemberSet], int], initial: Mapping[int, MemberSet], budget: Budget
) -> EnvironmentSets:
    """By state, the bit mask of those of some listed members that reach it. `mask` gives those that a set holds."""
    packing = BoxPacking((mask(EVERYONE),))
    masks, present = for_each_distinct(mask, tags, packing.dtype), np.zeros(len(graph.start), packing.dtype)
    present[list(initial)] = [mask(tag) for tag in initial.values()]
    changed = np.flatnonzero(present)
    while len(changed := spread(graph, masks, packing, present, changed)):
        budget.check()
    return present.astype(object)


def exact_presence(graph: TaggedGraph, tags: Ints, sets: MemberSets, initial: Ints, budget: Budget) -> Ints:
    """By state, the set of the members that reach it from where they are `initial`.

    With several factors these diagrams can grow exponentially, which `spread` avoids by keeping to boxes.
    """
    present, changed = initial.copy(), np.flatnonzero(initial != NOBODY)
    while len(changed := changed[graph.start[changed] != UNEXPANDED]):
        budget.check()
        source, distribution = stretches(graph.start[changed], graph.end[changed])
        moving = sets.meets(present[changed][source], tags[distribution])
        owner, branch = stretches(graph.first_branch[distribution], graph.first_branch[distribution + 1])
        number, example = number_keys(graph.target[branch].astype(np.int64))
        reached = graph.target[branch[example]]
        number, members = np.append(np.arange(len(reached)), number), np.append(present[reached], moving[owner])
        after = sets.unions(number, members, len(reached))
        changed, present[reached] = reached[after != present[reached]], after
    return present
