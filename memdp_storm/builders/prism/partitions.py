"""Intersecting many lists of sets of members, at a cost that follows the distinct lists."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from memdp_storm.model.family.member_sets import EVERYONE, NOBODY, MemberSet, MemberSets
from memdp_storm.support.bit_sets import union
from memdp_storm.support.ragged import Ints, offsets, offsets_of, spans
from memdp_storm.support.unique import distinct_lists, number_columns, number_keys

_Cell: TypeAlias = tuple[MemberSet, tuple[int, ...]]  # some members, and the positions of the sets that hold them

_PAIRS_AN_ENTRY = 4  # with so few pairs for each set, it is quicker to try them all than to look for repeated lists


class Overlaps(NamedTuple):
    """Pairs of a left and a right entry, and the members that they share."""

    left: Ints
    right: Ints
    members: Ints


class Cells(NamedTuple):
    """Disjoint sets of members, by ascending owner, each with the entries that hold it."""

    owner: Ints
    members: Ints
    first_entry: Ints  # by cell
    entry: Ints


def overlaps(sets: MemberSets, left_key: Ints, left: Ints, right_key: Ints, right: Ints) -> Overlaps:
    """All pairs of a set in `left` and one in `right` that have the same key and intersect, by ascending key."""
    key, distinct = number_keys(np.concatenate([left_key, right_key]))
    left_key, right_key = key[: len(left)], key[len(left) :]
    left_order, right_order = np.argsort(left_key, kind="stable"), np.argsort(right_key, kind="stable")
    left_first, right_first = offsets_of(left_key, len(distinct)), offsets_of(right_key, len(distinct))
    left, right = left[left_order], right[right_order]
    if np.diff(left_first) @ np.diff(right_first) <= _PAIRS_AN_ENTRY * len(key):
        one, other = spans(right_first, left_key[left_order])
        common = sets.meets(left[one], right[other])
        kept = common != NOBODY
        return Overlaps(left_order[one[kept]], right_order[other[kept]], common[kept])
    left_kind, left_lists = distinct_lists(left_first, left)
    right_kind, right_lists = distinct_lists(right_first, right)
    kind, example = number_columns((left_kind, right_kind), len(distinct))
    kinds = zip(left_kind[example].tolist(), right_kind[example].tolist(), strict=True)
    found = [_intersecting(sets, left_lists[i], right_lists[j]) for i, j in kinds]
    owner, entry = spans(offsets(np.array([len(each) for each in found])), kind)
    one, other, common = np.array([pair for each in found for pair in each], np.int64).reshape(-1, 3)[entry].T
    return Overlaps(left_order[left_first[owner] + one], right_order[right_first[owner] + other], common)


def refinement(sets: MemberSets, owner: Ints, members: Ints) -> Cells:
    """For each owner, its members divided by which of its sets hold them. `owner` must be ascending."""
    number, example = number_keys(owner)
    first = offsets_of(number, len(example))
    kind, lists = distinct_lists(first, members)
    found = [[cell for cell in _cells(sets, each, 0, len(each)) if cell[1]] if each else [] for each in lists]
    cells = [cell for each in found for cell in each]
    row, cell = spans(offsets(np.array([len(each) for each in found])), kind)
    sizes = np.array([len(holders) for _, holders in cells], np.int64)
    holder, entry = spans(offsets(sizes), cell)
    position = np.array([each for _, holders in cells for each in holders], np.int64)[entry]
    common = np.array([each for each, _ in cells], np.int64)[cell]
    return Cells(owner[example][row], common, offsets(sizes[cell]), first[row[holder]] + position)


def shared_members(sets: MemberSets, owner: Ints, members: Ints) -> tuple[Ints, Ints]:
    """The owners with members that several of their sets hold, and those members. `owner` must be ascending."""

    def held_twice(listed: Sequence[MemberSet]) -> MemberSet:
        once = twice = NOBODY
        for each in listed:
            once, twice = sets.union([once, each]), sets.union([twice, sets.meet(once, each)])
        return twice

    number, example = number_keys(owner)
    kind, lists = distinct_lists(offsets_of(number, len(example)), members)
    shared = np.array([held_twice(each) for each in lists], np.int64)[kind]
    return owner[example][shared != NOBODY], shared[shared != NOBODY]


def _cells(sets: MemberSets, listed: Sequence[MemberSet], start: int, end: int) -> list[_Cell]:
    """The partition of all members by the sets from `start` up to `end`."""
    if end - start == 1:
        cells: list[_Cell] = [(listed[start], (start,)), (sets.complement(listed[start]), ())]
        return [cell for cell in cells if cell[0] != NOBODY]
    middle = (start + end) // 2
    early, late = _cells(sets, listed, start, middle), _cells(sets, listed, middle, end)
    pairs = _intersecting(sets, [each for each, _ in early], [each for each, _ in late])
    return [(common, early[i][1] + late[j][1]) for i, j, common in pairs]


def _intersecting(
    sets: MemberSets, left: Sequence[MemberSet], right: Sequence[MemberSet]
) -> list[tuple[int, int, MemberSet]]:
    """The positions of the pairs that intersect, and what they share.

    Where both lists are long, each left set descends a tree of unions of the right ones, to skip those that it misses.
    It misses none if the lists depend on different factors.
    """
    fan = 8  # the children of a node in that tree
    levels = [right]
    needs_tree = len(left) > fan < len(right) and union(map(sets.factors, left)) & union(map(sets.factors, right))
    while needs_tree and len(levels[-1]) > fan:
        levels.append([sets.union(levels[-1][start : start + fan]) for start in range(0, len(levels[-1]), fan)])
    found = []
    for position, members in enumerate(left):
        candidates: Sequence[int] = range(len(levels[-1]))
        for depth in reversed(range(1, len(levels))):
            hits = [each for each in candidates if sets.intersect(members, levels[depth][each])]
            candidates = [child for each in hits for child in range(len(levels[depth - 1]))[each * fan :][:fan]]
        hits = [each for each in candidates if sets.intersect(members, right[each])]
        found += [(position, each, sets.meet(members, right[each])) for each in hits]
    return found


def everyone(count: int) -> Ints:
    return np.full(count, EVERYONE)
