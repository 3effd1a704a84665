import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from jaxcausal.data import Formula, binary, encode, level_guess, order_guess, ordinal, read_table
from jaxcausal.errors import DataError


def series(values):
    return pd.Series(values, name="v")


@pytest.fixture(params=["dta", "sav"])
def labelled(request, tmp_path):
    """Makes a table whose column `v` has each of these codes in turn, with its label."""

    def make(labels):
        path, frame = tmp_path / f"t.{request.param}", pd.DataFrame({"v": list(labels) * 2}).assign(x=-1.0)
        write = pyreadstat.write_dta if request.param == "dta" else pyreadstat.write_sav
        write(frame, str(path), variable_value_labels={"v": labels})
        return read_table(path)

    return make


@pytest.mark.parametrize(
    ("zero", "one"),
    [
        (0, 1),
        (0, 5),
        (-1, 1),
        (False, True),
        ("0", "1"),
        ("Control group", "Active group"),
        ("2. No", "1. Yes"),
        ("0. Zinc", "1. Iron"),
        ("None", "Job training"),
        ("No training", "Job training"),
        ("No program", "Cash grant"),
        ("Did not attend", "Attended"),
        ("Never smoked", "Ever smoked"),
        ("Non-union", "Union"),
        ("Nonparticipant", "Participant"),
        ("Unemployed", "Employed"),
        ("Ineligible", "Eligible"),
        ("Not insured", "Insured"),
        ("Without subsidy", "With subsidy"),
        ("Placebo", "Aspirin"),
        ("Placebo pill", "Aspirin"),
        ("Usual care", "Coaching"),
        ("Treatment as usual", "No-fee clinic"),
        ("Wait-list control", "CBT"),
        ("Active control", "Abatacept"),
        ("Standard of care", "Intervention"),
        ("comparison_arm", "cash_arm"),
        ("Low dose", "High dose"),
        ("No, never", "Yes, once"),
        ("F", "T"),
        ("Control villages", "Cash villages"),
        ("Business support (control)", "A grant"),
    ],
)
def test_plain_levels_need_no_guess(zero, one):
    for column in (series([one, zero]), series(pd.Categorical([one, zero], [one, zero]))):
        assert binary(column)[1] == (zero, one)
        assert level_guess(column, None, "treated") == ""


@pytest.mark.parametrize(
    ("zero", "one"),
    [
        ("A", "B"),
        (1, 2),
        (0, -1),
        ("F", "M"),
        ("No", "Don't know"),
        ("N", "S"),
        ("Birth control", "Condom"),
        ("No-fee clinic", "Hospital"),
        ("Non-profit", "Government"),
        ("Placebo", "None"),
        ("Treatment A", "Treatment B"),
        ("large", "small"),
        ("Active", "Retired"),
        ("1", "2+"),
    ],
)
def test_a_guess_is_reported_with_its_remedy(zero, one):
    column = series([one, zero])
    assert binary(column)[1] == (zero, one)
    for option in ("treated", "assigned"):
        assert f"{one!r} was taken as {option}" in level_guess(column, None, option)
        assert f"{option}={zero!r} to reverse" in level_guess(column, None, option)
        assert level_guess(column, zero, option) == ""
    assert (f"I(v == {one!r})" in level_guess(column, None, None)) == isinstance(one, str)


@pytest.mark.parametrize(
    ("order", "one", "guessed"),
    [
        (["Zinc", "Iron"], "Iron", False),
        (["Yes", "No"], "Yes", False),
        (["Standard", "No-fee clinic"], "No-fee clinic", True),
        (["Insured", "Uninsured"], "Insured", True),
    ],
)
def test_an_ordered_categorical_without_codes(order, one, guessed):
    column = series(pd.Categorical(order, order, ordered=True))
    assert (binary(column)[1][1], bool(level_guess(column, None, "treated"))) == (one, guessed)


@pytest.mark.parametrize(
    ("labels", "one", "guessed"),
    [
        ({0: "Treatment as usual", 1: "No-fee clinic"}, "No-fee clinic", False),
        ({0: "Insured", 1: "Uninsured"}, "Uninsured", False),
        ({0: "Zinc", 1: "Iron"}, "Iron", False),
        ({1: "Zinc", 2: "Iron"}, "Iron", False),
        ({1: "Yes", 2: "No"}, "Yes", False),
        ({0: "Yes", 1: "No"}, "No", True),
    ],
)
def test_stored_codes_decide_whatever_is_done_to_the_table(labelled, labels, one, guessed):
    read = labelled(labels)
    merged = read.merge(pd.DataFrame({"x": [-1.0], "other": [1]}))
    for frame in (read, read[1:].copy(), merged, pd.concat([read, read]), pickle.loads(pickle.dumps(read))):
        assert binary(frame["v"])[1][1] == one
        assert bool(level_guess(frame["v"], None, "treated")) == guessed
    for code, name in labels.items():
        assert binary(read["v"], treated=code)[1][1] == binary(read["v"], treated=str(code))[1][1] == name


@pytest.mark.parametrize(
    "term",
    [
        "I(v == 2)",
        "I((x > 0) | (v == 2))",
        "I((v > 1) & (5 > v))",
        "I(v.isin([2, 7]))",
        "I(np.isin(v, [2]))",
        "np.where(v == 2, 1, 0)",
        "I((v == 2) & (v == 'black'))",
        "I((v == 3 + x) | (x > 0))",
        "v.map({1: 0, 2: 1, 5: 0})",
    ],
)
def test_a_labelled_column_compares_with_its_codes(labelled, term):
    matrix, coding = encode(Formula(f"y ~ 0 + {term}"), labelled({1: "white", 2: "black", 5: "other"}))
    assert matrix.ravel().tolist() == [0, 1, 0] * 2
    for new in ([2, 5], ["black", "other"]):
        assert coding.matrix({"v": new, "x": [-1, -1]}).ravel().tolist() == [1, 0]


def test_a_labelled_factor_takes_codes_for_its_base_and_in_new_rows(labelled):
    read = labelled({1: "white", 2: "black", 5: "other"})
    _, coding = encode(Formula("y ~ C(v, contr.treatment(2))"), read)
    assert [name.split("[")[-1] for name in coding.columns[1:]] == ["T.white]", "T.other]"]
    assert coding.matrix({"v": [5, 2]}).tolist() == [[1, 0, 1], [1, 0, 0]]
    with pytest.raises(DataError, match="'v' has 3 in row 0"):
        coding.matrix({"v": [3]})
    _, by_number = encode(Formula("y ~ 0 + v"), pd.DataFrame({"v": [1, 2]}))
    assert by_number.matrix(read[:3]).ravel().tolist() == [1, 2, 5]


@pytest.mark.parametrize(
    "levels",
    [
        ["low", "medium", "high"],
        ["Low income", "Middle income", "High income"],
        ["Poor", "Fair", "Good", "Very good", "Excellent"],
        ["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly agree"],
        ["Very dissatisfied", "Somewhat dissatisfied", "Neutral", "Somewhat satisfied", "Very satisfied"],
        ["Not too happy", "Pretty happy", "Very happy"],
        ["never", "rarely", "sometimes", "often", "always"],
        ["none", "mild", "moderate", "severe"],
        ["1. Zinc", "2. Iron", "10. Gold"],
        ["under 5", "5-9", "10-19", "20+"],
        ["1", "2", "3+"],
        ["no", "yes"],
    ],
)
def test_words_in_a_plain_order(levels):
    column = series(levels[::-1])
    ranks, labels = ordinal(column)
    assert (ranks.tolist(), list(labels)) == (list(range(len(levels)))[::-1], levels)
    assert order_guess(column) == ""


@pytest.mark.parametrize(
    "levels", [["red", "green", "blue"], ["low", "high", "other"], ["2 days", "1 week", "3 years"]]
)
def test_words_in_no_plain_order(levels):
    with pytest.raises(DataError, match="ordered=True"):
        ordinal(series(levels))


def test_a_stated_order_stands_but_a_doubtful_one_is_reported(labelled):
    alphabetical = series(pd.Categorical(["low", "medium", "high"], ordered=True))
    assert ordinal(alphabetical)[1] == ("high", "low", "medium")
    assert "'high' < 'low' < 'medium'" in order_guess(alphabetical)
    assert "Don't know" in order_guess(labelled({1: "poor", 2: "good", 8: "Don't know"})["v"])
    downwards = labelled({1: "excellent", 2: "good", 3: "poor"})["v"]
    assert (ordinal(downwards)[1], order_guess(downwards)) == (("excellent", "good", "poor"), "")
    assert order_guess(series(np.arange(3))) == order_guess(series(pd.cut([1, 5, 9], 3))) == ""
