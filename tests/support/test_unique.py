import numpy as np
import pytest

from memdp_storm.support import unique
from memdp_storm.support.ragged import offsets


def assert_numbers(things, number, example):
    assert len(example) == len(set(things))
    assert [things[each] for each in example[number]] == things


@pytest.mark.parametrize("spread", [1, 2**40])
def test_rows_are_numbered_in_order(spread):
    rows = np.random.default_rng(0).integers(-1, 2, (500, 5)) * spread
    things = [tuple(row) for row in rows.tolist()]
    number, example = unique.number_rows(rows)
    assert_numbers(things, number, example)
    assert [things[each] for each in example] == sorted(set(things))


@pytest.mark.parametrize("colliding", [False, True])
def test_lists_are_told_apart_even_if_their_hashes_collide(colliding, monkeypatch):
    scramble = unique._scramble
    monkeypatch.setattr(unique, "_scramble", lambda values, seed: scramble(values, seed) * (seed > colliding))
    draw = np.random.default_rng(1)
    things = [(int(draw.integers(3)), tuple(np.unique(draw.integers(0, 5, 3)).tolist())) for _ in range(300)]
    group, lists = zip(*things, strict=True)
    first = offsets(np.array([len(each) for each in lists]))
    number, example = unique.number_lists(np.array(group), first, np.concatenate(lists))
    assert_numbers(things, number, example)
    assert np.array(group)[example].tolist() == sorted(each for each, _ in set(things))
