"""Independent blocks, whose bounds must meet without a single split."""

import json
from math import comb

import pytest

import memdp_storm as ms
from memdp_storm.verifier.families import worst_member

pytestmark = pytest.mark.filterwarnings("ignore::memdp_storm.MemdpWarning")

BLOCKS = 8


@pytest.fixture
def street(monkeypatch):
    """In each block one side is closed, or none is, or both are slow."""
    monkeypatch.setattr(worst_member, "_SPLITS_WITHOUT_CLAIM", 0)
    declared = "".join(f"env int w{block} in [0..3];" for block in range(BLOCKS))
    works = "".join(f"x={block} ? w{block} : " for block in range(BLOCKS))
    text = f"""mdp {declared}
    formula w = {works} 0;
    formula north = w=1 ? 0 : w=3 ? 0.8 : 1;
    formula south = w=2 ? 0 : w=3 ? 0.8 : 1;
    module robot x : [0..{BLOCKS}];
      [north] x<{BLOCKS} -> north:(x'=x+1) + 1-north:true;
      [south] x<{BLOCKS} -> south:(x'=x+1) + 1-south:true;
      [done] x={BLOCKS} -> true;
    endmodule
    rewards true : 1; endrewards
    label "goal" = x={BLOCKS};"""
    return ms.from_text(text, limits=ms.Limits(environments=5))


def tossing(folder, *, alternates):
    """It tosses a coin for the side. After a failure it takes the other side, or tosses again."""
    nodes = []
    for block in range(BLOCKS):
        toss, north, south = range(3 * block, 3 * block + 3)
        onward = [toss + 3] * (block + 1 < BLOCKS)
        nodes += [
            {"state": block, "mix": [north, south], "weights": [1, 1]},
            {"state": block, "action": "north", "next": [south if alternates else toss, *onward]},
            {"state": block, "action": "south", "next": [north if alternates else toss, *onward]},
        ]
    head = {"format": "memdp-storm-strategy", "version": 1, "model": "", "property": "", "unequal_actions": "error"}
    graph = {"variables": ["x"], "environments": [], "states": [[block] for block in range(BLOCKS)], "phases": []}
    (path := folder / "tossing.json").write_text(json.dumps({**head, **graph, "start": [0], "nodes": nodes}))
    return path


@pytest.mark.parametrize(
    ("alternates", "question", "value"),
    [
        (False, 'Pmax=? [F<=12 "goal"]', sum(comb(12, moves) for moves in range(BLOCKS, 13)) / 2**12),
        (False, 'Rmin=? [F "goal"]', 2 * BLOCKS),
        (True, 'Rmin=? [F "goal"]', 1.5 * BLOCKS),
    ],
)
def test_the_adversary_can_react_neither_to_draws_nor_to_memory(street, tmp_path, alternates, question, value):
    report = street.verify(tossing(tmp_path, alternates=alternates), question)
    assert (report.lower, report.upper) == pytest.approx((value, value), abs=1e-6)


def test_probability_one_is_proved_without_a_claim(street, tmp_path):
    report = street.verify(tossing(tmp_path, alternates=True), 'almost_sure [F "goal"]')
    assert report.answer and report.lower == 1
