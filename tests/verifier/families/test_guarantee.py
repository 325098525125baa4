"""The bound for a whole family against the induced chain of each member."""

from dataclasses import replace
from random import Random

import pytest

import memdp_storm as ms
from memdp_storm.strategy.graph import ActionNode, Move, RandomNode
from tests.helpers.families import PROPERTIES, SEARCH, loaded, random_family

pytestmark = pytest.mark.filterwarnings("ignore::memdp_storm.MemdpWarning")


def scrambled(strategy, seed):
    """Some nodes play other actions, which may be disabled, and lead to states that have no node."""
    draw = Random(seed)

    def changed(node):
        if isinstance(node, RandomNode) or draw.random() < 0.6:
            return node
        return replace(node, moves=(Move(draw.choice(["both", "own", "other", "stop"]), node.moves[0].successors),))

    return replace(strategy, graph=replace(strategy.graph, nodes=tuple(map(changed, strategy.graph.nodes))), claim=None)


@pytest.mark.parametrize("seed", range(len(PROPERTIES)))
def test_the_worst_member_is_that_of_the_list(seed):
    mode = (None, "lose", "observe")[seed % 3]
    text, question = random_family(200 + seed, unequal=mode is not None), PROPERTIES[seed]
    listed, unlisted = (loaded(text, listable=each, unequal_actions=mode) for each in (True, False))
    strategy = scrambled(listed.check('Pmax=? [F<=3 "goal"]', epsilon=0.1).strategy, seed)
    ours, theirs = unlisted.verify(strategy, question), listed.verify(strategy, question)
    assert ours.members and ours.method == "sound"
    assert ours.lower <= theirs.upper and theirs.lower <= ours.upper
    assert (ours.lower, ours.upper) == pytest.approx((theirs.lower, theirs.upper), abs=1e-6, rel=1e-6)


def test_a_race_is_followed():
    text = """mdp env int side in [0..1]; env double edge in {0.3, 0.35, 0.4};
    module coin s : [0..4];
      [toss] s<3 -> 0.5+(2*side-1)*edge:(s'=1) + 0.5-(2*side-1)*edge:(s'=2);
      [heads] s<3 -> (s'=4-side); [tails] s<3 -> (s'=3+side); [done] s>=3 -> true;
    endmodule"""
    strategy = loaded(text, environments={"edge": [0.3]}).check("limit_sure [F s=3]", epsilon=0.05).strategy
    assert strategy.graph.phases
    ours, theirs = (loaded(text, listable=each).verify(strategy) for each in (False, True))
    assert ours.lower == pytest.approx(theirs.lower, abs=1e-6) and ours.claim_met is None


@pytest.mark.parametrize("question", ['Pmax=? [F "found"]', 'almost_sure [F "seen"]', 'Rmin=? [F "seen"]'])
def test_a_spoiled_strategy_is_caught(question):
    model = loaded(SEARCH, listable=False, constants={"TRIES": 3})
    strategy = model.check(question, epsilon=0.05).strategy
    assert model.verify(strategy).claim_met

    def spoiled(node):
        is_wrong = isinstance(node, ActionNode) and node.moves[0].action == "two"
        return replace(node, moves=(replace(node.moves[0], action="one"),)) if is_wrong else node

    graph = replace(strategy.graph, nodes=tuple(map(spoiled, strategy.graph.nodes)))
    report = model.verify(replace(strategy, graph=graph, claim=replace(strategy.claim, per_environment=None)))
    assert report.claim_met is False and report.members[0].startswith("place=2")


def test_an_overstated_claim_is_caught_and_one_for_other_values_is_not_judged():
    model = loaded(SEARCH, listable=False, constants={"TRIES": 3})
    strategy = model.check('Pmax=? [F "found"]').strategy
    assert model.verify(replace(strategy, claim=ms.Claim(0.90001))).claim_met is False
    wider = loaded(SEARCH, listable=False, constants={"TRIES": 3}, environments={"care": [0.8, 0.9]}).verify(strategy)
    assert wider.claim_met is None and wider.lower == pytest.approx(0.8) and "not judged" in str(wider)
