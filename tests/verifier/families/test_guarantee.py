"""The bound for a whole family against the induced chain of each member."""

from dataclasses import replace
from itertools import islice
from random import Random

import pytest

import memdp_storm as ms
from memdp_storm.api.reports.verification import verification_report
from memdp_storm.strategy.graph import ActionNode, Move, RandomNode
from memdp_storm.support.errors import TimeLimitError
from memdp_storm.verifier.families import guarantee
from memdp_storm.verifier.families.worst_member import worst_members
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


@pytest.mark.parametrize("stop", [TimeLimitError("the time limit was reached"), KeyboardInterrupt()])
@pytest.mark.parametrize("steps", [0, 1])
def test_a_search_that_is_stopped_gives_its_bounds_so_far(monkeypatch, stop, steps):
    model = loaded(SEARCH, listable=False, constants={"TRIES": 2})
    strategy = model.check('Pmax=? [F "found"]', epsilon=0.05).strategy
    truth = loaded(SEARCH, constants={"TRIES": 2}).verify(strategy).lower

    def stopped(adversary, *rest):
        yield from islice(worst_members(adversary, *rest), steps)
        raise stop

    monkeypatch.setattr(guarantee, "committed", lambda adversary, *_: adversary)
    monkeypatch.setattr(guarantee, "worst_members", stopped)
    report = model.verify(strategy)
    assert report.lower < truth - 0.1 and truth <= report.upper
    assert not report.to_json()["complete"] and report.interrupted == isinstance(stop, KeyboardInterrupt)
    assert "bounds still apart" in str(report) and "neither proved nor refuted" in str(report)


def test_the_lowest_and_the_highest_member_are_named():
    listed, unlisted = (loaded(SEARCH, listable=each, constants={"TRIES": 3}) for each in (True, False))
    strategy = replace(listed.check('Pmax=? [F "found"]').strategy, claim=None)
    ours, theirs = (each.verify(strategy, 'P=? [F "found"]') for each in (unlisted, listed))
    assert ours.highest == pytest.approx(theirs.highest)
    assert [ours.per_environment[name] for name in ours.members] == pytest.approx([0.9, 1])


def test_a_claim_is_said_to_hold_only_for_the_members_that_were_checked():
    strategy = loaded(SEARCH, listable=False, constants={"TRIES": 3}).check('Pmax=? [F "found"]').strategy
    narrow = loaded(SEARCH, constants={"TRIES": 3}, environments={"place": [1], "care": [1]})
    assert "holds for the 1 environment here, of 9 that it was made for" in str(narrow.verify(strategy))


def test_without_time_for_the_worst_member_the_first_one_is_shown(monkeypatch):
    model = loaded(SEARCH, listable=False, constants={"TRIES": 3})
    strategy, reports = model.check('Pmax=? [F "found"]').strategy, []

    def only_once(*task):
        if reports:
            raise TimeLimitError("the time limit was reached")
        reports.append(verification_report(*task))
        return reports[0]

    monkeypatch.setattr("memdp_storm.api.reports.family_verification.verification_report", only_once)
    report = model.verify(strategy, timeout=1000)
    assert not report.complete and report.claim_met is None and report.lower == pytest.approx(0.9)
