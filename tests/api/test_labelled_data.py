"""The labels of pandas' Series and frames count, and not their order."""

import numpy as np
import pandas as pd
import pytest

import memdp_storm as ms

COIN = "mdp const double p; module m s : [0..2]; [go] s=0 -> p:(s'=1) + 1-p:(s'=2); [end] s>0 -> true; endmodule"
ROWS = pd.DataFrame({"name": ["a", "b"], "p": [0.25, 0.5], "weight": [1, 3]})


def prior(given, environments=ROWS):
    return list(ms.from_text(COIN, environments=environments).check("Pmax=? [F s=1]", prior=given).prior.values())


def test_a_series_as_a_prior():
    assert (
        prior(pd.Series({"b": 3, "a": 1})) == prior(ROWS.weight) == prior(ROWS.weight.set_axis([5, 7])) == [0.25, 0.75]
    )
    assert prior(ROWS.set_index("p").weight[::-1], ROWS[["p"]]) == [0.25, 0.75]
    assert prior(pd.Series({1: 3, 0: 1}), {"p": [0, 1]}) == [0.25, 0.75]


def test_row_numbers_follow_the_frame_of_the_environments():
    assert prior(ROWS.weight[::-1]) == [0.25, 0.75]
    assert prior(ROWS.weight, ROWS[::-1]) == prior(ROWS.weight[::-1], ROWS[::-1]) == [0.75, 0.25]


def test_a_dictionary_may_have_the_values_of_the_only_parameter():
    assert prior({0.5: 3, 0.25: 1}, ROWS[["p"]]) == [0.25, 0.75]


def test_a_frame_in_place_of_a_file_is_told_the_way():
    with pytest.raises(ms.InputError, match=r"(?s)must be a path, not a DataFrame.*to_csv"):
        ms.load(ROWS)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (pd.Series({"a": 1, "c": 1}), "no environment"),
        (pd.Series([1, 1], ["a", "a"]), "twice"),
        (ROWS.weight.set_axis([7, 5]), "which weight is whose"),
    ],
)
def test_labels_that_dont_fit_are_refused(series, message):
    with pytest.raises(ms.InputError, match=message):
        prior(series)


@pytest.mark.parametrize("index", ["name", "p", ["p", "name"]])
def test_the_index_of_a_frame_is_kept(index):
    model = ms.from_text(COIN, environments=ROWS.set_index(index))
    assert model.check("Pmax=? [F s=1]", prior="model").if_known == pytest.approx({"a": 0.25, "b": 0.5})


def test_an_index_of_texts_names_the_rows_and_row_numbers_dont():
    assert ms.from_text(COIN, environments=ROWS[["p"]].set_axis(["x", "y"])).environments == ("x", "y")
    assert ms.from_text(COIN, environments=ROWS[["p"]][::-1]).environments == ("p=0.5", "p=0.25")


def test_a_series_of_constants_or_of_strategies():
    model = ms.from_text(COIN, pd.Series({"p": 0.5}))
    own = pd.Series({"mine": lambda state: "end" if state["s"] else "go"})
    assert model.compare("Pmax=? [F s=1]", own).strategies["mine"].worst_case == 0.5


def test_arrays_are_matched_by_their_states_and_actions():
    stay = np.broadcast_to(np.eye(2)[:, None], (1, 2, 2, 2))
    rewards = pd.DataFrame({"right": [5, 2], "left": [4, 1]}, index=[1, 0])
    model = ms.from_arrays(stay, initial=pd.Series({1: 0.0, 0: 1.0}), rewards={"r": rewards}, actions=["left", "right"])
    assert model.verify(lambda _: "left", "R=? [C<=1]").lower == 1
