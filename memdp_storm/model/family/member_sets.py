"""Sets of members, as reduced ordered multi-valued decision diagrams (Srinivasan, Kam, Malik and Brayton, ICCAD 1990).

A member has one value of each factor, and values are numbered from 0. Equal sets have equal numbers.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from random import Random
from typing import TypeAlias

import numpy as np

from memdp_storm.support.bit_sets import lowest, union
from memdp_storm.support.bit_sets import members as bits
from memdp_storm.support.budget import Limits, room_for_sets
from memdp_storm.support.errors import LimitError, allow_more
from memdp_storm.support.ragged import Flags, Ints, offsets_of
from memdp_storm.support.unique import distinct_lists, for_each_distinct, number_columns

Member: TypeAlias = tuple[int, ...]  # by factor: a value
Box: TypeAlias = tuple[int, ...]  # by factor: a bit mask of values. Its members are all their combinations.
MemberSet: TypeAlias = int  # the number of a set in its `MemberSets`

NOBODY, EVERYONE = 0, 1

_BYTES_A_NODE = 400  # without its masks
_FEW_SETS = 8  # up to so many are joined one by one, since those steps are remembered


def check_room(size: int, limits: Limits) -> None:
    """Refuse sets of environments that take `size` bytes, if that is too much."""
    if size > (room := room_for_sets(limits)):
        notes = [f"noting which environments have each distribution would take over {room / 1e9:,.1f} GB"]
        raise LimitError("too many environments differ", None, [*notes, *allow_more("--max-states")])


class MemberSets:
    """All the sets that have occurred. An operation takes and gives their numbers, one or an array of them.

    A set's node tests one factor. Its edges, in ascending order, pair the set that remains with the values that
    lead there; the other values lead to NOBODY.
    """

    def __init__(self, sizes: Sequence[int], limits: Limits) -> None:
        self.everything: Box = tuple((1 << size) - 1 for size in sizes)
        self._factor = [len(sizes), len(sizes)]
        self._edges: list[tuple[tuple[MemberSet, int], ...]] = [(), ()]
        self._numbers: dict[object, MemberSet] = {}
        self._meets: dict[tuple[MemberSet, MemberSet], MemberSet] = {}
        self._complements = {NOBODY: EVERYONE, EVERYONE: NOBODY}
        self._hulls = {NOBODY: (0,) * len(sizes), EVERYONE: self.everything}
        self._supports = {NOBODY: 0, EVERYONE: 0}
        self._limits, self._bytes = limits, 0

    def having(self, factor: int, values: int) -> MemberSet:
        """The members whose value of `factor` is in the bit mask `values`."""
        return self._node(factor, {EVERYONE: values})

    def of_box(self, box: Box) -> MemberSet:
        members = EVERYONE
        for factor in reversed(range(len(box))):
            members = self._node(factor, {members: box[factor]})
        return members

    def of_member(self, member: Member) -> MemberSet:
        return self.of_box(tuple(1 << value for value in member))

    def intersect(self, left: MemberSet, right: MemberSet) -> bool:
        """Whether they share a member. If `right` depends on one factor alone, this makes no new set."""
        if len(edges := self._edges[right]) == 1 and edges[0][0] == EVERYONE:
            return bool(self.hull(left)[self._factor[right]] & edges[0][1])
        return self.meet(left, right) != NOBODY

    def meet(self, left: MemberSet, right: MemberSet) -> MemberSet:
        """The intersection."""
        if (self._factor[left], right) > (self._factor[right], left):
            left, right = right, left
        if left == right or min(left, right) <= EVERYONE:
            return NOBODY if NOBODY in (left, right) else left
        factor, edges = self._factor[left], self._edges[left]
        others = self._edges_at(factor, right)
        if len(edges) == len(others) == 1 and edges[0][0] == others[0][0]:  # as always with one factor
            return self._node(factor, {edges[0][0]: edges[0][1] & others[0][1]})
        if (left, right) not in self._meets:
            found: dict[MemberSet, int] = defaultdict(int)
            for rest, values in edges:
                for other_rest, other_values in others:
                    if common := values & other_values:
                        found[self.meet(rest, other_rest)] |= common
            self._meets[left, right] = self._node(factor, found)
            self._count(_BYTES_A_NODE)
        return self._meets[left, right]

    def complement(self, members: MemberSet) -> MemberSet:
        if members not in self._complements:
            factor, edges = self._factor[members], self._edges[members]
            found = {self.complement(rest): values for rest, values in edges}
            found[EVERYONE] = self.everything[factor] ^ union(values for _, values in edges)
            self._complements[members] = self._node(factor, found)
        return self._complements[members]

    def union(self, sets: Iterable[MemberSet]) -> MemberSet:
        simple: dict[int, int] = defaultdict(int)  # by factor: the union of the sets that depend on it alone
        others = []
        for members in sets:
            if len(edges := self._edges[members]) == 1 and edges[0][0] == EVERYONE:
                simple[self._factor[members]] |= edges[0][1]
            else:
                others.append(members)
        others += [self.having(factor, values) for factor, values in simple.items()]
        if len(others) > _FEW_SETS:
            others = self._joined_by_values(others)
        if len(others) == 1:
            return others[0]
        return self.complement(reduce(self.meet, map(self.complement, others), EVERYONE))

    def _joined_by_values(self, sets: list[MemberSet]) -> list[MemberSet]:
        """The same union, as one set if any two edges at the first factor have equal or disjoint values.

        So it is for the pieces of a partition by terms. Joining those one by one would copy a wide node each time.
        """
        factor, rests = min(self._factor[each] for each in sets), defaultdict(list)
        for each in sets:
            for rest, values in self._edges_at(factor, each):
                rests[values.bit_length(), values].append(rest)  # the width is in the key, as in `_node`
        if factor == len(self.everything) or sum(values for _, values in rests) != union(values for _, values in rests):
            return sets
        found: dict[MemberSet, int] = defaultdict(int)
        for (_, values), some in rests.items():
            found[self.union(some)] |= values
        return [self._node(factor, found)]

    def meets(self, left: Ints, right: Ints) -> Ints:
        """The intersection of `left[i]` and `right[i]`, for each i."""
        result = np.where(left == EVERYONE, right, np.where(right == NOBODY, right, left))
        if len(proper := np.flatnonzero((left > EVERYONE) & (right > EVERYONE))):
            left, right = left[proper], right[proper]
            pair, example = number_columns((left, right), len(proper))
            result[proper] = np.array(list(map(self.meet, left[example].tolist(), right[example].tolist())))[pair]
        return result

    def complements(self, sets: Ints) -> Ints:
        return for_each_distinct(self.complement, sets, np.int64)

    def unions(self, owner: Ints, sets: Ints, owners: int) -> Ints:
        """The union of the sets of each of `owners` many owners."""
        result = np.full(owners, NOBODY)
        result[owner[sets == EVERYONE]] = EVERYONE
        proper = np.flatnonzero((result[owner] == NOBODY) & (sets != NOBODY))
        proper = proper[np.argsort(owner[proper], kind="stable")]
        owner, sets = owner[proper], sets[proper]
        kind, lists = distinct_lists(offsets_of(owner, owners), sets)
        return np.maximum(result, np.array([self.union(each) for each in lists], np.int64)[kind])

    def hull(self, members: MemberSet) -> Box:
        """The smallest box that holds the set. Its masks are full for the factors on which the set doesn't depend."""
        if members not in self._hulls:
            factor, edges = self._factor[members], self._edges[members]
            box = [union(masks) for masks in zip(*(self.hull(rest) for rest, _ in edges), strict=True)]
            box[factor] = union(values for _, values in edges)
            self._hulls[members] = tuple(box)
        return self._hulls[members]

    def first(self, members: MemberSet) -> Member:
        """The least member of a set that has one."""
        member = [0] * len(self.everything)
        while members != EVERYONE:
            factor = self._factor[members]
            member[factor], members = min((lowest(values), rest) for rest, values in self._edges[members])
        return tuple(member)

    def sample(self, members: MemberSet, random: Random) -> Member:
        """Some member of a set that has one. Each may be drawn, though not with the same probability."""
        box = list(self.everything)
        while members != EVERYONE:
            factor = self._factor[members]
            members, box[factor] = random.choice(self._edges[members])
        starts = (random.randrange(values.bit_length()) for values in box)
        return tuple(start + lowest(values >> start) for start, values in zip(starts, box, strict=True))

    def factors(self, members: MemberSet) -> int:
        """The bit mask of the factors on which the set depends."""
        if members not in self._supports:
            below = union(self.factors(rest) for rest, _ in self._edges[members])
            self._supports[members] = below | 1 << self._factor[members]
        return self._supports[members]

    def meeting(self, sets: Ints, box: Box) -> Flags:
        """Whether each of the sets has a member in the box."""
        found = {NOBODY: False, EVERYONE: True}

        def meets(node: MemberSet) -> bool:
            if node not in found:
                inside = box[self._factor[node]]
                found[node] = any(values & inside and meets(rest) for rest, values in self._edges[node])
            return found[node]

        return for_each_distinct(meets, sets, np.bool_)

    def holding(self, members: Sequence[Member]) -> Callable[[MemberSet], int]:
        """A function that gives the bit mask of those of `members` that a set holds."""
        by_value: list[dict[int, int]] = [defaultdict(int) for _ in self.everything]
        for position, member in enumerate(members):
            for factor, value in enumerate(member):
                by_value[factor][value] |= 1 << position
        occurring = [union(1 << value for value in having) for having in by_value]
        masks = {NOBODY: 0, EVERYONE: (1 << len(members)) - 1}

        def mask(node: MemberSet) -> int:
            if node not in masks:
                having, known = by_value[self._factor[node]], occurring[self._factor[node]]
                masks[node] = union(
                    mask(rest) & union(having[value] for value in bits(values & known))
                    for rest, values in self._edges[node]
                )
            return masks[node]

        return mask

    def _edges_at(self, factor: int, members: MemberSet) -> tuple[tuple[MemberSet, int], ...]:
        """The edges of a set for a factor that is not after its own."""
        return self._edges[members] if self._factor[members] == factor else ((members, self.everything[factor]),)

    def _node(self, factor: int, found: Mapping[MemberSet, int]) -> MemberSet:
        edges = tuple(sorted([(rest, values) for rest, values in found.items() if rest != NOBODY and values]))
        if not edges or edges[0][1] == self.everything[factor]:
            return edges[0][0] if edges else NOBODY
        width = edges[0][1].bit_length()  # in the key, since the hashes of masks with one bit repeat every 61 bits
        if (node := self._numbers.setdefault((factor, width, edges), len(self._edges))) == len(self._edges):
            self._factor.append(factor)
            self._edges.append(edges)
            self._count(_BYTES_A_NODE + len(edges) * width // 8)
        return node

    def _count(self, size: int) -> None:
        self._bytes += size
        if (self._bytes - size) >> 16 != self._bytes >> 16:  # now and then is enough
            check_room(self._bytes, self._limits)
