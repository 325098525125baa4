import pytest

import memdp_storm as ms
from tests.helpers.command_line import ALMOST_SURE, LIMIT_SURE, UNEQUAL, model


def values(states, variable):
    return sorted(state[variable] for state in states)


def test_winning_regions_are_whole():
    cards = ms.load(model("duplicate_card_3"))
    assert cards.winning_region(ALMOST_SURE) == [{"card": 0, "outcome": 1}]
    assert values(cards.winning_region(LIMIT_SURE), "outcome") == [0, 0, 0, 0, 1]


def test_a_region_is_for_the_environments_that_can_be_there():
    figure = ms.load(model("wait_then_switch"))
    assert values(figure.winning_region('almost_sure [parity "p"]'), "q") == [5]
    assert values(figure.winning_region('limit_sure [parity "p"]'), "q") == [1, 2, 5]


@pytest.mark.parametrize(("mode", "region"), [("observe", [0, 1]), ("lose", [1])])
def test_regions_with_unequal_actions(mode, region):
    assert values(ms.from_text(UNEQUAL, unequal_actions=mode).winning_region(ALMOST_SURE), "s") == region


def test_revealing_transitions():
    found = ms.load(model("wait_then_switch")).revealing_transitions()
    assert {(each.state["q"], each.action, each.successor["q"], each.environments) for each in found} == {
        (2, "a", 5, ("e=1",)),
        (4, "go", 6, ("e=1",)),
    }


def test_common_end_components_have_partitions():
    (sampling,) = [each for each in ms.load(model("duplicate_card_3")).common_end_components() if each.distinguishing]
    assert values(sampling.states, "card") == [0, 1, 2, 3]
    assert sorted(sampling.actions) == [("back",), ("back",), ("back",), ("sample",)]
    assert sampling.partition == (("odd=1",), ("odd=2",), ("odd=3",))


def test_a_purged_model_keeps_the_value():
    purged = ms.load(model("two_patrols")).purge("p")
    result = purged.check('Pmax=? [parity "p"]')
    assert result.lower <= 0.753849 and result.upper >= 0.753846
    assert purged.check("almost_sure [F collapsed<0]").answer is True
    assert purged.info().variables == ("s", "collapsed")


def test_info():
    info = ms.load(model("missing_card_3")).info()
    assert (info.states, info.choices, info.transitions, info.revealing_transitions) == (6, 9, 14, 9)
    assert info.labels == ("win",) and "memory bound" in str(info) and "<table>" in info._repr_html_()
    assert ms.load(model("missing_card_3")).info(epsilon=1e-6).log_log_memory_bound > info.log_log_memory_bound


def test_a_model_shows_itself_in_a_notebook():
    assert "2 environments, 3 states" in ms.load(model("pennies"))._repr_html_()
