"""Strategies of the first release named actions after the part of the model that their objective needed."""

import json

import pytest

import memdp_storm as ms
from memdp_storm.strategy.action_names import meant_action

# Only e=0 has both [go] commands in s=2, and it gets there after the goal. So the first release called them `go`.
MODEL = """mdp
env int e in [0..2];
module m
  s : [0..3];
  [start] s=0 -> (s'=(e=0 ? 1 : 2));
  [on]    s=1 -> (s'=2);
  [fail]  s=2 -> (s'=3);
  [go]    s=2 & e!=2 -> (s'=(e=1 ? 1 : 3));
  [go]    s=2 & e!=1 -> (s'=(e=2 ? 1 : 3));
  [done]  s=3 -> true;
endmodule
label "win" = s=1;
"""
STORED = {
    "format": "memdp-storm-strategy",
    "version": 1,
    "model": "m.prism",
    "property": 'Pmax=? [F "win"]',
    "claim": {"bound": "at_least", "probability": 1.0},
    "variables": ["s"],
    "environments": ["e=0", "e=1", "e=2"],
    "phases": [],
    "start": [0],
    "nodes": [{"state": 0, "action": "start", "next": [1]}, {"state": 1, "action": "go", "next": []}],
}
PLAIN, OBSERVED = [[0], [2]], [{"values": [0], "enabled": ["start"]}, {"values": [2], "enabled": ["fail", "go"]}]


@pytest.mark.filterwarnings("ignore:.*stands for different choices")
@pytest.mark.parametrize(("mode", "states"), [("error", PLAIN), ("lose", PLAIN), ("observe", OBSERVED)])
def test_a_stored_strategy_works_everywhere(tmp_path, mode, states):
    path, model = tmp_path / "s.json", ms.from_text(MODEL)
    path.write_text(json.dumps(STORED | {"unequal_actions": mode, "states": states}))
    for asked in (None, 'Pmax=? [F F "win"]', 'Pmax=? [F<=2 "win"]'):
        report = model.verify(path, asked)
        assert report.lower == 1 and report.claim_met is (None if asked else True)
    for environment in ("e=1", "e=2"):
        _, going, arrived = model.simulate(path, environment, steps=2).steps
        assert going.planned and going.action.startswith("go#") and arrived.labels == ("win",)
        controller = model.controller(path)
        assert [controller.step({"s": 0}, ["start"]), controller.step({"s": 2}, ["fail", going.action])][
            1
        ] == going.action
    for file in model.export("drn", tmp_path / "chains", strategy=path):
        assert "disabled" not in file.read_text() or file.stem == "e=0"
        assert ms.load(file).check('Pmax=? [F "win"]').lower == 1


def test_a_name_that_stands_for_different_choices_is_warned_of(tmp_path, recwarn):
    path, model = tmp_path / "s.json", ms.from_text(MODEL, unequal_actions="lose")
    model.verify(model.check('Pmax=? [F "win"]').strategy)
    assert not recwarn
    path.write_text(json.dumps(STORED | {"unequal_actions": "lose", "states": PLAIN}))
    for use in (model.verify, model.simulate, model.controller):
        with pytest.warns(ms.MemdpWarning, match=r"\[go\] stands for different choices in state s=2.*0\.1\.0.*anew"):
            use(path)


def test_a_label_means_a_choice_only_if_there_is_no_other():
    assert meant_action("go", ["go#1", "stop"]) == "go#1" and meant_action("go#2", ["go"]) == "go"
    assert meant_action("go", ["go#1", "go#2"]) is None and meant_action("go#2", ["go#1"]) is None
