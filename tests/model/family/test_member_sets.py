"""The decision diagrams against Python's sets."""

import random
from itertools import product

import pytest

from memdp_storm.model.family.member_sets import EVERYONE, NOBODY, MemberSets
from memdp_storm.support.budget import Limits

SIZES = (12, 3, 11)
MEMBERS = list(product(*map(range, SIZES)))


def random_box(draw, most):
    """With up to `most` values of a factor, or with all of them."""
    values = (range(size) if draw.random() < 0.1 else draw.choices(range(size), k=most) for size in SIZES)
    return tuple(sum(1 << value for value in set(each)) for each in values)


def inside(box):
    return {member for member in MEMBERS if all(mask >> value & 1 for mask, value in zip(box, member, strict=True))}


@pytest.mark.parametrize("most", [1, 2, 5])
@pytest.mark.parametrize("seed", range(8))
def test_unions_and_intersections_of_random_boxes(seed, most):
    draw, sets = random.Random(seed), MemberSets(SIZES, Limits())
    holding = sets.holding(MEMBERS)

    def listed(number):
        return {member for position, member in enumerate(MEMBERS) if holding(number) >> position & 1}

    boxes = [random_box(draw, most) for _ in range(draw.choice([3, 12, 60]))]
    parts = [sets.of_box(box) for box in boxes]
    whole, expected = sets.union([*parts, *[NOBODY] * (seed % 2)]), set().union(*map(inside, boxes))
    assert listed(whole) == expected
    assert whole == sets.union(sets.of_member(member) for member in expected)
    assert sets.union([*parts, sets.complement(whole)]) == sets.union([*parts, EVERYONE]) == EVERYONE
    for other in [*(sets.of_box(random_box(draw, most)) for _ in range(5)), *(sets.having(n, 2) for n in range(3))]:
        assert listed(sets.meet(whole, other)) == expected & listed(other)
        assert sets.intersect(whole, other) == bool(expected & listed(other))
        assert sets.intersect(parts[0], other) == bool(inside(boxes[0]) & listed(other))
